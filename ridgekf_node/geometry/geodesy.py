"""Between WGS 84 and the local frame about a datum.

A datum is latitude, longitude and altitude, and the frame is east-north-up. With a fourth value, a
yaw, the frame's x axis is turned that far from east.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ridgekf_node.arrays import Array

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_Length = TypeVar("_Length", float, Array)


def to_local(
    datum: Sequence[float], latitude: float, longitude: float, altitude: float
) -> tuple[float, float, float]:
    """Return x, y and up in metres."""
    # Written out, as pymap3d takes longer for one fix than the filter does.
    sin0, cos0, outward0, northward0 = _datum_in_meridian(datum[0], datum[2])
    _, _, outward, northward = _in_meridian(latitude, altitude)
    turn = math.radians(longitude - datum[1])
    out, along = outward * math.cos(turn) - outward0, northward - northward0
    x, y = outward * math.sin(turn), cos0 * along - sin0 * out
    if len(datum) > 3:
        x, y = _turned(x, y, -yaw_of(datum))
    return x, y, cos0 * out + sin0 * along


def _in_meridian(latitude: float, altitude: float) -> tuple[float, float, float, float]:
    """Return the latitude's sine and cosine, and the distances from the axis and the equator."""
    angle = math.radians(latitude)
    sin, cos = math.sin(angle), math.cos(angle)
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * sin * sin)
    polar = normal * (1 - _ECCENTRICITY_SQUARED)
    return sin, cos, (normal + altitude) * cos, (polar + altitude) * sin


_datum_in_meridian = lru_cache(maxsize=4)(_in_meridian)


def to_geodetic(datum: Sequence[float], position: Sequence[float]) -> tuple[float, float, float]:
    """Return latitude, longitude and altitude."""
    import pymap3d

    x, y, up = position
    east, north = _turned(x, y, yaw_of(datum))
    latitude, longitude, altitude = pymap3d.enu2geodetic(east, north, up, *datum[:3])
    return float(latitude), float(longitude), float(altitude)


def to_geodetic_many(datum: Sequence[float], positions: Array) -> Array:
    """Return latitudes, longitudes and altitudes (k, 3), for positions (k, 3)."""
    import pymap3d

    east, north = _turned(positions[:, 0], positions[:, 1], yaw_of(datum))
    places = pymap3d.enu2geodetic(east, north, positions[:, 2], *datum[:3])
    return np.column_stack(places)


def turned_covariance(covariance: Array, angle: float) -> Array:
    """Return a position's covariance (3, 3) turned about z. The height's own may be infinite."""
    if not angle or not np.isfinite(covariance[:2]).all():
        return covariance
    turn = np.array([_turned(1.0, 0.0, angle), _turned(0.0, 1.0, angle)]).T
    turned = covariance.copy()
    turned[:2] = turn @ turned[:2]
    turned[:, :2] = turned[:, :2] @ turn.T
    return turned


def yaw_of(datum: Sequence[float]) -> float:
    """Return the angle from east to the frame's x axis."""
    return datum[3] if len(datum) > 3 else 0.0


def _turned(x: _Length, y: _Length, angle: float) -> tuple[_Length, _Length]:
    if not angle:
        return x, y
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y
