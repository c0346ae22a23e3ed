"""What a replay shows, in plain words, and no more than its statistics can bear."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ridgekf_node.evaluation.replay.innovations import Series
from ridgekf_node.evaluation.replay.metrics import Pairs
from ridgekf_node.evaluation.replay.summary import Summary
from ridgekf_node.evaluation.report.page import Finding, Tone
from ridgekf_node.fusion.status import listed

FEWEST_SAMPLES = 30
# Noise that is stated to within a factor of 1.5 is not worth a remark, nor is caution up to 2.
TOO_BOLD = 1.5**2
TOO_CAUTIOUS = 0.5**2
CORRELATED = 0.5
MANY_GATED = 0.05


def findings_of(
    summary: Summary, series: Sequence[Series], pairs: Pairs | None, unit: str
) -> list[Finding]:
    """Return the accuracy first, and then the rest with the problems first."""
    found = [Finding(Tone.PROBLEM, bare(warning)) for warning in summary["warnings"]]
    if pairs:
        found += _honesty(summary["metrics"], pairs, summary["aligned"], unit)
    found += noise_findings(series)
    found.append(_ridge(summary["ridge"]))
    return [_accuracy(summary, unit), *sorted(found, key=lambda f: list(Tone).index(f.tone))]


def noise_findings(series: Sequence[Series]) -> list[Finding]:
    """Judge sensors by their innovations, which mix their own noise with the prediction's."""
    found, sound = [], []
    cautious: dict[bool, list[Series]] = {}
    for one in series:
        if len(one.nis) < FEWEST_SAMPLES:
            continue
        if fault := _fault(one):
            found.append(fault)
        elif (one.nis_per_axis or 0.0) < TOO_CAUTIOUS:
            cautious.setdefault((one.autocorrelation or 0.0) > CORRELATED, []).append(one)
        else:
            sound.append(one)
    found += [_caution(group, persists) for persists, group in cautious.items()]
    if sound:
        text = f"The stated noise fits the data for {_named(sound)}"
        detail = "The innovations are between 0.5 and 1.5 times the size that the filter expects."
        found.append(Finding(Tone.GOOD, text, detail))
    return found


def _named(series: Sequence[Series]) -> str:
    return listed(
        one.sensor if one.quantity in ("range", "vector") else f"{one.sensor} ({one.quantity})"
        for one in series
    )


def _noise_key(series: Series) -> str:
    return f"{series.sensor}_{'variance' if series.quantity == 'range' else 'covariance'}"


def _caution(series: Sequence[Series], persists: bool) -> Finding:
    evidence = listed(rough(one.nis_per_axis or 0.0) for one in series)
    keys = listed(dict.fromkeys(map(_noise_key, series)))
    if persists:
        advice = (
            "The noise may be overstated. But the innovations also persist from one message to "
            "the next, as they do when a sensor smooths its output or its errors drift, and then "
            f"it is no better than it claims. Lower {keys} only with a truth to check against."
        )
    else:
        advice = (
            "That need not mean a better sensor: generous process noise looks the same. Try less "
            f"process_noise_covariance first, then less {keys}; ridgekf tune weighs both."
        )
    return Finding(
        Tone.NOTE,
        f"The filter expects more noise than it finds in {_named(series)}",
        f"Mean NIS per axis {evidence}, where 1 is right. {advice}",
    )


def _fault(series: Series) -> Finding | None:
    name, quantity, key = series.sensor, series.quantity, _noise_key(series)
    mean, correlation = series.nis_per_axis, series.autocorrelation or 0.0
    typical, gated = _typical_nis(series), 1 - float(series.accepted.mean())
    evidence = f"NIS per axis {typical:.2g} by the median, where 1 is right"
    if mean is None:
        return Finding(
            Tone.PROBLEM,
            f"{name} never agrees with the estimate: all of its {quantity} failed the gate",
            f"{evidence}. Check its frame, units and {key}.",
        )
    if typical > TOO_BOLD and correlation > CORRELATED:
        return Finding(
            Tone.PROBLEM,
            f"{name} differs from the prediction {times(typical)} times as much as it should, "
            f"in {quantity}",
            f"{evidence}. The differences persist (autocorrelation {correlation:.2f}), which "
            f"points to a bias, a wrong mount, {name}_time_offset, or too little "
            f"process_noise_covariance. If it is none of those, raise {key}.",
        )
    if typical > TOO_BOLD:
        return Finding(
            Tone.PROBLEM,
            f"{name} claims to be {times(typical)} times more precise than it is, in {quantity}",
            f"{evidence}. Try {key} at {rough(typical)} times the present variance, or more. "
            "Too little process_noise_covariance can look the same; ridgekf tune weighs both.",
        )
    if mean > TOO_BOLD or gated > MANY_GATED:
        return Finding(
            Tone.PROBLEM,
            f"{name} mostly fits, but has outliers or bad stretches in {quantity}",
            f"{evidence}; {mean:.2g} by the mean of what was fused, and {gated:.0%} failed the "
            f"gate. Its timeline shows when. {name}_gate_probability keeps out wild values; sharp "
            "manoeuvres need more process_noise_covariance instead.",
        )
    if mean >= TOO_CAUTIOUS and abs(correlation) > CORRELATED:
        return Finding(
            Tone.NOTE,
            f"{name}: the innovations in {quantity} are of the right size, but not independent",
            f"Autocorrelation {correlation:.2f}, where 0 is white. "
            + (
                "The sensor's errors drift, or the filter lags: its covariance may be too small."
                if correlation > 0
                else f"The filter chases noise: try more {key} and less process noise."
            ),
        )
    return None


def bare(warning: str) -> str:
    """Return one of the engine's warnings, without a heading that adds nothing to it."""
    return warning.removeprefix("observability: ").removeprefix("filter: ")


def rough(value: float) -> str:
    """Return two significant digits, without an exponent where that is readable."""
    return f"{float(f'{value:.2g}'):g}"


def times(variance_ratio: float) -> str:
    """Return a ratio of variances as one of standard deviations."""
    return rough(math.sqrt(variance_ratio))


def _typical_nis(series: Series) -> float:
    """The median over its chi-squared value. Outliers do not raise it, nor does a gate lower it."""
    from scipy.special import chdtri

    return float(np.median(series.nis / chdtri(series.rows, 0.5)))


def _accuracy(summary: Summary, unit: str) -> Finding:
    if "metrics" not in summary:
        return Finding(
            Tone.NOTE,
            "There is no truth, so the error is unknown",
            "What follows shows whether the sensors and the model agree with each other. A bias "
            "or a drift that they share cannot show. Add --truth to measure it.",
        )
    metrics = summary["metrics"]
    detail = f"{metrics['ate_rmse_2d']:.3g} m horizontally, and " if unit else ""
    detail += f"{metrics['ate_max']:.3g}{unit} at worst, over {metrics['pairs']} of "
    detail += f"{summary['estimates']} estimates, against {summary['truth']}"
    detail += ", after alignment." if summary["aligned"] else "."
    if smoothed := summary.get("smoothed_metrics"):
        detail += f" Smoothed, which is possible only offline: {smoothed['ate_rmse']:.3g}{unit}."
    return Finding(Tone.NOTE, f"The error is {metrics['ate_rmse']:.3g}{unit} RMS", detail)


def _honesty(metrics: Summary, pairs: Pairs, is_aligned: bool, unit: str) -> list[Finding]:
    if "nees" not in metrics:
        return []
    ratio = metrics["nees"] / metrics["nees_axes"]
    evidence = (
        f"NEES {metrics['nees']:.3g}, where {metrics['nees_axes']} is right; "
        f"{metrics['coverage_3_sigma']:.1%} of the errors lie within 3σ, where 99.7% should."
    )
    if ratio > TOO_BOLD:
        advice = "Look for a bias or a time offset, and remember that the truth has errors too."
        start, deviation = abs(pairs.errors[0]), pairs.deviations[0]
        if unit and not is_aligned and (start > 10 * deviation + 0.1).any():
            advice = "It is far off from the start: if the truth has another origin, add --align."
        text = f"The estimate claims to be {times(ratio)} times more precise than it is"
        return [Finding(Tone.PROBLEM, text, f"{evidence} {advice}")]
    if 0 < ratio < TOO_CAUTIOUS:
        text = f"The estimate is {times(1 / ratio)} times more precise than it claims"
        return [Finding(Tone.NOTE, text, f"{evidence} That is safe, if wasteful.")]
    return [Finding(Tone.GOOD, "The covariance is about the size of the errors", evidence)]


def _ridge(ridge: Summary) -> Finding:
    if ridge["method"] == "none":
        return Finding(Tone.NOTE, "The ridge is off", "ridgekf compare shows what it would change.")
    if not ridge["activations"]:
        return Finding(Tone.NOTE, "The ridge never acted, so this is a plain Kalman filter")
    count = "once" if ridge["activations"] == 1 else f"{ridge['activations']} times"
    return Finding(
        Tone.NOTE,
        f"The ridge ({ridge['method']}) acted {count}",
        "One run cannot show whether that helped: ridgekf compare sets it beside the ridge off.",
    )
