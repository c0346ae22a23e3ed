"""Differential mode: two poses in a row become a twist."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import Pose, conjugate, multiply
from ridgekf_node.kernel.layout import UNMEASURED_VARIANCE
from ridgekf_node.messages import pack
from ridgekf_node.sensors.parts import ALIGNED

NO_TWIST = pack(np.concatenate([np.zeros(6), np.diag([np.inf] * 6).ravel()]))


class Sample(NamedTuple):
    """The base's pose in a message's frame, which may be turned any way from the filter's."""

    stamp: int
    pose: Pose
    covariance: Array
    is_oriented: bool  # else the pose's attitude is a stand-in
    filter_attitude: Array


def carried_attitude(sample: Sample | None, filter_attitude: Array) -> Array:
    """Return the sample's attitude, turned as far as the filter's has turned since."""
    if sample is None:
        return filter_attitude
    return multiply(sample.pose[3:], multiply(conjugate(sample.filter_attitude), filter_attitude))


def twist_between(start: Sample, end: Sample, velocity: Array) -> bytes:
    """Return the steady body velocities that lead from one pose to the next, with their noise.

    The filter's `velocity` stands in for the move along an axis that a pose lacks.
    """
    dt = (end.stamp - start.stamp) * 1e-9
    q = start.pose[3:] if start.is_oriented else carried_attitude(end, start.filter_attitude)
    turn = rotations.log(multiply(conjugate(q), end.pose[3:]))
    midway = rotations.matrix(multiply(q, rotations.exp(turn / 2)))
    # robot_localization's rule, which its users' tuning rests on.
    with np.errstate(all="ignore"):
        covariance = (start.covariance + end.covariance) * dt
    variances = np.maximum(np.diag(start.covariance), np.diag(end.covariance))
    unmeasured = variances >= UNMEASURED_VARIANCE
    unmeasured[3:] |= not (start.is_oriented and end.is_oriented)
    covariance[unmeasured, unmeasured] = np.inf

    shift = np.subtract(end.pose[:3], start.pose[:3]) / dt
    lacking = np.isnan(shift) | unmeasured[:3]
    travel = np.where(lacking, midway @ velocity, shift) @ midway
    travel[(abs(midway[lacking]) > ALIGNED).any(axis=0)] = np.nan
    return pack(np.concatenate([travel, turn / dt, covariance.ravel()]))
