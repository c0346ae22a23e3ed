"""Simulated outages: a sensor's messages are withheld for a stretch of time."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ridgekf_node.bags.feed import Event, Lost
from ridgekf_node.errors import InputError
from ridgekf_node.fusion.status import listed
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Source

_logger = logging.getLogger(__name__)


class Outage(NamedTuple):
    """From `start` until `end`, in seconds after that sensor's first message."""

    sensor: str
    start: float
    end: float


def parse_outage(text: str) -> Outage:
    """Read SENSOR:START:END. An empty END is the end of the bag."""
    try:
        sensor, start, end = text.split(":")
        outage = Outage(sensor, float(start), float(end or math.inf))
    except ValueError:
        raise InputError(f"--drop {text}: expected SENSOR:START:END, as in gnss0:60:80") from None
    if not 0 <= outage.start < outage.end:
        raise InputError(f"--drop {text}: START must be at least 0, and less than END")
    return outage


def with_outages(
    events: Iterable[Event], sources: Sequence[Source], outages: Sequence[Outage], warn: bool = True
) -> Iterable[Event]:
    """Return the events, with those of each outage marked as lost."""
    spans: dict[int, list[Outage]] = {}
    for outage in outages:
        named = [origin.index for origin in sources if outage.sensor in (origin.name, origin.topic)]
        if not named:
            names = listed(origin.name for origin in sources)
            raise InputError(f"--drop: {outage.sensor} is none of the sensors {names}")
        for index in named:
            spans.setdefault(index, []).append(outage)
    return _withheld(events, spans, warn) if spans else events


def _withheld(
    events: Iterable[Event], spans: dict[int, list[Outage]], warn: bool
) -> Iterator[Event]:
    firsts: dict[int, int] = {}
    unmet = {outage for outages in spans.values() for outage in outages if warn}
    for event in events:
        channel, received, payload = event
        if channel in spans and not isinstance(payload, Lost):
            stamp = payload.stamp or received
            seconds = (stamp - firsts.setdefault(channel, stamp)) / NANOSECONDS
            if met := {outage for outage in spans[channel] if outage.start <= seconds < outage.end}:
                unmet -= met
                yield channel, received, Lost(source.OUTAGE)
                continue
        yield event
    for outage in sorted(unmet):
        _logger.warning("--drop %s:%g:%g: the sensor has no message in that time", *outage)
