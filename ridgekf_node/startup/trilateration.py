"""A position from a handful of ranges, some of which may be wild."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask

INLIER_SIGMAS = 4.0
# Two fits are equally good where their costs, on the scale of chi-square, differ by less.
AMBIGUOUS_COST = 4.0
DISTINCT_METRES = 0.5


class Fit(NamedTuple):
    """The best position, the share of ranges that agree with it, and any rival."""

    position: Array
    agreement: float
    mirror: Array | None


def trilaterate(centres: Array, ranges: Array, sigmas: Array, guess: Array, free: Mask) -> Fit:
    """Fit spheres about centres (k, 3). Axes that are not `free` (3,) stay at the guess.

    Of fits that are equally good, the nearest to the guess wins, and then the highest.
    """
    from scipy.optimize import least_squares

    def place(values: Array) -> Array:
        position = guess.copy()
        position[free] = values
        return position

    def errors(values: Array) -> Array:
        return np.asarray((np.linalg.norm(place(values) - centres, axis=1) - ranges) / sigmas)

    fits = []
    for corner in product((-1.0, 1.0), repeat=int(free.sum())):
        start = (
            centres.mean(axis=0)[free] + np.median(ranges) * np.array(corner) / len(corner) ** 0.5
        )
        # The convex loss finds the basin; the redescending one then ignores wild ranges.
        rough = least_squares(errors, start, loss="soft_l1")
        fine = least_squares(errors, rough.x, loss="cauchy", f_scale=INLIER_SIGMAS / 2)
        fits.append((2 * fine.cost, place(fine.x)))
    lowest = min(cost for cost, _ in fits)
    rivals = [position for cost, position in fits if cost < lowest + AMBIGUOUS_COST]
    best = min(rivals, key=lambda p: (round(float(np.linalg.norm(p - guess)), 2), -p[2]))
    mirror = max(rivals, key=lambda p: float(np.linalg.norm(p - best)))
    return Fit(
        best,
        float(np.mean(abs(errors(best[free])) < INLIER_SIGMAS)),
        mirror if np.linalg.norm(mirror - best) > DISTINCT_METRES else None,
    )
