"""Holds back a value that repeats bit for bit while other sensors say that the robot moves.

A live reading has noise, or follows the motion. This runs on arrival, on what the witnesses last
sent, since the estimate itself would soon agree with the stuck value.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ridgekf_node.kernel.layout import UNMEASURED_VARIANCE, SensorRecord, part_flags
from ridgekf_node.kernel.screening import LOST_VARIANCE
from ridgekf_node.messages import Message, unpack
from ridgekf_node.sensors.faults import fault
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.witness import WITNESS_AGE, Witness

if TYPE_CHECKING:
    from ridgekf_node.sensors.body_sensor import BodySensor, Setup

REPEATED = fault(
    "repeated",
    "repeated the last value while the robot moved, and were skipped: publish only new readings",
    tolerated_share=0.3,
    is_notice=True,
)
FROZEN = fault(
    "frozen",
    "repeated one position, stuck or never filled in, while the measured speed says that the robot "
    "drove on, so it was left out: restart the driver of {name}",
    tolerated_share=0.002,
)
FROZEN_ORIENTATION = fault(
    "frozen_orientation",
    "repeated one orientation, stuck or never filled in, while the measured rates say that the "
    "robot turned, so it was left out: restart the driver, or take the angles out of {name}_config",
)
UNFILLED_TWIST = fault(
    "unfilled_twist",
    "had a twist of zeros, never filled in, while their own pose moved, so it was left out: "
    "fuse the pose in its place, with {name}_differential",
)

NO_MESSAGE = Message(0, "", "", b"")
SHORTEST_FREEZE = 2.0  # seconds: a driver may send each reading several times
LIMIT_SIGMAS = 3.0


class Symptom(NamedTuple):
    """One way of sticking. Its sizes are in metres or radians."""

    fault: str
    slowest: float  # per second: less may be a witness's noise or bias
    limit: float  # of the motion that a live value may miss
    largest_sigma: float  # of the stated deviation, which adds to that


POSITION = Symptom(FROZEN, 0.04, 0.5, 3.0)
ORIENTATION = Symptom(FROZEN_ORIENTATION, 0.1, 0.3, 0.1)
TWIST = Symptom(UNFILLED_TWIST, 0.04, 0.5, 3.0)


def without(setup: Setup, rows: int, note: str) -> Setup:
    """Return a setup less some rows. The parts keep their places."""
    if not rows:
        return setup
    record, parts = _without(setup.record, tuple(setup.parts), rows)
    return setup._replace(record=record, parts=parts, withheld=setup.withheld | rows, note=note)


@lru_cache(maxsize=64)
def _without(packed: bytes, parts: tuple[Part, ...], rows: int) -> tuple[bytes, list[Part]]:
    record = SensorRecord.read(packed)
    kept = [replace(part, rows=part.rows & ~part_flags(rows, i)) for i, part in enumerate(parts)]
    for place, part in zip(record.parts, kept, strict=False):
        place.rows = part.rows
    return record.tobytes(), kept


class Watch:
    """Watches some of a sensor's values. `rows`, laid out like a step's flags, are held back."""

    # `fusion.lane` works on these in place.
    __slots__ = ("__dict__", "changed_from", "ignored_since", "span")

    def __init__(
        self,
        symptom: Symptom,
        values: range,
        rows: int,
        others: list[Witness],
        variance_at: int,
    ) -> None:
        self.span = slice(8 * values.start, 8 * values.stop)
        self.changed_from = NO_MESSAGE  # the last message with another reading
        self.witnesses = others
        self._symptom, self._rows, self._variance_at = symptom, rows, variance_at
        self.ignored_since: Message | None = None  # as `changed_from`, while it is no reading
        self._judged_since: Message | None = None
        self._seconds = 0.0  # for which it has been held back
        self._is_frozen = False

    def judge(
        self, sensor: BodySensor, setup: Setup, message: Message, previous: Message
    ) -> Setup | str:
        """Return the setup for a message whose values repeat those of the one before."""
        symptom, earlier = self._symptom, self.changed_from
        if earlier is not self._judged_since:
            self._judged_since, self._seconds, self._is_frozen = earlier, 0.0, False
            for witness in self.witnesses:
                witness.restart()
            if not self._is_reading(sensor, message):
                self.ignored_since = earlier
                return setup
        seconds = min(message.stamp - previous.stamp, WITNESS_AGE) * 1e-9
        if sensor.is_partial:  # its parts are then not in their usual places
            return setup
        if not self._is_frozen and (seconds <= 0 or not self._is_moving(message, seconds)):
            return setup
        note = setup.note or (symptom.fault if self._is_frozen else "")
        kept = without(setup, self._rows, note)
        # A twist that was live, and stopped changing with the pose, is stuck as well.
        is_whole = (
            bool(earlier.values)
            and message.values == previous.values
            and any(
                w.sensor is sensor and w.reading(earlier) != w.reading(message)
                for w in self.witnesses
            )
        )
        if is_whole or not any(part.rows for part in kept.parts):
            return note or REPEATED
        return kept

    def _is_reading(self, sensor: BodySensor, message: Message) -> bool:
        """Say whether the values claim to measure something: an absent one may well repeat."""
        values, variance = (
            unpack(message.values[self.span]),
            unpack(message.values)[self._variance_at],
        )
        if self._symptom is TWIST:  # zeros that have ever changed are a robot at rest
            return not (self.changed_from.values or values.any())
        is_huge = variance == LOST_VARIANCE or (
            variance >= UNMEASURED_VARIANCE and sensor.settings.covariance is None
        )
        if is_huge or not np.isfinite(values).all():
            return False
        return self._symptom is POSITION or (
            bool(values.any()) and not sensor.lacks_orientation(message)
        )

    def _is_moving(self, message: Message, seconds: float) -> bool:
        """Every witness must say so: one of them may be the faulty sensor."""
        symptom = self._symptom
        live = [witness for witness in self.witnesses if witness.listen(message.stamp, seconds)]
        if min((math.hypot(*w.velocity) for w in live), default=0.0) <= symptom.slowest:
            return False
        # A lone rate that has never changed, beside angles that never have, is as likely a bias.
        is_lone = symptom is ORIENTATION and len(live) == 1 and not self.changed_from.values
        if is_lone and math.dist(live[0].velocity, live[0].first or ()) <= symptom.slowest:
            return False
        self._seconds += seconds
        variance = unpack(message.values)[self._variance_at]
        sigma = min(math.sqrt(variance), symptom.largest_sigma) if variance > 0 else 0.0
        travel = min([witness.go_on(seconds, symptom.slowest) for witness in live])
        is_far = travel > symptom.limit + LIMIT_SIGMAS * sigma
        self._is_frozen = is_far and self._seconds > SHORTEST_FREEZE
        return True
