"""sensor_msgs/Range from a tag on the robot to a fixed anchor."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ridgekf_node.arrays import Mask
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import POSITION, UNMEASURED_VARIANCE, Kind, Record
from ridgekf_node.messages import NANOSECONDS, RANGE, Message, unpack
from ridgekf_node.models.calibration import Family
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import BodySensor, Geometry, Setup
from ridgekf_node.sensors.memory import HORIZONTAL, POSITION_AXES, Belief, Memory
from ridgekf_node.sensors.parts import Offsets, new_part, set_gate
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.startup import lockout
from ridgekf_node.startup.trilateration import Fit, trilaterate

FEWEST_ANCHORS = 3
RANGES_PER_ANCHOR = 3  # kept for a fit, so that one wild range is outvoted
FIT_PATIENCE = 3 * NANOSECONDS  # for a silent anchor
OLDEST_FITTED = 10 * NANOSECONDS
LEAST_AGREEMENT = 0.7  # share of the ranges that a fit must explain to end a lock-out
FITTED_VARIANCE = 1.0
# Reflections give errors that are large yet pass the gate, so a range counts for less beyond this.
FULL_WEIGHT_SIGMAS = 1.345


class RangeSensor(PositionFix):
    """One anchor. The first position, and one after a lock-out, is fitted to all the anchors."""

    types = (RANGE,)

    @cached_property
    def anchors(self) -> list[RangeSensor]:
        """Every range sensor of the robot."""
        return [sensor for sensor in self.rig.sensors if isinstance(sensor, RangeSensor)]

    def parts(self, geometry: Geometry) -> list[Record]:
        """Return the one part."""
        settings = self.settings
        if geometry.mount is None or settings.anchor is None:
            return []
        offsets = Offsets(2, -1, 3, covariance_size=1)
        part = new_part(Kind.RANGE, 1, offsets, geometry.mount, (*settings.anchor, 0, 0, 0, 1))
        part["linear_calibration"] = self.calibration(Family.RANGE_BIAS)
        part["covariance"][0, 0] = settings.variance or 0.0
        if settings.covariance is not None:
            part["covariance"][0, 0] = settings.covariance[0, 0]
        set_gate(part, settings.gate_probability)
        if part["gate"][0] < math.inf:
            part["full_weight_nis"] = FULL_WEIGHT_SIGMAS**2
        return [part]

    def prepare(self, message: Message) -> Setup | str:
        """Return the setup, unless the range is outside the limits that the message states."""
        shortest, longest, distance, _ = unpack(message[3]).tolist()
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
        numbers, memory = belief
        track, part = memory.tracks[self.index], setup.parts[0]
        _, _, distance, stated = unpack(values).tolist()
        variance = part["covariance"][0, 0] or abs(stated) or part["default_variance"][0]
        if variance < UNMEASURED_VARIANCE:
            ranges = (*track.ranges[1 - RANGES_PER_ANCHOR :], (stamp, distance, variance, part))
            first = track.first_range if track.ranges else stamp
            memory = memory.with_track(self.index, track._replace(ranges=ranges, first_range=first))

        if self.awaits_fit(memory):
            state = self.predicted(numbers, stamp)
            fit = self._fit(state, memory) if self._has_heard_enough(memory, stamp) else None
            if fit is None:
                return (numbers, memory), source.AWAITING_START
            memory = self._place(state, replace(memory, leaps=memory.leaps + 1), fit)
            memory = self.after_leap(state, memory)
            numbers = state.tobytes()
        return self.fuse_fix((numbers, memory), stamp, setup, values)

    def awaits_fit(self, memory: Memory) -> bool:
        """Say whether the position must still come from a fit."""
        if memory.known & HORIZONTAL or self.model.config.initial_state:
            return False
        return len(self.anchors) >= FEWEST_ANCHORS

    def reseed(self, state: Record, memory: Memory, part: Record, values: bytes) -> Memory | None:
        """Fit the position afresh, if it is the filter that is wrong and not this anchor."""
        if len(self.anchors) < FEWEST_ANCHORS:
            streak = memory.tracks[self.index].streaks[0]
            assert streak
            state["P"][POSITION, POSITION] += np.diag(self._free) * streak.residual[0] ** 2
            return memory
        troubled = sum(
            streak.length >= lockout.LOCKOUT_MESSAGES
            for anchor in self.anchors
            for streak in memory.tracks[anchor.index].streaks
            if streak
        )
        fit = self._fit(state, memory) if troubled >= 2 else None
        if fit is None or fit.agreement < LEAST_AGREEMENT:
            return None
        return self.doubting_heading(self._place(state, memory, fit))

    @property
    def _free(self) -> Mask:
        return self.model.free[POSITION]

    def _has_heard_enough(self, memory: Memory, stamp: int) -> bool:
        tracks = [memory.tracks[anchor.index] for anchor in self.anchors if anchor.enabled]
        first = min((track.first_range for track in tracks if track.ranges), default=stamp)
        is_complete = all(len(track.ranges) == RANGES_PER_ANCHOR for track in tracks)
        return is_complete or stamp - first >= FIT_PATIENCE

    def _fit(self, state: Record, memory: Memory) -> Fit | None:
        oldest = int(state["stamp"]) - OLDEST_FITTED
        kept = (memory.tracks[anchor.index].ranges for anchor in self.anchors)
        windows = [[sample for sample in ranges if sample[0] >= oldest] for ranges in kept]
        if sum(map(bool, windows)) < FEWEST_ANCHORS:
            return None
        _, ranges, variances, parts = zip(*(s for window in windows for s in window), strict=True)
        R, x = rotations.matrix(state["q"]), state["x"]
        centres = np.array([part["frame"][:3] - R @ part["mount"][:3] for part in parts])
        biases = [x[index] if (index := part["linear_calibration"]) else 0.0 for part in parts]
        return trilaterate(
            centres, np.subtract(ranges, biases), np.sqrt(variances), x[POSITION].copy(), self._free
        )

    def _place(self, state: Record, memory: Memory, fit: Fit) -> Memory:
        state["x"][POSITION] = fit.position
        state["P"][POSITION] = state["P"][:, POSITION] = 0.0
        state["P"][POSITION, POSITION] = np.diag(self._free) * FITTED_VARIANCE
        mirror = None if fit.mirror is None else tuple(fit.mirror.tolist())
        return replace(memory, known=memory.known | POSITION_AXES, mirror=mirror)
