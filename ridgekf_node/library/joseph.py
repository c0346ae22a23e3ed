"""The covariance update that every filter here shares."""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array, symmetrised


def joseph(P: Array, K: Array, H: Array, R: Array) -> Array:
    """Return (I - KH) P (I - KH)' + K R K' for P (n, n), K (n, m), H (m, n) and R (m, m).

    Unlike (I - KH) P, this holds for any gain, so rounding in K cannot make it indefinite.
    """
    A = np.eye(len(P)) - K @ H
    return symmetrised(A @ P @ A.T + K @ R @ K.T)
