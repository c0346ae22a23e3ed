"""The Luenberger observer: a fixed gain, given or placed by its poles."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ridgekf_node.arrays import Array
from ridgekf_node.errors import InputError
from ridgekf_node.library.analysis import observability, observability_matrix
from ridgekf_node.library.checks import as_matrix
from ridgekf_node.library.linear_filter import LinearFilter, Observation


class LuenbergerObserver(LinearFilter):
    """Updates by x <- x + gain (z - H x). Q and R only serve to give that gain's true P.

    Give `gain` (n, m), or the n `poles` of the error's dynamics (I - gain H) F. Poles are placed
    once, for the F and H given here.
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
        gain: ArrayLike | None = None,
        poles: ArrayLike | None = None,
    ) -> None:
        super().__init__(x, P, F=F, Q=Q, H=H, R=R, B=B, G=G)
        if (gain is None) == (poles is None):
            raise InputError("give either gain or poles")
        if poles is not None:
            gain = placed_gain(self.F, as_matrix("H", self.H, None, len(self.F)), poles)
        self.gain = as_matrix("gain", gain, len(self.F), None if self.H is None else len(self.H))

    def _correct(self, seen: Observation) -> None:
        gain = as_matrix("gain", self.gain, len(self._x), len(seen.present))
        self._apply_gain(gain[:, seen.present], seen)


def placed_gain(F: Array, H: Array, poles: ArrayLike) -> Array:
    """Return the gain (n, m) that gives (I - gain H) F these eigenvalues."""
    n = len(F)
    wanted = _checked_poles(poles, n)
    if observability(F, H @ F).rank < n:
        raise InputError("poles cannot be placed: F is singular, or H does not observe every state")
    # Placement needs independent outputs, so it works on a basis of the rows of H F.
    left, singular, right = np.linalg.svd(H @ F, full_matrices=False)
    rank = int(np.linalg.matrix_rank(H @ F))
    gain: Array = _place(F, right[:rank], wanted) @ (left[:, :rank] / singular[:rank]).T
    return gain


def _checked_poles(poles: ArrayLike, n: int) -> NDArray[np.complex128]:
    try:
        wanted = np.array(poles, dtype=np.complex128).ravel()
    except (TypeError, ValueError):
        raise InputError(f"poles must be numbers, not {poles!r}") from None
    if len(wanted) != n:
        raise InputError(f"poles must have {n} entries, but has {len(wanted)}")
    if not (np.abs(wanted) < 1).all():
        raise InputError("poles must lie inside the unit circle, or the error grows")
    if np.iscomplexobj(np.poly(wanted)):
        raise InputError("complex poles must come in conjugate pairs")
    return wanted


def _place(F: Array, C: Array, poles: NDArray[np.complex128]) -> Array:
    if len(C) == 1:  # Ackermann's formula, which unlike SciPy's method allows repeated poles
        polynomial = np.zeros(F.shape)
        for coefficient in np.poly(poles):
            polynomial = polynomial @ F + coefficient * np.eye(len(F))
        gain: Array = polynomial @ np.linalg.inv(observability_matrix(F, C, len(F)))[:, -1:]
        return gain

    from scipy.signal import place_poles

    try:
        placed = place_poles(F.T, C.T, poles if poles.imag.any() else poles.real)
    except ValueError as error:
        raise InputError(f"poles cannot be placed: {error}") from None
    return np.asarray(placed.gain_matrix.T, dtype=np.float64)
