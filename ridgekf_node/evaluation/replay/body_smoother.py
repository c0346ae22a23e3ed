"""The Rauch-Tung-Striebel smoother of a body, by stochastic cloning.

The filter carries a clone of the last node through every operation, so the gain from one node to
the next holds through resets, the heading search and the ridge. The gains wait on disk.
"""

from __future__ import annotations

import os
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ridgekf_node.arrays import Array
from ridgekf_node.evaluation.replay.nodes import Nodes, Placing, estimates_at, jumps_in, nodes_of
from ridgekf_node.evaluation.replay.run import Run
from ridgekf_node.evaluation.replay.track import Track, track_of
from ridgekf_node.fusion.batch import BATCH
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.kernel import heading, shrinkage
from ridgekf_node.kernel.layout import ATTITUDE, AWAITED, POSITION, SEARCHING, ModelRecord, State
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors.memory import POSITION_AXES, YAW_AXIS, Belief

NODES_AT_ONCE = 128
JITTER = 1e-10  # on a correlation matrix, which a constraint may have made singular
SMALLEST_DEVIATION = 1e-12
LONGEST_GAP = 5.0  # seconds without a node, beyond which interpolation is a guess
MOST_SIGMAS = 5.0  # of the filter's pose, by which the smoother can plausibly move it
MOST_IMPLAUSIBLE = 0.05  # the share of the nodes that may be moved further


class _Piece(NamedTuple):
    """Where some successive nodes of one lap are on disk."""

    lap: int
    offset: int


class BodySmoother:
    """Smooths each lap, from one restart of the timeline to the next, by itself."""

    def __init__(self, run: Run, spool: IO[bytes], estimator: BodyEstimator) -> None:
        self._engine, self._spool = run.engine, spool
        self._estimator, self._model = estimator, estimator.model
        assert self._model.clone_period, "the run must keep a clone"
        is_live = self._model.free.copy()
        is_live[[*filter(None, self._model.alignment)]] = True
        self._live = np.flatnonzero(is_live)
        self._cloned_at = self._model.span("cloned_at")
        self._stamps: dict[int, array[int]] = defaultdict(lambda: array("q"))  # of the estimates
        self._lap, self._pieces = 0, list[_Piece]()
        self._waiting: list[Belief] = []  # nodes, of which the last is the newest belief so far
        self._gaps: list[float] = []
        self._jumps: list[tuple[float, int]] = []  # the metres and the stamp of each
        self._nodes = self._implausible = 0
        self._lacks_heading = False
        run.watchers.append(lambda estimate: self._stamps[run.engine.lap].append(estimate.stamp))
        run.engine.timeline.batch_observers.append(self._note)

    def tracks(self) -> Iterator[Track]:
        """Smooth, and yield the track in pieces."""
        self._end_lap()
        for lap, stamps in self._stamps.items():
            offsets = self._smooth([piece.offset for piece in self._pieces if piece.lap == lap])
            yield from self._interpolate(offsets, np.array(stamps, dtype=np.int64))

    def warnings(self) -> list[str]:
        """Say where the track that was yielded cannot be trusted."""
        found = []
        if self._gaps:
            found.append(
                f"--smooth: for {sum(self._gaps):.0f} s nothing was fused, so there the smoothed "
                "track is only interpolated, and its variances are too small"
            )
        if self._jumps:
            metres, stamp = max(self._jumps)
            seconds = (stamp - next(iter(self._stamps.values()))[0]) / NANOSECONDS
            found.append(
                f"--smooth: the smoothed track jumps, by up to {metres:.1f} m at {seconds:.0f} s, "
                "where the filter gave way to a sensor, so it is wrong on one side of that"
            )
        if self._lacks_heading:
            found.append(
                "--smooth: the search for the heading had not ended when the data did, so the "
                "smoothed yaw is a guess"
            )
        if self._implausible > MOST_IMPLAUSIBLE * self._nodes:
            found.append(
                f"--smooth: {self._implausible / self._nodes:.0%} of the smoothed track is over "
                f"{MOST_SIGMAS:.0f} standard deviations from the filter's, so the model does not "
                "fit the data, and neither track's variances can be trusted"
            )
        return found

    def _note(self, entries: object, outcomes: object, beliefs: Sequence[Any]) -> None:
        """Keep the last belief before each new clone."""
        if self._lap != self._engine.lap:
            self._end_lap()
        waiting, at = self._waiting, self._cloned_at
        for belief in beliefs[1:]:
            if waiting and waiting[-1].state[at] == belief.state[at]:
                waiting[-1] = belief
            elif belief.memory.has_fused:
                if len(waiting) == NODES_AT_ONCE:
                    self._store()
                waiting.append(belief)

    def _end_lap(self) -> None:
        if self._waiting:
            packed, memory = self._waiting[-1]
            state = State.read(packed)
            if state.search == SEARCHING:  # take the heading that the filter publishes
                heading.conclude(ModelRecord.read(self._model.record), state, True)
                self._waiting[-1] = Belief(state.tobytes(), memory)
                self._lacks_heading = True
            self._store()
        self._lap = self._engine.lap

    def _store(self) -> None:
        """Write the waiting nodes, each with the gain and the noise that lead to the one before."""
        states, live = State.stack([belief.state for belief in self._waiting]), self._live
        P, cross, clone = (
            matrices.take(live, 1).take(live, 2)
            for matrices in (states.P, states.cross, states.clone_covariance)
        )
        variances = np.diagonal(P, axis1=1, axis2=2)
        scale = np.maximum(np.sqrt(variances), SMALLEST_DEVIATION)[:, :, None]
        correlations = P / (scale * scale.swapaxes(1, 2)) + JITTER * np.eye(len(live))
        gains = (np.linalg.solve(correlations, cross / scale) / scale).swapaxes(1, 2)
        known = np.array([belief.memory.known for belief in self._waiting])
        if self._model.alignment[0]:
            known = np.where(states.search == AWAITED, known & ~YAW_AXIS, known | YAW_AXIS)
        offset = self._write(
            np.asarray(states.stamp),
            known & (POSITION_AXES | YAW_AXIS),
            np.asarray(states.search == SEARCHING),
            states.x,
            states.q,
            _pose_sums(np.diagonal(states.P, axis1=1, axis2=2)),
            states.clone_error[:, live],
            gains.astype(np.float32),
            (clone - gains @ cross).astype(np.float32),
            self._published_covariance(self._waiting[-1])[np.ix_(live, live)],
        )
        self._pieces.append(_Piece(self._lap, offset))
        self._waiting.clear()

    def _published_covariance(self, belief: Belief) -> Array:
        """Return P without the ridge's unearned penalty. The gains carry that doubt back."""
        state = State.read(belief.state)
        shrinkage.own_up(ModelRecord.read(self._model.record), state)
        return np.asarray(state.P)

    def _smooth(self, pieces: list[int]) -> list[int]:
        """Go back through one lap, and return where its smoothed pieces are, in order."""
        live, n = self._live, self._model.n
        placing, offsets = Placing(self._model), list[int]()
        for offset in reversed(pieces):
            stamps, known, is_searching, x, q, spread, errors, gains, noises, last = self._read(
                offset, 10
            )
            if not offsets:
                d, P = np.zeros(len(live)), last
            corrections, covariances = np.zeros_like(x), np.zeros((len(x), n, n))
            smoothed = np.empty(gains.shape)
            gains = gains.astype(float)
            for k in reversed(range(len(x))):
                corrections[k, live], smoothed[k] = d, P
                d, P = errors[k] + gains[k] @ d, noises[k] + gains[k] @ P @ gains[k].T
            covariances[:, live[:, None], live] = smoothed

            is_far = _pose_sums(corrections**2) > MOST_SIGMAS**2 * spread
            self._implausible += int(is_far.any(axis=1).sum())
            self._nodes += len(x)
            attitude = Rotation.from_rotvec(corrections[:, ATTITUDE]) * Rotation.from_quat(q)
            corrections[:, ATTITUDE] = 0.0
            nodes = nodes_of(
                self._model, stamps, x + corrections, attitude, covariances, is_searching
            )
            placing.carry_back(nodes, known)
            offsets.append(self._write(*nodes))
        return offsets[::-1]

    def _interpolate(self, offsets: list[int], stamps: Any) -> Iterator[Track]:
        nodes, done = None, 0
        for offset in offsets:
            piece = Nodes(*self._read(offset, len(Nodes._fields)))
            nodes = nodes.continued(piece) if nodes else piece
            is_last = offset == offsets[-1]
            gaps = np.diff([*nodes.stamps, *stamps[-1:][:is_last]]) / NANOSECONDS
            self._gaps += gaps[gaps > LONGEST_GAP].tolist()
            self._jumps += jumps_in(nodes, MOST_SIGMAS)
            end = len(stamps) if is_last else int(np.searchsorted(stamps, nodes.stamps[-1]))
            for start in range(done, end, BATCH):
                batch = estimates_at(self._model, nodes, stamps[start : min(start + BATCH, end)])
                yield track_of(self._estimator, batch)
            done = max(done, end)

    def _write(self, *arrays: Any) -> int:
        offset = self._spool.seek(0, os.SEEK_END)
        for one in arrays:
            np.save(self._spool, np.ascontiguousarray(one))
        return offset

    def _read(self, offset: int, count: int) -> list[Any]:
        """A mapped file would count as the process's memory."""
        self._spool.seek(offset)
        return [np.load(self._spool) for _ in range(count)]


def _pose_sums(squares: Array) -> Array:
    """Return the sums (k, 2) over the position and over the attitude."""
    return np.column_stack([squares[:, axes].sum(axis=1) for axes in (POSITION, ATTITUDE)])
