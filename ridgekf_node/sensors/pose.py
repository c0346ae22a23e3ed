"""PoseWithCovarianceStamped and PoseStamped, and the modes of every sensor that has a pose."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ridgekf_node.arrays import Mask
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import (
    IDENTITY_POSE,
    Pose,
    compose,
    conjugate,
    invert,
    multiply,
)
from ridgekf_node.kernel.layout import (
    ANGULAR_ROWS,
    ATTITUDE,
    HORIZONTAL_ROWS,
    POSITION,
    RATES,
    ROWS,
    VELOCITY,
    VX,
    YAW,
    X,
)
from ridgekf_node.messages import (
    POSE,
    POSE_WITH_COVARIANCE,
    Message,
)
from ridgekf_node.models.attitude import attitude_offset
from ridgekf_node.models.placement import sensor_place
from ridgekf_node.models.states import DELAY, ExtraState
from ridgekf_node.models.symbolic import (
    Body,
    Frame,
    Learnt,
    Learnt2,
    Learnt3,
    Prediction,
    Reading,
    about_z,
    clarity,
    dot,
    measurement_model,
    norm,
    times,
)
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.vehicles import has_imu, mask
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry
from ridgekf_node.sensors.differencing import PoseReader
from ridgekf_node.sensors.differential import Differential
from ridgekf_node.sensors.drifting import Drifting
from ridgekf_node.sensors.parts import (
    Fields,
    Part,
    Quantity,
    WhiteNoise,
    along,
    gate_limits,
    row_bits,
)
from ridgekf_node.sensors.placement import placement_arguments, placement_states
from ridgekf_node.sensors.relative import Relative
from ridgekf_node.sensors.rig import Rig
from ridgekf_node.sensors.twist import TWIST, body_twist, driving, twist_fields

_POSE = Quantity(("position", "orientation", "pose"), BODY_VARIANCES[:6], (1e9, 1.0))
SLOW_TURN = 0.03**2  # (rad/s)²: at such rates, a lag does not show


class PoseKind(SensorKind):
    """`poseN`."""

    name = "pose"
    opened = ("_lever_arm_variance", "_lag_variance")
    types = (POSE_WITH_COVARIANCE, POSE)
    axes = tuple(range(6))
    places = places(0, 6, 0, 7)
    default_variances = BODY_VARIANCES
    parameters = (
        *shared.MASKED,
        *shared.POSE_MODES,
        shared.DRIFTS,
        shared.THRESHOLD,
        shared.TYPE,
        *shared.PLACEMENT_ERRORS,
    )

    def is_relative(self, settings: SensorConfig) -> bool:
        return settings.differential or settings.relative or settings.drifts

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        return pose_defaults(name, draft)

    def mounted_frame(self, frame: str, child_frame: str) -> str:
        return ""


def pose_defaults(name: str, draft: Draft) -> dict[str, object]:
    """Return the defaults of a pose on a vehicle. An IMU knows the tilt better."""
    angles = "yaw" if has_imu(draft) else "roll pitch yaw"
    is_point = draft.chosen("motion_model", "") == "point"
    return {
        "_config": mask("x y z" if is_point else f"x y z {angles}"),
        "_gate_probability": 1.0 if draft.given.get(f"{name}_drifts") else 0.99999,
    }


@measurement_model
def framed_pose(
    body: Body,
    reading: Reading,
    mount: Frame,
    arm: Learnt3,
    frame: Frame,
    heading_offset: Learnt,
    lag: Learnt,
    alignment: Learnt2,
    travel_alignment: Learnt2,
) -> Prediction:
    """The pose of the sensor, in a frame that stands in the world."""
    place = sensor_place(body, mount, arm, lag, alignment, travel_alignment) - frame.position
    rates = body.angular_velocity
    weight = clarity(dot(rates, rates), body.variances[RATES].sum() + SLOW_TURN)
    earlier = multiply(body.orientation, np.append(times(lag, rates, weight) / -2, 1.0))
    to_frame = multiply(conjugate(frame.orientation), about_z(heading_offset))
    expected = multiply(to_frame, earlier / norm(earlier))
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
        self._is_absolute = not (settings.differential or settings.relative or settings.drifts)
        # Positions often come with an orientation that is never filled in.
        self._ignores_identity = bool(rig.config.vehicle) and (
            self._is_absolute or self.kind.is_inertial
        )
        is_told = settings.config[YAW] and not self._ignores_identity
        self.shows_heading = any(settings.config[:2]) and not (is_told or settings.differential)
        # Chosen once, so that the usual mode goes straight to the kernel.
        self.drifting = Drifting(self) if settings.drifts else None
        if self.drifting:
            self.fuse = self.drifting.fuse  # type: ignore[method-assign]
        elif self.has_pose and settings.differential:
            self.fuse = Differential(self).fuse  # type: ignore[method-assign]
        elif self.has_pose and settings.relative:
            self.fuse = Relative(self).fuse  # type: ignore[method-assign]

    @property
    def tells_heading(self) -> bool:  # type: ignore[override]
        """Whether it gives the heading outright."""
        settings = self.settings
        is_loose = settings.differential or settings.drifts or self.has_heading_offset
        return settings.config[YAW] and not is_loose

    def states(self) -> Iterable[ExtraState]:
        """Declare its frame if that drifts, or its arm and its lag if it places the robot."""
        if self.drifting:
            return self.drifting.states()
        return placement_states(self, DELAY) if self.is_localiser else ()

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are."""
        mount = self.find_mount("", message.stamp)
        return Geometry(mount, self.find_frame(message), mount)

    def find_frame(self, message: Message) -> Pose | None:
        """Return the pose of the header's frame in the world, where it matters."""
        if self.settings.differential or self.drifting or not self.has_pose:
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
            {
                "mount": mount,
                "frame": frame,
                "heading_offset": self.state_index("heading_offset"),
                **placement_arguments(self),
            },
            _POSE,
            self.pose_fields,
            self.pose_rows(mount),
            along(frame, POSITION, ATTITUDE),
            covariance=None if settings.covariance is None else settings.covariance[:6, :6],
            gate=gate_limits(settings.gate_probability, settings.pose_rejection_threshold),
            source=self.source_count - 1,
            ignores_identity=self._ignores_identity,
            has_reach=self._is_absolute,
            shows_heading=self.shows_heading,
            watched_rows=self._watched_rows,
            watched_at=(0, self.pose_fields.orientation_at),
            teaches=True,
            white=WhiteNoise(least_share=1.0)
            if self.model.vehicle and settings.covariance is None
            else None,
        )

    @property
    def _watched_rows(self) -> int:
        """A planar pose need not change while the robot rolls or pitches."""
        config = self.settings.config
        turns = (ANGULAR_ROWS if self.kind.is_inertial else 1 << YAW) * config[YAW]
        return HORIZONTAL_ROWS * any(config[:2]) | turns

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the pose's part; in differential mode it reads a twist appended to the values."""
        settings = self.settings
        if geometry.frame is None or geometry.pose_mount is None:
            return []
        if self.drifting:
            return [self.drifting.part(geometry)]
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
            source=self.source_count - 1,
            watched_rows=self._watched_rows,
            watched_at=(0, self.pose_fields.orientation_at),
        )
        if not (vehicle := self.model.vehicle) or self.kind.is_inertial:
            return [difference]
        has_speed = any(other.config[VX] for other in self.rig.config.sensors)
        is_odometry = vehicle.is_on_ground and settings.config[X] and not has_speed
        difference = replace(difference, is_odometry=is_odometry)
        if self.rig.config.predict_from_imu:
            return [difference]
        return [replace(driving(difference), white=None)]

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
    def reader(self) -> PoseReader:
        """Reads its poses for the relative and differential modes."""
        return PoseReader(self.absolute_part(IDENTITY_POSE, IDENTITY_POSE))

    def fused_axes(self, mount: Pose) -> Mask:
        """Return which of the base's six axes are fused."""
        rows = self.pose_rows(mount)
        return self.model.free[:ROWS] & [bool(rows >> row & 1) for row in range(ROWS)]
