"""What all linear filters share: the model, input checks, missing entries and the gate."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ridgekf_node.arrays import Array, symmetrised
from ridgekf_node.errors import InputError
from ridgekf_node.library.checks import as_array, as_covariance, as_matrix, as_number, as_vector
from ridgekf_node.library.covariance import solve_or_project
from ridgekf_node.library.joseph import joseph
from ridgekf_node.library.ridge import RidgeMethod, RidgeSettings
from ridgekf_node.library.ridge_report import RidgeReport

NO_RIDGE = RidgeSettings(RidgeMethod.NONE)
MOST_BISECTED_DEGREES = 32

FilterT = TypeVar("FilterT", bound="LinearFilter")


@dataclass(frozen=True)
class Observation:
    """The m entries of a measurement that are present, with their rows of H and R."""

    z: Array
    H: Array
    R: Array
    present: NDArray[np.bool_]  # over the whole measurement


@lru_cache(maxsize=256)
def chi_square_quantile(probability: float, degrees: int) -> float:
    """Return the value that a chi-square variable stays below with this probability.

    SciPy takes longer to import than a short replay to run, so a gate's few degrees are bisected.
    """
    if degrees > MOST_BISECTED_DEGREES or not 0 < probability < 1:
        from scipy.special import chdtri

        return float(chdtri(degrees, 1 - probability))
    low, high = 0.0, 1024.0
    while low < (middle := (low + high) / 2) < high:
        if _chi_square_tail(middle, degrees) > 1 - probability:
            low = middle
        else:
            high = middle
    return high


def _chi_square_tail(x: float, degrees: int) -> float:
    """Return the chance of more than x, which for whole degrees of freedom is a finite sum."""
    half, is_odd = x / 2, degrees % 2
    terms = (half ** (k / 2) / math.gamma(k / 2 + 1) for k in range(is_odd, degrees, 2))
    return math.exp(-half) * sum(terms) + is_odd * math.erfc(math.sqrt(half))


class LinearFilter(ABC):
    """A filter for x <- F x + B u + G w and z = H x + v, with cov(w) = Q and cov(v) = R.

    The matrices given here, or assigned later, serve wherever a call does not pass its own.
    A covariance may be a matrix, a diagonal or one variance. F and G default to the identity.
    `copy.copy` gives an independent snapshot, and a call that raises changes nothing.

    After an update, `y` (m,), `S` (m, m), `K` (n, m) and `nis` describe the m entries that were
    present, and `report` the ridge and the conditioning.
    """

    y: Array
    S: Array
    K: Array
    nis: float
    report: RidgeReport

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
    ) -> None:
        self._x = as_vector("x", x)
        n = len(self._x)
        self._P = as_covariance("P", P, n)
        self.F = np.eye(n) if F is None else as_matrix("F", F, n, n)
        self.B = None if B is None else as_matrix("B", B, n)
        self.G = None if G is None else as_matrix("G", G, n)
        self.H = None if H is None else as_matrix("H", H, None, n)
        self.Q = _default_noise("Q", Q, None if self.G is None else self.G.shape[1])
        self.R = _default_noise("R", R, None if self.H is None else len(self.H))
        self._forget_update()

    @property
    def x(self) -> Array:
        """The estimate, (n,)."""
        return self._x

    @x.setter
    def x(self, value: ArrayLike) -> None:
        self._x = as_vector("x", value, len(self._x))

    @property
    def P(self) -> Array:
        """The covariance of the estimate's error, (n, n)."""
        return self._P

    @P.setter
    def P(self, value: ArrayLike) -> None:
        self._P = as_covariance("P", value, len(self._x))

    def predict(
        self,
        u: ArrayLike | None = None,
        B: ArrayLike | None = None,
        F: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        G: ArrayLike | None = None,
    ) -> None:
        """Advance one step, with control u (k,), B (n, k), F (n, n), Q (q, q) and G (n, q)."""
        n = len(self._x)
        F = as_matrix("F", self.F if F is None else F, n, n)
        G = self.G if G is None else G
        G = np.eye(n) if G is None else as_matrix("G", G, n)
        Q = as_covariance("Q", self.Q if Q is None else Q, G.shape[1])
        with self._all_or_nothing("predict", "F, Q and u"):
            drive = np.zeros(n)
            if u is not None:
                B = as_matrix("B", self.B if B is None else B, n)
                drive = B @ as_vector("u", u, B.shape[1])
            self._predict(F, drive, G, Q)

    def update(
        self,
        z: ArrayLike | None,
        R: ArrayLike | None = None,
        H: ArrayLike | None = None,
        *,
        gate_probability: float | None = None,
    ) -> bool:
        """Fuse z (m,), with R (m, m) and H (m, n), and return whether anything was fused.

        NaN entries of z are missing, as is all of it if z is None. With `gate_probability`, a
        measurement whose NIS lies beyond that quantile of chi-square is left out.
        """
        if gate_probability is not None:
            as_number("gate_probability", gate_probability, 0, 1)
        seen = None if z is None else self._observation(z, R, H)
        with self._all_or_nothing("update", "z, H and R"):
            self._forget_update()
            if seen is None:
                return False
            self.y = seen.z - seen.H @ self._x
            self.S = symmetrised(seen.H @ self._P @ seen.H.T + seen.R)
            self.K = np.zeros(seen.H.T.shape)
            self.nis = self._nis(seen)
            if gate_probability and not (
                self.nis <= chi_square_quantile(gate_probability, len(seen.z))
            ):
                return False
            self._correct(seen)
            self.report = self._regularise()
            return True

    def __copy__(self: FilterT) -> FilterT:
        # Steps never write into an array, but a user may: `kf.F[0, 1] = dt`, `kf.P *= 10`.
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            vars(twin)[name] = value.copy() if isinstance(value, np.ndarray) else value
        return twin

    def _predict(self, F: Array, drive: Array, G: Array, Q: Array) -> None:
        self._x = F @ self._x + drive
        self._propagate(F, G, Q)

    def _propagate(self, F: Array, G: Array, Q: Array) -> None:
        self._P = symmetrised(F @ self._P @ F.T + G @ Q @ G.T)

    def _nis(self, _seen: Observation, /) -> float:
        return float(self.y @ solve_or_project(self.S, self.y[:, None])[:, 0])

    @abstractmethod
    def _correct(self, seen: Observation, /) -> None:
        """Set K, x and P, given y and S."""

    def _apply_gain(self, K: Array, seen: Observation) -> None:
        self.K = K
        self._x = self._x + K @ self.y
        self._P = joseph(self._P, K, seen.H, seen.R)

    def _regularise(self) -> RidgeReport:
        return self._idle_report()

    def _idle_report(self) -> RidgeReport:
        return RidgeReport(NO_RIDGE, self._x, self._P, self._P, 0.0)

    def _forget_update(self) -> None:
        self.y = np.zeros(0)
        self.S = np.zeros((0, 0))
        self.K = np.zeros((len(self._x), 0))
        self.nis = float("nan")
        self.report = self._idle_report()

    def _observation(
        self, z: ArrayLike, R: ArrayLike | None, H: ArrayLike | None
    ) -> Observation | None:
        H = as_matrix("H", self.H if H is None else H, None, len(self._x))
        z = as_vector("z", z, allow_nan=True)
        if len(z) != len(H):
            raise InputError(f"z has {len(z)} entries, but H has {len(H)} rows")
        R = as_covariance("R", self.R if R is None else R, len(H))
        present = ~np.isnan(z)
        if present.all():
            return Observation(z, H, R, present)
        if not present.any():
            return None
        return Observation(z[present], H[present], R[np.ix_(present, present)], present)

    @contextmanager
    def _all_or_nothing(self, step: str, suspects: str) -> Iterator[None]:
        before = dict(vars(self))
        try:
            with np.errstate(over="raise", invalid="raise"):
                yield
            if not (np.isfinite(self._x).all() and np.isfinite(self._P).all()):
                raise FloatingPointError
        except (FloatingPointError, np.linalg.LinAlgError):
            vars(self).update(before)
            raise InputError(
                f"{step} overflowed: check the scale of {suspects}, and that the filter is stable"
            ) from None
        except BaseException:
            vars(self).update(before)
            raise


def _default_noise(name: str, value: ArrayLike | None, size: int | None) -> Array | None:
    """Check a covariance whose size may be known only once a call brings its G or H."""
    if value is None:
        return None
    array = as_array(name, value)
    checked = as_covariance(name, array, size or len(np.atleast_1d(array)))
    return checked if size or array.ndim else array
