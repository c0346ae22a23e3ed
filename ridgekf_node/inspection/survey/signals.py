"""Quantities that add up over time, such as position and heading, and how well two agree."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ridgekf_node.arrays import Array

Values = NDArray[Any]  # real, or x + iy for a place in the plane

SPANS = (2.0, 8.0, 15.0, 30.0, 120.0)  # s: short ones suit fast robots, long ones noisy sensors
FEWEST_WINDOWS, MOST_WINDOWS = 6, 2000
GAP_PERIODS, SHORTEST_GAP = 5.0, 1.5


@dataclass(frozen=True)
class Signal:
    """Only its changes count. One smaller than `noise` may be no motion at all."""

    times: Array  # in order
    values: Values
    noise: float = 0.0
    is_unsigned: bool = False  # only the size of a change counts, as in a frame that may be turned

    @staticmethod
    def integral(times: Array, rates: Values, noise: float = 0.0) -> Signal:
        """Return what the rates add up to."""
        steps = np.diff(times) * (rates[1:] + rates[:-1]) / 2
        return Signal(times, np.append(0.0, np.cumsum(steps))[: len(times)], noise)

    def times_by(self, factor: complex) -> Signal:
        """Return it scaled, or turned."""
        return replace(self, values=self.values * factor)

    def at(self, times: Array) -> Values:
        """Return its values between the samples."""
        return np.asarray(np.interp(times, self.times, self.values))

    def changes(self, starts: Array, span: float) -> Values:
        """Return its change in each window, or NaN where its samples do not cover one."""
        if len(self.times) < 2:
            return np.full(len(starts), np.nan)
        steps, ends = np.diff(self.times), starts + span
        is_gap = steps > max(GAP_PERIODS * float(np.median(steps)), SHORTEST_GAP)
        gaps = np.append(0.0, np.cumsum(is_gap))
        is_covered = np.interp(starts, self.times, gaps) == np.interp(ends, self.times, gaps)
        is_covered &= (starts >= self.times[0]) & (ends <= self.times[-1])
        change = self.at(ends) - self.at(starts)
        return np.where(is_covered, abs(change) if self.is_unsigned else change, np.nan)

    def windows(self, span: float) -> Array:
        """Return the starts of windows that overlap by half, wherever it has samples."""
        starts = np.unique(self.times // (span / 2)) * (span / 2)
        return np.asarray(starts[:: len(starts) // MOST_WINDOWS + 1])


class Agreement(NamedTuple):
    """One signal's changes are about `ratio` times another's. `misfit` is the share left over."""

    ratio: float
    misfit: float
    span: float


def paired_changes(signal: Signal, reference: Signal, span: float) -> tuple[Values, Values]:
    """Return both signals' changes in the windows in which either moves."""
    starts = reference.windows(span)
    own, other = signal.changes(starts, span), reference.changes(starts, span)
    moves = (abs(own) > signal.noise) | (abs(other) > reference.noise)
    kept = moves & np.isfinite(own) & np.isfinite(other)
    return own[kept], other[kept]


def agreement(signal: Signal, reference: Signal, ratio: float | None = None) -> Agreement | None:
    """Compare over the span that suits them best, or return None where too little moves."""
    return min(agreements(signal, reference, ratio), key=lambda fit: fit.misfit, default=None)


def agreements(
    signal: Signal, reference: Signal, ratio: float | None = None
) -> Iterator[Agreement]:
    """Compare over each span in which enough moves, the shortest first.

    Without a `ratio`, the one that fits is found. Medians keep jumps and outliers out of both.
    """
    for span in SPANS:
        own, other = paired_changes(signal, reference, span)
        if np.sum(abs(other) > reference.noise) < FEWEST_WINDOWS:
            continue
        own, other = own[other != 0], other[other != 0]
        weights = np.minimum(abs(other), np.quantile(abs(other), 0.9))
        fitted = _weighted_median((own / other).real, weights) if ratio is None else ratio
        left = abs(own / (fitted * other) - 1) if fitted else np.full(len(own), math.inf)
        # By weight alone, one large outlier among a few windows would fit itself perfectly.
        plain = float(np.median(left[abs(other) > reference.noise]))
        yield Agreement(fitted, max(_weighted_median(left, weights), plain), span)


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(reached, reached[-1] / 2)])
