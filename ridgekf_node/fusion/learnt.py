"""What is worth keeping of a belief when the robot is switched off: calibrations and the datum."""

from __future__ import annotations

import math
from typing import NamedTuple

from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.layout import BODY_STATES, State
from ridgekf_node.models.body import BodyModel
from ridgekf_node.models.ridge import kept_penalty, usual_variance
from ridgekf_node.models.states import (
    ALIGNMENT,
    FRAME,
    FRAME_TURN,
    GYRO_BIAS,
    HEADING_DRIFT,
    HEADING_OFFSET,
    ExtraState,
)
from ridgekf_node.sensors.imu import ACCEL_BIAS
from ridgekf_node.sensors.memory import Belief

# Of its prior variance, a calibration gets this back at a restart: a sensor changes while off.
# An IMU's biases get all of it, as they are new at each power-on.
SWITCH_ON_SHARE = 0.01
# What wanders by its prior deviation in fewer seconds than this is weather, and no calibration.
SHORTEST_LIFE = 3600.0


class Calibration(NamedTuple):
    """One state's estimate."""

    value: float
    variance: float


class Learnt(NamedTuple):
    """The calibrations by the names of their states, and the datum."""

    calibrations: dict[str, Calibration]
    datum: tuple[float, ...] | None = None
    datum_lacks_height: bool = False


def lasting_states(model: BodyModel) -> dict[str, ExtraState]:
    """Return the states that outlast a restart. Many IMUs zero their yaw at one."""
    return {
        state.name: state
        for state in model.layout.states
        if state.correlation_time == math.inf
        and state.noise * SHORTEST_LIFE <= state.variance
        and state.family not in (ALIGNMENT, FRAME, FRAME_TURN, HEADING_OFFSET, HEADING_DRIFT)
    }


def learnt_of(model: BodyModel, belief: Belief) -> Learnt:
    """Return what a belief has learnt."""
    state, calibrations = State.read(belief.state), {}
    for name in lasting_states(model):
        at = model.layout.index(name)
        calibrations[name] = Calibration(float(state.x[at]), float(state.P[at, at]))
    return Learnt(calibrations, belief.memory.datum, belief.memory.datum_lacks_height)


def after_pause(model: BodyModel, learnt: Learnt, seconds: float) -> Learnt:
    """Return it less sure, as after so long switched off, but no less sure than the prior."""
    states, calibrations = lasting_states(model), {}
    for name, (value, variance) in learnt.calibrations.items():
        if state := states.get(name):
            usual = usual_variance(model.config, state.family) or state.variance
            gained = SWITCH_ON_SHARE * state.variance + state.noise * seconds
            gained *= min(1.0, usual / state.variance)
            gained = state.variance if state.family in (ACCEL_BIAS, GYRO_BIAS) else gained
            calibrations[name] = Calibration(value, min(variance + gained, state.variance))
    return learnt._replace(calibrations=calibrations)


def with_learnt(model: BodyModel, initial: Belief, learnt: Learnt) -> Belief:
    """Return an initial belief that knows this already."""
    state, memory = State.read(initial.state), initial.memory
    for name, calibration in learnt.calibrations.items():
        at = model.layout.index(name)
        kalman.reset(state, at, *calibration)
        declared = model.layout.states[at - BODY_STATES]
        state.penalty[at] = kept_penalty(model.config, declared, calibration.value)
    if learnt.datum:
        memory = memory._replace(datum=learnt.datum, datum_lacks_height=learnt.datum_lacks_height)
    return Belief(state.tobytes(), memory)
