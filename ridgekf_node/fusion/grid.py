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
        self.period, self._fraction = divmod(period.numerator, period.denominator)
        self.seek(origin)

    def seek(self, stamp: int) -> None:
        """Go to the first point at or after a stamp."""
        index = -((self._origin - stamp) * self._denominator // self._numerator) - 1
        offset, self._remainder = divmod(index * self._numerator, self._denominator)
        self.stamp = self._origin + offset
        self.advance()

    def advance(self) -> None:
        """Go to the next point. Its estimate takes in the messages stamped up to `due`."""
        self.stamp += self.period
        self._remainder += self._fraction
        if self._remainder >= self._denominator:
            self._remainder -= self._denominator
            self.stamp += 1
        self.due = self.stamp + self._lag if self._lag else self.stamp
