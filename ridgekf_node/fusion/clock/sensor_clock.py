"""One sensor's stamps against their receive times, and the correction of a clock of its own.

A message can only be late, never early. So the highest skew (stamp less receive time) in a window
of a second or more, its envelope, shows the clock with the least delay, as in NTP's clock filter.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from ridgekf_node.fusion.clock.drift import DriftFit
from ridgekf_node.fusion.clock.repeats import FIRST_MESSAGES, Repeats
from ridgekf_node.messages import NANOSECONDS, Message

WINDOW, LONGEST_WINDOW = NANOSECONDS, 16 * NANOSECONDS  # it grows while the skew stays put
CALM = NANOSECONDS // 200
SMALLEST_ERROR = NANOSECONDS // 10  # of a clock, to be told from a change of delay
LONGEST_EXTRAPOLATION = 60 * NANOSECONDS
# The correction is slewed by a proportional and integral loop, so that intervals stay true.
PROPORTIONAL_GAIN, INTEGRAL_GAIN = 0.5, 0.1
LARGEST_RATE = 0.3
# A skew this close to those of its window is not worth a look.
LOW_SLACK, HIGH_SLACK = NANOSECONDS // 40, NANOSECONDS // 500
_NEVER = 2**100


class Window(NamedTuple):
    """The skews of one window's messages."""

    end: int  # on the receive clock
    envelope: int
    spread: int


class SensorClock:
    """`observe` is needed only for a skew outside `low` and `high`, or from `window_end` on."""

    # `fusion.lane` works on these in place.
    __slots__ = ("__dict__", "high", "low", "window_end")

    def __init__(self) -> None:
        self.repeats = Repeats()
        self._lowest, self._highest = _NEVER, -_NEVER
        self.restart()

    def restart(self) -> None:
        """Forget the skews and the correction."""
        self.is_corrected = False
        self._observed, self._length = 0, WINDOW
        self.drift = DriftFit()
        self.windows: deque[Window] = deque(maxlen=2)
        self._correction = self._corrected_at = self._lag = 0
        self._rate = self._drift_rate = 0.0
        self._open_window()

    @property
    def kept_pace(self) -> bool:
        """Whether its stamps have lately advanced as the receive times did."""
        return any(window.spread < WINDOW // 2 for window in self.windows)

    def correction(self, received: int) -> int:
        """Return what to add to a stamp."""
        elapsed = min(max(received - self._corrected_at, 0), LONGEST_EXTRAPOLATION)
        return self._correction + round(self._rate * elapsed)

    def observe(self, message: Message, skew: int, received: int) -> None:
        """Take the skew of a message, after its correction."""
        is_first_in_window = self._lowest > self._highest
        if is_first_in_window:
            self.window_end = received + self._length
        self._observed += 1
        if self._length > WINDOW and self.windows:
            last = self.windows[-1]
            if not -last.spread - 2 * LOW_SLACK <= skew - last.envelope <= 2 * CALM:
                self.window_end = min(self.window_end, received + WINDOW)
        self._lowest, self._highest = min(self._lowest, skew), max(self._highest, skew)
        is_starting = self._observed <= FIRST_MESSAGES
        if is_starting or is_first_in_window:
            self.repeats.note(message, received)
        if is_starting or self.is_corrected or self.repeats.watched_until:
            self.low, self.high = _NEVER, -_NEVER
        else:
            self.low, self.high = self._lowest - LOW_SLACK, self._highest + HIGH_SLACK

    def close_window(self, received: int) -> Window | None:
        """Return the window that has ended by this time, if one has and its stamps were sound."""
        if self._lowest > self._highest or -self._length <= received - self.window_end < 0:
            return None
        spread = self._highest - self._lowest
        window = Window(self.window_end, self._highest, spread)
        self._open_window()
        is_calm = bool(self.windows) and abs(window.envelope - self.windows[-1].envelope) < CALM
        may_grow = is_calm and not self.is_corrected
        self._length = min(2 * self._length, LONGEST_WINDOW) if may_grow else WINDOW
        self.windows.append(window)
        if spread > WINDOW:
            return None
        if not self.is_corrected:
            self.drift.add(window.end, window.envelope)
        return window

    def has_stepped(self, skew: int, went_back: bool, home: int) -> bool:
        """Say whether a skew is off the steady ones before it, in a way that no delay explains."""
        if not self.windows:
            return False
        last = self.windows[-1]
        if abs(skew - last.envelope) <= max(SMALLEST_ERROR, 4 * last.spread):
            return False
        return went_back if skew < last.envelope else skew - home > SMALLEST_ERROR

    def shift(self, change: int, lag: int, received: int, rate: float | None = None) -> None:
        """Change the correction, and from now on hold the envelope at `lag` from the others'."""
        correction = self.correction(received) + change
        self.windows.clear()
        self._length = WINDOW
        self.drift = DriftFit()
        self._open_window()
        self.is_corrected = rate is not None or abs(correction) >= SMALLEST_ERROR
        self._correction, self._corrected_at = correction * self.is_corrected, received
        self._lag = lag
        self._drift_rate = self._drift_rate * self.is_corrected if rate is None else rate
        self._rate = self._drift_rate

    def slew(self, window: Window, reference: int, received: int) -> None:
        """Steer the correction by the skew of the sensors that need none."""
        error = _clipped(reference + self._lag - window.envelope, SMALLEST_ERROR)
        share = error / max(received - self._corrected_at, WINDOW)
        self._correction, self._corrected_at = self.correction(received), received
        self._drift_rate = _clipped(self._drift_rate + INTEGRAL_GAIN * share, LARGEST_RATE)
        self._rate = self._drift_rate + PROPORTIONAL_GAIN * share

    def _open_window(self) -> None:
        self.window_end = _NEVER
        self._lowest, self._highest = _NEVER, -_NEVER
        self.low, self.high = _NEVER, -_NEVER


def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
