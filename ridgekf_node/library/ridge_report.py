"""What a linear filter tells about the ridge and the conditioning after an update."""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.library.ridge import RidgeSettings, block_spectrum, low_signal


def condition_of(P: Array) -> float:
    """Return the condition number of a covariance, which is also that of its inverse."""
    w, _ = block_spectrum(P)
    return float(w[-1] / w[0])


class RidgeReport:
    """The ridge's lambda (0 where it did not act), and figures that are computed when read."""

    def __init__(
        self, settings: RidgeSettings, x: Array, P: Array, P_after: Array, ridge_lambda: float
    ) -> None:
        self.ridge_lambda = ridge_lambda
        self._settings = settings
        self._x, self._P, self._P_after = x, P, P_after

    @property
    def condition_before(self) -> float:
        """The condition number of the normal matrix N."""
        return condition_of(self._P)

    @property
    def condition_after(self) -> float:
        """The condition number of the final P: that of N + Z, in the posterior form."""
        return condition_of(self._P_after)

    @property
    def weakest_direction(self) -> Array:
        """The unit vector (n,) of greatest variance, with its largest entry positive."""
        direction = block_spectrum(self._P)[1][:, -1]
        return direction if direction[np.argmax(np.abs(direction))] > 0 else -direction

    @property
    def involved(self) -> tuple[int, ...]:
        """The indices of the states that fail the signal-to-noise test."""
        return tuple(np.flatnonzero(low_signal(self._settings, self._x, self._P)).tolist())

    def __repr__(self) -> str:
        names = "ridge_lambda", "condition_before", "condition_after"
        return f"RidgeReport({', '.join(f'{name}={getattr(self, name):.4g}' for name in names)})"
