"""The regular stamps at which estimates are put out."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import count, repeat
from operator import floordiv

from ridgekf_node.messages import NANOSECONDS


class Grid:
    """Stamps origin + k / frequency, in exact arithmetic so that they never drift."""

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

    def advance(self) -> int:
        """Go to the next point, and return `due`: its estimate takes in the stamps up to that."""
        self.stamp = stamp = next(self._stamps)
        self.due = due = stamp + self._lag if self._lag else stamp
        return due
