"""Prediction, in NumPy: how the rigid body and its covariance move through time."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    ANGULAR_SMOOTHING_TIME,
    ATTITUDE,
    BODY_STATES,
    COAST_TIME,
    FIRST_MOTION_STATE,
    INERTIAL_GRACE,
    POSITION,
    RATES,
    SHORTEST_SUBSTEP,
    VELOCITY,
    Record,
    seconds,
)


def inject(state: Record, error: Array) -> None:
    """Add an error state (n,) to the nominal state."""
    q = rotations.multiply(rotations.exp(error[ATTITUDE]), state["q"])
    state["q"] = q / np.linalg.norm(q)
    state["x"] += error
    state["x"][ATTITUDE] = 0.0
    state["angular_acceleration"] += error[RATES] / ANGULAR_SMOOTHING_TIME


def difference(state: Record, reference: Record) -> Array:
    """Return the error state that `inject` would add to `reference` to give `state`."""
    error: Array = state["x"] - reference["x"]
    turn = rotations.multiply(state["q"], rotations.conjugate(reference["q"]))
    error[ATTITUDE] = rotations.log(turn)
    return error


def move(state: Record, dt: float) -> Array:
    """Advance the nominal state at constant body rates and acceleration, and return F (n, n)."""
    x = state["x"]
    turn = x[RATES] * dt
    R = rotations.matrix(state["q"])
    # The attitude at mid-step keeps an arc second-order accurate.
    R_mid = R @ rotations.matrix(rotations.exp(turn / 2))
    travel = R_mid @ (x[VELOCITY] * dt + x[ACCELERATION] * dt**2 / 2)

    F = np.eye(len(x))
    F[POSITION, ATTITUDE] = -rotations.skew(travel)
    F[POSITION, VELOCITY] = R_mid * dt
    F[POSITION, RATES] = -rotations.skew(travel) @ R @ rotations.left_jacobian(turn / 2) * dt / 2
    F[POSITION, ACCELERATION] = R_mid * dt**2 / 2
    F[ATTITUDE, RATES] = R @ rotations.left_jacobian(turn) * dt
    F[VELOCITY, ACCELERATION] = np.eye(3) * dt

    x[POSITION] += travel
    x[VELOCITY] += x[ACCELERATION] * dt
    q = rotations.multiply(state["q"], rotations.exp(turn))
    state["q"] = q / np.linalg.norm(q)
    return F


def heading_axes(q: Array) -> Array:
    """Return the level axes (2, 2, as columns) of roll and pitch: ahead, and to the left."""
    ahead = rotations.matrix(q)[:2, 0]
    length = math.hypot(*ahead)
    c, s = ahead / length if length > 1e-6 else (1.0, 0.0)
    return np.array([[c, -s], [s, c]])


def noise_rate(model: Record, state: Record) -> Array:
    """Return Q (n, n) per second, with its roll and pitch turned onto the world's axes."""
    n = len(state["x"])
    T = np.eye(BODY_STATES)
    T[3:5, 3:5] = heading_axes(state["q"])
    if model["dynamic_noise"]:
        T[:FIRST_MOTION_STATE] *= np.linalg.norm(state["x"][VELOCITY.start : RATES.stop])
    Q = np.zeros((n, n))
    Q[:BODY_STATES, :BODY_STATES] = T @ model["Q"] @ T.T
    Q[BODY_STATES:, BODY_STATES:] = np.diag(model["calibration_noise"][: n - BODY_STATES])
    return Q


def follow_command(model: Record, state: Record, now: float, dt: float) -> None:
    """Accelerate toward the commanded velocity, with robot_localization's gains and limits."""
    for axis in np.flatnonzero(model["controlled"]):
        speed = state["x"][VELOCITY.start + axis]
        command = state["command"][axis] if now < state["command_until"] else 0.0
        error = command - speed
        target = command if abs(error) <= abs(command) + 0.01 else 0.0
        kind = "deceleration" if abs(target) < abs(speed) else "acceleration"
        limit = min(model[f"{kind}_limits"][axis], abs(error) / dt)  # never past the command
        acceleration = min(max(model[f"{kind}_gains"][axis] * error, -limit), limit)
        if axis < 3:
            state["x"][ACCELERATION.start + axis] = acceleration
        else:
            state["x"][VELOCITY.start + axis] += acceleration * dt


def trusted_until(state: Record) -> Array:
    """Return, per motion state, when it stops being observed; -inf if it never was."""
    until: Array = state["observed_until"].copy()
    carried = np.minimum(until[:3] + INERTIAL_GRACE, state["inertial_until"])
    until[:3] = np.maximum(until[:3], carried)
    return until


def coast(state: Record, end: float, dt: float) -> Array:
    """Let motion that is no longer observed die away, and return the factors (n,) applied.

    Each variance keeps what its mean loses, so the filter does not claim that the robot stopped.
    """
    until = trusted_until(state)
    until[np.isneginf(until)] = state["heard_until"]
    factors = np.ones(len(state["x"]))
    factors[FIRST_MOTION_STATE:BODY_STATES] = np.exp(-np.clip(end - until, 0, dt) / COAST_TIME)
    variances = np.diag(state["P"]) + (1 - factors**2) * state["x"] ** 2
    state["P"] *= np.outer(factors, factors)
    np.fill_diagonal(state["P"], variances)
    state["x"] *= factors
    return factors


def predict(model: Record, state: Record, stamp: int) -> Array:
    """Advance the state to a later stamp, and return the whole step's F."""
    start, span = seconds(state), (stamp - int(state["stamp"])) * 1e-9
    whole = np.eye(len(state["x"]))
    done = 0.0
    while done < span:
        # Substeps lengthen as the motion dies away: an hour's silence takes about forty.
        reached = min(done + max(SHORTEST_SUBSTEP, done / 4), span)
        dt, done = reached - done, reached
        follow_command(model, state, start + done, dt)
        Q = noise_rate(model, state)
        F = move(state, dt)
        state["P"] = symmetrised(F @ state["P"] @ F.T + Q * dt)
        whole = coast(state, start + done, dt)[:, None] * F @ whole
    state["angular_acceleration"] *= math.exp(-done / ANGULAR_SMOOTHING_TIME)
    state["stamp"] = max(stamp, int(state["stamp"]))
    return whole
