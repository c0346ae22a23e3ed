"""The parameters of `rangeN`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.messages import RANGE
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import DOUBLE, DOUBLES, STRINGS
from ridgekf_node.parameters.sensor_schema import parameter
from ridgekf_node.parameters.spec import Spec, wrong_length

DEFAULT_VARIANCE = 0.04
# The sizes of a UWB radio's errors. The first fit widens the shared ones for a radio that is worse.
_OF_EACH_ANCHOR = {"_bias_variance": 0.05**2, "_wander_variance": 0.07**2}
# A tight gate would shut out the one anchor that shows a direction, just when that is wrong.
_WIDE_GATE = {"_gate_probability": 1 - 1e-12}
_SHARED = {"_adaptive": True, "_shared_bias_variance": 0.3**2, "_scale_variance": 0.01**2}


@dataclass(frozen=True, eq=False)
class RangeConfig(SensorConfig):
    """The parameters that only `rangeN` has."""

    anchor_frames: tuple[str, ...] = parameter(
        (), "The frame ids of the anchors on this topic. Unset, any on TF is used.", STRINGS
    )
    anchor_positions: tuple[float, ...] = parameter(
        (), "x, y, z of each of _anchor_frames. Unset, they come from TF.", DOUBLES
    )
    side: str = parameter(
        "unknown",
        "Where the tag is, if the anchors lie in one plane.",
        choices=("unknown", "below", "above"),
    )
    shared_bias_variance: float = parameter(
        0.0, "Prior variance of a bias that all ranges share, in m².", minimum=0
    )
    wander_variance: float = parameter(
        0.0, "Variance of each anchor's error that lasts for some seconds, in m².", minimum=0
    )
    anchor_variance: float = parameter(
        0.0, "Prior variance of the error in each anchor's x, y and z, in m².", minimum=0
    )
    adaptive: bool = parameter(False, "Learn the noise of the ranges from their innovations.")

    @property
    def anchor_count(self) -> int | None:
        """How many anchors the topic carries; None where only its messages tell."""
        return 1 if self.anchor else len(self.anchor_frames) or None

    @property
    def given_anchors(self) -> list[tuple[float, ...]]:
        """The positions that the parameters give."""
        flat = self.anchor or self.anchor_positions
        return [flat[at : at + 3] for at in range(0, len(flat), 3)]


class RangeKind(SensorKind):
    """`rangeN`."""

    name = "range"
    tuned = ("_wander_variance",)
    opened = ("_lever_arm_variance", "_lag_variance", "_anchor_variance")
    types = (RANGE,)
    record = RangeConfig
    preload = ("scipy.optimize",)
    places = places(0, 1, 2, 3)
    default_variances = (DEFAULT_VARIANCE,)
    is_position_fix = has_anchor = True
    # fmt: off
    parameters = (
        shared.MOUNT,
        shared.RANGE_FACTOR,
        *shared.PLACEMENT_ERRORS,
        shared.gate(0.9999),
        Spec("_anchor", DOUBLES, [],
             "x, y, z of the topic's one anchor in the world frame. "
             "Unset, each message's frame id names its anchor.", lengths=(3,)),
        Spec("_variance", DOUBLE, 0.0, "The variance of a range, in m². 0 is unset.", 0),
        Spec("_covariance", DOUBLES, [], "Replaces _variance.", lengths=(1,)),
        shared.calibration("_bias_variance", "each anchor's bias, in m²"),
        shared.calibration("_scale_variance", "a scale error that all ranges share"),
    )
    # fmt: on

    def vehicle_defaults(self, vehicle: str, name: str, draft: Draft) -> Mapping[str, object]:
        """What the ranges share may be set on any one of them."""
        radios = [other for other, kind in draft.sensors.items() if kind == self]
        given = {
            suffix: draft.given[radio + suffix]
            for radio in radios
            for suffix in _SHARED
            if radio + suffix in draft.given
        }
        return _OF_EACH_ANCHOR | _SHARED | given | _WIDE_GATE

    def complete(self, draft: Draft, name: str, settings: dict[str, Any], states: int) -> None:
        frames = tuple(frame.lstrip("/") for frame in settings["anchor_frames"])
        positions = settings["anchor_positions"]
        if settings["anchor"] and (frames or positions):
            raise InputError(
                f"{name}_anchor: is for a topic with one anchor; "
                f"leave it out, or {name}_anchor_frames and {name}_anchor_positions"
            )
        if len(set(frames)) < len(frames) or "" in frames:
            raise InputError(f"{name}_anchor_frames: each anchor needs a frame id of its own")
        if positions and not frames:
            raise InputError(f"{name}_anchor_frames: missing; name the anchor at each position")
        if positions and len(positions) != 3 * len(frames):
            raise wrong_length(f"{name}_anchor_positions", str(3 * len(frames)), len(positions))
        settings["anchor_frames"] = frames

    def absolute_axes(self, settings: SensorConfig) -> set[int]:
        return {0, 1, 2}

    def noise_parameter(self, settings: SensorConfig) -> str:
        return "_variance" if settings.covariance is None else "_covariance"

    def noise_factors(self, settings: SensorConfig, is_planar: bool) -> dict[str, list[int]]:
        return {"ranges": [0]}  # the anchors are radios of one make
