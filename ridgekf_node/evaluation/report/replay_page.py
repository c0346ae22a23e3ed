"""The report of one replay."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.metrics import Pairs
from ridgekf_node.evaluation.replay.result import Result
from ridgekf_node.evaluation.replay.track import Stamps, Track
from ridgekf_node.evaluation.report import charts
from ridgekf_node.evaluation.report.charts import Chart, Trace, area, dots, line
from ridgekf_node.evaluation.report.findings import findings_of
from ridgekf_node.evaluation.report.page import Section, Table, write_page
from ridgekf_node.evaluation.report.sensor_sections import sensor_section, spans_of
from ridgekf_node.evaluation.report.thinning import TimeAxis

MOST_STATES = 12  # of the linear model, to be drawn
_VELOCITIES = {"vx": "m/s", "vy": "m/s", "vz": "m/s", "vyaw": "rad/s"}
_CALIBRATION_UNITS = {
    "gyro_bias": "rad/s",
    "accel_bias": "m/s²",
    "scale": "share of the speed",
    "heading_offset": "rad",
    "bias": "m",
}


def write_replay_report(path: Path, result: Result) -> None:
    """Write the report."""
    _Report(result).write(path)


class _Report:
    def __init__(self, result: Result) -> None:
        assert result.run.track, "the run must keep its track"
        self.result, self.track, self.summary = result, result.run.track, result.summary
        self.time = TimeAxis(self.track.stamps)
        self.is_body = self.track.quaternions is not None
        self.unit = " (m)" if self.is_body else ""
        self.sensors = [origin for origin in result.run.engine.sources if origin.is_sensor]
        self.outages = spans_of(result.run, result.outages, self.time)
        self.shaded = sorted({span for spans in self.outages.values() for span in spans})

    def write(self, path: Path) -> None:
        result, summary = self.result, self.summary
        unit = " m" if self.is_body else ""
        findings = findings_of(summary, result.run.innovations.series, result.pairs, unit)
        parameters = Table(("Name", "Value"), sorted(result.run.engine.config.given.items()))
        sections = [
            self._track(),
            self._errors(result.pairs) if result.pairs else self._uncertainty(),
            self._ridge(),
            *self._velocities(),
            *self._calibrations(),
            *(sensor_section(result, s, self.time, self.outages[s.name]) for s in self.sensors),
            Section("Parameters", "The rest have their defaults.", (), parameters, is_folded=True),
        ]
        write_page(path, f"Replay of {summary['bag']}", findings, sections, self.time)

    def _track(self) -> Section:
        result, pairs = self.result, self.result.pairs
        is_aligned = bool(self.summary.get("aligned"))
        paths: list[tuple[str, Sequence[str], Stamps, Array, charts.Style]] = []
        if pairs:
            paths.append(("truth", pairs.names, pairs.stamps, pairs.true, line(charts.BLACK, 2.5)))
        for name, colour, whole, scored in (
            ("estimate", charts.BLUE, self.track, pairs),
            ("smoothed", charts.ORANGE, result.smoothed, result.smoothed_pairs),
        ):
            if is_aligned and scored:
                paths.append((name, scored.names, scored.stamps, scored.estimated, line(colour)))
            elif whole:
                paths.append((name, whole.names, whole.stamps, whole.positions, line(colour)))

        def against_time(state: str) -> Chart:
            traces = [
                Trace.over(self.time, name, stamps, values[:, names.index(state)], style)
                for name, names, stamps, values, style in paths
                if state in names
            ]
            return Chart(state + self.unit, traces, outages=self.shaded)

        if not self.is_body:
            names = self.track.names
            text = f"The first {MOST_STATES} of {len(names)}." * (len(names) > MOST_STATES)
            return Section("States", text, [against_time(name) for name in names[:MOST_STATES]])
        traces = [Trace.of(name, p[:, 0], p[:, 1], style, at) for name, _, at, p, style in paths]
        start = paths[bool(pairs)][3][:1]
        traces.append(Trace.of("start", start[:, 0], start[:, 1], dots(charts.GREEN, 10)))
        text = f"In the frame {result.run.engine.config.world_frame}."
        if is_aligned:
            text = "Turned and shifted onto the truth, and drawn only where there is truth."
        above = Chart("From above", traces, is_map=True)
        return Section("Track", text, [above, against_time("z"), self._speed()])

    def _speed(self) -> Chart:
        speed = np.linalg.norm([_column(self.track, name) for name in ("vx", "vy", "vz")], axis=0)
        trace = Trace.over(self.time, "estimate", self.track.stamps, speed, line(charts.BLUE))
        return Chart("Speed (m/s)", [trace], outages=self.shaded)

    def _errors(self, pairs: Pairs) -> Section:
        found = []
        columns = zip(pairs.names[:MOST_STATES], pairs.errors.T, pairs.deviations.T, strict=False)
        for name, error, deviation in columns:
            traces = [
                Trace.over(self.time, "±3σ", pairs.stamps, edge * deviation, area(charts.SKY))
                for edge in (-3, 3)
            ]
            traces.append(Trace.over(self.time, "error", pairs.stamps, error, line(charts.RED, 1)))
            reach = 1.15 * max(abs(error).max(), 3 * np.quantile(deviation, 0.95)) or 1.0
            title = f"Error in {name}{self.unit}"
            found.append(Chart(title, traces, y_range=(-reach, reach), outages=self.shaded))
        distances = [
            Trace.over(self.time, name, one.stamps, np.linalg.norm(one.errors, axis=1), style)
            for name, one, style in (
                ("estimate", pairs, line(charts.BLUE, 1)),
                ("smoothed", self.result.smoothed_pairs, line(charts.ORANGE, 1)),
            )
            if one
        ]
        found.append(Chart(f"Distance from the truth{self.unit}", distances, outages=self.shaded))
        text = "The estimate less the truth. An honest filter stays in its band 99.7% of the time."
        return Section("Errors", text, found)

    def _uncertainty(self) -> Section:
        names = self.track.names[: min(self.track.covariances.shape[1], MOST_STATES)]
        found = []
        for name in names:
            reach = 3 * _deviation(self.track, name)
            if reach.any():
                trace = Trace.over(self.time, "3σ", self.track.stamps, reach, area(charts.BLUE))
                found.append(Chart(f"3σ of {name}{self.unit}", [trace], outages=self.shaded))
        text = "What the filter claims, unchecked. A band that only grows is dead reckoning."
        return Section("Uncertainty", text, found)

    def _ridge(self) -> Section:
        ridge, stamps = self.summary["ridge"], self.track.stamps
        threshold = ridge["condition_threshold"]
        condition, lambdas = _column(self.track, "condition"), _column(self.track, "lambda")
        ends = np.array([0, self.time.length])
        traces = [
            Trace.over(self.time, "condition", stamps, _positive(condition), line(charts.BLUE, 1)),
            Trace.of("threshold", ends, np.full(2, threshold), line(charts.BLACK, 1, "dash")),
        ]
        found = [Chart("Condition number, before the ridge", traces, is_log=True)]
        text = f"Method {ridge['method']}, threshold {threshold:g}."
        if self.is_body:
            text += " The worst block is shown. The ridge shrinks only calibrations, and motion"
            text += " that nothing has ever observed, so it can be idle above the threshold."
        if lambdas.any():
            trace = Trace.over(self.time, "λ", stamps, _positive(lambdas), dots(charts.GREEN, 4))
            found.append(Chart("λ, where the ridge acted", [trace], is_log=True))
        else:
            text += " λ was 0 throughout."
        return Section("Ridge", text, found)

    def _velocities(self) -> list[Section]:
        found = [
            self._banded(name, unit)
            for name, unit in _VELOCITIES.items()
            if self.is_body and name in self.track.names and _deviation(self.track, name).any()
        ]
        text = "On the body's axes." if "yaw" in self.track.names else "On the world's axes."
        return [Section("Velocities", text, found)] if found else []

    def _calibrations(self) -> list[Section]:
        rows, found = [], []
        for name, final in self.summary["calibrations"].items():
            unit = next(unit for kind, unit in _CALIBRATION_UNITS.items() if kind in name)
            first = float(_deviation(self.track, name)[0])
            rows.append((name, final["value"], final["sigma"], first, unit))
            found.append(self._banded(name, unit))
        text = "A σ that has hardly fallen means that this recording says little about the value."
        table = Table(("State", "At the end", "σ at the end", "σ at the start", "Unit"), rows)
        return [Section("Calibrations", text, found, table)] if rows else []

    def _banded(self, name: str, unit: str) -> Chart:
        value, reach = _column(self.track, name), 3 * _deviation(self.track, name)
        stamps = self.track.stamps
        traces = [
            Trace.over(self.time, "±3σ", stamps, value - reach, area(charts.SKY, "none")),
            Trace.over(self.time, "±3σ", stamps, value + reach, area(charts.SKY, "tonexty")),
            Trace.over(self.time, "estimate", stamps, value, line(charts.BLUE, 1)),
        ]
        # A wide prior would flatten all that follows it.
        margin = 1.3 * np.quantile(reach, 0.8) or 1.0
        y_range = value.min() - margin, value.max() + margin
        return Chart(f"{name} ({unit})", traces, y_range=y_range, outages=self.shaded)


def _column(track: Track, name: str) -> Array:
    """Search from the end, since a linear model may have a state called "lambda"."""
    return track.table[:, -1 - track.columns[::-1].index(name)]


def _deviation(track: Track, name: str) -> Array:
    variances = track.table[:, len(track.names) + track.names.index(name)]
    deviations: Array = np.sqrt(variances.clip(0))
    return deviations


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)
