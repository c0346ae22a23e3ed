"""The track over everything else that says where the robot was, and its attitude."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.pairs import Poses, euler_angles, moved_onto
from ridgekf_node.evaluation.replay.references import Reference, Role
from ridgekf_node.evaluation.replay.result import Result
from ridgekf_node.evaluation.report import charts
from ridgekf_node.evaluation.report.charts import Chart, Span, Style, Trace, dots, line
from ridgekf_node.evaluation.report.page import Section
from ridgekf_node.evaluation.report.thinning import TimeAxis

TRUTH_STYLE = line(charts.BLACK, 3)
_ANGLES = ("Roll", "Pitch", "Yaw")
YAW = 2


class Drawn(NamedTuple):
    """Poses with a name and a style."""

    name: str
    poses: Poses
    style: Style
    is_main: bool = True  # the first view of a chart holds all of it

    def from_above(self) -> Trace:
        """Return the horizontal positions."""
        x, y = self.poses.positions.T[:2]
        is_line = self.style["mode"] == "lines"
        return Trace.of(self.name, x, y, self.style, self.poses.stamps if is_line else None)


def drawn_references(references: Sequence[Reference], result: Result) -> list[Drawn]:
    """Return the references in their styles, aligned where the estimate is."""
    colours = {
        Role.FIXES: cycle((charts.RED, charts.PINK)),
        Role.ODOMETRY: cycle((charts.GREY, charts.OLIVE)),
        Role.DEAD_RECKONING: cycle((charts.GREEN,)),
        Role.RECORDED: cycle((charts.PURPLE, charts.PINK)),
    }
    drawn = []
    for one in references:
        size = 6 if len(one.poses.stamps) < 1000 else 4
        colour, dash = next(colours[one.role]), "solid" if one.role is Role.RECORDED else "dot"
        style = (
            dots(colour, size) | {"opacity": 0.5}
            if one.role is Role.FIXES
            else line(colour, 1.5, dash)
        )
        drawn.append(Drawn(one.label, as_scored(one.poses, result), style, is_main=False))
    return drawn


def as_scored(poses: Poses, result: Result) -> Poses:
    """Return poses in the truth's frame, where the result is aligned."""
    truth = result.placed_truth
    return moved_onto(poses, truth) if truth and result.align else poses


def map_of(drawn: Sequence[Drawn], anchors: dict[str, Array]) -> Chart:
    """Return the view from above. It opens on the main tracks, however far the others stray."""
    traces = [one.from_above() for one in drawn]
    main = [trace for trace, one in zip(traces, drawn, strict=True) if one.is_main]
    traces.append(Trace("start", main[-1].points[:1], dots(charts.GREEN, 11)))
    if anchors:
        style = dots(charts.BLACK, 10, "triangle-up")
        traces.append(Trace("anchors", np.array([*anchors.values()])[:, :2], style))
    shown = np.vstack([trace.points for trace in (*main, traces[-1])])
    low, high = np.nanmin(shown, axis=0), np.nanmax(shown, axis=0)
    margin = 0.1 * (high - low).max() or 1.0
    x_range, y_range = zip(low - margin, high + margin, strict=True)
    return Chart("From above", traces, is_map=True, x_range=x_range, y_range=y_range)


def track_sections(result: Result, time: TimeAxis, outages: Sequence[Span]) -> list[Section]:
    """Return the map, and then the attitude, height and speed against time."""
    run, truth = result.run, result.placed_truth
    drawn = drawn_references(result.references, result)
    if truth:
        whole = Poses.of_truth(truth).during(run.poses.stamps)
        drawn.append(Drawn("truth", whole, TRUTH_STYLE))
    if result.smoothed:
        smoothed = as_scored(Poses.of(result.smoothed), result)
        drawn.append(Drawn("smoothed", smoothed, line(charts.ORANGE)))
    drawn.append(Drawn("estimate", as_scored(run.poses, result), line(charts.BLUE, 1.8)))

    text = f"In the frame {run.engine.config.world_frame}."
    if truth and result.align:
        text = "Each track is turned and shifted onto the truth."
    elif moved := [one.name for one in result.references if one.is_moved]:
        text += f" Started on the {'truth' if truth else 'estimate'}: {', '.join(moved)}."
    above = map_of(drawn, {} if result.align else run.anchors)
    is_planar, has_attitude = run.engine.config.two_d_mode, "yaw" in run.names
    axes = ((YAW,) if is_planar else (0, 1, YAW)) if has_attitude else ()
    timed = [_angle(axis, drawn, time, outages) for axis in axes]
    timed += [_height(drawn, time, outages), _speed(result, time, outages)]
    return [Section("Track", text, [above]), Section("Attitude, height and speed", "", timed)]


def yaw_chart(drawn: Sequence[Drawn], time: TimeAxis) -> Chart:
    """Return each track's yaw against time."""
    return _angle(YAW, drawn, time, ())


def _angle(axis: int, drawn: Sequence[Drawn], time: TimeAxis, outages: Sequence[Span]) -> Chart:
    traces, middle = [], 0.0
    if (
        last := drawn[-1].poses.quaternions
    ) is not None:  # an angle that stays near 180° is kept whole
        mean = np.exp(1j * euler_angles(last)[:, axis]).mean()
        middle = 180.0 * (mean.real < -0.8)
    for name, poses, style, is_main in drawn:
        if poses.quaternions is None or not (is_main or axis == YAW):
            continue
        angles = (
            (np.degrees(euler_angles(poses.quaternions)[:, axis]) - middle + 180) % 360
            + middle
            - 180
        )
        points = Trace.over(time, name, poses.stamps, angles, style).points
        wraps = np.flatnonzero(abs(np.diff(points[:, 1])) > 180) + 1
        hidden = {} if is_main else {"visible": "legendonly"}
        traces.append(Trace(name, np.insert(points, wraps, np.nan, axis=0), style | hidden))
    return Chart(f"{_ANGLES[axis]} (°)", traces, outages=outages)


def _height(drawn: Sequence[Drawn], time: TimeAxis, outages: Sequence[Span]) -> Chart:
    traces = [
        Trace.over(time, name, poses.stamps, poses.positions[:, 2], style)
        for name, poses, style, is_main in drawn
        if "z" in poses.names
        and (is_main or (style["mode"] == "markers" and poses.positions[:, 2].any()))
    ]
    return Chart("z (m)", traces, outages=outages)


def _speed(result: Result, time: TimeAxis, outages: Sequence[Span]) -> Chart:
    track = result.run.track
    assert track
    velocities = track.table[:, [track.names.index(name) for name in ("vx", "vy", "vz")]]
    speeds = np.linalg.norm(velocities, axis=1)
    trace = Trace.over(time, "estimate", track.stamps, speeds, line(charts.BLUE))
    return Chart("Speed (m/s)", [trace], outages=outages)
