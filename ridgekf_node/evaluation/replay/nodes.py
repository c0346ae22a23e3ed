"""A body's smoothed states: their heading, their place before the first fix, and those between."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.evaluation.replay.track import Stamps
from ridgekf_node.fusion.batch import Batch
from ridgekf_node.kernel.constants import UNKNOWN_ANGLE
from ridgekf_node.kernel.layout import POSITION, RATES, VELOCITY, YAW, ModelRecord, Readout
from ridgekf_node.kernel.records import record_type
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.models.body import BodyModel
from ridgekf_node.models.states import HEADING_OFFSET
from ridgekf_node.sensors.memory import HORIZONTAL, YAW_AXIS


class Nodes(NamedTuple):
    """k smoothed states, in order."""

    stamps: Stamps
    x: Array
    q: Array
    variances: Array  # (k, n)
    pose_covariances: Array  # (k, 6, 6)

    def part(self, rows: slice) -> Nodes:
        """Return a view of some."""
        return Nodes._make(column[rows] for column in self)

    def continued(self, later: Nodes) -> Nodes:
        """Return the last of these, and then the later ones."""
        return Nodes._make(map(np.concatenate, zip(self.part(slice(-1, None)), later, strict=True)))


def nodes_of(
    model: BodyModel, stamps: Stamps, x: Array, attitude: Rotation, P: Array, is_searching: Mask
) -> Nodes:
    """Return states as the filter would publish them: on the true clock, and with their heading."""
    if lag := ModelRecord.read(model.record).lag_slot:
        stamps = stamps - (np.clip(-x[:, lag], 0.0, 1.0) * NANOSECONDS).astype(np.int64)
    angles = np.zeros(len(x))
    if is_searching.any():
        cosine, sine = 1 + x[:, model.alignment[0]], x[:, model.alignment[1]]
        angles = np.arctan2(sine, cosine) * is_searching
        slope = is_searching / np.maximum(cosine**2 + sine**2, 1e-6)
        T = np.tile(np.eye(model.n), (len(x), 1, 1))
        T[:, YAW, model.alignment] = np.column_stack([-sine * slope, cosine * slope])
        for offset in model.layout.of_family(HEADING_OFFSET):
            T[:, offset, model.alignment] = -T[:, YAW, model.alignment]
        P = T @ P @ T.swapaxes(1, 2)
        P[:, YAW, YAW] = np.minimum(P[:, YAW, YAW], UNKNOWN_ANGLE)
    variances = np.diagonal(P, axis1=1, axis2=2).clip(0.0)
    nodes = Nodes(stamps, x, attitude.as_quat(), variances, P[:, :6, :6].copy())
    _turn(model, nodes, angles)
    return nodes


def _about_z(angles: Array) -> Rotation:
    return Rotation.from_rotvec(np.multiply.outer(angles, [0.0, 0.0, 1.0]))


def _turn(model: BodyModel, nodes: Nodes, angles: Array) -> None:
    """Add to the headings, as `heading._fold` does."""
    before = Rotation.from_quat(nodes.q)
    after = _about_z(angles) * before
    nodes.q[:] = after.as_quat()
    nodes.x[:, model.layout.of_family(HEADING_OFFSET)] -= angles[:, None]
    if not model.turns_travel:
        turned = (after.inv() * before).apply(nodes.x[:, VELOCITY])
        nodes.x[:, VELOCITY] = turned * model.free[VELOCITY]


class Placing:
    """Joins the track from before an axis was first measured to the track after it.

    Such an axis is set, not filtered, so no gain leads back across that step.
    """

    def __init__(self, model: BodyModel) -> None:
        self._model = model
        self._moves: list[Callable[[Nodes], None]] = []
        self._next: tuple[Nodes, int] | None = None  # the earliest node so far, and its known axes

    def carry_back(self, nodes: Nodes, known: Any) -> None:
        """Move nodes in place. They come before all that were given so far."""
        for move in self._moves:
            move(nodes)
        after, known_after = self._next or (nodes, 0)
        gained = np.append(known[1:], known_after) & ~known
        for k in np.flatnonzero(gained)[::-1]:
            last = nodes.part(slice(k, k + 1))
            first = nodes.part(slice(k + 1, k + 2)) if k + 1 < len(known) else after
            last, first = (Nodes._make(map(np.copy, one)) for one in (last, first))
            self._moves.append(partial(self._join, last, first, int(known[k]), int(gained[k])))
            self._moves[-1](nodes.part(slice(k + 1)))
        self._next = nodes.part(slice(1)), known[0]

    def _join(self, last: Nodes, first: Nodes, known: int, gained: int, nodes: Nodes) -> None:
        """Move nodes rigidly, so that `last`, their latest, leads on to `first`."""
        model, dt = self._model, (first.stamps[0] - last.stamps[0]) / NANOSECONDS
        dt = _coasted(model, dt)
        attitude = Rotation.from_quat(first.q[0]) * Rotation.from_rotvec(-dt * first.x[0, RATES])
        place = first.x[0, POSITION] - dt * attitude.apply(first.x[0, VELOCITY])
        arms = nodes.x[:, POSITION] - last.x[0, POSITION]
        if gained & YAW_AXIS:
            *_, z, w = (attitude * Rotation.from_quat(last.q[0]).inv()).as_quat()
            angles = np.full(len(arms), 2 * np.arctan2(z, w))
            _turn(model, nodes, angles)
            if model.turns_travel and not known & HORIZONTAL:
                arms = _about_z(angles).apply(arms)
        axes = [axis for axis in (*range(3), YAW) if gained >> axis & 1]
        is_gained = np.isin(range(3), axes)
        end: Array = last.x[0, POSITION]
        pivot: Array = np.where(is_gained, place, end)
        moved: Array = arms + pivot
        nodes.x[:, POSITION] = moved
        # The drift since each node, on top of the error where the two tracks meet.
        P, drift = nodes.pose_covariances, abs(last.variances - nodes.variances)
        drift[:, :2] += first.variances[0, YAW] * arms[:, 1::-1] ** 2
        P[:, axes] = P[:, :, axes] = 0.0
        P[:, axes, axes] = nodes.variances[:, axes] = (first.variances + drift)[:, axes]


def _coasted(model: BodyModel, seconds: Any) -> Any:
    """Return for how long a velocity effectively lasts, of a time in which nothing observes it."""
    longest = ModelRecord.read(model.record).coast_time
    return longest * np.tanh(seconds / longest)


def jumps_in(nodes: Nodes, sigmas: float) -> list[tuple[float, int]]:
    """Return the metres and the stamp of each step that no speed or deviation explains."""
    steps = np.linalg.norm(np.diff(nodes.x[:, POSITION], axis=0), axis=1)
    speeds = np.linalg.norm(nodes.x[:, VELOCITY], axis=1)
    speeds += sigmas * np.sqrt(nodes.variances[:, VELOCITY].sum(axis=1))
    spread = sigmas * np.sqrt(nodes.variances[:, POSITION].sum(axis=1))
    reach = (speeds[1:] + speeds[:-1]) * abs(np.diff(nodes.stamps)) / NANOSECONDS
    doubt: Array = np.minimum(spread[1:], spread[:-1])
    limit: Array = reach + doubt
    is_jump: Mask = steps > limit
    found = np.flatnonzero(is_jump)
    return [(float(steps[k]), int(nodes.stamps[k + 1])) for k in found]


def estimates_at(model: BodyModel, nodes: Nodes, stamps: Stamps) -> Batch:
    """Interpolate: the pose by a cubic Hermite spline, and the rest linearly. Beyond, it coasts."""
    times = np.maximum.accumulate(nodes.stamps)
    inside = stamps.clip(times[0], times[-1])
    a = np.searchsorted(times, inside, "right") - 1
    b = np.minimum(a + 1, len(times) - 1)
    span = (times[b] - times[a])[:, None]
    s = (inside - times[a])[:, None] / np.maximum(span, 1)

    def linear(values: Array) -> Array:
        rows = values.reshape(len(values), -1)
        between: Array = rows[a] + s * (rows[b] - rows[a])
        return between.reshape(-1, *values.shape[1:])

    def cubic(change: Array, slopes: Array) -> Array:
        ends = s * (1 - s) * ((1 - s) * slopes[a] - s * slopes[b])
        beyond = _coasted(model, (stamps - inside)[:, None] / NANOSECONDS) * slopes[a]
        along = s * s * (3 - 2 * s) * change + _coasted(model, span / NANOSECONDS) * ends
        return np.asarray(along + beyond)

    attitude, places = Rotation.from_quat(nodes.q), nodes.x[:, POSITION]
    turns = cubic((attitude[a].inv() * attitude[b]).as_rotvec(), nodes.x[:, RATES])
    velocities = attitude.apply(nodes.x[:, VELOCITY]) * model.free[POSITION]
    readouts = Readout.over(np.zeros(len(stamps), record_type(Readout, (model.n,))))
    readouts.x, readouts.variances = linear(nodes.x), linear(nodes.variances)
    readouts.x[:, POSITION] = places[a] + cubic(places[b] - places[a], velocities)
    readouts.q = (attitude[a] * Rotation.from_rotvec(turns)).as_quat()
    readouts.pose_covariance = linear(nodes.pose_covariances)
    batch = Batch(model, 0)
    batch.stamps, batch.readouts = stamps, readouts
    return batch
