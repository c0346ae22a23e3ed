"""The table and the charts of a comparison of ridge methods."""

from __future__ import annotations

from collections.abc import Sequence

from ridgekf_node.evaluation.report.charts import Chart
from ridgekf_node.evaluation.report.page import Section, Table
from ridgekf_node.evaluation.report.variants import Baseline, Variant

# A figure's heading, and its meaning where the heading is not enough.
_WITH_TRUTH = {
    "ate_rmse": ("RMSE", "the root mean square distance from the truth"),
    "ate_rmse_2d": ("RMSE 2D", ""),
    "rpe_rmse_1s": ("RPE 1 s", "the relative pose error, of each second's move"),
    "nees": (
        "NEES",
        "the normalised estimation error squared, which should equal the number of axes",
    ),
}
_WITHOUT_TRUTH = {
    "start_to_end": ("Start to end", "the drift, if the robot came back to its start"),
    "height_change": ("Climb", "the drift in height, on flat ground"),
    "final_sigma": ("Final σ", "the uncertainty that the filter claims at the end"),
}
_ALWAYS = {
    "negative_log_likelihood": ("NLL", "the innovations' negative log-likelihood; lower is better"),
    "farthest_from_off": ("From off", "the greatest distance from the run with the ridge off"),
    "activations": ("Acted", "how often the ridge acted"),
}
_CHARTS = {
    "map": "From above",
    "error": "Distance from the truth",
    "height": "z",
    "apart": "Distance from the run with the ridge off",
    "sigma": "Claimed uncertainty, σ",
}


def table_of(variants: Sequence[Variant]) -> Table:
    """Return the figures that bear on the verdict. The CSV file has all of them."""
    columns = _columns(variants[0])
    header = ["Method", "Threshold", *(heading for heading, _ in columns.values())]
    rows = [[v.method.value, v.threshold, *map(v.figures.get, columns)] for v in variants]
    return Table(header, rows)


def ridge_sections(baseline: Baseline, variants: Sequence[Variant]) -> list[Section]:
    """Return the table, then the charts of each threshold. The first variant has the ridge off."""
    off, *ridged = variants
    meanings = [f"{head}: {meaning}." for head, meaning in _columns(off).values() if meaning]
    text = " ".join(meanings) + " Distances are in metres." * baseline.is_body
    sections = [Section("All runs", text, (), table_of(variants))]
    for threshold in dict.fromkeys(variant.threshold for variant in ridged):
        active = [v for v in ridged if v.threshold == threshold and v.figures["activations"]]
        sources = [baseline.truth_traces, *(variant.traces for variant in (off, *active))]
        charts = [
            Chart(title, traces, is_map=True)
            if key == "map"
            else Chart(title + " (m)" * baseline.is_body, traces, outages=baseline.outages)
            for key, title in _CHARTS.items()
            if (traces := [source[key] for source in sources if key in source])
        ]
        text = "A method that never acted is not drawn. Lines that coincide hide each other."
        sections.append(Section(f"Threshold {threshold:g}", text, charts))
    return sections


def _columns(off: Variant) -> dict[str, tuple[str, str]]:
    columns = (_WITH_TRUTH if "ate_rmse" in off.figures else _WITHOUT_TRUTH) | _ALWAYS
    if "map" not in off.traces:  # the linear model has no plane
        columns.pop("ate_rmse_2d", None)
    return {key: words for key, words in columns.items() if key in off.figures}
