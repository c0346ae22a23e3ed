"""Says in plain words what observes the body's states, and what the ridge does about the rest."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.fusion.status import BlockReport, Finding, Level, Status, listed
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.layout import BODY_STATES, FIRST_MOTION_STATE, Record
from ridgekf_node.kernel.motion import trusted_until
from ridgekf_node.kernel.reference import shrinkable_states
from ridgekf_node.library.covariance import health_of
from ridgekf_node.library.ridge import RidgeMethod, block_spectrum
from ridgekf_node.models.body import BodyModel
from ridgekf_node.sensors.body_sensor import Rig
from ridgekf_node.sensors.memory import HORIZONTAL, Memory
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.range import FEWEST_ANCHORS, RangeSensor

# The ridge counts as acting for this many seconds after it last did.
LATELY = 1.0


def ridge_reports(model: BodyModel, state: Record) -> list[BlockReport]:
    """Return the state of the ridge in each block."""
    reports, shrinkable = [], shrinkable_states(state)
    is_on = model.config.ridge.method is not RidgeMethod.NONE
    for (name, states), ridge in zip(model.blocks.items(), state["ridge"], strict=False):
        w, U = block_spectrum(state["P"][np.ix_(states, states)])
        weakest = U[:, -1] * np.sign(U[np.argmax(abs(U[:, -1])), -1])
        acting = is_on and layout.seconds(state) - ridge["acted_at"] <= LATELY
        reports.append(
            BlockReport(
                name,
                tuple(model.names[index] for index in states),
                float(ridge["condition_before"] if acting else w[-1] / w[0]),
                float(w[-1] / w[0]),
                float(ridge["ridge_lambda"]) if acting else 0.0,
                tuple(weakest.tolist()),
                int(ridge["activations"]),
                tuple(model.names[index] for index in states if shrinkable[index]),
            )
        )
    return reports


def statuses(rig: Rig, state: Record, memory: Memory) -> list[Status]:
    """Return what is observed, and the calibrations where there are any."""
    model = rig.model
    findings = _start_findings(rig, memory)
    values: dict[str, str | int | float] = {}
    if memory.has_fused:
        findings += _motion_findings(model, state, values)
    if not health_of(state["P"]).semidefinite:
        findings.append(Finding(Level.ERROR, "covariance", "the covariance has lost definiteness"))
    if memory.datum:
        values["gnss_datum"] = ", ".join(f"{value:.10g}" for value in memory.datum)
    found = [Status("observability", findings, values)]

    calibrations: dict[str, str | int | float] = {}
    for index in model.shown:
        if index >= BODY_STATES:
            calibrations[model.names[index]] = float(state["x"][index])
            calibrations[f"{model.names[index]}_sigma"] = math.sqrt(state["P"][index, index])
    return [*found, Status("calibration", [], calibrations)] if calibrations else found


def _motion_findings(
    model: BodyModel, state: Record, values: dict[str, str | int | float]
) -> list[Finding]:
    now, until = layout.seconds(state), trusted_until(state)
    never, lapsed = [], []
    for index in range(FIRST_MOTION_STATE, BODY_STATES):
        expiry = until[index - FIRST_MOTION_STATE]
        if model.free[index] and expiry == -np.inf:
            never.append(model.names[index])
        elif model.free[index] and expiry < now:
            lapsed.append(model.names[index])
    values |= {"unobserved": ", ".join(never), "no_longer_observed": ", ".join(lapsed)}

    findings = []
    if never and now > layout.SETTLING_TIME:
        text = f"nothing observes {listed(never)}"
        held = [name for r in ridge_reports(model, state) if r.ridge_lambda for name in r.shrunk]
        if held := [name for name in never if name in held]:
            text += f"; the ridge takes {listed(held)} to be zero"
        elif model.config.ridge.method is RidgeMethod.NONE:
            text += "; the ridge is off, so the estimate can drift without bound"
        else:
            text += "; the ridge waits for ridge.condition_threshold, so the estimate can drift"
        findings.append(Finding(Level.WARN, f"unobserved {never}", text))
    if lapsed:
        text = f"nothing observes {listed(lapsed)} any more, so the estimate coasts to a stop"
        findings.append(Finding(Level.WARN, "lapsed", text))
    return findings


def _start_findings(rig: Rig, memory: Memory) -> list[Finding]:
    findings = []
    fixes = [sensor for sensor in rig.sensors if isinstance(sensor, PositionFix)]
    anchors = [sensor for sensor in fixes if isinstance(sensor, RangeSensor)]
    is_placed = memory.known & HORIZONTAL or rig.model.config.initial_state is not None
    if anchors and anchors[0].awaits_fit(memory):
        text = f"the position waits for ranges from {FEWEST_ANCHORS} anchors"
        findings.append(Finding(Level.WARN, "first position", text))
    elif fixes and memory.has_fused and not is_placed:
        text = "no fix has placed the robot, so it is taken to have started at the origin"
        findings.append(Finding(Level.WARN, "first position", text))
    if memory.search:
        text = "the heading is unknown until the robot has driven a few metres"
        findings.append(Finding(Level.WARN, "heading", text))
    if memory.mirror:
        place = ", ".join(f"{value:.1f}" for value in memory.mirror)
        text = (
            f"mirror ambiguity: the first ranges fit ({place}) equally well; "
            "set initial_state, or move an anchor out of the others' plane"
        )
        findings.append(Finding(Level.WARN, "mirror", text))
    return findings
