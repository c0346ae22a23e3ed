"""Errors against the truth. The absolute and relative pose errors (APE, RPE) are evo's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.pairs import Pairs, euler_angles
from ridgekf_node.messages import NANOSECONDS

__all__ = ["Pairs", "angle_errors", "metrics_of", "pose_errors_of", "rms"]

_STATISTICS: dict[str, Callable[[Array], float]] = {
    "mean": np.mean,
    "median": np.median,
    "std": np.std,
    "min": np.min,
    "max": np.max,
}
# The rows of `pose_errors` whose RMSE is also a metric.
_METRICS = {
    "rpe_translation": "rpe_rmse",
    "rpe_translation_1s": "rpe_rmse_1s",
    "ape_rotation_deg": "rotation_rmse_deg",
}


def metrics_of(pairs: Pairs) -> dict[str, float]:
    """Return the figures of `summary.json`."""
    from scipy.special import chdtri

    errors, free = pairs.errors, (pairs.deviations > 0).all(axis=0)
    figures = {
        "pairs": len(errors),
        "ate_rmse": rms(errors),
        "ate_rmse_2d": rms(errors[:, :2]),
        "ate_max": float(np.linalg.norm(errors, axis=1).max()),
        "ate_max_2d": float(np.linalg.norm(errors[:, :2], axis=1).max()),
    }
    sizes = _pose_errors(pairs)
    figures |= {key: rms(sizes[row][:, None]) for row, key in _METRICS.items() if row in sizes}
    if pairs.attitudes:
        figures["yaw_rmse_deg"] = rms(angle_errors(pairs)[:, 2:])
    if free.any():
        inverses = np.linalg.pinv(pairs.covariances[:, free][:, :, free], hermitian=True)
        nees = np.einsum("ki,kij,kj->k", errors[:, free], inverses, errors[:, free])
        figures["nees"], figures["nees_axes"] = float(nees.mean()), int(free.sum())
        figures["coverage_3_sigma"] = float((abs(errors) <= 3 * pairs.deviations)[:, free].mean())
        figures["coverage_95"] = float((nees <= chdtri(free.sum(), 0.05)).mean())
    return figures


def pose_errors_of(pairs: Pairs) -> dict[str, dict[str, float]]:
    """Return the table that evo prints, for each error that the truth allows."""
    return {
        row: {"rmse": rms(sizes[:, None]), **{k: float(f(sizes)) for k, f in _STATISTICS.items()}}
        for row, sizes in _pose_errors(pairs).items()
    }


def angle_errors(pairs: Pairs) -> Array:
    """Return the errors in roll, pitch and yaw (k, 3), in degrees."""
    assert pairs.attitudes, "both must have attitudes"
    estimated, true = map(euler_angles, pairs.attitudes)
    errors: Array = (np.degrees(estimated - true) + 180) % 360 - 180
    return errors


def rms(vectors: Array) -> float:
    """Return the root mean square of the lengths of vectors (k, d)."""
    return float(np.sqrt((vectors**2).sum(axis=1).mean()))


def _pose_errors(pairs: Pairs) -> dict[str, Array]:
    """Each move is compared on the body's axes, or on the world's where an attitude is lacking."""
    from scipy.spatial.transform import Rotation

    turns = [Rotation.from_quat(quaternions) for quaternions in pairs.attitudes or ()]
    sizes = {"ape_translation": np.linalg.norm(pairs.errors, axis=1)}
    if turns:
        sizes["ape_rotation_deg"] = np.degrees((turns[1].inv() * turns[0]).magnitude())
    count = len(pairs.stamps)
    later = np.searchsorted(pairs.stamps, pairs.stamps + NANOSECONDS)
    for suffix, partners in ("", np.arange(count) + 1), ("_1s", later):
        if not len(starts := np.flatnonzero(partners < count)):
            continue
        ends = partners[starts]
        moves = [positions[ends] - positions[starts] for positions in (pairs.estimated, pairs.true)]
        for index, turn in enumerate(turns):
            move = np.pad(moves[index], ((0, 0), (0, 3 - moves[index].shape[1])))
            moves[index] = turn[starts].apply(move, inverse=True)
        sizes[f"rpe_translation{suffix}"] = np.linalg.norm(moves[0] - moves[1], axis=1)
        if turns:
            estimated, true = (turn[starts].inv() * turn[ends] for turn in turns)
            sizes[f"rpe_rotation{suffix}_deg"] = np.degrees((true.inv() * estimated).magnitude())
    return sizes
