"""Noise that follows a sensor's own readings, and standstill. In the compiled subset.

For a speed, a rate or a force, second differences cancel smooth motion and so show the white noise.
First differences show how fast the quantity changes, which is the motion's process noise.
"""

from __future__ import annotations

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.layout import (
    AX,
    DEFAULTED,
    MOTION_STATES,
    NOWHERE,
    VX,
    VYAW,
    Expectation,
    ModelRecord,
    PartRecord,
    Screened,
    State,
    Tracker,
    seconds,
)
from ridgekf_node.kernel.subset import sqrt, zeros

MEMORY_SECONDS, FEWEST_REMEMBERED = 10.0, 20.0  # of the running means
LEAST_NOISE = 1e-6  # a variance, for readings that show none
SHORTEST_PERIOD = 1e-4  # seconds
USUAL_JERK = 1000.0  # (m/s²)² per second
LEAST_MANOEUVRE = 2e-4  # as a share of the vehicle's own
# A reading is a spike if it changes by this many times the variance of a usual or plausible change.
SPIKE = 400.0
RESTING_SPEED = 1e-3  # m/s and rad/s, that odometry may report at rest
RESTING_RATE = 0.05  # rad/s, that a gyro may report at rest, on average over the next
SMOOTHING_SECONDS = 0.2
SECONDS_TO_REST = 0.5
# Of noisy odometry that stands, in m/s and rad/s: the mean over some seconds, and any one reading.
STANDING_MEAN, STANDING_SECONDS, STANDING_READING = 0.015, 1.0, 0.1


def follow(
    model: ModelRecord, state: State, part: PartRecord, tracker: Tracker, seen: Screened
) -> None:
    """Take in one reading. A spike gets next to no weight; a second one in a row is believed."""
    if part.is_odometry:
        _watch_odometry(model, state, tracker, seen)
        _watch_noisy_odometry(tracker, seen)
    is_spike = False
    for i in range(seen.count if tracker.count > 2 and not tracker.was_spike else 0):
        row, plausible = seen.rows[i], 0.0
        for axis in range(MOTION_STATES):
            plausible += part.drives[row, axis] * model.manoeuvre[axis]
        usual = (tracker.change[row] + plausible / 4) * max(tracker.period, 0.1)
        step = seen.z[row] - tracker.last[row]
        if plausible > 0 and step * step > SPIKE * usual:
            seen.R[i, i] += step * step
            is_spike = True
    tracker.was_spike = is_spike
    if not is_spike:
        _follow_readings(model, state, part, tracker, seen)


def _follow_readings(
    model: ModelRecord, state: State, part: PartRecord, tracker: Tracker, seen: Screened
) -> None:
    """Take a reading into the running means, and set R and the motion's noise from them."""
    now = seconds(state)
    dt = max(now - tracker.heard_at, SHORTEST_PERIOD) if tracker.count else 0.0
    is_run = 0 < dt < max(model.shortest_live_time, 5 * tracker.period) or tracker.count == 1
    weight = max(
        1 / max(tracker.count, 1.0), min(tracker.period / MEMORY_SECONDS, 1 / FEWEST_REMEMBERED)
    )
    if is_run:
        tracker.period += weight * (dt - tracker.period)
    manoeuvre = zeros(MOTION_STATES)
    shares = zeros(MOTION_STATES)
    size = 0.0
    for i in range(seen.count):
        row = seen.rows[i]
        z = seen.z[row]
        step, size = z - tracker.last[row], size + z * z
        if is_run:
            bend = step - tracker.step[row] if tracker.count > 1 else 0.0
            tracker.change[row] += weight * (step * step / tracker.period - tracker.change[row])
            tracker.noise[row] += weight * (bend * bend / 6 - tracker.noise[row])
        tracker.last[row], tracker.step[row] = z, step if is_run else 0.0
        if tracker.count > 2 and not part.covariance[row, row] > 0:
            found = part.noise_share * tracker.noise[row] + part.noise_density[row] / tracker.period
            seen.R[i, i] = max(LEAST_NOISE if seen.flags & DEFAULTED else seen.R[i, i], found)
        for axis in range(MOTION_STATES):
            manoeuvre[axis] += part.drives[row, axis] * tracker.change[row]
            shares[axis] += part.drives[row, axis]
    tracker.size += max(weight, min(dt, 1.0)) * (sqrt(size) - tracker.size)
    for axis in range(MOTION_STATES if tracker.size >= part.least_size else 0):
        if shares[axis] > 0.5:
            # A first guess that is too small would make a change of force pass for a tilt.
            usual = model.manoeuvre[axis] if VX + axis < AX else USUAL_JERK
            found = manoeuvre[axis] / shares[axis] + LEAST_MANOEUVRE * usual
            state.manoeuvre[axis] = max(found, usual / (1 + tracker.count * tracker.count))
            state.manoeuvre_until[axis] = now + max(5 * tracker.period, SECONDS_TO_REST)
    tracker.count += 1
    tracker.heard_at = now


def _watch_odometry(model: ModelRecord, state: State, tracker: Tracker, seen: Screened) -> None:
    """Begin or end a standstill, by a reading of the wheels or legs."""
    now, largest = seconds(state), 0.0
    for row in range(6):
        largest = max(largest, abs(seen.z[row]))
    if largest > RESTING_SPEED:
        end_rest(model, state)
    elif now - state.moved_at >= SECONDS_TO_REST:
        for i in range(VX, VX + MOTION_STATES):
            # A gyro's first message sets the rates, even during a standstill.
            if not state.is_at_rest or state.P[i, i] > 0:
                state.x[i] = 0.0
                linalg.scale_state(state.P, i, 0.0)
        state.is_at_rest = True
        state.rest_until = now + max(model.shortest_live_time, 5 * tracker.period)


def _watch_noisy_odometry(tracker: Tracker, seen: Screened) -> None:
    """Note whether it stands. A yaw rate of exactly zero may never be filled in."""
    weight = min(tracker.period / STANDING_SECONDS, 2 / FEWEST_REMEMBERED)
    is_frequent = tracker.count > 2 and tracker.period < SECONDS_TO_REST  # else it misses moves
    tracker.stands = is_frequent and seen.z[5] != 0
    for row in range(6):
        if abs(seen.z[row]) < STANDING_READING:
            tracker.mean[row] += weight * (seen.z[row] - tracker.mean[row])
        else:
            tracker.mean[row] = STANDING_READING
        if abs(tracker.mean[row]) > STANDING_MEAN:
            tracker.stands = False


def spare_rows(state: State, part: PartRecord) -> int:
    """Return the rows that a gyro takes over. Wheels that stand cannot slip, and show its bias."""
    if not part.fallback_rows or seconds(state) >= state.gyro_until:
        return 0
    if state.trackers[part.tracker].stands and abs(state.x[VYAW]) < STANDING_READING:
        return 0
    return part.fallback_rows


def is_unfilled_gyro(state: State, part: PartRecord, seen: Screened) -> bool:
    """Say whether it has sent nothing but zeros, with no covariance, and yet the wheels turn."""
    if part.tracker == NOWHERE or not (part.is_gyro and seen.flags & DEFAULTED):
        return False
    is_zero = seen.z[3] == 0 and seen.z[4] == 0 and seen.z[5] == 0
    is_moving = seconds(state) - state.moved_at < SECONDS_TO_REST
    return is_zero and is_moving and state.trackers[part.tracker].size == 0


def watch_gyro(
    model: ModelRecord, state: State, tracker: Tracker, seen: Screened, expected: Expectation
) -> None:
    """End a standstill where a gyro, less its bias, shows a turn."""
    if tracker.size > 0 or not seen.flags & DEFAULTED:  # else it may never be filled in
        state.gyro_until = seconds(state) + max(5 * tracker.period, SECONDS_TO_REST)
    square, weight = 0.0, min(tracker.period / SMOOTHING_SECONDS, 1.0)
    for i in range(seen.count):
        row = seen.rows[i]
        rate = seen.z[row] - expected.h[row]
        for k in range(VX, AX):
            rate += expected.J[row, k] * state.x[k]
        tracker.mean[row] += weight * (rate - tracker.mean[row])
        square += tracker.mean[row] * tracker.mean[row]
    if square > RESTING_RATE * RESTING_RATE:
        end_rest(model, state)


def end_rest(model: ModelRecord, state: State) -> None:
    """Note that the robot moves, and let go of a standstill."""
    state.moved_at = seconds(state)
    for axis in range(MOTION_STATES if state.is_at_rest else 0):
        state.P[VX + axis, VX + axis] += model.manoeuvre[axis] * SECONDS_TO_REST
    state.is_at_rest = False


def expire(model: ModelRecord, state: State, now: float) -> None:
    """Go back to the vehicle's own noise on the axes whose sensors have fallen silent."""
    if state.is_at_rest and now > state.rest_until:
        end_rest(model, state)
    for axis in range(MOTION_STATES):
        if now > state.manoeuvre_until[axis]:
            state.manoeuvre[axis] = model.manoeuvre[axis]
