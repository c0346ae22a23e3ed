"""How late a receiver stamps its fixes, from the wheels' changes of speed."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.geometry.geodesy import to_local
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
    times, fixes = gnss.series([0, 1, 2, 3])
    wheel_times, speeds = wheels.series(wheels.columns([6]))
    if len(wheel_times) < 2:
        return None
    usable = (fixes[:, 0] >= 0) & (times >= wheel_times[0]) & (times <= wheel_times[-1])
    times, fixes, speeds = times[usable], fixes[usable, 1:], abs(speeds[:, 0])
    if len(times) <= FEWEST_STRETCHES:
        return None
    odometer = np.append(0.0, np.cumsum(np.diff(wheel_times) * (speeds[1:] + speeds[:-1]) / 2))
    columns = [times, *(np.interp(times, wheel_times, of) for of in (odometer, speeds))]
    track = [to_local(fixes[0], *fix) for fix in fixes]
    steps = np.diff(smoothed(times, np.column_stack([*columns, track])), axis=0)
    steps = steps[(steps[:, 1] > SLOWEST * steps[:, 0]) & (steps[:, 0] < 2 * SMOOTHING_SECONDS)]
    A, distances = steps[:, 1:3] * [1.0, -1.0], np.linalg.norm(steps[:, 3:], axis=1)
    if len(A) < FEWEST_STRETCHES or np.linalg.matrix_rank(A) < 2:
        return None
    fit = np.linalg.lstsq(A, distances, rcond=None)[0]
    sigma = np.std(distances - A @ fit, ddof=2) * math.sqrt(np.linalg.inv(A.T @ A)[1, 1])
    delay = float(fit[1])
    is_sure = max(SIGNIFICANT_SIGMAS * sigma, SHORTEST_DELAY) < abs(delay) < LONGEST_DELAY
    return delay if is_sure else None
