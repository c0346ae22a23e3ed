"""Samples the timeline a few times a second, and reviews the samples in blocks."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.estimator import Estimator
from ridgekf_node.fusion.monitor import single
from ridgekf_node.fusion.monitor.alarm import Alarm, Blame
from ridgekf_node.fusion.monitor.contradictions import BIAS_WINDOW, contradictions
from ridgekf_node.fusion.monitor.readings import (
    BodyReader,
    Readings,
    Sample,
    linear_fit,
    linear_sample,
    stamp_of,
)
from ridgekf_node.fusion.monitor.signals import offered, signals_of
from ridgekf_node.fusion.timeline import FOREVER, Row
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Outcome

SAMPLE_PERIOD = 240 * NANOSECONDS // 1000  # of each sensor, at the least
# A review costs about the same however few its samples, so unasked it comes seldom.
BLOCK, SHORTEST_BLOCK = 200 * NANOSECONDS, 2 * NANOSECONDS
MEMORY = (BIAS_WINDOW + 2) * NANOSECONDS  # the longest window, which reviews overlap by
FEWEST_KEPT = single.FEWEST_MISFITS
_TRIED = (source.FUSED, source.GATED)


class Monitor:
    """Sees only entries that no rewind can change, so it lags by `history_length`."""

    def __init__(self, estimator: Estimator) -> None:
        self._sources = estimator.sources
        self._reader = None
        if isinstance(estimator, BodyEstimator):
            self._reader = BodyReader(estimator.model.initial_state())
        self.alarms: dict[tuple[str, str], Alarm] = {}  # the latest, by sensor and key
        self.raised: Counter[tuple[str, str]] = Counter()  # in how many reviews
        self._reviewed: int | None = None  # the stamp up to which
        self._forget()

    def take(
        self, entries: Sequence[Row], outcomes: Sequence[Outcome], beliefs: Sequence[Any]
    ) -> None:
        """Take final entries. `beliefs` has the one before the first, and the one after each."""
        due, waits, samples, reader = self._due, self._waits, self._samples, self._reader
        sample = reader.sample if reader else linear_sample
        for at, entry in enumerate(entries):
            if entry[0] >= due[entry[1]] and outcomes[at].startswith(_TRIED):
                stamp, index, after = entry[0], entry[1], beliefs[at + 1]
                may_wait = waits[index] and stamp - due[index] <= SAMPLE_PERIOD
                if not (may_wait and reader and reader.lacks_first_part(after)):
                    due[index] = stamp + SAMPLE_PERIOD
                    samples[index].append(sample(entry, beliefs[at], after))
        if self._reviewed is None:
            self._reviewed = entries[0][0]
        self._newest = entries[-1][0]
        if self._newest - self._reviewed > BLOCK:
            self.review()

    def review(self, is_last: bool = False) -> None:
        """Look for faults in the samples that are new, unless more are to come very soon."""
        reviewed, newest = self._reviewed, self._newest
        if reviewed is None or newest - reviewed < (1 if is_last else SHORTEST_BLOCK):
            return
        firsts = [stamp_of(own[0]) for own in self._samples if own]
        start = max(min(firsts, default=newest), reviewed - MEMORY)
        epoch = start // NANOSECONDS * NANOSECONDS
        with np.errstate(all="ignore"):  # a second without samples is NaN by design
            found = [*self._find(epoch, (reviewed - epoch) * 1e-9, (newest - epoch) * 1e-9)]
        for alarm in reversed(found):
            self.alarms[alarm.sensor, alarm.key] = alarm
        self.raised.update({(alarm.sensor, alarm.key) for alarm in found})
        self._reviewed = newest
        for own in self._samples:
            recent = len(own) - bisect_right(own, newest - MEMORY, key=stamp_of)
            del own[: -max(recent, FEWEST_KEPT)]

    def restart(self) -> None:
        """End a stretch of time: the next stamps may be on another clock."""
        self.review(is_last=True)
        self._forget()

    def _forget(self) -> None:
        self._samples: list[list[Sample]] = [[] for _ in self._sources]
        # The last is for the steps of the linear model, whose index is -1.
        self._due = [*(-FOREVER if s.is_sensor else FOREVER for s in self._sources), FOREVER]
        self._waits = [True] * len(self._sources)  # for a message that has its first part
        self._reviewed = None
        self._newest = 0

    def _find(self, epoch: int, new_from: float, end: float) -> Iterator[Alarm]:
        heard = [(s, own) for s, own in zip(self._sources, self._samples, strict=True) if own]
        if self._reader is None:
            for origin, own in heard:
                yield from single.misfit(origin.name, linear_fit(own, epoch), new_from)
            return
        everyone = [self._reader.read(origin, own, epoch) for origin, own in heard]
        for one in everyone:
            self._waits[one.origin.index] = 0 < len(one.fits[0].seconds) < len(one.seconds)
        plain = [alarm for one in everyone for alarm in single.own_faults(one, new_from)]
        paired = [*_compared(everyone, math.floor(new_from), math.ceil(end))]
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


def _compared(everyone: list[Readings], new_from: int, length: int) -> Iterator[Alarm]:
    offers = Counter(q for one in everyone for q in offered(one.is_read))
    if wanted := {quantity for quantity, count in offers.items() if count > 1}:
        signals = [signal for one in everyone for signal in signals_of(one, length, wanted)]
        yield from contradictions(signals, max(new_from, 0))
