"""sensor_msgs/Imu: orientation, angular velocity and specific force, in the header's frame."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose, compose, invert, matrix, multiply
from ridgekf_node.kernel.layout import ACCELERATION, LINEAR_ROWS, RATES, ROLL, YAW
from ridgekf_node.messages import (
    IMU,
    Message,
)
from ridgekf_node.models.motion import SMALLEST_SCALE, turning
from ridgekf_node.models.states import HEADING_OFFSET, SPEED_SCALE, ExtraState, Family, random_walk
from ridgekf_node.models.symbolic import (
    Body,
    Frame,
    Learnt,
    Learnt3,
    Prediction,
    Reading,
    Switch,
    at_least,
    known,
    measurement_model,
    norm,
    where,
)
from ridgekf_node.parameters import MotionModel, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.schema import BOOL, DOUBLE, STRING
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors.body_sensor import Geometry
from ridgekf_node.sensors.parts import Fields, Part, Quantity, along, gate_limits, row_bits
from ridgekf_node.sensors.pose import PoseSensor
from ridgekf_node.sensors.twist import twist_part

GYRO_BIAS, ACCEL_BIAS = Family("gyro_bias", 0.01, rank=0), Family("accel_bias", 0.01, rank=1)
WORLDS = {"enu": IDENTITY_POSE, "ned": (0.0, 0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)}
# Variance, in (m/s^2)^2, of the robot's own acceleration when gravity is used as a plumb line.
UNMODELLED_ACCELERATION = 1.0

_FORCE = Quantity(("acceleration",), BODY_VARIANCES[ACCELERATION], (1e4, 0.0))
_ORIENTATION_FIELDS = Fields(
    orientation_at=0,
    covariance_at=4,
    covariance_rows=range(3, 6),
    absent_at=4,
    orientation_absent_at=4,
)
_RATE_FIELDS = Fields(
    angular=range(13, 16), covariance_at=16, covariance_rows=range(3, 6), absent_at=16
)
_FORCE_FIELDS = _ORIENTATION_FIELDS._replace(
    linear=range(25, 28), covariance_at=28, covariance_rows=range(3), absent_at=28
)


class ImuKind(SensorKind):
    """`imuN`."""

    name = "imu"
    types = (IMU,)
    models = (MotionModel.RIGID_BODY,)
    axes = (3, 4, 5, *range(9, 15))
    places = places(3, 3, 0, 4) | places(9, 3, 13, 16) | places(12, 3, 25, 28)
    default_variances = BODY_VARIANCES
    is_inertial = True
    # fmt: off
    parameters = (
        *shared.MASKED,
        *shared.POSE_AND_TWIST_THRESHOLDS,
        *shared.POSE_MODES,
        shared.ANGULAR_FACTOR,
        shared.threshold("_linear_acceleration_rejection_threshold", "an acceleration"),
        Spec("_remove_gravitational_acceleration", BOOL, False,
             "The accelerations include gravity: take it out."),
        Spec("_world", STRING, "enu", "The frame of the orientation.", choices=("enu", "ned")),
        shared.calibration("_gyro_bias_variance", "the gyro's bias, in (rad/s)²"),
        shared.calibration("_accel_bias_variance", "the accelerometer's bias, in (m/s²)²"),
        Spec("_heading_offset_variance", DOUBLE, 0.01,
             "Prior variance of the yaw's offset, in rad². It is estimated where absolute "
             "yaw is fused beside GNSS or ranges. 0 is off.", 0),
        Spec("_heading_offset_noise", DOUBLE, 3e-4, "How fast that offset wanders, in rad²/s.", 0),
    )
    # fmt: on

    def stated_variances(self, values: Array, row: int) -> Array:
        """A covariance that starts with -1 marks its whole block as absent."""
        is_absent = super().stated_variances(values, row - row % 3) == -1
        return np.where(is_absent, np.inf, super().stated_variances(values, row))


def _felt_without_accelerating(body: Body, mount: Frame, up: Array, gravity: float) -> Array:
    # The effect of turning is taken as known. Were it in the Jacobian, vibration would seem to
    # measure the rates, and velocities that nothing observes, and so hide them from the ridge.
    return mount.rotation.T @ known(turning(body, mount.position)) + gravity * up


@measurement_model
def specific_force(
    body: Body,
    reading: Reading,
    mount: Frame,
    world: Frame,
    has_gravity: Switch,
    bias: Learnt3,
    scale: Learnt,
) -> Prediction:
    """An accelerometer. It is made as blind to the speed's scale as wheels are.

    Gravity follows the orientation as sent, if there is one, so relative mode cannot tilt it.
    """
    sent_up = matrix(multiply(world.orientation, reading.orientation))[2]
    up = where(reading.has_orientation, sent_up, mount.rotation.T @ body.rotation[2])
    blindness = 1 + (scale - known(scale)) / known(at_least(1 + scale, SMALLEST_SCALE))
    rest = _felt_without_accelerating(body, mount, up, where(has_gravity, body.gravity, 0.0))
    return Prediction(mount.rotation.T @ body.acceleration * blindness + rest + bias)


@measurement_model
def plumb_line(body: Body, reading: Reading, mount: Frame, bias: Learnt3) -> Prediction:
    """An accelerometer that shows where down is, while it reads about 1 g."""
    up, size = mount.rotation.T @ body.rotation[2], norm(reading.z[:3]) / body.gravity
    return Prediction(
        _felt_without_accelerating(body, mount, up, body.gravity) + bias,
        variance=UNMODELLED_ACCELERATION,
        applies=(size > 0.5) & (size < 1.5),
    )


class ImuSensor(PoseSensor):
    """An IMU, mounted any way up, with or without an orientation of its own."""

    kind = ImuKind()
    pose_fields = _ORIENTATION_FIELDS
    value_count = 37

    def states(self) -> Iterable[ExtraState]:
        """Declare the biases of the axes that are fused, and the yaw's offset from the fixes'."""
        settings, name = self.settings, self.name
        for family, variance, mask in (
            (GYRO_BIAS, settings.gyro_bias_variance, settings.config[RATES]),
            (ACCEL_BIAS, settings.accel_bias_variance, settings.config[ACCELERATION]),
        ):
            for axis, is_fused in zip("xyz", mask, strict=True):
                yield random_walk(f"{name}_{family.name}_{axis}", family, variance * is_fused)
        if settings.config[YAW] and not settings.differential and self.rig.has_position_fixes:
            variance, noise = settings.heading_offset_variance, settings.heading_offset_noise
            yield random_walk(f"{name}_heading_offset", HEADING_OFFSET, variance, noise)

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are. An IMU's world is not in TF."""
        mount = self.find_mount(message.frame, message.stamp)
        turn_only = mount and (0.0, 0.0, 0.0, *mount[3:])
        return Geometry(mount, WORLDS[self.settings.world], turn_only)

    def pose_rows(self, mount: Pose) -> int:
        """Return the angles that are fused. An IMU that faces sideways pitches for a roll."""
        roll, pitch, yaw = self.settings.config[3:6]
        ahead = rotations.matrix(mount[3:])[:, 0]
        return row_bits(
            (pitch, roll, yaw) if abs(ahead[1]) > abs(ahead[0]) else (roll, pitch, yaw), 3
        )

    def relative_frame(self, first: Pose, frame: Pose, origin: Pose) -> Pose:
        """Return the frame in which the robot's first attitude comes out as the origin's."""
        first = self.as_far_as_fused(compose(frame, first))
        return compose(compose(self.as_far_as_fused(origin), invert(first)), frame)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the orientation, the rates, the acceleration, and gravity as a plumb line."""
        if geometry.mount is None:
            return []
        settings, mount = self.settings, geometry.mount
        threshold = settings.linear_acceleration_rejection_threshold
        stated, removes_gravity = settings.covariance, settings.remove_gravitational_acceleration
        shared = {"mount": mount, "bias": self._biases(ACCEL_BIAS)}
        force = Part(
            specific_force,
            shared
            | {
                "world": WORLDS[settings.world],
                "has_gravity": removes_gravity,
                "scale": next(iter(self.model.layout.of_family(SPEED_SCALE)), 0),
            },
            _FORCE,
            _FORCE_FIELDS,
            row_bits(settings.config[ACCELERATION]),
            along(mount, ACCELERATION),
            covariance=None if stated is None else stated[ACCELERATION, ACCELERATION],
            gate=gate_limits(settings.gate_probability, threshold),
            is_inertial=True,
            senses_gravity=removes_gravity,
        )
        own = [twist_part(self, mount, _RATE_FIELDS, self._biases(GYRO_BIAS)), force]
        has_gravity = removes_gravity or not force.rows
        if any(settings.config[ROLL:YAW]) and has_gravity and self.model.free[ROLL]:
            tilt = replace(
                force,
                model=plumb_line,
                arguments=shared,
                quantity=_FORCE._replace(names=("gravity",)),
                rows=LINEAR_ROWS & ~force.rows,
                directions=np.zeros_like(force.directions),
                is_inertial=False,
                senses_gravity=True,
                needs_no_orientation=True,
            )
            own.append(tilt)
        return super().parts(geometry) + own

    def _biases(self, family: Family) -> list[int]:
        return [self.state_index(f"{family.name}_{axis}") for axis in "xyz"]
