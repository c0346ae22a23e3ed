"""Compares attitudes so that the angles which a sensor does not give cannot leak into the rest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry.rotations import conjugate, matrix, multiply
from ridgekf_node.models.symbolic import at_least, atan2, dot, known, log_map, norm, where

# Below this squared cosine of the pitch, Euler yaw is too near its singularity to compare.
STEEPEST_FOR_EULER_YAW = 0.1


def attitude_offset(expected: Array, measured: Array, is_given: Sequence[bool]) -> Array:
    """Return how far the expected attitude is from the measured one, in roll, pitch and yaw.

    Its Jacobian is taken where the two agree, as is usual on a manifold.
    """
    ahead, measured_ahead = matrix(known(expected))[:2, 0], matrix(measured)[:2, 0]
    has_euler_yaw = (dot(ahead, ahead) > STEEPEST_FOR_EULER_YAW) & (
        dot(measured_ahead, measured_ahead) > STEEPEST_FOR_EULER_YAW
    )
    slope = _difference(expected, known(expected), is_given, has_euler_yaw)
    value = _difference(measured, known(expected), is_given, has_euler_yaw)
    return np.asarray(slope - known(slope) - value)


def heading_axes(rotation: Array) -> Array:
    """Return the horizontal axes (2, 2, as columns) of roll and pitch: ahead, and to the left."""
    length = norm(rotation[:2, 0])
    c, s = where(length > 1e-6, rotation[:2, 0] / at_least(length, 1e-6), np.array([1.0, 0.0]))
    return np.array([[c, -s], [s, c]])


def _difference(a: Array, b: Array, is_given: Sequence[bool], has_euler_yaw: bool) -> Array:
    """Return a ⊟ b."""
    turn, A, B = multiply(a, conjugate(b)), matrix(a), matrix(b)
    has_tilt = is_given[0] & is_given[1]
    tilt = where(has_tilt, _tilt(matrix(turn)[2]), _euler_tilt(A[2], B[2]))
    euler_yaw = atan2(B[0, 0] * A[1, 0] - B[1, 0] * A[0, 0], dot(B[:2, 0], A[:2, 0]))
    twist = 2 * atan2(where(turn[3] < 0, -turn[2], turn[2]), abs(turn[3]))
    partial = np.array([*tilt, where(has_euler_yaw, euler_yaw, twist)])
    return where(has_tilt & is_given[2], log_map(turn), partial)


def _tilt(up: Array) -> Array:
    """Return the turn about a horizontal axis that leans the vertical to `up`."""
    lean = norm(up[:2])
    scale = where(lean > 1e-12, atan2(lean, up[2]) / at_least(lean, 1e-12), 1.0)
    return np.array([scale * up[1], -scale * up[0]])


def _euler_tilt(a: Array, b: Array) -> Array:
    """Compare two verticals by Euler angles, with the roll scaled to a horizontal axis."""
    cosine = norm(b[1:])
    roll = atan2(a[1] * b[2] - a[2] * b[1], dot(a[1:], b[1:]))
    return np.array([cosine * roll, atan2(b[0], cosine) - atan2(a[0], norm(a[1:]))])
