"""nav_msgs/Odometry: a pose in the header's frame, and a twist in the child frame."""

from __future__ import annotations

from collections.abc import Iterable

from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.messages import ODOMETRY, Message
from ridgekf_node.models.states import ExtraState
from ridgekf_node.sensors.body_sensor import Geometry
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.pose import PoseSensor
from ridgekf_node.sensors.twist import speed_states, twist_fields, twist_part


class OdometrySensor(PoseSensor):
    """Wheel, visual or any other odometry."""

    types = (ODOMETRY,)
    value_count = 85

    def states(self) -> Iterable[ExtraState]:
        """Declare the speed's errors."""
        return speed_states(self)

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are."""
        settings = self.settings
        # robot_localization takes an absolute pose to be the base's, unless told otherwise.
        of_child = settings.pose_use_child_frame or settings.differential or settings.mount
        needs_mount = any(settings.config[6:12]) or (of_child and self.has_pose)
        mount = (
            self.find_mount(message.child_frame, message.stamp) if needs_mount else IDENTITY_POSE
        )
        return Geometry(mount, self.find_frame(message), mount if of_child else IDENTITY_POSE)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the pose, then the twist."""
        twist = [twist_part(self, geometry.mount, twist_fields(43))] if geometry.mount else []
        return super().parts(geometry) + twist
