"""Puts a track beside the truth: at the same times, at the same point of the robot, and aligned."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.track import Stamps, Track
from ridgekf_node.evaluation.replay.truth import Truth
from ridgekf_node.messages import NANOSECONDS

# The truth is not interpolated across a gap that is longer than both of these.
LONGEST_GAP = NANOSECONDS
LONGEST_GAP_PERIODS = 5


class Poses(NamedTuple):
    """Anything that can be scored: the estimate, a sensor's readings, another filter's output."""

    names: tuple[str, ...]  # x, y and z, or the linear model's states
    stamps: Stamps
    positions: Array  # (k, d)
    covariances: Array  # (k, d, d); zero where none is stated
    quaternions: Array | None

    @staticmethod
    def of(track: Track) -> Poses:
        """Return a track's poses. The point model's quaternions mean nothing."""
        names = track.names[: track.positions.shape[1]]
        quaternions = track.quaternions if "yaw" in track.names else None
        return Poses(names, track.stamps, track.positions, track.covariances, quaternions)

    @staticmethod
    def of_truth(truth: Truth) -> Poses:
        """Return a truth's poses, which state no covariance."""
        none = np.broadcast_to(0.0, (*truth.values.shape, len(truth.columns)))
        return Poses(truth.columns, truth.stamps, truth.values, none, truth.quaternions)

    def during(self, stamps: Stamps) -> Poses:
        """Return those from the sample before the earliest stamp to the one after the latest."""
        first, last = np.searchsorted(self.stamps, [stamps.min(), stamps.max()])
        kept = slice(max(first - 1, 0), last + 1)
        quaternions = None if self.quaternions is None else self.quaternions[kept]
        arrays = self.stamps[kept], self.positions[kept], self.covariances[kept]
        return Poses(self.names, *arrays, quaternions)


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
        return np.sqrt(abs(np.diagonal(self.covariances, axis1=1, axis2=2)))

    def chosen(self, mask: Mask) -> Pairs:
        """Return some of the pairs."""
        attitudes = self.attitudes and (self.attitudes[0][mask], self.attitudes[1][mask])
        arrays = self.stamps[mask], self.estimated[mask], self.true[mask], self.covariances[mask]
        return Pairs(self.names, *arrays, attitudes)


class Places(NamedTuple):
    """Where some stamps fall among the samples of a series."""

    covered: Mask  # of the stamps
    before: Stamps  # for each covered stamp, the index of the sample before it
    share: Array  # (k, 1), of the way to the next sample

    def values(self, samples: Array) -> Array:
        """Interpolate samples (n, d) at the covered stamps."""
        start, end = samples[self.before], samples[self.before + 1]
        between: Array = (1 - self.share) * start + self.share * end
        return between

    def quaternions(self, samples: Array) -> Array:
        """Interpolate attitudes (n, 4) at the covered stamps."""
        from scipy.spatial.transform import Rotation

        start, end = (Rotation.from_quat(samples[at]) for at in (self.before, self.before + 1))
        turn = Rotation.from_rotvec(self.share * (start.inv() * end).as_rotvec())
        return np.asarray((start * turn).as_quat())


def places_of(stamps: Stamps, among: Stamps) -> Places:
    """Place stamps among two or more rising ones, but not in their gaps."""
    gaps = np.diff(among)
    before = (np.searchsorted(among, stamps, "right") - 1).clip(0, len(gaps) - 1)
    share = (stamps - among[before]) / gaps[before]
    is_dense = gaps[before] <= max(LONGEST_GAP, LONGEST_GAP_PERIODS * np.median(gaps))
    covered = (share == 0) | (share == 1) | (is_dense & (share > 0) & (share < 1))
    return Places(covered, before[covered], share[covered, None])


def paired(poses: Poses, truth: Truth) -> Pairs:
    """Interpolate the truth at the poses' stamps."""
    places = places_of(poses.stamps, truth.stamps)
    kept = places.covered
    if not kept.any():
        raise InputError(
            f"--truth {truth.name}: covers {span_of(truth.stamps)}, which holds none of the "
            f"estimates, from {span_of(poses.stamps)}; it must be on the messages' header clock"
        )
    attitudes = None
    if poses.quaternions is not None and truth.quaternions is not None:
        own = poses.quaternions[kept]
        attitudes = (
            own if truth.has_tilt else _yaws_alone(own),
            places.quaternions(truth.quaternions),
        )
    axes = [poses.names.index(name) for name in truth.columns]
    return Pairs(
        truth.columns,
        poses.stamps[kept],
        poses.positions[kept][:, axes],
        places.values(truth.values),
        poses.covariances[kept][:, axes][:, :, axes],
        attitudes,
    )


def rigid_fit(pairs: Pairs) -> tuple[Array, Array]:
    """Return Umeyama's least-squares rotation (3, 3) and translation (3,), with no scale.

    Without true heights, the fit turns about z alone.
    """
    axes = pairs.true.shape[1]
    middle, true_middle = pairs.estimated.mean(axis=0), pairs.true.mean(axis=0)
    U, _, Vt = np.linalg.svd((pairs.true - true_middle).T @ (pairs.estimated - middle))
    U[:, -1] *= np.sign(np.linalg.det(U @ Vt))
    R, shift = np.eye(3), np.zeros(3)
    R[:axes, :axes] = U @ Vt
    shift[:axes] = true_middle - U @ Vt @ middle
    return R, shift


def aligned(pairs: Pairs) -> Pairs:
    """Return the pairs with the estimates turned and shifted onto the truth."""
    from scipy.spatial.transform import Rotation

    axes = pairs.true.shape[1]
    turn, shift = rigid_fit(pairs)
    attitudes = pairs.attitudes and (
        (Rotation.from_matrix(turn) * Rotation.from_quat(pairs.attitudes[0])).as_quat(),
        pairs.attitudes[1],
    )
    R = turn[:axes, :axes]
    covariances = R @ pairs.covariances @ R.T
    # A pinned axis stays pinned, though the fit tilts the plane by a hair.
    is_free = pairs.deviations.any(axis=0)
    covariances *= np.outer(is_free, is_free)
    estimated = pairs.estimated @ R.T + shift[:axes]
    return replace(pairs, estimated=estimated, covariances=covariances, attitudes=attitudes)


def moved_onto(poses: Poses, truth: Truth) -> Poses:
    """Return all the poses, turned and shifted as those that the truth covers would be aligned."""
    from scipy.spatial.transform import Rotation

    if not places_of(poses.stamps, truth.stamps).covered.any():
        return poses
    R, shift = rigid_fit(paired(poses, truth))
    quaternions = poses.quaternions
    if quaternions is not None:
        quaternions = (Rotation.from_matrix(R) * Rotation.from_quat(quaternions)).as_quat()
    return poses._replace(positions=poses.positions @ R.T + shift, quaternions=quaternions)


def span_of(stamps: Stamps) -> str:
    """Return the first and last time, for a message."""
    return f"{stamps.min() / NANOSECONDS:.3f} to {stamps.max() / NANOSECONDS:.3f} s"


def euler_angles(quaternions: Array) -> Array:
    """Return roll, pitch and yaw (k, 3)."""
    x, y, z, w = quaternions.T
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin((2 * (w * y - z * x)).clip(-1, 1))
    return np.column_stack([roll, pitch, np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))])


def _yaws_alone(quaternions: Array) -> Array:
    half = euler_angles(quaternions)[:, 2] / 2
    return np.column_stack([0 * half, 0 * half, np.sin(half), np.cos(half)])
