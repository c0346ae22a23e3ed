"""What an IMU's own data say about its orientation, its units and its mount."""

from __future__ import annotations

import math
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.motion import FORCE, ORIENTATION, RATES
from ridgekf_node.inspection.survey.signals import Signal

GRAVITY = 9.81
QUATERNION = [0, 1, 2, 3]
SMOOTHING_SECONDS = 1.0
LEAST_CORRELATION = 0.25
SIGNIFICANT_SIGMAS = 3.0
LARGEST_TILT = 30.0  # degrees, that a robot may lean on the whole
SNAP = math.radians(15)


class Gravity(Enum):
    """What an accelerometer reads on the whole. Each value ends "its accelerometer ..."."""

    INCLUDED = "includes gravity"
    REMOVED = "has gravity removed already"
    IN_G = "reads about 1, so it is in g and not in m/s^2"
    UNUSABLE = "is absent, or reads neither gravity nor zero"


class ImuFacts(NamedTuple):
    """`up` is the mean direction of the specific force, on the IMU's own axes."""

    sends_orientation: bool
    has_orientation: bool  # one that changes, and is no placeholder
    has_rates: bool
    gravity: Gravity
    up: Array | None
    is_ned: bool
    has_tilt: bool  # in its orientation, which some drivers fill with a heading alone
    is_unrotated: bool  # its orientation is absent, or always the identity

    @property
    def parts(self) -> frozenset[range]:
        """The groups of axes that hold measurements."""
        held = {
            ORIENTATION: self.has_orientation,
            RATES: self.has_rates,
            FORCE: self.up is not None,
        }
        return frozenset(axes for axes, is_held in held.items() if is_held)


class Facing(NamedTuple):
    """The yaw of an IMU's mount, and how well the accelerations agree with it, from 0 to 1."""

    yaw: float
    correlation: float


@lru_cache(maxsize=8)
def imu_facts(imu: Stream) -> ImuFacts:
    """Return what the messages hold."""
    q, rates, force = (
        imu.series(columns)[1] if np.mean(np.isinf(imu.variances(axes[0]))) < 0.5 else np.zeros(0)
        for columns, axes in (
            (QUATERNION, ORIENTATION),
            (imu.columns(RATES), RATES),
            (imu.columns(FORCE), FORCE),
        )
    )
    has_orientation = bool(q.any() and np.ptp(q, axis=0).any())
    gravity, up, is_ned = Gravity.UNUSABLE, None, False
    if force.any():
        usual = np.median(force, axis=0)
        size = float(np.linalg.norm(usual))
        if 0.7 < np.median(np.linalg.norm(force, axis=1)) / GRAVITY < 1.3 and size:
            gravity, up = Gravity.INCLUDED, usual / size
        elif 0.9 < size < 1.1:
            gravity, up = Gravity.IN_G, usual / size
        elif size < 0.3 * GRAVITY:
            gravity = Gravity.REMOVED
    if has_orientation and up is not None:
        sent = map(rotations.normalised, q[:: len(q) // 50 + 1])
        heights = [rotations.matrix(unit)[2] @ up for unit in sent if unit is not None]
        is_ned = bool(heights and np.median(heights) < -0.5)
    has_tilt, is_unrotated = has_orientation and bool(q[:, :2].any()), not q[..., :3].any()
    held = bool(q.any()), has_orientation, bool(rates.any())
    return ImuFacts(*held, gravity, up, is_ned, has_tilt, is_unrotated)


def tilt_of(up: Array, mount: rotations.Vector) -> float:
    """Return how many degrees the robot leans, if the IMU has this pose on it."""
    return math.degrees(math.acos(np.clip(rotations.matrix(mount[3:])[2] @ up, -1, 1)))


def axis_in_words(direction: Array) -> str:
    """Return the nearest axis, such as +y."""
    index = int(np.argmax(abs(direction)))
    return f"{'+' if direction[index] > 0 else '-'}{'xyz'[index]}"


def levelling_angles(up: Array) -> tuple[float, float]:
    """Return the mount's roll and pitch, for a robot that is level on the whole."""
    pitch = _snapped(-math.asin(np.clip(up[0], -1, 1)))
    return 0.0 if abs(pitch) == math.pi / 2 else _snapped(math.atan2(up[1], up[2])), pitch


def facing(
    imu: Stream, roll: float, pitch: float, travel: Signal, rate_factor: float
) -> Facing | None:
    """Return the yaw that makes the accelerometer agree with the robot's travel, if one does."""
    times, inertial = imu.axes([*RATES, *FORCE])
    speed = travel.changes(times - SMOOTHING_SECONDS / 2, SMOOTHING_SECONDS) / SMOOTHING_SECONDS
    times, inertial, speed = (rows[np.isfinite(speed)] for rows in (times, inertial, speed))
    if len(times) < 2:
        return None
    R = rotations.matrix(rotations.from_euler(roll, pitch, 0.0))
    sideways = speed * (inertial[:, :3] @ R[2]) * rate_factor
    means = smoothed(times, np.column_stack([times, speed, sideways, inertial[:, 3:] @ R[:2].T]))
    if len(means) < 10:
        return None
    expected = np.gradient(means[:, 1], means[:, 0]) + 1j * means[:, 2]
    felt = means[:, 3] + 1j * means[:, 4]
    expected, felt = expected - expected.mean(), felt - felt.mean()
    agreement = np.vdot(felt, expected)
    least = max(LEAST_CORRELATION, SIGNIFICANT_SIGMAS / math.sqrt(len(means)))
    sizes = float(np.linalg.norm(felt) * np.linalg.norm(expected))
    if abs(agreement) <= least * sizes:
        return None
    return Facing(_snapped(float(np.angle(agreement))), float(abs(agreement)) / sizes)


def smoothed(times: Array, rows: Array) -> Array:
    """Return the mean of the rows in each second."""
    _, starts, counts = np.unique(times // SMOOTHING_SECONDS, return_index=True, return_counts=True)
    return np.asarray(np.add.reduceat(rows, starts) / counts[:, None])


def _snapped(angle: float) -> float:
    """Most mounts are square, and a slope or a bias must not tilt them."""
    square = round(angle / (math.pi / 2)) * math.pi / 2
    return square if abs(angle - square) < SNAP else angle
