"""sensor_msgs/MagneticField, in any unit. It corrects the heading, and takes the tilt as known."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from struct import Struct
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import yaw_of
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.layout import PITCH, ROLL, SUSPECT, State, seconds
from ridgekf_node.messages import MAGNETIC_FIELD, NANOSECONDS, Message, unpack
from ridgekf_node.models.states import (
    GYRO_BIAS,
    HEADING_OFFSET,
    TURN_SCALE,
    ExtraState,
    Family,
    Level,
    constant,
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
    about_z,
    at_least,
    dot,
    exp_map,
    known,
    measurement_model,
)
from ridgekf_node.parameters import MotionModel, SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import DOUBLE
from ridgekf_node.parameters.sensor_schema import parameter
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.hard_iron import FITTED_READINGS, Fit, fit_iron
from ridgekf_node.sensors.memory import TILT_AXES, YAW_AXIS, Belief
from ridgekf_node.sensors.parts import Fields, Lasting, Part, Quantity, WhiteNoise, gate_limits
from ridgekf_node.sensors.seeding import seed_compass
from ridgekf_node.sensors.source import Outcome

# Fields are in units of the first reading's length, which is a state so that a restart keeps it.
UNIT = Family("field_unit")
FIELD = Family("field")  # the earth's: toward magnetic north, and up
HARD_IRON = Family("hard_iron", 0.04**2)
SOFT_IRON = Family("soft_iron", 0.01**2)
FIELD_LAG = Family("field_lag", 0.02**2)
DISTURBANCE = Family("field_disturbance")
DISTURBANCE_VARIANCE, DISTURBANCE_SECONDS = 0.02**2, 5.0
LONGEST_DISTURBANCE = 30.0  # seconds, after which a new field is followed
FIELD_NOISE = 1e-6  # per second, as the robot gets to other places
PERIOD = 0.045  # seconds between two fusions: its errors last longer
JITTER = 0.005  # seconds by which a reading's time is unsure, whatever its lag
# Only a turn by this many radians teaches the iron. In a lesser one, the change of the field from
# place to place would pass for iron many times its size.
LEAST_TURN = 0.8
TEACHING_TIME = 20 * NANOSECONDS  # after such a turn
FITTED_VARIANCE = 0.03**2  # of the iron, after a fit
PUZZLING = 0.05  # a disturbance that is this strong all the way round calls for a fit
REVIEW_PERIOD = NANOSECONDS // 4
FIRST_WAIT = 1.0  # seconds, for the first tilt, and before the first reading is given up
OTHER_UNIT = 10.0  # times longer or shorter than the unit, which no iron explains
_FIELD = Quantity(("magnetic field",), (0.02**2,) * 3, (1e12, 0.0))
_FIELDS = Fields(range(3), range(16, 18), orientation_at=12)
_ROWS = ("north", "up", "east")
_STRETCHES, _SHEARS = ("xx", "zz"), ("yz", "xz", "xy")
_read_field = Struct("4d").unpack_from  # and the first variance, which may mark it as absent


class Turn(NamedTuple):
    """The robot's last large turn."""

    estimates: bytes  # of the attitude and the field, after it
    readings: tuple[tuple[Array, Array], ...]  # after it and those before, as a fit takes them
    puzzles: int = 0  # turns in a row that ended in a strong disturbance
    teaches_until: int = 0
    review_at: int = 0  # when to look for the next


@dataclass(frozen=True, eq=False)
class MagnetometerConfig(SensorConfig):
    """The parameters that only `magN` has."""

    declination: float = parameter(
        0.0, "The angle of magnetic north, east of true north, in rad.", minimum=-3.2, maximum=3.2
    )
    hard_iron_variance: float = parameter(
        0.3**2, "Prior variance of its offset, as a share of the field.", minimum=0
    )
    soft_iron_variance: float = parameter(
        0.01, "Prior variance of its scales and cross-couplings.", minimum=0
    )
    lag_variance: float = parameter(
        0.02**2, "Prior variance of how late its stamps are, in s².", minimum=0
    )


class MagnetometerKind(SensorKind):
    """`magN`."""

    name = "mag"
    types = (MAGNETIC_FIELD,)
    record = MagnetometerConfig
    models = (MotionModel.RIGID_BODY,)
    places = places(0, 3, 0, 3)
    opened = ("_hard_iron_variance", "_soft_iron_variance")
    gives_heading = True
    # fmt: off
    parameters = (
        shared.MOUNT,
        shared.gate(1.0),
        Spec("_heading_offset_variance", DOUBLE, 0.12**2,
             "Prior variance of the declination's error, in rad², beside fixes or a pose.", 0),
    )
    # fmt: on

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        return {
            "_heading_offset_variance": 0.12**2,
            "_hard_iron_variance": HARD_IRON.usual_variance,
            "_soft_iron_variance": SOFT_IRON.usual_variance,
        }

    def usable(self, values: Array) -> Mask:
        """Drivers send zeros, or NaN, for a chip that is absent."""
        size = abs(values[:, :3]).max(axis=1)
        return np.asarray((size > 0) & (size < _FIELD.largest_values[0]) & (values[:, 3] != -1))

    def noise_factors(self, settings: SensorConfig, is_planar: bool) -> dict[str, list[int]]:
        return {}  # its noise is learnt


@measurement_model
def magnetic_field(
    body: Body,
    reading: Reading,
    mount: Frame,
    declination: Constant,
    heading_offset: Learnt,
    unit: Learnt,
    field: Learnt2,
    disturbance: Learnt3,
    hard_iron: Learnt3,
    stretch: Learnt2,
    shear: Learnt3,
    lag: Learnt,
) -> Prediction:
    """The earth's field, bent by the robot's iron. Its misfit is on the axes north, up and east.

    The Jacobians of the iron and the heading are taken at an earlier attitude and field, which
    are the reading's orientation and its angular rows. Else each correction would seem to show
    which of the two is wrong.
    """
    rates = known(mount.rotation.T @ body.angular_velocity)
    R, held = body.rotation, known(body.rotation)
    turn = heading_offset + declination + (R @ held.T)[1, 0]  # of the attitude's error, the yaw
    to_field = rotations.matrix(about_z(known(turn)))[[1, 2, 0]]
    to_sensor = (to_field @ held @ mount.rotation).T
    earths = rotations.matrix(exp_map(rates * lag)) @ to_sensor[:, :2] @ field
    (xx, zz), (yz, xz, xy) = stretch, shear
    soft_iron = np.array([[xx, xy, xz], [xy, -xx - zz, yz], [xz, yz, zz]])
    expected = earths + known(soft_iron) @ earths + known(hard_iron)
    z, first_field = reading.z[:3], reading.z[3:5]
    earlier = to_field @ rotations.matrix(reading.orientation) @ mount.rotation
    errors = earlier @ (soft_iron @ (first_field @ earlier[:2]) + hard_iron)
    errors[2] += first_field[0] * turn
    misfit = to_sensor.T @ (z / at_least(known(unit), 1e-100) - expected)
    misfit -= disturbance + errors - known(errors)
    tilt = body.variances[ROLL] + body.variances[PITCH]
    return Prediction(z - misfit, variance=tilt + dot(rates, rates) * JITTER**2)


class Magnetometer(BodySensor):
    """A magnetometer, mounted any way up."""

    kind = MagnetometerKind()
    settings: MagnetometerConfig

    def states(self) -> Iterable[ExtraState]:
        """Declare the field, the iron, and the error of the declination where it can show."""
        name, settings, config = self.name, self.settings, self.rig.config
        yield constant(f"{name}_unit", UNIT, 1e-30)
        for axis in _ROWS[:2]:
            yield random_walk(f"{name}_field_{axis}", FIELD, 1.0, FIELD_NOISE)
        level = Level(f"{name} disturbance", least=0.1)
        for axis in _ROWS:
            state = f"{name}_disturbance_{axis}"
            yield lasting(state, DISTURBANCE, DISTURBANCE_VARIANCE, DISTURBANCE_SECONDS, level)
        for axis in "xyz":
            iron = constant(f"{name}_hard_iron_{axis}", HARD_IRON, settings.hard_iron_variance)
            yield replace(iron, group=f"{name}_hard_iron")
        for axes in _STRETCHES + _SHEARS:
            yield constant(f"{name}_soft_iron_{axes}", SOFT_IRON, settings.soft_iron_variance)
        yield constant(f"{name}_lag", FIELD_LAG, settings.lag_variance)
        is_checked = any(other.kind.absolute_axes(other) & {0, 5} for other in config.sensors)
        variance = settings.heading_offset_variance if is_checked else 1e-12
        yield constant(f"{name}_heading_offset", HEADING_OFFSET, variance)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the one part."""
        if geometry.mount is None:
            return []
        index, datum = self.state_index, self.rig.config.gnss_datum
        disturbance = [index(f"disturbance_{axis}") for axis in _ROWS]
        arguments = {
            "mount": geometry.mount,
            "declination": self.settings.declination + (yaw_of(datum) if datum else 0.0),
            "heading_offset": index("heading_offset"),
            "unit": index("unit"),
            "field": [index(f"field_{axis}") for axis in _ROWS[:2]],
            "disturbance": disturbance,
            "hard_iron": [index(f"hard_iron_{axis}") for axis in "xyz"],
            "stretch": [index(f"soft_iron_{axes}") for axes in _STRETCHES],
            "shear": [index(f"soft_iron_{axes}") for axes in _SHEARS],
            "lag": index("lag"),
        }
        part = Part(magnetic_field, arguments, _FIELD, _FIELDS, 0b111, indirect_axes=YAW_AXIS)
        return [
            replace(
                part,
                covariance=np.diag(_FIELD.default_variances),
                gate=gate_limits(self.settings.gate_probability),
                period=PERIOD,
                is_robust=True,
                patience=LONGEST_DISTURBANCE,
                offset_state=index("heading_offset"),
                teaches=True,
                white=WhiteNoise(),
                lasting=Lasting(DISTURBANCE_SECONDS, DISTURBANCE_VARIANCE, disturbance),
            )
        ]

    def refusal(self, message: Message) -> str | None:
        """Refuse a message that holds no field."""
        x, y, z, marker = _read_field(message.values)
        is_sound = 0 < math.hypot(x, y, z) < _FIELD.largest_values[0] and marker != -1
        return None if is_sound else source.INVALID

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Fuse the field. The first reading, once the tilt is known, gives the heading."""
        turn = belief.memory.sensors[self.index].recent
        if not isinstance(turn, Turn) or stamp > turn.review_at:
            earlier = turn if isinstance(turn, Turn) else None
            belief = self._reviewed(belief, stamp, setup.parts[0], unpack(values)[:3], earlier)
            turn = belief.memory.sensors[self.index].recent
        if not isinstance(turn, Turn):
            return belief, source.AWAITING_START
        estimates = self._estimates(belief.state) if stamp < turn.teaches_until else turn.estimates
        return super().fuse(belief, stamp, setup, values + estimates)

    def _estimates(self, packed: bytes) -> bytes:
        """Return a packed state's attitude and field."""
        attitude, field = self._spans
        return packed[attitude] + packed[field]

    @cached_property
    def _spans(self) -> tuple[slice, slice]:
        field = self.model.span("x").start + 8 * self.state_index("field_north")
        return self.model.span("q"), slice(field, field + 16)

    def _reviewed(
        self, belief: Belief, stamp: int, part: Part, z: Array, turn: Turn | None
    ) -> Belief:
        """Note a large turn. Start anew where a fit, or all that followed, belies the start."""
        packed, memory = belief
        state, own = self.rig.predicted(packed, stamp), memory.sensors[self.index]
        if self.model.free[ROLL] and not memory.known & TILT_AXES and seconds(state) < FIRST_WAIT:
            return belief
        at, record, fit = part.arguments, state.sources[part.source], None
        has_turned = turn and abs(state.q @ unpack(turn.estimates)[:4]) < math.cos(LEAST_TURN / 2)
        if turn and has_turned and self.settings.hard_iron_variance:
            if record.status == SUSPECT and stamp > turn.teaches_until:
                _take_disturbance_for_iron(state, part)
                packed = state.tobytes()
            readings = (*turn.readings[1 - FITTED_READINGS :], (_to_world(state, part), z))
            puzzles = (turn.puzzles + 1) * (math.hypot(*state.x[at["disturbance"]]) > PUZZLING)
            turn = Turn(self._estimates(packed), readings, puzzles, stamp + TEACHING_TIME)
            iron = state.x[at["unit"]] * state.x[at["hard_iron"]]
            fit = fit_iron(readings, iron, is_needed=puzzles >= FITTED_READINGS)
        is_belied = record.doubt > 2 * record.trust + FIRST_WAIT and not (
            turn and turn.teaches_until
        )
        if fit or is_belied or not own.rows_seen:
            self._seed(state, part, z, fit, memory.known)
            packed = self.model.without_sources(state.tobytes(), [part.source])
            memory = memory._replace(resets=memory.resets + 1)
            turn = turn and turn._replace(estimates=self._estimates(packed), readings=(), puzzles=0)
        turn = (turn or Turn(self._estimates(packed), ()))._replace(review_at=stamp + REVIEW_PERIOD)
        return Belief(packed, memory.with_sensor(self.index, own._replace(recent=turn)))

    def _seed(self, state: State, part: Part, z: Array, fit: Fit | None, axes: int) -> None:
        """Take the field and the heading from a reading, and the hard iron from a fit, if any."""
        at, length = part.arguments, math.dist(z, fit.iron if fit else np.zeros(3))
        if fit or not length / OTHER_UNIT < state.x[at["unit"]] < length * OTHER_UNIT:
            state.x[at["unit"]] = length
        if fit:
            for index in filter(None, (*at["stretch"], *at["shear"])):
                kalman.reset(state, index, 0.0, FITTED_VARIANCE)
            for family in GYRO_BIAS, TURN_SCALE:  # which the wrong iron has dragged
                for index in self.model.layout.of_family(family):
                    kalman.reset(state, index, 0.0, family.usual_variance)
            state.x[at["hard_iron"]] = fit.iron / length
            unseen = self.settings.hard_iron_variance * (np.eye(3) - fit.axes.T @ fit.axes)
            kalman.reset_block(state, at["hard_iron"], FITTED_VARIANCE * np.eye(3) + unseen)
        _forget_disturbance(state, part)
        earths = z / state.x[at["unit"]] - np.where(at["hard_iron"], state.x[at["hard_iron"]], 0.0)
        east, north, up = _to_world(state, part) @ earths
        for index, value in zip(at["field"], (math.hypot(east, north), up), strict=True):
            kalman.reset(state, index, value, 1.0)
        turn = math.atan2(east, north) - at["declination"]
        seed_compass(self.model, state, at["heading_offset"], turn, axes)


def _to_world(state: State, part: Part) -> Array:
    return rotations.matrix(rotations.multiply(state.q, part.mount[3:]))


def _take_disturbance_for_iron(state: State, part: Part) -> None:
    """One that has lasted until the robot turns may be a new load, which only turning shows."""
    at = part.arguments
    north, up, east = state.x[at["disturbance"]]
    heading = rotations.about_z(at["declination"] + state.x[at["heading_offset"]])
    change = np.array([east, north, up]) @ rotations.matrix(heading) @ _to_world(state, part)
    state.x[at["hard_iron"]] += change
    state.penalty[at["hard_iron"]] = 0.0
    for index in at["hard_iron"]:
        kalman.inflate(state, index, change @ change)
    _forget_disturbance(state, part)


def _forget_disturbance(state: State, part: Part) -> None:
    for index in part.arguments["disturbance"]:
        kalman.reset(state, index, 0.0, DISTURBANCE_VARIANCE)
    state.levels[part.level].value = state.levels[part.level].usual = 1.0
