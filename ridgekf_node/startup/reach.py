"""Refuses fixes that are further from the last good one than the robot can have got.

A gate cannot: after an outage the covariance is wide, and outliers may agree with each other.
A robot can also be carried, so they are refused for a time that grows with their excess.
"""

from __future__ import annotations

import math
from struct import Struct
from typing import TYPE_CHECKING, NamedTuple

from ridgekf_node.kernel.layout import VX, VY, State, seconds
from ridgekf_node.sensors.faults import fault
from ridgekf_node.sensors.memory import HORIZONTAL, Belief

if TYPE_CHECKING:
    from ridgekf_node.sensors.body_sensor import BodySensor
    from ridgekf_node.sensors.parts import Part
    from ridgekf_node.startup.lockout import Streak

IMPOSSIBLE = fault(
    "impossible",
    "lay further from the last good fix than the robot can have driven, and were refused: look "
    "for multipath, spoofing or a lost localiser; after carrying the robot away, call set_pose",
)

MARGIN, MARGIN_SIGMAS = 20.0, 10.0  # m, and stated deviations, that a fix may be off in any case
ODOMETRY_ERROR = 0.2  # of the distance
TOP_SPEED = 50.0  # m/s, while nothing measures the speed
# In an outage, a robot may have been carried this fast and this far without a word.
CARRY_SPEED, CARRY_DISTANCE = 20.0, 120.0
REFUSAL_PER_METRE, LONGEST_REFUSAL = 0.2, 120.0  # seconds
# The old place counts for this many times as long as fixes have confirmed it, less the first 2 s.
TRUST_FACTOR, FIRST_FIXES_TIME = 4.0, 2.0
LONGEST_SILENCE = 5.0  # seconds between two far fixes of one run

_read_place = Struct("2d").unpack_from


class FarFix(NamedTuple):
    """The latest of a run of fixes that are far from the estimate. Times are the state's."""

    place: complex
    at: float
    refused_until: float


class Reach:
    """Judges one receiver's fixes, or one localiser's poses."""

    def __init__(self, sensor: BodySensor) -> None:
        self._sensor, self._place_at = sensor, sensor.model.span("x").start

    def judge(
        self, belief: Belief, stamp: int, fix: complex, variance: float
    ) -> tuple[Belief, bool]:
        """Return the belief, which remembers a far fix, and whether the fix is possible."""
        margin = MARGIN + MARGIN_SIGMAS * math.sqrt(variance)
        x, y = _read_place(belief.state, self._place_at)
        if math.hypot(fix.real - x, fix.imag - y) <= margin:
            return belief, True
        packed, memory = belief
        index, state = self._sensor.index, self._sensor.rig.predicted(packed, stamp)
        own, activity, now = memory.sensors[index], state.sensors[index], seconds(state)
        if not (memory.known & HORIZONTAL and activity.fused_count and own.rows_seen):
            return belief, True

        last = own.recent if isinstance(own.recent, FarFix) else None
        excess = self._excess(state, fix, margin)
        if leg := own.leg:  # an estimate that has run off says nothing of where the robot is
            driven = (1 + ODOMETRY_ERROR) * (state.travelled - leg.travelled)
            excess = min(excess, abs(fix - leg.fix) - driven - margin)
        if (
            last
            and last.at >= max(activity.fused_at, now - LONGEST_SILENCE)
            and abs(fix - last.place) <= margin + 2 * TOP_SPEED * (now - last.at)
        ):
            until = last.refused_until
        else:
            until = self._refused_until(state, now, excess, margin)
        is_possible = now >= until or excess <= 0
        if now >= until > -math.inf:  # the new place has earned no trust yet
            kept, until = State.read(packed), -math.inf
            kept.sensors[index].fused_count = 0.0
            packed = kept.tobytes()
        memory = memory.with_sensor(index, own._replace(recent=FarFix(fix, now, until)))
        return Belief(packed, memory), is_possible

    def refuses(self, state: State, part: Part, streak: Streak) -> bool:
        """Say whether a pose that has locked the filter out is, as yet, beyond belief."""
        since = (streak.since - state.origin) * 1e-9
        if (
            not part.measured_axes & HORIZONTAL
            or state.sensors[self._sensor.index].fused_at > since
        ):
            return False
        x, y = state.x[:2] + (streak.residual @ part.directions)[:2]
        excess = self._excess(state, complex(x, y), MARGIN)
        return excess > 0 and seconds(state) < self._refused_until(state, since, excess, MARGIN)

    def _refused_until(self, state: State, since: float, excess: float, margin: float) -> float:
        """Return when a run of far fixes that began at `since` is believed."""
        activity = state.sensors[self._sensor.index]
        carried = min(CARRY_SPEED * (since - activity.fused_at - activity.period), CARRY_DISTANCE)
        if excess <= max(carried - margin, 0.0):
            return -math.inf
        trust = TRUST_FACTOR * (activity.fused_count * activity.period - FIRST_FIXES_TIME)
        return since + min(REFUSAL_PER_METRE * excess, LONGEST_REFUSAL, trust)

    def _excess(self, state: State, fix: complex, margin: float) -> float:
        """Return how far a fix is beyond the robot's reach."""
        sensor = self._sensor
        then = state.sensors[sensor.index]
        reach = (1 + ODOMETRY_ERROR) * (state.travelled - then.travelled) + margin
        has_speed = sensor.rig.measured_axes & (1 << VX | 1 << VY)
        blind = state.overdue[0] - then.overdue if has_speed else seconds(state) - then.fused_at
        return float(abs(fix - complex(*then.place)) - reach - TOP_SPEED * blind)
