"""Finds anchors whose places are not given, and keeps the map of those that are in its frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.track import Track
from ridgekf_node.messages import NANOSECONDS, Message, unpack
from ridgekf_node.sensors.ranging.kind import DEFAULT_VARIANCE
from ridgekf_node.sensors.ranging.trilateration import Prior, trilaterate

FEWEST_RANGES, MOST_RANGES = 20, 300  # of one anchor
LOOSEST_TRACK = 1.0**2  # m², of a place on the track that is still used
LOOSEST_PLACE = 1.0  # m: an anchor that is less sure is not found
LEAST_AGREEMENT = 0.7
PINNING_ROUNDS = 10
_RADIO = Prior(math.inf, np.zeros(2), np.array([0.1, 0.005]))  # its bias and its scale error


def find_anchor(ranges: Sequence[Message], track: Track, arm: Array) -> tuple[Array, Array] | None:
    """Return its place and deviations. Of two mirror images, it is taken to be the upper."""
    assert track.quaternions is not None
    stamps = np.array([message.stamp for message in ranges])
    rows = np.searchsorted(track.stamps, stamps).clip(0, len(track.stamps) - 1)
    variances = track.covariances[rows, 0, 0] + track.covariances[rows, 1, 1]
    is_placed = (variances < LOOSEST_TRACK) & (abs(track.stamps[rows] - stamps) < NANOSECONDS)
    if (count := int(is_placed.sum())) < FEWEST_RANGES:
        return None
    chosen = np.flatnonzero(is_placed)[:: math.ceil(count / MOST_RANGES)]
    tag = track.positions + Rotation.from_quat(track.quaternions).apply(arm)
    centres = np.column_stack([np.interp(stamps[chosen], track.stamps, axis) for axis in tag.T])
    distances = np.array([unpack(ranges[at].values)[2] for at in chosen.tolist()])
    sigmas = np.sqrt(DEFAULT_VARIANCE + variances[chosen])
    free = np.ones(3, dtype=bool)
    fit = trilaterate(centres, distances, sigmas, centres.mean(axis=0), free, _RADIO, "above")
    assert fit.covariance is not None
    spread = np.linalg.eigvalsh(np.cov(centres[:, :2].T))[0]  # a line has two sides
    is_sure = np.trace(fit.covariance[:2, :2]) < LOOSEST_PLACE**2 and spread > DEFAULT_VARIANCE
    if not (is_sure and fit.agreement > LEAST_AGREEMENT):
        return None
    return fit.position, np.sqrt(np.diag(fit.covariance)[:3])


def pinned(found: Array, stated: Array) -> Array:
    """Return places (k, 2) without the common shift and turn that ranges cannot show.

    They are fitted to the stated ones with Cauchy's weights, so a misplaced anchor has little say.
    """
    points, targets = found @ (1, 1j), stated @ (1, 1j)
    for _ in range(PINNING_ROUNDS):
        misses = abs(points - targets)
        weights = 1 / (1 + (misses / (2 * np.median(misses) + 1e-9)) ** 2)
        own, centre = (np.average(each, weights=weights) for each in (points, targets))
        turn = np.angle(np.vdot(points - own, weights * (targets - centre)))
        points = centre + (points - own) * np.exp(1j * turn)
    return np.column_stack([points.real, points.imag])
