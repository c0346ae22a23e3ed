"""How an error state moves the nominal one. In the compiled subset.

This is the error-state filter of Solà, "Quaternion kinematics for the error-state Kalman filter",
with the attitude error on the world's axes.
"""

from __future__ import annotations

from ridgekf_node.kernel.generated.models import turn_attitude
from ridgekf_node.kernel.layout import AX, BODY_STATES, ROLL, VROLL, VX, YAW, State
from ridgekf_node.kernel.subset import Indices, Vector

ANGULAR_SMOOTHING_TIME, LINEAR_SMOOTHING_TIME = 0.05, 0.3  # seconds


def inject(state: State, error: Vector) -> None:
    """Add an error state (n,) to the nominal state."""
    x = state.x
    turn_attitude(state, error)
    for i in range(state.n):
        x[i] += error[i]
    for i in range(ROLL, YAW + 1):
        x[i] = 0.0
        state.angular_acceleration[i - ROLL] += error[VROLL + i - ROLL] / ANGULAR_SMOOTHING_TIME
        if state.P[AX, AX] == 0:
            state.speed_change[i - ROLL] += error[VX + i - ROLL] / LINEAR_SMOOTHING_TIME


def read_slots(state: State, slots: Indices, count: int, learnt: Vector) -> None:
    """Put the values of the states that a model names into `learnt`. An absent one stays zero."""
    for k in range(count):
        if slots[k]:
            learnt[k] = state.x[slots[k]]


def list_columns(slots: Indices, count: int, columns: Indices) -> None:
    """List the state that each column of a model's Jacobian stands for."""
    for k in range(BODY_STATES + count):
        columns[k] = k if k < BODY_STATES else slots[k - BODY_STATES]
