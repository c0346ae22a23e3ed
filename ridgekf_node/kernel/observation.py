"""Sensor models, in NumPy: the residual y (6,) and the Jacobian H (6, n) of each kind of part.

Rows stay on the sensor's own axes, so masks and covariances need no rotating.
"""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import conjugate, matrix, multiply, skew
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    ANGULAR_ROWS,
    ATTITUDE,
    POSITION,
    RATES,
    TILT_ROWS,
    VELOCITY,
    Kind,
    Record,
)
from ridgekf_node.kernel.motion import heading_axes
from ridgekf_node.kernel.screening import Screened

# Below this squared cosine of the pitch, Euler yaw is too near its singularity to compare.
STEEPEST_FOR_EULER_YAW = 0.1


def linearise(state: Record, part: Record, seen: Screened, gravity: float) -> tuple[Array, Array]:
    """Return y = z - h(x) and H. Only the rows in `seen.flags` mean anything."""
    y, H = seen.z.copy(), np.zeros((6, len(state["x"])))
    if part["kind"] == Kind.POSE:
        _position(state, part, y, H)
        if seen.orientation is not None and seen.flags & ANGULAR_ROWS:
            _attitude(state, part, seen.orientation, seen.flags, y, H)
    elif part["kind"] == Kind.TWIST:
        _twist(state, part, y, H)
    elif part["kind"] == Kind.RANGE:
        _range(state, part, y, H)
    else:
        _specific_force(state, part, seen.orientation, gravity, y, H)
    return y, H


def _position(state: Record, part: Record, y: Array, H: Array) -> None:
    to_frame = matrix(part["frame"][3:]).T
    lever = matrix(state["q"]) @ part["mount"][:3]
    y[:3] -= to_frame @ (state["x"][POSITION] - part["frame"][:3] + lever)
    H[:3, POSITION] = to_frame
    H[:3, ATTITUDE] = -to_frame @ skew(lever)


def _attitude(state: Record, part: Record, z: Array, rows: int, y: Array, H: Array) -> None:
    offset = part["angular_calibration"]
    to_frame = conjugate(part["frame"][3:])
    if offset:
        to_frame = multiply(to_frame, rotations.about_z(state["x"][offset]))
    measured = multiply(z, conjugate(part["mount"][3:]))
    y[3:], J = attitude_residual(measured, multiply(to_frame, state["q"]), rows)
    H[3:, ATTITUDE] = J @ matrix(to_frame)
    if offset:
        H[3:, offset] = H[3:, ATTITUDE.stop - 1]


def attitude_residual(measured: Array, expected: Array, rows: int) -> tuple[Array, Array]:
    """Compare two attitudes so that the angles outside `rows` do not leak into those inside."""
    turn = multiply(measured, conjugate(expected))
    J = np.eye(3)
    if rows & ANGULAR_ROWS == ANGULAR_ROWS:
        return rotations.log(turn), J

    if rows & TILT_ROWS == TILT_ROWS:
        up = matrix(turn)[2]  # the measured vertical, as the estimate would place it
        lean = math.hypot(up[0], up[1])
        tilt = np.array([up[1], -up[0]]) * (math.atan2(lean, up[2]) / lean if lean > 1e-12 else 1)
    else:
        # Euler angles, with the roll scaled so that it is a turn about a level axis.
        e, m = matrix(expected)[2], matrix(measured)[2]
        cosine = math.hypot(e[1], e[2])
        roll = math.atan2(m[1] * e[2] - m[2] * e[1], m[1:] @ e[1:])
        pitch = math.atan2(e[0], cosine) - math.atan2(m[0], math.hypot(m[1], m[2]))
        tilt = np.array([cosine * roll, pitch])
        J[:2, :2] = heading_axes(expected).T

    ahead, measured_ahead = matrix(expected)[:, 0], matrix(measured)[:, 0]
    level = ahead[0] ** 2 + ahead[1] ** 2
    if min(level, measured_ahead[0] ** 2 + measured_ahead[1] ** 2) > STEEPEST_FOR_EULER_YAW:
        sine = ahead[0] * measured_ahead[1] - ahead[1] * measured_ahead[0]
        yaw = math.atan2(sine, ahead[:2] @ measured_ahead[:2])
        J[2, :2] = -ahead[:2] * ahead[2] / level
    else:
        yaw = 2 * math.atan2(math.copysign(1.0, turn[3]) * turn[2], abs(turn[3]))
    return np.append(tilt, yaw), J


def _twist(state: Record, part: Record, y: Array, H: Array) -> None:
    x, lever = state["x"], part["mount"][:3]
    to_sensor = matrix(part["mount"][3:]).T
    velocity = to_sensor @ (x[VELOCITY] + skew(x[RATES]) @ lever)
    scale = 1.0
    if index := part["linear_calibration"]:
        scale += x[index]
        H[:3, index] = velocity
    y[:3] -= scale * velocity
    H[:3, VELOCITY] = scale * to_sensor
    H[:3, RATES] = -scale * to_sensor @ skew(lever)
    y[3:] -= to_sensor @ x[RATES]
    H[3:, RATES] = to_sensor
    _bias(x, part["angular_calibration"], y[3:], H[3:])


def turning(state: Record, lever: Array) -> Array:
    """Return the acceleration, on the body's axes, that turning gives the point at `lever`."""
    W = skew(state["x"][RATES])
    centripetal: Array = W @ (state["x"][VELOCITY] + W @ lever)
    return centripetal + skew(state["angular_acceleration"]) @ lever


def _specific_force(
    state: Record, part: Record, orientation: Array | None, gravity: float, y: Array, H: Array
) -> None:
    x, to_sensor = state["x"], matrix(part["mount"][3:]).T
    # The effect of turning is taken as known, and is not in H. If it were, vibration would pass
    # for a sight of the rates, and of velocities that nothing observes, hiding them from the ridge.
    y[:3] -= to_sensor @ turning(state, part["mount"][:3])
    if part["kind"] == Kind.ACCELERATION:
        y[:3] -= to_sensor @ x[ACCELERATION]
        H[:3, ACCELERATION] = to_sensor
    if part["removes_gravity"]:
        if orientation is not None:
            y[:3] -= gravity * matrix(multiply(part["frame"][3:], orientation))[2]
        else:
            from_world = to_sensor @ matrix(state["q"]).T
            y[:3] -= gravity * from_world[:, 2]
            H[:3, ATTITUDE] = from_world @ skew((0.0, 0.0, gravity))
    _bias(x, part["linear_calibration"], y[:3], H[:3])


def _range(state: Record, part: Record, y: Array, H: Array) -> None:
    lever = matrix(state["q"]) @ part["mount"][:3]
    sight = state["x"][POSITION] - part["frame"][:3] + lever
    distance = math.hypot(*sight)
    direction = sight / max(distance, 1e-9)
    y[0] -= distance
    H[0, POSITION] = direction
    H[0, ATTITUDE] = skew(lever) @ direction
    _bias(state["x"], part["linear_calibration"], y[:1], H[:1])


def _bias(x: Array, index: int, y: Array, H: Array) -> None:
    if index:
        y -= x[index : index + len(y)]
        H[:, index : index + len(y)] = np.eye(len(y))
