"""PoseWithCovarianceStamped and PoseStamped, and the modes of every sensor that has a pose."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.core import rotations
from ridgekf_node.core.arrays import Array
from ridgekf_node.core.kernel import layout
from ridgekf_node.core.kernel.layout import Kind, Record
from ridgekf_node.core.kernel.screening import read_orientation, stated_covariance
from ridgekf_node.core.rotations import IDENTITY_POSE, Pose, compose, invert
from ridgekf_node.messages import POSE, POSE_WITH_COVARIANCE, Message, pack, unpack
from ridgekf_node.models.calibration import Family
from ridgekf_node.parameters import SensorConfig
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Rig, Setup
from ridgekf_node.sensors.memory import Belief
from ridgekf_node.sensors.parts import Offsets, new_part, row_bits, set_gate
from ridgekf_node.sensors.source import Outcome

# Poses closer in time than this, in seconds, are not differenced.
SHORTEST_DIFFERENCE = 1e-4
_NO_TWIST = pack(np.concatenate([np.zeros(6), np.diag([np.inf] * 6).ravel()]))


class PoseSensor(BodySensor):
    """A pose in the header's frame: absolute, relative to the first, or as a velocity."""

    types: tuple[str, ...] = (POSE_WITH_COVARIANCE, POSE)
    pose_offsets = Offsets(0, 3, 7)
    value_count = 43

    def __init__(self, settings: SensorConfig, index: int, rig: Rig) -> None:
        super().__init__(settings, index, rig)
        self.has_pose = any(settings.config[:6])
        self._reader = self.absolute_part(IDENTITY_POSE, IDENTITY_POSE)
        # Chosen once, so that the usual mode goes straight to the kernel.
        if self.has_pose and settings.differential:
            self.fuse = self._fuse_differential  # type: ignore[method-assign]
        elif self.has_pose and settings.relative:
            self.fuse = self._fuse_relative  # type: ignore[method-assign]

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are."""
        mount = self.find_mount("", message[0])
        return Geometry(mount, self.find_frame(message), mount)

    def find_frame(self, message: Message) -> Pose | None:
        """Return the pose of the header's frame in the world, where it matters."""
        if self.settings.differential or not self.has_pose:
            return IDENTITY_POSE
        remedy = f"publish it, or set {self.name}_differential"
        return self.find(self.model.config.world_frame, message[1], message[0], remedy)

    def pose_rows(self, mount: Pose) -> int:
        """Return the rows of the pose that are fused."""
        return row_bits(self.settings.config[:6])

    def absolute_part(self, mount: Pose, frame: Pose) -> Record:
        """Return the part for the pose as it stands."""
        settings = self.settings
        part = new_part(Kind.POSE, self.pose_rows(mount), self.pose_offsets, mount, frame)
        part["angular_calibration"] = self.calibration(Family.HEADING_OFFSET)
        if settings.covariance is not None:
            part["covariance"] = settings.covariance[:6, :6]
        set_gate(part, settings.gate_probability, settings.pose_rejection_threshold)
        return part

    def parts(self, geometry: Geometry) -> list[Record]:
        """Return the pose's part; in differential mode it reads a twist appended to the values."""
        if geometry.frame is None or geometry.pose_mount is None:
            return []
        if not self.settings.differential:
            return [self.absolute_part(geometry.pose_mount, geometry.frame)]
        at = self.value_count
        rows = self.pose_rows(geometry.pose_mount)
        part = new_part(Kind.TWIST, rows, Offsets(at, at + 3, at + 6), IDENTITY_POSE)
        part["linear_calibration"] = self.calibration(Family.SCALE)
        set_gate(part, self.settings.gate_probability, self.settings.pose_rejection_threshold)
        return [part]

    def relative_frame(self, first: Pose, frame: Pose, origin: Pose) -> Pose:
        """Return the frame in which the robot's first pose comes out as the origin."""
        start = frame if origin == IDENTITY_POSE else origin
        return compose(start, invert(self.as_far_as_fused(first)))

    def as_far_as_fused(self, pose: Pose) -> Pose:
        """Return the pose less any tilt that is not fused, which must not lean the world."""
        if all(self.settings.config[3:5]) and self.model.free[3]:
            return pose
        return (*pose[:3], *rotations.about_z(rotations.to_euler(pose[3:])[2]).tolist())

    def _base_pose(self, values: Array, mount: Pose, fallback: Array) -> tuple[Pose, bool]:
        """Return the base's pose in the message's frame, and whether it has an orientation."""
        at = self.pose_offsets.linear_at
        position = values[at : at + 3] if at >= 0 else np.zeros(3)
        # A NaN or a wild value must spoil its own axis alone, which the kernel then drops.
        position = np.where(abs(position) <= self._reader["largest_value"][0], position, np.nan)
        q = read_orientation(self._reader, values)
        pose = (*position.tolist(), *(rotations.multiply(fallback, mount[3:]) if q is None else q))
        return pose if mount == IDENTITY_POSE else compose(pose, invert(mount)), q is not None

    def _fuse_relative(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        numbers, memory = belief
        track, (mount, frame, pose_mount) = memory.tracks[self.index], setup.geometry
        if track.reference is None and frame and pose_mount:
            first, oriented = self._base_pose(
                unpack(values), pose_mount, np.array(IDENTITY_POSE[3:])
            )
            present = [*np.isfinite(first[:3]), *[oriented] * 3]
            if all(
                has or not needs for has, needs in zip(present, self.settings.config, strict=False)
            ):
                first = tuple(np.nan_to_num(first).tolist())
                track = track._replace(reference=self.relative_frame(first, frame, memory.origin))
                belief = numbers, memory.with_track(self.index, track)
        setup = self.setup(Geometry(mount, track.reference, pose_mount))
        if not setup.parts:
            return belief, source.INVALID
        return BodySensor.fuse(self, belief, stamp, setup, values)

    def _fuse_differential(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        numbers, memory = belief
        track, twist = memory.tracks[self.index], _NO_TWIST
        dt = math.inf if track.previous is None else (stamp - track.previous[0]) * 1e-9
        if setup.geometry.pose_mount and dt >= SHORTEST_DIFFERENCE:
            attitude = self.model.read(numbers)["q"]
            pose, oriented = self._base_pose(unpack(values), setup.geometry.pose_mount, attitude)
            covariance = stated_covariance(self._reader, unpack(values))
            if not oriented:
                covariance[[3, 4, 5], [3, 4, 5]] = np.inf
            if track.previous:
                twist = _twist_between(*track.previous[1:], pose, covariance, dt)
            track = track._replace(previous=(stamp, pose, covariance))
            belief = numbers, memory.with_track(self.index, track)
        belief, outcome = BodySensor.fuse(self, belief, stamp, setup, values + twist)
        if twist is _NO_TWIST and outcome == source.NOT_MEASURED:
            outcome = source.NO_PREVIOUS
        return belief, outcome


def _twist_between(start: Pose, before: Array, end: Pose, after: Array, dt: float) -> bytes:
    """Return the steady body velocities that lead from one pose to the next, with their noise."""
    turn = rotations.log(rotations.multiply(rotations.conjugate(start[3:]), end[3:]))
    midway = rotations.matrix(rotations.multiply(start[3:], rotations.exp(turn / 2)))
    shift = np.subtract(end[:3], start[:3])
    travel = np.where(abs(midway) > 1e-6, midway * shift[:, None], 0.0).sum(axis=0)
    # robot_localization's rule, which its users' tuning rests on.
    with np.errstate(all="ignore"):
        covariance = (before + after) * dt
    unmeasured = np.maximum(np.diag(before), np.diag(after)) >= layout.UNMEASURED_VARIANCE
    covariance[unmeasured, unmeasured] = np.inf
    return pack(np.concatenate([travel / dt, turn / dt, covariance.ravel()]))
