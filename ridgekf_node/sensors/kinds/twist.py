"""The declaration of the twist kind."""

from __future__ import annotations

from ridgekf_node.messages import (
    TWIST_STAMPED,
    TWIST_WITH_COVARIANCE,
)
from ridgekf_node.parameters import SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import BODY_VARIANCES, places


class TwistKind(SensorKind):
    """`twistN`."""

    name = "twist"
    types = (TWIST_WITH_COVARIANCE, TWIST_STAMPED)
    axes = tuple(range(6, 12))
    places = places(6, 6, 0, 6)
    default_variances = BODY_VARIANCES
    parameters = (*shared.MASKED, shared.THRESHOLD, shared.SCALE, shared.TYPE)
