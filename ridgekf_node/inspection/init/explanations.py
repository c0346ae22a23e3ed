"""Settles a disagreement between sensors by the fewest changes that end it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.signals import (
    FEWEST_WINDOWS,
    SPANS,
    Agreement,
    Signal,
    agreements,
    paired_changes,
)

MOST_CHANGES = 4
UNIT_COST = 0.5  # of a change: one to another unit is likelier than one by chance
LARGEST_MISCALIBRATION = 3.0  # a smaller factor, such as a diameter for a radius, proves no unit
EXACT_UNIT = 1.04  # the factor within which it must then lie
CONTRADICTION = math.nan  # as a ratio: no factor relates the two


class Quantity(NamedTuple):
    """Something that several sensors measure, and how closely sound ones agree on it."""

    units: Mapping[str, float]  # that drivers use by mistake, in SI units
    tolerance: float  # the factor by which they may differ
    good_fit: float  # the largest misfit at which one is a multiple of another
    share: float  # of the motion, in which they may be far apart

    def unit_of(self, ratio: float) -> str:
        """Return the unit that best explains a reading of so many times the truth, if one does."""
        near = [n for n, size in self.units.items() if _is_near(abs(ratio) * size, self.tolerance)]
        if _is_near(abs(ratio), LARGEST_MISCALIBRATION):  # where chance is as likely
            near = [name for name in near if _is_near(abs(ratio) * self.units[name], EXACT_UNIT)]
        return min(near, key=lambda n: abs(math.log(abs(ratio) * self.units[n])), default="")


@dataclass(frozen=True, eq=False)
class Account:
    """What one part of a sensor says of a quantity. Two are compared in their first common view."""

    stream: Stream
    part: str
    views: Mapping[str, Signal]
    cost: float = 1.0  # of the explanation that its scale is wrong
    is_witness: bool = False  # it is noisy, and is never changed
    slack: float = 1.0  # the factor by which it may be off, though sound


class Verdict(NamedTuple):
    """An account that reads `ratio` times what the witnesses do, or else contradicts them."""

    account: Account
    ratio: float
    unit: str
    witnesses: list[Account]


def explain(accounts: Sequence[Account], quantity: Quantity) -> tuple[list[Verdict], list[Verdict]]:
    """Return the faults that every cheapest explanation has, and the disagreements left open."""
    ratios = {}
    for first, second in combinations(accounts, 2):
        if (ratio := _ratio(first, second, quantity)) != 1:
            ratios[first, second], ratios[second, first] = ratio, 1 / ratio
    at_odds = list(dict.fromkeys(first for first, _ in ratios))

    def verdict(account: Account, sound: Sequence[Account]) -> Verdict:
        witnesses = [other for other in sound if (account, other) in ratios]
        precise = [other for other in witnesses if not other.is_witness] or witnesses
        best = min(precise, key=lambda other: other.slack)
        ratio = ratios[account, best]
        return Verdict(account, ratio, quantity.unit_of(ratio), witnesses)

    costs: list[tuple[float, list[Verdict]]] = []
    for size in range(1, MOST_CHANGES + 1):
        for blamed in combinations(at_odds, size):
            sound = [account for account in at_odds if account not in blamed]
            if all(a in blamed or b in blamed for a, b in ratios) and all(
                any((account, other) in ratios for other in sound) for account in blamed
            ):
                verdicts = [verdict(account, sound) for account in blamed]
                costs.append((_cost(verdicts, ratios), verdicts))
    least = min((cost for cost, _ in costs), default=0.0)
    best = [verdicts for cost, verdicts in costs if cost == least] or [[]]
    proven = [v for v in best[0] if all(v.account in (w.account for w in ws) for ws in best)]
    rest = [account for account in at_odds if account not in (v.account for v in proven)]
    pairs = {
        frozenset((a.stream, b.stream)): verdict(a, [b])
        for a, b in [*combinations(rest, 2)][::-1]
        # Noise alone makes a witness contradict a sound sensor.
        if (a, b) in ratios and not ((a.is_witness or b.is_witness) and math.isnan(ratios[a, b]))
    }
    return proven, [*pairs.values()]


def _cost(verdicts: list[Verdict], ratios: Mapping[tuple[Account, Account], float]) -> float:
    """Parts of one sensor that are wrong alike, such as a pose and its twist, are one change."""
    costs: dict[Account, float] = {}
    for account, ratio, unit, witnesses in verdicts:
        # Any sensor may fail outright, but a twist is no witness against the pose that it is from.
        has_failed = math.isnan(ratio) and any(w.stream is not account.stream for w in witnesses)
        cost = 1.0 if has_failed else account.cost
        if unit and not (account.is_witness or _is_near(abs(ratio), LARGEST_MISCALIBRATION)):
            cost = UNIT_COST
        twins = (a for a in costs if a.stream is account.stream and (a, account) not in ratios)
        first = next((a for a in twins if a.is_witness == account.is_witness), account)
        costs[first] = min(costs.get(first, cost), cost)
    return sum(costs.values())


def _ratio(first: Account, second: Account, quantity: Quantity) -> float:
    """Return what the first reads over the second: 1 unless the bag proves otherwise."""
    view = next((name for name in first.views if name in second.views), None)
    if view is None or (first.is_witness and second.is_witness):
        return 1.0
    if first.is_witness:
        return 1 / _ratio(second, first, quantity)
    own, other = first.views[view], second.views[view]
    fits = [*agreements(own, other)]
    # Only noise calls for long spans, over which any two steady motions look proportional.
    fits = fits if second.is_witness else fits[:1]
    if not fits:
        return 1.0
    doubts = {fit: _doubt(own, other, fit, second.is_witness) for fit in fits}
    fit, ratio = min(doubts, key=doubts.__getitem__), 1.0
    if fit.misfit < quantity.good_fit and doubts[fit] < 2:
        limit = quantity.tolerance * doubts[fit] * max(first.slack, second.slack)
        ratio = math.copysign(1, fit.ratio) if _is_near(abs(fit.ratio), limit) else fit.ratio
    # A wrong scale is wrong throughout, also where only a long span shows the motion.
    spans = [fit.span] if abs(ratio) == 1 else [span for span in SPANS if span >= fit.span]
    fewest, share = FEWEST_WINDOWS, quantity.share
    if first.stream is second.stream and first.stream.kind.has_pose:
        fewest, share = FEWEST_WINDOWS // 2, share / 5  # nothing slips between these two
    scaled = replace(own.times_by(1 / ratio), noise=own.noise / max(abs(ratio), 1))
    for mine, theirs in (paired_changes(scaled, other, span) for span in spans):
        margin = np.maximum(abs(mine), abs(theirs)) / 2
        is_apart = abs(mine - theirs) > margin.clip(min=scaled.noise + other.noise)
        if is_apart.sum() >= fewest and is_apart.mean() > share:
            return CONTRADICTION
    return ratio


def _doubt(own: Signal, other: Signal, fit: Agreement, is_noisy: bool) -> float:
    """Return the factor by which a fitted ratio may be off. Noise also passes for motion."""
    usual = float(np.median(abs(paired_changes(own, other, fit.span)[1])))
    return 1 + 2 * fit.misfit + is_noisy * other.noise / max(2 * usual, other.noise, 1e-9)


def _is_near(ratio: float, tolerance: float) -> bool:
    return 1 / tolerance < ratio < tolerance
