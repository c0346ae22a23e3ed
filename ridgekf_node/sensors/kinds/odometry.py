"""The declaration of the odometry kind."""

from __future__ import annotations

from ridgekf_node.messages import (
    ODOMETRY,
)
from ridgekf_node.parameters import SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import BODY_VARIANCES, places
from ridgekf_node.parameters.schema import BOOL
from ridgekf_node.parameters.spec import Spec


class OdometryKind(SensorKind):
    """`odomN`."""

    name = "odom"
    types = (ODOMETRY,)
    axes = tuple(range(12))
    places = places(0, 6, 0, 7) | places(6, 6, 43, 49)
    default_variances = BODY_VARIANCES
    parameters = (
        *shared.MASKED,
        *shared.POSE_AND_TWIST_THRESHOLDS,
        *shared.POSE_MODES,
        shared.SCALE,
        Spec(
            "_pose_use_child_frame",
            BOOL,
            False,
            "The pose is that of child_frame_id, not of the base.",
        ),
    )

    def mounted_frame(self, frame: str, child_frame: str) -> str:
        return child_frame
