"""Reduces each run of a comparison to figures and thinned lines, so that memory stays flat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.metrics import metrics_of, rms
from ridgekf_node.evaluation.replay.outages import Outage
from ridgekf_node.evaluation.replay.run import Run
from ridgekf_node.evaluation.replay.track import Stamps, Track
from ridgekf_node.evaluation.replay.truth import Truth
from ridgekf_node.evaluation.report import charts
from ridgekf_node.evaluation.report.charts import Style, Trace, line
from ridgekf_node.evaluation.report.sensor_sections import spans_of
from ridgekf_node.evaluation.report.thinning import TimeAxis
from ridgekf_node.library.ridge import RidgeMethod

PARTS = 8  # of the recording, scored apart to see whether a gain holds throughout

_COLOURS = {
    RidgeMethod.NONE: charts.RED,
    RidgeMethod.MAX: charts.PINK,
    RidgeMethod.HARMONIC: charts.BLUE,
    RidgeMethod.WEIGHTED: charts.SKY,
    RidgeMethod.ARITHMETIC: charts.ORANGE,
    RidgeMethod.GEOMETRIC: charts.GREEN,
    RidgeMethod.MEDIAN: charts.PURPLE,
    RidgeMethod.SNR: charts.OLIVE,
    RidgeMethod.FIXED: charts.GREY,
}


@dataclass(frozen=True)
class Variant:
    """One run. The figures are named as in `comparison.csv`."""

    method: RidgeMethod
    threshold: float | None  # None with the ridge off
    figures: dict[str, float]
    part_errors: list[float]  # the RMSE in each part; empty without truth
    traces: dict[str, Trace]

    @property
    def name(self) -> str:
        """The method and threshold, for a sentence."""
        return f"method {self.method.value} at threshold {self.threshold:g}"

    def row(self) -> dict[str, Any]:
        """Return the table's row, with None for a figure that is not finite."""
        figures = {key: v if np.isfinite(v) else None for key, v in self.figures.items()}
        return {"method": self.method.value, "condition_threshold": self.threshold, **figures}


class Baseline:
    """The run with the ridge off, and the truth: what every run is measured against."""

    def __init__(
        self, run: Run, truth: Truth | None, align: bool, outages: Sequence[Outage]
    ) -> None:
        assert run.track, "the run must keep its track, and have one"
        self._track, self._truth, self._align = run.track, truth, align
        self.time = TimeAxis(run.track.stamps)
        spans = spans_of(run, outages, self.time)
        self.outages = sorted({span for own in spans.values() for span in own})
        self.is_body = run.track.quaternions is not None
        self.truth_traces: dict[str, Trace] = {}
        if truth:
            pairs = run.against(truth, align)
            self.truth_traces = self._path(
                "truth", pairs.stamps, pairs.true, line(charts.BLACK, 2.5)
            )

    def variant(self, run: Run) -> Variant:
        """Measure a finished run."""
        track, ridge = run.track, run.engine.config.ridge
        assert track, "the run must keep its track, and have one"
        is_off = ridge.method is RidgeMethod.NONE
        name = "off" if is_off else ridge.method.value
        style = line(_COLOURS[ridge.method], 2.5 if is_off else 1.2)
        stamps, apart = self._separation(track)
        deviations = np.sqrt(np.trace(track.covariances, axis1=1, axis2=2).clip(0))
        accepted = np.concatenate([[], *(one.accepted for one in run.innovations.series)])
        figures = {
            "activations": run.engine.activations(),
            "negative_log_likelihood": run.innovations.negative_log_likelihood(),
            "rejection_rate": 1 - float(accepted.mean()) if len(accepted) else 0.0,
            "start_to_end": float(np.linalg.norm(track.positions[-1] - track.positions[0])),
            "final_sigma": float(deviations[-1]),
            "farthest_from_off": float(apart.max(initial=0.0)),
        }
        if self.is_body:
            figures["height_change"] = float(track.positions[-1, 2] - track.positions[0, 2])
        traces = self._path(name, track.stamps, track.positions, style)
        traces["sigma"] = Trace.over(self.time, name, track.stamps, deviations, style)
        if not is_off:
            traces["apart"] = Trace.over(self.time, name, stamps, apart, style)
        parts = []
        if self._truth:
            pairs = run.against(self._truth, self._align)
            figures |= metrics_of(pairs)
            parts = [rms(part) for part in np.array_split(pairs.errors, PARTS) if len(part)]
            errors = np.linalg.norm(pairs.errors, axis=1)
            traces["error"] = Trace.over(self.time, name, pairs.stamps, errors, style)
            if self._align:
                traces |= self._path(name, pairs.stamps, pairs.estimated, style)
        threshold = None if is_off else ridge.condition_threshold
        return Variant(ridge.method, threshold, figures, parts, traces)

    def _path(self, name: str, stamps: Stamps, positions: Array, style: Style) -> dict[str, Trace]:
        if not self.is_body:
            return {}
        x, y, *heights = positions.T
        traces = {"map": Trace.of(name, x, y, style, stamps)}
        if heights:
            traces["height"] = Trace.over(self.time, name, stamps, heights[0], style)
        return traces

    def _separation(self, track: Track) -> tuple[Stamps, Array]:
        """Match the tracks from their ends: all runs share a grid, but one may start later."""
        count = min(len(track.stamps), len(self._track.stamps))
        apart = track.positions[-count:] - self._track.positions[-count:]
        return track.stamps[-count:], np.linalg.norm(apart, axis=1)
