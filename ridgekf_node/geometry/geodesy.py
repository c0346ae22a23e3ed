"""Between WGS 84 and the local frame about a datum.

A datum is latitude, longitude and altitude, and the frame is east-north-up. With a fourth value, a
yaw, the frame's x axis is turned that far from east. The formulas are written out, as a library
such as pymap3d takes longer for one fix than the filter does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ridgekf_node.arrays import Array

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_DEGREES = 180 / math.pi
_Length = TypeVar("_Length", float, Array)


def to_local(
    datum: Sequence[float], latitude: float, longitude: float, altitude: float
) -> tuple[float, float, float]:
    """Return x, y and up in metres."""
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
    x, y, up = map(float, position)
    return _from_local(datum, x, y, up, math.atan2)


def to_geodetic_many(datum: Sequence[float], positions: Array) -> Array:
    """Return latitudes, longitudes and altitudes (k, 3), for positions (k, 3)."""
    x, y, up = np.array(positions.T)
    with np.errstate(all="ignore"):
        return np.column_stack(_from_local(datum, x, y, up, np.arctan2))


def from_ecef(points: Array) -> Array:
    """Return latitudes, longitudes and altitudes (k, 3), for Earth-centred points (k, 3)."""
    x, y, z = points.T
    with np.errstate(all="ignore"):
        return np.column_stack(_from_meridian(0.0, x, y, z, np.arctan2))


def _from_local(
    datum: Sequence[float], x: _Length, y: _Length, up: _Length, atan2: Callable[..., _Length]
) -> tuple[_Length, _Length, _Length]:
    sin0, cos0, outward0, northward0 = _datum_in_meridian(datum[0], datum[2])
    east, north = _turned(x, y, yaw_of(datum))
    outward, northward = outward0 + cos0 * up - sin0 * north, northward0 + sin0 * up + cos0 * north
    return _from_meridian(datum[1], outward, east, northward, atan2)


def _from_meridian(
    longitude: float,
    outward: _Length,
    east: _Length,
    northward: _Length,
    atan2: Callable[..., _Length],
) -> tuple[_Length, _Length, _Length]:
    """Bowring's method (1976), on the axes of a meridian. Two rounds are exact to rounding."""
    ratio = 1 - _FLATTENING
    from_axis = (outward * outward + east * east) ** 0.5
    rise, run = northward, from_axis * ratio * ratio  # along the ellipsoid's normal
    for _ in range(2):
        sin, cos = _unit(ratio * rise, run)  # of the reduced latitude
        rise = northward + _RADIUS * _ECCENTRICITY_SQUARED / ratio * sin * sin * sin
        run = abs(from_axis - _RADIUS * _ECCENTRICITY_SQUARED * cos * cos * cos)
    sin, cos = _unit(rise, run)
    surface = _RADIUS * (1 - _ECCENTRICITY_SQUARED * sin * sin) ** 0.5
    eastward = longitude + _DEGREES * atan2(east, outward)
    return (
        _DEGREES * atan2(rise, run),
        eastward - 360 * ((eastward + 180) // 360),
        from_axis * cos + northward * sin - surface,
    )


def _unit(a: _Length, b: _Length) -> tuple[_Length, _Length]:
    length = (a * a + b * b) ** 0.5 + 1e-300  # which is not zero at the Earth's centre
    return a / length, b / length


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
