"""Finds the first heading by turning the dead-reckoned path onto the path of the fixes.

An extended filter cannot start from a heading that may be half a turn wrong. So until the robot
has travelled far enough, fixes move the position alone. Points in the plane are complex numbers.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import ATTITUDE, POSITION, SMALLEST_VARIANCE, YAW, State

UNKNOWN_HEADING_VARIANCE = math.pi**2 / 3
# How far the robot must be from the middle of its path: in a fix's deviations, and in metres.
BASELINE_SIGMAS = 5.0
SHORTEST_BASELINE = 1.0
# A robot that circles in a small yard gets no further, so after a long path less must do.
LONG_PATH_SIGMAS, SETTLED_BASELINE_SIGMAS = 30.0, 2.0
FEWEST_FIXES = 3


class HeadingSearch(NamedTuple):
    """Running sums of a weighted least-squares rotation from dead-reckoned points u to fixes z."""

    position: complex | None = None  # of the filter, after the latest fix
    path: complex = 0j  # where dead reckoning alone would have the robot
    distance: float = 0.0  # along that path
    fixes: int = 0
    weight: float = 0.0  # sum of the fixes' inverse variances
    mean_u: complex = 0j
    mean_z: complex = 0j
    spread: float = 0.0  # sum of weight |u - mean|^2
    product: complex = 0j  # sum of weight (z - mean) conj(u - mean)

    def travel(self, state: State) -> complex:
        """Return how far the filter has moved the robot since the latest fix."""
        return 0j if self.position is None else horizontal_position(state) - self.position

    def extended(
        self, after: State, travel: complex, lever: complex, z: complex, variance: float
    ) -> HeadingSearch:
        """Return the search with one more fix z, of the point `lever` away from the base."""
        variance = max(variance, SMALLEST_VARIANCE)
        path, weight = self.path + travel, self.weight + 1 / variance
        share = 1 / (variance * weight)
        du, dz = path + lever - self.mean_u, z - self.mean_z
        return HeadingSearch(
            horizontal_position(after),
            path,
            self.distance + abs(travel),
            self.fixes + 1,
            weight,
            self.mean_u + share * du,
            self.mean_z + share * dz,
            self.spread + share * self.weight * abs(du) ** 2,
            self.product + share * self.weight * dz * du.conjugate(),
        )

    @property
    def variance(self) -> float:
        """Of a fix: the mean by weight, so that poor ones soon count for nothing."""
        return self.fixes / self.weight

    @property
    def baseline(self) -> float:
        """How far the robot is from the middle of its path."""
        return abs(self.path - self.mean_u)

    @property
    def is_long_enough(self) -> bool:
        """Whether the path can give a heading. Fixes err together, so their number is no help."""
        sigma = math.sqrt(self.variance)
        is_long = self.distance > LONG_PATH_SIGMAS * sigma
        sigmas = SETTLED_BASELINE_SIGMAS if is_long else BASELINE_SIGMAS
        needed = max(sigmas * sigma, SHORTEST_BASELINE)
        is_spread = self.spread * self.variance > needed**2
        return self.fixes >= FEWEST_FIXES and self.baseline >= needed and is_spread

    @property
    def paths_match(self) -> bool:
        """Whether the fixes moved about as far as the wheels say, which may have spun."""
        return 0.5 < abs(self.product) / self.spread < 2.0

    def align(self, state: State, offsets: list[int]) -> None:
        """Turn the state, and turn back the IMUs' heading offsets, so that they read as before."""
        angle = cmath.phase(self.product)
        position = self.mean_z + cmath.rect(1, angle) * (self.path - self.mean_u)
        state.x[:2] = position.real, position.imag
        turn_heading(state, angle, self.variance / self.baseline**2, offsets)
        state.P[[0, 1], [0, 1]] += self.variance


def turn_heading(state: State, angle: float, variance: float, offsets: list[int]) -> None:
    """Turn the robot to a heading of this variance, and the IMUs' heading offsets back."""
    turn = rotations.about_z(angle)
    state.q = rotations.multiply(turn, state.q)
    state.x[offsets] -= angle
    T = np.eye(len(state.x))
    T[ATTITUDE, ATTITUDE] = rotations.matrix(turn)
    T[[YAW, *offsets]] = 0.0
    error = np.zeros(len(T))
    error[YAW], error[offsets] = 1.0, -1.0
    state.P = T @ state.P @ T.T + variance * np.outer(error, error)
    state.P[YAW, YAW] += variance / 100


def horizontal_position(state: State) -> complex:
    """Return x and y."""
    return complex(*state.x[:2])


def detach_position(state: State, travel: complex) -> None:
    """Make the next fix move the position alone, and allow for travel in any direction."""
    P = state.P
    P[POSITION, POSITION.stop :] = P[POSITION.stop :, POSITION] = 0.0
    # The error of a wrong heading adds up from step to step, rather than averaging out.
    deviation = math.sqrt(max(P[0, 0], P[1, 1]))
    P[[0, 1], [0, 1]] += 4 * abs(travel) * (abs(travel) + deviation)
