"""One pass of the engine over events. Replay streams them; compare and tune keep them in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ridgekf_node.bags.feed import Event, Feed, play
from ridgekf_node.bags.reader import Bag, open_bag
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.innovations import InnovationLog
from ridgekf_node.evaluation.replay.metrics import Pairs, paired
from ridgekf_node.evaluation.replay.outages import Outage, with_outages
from ridgekf_node.evaluation.replay.track import Track, joined, track_of
from ridgekf_node.evaluation.replay.truth import Truth, load_truth
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.dual_engine import engine_for
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.health import Health
from ridgekf_node.fusion.status import Level
from ridgekf_node.parameters import Config

BATCH = 256  # estimates: enough to spread NumPy's overhead, and few enough to stay in the cache

Sink = Callable[[list[Estimate], Track], None]


class Run:
    """An engine, whose estimates go to the sinks in batches.

    With `keep`, the track and the innovations stay in memory, to be scored.
    """

    def __init__(self, config: Config, keep: bool = True) -> None:
        self.engine = engine_for(config, self._take)
        self.sinks: list[Sink] = []
        self.watchers: list[Callable[[Estimate], None]] = []  # which cannot wait for a batch
        self.estimates = 0
        self.track: Track | None = None
        self.innovations = InnovationLog(self.engine)
        self._batch: list[Estimate] = []
        self._previous: Estimate | None = None
        self._kept: list[Track] = []
        if keep:
            self.sinks.append(lambda _, track: self._kept.append(track))
            self.engine.timeline.observers.append(self.innovations.note)

    def play(self, events: Iterable[Event]) -> Run:
        """Play a whole recording."""
        play(self.engine, events)
        self.engine.finish()
        self._flush()
        self.track, self._kept = joined(self._kept), []
        return self

    def require_estimates(self, bag: Path, remarks: Sequence[str] = ()) -> None:
        """Raise the reason, where nothing could be fused."""
        counts = self.engine.counts()
        if self.estimates and any(counts[s.name].fused for s in self.engine.sources if s.is_sensor):
            return
        causes = [
            f"{status.name}: {finding.text}"
            for status in Health(self.engine).report()
            for finding in status.findings
            if finding.level is not Level.OK and finding.key not in ("nothing", "waiting", "absent")
        ]
        causes = [*remarks, *causes] or ["it has no message on the sensors' topics"]
        raise InputError(f"nothing in {bag} could be fused: {'; '.join(causes)}")

    def against(self, truth: Truth, align: bool = False, track: Track | None = None) -> Pairs:
        """Pair the track, or another in the same frame, with the truth."""
        track = track or self.track
        assert track, "the run must keep its track, and have one"
        is_body = isinstance(self.engine.estimator, BodyEstimator)
        return paired(
            track, truth.in_frame(self.engine.belief().memory.datum if is_body else None), align
        )

    def _take(self, estimate: Estimate) -> None:
        for watch in self.watchers:
            watch(estimate)
        self._batch.append(estimate)
        if len(self._batch) >= BATCH:
            self._flush()

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        if batch:
            track = track_of(self.engine.estimator, batch, self._previous)
            for sink in self.sinks:
                sink(batch, track)
            self.estimates += len(batch)
            self._previous = batch[-1]


def open_feed(bag: Bag, engine: Engine) -> Feed:
    """Return the bag's feed, unless it has none of the sensors' topics."""
    feed = Feed(bag, engine)
    if all(origin.name in feed.missing for origin in engine.sources if origin.is_sensor):
        raise InputError("; ".join([*feed.missing.values(), *bag.warnings]))
    return feed


@dataclass(frozen=True)
class Recording:
    """A bag, decoded once, for runs whose configurations have the same sensors."""

    path: Path
    events: list[Event]
    truth: Truth | None
    warnings: list[str]

    @staticmethod
    def load(
        path: Path, config: Config, truth: str | None = None, outages: Sequence[Outage] = ()
    ) -> Recording:
        """Read a bag, and the truth that `--truth` names."""
        engine = Run(config, keep=False).engine
        with open_bag(path) as bag:
            feed = open_feed(bag, engine)
            events = list(with_outages(feed.events(), engine.sources, outages))
            reference = load_truth(truth, bag, config) if truth else None
            return Recording(path, events, reference, [*feed.missing.values(), *bag.warnings])

    def run(self, config: Config) -> Run:
        """Return the finished run of one configuration."""
        return Run(config).play(self.events)
