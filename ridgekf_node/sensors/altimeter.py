"""sensor_msgs/Range from a sensor that looks down at the ground."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ridgekf_node.geometry import rotations
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.layout import BODY_STATES, ROWS, Z
from ridgekf_node.messages import RANGE, Message, unpack
from ridgekf_node.models.states import ASSUMED_GROUND, ExtraState, Family, random_walk
from ridgekf_node.models.symbolic import (
    Body,
    Constant,
    Constant3,
    Frame,
    Learnt,
    Prediction,
    Reading,
    at_least,
    measurement_model,
)
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import DOUBLE, DOUBLES
from ridgekf_node.parameters.sensor_schema import parameter
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.memory import HEIGHT, Belief
from ridgekf_node.sensors.parts import Fields, Part, Quantity, gate_limits
from ridgekf_node.sensors.pressure import PressureKind
from ridgekf_node.sensors.ranging.model import range_fault
from ridgekf_node.sensors.source import Outcome

GROUND = Family("ground")
STEEPEST = 0.5  # the cosine of the beam's angle from the vertical, beyond which it is not used
ROUGHNESS = 0.01  # of the distance: the beam widens, and the tilt is not exact
# In m²: a site's floor is near z = 0 among anchors, exactly so by itself, and else anywhere.
SURVEYED_GROUND, DEFINED_GROUND, UNKNOWN_GROUND = 0.1**2, 1e-6, 1e4
FLOOR_NOISE, TERRAIN_NOISE = 1e-5, 0.02  # m²/s
STEP_TIME = 0.25  # seconds of disagreement that show a step in the ground, such as a table
_DISTANCE = Quantity(("height",), (0.03**2,), (1e5, 0.0))
_FIELDS = Fields(range(2, 3), covariance_at=3, covariance_rows=range(1))


@dataclass(frozen=True, eq=False)
class AltimeterConfig(SensorConfig):
    """The parameters that only `altimeterN` has."""

    ground_height: float = parameter(
        0.0, "z of the ground at the start. Unset, it is 0, or learnt beside GNSS, poses or depth."
    )
    ground_noise: float = parameter(
        0.0,
        "How fast the ground's height changes, in m²/s. 0 is a floor, "
        "or terrain beside GNSS or pressure.",
        minimum=0,
    )


class AltimeterKind(SensorKind):
    """`altimeterN`."""

    name = "altimeter"
    tuned = ("_ground_noise",)
    types = (RANGE,)
    record = AltimeterConfig
    places = places(0, 1, 2, 3)
    default_variances = _DISTANCE.default_variances
    parameters = (
        shared.MOUNT,
        shared.RANGE_FACTOR,
        shared.gate(0.9999),
        Spec("_variance", DOUBLE, 0.0, "The variance of a distance, in m². 0 is unset.", 0),
        Spec("_covariance", DOUBLES, [], "Replaces _variance.", lengths=(1,)),
    )

    def complete(self, draft: Draft, name: str, settings: dict[str, Any], states: int) -> None:
        kinds = draft.sensors.values()
        is_outdoors = any(kind.is_geodetic or isinstance(kind, PressureKind) for kind in kinds)
        noise = TERRAIN_NOISE if is_outdoors else FLOOR_NOISE
        settings["ground_noise"] = draft.fill(f"{name}_ground_noise", noise)

    def absolute_axes(self, settings: SensorConfig) -> set[int]:
        return set()  # the ground gives way to any other height

    def noise_parameter(self, settings: SensorConfig) -> str:
        return "_variance" if settings.covariance is None else "_covariance"


@measurement_model
def ground_distance(
    body: Body, _: Reading, mount: Frame, beam: Constant3, level: Constant, ground: Learnt
) -> Prediction:
    """The distance along the beam to level ground."""
    height = (body.position + body.rotation @ mount.position)[2] - level - ground
    steepness = -(body.rotation @ beam)[2]
    distance = height / at_least(steepness, STEEPEST)
    return Prediction(
        [distance], variance=(ROUGHNESS * distance) ** 2, applies=steepness > STEEPEST
    )


class AltimeterSensor(BodySensor):
    """Alone, it gives z. Where something else gives a height too, the ground's is a state."""

    kind = AltimeterKind()
    settings: AltimeterConfig

    @cached_property
    def _other_heights(self) -> list[SensorKind]:
        return [s.kind for s in self.rig.config.sensors if Z in s.kind.absolute_axes(s)]

    @property
    def _is_ground_given(self) -> bool:
        return f"{self.name}_ground_height" in self.rig.config.given

    @cached_property
    def _finds_ground(self) -> bool:
        return not (self._is_ground_given or all(kind.has_anchor for kind in self._other_heights))

    def states(self) -> Iterable[ExtraState]:
        """Declare how far the ground is above its given height."""
        has_pressure = any(isinstance(s.kind, PressureKind) for s in self.rig.config.sensors)
        if self._other_heights or has_pressure:
            variance = SURVEYED_GROUND if self._other_heights else DEFINED_GROUND
            family = GROUND if self._is_ground_given or self._finds_ground else ASSUMED_GROUND
            yield random_walk(f"{self.name}_ground", family, variance, self.settings.ground_noise)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the one part. A Range looks along x, but many drivers name a level frame."""
        settings = self.settings
        if geometry.mount is None or not self.model.free[Z]:
            return []
        beam = rotations.matrix(geometry.mount[3:])[:, 0]
        arguments = {
            "mount": geometry.mount,
            "beam": beam if -beam[Z] > STEEPEST else np.array([0.0, 0.0, -1.0]),
            "level": settings.ground_height,
            "ground": self.state_index("ground"),
        }
        directions = np.zeros((ROWS, BODY_STATES))
        directions[0, Z] = not self._finds_ground
        given = np.full((1, 1), settings.variance or 0.0)
        noise = given if settings.covariance is None else settings.covariance
        gate = gate_limits(settings.gate_probability)
        part = Part(
            ground_distance, arguments, _DISTANCE, _FIELDS, 1, directions, HEIGHT, noise, gate
        )
        if ground := self.state_index("ground"):
            part = replace(part, offset_state=ground, patience=STEP_TIME)
        return [part]

    def refusal(self, message: Message) -> str | None:
        """Refuse a ground that is out of the sensor's reach."""
        return range_fault(message)

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Fuse the distance. The ground is found anew after a reset."""
        own, resets = belief.memory.sensors[self.index], belief.memory.resets
        at = setup.parts[0].arguments["ground"]
        if at and self._finds_ground and own.recent != resets:
            state, part = self.rig.predicted(belief.state, stamp), setup.parts[0]
            reach = np.add(part.mount[:3], part.arguments["beam"] * unpack(values)[2])
            ground = state.x[Z] + rotations.matrix(state.q)[Z] @ reach
            kalman.reset(state, at, ground - self.settings.ground_height, UNKNOWN_GROUND)
            memory = belief.memory.with_sensor(self.index, own._replace(recent=resets))
            belief = Belief(state.tobytes(), memory)
        return super().fuse(belief, stamp, setup, values)
