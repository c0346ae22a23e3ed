"""Questions about a linear model: conditioning, observability, steady state and failures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.errors import InputError
from ridgekf_node.library.checks import (
    as_array,
    as_count,
    as_covariance,
    as_fraction,
    as_matrix,
    as_square,
    as_vector,
    whitener,
)
from ridgekf_node.library.covariance import (
    EPSILON,
    CovarianceHealth,
    covariance_root,
    health_of,
    solve_or_project,
)
from ridgekf_node.library.joseph import joseph
from ridgekf_node.library.linear_filter import chi_square_quantile
from ridgekf_node.library.ridge import block_spectrum

# A filter that is right has innovations this large only once in a thousand checks.
BLIND_SPOT_CONFIDENCE = 0.999


@dataclass(frozen=True)
class Conditioning:
    """Condition numbers of one update. A singular matrix has an infinite one."""

    measurement: float  # H' R^-1 H
    normal: float  # N, which adds the inverse of the prior P
    ridge: float  # N + Z

    @property
    def prior_effect(self) -> Literal["weakens", "strengthens", "none"]:
        """What the prior does to the ill-conditioning."""
        if np.isclose(self.normal, self.measurement, rtol=1e-9):
            return "none"
        return "weakens" if self.normal < self.measurement else "strengthens"


def conditioning(H: ArrayLike, R: ArrayLike, P: ArrayLike, Z: ArrayLike = 0.0) -> Conditioning:
    """Return the condition numbers for a prior P and a penalty Z (lambda, diagonal or matrix)."""
    H = as_matrix("H", H)
    m, n = H.shape
    # Square roots are stacked, since forming the normal matrices would halve the digits.
    measurement = whitener("R", as_covariance("R", R, m)) @ H
    w, U = block_spectrum(as_covariance("P", P, n))
    normal = np.vstack([measurement, (U / np.sqrt(w)).T])
    ridge = np.vstack([normal, covariance_root(as_covariance("Z", Z, n)).T])
    return Conditioning(*(_gram_condition(root) for root in (measurement, normal, ridge)))


def mse_curve(x: ArrayLike, P: ArrayLike, lambdas: ArrayLike) -> Array:
    """Return g(lambda): the ridge estimate's variance plus squared bias, if x is the truth.

    P is the covariance after an ordinary update, so g(0) is its trace.
    """
    x = as_vector("x", x)
    w, U = block_spectrum(as_covariance("P", P, len(x)))
    lambdas = as_array("lambdas", lambdas)
    if (lambdas < 0).any():
        raise InputError("lambdas must not be negative")
    pull = lambdas[..., None] * w
    curve: Array = ((w + (pull * (U.T @ x)) ** 2) / (1 + pull) ** 2).sum(axis=-1)
    return curve


@dataclass(frozen=True)
class Observability:
    """How well each direction of the state shows in the measurements."""

    rank: int
    strengths: Array  # (n,), falling: the singular values of the observability matrix
    directions: Array  # (n, n), a unit row for each strength
    weak_directions: Array  # the rows that are seen faintly or not at all, weakest first

    @property
    def observable(self) -> bool:
        return self.rank == len(self.strengths)


def observability_matrix(F: Array, H: Array, steps: int) -> Array:
    """Return H, H F, H F^2, ... stacked, `steps` of them."""
    blocks = [H]
    for _ in range(steps - 1):
        blocks.append(blocks[-1] @ F)
    return np.vstack(blocks)


def observability(
    F: ArrayLike,
    H: ArrayLike,
    R: ArrayLike = 1.0,
    *,
    steps: int | None = None,
    weak_ratio: float = 0.01,
) -> Observability:
    """Analyse `steps` measurements (n by default). Weak is below `weak_ratio` of the strongest."""
    F = as_square("F", F)
    n = len(F)
    H = as_matrix("H", H, None, n)
    H = whitener("R", as_covariance("R", R, len(H))) @ H
    # Discounting growth keeps the rank, and stops an unstable mode from drowning the others.
    growth = max(float(np.abs(np.linalg.eigvals(F)).max()), 1.0)
    stacked = observability_matrix(F / growth, H, n if steps is None else as_count("steps", steps))
    padded = np.vstack([stacked, np.zeros((n, n))])  # so that there are always n directions
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    rank = int((strengths > len(padded) * EPSILON * strengths[0]).sum())
    weak = strengths <= as_fraction("weak_ratio", weak_ratio) * strengths[0]
    return Observability(rank, strengths, directions, directions[weak][::-1])


@dataclass(frozen=True)
class SteadyState:
    """Where the plain filter of a time-invariant system settles."""

    K: Array
    P_prior: Array
    P: Array


def steady_state(
    F: ArrayLike, H: ArrayLike, Q: ArrayLike, R: ArrayLike, G: ArrayLike | None = None
) -> SteadyState:
    """Solve the discrete algebraic Riccati equation."""
    from scipy.linalg import solve_discrete_are

    F = as_square("F", F)
    H = as_matrix("H", H, None, len(F))
    G = np.eye(len(F)) if G is None else as_matrix("G", G, len(F))
    noise = symmetrised(G @ as_covariance("Q", Q, G.shape[1]) @ G.T)
    R = as_covariance("R", R, len(H))
    try:
        P_prior = solve_discrete_are(F.T, H.T, noise, R)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            "there is no steady state: H must observe, and Q must drive, every mode of F that "
            "does not decay"
        ) from None
    K = solve_or_project(H @ P_prior @ H.T + R, H @ P_prior).T
    return SteadyState(K, P_prior, joseph(P_prior, K, H, R))


@dataclass(frozen=True)
class BlindSpot:
    """Whether the gain has died away while the sensor says that the estimate is wrong."""

    gain_share: float  # the most of an innovation, in any direction, that an update takes up
    faded: bool  # that share is below the limit
    inconsistent: bool  # the recent innovations are too large for their covariance

    @property
    def blind(self) -> bool:
        """A faded gain alone is no fault: it is right for a state that really is constant."""
        return self.faded and self.inconsistent


def blind_spot(
    P: ArrayLike, H: ArrayLike, R: ArrayLike, nis: ArrayLike, *, smallest_share: float = 0.01
) -> BlindSpot:
    """Check one sensor, given the NIS of its recent updates (NaN where there was none)."""
    H = as_matrix("H", H)
    m, n = H.shape
    seen = whitener("R", as_covariance("R", R, m)) @ H
    ratio = max(float(np.linalg.eigvalsh(seen @ as_covariance("P", P, n) @ seen.T)[-1]), 0.0)
    share = ratio / (1 + ratio)
    recent = as_vector("nis", nis, allow_nan=True) if np.size(nis) else np.zeros(0)
    recent = recent[~np.isnan(recent)]
    inconsistent = bool(
        len(recent) and recent.sum() > chi_square_quantile(BLIND_SPOT_CONFIDENCE, m * len(recent))
    )
    return BlindSpot(share, share < as_fraction("smallest_share", smallest_share), inconsistent)


def covariance_health(P: ArrayLike) -> CovarianceHealth:
    """Detect a loss of symmetry or of definiteness, whatever the units of the states."""
    return health_of(as_square("P", P))


def _gram_condition(root: Array) -> float:
    """Return the condition number of root' root."""
    singular = np.linalg.svd(root, compute_uv=False)
    if len(singular) < root.shape[1] or singular[-1] <= len(root) * EPSILON * singular[0]:
        return float("inf")
    return float(singular[0] / singular[-1]) ** 2
