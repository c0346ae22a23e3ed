"""The engine's diagnostics: per sensor, for the filter as a whole, and for the ridge."""

from __future__ import annotations

from collections import Counter, deque
from typing import NamedTuple

from ridgekf_node.fusion.dual_engine import DualEngine
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.ledger import (
    CLOCK_STEP,
    LATCHED,
    OWN_CLOCK,
    REPEATED_STAMP,
    ZERO_STAMP,
    Counts,
)
from ridgekf_node.fusion.status import Finding, Level, Status, apart, listed
from ridgekf_node.kernel import KERNELS
from ridgekf_node.models.body import SHORTEST_LIVE_TIME
from ridgekf_node.sensors import source
from ridgekf_node.sensors.faults import FAULTS, Fault
from ridgekf_node.sensors.source import Source

REPORTS_REMEMBERED = 10  # a fault is mentioned until so many reports have passed without it
SILENT_PERIODS = 5
SHORTEST_SILENCE = 0.5  # seconds
# Drops and notes that are part of normal life up to this share of the messages.
TOLERATED_SHARES = {
    source.DUPLICATE: 0.1,
    source.GATED: 0.1,
    source.OUT_OF_RANGE: 0.1,
    source.PARTLY_GATED: 0.1,
    REPEATED_STAMP: 0.8,  # one camera frame may give several poses
}
HARMLESS = {source.DISABLED, source.NO_PREVIOUS, source.AWAITING_START, source.OUTAGE, LATCHED}

EXPLANATIONS = {
    source.DUPLICATE: "were exact duplicates",
    source.GATED: "failed the gate: the sensor is wild, or it or the model claims too little noise",
    source.INVALID: "held no finite, plausible value",
    source.MALFORMED: "could not be decoded: {problem}",
    source.NO_FIX: "had no fix",
    source.NO_TRANSFORM: "were not fused, with {problem}",
    source.NOT_MEASURED: "measured none of the axes in {name}_config: {unmeasured}",
    source.NUMERICAL: "could not be fused without overflow {problem}",
    source.OUT_OF_RANGE: "were outside the sensor's own range limits",
    source.OVERLOAD: "were lost to overload: raise {name}_queue_size, or lower the rate",
    source.STAMP_OUT_OF_RANGE: "had stamps {error} the clock of {others}: see {name}_time_offset",
    source.TOO_OLD: "came later than history_length ({history:g} s) allows",
    source.WRONG_SHAPE: "had the wrong size: {problem}",
    source.DEFAULT_COVARIANCE: "stated no covariance, so defaults are used: set {name}_covariance",
    source.PARTLY_GATED: "failed the gate in part",
    source.PARTLY_INVALID: "had axes that were not finite or plausible, which were left out",
    source.RECOVERED: "ended a lock-out: the estimate jumped to agree with them",
    source.REPAIRED_COVARIANCE: "had a negative, asymmetric or singular covariance, now repaired",
    OWN_CLOCK: "came from a clock that {clock}, so their stamps were corrected by their receive "
    "times: synchronise the sensor's clock, or set track_sensor_clocks: false",
    CLOCK_STEP: "showed that its clock {clock}, as in a time sync; the estimate was kept, and the "
    "output follows the new clock: synchronise the clock before the node starts",
    REPEATED_STAMP: "had the stamp of the one before: is the sensor's clock running?",
    ZERO_STAMP: "had a zero stamp, so their receive time is used",
}


def _fault(key: str) -> Fault:
    return FAULTS.get(key) or Fault(EXPLANATIONS.get(key, key), TOLERATED_SHARES.get(key, 0), False)


class _Snapshot(NamedTuple):
    now: int | None
    counts: dict[str, Counts]
    events: Counter[str]


class Health:
    """Makes reports. The first covers all that came before it, and later ones the recent past."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        nothing = {origin.name: Counts(0, 0, 0, {}, {}) for origin in engine.sources}
        self._past = deque([_Snapshot(None, nothing, Counter())], maxlen=REPORTS_REMEMBERED)
        self._periods: dict[str, float] = {}
        self._said: set[tuple[str, str]] = set()

    def report(self, now: int | None = None) -> list[Status]:
        """Return the statuses at `now` on the receive clock, or for a recording as a whole."""
        engine = self._engine
        present = _Snapshot(now, engine.counts(), Counter(engine.events))
        past = self._past[0]
        self._past.append(present)
        stamp = engine.clock.newest if now is None else now + engine.clock.offset
        return [
            self._filter(present, past),
            *(self._source(origin, present, past) for origin in engine.sources),
            *engine.estimator.health(engine.belief(), stamp),
            self._ridge(stamp),
        ]

    def news(self, statuses: list[Status]) -> list[tuple[Level, str]]:
        """Return the warnings and errors that the last call did not have, for a log."""
        found: dict[tuple[str, str], tuple[Level, str]] = {
            (status.name, finding.key): (finding.level, f"{status.name}: {finding.text}")
            for status in statuses
            for finding in status.findings
            if finding.level is not Level.OK
        }
        fresh = [entry for key, entry in found.items() if key not in self._said]
        self._said = set(found)
        return fresh

    def _filter(self, present: _Snapshot, past: _Snapshot) -> Status:
        engine, findings = self._engine, []
        sensors = [present.counts[origin.name] for origin in engine.sources if origin.is_sensor]
        if not engine.enabled:
            findings.append(Finding(Level.WARN, "disabled", "disabled: call the enable service"))
        elif not any(counts.received for counts in sensors):
            findings.append(Finding(Level.WARN, "waiting", "waiting for the first measurement"))
        elif not any(counts.fused for counts in sensors):
            findings.append(Finding(Level.ERROR, "nothing", "no measurement could be fused"))
        if engine.clock.offset and present.now:
            text = (
                f"the sensors' stamps are {apart(engine.clock.offset)} the node's clock, so the "
                "output follows theirs: check the clocks' synchronisation, and in ROS use_sim_time"
            )
            findings.append(Finding(Level.WARN, "offset", text))
        kept = "was reset" if engine.config.reset_on_time_jump else "was kept"
        texts = {
            "clock_jumps_back": f"the clock jumped back, and the estimate {kept}",
            "clock_jumps_forward": "the clock jumped forward, and the estimate was kept",
            "skipped_estimates": "overrun: {} estimates were skipped to catch up",
        }
        for event, count in (present.events - past.events).items():
            findings.append(Finding(Level.WARN, event, texts[event].format(count)))
        if isinstance(engine, DualEngine):
            findings += engine.findings()
        if engine.frames.refused:
            text = f"{engine.frames.refused} transforms were not finite, or past the limits"
            findings.append(Finding(Level.WARN, "transforms", text))
        return Status(
            "filter", findings, {"kernels": KERNELS, **{e: engine.events[e] for e in texts}}
        )

    def _source(self, origin: Source, present: _Snapshot, past: _Snapshot) -> Status:
        counts, before = present.counts[origin.name], past.counts[origin.name]
        values: dict[str, str | int | float] = {
            "topic": origin.topic,
            "received": counts.received,
            "fused": counts.fused,
            "dropped": sum(counts.dropped.values()),
            "queued": counts.queued,
            **{f"dropped.{reason}": count for reason, count in counts.dropped.items()},
            **{f"noted.{note}": count for note, count in counts.notes.items()},
        }
        if not origin.enabled:
            return Status(origin.name, [Finding(Level.OK, "off", "switched off")], values)
        arrived = counts.received - before.received
        findings = self._silence(origin, arrived, present.now, past.now)
        recent = Counter(counts.dropped | counts.notes) - Counter(before.dropped | before.notes)
        for key, count in recent.items():
            fault = _fault(key)
            if key in HARMLESS or count <= fault.tolerated_share * arrived:
                continue
            is_fatal = key in counts.dropped and not counts.fused
            total = f"{'the last ' * bool(before.received)}{max(arrived, count)}"
            text = f"{count} of {total} messages {self._explain(origin, key)}"
            level = Level.ERROR if is_fatal else Level.OK if fault.is_notice else Level.WARN
            findings.append(Finding(level, key, text))
        if origin.is_partial:
            findings.append(
                Finding(Level.WARN, "frames", f"not fused in full, with {origin.problem}")
            )
        return Status(origin.name, findings, values)

    def _silence(
        self, origin: Source, arrived: int, now: int | None, then: int | None
    ) -> list[Finding]:
        ledger = self._engine.ledgers[origin.index]
        if not origin.is_sensor:
            return []
        if not ledger.received:
            return [Finding(Level.WARN, "absent", f"no message on {origin.topic}")]
        if now is None:
            return self._outage(origin)
        silence = (now - ledger.last_received) * 1e-9
        if arrived > 1 and then is not None and ledger.last_received > then:
            self._periods[origin.name] = (ledger.last_received - then) * 1e-9 / arrived
        period = self._periods.get(origin.name, 1.0 if ledger.received < SILENT_PERIODS else 0.0)
        if silence > max(
            SILENT_PERIODS * period, SHORTEST_SILENCE, self._engine.config.sensor_timeout
        ):
            text = f"stale: no message on {origin.topic} for {silence:.1f} s"
            return [Finding(Level.STALE, "stale", text)]
        return []

    def _outage(self, origin: Source) -> list[Finding]:
        ledger = self._engine.ledgers[origin.index]
        if ledger.received < SILENT_PERIODS or ledger.dropped[source.OUTAGE]:
            return []
        span = ledger.last_received - ledger.first_received - ledger.longest_silence
        period = span * 1e-9 / (ledger.received - 2)
        at_the_end = self._engine.clock.newest_received - ledger.last_received
        silence = max(ledger.longest_silence, at_the_end) * 1e-9
        if silence <= max(SILENT_PERIODS * period, SHORTEST_LIVE_TIME):
            return []
        when = "at the end" if at_the_end > ledger.longest_silence else "at the longest"
        return [Finding(Level.WARN, "silence", f"fell silent, for {silence:,.1f} s {when}")]

    def _explain(self, origin: Source, key: str) -> str:
        engine = self._engine
        others = [s.name for s in engine.clock.sources_on_time() if s is not origin]
        return (
            _fault(key)
            .text.format(
                name=origin.name,
                clock=engine.ledgers[origin.index].clock_fault,
                problem=origin.problem,
                unmeasured=origin.why_unmeasured,
                history=engine.config.history_length,
                error=apart(engine.ledgers[origin.index].stamp_error),
                others=listed(others) if others else "its other messages",
            )
            .strip()
        )

    def _ridge(self, stamp: int) -> Status:
        engine = self._engine
        belief = engine.belief()
        reports = engine.estimator.ridge_reports(engine.estimator.forecast(belief, stamp) or belief)
        shrunk = [name for report in reports if report.ridge_lambda for name in report.shrunk]
        method = engine.config.ridge.method.value
        text = f"the ridge is acting on {listed(shrunk)}" if shrunk else "the ridge is idle"
        values: dict[str, str | int | float] = {
            "method": method,
            "condition_threshold": engine.config.ridge.condition_threshold,
            "activations": engine.activations(),
        }
        for report in reports:
            values[f"{report.name}.condition"] = report.condition_before
            values[f"{report.name}.lambda"] = report.ridge_lambda
        finding = Finding(Level.OK, "ridge", "the ridge is off" if method == "none" else text)
        return Status("ridge", [finding], values)
