"""The size of the published position ellipse against limits, so that a robot can stop itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ridgekf_node.fusion.estimator import Estimator
from ridgekf_node.fusion.status import Finding, Level, Status
from ridgekf_node.fusion.timeline import FOREVER, Row
from ridgekf_node.kernel.layout import State
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.parameters import Config
from ridgekf_node.sensors.source import Outcome

SIGMAS_95 = math.sqrt(-2 * math.log(0.05))  # of an ellipse in the plane
LOOK_PERIOD = NANOSECONDS


class PositionQuality:
    """The radius is the longer half axis of the horizontal 95% ellipse, in metres."""

    def __init__(self, estimator: Estimator, config: Config) -> None:
        self._estimator, self.config = estimator, config
        self._largest, self._looked = 0.0, -FOREVER

    def take(
        self, entries: Sequence[Row], outcomes: Sequence[Outcome], beliefs: Sequence[Any]
    ) -> None:
        """Note the largest radius, which is just before a message. See `Monitor.take`."""
        if not (self.config.position_warn_limit or self.config.position_error_limit):
            return
        for (stamp, *_), before in zip(entries, beliefs, strict=False):
            if abs(stamp - self._looked) >= LOOK_PERIOD:
                self._looked = stamp
                radius = self._radius(self._estimator.forecast(before, stamp))
                self._largest = max(self._largest, radius or 0.0)

    def status(self, published: Any, is_recording: bool) -> Status:
        """Judge the radius of a forecast, or the largest of a recording."""
        warn, error = self.config.position_warn_limit, self.config.position_error_limit
        values: dict[str, str | int | float] = {"warn_limit": warn, "error_limit": error}
        radius = self._radius(published)
        if radius is None:
            level = Level.ERROR if error else Level.WARN if warn else Level.OK
            return Status("position", [Finding(level, "none", "there is no estimate yet")], values)
        values["radius_95"] = radius
        if is_recording:
            radius = max(radius, self._largest)
        said = (
            f"the position {'was at worst' if is_recording else 'is'} within {radius:.3g} m (95%)"
        )
        for level, name, limit in ((Level.ERROR, "error", error), (Level.WARN, "warn", warn)):
            if limit and not radius <= limit:
                text = (
                    f"{said}, which is over position_{name}_limit ({limit:g} m): "
                    "check the sensors that give the position"
                )
                return Status("position", [Finding(level, name, text)], values)
        return Status("position", [Finding(Level.OK, "within", said)], values)

    def _radius(self, published: Any) -> float | None:
        if published is None:
            return None
        (xx, xy), (_, yy) = State.read(published.state).P[:2, :2].tolist()
        return SIGMAS_95 * math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0))
