"""sensor_msgs/Imu: orientation, angular velocity and specific force, in the header's frame."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose, compose, invert, matrix, multiply
from ridgekf_node.kernel.constants import IMU_PERIOD
from ridgekf_node.kernel.layout import ACCELERATION, LINEAR_ROWS, NOWHERE, RATES, ROLL, YAW
from ridgekf_node.messages import (
    IMU,
    Message,
)
from ridgekf_node.models.inertial import compass_attitude, inertial_force
from ridgekf_node.models.motion import turning
from ridgekf_node.models.resets import SMALLEST_SCALE
from ridgekf_node.models.states import (
    GYRO_BIAS,
    HEADING_DRIFT,
    HEADING_OFFSET,
    MOUNT,
    SPEED_SCALE,
    ExtraState,
    Family,
    Level,
    constant,
    lasting,
    random_walk,
)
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
from ridgekf_node.parameters import MotionModel, SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.schema import BOOL, DOUBLE, STRING
from ridgekf_node.parameters.sensor_schema import parameter
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.parameters.vehicles import VEHICLES, has_reference, mask, senses_only_attitude
from ridgekf_node.sensors.body_sensor import Geometry
from ridgekf_node.sensors.parts import (
    Fields,
    Lasting,
    Part,
    Quantity,
    along,
    gate_limits,
    row_bits,
)
from ridgekf_node.sensors.pose import PoseSensor
from ridgekf_node.sensors.twist import DRIVING_NOISE, driving, twist_part

ACCEL_BIAS = Family("accel_bias", 0.2**2, r"imu\d+_accel_bias_variance")
HARMONICS = Family("compass_harmonics", 0.045**2, r"imu\d+_harmonics_variance")
DISTURBANCE = Family("compass_disturbance", 0.1**2, r"imu\d+_disturbance_variance")
DISTURBANCE_SECONDS = 7.0
UNSEEN_LEAN = 0.03  # rad, of a mount that nothing can check. The height allows for it
DRIFT_PER_METRE = 2e-4  # rad², of a yaw that is no compass's
# An IMU's own attitude and its plumb line err for seconds at a time, so more often adds nothing.
LEAST_INERTIAL_NOISE = 3e-4, 5e-3  # rad/s and m/s², per √Hz: a good MEMS part on a desk
ATTITUDE_PERIOD = 0.19  # seconds
WORLDS = {"enu": IDENTITY_POSE, "ned": (0.0, 0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)}
# Variance, in (m/s^2)^2, of the robot's own acceleration when gravity is used as a plumb line.
UNMODELLED_ACCELERATION = 1.0

_HARMONICS = ("compass_cos", "compass_sin", "compass_cos2", "compass_sin2")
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


@dataclass(frozen=True, eq=False)
class ImuConfig(SensorConfig):
    """The parameters of `imuN` that take effect on a vehicle."""

    gyro_noise: float = parameter(0.0, "With vehicle: the least noise, in rad/s/√Hz.", minimum=0)
    accel_noise: float = parameter(0.0, "With vehicle: the least noise, in m/s²/√Hz.", minimum=0)
    harmonics_variance: float = parameter(
        0.0, "With vehicle: prior variance of the yaw's errors that follow the heading.", minimum=0
    )
    disturbance_variance: float = parameter(
        0.0, "With vehicle: variance of the yaw's errors that last seconds.", minimum=0
    )
    mount_variance: float = parameter(
        0.0, "With vehicle: prior variance of its pitch and yaw against the travel.", minimum=0
    )


class ImuKind(SensorKind):
    """`imuN`."""

    name = "imu"
    types = (IMU,)
    record = ImuConfig
    tuned = ("_gyro_noise", "_accel_noise", "_disturbance_variance")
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

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        """One that predicts leaves out its own tilt, which errs whenever the robot speeds up."""
        kind, is_aided = VEHICLES[vehicle], has_reference(draft)
        is_first = name == next(n for n, other in draft.sensors.items() if other is self)
        predicts = draft.chosen("predict_from_imu", False) and is_first
        has_compass = any(other.gives_heading for other in draft.sensors.values())
        axes = "vroll vpitch vyaw" + (" ax ay az" if predicts else " roll pitch")
        axes += " yaw" * (is_first and not has_compass)
        gyro_noise, accel_noise = LEAST_INERTIAL_NOISE if predicts else (0.0, 0.0)
        return {
            "_config": mask(axes),
            "_remove_gravitational_acceleration": True,
            "_gyro_noise": gyro_noise,
            "_accel_noise": accel_noise,
            "_gyro_bias_variance": kind.gyro_bias_deviation**2,
            "_accel_bias_variance": 0.15**2,
            "_heading_offset_variance": 0.12**2,
            "_heading_offset_noise": 0.0,
            "_harmonics_variance": 0.045**2,
            "_disturbance_variance": 0.1**2,
            "_mount_variance": (0.1 if is_aided else UNSEEN_LEAN) ** 2 * (kind.rolls and is_first),
        }

    def stated_variances(self, values: Array, row: int) -> Array:
        """A covariance that starts with -1 marks its whole block as absent."""
        is_absent = super().stated_variances(values, row - row % 3) == -1
        return np.where(is_absent, np.inf, super().stated_variances(values, row))


def _felt_without_accelerating(body: Body, mount: Frame, up: Array, gravity: float) -> Array:
    # The effect of turning is taken as known. Were it in the Jacobian, vibration would seem to
    # measure the rates, and velocities that nothing observes, and so hide them from the ridge.
    turned: Array = mount.rotation.T @ known(turning(body, mount.position) + body.speed_change)
    return turned + gravity * up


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
    return Prediction(
        mount.rotation.T @ (body.acceleration * (blindness, blindness, 1.0)) + rest + bias
    )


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
    settings: ImuConfig
    pose_fields = _ORIENTATION_FIELDS
    source_count = 4
    value_count = 37

    def states(self) -> Iterable[ExtraState]:
        """Declare the biases of the axes that are fused, and the yaw's offset from the fixes'."""
        settings, name = self.settings, self.name
        for family, variance, fused in (
            (GYRO_BIAS, settings.gyro_bias_variance, settings.config[RATES]),
            (ACCEL_BIAS, settings.accel_bias_variance, settings.config[ACCELERATION]),
        ):
            for axis, is_fused in zip("xyz", fused, strict=True):
                bias = random_walk(f"{name}_{family.name}_{axis}", family, variance * is_fused)
                learns = self.rig.config.predict_from_imu
                yield replace(
                    bias, level=Level(f"{name} {family.name}", bias.noise) if learns else None
                )
        config = self.rig.config
        has_yaw = settings.config[YAW] and not settings.differential
        if has_yaw and (self.rig.has_position_fixes or (config.vehicle and not settings.relative)):
            variance, noise = settings.heading_offset_variance, settings.heading_offset_noise
            yield random_walk(f"{name}_heading_offset", HEADING_OFFSET, variance, noise)
        if has_yaw and config.vehicle:
            yield from self._compass_states()
        if config.vehicle:
            yield constant("pitch_offset", MOUNT, settings.mount_variance * (not config.two_d_mode))
            yield constant("yaw_offset", MOUNT, settings.mount_variance * config.predict_from_imu)

    def _compass_states(self) -> Iterable[ExtraState]:
        name, settings = self.name, self.settings
        for harmonic in _HARMONICS:
            yield constant(f"{name}_{harmonic}", HARMONICS, settings.harmonics_variance)
        variance = settings.disturbance_variance
        level = Level(f"{name} compass", least=1.0, most=1.0)
        yield lasting(f"{name}_disturbance", DISTURBANCE, variance, DISTURBANCE_SECONDS, level)
        if self.rig.has_position_fixes or settings.relative:
            drift = constant(f"{name}_heading_drift", HEADING_DRIFT, 1e-6)
            yield replace(drift, travel_noise=DRIFT_PER_METRE)

    def absolute_part(self, mount: Pose, frame: Pose) -> Part:
        """Return the part for its own attitude, which on a vehicle has a compass's errors."""
        part, index = super().absolute_part(mount, frame), self.state_index
        if not self.model.vehicle:
            return part
        fast = [0] * YAW + [index("disturbance")]
        errors = {"drift": index("heading_drift"), "disturbance": index("disturbance")}
        return replace(
            part,
            model=compass_attitude,
            arguments={name: part.arguments[name] for name in ("mount", "frame", "heading_offset")}
            | {**errors, "harmonics": [*map(index, _HARMONICS)]},
            quantity=part.quantity._replace(default_variances=(1e-6,) * 6),
            period=ATTITUDE_PERIOD,
            patience=3 * DISTURBANCE_SECONDS,
            offset_state=index("heading_offset"),
            teaches=bool(index("disturbance")),
            white=None,
            lasting=Lasting(DISTURBANCE_SECONDS, self.settings.disturbance_variance, fast),
        )

    @property
    def averaging_time(self) -> float:  # type: ignore[override]
        """On a vehicle, P is propagated only once for several samples."""
        if not self.rig.config.vehicle or self.settings.differential:
            return 0.0
        return IMU_PERIOD / 2 if self._is_unaided else IMU_PERIOD

    @property
    def _is_unaided(self) -> bool:
        """Whether the attitude is all that is estimated, by integrating this IMU."""
        config = self.rig.config
        return config.predict_from_imu and senses_only_attitude(s.kind for s in config.sensors)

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
            source=1,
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
                source=2,
                is_inertial=False,
                senses_gravity=True,
                needs_no_orientation=True,
            )
            own.append(tilt)
        return super().parts(geometry) + (self._on_vehicle(*own) if self.model.vehicle else own)

    def _on_vehicle(self, rates: Part, force: Part, tilt: Part | None = None) -> list[Part]:
        settings, predicts = self.settings, self.rig.config.predict_from_imu
        rates, force = (
            replace(part, is_sampled=True, is_unaided=self._is_unaided, may_stop_dead=False)
            for part in (rates, force)
        )
        white = DRIVING_NOISE
        parts = [driving(rates, white._replace(noise_density=settings.gyro_noise))]
        if predicts and force.rows:
            # One that is unfilled, in g or already rid of gravity must not be integrated.
            least = self.rig.config.gravitational_acceleration / 2 * force.senses_gravity
            inertial = replace(
                force,
                model=inertial_force,
                arguments={name: force.arguments[name] for name in inertial_force.arguments},
                fields=_FORCE_FIELDS._replace(orientation_at=NOWHERE),
                least_size=least,
            )
            return [*parts, driving(inertial, white._replace(noise_density=settings.accel_noise))]
        if tilt:
            parts.append(replace(tilt, ignores_identity=True, period=ATTITUDE_PERIOD))
        return [*parts, force]

    def _biases(self, family: Family) -> list[int]:
        return [self.state_index(f"{family.name}_{axis}") for axis in "xyz"]
