"""One cycle of the filter: predict, ridge, screen, update. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel import hold, linalg, shrinkage
from ridgekf_node.kernel.layout import (
    BODY_STATES,
    FLAG_BITS,
    GARBLED,
    GATED,
    LINEARISED,
    MOTION_STATES,
    NOWHERE,
    VX,
    ModelRecord,
    PartRecord,
    Screened,
    SensorActivity,
    SensorRecord,
    State,
    seconds,
    was_fused,
)
from ridgekf_node.kernel.limits import held_flag, hold_calibrations
from ridgekf_node.kernel.prediction import begin_prediction, predict
from ridgekf_node.kernel.quaternions import judge_quaternion
from ridgekf_node.kernel.silence import expect_next
from ridgekf_node.kernel.subset import Matrix, Vector, isfinite
from ridgekf_node.kernel.update import fuse_linearised, fuse_part

WILDEST_MOTION = 1e6  # a step that leaves a motion state beyond this is thrown away
LIVE_PERIODS = 5.0  # a sensor counts as live for this many of its own periods


def step(model: ModelRecord, state: State, stamp: int, sensor: SensorRecord, values: Vector) -> int:
    """Predict to the stamp, review the ridge, then fuse each part of one message."""
    predict(model, state, stamp, state.P, False)
    shrinkage.review(model, state)
    now, activity = seconds(state), state.sensors[sensor.index]
    period = _usual_period(activity, now)
    live_until = now + max(model.shortest_live_time, LIVE_PERIODS * period)
    silence = now - activity.fused_at
    flags, fused = judge_quaternion(sensor, activity, values), False
    for index in range(sensor.part_count):
        part, report = sensor.parts[index], state.innovations[index]
        seen = Screened()
        seen.ignores_orientation = bool(flags & GARBLED)
        seen.ends_silence = isfinite(silence) and silence > model.shortest_live_time
        if part.model == LINEARISED:
            result = fuse_linearised(model, state, part, values, seen, report)
        else:
            result = fuse_part(model, state, part, values, seen, report)
            # The ridge must not gate out the very data that would prove it wrong.
            can_retry = part.tracker == NOWHERE and part.wander == NOWHERE  # they take it in once
            if result & GATED and can_retry and shrinkage.lift(model, state, part):
                result = fuse_part(model, state, part, values, seen, report)
        flags |= result << index * FLAG_BITS
        if result & GATED and part.is_decisive:
            break
        if was_fused(result):
            fused = True
            _mark_observed(state, part, seen, live_until, period)
    if fused:
        hold_calibrations(model, state)
        _note_fusion(state, activity, period)
        state.heard_until = max(state.heard_until, live_until)
        shrinkage.review(model, state)
        hold.choose_held(model, state)
    return flags | held_flag(state, activity)


def forecast(model: ModelRecord, state: State, stamp: int) -> None:
    """Predict to the stamp. A state that no message has reached yet gets its ridge first."""
    if state.review_at == 0:
        shrinkage.review(model, state)
    predict(model, state, stamp, state.P, False)


def coast(model: ModelRecord, state: State, stamp: int) -> None:
    """Do the work that all forecasts past a stamp share, and that changes none of them."""
    if state.review_at != 0:
        begin_prediction(model, state, stamp)


def publish(model: ModelRecord, state: State, stamp: int) -> None:
    """Predict to the stamp, and own up to the ridge. The filter must not go on from this state."""
    lag = state.x[model.lag_slot] if model.lag_slot else 0.0
    if lag < 0:  # no fix is stamped before it is made: the other sensors are late
        stamp += int(min(-lag, 1.0) * 1e9)
    forecast(model, state, stamp)
    shrinkage.own_up(model, state)


def transition(model: ModelRecord, state: State, stamp: int, F: Matrix) -> None:
    """Predict to the stamp, and make F, which comes as zeros, the Jacobian of that."""
    for i in range(state.n):
        F[i, i] = 1.0
    predict(model, state, stamp, F, True)


def is_sound(state: State) -> bool:
    """Say whether a state is fit to keep."""
    x, q, P = state.x, state.q, state.P
    total = linalg.total(P) + q[0] + q[1] + q[2] + q[3]
    for i in range(state.n):
        total += x[i]
        if P[i, i] < 0 or (VX <= i < BODY_STATES and abs(x[i]) > WILDEST_MOTION):
            return False
    return isfinite(total)


def _note_fusion(state: State, activity: SensorActivity, period: float) -> None:
    activity.fused_at, activity.period = seconds(state), period
    activity.fused_count += 1
    activity.place[0], activity.place[1] = state.x[0], state.x[1]
    activity.travelled, activity.overdue = state.travelled, state.overdue[0]


def _usual_period(activity: SensorActivity, now: float) -> float:
    """One outage must not pass for the sensor's usual period."""
    gap, period = now - activity.fused_at, activity.period
    if not isfinite(gap):
        return period
    return gap if period == 0 else 0.9 * period + 0.1 * min(gap, 3 * period + 0.1)


def _mark_observed(
    state: State, part: PartRecord, seen: Screened, until: float, period: float
) -> None:
    observed = 0
    for i in range(seen.count):
        observed |= part.observes[seen.rows[i]]
    if part.is_inertial:
        _extend(state.inertial_until, 3, observed >> 6, until)
    if not seen.has_orientation:
        observed |= part.tilt_observes
    _extend(state.observed_until, MOTION_STATES, observed, until)
    expect_next(state, observed, period, part.is_inertial)


def _extend(times: Vector, count: int, axes: int, until: float) -> None:
    for axis in range(count):
        if axes >> axis & 1:
            times[axis] = max(times[axis], until)
