"""The sensors of one robot, and the model that is composed from what they declare."""

from __future__ import annotations

from functools import cached_property, reduce
from operator import or_
from typing import TYPE_CHECKING

from ridgekf_node import kernel
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.kernel.layout import VX, VY, State, row_list
from ridgekf_node.models.body import BodyModel, has_vehicle_motion
from ridgekf_node.models.states import AXLE, constant
from ridgekf_node.parameters import Config
from ridgekf_node.sensors.runaway import limited

if TYPE_CHECKING:
    from ridgekf_node.sensors.body_sensor import BodySensor


class Rig:
    """Add every sensor before `model` is first read."""

    def __init__(self, config: Config, frames: FrameTree) -> None:
        self.config, self.frames = config, frames
        self.sensors: list[BodySensor] = []

    @cached_property
    def model(self) -> BodyModel:
        """The body, with the states that the sensors declare."""
        declared = [limited(state, s.index) for s in self.sensors for state in s.states()]
        if has_vehicle_motion(self.config):
            declared.append(constant("axle_offset", AXLE, self.config.axle_offset_variance))
        return BodyModel(self.config, declared, *self.records_before(len(self.sensors)))

    def records_before(self, index: int) -> tuple[int, int]:
        """Return how many trackers and wander records the sensors before one have."""
        earlier = self.sensors[: index if self.config.vehicle else 0]
        return sum(s.trackers for s in earlier), sum(s.wanders for s in earlier)

    @cached_property
    def has_position_fixes(self) -> bool:
        """Whether something ties the robot to a frame that its other sensors do not know."""
        return any(sensor.kind.is_position_fix for sensor in self.config.sensors)

    @cached_property
    def measured_axes(self) -> int:
        """A bit for each state axis that the parameters say some sensor measures."""
        return reduce(or_, (sensor.measured_axes for sensor in self.sensors), 0)

    @cached_property
    def observed_motion(self) -> int:
        """A bit for each motion state (0 is vx) that the parameters say some sensor observes."""
        parts = (part for sensor in self.sensors for part in sensor.planned_parts())
        shown = (p.observes[row] | p.tilt_observes for p in parts for row in row_list(p.rows))
        return reduce(or_, shown, 0)

    @cached_property
    def has_speedometer(self) -> bool:
        """Whether some sensor measures the speed on the body's own axes."""
        parts = ((sensor, part) for sensor in self.sensors for part in sensor.planned_parts())
        speed = 1 << VX | 1 << VY
        return any(part.measured_axes & speed and not s.sees_world(part) for s, part in parts)

    def predicted(self, state: bytes, stamp: int) -> State:
        """Return a writable copy of a state, predicted to a stamp."""
        return State.read(kernel.forecast(self.model.record, state, stamp))
