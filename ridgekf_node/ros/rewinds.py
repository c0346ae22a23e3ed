"""Spreads a long rewind over the gaps between estimates, so that it holds none of them up."""

from __future__ import annotations

import time

from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.timeline import Timeline
from ridgekf_node.sensors.memory import YAW_AXIS, Belief
from ridgekf_node.startup.bank import needs_bank
from ridgekf_node.startup.hypotheses import HEADINGS

MOST_STEPS_AT_ONCE = 500  # of one filter: a few milliseconds
SLICE, ENTRIES_AT_A_TIME = 1_000_000, 4  # ns, and entries between two looks at the clock


def spread(engine: Engine) -> None:
    """Let the rewinds wait that take long, as they do with each filter of a heading search."""
    assert isinstance(engine.estimator, BodyEstimator)
    seeks_heading = needs_bank(engine.estimator.rig)

    def is_long(belief: Belief, entries: int) -> bool:
        memory = belief.memory
        filters = HEADINGS if seeks_heading and not memory.known & YAW_AXIS else 1
        return entries * (len(memory.bank) if memory.bank else filters) > MOST_STEPS_AT_ONCE

    engine.timeline.may_wait = is_long


def advance(timeline: Timeline) -> None:
    """Work on the rewind that is under way, for a moment."""
    end = time.monotonic_ns() + SLICE
    while timeline.is_stale and time.monotonic_ns() < end:
        timeline.catch_up(ENTRIES_AT_A_TIME)
