"""How well a filter's covariance describes its errors on simulated runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from ridgekf_node.arrays import Array
from ridgekf_node.geometry.rotations import wrapped
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.simulation.motion import STEPS_PER_SECOND, Motion


class Misses(NamedTuple):
    """One run's errors (k,). A NEES is the squared error in deviations, for each axis: about 1."""

    seconds: Array
    horizontal: Array  # m
    heading: Array  # rad
    position_nees: Array
    heading_nees: Array
    variance: Array  # m², the trace of the horizontal covariance


def misses(motion: Motion, stamps: Sequence[int], x: Array, q: Array, P: Array) -> Misses:
    """Compare states (k, n), attitudes (k, 4) and covariances (k, n, n) with the truth."""
    seconds = np.subtract(stamps, motion.stamps[0]) / NANOSECONDS
    steps = np.minimum(np.round(seconds * STEPS_PER_SECOND).astype(int), len(motion.stamps) - 1)
    truth = motion.poses[steps]
    error = x[:, :2] - truth[:, :2]
    yaw, true_yaw = (Rotation.from_quat(each).as_euler("xyz")[:, 2] for each in (q, truth[:, 3:]))
    turn = wrapped(yaw - true_yaw)
    nees = np.einsum("ki,kij,kj->k", error, np.linalg.pinv(P[:, :2, :2]), error) / 2
    heading_variance = np.maximum(P[:, 5, 5], 1e-18)
    heading_nees = turn**2 / heading_variance
    return Misses(seconds, np.hypot(*error.T), turn, nees, heading_nees, P[:, 0, 0] + P[:, 1, 1])


def nees_bounds(degrees: int, probability: float = 0.99) -> tuple[float, float]:
    """Return the interval of a mean NEES, over so many independent errors of one axis."""
    low, high = chi2.interval(probability, degrees)
    return float(low / degrees), float(high / degrees)
