"""Many estimates as arrays, which is how a replay writes them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ridgekf_node import kernel
from ridgekf_node.arrays import Array
from ridgekf_node.kernel.layout import Readout
from ridgekf_node.messages.batches import Stamps
from ridgekf_node.models.body import BodyModel

# Enough estimates to spread NumPy's overhead, and few enough to stay in the cache.
BATCH = 1024


class Batch:
    """Is filled, and then read by any number of writers. Of a body it keeps only the readouts."""

    def __init__(self, model: BodyModel | None, capacity: int = BATCH) -> None:
        self.datums: list[tuple[float, ...] | None] = []
        self.beliefs: list[Any] = []  # where there is no body
        self._model, self._capacity = model, capacity
        self._stamps: list[int] = []
        self._readouts = bytearray(capacity * len(Readout(model.n).tobytes()) if model else 0)

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, estimate: tuple[int, Any]) -> bool:
        """Take an estimate, and say whether the batch is now full."""
        belief, count = estimate[1], len(self._stamps)
        if self._model:
            kernel.read_out_into(self._model.record, belief.state, self._readouts, count)
            self.datums.append(belief.memory.datum)
        else:
            self.beliefs.append(belief)
        self._stamps.append(estimate[0])
        return count + 1 == self._capacity

    def filled(self, estimates: Iterable[tuple[int, Any]]) -> Batch:
        """Take estimates, and return the batch."""
        for estimate in estimates:
            self.add(estimate)
        return self

    @cached_property
    def stamps(self) -> Stamps:
        """The estimates' stamps."""
        return np.array(self._stamps, dtype=np.int64)

    @cached_property
    def numbers(self) -> Array:
        """A row for each readout, with every field of it read as a float."""
        return np.frombuffer(self._readouts).reshape(self._capacity, -1)[: len(self)]

    @cached_property
    def readouts(self) -> Readout:
        """Those readouts as one, in which each field has a leading axis."""
        return Readout.over_rows(self.numbers)
