"""The papers' experiments as Markdown and CSV tables."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ridgekf_node.evaluation.reproduce.experiments import Outcome, Results

FORMAT_VERSION = 1


def summary(outcome: Outcome, plain: Outcome) -> dict[str, float]:
    """Return means over all runs and steps, and the change in error from the plain filter."""
    change = (outcome.squared_error - plain.squared_error).mean(axis=1) / plain.squared_error.mean()
    return {
        "own_trace": float(outcome.own_trace.mean()),
        "squared_error": float(outcome.squared_error.mean()),
        "change": float(change.mean()),
        "change_standard_error": float(change.std(ddof=1) / np.sqrt(len(change))),
        "active_share": float((outcome.ridge_lambda > 0).mean()),
        "median_condition": float(np.median(outcome.condition)),
    }


def markdown(results: Results) -> str:
    """Return one table for each regime, each led by the plain filter."""
    runs, steps = results.plain.squared_error.shape
    first = results.first_update
    lines = [
        f"## {results.experiment.example.name}: {runs} runs of {steps} steps",
        "",
        f"At the first update, cond(H'R^-1 H) is {first.measurement:.5g}.",
        f"The prior {first.prior_effect} the ill-conditioning: cond(N) is {first.normal:.5g}.",
    ]
    for threshold, form in results.experiment.regimes:
        lines += [
            "",
            f"### Threshold {threshold:g}, {form.value} covariance",
            "",
            "| Method     | Own trace(P) | Squared error | Change ± s.e., % | Acts, % |  cond(P) |",
            "|------------|-------------:|--------------:|-----------------:|--------:|---------:|",
        ]
        for outcome in (results.plain, *results.regime(threshold, form)):
            row = summary(outcome, results.plain)
            change = f"{100 * row['change']:+.1f} ± {100 * row['change_standard_error']:.1f}"
            lines.append(
                f"| {outcome.settings.method.value:10} | {row['own_trace']:12.3f} "
                f"| {row['squared_error']:13.3f} | {change:>16} "
                f"| {100 * row['active_share']:7.0f} | {row['median_condition']:8.3g} |"
            )
    return "\n".join(lines) + "\n"


def write_csv(path: Path, all_results: Sequence[Results]) -> None:
    """Write one row for each example and filter."""
    rows = [
        {
            "format_version": FORMAT_VERSION,
            "example": results.experiment.example.name,
            "runs": len(outcome.squared_error),
            "method": outcome.settings.method.value,
            "condition_threshold": outcome.settings.condition_threshold,
            "covariance": outcome.settings.covariance.value,
            **summary(outcome, results.plain),
        }
        for results in all_results
        for outcome in (results.plain, *results.ridges)
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
