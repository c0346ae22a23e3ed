"""Advice on each sensor's stated noise. What is a problem, the engine's monitor decides."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ridgekf_node.evaluation.replay.innovations import Series
from ridgekf_node.evaluation.report.findings import TOO_BOLD, TOO_CAUTIOUS, rough, times
from ridgekf_node.evaluation.report.page import Finding, Tone
from ridgekf_node.fusion.status import listed

FEWEST_SAMPLES = 30
CORRELATED = 0.5
MANY_GATED = 0.05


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
        f"Mean NIS per axis {evidence}, where 1 is right.",
        advice,
    )


def _fault(series: Series) -> Finding | None:
    name, quantity, key = series.sensor, series.quantity, _noise_key(series)
    mean, correlation = series.nis_per_axis, series.autocorrelation or 0.0
    typical, gated = _typical_nis(series), 1 - float(series.accepted.mean())
    evidence = f"NIS per axis {typical:.2g} by the median, where 1 is right"
    if mean is None:
        return Finding(
            Tone.NOTE,
            f"{name} never agrees with the estimate: all of its {quantity} failed the gate",
            f"{evidence}.",
            f"Check its frame, units and {key}.",
        )
    if typical > TOO_BOLD and correlation > CORRELATED:
        return Finding(
            Tone.NOTE,
            f"{name} differs from the prediction {times(typical)} times as much as it should, "
            f"in {quantity}",
            f"{evidence}. The differences persist (autocorrelation {correlation:.2f}).",
            f"Check for a bias, a wrong mount, {name}_time_offset, or too little "
            f"process_noise_covariance. If it is none of those, raise {key}.",
        )
    if typical > TOO_BOLD:
        return Finding(
            Tone.NOTE,
            f"{name} claims to be {times(typical)} times more precise than it is, in {quantity}",
            f"{evidence}.",
            f"Try {key} at {rough(typical)} times the present variance, or more. "
            "Too little process_noise_covariance can look the same; ridgekf tune weighs both.",
        )
    if mean > TOO_BOLD or gated > MANY_GATED:
        return Finding(
            Tone.NOTE,
            f"{name} mostly fits, but has outliers or bad stretches in {quantity}",
            f"{evidence}; {mean:.2g} by the mean of what was fused, and {gated:.0%} failed the "
            "gate. Its timeline shows when.",
            f"Set {name}_gate_probability to keep out outliers; sharp "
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


def _typical_nis(series: Series) -> float:
    """The median over its chi-squared value. Outliers do not raise it, nor does a gate lower it."""
    from scipy.special import chdtri

    return float(np.median(series.nis / chdtri(series.rows, 0.5)))
