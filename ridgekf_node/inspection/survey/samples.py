"""Messages spread evenly over a topic of any length, packed so that they take little memory."""

from __future__ import annotations

import math
from array import array

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.messages import Message

OUTLIER_QUANTILE = 0.98


class Samples:
    """Every `stride`th message, with the values of the two before it, which show its noise."""

    def __init__(self, width: int) -> None:
        self._width = width
        self.stride = 1
        self.stamps, self.received = array("q"), array("q")
        self.frames: list[str] = []
        self.child_frames: list[str] = []
        self._values, self._earlier = bytearray(), bytearray()

    def add(self, first: Message, second: Message, own: Message, received: int) -> None:
        """Take the last of three successive messages."""
        self.stamps.append(own.stamp)
        self.received.append(min(received, 2**63 - 1))
        self.frames.append(own.frame)
        self.child_frames.append(own.child_frame)
        self._values += own.values
        self._earlier += first.values + second.values

    def thin(self) -> None:
        """Drop every other sample."""
        self.stride *= 2
        for column in self.stamps, self.received, self.frames, self.child_frames:
            del column[1::2]
        _halve(self._values, 8 * self._width)
        _halve(self._earlier, 16 * self._width)

    def finish(self) -> tuple[Array, Array]:
        """Return a row of values for each sample, and each value's white noise as a deviation."""
        values = np.frombuffer(self._values).reshape(-1, self._width)
        values.flags.writeable = False
        earlier = np.frombuffer(self._earlier).reshape(-1, 2, self._width)
        self._earlier = bytearray()
        deviations = np.zeros(self._width)
        for index in range(self._width):
            with np.errstate(all="ignore"):  # second differences cancel smooth motion
                bends = abs(values[:, index] - 2 * earlier[:, 1, index] + earlier[:, 0, index])[2:]
            if (sound := bends[bends < 1e100]).any():
                tamed = np.minimum(sound, np.quantile(sound, OUTLIER_QUANTILE))
                deviations[index] = math.sqrt(np.mean(tamed**2) / 6)
        return values, deviations


def _halve(rows: bytearray, size: int) -> None:
    """Keep every other row, in place."""
    count = (len(rows) // size + 1) // 2
    for row in range(1, count):
        rows[row * size : (row + 1) * size] = rows[2 * row * size : (2 * row + 1) * size]
    del rows[count * size :]
