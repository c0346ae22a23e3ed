"""sensor_msgs/Range from a tag on the robot to fixed anchors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ridgekf_node.geometry.rotations import IDENTITY_POSE
from ridgekf_node.kernel.layout import POSITION, UNMEASURED_VARIANCE, State, seconds
from ridgekf_node.messages import Message, pack, unpack
from ridgekf_node.models.body import SHORTEST_LIVE_TIME
from ridgekf_node.models.states import ExtraState
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.faults import fault
from ridgekf_node.sensors.memory import HORIZONTAL, POSITION_AXES, YAW_AXIS, Belief, Memory
from ridgekf_node.sensors.parts import Fields, Part, Quantity, gate_limits
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.ranging.anchors import NO_SLOT, Anchor, Sample, anchors_of, vacancy
from ridgekf_node.sensors.ranging.errors import RangeErrors, Ranging
from ridgekf_node.sensors.ranging.kind import DEFAULT_VARIANCE, RangeConfig, RangeKind
from ridgekf_node.sensors.ranging.model import anchor_range, range_fault
from ridgekf_node.sensors.ranging.placing import FEWEST_ANCHORS, Placing
from ridgekf_node.sensors.ranging.survey import Survey
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.startup.bank import needs_bank
from ridgekf_node.startup.trilateration import Fit

_RANGE = Quantity(("range",), (DEFAULT_VARIANCE,), (1e9, 0.0))
_FIELDS = Fields(range(2, 3), covariance_at=3, covariance_rows=range(1))
LEAST_AGREEMENT = 0.7  # share of the ranges that a fit must explain to end a lock-out
# Reflections give errors that are large yet pass the gate, so a range counts for less beyond this.
# Where the noise adapts, it is no longer overstated, and sound ranges reach further.
FULL_WEIGHT_SIGMAS, ADAPTIVE_FULL_WEIGHT_SIGMAS = 1.345, 2.0
UNLISTED = fault(
    "unlisted_anchor", "named an anchor that is not used: see {name}_anchor_frames", is_notice=True
)


class RangeSensor(PositionFix):
    """One topic, with one anchor or with many that are told apart by their frame ids."""

    kind = RangeKind()
    settings: RangeConfig

    @cached_property
    def errors(self) -> RangeErrors:
        """The states of this topic's errors."""
        return RangeErrors(self.settings, self.rig)

    @cached_property
    def placing(self) -> Placing:
        """The fit to every anchor of the robot."""
        return Placing(self.rig)

    @cached_property
    def survey(self) -> Survey:
        """Where its anchors stand."""
        return Survey(self.settings, self.rig)

    @cached_property
    def places(self) -> dict[str, tuple[float, ...]]:
        """Where its anchors are, by name, as far as they have been found."""
        return self.survey.places

    def states(self) -> Iterable[ExtraState]:
        """Declare the errors."""
        return self.errors.states()

    def locate(self, message: Message) -> Geometry:
        """Return where the tag is on the robot, and where the message's anchor is."""
        if self.settings.anchor:
            return super().locate(message)
        mount = self._given_mount or IDENTITY_POSE
        self._frames_are_fixed = False  # the next message is likely to name another
        if (anchor := self.survey.find(message.frame, message.stamp)) is None:
            self.problem = self.survey.why_not(message.frame)
        return Geometry(mount, anchor, label=message.frame)

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the one part."""
        settings = self.settings
        if geometry.mount is None or geometry.frame is None:
            return []
        given = np.full((1, 1), settings.variance or 0.0)
        gate = gate_limits(settings.gate_probability)
        full_weight = ADAPTIVE_FULL_WEIGHT_SIGMAS if settings.adaptive else FULL_WEIGHT_SIGMAS
        arguments = {
            "mount": geometry.mount,
            "anchor": settings.anchor or geometry.frame[:3],
        }
        part = Part(
            anchor_range,
            arguments | self.errors.arguments(geometry.slot),
            _RANGE,
            _FIELDS,
            rows=1,
            indirect_axes=POSITION_AXES,
            covariance=given if settings.covariance is None else settings.covariance,
            gate=gate,
            full_weight_nis=full_weight**2 if gate[0] < math.inf else math.inf,
        )
        return [part]

    def refusal(self, message: Message) -> str | None:
        """Refuse a range that is outside its limits, or whose anchor is not wanted."""
        if self.settings.anchor_frames and message.frame not in self.settings.anchor_frames:
            return UNLISTED
        return range_fault(message)

    def is_same_origin(self, setup: Setup, other: Setup) -> bool:
        """Say whether two ranges are to one anchor."""
        return setup.geometry.label == other.geometry.label

    def is_independent_of(self, other: BodySensor) -> bool:
        """Say whether the other sensor can vouch for the position, as one anchor cannot."""
        return not isinstance(other, RangeSensor)

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Remember the range, and fuse it once the robot has a position."""
        (packed, memory), frame = belief, setup.geometry.label
        anchors = anchors_of(memory, self.index)
        anchor = anchors.get(frame)
        if anchor is None or anchor.slot == NO_SLOT:
            slot = self.errors.fixed_slots.get(frame)
            if slot is None:
                slot, anchors = vacancy(anchors, self.errors.slots, stamp)
                packed = self.errors.cleared(packed, slot)
            anchor = anchor._replace(slot=slot) if anchor else Anchor(slot, stamp)
        if anchor.slot:
            setup = self.setup(setup.geometry._replace(slot=anchor.slot))

        part, (_, _, distance, stated) = setup.parts[0], unpack(values).tolist()
        assert part.covariance is not None
        if self.settings.adaptive and not math.isnan(stated):
            stated = max(abs(stated), (memory.ranging or Ranging()).noise.white)
            values = pack([0.0, 0.0, distance, stated])
        variance = part.covariance[0, 0] or abs(stated) or DEFAULT_VARIANCE
        if variance < UNMEASURED_VARIANCE:
            anchor = anchor.after(Sample(stamp, distance, variance, part))
        # Each anchor has its own run of rejections, which the others' successes must not end.
        own = memory.sensors[self.index]
        own = own._replace(
            routine=-1 if anchor.streaks else own.routine,
            streaks=anchor.streaks,
            recent={**anchors, frame: anchor},
        )
        memory = memory.with_sensor(self.index, own)

        if self.awaits_fit(memory):
            state, is_due = self.rig.predicted(packed, stamp), self.placing.has_heard_enough
            fit = self.placing.fit(state, memory) if is_due(memory, stamp) else None
            if fit is None:
                return Belief(packed, memory), source.AWAITING_START
            memory = self._place(state, memory._replace(resets=memory.resets + 1), fit)
            memory = self.after_reset(state, memory)
            packed = state.tobytes()
        return self._fuse_placed(Belief(packed, memory), stamp, setup, values, anchor)

    def awaits_fit(self, memory: Memory) -> bool:
        """Say whether the position must still come from a fit."""
        if memory.known & HORIZONTAL or self.model.config.initial_state:
            return False
        return self.placing.is_possible

    def start_warnings(self, memory: Memory) -> dict[str, str]:
        """Say whether it waits for more anchors, and which anchors it cannot use."""
        if self.awaits_fit(memory):
            return {
                "first position": f"the position waits for ranges from {FEWEST_ANCHORS} anchors"
            }
        return {
            f"{self.name} {frame}": (
                f"{frame} reads {abs(miss := streak.residual[0]):.1f} m "
                f"{'long' if miss > 0 else 'short'}, so {self.name} leaves it out: "
                "check its position and its line of sight"
            )
            for frame, anchor in anchors_of(memory, self.index).items()
            if frame and (streak := anchor.rejections)
        }

    def reseed(self, state: State, memory: Memory, part: Part, values: bytes) -> Memory | None:
        """Fit the position afresh, if it is the filter that is wrong and not this anchor."""
        heard = self.placing.heard(memory)
        if len(heard) < FEWEST_ANCHORS and not self.placing.expects_enough:
            streak = memory.sensors[self.index].streaks[0]
            assert streak
            state.P[POSITION, POSITION] += (
                np.diag(self.model.free[POSITION]) * streak.residual[0] ** 2
            )
            return memory
        if self.settings.adaptive:
            heard = [anchor for anchor in heard if anchor.fresh(state.stamp)]
        troubled = sum(anchor.rejections is not None for anchor in heard)
        if troubled < 2 or (
            self.settings.adaptive and troubled <= (1 - LEAST_AGREEMENT) * len(heard)
        ):
            return None
        fit = self.placing.fit(state, memory)
        if fit is None or fit.agreement < LEAST_AGREEMENT:
            return None
        if needs_bank(self.rig):  # which then starts again, with the present heading among its own
            memory = memory._replace(known=memory.known & ~YAW_AXIS)
        return self.doubting_heading(self._place(state, memory, fit))

    def _fuse_placed(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes, anchor: Anchor
    ) -> tuple[Belief, Outcome]:
        part, before = setup.parts[0], None
        if self.errors.slots > 1 and (silence := anchor.silence) > self._longest_pause:
            state = self.rig.predicted(belief.state, stamp)
            # The kernel knows only the topic's silence, which another anchor may have ended.
            state.sensors[self.index].fused_at = seconds(state) - silence
            belief = Belief(state.tobytes(), belief.memory)
        if self.errors.needs_attention:
            before = self.rig.predicted(belief.state, stamp)
            self.errors.widen(before, belief.memory, part, anchor)
            belief = Belief(before.tobytes(), belief.memory)
        (packed, memory), outcome = self.fuse_fix(belief, stamp, setup, values)
        own, ranging = memory.sensors[self.index], memory.ranging
        later = anchor if own.streaks is anchor.streaks else anchor._replace(streaks=own.streaks)
        if before and memory.resets == belief.memory.resets:
            state = State.read(packed)
            ranging, later = self.errors.learn(before, state, ranging, part, later, outcome)
            packed = state.tobytes()
        if later is not anchor:
            anchors = {**anchors_of(memory, self.index), setup.geometry.label: later}
            sensors = list(memory.sensors)
            sensors[self.index] = own._replace(recent=anchors)
            memory = memory._replace(sensors=tuple(sensors), ranging=ranging)
        return Belief(packed, memory), outcome

    @property
    def _longest_pause(self) -> float:
        return max(self.model.config.sensor_timeout, SHORTEST_LIVE_TIME)

    def _place(self, state: State, memory: Memory, fit: Fit) -> Memory:
        memory = self.placing.place(state, memory, fit)
        side, cluster = self.placing.side_of(state, memory), self.placing.cluster_of(memory)
        ranging = memory.ranging or Ranging()
        heard = self.placing.heard(memory)
        noise = ranging.noise.at_start([s.distance for s in anchor.latest] for anchor in heard)
        return memory._replace(ranging=ranging._replace(noise=noise, side=side, cluster=cluster))
