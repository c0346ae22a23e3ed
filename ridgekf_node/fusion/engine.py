"""The fusion engine: messages in, estimates out. It knows nothing of ROS, bags or sockets."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.clock import LONGEST_GAP, Arrival, Clock
from ridgekf_node.fusion.estimator import Estimate, Estimator
from ridgekf_node.fusion.grid import Grid
from ridgekf_node.fusion.ledger import Counts, Ledger, counts_of
from ridgekf_node.fusion.linear_estimator import LinearEstimator
from ridgekf_node.fusion.opening import Opening
from ridgekf_node.fusion.timeline import FOREVER, Entry, Timeline
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.limits import MAX_HELD_MESSAGES, MAX_HISTORY_BYTES
from ridgekf_node.messages import NANOSECONDS, Message, Transform, new_tuple
from ridgekf_node.parameters import Config
from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Source

# Stamps further off than this are on another clock, and not merely late.
LATEST_ON_THIS_CLOCK = 60 * NANOSECONDS
# How far the output may run past the data on a clock that the node's own cannot vouch for.
LONGEST_FOREIGN_COAST = NANOSECONDS // 2
MOST_SKIPPED_STEPS = 10_000
LATEST_STAMP = (2**31 - 3600) * NANOSECONDS  # that a message can hold, with a margin for offsets


class Engine:
    """Puts out the estimate for a stamp once a later message, or `tick`, shows that it is due.

    All times are nanoseconds. `backlog` is the most time that one call makes up for, where
    estimates are wanted fresh rather than complete.
    """

    def __init__(
        self, config: Config, emit: Callable[[Estimate], None], backlog: int | None = None
    ) -> None:
        self.config = config
        self.frames = FrameTree()
        self.estimator: Estimator = (
            LinearEstimator(config) if config.linear else BodyEstimator(config, self.frames)
        )
        self.sources = self.estimator.sources
        self.ledgers = [Ledger() for _ in self.sources]
        self.enabled = not config.disabled_at_startup
        self.events: Counter[str] = Counter()  # clock jumps, resets and skipped estimates
        history = round(config.history_length * NANOSECONDS)
        self.clock = Clock(history, self._reject_stamp)
        capacity = MAX_HISTORY_BYTES // self.estimator.belief_bytes
        self.timeline = Timeline(self.estimator.initial(), self.estimator.begin, history, capacity)
        self._emit = emit
        self._backlog = backlog
        self._grid: Grid | None = None
        self._due = -FOREVER  # a later stamp than this calls for output
        self._emitted = -FOREVER
        self._stepped = 0
        self._earlier_activations = 0
        self._opening = Opening(self.sources)
        self._awaiting_frames: deque[Arrival] = deque()

    def receive(self, origin: Source, message: Message, received: int) -> None:
        """Take one message of one of `sources`, and the time at which it arrived."""
        ledger = self.ledgers[origin.index]
        if not ledger.received:
            ledger.first_received = received
        elif received - ledger.last_received > ledger.longest_silence:
            ledger.longest_silence = received - ledger.last_received
        ledger.received += 1
        ledger.last_received = received
        if not (self.enabled and origin.enabled):
            ledger.dropped[source.DISABLED] += 1
        elif self.clock.started or not self._opening.holds(
            Arrival(origin, message, message.stamp + origin.time_offset, received)
        ):
            self._place(origin, message, received)
        else:
            self.choose_clock(received)

    def choose_clock(self, now: int | None = None) -> None:
        """Go on with the first messages, if they have waited long enough by `now`, or at once."""
        if now is None or self._opening.is_over(now):
            arrivals, choice = self._opening.close()
            if choice:
                self.clock.begin(arrivals[0].received, *choice)
            for origin, message, _, received in arrivals:
                self._place(origin, message, received)

    def discard(self, origin: Source, reason: str, problem: str = "", count: int = 1) -> None:
        """Count messages that an adapter could not deliver, such as malformed ones."""
        self.ledgers[origin.index].received += count
        self.ledgers[origin.index].dropped[reason] += count
        origin.problem = problem or origin.problem

    def add_transforms(self, transforms: Iterable[Transform], static: bool) -> None:
        """Take transforms, and the messages that were waiting for them."""
        self.frames.add(transforms, static)
        if self._awaiting_frames:
            self._retry_frames()

    def tick(self, now: int) -> None:
        """Put out what is due by the receive clock, so that output goes on through a silence."""
        self.choose_clock(now)
        clock = self.clock
        if self._grid is None or (clock.offset and clock.messages < 2):
            return
        stamp = now + clock.offset
        if not self.config.predict_to_current_time:
            stamp -= round(self.config.sensor_timeout * NANOSECONDS)
        if clock.offset:
            stamp = min(stamp, clock.newest + LONGEST_FOREIGN_COAST)
        self._emit_before(stamp + 1)

    def finish(self) -> None:
        """End the input: put out the last estimate, which takes in every message."""
        self._give_up_waiting()
        if self._grid and self._emitted < self.clock.newest:
            self._emit_before(self._grid.due + 1)
        self.timeline.restart(self.timeline.belief_at(), keep_time=True)

    def belief(self) -> Any:
        """Return the belief after every message so far."""
        return self.timeline.belief_at()

    def counts(self) -> dict[str, Counts]:
        """Return what became of each source's messages."""
        outcomes = self.timeline.outcomes()
        held = *self._opening.arrivals, *self.clock.held, *self._awaiting_frames
        waiting = Counter(arrival.origin for arrival in held)
        return {
            origin.name: counts_of(origin.index, ledger, outcomes, waiting[origin])
            for origin, ledger in zip(self.sources, self.ledgers, strict=True)
        }

    def activations(self) -> int:
        """Return how often the ridge has acted, resets notwithstanding."""
        return self._earlier_activations + self.estimator.activations(self.belief())

    def set_parameters(self, updates: Mapping[str, object]) -> None:
        """Change run-time parameters from the next message on: all of them, or none."""
        config = self.config.changed(updates)
        self.choose_clock()
        self.belief()  # what has arrived is fused as it would have been
        self.config = config
        self.estimator.configure(config)
        for origin, settings in zip(self.sources, config.sensors, strict=False):
            origin.configure(settings)

    def set_pose(self, message: Message) -> None:
        """Put the robot at a PoseWithCovarianceStamped. Older messages no longer count."""
        if not isinstance(self.estimator, BodyEstimator):
            raise InputError("set_pose: the linear model has no pose")
        self.choose_clock()
        stamp = max(self.clock.newest, self._emitted) if self.clock.started else None
        belief = self.estimator.with_pose(self.belief(), message, stamp)
        self.timeline.restart(belief, keep_time=True)

    def reset(self) -> None:
        """Go back to the initial state. The counts go on."""
        self._give_up_waiting()
        self._restart(keep_estimate=False)

    def set_enabled(self, enabled: bool) -> None:
        """Stop fusing and putting out estimates, or go on from the estimate as it was."""
        if self.enabled and not enabled:
            self._give_up_waiting()
            self._restart(keep_estimate=True)
        self.enabled = enabled

    def _place(self, origin: Source, message: Message, received: int) -> None:
        stamp, ledger = message.stamp, self.ledgers[origin.index]
        if not stamp:
            ledger.unstamped += origin.has_header
            stamp = self.clock.invent_stamp(received)
        elif stamp == ledger.last_stamp:
            ledger.repeated += 1
        ledger.last_stamp = stamp
        stamp += origin.time_offset
        if self.clock.admit(origin, stamp, received, message.stamp != 0):
            self._accept(origin, message, stamp, received)
        elif witnesses := self.clock.hold(Arrival(origin, message, stamp, received)):
            self._follow_jump(witnesses)

    def _accept(self, origin: Source, message: Message, stamp: int, received: int) -> None:
        if stamp > self._due:
            self._emit_before(stamp)
        setup = origin.prepare(message)
        if setup.__class__ is not str:
            entry = new_tuple(Entry, (stamp, origin.index, message.values, origin, setup))
            reason = self.timeline.insert(entry)
        elif setup == source.NO_TRANSFORM and self._may_wait(received):
            self._awaiting_frames.append(Arrival(origin, message, stamp, received))
            self._expire_frames()
            return
        else:
            reason = setup
        if reason:
            self.ledgers[origin.index].dropped[reason] += 1
        elif origin is self.estimator.pacer and stamp > self._emitted:
            self._put_out(stamp, stamp)

    def _emit_before(self, stamp: int) -> None:
        grid = self._grid or self._start_grid(stamp)
        if grid is None:
            return
        if self._backlog is not None and stamp - grid.due > self._backlog + grid.period:
            self.events["skipped_estimates"] += (stamp - self._backlog - grid.due) // grid.period
            grid.seek(stamp - self._backlog - grid.period)
        elif stamp - grid.due > LONGEST_GAP:
            grid.seek(stamp)
        while grid.due < stamp:
            if self.estimator.step:
                self._step_to(grid, self.estimator.step)
            self._put_out(grid.stamp, grid.due)
            grid.advance()
        self._due = grid.due

    def _start_grid(self, stamp: int) -> Grid | None:
        self._grid, self._due = self.estimator.grid(stamp), FOREVER
        self._stepped = stamp
        if self._grid:
            self._grid.seek(max(stamp, self._emitted + 1))
        return self._grid

    def _step_to(self, grid: Grid, step: Source) -> None:
        """Put a transition half a period ahead of this point, and of each that was skipped."""
        count = min(round((grid.stamp - self._stepped) / grid.period), MOST_SKIPPED_STEPS)
        for back in reversed(range(count)):
            self.timeline.insert(
                Entry(grid.due - (back + 1) * grid.period + 1, -1, b"", step, None)
            )
        self._stepped = grid.stamp

    def _put_out(self, stamp: int, due: int) -> None:
        belief = self.estimator.forecast(self.timeline.belief_at(due), stamp)
        if belief is not None and abs(stamp) < LATEST_STAMP:
            self._emitted = stamp
            self._emit(new_tuple(Estimate, (stamp, belief)))

    def _follow_jump(self, witnesses: list[Arrival]) -> None:
        first = witnesses[0].stamp
        step, is_new = first - self.clock.newest, self.clock.messages < len(witnesses)
        if not 0 < step <= LONGEST_GAP:  # a shorter step forward is just a silence
            self._give_up_waiting()
            self.events["clock_jumps_back" if step < 0 else "clock_jumps_forward"] += 1
            resets = is_new or (step < 0 and self.config.reset_on_time_jump)
            self._restart(keep_estimate=not resets)
            if step < 0:
                self._emitted = -FOREVER
                self.frames.forget_times()
        self.clock.restart()
        for origin, message, stamp, received in sorted(witnesses, key=lambda a: a.stamp):
            self.clock.started = False  # these have proved themselves
            self.clock.admit(origin, stamp, received, message.stamp != 0)
            self._accept(origin, message, stamp, received)

    def _restart(self, keep_estimate: bool) -> None:
        if keep_estimate:
            belief = self.estimator.interrupted(self.belief())
        else:
            self._earlier_activations = self.activations()
            belief = self.estimator.initial()
        self.timeline.restart(belief, keep_time=False)
        self.clock.restart()
        self._grid, self._due = None, -FOREVER

    def _reject_stamp(self, arrival: Arrival, newest: int) -> None:
        ledger = self.ledgers[arrival.origin.index]
        ledger.stamp_error = arrival.stamp - newest
        is_late = -max(LATEST_ON_THIS_CLOCK, 2 * self.clock.history) < ledger.stamp_error < 0
        ledger.dropped[source.TOO_OLD if is_late else source.STAMP_OUT_OF_RANGE] += 1

    def _may_wait(self, received: int) -> bool:
        return self.clock.newest_received - received < self.config.transform_timeout * NANOSECONDS

    def _retry_frames(self) -> None:
        waiting, self._awaiting_frames = self._awaiting_frames, deque()
        for arrival in waiting:
            self._accept(*arrival)

    def _expire_frames(self, keep: int = MAX_HELD_MESSAGES) -> None:
        waiting = self._awaiting_frames
        while waiting and (len(waiting) > keep or not self._may_wait(waiting[0].received)):
            self.ledgers[waiting.popleft().origin.index].dropped[source.NO_TRANSFORM] += 1

    def _give_up_waiting(self) -> None:
        self.choose_clock()
        self.clock.reject_held()
        self._expire_frames(keep=0)
