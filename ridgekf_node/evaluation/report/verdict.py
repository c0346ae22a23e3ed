"""Answers "does the ridge help?", as far as one recording can."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ridgekf_node.evaluation.report.findings import TOO_BOLD, times
from ridgekf_node.evaluation.report.page import Finding, Tone, shown
from ridgekf_node.evaluation.report.variants import Variant
from ridgekf_node.fusion.status import listed
from ridgekf_node.library.ridge import RidgeMethod
from ridgekf_node.parameters import Config

SAME_ERROR = 0.02  # as a share; one recording cannot rank errors that are closer
STEADY_SHARE = 0.75  # of the recording's parts, in which a gain must hold
SAME_LIKELIHOOD = 0.01  # for each measured axis
MOST_NAMES = 8


def verdict_of(variants: Sequence[Variant], config: Config) -> list[Finding]:
    """Return the answer, then its qualifications. The first variant has the ridge off."""
    off, *ridged = variants
    active = [variant for variant in ridged if variant.figures["activations"]]
    if not active:
        lowest = min(variant.threshold or 1.0 for variant in ridged)
        detail = "Every run is the plain Kalman filter."
        if config.linear is None:
            detail += " The ridge shrinks only calibrations, and motion that nothing observes."
        action = "To let it act whenever it can, add --thresholds 1." * (lowest > 1)
        text = "The ridge never acted, so it makes no difference here"
        return [Finding(Tone.NOTE, text, detail, action)]
    if "ate_rmse" in off.figures:
        return _with_truth(off, active, config)
    return _without_truth(off, active, config)


def _with_truth(off: Variant, active: list[Variant], config: Config) -> list[Finding]:
    unit, plain = "" if config.linear else " m", _error(off)
    least = min(map(_error, active))
    close = [variant for variant in active if _error(variant) <= least * (1 + SAME_ERROR)]
    gaining = [variant for variant in close if _error(variant) < plain * (1 - SAME_ERROR)]
    best = _preferred(gaining, config) if gaining else min(active, key=_error)
    figures = f"{_error(best):.3g}{unit} RMS, against {plain:.3g}{unit} with the ridge off"
    if gaining:
        found = _gain(off, best, figures, [variant for variant in gaining if variant is not best])
    elif least > plain * (1 + SAME_ERROR):
        detail = f"Its best, {best.name}, gives {figures}."
        text = "The ridge does harm wherever it acts on this bag"
        return [Finding(Tone.PROBLEM, text, detail, "Set ridge.method: none.")]
    else:
        detail = f"Its best, {best.name}, gives {figures}: within {SAME_ERROR:.0%}."
        found = [Finding(Tone.NOTE, "The ridge brings no gain worth having on this bag", detail)]
    own = _preferred(active, config)
    settings = config.ridge.method, config.ridge.condition_threshold
    if own is not best and (own.method, own.threshold) == settings:
        text = f"Your present setting, {own.name}, gives {_error(own):.3g}{unit} RMS"
        found.append(Finding(Tone.NOTE, text))
    if worse := [variant for variant in active if _error(variant) > plain * (1 + SAME_ERROR)]:
        text = f"Worse than no ridge: {_names(worse)}"
        found.append(Finding(Tone.PROBLEM, text, f"Up to {max(map(_error, worse)):.3g}{unit} RMS."))
    return found


def _gain(off: Variant, best: Variant, figures: str, equals: list[Variant]) -> list[Finding]:
    parts = list(zip(best.part_errors, off.part_errors, strict=False))
    wins = sum(ridged < plain for ridged, plain in parts)
    detail = f"It is better in {wins} of {len(parts)} equal parts of the recording."
    if equals:
        detail += f" As good, to within {SAME_ERROR:.0%}: {_names(equals)}."
    action = "It was picked on the data that scored it, so confirm it on another bag."
    if wins >= STEADY_SHARE * len(parts):
        found = [
            Finding(Tone.GOOD, f"The ridge helps: {best.name} gives {figures}", detail, action)
        ]
    else:
        text = f"The ridge helps in places only: {best.name} gives {figures}"
        found = [Finding(Tone.NOTE, text, detail, action)]
    ratio, plain_ratio = (
        variant.figures.get("nees", 0) / variant.figures.get("nees_axes", 1)
        for variant in (best, off)
    )
    if ratio > max(TOO_BOLD, plain_ratio):
        text = f"With it, the estimate claims to be {times(ratio)} times more precise than it is"
        detail = f"NEES per axis {ratio:.3g}, and {plain_ratio:.3g} with the ridge off; 1 is right."
        found.append(Finding(Tone.PROBLEM, text, detail))
    return found


def _without_truth(off: Variant, active: list[Variant], config: Config) -> list[Finding]:
    unit, chosen = "" if config.linear else " m", _preferred(active, config)
    found = [
        Finding(
            Tone.NOTE,
            "Without truth, this bag cannot show whether the ridge is more accurate",
            "The ridge acts where the sensors say least, so their agreement says little about it. "
            "A smaller covariance is no evidence either: the ridge shrinks it by assumption.",
            "Add --truth, or record a run that ends where it began.",
        )
    ]
    text = f"The ridge moves the estimate by up to {shown(chosen.figures['farthest_from_off'])}"
    detail = ""
    if config.linear is None:
        ends = [
            f"{shown(v.figures['start_to_end'])} m from its start "
            f"({v.figures['height_change']:+.1f} m in height)"
            for v in (off, chosen)
        ]
        detail = (
            f"With the ridge off the track ends {ends[0]}; with it, {ends[1]}. Set these against "
            "what you know of the run. The ridge takes motion that nothing observes to be zero, "
            "which suits wheels on the ground, and not a craft that flies or drifts."
        )
    found.append(Finding(Tone.NOTE, f"{text}{unit}, with {chosen.name}", detail))
    return found + _likelihood(off, active)


def _likelihood(off: Variant, active: list[Variant]) -> list[Finding]:
    plain = _misfit(off)
    if not math.isfinite(plain):
        return []
    better = sorted((v for v in active if _misfit(v) < plain - SAME_LIKELIHOOD), key=_misfit)
    worse = sorted((v for v in active if _misfit(v) > plain + SAME_LIKELIHOOD), key=_misfit)
    evidence = "Negative log-likelihood {:.3f}, against {:.3f} with the ridge off. {}"
    found = []
    if better:
        text = f"The measurements are better predicted with {_names(better)}"
        caveat = "That is weak evidence: less process noise might gain as much."
        found.append(Finding(Tone.GOOD, text, evidence.format(_misfit(better[0]), plain, caveat)))
    if worse:
        text = f"The measurements are predicted worse with {_names(worse)}"
        caveat = "The ridge may be pulling against the data."
        found.append(
            Finding(Tone.PROBLEM, text, evidence.format(_misfit(worse[-1]), plain, caveat))
        )
    detail = f"The negative log-likelihood stays within {SAME_LIKELIHOOD} of {plain:.3f}."
    text = "The measurements are predicted equally well with and without the ridge"
    return found or [Finding(Tone.NOTE, text, detail)]


def _preferred(variants: list[Variant], config: Config) -> Variant:
    """Among equals, stay as near as possible to what the user has."""
    ridge = config.ridge
    return min(
        variants,
        key=lambda v: (v.method is not ridge.method, v.threshold != ridge.condition_threshold),
    )


def _names(variants: Sequence[Variant]) -> str:
    if len({variant.threshold for variant in variants}) == 1:
        methods = listed(variant.method.value for variant in variants)
        if len(variants) == len(RidgeMethod) - 1:
            methods = "every method"
        return f"{methods} at threshold {variants[0].threshold:g}"
    if len(variants) > MOST_NAMES:
        return f"{len(variants)} settings, which the table shows"
    return listed(variant.name for variant in variants)


def _error(variant: Variant) -> float:
    error = variant.figures["ate_rmse"]
    return error if math.isfinite(error) else math.inf


def _misfit(variant: Variant) -> float:
    return variant.figures["negative_log_likelihood"]
