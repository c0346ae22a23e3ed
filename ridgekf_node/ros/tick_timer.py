"""Decides when the engine needs a tick. While messages flow, they bring the estimates out."""

from __future__ import annotations

from ridgekf_node.fusion.engine import Engine
from ridgekf_node.messages import NANOSECONDS

NEVER = 2**62
# After so long a silence the estimates only coast, and are not worth a wake-up each.
DORMANT_AFTER = 2 * NANOSECONDS
MISSED_MESSAGES = 20  # of the fastest sensor, before that holds with `predict_to_current_time`


class TickTimer:
    """Ticks in silences, and with `predict_to_current_time` at each point of the output's grid."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        config, grid = engine.config, engine.estimator.grid(0)
        self._period = grid.period if grid else 0
        self._is_eager = is_eager = config.predict_to_current_time
        self._patience = 0 if is_eager else round(config.sensor_timeout * NANOSECONDS)
        self._lag = self._patience + (grid.due - grid.stamp if grid else 0)
        self.emitted: int | None = None  # the stamp of the last estimate

    def is_dormant(self, now: int) -> bool:
        """Say whether the sensors have long been silent, so that the output may come in batches."""
        clock = self._engine.clock
        silence = now - clock.newest_received
        if not clock.started or silence <= DORMANT_AFTER:
            return False
        # Between the messages of slow sensors, prediction is what the user has asked for.
        periods = (ledger.period for ledger in self._engine.ledgers)
        return not self._is_eager or any(p and silence > MISSED_MESSAGES * p for p in periods)

    def tick(self, now: int) -> int:
        """Put out what is due, and return the nanoseconds until more may be."""
        engine, clock = self._engine, self._engine.clock
        if not clock.started:
            engine.choose_clock(now)
        # A receive time of zero means that no data has come since /clock began.
        if not (self._period and clock.newest_received):
            return NEVER
        silence = now - clock.newest_received
        if silence < self._patience:
            return self._patience - silence
        engine.tick(now)
        if self.is_dormant(now):
            return NEVER
        if self.emitted is None:
            return self._period
        overdue = now + clock.offset - self._lag - self.emitted
        if overdue > self._period + NANOSECONDS:  # the engine has stopped coasting
            return NEVER
        return self._period - overdue % self._period
