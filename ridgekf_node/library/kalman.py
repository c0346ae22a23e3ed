"""The Kalman filter in Joseph form, with an optional ridge after each update."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ridgekf_node.library.covariance import solve_or_project
from ridgekf_node.library.linear_filter import NO_RIDGE, LinearFilter, Observation
from ridgekf_node.library.ridge import RidgeMethod, RidgeSettings, ridge_step
from ridgekf_node.library.ridge_report import RidgeReport


class KalmanFilter(LinearFilter):
    """The plain filter, or with `ridge` (settings, a method's name or 1 to 6) the ridge filter.

    The ridge covers the whole state and pulls it toward zero, as in the papers.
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
        ridge: RidgeSettings | str | int | None = None,
    ) -> None:
        self.ridge = ridge
        super().__init__(x, P, F=F, Q=Q, H=H, R=R, B=B, G=G)

    @property
    def ridge(self) -> RidgeSettings:
        """The ridge's settings. A new value takes effect at the next update."""
        return self._ridge

    @ridge.setter
    def ridge(self, value: RidgeSettings | str | int | None) -> None:
        if value is None:
            value = NO_RIDGE
        self._ridge = value if isinstance(value, RidgeSettings) else RidgeSettings(value)

    def _correct(self, seen: Observation) -> None:
        self._apply_gain(solve_or_project(self.S, seen.H @ self._P).T, seen)

    def _regularise(self) -> RidgeReport:
        if self._ridge.method is RidgeMethod.NONE:
            return self._idle_report()
        x, P = self._x, self._P
        step = ridge_step(self._ridge, x, P, range(len(x)))
        if step.factors is not None:
            A, W = step.factors
            self._x = x + step.correction
            self._propagate(A, W, np.eye(W.shape[1]))
        return RidgeReport(self._ridge, x, P, self._P, step.ridge_lambda)

    def _idle_report(self) -> RidgeReport:
        return RidgeReport(self._ridge, self._x, self._P, self._P, 0.0)
