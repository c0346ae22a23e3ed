"""Reads a source's poses, and the step from one to the next on the body's axes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import (
    IDENTITY_POSE,
    Pose,
    Vector,
    compose,
    conjugate,
    invert,
    multiply,
)
from ridgekf_node.kernel.layout import ROWS, UNMEASURED_VARIANCE, VELOCITY, State
from ridgekf_node.kernel.screening import is_lost, read_orientation, stated_covariance
from ridgekf_node.messages import unpack
from ridgekf_node.sensors.memory import Belief
from ridgekf_node.sensors.parts import ALIGNED, Part


class Sample(NamedTuple):
    """The base's pose in a message's frame, which may be turned any way from the filter's."""

    stamp: int
    pose: Pose
    variances: Array  # as stated; infinite for an axis that is not measured
    is_oriented: bool  # else the pose's attitude is a stand-in
    state: bytes  # the filter's, before this message
    resets: int


class PoseReader:
    """Reads a pose as the kernels would."""

    def __init__(self, part: Part) -> None:
        self._record = part.record
        self._has_position = bool(part.fields.linear)
        self._largest = part.quantity.largest_values[0]

    def is_lost(self, values: bytes) -> bool:
        """Say whether the driver marks the pose as invalid."""
        return is_lost(self._record, unpack(values))

    def base_pose(self, values: Array, mount: Pose, fallback: Vector) -> tuple[Pose, bool]:
        """Return the base's pose in the message's frame, and whether it has an orientation."""
        position = values[:3].tolist() if self._has_position else [0.0] * 3
        # A NaN or an absurd value must spoil its own axis alone, which the kernel then drops.
        position = [value if abs(value) <= self._largest else math.nan for value in position]
        q = np.empty(4)
        with np.errstate(all="ignore"):
            if not (is_oriented := read_orientation(self._record, values, q)):
                q = multiply(fallback, mount[3:])
        pose = (*position, *q.tolist())
        return pose if mount == IDENTITY_POSE else compose(pose, invert(mount)), is_oriented

    def sample(
        self, belief: Belief, stamp: int, values: bytes, mount: Pose, previous: Sample | None
    ) -> Sample:
        """Return a message's pose. The filter's turning stands in for an absent orientation."""
        numbers = unpack(values)
        pose, is_oriented = self.base_pose(numbers, mount, IDENTITY_POSE[3:])
        if not is_oriented:
            pose, _ = self.base_pose(numbers, mount, _carried_attitude(previous, belief.state))
        stated = np.abs([stated_covariance(self._record, numbers, i, i) for i in range(ROWS)])
        stated[stated >= UNMEASURED_VARIANCE] = np.inf
        if not is_oriented:
            stated[3:] = np.inf
        return Sample(stamp, pose, stated, is_oriented, belief.state, belief.memory.resets)


def _carried_attitude(sample: Sample | None, state: bytes) -> Array:
    """Return the sample's attitude, turned as far as the filter's has turned since."""
    q = State.read(state).q
    if sample is None:
        return q
    return multiply(sample.pose[3:], multiply(conjugate(State.read(sample.state).q), q))


def start_attitude(start: Sample, end: Sample) -> Vector:
    """Return the attitude at the start of a step, in the frame of its end."""
    return start.pose[3:] if start.is_oriented else _carried_attitude(end, start.state)


def step_between(start: Sample, end: Sample) -> Array:
    """Return the steady twist that leads from one pose to the next, times the time between them.

    An axis that a pose lacks is NaN. The filter's velocity stands in for its share in the others.
    """
    q = start_attitude(start, end)
    turn = rotations.log(multiply(conjugate(q), end.pose[3:]))
    midway = rotations.matrix(multiply(q, rotations.exp(turn / 2)))
    shift = np.subtract(end.pose[:3], start.pose[:3])
    lacking = np.isnan(shift) | np.isinf(start.variances[:3] + end.variances[:3])
    if lacking.any():
        guess = midway @ State.read(end.state).x[VELOCITY] * ((end.stamp - start.stamp) * 1e-9)
        travel = np.where(lacking, guess, shift) @ midway
    else:
        travel = shift @ midway
    if (angle := math.hypot(*turn)) > 0.01:  # the arc is longer than its chord
        across = travel - turn * (travel @ turn / angle**2)
        travel += across * (angle / 2 / math.sin(angle / 2) - 1)
    if lacking.any():
        travel[(abs(midway[lacking]) > ALIGNED).any(axis=0)] = np.nan
    return np.concatenate([travel, turn])
