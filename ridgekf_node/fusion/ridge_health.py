"""Says what the ridge is doing to a robot's state, and where the data contradict it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ridgekf_node.fusion.status import BlockReport, Finding, Level, listed
from ridgekf_node.kernel import layout
from ridgekf_node.kernel.hold import SWAY_VARIANCE, is_held
from ridgekf_node.kernel.layout import BODY_STATES, VX, State
from ridgekf_node.library.ridge import RidgeMethod, block_spectrum
from ridgekf_node.models.body import BodyModel

# In m/s². Neither a cheap accelerometer's bias nor a few degrees of tilt come to this.
LARGEST_STEADY_ACCELERATION = 1.0
LARGEST_SWAY_SIGMAS = 2.0
EVIDENCE_TIME = 3.0  # seconds before the accelerometer is judged
LARGEST_CALIBRATION_SIGMAS = 4.0


def reports(model: BodyModel, state: State) -> list[BlockReport]:
    """Return the state of the ridge in each block."""
    found = []
    is_on = model.config.ridge.method is not RidgeMethod.NONE
    for (name, states), ridge in zip(model.blocks.items(), state.ridge, strict=False):
        found.append(
            BlockReport(
                name,
                tuple(model.names[index] for index in states),
                float(max(ridge.condition, 1.0)),
                float(ridge.ridge_lambda) if is_on else 0.0,
                int(ridge.activations),
                tuple(model.names[index] for index in states if _is_shrunk(state, index)),
                partial(_spectrum, state, states),
            )
        )
    return found


def what_it_does(model: BodyModel, state: State, unobserved: list[int]) -> str:
    """Return a clause on what becomes of the motion states that nothing observes."""
    if model.config.ridge.method is RidgeMethod.NONE:
        return "the ridge is off, so the estimate can drift without bound"
    held = [index for index in unobserved if is_held(state, index)]
    clauses = []
    if held:
        clauses.append(f"the ridge takes {listed(model.names[index] for index in held)} to be zero")
        if held[0] < VX + 3:
            deviation = model.config.held_motion.velocity_deviation
            clauses[0] += f", and the covariance allows for {deviation:g} m/s"
    for states, ridge in zip(model.blocks.values(), state.ridge, strict=False):
        free = [model.names[index] for index in states if index in unobserved and index not in held]
        if free and not ridge.is_singular:
            clauses.append(f"the ridge holds {listed(free)} only beside an observed axis")
        elif free:
            clauses.append(f"the ridge's threshold or λ lets {listed(free)} drift")
    return "; ".join(clauses)


def contradictions(model: BodyModel, state: State) -> Iterator[Finding]:
    """Yield a warning for each state of which the data say other than the ridge assumes."""
    if model.config.ridge.method is RidgeMethod.NONE:
        return
    for axis in range(3):
        if is_held(state, VX + axis) and layout.seconds(state) > EVIDENCE_TIME:
            yield from _against_hold(model, state, axis)
    for index in np.flatnonzero(state.penalty).tolist():
        name, value, allowed = model.names[index], state.x[index], prior_sigma(model, state, index)
        if abs(value) > LARGEST_CALIBRATION_SIGMAS * allowed:
            text = (
                f"the data put {name} at {value:.2g}, against a ridge that expects {allowed:.2g} "
                "and pulls it back: calibrate that sensor"
            )
            is_lenient = model.config.ridge.method is RidgeMethod.SNR
            text += (
                ", and check its sign and units" if is_lenient else ", or set ridge.method to snr"
            )
            yield Finding(Level.WARN, f"ridge {name}", text)


def prior_sigma(model: BodyModel, state: State, index: int) -> float:
    """Return a calibration's prior deviation, as the ridge has narrowed it."""
    variance = model.layout.states[index - BODY_STATES].variance
    return math.sqrt(variance / (1 + variance * state.penalty[index]))


def _spectrum(state: State, states: Sequence[int]) -> tuple[float, list[float]]:
    w, U = block_spectrum(state.P[np.ix_(states, states)])
    weakest = U[:, -1] * np.sign(U[np.argmax(abs(U[:, -1])), -1])
    return float(w[-1] / w[0]), weakest.tolist()


def _against_hold(model: BodyModel, state: State, axis: int) -> Iterator[Finding]:
    name, steady = model.names[VX + axis], state.steady_acceleration[axis]
    sway, assumed = math.sqrt(state.sway_power[axis]), model.config.held_motion.velocity_deviation
    if abs(steady) > LARGEST_STEADY_ACCELERATION:
        text = (
            f"the accelerometer steadily shows {steady:+.1f} m/s² along {name}, which the ridge "
            "holds at zero: check its units, calibration and mount, and whether gravity is removed"
        )
        yield Finding(Level.WARN, f"ridge steady {name}", text)
    elif sway > LARGEST_SWAY_SIGMAS * math.hypot(assumed, math.sqrt(SWAY_VARIANCE)):
        text = (
            f"the accelerometer shows {name} varying by {sway:.1f} m/s, where the ridge assumes "
            f"{assumed:g}: measure {name}, or raise ridge.velocity_deviation"
        )
        yield Finding(Level.WARN, f"ridge sway {name}", text)


def _is_shrunk(state: State, index: int) -> bool:
    return is_held(state, index) if index < BODY_STATES else bool(state.penalty[index])
