"""Tells a scaled quaternion from four numbers that are none. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel.layout import GARBLED, NOWHERE, SCALED, SensorActivity, SensorRecord
from ridgekf_node.kernel.subset import Vector, sqrt

ABSURD_NORM = 12.0
UNIT_TOLERANCE = 0.01


def judge_quaternion(sensor: SensorRecord, activity: SensorActivity, values: Vector) -> int:
    """Return SCALED for an absurd norm that never changes, and GARBLED for one that does.

    Garbage passes through small norms too, so after it only a unit quaternion is believed.
    """
    at = NOWHERE
    for index in range(sensor.part_count):
        part = sensor.parts[index]
        if part.orientation_absent_at == NOWHERE or values[part.orientation_absent_at] != -1:
            at = max(at, part.orientation_at)
    square = 0.0
    for i in range(0 if at == NOWHERE else 4):
        square += values[at + i] * values[at + i]
    norm = sqrt(square)
    if not 0 < norm < 1e3:  # absent, or no finite number: screening sees to those
        return 0
    if activity.first_norm == 0:
        activity.first_norm = norm
    if abs(norm - 1) < UNIT_TOLERANCE:
        return 0
    if norm > ABSURD_NORM and abs(norm / activity.first_norm - 1) > UNIT_TOLERANCE:
        activity.is_garbled = True
    return GARBLED if activity.is_garbled else SCALED if norm > ABSURD_NORM else 0
