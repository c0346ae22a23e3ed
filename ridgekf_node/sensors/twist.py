"""TwistWithCovarianceStamped and TwistStamped, and the twist of every sensor that has one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel.layout import RATES, VELOCITY
from ridgekf_node.messages import (
    TWIST_STAMPED,
    TWIST_WITH_COVARIANCE,
    Message,
)
from ridgekf_node.models.states import SPEED_SCALE, ExtraState, random_walk
from ridgekf_node.models.symbolic import (
    Body,
    Frame,
    Learnt,
    Learnt3,
    Prediction,
    Reading,
    cross,
    measurement_model,
)
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.schema import STRING
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry
from ridgekf_node.sensors.parts import Fields, Part, Quantity, along, gate_limits, row_bits

_AXES = slice(VELOCITY.start, RATES.stop)
TWIST = Quantity(("velocity", "angular velocity", "twist"), BODY_VARIANCES[_AXES], (2e4, 1e3))


class TwistKind(SensorKind):
    """`twistN`."""

    name = "twist"
    types = (TWIST_WITH_COVARIANCE, TWIST_STAMPED)
    axes = tuple(range(6, 12))
    places = places(6, 6, 0, 6)
    default_variances = BODY_VARIANCES
    parameters = (
        *shared.MASKED,
        shared.THRESHOLD,
        shared.SCALE,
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


@measurement_model
def body_twist(body: Body, _: Reading, mount: Frame, scale: Learnt, bias: Learnt3) -> Prediction:
    """The sensor's own velocity and rates, on its own axes."""
    to_sensor, rates = mount.rotation.T, body.angular_velocity
    velocity = to_sensor @ (body.velocity + cross(rates, mount.position))
    return Prediction((1 + scale) * velocity, to_sensor @ rates + bias)


@measurement_model
def world_twist(body: Body, _: Reading, mount: Frame) -> Prediction:
    """The sensor's velocity on the world's axes, and its rates on its own."""
    rates = body.angular_velocity
    velocity = body.rotation @ (body.velocity + cross(rates, mount.position))
    return Prediction(velocity, mount.rotation.T @ rates)


def twist_fields(at: int) -> Fields:
    """Return the fields of a TwistWithCovariance that starts at this value."""
    linear, angular = range(at, at + 3), range(at + 3, at + 6)
    return Fields(linear, angular, covariance_at=at + 6, covariance_rows=range(6))


def speed_states(sensor: BodySensor) -> Iterable[ExtraState]:
    """Declare the errors of a sensor of speed."""
    yield random_walk(f"{sensor.name}_scale", SPEED_SCALE, sensor.settings.scale_variance)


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

    @property
    def is_in_world(self) -> bool:
        """Whether it measures motion over the ground, with no regard to the heading."""
        return self.settings.velocity_axes != "body"

    def states(self) -> Iterable[ExtraState]:
        """Declare the speed's errors."""
        return () if self.is_in_world else speed_states(self)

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
        part = twist_part(self, mount, twist_fields(0))
        if self.is_in_world:
            directions = part.directions.copy()
            directions[:3] = along(IDENTITY_POSE, VELOCITY)[:3]
            part = replace(
                part, model=world_twist, arguments={"mount": mount}, directions=directions
            )
        return [part]
