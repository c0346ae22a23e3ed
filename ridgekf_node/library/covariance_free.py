"""The covariance-free filter: blend the prediction with a least-squares fit of recent data.

The update is x <- theta x + (1 - theta) H+ z. It is the Kalman filter for one particular Q,
which `covariance_free_design` gives. Where H lacks column rank, past measurements are stacked.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.errors import InputError
from ridgekf_node.library.analysis import observability_matrix
from ridgekf_node.library.checks import (
    as_count,
    as_covariance,
    as_fraction,
    as_matrix,
    as_square,
    whitener,
)
from ridgekf_node.library.covariance import health_of
from ridgekf_node.library.linear_filter import LinearFilter, Observation

# Singular values below this share of the largest are rounding, which a fit would amplify.
_RANK_TOLERANCE = 1e-13


@dataclass(frozen=True)
class _Stack:
    """Whitened measurements, oldest first, each restated as z = H x + v for the present x."""

    z: Array
    H: Array
    sizes: tuple[int, ...]  # rows per measurement
    joint: Array  # the covariance of the estimate's error followed by v

    @staticmethod
    def empty(P: Array) -> _Stack:
        return _Stack(np.zeros(0), np.zeros((0, len(P))), (), P.copy())

    def pushed(self, z: Array, H: Array, R: Array) -> _Stack:
        apart = np.zeros((len(self.joint), len(R)))
        joint = np.block([[self.joint, apart], [apart.T, R]])
        return _Stack(np.append(self.z, z), np.vstack([self.H, H]), (*self.sizes, len(z)), joint)

    def newest(self, count: int) -> _Stack:
        dropped = max(len(self.sizes) - count, 0)
        rows, n = sum(self.sizes[:dropped]), self.H.shape[1]
        kept = np.r_[:n, n + rows : len(self.joint)]
        joint = self.joint[np.ix_(kept, kept)]
        return _Stack(self.z[rows:], self.H[rows:], self.sizes[dropped:], joint)


class CovarianceFreeFilter(LinearFilter):
    """The filter with one parameter, `theta`: the weight of the prediction, between 0 and 1.

    Each fit takes the last `stack` measurements; by default the fewest that determine the state,
    and at most n. Until they do, only the directions that they see are corrected. The fit is
    weighted by the inverse of R unless `weighted` is False. Q never affects x: it serves to give
    the true P, which allows for the reuse of stacked measurements.
    """

    def __init__(
        self,
        x: ArrayLike,
        P: ArrayLike,
        *,
        F: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        B: ArrayLike | None = None,
        G: ArrayLike | None = None,
        theta: float,
        stack: int | None = None,
        weighted: bool = True,
    ) -> None:
        super().__init__(x, P, F=F, Q=Q, H=H, R=R, B=B, G=G)
        self.theta = as_fraction("theta", theta)
        self._depth = None if stack is None else as_count("stack", stack)
        self._weighted = weighted
        self._stack = _Stack.empty(self._P)

    def _past(self) -> _Stack:
        n = len(self._x)
        if np.array_equal(self._stack.joint[:n, :n], self._P):
            return self._stack
        return _Stack.empty(self._P)  # the user has set P, which voids its correlations

    def _keep(self, stack: _Stack, joint: Array) -> None:
        n = len(self._x)
        self._stack = replace(stack, joint=symmetrised(joint))
        self._P = self._stack.joint[:n, :n].copy()

    def _predict(self, F: Array, drive: Array, G: Array, Q: Array) -> None:
        past = self._past()
        H = past.H @ _inverse_transition(F) if past.sizes else past.H
        T = np.eye(len(past.joint))
        T[: len(F), : len(F)] = F
        noise_input = np.vstack([G, -H @ G])  # what moves the state also ages the past
        self._x = F @ self._x + drive
        self._keep(
            replace(past, z=past.z + H @ drive, H=H),
            T @ past.joint @ T.T + noise_input @ Q @ noise_input.T,
        )

    def _correct(self, seen: Observation) -> None:
        n = len(self._x)
        W = whitener("R", seen.R) if self._weighted else np.eye(len(seen.z))
        stack = self._past().pushed(W @ seen.z, W @ seen.H, W @ seen.R @ W.T)
        if self._depth is None:
            enough = (k for k in range(1, n) if _determines_state(stack.newest(k).H))
            stack = stack.newest(next(enough, n))
        K = (1 - as_fraction("theta", self.theta)) * np.linalg.pinv(stack.H, _RANK_TOLERANCE)
        T = np.eye(len(stack.joint))
        T[:n] -= np.hstack([K @ stack.H, K])
        self.K = K[:, -len(W) :] @ W
        self._x = self._x + K @ (stack.z - stack.H @ self._x)
        self._keep(stack, T @ stack.joint @ T.T)
        self._stack = self._stack.newest(self._reusable(seen.H))

    def _reusable(self, H: Array) -> int:
        """Return how many measurements the next fit may need besides its own."""
        if self._depth is not None:
            return self._depth - 1
        return 0 if _determines_state(H) else len(self._x) - 1


@dataclass(frozen=True)
class CovarianceFreeDesign:
    """What a choice of theta implies for a time-invariant system."""

    H: Array  # stacked, newest first: H, H F^-1, H F^-2, ...
    R: Array  # of the stack, without the correlations that process noise adds
    H_plus: Array  # the left inverse of the stacked H, weighted by the inverse of R
    P: Array  # implied covariance before an update
    Q: Array  # implied process noise
    spectral_radius: float  # of theta F, by which the error evolves
    theta_bound: float  # any theta below it is sure to make Q positive definite

    @property
    def stable(self) -> bool:
        return self.spectral_radius < 1

    @property
    def definite(self) -> bool:
        """Whether the implied Q is positive definite, as a Kalman filter's must be."""
        return health_of(self.Q).smallest_eigenvalue > 0


def covariance_free_design(
    F: ArrayLike, H: ArrayLike, R: ArrayLike, theta: float, stack: int | None = None
) -> CovarianceFreeDesign:
    """Return the Kalman filter that `CovarianceFreeFilter` amounts to, and its checks."""
    F = as_square("F", F)
    n = len(F)
    H = as_matrix("H", H, None, n)
    R = as_covariance("R", R, len(H))
    theta = as_fraction("theta", theta)
    for depth in range(1, n + 1) if stack is None else [as_count("stack", stack)]:
        stacked = H if depth == 1 else observability_matrix(_inverse_transition(F), H, depth)
        if _determines_state(stacked):
            break
    else:
        raise InputError(
            f"H does not determine the state with stack={depth}: stack more, or add a sensor"
        )
    R = np.asarray(np.kron(np.eye(depth), R), dtype=np.float64)
    W = whitener("R", R)
    H_plus = np.linalg.pinv(W @ stacked) @ W
    P = symmetrised((1 / theta - 1) * H_plus @ R @ H_plus.T)
    spread = np.linalg.norm(F, 2) ** 2 * np.linalg.cond(stacked) ** 2 * np.linalg.cond(R)
    return CovarianceFreeDesign(
        H=stacked,
        R=R,
        H_plus=H_plus,
        P=P,
        Q=symmetrised(P - theta * F @ P @ F.T),
        spectral_radius=theta * float(np.abs(np.linalg.eigvals(F)).max()),
        theta_bound=1 / max(float(spread), 1.0),
    )


def _determines_state(H: Array) -> bool:
    singular = np.linalg.svd(H, compute_uv=False)
    return len(singular) == H.shape[1] and bool(singular[-1] > _RANK_TOLERANCE * singular[0])


def _inverse_transition(F: Array) -> Array:
    try:
        return np.asarray(np.linalg.inv(F), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise InputError("F must be invertible for past measurements to be stacked") from None
