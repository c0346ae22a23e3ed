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

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.errors import InputError
from ridgekf_node.library.checks import as_fraction, as_number
from ridgekf_node.library.covariance import solve_or_project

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


NUMBERED_METHODS = {
    "1": RidgeMethod.MAX,
    "2": RidgeMethod.HARMONIC,
    "3": RidgeMethod.WEIGHTED,
    "4": RidgeMethod.ARITHMETIC,
    "5": RidgeMethod.GEOMETRIC,
    "6": RidgeMethod.MEDIAN,
}


def parse_method(method: RidgeMethod | str | int) -> RidgeMethod:
    """Return the method with this name, or with this number in the paper."""
    try:
        return RidgeMethod(NUMBERED_METHODS.get(str(method), method))
    except ValueError:
        names = ", ".join(known.value for known in RidgeMethod)
        raise InputError(f"ridge.method must be one of {names} or 1 to 6, not {method!r}") from None


def _parse_form(covariance: CovarianceForm | str) -> CovarianceForm:
    try:
        return CovarianceForm(covariance)
    except ValueError:
        raise InputError(f"ridge.covariance must be posterior or mse, not {covariance!r}") from None


@dataclass(frozen=True, init=False)
class RidgeSettings:
    """The `ridge.*` parameters. A method is given by name, or by its number from 1 to 6."""

    method: RidgeMethod = RidgeMethod.HARMONIC
    condition_threshold: float = 500.0
    covariance: CovarianceForm = CovarianceForm.POSTERIOR
    fixed_lambda: float = 1.0
    max_lambda: float = 1e9
    snr_significance: float = 0.05
    snr_ratio: float = 0.1

    # Written out because the arguments take more types than the fields hold.
    def __init__(
        self,
        method: RidgeMethod | str | int = method,
        condition_threshold: float = condition_threshold,
        covariance: CovarianceForm | str = covariance,
        fixed_lambda: float = fixed_lambda,
        max_lambda: float = max_lambda,
        snr_significance: float = snr_significance,
        snr_ratio: float = snr_ratio,
    ) -> None:
        vars(self).update(
            method=parse_method(method),
            condition_threshold=as_number("ridge.condition_threshold", condition_threshold, 1),
            covariance=_parse_form(covariance),
            fixed_lambda=as_number("ridge.fixed_lambda", fixed_lambda, 0),
            max_lambda=as_number("ridge.max_lambda", max_lambda, 0, 1 / SMALLEST_SQUARE),
            snr_significance=as_fraction("ridge.snr_significance", snr_significance),
            snr_ratio=as_number("ridge.snr_ratio", snr_ratio, 0, 1),
        )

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
    # (A, W) with P = A P_before A' + W W', for filters that keep P in factors. None if idle.
    factors: tuple[Array, Array] | None = None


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
    least_condition: float = 0.0,
) -> RidgeStep:
    """Shrink the states `block` of a filter with covariance P (n, n), whose values are x_block.

    `shrinkable` (p,) is 0 for a state that gets no penalty and has no say in lambda, else 1.
    `information_share` caps lambda at that multiple of N's largest eigenvalue. The condition
    number is taken to be at least `least_condition`.
    """
    P_block = P[np.ix_(block, block)]
    w, U = block_spectrum(P_block)
    condition = float(max(w[-1] / w[0], least_condition))
    penalty = np.zeros(len(block))
    ridge_lambda = 0.0
    if condition >= settings.condition_threshold:
        cap = information_share / w[0]
        weak = np.arange(len(block)) if shrinkable is None else np.flatnonzero(shrinkable)
        if len(weak) < len(block):
            w, U = block_spectrum(P_block[np.ix_(weak, weak)])
        penalty[weak] = ridge_lambda = min(choose_lambda(settings, U.T @ x_block[weak], 1 / w), cap)
        if settings.method is RidgeMethod.SNR:
            penalty *= np.where(low_signal(settings, x_block, P_block), 1.0, settings.snr_ratio)
    shrunk = np.flatnonzero(penalty > SMALLEST_SQUARE)
    if not len(shrunk):
        return RidgeStep(np.zeros(len(P)), P, 0.0, penalty, condition)

    # The penalty acts as a measurement of zero, with the inverse of Z as its noise.
    E = np.eye(len(P))[np.asarray(block)[shrunk]]
    noise = np.diag(1 / penalty[shrunk])
    G = solve_or_project(E @ P @ E.T + noise, E @ P).T
    correction = -G @ x_block[shrunk]
    if settings.covariance is CovarianceForm.POSTERIOR:
        W = G / np.sqrt(penalty[shrunk])
    else:
        W = (G @ (x_block[shrunk] + E @ correction))[:, None]  # the bias
    A = np.eye(len(P)) - G @ E
    P = symmetrised(A @ P @ A.T + W @ W.T)
    return RidgeStep(correction, P, float(ridge_lambda), penalty, condition, (A, W))
