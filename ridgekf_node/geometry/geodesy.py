"""Between WGS 84 and the east-north-up frame about a datum (latitude, longitude, altitude)."""

from __future__ import annotations

import math
from collections.abc import Sequence

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def to_local(
    datum: Sequence[float], latitude: float, longitude: float, altitude: float
) -> tuple[float, float, float]:
    """Return east, north and up in metres."""
    # Written out, as pymap3d takes longer for one fix than the filter does.
    sin0, cos0, outward0, northward0 = _in_meridian(datum[0], datum[2])
    _, _, outward, northward = _in_meridian(latitude, altitude)
    turn = math.radians(longitude - datum[1])
    out, along = outward * math.cos(turn) - outward0, northward - northward0
    return outward * math.sin(turn), cos0 * along - sin0 * out, cos0 * out + sin0 * along


def _in_meridian(latitude: float, altitude: float) -> tuple[float, float, float, float]:
    """Return the latitude's sine and cosine, and the distances from the axis and the equator."""
    sin, cos = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * sin * sin)
    polar = normal * (1 - _ECCENTRICITY_SQUARED)
    return sin, cos, (normal + altitude) * cos, (polar + altitude) * sin


def to_geodetic(datum: Sequence[float], position: Sequence[float]) -> tuple[float, float, float]:
    """Return latitude, longitude and altitude."""
    import pymap3d

    latitude, longitude, altitude = pymap3d.enu2geodetic(*position, *datum)
    return float(latitude), float(longitude), float(altitude)
