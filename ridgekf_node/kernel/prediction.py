"""How the state and its covariance move through time. In the compiled subset."""

from __future__ import annotations

from math import inf

from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel import hold, noise_levels, shrinkage
from ridgekf_node.kernel.constants import (
    ANGULAR_SMOOTHING_TIME,
    LINEAR_SMOOTHING_TIME,
    SHORTEST_SUBSTEP,
)
from ridgekf_node.kernel.correction import list_columns, read_slots
from ridgekf_node.kernel.generated.models import MOTION_MODELS
from ridgekf_node.kernel.layout import (
    AX,
    BODY_STATES,
    MAX_COLUMNS,
    MAX_SLOTS,
    MOTION_STATES,
    NOWHERE,
    ROLL,
    VROLL,
    VX,
    VY,
    VZ,
    YAW,
    ModelRecord,
    State,
    seconds,
)
from ridgekf_node.kernel.silence import restrain
from ridgekf_node.kernel.subset import exp, sqrt, zero_indices, zeros


def predict(model: ModelRecord, state: State, stamp: int) -> None:
    """Advance the state to a later stamp."""
    if stamp <= state.stamp:
        return
    span, done = (stamp - state.stamp) * 1e-9, state.coasted
    while done < span:
        reached = min(_substep_end(done), span)
        _take_substep(model, state, reached, reached - done)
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
        _take_substep(model, state, reached, reached - state.coasted)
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


def _take_substep(model: ModelRecord, state: State, done: float, dt: float) -> None:
    end = seconds(state) + done
    if model.is_vehicle:
        _choose_manoeuvres(model, state, end)
    if model.controlled:
        _follow_command(model, state, end, dt)
    _coast(model, state, end - dt / 2, dt / 2)  # half before the move, or a long step overshoots
    withheld = zeros(3)
    restrain(model, state, end, dt, withheld)
    _move_body(model, state, dt)
    for i in range(3):
        state.x[AX + i] += withheld[i]
    state.travelled += sqrt(state.x[VX] * state.x[VX] + state.x[VY] * state.x[VY]) * dt
    state.blind += dt * (end > state.measured_until[0])
    _move_extra_states(model, state, dt)
    noise_levels.add_process_noise(model, state, dt)
    _coast(model, state, end, dt / 2)
    if model.climb_time < inf and end > state.driven_until[VZ - VX]:
        kalman.decay(state, VZ, exp(-dt / model.climb_time), 0.0)
    for i in range(ROLL, BODY_STATES):
        kalman.bound(state, i, model.largest_variance[i])


def _choose_manoeuvres(model: ModelRecord, state: State, now: float) -> None:
    """The vehicle's own noise acts on the motion that no sensor drives."""
    state.is_felt = now <= state.driven_until[AX - VX]
    for axis in range(6):
        is_driven = now <= state.driven_until[axis] or (axis < 3 and state.is_felt)
        is_free = not is_driven and now >= state.rest_until
        is_tilt = is_free and model.is_on_ground and axis >= ROLL and axis < YAW
        if is_tilt and model.free >> axis & 1 and not _is_measured(state, axis):
            is_free = False  # it stays level, as it does without an IMU
            kalman.reset(state, VX + axis, 0.0, 0.0)
        state.manoeuvre[axis] = model.manoeuvre[axis] if is_free else 0.0


def _is_measured(state: State, angle: int) -> bool:
    """Say whether any source has measured an angle, or its rate."""
    axes = 0
    for index in range(state.source_count):
        axes |= state.sources[index].axes
    return (axes | axes >> VROLL - ROLL) >> angle & 1 != 0


def _move_body(model: ModelRecord, state: State, dt: float) -> None:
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
    kalman.propagate(state, D, columns)
    kalman.add_noise(state, Q)


def _move_extra_states(model: ModelRecord, state: State, dt: float) -> None:
    """A first-order Gauss–Markov process, which without decay is a random walk."""
    speed = sqrt(state.x[VX] * state.x[VX] + state.x[VY] * state.x[VY])
    for i in range(BODY_STATES, state.n):
        k = i - BODY_STATES
        density = model.extra_noise[k] + speed * model.extra_travel_noise[k]
        if density == 0:
            continue
        density /= 1 + state.noise_penalty[i] * model.extra_noise_basis[k]
        if model.extra_decay[k] > 0:
            if model.level_of[i] != NOWHERE:
                density *= state.levels[model.level_of[i]].value
                state.injected[i] += density * dt
            factor = exp(-model.extra_decay[k] * dt)
            steady = density / (2 * model.extra_decay[k])
            kalman.decay(state, i, factor, steady * (1 - factor * factor))
        elif state.P[i, i] > 0:  # else it is pinned
            kalman.inflate(state, i, density * dt)
            shrinkage.widen_prior(model, state, i, density * dt)


def _coast(model: ModelRecord, state: State, end: float, dt: float) -> None:
    """Let motion that is no longer observed die away.

    Each variance keeps what its mean loses, so the filter does not claim that the robot stopped.
    """
    for axis in range(MOTION_STATES):
        until = trusted_until(state, axis)
        if until == -inf:
            until = state.heard_until
        if end > until:
            i, factor = VX + axis, exp(-min(end - until, dt) / model.coast_time)
            square = state.P[i, i] + state.x[i] * state.x[i]
            kalman.decay(state, i, factor, (1 - factor * factor) * square)


def _follow_command(model: ModelRecord, state: State, now: float, dt: float) -> None:
    """Accelerate toward the commanded velocity, with robot_localization's gains and limits."""
    for axis in range(6):
        if not model.controlled >> axis & 1:
            continue
        if model.is_vehicle and now <= max(state.rest_until, state.driven_until[axis]):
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
