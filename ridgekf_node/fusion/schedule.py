"""The last stage: predicts the belief to each stamp of the output's grid, and puts it out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

from ridgekf_node.fusion.clock import LONGEST_GAP
from ridgekf_node.fusion.estimator import Estimate, Estimator
from ridgekf_node.fusion.grid import Grid
from ridgekf_node.fusion.timeline import FOREVER, Entry, Timeline
from ridgekf_node.kernel import new_tuple
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors.source import Source

MOST_SKIPPED_STEPS = 10_000
COAST_STRIDE = NANOSECONDS // 4
LATEST_STAMP = (2**31 - 3600) * NANOSECONDS  # that a message can hold, with a margin for offsets
EARLIEST_STAMP = -LATEST_STAMP


class OutputSchedule:
    """`backlog` is the most time that one call makes up for, where fresh beats complete."""

    # `fusion.lane` works on these in place.
    __slots__ = ("__dict__", "_emit", "due", "emitted", "grid", "patience")

    def __init__(
        self,
        estimator: Estimator,
        timeline: Timeline,
        emit: Callable[[Estimate], None],
        backlog: int | None,
        events: Counter[str],
    ) -> None:
        self._estimator, self._timeline, self._emit = estimator, timeline, emit
        self._backlog, self._events = backlog, events
        self._step, self._stepped = estimator.step, 0
        self.emitted = -FOREVER  # the stamp of the last estimate
        self.restart()

    def restart(self) -> None:
        """Start a new grid at the next message."""
        self.grid: Grid | None = None
        self.patience = 0  # how far behind it may be without skipping any estimate
        self.due = -FOREVER  # a later stamp than this calls for output
        self.forget_coasting()

    def forget_coasting(self) -> None:
        """Predict afresh, as the model has changed."""
        self._last_belief: Any = None
        self._coast: tuple[int, Any] = 0, None  # a stamp, and that belief coasted to it

    def emit_before(self, stamp: int) -> None:
        """Put out every estimate that a message with this stamp would come too late for."""
        grid = self.grid or self._start_grid(stamp)
        if grid is None:
            return
        if stamp - grid.due > self.patience:
            self._catch_up(grid, stamp)
        while grid.due < stamp:
            if self._step:
                self._step_to(grid, self._step)
            self.emit(grid.stamp, grid.due)
            grid.advance()
        self.due = grid.due

    def emit(self, stamp: int, due: int) -> None:
        """Put out the estimate for a stamp, from the messages stamped up to `due`."""
        belief = self._timeline.belief_at(due, may_be_stale=True)
        if belief is self._last_belief:
            belief = self._coasted(belief, stamp)
        else:
            self._last_belief, self._coast = belief, (stamp, belief)
        belief = self._estimator.forecast(belief, stamp)
        if belief is not None and EARLIEST_STAMP < stamp < LATEST_STAMP:
            self.emitted = stamp
            self._emit(new_tuple(Estimate, (stamp, belief)))

    def finish(self, newest: int) -> None:
        """Put out the estimate that takes in the newest message, unless one has."""
        if self.grid and self.emitted < newest:
            self.emit_before(self.grid.due + 1)

    def _coasted(self, belief: Any, stamp: int) -> Any:
        """Spare the estimates in a silence from each predicting over the whole of it."""
        since, coasted = self._coast
        if not since <= stamp < since + COAST_STRIDE:
            coasted = self._estimator.coasted(coasted if since < stamp else belief, stamp)
            self._coast = stamp, coasted
        return coasted

    def _start_grid(self, stamp: int) -> Grid | None:
        self.grid, self.due = self._estimator.grid(stamp), FOREVER
        self._stepped = stamp
        if self.grid:
            backlog = FOREVER if self._backlog is None else self._backlog
            self.patience = max(min(backlog + self.grid.period, LONGEST_GAP), self.grid.period)
            self.grid.seek(max(stamp, self.emitted + 1))
        return self.grid

    def _catch_up(self, grid: Grid, stamp: int) -> None:
        behind = stamp - grid.due
        if self._backlog is not None and behind > self._backlog + grid.period:
            self._events["skipped_estimates"] += (behind - self._backlog) // grid.period
            grid.seek(stamp - self._backlog - grid.period)
        elif behind > LONGEST_GAP:
            grid.seek(stamp)

    def _step_to(self, grid: Grid, step: Source) -> None:
        """Put a transition half a period ahead of this point, and of each that was skipped."""
        count = min(round((grid.stamp - self._stepped) / grid.period), MOST_SKIPPED_STEPS)
        for back in range(count, 0, -1):
            self._timeline.insert(Entry(grid.due - back * grid.period + 1, -1, b"", step, None))
        self._stepped = grid.stamp
