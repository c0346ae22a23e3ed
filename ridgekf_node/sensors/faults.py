"""Faults that a sensor finds itself, declared beside the code that finds them.

    FROZEN = fault("frozen", "repeated one position while the robot drove on: restart its driver")

The key then serves as a verdict (`return FROZEN`, from `prepare` or `fuse`) or as a note on one
(`f"{outcome} {FROZEN}"`). It is counted, and named in the log, the diagnostics and summary.json.
"""

from __future__ import annotations

from typing import NamedTuple


class Fault(NamedTuple):
    """`text` follows "3 of 100 messages", and may hold {name}, and the source's {problem}."""

    text: str  # what was seen: what to do
    tolerated_share: float  # of the messages, up to which it is part of normal life
    is_notice: bool  # it is worth saying, but no warning


FAULTS: dict[str, Fault] = {}


def fault(key: str, text: str, tolerated_share: float = 0.0, is_notice: bool = False) -> str:
    """Declare a fault, and return its key, which must be one word."""
    FAULTS[key] = Fault(text, tolerated_share, is_notice)
    return key
