"""Thins a long series for drawing. Every peak stays, as those are what the reader looks for."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ridgekf_node.core.arrays import Array

BUCKETS = 600  # about one for every two pixels


def peak_rows(*columns: Array, buckets: int = BUCKETS) -> NDArray[np.intp]:
    """Return the rows of both ends, and of each column's least and greatest in every bucket."""
    count = len(columns[0])
    if count <= 2 * buckets * len(columns):
        return np.arange(count)
    size = -(-count // buckets)
    starts = np.arange(0, count, size)
    kept = [np.array([0, count - 1])]
    for column in columns:
        blocks = np.pad(column, (0, -count % size), mode="edge").reshape(-1, size)
        kept += [
            starts + np.where(np.isnan(blocks), np.inf, blocks).argmin(axis=1),
            starts + np.where(np.isnan(blocks), -np.inf, blocks).argmax(axis=1),
        ]
    return np.unique(np.concatenate(kept))


def occupied_spans(seconds: Array, gap: float) -> tuple[Array, Array]:
    """Return the starts and ends of the stretches in which no pause is longer than `gap`."""
    ordered = np.sort(seconds)
    breaks = np.flatnonzero(np.diff(ordered) > gap)
    return ordered[np.append(0, breaks + 1)], ordered[np.append(breaks, len(ordered) - 1)]
