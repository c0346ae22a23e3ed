"""sensor_msgs/NavSatFix, fused in a local east-north-up frame. It is reached through ECEF, so
there are no zones and no date line."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import product
from struct import Struct

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.geometry.geodesy import to_local, turned_covariance, yaw_of
from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.kernel.constants import LEAST_LEVEL
from ridgekf_node.kernel.layout import (
    POSITION,
    UNMEASURED_VARIANCE,
    State,
    Z,
)
from ridgekf_node.messages import (
    GPS_FIX,
    NAV_SAT_FIX,
    Message,
)
from ridgekf_node.models.placement import sensor_place
from ridgekf_node.models.states import LAG, ExtraState, Family, Level, lasting
from ridgekf_node.models.symbolic import (
    Body,
    Frame,
    Learnt,
    Learnt2,
    Learnt3,
    Prediction,
    Reading,
    measurement_model,
)
from ridgekf_node.parameters import AXES, SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import BOOLS, DOUBLES
from ridgekf_node.parameters.sensor_schema import parameter
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.faults import fault
from ridgekf_node.sensors.memory import (
    HEIGHT,
    HORIZONTAL,
    POSITION_AXES,
    Belief,
    SensorMemory,
)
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
from ridgekf_node.sensors.placement import placement_arguments, placement_states
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.source import Outcome

# East, north and up, in m^2, for a receiver that states none.
DEFAULT_VARIANCES = (4.0, 4.0, 25.0)
# Of a fix in the local frame: east, north, up, then their covariance.
_FIELDS = Fields(range(3), covariance_at=3, covariance_rows=range(3))
UNSTATED_WANDER = (9.0, 9.0, 36.0)  # on a vehicle, where it is only the first guess
WANDER = Family("wander")
FINEST_FIX = 0.01**2  # m², which not even a carrier-phase fix beats
_PACES = ("fast_error", "slow_error")
POOR_FIX = fault(
    "poor_fix", "were below {name}_min_status or above {name}_max_deviation", is_notice=True
)
_read_place, _pack_place = Struct("4d").unpack_from, Struct("3d").pack  # the first has the status
_NOISE_AT, _read_noise, _pack_covariance = 32, Struct("10d").unpack, Struct("9d").pack
# The status, latitude and longitude, the variances east and north, and the covariance's type.
_read_quality = Struct("3d 8x d 24x d 32x d").unpack
STATUS_UNKNOWN = -2  # NavSatStatus's default since Jazzy
UNSET_STATUS = fault(
    "unset_status",
    "had the status -2, which means that it was never set, and were taken as fixes: "
    "have the driver fill it in",
    is_notice=True,
)
LARGEST_ALTITUDE = 1e8
OUTLYING_DATUM_DISTANCE = 1e4  # m


@dataclass(frozen=True, eq=False)
class GnssConfig(SensorConfig):
    """The parameters that only `gnssN` has."""

    min_status: int = parameter(
        0,
        "Drop fixes of a lower status. Most drivers give 2 to float and differential fixes too, "
        "so for RTK set _max_deviation.",
        minimum=0,
        maximum=2,
        runtime=True,
    )
    max_deviation: float = parameter(
        0.0,
        "Drop fixes that state a larger horizontal deviation, in m. 0 is no limit.",
        minimum=0,
        runtime=True,
    )
    min_deviation: float = parameter(
        0.0,
        "The noise floor: a stated deviation counts as at least this, in m.",
        minimum=0,
        runtime=True,
    )
    wander_time: float = parameter(
        0.0, "With vehicle: seconds for which its errors last. 0 takes them to be white.", minimum=0
    )


class GnssKind(SensorKind):
    """`gnssN`."""

    name = "gnss"
    tuned = ("_wander_time",)
    opened = ("_lever_arm_variance", "_lag_variance")
    types = (NAV_SAT_FIX, GPS_FIX)
    record = GnssConfig
    axes = (0, 1, 2)
    places = places(0, 3, 1, 4)
    default_variances = DEFAULT_VARIANCES
    is_position_fix = is_geodetic = True
    # fmt: off
    parameters = (
        Spec("_config", BOOLS, [True] * 3, "Which of x, y, z to fuse.", lengths=(3, len(AXES))),
        Spec("_covariance", DOUBLES, [], "Replaces the message's noise, in m²: east, north, up.",
             lengths=(1, 3, 9)),
        shared.MOUNT,
        shared.TYPE,
        *shared.PLACEMENT_ERRORS,
        shared.gate(0.9999),
    )
    # fmt: on

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        """Outliers widen the wander, so there is no gate. At sea, its height is no help."""
        is_point = draft.chosen("motion_model", "") == "point"
        return {
            "_config": [True, True, vehicle != "marine"],
            "_gate_probability": 1.0,
            "_wander_time": 10.0,
            "_lag_variance": 0.0 if is_point else 0.07**2,
        }

    def usable(self, values: Array) -> Mask:
        """Many drivers send 0, 0 until they have a fix."""
        status, latitude, longitude = values[:, :3].T
        is_sound = (abs(latitude) <= 90) & (abs(longitude) <= 360)
        is_sound &= (status >= 0) | (status == STATUS_UNKNOWN)
        return np.asarray(is_sound & ((latitude != 0) | (longitude != 0)))

    def stated_variances(self, values: Array, row: int) -> Array:
        """A receiver that states the other variances, and none for the height, has no height."""
        is_known = values[:, -1] > 0
        east, stated = (super(GnssKind, self).stated_variances(values, at) for at in (0, row))
        is_known &= ~np.isnan(stated)
        return np.where(is_known, np.where((stated == 0) & (east != 0), np.inf, stated), 0.0)

    def noise_factors(self, settings: SensorConfig, is_planar: bool) -> dict[str, list[int]]:
        groups = {"horizontal": [0, 1]} | ({} if is_planar else {"height": [2]})
        return {
            f"{settings.name}.{name}": rows
            for name, rows in groups.items()
            if any(settings.config[row] for row in rows)
        }


@measurement_model
def antenna_position(
    body: Body,
    _: Reading,
    mount: Frame,
    arm: Learnt3,
    alignment: Learnt2,
    lag: Learnt,
    fast: Learnt3,
    slow: Learnt3,
    travel_alignment: Learnt2,
) -> Prediction:
    """Where the antenna was a moment ago, plus the receiver's lasting errors."""
    antenna = sensor_place(body, mount, arm, lag, alignment, travel_alignment)
    return Prediction(antenna + fast + slow)


class GnssSensor(PositionFix):
    """A receiver's antenna, at the header's frame."""

    kind = GnssKind()
    settings: GnssConfig
    speed_variance = 400.0
    source_count = 2

    def configure(self, settings: SensorConfig) -> None:
        """Take up the run-time parameters."""
        super().configure(settings)
        # Most receivers state the same noise for many fixes on end.
        self._noise = lru_cache(maxsize=32)(partial(_noise, self.settings))

    def states(self) -> Iterable[ExtraState]:
        """Declare its arm, its lag, and its lasting errors, whose size the kernels find."""
        config, settings = self.rig.config, self.settings
        yield from placement_states(self, LAG)
        if not config.vehicle:
            return
        axes = "xy" if config.two_d_mode or not settings.config[2] else "xyz"
        for pace, axis in product(_PACES, axes if settings.wander_time else ""):
            name = f"{self.name} {'height' if axis == 'z' else 'position'}"
            level = Level(name, least=LEAST_LEVEL**2, most=1 / LEAST_LEVEL)
            state = lasting(
                f"{self.name}_{pace}_{axis}", WANDER, 1e-12, settings.wander_time, level
            )
            yield state if pace == _PACES[0] else replace(state, level=None)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the horizontal position, then the height.

        Heights wander by many times their stated error, and must not get the rest rejected.
        """
        if geometry.mount is None:
            return []
        settings = self.settings
        fast, slow = ([self.state_index(f"{pace}_{axis}") for axis in "xyz"] for pace in _PACES)
        arguments = {"mount": geometry.mount, "fast": fast, "slow": slow} | placement_arguments(
            self
        )
        defaults = UNSTATED_WANDER if any(fast) else DEFAULT_VARIANCES
        position = Part(
            antenna_position,
            arguments,
            Quantity(("position",), defaults, (1e9, 0.0)),
            _FIELDS,
            HORIZONTAL & row_bits(settings.config),
            along(IDENTITY_POSE, POSITION),
            covariance=settings.covariance,
            gate=gate_limits(settings.gate_probability),
            is_decisive=True,
            teaches=True,
            white=WhiteNoise(least_variance=FINEST_FIX) if any(fast) else None,
        )
        rows = HEIGHT & row_bits(settings.config)
        height = replace(position, rows=rows, title="height", source=1, is_decisive=False)
        position = replace(position, has_reach=True, shows_heading=True, watched_rows=HORIZONTAL)
        return [
            replace(
                part, lasting=Lasting(settings.wander_time, 0.0, *np.multiply([fast, slow], own))
            )
            for part, own in ((position, (1, 1, 0)), (height, (0, 0, 1)))
        ]

    def refusal(self, message: Message) -> str | None:
        """Refuse a message that has no fix, or too poor a one."""
        status, latitude, longitude, east_variance, north_variance, is_known = _read_quality(
            message.values
        )
        if status < 0 and status != STATUS_UNKNOWN:
            return source.NO_FIX
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            return source.INVALID
        # Many drivers send 0, 0 until they have a fix. Only a datum there makes it believable.
        if latitude == 0 and longitude == 0:
            datum = self.model.config.gnss_datum
            if datum is None or math.hypot(*datum[:2]) > 1:
                return source.NO_FIX
        limit = self.settings.max_deviation or math.inf
        if max(status, 0) < self.settings.min_status or (
            is_known and max(east_variance, north_variance) > limit * limit
        ):
            return POOR_FIX
        return None

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Fuse the fix in the local frame, whose origin is the first fix unless one is given."""
        status, latitude, longitude, altitude = _read_place(values)
        has_altitude, memory = abs(altitude) < LARGEST_ALTITUDE, belief.memory
        datum, judged = memory.datum, belief
        covariance, has_height = self._noise(
            values[_NOISE_AT:], has_altitude, yaw_of(datum) if datum else 0.0
        )
        if datum is None or (has_height and memory.datum_lacks_height):
            judged = _with_datum(belief, latitude, longitude, altitude, has_height)
            datum = judged.memory.datum
            assert datum
        east, north, up = to_local(
            datum, latitude, longitude, altitude if has_altitude else datum[2]
        )
        local = _pack_place(east, north, up if has_altitude else math.inf) + covariance
        is_new_datum = judged is not belief
        after, outcome = BodySensor.fuse(self, judged, stamp, setup, local)
        if is_new_datum and not outcome.startswith(source.FUSED):
            lacks_height = memory.datum_lacks_height
            later = after.memory._replace(datum=memory.datum, datum_lacks_height=lacks_height)
            after = Belief(after.state, later)
        # A vehicle refuses a fix that is beyond reach, unless too few have confirmed its place.
        is_believed = (source.FUSED if self.model.vehicle else source.RECOVERED) in outcome
        if is_believed and self._was_datum_an_outlier(belief.state, east, north, up):
            return self._begin_again(belief, stamp, setup, values)
        return after, f"{outcome} {UNSET_STATUS}" if status < 0 else outcome

    def _was_datum_an_outlier(self, packed: bytes, *fix: float) -> bool:
        """Say whether a fix is far from a datum that the robot never left."""
        if math.hypot(*fix) < OUTLYING_DATUM_DISTANCE or self.model.config.gnss_datum is not None:
            return False
        return 10 * math.hypot(*State.read(packed).x[:2]) < OUTLYING_DATUM_DISTANCE

    def _begin_again(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Take the fix as the first."""
        packed, memory = belief
        memory = memory._replace(datum=None, known=memory.known & ~POSITION_AXES)
        memory = memory.with_sensor(self.index, SensorMemory())
        packed = self.model.without_sources(packed, (part.source for part in setup.parts))
        belief, outcome = self.fuse(Belief(packed, memory), stamp, setup, values)
        return belief, f"{outcome} {source.RECOVERED}"


def _given_variance(settings: GnssConfig, axis: int) -> float:
    return 0.0 if settings.covariance is None else float(settings.covariance[axis, axis])


def _noise(
    settings: GnssConfig, stated: bytes, has_altitude: bool, yaw: float
) -> tuple[bytes, bool]:
    """Return the local covariance, and whether there is a height."""
    *covariance, is_known = _read_noise(stated)
    covariance = covariance if is_known else [0.0] * 9
    # A receiver that states the other variances, and none for the height, has no height.
    if not has_altitude or (covariance[8] == 0 and covariance[0] != 0):
        covariance[8] = math.inf
    for at in (0, 4, 8) if settings.min_deviation and is_known else ():
        covariance[at] = max(covariance[at], settings.min_deviation**2)
    if math.isnan(sum(covariance)):  # as from an NMEA sentence without its HDOP
        covariance = [0.0 if math.isnan(entry) else entry for entry in covariance]
    has_height = _given_variance(settings, Z) > 0 or abs(covariance[8]) < UNMEASURED_VARIANCE
    if yaw:
        covariance = turned_covariance(np.reshape(covariance, (3, 3)), -yaw).ravel().tolist()
    return _pack_covariance(*covariance), has_altitude and has_height


def _with_datum(
    belief: Belief, latitude: float, longitude: float, altitude: float, has_height: bool
) -> Belief:
    """Take the first fix as the datum, or the first height for a datum that lacks one."""
    packed, memory = belief
    if memory.datum is None:
        datum = latitude, longitude, altitude if abs(altitude) < LARGEST_ALTITUDE else 0.0
    else:
        datum = memory.datum[0], memory.datum[1], altitude - float(State.read(packed).x[Z])
    return Belief(packed, memory._replace(datum=datum, datum_lacks_height=not has_height))
