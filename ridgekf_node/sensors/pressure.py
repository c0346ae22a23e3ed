"""sensor_msgs/FluidPressure: depth under water, or barometric height in air."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.errors import InputError
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.constants import LEAST_LEVEL
from ridgekf_node.kernel.layout import POSITION, Z
from ridgekf_node.messages import FLUID_PRESSURE, Message, pack, unpack
from ridgekf_node.models.states import ExtraState, Family, Level, lasting, random_walk
from ridgekf_node.models.symbolic import Body, Frame, Learnt, Prediction, Reading, measurement_model
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import Suggestion, places
from ridgekf_node.parameters.schema import DOUBLES
from ridgekf_node.parameters.sensor_schema import parameter
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.memory import HEIGHT, Belief
from ridgekf_node.sensors.parts import (
    Fields,
    Lasting,
    Part,
    Quantity,
    WhiteNoise,
    along,
    gate_limits,
)
from ridgekf_node.sensors.source import Outcome

DENSITIES = {"air": 0.0, "fresh_water": 997.0, "sea_water": 1025.0}  # kg/m³; air is not uniform
GRAVITY = 9.80665
# The troposphere of the International Standard Atmosphere: h = TOP (1 − (p / SEA_LEVEL)^EXPONENT).
SEA_LEVEL, TOP, EXPONENT = 101_325.0, 44_330.8, 0.190263
HIGHEST_AIR_PRESSURE = 110_000.0  # Pa
AIR_DEVIATION, WATER_DEVIATION = 6.0, 500.0  # Pa, where none is stated: 0.5 m and 0.05 m
UNKNOWN_OFFSET = 1e4  # m²
OFFSET, WIND = Family("pressure_offset"), Family("wind")
WIND_DEVIATION, WIND_SECONDS = 0.5, 20.0  # m and s, of the error that moving air makes
_HEIGHT = Quantity(("height",), (1.0,), (1e5, 0.0))
_FIELDS = Fields(range(1), covariance_at=1, covariance_rows=range(1))


@dataclass(frozen=True, eq=False)
class PressureConfig(SensorConfig):
    """The parameters that only `pressureN` has."""

    medium: str = parameter(
        "air", "What the sensor is in. On a marine vehicle, sea_water.", choices=(*DENSITIES,)
    )
    density: float = parameter(0.0, "Of a liquid, in kg/m³. It overrides _medium.", minimum=0)
    surface_pressure: float = parameter(
        -1.0, "The pressure at z = 0, in Pa. Below 0, heights count from the first reading."
    )
    unit: float = parameter(1.0, "Pascals in the message's unit: 100 for hPa.", minimum=1e-6)
    drift: float = parameter(
        1e-3, "How fast the weather moves a height in air, in m²/s.", minimum=0
    )


class PressureKind(SensorKind):
    """`pressureN`."""

    name = "pressure"
    tuned = ("_drift",)
    types = (FLUID_PRESSURE,)
    record = PressureConfig
    places = places(0, 1, 0, 1)
    default_variances = (AIR_DEVIATION**2,)
    parameters = (
        shared.MOUNT,
        shared.gate(0.9999),
        Spec("_covariance", DOUBLES, [], "Replaces the message's variance.", lengths=(1,)),
    )

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        """Beside an IMU that predicts, a gust widens the wind's error, so there is no gate."""
        if vehicle == "marine":
            return {"_medium": "sea_water"}
        return {"_gate_probability": 1.0} if draft.chosen("predict_from_imu", False) else {}

    def complete(self, draft: Draft, name: str, settings: dict[str, Any], states: int) -> None:
        settings["density"] = settings["density"] or DENSITIES[settings["medium"]]
        if 0 < settings["density"] < 1:
            raise InputError(f"{name}_density: is in kg/m³, of which water has about 1000")
        if not settings["density"] and settings["surface_pressure"] == 0:
            raise InputError(f"{name}_surface_pressure: must be above 0 in air")

    def absolute_axes(self, settings: SensorConfig) -> set[int]:
        assert isinstance(settings, PressureConfig)
        return {Z} if settings.density or settings.surface_pressure >= 0 else set()

    def assumed_variances(self, settings: SensorConfig) -> tuple[float, ...]:
        assert isinstance(settings, PressureConfig)
        return (((WATER_DEVIATION if settings.density else AIR_DEVIATION) / settings.unit) ** 2,)

    def usable(self, values: Array) -> Mask:
        return np.asarray((abs(values[:, 0]) < 1e9) & (values[:, 0] != 0))

    def vehicle_shown(self, values: Array) -> str:
        highest = np.quantile(values[:, 0], 0.9) * (_unit_of(values) or 1.0)
        return "marine" if highest > HIGHEST_AIR_PRESSURE else ""

    def objection(self, values: Array, vehicle: str) -> str:
        if vehicle not in ("marine", "aerial", "tag"):
            return f"the weather would move a {vehicle} vehicle more than slopes do"
        return (
            "" if _unit_of(values) or vehicle == "marine" else "it is not the pressure of the air"
        )

    def suggestions(self, values: Array, vehicle: str) -> Iterable[Suggestion]:
        first, unit = float(np.median(values[:5, 0])), _unit_of(values) or 1.0
        if unit != 1:
            yield Suggestion("_unit", unit, f"It starts at {first:.4g}, which is not in pascals.")
        if vehicle == "marine" and first * unit > HIGHEST_AIR_PRESSURE:
            yield Suggestion("_surface_pressure", SEA_LEVEL, "It starts under water.")


def _unit_of(values: Array) -> float | None:
    """Near the surface or the ground, an absolute pressure shows its unit: Pa, hPa or kPa."""
    least = np.quantile(values[:, 0], 0.05)
    return next((u for u in (1.0, 100.0, 1000.0) if 0.5 < least * u / SEA_LEVEL < 1.2), None)


@measurement_model
def sensor_height(body: Body, _: Reading, mount: Frame, offset: Learnt, wind: Learnt) -> Prediction:
    """The sensor's z, plus the offset of the level that it counts from."""
    return Prediction([(body.position + body.rotation @ mount.position)[2] + offset + wind])


class PressureSensor(BodySensor):
    """Water has a surface at z = 0. Air has none, so a barometer's offset is a state."""

    kind = PressureKind()
    settings: PressureConfig

    @property
    def _finds_offset(self) -> bool:
        return not self.kind.absolute_axes(self.settings)

    @property
    def _feels_wind(self) -> bool:
        """Only an IMU can tell a gust, or the rotors' wash, from a climb."""
        return self.rig.config.predict_from_imu and not self.settings.density

    def states(self) -> Iterable[ExtraState]:
        """Declare a barometer's offset, and the error that moving air makes."""
        if not self.settings.density:
            yield random_walk(f"{self.name}_offset", OFFSET, 1e-6, self.settings.drift)
        if self._feels_wind:
            level = Level(f"{self.name} wind", least=0.1, most=1 / LEAST_LEVEL)
            yield lasting(f"{self.name}_wind", WIND, WIND_DEVIATION**2, WIND_SECONDS, level)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the one part, which reads a height and its variance."""
        if geometry.mount is None or not self.model.free[Z]:
            return []
        directions = np.zeros_like(upright := along(IDENTITY_POSE, POSITION))
        directions[0] = 0.0 if self._finds_offset else upright[Z]
        offset, wind = self.state_index("offset"), self.state_index("wind")
        arguments = {"mount": geometry.mount, "offset": offset, "wind": wind}
        gate = gate_limits(self.settings.gate_probability)
        part = Part(sensor_height, arguments, _HEIGHT, _FIELDS, 1, directions, HEIGHT, gate=gate)
        white = WhiteNoise() if wind else WhiteNoise(least_share=1.0)
        if wind:
            errors = Lasting(WIND_SECONDS, WIND_DEVIATION**2, [wind])
            part = replace(part, lasting=errors, offset_state=offset)
        adapts = self.model.vehicle and self.settings.covariance is None
        return [replace(part, teaches=True, white=white if adapts else None)]

    def refusal(self, message: Message) -> str | None:
        """Refuse what is no pressure. Drivers send 0 until they have a reading."""
        settings, pressure = self.settings, unpack(message.values)[0]
        is_gauge = settings.density and settings.surface_pressure == 0
        is_possible = pressure > 0 or is_gauge or (settings.density and pressure < 0)
        return None if is_possible and abs(pressure) < 1e9 else source.INVALID

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Fuse the height above the surface pressure's level, or above the first reading's."""
        settings, (pressure, variance) = self.settings, unpack(values).tolist()
        if settings.covariance is not None:
            variance = settings.covariance[0, 0] or variance
        if not variance or math.isnan(variance):
            variance = self.kind.assumed_variances(settings)[0]
        height, slope = self._height(pressure * settings.unit)
        own, mount = belief.memory.sensors[self.index], setup.parts[0].mount
        if settings.surface_pressure >= 0:
            height -= self._height(settings.surface_pressure)[0]
        else:
            own = own._replace(reference=own.reference or (height - mount[Z],))
            height -= own.reference[0] if own.reference else 0.0
        # Whenever another sensor has set the state, the offset must be found anew.
        if self._finds_offset and own.recent != belief.memory.resets:
            belief = self._with_unknown_offset(belief, stamp, setup, height)
        own = own._replace(recent=belief.memory.resets)
        belief = Belief(belief.state, belief.memory.with_sensor(self.index, own))
        variance *= (slope * settings.unit) ** 2
        return super().fuse(belief, stamp, setup, pack([height, variance]))

    def _height(self, pressure: float) -> tuple[float, float]:
        """Return the height, up to a constant, and its derivative."""
        if weight := self.settings.density * GRAVITY:
            return -pressure / weight, -1 / weight
        below_top = TOP * (pressure / SEA_LEVEL) ** EXPONENT
        return TOP - below_top, -EXPONENT * below_top / pressure

    def _with_unknown_offset(
        self, belief: Belief, stamp: int, setup: Setup, height: float
    ) -> Belief:
        state, at = self.rig.predicted(belief.state, stamp), self.state_index("offset")
        lever = rotations.matrix(state.q)[Z] @ setup.parts[0].mount[:3]
        kalman.reset(state, at, height - state.x[Z] - lever, UNKNOWN_OFFSET)
        return Belief(state.tobytes(), belief.memory)
