"""True motions, integrated finely from body velocities."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import NANOSECONDS

START = 1_700_000_000 * NANOSECONDS
STEPS_PER_SECOND = 200

Twist = Callable[[float], Sequence[float]]  # seconds to vx, vy, vz, vroll, vpitch, vyaw


@dataclass(frozen=True)
class Motion:
    """The truth, one row for each step."""

    stamps: list[int]
    poses: Array  # x, y, z, qx, qy, qz, qw
    twists: Array  # on the body's axes
    changes: Array  # the twists' rates of change

    def position_at(self, stamps: Sequence[int]) -> Array:
        """Return the positions (k, 3), interpolated."""
        times, wanted = (np.subtract(s, self.stamps[0]) for s in (self.stamps, stamps))
        return np.column_stack([np.interp(wanted, times, axis) for axis in self.poses.T[:3]])


def drive(
    twist: Twist, seconds: float, pose: Sequence[float] = (0.0,) * 6, start: int = START
) -> Motion:
    """Return the motion from a pose (x, y, z, roll, pitch, yaw) and a stamp."""
    dt, steps = 1 / STEPS_PER_SECOND, round(seconds * STEPS_PER_SECOND) + 1
    twists = np.array([twist(step * dt) for step in range(steps)], dtype=np.float64)
    poses = [rotations.pose_from_euler(pose)]
    for x, y, z, *turn in ((twists[:-1] + twists[1:]) * dt / 2).tolist():
        half = rotations.exp([angle / 2 for angle in turn]).tolist()
        midway = rotations.compose(poses[-1], (0.0, 0.0, 0.0, *half))
        poses.append(rotations.compose(midway, (x, y, z, *half)))
    stamps = [start + step * NANOSECONDS // STEPS_PER_SECOND for step in range(steps)]
    return Motion(stamps, np.array(poses), twists, np.gradient(twists, dt, axis=0))


def weave(t: float) -> tuple[float, ...]:
    """A ground robot that keeps changing its speed and its rate of turn."""
    return 1.0 + 0.4 * math.sin(0.5 * t), 0.0, 0.0, 0.0, 0.0, 0.1 + 0.35 * math.sin(0.3 * t)
