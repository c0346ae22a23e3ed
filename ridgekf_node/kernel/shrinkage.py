"""When and where the ridge acts on a robot's state. In the compiled subset.

The step itself is that of `library/ridge.py`: a measurement of zero, with Z⁻¹ as its noise.
"""

from __future__ import annotations

from math import inf

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.layout import (
    BODY_STATES,
    VX,
    BlockRecord,
    ModelRecord,
    RidgeActivity,
    State,
    seconds,
)
from ridgekf_node.kernel.manifold import inject
from ridgekf_node.kernel.subset import Indices, Vector, zero_indices, zeros
from ridgekf_node.library.ridge import SMALLEST_SQUARE, RidgeMethod

NONE, SNR, FIXED = (list(RidgeMethod).index(RidgeMethod(name)) for name in ("none", "snr", "fixed"))
SETTLING_TIME = 1.0  # seconds that the sensors get to report in, before an axis is unobserved


def is_shrinkable(state: State, index: int) -> bool:
    """Say whether a state of a block is a calibration, or a motion that nothing has observed.

    A state whose sensor has fallen silent coasts instead: zero is a poor guess for it.
    """
    if index >= BODY_STATES:
        return True
    return seconds(state) > SETTLING_TIME and bool(state.observed_until[index - VX] == -inf)


def condition_of(state: State, block: BlockRecord) -> float:
    """Return the condition number of a block's covariance."""
    w = zeros(block.size)
    alpha = zeros(block.size)
    _decompose(state, block.states, block.size, w, alpha)
    return _largest(w, block.size) / _smallest(w, block.size)


def shrink_blocks(model: ModelRecord, state: State) -> None:
    """Apply the ridge to each block that is ill-conditioned."""
    for index in range(0 if model.method == NONE else model.block_count):
        block, count = model.blocks[index], 0
        weak = zero_indices(block.size)
        for i in range(block.size):
            if is_shrinkable(state, block.states[i]):
                weak[count] = block.states[i]
                count += 1
        if count:
            _shrink(model, state, block, weak, count, state.ridge[index])
        else:
            state.ridge[index].held_condition = 0.0


def _shrink(
    model: ModelRecord,
    state: State,
    block: BlockRecord,
    weak: Indices,
    count: int,
    activity: RidgeActivity,
) -> None:
    w = zeros(block.size)
    alpha = zeros(block.size)
    _decompose(state, block.states, block.size, w, alpha)
    smallest = _smallest(w, block.size)
    condition = max(activity.held_condition, _largest(w, block.size) / smallest)
    if not condition >= model.condition_threshold:
        return
    # Left alone, an unobserved motion would stay ill-conditioned. If the ridge let go each time
    # that it had mended the condition number, the pose would drift and snap back.
    if block.states[0] < BODY_STATES:
        activity.held_condition = condition
    if count < block.size:
        _decompose(state, weak, count, w, alpha)
    ridge_lambda = model.fixed_lambda
    if model.method != FIXED:
        ridge_lambda = linalg.adaptive_lambda(model.method, count, w, alpha)
    cap = min(model.max_lambda, block.information_share / smallest)
    ridge_lambda = min(ridge_lambda, cap)

    penalty = zeros(count)
    m = 0
    for i in range(count):
        value, variance = state.x[weak[i]], state.P[weak[i], weak[i]]
        is_spared = model.method == SNR and value * value > model.snr_quantile * variance
        penalty[m] = ridge_lambda * model.snr_ratio if is_spared else ridge_lambda
        if penalty[m] > SMALLEST_SQUARE:
            weak[m] = weak[i]
            m += 1
    if m and pull_to_zero(state, weak, m, penalty, model.mse):
        activity.activations += 1
        activity.acted_at = seconds(state)
        activity.ridge_lambda, activity.condition_before = ridge_lambda, condition


def pull_to_zero(state: State, states: Indices, m: int, penalty: Vector, mse: bool) -> bool:
    """G = P Eᵀ (E P Eᵀ + Z⁻¹)⁻¹ and x ← x − G E x, where E picks the states."""
    n, P = state.n, state.P
    y = zeros(m)
    E = zeros(m, n)
    EP = zeros(m, n)
    noise = zeros(m, m)
    S = zeros(m, m)
    L = zeros(m, m)
    for i in range(m):
        y[i], E[i, states[i]], noise[i, i] = -state.x[states[i]], 1.0, 1 / penalty[i]
    linalg.project(P, E, noise, EP, S)
    if not linalg.cholesky(S, L):
        return False
    Gt = zeros(m, n)
    error = zeros(n)
    linalg.gain(L, EP, Gt)
    linalg.apply_gain(Gt, y, error)
    inject(state, error)
    for i in range(m if mse else 0):  # the squared bias takes the place of the noise
        for j in range(m):
            noise[i, j] = state.x[states[i]] * state.x[states[j]]
    linalg.joseph(P, Gt, E, EP, noise)
    return True


def _decompose(state: State, states: Indices, p: int, w: Vector, alpha: Vector) -> None:
    x, P = state.x, state.P
    values = zeros(p)
    block = zeros(p, p)
    for i in range(p):
        values[i] = x[states[i]]
        for j in range(p):
            block[i, j] = P[states[i], states[j]]
    linalg.spectrum(block, values, w, alpha)


def _smallest(w: Vector, p: int) -> float:
    found: float = w[0]
    for i in range(1, p):
        found = min(found, w[i])
    return found


def _largest(w: Vector, p: int) -> float:
    found: float = w[0]
    for i in range(1, p):
        found = max(found, w[i])
    return found
