"""Samples the timeline a few times a second, and reviews the samples in blocks."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.estimator import Estimator
from ridgekf_node.fusion.monitor import disputes, single
from ridgekf_node.fusion.monitor.alarm import Alarm, Blame
from ridgekf_node.fusion.monitor.contradictions import BIAS_WINDOW, contradictions
from ridgekf_node.fusion.monitor.readings import Readings, linear_fit, read
from ridgekf_node.fusion.monitor.sampling import Sampler, Spans
from ridgekf_node.fusion.monitor.signals import offered, own_pose_signals, signals_of
from ridgekf_node.fusion.timeline import FOREVER, Row
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors.memory import Belief
from ridgekf_node.sensors.source import Outcome

# A review costs about the same however few its samples, so unasked it comes seldom.
BLOCK, SHORTEST_BLOCK = 200 * NANOSECONDS, 2 * NANOSECONDS
MEMORY = (BIAS_WINDOW + 2) * NANOSECONDS  # the longest window, which reviews overlap by
LONGEST_REVIEW = 20 * BLOCK  # as it has a bin for each second, and a clock may jump by years
STATUS_PERIOD = NANOSECONDS  # between two looks at the aid sources
FEWEST_KEPT = single.FEWEST_MISFITS


class Monitor:
    """Sees only entries that no rewind can change, so it lags by `history_length`."""

    def __init__(self, estimator: Estimator) -> None:
        self._sources = estimator.sources
        self._rig = estimator.rig if isinstance(estimator, BodyEstimator) else None
        self._spans = Spans.of(self._rig.model) if self._rig else None
        self.alarms: dict[tuple[str, str], Alarm] = {}  # the latest, by sensor and key
        self.raised: Counter[tuple[str, str]] = Counter()  # in how many reviews
        self._reviewed: int | None = None  # the stamp up to which
        self._status_due = -FOREVER  # the stamp of the next belief to keep
        self._forget()

    def take(self, entries: list[Row], outcomes: list[Outcome], beliefs: list[Any]) -> None:
        """Take final entries. `beliefs` has the one before the first, and the one after each."""
        self._sampler.take(entries, outcomes, beliefs)
        if self._reviewed is None:
            self._reviewed = entries[0][0]
        self._newest = entries[-1][0]
        while self._rig and self._status_due <= self._newest:
            at = bisect_left(entries, (self._status_due,))
            self._beliefs.append(beliefs[at + 1])
            self._status_due = entries[at][0] + STATUS_PERIOD
        if self._newest - self._reviewed > BLOCK:
            self.review()

    def review(self, is_last: bool = False) -> None:
        """Look for faults in the samples that are new, unless more are to come very soon."""
        reviewed, newest = self._reviewed, self._newest
        if reviewed is None or newest - reviewed < (1 if is_last else SHORTEST_BLOCK):
            return
        firsts = [own.stamps[0] for own in self._sampler.samples if own.stamps]
        start = max(min(firsts, default=newest), reviewed - MEMORY, newest - LONGEST_REVIEW)
        epoch = start // NANOSECONDS * NANOSECONDS
        found = [*disputes.alarms(self._rig, self._beliefs)] if self._rig and self._beliefs else []
        self._beliefs.clear()
        with np.errstate(all="ignore"):  # a second without samples is NaN by design
            found += self._find(epoch, (reviewed - epoch) * 1e-9, (newest - epoch) * 1e-9, found[:])
        for alarm in reversed(found):
            self.alarms[alarm.sensor, alarm.key] = alarm
        self.raised.update({(alarm.sensor, alarm.key) for alarm in found})
        self._reviewed = newest
        for own in self._sampler.samples:
            own.keep(newest - MEMORY, FEWEST_KEPT)

    def restart(self) -> None:
        """End a stretch of time: the next stamps may be on another clock."""
        self.review(is_last=True)
        self._forget()

    def _forget(self) -> None:
        self._sampler = Sampler(self._sources, self._spans)
        self._reviewed = None
        self._newest = 0
        self._beliefs: list[Belief] = []
        self._status_due = -FOREVER

    def _find(self, epoch: int, new_from: float, end: float, known: list[Alarm]) -> Iterator[Alarm]:
        sampled = zip(self._sources, self._sampler.samples, strict=True)
        heard = [(origin, own) for origin, own in sampled if own.stamps]
        if self._spans is None:
            for origin, own in heard:
                yield from single.misfit(origin.name, linear_fit(own, epoch), new_from)
            return
        everyone = [read(origin, own, epoch) for origin, own in heard]
        for one in everyone:
            self._sampler.waits[one.origin.index] = 0 < len(one.fits[0].seconds) < len(one.seconds)
        plain = [alarm for one in everyone for alarm in single.own_faults(one, new_from)]
        first, length = max(math.floor(new_from), 0), math.ceil(end)
        disputed = {alarm.sensor for alarm in known if alarm.blame is Blame.DISPUTED}
        paired = [*_compared(everyone, first, length, disputed)]
        named = {alarm.sensor for alarm in (*known, *paired) if alarm.blame >= Blame.SHARED}
        for one in everyone:
            if one.origin.name not in named:
                paired += contradictions([*own_pose_signals(one, length)], first)
        # Where a pair has the same finding it says more, as it names both sensors.
        yield from (alarm for alarm in paired if not plain or _is_among(alarm, plain))
        yield from plain
        for one in everyone:
            for fit in one.fits:
                yield from single.misfit(one.origin.name, fit, new_from)


def _is_among(alarm: Alarm, plain: list[Alarm]) -> bool:
    """Say whether a pair's alarm is worth giving beside the sensors' plain faults."""
    own = {other.key for other in plain if other.sensor == alarm.sensor}
    return alarm.key in own if own else alarm.blame is Blame.CERTAIN


def _compared(
    everyone: list[Readings], new_from: int, length: int, disputed: set[str]
) -> Iterator[Alarm]:
    offers = Counter(q for one in everyone for q in offered(one.is_read))
    if wanted := {quantity for quantity, count in offers.items() if count > 1}:
        signals = [signal for one in everyone for signal in signals_of(one, length, wanted)]
        # A dispute has already said how far that pose is from the others.
        signals = [s for s in signals if not (s.is_offset and s.name in disputed)]
        yield from contradictions(signals, new_from)
