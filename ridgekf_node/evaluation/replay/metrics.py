"""Errors against the truth. ATE and RPE are defined as in evo, for the translation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.track import Stamps, Track
from ridgekf_node.evaluation.replay.truth import Truth
from ridgekf_node.messages import NANOSECONDS

# The truth is not interpolated across a gap that is longer than both of these.
LONGEST_GAP = NANOSECONDS
LONGEST_GAP_PERIODS = 5


@dataclass(frozen=True)
class Pairs:
    """The estimates that the truth covers, and the truth at their stamps."""

    names: tuple[str, ...]
    stamps: Stamps
    estimated: Array  # (k, d)
    true: Array
    covariances: Array  # (k, d, d)
    attitudes: tuple[Array, Array] | None  # estimated and true quaternions, where both exist

    @property
    def errors(self) -> Array:
        """The estimates less the truth (k, d)."""
        return self.estimated - self.true

    @property
    def deviations(self) -> Array:
        """The standard deviations (k, d) that the filter claims; 0 on a pinned axis."""
        return np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))

    def chosen(self, mask: Mask) -> Pairs:
        """Return some of the pairs."""
        attitudes = self.attitudes and (self.attitudes[0][mask], self.attitudes[1][mask])
        arrays = self.stamps[mask], self.estimated[mask], self.true[mask], self.covariances[mask]
        return Pairs(self.names, *arrays, attitudes)


def paired(track: Track, truth: Truth, align: bool = False) -> Pairs:
    """Interpolate the truth at the estimates' stamps. `align` fits a rigid motion to the track."""
    from scipy.spatial.transform import Rotation

    gaps = np.diff(truth.stamps)
    before = (np.searchsorted(truth.stamps, track.stamps, "right") - 1).clip(0, len(gaps) - 1)
    share = (track.stamps - truth.stamps[before]) / gaps[before]
    is_dense = gaps[before] <= max(LONGEST_GAP, LONGEST_GAP_PERIODS * np.median(gaps))
    kept = (share == 0) | (share == 1) | (is_dense & (share > 0) & (share < 1))
    if not kept.any():
        raise InputError(
            f"--truth {truth.name}: covers {_span(truth.stamps)}, which holds none of the "
            f"estimates, from {_span(track.stamps)}; it must be on the messages' header clock"
        )
    before, share = before[kept], share[kept, None]
    true = (1 - share) * truth.values[before] + share * truth.values[before + 1]
    attitudes = None
    if track.quaternions is not None and truth.quaternions is not None and "yaw" in track.names:
        start, end = (Rotation.from_quat(truth.quaternions[at]) for at in (before, before + 1))
        between = start * Rotation.from_rotvec(share * (start.inv() * end).as_rotvec())
        attitudes = track.quaternions[kept], between.as_quat()
    axes = [track.names.index(name) for name in truth.columns]
    covariances = track.covariances[kept][:, axes][:, :, axes]
    pairs = Pairs(
        truth.columns,
        track.stamps[kept],
        track.positions[kept][:, axes],
        true,
        covariances,
        attitudes,
    )
    if align and track.quaternions is None:
        raise InputError("--align: the linear model has no positions to align")
    return _aligned(pairs) if align else pairs


def metrics_of(pairs: Pairs) -> dict[str, float]:
    """Return the figures of `summary.json`."""
    errors, free = pairs.errors, (pairs.deviations > 0).all(axis=0)
    figures = {
        "pairs": len(errors),
        "ate_rmse": rms(errors),
        "ate_rmse_2d": rms(errors[:, :2]),
        "ate_max": float(np.linalg.norm(errors, axis=1).max()),
    }
    later = np.searchsorted(pairs.stamps, pairs.stamps + NANOSECONDS)
    for name, ends in ("rpe_rmse", np.arange(len(errors)) + 1), ("rpe_rmse_1s", later):
        if len(starts := np.flatnonzero(ends < len(errors))):
            figures[name] = rms(_relative_errors(pairs, starts, ends[starts]))
    if free.any():
        inverses = np.linalg.pinv(pairs.covariances[:, free][:, :, free], hermitian=True)
        nees = np.einsum("ki,kij,kj->k", errors[:, free], inverses, errors[:, free])
        figures["nees"], figures["nees_axes"] = float(nees.mean()), int(free.sum())
        figures["coverage_3_sigma"] = float((abs(errors) <= 3 * pairs.deviations)[:, free].mean())
    return figures


def rms(vectors: Array) -> float:
    """Return the root mean square of the lengths of vectors (k, d)."""
    return float(np.sqrt((vectors**2).sum(axis=1).mean()))


def _relative_errors(pairs: Pairs, starts: Stamps, ends: Stamps) -> Array:
    """Compare each move on the body's axes, or on the world's where an attitude is lacking."""
    from scipy.spatial.transform import Rotation

    moves = [positions[ends] - positions[starts] for positions in (pairs.estimated, pairs.true)]
    for index, quaternions in enumerate(pairs.attitudes or ()):
        moves[index] = Rotation.from_quat(quaternions[starts]).apply(moves[index], inverse=True)
    return moves[0] - moves[1]


def _aligned(pairs: Pairs) -> Pairs:
    """Umeyama's least-squares rotation and translation, without a change of scale."""
    from scipy.spatial.transform import Rotation

    middle, true_middle = pairs.estimated.mean(axis=0), pairs.true.mean(axis=0)
    U, _, Vt = np.linalg.svd((pairs.true - true_middle).T @ (pairs.estimated - middle))
    R = U @ np.diag([1, 1, np.sign(np.linalg.det(U @ Vt))]) @ Vt
    attitudes = pairs.attitudes and (
        (Rotation.from_matrix(R) * Rotation.from_quat(pairs.attitudes[0])).as_quat(),
        pairs.attitudes[1],
    )
    covariances = R @ pairs.covariances @ R.T
    # A pinned axis stays pinned, though the fit tilts the plane by a hair.
    is_free = pairs.deviations.any(axis=0)
    covariances *= np.outer(is_free, is_free)
    estimated = (pairs.estimated - middle) @ R.T + true_middle
    return replace(pairs, estimated=estimated, covariances=covariances, attitudes=attitudes)


def _span(stamps: Stamps) -> str:
    return f"{stamps.min() / NANOSECONDS:.3f} to {stamps.max() / NANOSECONDS:.3f} s"
