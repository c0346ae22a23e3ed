"""The flat records that both forms of the kernels read. `native/layout.h` mirrors them.

The error state is position, attitude, body velocity, body rates, body acceleration, then the
calibration states. The attitude error is a small rotation about the world's fixed axes, so the
covariance is what ROS messages expect and nothing is singular at a pitch of 90 degrees. The
acceleration is the rate of change of the body velocity, so a steady turn has none.
"""

from __future__ import annotations

from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from ridgekf_node.limits import MAX_STATES

Record = Any  # one element of a structured array, whose fields are writable views

POSITION, ATTITUDE, VELOCITY, RATES, ACCELERATION = (slice(i, i + 3) for i in range(0, 15, 3))
BODY_STATES = 15
FIRST_MOTION_STATE = 6
MOTION_STATES = 9
MOTION = slice(FIRST_MOTION_STATE, BODY_STATES)
MAX_PARTS = 4
MAX_BLOCKS = 7

# Six rows of a part, as bits: three linear, then three angular.
LINEAR_ROWS, TILT_ROWS, ANGULAR_ROWS, ALL_ROWS = 0o07, 0o30, 0o70, 0o77
# Each part has FLAG_BITS of a step's result: the rows that it could use, then these.
GATED, DEFAULTED, REPAIRED, UNSOUND, FAILED = (1 << bit for bit in range(6, 11))
FLAG_BITS = 12

UNMEASURED_VARIANCE = 1e6
SMALLEST_VARIANCE = 1e-9
SMALLEST_SCALE = 0.1
WILDEST_MOTION = 1e6  # a step that leaves a motion state beyond this is thrown away
# A sensor counts as live for this many of its own periods.
LIVE_PERIODS = 5.0
# Seconds for which a live accelerometer may carry a velocity that nothing else observes.
INERTIAL_GRACE = 10.0
# Time constant, in seconds, with which motion that is no longer observed dies away.
COAST_TIME = 2.0
SHORTEST_SUBSTEP = 0.1
ANGULAR_SMOOTHING_TIME = 0.05  # seconds
# Seconds that the sensors get to report in, before an axis counts as unobserved.
SETTLING_TIME = 1.0


class Kind(IntEnum):
    """What a part of a message measures."""

    POSE = 0
    TWIST = 1
    ACCELERATION = 2
    RANGE = 3
    TILT = 4  # gravity's direction from an accelerometer, where the message has no orientation


def _record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


PART = _record(
    ("kind", "i4"),
    ("rows", "i4"),
    ("linear_at", "i4"),  # offsets into the message's values
    ("angular_at", "i4"),
    ("covariance_at", "i4"),
    ("covariance_first_row", "i4"),
    ("covariance_size", "i4"),
    ("is_imu", "i4"),  # a covariance that starts with -1 then marks the field as absent
    ("removes_gravity", "i4"),
    ("is_decisive", "i4"),  # if it fails its gate, the parts after it are not tried
    ("linear_calibration", "i4"),  # state index, or 0 for none
    ("angular_calibration", "i4"),
    ("tilt_observes", "i4"),  # added to `observes` where gravity corrects the attitude
    ("observes", "i4", 6),  # per row, a bit for each motion state that it observes
    ("largest_value", "f8", 6),
    ("mount", "f8", 7),  # the sensor in the base frame
    ("frame", "f8", 7),  # the message's frame, or the anchor, in the world
    ("default_variance", "f8", 6),
    ("covariance", "f8", (6, 6)),  # replaces the message's for rows with a positive diagonal
    ("gate", "f8", 6),  # largest squared Mahalanobis distance, by the number of rows less one
    ("full_weight_nis", "f8"),  # beyond this, S is scaled up until the NIS is no more than this
)
SENSOR = _record(("index", "i4"), ("part_count", "i4"), ("parts", PART, MAX_PARTS))

BLOCK = _record(
    ("information_share", "f8"), ("size", "i4"), ("states", "i4", MAX_STATES - BODY_STATES)
)
MODEL = _record(
    ("n", "i4"),
    ("sensor_count", "i4"),
    ("block_count", "i4"),
    ("dynamic_noise", "i4"),
    ("method", "i4"),  # position in RidgeMethod
    ("mse", "i4"),
    ("scale_state", "i4"),  # the first wheel scale, or 0 for none
    ("controlled", "i4", 6),
    ("condition_threshold", "f8"),
    ("fixed_lambda", "f8"),
    ("max_lambda", "f8"),
    ("snr_quantile", "f8"),
    ("snr_ratio", "f8"),
    ("gravity", "f8"),
    ("shortest_live_time", "f8"),
    ("acceleration_limits", "f8", 6),
    ("acceleration_gains", "f8", 6),
    ("deceleration_limits", "f8", 6),
    ("deceleration_gains", "f8", 6),
    ("Q", "f8", (BODY_STATES, BODY_STATES)),
    ("calibration_noise", "f8", MAX_STATES - BODY_STATES),
    ("blocks", BLOCK, MAX_BLOCKS),
)

INNOVATION = _record(
    ("rows", "f8"),  # how many
    ("nis", "f8"),
    ("log_determinant", "f8"),
    ("residual", "f8", 6),
    ("variance", "f8", 6),  # the diagonal of S
)
RIDGE = _record(
    ("condition", "f8"),  # as the block stands; a forecast brings it up to date
    ("activations", "f8"),
    ("acted_at", "f8"),
    ("ridge_lambda", "f8"),  # this and the next are of the last activation
    ("condition_before", "f8"),
    ("held_condition", "f8"),  # what a motion block would have, at least, but for the ridge
)


@cache
def state_type(n: int, sensor_count: int) -> np.dtype[np.void]:
    """Return the record of a filter's whole state. Times are seconds from `origin`."""
    return _record(
        ("stamp", "i8"),
        ("origin", "i8"),
        ("heard_until", "f8"),
        ("observed_until", "f8", MOTION_STATES),
        ("inertial_until", "f8", 3),
        ("command_until", "f8"),
        ("command", "f8", 6),
        ("innovations", INNOVATION, MAX_PARTS),
        ("ridge", RIDGE, MAX_BLOCKS),
        ("angular_acceleration", "f8", 3),  # no state: the rates' corrections, low-pass filtered
        ("q", "f8", 4),
        ("x", "f8", (n,)),  # the attitude's slots stay zero: it is in q
        ("P", "f8", (n, n)),
        ("heard", "f8", (sensor_count, 2)),  # when each was last fused, and its usual period
    )


def read(buffer: bytes, layout: np.dtype[np.void]) -> Record:
    """Return a writable copy of a record."""
    return np.frombuffer(bytearray(buffer), layout)[0]


def blank(layout: np.dtype[np.void]) -> Record:
    """Return a record of zeros."""
    return read(bytes(layout.itemsize), layout)


def seconds(state: Record) -> float:
    """Return the state's time, on the scale of its `*_until` fields."""
    return (int(state["stamp"]) - int(state["origin"])) * 1e-9


def row_list(rows: int) -> list[int]:
    """Return the positions of the row bits that are set."""
    return [row for row in range(6) if rows >> row & 1]


def part_flags(flags: int, part: int) -> int:
    """Return one part's share of a step's result."""
    return flags >> part * FLAG_BITS & (1 << FLAG_BITS) - 1


def was_fused(flags_of_part: int) -> bool:
    """Say whether a part changed the state."""
    return bool(flags_of_part & ALL_ROWS) and not flags_of_part & (GATED | FAILED)
