"""Runs the engine on ZeroMQ alone."""

from __future__ import annotations

import logging
import time

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.dual_engine import engine_for
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.health import Health
from ridgekf_node.fusion.state_file import StateFile
from ridgekf_node.fusion.status import Level
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.parameters import Config
from ridgekf_node.stream.bridge import Bridge

REPORT_PERIOD = NANOSECONDS
LONGEST_WAIT = 0.05  # seconds
LONGEST_PATIENCE = NANOSECONDS  # with a sender that has been running ahead of real time
BACKLOG = 300 * NANOSECONDS  # of a gap in the data that is filled with estimates
_logger = logging.getLogger(__name__)


class Server:
    """Binds on construction. Call `step` in a loop, and `close` at the end."""

    def __init__(self, config: Config) -> None:
        if not config.zmq.input:
            raise InputError(
                "zmq.input: missing; serve needs an endpoint for measurements, "
                "such as --set zmq.input=tcp://127.0.0.1:5555"
            )
        self.engine = engine_for(config, self._publish, BACKLOG)
        self.bridge = Bridge(self.engine)
        self._state_file = StateFile(self.engine) if config.state_file else None
        self._health = Health(self.engine)
        period = (config.linear and config.linear.period) or 1 / config.frequency
        self._wait = min(period / 4, LONGEST_WAIT)
        self._last_input = time.monotonic_ns()
        self._report_due = self._last_input + REPORT_PERIOD
        self._patience = 0

    def step(self) -> None:
        """Wait briefly for input, and do what is due."""
        self.bridge.wait(self._wait)
        now, steady, newest = time.time_ns(), time.monotonic_ns(), self.engine.clock.newest
        silence = steady - self._last_input
        if self.bridge.poll(now):
            # A hiccup in a log sent at full speed is no outage: coasting through it would put out
            # estimates that lack data. Patience builds up beyond twice real time, and else drains.
            gained = self.engine.clock.newest - newest - 2 * silence if newest else 0
            self._patience = min(max(self._patience + gained, 0), LONGEST_PATIENCE)
            self._last_input = steady
        elif silence >= self._patience:
            self.engine.tick(now)
        if steady >= self._report_due:
            self._report_due = steady + REPORT_PERIOD
            self._report(now)

    def close(self) -> None:
        """Put out the last estimate, and release the endpoints."""
        try:
            self.engine.finish()
        finally:
            self.bridge.close()
            if self._state_file:
                self._state_file.close()

    def _publish(self, estimate: Estimate) -> None:
        self.bridge.publish(estimate)

    def _report(self, now: int) -> None:
        statuses = [*self._health.report(now), self.bridge.status()]
        if self._state_file:
            self._state_file.maintain()
            statuses.append(self._state_file.status())
        self.bridge.publish_statuses(statuses, now)
        for level, text in self._health.news(statuses):
            _logger.log(logging.ERROR if level is Level.ERROR else logging.WARNING, "%s", text)
