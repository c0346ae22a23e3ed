"""Finds dead reckoning that has run off from the fixes, and hands the position back to them.

The track is cut into legs that are long against a fix's noise. Multipath spoils a leg or two, but
a wrong speed or heading spoils every one. Points in the plane are complex numbers.
"""

from __future__ import annotations

import cmath
import math
from enum import Enum, auto
from struct import Struct
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ridgekf_node.kernel.layout import VELOCITY, VX, VYAW, State, X, Y, seconds
from ridgekf_node.models.states import HEADING_OFFSET
from ridgekf_node.sensors import source
from ridgekf_node.sensors.memory import YAW_AXIS, Belief
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.startup.heading import horizontal_position, turn_heading

if TYPE_CHECKING:
    from ridgekf_node.sensors.gnss import GnssSensor

SHORTEST_LEG_TIME, LONGEST_LEG_TIME = 1.5, 60.0  # seconds
SHORTEST_LEG, LEG_SIGMAS = 1.0, 10.0  # m, and stated deviations
WRONG_SHARE = 0.5  # of a leg, by which dead reckoning must miss it
WRONG_LEGS = 3  # in a row
GROSS_SHARE = 0.9  # from which a leg after the first counts twice
LONGEST_EXCURSION = 15.0  # seconds for which a receiver may itself run off
COARSE_VARIANCE, LONGEST_COARSE_EXCURSION = 1.5**2, 60.0  # m² that it states, and seconds
REVERSED_ANGLE = 2.6  # rad
LENGTH_RATIO = 1.6  # beyond which the speed is at fault, whatever the heading
DOUBT_TIME = 5.0  # seconds for which the velocity's error is taken to last
DOUBT_LEGS = 3.0  # the doubt lapses after the time of so many legs
TURNED_VARIANCE = 0.3**2  # rad², of a heading that one leg gives
RUN_OFF_SIGMAS = 5.0

_read_reckoning = Struct("3d").unpack_from


class Miss(Enum):
    """What dead reckoning got wrong on a leg."""

    NOTHING = auto()
    SPEED = auto()
    TURNING = auto()  # it curled where the fixes did not
    HEADING = auto()


class Leg(NamedTuple):
    """The start of the present leg, and how the legs before it went."""

    stamp: int
    fix: complex
    reckoned: complex
    travelled: float
    miss: Miss = Miss.NOTHING  # on the last
    wrong: int = 0  # in a row
    wrong_for: float = 0.0  # seconds
    error: complex = 0j  # on the last, along and across the fixes' track
    progress: complex = 0j  # of the fixes, on the last

    @property
    def turn(self) -> float:
        """The angle from dead reckoning to the fixes on the last, where the heading was wrong."""
        return -cmath.phase(1 - self.error) if self.miss is Miss.HEADING else 0.0


class Divergence:
    """Compares one receiver's track with dead reckoning."""

    def __init__(self, sensor: GnssSensor) -> None:
        self._sensor, rig = sensor, sensor.rig
        own = [other for other in rig.sensors if other.kind.is_relative(other.settings)]
        self._speedometers = [other.index for other in own if other.measured_axes >> VX & 1]
        turners = [other for other in own if other.measured_axes >> VYAW & 1]
        gyros = [other for other in turners if other.kind.is_inertial]
        self._turners = [other.index for other in gyros or turners]
        self._applies = bool(self._speedometers) or rig.config.predict_from_imu
        self._reckoning_at = sensor.model.span("reckoned").start

    def follow(
        self, belief: Belief, outcome: Outcome, stamp: int, fix: complex, variance: float
    ) -> tuple[Belief, Outcome]:
        """Take in a fix, with the belief after it and its outcome."""
        index = self._sensor.index
        own = belief.memory.sensors[index]
        leg = own.leg
        duration = (stamp - leg.stamp) * 1e-9 if leg else math.inf
        if duration < SHORTEST_LEG_TIME or not self._applies:
            return belief, outcome
        x, y, travelled = _read_reckoning(belief.state, self._reckoning_at)
        if leg and duration < LONGEST_LEG_TIME:
            shortest = max(SHORTEST_LEG, LEG_SIGMAS * math.sqrt(variance))
            if abs(fix - leg.fix) < shortest and travelled - leg.travelled < shortest:
                return belief, outcome
        new = Leg(stamp, fix, complex(x, y), travelled)
        if leg and duration < LONGEST_LEG_TIME:
            new = _judged(leg, new, knows_heading=not belief.memory.search)
            if (
                new.wrong >= WRONG_LEGS
                and self._outlasts_multipath(leg, new, variance)
                and self._has_run_off(belief, new, variance)
            ):
                belief = self._given_up(belief, leg, new, variance)
                if source.RECOVERED not in outcome:
                    outcome = f"{outcome} {source.RECOVERED}"
        memory = belief.memory.with_sensor(index, own._replace(leg=new))
        return Belief(belief.state, memory), outcome

    def is_turned(self, state: State, leg: Leg | None, fix: complex, variance: float) -> bool:
        """Say whether the track up to a fix that ends a lock-out contradicts the heading.

        If the robot went the opposite way, the sensors of speed are named for it.
        """
        if leg is None:
            return False
        so_far = Leg(state.stamp, fix, complex(*state.reckoned), float(state.travelled))
        error = (fix - leg.fix) - (so_far.reckoned - leg.reckoned)
        so_far = _judged(leg, so_far, abs(error) > RUN_OFF_SIGMAS * math.sqrt(2 * variance))
        turn = max(abs(so_far.turn), abs(leg.turn))
        if turn > REVERSED_ANGLE:
            _blame(state, self._speedometers, VX, seconds(state) + DOUBT_TIME)
        return bool(turn)

    def _outlasts_multipath(self, start: Leg, end: Leg, variance: float) -> bool:
        """A coarse receiver can stray for most of a minute, but then it does not stand still."""
        if variance < COARSE_VARIANCE or not (self._speedometers and self._sensor.model.vehicle):
            return True
        is_slower = LENGTH_RATIO * abs(end.progress) < abs(end.reckoned - start.reckoned)
        return is_slower or end.wrong_for > LONGEST_COARSE_EXCURSION

    def _has_run_off(self, belief: Belief, leg: Leg, variance: float) -> bool:
        """A filter that keeps up with the fixes is left alone, unless a speed is at fault."""
        state = State.read(belief.state)
        if self._speedometers and (leg.miss is Miss.SPEED or seconds(state) < state.doubt_until):
            return True
        return abs(leg.fix - horizontal_position(state)) > RUN_OFF_SIGMAS * math.sqrt(variance)

    def _given_up(self, belief: Belief, start: Leg, end: Leg, variance: float) -> Belief:
        """Put the robot at the fix that ends a leg, and doubt what dead reckoning got wrong."""
        state, memory = State.read(belief.state), belief.memory
        fix, duration = end.fix, (end.stamp - start.stamp) * 1e-9
        error = abs(end.progress - (end.reckoned - start.reckoned)) / duration  # m/s
        miss = end.miss if end.miss is start.miss else None
        now, P = seconds(state), state.P
        was_doubted = now < state.doubt_until + DOUBT_LEGS * duration
        P[:2] = P[:, :2] = 0.0
        state.x[X], state.x[Y] = fix.real, fix.imag
        P[X, X] = P[Y, Y] = variance + (error * duration) ** 2
        self._sensor.forget_errors(state)
        if miss is not Miss.HEADING:  # which is found again sooner without
            state.doubt = error * error * DOUBT_TIME
            state.doubt_until = now + DOUBT_LEGS * duration
        memory = memory._replace(resets=memory.resets + 1)
        is_reversed = miss is Miss.HEADING and abs(end.turn) > REVERSED_ANGLE
        if not self._speedometers:
            self._forget_velocity(state, error)
            memory = memory._replace(known=memory.known & ~YAW_AXIS)  # which opens the bank again
        if self._speedometers and (miss is Miss.SPEED or is_reversed):
            _blame(state, self._speedometers, VX, now + DOUBT_LEGS * duration)
        elif miss in (Miss.SPEED, Miss.TURNING) and (self._speedometers or was_doubted):
            _blame(state, self._turners, VYAW, now + DOUBT_LEGS * duration)
        if miss is Miss.HEADING:
            offsets = self._sensor.model.layout.of_family(HEADING_OFFSET)
            turn_heading(state, end.turn, TURNED_VARIANCE, offsets)
        return Belief(state.tobytes(), memory)

    def _forget_velocity(self, state: State, error: float) -> None:
        """Nothing but an accelerometer has carried it."""
        variance = error**2 + state.x[VELOCITY] @ state.x[VELOCITY]
        state.x[VELOCITY] = state.P[VELOCITY] = state.P[:, VELOCITY] = 0.0
        state.P[VELOCITY, VELOCITY] = np.diag(self._sensor.model.free[VELOCITY] * variance)


def _blame(state: State, sensors: list[int], axis: int, until: float) -> None:
    """Have these sensors' messages name the fault, unless another has been named for it."""
    if not any(s.held_state != axis and s.held_until > seconds(state) for s in state.sensors):
        for index in sensors:
            state.sensors[index].held_state, state.sensors[index].held_until = axis, until


def _judged(start: Leg, end: Leg, knows_heading: bool) -> Leg:
    """Return the next leg, with how this one went. A fault errs the same way on each."""
    seen, reckoned = end.fix - start.fix, end.reckoned - start.reckoned
    path = end.travelled - start.travelled
    miss, error = Miss.NOTHING, complex(abs(seen) - abs(reckoned))
    if abs(seen) > LENGTH_RATIO * path or LENGTH_RATIO * abs(seen) < abs(reckoned):
        miss = Miss.SPEED
    elif abs(seen) > LENGTH_RATIO * abs(reckoned):
        miss = Miss.TURNING
    elif knows_heading and abs(seen - reckoned) > WRONG_SHARE * max(abs(seen), path):
        miss, error = Miss.HEADING, 1 - reckoned / seen
    is_alike = miss is start.miss and _point_alike(error, start.error)
    is_faster = abs(seen) > LENGTH_RATIO * path
    if is_faster:  # fixes that go to and fro around a slower robot are themselves astray
        is_alike = is_alike and _point_alike(seen, start.progress)
    wrong, wrong_for = int(miss is not Miss.NOTHING), (end.stamp - start.stamp) * 1e-9
    if wrong and (is_alike or start.wrong >= WRONG_LEGS):
        is_gross = not is_faster and abs(seen - reckoned) > GROSS_SHARE * max(abs(seen), path)
        wrong, wrong_for = start.wrong + 1 + is_gross, start.wrong_for + wrong_for
    if is_faster and start.wrong < WRONG_LEGS and wrong_for < LONGEST_EXCURSION:
        wrong = min(wrong, WRONG_LEGS - 1)
    return end._replace(miss=miss, wrong=wrong, wrong_for=wrong_for, error=error, progress=seen)


def _point_alike(first: complex, second: complex) -> bool:
    return (first * second.conjugate()).real > 0
