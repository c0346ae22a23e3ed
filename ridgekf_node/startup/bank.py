"""A bank of filters over the first heading, which the fixes prune by their likelihood.

One extended filter cannot start from a heading that may be half a turn wrong. This is a
Gaussian-sum filter, as PX4's yaw estimator is.
"""

from __future__ import annotations

import math
import struct
from array import array
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ridgekf_node import kernel
from ridgekf_node.kernel import new_tuple
from ridgekf_node.kernel.layout import VX, YAW, State
from ridgekf_node.kernel.mixing import turn_between
from ridgekf_node.models.states import GYRO_BIAS
from ridgekf_node.sensors import source
from ridgekf_node.sensors.memory import HORIZONTAL, YAW_AXIS, Belief
from ridgekf_node.sensors.source import Outcome
from ridgekf_node.startup.hypotheses import (
    HEADINGS,
    LOST_VARIANCE,
    SECTOR_VARIANCE,
    Hypothesis,
    knows_course,
    spawned,
    without_heading,
)

if TYPE_CHECKING:
    from ridgekf_node.sensors.rig import Rig

Fuse = Callable[[Belief, int, Any, bytes], tuple[Belief, Outcome]]

PRUNED_BELOW = 20.0  # the best log-likelihood
REVERSING_SHARE = 0.2  # of a vehicle's usual speed
ANY_REVERSING = 3.0  # m/s, at which any vehicle may reverse for long
SAME_BIAS = 0.015  # rad/s
STUDENT_DEGREES = 4.0
# The log of the odds that an IMU's yaw is a compass's, against one other heading.
COMPASS_ODDS = math.log(9 * (HEADINGS - 1))
_PLACED_AND_TURNED = HORIZONTAL | YAW_AXIS
_DOUBLE = struct.Struct("d")


def needs_bank(rig: Rig) -> bool:
    """Say whether the heading must be found from where the robot goes."""
    config = rig.config
    has_track = any(sensor.shows_heading for sensor in rig.sensors)
    return bool(config.vehicle) and has_track and not (config.initial_state or rig.model.is_point)


def banked(fuse: Fuse, rig: Rig, shows_heading: bool) -> Fuse:
    """Return a source's `fuse`, made to run on every hypothesis."""
    yaw_variance_at = rig.model.span("P").start + 8 * YAW * (rig.model.n + 1)
    speed_at = rig.model.span("x").start + 8 * VX
    fastest_reverse = math.inf
    if rig.model.vehicle and rig.model.finds_course_first:
        fastest_reverse = max(2 * REVERSING_SHARE * rig.model.vehicle.speed, ANY_REVERSING)

    def is_lost(belief: Belief) -> bool:
        """A heading may be too unsure for one filter, or half a turn wrong."""
        packed, memory = belief
        if not (memory.known & HORIZONTAL and (memory.bank or memory.known & YAW_AXIS)):
            return False
        is_reversed = _DOUBLE.unpack_from(packed, speed_at)[0] < -fastest_reverse
        return bool(
            _DOUBLE.unpack_from(packed, yaw_variance_at)[0] > LOST_VARIANCE
            or (is_reversed and not memory.bank)
        )

    def fuse_each(belief: Belief, stamp: int, setup: Any, values: bytes) -> tuple[Belief, Outcome]:
        bank = belief.memory.bank
        if shows_heading and is_lost(belief):
            bank = spawned(rig, without_heading(rig, belief))
        if bank is None:
            result = fuse(belief, stamp, setup, values)
            if not shows_heading or result[0].memory.known & _PLACED_AND_TURNED != HORIZONTAL:
                return result
            if not knows_course(rig, belief):
                return result
            bank = spawned(rig, belief)
        results = [fuse(hypothesis.belief, stamp, setup, values) for hypothesis in bank]
        bank = tuple(
            new_tuple(
                Hypothesis,
                (result[0], weight + (shows_heading and _log_likelihood(*result)), trusts),
            )
            for (_, weight, trusts), result in zip(bank, results, strict=True)
        )
        if shows_heading or bank[0].belief.memory.known & YAW_AXIS:
            bank = _reduced(rig, bank)
        return leading(bank), results[0][1]

    return fuse_each


def leading(bank: Sequence[Hypothesis]) -> Belief:
    """Return the likeliest belief, with the bank in its memory unless it is the only one."""
    state, memory = bank[0].belief
    if len(bank) == 1:
        return Belief(
            state, memory._replace(known=memory.known | YAW_AXIS, resets=memory.resets + 1)
        )
    return Belief(state, memory.with_bank(tuple(bank)))


def each(belief: Belief, change: Callable[[Belief], Belief]) -> Belief:
    """Return the belief with a change made to every hypothesis."""
    if belief.memory.bank is None:
        return change(belief)
    return leading([h._replace(belief=change(h.belief)) for h in belief.memory.bank])


def mixture(rig: Rig, bank: Sequence[Hypothesis], stamp: int) -> bytes:
    """Return the likeliest state at a stamp, with the mixture's position and its covariance."""
    log_weights = _log_weights(rig, bank)
    odds = [math.exp(weight - log_weights[0]) for weight in log_weights]
    total, states = sum(odds), tuple(hypothesis.belief.state for hypothesis in bank)
    weights = array("d", [own / total for own in odds]).tobytes()
    return kernel.publish_mixture(rig.model.record, states, stamp, weights)


def _log_likelihood(belief: Belief, outcome: Outcome) -> float:
    """Student's, so that one outlier cannot decide the matter."""
    fit = State.read(belief.state).innovations[0]
    if not (outcome.startswith((source.FUSED, source.GATED)) and fit.rows and fit.nis < math.inf):
        return 0.0
    tail = (STUDENT_DEGREES + fit.rows) * math.log1p(fit.nis / STUDENT_DEGREES)
    return -float(fit.log_determinant + tail) / 2


def _log_weights(rig: Rig, bank: Sequence[Hypothesis]) -> list[float]:
    has_compass = _has_compass(rig, bank)
    weights = [h.log_weight + COMPASS_ODDS * (has_compass and h.trusts_compass) for h in bank]
    vehicle = rig.model.vehicle
    if not (vehicle and rig.model.finds_course_first):
        return weights
    # On a straight road, only this tells a car that drives on from one that reverses.
    at = rig.model.span("x").start + 8 * VX
    speeds = (_DOUBLE.unpack_from(h.belief.state, at)[0] for h in bank)
    usual = REVERSING_SHARE * vehicle.speed
    return [w - (min(speed, 0.0) / usual) ** 2 for w, speed in zip(weights, speeds, strict=True)]


def _reduced(rig: Rig, bank: Sequence[Hypothesis]) -> tuple[Hypothesis, ...]:
    """Return the bank by falling weight, less the unlikely, and with equal headings merged."""
    weights = _log_weights(rig, bank)
    order = sorted(range(len(bank)), key=lambda k: -round(weights[k], 6))
    order = [k for k in order if weights[k] > weights[order[0]] - PRUNED_BELOW]
    if bank[order[0]].belief.memory.known & YAW_AXIS:  # a sensor has set the heading outright
        return (bank[order[0]],)
    states = State.stack([bank[k].belief.state for k in order])
    attitudes, variances = states.q.tolist(), np.diagonal(states.P, axis1=1, axis2=2)
    turns = [turn_between(q, attitudes[0]) for q in attitudes]
    biases = rig.model.layout.of_family(GYRO_BIAS)

    def agree(i: int, j: int) -> bool:
        """Headings that only cross, at different rates of turn, are still two answers."""
        apart, least = (
            math.remainder(turns[i] - turns[j], math.tau),
            np.minimum(variances[i], variances[j]),
        )
        # Little is lost with an unlikely one.
        leeway = 1 + (weights[order[j]] - weights[order[i]]) / 2
        if apart**2 >= min(least[YAW] * leeway, SECTOR_VARIANCE):
            return False
        gaps = (states.x[i, biases] - states.x[j, biases]) ** 2
        return bool((gaps <= least[biases] + SAME_BIAS**2).all())

    kept: dict[int, Hypothesis] = {}
    for i, k in enumerate(order):
        j = next((j for j in kept if agree(i, j)), None)
        if j is None:
            kept[i] = bank[k]
            continue
        own, before = kept[j], weights[order[j]]
        weights[order[j]] = total = float(np.logaddexp(before, weights[k]))
        # Of two that agree, the one that trusts the compass has the simpler model.
        if bank[k].trusts_compass and _has_compass(rig, bank):
            own, before = bank[k], weights[k]
        kept[j] = own._replace(log_weight=own.log_weight + total - before)
    return tuple(kept.values())


def _has_compass(rig: Rig, bank: Sequence[Hypothesis]) -> bool:
    packed, memory = bank[0].belief
    has_yaw = any(sensor.has_read_compass(memory) for sensor in rig.sensors)
    return has_yaw and not any(packed[rig.model.span("yaw_began_at_zero")])
