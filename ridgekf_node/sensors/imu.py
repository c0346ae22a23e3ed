"""sensor_msgs/Imu: orientation, angular velocity and specific force, in the header's frame."""

from __future__ import annotations

import math

from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose, compose, invert
from ridgekf_node.kernel.layout import LINEAR_ROWS, Kind, Record
from ridgekf_node.messages import IMU, Message
from ridgekf_node.models.calibration import Family
from ridgekf_node.sensors.body_sensor import Geometry
from ridgekf_node.sensors.parts import Offsets, new_part, row_bits, set_gate
from ridgekf_node.sensors.pose import PoseSensor
from ridgekf_node.sensors.twist import twist_part

WORLDS = {"enu": IDENTITY_POSE, "ned": (0.0, 0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)}
_RATES = Offsets(-1, 13, 16, covariance_first_row=3, covariance_size=3)
_FORCE = Offsets(25, 0, 28, covariance_size=3)


class ImuSensor(PoseSensor):
    """An IMU, mounted any way up, with or without an orientation of its own."""

    types = (IMU,)
    pose_offsets = Offsets(-1, 0, 4, covariance_first_row=3, covariance_size=3)
    value_count = 37

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are. An IMU's world is not in TF."""
        mount = self.find_mount(message[1], message[0])
        turn_only = mount and (0.0, 0.0, 0.0, *mount[3:])
        return Geometry(mount, WORLDS[self.settings.world], turn_only)

    def pose_rows(self, mount: Pose) -> int:
        """Return the angles that are fused. An IMU that faces sideways pitches for a roll."""
        roll, pitch, yaw = self.settings.config[3:6]
        ahead = rotations.matrix(mount[3:])[:, 0]
        return row_bits(
            (pitch, roll, yaw) if abs(ahead[1]) > abs(ahead[0]) else (roll, pitch, yaw), 3
        )

    def absolute_part(self, mount: Pose, frame: Pose) -> Record:
        """Return the part for the orientation as it stands."""
        part = super().absolute_part(mount, frame)
        part["is_imu"] = True
        return part

    def relative_frame(self, first: Pose, frame: Pose, origin: Pose) -> Pose:
        """Return the frame in which the robot's first attitude comes out as the origin's."""
        first = self.as_far_as_fused(compose(frame, first))
        return compose(compose(self.as_far_as_fused(origin), invert(first)), frame)

    def parts(self, geometry: Geometry) -> list[Record]:
        """Return the orientation, the rates, the acceleration, and gravity as a plumb line."""
        if geometry.mount is None:
            return []
        settings = self.settings
        rows = row_bits(settings.config[12:15])
        own = [
            twist_part(self, geometry.mount, _RATES),
            self._force(Kind.ACCELERATION, rows, geometry.mount),
        ]
        has_gravity = settings.remove_gravitational_acceleration or not rows
        if any(settings.config[3:5]) and has_gravity and self.model.free[3]:
            own.append(self._force(Kind.TILT, LINEAR_ROWS & ~rows, geometry.mount))
        for part in own:
            part["is_imu"] = True
        return super().parts(geometry) + own

    def _force(self, kind: Kind, rows: int, mount: Pose) -> Record:
        settings = self.settings
        # Gravity is removed with the orientation as sent, so relative mode cannot tilt it.
        part = new_part(kind, rows, _FORCE, mount, WORLDS[settings.world])
        part["removes_gravity"] = kind is Kind.TILT or settings.remove_gravitational_acceleration
        part["linear_calibration"] = self.calibration(Family.ACCEL_BIAS)
        if settings.covariance is not None:
            part["covariance"][:3, :3] = settings.covariance[12:15, 12:15]
        set_gate(part, settings.gate_probability, settings.linear_acceleration_rejection_threshold)
        return part
