"""Gives the likeliest filter of a bank the position and doubt of all. In the compiled subset.

The mixed states are x, y, z and yaw, as distances from the likeliest's. `sums` (5, 4) has their
weighted second moments, less the likeliest's own covariance, and then their weighted mean.
"""

from __future__ import annotations

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.layout import YAW, State
from ridgekf_node.kernel.subset import Matrix, Vector, atan2, scratch, zeros

MIXED = 4
ROUNDING = 1e-15  # of an eigenvalue, as a share of their sum


def add_hypothesis(best: State, other: State, weight: float, sums: Matrix) -> None:
    """Add one filter to the sums. The weights of all add up to 1."""
    apart = scratch(MIXED)
    for i in range(3):
        apart[i] = other.x[i] - best.x[i]
    apart[3] = turn_between(other.q, best.q)
    for i in range(MIXED):
        sums[MIXED, i] += weight * apart[i]
        for j in range(MIXED):
            wider = other.P[_state(i), _state(j)] - best.P[_state(i), _state(j)]
            sums[i, j] += weight * (apart[i] * apart[j] + wider)


def mix(best: State, sums: Matrix) -> None:
    """Move the position to the mean, and widen P. The heading stays the likeliest's."""
    shift = zeros(MIXED)
    excess = scratch(MIXED, MIXED)
    for i in range(3):
        shift[i] = sums[MIXED, i]
        best.x[i] += shift[i]
    for i in range(MIXED):
        for j in range(MIXED):
            crossed = sums[MIXED, i] * shift[j] + shift[i] * sums[MIXED, j]
            excess[i, j] = sums[i, j] - crossed + shift[i] * shift[j]
    # Only its positive part is added, so that the correlations with the other states stay possible.
    w = scratch(MIXED)
    U = scratch(MIXED, MIXED)
    _decompose(excess, w, U)
    least = ROUNDING * (w[0] + w[1] + w[2] + w[3])
    for k in range(MIXED):
        for i in range(MIXED if w[k] > least else 0):
            for j in range(MIXED):
                best.P[_state(i), _state(j)] += U[i, k] * U[j, k] * w[k]


def turn_between(q: Vector, first: Vector) -> float:
    """Return how far an attitude is turned about z from the first, within half a turn."""
    sine = q[2] * first[3] - q[3] * first[2] + q[1] * first[0] - q[0] * first[1]
    cosine = q[0] * first[0] + q[1] * first[1] + q[2] * first[2] + q[3] * first[3]
    return 2 * atan2(-sine if cosine < 0 else sine, abs(cosine))


def _decompose(A: Matrix, w: Vector, U: Matrix) -> None:
    """Find the eigenvalues, and the eigenvectors as each axis's coordinates on them."""
    block = scratch(MIXED, MIXED)
    coordinates = scratch(MIXED)
    for axis in range(MIXED):
        unit = zeros(MIXED)
        unit[axis] = 1.0
        for i in range(MIXED):
            for j in range(MIXED):
                block[i, j] = A[i, j]
        linalg.spectrum(block, unit, w, coordinates)
        for k in range(MIXED):
            U[axis, k] = coordinates[k]


def _state(mixed: int) -> int:
    return mixed if mixed < 3 else YAW
