"""How late a receiver stamps its fixes, from the wheels' changes of speed."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.imu import SMOOTHING_SECONDS, smoothed

FEWEST_STRETCHES = 20
SLOWEST = 2.0  # m/s; below it the fixes' scatter passes for travel
SIGNIFICANT_SIGMAS = 4.0
SHORTEST_DELAY, LONGEST_DELAY = 0.02, 0.5  # seconds


def fix_delay(gnss: Stream, wheels: Stream) -> float | None:
    """Return the delay in seconds, where the data leave no doubt of one.

    A late fix covers less ground than the wheels while they speed up: over each stretch,
    distance = scale * rolled - delay * change of speed.
    """
    places = motion.track(gnss)
    wheel_times, speeds = wheels.axes([motion.VX])
    if len(wheel_times) < 2:
        return None
    usable = (places.times >= wheel_times[0]) & (places.times <= wheel_times[-1])
    times, fixes, speeds = places.times[usable], places.values[usable], abs(speeds[:, 0])
    if len(times) <= FEWEST_STRETCHES:
        return None
    odometer = np.append(0.0, np.cumsum(np.diff(wheel_times) * (speeds[1:] + speeds[:-1]) / 2))
    columns = [times, *(np.interp(times, wheel_times, of) for of in (odometer, speeds))]
    steps = np.diff(smoothed(times, np.column_stack([*columns, fixes.real, fixes.imag])), axis=0)
    steps = steps[(steps[:, 1] > SLOWEST * steps[:, 0]) & (steps[:, 0] < 2 * SMOOTHING_SECONDS)]
    A, distances = steps[:, 1:3] * [1.0, -1.0], np.linalg.norm(steps[:, 3:], axis=1)
    if len(A) < FEWEST_STRETCHES or np.linalg.matrix_rank(A) < 2:
        return None
    fit = np.linalg.lstsq(A, distances, rcond=None)[0]
    sigma = np.std(distances - A @ fit, ddof=2) * math.sqrt(np.linalg.inv(A.T @ A)[1, 1])
    delay = float(fit[1])
    is_sure = max(SIGNIFICANT_SIGMAS * sigma, SHORTEST_DELAY) < abs(delay) < LONGEST_DELAY
    return delay if is_sure else None
