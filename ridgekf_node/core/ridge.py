"""The ridge step: replace the normal matrix N of one block of the state by N + Z.

The posterior covariance is the inverse of N, so the ridge is a step after an ordinary update
and needs no inverse of P. Methods 1 to 6 are from Li, Gui, Gu, Han and Du, "Ridge-Type Kalman
Filter and Its Algorithm"; `snr` is from "Double-parameter ridge-type Kalman filter based on
signal-to-noise ratio test".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from statistics import NormalDist

import numpy as np

from ridgekf_node.core.arrays import Array, symmetrised
from ridgekf_node.core.joseph import joseph

# A squared coordinate below this counts as this, so that every method's lambda stays finite.
SMALLEST_SQUARE = 1e-100
# Eigenvalues below this share of the largest are rounding noise.
SMALLEST_EIGENVALUE_RATIO = 1e-18


class RidgeMethod(str, Enum):
    """How lambda is chosen. `MAX` to `MEDIAN` are the paper's methods 1 to 6."""

    NONE = "none"
    MAX = "max"
    HARMONIC = "harmonic"
    WEIGHTED = "weighted"
    ARITHMETIC = "arithmetic"
    GEOMETRIC = "geometric"
    MEDIAN = "median"
    SNR = "snr"
    FIXED = "fixed"


class CovarianceForm(str, Enum):
    """What P means after a ridge step: the inverse of N + Z, or the mean squared error."""

    POSTERIOR = "posterior"
    MSE = "mse"


@dataclass(frozen=True)
class RidgeSettings:
    """The `ridge.*` parameters."""

    method: RidgeMethod = RidgeMethod.HARMONIC
    condition_threshold: float = 500.0
    covariance: CovarianceForm = CovarianceForm.POSTERIOR
    fixed_lambda: float = 1.0
    max_lambda: float = 1e9
    snr_significance: float = 0.05
    snr_ratio: float = 0.1

    @property
    def snr_quantile(self) -> float:
        """The upper quantile of chi-square with one degree of freedom at `snr_significance`."""
        return NormalDist().inv_cdf(self.snr_significance / 2) ** 2


@dataclass(frozen=True)
class RidgeStep:
    """What the ridge did to one block of p states, in a state of n."""

    correction: Array  # (n,), to add to the state
    P: Array  # (n, n)
    ridge_lambda: float  # 0 where the ridge did not act
    penalty: Array  # (p,), the diagonal of Z
    condition: float  # of the block, before the ridge


def block_spectrum(P_block: Array) -> tuple[Array, Array]:
    """Return rising, strictly positive eigenvalues, and the eigenvectors as columns."""
    w, U = np.linalg.eigh(P_block)
    return np.maximum(w, max(w[-1] * SMALLEST_EIGENVALUE_RATIO, SMALLEST_SQUARE)), U


def choose_lambda(settings: RidgeSettings, alpha: Array, s: Array) -> float:
    """Return lambda from the canonical coordinates alpha (p,) and N's eigenvalues s (p,)."""
    squares = np.maximum(alpha**2, SMALLEST_SQUARE)
    match settings.method:
        case RidgeMethod.NONE:
            value = 0.0
        case RidgeMethod.FIXED:
            value = settings.fixed_lambda
        case RidgeMethod.MAX | RidgeMethod.SNR:
            value = 1 / squares.max()
        case RidgeMethod.HARMONIC:
            value = len(squares) / squares.sum()
        case RidgeMethod.WEIGHTED:
            weights = s / s.max()  # the formula is free of their scale, and this cannot overflow
            value = (weights**2 @ squares) / (weights @ squares) ** 2
        case RidgeMethod.ARITHMETIC:
            value = float(np.mean(1 / squares))
        case RidgeMethod.GEOMETRIC:
            value = np.exp(-np.mean(np.log(squares)))
        case RidgeMethod.MEDIAN:
            value = float(np.median(1 / squares))
    return float(min(value, settings.max_lambda))


def low_signal(settings: RidgeSettings, x_block: Array, P_block: Array) -> Array:
    """Return 1 for each state that the signal-to-noise test finds involved, else 0."""
    return (x_block**2 <= settings.snr_quantile * np.diag(P_block)).astype(np.float64)


def ridge_step(
    settings: RidgeSettings,
    x_block: Array,
    P: Array,
    block: Sequence[int],
    shrinkable: Array | None = None,
    information_share: float = np.inf,
) -> RidgeStep:
    """Shrink the states `block` of a filter with covariance P (n, n), whose values are x_block.

    `shrinkable` (p,) is 0 for a state that must get no penalty, else 1. `information_share`
    caps lambda at that multiple of N's largest eigenvalue.
    """
    P_block = P[np.ix_(block, block)]
    w, U = block_spectrum(P_block)
    condition = float(w[-1] / w[0])
    penalty = np.zeros(len(block))
    ridge_lambda = 0.0
    if condition >= settings.condition_threshold:
        ridge_lambda = min(choose_lambda(settings, U.T @ x_block, 1 / w), information_share / w[0])
        penalty += ridge_lambda if shrinkable is None else ridge_lambda * shrinkable
        if settings.method is RidgeMethod.SNR:
            penalty *= np.where(low_signal(settings, x_block, P_block), 1.0, settings.snr_ratio)
    shrunk = np.flatnonzero(penalty > SMALLEST_SQUARE)
    if not len(shrunk):
        return RidgeStep(np.zeros(len(P)), P, 0.0, penalty, condition)

    # The penalty acts as a measurement of zero, with the inverse of Z as its noise.
    E = np.eye(len(P))[np.asarray(block)[shrunk]]
    noise = np.diag(1 / penalty[shrunk])
    G = np.linalg.solve(E @ P @ E.T + noise, E @ P).T
    correction = -G @ x_block[shrunk]
    if settings.covariance is CovarianceForm.POSTERIOR:
        P = joseph(P, G, E, noise)
    else:
        bias = G @ (x_block[shrunk] + E @ correction)
        P = symmetrised(joseph(P, G, E, 0 * noise) + np.outer(bias, bias))
    return RidgeStep(correction, P, float(ridge_lambda), penalty, condition)
