"""Sets parameter files beside each other, and beside the filter that the bag recorded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from ridgekf_node.evaluation.replay.metrics import metrics_of, rms
from ridgekf_node.evaluation.replay.pairs import Pairs, Poses, aligned, paired, places_of
from ridgekf_node.evaluation.replay.references import Reference, Role, figures_of
from ridgekf_node.evaluation.replay.result import Result
from ridgekf_node.evaluation.replay.run import Run
from ridgekf_node.evaluation.replay.summary import Summary
from ridgekf_node.evaluation.replay.truth.samples import local_positions
from ridgekf_node.evaluation.report import charts
from ridgekf_node.evaluation.report.charts import Chart, Trace, line
from ridgekf_node.evaluation.report.error_sections import accuracy_table
from ridgekf_node.evaluation.report.page import Finding, Section, Table, Tone
from ridgekf_node.evaluation.report.thinning import TimeAxis
from ridgekf_node.evaluation.report.track_sections import (
    TRUTH_STYLE,
    Drawn,
    as_scored,
    drawn_references,
    map_of,
    yaw_chart,
)
from ridgekf_node.evaluation.report.verdict import SAME_ERROR
from ridgekf_node.geometry.geodesy import to_geodetic_many

_COLOURS = (charts.BLUE, charts.ORANGE, charts.SKY, charts.PINK, charts.OLIVE, charts.RED)


@dataclass(frozen=True)
class _Entry:
    name: str
    poses: Poses
    pairs: Pairs | None
    figures: Summary


class Ranking:
    """Runs of one bag. The first one's result gives the frame, the truth and the references."""

    def __init__(self, name: str, first: Result) -> None:
        self._first = first
        self._is_body = first.run.engine.config.linear is None
        self._error = "ate_rmse_2d" if self._is_body else "ate_rmse"
        self._entries: list[_Entry] = []
        self.time = TimeAxis(first.run.poses.stamps)
        self.add(name, first.run)

    def add(self, name: str, run: Run) -> None:
        """Measure a finished run."""
        first, poses = self._first, run.poses
        pairs = run.against(first.truth, first.align) if first.truth else None
        figures = {
            "negative_log_likelihood": run.innovations.negative_log_likelihood(),
            "start_to_end": float(np.linalg.norm(poses.positions[-1] - poses.positions[0])),
        }
        if pairs:
            figures |= metrics_of(pairs)
        if pairs and self._is_body:
            figures["aligned_rmse_2d"] = rms(aligned(pairs).errors[:, :2])
        if run.datum and first.run.datum and run.datum != first.run.datum:  # to share one map
            places = to_geodetic_many(run.datum, poses.positions)
            poses = poses._replace(positions=local_positions(first.run.datum, places))
        self._entries.append(_Entry(name, poses, pairs, figures))

    def rows(self) -> list[Summary]:
        """Return the figures of each file, and then of each reference."""
        rows = [{"name": e.name, "role": "estimate", **e.figures} for e in self._entries]
        return rows + [
            {"name": one.name, "role": one.role.value, **self._figures(one)}
            for one in self._first.references
        ]

    def table(self) -> Table:
        """Return the figures that a reader weighs."""
        rows = {entry.name: entry.figures for entry in self._entries}
        references = self._first.references
        rows |= {one.label: figures for one in references if (figures := self._figures(one))}
        if self._first.truth and self._is_body:
            return accuracy_table(rows)
        columns = {"ate_rmse": "RMSE", "nees": "NEES"}
        if not self._first.truth:
            columns = {"start_to_end": "Start to end", "negative_log_likelihood": "NLL"}
        body = [[name, *map(figures.get, columns)] for name, figures in rows.items()]
        return Table(["Track", *columns.values()], body)

    def verdict(self) -> list[Finding]:
        """Say which is the most accurate, as far as one recording can."""
        recorded = [one for one in self._first.references if one.role is Role.RECORDED]
        if not self._first.truth:
            text = "Without ground truth, this bag cannot show which track is more accurate"
            detail = (
                "Start to end is the drift, if the robot came back to its start. NLL is the "
                "innovations' negative log-likelihood: lower is better, for the same sensors."
            )
            action = "Add --truth, or set the tracks against what you know of the run."
            return [Finding(Tone.NOTE, text, detail, action)] * bool(recorded or self._entries[1:])
        scored = [(one, figures) for one in recorded if (figures := self._figures(one))]
        rival = min(scored, key=lambda pair: pair[1]["ate_rmse_2d"], default=None)
        found = [self._against(rival[0])] if rival else []
        return found + ([self._among_files()] if self._entries[1:] else [])

    def section(self) -> Section:
        """Return the table, the map, and the errors and the yaw against time."""
        first, truth = self._first, self._first.placed_truth
        styles = [line(colour, 1.8) for colour, _ in zip(cycle(_COLOURS), self._entries)]
        own = list(zip(self._entries, styles, strict=True))
        distances = [(entry.name, entry.pairs, style) for entry, style in own if entry.pairs]
        found = []
        if self._is_body:
            drawn = drawn_references(first.references, first)
            if truth:
                distances[:0] = [
                    (d.name, paired(d.poses, truth), d.style)
                    for d, one in zip(drawn, first.references, strict=True)
                    if one.role is Role.RECORDED
                    and places_of(d.poses.stamps, truth.stamps).covered.any()
                ]
                drawn.append(
                    Drawn(
                        "truth", Poses.of_truth(truth).during(first.run.poses.stamps), TRUTH_STYLE
                    )
                )
            drawn += [Drawn(e.name, as_scored(e.poses, first), style) for e, style in own]
            found.append(map_of(drawn, {} if first.align else first.run.anchors))
            found += [yaw_chart(drawn, self.time)] * ("yaw" in first.run.names)
        if distances:
            axes = 2 if self._is_body else None
            traces = [
                Trace.over(
                    self.time, name, p.stamps, np.linalg.norm(p.errors[:, :axes], axis=1), style
                )
                for name, p, style in distances
            ]
            title = "Horizontal distance from the truth (m)" if axes else "Distance from the truth"
            found.append(Chart(title, traces))
        text = f"Against {truth.name}. RMSE is the root mean square error." if truth else ""
        return Section("Side by side", text, found, self.table())

    def _ranked(self) -> Sequence[_Entry]:
        return sorted(
            self._entries, key=lambda e: np.nan_to_num(e.figures[self._error], nan=np.inf)
        )

    def _figures(self, reference: Reference) -> Summary:
        first, positions = self._first, reference.poses.positions
        if not first.placed_truth:
            return {"start_to_end": float(np.linalg.norm(positions[-1] - positions[0]))}
        pairs = self._ranked()[0].pairs
        assert pairs
        return figures_of(reference, first.placed_truth, pairs, first.align)

    def _against(self, rival: Reference) -> Finding:
        """A filter with an origin of its own must not lose by that, so alignment has a say too."""
        best, theirs = self._ranked()[0], self._figures(rival)
        mine, other = theirs.get("estimate_rmse_2d", best.figures[self._error]), theirs[self._error]
        fitted = best.figures["aligned_rmse_2d"], theirs["aligned_rmse_2d"]
        figures = f"{mine:.3g} m against {other:.3g} m, horizontal RMSE"
        detail = "After alignment: {:.3g} m against {:.3g} m.".format(*fitted)
        if rival.is_moved:
            detail += f" {rival.name} is in another frame, so it was started on the truth."
        if mine < other * (1 - SAME_ERROR) and fitted[0] <= fitted[1] * (1 + SAME_ERROR):
            text = f"{best.name} is more accurate than the recorded {rival.name}: {figures}"
            return Finding(Tone.GOOD, text, detail, "Confirm it on another bag.")
        if mine > other * (1 + SAME_ERROR) and fitted[0] >= fitted[1] * (1 - SAME_ERROR):
            text = f"{best.name} is less accurate than the recorded {rival.name}: {figures}"
            action = "Run ridgekf replay --report on it, and act on the findings."
            return Finding(Tone.PROBLEM, text, detail, action)
        text = f"Neither {best.name} nor the recorded {rival.name} is clearly better: {figures}"
        return Finding(Tone.NOTE, text, detail, "If their origins differ, add --align.")

    def _among_files(self) -> Finding:
        best, second, *_ = self._ranked()
        least, next_least = best.figures[self._error], second.figures[self._error]
        unit = " m" * self._is_body
        figures = f"{least:.3g}{unit} against {next_least:.3g}{unit}"
        if least >= next_least * (1 - SAME_ERROR):
            text = f"{best.name} and {second.name} are equally accurate: {figures}"
            return Finding(Tone.NOTE, text, f"That is within {SAME_ERROR:.0%}.")
        text = f"{best.name} is the most accurate file: {figures} for {second.name}"
        return Finding(Tone.GOOD, text, action="Confirm it on another bag.")
