"""Sets states straight from a measurement: the first of its kind, or one that ends a lock-out.

Filtering toward a first heading that is half a turn away, from a prior that claims to know it,
would take many messages and fail every gate on the way.
"""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import ATTITUDE, BODY_STATES, Kind, Record, row_list
from ridgekf_node.kernel.observation import linearise
from ridgekf_node.kernel.screening import Screened, screen
from ridgekf_node.models.body import BodyModel
from ridgekf_node.sensors.memory import TILT_AXES, YAW_AXIS
from ridgekf_node.sensors.parts import row_bits, row_directions

# The prior of a seeded axis, as a multiple of the measurement's variance: next to no weight.
VAGUE = 1e4
# Of a tilt read from one accelerometer sample, in rad^2: the robot may be accelerating.
FIRST_TILT_VARIANCE = 0.01


def seed(model: BodyModel, state: Record, part: Record, values: Array, known: int) -> int:
    """Set the axes that the part measures and `known` lacks, and return the axes known now."""
    gravity = model.config.gravitational_acceleration
    seen = screen(part, values, gravity)
    rows = row_list(seen.flags)
    if rows and part["removes_gravity"] and seen.orientation is None and not known & TILT_AXES:
        known |= _seed_tilt(model, state, part, seen)

    unknown = model.free[:BODY_STATES] & [not known >> axis & 1 for axis in range(BODY_STATES)]
    directions = row_directions(part) * unknown
    new = [row for row in rows if np.linalg.norm(directions[row]) > 0.5]
    new_axes = row_bits((directions[new] ** 2).sum(axis=0) > 0.49)
    variances = dict(zip(rows, np.diag(seen.R), strict=True))
    turns = part["kind"] == Kind.POSE and seen.orientation is not None
    if turns:
        _seed_attitude(state, part, seen, new_axes)
    # Angular rows go first: a lever arm carries them into the linear ones.
    for row in reversed(new):
        direction = directions[row]
        if not (turns and row >= 3):
            residual = linearise(state, part, seen, gravity)[0][row]
            state["x"][:BODY_STATES] += direction * residual / (direction @ direction)
        spread = VAGUE * variances[row] * np.outer(direction, direction)
        state["P"][:BODY_STATES, :BODY_STATES] += spread

    offset = part["angular_calibration"]
    if turns and offset and 5 in rows and not new_axes & YAW_AXIS:
        # The heading is known from elsewhere, so this sensor's offset takes up the difference.
        residual, H = linearise(state, part, seen, gravity)
        state["x"][offset] += residual[5] * H[5, offset]
        state["P"][offset, offset] += VAGUE * variances[5]
    return known | new_axes


def _seed_attitude(state: Record, part: Record, seen: Screened, axes: int) -> None:
    assert seen.orientation is not None
    measured = rotations.multiply(seen.orientation, rotations.conjugate(part["mount"][3:]))
    measured = rotations.multiply(part["frame"][3:], measured)
    if offset := part["angular_calibration"]:
        measured = rotations.multiply(rotations.about_z(-state["x"][offset]), measured)
    chosen = [bool(axes >> axis & 1) for axis in range(ATTITUDE.start, ATTITUDE.stop)]
    if any(chosen):
        angles = np.where(chosen, rotations.to_euler(measured), rotations.to_euler(state["q"]))
        state["q"] = rotations.from_euler(*angles)


def _seed_tilt(model: BodyModel, state: Record, part: Record, seen: Screened) -> int:
    gravity = model.config.gravitational_acceleration
    x, y, z = rotations.matrix(part["mount"][3:]) @ seen.z[:3]
    if not model.free[3] or not 0.5 * gravity < math.hypot(x, y, z) < 1.5 * gravity:
        return 0
    yaw = rotations.to_euler(state["q"])[2]
    state["q"] = rotations.from_euler(math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), yaw)
    state["P"][[3, 4], [3, 4]] += FIRST_TILT_VARIANCE
    return TILT_AXES
