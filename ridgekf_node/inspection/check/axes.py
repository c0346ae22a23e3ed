"""Says of each state whether it is measured, only inferred, or observed by nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.linear_estimator import LinearEstimator
from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.imu import imu_facts
from ridgekf_node.kernel.layout import MOTION_STATES, VX, YAW, State, part_flags, row_list
from ridgekf_node.kernel.prediction import trusted_until
from ridgekf_node.library import analysis
from ridgekf_node.models.body import PINNED_IN_2D
from ridgekf_node.parameters import AXES
from ridgekf_node.sensors.body_sensor import BodySensor
from ridgekf_node.sensors.memory import TILT_AXES
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.vector import Update

_NEGLIGIBLE = 1e-6


class Verdict(Enum):
    """How a state is known."""

    MEASURED = "measured"
    INFERRED = "only inferred"
    UNOBSERVED = "nothing observes"
    PINNED = "held at zero"
    UNKNOWN = "not known yet"


class Axis(NamedTuple):
    """One state, and the reason for its verdict."""

    name: str
    verdict: Verdict
    how: str


def body_axes(engine: Engine, streams: Mapping[str, Stream] | None) -> list[Axis]:
    """Go by the parameters, or by what the engine fused of a bag's streams (by sensor name)."""
    estimator = engine.estimator
    assert isinstance(estimator, BodyEstimator)
    model, (numbers, memory) = estimator.model, engine.belief()
    measured, shown, plumb_lines = {}, {}, []
    for sensor in estimator.rig.sensors:
        parts = sensor.planned_parts() if sensor.enabled else []
        if streams is not None:
            parts = _fused_parts(
                sensor, streams.get(sensor.name), memory.sensors[sensor.index].rows_seen
            )
        measured[sensor.name], shown[sensor.name] = _reach(parts)
        stream = (streams or {}).get(sensor.name)
        if any(part.senses_gravity for part in parts) and not (
            stream and imu_facts(stream).sends_orientation
        ):
            plumb_lines.append(sensor.name)

    # Before any message, the state already has the commanded axes as observed.
    state = State.read(numbers)
    observed = [False] * VX + [trusted_until(state, i) > -np.inf for i in range(MOTION_STATES)]
    if streams is None:
        observed = [is_seen or bool(_having(shown, axis)) for axis, is_seen in enumerate(observed)]
    has_track = any(measured[s.name] for s in engine.config.sensors if s.kind.is_position_fix)

    is_flat = engine.config.two_d_mode

    def judge(axis: int) -> tuple[Verdict, str]:
        if not model.free[axis]:
            return (
                Verdict.PINNED,
                "by two_d_mode" if is_flat and axis in PINNED_IN_2D else "by the vehicle",
            )
        if sensors := _having(measured, axis):
            return Verdict.MEASURED, f"by {listed(sensors)}"
        if observed[axis]:
            return Verdict.INFERRED, f"from {listed(_having(shown, axis) or ['cmd_vel'])}"
        if axis == YAW and has_track and observed[VX]:
            return Verdict.INFERRED, "from the track, while the robot moves"
        if TILT_AXES >> axis & 1 and observed[axis + VX] and plumb_lines:
            return Verdict.INFERRED, f"from gravity in {listed(plumb_lines)}"
        rates = (6, 7) if axis < 2 and not model.is_point else (axis + VX,)
        if axis < VX and any(observed[rate] for rate in rates):
            return Verdict.INFERRED, "by integration, so its error grows"
        return Verdict.UNOBSERVED, ""

    return [Axis(AXES[axis], *judge(axis)) for axis in model.axes]


def _fused_parts(sensor: BodySensor, stream: Stream | None, rows_seen: int) -> list[Part]:
    if sensor.takes_whole_messages:  # which the survey does not keep
        return sensor.planned_parts() if rows_seen else []
    messages = stream.messages if stream and rows_seen else []
    setups = map(sensor.prepare, map(sensor.correct, messages) if sensor.correct else messages)
    setup = next((setup for setup in setups if not isinstance(setup, str)), None)
    parts = [
        replace(part, rows=part.rows & part_flags(rows_seen, index))
        for index, part in enumerate(setup.parts if setup else ())
    ]
    return [part for part in parts if part.rows]


def _reach(parts: list[Part]) -> tuple[int, int]:
    """Return a bit for each axis that the parts measure, and for each motion that they observe."""
    measured = shown = 0
    for part in parts:
        measured |= TILT_AXES if part.needs_no_orientation else part.measured_axes
        shown |= part.tilt_observes
        for row in row_list(part.rows):
            shown |= part.observes[row]
    return measured, shown << VX


def _having(bits: Mapping[str, int], axis: int) -> list[str]:
    return [name for name, axes in bits.items() if axes >> axis & 1]


def linear_updates(engine: Engine) -> dict[str, Update | None]:
    """Return each enabled sensor's H and R, or None where only its messages can tell."""
    updates = {}
    for sensor, update in zip(engine.config.sensors, engine.belief().updates, strict=True):
        H, R = sensor.matrix, sensor.covariance
        if sensor.enabled:
            updates[sensor.name] = update if H is None or R is None else Update(H, R, ())
    return updates


def linear_axes(engine: Engine, updates: Mapping[str, Update | None]) -> list[Axis]:
    """Go by the observability of F with every sensor's H."""
    estimator = engine.estimator
    assert isinstance(estimator, LinearEstimator)
    known = {name: update for name, update in updates.items() if update}
    n = len(estimator.names)
    directions = np.eye(n)
    if known:
        H = np.vstack([u.H / np.sqrt(np.diag(u.R))[:, None] for u in known.values()])
        seen = analysis.observability(estimator.model.linear.transition, H)
        directions = np.reshape(seen.weak_directions[: n - seen.rank], (-1, n))

    def judge(state: int) -> tuple[Verdict, str]:
        sensors = [name for name, update in known.items() if update.H[:, state].any()]
        if (abs(directions[:, state]) <= _NEGLIGIBLE).all():
            if sensors:
                return Verdict.MEASURED, f"by {listed(sensors)}"
            return Verdict.INFERRED, "through linear.transition"
        if len(known) < len(updates):
            return Verdict.UNKNOWN, "H comes with the messages: give --bag"
        return Verdict.UNOBSERVED, "on its own, but only in a sum with others" if sensors else ""

    return [Axis(name, *judge(state)) for state, name in enumerate(estimator.names)]
