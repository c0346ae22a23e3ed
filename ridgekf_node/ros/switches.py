"""What may stop the filter: the `disable` and `toggle` services, and the lifecycle."""

from __future__ import annotations

from collections.abc import Callable

from ridgekf_node.fusion.dual_engine import DualEngine
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.status import Finding, Level
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.ros.tick_timer import NEVER

LONGEST_OVERLAP = NANOSECONDS  # of the first new estimates with the last that were held


class Switches:
    """The engine runs while all are on. With only `toggle` off, its estimate is repeated."""

    def __init__(
        self, engine: Engine, publish: Callable[[Estimate], None], now: Callable[[], int]
    ) -> None:
        self._engine, self._publish, self._now = engine, publish, now
        self._period = round(NANOSECONDS / engine.config.frequency)
        self._is_enabled, self._is_processing, self._is_active = engine.enabled, True, True
        self._stamp: int | None = None  # of the last estimate that went out
        self._lead = 0  # of that stamp over the node's clock, when the hold began
        self._was_held = False
        self.is_holding = False

    def set_enabled(self, is_enabled: bool) -> None:
        """Serve `enable` and `disable`."""
        self._is_enabled = is_enabled
        self._apply()

    def set_active(self, is_active: bool) -> None:
        """Follow the lifecycle."""
        self._is_active = is_active
        self._apply()

    def toggle(self, is_on: bool) -> bool:
        """Serve `toggle`, and say whether that changed anything."""
        was_on, self._is_processing = self._is_processing, is_on
        self._apply()
        return was_on != is_on

    def reset(self) -> None:
        """Go back to the initial state, so that there is no estimate to hold."""
        self._engine.reset()
        self._stamp = None

    def clean_up(self) -> None:
        """Become as at start-up."""
        self._is_enabled, self._is_processing = not self._engine.config.disabled_at_startup, True
        self.reset()

    def emit(self, estimate: Estimate) -> None:
        """Publish an estimate of the engine's, unless a held one has covered its stamp."""
        if self._was_held and self._stamp and 0 <= self._stamp - estimate.stamp < LONGEST_OVERLAP:
            return
        self._stamp, self._was_held = estimate.stamp, False
        self._publish(estimate)

    def repeat(self, now: int) -> int:
        """Publish the held estimate if it is due, and return the nanoseconds until it is again."""
        if self._stamp is None:
            return NEVER
        periods, rest = divmod(now + self._lead - self._stamp, self._period)
        if periods:  # fewer than none where the clock has jumped back
            self._stamp += periods * self._period
            self._was_held = True
            held = Estimate(self._stamp, self._engine.belief())
            self._publish(held)
            if isinstance(self._engine, DualEngine):
                self._engine.repeat(held)
        return self._period - rest

    def findings(self, of_engine: list[Finding]) -> list[Finding]:
        """Return the engine's findings, with the right cause where it is stopped."""
        findings = [f for f in of_engine if f.key != "disabled" or not self._is_enabled]
        if not self._is_processing:
            text = "toggled off: measurements are ignored, and the estimate is held"
            findings.append(Finding(Level.WARN, "toggled", text))
        return findings

    def _apply(self) -> None:
        may_publish = self._is_enabled and self._is_active
        self._engine.set_enabled(may_publish and self._is_processing)
        is_holding = may_publish and not self._is_processing
        if is_holding and not self.is_holding and self._stamp is not None:
            clock_offset = self._stamp - self._now()
            # A stamp that is merely a little old must not make the held ones lag for good.
            self._lead = clock_offset if abs(clock_offset) > LONGEST_OVERLAP else 0
        self.is_holding = is_holding
