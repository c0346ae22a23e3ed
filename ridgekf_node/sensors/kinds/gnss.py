"""The declaration of the gnss kind."""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.messages import (
    NAV_SAT_FIX,
)
from ridgekf_node.parameters import AXES, SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import BOOLS, DOUBLES
from ridgekf_node.parameters.spec import Spec


class GnssKind(SensorKind):
    """`gnssN`."""

    name = "gnss"
    types = (NAV_SAT_FIX,)
    preload = ("pymap3d",)
    axes = (0, 1, 2)
    places = places(0, 3, 1, 4)
    default_variances = (4.0, 4.0, 25.0)  # east, north and up
    is_position_fix = is_geodetic = True
    # fmt: off
    parameters = (
        Spec("_config", BOOLS, [True] * 3, "Which of x, y, z to fuse.", lengths=(3, len(AXES))),
        Spec("_covariance", DOUBLES, [], "Replaces the message's noise, in m², as ENU.",
             lengths=(1, 3, 9)),
        shared.MOUNT,
        shared.gate(0.9999),
    )
    # fmt: on

    def usable(self, values: Array) -> Mask:
        """Many drivers send 0, 0 until they have a fix."""
        status, latitude, longitude = values[:, :3].T
        is_sound = (abs(latitude) <= 90) & (abs(longitude) <= 360)
        return np.asarray((status >= 0) & is_sound & ((latitude != 0) | (longitude != 0)))

    def stated_variances(self, values: Array, row: int) -> Array:
        """A receiver that states the other variances, and none for the height, has no height."""
        is_known = values[:, -1] > 0
        east, stated = (super(GnssKind, self).stated_variances(values, at) for at in (0, row))
        return np.where(is_known, np.where((stated == 0) & (east != 0), np.inf, stated), 0.0)

    def noise_factors(self, settings: SensorConfig, is_planar: bool) -> dict[str, list[int]]:
        groups = {"horizontal": [0, 1]} | ({} if is_planar else {"height": [2]})
        return {
            f"{settings.name}.{name}": rows
            for name, rows in groups.items()
            if any(settings.config[row] for row in rows)
        }
