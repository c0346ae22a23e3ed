"""TwistWithCovarianceStamped and TwistStamped, and the twist of every sensor that has one."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel.constants import LEAST_LEVEL
from ridgekf_node.kernel.layout import ANGULAR_ROWS, LINEAR_ROWS, NOWHERE, RATES, VELOCITY, VYAW
from ridgekf_node.messages import (
    GPS_FIX,
    TWIST_STAMPED,
    TWIST_WITH_COVARIANCE,
    Message,
)
from ridgekf_node.models.states import (
    SPEED_SCALE,
    TURN_SCALE,
    ExtraState,
    Family,
    Level,
    gauss_markov,
    lasting,
    random_walk,
)
from ridgekf_node.models.symbolic import (
    Body,
    Constant,
    Frame,
    Learnt,
    Learnt2,
    Learnt3,
    Prediction,
    Reading,
    aligned,
    at_least,
    clarity,
    cross,
    dot,
    known,
    measurement_model,
    times,
    where,
)
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.schema import STRING
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.parameters.vehicles import VEHICLES, has_imu, mask, speedometers
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry
from ridgekf_node.sensors.parts import (
    Fields,
    Lasting,
    Part,
    Quantity,
    WhiteNoise,
    along,
    gate_limits,
    row_bits,
)

YAW_RATE_BIAS, WATER_VELOCITY_BIAS = 0.003, 0.001  # deviations, in rad/s and m/s
TURN_SCALE_DEVIATION = 0.2  # beside a gyro: wheels that skid turn far less than they count
TURN_SLIP = 0.03  # √s: of the wheels' turn, what a second's slip comes to
RECEIVER_ERROR, RECEIVER_SECONDS = 0.5, 10.0  # the first guess of its velocity's lasting error
DRIVING_NOISE = WhiteNoise(0.0, 0.0, 1e-6)
VELOCITY_BIAS_SECONDS = 200.0
SCALE_TRAVEL = 16_000.0  # metres in which a vehicle's scale wanders by its prior deviation
_YAW_RATE_BIAS = Family("yaw_rate_bias", YAW_RATE_BIAS**2, r".*_yaw_rate_bias_variance")
VELOCITY_BIAS = Family("velocity_bias", WATER_VELOCITY_BIAS**2, r".*_velocity_bias_variance")
_RECEIVER = Family("velocity_error")
_OF_A_RECEIVER = re.compile(
    r"gps|gnss|navsat|ublox|fix_vel|velocity_local|twist_ins", re.IGNORECASE
)
_AXES = slice(VELOCITY.start, RATES.stop)
TWIST = Quantity(("velocity", "angular velocity", "twist"), BODY_VARIANCES[_AXES], (2e4, 1e3))


class TwistKind(SensorKind):
    """`twistN`."""

    name = "twist"
    opened = ("_scale_variance", "_yaw_rate_scale_variance")
    types = (TWIST_WITH_COVARIANCE, TWIST_STAMPED, GPS_FIX)
    axes = tuple(range(6, 12))
    places = places(6, 6, 0, 6)
    default_variances = BODY_VARIANCES
    parameters = (
        *shared.MASKED,
        shared.THRESHOLD,
        *shared.SPEED_ERRORS,
        shared.TYPE,
        shared.ANGULAR_FACTOR,
        Spec(
            "_velocity_axes",
            STRING,
            "body",
            "The axes of the linear velocity. For a GNSS receiver's east, north, up: world.",
            choices=("body", "world", "ned"),
        ),
    )

    def is_relative(self, settings: SensorConfig) -> bool:
        return settings.velocity_axes == "body"

    def measures_speed(self, name: str, draft: Draft) -> bool:
        return super().measures_speed(name, draft) and _velocity_axes(name, draft) == "body"

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        if (axes := _velocity_axes(name, draft)) != "body":
            no_scales = dict.fromkeys(self.opened, 0.0)
            return {"_velocity_axes": axes, "_config": mask("vx vy vz"), **no_scales}
        return speed_defaults(vehicle, name, draft)


def _velocity_axes(name: str, draft: Draft) -> str:
    """A receiver's velocity is east, north and up, whatever its frame id says."""
    fixes = [draft.given[other] for other, kind in draft.sensors.items() if kind.is_geodetic]
    is_of_receiver = _OF_A_RECEIVER.search(draft.given[name]) or draft.given[name] in fixes
    guess = "world" if is_of_receiver else "body"
    axes: str = draft.given.get(f"{name}_velocity_axes", guess)
    return axes


def speed_defaults(vehicle: str, name: str, draft: Draft) -> dict[str, object]:
    """Return the defaults of a sensor of speed. Only the first has a scale, and others check it."""
    kind, is_point = VEHICLES[vehicle], draft.chosen("motion_model", "") == "point"
    is_first = speedometers(draft)[:1] == [name] and not draft.chosen("predict_from_imu", False)
    turns = not is_point and (kind.is_on_ground or not has_imu(draft))
    turn_scale = TURN_SCALE_DEVIATION if has_imu(draft) else 2 * kind.scale_deviation
    is_steady = has_imu(draft) or vehicle == "car"  # whose yaw rate is a calibrated gyro's
    return {
        "_config": mask("vx vy" + " vz" * (vehicle != "aerial") + " vyaw" * turns),
        "_scale_variance": kind.scale_deviation**2 * is_first,
        "_yaw_rate_bias_variance": (YAW_RATE_BIAS / (1 + is_steady)) ** 2 * turns,
        "_yaw_rate_scale_variance": turn_scale**2 * (is_first and turns),
        "_velocity_bias_variance": WATER_VELOCITY_BIAS**2 * (vehicle == "marine"),
    }


@measurement_model
def body_twist(
    body: Body,
    _: Reading,
    mount: Frame,
    scale: Learnt,
    drift: Learnt3,
    bias: Learnt3,
    turn_scale: Learnt,
) -> Prediction:
    """The sensor's own velocity and rates, on its own axes."""
    to_sensor, rates = mount.rotation.T, body.angular_velocity
    moving = body.velocity + cross(rates, mount.position)
    # A vertical speed is mostly noise, which beside a depth would drag the scale away.
    velocity, level = to_sensor @ moving, moving * (1, 1, 0)
    turning = np.array([1.0, 1.0, 1 + turn_scale]) * (to_sensor @ rates)
    return Prediction(velocity + to_sensor @ (scale * level) + drift, turning + bias)


@measurement_model
def odometry_turn(
    body: Body, reading: Reading, mount: Frame, bias: Learnt, scale: Learnt, slip: Constant
) -> Prediction:
    """The rates that wheels give. They err as they roll and turn, and not while they stand."""
    rates, square = mount.rotation.T @ body.angular_velocity, dot(body.velocity, body.velocity)
    weight = where(reading.is_checked, clarity(rates[2] ** 2, body.variances[VYAW] + 1e-4), 1.0)
    turn = rates[2] + times(scale, rates[2], weight) + bias * clarity(square, 1e-4)
    skid = slip**2 * known(rates[2] ** 2) * weight / at_least(reading.interval, 1e-3)
    return Prediction(
        angular=[rates[0], rates[1], turn],
        variance=[0.0, 0.0, where(reading.is_checked, skid, 0.0)],
    )


@measurement_model
def world_twist(
    body: Body, _: Reading, mount: Frame, alignment: Learnt2, error: Learnt3
) -> Prediction:
    """The sensor's velocity on the world's axes, and its rates on its own."""
    rates = body.angular_velocity
    velocity = aligned(alignment, body.rotation @ (body.velocity + cross(rates, mount.position)))
    return Prediction(velocity + error, mount.rotation.T @ rates)


def twist_fields(at: int) -> Fields:
    """Return the fields of a TwistWithCovariance that starts at this value."""
    linear, angular = range(at, at + 3), range(at + 3, at + 6)
    return Fields(linear, angular, covariance_at=at + 6, covariance_rows=range(6))


def speed_states(sensor: BodySensor) -> Iterable[ExtraState]:
    """Declare the errors of a sensor of speed."""
    name, settings = sensor.name, sensor.settings
    scale = random_walk(f"{name}_scale", SPEED_SCALE, settings.scale_variance)
    if sensor.rig.config.vehicle:
        scale = replace(scale, noise=0.0, travel_noise=scale.variance / SCALE_TRAVEL)
    yield scale
    yield random_walk(f"{name}_yaw_rate_bias", _YAW_RATE_BIAS, settings.yaw_rate_bias_variance)
    yield random_walk(f"{name}_yaw_rate_scale", TURN_SCALE, settings.yaw_rate_scale_variance)
    for axis in "xy":
        variance, seconds = settings.velocity_bias_variance, VELOCITY_BIAS_SECONDS
        yield gauss_markov(f"{name}_velocity_bias_{axis}", VELOCITY_BIAS, variance, seconds)


def speed_parts(
    sensor: BodySensor, mount: Pose, fields: Fields, track_at: int = NOWHERE
) -> list[Part]:
    """Return the parts of a sensor of speed. On a vehicle, its turn is a source of its own."""
    index, vehicle = sensor.state_index, sensor.model.vehicle
    part = twist_part(sensor, mount, fields, (0, 0, index("yaw_rate_bias")))
    drift = index("velocity_bias_x"), index("velocity_bias_y"), 0
    part = replace(
        part,
        arguments={**part.arguments, "drift": drift, "turn_scale": index("yaw_rate_scale")},
        track_at=track_at,
    )
    if not vehicle:
        return [part]
    config = sensor.rig.config
    has_gyro = any(other.kind.is_inertial and other.config[VYAW] for other in config.sensors)
    slips = has_gyro and f"{sensor.name}_config" not in config.given
    errors = {"bias": index("yaw_rate_bias"), "scale": index("yaw_rate_scale")}
    turn = replace(
        driving(part),
        model=odometry_turn,
        arguments={"mount": mount, "slip": TURN_SLIP * slips, **errors},
        rows=part.rows & ANGULAR_ROWS,
        source=1,
        track_at=NOWHERE,
        least_size=1e-9 * has_gyro,
        is_unaided=len(config.sensors) == 1,
    )
    speed = replace(part, rows=part.rows & LINEAR_ROWS, title=part.name)
    is_odometry = vehicle.is_on_ground and bool(part.rows & 1)
    speed = replace(speed, is_odometry=is_odometry, may_stop_dead=vehicle.is_on_ground)
    return [replace(speed, teaches=True) if config.predict_from_imu else driving(speed), turn]


def driving(part: Part, white: WhiteNoise = DRIVING_NOISE) -> Part:
    """Return a part that drives the prediction. A change that outlasts one reading is believed."""
    is_given = part.covariance is not None and part.covariance.any()
    return replace(part, is_driving=True, patience=0.0, white=None if is_given else white)


def twist_part(
    sensor: BodySensor, mount: Pose, fields: Fields, bias: Sequence[int] = (0, 0, 0)
) -> Part:
    """Return the part for a sensor's velocities, wherever its message keeps them."""
    settings = sensor.settings
    return Part(
        body_twist,
        {"mount": mount, "scale": sensor.state_index("scale"), "bias": bias},
        TWIST,
        fields,
        row_bits(settings.config[_AXES]),
        along(mount, VELOCITY, RATES),
        covariance=None if settings.covariance is None else settings.covariance[_AXES, _AXES],
        gate=gate_limits(settings.gate_probability, settings.twist_rejection_threshold),
    )


class TwistSensor(BodySensor):
    """Velocities on the axes of the header's frame, or a linear one on the world's."""

    kind = TwistKind()
    source_count = 2

    @property
    def is_in_world(self) -> bool:
        """Whether it measures motion over the ground, with no regard to the heading."""
        return self.settings.velocity_axes != "body"

    @property
    def shows_heading(self) -> bool:  # type: ignore[override]
        """Whether its innovations tell a right heading from a wrong one."""
        return self.is_in_world

    def states(self) -> Iterable[ExtraState]:
        """Declare the speed's errors, or on a vehicle the lasting ones of a receiver's."""
        if not self.is_in_world:
            yield from speed_states(self)
        elif self.rig.config.vehicle:
            level = Level(self.name, least=0.1, most=1 / LEAST_LEVEL)
            for axis, is_fused in zip("xyz", self.settings.config[VELOCITY], strict=True):
                name = f"{self.name}_velocity_error_{axis}"
                yield lasting(name, _RECEIVER, 1e-12 * is_fused, RECEIVER_SECONDS, level)

    def locate(self, message: Message) -> Geometry:
        """Return where the sensor is. A frame that names the world leaves it at the base."""
        config = self.rig.config
        if self.is_in_world and message.frame in (config.map_frame, config.odom_frame):
            message = message._replace(frame="")
        return super().locate(message)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the one part."""
        if not (mount := geometry.mount):
            return []
        if not self.is_in_world:
            return speed_parts(self, mount, twist_fields(0))
        part = twist_part(self, mount, twist_fields(0))
        directions = part.directions.copy()
        directions[:3] = along(IDENTITY_POSE, VELOCITY)[:3]
        model, error = self.model, [self.state_index(f"velocity_error_{axis}") for axis in "xyz"]
        alignment = model.alignment if model.turns_travel else 0
        part = replace(
            part,
            model=world_twist,
            arguments={"mount": mount, "alignment": alignment, "error": error},
            directions=directions,
            shows_heading=True,
            teaches=True,
            white=WhiteNoise() if any(error) and part.covariance is None else None,
            lasting=Lasting(RECEIVER_SECONDS, RECEIVER_ERROR**2, error),
        )
        return [part]
