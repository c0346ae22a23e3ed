"""How the state and its covariance move through time. In the compiled subset."""

from __future__ import annotations

from math import inf

from ridgekf_node.kernel import adaptation, hold, linalg
from ridgekf_node.kernel.generated.models import MOTION_MODELS
from ridgekf_node.kernel.layout import (
    AX,
    BODY_STATES,
    MAX_COLUMNS,
    MAX_SLOTS,
    MOTION_STATES,
    VX,
    VY,
    ModelRecord,
    State,
    seconds,
)
from ridgekf_node.kernel.manifold import (
    ANGULAR_SMOOTHING_TIME,
    LINEAR_SMOOTHING_TIME,
    list_columns,
    read_slots,
)
from ridgekf_node.kernel.silence import restrain
from ridgekf_node.kernel.subset import Matrix, exp, sqrt, zero_indices, zeros

SHORTEST_SUBSTEP = 0.1  # seconds


def predict(model: ModelRecord, state: State, stamp: int, F: Matrix, wants_f: bool) -> None:
    """Advance the state to a later stamp. If `wants_f`, multiply F by the Jacobian of that."""
    if stamp <= state.stamp:
        return
    span, done = (stamp - state.stamp) * 1e-9, state.coasted
    while done < span:
        reached = min(_substep_end(done), span)
        _take_substep(model, state, reached, reached - done, F, wants_f)
        done = reached
    fading, linear_fading = exp(-span / ANGULAR_SMOOTHING_TIME), exp(-span / LINEAR_SMOOTHING_TIME)
    for i in range(3):
        state.angular_acceleration[i] *= fading
        state.speed_change[i] *= linear_fading
    state.stamp, state.coasted = stamp, 0.0


def begin_prediction(model: ModelRecord, state: State, stamp: int) -> None:
    """Take the substeps that all predictions past a stamp share. Only `predict` may follow."""
    while _substep_end(state.coasted) < (stamp - state.stamp) * 1e-9:
        reached = _substep_end(state.coasted)
        _take_substep(model, state, reached, reached - state.coasted, state.P, False)
        state.coasted = reached


def trusted_until(state: State, axis: int) -> float:
    """Return when a motion state (0 is vx) stops being observed; -inf if it never was."""
    until: float = state.observed_until[axis]
    if axis < 3:
        until = max(until, min(until + state.inertial_grace, state.inertial_until[axis]))
    return until


def _substep_end(done: float) -> float:
    """Substeps lengthen as the motion dies away: an hour's silence takes about forty."""
    return done + max(SHORTEST_SUBSTEP, done / 4)


def _take_substep(
    model: ModelRecord, state: State, done: float, dt: float, F: Matrix, wants_f: bool
) -> None:
    start = seconds(state)
    end = start + done
    if model.is_vehicle:
        adaptation.expire(model, state, end)
    if model.controlled:
        _follow_command(model, state, end, dt)
    x, y = state.x[0], state.x[1]
    withheld = zeros(3)
    restrain(model, state, end, dt, withheld)
    _move_body(model, state, dt, F, wants_f)
    for i in range(3):
        state.x[AX + i] += withheld[i]
    _reckon(state, state.x[0] - x, state.x[1] - y, min(dt, state.doubt_until - start - done + dt))
    _move_extra_states(model, state, dt, F, wants_f)
    _coast(model, state, end, dt, F, wants_f)


def _reckon(state: State, dx: float, dy: float, doubted_time: float) -> None:
    """Add a step to the path of dead reckoning."""
    state.reckoned[0] += dx
    state.reckoned[1] += dy
    state.travelled += sqrt(dx * dx + dy * dy)
    for i in range(3 if doubted_time > 0 else 0):
        if state.P[i, i] > 0:  # else it is pinned
            state.P[i, i] += state.doubt * doubted_time


def _move_body(model: ModelRecord, state: State, dt: float, F: Matrix, wants_f: bool) -> None:
    """P ← F P Fᵀ + Q, with F = I + D."""
    learnt = zeros(MAX_SLOTS)
    columns = zero_indices(MAX_COLUMNS)
    D = zeros(BODY_STATES, BODY_STATES + model.slot_count)
    Q = zeros(BODY_STATES, BODY_STATES)
    read_slots(state, model.slots, model.slot_count, learnt)
    list_columns(model.slots, model.slot_count, columns)
    accelerations = zeros(3)
    hold.detach(state, accelerations)
    MOTION_MODELS[model.motion](model, state, learnt, dt, D, Q)
    if state.held:
        hold.hold(model, state, dt, accelerations, D, Q)
    for k in range(BODY_STATES, BODY_STATES + model.slot_count):
        for i in range(0 if columns[k] else BODY_STATES):
            D[i, k] = 0.0
    linalg.propagate(state.P, D, columns)
    linalg.add_scaled(state.P, 1.0, Q)
    if wants_f:
        linalg.transform_rows(F, D, columns)


def _move_extra_states(
    model: ModelRecord, state: State, dt: float, F: Matrix, wants_f: bool
) -> None:
    """A first-order Gauss–Markov process, which without decay is a random walk."""
    x, P = state.x, state.P
    speed = sqrt(x[VX] * x[VX] + x[VY] * x[VY])
    for i in range(BODY_STATES, state.n):
        noise, decay = model.extra_noise[i - BODY_STATES], model.extra_decay[i - BODY_STATES]
        share = 1 / (1 + state.noise_penalty[i] * model.extra_noise_basis[i - BODY_STATES])
        if decay > 0:
            factor = exp(-decay * dt)
            _fade(state, i, factor, F, wants_f)
            P[i, i] += share * noise / (2 * decay) * (1 - factor * factor)
        elif P[i, i] > 0:  # else it is pinned
            P[i, i] += share * (noise + speed * model.extra_travel_noise[i - BODY_STATES]) * dt


def _coast(
    model: ModelRecord, state: State, end: float, dt: float, F: Matrix, wants_f: bool
) -> None:
    """Let motion that is no longer observed die away.

    Each variance keeps what its mean loses, so the filter does not claim that the robot stopped.
    """
    for axis in range(MOTION_STATES):
        until = trusted_until(state, axis)
        if until == -inf:
            until = state.heard_until
        if end > until:
            i, factor = VX + axis, exp(-min(end - until, dt) / model.coast_time)
            variance = state.P[i, i] + (1 - factor * factor) * state.x[i] * state.x[i]
            _fade(state, i, factor, F, wants_f)
            state.P[i, i] = variance


def _fade(state: State, index: int, factor: float, F: Matrix, wants_f: bool) -> None:
    state.x[index] *= factor
    linalg.scale_state(state.P, index, factor)
    for j in range(state.n if wants_f else 0):
        F[index, j] *= factor


def _follow_command(model: ModelRecord, state: State, now: float, dt: float) -> None:
    """Accelerate toward the commanded velocity, with robot_localization's gains and limits."""
    for axis in range(6):
        if not model.controlled >> axis & 1:
            continue
        if model.is_vehicle and (state.is_at_rest or now <= state.manoeuvre_until[axis]):
            continue  # a sensor shows what it really does
        speed = state.x[VX + axis]
        command = state.command[axis] if now < state.command_until else 0.0
        error = command - speed
        target = command if abs(error) <= abs(command) + 0.01 else 0.0
        if abs(target) < abs(speed):
            limit, gain = model.deceleration_limits[axis], model.deceleration_gains[axis]
        else:
            limit, gain = model.acceleration_limits[axis], model.acceleration_gains[axis]
        limit = min(limit, abs(error) / dt)  # never past the command
        acceleration = min(max(gain * error, -limit), limit)
        if axis < 3 and not model.is_vehicle:
            state.x[AX + axis] = acceleration
        else:
            state.x[VX + axis] += acceleration * dt
