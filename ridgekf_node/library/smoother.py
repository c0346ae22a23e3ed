"""The Rauch-Tung-Striebel smoother."""

from __future__ import annotations

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.library.batch import FilterRun
from ridgekf_node.library.covariance import solve_covariance


def rts_step(
    P: Array, F: Array, P_predicted: Array, P_next: Array, difference: Array
) -> tuple[Array, Array]:
    """Return the correction to add to one step's filtered state, and its smoothed covariance.

    P is that step's filtered covariance, and F leads from it to the next step. There,
    P_predicted is the prediction's covariance, which may be singular or badly scaled, P_next is
    the smoothed covariance, and `difference` is the smoothed state minus the predicted one.
    """
    C = solve_covariance(P_predicted, F @ P).T
    return C @ difference, symmetrised(P + C @ (P_next - P_predicted) @ C.T)


def smooth(run: FilterRun) -> tuple[Array, Array]:
    """Return x (T, n) and P (T, n, n) given all measurements, for a Kalman or U-D filter's run."""
    x, P = run.x.copy(), run.P.copy()
    for k in reversed(range(len(x) - 1)):
        correction, P[k] = rts_step(
            P[k], run.F[k + 1], run.P_prior[k + 1], P[k + 1], x[k + 1] - run.x_prior[k + 1]
        )
        x[k] += correction
    return x, P
