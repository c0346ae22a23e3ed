"""Sets a ground robot's wheels against its IMU, by least squares over the whole drive.

The filter has no states for the wheels' lag or the IMU's roll, and needs none: a robot turns about
its own z axis, and accelerates as its wheels say. Every signal is a mean over a short window.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize_scalar

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations

WINDOW = 0.5  # s: long enough to average the noise, and short beside a manoeuvre
LONGEST_LAG = 1.0  # s
FEWEST_WINDOWS = 20
LEAST_EXPLAINED = 0.5  # of the gyro's variance, below which the wheels show noise and no turns
LARGEST_GAIN = 2.0  # of the felt acceleration over the wheels', either way


class Value(NamedTuple):
    """An estimate, and its standard deviation."""

    error: float = 0.0
    sigma: float = math.inf


class Readings(NamedTuple):
    """One sensor's readings, on the axes that its stated mount gives the base."""

    times: Array  # (k,), rising, in seconds
    linear: Array  # (k, 3): the velocity, or the specific force
    angular: Array  # (k, 3)


class InertialFit(NamedTuple):
    """The wheels' errors, and the angles by which the IMU is off its stated mount."""

    lag: Value = Value()
    turn_scale: Value = Value()
    roll: Value = Value()
    pitch: Value = Value()
    yaw: Value = Value()


def fit_inertial(wheels: Readings, imu: Readings) -> InertialFit:
    """Return what the drive shows. What it does not has an infinite deviation."""
    if min(len(wheels.times), len(imu.times)) < FEWEST_WINDOWS:
        return InertialFit()
    windows = _Windows(wheels, imu)
    if len(windows.starts) < FEWEST_WINDOWS:
        return InertialFit()
    fit = _fit_turns(windows)
    return fit._replace(yaw=_fit_yaw(windows, fit))


class _Windows:
    """The stretches that both sensors cover without a gap."""

    def __init__(self, wheels: Readings, imu: Readings) -> None:
        margin = LONGEST_LAG + WINDOW
        starts = imu.times[np.unique(imu.times // WINDOW, return_index=True)[1]]
        for times in wheels.times, imu.times:
            runs = np.cumsum(np.diff(times, prepend=-math.inf, append=math.inf) > WINDOW)
            first, last = (np.searchsorted(times, starts + at) for at in (-margin, WINDOW + margin))
            starts = starts[(first > 0) & (runs[first - 1] == runs[last])]
        self.starts, self._times = starts, wheels.times
        # As in the filter, a wheel's reading is the mean since the last, and an IMU's an instant's.
        speeds = np.column_stack([wheels.linear[:, :2], wheels.angular[:, 2]])
        steps = np.diff(wheels.times, prepend=wheels.times[0])
        moves = speeds * steps[:, None]
        self._travel = np.cumsum(moves, axis=0)
        felt = np.hstack([imu.linear, imu.angular])
        sums = cumulative_trapezoid(felt, imu.times, axis=0, initial=0)
        self.force, self.rates = np.hsplit(_means(imu.times, sums, starts), 2)
        self.heading = np.interp(starts + WINDOW / 2, imu.times, sums[:, 5])

    def wheels(self, lag: float) -> Array:
        """Return vx, vy and the rate of turn (3, windows), of wheels that are stamped so late."""
        return _means(self._times, self._travel, self.starts + lag).T

    def changes(self, lag: float) -> Array:
        """Return their rates of change."""
        changes: Array = (self.wheels(lag + WINDOW / 2) - self.wheels(lag - WINDOW / 2)) / WINDOW
        return changes


def _means(times: Array, sums: Array, starts: Array) -> Array:
    ends = [[np.interp(starts + at, times, column) for column in sums.T] for at in (0, WINDOW)]
    means: Array = np.subtract(ends[1], ends[0]).T / WINDOW
    return means


def _fit_turns(windows: _Windows) -> InertialFit:
    """The gyro reads the wheels' turn, a lag earlier, about the robot's z axis, plus its bias."""
    about_z, ones = windows.rates[:, 2], np.ones(len(windows.starts))

    def misfit(lag: float) -> float:
        design = np.column_stack([windows.wheels(lag)[2], ones])
        return float(np.var(about_z - design @ np.linalg.lstsq(design, about_z, rcond=None)[0]))

    step = WINDOW / 10
    rough = min(np.arange(-LONGEST_LAG, LONGEST_LAG + step / 2, step), key=misfit)
    lag = float(minimize_scalar(misfit, bounds=(rough - step, rough + step), method="bounded").x)
    if abs(lag) > LONGEST_LAG or not misfit(lag) < (1 - LEAST_EXPLAINED) * np.var(about_z):
        return InertialFit()
    design = np.column_stack([windows.wheels(lag)[2], windows.changes(lag)[2], ones])
    fits = [_regress(design, rates) for rates in windows.rates.T]
    x, y, z = (float(found[0]) for found, _ in fits)
    size = math.copysign(math.hypot(x, y, z), z)  # below zero, the wheels turn the wrong way
    x_sigma, y_sigma, z_sigma = (float(sigmas[0]) / abs(size) for _, sigmas in fits)
    return InertialFit(
        Value(lag, float(fits[2][1][1]) / abs(size)),
        Value(1 / size - 1, z_sigma / abs(size)),
        Value(math.atan(y / z), y_sigma),
        Value(math.asin(-x / size), x_sigma),
    )


def _fit_yaw(windows: _Windows, fit: InertialFit) -> Value:
    """Level vectors are complex numbers here, so the yaw is the phase of one gain."""
    level = rotations.matrix(rotations.from_euler(fit.roll.error, fit.pitch.error, 0.0))
    force, rate = windows.force @ level.T @ (1, 1j, 0), windows.rates @ level[2]
    (vx, vy, _), (ax, ay, quickening) = (
        f(fit.lag.error) for f in (windows.wheels, windows.changes)
    )
    causes = [ax + 1j * ay + 1j * rate * (vx + 1j * vy), np.ones(len(rate))]  # the second is a bias
    if math.isfinite(fit.lag.sigma):  # so it turns, and feels its own lever arm and any slope
        causes += [1j * quickening / (1 + fit.turn_scale.error) - rate**2]
        causes += [np.exp(-1j * windows.heading)]
    (gain, *_), (sigma, *_) = _regress(np.column_stack(causes), force)
    if not 1 / LARGEST_GAIN < abs(gain) < LARGEST_GAIN:
        return Value()
    return Value(-float(np.angle(gain)), float(sigma / abs(gain)))


def _regress(design: Array, target: Array) -> tuple[Array, Array]:
    """Return the coefficients, and deviations that allow for residuals that last."""
    found = np.linalg.lstsq(design, target, rcond=None)[0]
    residuals = target - design @ found
    power = float(np.vdot(residuals, residuals).real) + 1e-30
    kept = float(np.clip(np.vdot(residuals[1:], residuals[:-1]).real / power, 0.0, 0.99))
    variance = power / (len(target) - len(found)) * (1 + kept) / (1 - kept)
    information = design.conj().T @ design + 1e-12 * np.eye(len(found))
    return found, np.sqrt(variance * abs(np.diag(np.linalg.inv(information))))
