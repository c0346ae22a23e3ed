"""The Kalman filter on the factors P = U diag(d) U', with U unit upper triangular.

The update is Bierman's and the prediction Thornton's. No step subtracts from d, so P cannot lose
definiteness, and variances survive that are too small to show in P's own entries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.library.covariance import covariance_root
from ridgekf_node.library.kalman import KalmanFilter
from ridgekf_node.library.linear_filter import Observation


class Factors(NamedTuple):
    U: Array
    d: Array

    def product(self) -> Array:
        return symmetrised((self.U * self.d) @ self.U.T)


def thornton(W: Array, weights: Array) -> Factors:
    """Factor W diag(weights) W' by modified weighted Gram-Schmidt on the rows of W (n, k)."""
    W = W.copy()
    U, d = np.eye(len(W)), np.zeros(len(W))
    for j in reversed(range(len(W))):
        weighted = W[j] * weights
        d[j] = weighted @ W[j]
        if d[j] > 0:
            U[:j, j] = W[:j] @ weighted / d[j]
            W[:j] -= np.outer(U[:j, j], W[j])
    return Factors(U, d)


def factorise(P: Array) -> Factors:
    """Factor a covariance, which may be singular."""
    return thornton(covariance_root(P), np.ones(len(P)))


def bierman(factors: Factors, h: Array, r: float) -> tuple[Factors, Array, float]:
    """Fuse one scalar with row h and variance r. Return new factors, the gain and its S."""
    U, d = factors.U.copy(), factors.d.copy()
    f = h @ U
    v = d * f
    gain = np.zeros(len(d))
    variance = r
    for j in range(len(d)):
        previous, variance = variance, variance + f[j] * v[j]
        if previous > 0:  # else the gain so far is zero too
            U[:j, j] -= gain[:j] * (f[j] / previous)
        if variance > 0:
            d[j] *= previous / variance
        gain += v[j] * factors.U[:, j]
    return Factors(U, d), gain / variance if variance > 0 else gain, float(variance)


class UDFilter(KalmanFilter):
    """`KalmanFilter`, with the same arguments, for problems that are nearly singular."""

    _factored: tuple[Factors, Array] | None = None  # with the P that they stand for
    _pending: tuple[Factors, Array]  # the factors and gain of the update being gated

    @property
    def U(self) -> Array:
        """The unit upper triangular factor of P, (n, n)."""
        return self._factors().U.copy()

    @property
    def D(self) -> Array:
        """The diagonal of the middle factor of P, (n,)."""
        return self._factors().d.copy()

    def _factors(self) -> Factors:
        if self._factored is not None and np.array_equal(self._factored[1], self._P):
            return self._factored[0]
        return factorise(self._P)  # the user has set P

    def _keep(self, factors: Factors) -> None:
        self._P = factors.product()
        self._factored = factors, self._P.copy()

    def _propagate(self, F: Array, G: Array, Q: Array) -> None:
        U, d = self._factors()
        W = np.hstack([F @ U, G @ covariance_root(Q)])
        self._keep(thornton(W, np.concatenate([d, np.ones(len(Q))])))

    def _nis(self, seen: Observation) -> float:
        # S may be singular to working precision, so the NIS comes from the scalar updates.
        noise = factorise(seen.R)
        decorrelate = np.linalg.inv(noise.U)
        factors, K, nis = self._factors(), np.zeros(seen.H.T.shape), 0.0
        for row, r in zip(decorrelate, noise.d, strict=True):
            h = row @ seen.H
            residual = row - h @ K  # maps y to this scalar's innovation
            factors, gain, variance = bierman(factors, h, r)
            K += np.outer(gain, residual)
            if variance > 0:
                nis += (residual @ self.y) ** 2 / variance
        self._pending = factors, K
        return float(nis)

    def _correct(self, _seen: Observation) -> None:
        factors, self.K = self._pending
        self._x = self._x + self.K @ self.y
        self._keep(factors)
