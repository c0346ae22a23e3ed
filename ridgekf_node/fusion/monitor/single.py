"""Faults that show in one sensor alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ridgekf_node.arrays import Array, Mask, median
from ridgekf_node.fusion.monitor.alarm import Alarm, Blame, rough
from ridgekf_node.fusion.monitor.readings import Fit, Readings
from ridgekf_node.kernel.layout import ACCELERATION, AX, RATES, VX, VY, X, Y

MISFIT_NIS = 9.0  # for each axis: three times the deviation that the filter expects
MISFIT_SECONDS, FEWEST_MISFITS, MOST_MISFITS, MISFIT_SHARE = 10.0, 10, 40, 0.7
FASTEST_TURN, LARGEST_ACCELERATION, IMPLAUSIBLE_SAMPLES = 7.0, 6.0, 16  # rad/s and m/s², kept up
STEADY = 0.7  # of a rate's size, that is left in its mean if it keeps its direction
SLOWEST_SPEED, FEWEST_MOVING = 0.1, 16  # m/s and samples, for a velocity's direction to count
CLIPPED_SAMPLES, SMALLEST_RANGE = 5, 0.3  # at the same largest value, in rad/s or m/s²
TURN_WINDOW = 120  # samples


def misfit(sensor: str, fit: Fit, new_from: float) -> Iterator[Alarm]:
    """Yield an alarm where most innovations of some seconds are far too large."""
    is_far = (fit.nis_per_axis > MISFIT_NIS) & fit.matters
    if is_far.sum() < MISFIT_SHARE * FEWEST_MISFITS:
        return
    period = max(median(np.diff(fit.seconds)), 1e-3)
    count = min(max(round(MISFIT_SECONDS / period), FEWEST_MISFITS), MOST_MISFITS)
    if window := _fullest(is_far, count, MISFIT_SHARE, fit.seconds >= new_from):
        times = float(np.sqrt(median(fit.nis_per_axis[window])))
        text = (
            f"its {fit.quantity} differs from the prediction {rough(times)} times as much as its "
            "covariance allows: check its frame, units and stamps, or raise its covariance or "
            "process_noise_covariance"
        )
        yield Alarm(sensor, f"misfit {fit.quantity}", text, Blame.SYMPTOM, times)


def own_faults(readings: Readings, new_from: float) -> Iterator[Alarm]:
    """Yield what is plainly wrong with a sensor's values, whatever the others say."""
    is_new = readings.seconds >= new_from
    checks = {"world": _on_world_axes, "unit": _implausible, "clipped": _clipped}
    for key, check in checks.items():
        if text := check(readings, is_new):
            name = readings.origin.name
            yield Alarm(name, key, text.format(name=name), Blame.CERTAIN, np.inf)


def _fullest(flags: Mask, count: int, share: float, may_end: Mask) -> slice | None:
    """Return the `count` successive samples with the most flags, if that is at least `share`."""
    sums = np.convolve(flags, np.ones(count))[: len(flags)] * may_end
    end = int(sums.argmax()) + 1
    return slice(max(end - count, 0), end) if sums[end - 1] >= share * count else None


def _clipped(readings: Readings, is_new: Mask) -> str:
    """A sensor at the end of its range repeats its largest value, while its others scatter."""
    settings = readings.origin.settings
    for axis in range(RATES.start, ACCELERATION.stop) if settings.kind.is_inertial else ():
        sizes = abs(readings.columns([settings.kind.places[axis].value])[:, 0])
        is_top = sizes == sizes.max()
        if not (settings.config[axis] and is_top.sum() >= CLIPPED_SAMPLES and is_top[is_new].any()):
            continue
        near = sizes[~is_top & (sizes > sizes.max() / 2)]
        if sizes.max() > SMALLEST_RANGE and len(np.unique(near)) > max(
            len(near) / 2, CLIPPED_SAMPLES
        ):
            what, unit = ("gyro", "rad/s") if axis < AX else ("accelerometer", "m/s²")
            return (
                f"its {what} saturates at {rough(sizes.max())} {unit}, so it misses part of the "
                "motion: set a wider range in its driver"
            )
    return ""


def _implausible(readings: Readings, is_new: Mask) -> str:
    said = np.nan_to_num(readings.said)
    rates = abs(said[:, RATES]).max(axis=1)
    window = _fullest(rates > FASTEST_TURN, IMPLAUSIBLE_SAMPLES, 1.0, is_new)
    # A hand swings a sensor that fast too, but to and fro.
    if window and np.linalg.norm(said[window, RATES].mean(axis=0)) > STEADY * rates[window].mean():
        return (
            f"it reports a turn of {rough(median(rates[window]))} rad/s for seconds on end, so "
            "it is probably in degrees per second: make its driver publish rad/s, or set "
            "{name}_angular_factor to 0.0174533"
        )
    upward = said[:, AX + 2]
    if window := _fullest(abs(upward) > LARGEST_ACCELERATION, 2 * IMPLAUSIBLE_SAMPLES, 1.0, is_new):
        size = median(np.linalg.norm(said[window, ACCELERATION], axis=1))
        return (
            f"it reports an acceleration of {rough(size)} m/s² for seconds on end, which is "
            "gravity, or a wrong unit such as g: check its mount, its units, and "
            "{name}_remove_gravitational_acceleration"
        )
    return ""


def _on_world_axes(readings: Readings, is_new: Mask) -> str:
    settings = readings.origin.settings
    places = settings.kind.places
    is_on_body = settings.velocity_axes == "body"
    if not (is_on_body and VY in places and (settings.config[VX] or settings.config[VY])):
        return ""
    velocity = _complex(readings.columns([places[VX].value, places[VY].value]))
    if (abs(velocity.imag) > SLOWEST_SPEED).sum() < FEWEST_MOVING:
        return ""
    ends = np.flatnonzero(is_new)[:: -TURN_WINDOW // 3] + 1
    windows = (slice(max(end - TURN_WINDOW, 0), end) for end in ends)
    if any(_turns_with(velocity[window], readings.turned[window]) for window in windows) or (
        settings.kind.has_pose and _follows_own_track(readings, velocity)
    ):
        return (
            "its velocity is on the world's axes, and not on the robot's, as it turns with the "
            "heading: publish the twist on the robot's axes, or set {name}_velocity_axes to world"
        )
    return ""


def _turns_with(velocity: Array, heading: Array) -> bool:
    """Say whether a velocity's direction swings round, and by just as much as the heading does."""
    moving = abs(velocity) > SLOWEST_SPEED
    if moving.sum() < FEWEST_MOVING:
        return False
    squares = velocity[moving] ** 2  # so that reversing is the same direction
    swing = abs(squares.sum()) / abs(squares).sum()
    rest = abs((squares * np.exp(-2j * heading[moving])).sum()) / abs(squares).sum()
    return bool(swing < 0.8 and rest > 0.96)


def _follows_own_track(readings: Readings, velocity: Array) -> bool:
    """Say whether an odometry's position moves along its velocity as that stands, unturned."""
    places = readings.origin.settings.kind.places
    first = places[X].value
    pose = readings.columns([first, places[Y].value, first + 5, first + 6])
    turn = _complex(pose[:, [3, 2]]) ** 2
    dt = np.diff(readings.seconds)
    moved = np.diff(_complex(pose))
    as_sent, turned = ((v[1:] + v[:-1]) / 2 * dt for v in (velocity, velocity * turn))
    is_telling = (abs(as_sent) > SLOWEST_SPEED * dt) & (abs(turned - as_sent) > 0.4 * abs(as_sent))
    if is_telling.sum() < FEWEST_MOVING:
        return False
    errors = [abs(moved - guess)[is_telling].sum() for guess in (as_sent, turned)]
    return bool(errors[0] < 0.25 * errors[1])


def _complex(columns: Array) -> Array:
    return np.asarray(columns[:, 0] + 1j * columns[:, 1])
