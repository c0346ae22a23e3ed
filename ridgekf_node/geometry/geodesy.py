"""Between WGS 84 and the east-north-up frame about a datum (latitude, longitude, altitude)."""

from __future__ import annotations

from collections.abc import Sequence


def to_local(
    datum: Sequence[float], latitude: float, longitude: float, altitude: float
) -> tuple[float, float, float]:
    """Return east, north and up in metres."""
    import pymap3d

    east, north, up = pymap3d.geodetic2enu(latitude, longitude, altitude, *datum)
    return float(east), float(north), float(up)


def to_geodetic(datum: Sequence[float], position: Sequence[float]) -> tuple[float, float, float]:
    """Return latitude, longitude and altitude."""
    import pymap3d

    latitude, longitude, altitude = pymap3d.enu2geodetic(*position, *datum)
    return float(latitude), float(longitude), float(altitude)
