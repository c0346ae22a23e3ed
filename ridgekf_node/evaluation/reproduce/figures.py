"""The papers' experiments as figures."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.reproduce.experiments import Outcome, Results
from ridgekf_node.library.ridge import CovarianceForm

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#999999")
# Beyond this, one diverging method would flatten the others' curves.
LARGEST_RATIO = 2.0


def write_figures(directory: Path, results: Results) -> None:
    """Write one PNG file for each regime."""
    for threshold, form in results.experiment.regimes:
        name = f"{results.experiment.example.name}_threshold_{threshold:g}_{form.value}.png"
        _figure(results, threshold, form).savefig(directory / name, dpi=110)


def _curves(outcome: Outcome, plain: Outcome) -> dict[str, Array]:
    error, trace = outcome.squared_error.mean(axis=0), outcome.own_trace.mean(axis=0)
    ratio = error / plain.squared_error.mean(axis=0)
    lambdas = [np.median(row[row > 0]) if row.any() else np.nan for row in outcome.ridge_lambda.T]
    return {
        "Condition number of P (median)": np.median(outcome.condition, axis=0),
        "λ where the ridge acts (median)": np.array(lambdas),
        "Distance from the truth (mean)": np.sqrt(outcome.squared_error).mean(axis=0),
        "MSE that the filter claims: trace(P)": trace,
        "MSE measured against the truth": error,
        f"Measured MSE / plain filter's, up to {LARGEST_RATIO:g}": ratio,
    }


def _figure(results: Results, threshold: float, form: CovarianceForm) -> Figure:
    runs, steps = results.plain.squared_error.shape
    figure = Figure(figsize=(14, 7.5), constrained_layout=True)
    panels = [figure.add_subplot(2, 3, index) for index in range(1, 7)]
    panels[4].sharey(panels[3])  # so that claim and measurement compare by eye
    outcomes = (results.plain, *results.regime(threshold, form))
    for outcome, colour in zip(outcomes, ("black", *COLOURS), strict=True):
        plain = outcome is results.plain
        curves = _curves(outcome, results.plain)
        for panel, (title, curve) in zip(panels, curves.items(), strict=True):
            panel.plot(
                np.arange(1, steps + 1),
                curve,
                color=colour,
                linestyle="--" if plain else "-",
                zorder=3 if plain else 2,
                label="plain filter" if plain else outcome.settings.method.value,
            )
            panel.set(title=title, xlabel="step")
    for line in panels[1].get_lines():  # a lone activation has no line to show it
        line.set(marker=".", markersize=3)
    for panel in panels:
        low, high = panel.dataLim.intervaly
        if panel is not panels[5] and high > 20 * low:
            panel.set_yscale("log")
        panel.grid(alpha=0.3)
    low, high = panels[5].dataLim.intervaly
    panels[5].set_ylim(low - 0.02, min(high + 0.02, LARGEST_RATIO))
    panels[2].legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    figure.suptitle(
        f"{results.experiment.example.name.replace('_', ' ').capitalize()}: "
        f"threshold {threshold:g}, {form.value} covariance, {runs} runs"
    )
    return figure
