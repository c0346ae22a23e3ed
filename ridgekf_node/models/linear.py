"""The `linear` model: the user's own F, B and G, run by one of the library's filters."""

from __future__ import annotations

from typing import Any

import numpy as np

from ridgekf_node.errors import InputError
from ridgekf_node.library.covariance_free import CovarianceFreeFilter
from ridgekf_node.library.kalman import KalmanFilter
from ridgekf_node.library.linear_filter import LinearFilter
from ridgekf_node.library.luenberger import LuenbergerObserver
from ridgekf_node.library.ud import UDFilter
from ridgekf_node.parameters import Config


class LinearModel:
    """Builds the filter, and holds the parameters that each step is run with."""

    def __init__(self, config: Config) -> None:
        assert config.linear
        self.linear = config.linear
        self.n = len(self.linear.transition)
        self.config = config

    def initial_filter(self) -> LinearFilter:
        """Return the filter before any message."""
        config, linear = self.config, self.linear
        shared: dict[str, Any] = {
            "x": config.initial_state or np.zeros(self.n),
            "P": config.initial_estimate_covariance,
            "F": linear.transition,
            "B": linear.control,
            "G": linear.noise_input,
        }
        if linear.filter == "covariance_free":
            return CovarianceFreeFilter(**shared, theta=linear.theta, stack=linear.stack or None)
        if linear.filter == "luenberger":
            return self._observer(shared)
        return (UDFilter if linear.filter == "ud" else KalmanFilter)(**shared)

    def _observer(self, shared: dict[str, Any]) -> LuenbergerObserver:
        linear, (sensor, *others) = self.linear, self.config.sensors
        if others:
            raise InputError("linear.filter: luenberger has one gain, so it takes one sensor")
        if linear.poles and sensor.matrix is None:
            raise InputError(f"linear.poles: cannot be placed without {sensor.name}_matrix")
        try:
            return LuenbergerObserver(
                **shared, H=sensor.matrix, gain=linear.gain, poles=linear.poles
            )
        except InputError as error:
            raise InputError(f"linear.{'poles' if linear.poles else 'gain'}: {error}") from None
