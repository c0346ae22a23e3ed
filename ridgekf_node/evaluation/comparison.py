"""One recording, replayed with the ridge off and with every method."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ridgekf_node import __version__
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.command import with_progress
from ridgekf_node.evaluation.replay.folder import SUMMARY, result_folder
from ridgekf_node.evaluation.replay.outages import Outage
from ridgekf_node.evaluation.replay.run import Recording
from ridgekf_node.evaluation.replay.summary import summary_of, write_summary
from ridgekf_node.evaluation.replay.writers import csv_line
from ridgekf_node.evaluation.report.comparison_page import table_of, write_comparison_report
from ridgekf_node.evaluation.report.page import REPORT, Finding, Table
from ridgekf_node.evaluation.report.variants import Baseline
from ridgekf_node.evaluation.report.verdict import verdict_of
from ridgekf_node.library.ridge import RidgeMethod
from ridgekf_node.parameters import Config

FORMAT_VERSION = 1
TABLE = "comparison.csv"


class Comparison(NamedTuple):
    """What the terminal shows."""

    table: Table
    verdict: list[Finding]
    warnings: list[str]


def compare(
    path: Path,
    config: Config,
    out: Path,
    *,
    thresholds: Sequence[float] = (),
    truth: str | None = None,
    align: bool = False,
    outages: Sequence[Outage] = (),
    force: bool = False,
) -> Comparison:
    """Write the table, the summary and the report. The default threshold is the configured one."""
    plain = config.changed({"ridge.method": RidgeMethod.NONE.value})
    ridged = _ridged(config, sorted(set(thresholds)) or [config.ridge.condition_threshold])
    with result_folder(out, (TABLE, REPORT), force, path) as folder:
        recording = Recording.load(path, config, truth, outages)
        run = recording.run(plain)
        run.require_estimates(path, recording.warnings)
        warnings = summary_of(run, path, recording.warnings)["warnings"]
        baseline = Baseline(run, recording.truth, align, outages)
        variants = [baseline.variant(run)]
        for one in with_progress(ridged, len(ridged), "runs"):
            variants.append(baseline.variant(recording.run(one)))

        verdict = verdict_of(variants, config)
        rows = [variant.row() for variant in variants]
        columns = [*dict.fromkeys(name for row in rows for name in row)]
        lines = [csv_line(columns), *(csv_line(map(row.get, columns)) for row in rows)]
        (folder / TABLE).write_text("".join(lines), encoding="utf-8")
        name = path.resolve().name
        write_comparison_report(folder / REPORT, name, baseline, variants, verdict, warnings)
        summary = {
            "format_version": FORMAT_VERSION,
            "ridgekf_version": __version__,
            "bag": name,
            "truth": recording.truth and recording.truth.name,
            "aligned": align and truth is not None,
            "warnings": warnings,
            "verdict": [{"text": found.text, "detail": found.detail} for found in verdict],
            "runs": rows,
            "parameters": config.values,
        }
        write_summary(folder / SUMMARY, summary)
    return Comparison(table_of(variants), verdict, warnings)


def _ridged(config: Config, thresholds: Sequence[float]) -> list[Config]:
    try:
        return [
            config.changed({"ridge.method": method.value, "ridge.condition_threshold": threshold})
            for threshold in thresholds
            for method in RidgeMethod
            if method is not RidgeMethod.NONE
        ]
    except InputError as error:
        raise InputError(f"--thresholds: {error}") from error
