"""Learns the size of the ranges' errors, and how briskly a lone tag moves, from the innovations."""

from __future__ import annotations

import math
from typing import NamedTuple

WILDEST_SURPRISE = 3.0  # deviations: an outlier counts for no more
FIRST_WEIGHT, LAST_WEIGHT = 0.1, 0.004  # of one range in the running estimates
# White noise is never taken to be less, although radios repeat to a centimetre: the rest of their
# error changes with the place, and so looks like motion.
WHITE_BOUNDS = (0.07**2, 2.0**2)
WIDEST_WANDER = 0.5**2
# How strongly a correlation between an anchor's successive innovations moves each size.
WHITE_GAIN, WANDER_GAIN = -2.0, 5.0


class Noise(NamedTuple):
    """The variances of all anchors' ranges, in m²."""

    white: float = 0.2**2
    wander: float = 0.0
    ranges: int = 0  # that it rests on

    def after(self, surprise: float, previous: float, least_wander: float) -> Noise:
        """Take in an anchor's last two innovations, in deviations.

        Their size tells how large the errors are, and their correlation how much of that lasts.
        """
        weight = max(1 / (self.ranges + 1 / FIRST_WEIGHT), LAST_WEIGHT)
        excess, correlation = surprise * surprise - 1, surprise * previous
        white = self.white * math.exp(weight * (excess + WHITE_GAIN * correlation))
        wander = self.wander * math.exp(weight * (excess + WANDER_GAIN * correlation))
        return Noise(
            min(max(white, WHITE_BOUNDS[0]), WHITE_BOUNDS[1]),
            max(min(wander, WIDEST_WANDER), least_wander),
            self.ranges + 1,
        )


def surprise_of(residual: float, variance: float) -> float:
    """Return an innovation in deviations, within bounds."""
    return min(max(residual / math.sqrt(variance), -WILDEST_SURPRISE), WILDEST_SURPRISE)
