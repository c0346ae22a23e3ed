"""Finds two signals that contradict each other, and decides which sensor is at fault."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.fusion.monitor.alarm import Alarm, Blame
from ridgekf_node.fusion.monitor.causes import Contradiction, Side, explained
from ridgekf_node.fusion.monitor.readings import SMALLEST_ERRORS
from ridgekf_node.fusion.monitor.signals import SPEED, Signal
from ridgekf_node.kernel.layout import VELOCITY, VROLL, VX
from ridgekf_node.parameters import AXES

WINDOW = 10  # seconds, of which so many must disagree
SECONDS_APART, AVERAGED_SECONDS_APART = 3, 5
AVERAGED = 3, 9  # seconds over which a pose's change is taken: the longer shows more through noise
SIGMAS = 5.0
SHARE_APART = 0.35  # of the larger value: less is a scale error, which calibration is for
# A gyro's bias is too small to stand out in one second, but it stays.
BIAS_WINDOW, FEWEST_BIAS_SECONDS, BIAS_SIGMAS = 30, 15, 8.0
SMALLEST_BIAS_PARKED, SMALLEST_BIAS_MOVING = 0.004, 0.015  # rad/s
PARKED_SPEED = 0.05  # m/s
SCALE_SHARE = 0.25  # of a bias seen in turns, that a scale error may explain


def contradictions(signals: Sequence[Signal], new_from: int) -> Iterator[Alarm]:
    """Yield an alarm for each sensor at fault, in windows that end after the second `new_from`."""
    found = [
        contradiction
        for a, b in combinations(signals, 2)
        if a.quantity == b.quantity
        if (contradiction := _first_apart(a, b, new_from) or _biased(a, b, new_from))
    ]
    # A compass that is disturbed for a while would make a sound gyro look biased.
    found = [
        one
        for one in found
        if not (one.is_bias and any(side is one.second for side in _outvoted(one, signals)))
    ]
    votes = Counter(name for one in found for name in one.sensors)
    votes.update(side.signal.name for one in found for side in _outvoted(one, signals))
    alarms = [alarm for one in found if (alarm := explained(one, votes))]
    alarms.sort(key=lambda alarm: (-alarm.blame, -alarm.size))
    culprits = {alarm.sensor for alarm in alarms if alarm.blame > Blame.SHARED}
    named = set()
    for alarm in alarms:
        # One wrong sensor spoils the estimate, and with it what the others seem to say.
        if alarm.sensor not in named and (alarm.blame > Blame.SHARED or not culprits):
            named.add(alarm.sensor)
            yield alarm


def _outvoted(found: Contradiction, signals: Sequence[Signal]) -> Iterator[Side]:
    """Yield one of the two sides for each third sensor that is plainly nearer to the other."""
    quantity = found.first.signal.quantity
    for third in signals:
        if third.quantity == quantity and third.name not in found.sensors:
            seen = third.values[found.seconds]
            seen = abs(seen) if quantity == SPEED else seen
            first, second = (np.nansum(abs(side.values - seen)) for side in found[:2])
            if max(first, second) > 2 * min(first, second):
                yield found.first if first > second else found.second


def _first_apart(a: Signal, b: Signal, new_from: int) -> Contradiction | None:
    spans = AVERAGED if a.is_derived or b.is_derived else (1,)
    if a.name == b.name:
        spans = spans[:1]  # a pose's noise hides nothing from its own sensor
    return next(filter(None, (_apart(a, b, new_from, span) for span in spans)), None)


def _apart(a: Signal, b: Signal, new_from: int, span: int) -> Contradiction | None:
    first, second = a.values, b.values
    deviations, needed = np.hypot(a.deviations, b.deviations), SECONDS_APART
    if a.is_derived or b.is_derived:
        first, second = (_recent_sum(values, span) / span for values in (first, second))
        deviations = np.hypot(*(s.deviations / (span if s.is_derived else 1) for s in (a, b)))
    if a.is_derived or b.is_derived or a.is_offset:
        needed = AVERAGED_SECONDS_APART
    if a.quantity == SPEED:
        first, second = abs(first), abs(second)
    axis = AXES.index(a.quantity) if a.quantity in AXES else VX if a.quantity == SPEED else a.axis
    limit = np.maximum(SIGMAS * deviations, SMALLEST_ERRORS[axis] * (4 if a.is_offset else 1))
    if not a.is_offset:
        size = np.fmax(abs(first), abs(second))
        # A sharp change falls into another second for each sensor.
        neighbours = np.fmax(size[:-2], size[2:])
        size[1:-1] = np.fmax(size[1:-1], neighbours)
        limit = np.maximum(limit, SHARE_APART * size)
    is_apart = abs(first - second) > limit
    if is_apart.sum() < needed:
        return None
    counts = _recent_sum(is_apart, WINDOW)
    counts[:new_from] = 0
    end = int(counts.argmax())
    if counts[end] < needed:
        return None
    is_apart[: max(end + 1 - WINDOW, 0)] = is_apart[end + 1 :] = False
    return Contradiction(Side(a, first[is_apart]), Side(b, second[is_apart]), is_apart)


def _biased(a: Signal, b: Signal, new_from: int) -> Contradiction | None:
    gyros = [s for s in (a, b) if s.axis >= VROLL and s.readings.origin.settings.kind.is_inertial]
    if not gyros:
        return None
    gyro = gyros[0]
    other = b if gyro is a else a
    is_read = np.isfinite(gyro.values - other.values)
    is_straight = is_read & (abs(other.values) < np.clip(4 * other.deviations, 0.02, 0.1))
    found = _bias_in(is_straight, gyro, other, new_from, is_turning=False)
    if found or other.is_derived:
        return found
    return _bias_in(is_read, gyro, other, new_from, is_turning=True)


def _bias_in(
    is_usable: Mask, gyro: Signal, other: Signal, new_from: int, is_turning: bool
) -> Contradiction | None:
    difference = np.where(is_usable, gyro.values - other.values, 0.0)
    count = _recent_sum(is_usable, BIAS_WINDOW)
    mean = _recent_sum(difference, BIAS_WINDOW) / count
    scatter = np.maximum(_recent_sum(difference**2, BIAS_WINDOW) / count - mean**2, 0.0)
    is_clear = (count >= FEWEST_BIAS_SECONDS) & (mean**2 > BIAS_SIGMAS**2 * scatter / count)
    is_clear &= (abs(mean) > SMALLEST_BIAS_PARKED) & (scatter < np.fmax(abs(mean) / 3, 0.02) ** 2)
    is_clear[:new_from] = False
    if is_turning and is_clear.any():
        # A scale error would pass for a bias, but it follows the rate of turn.
        rates = np.where(is_usable, other.values, 0.0)
        rate, square, product = (
            _recent_sum(rates * factor, BIAS_WINDOW) / count for factor in (1, rates, difference)
        )
        spread = square - rate**2
        by_scale = (product - rate * mean) / spread * rate
        is_clear &= (spread > mean**2) & (abs(by_scale) < SCALE_SHARE * abs(mean))
    if not is_clear.any():
        return None
    end = int(np.where(is_clear, abs(mean), 0.0).argmax())
    start = max(end + 1 - BIAS_WINDOW, 0)
    is_usable[:start] = is_usable[end + 1 :] = False
    readings = gyro.readings
    speeds = abs(readings.estimate[(readings.seconds >= start) & (readings.seconds < end + 1)])
    is_parked = np.nanmedian(speeds[:, VELOCITY].max(axis=1)) < PARKED_SPEED
    # A rate that its mask leaves out may be poor, and only at rest is it sure to be right.
    is_small = abs(mean[end]) < SMALLEST_BIAS_MOVING
    is_learnt = readings.origin.settings.gyro_bias_variance > 0
    if (is_small and is_learnt) if is_parked else (is_small or other.is_masked):
        return None
    own, reference = (Side(signal, signal.values[is_usable]) for signal in (gyro, other))
    return Contradiction(own, reference, is_usable, is_bias=True)


def _recent_sum(values: Any, count: int) -> Array:
    """Return at each place the sum of the last `count` values."""
    return np.convolve(values, np.ones(count))[: len(values)]
