"""Follows the sensors' clock, and tells a wrong stamp from a jump of the clock itself.

The filter runs on header stamps. Receive times only say how much time can have passed. A stamp
that does not fit is held back: if the sensors then carry on as before it was an outlier, and if
they all follow it the clock has jumped.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ridgekf_node.fusion.clock.arrival import Arrival, Deliver
from ridgekf_node.fusion.clock.vote import ClockVote
from ridgekf_node.fusion.ledger import Ledger
from ridgekf_node.limits import LONGEST_GAP_SECONDS, MAX_HELD_MESSAGES
from ridgekf_node.messages import NANOSECONDS, Message
from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Source

LONGEST_GAP = round(LONGEST_GAP_SECONDS * NANOSECONDS)
SHORTEST_LEAD = NANOSECONDS // 2  # that a stamp may be ahead, however short the history
SMALLEST_REWIND = NANOSECONDS // 4  # of the receive clock, to count as one
LONGEST_DELAY = 60 * NANOSECONDS  # stamps further behind are on another clock, not merely late
JUMP_TIMEOUT = 2 * NANOSECONDS  # for the old clock to be heard from again
MESSAGES_TO_JUMP_FORWARD, MESSAGES_TO_JUMP_BACK = 3, 5
SHORTEST_SPAN_TO_JUMP_BACK = NANOSECONDS // 2  # a burst of old messages is no jump
LONGEST_GAP_AFTER_JUMP = 600 * NANOSECONDS


class Jump(NamedTuple):
    """A step of the clock that all sensors have followed."""

    is_back: bool
    is_false_start: bool  # the old clock had fewer messages than it took to prove the new one


class Clock:
    """Hands messages to `deliver`, at once or later, and calls `on_jump` ahead of a jump's."""

    def __init__(
        self,
        sources: Sequence[Source],
        ledgers: Sequence[Ledger],
        history: int,
        deliver: Deliver,
        on_jump: Callable[[Jump], None],
    ) -> None:
        self._ledgers, self._deliver, self._on_jump = ledgers, deliver, on_jump
        self._history, self._lead = history, max(history, SHORTEST_LEAD)
        self._vote = ClockVote(sources)
        self._held: list[Arrival] = []
        self.restart()

    def restart(self) -> None:
        """Forget the clock: the next stamp sets it."""
        self.started = False
        self.newest = self.newest_received = 0  # the newest stamp that was believed
        self._stamped = self._stamped_received = 0  # the same, among stamps from a header
        self._may_vote = True
        self.messages = 0
        self._heard: dict[Source, int] = {}
        self._last_invented = -(2**63)
        self._rewound_at: int | None = None

    def admit(self, origin: Source, message: Message, received: int) -> None:
        """Take one message."""
        header_stamp = message.stamp
        stamp = header_stamp + origin.time_offset if origin.time_offset else header_stamp
        if self._may_vote and self._vote.holds(Arrival(origin, message, stamp, received)):
            self.choose(received)
            return
        ledger = self._ledgers[origin.index]
        if not header_stamp:
            ledger.unstamped += origin.has_header
            stamp += self._invent_stamp(received)
        elif header_stamp == ledger.last_stamp:
            ledger.repeated += 1
        ledger.last_stamp = header_stamp
        step = stamp - self.newest
        if not self.started:
            self.started, self._may_vote, step = True, False, 1
        elif not -SMALLEST_REWIND <= step <= self._lead and not self._may_step(stamp, received):
            self._hold(Arrival(origin, message, stamp, received))
            return
        if step > 0:
            if received < self.newest_received and self._is_rewind(received):
                self._rewound_at = received
            self.newest, self.newest_received = stamp, received
            if header_stamp:
                self._stamped, self._stamped_received = stamp, received
        self._heard[origin] = stamp
        self.messages += 1
        if self._held:
            self._reject_held()
        self._deliver(origin, message, stamp, received)

    @property
    def offset(self) -> int:
        """The lead over the receive clock, where the two are plainly different clocks, or 0."""
        skew = self._stamped - self._stamped_received
        return skew if abs(skew) > self._lead else 0

    def choose(self, now: int | None = None) -> None:
        """Go on with the first messages, if they have waited long enough by `now`, or at once."""
        if now is not None and not self._vote.is_over(now):
            return
        arrivals, choice = self._vote.close()
        if arrivals:
            self._may_vote = False
        if choice:
            self._set(arrivals[0].received + choice.skew, arrivals[0].received, has_stamp=True)
            self._heard = dict.fromkeys(choice.sources, self.newest)
        for origin, message, _, received in arrivals:
            self.admit(origin, message, received)

    def flush(self) -> None:
        """Hold nothing back any longer."""
        self.choose()
        self._reject_held()

    def waiting(self) -> list[Arrival]:
        """Return the messages that are held back."""
        return [*self._vote.arrivals, *self._held]

    def sources_on_time(self) -> list[Source]:
        """Return the sources whose stamps have fitted the clock lately."""
        since = self.newest - JUMP_TIMEOUT
        return [origin for origin, stamp in self._heard.items() if stamp > since]

    def _set(self, stamp: int, received: int, has_stamp: bool) -> None:
        self.started, self._may_vote = True, False
        self.newest, self.newest_received = stamp, received
        if has_stamp:
            self._stamped, self._stamped_received = stamp, received

    def _invent_stamp(self, received: int) -> int:
        """Return the stamp for a message that has none. Such messages keep their order."""
        stamp = received + self.offset
        if self._last_invented - SMALLEST_REWIND < stamp <= self._last_invented:
            stamp = self._last_invented + 1
        self._last_invented = stamp
        return stamp

    def _may_step(self, stamp: int, received: int) -> bool:
        step, waited = stamp - self.newest, received - self.newest_received
        if step < 0:
            return step >= -self._history and not self._has_rewound(received)
        # A stamp that agrees with the receive clock is no outlier, however late the others are.
        is_plausible = step <= waited + self._lead or abs(stamp - received) <= self._lead
        return is_plausible and step <= LONGEST_GAP

    def _has_rewound(self, received: int) -> bool:
        lately = self._rewound_at is not None and abs(received - self._rewound_at) < JUMP_TIMEOUT
        return lately or self._is_rewind(received)

    def _is_rewind(self, received: int) -> bool:
        return received < self.newest_received - SMALLEST_REWIND

    def _hold(self, arrival: Arrival) -> None:
        if self._held and abs(arrival.stamp - self._held[-1].stamp) > LONGEST_GAP_AFTER_JUMP:
            self._reject_held()
        self._held.append(arrival)
        if self._is_jump(arrival):
            self._follow_jump()
        elif len(self._held) > MAX_HELD_MESSAGES:
            self._reject(self._held.pop(0))

    def _is_jump(self, latest: Arrival) -> bool:
        is_back = latest.stamp < self.newest
        if is_back and self._has_rewound(latest.received):
            return True
        if len(self._held) < (MESSAGES_TO_JUMP_BACK if is_back else MESSAGES_TO_JUMP_FORWARD):
            return False
        span = latest.stamp - self._held[0].stamp
        if span < (SHORTEST_SPAN_TO_JUMP_BACK if is_back else 1):
            return False
        all_follow = set(self.sources_on_time()) <= {arrival.origin for arrival in self._held}
        # A sensor that was on another clock stays there when the others fall silent.
        was_on_time = latest.origin in self._heard
        waited = latest.received - self.newest_received
        return all_follow or (was_on_time and waited > JUMP_TIMEOUT)

    def _follow_jump(self) -> None:
        held, self._held = self._held, []
        step = held[0].stamp - self.newest
        if not 0 < step <= LONGEST_GAP:  # a shorter step forward is just a silence
            self._on_jump(Jump(is_back=step < 0, is_false_start=self.messages < len(held)))
        self.restart()
        for arrival in sorted(held, key=lambda arrival: arrival.stamp):
            self._set(arrival.stamp, arrival.received, arrival.message.stamp != 0)
            self._heard[arrival.origin] = arrival.stamp
            self.messages += 1
            self._deliver(*arrival)

    def _reject_held(self) -> None:
        for arrival in self._held:
            self._reject(arrival)
        self._held = []

    def _reject(self, arrival: Arrival) -> None:
        ledger = self._ledgers[arrival.origin.index]
        ledger.stamp_error = arrival.stamp - self.newest
        is_late = -max(LONGEST_DELAY, 2 * self._history) < ledger.stamp_error < 0
        ledger.dropped[source.TOO_OLD if is_late else source.STAMP_OUT_OF_RANGE] += 1
