"""sensor_msgs/Range from a tag on the robot to a fixed anchor."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.arrays import Mask
from ridgekf_node.errors import InputError
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import POSITION, UNMEASURED_VARIANCE, State
from ridgekf_node.messages import (
    NANOSECONDS,
    RANGE,
    Message,
    unpack,
)
from ridgekf_node.models.states import ExtraState, Family, constant
from ridgekf_node.models.symbolic import (
    Body,
    Constant3,
    Frame,
    Learnt,
    Prediction,
    Reading,
    at_least,
    measurement_model,
    norm,
    sqrt,
    where,
)
from ridgekf_node.parameters import SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import DOUBLE, DOUBLES
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.memory import HORIZONTAL, POSITION_AXES, Belief, Memory
from ridgekf_node.sensors.parts import Fields, Part, Quantity, gate_limits
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.startup import lockout
from ridgekf_node.startup.trilateration import Fit, trilaterate

# Biases need a firm hand: with close anchors, centimetres of bias trade for metres of position.
RANGE_BIAS = Family("range_bias", 10.0, rank=3)
_RANGE = Quantity(("range",), (0.04,), (1e9, 0.0))
_FIELDS = Fields(range(2, 3), covariance_at=3, covariance_rows=range(1))
FEWEST_ANCHORS = 3
RANGES_PER_ANCHOR = 3  # kept for a fit, so that one outlier is outvoted
FIT_PATIENCE = 3 * NANOSECONDS  # for a silent anchor
OLDEST_FITTED = 10 * NANOSECONDS
LEAST_AGREEMENT = 0.7  # share of the ranges that a fit must explain to end a lock-out
FITTED_VARIANCE = 1.0
# Reflections give errors that are large yet pass the gate, so a range counts for less beyond this.
FULL_WEIGHT_SIGMAS = 1.345


class RangeKind(SensorKind):
    """`rangeN`."""

    name = "range"
    types = (RANGE,)
    preload = ("scipy.optimize",)
    places = places(0, 1, 2, 3)
    default_variances = _RANGE.default_variances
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


@measurement_model
def anchor_range(
    body: Body, reading: Reading, mount: Frame, anchor: Constant3, bias: Learnt
) -> Prediction:
    """The distance from the tag to the anchor.

    After an outage, taking the sphere for a plane errs by metres, and P would collapse about a
    wrong position: so the second-order term is added to the noise. On every range, it would starve
    the filter where the anchors are close together.
    """
    sight = body.position + body.rotation @ mount.position - anchor
    distance = norm(sight)
    direction = sight / at_least(distance, 1e-9)
    M = (np.eye(3) - np.outer(direction, direction)) @ body.position_covariance
    scatter = np.trace(M @ M)
    curvature = scatter / 2 / ((distance + bias) ** 2 + sqrt(abs(scatter)) + 1e-9)
    return Prediction([distance + bias], variance=where(reading.ends_silence, curvature, 0.0))


class Sample(NamedTuple):
    """One range, kept for a fit."""

    stamp: int
    distance: float
    variance: float
    part: Part


class Samples(NamedTuple):
    """An anchor's latest ranges."""

    latest: tuple[Sample, ...] = ()
    since: int = 0  # the stamp of its first


class RangeSensor(PositionFix):
    """One anchor. The first position, and one after a lock-out, is fitted to all the anchors."""

    kind = RangeKind()

    @cached_property
    def anchors(self) -> list[RangeSensor]:
        """Every range sensor of the robot."""
        return [sensor for sensor in self.rig.sensors if isinstance(sensor, RangeSensor)]

    def states(self) -> Iterable[ExtraState]:
        """Declare the bias: a delay in the antenna, which does not wander."""
        yield constant(f"{self.name}_bias", RANGE_BIAS, self.settings.bias_variance)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the one part."""
        settings = self.settings
        if geometry.mount is None or settings.anchor is None:
            return []
        given = np.full((1, 1), settings.variance or 0.0)
        gate = gate_limits(settings.gate_probability)
        part = Part(
            anchor_range,
            {"mount": geometry.mount, "anchor": settings.anchor, "bias": self.state_index("bias")},
            _RANGE,
            _FIELDS,
            rows=1,
            indirect_axes=POSITION_AXES,
            covariance=given if settings.covariance is None else settings.covariance,
            gate=gate,
            full_weight_nis=FULL_WEIGHT_SIGMAS**2 if gate[0] < math.inf else math.inf,
        )
        return [part]

    def prepare(self, message: Message) -> Setup | str:
        """Return the setup, unless the range is outside the limits that the message states."""
        shortest, longest, distance, _ = unpack(message.values).tolist()
        if math.isnan(distance):
            return source.INVALID
        if not 0 <= distance < 1e9 or (longest > shortest and not shortest <= distance <= longest):
            return source.OUT_OF_RANGE
        return super().prepare(message)

    def is_independent_of(self, other: BodySensor) -> bool:
        """Say whether the other sensor can vouch for the position, as one anchor cannot."""
        return not isinstance(other, RangeSensor)

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Remember the range, and fuse it once the robot has a position."""
        packed, memory = belief
        part, kept = setup.parts[0], self._samples(memory)
        _, _, distance, stated = unpack(values).tolist()
        variance = part.record.covariance[0, 0] or abs(stated) or _RANGE.default_variances[0]
        if variance < UNMEASURED_VARIANCE:
            latest = *kept.latest[1 - RANGES_PER_ANCHOR :], Sample(stamp, distance, variance, part)
            recent = Samples(latest, kept.since if kept.latest else stamp)
            own = memory.sensors[self.index]._replace(recent=recent)
            memory = memory.with_sensor(self.index, own)

        if self.awaits_fit(memory):
            state = self.rig.predicted(packed, stamp)
            fit = self._fit(state, memory) if self._has_heard_enough(memory, stamp) else None
            if fit is None:
                return Belief(packed, memory), source.AWAITING_START
            memory = self._place(state, replace(memory, resets=memory.resets + 1), fit)
            memory = self.after_reset(state, memory)
            packed = state.tobytes()
        return self.fuse_fix(Belief(packed, memory), stamp, setup, values)

    def awaits_fit(self, memory: Memory) -> bool:
        """Say whether the position must still come from a fit."""
        if memory.known & HORIZONTAL or self.model.config.initial_state:
            return False
        return len(self.anchors) >= FEWEST_ANCHORS

    def start_warnings(self, memory: Memory) -> dict[str, str]:
        """Say whether it waits for more anchors."""
        text = f"the position waits for ranges from {FEWEST_ANCHORS} anchors"
        return {"first position": text} if self.awaits_fit(memory) else {}

    def reseed(self, state: State, memory: Memory, part: Part, values: bytes) -> Memory | None:
        """Fit the position afresh, if it is the filter that is wrong and not this anchor."""
        if len(self.anchors) < FEWEST_ANCHORS:
            streak = memory.sensors[self.index].streaks[0]
            assert streak
            state.P[POSITION, POSITION] += np.diag(self._free) * streak.residual[0] ** 2
            return memory
        troubled = sum(
            streak.length >= lockout.LOCKOUT_MESSAGES
            for anchor in self.anchors
            for streak in memory.sensors[anchor.index].streaks
            if streak
        )
        fit = self._fit(state, memory) if troubled >= 2 else None
        if fit is None or fit.agreement < LEAST_AGREEMENT:
            return None
        return self.doubting_heading(self._place(state, memory, fit))

    @property
    def _free(self) -> Mask:
        return self.model.free[POSITION]

    def _samples(self, memory: Memory) -> Samples:
        recent = memory.sensors[self.index].recent
        return recent if isinstance(recent, Samples) else Samples()

    def _has_heard_enough(self, memory: Memory, stamp: int) -> bool:
        kept = [anchor._samples(memory) for anchor in self.anchors if anchor.enabled]
        first = min((samples.since for samples in kept if samples.latest), default=stamp)
        is_complete = all(len(samples.latest) == RANGES_PER_ANCHOR for samples in kept)
        return is_complete or stamp - first >= FIT_PATIENCE

    def _fit(self, state: State, memory: Memory) -> Fit | None:
        oldest = state.stamp - OLDEST_FITTED
        kept = (anchor._samples(memory).latest for anchor in self.anchors)
        windows = [[sample for sample in latest if sample.stamp >= oldest] for latest in kept]
        if sum(map(bool, windows)) < FEWEST_ANCHORS:
            return None
        _, ranges, variances, parts = zip(*(s for window in windows for s in window), strict=True)
        R, x = rotations.matrix(state.q), state.x
        centres = np.array([part.arguments["anchor"] - R @ part.mount[:3] for part in parts])
        biases = [x[index] if (index := part.arguments["bias"]) else 0.0 for part in parts]
        return trilaterate(
            centres, np.subtract(ranges, biases), np.sqrt(variances), x[POSITION].copy(), self._free
        )

    def _place(self, state: State, memory: Memory, fit: Fit) -> Memory:
        state.x[POSITION] = fit.position
        state.P[POSITION] = state.P[:, POSITION] = 0.0
        state.P[POSITION, POSITION] = np.diag(self._free) * FITTED_VARIANCE
        mirror = None if fit.mirror is None else tuple(fit.mirror.tolist())
        return replace(memory, known=memory.known | POSITION_AXES, mirror=mirror)
