"""The regular stamps at which estimates are put out."""

from __future__ import annotations

from fractions import Fraction

from ridgekf_node.messages import NANOSECONDS


class Grid:
    """Stamps origin + k / frequency, in exact arithmetic so that they never drift."""

    def __init__(self, frequency: float, origin: int = 0, lag: int = 0) -> None:
        period = NANOSECONDS / Fraction(frequency).limit_denominator(10**6)
        self._numerator, self._denominator = period.numerator, period.denominator
        self._origin = origin
        self._lag = lag
        self.period = int(period)
        self.seek(origin)

    def seek(self, stamp: int) -> None:
        """Go to the first point at or after a stamp."""
        self._index = -((self._origin - stamp) * self._denominator // self._numerator) - 1
        self.advance()

    def advance(self) -> None:
        """Go to the next point. Its estimate takes in the messages stamped up to `due`."""
        self._index += 1
        self.stamp = self._origin + self._index * self._numerator // self._denominator
        self.due = self.stamp + self._lag if self._lag else self.stamp
