"""PoseWithCovarianceStamped and PoseStamped, and the modes of every sensor that has a pose."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose, Vector, compose, invert
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import Kind, Record
from ridgekf_node.kernel.screening import read_orientation, stated_covariance
from ridgekf_node.messages import POSE, POSE_WITH_COVARIANCE, Message, unpack
from ridgekf_node.models.calibration import Family
from ridgekf_node.parameters import SensorConfig
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Rig, Setup
from ridgekf_node.sensors.differencing import NO_TWIST, Sample, carried_attitude, twist_between
from ridgekf_node.sensors.memory import Belief
from ridgekf_node.sensors.parts import Offsets, new_part, row_bits, set_gate
from ridgekf_node.sensors.source import Outcome

# Poses closer in time than this, in seconds, are not differenced.
SHORTEST_DIFFERENCE = 1e-4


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

    def _base_pose(self, values: Array, mount: Pose, fallback: Vector) -> tuple[Pose, bool]:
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
        """Zero the first sound pose. If more axes turn up later, go on from the estimate."""
        numbers, memory = belief
        track, (mount, frame, pose_mount) = memory.tracks[self.index], setup.geometry
        known_rows = track.rows_seen & layout.ALL_ROWS

        def fused_in(reference: Pose | None) -> tuple[Belief, Outcome]:
            zeroed = self.setup(Geometry(mount, reference, pose_mount))
            if not zeroed.parts:
                return belief, source.INVALID
            return BodySensor.fuse(self, belief, stamp, zeroed, values)

        def has_new_rows(after: Belief) -> bool:
            return after[1].tracks[self.index].rows_seen & layout.ALL_ROWS != known_rows

        if not (frame and pose_mount):
            return fused_in(track.reference)
        origin = memory.origin
        if track.reference:
            after, outcome = fused_in(track.reference)
            if not has_new_rows(after):
                return after, outcome
            state = self.predicted(numbers, stamp)
            origin = self.as_far_as_fused((*state["x"][:3].tolist(), *state["q"].tolist()))
        first, _ = self._base_pose(unpack(values), pose_mount, IDENTITY_POSE[3:])
        reference = self.relative_frame(tuple(np.nan_to_num(first).tolist()), frame, origin)
        after, outcome = fused_in(reference)
        if known_rows or has_new_rows(after):
            track = after[1].tracks[self.index]._replace(reference=reference)
            after = after[0], after[1].with_track(self.index, track)
        return after, outcome

    def _fuse_differential(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        numbers, memory = belief
        track, twist = memory.tracks[self.index], NO_TWIST
        previous, mount = track.previous, setup.geometry.pose_mount
        dt = math.inf if previous is None else (stamp - previous.stamp) * 1e-9
        if mount and dt >= SHORTEST_DIFFERENCE:
            state = self.model.read(numbers)
            attitude = carried_attitude(previous, state["q"])
            pose, oriented = self._base_pose(unpack(values), mount, attitude)
            covariance = stated_covariance(self._reader, unpack(values))
            sample = Sample(stamp, pose, covariance, oriented, state["q"].copy())
            if previous:
                twist = twist_between(previous, sample, state["x"][layout.VELOCITY])
            belief = numbers, memory.with_track(self.index, track._replace(previous=sample))
        belief, outcome = BodySensor.fuse(self, belief, stamp, setup, values + twist)
        if twist is NO_TWIST and outcome == source.NOT_MEASURED:
            outcome = source.NO_PREVIOUS
        return belief, outcome
