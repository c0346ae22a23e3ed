"""The declaration of the pose kind."""

from __future__ import annotations

from ridgekf_node.messages import (
    POSE,
    POSE_WITH_COVARIANCE,
)
from ridgekf_node.parameters import SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import BODY_VARIANCES, places


class PoseKind(SensorKind):
    """`poseN`."""

    name = "pose"
    types = (POSE_WITH_COVARIANCE, POSE)
    axes = tuple(range(6))
    places = places(0, 6, 0, 7)
    default_variances = BODY_VARIANCES
    parameters = (*shared.MASKED, *shared.POSE_MODES, shared.THRESHOLD, shared.TYPE)

    def mounted_frame(self, frame: str, child_frame: str) -> str:
        return ""
