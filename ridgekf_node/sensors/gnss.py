"""sensor_msgs/NavSatFix, fused in a local east-north-up frame. It is reached through ECEF, so
there are no zones and no date line."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.geometry.geodesy import to_local, turned_covariance, yaw_of
from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.kernel.layout import POSITION, UNMEASURED_VARIANCE, State
from ridgekf_node.messages import (
    NAV_SAT_FIX,
    Message,
    pack,
    unpack,
)
from ridgekf_node.models.symbolic import Body, Frame, Prediction, Reading, measurement_model
from ridgekf_node.parameters import AXES, SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import BOOLS, DOUBLES
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import Geometry, Setup
from ridgekf_node.sensors.memory import HEIGHT, HORIZONTAL, POSITION_AXES, Belief, SensorMemory
from ridgekf_node.sensors.parts import Fields, Part, Quantity, along, gate_limits, row_bits
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.source import Outcome

# East, north and up, in m^2, for a receiver that states none.
DEFAULT_VARIANCES = (4.0, 4.0, 25.0)
# Of a fix in the local frame: east, north, up, then their covariance.
_FIELDS = Fields(range(3), covariance_at=3, covariance_rows=range(3))
LARGEST_ALTITUDE = 1e8
OUTLYING_DATUM_DISTANCE = 1e4  # m


class GnssKind(SensorKind):
    """`gnssN`."""

    name = "gnss"
    types = (NAV_SAT_FIX,)
    preload = ("pymap3d",)
    axes = (0, 1, 2)
    places = places(0, 3, 1, 4)
    default_variances = DEFAULT_VARIANCES
    is_position_fix = is_geodetic = True
    # fmt: off
    parameters = (
        Spec("_config", BOOLS, [True] * 3, "Which of x, y, z to fuse.", lengths=(3, len(AXES))),
        Spec("_covariance", DOUBLES, [], "Replaces the message's noise, in m², as ENU.",
             lengths=(1, 3, 9)),
        shared.MOUNT,
        shared.gate(0.9999),
    )
    # fmt: on

    def usable(self, values: Array) -> Mask:
        """Many drivers send 0, 0 until they have a fix."""
        status, latitude, longitude = values[:, :3].T
        is_sound = (abs(latitude) <= 90) & (abs(longitude) <= 360)
        return np.asarray((status >= 0) & is_sound & ((latitude != 0) | (longitude != 0)))

    def stated_variances(self, values: Array, row: int) -> Array:
        """A receiver that states the other variances, and none for the height, has no height."""
        is_known = values[:, -1] > 0
        east, stated = (super(GnssKind, self).stated_variances(values, at) for at in (0, row))
        return np.where(is_known, np.where((stated == 0) & (east != 0), np.inf, stated), 0.0)

    def noise_factors(self, settings: SensorConfig, is_planar: bool) -> dict[str, list[int]]:
        groups = {"horizontal": [0, 1]} | ({} if is_planar else {"height": [2]})
        return {
            f"{settings.name}.{name}": rows
            for name, rows in groups.items()
            if any(settings.config[row] for row in rows)
        }


@measurement_model
def antenna_position(body: Body, _: Reading, mount: Frame) -> Prediction:
    """The antenna, in the local frame."""
    return Prediction(body.position + body.rotation @ mount.position)


class GnssSensor(PositionFix):
    """A receiver's antenna, at the header's frame."""

    kind = GnssKind()
    speed_variance = 400.0

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the horizontal position, then the height.

        Heights wander by many times their stated error, and must not get the rest rejected.
        """
        if geometry.mount is None:
            return []
        settings = self.settings
        return [
            Part(
                antenna_position,
                {"mount": geometry.mount},
                Quantity((name,), DEFAULT_VARIANCES, (1e9, 0.0)),
                _FIELDS,
                rows & row_bits(settings.config),
                along(IDENTITY_POSE, POSITION),
                covariance=settings.covariance,
                gate=gate_limits(settings.gate_probability),
                is_decisive=True,
            )
            for name, rows in (("position", HORIZONTAL), ("height", HEIGHT))
        ]

    def prepare(self, message: Message) -> Setup | str:
        """Return the setup, unless the receiver has no fix."""
        status, latitude, longitude = unpack(message.values)[:3].tolist()
        if status < 0:
            return source.NO_FIX
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            return source.INVALID
        # Many drivers send 0, 0 until they have a fix. Only a datum there makes it believable.
        if latitude == 0 and longitude == 0:
            datum = self.model.config.gnss_datum
            if datum is None or math.hypot(*datum[:2]) > 1:
                return source.NO_FIX
        return super().prepare(message)

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Fuse the fix in the local frame, whose origin is the first fix unless one is given."""
        packed, memory = belief
        _, latitude, longitude, altitude, *stated, covariance_type = unpack(values).tolist()
        covariance = stated if covariance_type else [0.0] * 9
        has_altitude = abs(altitude) < LARGEST_ALTITUDE
        # A receiver that states the other variances, and none for the height, has no height.
        if not has_altitude or (covariance[8] == 0 and covariance[0] != 0):
            covariance[8] = math.inf
        given = self._given_variances
        has_height = has_altitude and (given[2] > 0 or abs(covariance[8]) < UNMEASURED_VARIANCE)
        variance = given[0] or max(abs(covariance[0]), abs(covariance[4]))
        variance = variance if 0 < variance < UNMEASURED_VARIANCE else DEFAULT_VARIANCES[0]

        placed = memory
        if memory.datum is None:
            datum: tuple[float, ...] = latitude, longitude, altitude if has_altitude else 0.0
            placed = replace(memory, datum=datum, datum_lacks_height=not has_height)
        elif memory.datum_lacks_height and has_height:
            height = float(State.read(packed).x[2])
            datum = *memory.datum[:2], altitude - height
            placed = replace(memory, datum=datum, datum_lacks_height=False)
        assert placed.datum
        east, north, up = to_local(
            placed.datum, latitude, longitude, altitude if has_altitude else placed.datum[2]
        )

        if yaw := yaw_of(placed.datum):
            covariance = turned_covariance(np.reshape(covariance, (3, 3)), -yaw).ravel().tolist()
        local = pack([east, north, up if has_altitude else math.inf, *covariance])
        (after, later), outcome = self.fuse_fix(
            Belief(packed, placed), stamp, setup, local, (complex(east, north), float(variance))
        )
        if placed is not memory and not outcome.startswith(source.FUSED):
            later = replace(later, datum=memory.datum, datum_lacks_height=memory.datum_lacks_height)
        if outcome.endswith(source.RECOVERED) and self._was_datum_an_outlier(
            packed, east, north, up
        ):
            return self._begin_again(belief, stamp, setup, values)
        return Belief(after, later), outcome

    @cached_property
    def _given_variances(self) -> list[float]:
        given = self.settings.covariance
        return [0.0] * 3 if given is None else [float(variance) for variance in np.diag(given)]

    def _was_datum_an_outlier(self, packed: bytes, *fix: float) -> bool:
        """Say whether a fix that ends a lock-out is far from a datum that the robot never left."""
        reach = math.hypot(*State.read(packed).x[:2])
        is_far = math.hypot(*fix) > OUTLYING_DATUM_DISTANCE > 10 * reach
        return is_far and self.model.config.gnss_datum is None

    def _begin_again(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Take the fix as the first."""
        packed, memory = belief
        memory = replace(memory, datum=None, known=memory.known & ~POSITION_AXES)
        memory = self.doubting_heading(memory.with_sensor(self.index, SensorMemory())) or memory
        belief, outcome = self.fuse(Belief(packed, memory), stamp, setup, values)
        return belief, f"{outcome} {source.RECOVERED}"
