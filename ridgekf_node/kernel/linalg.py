"""Generic linear algebra in NumPy. `native/linalg.h` is the same in C.

Results go into the last arguments. Shapes: P (n, n); H, HP and Kt, the gain transposed, (m, n);
R, S and L (m, m).
"""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import symmetrised
from ridgekf_node.kernel.subset import Indices, Matrix, Vector
from ridgekf_node.library import joseph as library_joseph
from ridgekf_node.library import ridge


def add_scaled(A: Matrix, factor: float, B: Matrix) -> None:
    """Add a multiple of B to the top left corner of A."""
    A[: len(B), : B.shape[1]] += factor * B


def add_outer(P: Matrix, factor: float, v: Vector, size: int) -> None:
    """Add a multiple of v vᵀ to the first `size` rows and columns of P."""
    P[:size, :size] += factor * np.outer(v[:size], v[:size])


def total(A: Matrix) -> float:
    """Return the sum of all entries, which is finite only if they all are."""
    return float(A.sum())


def transform_rows(A: Matrix, D: Matrix, columns: Indices) -> None:
    """Make A into F A, where F = I + D, and D covers the first rows and the given columns."""
    A[: len(D)] += D @ A[columns[: D.shape[1]]]


def propagate(P: Matrix, D: Matrix, columns: Indices) -> None:
    """Make P into F P Fᵀ, with F as in `transform_rows`."""
    transform_rows(P, D, columns)
    transform_rows(P.T, D, columns)
    P[:] = symmetrised(P)


def scale_state(P: Matrix, index: int, factor: float) -> None:
    """Make P the covariance after one state is multiplied by a factor."""
    P[index] *= factor
    P[:, index] *= factor


def add_state(P: Matrix, i: int, j: int, share: float) -> None:
    """Make P the covariance after a multiple of state j is added to state i."""
    row = P[i]
    row += share * P[j]
    row[i] += share * row[j]
    P[:, i] = row


def project(P: Matrix, H: Matrix, R: Matrix, HP: Matrix, S: Matrix) -> None:
    """Compute H P, and S = H P Hᵀ + R."""
    HP[:] = H @ P
    S[:] = HP @ H.T + R


def cholesky(S: Matrix, L: Matrix) -> bool:
    """Factor S as L Lᵀ, and say whether it is positive definite."""
    try:
        L[:] = np.linalg.cholesky(S)
    except np.linalg.LinAlgError:
        return False
    return bool((np.diag(L) > 0).all())


def mahalanobis(L: Matrix, y: Vector) -> float:
    """Return yᵀ S⁻¹ y."""
    whitened = np.linalg.solve(L, y[: len(L)])
    return float(whitened @ whitened)


def gain(L: Matrix, HP: Matrix, Kt: Matrix) -> None:
    """Compute the gain from H P and the factor of S."""
    Kt[:] = np.linalg.solve(L.T, np.linalg.solve(L, HP))


def apply_gain(Kt: Matrix, y: Vector, error: Vector) -> None:
    """Compute K y."""
    error[:] = y[: len(Kt)] @ Kt


def joseph(P: Matrix, Kt: Matrix, H: Matrix, HP: Matrix, R: Matrix) -> None:  # noqa: ARG001
    """Make P into (I − K H) P (I − K H)ᵀ + K R Kᵀ, which holds for any gain."""
    P[:] = library_joseph.joseph(P, Kt.T, H, R)


def kalman_update(
    P: Matrix, H: Matrix, HP: Matrix, R: Matrix, L: Matrix, y: Vector, error: Vector
) -> None:
    """Update P with the optimal gain K, and compute K y.

    C takes a shorter way than Joseph's where the update is too mild for rounding to matter.
    """
    Kt = np.empty_like(HP)
    gain(L, HP, Kt)
    joseph(P, Kt, H, HP, R)
    apply_gain(Kt, y, error)


def spectrum(block: Matrix, x: Vector, w: Vector, alpha: Vector) -> None:
    """Compute a covariance's positive eigenvalues w, and x on its eigenvectors. It is spoilt."""
    p = len(block)
    if np.isfinite(block).all():
        w[:p], U = ridge.block_spectrum(block)
        alpha[:p] = U.T @ x[:p]
    else:
        w[:p] = alpha[:p] = np.nan


def adaptive_lambda(method: int, p: int, w: Vector, alpha: Vector) -> float:
    """Return λ, uncapped, for a position in RidgeMethod that is neither `none` nor `fixed`."""
    settings = ridge.RidgeSettings(list(ridge.RidgeMethod)[method], max_lambda=1e100)
    return ridge.choose_lambda(settings, alpha[:p], 1 / w[:p])
