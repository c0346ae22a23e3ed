"""The way of a message through the clock stage."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ridgekf_node.fusion.clock.arrival import Arrival, Deliver
from ridgekf_node.fusion.clock.resolver import Jump, Resolver
from ridgekf_node.fusion.clock.timebase import Timebase
from ridgekf_node.fusion.clock.tracking import ClockTracker
from ridgekf_node.fusion.clock.vote import ClockVote
from ridgekf_node.fusion.ledger import REPEATED_STAMP, ZERO_STAMP, Ledger
from ridgekf_node.messages import NANOSECONDS, Message
from ridgekf_node.parameters import Config
from ridgekf_node.sensors.source import Source


class Clock(Timebase):
    """Hands messages to `deliver`, at once or later. `on_jump` must restart this clock."""

    def __init__(
        self,
        config: Config,
        sources: Sequence[Source],
        ledgers: Sequence[Ledger],
        deliver: Deliver,
        on_jump: Callable[[Jump], None],
    ) -> None:
        self._ledgers, self._deliver = ledgers, deliver
        self._vote, self._is_voting = ClockVote(sources), True
        self._tracker = ClockTracker(ledgers, self, config.track_sensor_clocks)
        self.sensors = self._tracker.sensors
        self._resolver = Resolver(self, self._tracker, ledgers, deliver, on_jump)
        self.misfits = self._resolver.misfits
        super().__init__(round(config.history_length * NANOSECONDS))

    def restart(self) -> None:
        """Forget the clock, and what is known of the sensors' own."""
        super().restart()
        self._tracker.restart()
        self._is_voting = True

    def admit(self, origin: Source, message: Message, received: int) -> None:
        """Take one message."""
        header_stamp = message.stamp
        stamp = header_stamp + origin.time_offset if origin.time_offset else header_stamp
        if self._is_voting and self._waits_for_vote(Arrival(origin, message, stamp, received)):
            return
        ledger, own = self._ledgers[origin.index], self.sensors[origin.index]
        last_stamp, ledger.last_stamp = ledger.last_stamp, header_stamp
        if not header_stamp:
            ledger.notes[ZERO_STAMP] += origin.has_header
            stamp += self.invent_stamp(received)
        else:
            if header_stamp <= last_stamp:
                ledger.notes[REPEATED_STAMP] += header_stamp == last_stamp
                ledger.backward += header_stamp < last_stamp
            if received >= own.window_end or not own.low <= stamp - received <= own.high:
                checked = self._resolver.check(origin, message, stamp, received, last_stamp)
                if checked is None:
                    return
                stamp = checked
        if not self.advance(origin, stamp, received, header_stamp != 0):
            self._resolver.hold(Arrival(origin, message, stamp, received), last_stamp)
            return
        if self.misfits.runs:
            self._resolver.note_fit(origin, received)
        if own.is_corrected and message.__class__ is Message:  # so that TF is asked for this time
            message = message._replace(stamp=stamp - origin.time_offset)
        self._deliver(origin, message, stamp, received)

    def choose(self, now: int | None = None) -> None:
        """Go on with the first messages, if they have waited long enough by `now`, or at once."""
        if not self._vote.arrivals or (now is not None and not self._vote.is_over(now)):
            return
        arrivals, choice = self._vote.close()
        self._is_voting = False
        if choice:
            self.set(arrivals[0].received + choice.skew, arrivals[0].received)
            self.heard = dict.fromkeys(choice.sources, self.newest)
        for origin, message, _, received in arrivals:
            self.admit(origin, message, received)

    def flush(self) -> None:
        """Hold nothing back any longer."""
        self.choose()
        self.misfits.release_all()

    def waiting(self) -> list[Arrival]:
        """Return the messages that are held back."""
        return [*self._vote.arrivals, *self.misfits.held]

    def sources_on_time(self) -> list[Source]:
        """Return the sources whose own stamps have fitted the clock lately."""
        return self._resolver.sources_on_time()

    def _waits_for_vote(self, arrival: Arrival) -> bool:
        if self.started or not self._vote.holds(arrival):
            self._is_voting = False
            return False
        self.choose(arrival.received)
        return True
