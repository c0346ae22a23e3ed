"""Operations on covariance matrices that do not depend on the units of the states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ridgekf_node.arrays import Array, symmetrised

EPSILON = float(np.finfo(np.float64).eps)
# On a unit diagonal, asymmetry and negative eigenvalues up to this size are rounding.
ROUNDING = 1e-8


@dataclass(frozen=True)
class CovarianceHealth:
    """How far a matrix, scaled to a unit diagonal, is from being a covariance."""

    asymmetry: float
    smallest_eigenvalue: float

    @property
    def symmetric(self) -> bool:
        return self.asymmetry <= ROUNDING

    @property
    def semidefinite(self) -> bool:
        return self.smallest_eigenvalue >= -ROUNDING


def unit_diagonal(P: Array) -> tuple[Array, Array]:
    """Return P as correlations, and the deviations that it was divided by (1 in place of 0)."""
    scale = np.sqrt(np.abs(np.diag(P)))
    scale[scale == 0] = 1.0
    return P / scale / scale[:, None], scale


def health_of(P: Array) -> CovarianceHealth:
    """Measure the loss of symmetry and of definiteness of a finite square matrix."""
    C, _ = unit_diagonal(P)
    return CovarianceHealth(
        float(np.abs(C - C.T).max()), float(np.linalg.eigvalsh(symmetrised(C))[0])
    )


def solve_covariance(P: Array, B: Array) -> Array:
    """Return X with P X = B (n, k), leaving out the directions in which P (n, n) is singular."""
    C, scale = unit_diagonal(P)
    w, V = np.linalg.eigh(C)
    kept = w > 10 * len(w) * EPSILON * max(w[-1], 0.0)
    directions = V[:, kept] / scale[:, None]
    solution: Array = (directions / w[kept]) @ (directions.T @ B)
    return solution


def solve_or_project(P: Array, B: Array) -> Array:
    """Like `solve_covariance`, but faster, for a P that is seldom singular."""
    try:
        return np.asarray(np.linalg.solve(P, B), dtype=np.float64)
    except np.linalg.LinAlgError:
        return solve_covariance(P, B)


def covariance_root(P: Array) -> Array:
    """Return a square L with L L' = P, for a P that may be singular."""
    try:
        return np.asarray(np.linalg.cholesky(P), dtype=np.float64)
    except np.linalg.LinAlgError:
        C, scale = unit_diagonal(P)
        w, V = np.linalg.eigh(C)
        root: Array = np.where(np.diag(P) > 0, scale, 0.0)[:, None] * V * np.sqrt(w.clip(0.0))
        return root
