"""Holds each calibration within what a sound sensor can need. In the compiled subset.

A calibration takes up whatever its sensor gets wrong. With a scale near -1, every reading of the
wheels would stand for a vast speed.
"""

from __future__ import annotations

from ridgekf_node.kernel import linalg
from ridgekf_node.kernel.layout import (
    BODY_STATES,
    HELD,
    ModelRecord,
    SensorActivity,
    State,
    seconds,
)

NAMED_FOR = 2.0  # seconds after it was last held


def hold_calibrations(model: ModelRecord, state: State) -> None:
    """Put a calibration that is beyond its limit back there, and forget all that was learnt of it.

    So the other states stop following it, and it comes back quickly once its input is sound.
    """
    for i in range(BODY_STATES, state.n):
        limit = model.extra_limit[i - BODY_STATES]
        if limit > 0 and abs(state.x[i]) > limit:
            state.x[i] = limit if state.x[i] > 0 else -limit
            state.penalty[i] = 0.0
            linalg.scale_state(state.P, i, 0.0)
            state.P[i, i] = model.extra_variance[i - BODY_STATES]
            owner = state.sensors[model.extra_owner[i - BODY_STATES]]
            owner.held_state, owner.held_until = i, seconds(state) + NAMED_FOR


def held_flag(state: State, activity: SensorActivity) -> int:
    """Return HELD for a sensor whose calibration is, whoever's message pushed it there."""
    return HELD if seconds(state) < activity.held_until else 0
