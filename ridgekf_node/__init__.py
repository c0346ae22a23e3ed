"""A ridge-regularised Kalman filter, as a library and as a ROS 2 node."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

__all__ = [
    "CovarianceForm",
    "CovarianceFreeFilter",
    "FilterRun",
    "FusionEngine",
    "FusionEstimate",
    "InputError",
    "KalmanFilter",
    "LinearFilter",
    "LuenbergerObserver",
    "RidgeKFError",
    "RidgeMethod",
    "RidgeSettings",
    "SensorModel",
    "UDFilter",
    "blind_spot",
    "conditioning",
    "covariance_free_design",
    "covariance_health",
    "mse_curve",
    "observability",
    "run_filter",
    "smooth",
    "steady_state",
]

# Names load on first use, so that an entry point can limit BLAS threads before NumPy starts.
_NAMES_BY_MODULE = {
    "library.analysis": (
        "blind_spot",
        "conditioning",
        "covariance_health",
        "mse_curve",
        "observability",
        "steady_state",
    ),
    "library.batch": ("FilterRun", "run_filter"),
    "library.covariance_free": ("CovarianceFreeFilter", "covariance_free_design"),
    "library.kalman": ("KalmanFilter",),
    "library.linear_filter": ("LinearFilter",),
    "library.luenberger": ("LuenbergerObserver",),
    "library.ridge": ("CovarianceForm", "RidgeMethod", "RidgeSettings"),
    "library.smoother": ("smooth",),
    "library.ud": ("UDFilter",),
    "errors": ("InputError", "RidgeKFError"),
    "fusion.public": ("FusionEngine", "FusionEstimate"),
    "sensors.sensor_model": ("SensorModel",),
}

if TYPE_CHECKING:
    from ridgekf_node.errors import InputError, RidgeKFError
    from ridgekf_node.fusion.public import FusionEngine, FusionEstimate
    from ridgekf_node.library.analysis import (
        blind_spot,
        conditioning,
        covariance_health,
        mse_curve,
        observability,
        steady_state,
    )
    from ridgekf_node.library.batch import FilterRun, run_filter
    from ridgekf_node.library.covariance_free import CovarianceFreeFilter, covariance_free_design
    from ridgekf_node.library.kalman import KalmanFilter
    from ridgekf_node.library.linear_filter import LinearFilter
    from ridgekf_node.library.luenberger import LuenbergerObserver
    from ridgekf_node.library.ridge import CovarianceForm, RidgeMethod, RidgeSettings
    from ridgekf_node.library.smoother import smooth
    from ridgekf_node.library.ud import UDFilter
    from ridgekf_node.sensors.sensor_model import SensorModel
else:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
