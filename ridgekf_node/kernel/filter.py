"""The only code that writes P. In the compiled subset, but for the last two functions.

This is the error-state filter of Solà, "Quaternion kinematics for the error-state Kalman filter",
with the attitude error on the world's axes. For the smoother, every operation also keeps up the
cross-covariance with a clone of an earlier state.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.constants import ANGULAR_SMOOTHING_TIME, LINEAR_SMOOTHING_TIME
from ridgekf_node.kernel.generated.models import turn_attitude
from ridgekf_node.kernel.layout import AX, ROLL, VROLL, VX, YAW, State
from ridgekf_node.kernel.subset import Indices, Matrix, Vector, scratch, zeros


def propagate(state: State, D: Matrix, columns: Indices) -> None:
    """P ← F P Fᵀ, where F = I + D, and D covers the body's rows and the given columns."""
    linalg.propagate(state.P, D, columns)
    if state.clones:
        linalg.transform_rows(state.cross, D, columns)


def add_noise(state: State, Q: Matrix) -> None:
    """Add process noise to the body's states."""
    linalg.add_scaled(state.P, 1.0, Q)


def update(
    state: State, H: Matrix, HP: Matrix, R: Matrix, L: Matrix, y: Vector, error: Vector
) -> None:
    """P ← (I − K H) P, and put K y into `error`. L is the Cholesky factor of S = H P Hᵀ + R."""
    if state.clones:
        _update_clone(state, H, HP, L, y)
    linalg.kalman_update(state.P, H, HP, R, L, y, error)


def inject(state: State, error: Vector) -> None:
    """Add an error state (n,) to the nominal state."""
    x = state.x
    turn_attitude(state, error)
    for i in range(state.n):
        x[i] += error[i]
    for i in range(ROLL, YAW + 1):
        x[i] = 0.0
        state.angular_acceleration[i - ROLL] += error[VROLL + i - ROLL] / ANGULAR_SMOOTHING_TIME
        if state.P[AX, AX] == 0:
            state.speed_change[i - ROLL] += error[VX + i - ROLL] / LINEAR_SMOOTHING_TIME


def inflate(state: State, i: int, variance: float) -> None:
    """Add an independent error to one state."""
    state.P[i, i] += variance


def inflate_along(state: State, direction: Vector, size: int, variance: float) -> None:
    """Add an error of this variance times a direction, which covers the first `size` states."""
    linalg.add_outer(state.P, variance, direction, size)


def decay(state: State, i: int, factor: float, variance: float) -> None:
    """Take one step of a Gauss–Markov process: scale a state, and add an independent error."""
    state.x[i] *= factor
    linalg.scale_state(state.P, i, factor)
    state.P[i, i] += variance
    for j in range(state.clones):
        state.cross[i, j] *= factor


def reset(state: State, i: int, value: float, variance: float) -> None:
    """Set a state afresh, with no correlation to any other."""
    decay(state, i, 0.0, variance)
    state.x[i], state.penalty[i] = value, 0.0


def bound(state: State, i: int, largest: float) -> None:
    """Hold a variance at what is physically possible. The excess is forgotten, correlations too."""
    if state.P[i, i] > largest:
        value, kept = state.x[i], largest / state.P[i, i]
        decay(state, i, kept, largest * (1 - kept))
        state.x[i] = value


def add_share(state: State, i: int, j: int, share: float) -> None:
    """Add a multiple of state j's error to state i's."""
    linalg.add_state(state.P, i, j, share)
    for k in range(state.clones):
        state.cross[i, k] += share * state.cross[j, k]


def change_prior(state: State, i: int, weight: float, error: Vector) -> None:
    """Measure a state as zero with the gain `weight` P[i], and add the correction to `error`.

    To add the information z to a prior, the weight is z / (1 + z P[i, i]). It may be negative.
    """
    value = state.x[i] + error[i]
    for k in range(state.clones):
        state.clone_error[k] -= weight * state.cross[i, k] * value
        for j in range(state.n):
            state.clone_covariance[k, j] -= weight * state.cross[i, k] * state.cross[i, j]
    pull(state, i, weight, error)


def pull(state: State, i: int, weight: float, error: Vector) -> None:
    """Change a prior from now on: as `change_prior`, but the clone takes it for no news."""
    column, value = scratch(state.n), state.x[i] + error[i]
    for j in range(state.n):
        column[j] = state.P[i, j]
        error[j] -= weight * column[j] * value
    for k in range(state.clones):
        shared = weight * state.cross[i, k]
        for j in range(state.n):
            state.cross[j, k] -= shared * column[j]
    linalg.add_outer(state.P, -weight, column, state.n)


def clone(state: State) -> None:
    """Begin a new clone of the present state."""
    for i in range(state.clones):
        state.clone_error[i] = 0.0
        for j in range(state.clones):
            state.cross[i, j] = state.clone_covariance[i, j] = state.P[i, j]


def clone_gain(state: State, H: Matrix, L: Matrix, HC: Matrix, solved: Matrix) -> None:
    """Add H times `cross` to HC, and put the clone's gain, transposed, into `solved`."""
    m, n = len(H), state.clones
    for i in range(m):
        for j in range(n):
            for k in range(n if H[i, j] != 0 else 0):
                HC[i, k] += H[i, j] * state.cross[j, k]
    linalg.gain(L, HC, solved)


def inflate_clone(state: State, direction: Vector, of_clone: Vector, variance: float) -> None:
    """Let the clone share an error that `inflate_along` has added."""
    for j in range(state.clones):
        for k in range(state.clones):
            state.cross[j, k] += direction[j] * of_clone[k] * variance
            state.clone_covariance[j, k] += of_clone[j] * of_clone[k] * variance


def _update_clone(state: State, H: Matrix, HP: Matrix, L: Matrix, y: Vector) -> None:
    m, n = len(H), state.n
    HC = zeros(m, n)
    solved = scratch(m, n)
    clone_gain(state, H, L, HC, solved)
    for i in range(m):
        for j in range(n):
            state.clone_error[j] += y[i] * solved[i, j]
            for k in range(n):
                state.cross[j, k] -= HP[i, j] * solved[i, k]
                state.clone_covariance[j, k] -= HC[i, j] * solved[i, k]


def reset_block(state: State, states: Sequence[int], covariance: Matrix) -> None:
    """Give some states a covariance afresh, with no correlation to any other."""
    for i in states:
        reset(state, i, state.x[i], 0.0)
    state.P[np.ix_(states, states)] = covariance


def transform(state: State, T: Matrix) -> None:
    """P ← T P Tᵀ, for a change of variables (n, n)."""
    P = T @ state.P @ T.T
    state.P = (P + P.T) / 2
    if state.clones:
        state.cross = T @ state.cross
