"""Replays a plan, and sets the estimate against the bag's own fixes, ranges and odometry."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.bags.reader import Bag
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.run import Run, open_feed
from ridgekf_node.evaluation.replay.summary import remarks_of
from ridgekf_node.evaluation.replay.track import Track
from ridgekf_node.fusion.monitor import Blame
from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.inspection.init.plan import Entry, Plan
from ridgekf_node.inspection.init.robot import Robot
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.signals import Signal, agreement
from ridgekf_node.kernel.constants import TEST_SIGMAS
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.parameters import build_config
from ridgekf_node.sensors import source
from ridgekf_node.sensors.faults import FAULTS
from ridgekf_node.terminal import with_progress

FREQUENCY = 10.0  # Hz
MOST_ESTIMATES = 100_000  # that are kept; a longer track is thinned
LARGEST_SCALE_ERROR = 0.1  # that is left to the filter
RANGE_TOLERANCE, RANGE_SHARE = 1.0, 0.15  # m, and of the range


@dataclass
class Trial:
    """`discords` run from 0, where the estimate agrees with a sensor, to 1 where not at all."""

    discords: dict[Stream, float] = field(default_factory=dict)
    anchors: dict[str, float] = field(default_factory=dict)  # discords, by the anchor's frame
    findings: list[str] = field(default_factory=list)  # each ends "The estimate is ..."
    range_errors: list[float] = field(default_factory=list)  # each anchor's median, in m
    unfused: dict[Stream, str] = field(default_factory=dict)  # why none of its messages was
    alarms: list[str] = field(default_factory=list)  # faults that the node itself would name
    scales: dict[Stream, float] = field(default_factory=dict)  # of speeds, where far from 1
    failure: str = ""

    @property
    def discord(self) -> float:
        """The worst. One anchor among many is outvoted, so anchors count together."""
        anchors = float(np.median([*self.anchors.values()] or [0.0]))
        return 1.0 if self.failure else max([*self.discords.values(), anchors])


class _Positions:
    """Times and positions (k, 4) of a track of any length, in bounded memory."""

    def __init__(self) -> None:
        self._blocks: list[Array] = []
        self._count, self._stride = 0, 1

    def add(self, _: object, track: Track) -> None:
        rows = np.column_stack([track.stamps / NANOSECONDS, track.positions])[:: self._stride]
        self._blocks.append(rows)
        self._count += len(rows)
        if self._count > MOST_ESTIMATES:
            self._blocks = [np.concatenate(self._blocks)[::2].copy()]
            self._count, self._stride = len(self._blocks[0]), 2 * self._stride

    def table(self) -> Array:
        rows = np.concatenate(self._blocks)
        return np.asarray(rows[np.argsort(rows[:, 0], kind="stable")])


def try_out(bag: Bag, robot: Robot, plan: Plan, label: str) -> Trial:
    """Replay the whole bag with the plan's parameters."""
    plan = plan.resolved()
    values = plan.values() | {"frequency": FREQUENCY}
    for receiver in robot.receivers:
        values["gnss_datum"] = motion.first_fix(receiver)
    positions = _Positions()
    try:
        run = Run(build_config(values), keep=False)
        run.sinks.append(positions.add)
        feed = open_feed(bag, run.engine)
        with np.errstate(all="ignore"):
            run.play(with_progress(feed.events(), feed.size, "messages", label))
        run.require_estimates(bag.path)
    except InputError as error:
        return Trial(failure=str(error))

    trial, table, counts = Trial(), positions.table(), run.engine.counts()
    problems = {origin.name: origin.problem for origin in run.engine.sources}
    estimator = run.engine.estimator
    x, P = estimator.moments(run.engine.belief())
    learnt = dict(zip(estimator.names, zip(x, np.sqrt(P.diagonal()), strict=True), strict=True))
    for name, entry in plan.named():
        if entry.is_off:
            continue
        count, scale = counts[name], learnt.get(f"{name}_scale")
        is_far = scale and abs(scale[0]) > max(LARGEST_SCALE_ERROR, TEST_SIGMAS * scale[1])
        if scale and is_far and entry.stream in robot.body_speedometers:
            trial.scales[entry.stream] = 1 + scale[0]
        _compare(trial, robot, entry, table)
        if count.received and not count.fused:
            verdict = max(count.dropped, key=count.dropped.__getitem__, default="")
            trial.unfused[entry.stream] = problems[name] or verdict.replace("_", " ")
        # Fixes may be rejected for long, and rightly. The estimate must still follow their way.
        if count.received and not entry.kind.is_position_fix:
            rejected = count.dropped.get(source.GATED, 0) + count.notes.get(source.PARTLY_GATED, 0)
            known = trial.discords.get(entry.stream, 0.0)
            trial.discords[entry.stream] = max(known, rejected / count.received)
    run.engine.monitor.review(is_last=True)
    trial.alarms = [
        f"{alarm.sensor}: {alarm.text}"
        for alarm in run.engine.monitor.alarms.values()
        if alarm.blame is Blame.CERTAIN
    ]
    trial.alarms += [r.line for r in remarks_of(run, ()) if r.finding.key in FAULTS]
    if trial.range_errors:
        trial.findings.append(f"a median {np.median(trial.range_errors):.2g} m from the raw ranges")
    return trial


def _compare(trial: Trial, robot: Robot, entry: Entry, table: Array) -> None:
    stream = entry.stream
    estimate = Signal(table[:, 0], table[:, 1] + 1j * table[:, 2], motion.LEAST_TRAVEL)
    if stream in robot.tracks:
        places = robot.tracks[stream].times_by(entry.factor("_linear_factor"))
        if fit := agreement(estimate, places, 1.0):
            trial.discords[stream] = min(fit.misfit, 1.0)
        if len(places.times):
            apart = float(np.median(abs(estimate.at(places.times) - places.values)))
            trial.findings.append(f"a median {apart:.2g} m from the positions of {stream.topic}")
    elif stream in robot.body_speedometers and entry.may_fuse(motion.VX):
        factor = entry.factor("_linear_factor")
        rolled = motion.odometer(stream, robot.mount(stream) or IDENTITY_POSE).times_by(abs(factor))
        if fit := agreement(motion.odometer_of_track(estimate), rolled, 1.0):
            trial.discords[stream] = min(fit.misfit, 1.0)
            trial.findings.append(
                f"within {max(fit.misfit, 0.01):.0%} of the distance of {stream.topic}"
            )
    elif entry.kind.has_anchor:
        for frame, pose in robot.anchors(stream).items():
            times, ranges = robot.ranges_to(stream, frame)
            ranges = ranges * entry.factor("_linear_factor")
            tag = [np.interp(times, table[:, 0], at) for at in table.T[1:]]
            errors = abs(np.linalg.norm(np.transpose(tag) - pose[:3], axis=1) - ranges)
            if len(errors):
                trial.range_errors.append(float(np.median(errors)))
                trial.anchors[frame] = float(
                    np.mean(errors > RANGE_TOLERANCE + RANGE_SHARE * ranges)
                )
