"""The states for the errors of ranges, and what each range teaches about them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from ridgekf_node.kernel.layout import POSITION, VX, State
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.models.body import has_vehicle_motion
from ridgekf_node.models.states import ExtraState, Family, constant, gauss_markov, random_walk
from ridgekf_node.sensors import source
from ridgekf_node.sensors.memory import Memory
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.ranging.adaptation import Agility, Noise, alarm_after, loosen
from ridgekf_node.sensors.ranging.anchors import NO_SLOT, Anchor
from ridgekf_node.sensors.ranging.kind import RangeConfig
from ridgekf_node.sensors.ranging.placing import FEWEST_ANCHORS, SCALE, SHARED_BIAS, UNCALIBRATED
from ridgekf_node.sensors.ranging.symmetries import Cluster, Side, follow_scale
from ridgekf_node.sensors.rig import Rig

# With close anchors, centimetres of bias trade for metres of position.
RANGE_BIAS = Family("range_bias", 0.03**2, r"range\d+_bias_variance")
_SHARED_BIAS = Family(SHARED_BIAS, 0.3**2, r"range\d+_shared_bias_variance")
_SCALE = Family(SCALE, 0.01**2, r"range\d+_scale_variance")
_WANDER = Family("range_wander", 0.07**2, r"range\d+_wander_variance")
WANDER_SECONDS, OBSTACLE_SECONDS = 5.0, 20.0
# The tag's own delay changes as it turns and as the signal fades, alike for all anchors.
SHARED_WANDER, SHARED_WANDER_VARIANCE = "range_shared_wander", 0.1**2
DOUBTED = 2.5**2  # the square of an error, in its prior variances, that contradicts the prior
USUAL_SLOTS, MOST_SLOTS = 8, 12  # anchors of one topic that have error states at a time


class Ranging(NamedTuple):
    """What all of a robot's range sensors have learnt."""

    noise: Noise = Noise()
    agility: Agility = Agility()
    alarm: float = 0.0  # the share of the latest ranges that were a surprise
    side: Side | None = None
    cluster: Cluster | None = None
    is_doubted: bool = False  # the shared errors have outgrown their priors
    stamp: int | None = None  # of the last range that taught them


class RangeErrors:
    """A range is (1 + scale) distance + shared bias + its anchor's bias + wander + white noise.

    A topic has a set of states, or slot, for each anchor. On a large site they pass from anchors
    that are out of reach to those that have come into it.
    """

    def __init__(self, settings: RangeConfig, rig: Rig) -> None:
        self._settings, self._rig = settings, rig
        radios = [other for other in rig.config.sensors if isinstance(other, RangeConfig)]
        # So many topics that name no anchors will each carry one.
        unlisted = 1 if len(radios) >= FEWEST_ANCHORS else USUAL_SLOTS
        self.slots = min(settings.anchor_count or unlisted, MOST_SLOTS)
        frames = ("",) if settings.anchor else settings.anchor_frames
        self.fixed_slots = {f: i for i, f in enumerate(frames) if len(frames) <= MOST_SLOTS}
        self.needs_attention = any(
            radio.adaptive or radio.scale_variance or radio.side != "unknown" for radio in radios
        )

    def states(self) -> Iterator[ExtraState]:
        """Declare the states. A bias is a delay in an antenna or a surveying error: it stays."""
        settings = self._settings
        for slot in range(self.slots):
            yield constant(self._name("bias", slot), RANGE_BIAS, settings.bias_variance)
            wander = self._name("wander", slot)
            yield gauss_markov(wander, _WANDER, settings.wander_variance, WANDER_SECONDS)
        yield random_walk(SHARED_BIAS, _SHARED_BIAS, settings.shared_bias_variance)
        yield random_walk(SCALE, _SCALE, settings.scale_variance)
        if settings.wander_variance and settings.shared_bias_variance:
            yield gauss_markov(
                SHARED_WANDER, Family(SHARED_WANDER), SHARED_WANDER_VARIANCE, 2 * WANDER_SECONDS
            )

    def arguments(self, slot: int) -> dict[str, float]:
        """Return the model's arguments for the anchor in a slot."""
        settings, index = self._settings, self._rig.model.layout.index
        own = settings.bias_variance + settings.wander_variance
        return {
            "unmodelled": own if slot == NO_SLOT else 0.0,
            "bias": 0 if slot == NO_SLOT else index(self._name("bias", slot)),
            "wander": 0 if slot == NO_SLOT else index(self._name("wander", slot)),
            "shared_bias": index(SHARED_BIAS),
            "shared_wander": index(SHARED_WANDER),
            "scale": index(SCALE),
        }

    def cleared(self, packed: bytes, slot: int) -> bytes:
        """Return the state with a slot as it was declared, for another anchor."""
        if slot == NO_SLOT:
            return packed
        settings, state, states = self._settings, State.read(packed), self.arguments(slot)
        for name, variance in (
            ("bias", settings.bias_variance),
            ("wander", settings.wander_variance),
        ):
            if at := int(states[name]):
                state.x[at] = state.P[at] = state.P[:, at] = state.penalty[at] = 0.0
                state.P[at, at] = variance
        return state.tobytes()

    def widen(self, state: State, memory: Memory, part: Part, anchor: Anchor) -> None:
        """Let the anchor's errors change by as much more than declared as has been learnt.

        A bias far beyond its prior is an obstacle or a mistake, which may grow or go at any time.
        """
        settings, seconds = self._settings, anchor.silence
        if not (settings.adaptive and memory.ranging):
            return
        if at := part.arguments["wander"]:
            excess = max(memory.ranging.noise.wander - settings.wander_variance, 0.0)
            state.P[at, at] -= excess * math.expm1(-2 * seconds / WANDER_SECONDS)
        at = part.arguments["bias"]
        if at and (excess := state.x[at] ** 2 - DOUBTED * settings.bias_variance) > 0:
            state.P[at, at] += excess * min(seconds / OBSTACLE_SECONDS, 1.0)

    def learn(
        self,
        before: State,
        state: State,
        ranging: Ranging | None,
        part: Part,
        anchor: Anchor,
        outcome: str,
    ) -> tuple[Ranging, Anchor]:
        """Take in a range that has turned the predicted state `before` into `state`."""
        noise, agility, alarm, side, cluster, is_doubted, last = ranging = ranging or Ranging()
        is_fused, model = outcome.startswith(source.FUSED), self._rig.model
        if not is_fused and outcome != source.GATED:
            return ranging, anchor
        report = state.innovations[0]
        variance = float(report.variance[0])
        surprise = float(report.residual[0]) / math.sqrt(variance)
        # An anchor that is rejected time after time, alike, says nothing of the others.
        streak = anchor.streaks[0] if anchor.streaks else None
        is_astray = False
        if self._settings.adaptive and not anchor.rejections:
            alarm, is_astray = alarm_after(alarm, surprise)
        if self._settings.adaptive and not (streak and streak.length > 1):
            previous = anchor.surprise * is_fused
            noise = noise.after(surprise, previous, variance, self._settings.wander_variance)
        if self._is_lone_tag:
            agility = agility.after(before, state) if is_fused else agility
            agility = agility.startled(state) if is_astray else agility
            agility.drive(state, 0.0 if last is None else (state.stamp - last) / NANOSECONDS)
        elif is_astray:
            loosen(state, variance, bool(self._rig.measured_axes >> VX & 1))

        side = side if side and side.holds_for(part) else None
        cluster = cluster if cluster and cluster.holds_for(part) else None
        if is_fused and cluster:
            cluster.follow(before, state, model.free[POSITION])
        if is_fused and (scale := part.arguments["scale"]):
            follow_scale(before, state, scale, model.is_point)
        if side:
            side.keep(state)
        is_doubted = is_doubted or self._doubt_calibration(state, part)
        learnt = Ranging(noise, agility, alarm, side, cluster, is_doubted, state.stamp)
        return learnt, anchor._replace(surprise=surprise * is_fused)

    def _doubt_calibration(self, state: State, part: Part) -> bool:
        """Let go of the shared errors' priors if the ranges contradict one, and say so."""
        settings, x = self._settings, state.x
        states = part.arguments["shared_bias"], part.arguments["scale"]
        priors = settings.shared_bias_variance, settings.scale_variance
        shared = [each for each in zip(states, priors, UNCALIBRATED, strict=True) if each[0]]
        if not settings.adaptive or all(x[at] ** 2 < DOUBTED * prior for at, prior, _ in shared):
            return False
        for at, _, deviation in shared:
            state.P[at, at] += deviation**2
        return True

    @cached_property
    def _is_lone_tag(self) -> bool:
        """Whether only the ranges can show how briskly the robot moves."""
        rig = self._rig
        is_chosen = has_vehicle_motion(rig.config) and "manoeuvre_noise" not in rig.config.given
        is_alone = rig.model.is_point and not rig.measured_axes >> VX
        return self._settings.adaptive and is_chosen and is_alone

    def _name(self, error: str, slot: int) -> str:
        settings = self._settings
        if self.slots == 1:
            return f"{settings.name}_{error}"
        return f"{settings.name}_{error}{slot}"
