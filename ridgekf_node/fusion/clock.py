"""Follows the sensors' clock, and tells a wrong stamp from a jump of the clock itself.

The filter runs on header stamps. Receive times only say how much time can have passed. A stamp
that does not fit is held back: if the sensors then carry on as before it was wrong, and if they
all follow it the clock has jumped.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ridgekf_node.limits import LONGEST_GAP_SECONDS, MAX_HELD_MESSAGES
from ridgekf_node.messages import NANOSECONDS, Message
from ridgekf_node.sensors.source import Source

LONGEST_GAP = round(LONGEST_GAP_SECONDS * NANOSECONDS)
SHORTEST_LEAD = NANOSECONDS // 2  # that a stamp may be ahead, however short the history
SMALLEST_REWIND = NANOSECONDS // 4  # of the receive clock, to count as one
PATIENCE = 2 * NANOSECONDS  # for the old clock to be heard from again
WITNESSES_FORWARD, WITNESSES_BACK = 3, 5
SHORTEST_WITNESS_SPAN = NANOSECONDS // 2  # a burst of old messages is no jump
LONGEST_WITNESS_GAP = 600 * NANOSECONDS


class Arrival(NamedTuple):
    """A message that is held back."""

    origin: Source
    message: Message
    stamp: int
    received: int


class Clock:
    """The newest stamp that was believed, and when it was received."""

    def __init__(self, history: int, reject: Callable[[Arrival, int], None]) -> None:
        self.history = history
        self._lead = max(history, SHORTEST_LEAD)
        self._reject = reject
        self.held: list[Arrival] = []
        self.restart()

    def restart(self) -> None:
        """Forget the clock: the next stamp sets it."""
        self.started = False
        self.newest = self.newest_received = 0
        self.offset = 0  # from the receive clock, where the two are plainly different clocks
        self.messages = 0
        self._heard: dict[Source, int] = {}
        self._last_invented = -(2**63)
        self._rewound_at: int | None = None

    def begin(self, received: int, skew: int, followers: Iterable[Source]) -> None:
        """Set the clock to lead the receive clock by `skew`, in place of the next stamp."""
        for origin in followers:
            self.admit(origin, received + skew, received, has_header=True)
        self.messages = 0  # those were none

    def invent_stamp(self, received: int) -> int:
        """Return the stamp for a message that has none. Such messages keep their order."""
        stamp = received + self.offset
        if self._last_invented - SMALLEST_REWIND < stamp <= self._last_invented:
            stamp = self._last_invented + 1
        self._last_invented = stamp
        return stamp

    def admit(self, origin: Source, stamp: int, received: int, has_header: bool) -> bool:
        """Say whether a stamp fits the clock, and if so move the clock on."""
        step = stamp - self.newest
        if not self.started:
            self.started, step = True, 1
        elif not -SMALLEST_REWIND <= step <= self._lead and not self._may_step(stamp, received):
            return False
        if step > 0:
            if received < self.newest_received - SMALLEST_REWIND:
                self._rewound_at = received
            self.newest, self.newest_received = stamp, received
            if has_header:
                skew = stamp - received
                self.offset = 0 if -self._lead <= skew <= self._lead else skew
        self._heard[origin] = stamp
        self.messages += 1
        if self.held:
            self.reject_held()
        return True

    def hold(self, arrival: Arrival) -> list[Arrival]:
        """Hold a message that does not fit. Once they prove a jump, return all that are held."""
        if self.held and abs(arrival.stamp - self.held[-1].stamp) > LONGEST_WITNESS_GAP:
            self.reject_held()
        self.held.append(arrival)
        if self._is_jump(arrival):
            held, self.held = self.held, []
            return held
        if len(self.held) > MAX_HELD_MESSAGES:
            self._reject(self.held.pop(0), self.newest)
        return []

    def reject_held(self) -> None:
        """Give up on the messages that are held."""
        for arrival in self.held:
            self._reject(arrival, self.newest)
        self.held = []

    def followers(self) -> list[Source]:
        """Return the sources whose stamps have fitted the clock lately."""
        return [origin for origin, stamp in self._heard.items() if stamp > self.newest - PATIENCE]

    def _may_step(self, stamp: int, received: int) -> bool:
        step, waited = stamp - self.newest, received - self.newest_received
        if step < 0:
            return step >= -self.history and not self._has_rewound(received)
        # A stamp that agrees with the receive clock is no outlier, however late the others are.
        is_plausible = step <= waited + self._lead or abs(stamp - received) <= self._lead
        return is_plausible and step <= LONGEST_GAP

    def _has_rewound(self, received: int) -> bool:
        lately = self._rewound_at is not None and abs(received - self._rewound_at) < PATIENCE
        return lately or received < self.newest_received - SMALLEST_REWIND

    def _is_jump(self, latest: Arrival) -> bool:
        is_back = latest.stamp < self.newest
        if is_back and self._has_rewound(latest.received):
            return True
        if len(self.held) < (WITNESSES_BACK if is_back else WITNESSES_FORWARD):
            return False
        span = latest.stamp - self.held[0].stamp
        if span < (SHORTEST_WITNESS_SPAN if is_back else 1):
            return False
        all_follow = set(self.followers()) <= {arrival.origin for arrival in self.held}
        # A sensor that was on another clock stays there when the others fall silent.
        was_on_time = latest.origin in self._heard
        waited = latest.received - self.newest_received
        return all_follow or (was_on_time and waited > PATIENCE)
