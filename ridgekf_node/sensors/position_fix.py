"""What GNSS and ranges share: they place the robot, but say nothing of its heading or speed."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import VELOCITY, Record
from ridgekf_node.models.calibration import Family, has_heading_offset
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Rig, Setup
from ridgekf_node.sensors.memory import HORIZONTAL, YAW_AXIS, Belief, Memory
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.startup.heading import HeadingSearch, detach_position, level_position

_LEVEL_VELOCITY = 0o3 << VELOCITY.start


def needs_heading_search(rig: Rig) -> bool:
    """Say whether the heading must come from the track, and dead reckoning makes that possible."""
    has_fixes = any(isinstance(sensor, PositionFix) for sensor in rig.sensors)
    is_told = any(
        sensor.measured_axes & YAW_AXIS
        and not has_heading_offset(rig.model.config, sensor.settings)
        for sensor in rig.sensors
    )
    has_speed = any(sensor.measured_axes & _LEVEL_VELOCITY for sensor in rig.sensors)
    return has_fixes and has_speed and not is_told and not rig.model.is_point


class PositionFix(BodySensor):
    """A sensor whose frame the robot's heading is not known in, at first."""

    speed_variance = 1.0  # of a robot that is first seen by this kind of sensor

    def after_leap(self, state: Record, memory: Memory) -> Memory:
        """Doubt the speed and the heading of a robot that has just been found."""
        measured = reduce(or_, (sensor.measured_axes for sensor in self.rig.sensors))
        is_given = "initial_estimate_covariance" in self.model.config.given and not memory.has_fused
        for axis in range(VELOCITY.start, VELOCITY.stop):
            if self.model.free[axis] and not measured & _LEVEL_VELOCITY and not is_given:
                state["P"][axis, axis] = max(state["P"][axis, axis], self.speed_variance)
        return memory

    def reseed(self, state: Record, memory: Memory, part: Record, values: bytes) -> Memory | None:
        """Set the position from a fix that is locked out."""
        reseeded = super().reseed(state, memory, part, values)
        return self.doubting_heading(reseeded) if part["rows"] & HORIZONTAL else reseeded

    def doubting_heading(self, memory: Memory | None) -> Memory | None:
        """Search for the heading again: a wrong one is the likeliest cause of a lock-out."""
        if memory and needs_heading_search(self.rig):
            return replace(memory, search=HeadingSearch())
        return memory

    def fuse_fix(
        self,
        belief: Belief,
        stamp: int,
        setup: Setup,
        values: bytes,
        fix: tuple[complex, float] | None = None,
    ) -> tuple[Belief, Outcome]:
        """Fuse a message; `fix` is the level position that it states, with its variance."""
        numbers, memory = belief
        if memory.search is None:
            return BodySensor.fuse(self, belief, stamp, setup, values)
        state = self.predicted(numbers, stamp)
        travel = memory.search.travel(state)
        detach_position(state, travel)
        (after, later), outcome = BodySensor.fuse(
            self, (state.tobytes(), memory), stamp, setup, values
        )
        if not outcome.startswith(source.FUSED):
            return (self.model.unchanged(numbers, after), later), outcome

        state = self.model.read(after)
        search = memory.search
        if later.leaps != memory.leaps:
            search, travel = HeadingSearch(), 0j
        lever = complex(*(rotations.matrix(state["q"]) @ setup.parts[0]["mount"][:3])[:2])
        variance = float(np.linalg.eigvalsh(state["P"][:2, :2])[-1])
        search = search.extended(
            state, travel, lever, *(fix or (level_position(state) + lever, variance))
        )
        if not search.is_long_enough:
            return (after, replace(later, search=search)), outcome
        if not search.paths_match:
            return (after, replace(later, search=HeadingSearch())), outcome
        search.align(state, self.model.calibration_indices(Family.HEADING_OFFSET))
        later = replace(later, search=None, known=later.known | YAW_AXIS, leaps=later.leaps + 1)
        return (state.tobytes(), later), outcome
