"""A finished replay, as the report needs it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ridgekf_node.evaluation.replay.metrics import Pairs
from ridgekf_node.evaluation.replay.outages import Outage
from ridgekf_node.evaluation.replay.run import Run
from ridgekf_node.evaluation.replay.summary import Summary
from ridgekf_node.evaluation.replay.track import Track


@dataclass(frozen=True)
class Result:
    """What a report is made from."""

    run: Run
    summary: Summary
    pairs: Pairs | None
    smoothed: Track | None
    smoothed_pairs: Pairs | None
    outages: Sequence[Outage]
