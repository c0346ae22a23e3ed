"""Keeps the filter from learning what the layout of the anchors cannot tell it.

The directions that ranges cannot see move with each correction of the position. If P did not
follow, the corrections would pass for news about them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.layout import POSITION, VELOCITY, State
from ridgekf_node.sensors.parts import Part

FAR_RADII = 2.0  # from the middle of the anchors, beyond which they are seen as one cluster


class Side(NamedTuple):
    """The side of the anchors' plane that the robot is on: `normal @ position >= offset`."""

    normal: Array
    offset: float
    thickness: float  # an anchor further from the plane than this tells the sides apart

    def holds_for(self, part: Part) -> bool:
        """Say whether a range is to an anchor in the plane."""
        centre = np.subtract(part.arguments["anchor"], part.mount[:3])
        return bool(abs(self.normal @ centre - self.offset) <= self.thickness)

    def keep(self, state: State) -> None:
        """Mirror a state that has strayed across the plane: the ranges fit both alike."""
        if (height := self.normal @ state.x[POSITION] - self.offset) < 0:
            T = np.eye(state.n)
            T[POSITION, POSITION] -= 2 * np.outer(self.normal, self.normal)
            T[VELOCITY, VELOCITY] = T[POSITION, POSITION]
            state.x[POSITION] -= 2 * height * self.normal
            state.x[VELOCITY] = T[VELOCITY, VELOCITY] @ state.x[VELOCITY]
            kalman.transform(state, T)


class Cluster(NamedTuple):
    """A ball round the anchors. From far outside it, the robot's bearing is hard to see."""

    centre: tuple[float, ...]
    reach: float

    @staticmethod
    def of(anchors: Array) -> Cluster:
        """Return the cluster of anchors (k, 3)."""
        centre = anchors.mean(axis=0)
        radius = math.sqrt(((anchors - centre) ** 2).sum(axis=1).mean())
        return Cluster(tuple(centre.tolist()), FAR_RADII * radius)

    def holds_for(self, part: Part) -> bool:
        """Say whether a range is to one of these anchors."""
        return math.dist(part.arguments["anchor"], self.centre) <= self.reach

    def follow(self, before: State, state: State, free: Mask) -> None:
        """Bend a correction round the cluster, and turn P with it, as polar coordinates would."""
        x, start = state.x, before.x[POSITION]
        if math.dist(start.tolist(), self.centre) <= self.reach:
            return
        sight, step = (start - self.centre) * free, x[POSITION] - start
        square = sight @ sight + 1e-9
        x[POSITION] -= sight * ((step @ step - (sight @ step) ** 2 / square) / (2 * square))
        turn = np.outer(step, sight / square)
        T = np.eye(state.n)
        T[POSITION, POSITION] += turn - turn.T
        kalman.transform(state, T)


def follow_scale(before: State, state: State, at: int, with_velocity: bool) -> None:
    """Keep "further out, with a smaller scale" the direction that P has for it."""
    moved = slice(VELOCITY.stop if with_velocity else POSITION.stop)
    shares = (before.x[moved] - state.x[moved]) / (1 + state.x[at])
    for i, share in enumerate(shares.tolist()):
        if share:
            kalman.add_share(state, i, at, share)
