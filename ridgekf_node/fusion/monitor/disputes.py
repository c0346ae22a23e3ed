"""What the aid sources' statuses show: lasting disagreements, and noise that is understated."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ridgekf_node.fusion.aid_sources import quantities, reports
from ridgekf_node.fusion.monitor.alarm import Alarm, Blame, rough
from ridgekf_node.fusion.status import listed
from ridgekf_node.kernel.constants import FEWEST_REMEMBERED, NAMING_TIME
from ridgekf_node.kernel.layout import (
    ATTITUDE,
    DEFAULTED,
    FAULTY,
    FOUND,
    FUSING,
    POSITION,
    ROWS,
    VX,
    AidSource,
    State,
    seconds,
)
from ridgekf_node.kernel.records import record_type
from ridgekf_node.sensors.body_sensor import BodySensor
from ridgekf_node.sensors.memory import POSE_AXES, YAW_AXIS, Belief
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.rig import Rig

DISPUTED = "disputed"  # the key of a disagreement's alarm
LIVE_SECONDS = 5.0
NOISY = 5.0  # times the stated deviation
HALF_TURN_TOLERANCE, SLOWEST_REVERSING = 0.3, 0.1  # rad and m/s


def alarms(rig: Rig, beliefs: Sequence[Belief]) -> Iterator[Alarm]:
    """Yield what some beliefs show. Each source is described by the one that shows it worst."""
    span = rig.model.span("sources")
    table = np.frombuffer(b"".join(b.state[span] for b in beliefs), record_type(AidSource))
    sources = AidSource.over(table.reshape(len(beliefs), -1))
    lasted = np.minimum(sources.doubt, (sources.disagreements - 1) * sources.period)  # in seconds
    doubt = np.where(sources.axes & POSE_AXES, lasted, 0.0)
    is_known = (sources.count > FEWEST_REMEMBERED) & (sources.flags & DEFAULTED == 0)
    white = sources.white.max(axis=-1) * is_known
    for sensor in rig.sensors:
        first = rig.first_source(sensor.index)
        for index in range(first, first + sensor.source_count):
            # An anchor is often hidden for seconds, and its sensor names one that is left out.
            if doubt[:, index].max() >= NAMING_TIME and not sensor.kind.has_anchor:
                yield _dispute(sensor, index, beliefs[int(doubt[:, index].argmax())])
            if white[:, index].max() > NOISY**2:
                yield from _noise(sensor, index, beliefs[int(white[:, index].argmax())])
    yield from _half_turn(rig, State.read(beliefs[-1].state))


def _agreeing(rig: Rig, state: State, axes: int) -> list[str]:
    """Return the sensors that measure any of some states, and side with the filter."""
    now = seconds(state)
    return [
        sensor.name
        for sensor in rig.sensors
        if any(
            own.status == FUSING and own.axes & axes and now - own.heard_at < LIVE_SECONDS
            for own in state.sources[rig.first_source(sensor.index) :][: sensor.source_count]
        )
    ]


def _dispute(sensor: BodySensor, index: int, belief: Belief) -> Alarm:
    state = State.read(belief.state)
    own, others = state.sources[index], list[str]()
    # Those that measure the same states, or else their rates, or else their accelerations.
    for axes in own.axes, own.axes << VX, own.axes << 2 * VX:
        others = others or [n for n in _agreeing(sensor.rig, state, axes) if n != sensor.name]
    quantity, part = quantities(sensor, state, belief.memory)[index]
    apart = _difference(state, own, part) if part else f"its {quantity}"
    is_outvoted = own.status == FAULTY
    text = (
        f"it contradicts {listed(others) if others else 'the prediction'} in {apart}"
        f"{', so it is left out' * is_outvoted}: check their frames, mounts and datum, "
        "and look for multipath, slip or a lost localiser"
    )
    # Any sensor can mislead the prediction, but a vote rests only on those that cast it.
    rests_on = (sensor.name, *others) if is_outvoted else tuple(s.name for s in sensor.rig.sensors)
    return Alarm(sensor.name, DISPUTED, text, Blame.DISPUTED, float(is_outvoted), rests_on)


def _difference(state: State, own: AidSource, part: Part) -> str:
    """Say how far a pose is off, with the share that its own lasting errors have taken up."""
    lasting = part.record.lasting_states.reshape(2, ROWS)
    miss = own.innovation + np.where(lasting, state.x[lasting], 0.0).sum(axis=0)
    squares = miss**2 / np.where(own.variance > 0, own.variance, np.inf)
    if squares[POSITION].sum() >= squares[ATTITUDE].sum():
        return f"position, by about {rough(math.hypot(*miss[POSITION]))} m"
    return f"orientation, by about {rough(math.degrees(math.hypot(*miss[ATTITUDE])))}°"


def _noise(sensor: BodySensor, index: int, belief: Belief) -> Iterator[Alarm]:
    state, memory = State.read(belief.state), belief.memory
    quantity, part = quantities(sensor, state, memory).get(index, ("", None))  # anchors come and go
    # The scatter of a speed, a rate or a force is mostly real motion and vibration.
    if part and not part.is_driving:
        ratio = reports(sensor, state, memory)[quantity].noise_ratio
        text = (
            f"its {quantity} has {rough(ratio or 0.0)} times the noise that it states, so the "
            "filter goes by the noise that it sees: check the variances in its driver"
        )
        yield Alarm(sensor.name, "noise", text, Blame.SYMPTOM, ratio or 0.0)


def _half_turn(rig: Rig, state: State) -> Iterator[Alarm]:
    """A robot that reverses fits the fixes just as well, so only a compass can tell."""
    if state.search != FOUND or state.x[VX] > -SLOWEST_REVERSING:
        return
    moving, compasses = _agreeing(rig, state, 1 << VX), _agreeing(rig, state, YAW_AXIS)
    wheels = [s.name for s in rig.sensors if s.name in moving and s.kind.is_relative(s.settings)]
    for sensor in rig.sensors if wheels else ():
        index = sensor.state_index("heading_offset") if sensor.name in compasses else 0
        if index and abs(state.x[index] % math.tau - math.pi) < HALF_TURN_TOLERANCE:
            text = (
                f"it says that the robot reverses, while by the heading of {sensor.name} it "
                "drives forward, so the heading may be half a turn wrong: "
                f"check the sign of the speed, and the mount of {sensor.name}"
            )
            yield Alarm(wheels[0], "half turn", text, Blame.SHARED)
