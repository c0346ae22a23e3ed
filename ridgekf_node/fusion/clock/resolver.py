"""Decides what a stamp that does not fit the filter's clock means.

If its sensor then carries on as before, it was an outlier. If the sensor keeps to it, that sensor
has a clock of its own, which is corrected. If the receive clock went back too, or old messages come
again, time itself has jumped: a bag has looped.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from ridgekf_node.fusion.clock.arrival import Arrival, Deliver
from ridgekf_node.fusion.clock.misfits import JITTER, JUMP_TIMEOUT, Misfits, Run
from ridgekf_node.fusion.clock.timebase import LONGEST_GAP, SHORTEST_LEAD, Timebase
from ridgekf_node.fusion.clock.tracking import ClockTracker, stepped
from ridgekf_node.fusion.ledger import CLOCK_STEP, LATCHED, OWN_CLOCK, Ledger
from ridgekf_node.messages import NANOSECONDS, Message
from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Source

# Stamps further behind are on another clock, and not merely late: from the start, and later on.
LONGEST_FIRST_DELAY, LONGEST_DELAY = 3 * NANOSECONDS, 60 * NANOSECONDS


class Cause(Enum):
    """Why the filter's clock jumps."""

    TIME = "time itself has jumped, as when a bag loops"
    SYNC = "the sensors' clock was set, while the robot drove on"
    FALSE_START = "the old clock had fewer messages than it took to prove the new one"


class Jump(NamedTuple):
    """A step of the filter's clock."""

    is_back: bool
    cause: Cause


class Resolver:
    """Gives the messages that prove sound to `deliver`, and calls `on_jump` ahead of a jump's."""

    def __init__(
        self,
        time: Timebase,
        tracker: ClockTracker,
        ledgers: Sequence[Ledger],
        deliver: Deliver,
        on_jump: Callable[[Jump], None],
    ) -> None:
        self._time, self._tracker, self._sensors = time, tracker, tracker.sensors
        self._ledgers, self._deliver, self._on_jump = ledgers, deliver, on_jump
        self.misfits = Misfits(self._release)

    def note_fit(self, origin: Source, received: int) -> None:
        """Take note of a stamp that fits, while others do not."""
        self.misfits.note_fit(origin, received, self._speaks_for_clock(origin))

    def sources_on_time(self) -> list[Source]:
        """Return the sources whose own stamps have fitted the clock lately."""
        since = self._time.newest - JUMP_TIMEOUT
        heard = [origin for origin, stamp in self._time.heard.items() if stamp > since]
        return [origin for origin in heard if self._speaks_for_clock(origin)] or heard

    def check(
        self, origin: Source, message: Message, stamp: int, received: int, last_stamp: int
    ) -> int | None:
        """Return a stamp with its sensor's correction, or hold one that has stepped a little."""
        time, own = self._time, self._sensors[origin.index]
        if own.repeats.watched_until:
            self._watch_for_loop(origin, message, received)
        run = self.misfits.runs.get(origin)
        went_back = run.fits if run else message.stamp < last_stamp
        arrival = Arrival(origin, message, stamp + own.correction(received), received)
        if (
            self._tracker.corrects
            and (own.has_stepped(arrival.skew, went_back, time.offset) or self._is_early(arrival))
            and time.fits(arrival.stamp, received)
            and not time.has_rewound(received)
        ):
            self.hold(arrival, last_stamp, fits=True)
            return None
        return self._tracker.corrected(origin.index, message, stamp, received)

    def hold(self, arrival: Arrival, last_stamp: int, fits: bool = False) -> None:
        """Take a misfit. `last_stamp` is the header stamp of its sensor's message before."""
        time = self._time
        origin, is_back = arrival.origin, arrival.stamp < time.newest
        if is_back and origin.is_localiser and not last_stamp:
            # A localiser publishes only while the robot moves, so its latched pose still holds.
            self._ledgers[origin.index].notes[LATCHED] += 1
            time.messages += 1
            self._deliver(origin, arrival.message, time.newest, arrival.received)
            return
        misfits, own = self.misfits, self._sensors[origin.index]
        run = misfits.add(arrival, misfits.runs.get(origin) or self._start_run(arrival, last_stamp))
        run.repeats |= own.repeats.knows(arrival.message, arrival.received, may_be_constant=True)
        run.fits |= fits
        self._decide(run, is_back)

    def _is_early(self, arrival: Arrival) -> bool:
        """Say whether a new sensor stamps in the future, while the others keep the node's time."""
        time = self._time
        is_new = arrival.origin not in time.heard
        return is_new and arrival.skew > SHORTEST_LEAD and abs(time.skew) < JITTER

    def _decide(self, run: Run, is_back: bool) -> None:
        time, misfits, latest = self._time, self.misfits, run.last
        own = self._sensors[latest.origin.index]
        is_loop = any(other.repeats for other in misfits.runs.values())
        waited = latest.received - time.newest_received
        # Where the receive times show no such step, the sensor's clock was set.
        is_step = run.fits or abs(run.envelope - time.skew) > max(JITTER, 0 if is_back else waited)
        is_set = is_step and run.may_be_clock and self._tracker.corrects
        # It is now nearer to the receive clock, so the filter's clock may be the one to go.
        is_mended = run.fits and abs(run.envelope) < abs(run.former_skew or 0) <= time.lead
        may_keep_clock = run.is_alone or not (is_loop or time.offset or is_mended)
        is_erratic = run.has_wandered or not (run.is_young or run.keeps_pace)
        if is_back and time.has_rewound(latest.received):
            self._follow_jump(Cause.TIME)
        elif run.fits and (is_erratic or (is_mended and run.is_alone)):
            own.windows.clear()
            for arrival in misfits.take(latest.origin):
                self._release(arrival)
        elif is_set and run.is_steady and may_keep_clock:
            self._correct(run)
        elif is_set and run.is_young and own.kept_pace:
            return
        elif misfits.prove_jump(is_back, self.sources_on_time(), waited):
            is_sync = is_set and run.keeps_pace and not is_loop
            self._follow_jump(Cause.SYNC if is_sync else Cause.TIME)

    def _start_run(self, arrival: Arrival, last_stamp: int) -> Run:
        time = self._time
        own, behind = self._sensors[arrival.origin.index], time.newest - arrival.stamp
        former_skew = None
        if arrival.origin in time.heard:
            envelope = own.windows[-1].envelope if own.windows else time.skew
            former_skew = envelope if abs(envelope - time.skew) <= time.lead else time.skew
        longest_delay = LONGEST_FIRST_DELAY if former_skew is None else LONGEST_DELAY
        went_back = former_skew is not None and arrival.message.stamp < last_stamp
        is_late = 0 < behind <= max(longest_delay, 2 * time.history) and not went_back
        own.repeats.before_step = last_stamp
        return Run(arrival, not is_late, former_skew)

    def _correct(self, run: Run) -> None:
        """Put a sensor with a clock of its own back on the filter's."""
        time = self._time
        origin, received = run.last.origin, run.last.received
        skew = time.skew if run.former_skew is None else run.former_skew
        change = skew - run.envelope
        self._tracker.shift(origin.index, change, skew, received, run.former_skew is not None)
        if not run.is_alone:
            self._sensors[origin.index].repeats.watch()
        for arrival in self.misfits.take(origin):
            shifted = arrival._replace(stamp=arrival.stamp + change)
            is_recent = shifted.stamp >= time.newest - time.history
            if is_recent and abs(shifted.skew - skew) <= time.lead:
                self._ledgers[origin.index].notes[OWN_CLOCK] += 1
                self._accept(shifted)
            else:
                self._reject(arrival)
        raw_skew = run.last.message.stamp + origin.time_offset - received
        if time.offset and abs(raw_skew) <= time.lead:
            # This one has the node's own clock, which is the clock that its readers have too.
            self.misfits.release_all()
            self._on_jump(Jump(time.offset > 0, Cause.SYNC))
            time.set(received + raw_skew, received)
            time.heard[origin] = time.newest
            del self._ledgers[origin.index].notes[OWN_CLOCK]

    def _watch_for_loop(self, origin: Source, message: Message, received: int) -> None:
        """Reset after all, if a step back turns out to lead to messages that have come before."""
        repeats = self._sensors[origin.index].repeats
        if repeats.knows(message, received, may_be_constant=False):
            self.misfits.release_all()
            self._on_jump(Jump(True, Cause.TIME))
            for sensor in self._sensors:
                sensor.repeats.watched_until = 0
        elif message.stamp > repeats.watched_until:
            repeats.watched_until = 0

    def _follow_jump(self, cause: Cause) -> None:
        time = self._time
        proof = self.misfits.take_unanswered()
        step = proof[0].stamp - time.newest
        if time.messages < len(proof):
            cause = Cause.FALSE_START
        if cause is Cause.SYNC or not 0 < step <= LONGEST_GAP:  # else it was just a silence
            self._on_jump(Jump(step < 0, cause))
        time.restart()
        if cause is Cause.SYNC:
            for origin in {arrival.origin for arrival in proof}:
                self._ledgers[origin.index].notes[CLOCK_STEP] += 1
                self._ledgers[origin.index].clock_fault = stepped(step)
                self._sensors[origin.index].repeats.watch()
        for arrival in sorted(proof, key=lambda arrival: arrival.stamp):
            self._accept(arrival)

    def _release(self, arrival: Arrival) -> None:
        """Use a held message after all if its stamp fits as it is, and else drop it."""
        time = self._time
        if (
            time.newest - time.history <= arrival.stamp
            and abs(arrival.skew - time.skew) <= time.lead
        ):
            self._accept(arrival)
        else:
            self._reject(arrival)

    def _reject(self, arrival: Arrival) -> None:
        ledger = self._ledgers[arrival.origin.index]
        ledger.stamp_error = arrival.stamp - self._time.newest
        is_late = -max(LONGEST_DELAY, 2 * self._time.history) < ledger.stamp_error < 0
        ledger.dropped[source.TOO_OLD if is_late else source.STAMP_OUT_OF_RANGE] += 1

    def _accept(self, arrival: Arrival) -> None:
        """Deliver a message that was held, and has proved itself."""
        time = self._time
        if arrival.stamp >= time.newest or not time.started:
            time.set(arrival.stamp, arrival.received, arrival.message.stamp != 0)
        time.heard[arrival.origin] = arrival.stamp
        time.messages += 1
        self._deliver(*arrival)

    def _speaks_for_clock(self, origin: Source) -> bool:
        has_stamps = self._ledgers[origin.index].last_stamp != 0
        return has_stamps and not self._sensors[origin.index].is_corrected
