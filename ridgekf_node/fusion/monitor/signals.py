"""Readings as series with one value for each second, so that any two sensors can be compared."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array, Mask, median
from ridgekf_node.fusion.monitor.readings import Readings
from ridgekf_node.geometry.rotations import conjugate, multiply
from ridgekf_node.kernel.layout import AX, PITCH, ROLL, VROLL, VX, VY, VYAW, YAW, X, Y, Z
from ridgekf_node.parameters import AXES

SPEED, PLACE = "speed", "position"
LONE_SHARE = 0.25
LONGEST_GAP = 2.5  # seconds between two poses that are differenced
FASTEST_TURN = 0.6  # rad/s, up to which a few samples a second follow a turn
STEP_RATIO, SMALLEST_STEP = 5.0, 0.5  # times the motion before or after it, and m or rad
LARGEST_TILT = 0.3  # rad, up to which the heading changes at the rate about the body's z axis


@dataclass(frozen=True)
class Signal:
    """Horizontal vectors are complex. A second without a reading is NaN."""

    readings: Readings
    quantity: str  # one of AXES, or SPEED, or PLACE
    axis: int  # the first of the body's states that it is read from
    values: Any
    deviations: Array
    is_derived: bool = False  # it is the change of a pose

    @property
    def name(self) -> str:
        """The sensor's."""
        return self.readings.origin.name

    @property
    def is_spare(self) -> bool:
        """Whether the filter leaves it out, so that a fault in it does no harm."""
        return self.axis in self.readings.spare_axes or not self.readings.is_read[self.axis]

    @property
    def is_masked(self) -> bool:
        """Whether it is spare because its sensor's mask leaves it out."""
        return self.is_spare and not self.readings.origin.settings.config[self.axis]

    @property
    def is_offset(self) -> bool:
        """Whether its values are a pose's residuals, which have no scale of their own."""
        return self.axis < VX and not self.is_derived

    @property
    def is_unfilled(self) -> bool:
        """Whether it is a rate that is always exactly zero, beside a speed that has noise."""
        places = self.readings.origin.settings.kind.places
        if self.is_derived or not {VX, self.axis} <= places.keys():
            return False
        own, speed = self.readings.columns([places[self.axis].value, places[VX].value]).T
        return not own.any() and bool((np.diff(speed) != 0).mean() > 0.3)

    def is_frozen(self, seconds: Mask) -> bool:
        """Say whether the message's own numbers for this stayed the same in those seconds."""
        readings, first = self.readings, self.axis // 3 * 3
        settings = readings.origin.settings
        values = self.values[seconds]
        # One axis may be stuck alone. It is the message's same axis unless the mount turns it.
        is_flat = not self.is_derived and np.nanstd(values) <= 0.05 * np.nanmax(abs(values)) + 1e-3
        axes = [*range(first, first + 3)]
        if settings.differential and first >= VX:
            axes += [axis - VX for axis in axes]
        places = [settings.kind.places[a].value for a in axes if a in settings.kind.places]
        bins = np.floor(readings.seconds).astype(int)
        chosen = np.isin(bins, np.flatnonzero(seconds))
        if not places or chosen.sum() < 3:
            return False
        columns = readings.columns(places)[chosen]
        stays = (columns[1:] == columns[:-1]).mean(axis=0) > 0.8
        return bool(stays.all() or (is_flat and stays[min(self.axis % 3, len(stays) - 1)]))


def signals_of(readings: Readings, length: int, wanted: set[str]) -> Iterator[Signal]:
    """Yield a sensor's wanted signals over the first `length` seconds."""
    binned = _Bins(readings.seconds, length)
    said, variance, estimate = readings.said, readings.variance, readings.estimate
    is_read = readings.is_read
    for axis in range(VX, AX):
        if is_read[axis] and AXES[axis] in wanted:
            yield Signal(readings, AXES[axis], axis, *binned.mean(said[:, axis], variance[:, axis]))
    for axis in (Z, YAW):
        if is_read[axis] and AXES[axis] in wanted:
            offsets = binned.mean(readings.residual[:, axis], variance[:, axis])
            yield Signal(readings, AXES[axis], axis, *offsets)
    if is_read[YAW] and AXES[VYAW] in wanted:
        is_upright = (abs(estimate[:, [ROLL, PITCH]]) < LARGEST_TILT).all(axis=1)
        yaw = np.where(is_upright, readings.sent_yaw, np.nan)
        yaw[np.isfinite(yaw)] = np.unwrap(yaw[np.isfinite(yaw)])
        yield Signal(readings, AXES[VYAW], YAW, *binned.change(yaw, variance[:, YAW]), True)
    if is_read[VX] and SPEED in wanted:
        aside = np.where(np.isnan(said[:, VY]), estimate[:, VY], said[:, VY])
        is_straight = abs(estimate[:, VROLL:AX]).max(axis=1) < FASTEST_TURN
        is_flat = abs(estimate[:, PITCH]) < LARGEST_TILT
        velocity = np.where(is_straight & is_flat, said[:, VX] + 1j * aside, np.nan)
        velocity *= np.exp(1j * readings.turned)  # so that it adds up to a chord, as a track does
        yield Signal(readings, SPEED, VX, *binned.mean(velocity, variance[:, VX]))
    if is_read[X] and is_read[Y]:
        yield from _track_signals(readings, binned, wanted, bool(is_read[YAW]))


def own_pose_signals(readings: Readings, length: int) -> Iterator[Signal]:
    """Yield an odometry's speeds as its twist has them, and as its unfused pose does."""
    settings, binned = readings.origin.settings, _Bins(readings.seconds, length)
    places, is_read = settings.kind.places, readings.is_read
    # A factor scales both, although only the twist may have needed it.
    if not ({X, VX} <= places.keys() and settings.linear_factor == 1) or is_read[X]:
        return
    poses = readings.columns(range(places[X].value, places[X].value + 7))
    q = poses[:, 3:].T / np.linalg.norm(poses[:, 3:], axis=1)
    moves = np.vstack([np.diff(poses[:, :3], axis=0).T, np.zeros(len(poses) - 1)])
    if len(poses) < 3 or not moves[:2].any():
        return
    ends = q[:, 1:], q[:, :-1]
    on_own_axes = sum(multiply(multiply(conjugate(end), moves), end) for end in ends) / 2
    for axis in VX, VY:
        if is_read[axis] and not settings.differential:
            speeds = readings.columns([places[axis].value])[:, 0]
            mean = binned.mean(speeds + 0 * readings.residual[:, axis], readings.variance[:, axis])
            yield Signal(readings, AXES[axis], axis, *mean)
            path = np.cumsum(np.append(0.0, np.asarray(on_own_axes)[axis - VX]))
            noise = np.full(len(path), median(np.diff(path, 2) ** 2))
            yield Signal(readings, AXES[axis], X, *binned.change(path, noise), True)


def offered(is_read: Mask) -> list[str]:
    """Return the quantities that a sensor gives signals of, from the states that it reads."""
    found = [AXES[axis] for axis in (Z, YAW, *range(VX, AX)) if is_read[axis]]
    found += [AXES[VYAW]] * bool(is_read[YAW]) + [SPEED] * bool(is_read[VX])
    if is_read[X] and is_read[Y]:
        found += [PLACE, SPEED, *[AXES[VX]] * bool(is_read[YAW])]
    return found


def _track_signals(
    readings: Readings, binned: _Bins, wanted: set[str], has_heading: bool
) -> Iterator[Signal]:
    said, residual = readings.said, readings.residual
    variance = readings.variance[:, X] + readings.variance[:, Y]
    if PLACE in wanted:
        offsets = residual[:, X] + 1j * residual[:, Y]
        yield Signal(readings, PLACE, X, *binned.mean(offsets, variance))
    moved, deviations = binned.change(said[:, X] + 1j * said[:, Y], variance)
    if SPEED in wanted:
        yield Signal(readings, SPEED, X, moved, deviations, True)
    if has_heading and AXES[VX] in wanted:
        ahead = binned.mean(np.exp(1j * said[:, YAW]), variance)[0]
        is_plain = abs(readings.estimate[:, [PITCH, VYAW]]) < (LARGEST_TILT, 2 * FASTEST_TURN)
        usable = binned.mean(np.where(is_plain.all(axis=1), 1.0, np.nan), variance)[0]
        yield Signal(readings, AXES[VX], X, (moved / ahead).real * usable, deviations, True)


class _Bins:
    def __init__(self, seconds: Array, length: int) -> None:
        self._seconds, self._length = seconds, length
        self._bins = np.floor(seconds).astype(int)
        self._inside = (self._bins >= 0) & (self._bins < length)

    def mean(self, values: Any, variances: Array) -> tuple[Any, Array]:
        """Return each second's mean, and its deviation, which takes in the scatter about it."""
        kept = self._inside & np.isfinite(values)
        bins, values = self._bins[kept], values[kept]

        def total(weights: Array | None) -> Any:
            return np.bincount(bins, weights, self._length)

        count = total(None)
        sums = total(values.real) + 1j * total(values.imag) if np.iscomplexobj(values) else None
        mean = (total(values) if sums is None else sums) / count
        scatter = total(abs(values - mean[bins]) ** 2) / count
        # A lone sample may have caught a jolt, and its neighbours show how jerky the signal is.
        jerk = np.nan_to_num(abs(np.diff(mean, prepend=mean[0], append=mean[-1])))
        scatter += (count == 1) * (LONE_SHARE * np.maximum(jerk[1:], jerk[:-1])) ** 2
        return mean, np.sqrt((total(variances[kept]) + scatter) / count**2)

    def change(self, values: Any, variances: Array) -> tuple[Any, Array]:
        """Return the change over each second, and its deviation."""
        kept = np.isfinite(values)
        times, edges = self._seconds[kept], np.arange(self._length + 1.0)
        if len(times) < 3:
            return np.full(self._length, np.nan), np.full(self._length, np.nan)
        at_edges = np.interp(edges, times, values[kept], left=np.nan, right=np.nan)
        after = np.searchsorted(times, edges).clip(1, len(times) - 1)
        at_edges[times[after] - times[after - 1] > LONGEST_GAP] = np.nan
        # The filter's own doubt is in the variances too, and is least just after a fix.
        doubts = variances[kept]
        noise = np.minimum(
            doubts[after[1:]], 4 * median(np.diff(values[kept], 2).real ** 2) + doubts.min()
        )
        change = np.diff(at_edges)
        # A pose that steps has not moved, and must not make a sound speed look wrong.
        steps, dt = abs(np.diff(values[kept])), np.diff(times)
        rates = np.pad(steps / dt, 1, "reflect")
        is_step = steps > STEP_RATIO * np.minimum(rates[:-2], rates[2:]) * dt + SMALLEST_STEP
        ends = np.append(times[:-1][is_step], times[1:][is_step])
        change[np.isin(edges[:-1], np.floor(ends))] = np.nan
        return change, np.sqrt(2 * noise)
