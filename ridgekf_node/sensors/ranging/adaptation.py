"""Learns the size of the ranges' errors, and how briskly a lone tag moves, from the innovations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import VELOCITY, VX, VZ, State
from ridgekf_node.messages import NANOSECONDS

LARGEST_SURPRISE, WILD_SURPRISE = 3.0, 6.0  # deviations: it counts for no more, and for nothing
FIRST_WEIGHT, LAST_WEIGHT = 0.1, 0.004  # of one range in the running estimates
# White noise is never taken to be less, although radios repeat to a centimetre: the rest of their
# error changes with the place, and so looks like motion.
WHITE_BOUNDS = (0.07**2, 2.0**2)
WIDEST_WANDER = 0.5**2
# How strongly a correlation between an anchor's successive innovations moves each size.
WHITE_GAIN, WANDER_GAIN = -2.0, 5.0

# From a cart that could start off at any time to a racing drone, in m²/s³.
HORIZONTAL_BOUNDS, LEAST_VERTICAL = (0.1, 30.0), 0.003
WINDOW, WINDOW_WEIGHT, BRISKEST_RATIO = NANOSECONDS, 0.15, 20.0
KEPT_SECONDS = 2.0  # into a silence; then the vehicle's own noise holds
CLIMB_SECONDS = 2.0
ALARMING, ALARM_WEIGHT, ALARM_SHARE, ALARM_GROWTH = 2.5, 0.2, 0.55, 3.0
# What a unit of noise would have added to a position and its velocity in the last half second.
_MISSED = np.array([[1 / 24, 1 / 8], [1 / 8, 1 / 2]])
_NOTHING = np.zeros(3)


class Noise(NamedTuple):
    """The variances of all anchors' ranges, in m²."""

    white: float = 0.2**2
    wander: float = 0.0
    ranges: int = 0  # that it rests on

    def at_start(self, windows: Iterable[Sequence[float]]) -> Noise:
        """Raise the white noise to what each anchor's first ranges show about a straight line."""
        bends = [(w[0] - 2 * w[1] + w[2]) ** 2 / 6 for w in windows if len(w) > 2]
        if self.ranges or len(bends) < 2:
            return self
        white = float(np.mean(sorted(bends)[:-1])) * 2  # without the largest, a likely outlier
        return self._replace(white=min(max(white, self.white), WHITE_BOUNDS[1]))

    def after(
        self, surprise: float, previous: float, variance: float, least_wander: float
    ) -> Noise:
        """Take in an anchor's last two innovations, in deviations, and the latter's variance.

        Their size tells how large the errors are, and their correlation how much of that lasts.
        """
        if abs(surprise) > WILD_SURPRISE:
            return self
        surprise, previous = (
            min(max(value, -LARGEST_SURPRISE), LARGEST_SURPRISE) for value in (surprise, previous)
        )
        weight = max(1 / (self.ranges + 1 / FIRST_WEIGHT), LAST_WEIGHT)
        weight *= min((self.white + self.wander) / variance, 1.0)  # else it tells of the position
        excess, correlation = surprise * surprise - 1, surprise * previous
        white = self.white * math.exp(weight * (excess + WHITE_GAIN * correlation))
        wander = self.wander * math.exp(weight * (excess + WANDER_GAIN * correlation))
        return Noise(
            min(max(white, WHITE_BOUNDS[0]), WHITE_BOUNDS[1]),
            max(min(wander, WIDEST_WANDER), least_wander),
            self.ranges + 1,
        )


class Agility(NamedTuple):
    """The white acceleration that drives a lone tag, in m²/s³, and the window that judges it.

    Where it is right, the corrections of the velocity over a window are as large as the filter
    expects: their variance is what they took out of P.
    """

    horizontal: float = 0.5
    vertical: float = 0.05
    since: int | None = None
    corrections: Array = _NOTHING
    expected: Array = _NOTHING

    def after(self, before: State, state: State) -> Agility:
        """Take in an update that has turned the predicted state `before` into `state`."""
        horizontal, vertical, since, corrections, expected = self
        corrections = corrections + (state.x[VELOCITY] - before.x[VELOCITY])
        expected = expected + (before.P.diagonal()[VELOCITY] - state.P.diagonal()[VELOCITY])
        stamp = state.stamp
        since = stamp if since is None else min(since, stamp)
        if stamp - since < WINDOW:
            return Agility(horizontal, vertical, since, corrections, expected)
        squares = corrections**2
        horizontal *= _growth(squares[:2].sum(), expected[:2].sum())
        horizontal = min(max(horizontal, HORIZONTAL_BOUNDS[0]), HORIZONTAL_BOUNDS[1])
        vertical *= _growth(squares[2], expected[2])
        return Agility(horizontal, min(max(vertical, LEAST_VERTICAL), horizontal), stamp)

    def startled(self, state: State) -> Agility:
        """Loosen the velocity at once, after a sudden move: a window would be too late."""
        horizontal = min(ALARM_GROWTH * self.horizontal, HORIZONTAL_BOUNDS[1])
        vertical = min(ALARM_GROWTH * self.vertical, horizontal)
        for axis, density in enumerate((horizontal, horizontal, vertical)):
            if state.P[axis, axis] > 0:
                pair = np.ix_([axis, VX + axis], [axis, VX + axis])
                state.P[pair] += density * _MISSED
        return self._replace(horizontal=horizontal, vertical=vertical)

    def drive(self, state: State, seconds: float) -> None:
        """Set the state's motion noise, and let a climb fade over so many seconds.

        Tags stay near a floor. Where the ranges show the height badly, it would else drift away.
        """
        state.manoeuvre[:3] = (
            self.horizontal,
            self.horizontal,
            self.vertical * (state.P[VZ, VZ] > 0),
        )
        state.manoeuvre_until[:3] = layout.seconds(state) + KEPT_SECONDS
        fading = math.exp(-min(max(seconds, 0.0), KEPT_SECONDS) / CLIMB_SECONDS)
        state.x[VZ] *= fading
        state.P[VZ] *= fading
        state.P[:, VZ] *= fading


def _growth(seen: float, expected: float) -> float:
    ratio = min(seen / expected, BRISKEST_RATIO) if expected > 0 else 1.0
    return float(1 + WINDOW_WEIGHT * (ratio - 1))


def alarm_after(alarm: float, surprise: float) -> tuple[float, bool]:
    """Return the share of the latest ranges that were a surprise, and whether that is most."""
    is_surprise = abs(surprise) > ALARMING
    alarm += ALARM_WEIGHT * (is_surprise - alarm)
    return alarm, is_surprise and alarm >= ALARM_SHARE


def loosen(state: State, variance: float, has_speed: bool) -> None:
    """Doubt the dead reckoning by an innovation's variance, before the gate locks it out."""
    for axis in range(3):
        for at in (axis,) if has_speed else (axis, VX + axis):
            state.P[at, at] += variance * (state.P[at, at] > 0)
