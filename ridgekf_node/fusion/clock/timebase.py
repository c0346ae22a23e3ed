"""The filter's clock: the newest stamp that was believed, and which stamps can follow it."""

from __future__ import annotations

from ridgekf_node.limits import LONGEST_GAP_SECONDS
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors.source import Source

LONGEST_GAP = round(LONGEST_GAP_SECONDS * NANOSECONDS)
SHORTEST_LEAD = NANOSECONDS // 2  # that a stamp may be ahead, however short the history
SMALLEST_REWIND = NANOSECONDS // 4  # of the receive clock, to count as one
_LARGEST_STEP_BACK = -SMALLEST_REWIND
REWIND_MEMORY = 2 * NANOSECONDS


class Timebase:
    """The filter runs on header stamps. Receive times only say how much time can have passed."""

    # `fusion.lane` works on these in place.
    __slots__ = (
        "__dict__",
        "_stamped",
        "_stamped_received",
        "heard",
        "messages",
        "newest",
        "newest_received",
    )

    def __init__(self, history: int) -> None:
        self.history, self.lead = history, max(history, SHORTEST_LEAD)
        self.restart()

    def restart(self) -> None:
        """Forget the clock: the next stamp sets it."""
        self.started = False
        self.newest = self.newest_received = 0
        self.messages = 0
        self.heard: dict[Source, int] = {}  # each source's last stamp that fitted
        self._stamped = self._stamped_received = 0  # the newest that came from a header
        self._last_invented = -(2**63)
        self._rewound_at: int | None = None

    @property
    def skew(self) -> int:
        """The lead over the receive clock."""
        return self._stamped - self._stamped_received

    @property
    def offset(self) -> int:
        """The skew where the two are plainly different clocks, and else 0."""
        return self.skew if abs(self.skew) > self.lead else 0

    def set(self, stamp: int, received: int, has_header: bool = True) -> None:
        """Take a stamp for the newest."""
        self.started, self.newest, self.newest_received = True, stamp, received
        if has_header:
            self._stamped, self._stamped_received = stamp, received

    def advance(self, origin: Source, stamp: int, received: int, has_header: bool) -> bool:
        """Say whether a stamp fits the clock, and if so move the clock on."""
        step = stamp - self.newest
        if not self.started:
            self.started, step = True, 1
        elif not _LARGEST_STEP_BACK <= step <= self.lead and not self._may_step(stamp, received):
            return False
        if step > 0:
            if received < self.newest_received and self._is_rewind(received):
                self._rewound_at = received
            self.newest, self.newest_received = stamp, received
            if has_header:
                self._stamped, self._stamped_received = stamp, received
        self.heard[origin] = stamp
        self.messages += 1
        return True

    def fits(self, stamp: int, received: int) -> bool:
        """Say whether a stamp fits the clock as it stands."""
        return self.started and self._may_step(stamp, received)

    def invent_stamp(self, received: int) -> int:
        """Return the stamp for a message that has none. Such messages keep their order."""
        stamp = received + self.offset
        if self._last_invented - SMALLEST_REWIND < stamp <= self._last_invented:
            stamp = self._last_invented + 1
        self._last_invented = stamp
        return stamp

    def has_rewound(self, received: int) -> bool:
        """Say whether the receive clock has just gone back."""
        lately = self._rewound_at is not None and abs(received - self._rewound_at) < REWIND_MEMORY
        return lately or self._is_rewind(received)

    def _may_step(self, stamp: int, received: int) -> bool:
        step, waited = stamp - self.newest, received - self.newest_received
        if step < 0:
            return step >= -self.history and not self.has_rewound(received)
        # A stamp that agrees with the receive clock is no outlier, however late the others are.
        is_plausible = step <= waited + self.lead or abs(stamp - received) <= self.lead
        return is_plausible and step <= LONGEST_GAP

    def _is_rewind(self, received: int) -> bool:
        return received < self.newest_received - SMALLEST_REWIND
