"""What one sensor's last message says of the robot's motion, apart from the filter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ridgekf_node.kernel.layout import UNMEASURED_VARIANCE, X
from ridgekf_node.kernel.screening import LOST_VARIANCE
from ridgekf_node.messages import NANOSECONDS, Message

if TYPE_CHECKING:
    from ridgekf_node.sensors.body_sensor import BodySensor

WITNESS_AGE = 2 * NANOSECONDS  # beyond which a sensor's last message says nothing


class Witness:
    """The values of a sensor's messages that show motion: velocities, rates or a position."""

    def __init__(self, sensor: BodySensor, axes: Sequence[int]) -> None:
        places = sensor.kind.places
        self.sensor, self._is_position = sensor, axes[0] == X
        self._values = [places[a].value for a in axes]
        self._variance = places[axes[0]].variance
        self.restart()

    def restart(self) -> None:
        """Forget the motion so far."""
        self.travel = [0.0] * len(self._values)
        self.velocity = self.travel
        self.first: list[float] | None = None  # reading; of a position, the latest

    def reading(self, message: Message) -> list[float]:
        """Return the values in one of the sensor's messages."""
        numbers = memoryview(message.values).cast("d")
        return [numbers[at] for at in self._values]

    def listen(self, stamp: int, seconds: float) -> bool:
        """Take `velocity` from the sensor's last message, and say whether that tells one."""
        message = self.sensor.latest
        if not message.values or abs(stamp - message.stamp) > WITNESS_AGE:
            return False
        variance = memoryview(message.values).cast("d")[self._variance]
        is_marked = variance in (-1, LOST_VARIANCE) or variance >= UNMEASURED_VARIANCE
        reading = self.velocity = self.reading(message)
        if not math.hypot(*reading) < 1e9 or (
            is_marked and self.sensor.settings.covariance is None
        ):
            return False
        self.first = self.first or reading
        if self._is_position:
            self.velocity = [(b - a) / seconds for a, b in zip(self.first, reading, strict=True)]
            self.first = reading
        return True

    def go_on(self, seconds: float, slowest: float) -> float:
        """Add these seconds' motion, less what may be bias, and return the distance so far."""
        travel = [d + v * seconds for d, v in zip(self.travel, self.velocity, strict=True)]
        kept = max(1 - slowest * seconds / (math.hypot(*travel) or 1.0), 0.0)
        self.travel = [kept * distance for distance in travel]
        return math.hypot(*self.travel)


def witnesses(sensors: Iterable[BodySensor], axes: Sequence[int]) -> list[Witness]:
    """Return the sensors that fuse some of these velocities or rates."""
    fused = ((s, [a for a in axes if a in s.kind.places and s.settings.config[a]]) for s in sensors)
    return [Witness(sensor, own) for sensor, own in fused if own]
