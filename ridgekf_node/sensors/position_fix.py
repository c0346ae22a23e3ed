"""What GNSS and ranges share: they place the robot, but say nothing of its heading or speed."""

from __future__ import annotations

from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.layout import VELOCITY, VX, VY, State
from ridgekf_node.sensors.body_sensor import BodySensor
from ridgekf_node.sensors.memory import Memory

_HORIZONTAL_VELOCITY = 1 << VX | 1 << VY


class PositionFix(BodySensor):
    """A sensor whose frame the robot's heading is not known in, at first."""

    shows_heading = True
    speed_variance = 1.0  # of a robot that is first seen by this kind of sensor

    def after_reset(self, state: State, memory: Memory) -> Memory:
        """Doubt the speed of a robot that has just been found."""
        has_speed = self.rig.measured_axes & _HORIZONTAL_VELOCITY
        is_given = "initial_estimate_covariance" in self.model.config.given and not memory.has_fused
        variance = self.model.vehicle.speed**2 if self.model.vehicle else self.speed_variance
        for axis in range(VELOCITY.start, VELOCITY.stop):
            if self.model.free[axis] and not has_speed and not is_given:
                kalman.inflate(state, axis, variance)
        return memory
