"""The declaration of the range kind."""

from __future__ import annotations

from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.messages import (
    RANGE,
)
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import DOUBLE, DOUBLES
from ridgekf_node.parameters.spec import Spec


class RangeKind(SensorKind):
    """`rangeN`."""

    name = "range"
    types = (RANGE,)
    preload = ("scipy.optimize",)
    places = places(0, 1, 2, 3)
    default_variances = (0.04,)
    is_position_fix = has_anchor = True
    # fmt: off
    parameters = (
        shared.MOUNT,
        shared.gate(0.9999),
        Spec("_anchor", DOUBLES, [], "x, y, z of the anchor in the world frame. Required.",
             lengths=(3,)),
        Spec("_variance", DOUBLE, 0.0, "The variance of a range, in m². 0 is unset.", 0),
        Spec("_covariance", DOUBLES, [], "Replaces _variance.", lengths=(1,)),
        shared.calibration("_bias_variance", "this anchor's bias, in m²"),
    )
    # fmt: on

    def complete(self, draft: Draft, name: str, settings: dict[str, Any], states: int) -> None:
        if settings["anchor"] is None:
            raise InputError(f"{name}_anchor: missing; give the anchor's position as [x, y, z]")

    def absolute_axes(self, settings: SensorConfig) -> set[int]:
        return {0, 1, 2}

    def noise_parameter(self, settings: SensorConfig) -> str:
        return "_variance" if settings.covariance is None else "_covariance"

    def noise_factors(self, settings: SensorConfig, is_planar: bool) -> dict[str, list[int]]:
        return {"ranges": [0]}  # the anchors are radios of one make
