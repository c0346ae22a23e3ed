"""Writes tracks as GeoJSON (RFC 7946), to be laid over a map."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry.geodesy import to_geodetic_many

MOST_POINTS = 10_000  # of each feature
DECIMALS = 8  # of a degree: about a millimetre


class Feature(NamedTuple):
    """Positions (k, 2 or 3) in the world frame."""

    name: str
    role: str
    positions: Array
    is_line: bool = True


def write_geojson(path: Path, datum: Sequence[float], features: Sequence[Feature]) -> None:
    """Write a FeatureCollection. No name can end a script of a page that embeds the file."""
    collection = {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": {"name": feature.name, "role": feature.role},
                "geometry": _geometry(feature, datum),
            }
            for feature in features
        ],
    }
    text = json.dumps(collection, separators=(",", ":"), allow_nan=False)
    path.write_text(text.replace("<", "\\u003c") + "\n", encoding="ascii")


def _geometry(feature: Feature, datum: Sequence[float]) -> dict[str, Any]:
    positions = feature.positions[np.isfinite(feature.positions).all(axis=1)]
    if len(positions) > MOST_POINTS:
        positions = positions[np.linspace(0, len(positions) - 1, MOST_POINTS).astype(int)]
    if not len(positions):
        return {"type": "MultiPoint", "coordinates": []}
    places = to_geodetic_many(datum, np.pad(positions, ((0, 0), (0, 3 - positions.shape[1]))))
    points = places[:, [1, 0]].round(DECIMALS)
    # A line must be cut where it crosses the date line.
    cuts = np.flatnonzero(abs(np.diff(points[:, 0])) > 180) + 1
    lines = [line.tolist() for line in np.split(points, cuts) if len(line) > 1]
    if not feature.is_line or not lines:
        return {"type": "MultiPoint", "coordinates": points.tolist()}
    if len(lines) == 1:
        return {"type": "LineString", "coordinates": lines[0]}
    return {"type": "MultiLineString", "coordinates": lines}
