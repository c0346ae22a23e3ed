"""Rotations as unit quaternions (x, y, z, w), and rigid poses (x, y, z, qx, qy, qz, qw).

SciPy's Rotation costs tens of microseconds a call, too much for every message.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ridgekf_node.arrays import Array

Vector = Sequence[float] | Array
Pose = tuple[float, ...]

IDENTITY_POSE: Pose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
SMALL_ANGLE = 1e-4


def skew(v: Vector) -> Array:
    """Return the matrix of the cross product with v."""
    x, y, z = v
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def multiply(a: Vector, b: Vector) -> Array:
    """Return the rotation b followed by a."""
    return np.array(_product(a, b))


def _product(a: Vector, b: Vector) -> tuple[float, ...]:
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def conjugate(q: Vector) -> Array:
    """Return the inverse rotation."""
    x, y, z, w = q
    return np.array([-x, -y, -z, w])


def normalised(q: Vector) -> Array | None:
    """Return q at unit length, or None where it is zero or not finite and so states nothing."""
    length = math.hypot(*q)
    return np.asarray(q) / length if 1e-3 < length < 1e3 else None


def matrix(q: Vector) -> Array:
    """Return the rotation matrix."""
    x, y, z, w = q
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def exp(phi: Vector) -> Array:
    """Return the quaternion of a rotation vector."""
    return np.array(_exp(phi))


def _exp(phi: Vector) -> tuple[float, ...]:
    angle = math.hypot(*phi)
    scale = 0.5 - angle**2 / 48 if angle < SMALL_ANGLE else math.sin(angle / 2) / angle
    return scale * phi[0], scale * phi[1], scale * phi[2], math.cos(angle / 2)


def log(q: Vector) -> Array:
    """Return the shortest rotation vector, which is the same for q and -q."""
    return np.array(_log(q))


def _log(q: Vector) -> tuple[float, ...]:
    sine = math.hypot(q[0], q[1], q[2])
    scale = 2.0 if sine < 1e-9 else 2 * math.atan2(sine, abs(q[3])) / sine
    scale = math.copysign(scale, q[3])
    return scale * q[0], scale * q[1], scale * q[2]


def about_z(angle: float) -> Array:
    """Return the quaternion of a turn about z."""
    return exp((0.0, 0.0, angle))


def from_euler(roll: float, pitch: float, yaw: float) -> Array:
    """Return the quaternion of turns about the fixed axes x, y and z, in that order."""
    return multiply(about_z(yaw), multiply(exp((0.0, pitch, 0.0)), exp((roll, 0.0, 0.0))))


def to_euler(q: Vector) -> Array:
    """Return roll, pitch and yaw (..., 3) for quaternions (..., 4)."""
    x, y, z, w = np.moveaxis(np.asarray(q), -1, 0)
    # Half-sum and half-difference of yaw and roll: unlike arcsin, exact at a pitch of 90 degrees.
    total, difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    pitch = 2 * np.arctan2(np.hypot(z - x, w + y), np.hypot(z + x, w - y)) - np.pi / 2
    return np.stack([wrapped(total - difference), pitch, wrapped(total + difference)], axis=-1)


def wrapped(angle: Array) -> Array:
    """Return angles within half a turn of zero."""
    return np.asarray(angle - 2 * np.pi * np.round(angle / (2 * np.pi)))


def compose(outer: Vector, inner: Vector) -> Pose:
    """Return the pose `inner`, which is given in the frame `outer`, in outer's parent."""
    px, py, pz, x, y, z, w = map(float, outer)
    a, b, c, *q = map(float, inner)
    a, b, c = _turned(x, y, z, w, a, b, c)
    return (px + a, py + b, pz + c, *_product((x, y, z, w), q))


def _turned(x: float, y: float, z: float, w: float, a: float, b: float, c: float) -> Vector:
    """In plain floats: map to odom takes this for every estimate, and NumPy is far slower."""
    i, j, k = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i


def invert(pose: Vector) -> Pose:
    """Return the pose of the parent in the child."""
    a, b, c, x, y, z, w = map(float, pose)
    return (*_turned(-x, -y, -z, w, -a, -b, -c), -x, -y, -z, w)


def interpolate(first: Pose, second: Pose, share: float) -> Pose:
    """Return the pose that lies a share of the way along the line and the shortest turn."""
    (a, b, c, x, y, z, w), (d, e, f, *q) = first, second
    i, j, k = _log(_product((-x, -y, -z, w), q))
    turned = _product((x, y, z, w), _exp((share * i, share * j, share * k)))
    return (a + share * (d - a), b + share * (e - b), c + share * (f - c), *turned)


def pose_from_euler(values: Vector) -> Pose:
    """Return the pose for x, y, z, roll, pitch, yaw."""
    return (*map(float, values[:3]), *from_euler(*values[3:6]).tolist())
