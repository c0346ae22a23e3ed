"""Priors of zero mean, as the ridge and the models of errors use them. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.layout import ModelRecord, State
from ridgekf_node.kernel.manifold import inject
from ridgekf_node.kernel.subset import Indices, Vector, zeros
from ridgekf_node.library.ridge import RidgeMethod

NONE, SNR, FIXED = (list(RidgeMethod).index(RidgeMethod(name)) for name in ("none", "snr", "fixed"))


def spared(model: ModelRecord, ridge_lambda: float, value: float, variance: float) -> float:
    """Return one state's λ, which the `snr` method lowers where the signal is clear."""
    is_clear = model.method == SNR and value * value > model.snr_quantile * variance
    return ridge_lambda * model.snr_ratio if is_clear else ridge_lambda


def pull_to_zero(state: State, states: Indices, m: int, penalty: Vector) -> None:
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
    if linalg.cholesky(S, L):
        Gt = zeros(m, n)
        error = zeros(n)
        linalg.gain(L, EP, Gt)
        linalg.apply_gain(Gt, y, error)
        inject(state, error)
        linalg.joseph(P, Gt, E, EP, noise)
