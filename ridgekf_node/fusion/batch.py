"""Many estimates as arrays, which is how a replay writes them."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.kernel.layout import Readout
from ridgekf_node.messages.batches import Stamps

# What is kept of an estimate: its stamp, a packed Readout or a linear belief, and the datum.
Brief = tuple[int, Any, tuple[float, ...] | None]


class Batch:
    """One or more estimates, whose arrays are gathered once, however many writers read them."""

    def __init__(self, briefs: Iterable[Brief]) -> None:
        stamps, self.contents, self.datums = zip(*briefs, strict=True)
        self.stamps: Stamps = np.array(stamps, dtype=np.int64)

    @cached_property
    def numbers(self) -> Array:
        """A row for each readout of a body, with every field of it read as a float."""
        return np.frombuffer(b"".join(self.contents)).reshape(len(self.contents), -1)

    @cached_property
    def readouts(self) -> Readout:
        """Those readouts as one, in which each field has a leading axis."""
        return Readout.over_rows(self.numbers)
