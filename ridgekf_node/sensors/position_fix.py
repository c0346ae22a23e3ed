"""What GNSS and ranges share: they place the robot, but say nothing of its heading or speed."""

from __future__ import annotations

import numpy as np

from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import VELOCITY, VX, VY, State, seconds
from ridgekf_node.models.states import HEADING_OFFSET
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Setup
from ridgekf_node.sensors.memory import YAW_AXIS, Belief, Memory
from ridgekf_node.sensors.rig import Rig
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.startup.heading import HeadingSearch, detach_position, horizontal_position

_HORIZONTAL_VELOCITY = 1 << VX | 1 << VY


def needs_heading_search(rig: Rig) -> bool:
    """Say whether the heading must come from the track, and dead reckoning makes that possible."""
    is_told = any(
        sensor.measured_axes & YAW_AXIS and not sensor.has_heading_offset for sensor in rig.sensors
    )
    has_speed = bool(rig.measured_axes & _HORIZONTAL_VELOCITY)
    is_possible = rig.has_position_fixes and has_speed and not rig.model.is_point
    return is_possible and not is_told and not rig.config.vehicle


class PositionFix(BodySensor):
    """A sensor whose frame the robot's heading is not known in, at first."""

    speed_variance = 1.0  # of a robot that is first seen by this kind of sensor

    def after_reset(self, state: State, memory: Memory) -> Memory:
        """Doubt the speed and the heading of a robot that has just been found."""
        has_speed = self.rig.measured_axes & _HORIZONTAL_VELOCITY
        is_given = "initial_estimate_covariance" in self.model.config.given and not memory.has_fused
        state.placed_at = seconds(state)
        variance = self.model.vehicle.speed**2 if self.model.vehicle else self.speed_variance
        for axis in range(VELOCITY.start, VELOCITY.stop):
            if self.model.free[axis] and not has_speed and not is_given:
                state.P[axis, axis] = max(state.P[axis, axis], variance)
        return memory

    def doubting_heading(self, memory: Memory | None) -> Memory | None:
        """Search for the heading again."""
        if memory and needs_heading_search(self.rig):
            return memory._replace(search=HeadingSearch())
        return memory

    def fuse_fix(
        self,
        belief: Belief,
        stamp: int,
        setup: Setup,
        values: bytes,
        fix: tuple[complex, float] | None = None,
    ) -> tuple[Belief, Outcome]:
        """Fuse a message; `fix` is the horizontal position that it states, with its variance."""
        memory = belief.memory
        if memory.search is None:
            return BodySensor.fuse(self, belief, stamp, setup, values)
        packed = belief.state
        state = self.rig.predicted(packed, stamp)
        travel = memory.search.travel(state)
        detach_position(state, travel)
        (after, later), outcome = BodySensor.fuse(
            self, Belief(state.tobytes(), memory), stamp, setup, values
        )
        if not outcome.startswith(source.FUSED):
            return Belief(self.model.unchanged(packed, after), later), outcome

        state = State.read(after)
        search = memory.search
        if later.resets != memory.resets:
            search, travel = HeadingSearch(), 0j
        lever = complex(*(rotations.matrix(state.q) @ setup.parts[0].mount[:3])[:2])
        if fix is None:
            fix = horizontal_position(state) + lever, float(np.linalg.eigvalsh(state.P[:2, :2])[-1])
        search = search.extended(state, travel, lever, *fix)
        if not search.is_long_enough:
            return Belief(after, later._replace(search=search)), outcome
        if not search.paths_match:
            return Belief(after, later._replace(search=HeadingSearch())), outcome
        search.align(state, self.model.layout.of_family(HEADING_OFFSET))
        later = later._replace(search=None, known=later.known | YAW_AXIS, resets=later.resets + 1)
        return Belief(state.tobytes(), later), outcome
