"""Each sensor's status: its counts, its silences and the monitor's alarms, the culprit first."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ridgekf_node.fusion.aid_sources import AidReport
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.explanations import HARMLESS, SYMPTOMS, fault_of
from ridgekf_node.fusion.ledger import BACKWARD_STAMP, REPEATED_STAMP, Counts
from ridgekf_node.fusion.monitor import DISPUTED, Alarm, Blame
from ridgekf_node.fusion.status import Finding, Level, Status, apart, listed
from ridgekf_node.kernel.layout import VX, X
from ridgekf_node.models.body import SHORTEST_LIVE_TIME
from ridgekf_node.parameters import SensorConfig
from ridgekf_node.sensors import source
from ridgekf_node.sensors.faults import FAULTS
from ridgekf_node.sensors.outcomes import WRONG_SPEED
from ridgekf_node.sensors.source import Source

SILENT_PERIODS = 5
FIRST_PERIOD = 3.0  # seconds, assumed until a sensor's second message
REPEATED_POSES = 0.8  # the share that may repeat a stamp: one camera frame may give several
_NOISE_IS_ESTIMATED = "stated no covariance, so the vehicle's own noise model is used"
_OR_PROCESS_NOISE = " or process_noise_covariance"
_REFUSALS = {source.GATED, source.PARTLY_GATED}
STANDING_SPEED = 0.05  # m/s and rad/s


class Snapshot(NamedTuple):
    """The engine's counts at one report."""

    now: int | None
    counts: dict[str, Counts]
    events: Counter[str]
    raised: Counter[tuple[str, str]]  # the monitor's alarms
    backward: Counter[str]  # stamps, by source


def sensor_statuses(engine: Engine, present: Snapshot, past: Snapshot) -> list[Status]:
    """Return a status for each source, on what has happened between two reports."""
    alarms = [engine.monitor.alarms[key] for key in present.raised - past.raised]
    alarms.sort(key=_rank, reverse=True)
    counted = {origin.name: _counted(engine, origin, present, past) for origin in engine.sources}
    faulty = {name for name, findings in counted.items() if any(map(_is_fault, findings))}
    alarms = _without_explained_disputes(alarms, faulty)
    _excuse_followers(engine, alarms, counted)
    ranks = {alarm.sensor: _rank(alarm) for alarm in reversed(alarms)}
    for name, findings in counted.items():
        if any(map(_is_fault, findings)):
            ranks[name] = max(ranks.get(name, _UNBLAMED), (Blame.CERTAIN, 0.0))
    if any(blame > Blame.SYMPTOM for blame, _ in ranks.values()):
        alarms = [alarm for alarm in alarms if alarm.blame > Blame.SYMPTOM]

    statuses, sources = [], engine.estimator.aid_sources(engine.belief())
    for origin in engine.sources:
        own = (alarm for alarm in alarms if alarm.sensor == origin.name)
        findings = [Finding(Level.WARN, alarm.key, alarm.text) for alarm in own]
        findings += _silence(engine, origin, present.now) + counted[origin.name]
        if origin.is_partial:
            text = f"not fused in full, with {origin.problem}"
            findings.append(Finding(Level.WARN, "frames", text))
        if engine.config.vehicle:  # which would lose its adaptive noise by that advice
            findings = [f._replace(text=f.text.replace(_OR_PROCESS_NOISE, "")) for f in findings]
        if not origin.enabled:
            findings = [Finding(Level.OK, "off", "switched off")]
        values = _values(origin, present.counts[origin.name])
        values |= _source_values(sources.get(origin.name, {}))
        statuses.append(Status(origin.name, findings, values))
    return sorted(statuses, key=lambda status: ranks.get(status.name, _UNBLAMED), reverse=True)


def is_symptom(finding: Finding) -> bool:
    """Say whether another sensor's fault could be behind a finding."""
    return finding.key in SYMPTOMS or finding.key == DISPUTED


def _is_fault(finding: Finding) -> bool:
    return finding.key in FAULTS and finding.level is not Level.OK


def _without_explained_disputes(alarms: list[Alarm], faulty: set[str]) -> list[Alarm]:
    """Drop a dispute that a likelier warning explains. `alarms` are ranked."""
    named, kept = set(faulty), []
    for alarm in alarms:
        if alarm.blame is not Blame.DISPUTED or named.isdisjoint(alarm.rests_on):
            kept.append(alarm)
            named |= {alarm.sensor} if alarm.blame > Blame.SYMPTOM else set()
    return kept


def _excuse_followers(
    engine: Engine, alarms: list[Alarm], counted: dict[str, list[Finding]]
) -> None:
    """Make notices of what sound sensors suffer while a faulty one leads the estimate astray."""
    culprits = {alarm.sensor for alarm in alarms if alarm.blame > Blame.SYMPTOM}
    gyros = {s.name for s in engine.config.sensors if s.kind.is_inertial}
    # A path that curls by a gyro's fault also has the wrong length.
    excused = SYMPTOMS | {WRONG_SPEED} if culprits & gyros else SYMPTOMS
    for name, findings in counted.items():
        if any(f.key == WRONG_SPEED and f.key not in excused for f in findings):
            culprits.add(name)
    cause = f"which follows from the fault of {listed(sorted(culprits))}" if culprits else ""
    for name in counted if culprits else ():
        # A culprit's own refused messages are what its alarm is about.
        keys = excused if name not in culprits else _REFUSALS
        counted[name] = [
            Finding(Level.OK, f.key, f"{f.text.partition(':')[0]}, {cause}")
            if f.key in keys and f.level is Level.WARN
            else f
            for f in counted[name]
        ]


_UNBLAMED = (-1, 0.0)


def _rank(alarm: Alarm) -> tuple[int, float]:
    return alarm.blame, alarm.size


def _values(origin: Source, counts: Counts) -> dict[str, str | int | float]:
    return {
        "topic": origin.topic,
        "received": counts.received,
        "fused": counts.fused,
        "dropped": sum(counts.dropped.values()),
        "queued": counts.queued,
        **{f"dropped.{reason}": count for reason, count in counts.dropped.items()},
        **{f"noted.{note}": count for note, count in counts.notes.items()},
    }


def _source_values(sources: dict[str, AidReport]) -> dict[str, str | int | float]:
    values: dict[str, str | int | float] = {}
    for quantity, report in sources.items():
        for key, value in report.as_dict().items():
            shown = ", ".join(f"{v:.4g}" for v in value) if isinstance(value, list) else value
            if shown not in (None, ""):
                values[f"sources.{quantity}.{key}"] = shown
    return values


def _counted(engine: Engine, origin: Source, present: Snapshot, past: Snapshot) -> list[Finding]:
    name = origin.name
    counts, before = present.counts[name], past.counts[name]
    arrived = counts.received - before.received
    recent = Counter(counts.dropped) + Counter(counts.notes)
    recent -= Counter(before.dropped) + Counter(before.notes)
    recent[BACKWARD_STAMP] = present.backward[name] - past.backward[name]
    findings = []
    for key, count in recent.items():
        fault = fault_of(key)
        if key == source.DEFAULT_COVARIANCE and engine.config.vehicle:
            fault = fault._replace(text=_NOISE_IS_ESTIMATED, is_notice=True)
        tolerated = fault.tolerated_share * arrived
        if key == REPEATED_STAMP and origin.gives_only_poses:
            tolerated = REPEATED_POSES * arrived
        elif key == REPEATED_STAMP and origin.is_intermittent:
            tolerated = arrived
        elif key == REPEATED_STAMP and len(origin.places) > 1:  # a round of ranges has one stamp
            tolerated = arrived * len(origin.places) / (len(origin.places) + 1)
        elif key in (REPEATED_STAMP, BACKWARD_STAMP):
            tolerated = max(tolerated, 1)
        if key in HARMLESS or count <= tolerated:
            continue
        total = f"{'the last ' * bool(before.received)}{max(arrived, count)}"
        text = f"{count} of {total} messages {_explained(engine, origin, fault.text)}"
        is_fatal = key in counts.dropped and not counts.fused
        level = Level.ERROR if is_fatal else Level.OK if fault.is_notice else Level.WARN
        findings.append(Finding(level, key, text))
    return findings


def _explained(engine: Engine, origin: Source, template: str) -> str:
    ledger = engine.ledgers[origin.index]
    others = [other.name for other in engine.clock.sources_on_time() if other is not origin]
    rest = [sensor for sensor in engine.config.sensors if sensor.name != origin.name]
    references = [s.name for s in rest if "{references}" in template and _shows_speed(s)]
    drivers = [s.name for s in rest if "{against}" in template and any(s.config[VX:])]
    return template.format(
        against=f", against the prediction from {listed(drivers)}" if drivers else "",
        references=listed(references) if references else "its own pose",
        name=origin.name,
        clock=ledger.clock_fault,
        problem=origin.problem,
        unmeasured=origin.why_unmeasured,
        history=engine.config.history_length,
        error=apart(ledger.stamp_error),
        others=listed(others) if others else "its other messages",
    ).strip()


def _shows_speed(sensor: SensorConfig) -> bool:
    kind = sensor.kind
    return kind.is_position_fix or kind.has_anchor or any(sensor.config[a] for a in (X, VX))


def _silence(engine: Engine, origin: Source, now: int | None) -> list[Finding]:
    """Judge the present silence, or a recording's longest, by the same limit."""
    ledger = engine.ledgers[origin.index]
    if not origin.is_sensor:
        return []
    if not ledger.received:
        return [Finding(Level.WARN, "absent", f"no message on {origin.topic}")]
    period = FIRST_PERIOD if ledger.period is None else ledger.period * 1e-9
    limit = max(SILENT_PERIODS * period, SHORTEST_LIVE_TIME, engine.config.sensor_timeout)
    lasting = (engine.clock.newest_received if now is None else now) - ledger.last_received
    silence = 1e-9 * (max(lasting, ledger.longest_silence) if now is None else lasting)
    if silence <= limit or origin.is_intermittent or ledger.dropped[source.OUTAGE]:
        return []
    if now is None:
        when = "at the end" if lasting > ledger.longest_silence else "at the longest"
        text = f"fell silent, for {silence:,.1f} s {when}: check its driver and its connection"
        return [Finding(Level.WARN, "silence", text)]
    text = f"no message on {origin.topic} for {silence:.1f} s"
    if origin.is_localiser and _stands_by_others(engine, origin, now):
        return [Finding(Level.OK, "resting", f"{text}, as is usual while the robot stands")]
    return [Finding(Level.STALE, "stale", f"stale: {text}")]


def _stands_by_others(engine: Engine, origin: Source, now: int) -> bool:
    """AMCL and its like publish only while the robot moves."""
    is_heard = now - engine.clock.newest_received < SHORTEST_LIVE_TIME * 1e9
    if not (is_heard and origin.gives_only_poses):
        return False
    names, (x, _) = engine.estimator.names, engine.estimator.moments(engine.belief())
    speeds = [abs(value) for name, value in zip(names, x, strict=True) if name.startswith("v")]
    return bool(max(speeds) < STANDING_SPEED)
