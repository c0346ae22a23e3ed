"""Picks out of a state the few numbers that are put out. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel.layout import VX, ModelRecord, Readout, State


def read_out(model: ModelRecord, state: State, readout: Readout) -> None:
    """Fill a readout of the state's size."""
    x, P = state.x, state.P
    for i in range(3):
        readout.position[i] = x[i] + 0.0  # a pinned state may be -0.0
    for i in range(4):
        readout.q[i] = state.q[i] + 0.0
    for i in range(6):
        readout.twist[i] = x[VX + i] + 0.0
        for j in range(6):
            readout.pose_covariance[i, j] = P[i, j] + 0.0
            readout.twist_covariance[i, j] = P[VX + i, VX + j] + 0.0
        readout.pose_covariance[i, i] += model.added_variance[i]
        readout.twist_covariance[i, i] += model.added_variance[VX + i]
    readout.ridge_lambda = readout.condition = 0.0
    for index in range(state.block_count):
        readout.ridge_lambda = max(readout.ridge_lambda, state.ridge[index].ridge_lambda)
        readout.condition = max(readout.condition, state.ridge[index].condition)
    for i in range(state.n):
        readout.x[i], readout.variances[i] = x[i], P[i, i]
