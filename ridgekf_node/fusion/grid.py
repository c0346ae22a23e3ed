"""The regular stamps at which estimates are put out."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import count, repeat
from operator import floordiv

from ridgekf_node.messages import NANOSECONDS


class Grid:
    """Stamps origin + k / frequency, in exact arithmetic so that they never drift."""

    __slots__ = (
        "_denominator",
        "_lag",
        "_numerator",
        "_origin",
        "_stamps",
        "due",
        "period",
        "stamp",
    )

    def __init__(self, frequency: float, origin: int = 0, lag: int = 0) -> None:
        period = NANOSECONDS / Fraction(frequency).limit_denominator(10**6)
        self._numerator, self._denominator = period.numerator, period.denominator
        self._origin = origin
        self._lag = lag
        self.period = period.numerator // period.denominator
        self.seek(origin)

    def seek(self, stamp: int) -> None:
        """Go to the first point at or after a stamp."""
        index = -((self._origin - stamp) * self._denominator // self._numerator)
        first = self._origin * self._denominator + index * self._numerator
        multiples = count(first, self._numerator)
        self._stamps: Iterator[int] = map(floordiv, multiples, repeat(self._denominator))
        self.advance()

    def advance(self) -> None:
        """Go to the next point. Its estimate takes in the messages stamped up to `due`."""
        self.stamp = next(self._stamps)
        self.due = self.stamp + self._lag
