"""PoseWithCovarianceStamped and PoseStamped, and the modes of every sensor that has a pose."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import product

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
from ridgekf_node.kernel.layout import (
    ALL_ROWS,
    ATTITUDE,
    POSITION,
    RATES,
    ROWS,
    VELOCITY,
    PartRecord,
    State,
)
from ridgekf_node.kernel.screening import read_orientation, stated_covariance
from ridgekf_node.messages import (
    POSE,
    POSE_WITH_COVARIANCE,
    Message,
    unpack,
)
from ridgekf_node.models.attitude import attitude_offset
from ridgekf_node.models.symbolic import (
    Body,
    Frame,
    Learnt,
    Prediction,
    Reading,
    about_z,
    measurement_model,
)
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.vehicles import has_imu, mask
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.differencing import NO_TWIST, Sample, carried_attitude, twist_between
from ridgekf_node.sensors.memory import Belief
from ridgekf_node.sensors.parts import Fields, Part, Quantity, along, gate_limits, row_bits
from ridgekf_node.sensors.rig import Rig
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.sensors.twist import TWIST, body_twist, twist_fields

_POSE = Quantity(("position", "orientation", "pose"), BODY_VARIANCES[:6], (1e9, 1.0))
# Poses closer in time than this, in seconds, are not differenced.
SHORTEST_DIFFERENCE = 1e-4


class PoseKind(SensorKind):
    """`poseN`."""

    name = "pose"
    types = (POSE_WITH_COVARIANCE, POSE)
    axes = tuple(range(6))
    places = places(0, 6, 0, 7)
    default_variances = BODY_VARIANCES
    parameters = (*shared.MASKED, *shared.POSE_MODES, shared.THRESHOLD, shared.TYPE)

    def is_relative(self, settings: SensorConfig) -> bool:
        return settings.differential or settings.relative

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        return pose_defaults(draft)

    def mounted_frame(self, frame: str, child_frame: str) -> str:
        return ""


def pose_defaults(draft: Draft) -> dict[str, object]:
    """Return the defaults of a pose on a vehicle. An IMU knows the tilt better."""
    angles = "yaw" if has_imu(draft) else "roll pitch yaw"
    is_point = draft.chosen("motion_model", "") == "point"
    return {
        "_config": mask("x y z" if is_point else f"x y z {angles}"),
        "_gate_probability": 0.99999,
    }


@measurement_model
def framed_pose(
    body: Body, reading: Reading, mount: Frame, frame: Frame, heading_offset: Learnt
) -> Prediction:
    """The pose of the sensor, in a frame that stands in the world."""
    place = body.position + body.rotation @ mount.position - frame.position
    to_frame = multiply(conjugate(frame.orientation), about_z(heading_offset))
    expected = multiply(to_frame, body.orientation)
    measured = multiply(reading.orientation, conjugate(mount.orientation))
    angles = attitude_offset(expected, measured, reading.is_sound[3:])
    return Prediction(frame.rotation.T @ place, angles)


class PoseSensor(BodySensor):
    """A pose in the header's frame: absolute, relative to the first, or as a velocity."""

    kind: SensorKind = PoseKind()
    pose_fields = Fields(range(3), orientation_at=3, covariance_at=7, covariance_rows=range(6))
    value_count = 43

    def __init__(self, settings: SensorConfig, index: int, rig: Rig) -> None:
        super().__init__(settings, index, rig)
        self.has_pose = any(settings.config[:6])
        # Chosen once, so that the usual mode goes straight to the kernel.
        if self.has_pose and settings.differential:
            self.fuse = self._fuse_differential  # type: ignore[method-assign]
        elif self.has_pose and settings.relative:
            self.fuse = self._fuse_relative  # type: ignore[method-assign]

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are."""
        mount = self.find_mount("", message.stamp)
        return Geometry(mount, self.find_frame(message), mount)

    def find_frame(self, message: Message) -> Pose | None:
        """Return the pose of the header's frame in the world, where it matters."""
        if self.settings.differential or not self.has_pose:
            return IDENTITY_POSE
        remedy = f"publish it, or set {self.name}_differential"
        return self.find(self.model.config.world_frame, message.frame, message.stamp, remedy)

    def pose_rows(self, mount: Pose) -> int:
        """Return the rows of the pose that are fused."""
        return row_bits(self.settings.config[:6])

    def absolute_part(self, mount: Pose, frame: Pose) -> Part:
        """Return the part for the pose as it stands."""
        settings = self.settings
        return Part(
            framed_pose,
            {"mount": mount, "frame": frame, "heading_offset": self.state_index("heading_offset")},
            _POSE,
            self.pose_fields,
            self.pose_rows(mount),
            along(frame, POSITION, ATTITUDE),
            covariance=None if settings.covariance is None else settings.covariance[:6, :6],
            gate=gate_limits(settings.gate_probability, settings.pose_rejection_threshold),
        )

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the pose's part; in differential mode it reads a twist appended to the values."""
        settings = self.settings
        if geometry.frame is None or geometry.pose_mount is None:
            return []
        if not settings.differential:
            return [self.absolute_part(geometry.pose_mount, geometry.frame)]
        difference = Part(
            body_twist,
            {"mount": IDENTITY_POSE, "scale": self.state_index("scale")},
            TWIST,
            twist_fields(self.value_count),
            self.pose_rows(geometry.pose_mount),
            along(IDENTITY_POSE, VELOCITY, RATES),
            gate=gate_limits(settings.gate_probability, settings.pose_rejection_threshold),
        )
        return [difference]

    def relative_frame(self, first: Pose, frame: Pose, origin: Pose) -> Pose:
        """Return the frame in which the robot's first pose comes out as the origin."""
        start = frame if origin == IDENTITY_POSE else origin
        return compose(start, invert(self.as_far_as_fused(first)))

    def as_far_as_fused(self, pose: Pose) -> Pose:
        """Return the pose less any tilt that is not fused, which must not lean the world."""
        if all(self.settings.config[3:5]) and self.model.free[3]:
            return pose
        return (*pose[:3], *rotations.about_z(rotations.to_euler(pose[3:])[2]).tolist())

    @cached_property
    def _reader(self) -> PartRecord:
        return self.absolute_part(IDENTITY_POSE, IDENTITY_POSE).record

    def _stated_covariance(self, values: Array) -> Array:
        places = product(range(ROWS), repeat=2)
        entries = [stated_covariance(self._reader, values, *place) for place in places]
        return np.reshape(entries, (ROWS, ROWS))

    def _base_pose(self, values: Array, mount: Pose, fallback: Vector) -> tuple[Pose, bool]:
        """Return the base's pose in the message's frame, and whether it has an orientation."""
        position = values[self.pose_fields.linear] if self.pose_fields.linear else np.zeros(3)
        # A NaN or an absurd value must spoil its own axis alone, which the kernel then drops.
        position = np.where(abs(position) <= _POSE.largest_values[0], position, np.nan)
        q = multiply(fallback, mount[3:])
        with np.errstate(all="ignore"):
            is_oriented = read_orientation(self._reader, values, q)
        pose = (*position.tolist(), *q.tolist())
        return pose if mount == IDENTITY_POSE else compose(pose, invert(mount)), is_oriented

    def _fuse_relative(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Zero the first sound pose. If more axes turn up later, go on from the estimate."""
        packed, memory = belief
        own, (mount, frame, pose_mount) = memory.sensors[self.index], setup.geometry[:3]
        known_rows = own.rows_seen & ALL_ROWS

        def fused_in(reference: Pose | None) -> tuple[Belief, Outcome]:
            zeroed = self.setup(Geometry(mount, reference, pose_mount))
            if not zeroed.parts:
                return belief, source.INVALID
            return BodySensor.fuse(self, belief, stamp, zeroed, values)

        def has_new_rows(after: Belief) -> bool:
            return after.memory.sensors[self.index].rows_seen & ALL_ROWS != known_rows

        if not (frame and pose_mount):
            return fused_in(own.reference)
        origin = memory.origin
        if own.reference:
            after, outcome = fused_in(own.reference)
            if not has_new_rows(after):
                return after, outcome
            state = self.rig.predicted(packed, stamp)
            origin = self.as_far_as_fused((*state.x[:3].tolist(), *state.q.tolist()))
        first, _ = self._base_pose(unpack(values), pose_mount, IDENTITY_POSE[3:])
        reference = self.relative_frame(tuple(np.nan_to_num(first).tolist()), frame, origin)
        after, outcome = fused_in(reference)
        if known_rows or has_new_rows(after):
            own = after.memory.sensors[self.index]._replace(reference=reference)
            after = Belief(after.state, after.memory.with_sensor(self.index, own))
        return after, outcome

    def _fuse_differential(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        packed, memory = belief
        own, twist = memory.sensors[self.index], NO_TWIST
        previous = own.recent if isinstance(own.recent, Sample) else None
        mount = setup.geometry.pose_mount
        dt = math.inf if previous is None else (stamp - previous.stamp) * 1e-9
        if mount and dt >= SHORTEST_DIFFERENCE:
            state = State.read(packed)
            attitude = carried_attitude(previous, state.q)
            pose, oriented = self._base_pose(unpack(values), mount, attitude)
            covariance = self._stated_covariance(unpack(values))
            sample = Sample(stamp, pose, covariance, oriented, state.q.copy())
            if previous:
                twist = twist_between(previous, sample, state.x[VELOCITY])
            belief = Belief(packed, memory.with_sensor(self.index, own._replace(recent=sample)))
        belief, outcome = BodySensor.fuse(self, belief, stamp, setup, values + twist)
        if twist is NO_TWIST and outcome == source.NOT_MEASURED:
            outcome = source.NO_PREVIOUS
        return belief, outcome
