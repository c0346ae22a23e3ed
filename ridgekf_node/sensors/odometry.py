"""nav_msgs/Odometry: a pose in the header's frame, and a twist in the child frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.messages import (
    ODOMETRY,
    Message,
)
from ridgekf_node.models.states import ExtraState
from ridgekf_node.parameters import SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.schema import BOOL, STRING
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors.body_sensor import Geometry
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.pose import PoseSensor, pose_defaults
from ridgekf_node.sensors.twist import speed_defaults, speed_parts, speed_states, twist_fields


class OdometryKind(SensorKind):
    """`odomN`."""

    name = "odom"
    opened = ("_scale_variance", "_yaw_rate_scale_variance")
    types = (ODOMETRY,)
    axes = tuple(range(12))
    places = places(0, 6, 0, 7) | places(6, 6, 43, 49)
    default_variances = BODY_VARIANCES
    parameters = (
        *shared.MASKED,
        *shared.POSE_AND_TWIST_THRESHOLDS,
        *shared.POSE_MODES,
        shared.DRIFTS,
        *shared.SPEED_ERRORS,
        shared.ANGULAR_FACTOR,
        Spec(
            "_velocity_axes",
            STRING,
            "body",
            "With world, the linear velocity is on the axes of the pose's frame.",
            choices=("body", "world"),
        ),
        Spec(
            "_pose_use_child_frame",
            BOOL,
            False,
            "The pose is that of child_frame_id, not of the base.",
        ),
    )

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        """Its twist alone, as its pose repeats that and drifts, unless a mode asks for the pose."""
        if draft.given.get(f"{name}_drifts"):
            return pose_defaults(name, draft)
        defaults = speed_defaults(vehicle, name, draft)
        if draft.given.get(f"{name}_differential") or draft.given.get(f"{name}_relative"):
            # A pose's model has no scale of the turn.
            defaults |= pose_defaults(name, draft) | {"_yaw_rate_scale_variance": 0.0}
        return defaults

    def mounted_frame(self, frame: str, child_frame: str) -> str:
        return child_frame


class OdometrySensor(PoseSensor):
    """Wheel, visual or any other odometry."""

    kind = OdometryKind()
    value_count = 85
    source_count = 3

    def states(self) -> Iterable[ExtraState]:
        """Declare the speed's errors."""
        return *speed_states(self), *(self.drifting.states() if self.drifting else ())

    def locate(self, message: Message) -> Geometry:
        """Return where the message's frames are."""
        settings = self.settings
        # robot_localization takes an absolute pose to be the base's, unless told otherwise.
        of_child = (
            settings.pose_use_child_frame
            or settings.differential
            or settings.drifts
            or settings.mount
        )
        needs_mount = any(settings.config[6:12]) or (of_child and self.has_pose)
        mount = (
            self.find_mount(message.child_frame, message.stamp) if needs_mount else IDENTITY_POSE
        )
        return Geometry(mount, self.find_frame(message), mount if of_child else IDENTITY_POSE)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the pose, then the twist."""
        twist = speed_parts(self, geometry.mount, twist_fields(43), 0) if geometry.mount else []
        return super().parts(geometry) + twist
