"""Estimates as arrays, which is how they are written, scored and drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ridgekf_node.arrays import Array
from ridgekf_node.fusion.batch import Batch
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.estimator import Estimator

Stamps = NDArray[np.int64]  # nanoseconds


@dataclass(frozen=True)
class Track:
    """k estimates. A position is x, y, z, or the whole state of the linear model."""

    names: tuple[str, ...]  # of the states
    stamps: Stamps
    table: Array  # (k, len(columns))
    covariances: Array  # (k, d, d), of the positions
    quaternions: Array | None  # (k, 4); None for the linear model

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the table's columns."""
        return columns_of(self.names)

    @property
    def positions(self) -> Array:
        """The positions (k, d)."""
        return self.table[:, : self.covariances.shape[1]]


def columns_of(names: Sequence[str]) -> tuple[str, ...]:
    """Return the names of a table's columns, for those of the states."""
    return (*names, *(f"var_{name}" for name in names), "lambda", "condition")


def track_of(estimator: Estimator, batch: Batch, previous: Batch | None = None) -> Track:
    """Return estimates as a track. `previous` has those before them."""
    stamps, table = batch.stamps, estimator.table(batch, previous)
    if isinstance(estimator, BodyEstimator):
        readouts = batch.readouts
        covariances = readouts.pose_covariance[:, :3, :3].copy()
        covariances.reshape(-1, 9)[:, ::4] = readouts.variances[:, :3]  # a pinned axis has none
        return Track(estimator.names, stamps, table, covariances, readouts.q.copy())
    covariances = np.array([estimator.moments(belief)[1] for belief in batch.beliefs])
    return Track(estimator.names, stamps, table, covariances, None)


def joined(tracks: Sequence[Track]) -> Track | None:
    """Return tracks end to end, or None for none."""
    if not tracks:
        return None
    quaternions = [track.quaternions for track in tracks if track.quaternions is not None]
    return Track(
        tracks[0].names,
        np.concatenate([track.stamps for track in tracks]),
        np.concatenate([track.table for track in tracks]),
        np.concatenate([track.covariances for track in tracks]),
        np.concatenate(quaternions) if quaternions else None,
    )
