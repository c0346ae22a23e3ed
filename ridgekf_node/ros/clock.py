"""The node's time: the system's, or with `use_sim_time` the last on /clock."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable
from typing import Any

from rclpy.serialization import deserialize_message

from ridgekf_node.fusion.status import Finding, Level
from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.ros.dispatch import Dispatcher

LONGEST_STANDSTILL = 2.0  # seconds
_TIME = {1: struct.Struct("<4xiI"), 0: struct.Struct(">4xiI")}  # by the encapsulation's last bit


class NodeClock:
    """Reads /clock raw, as simulators send it at up to a kilohertz. Nothing ever waits on it."""

    def __init__(self, node: Any, dispatcher: Dispatcher, is_simulated: bool) -> None:
        self.is_simulated = is_simulated
        self.now: Callable[[], int] = time.time_ns
        self._time = 0
        self._raw = b""
        self._moved = 0, time.monotonic()
        if is_simulated:
            self.now = lambda: self._time
            (self._subscription,) = node.subscriptions  # rclpy's own; ours come later
            self._set_rclpy_clock = self._subscription.callback
            dispatcher.adopt(self._subscription, self._on_clock, urgent=True)

    def _on_clock(self, raw: bytes, _: dict[str, Any]) -> None:
        if len(raw) >= _TIME[0].size:
            seconds, nanoseconds = _TIME[raw[1] & 1].unpack_from(raw)
            if seconds >= 0:
                self._time, self._raw = seconds * NANOSECONDS + nanoseconds, raw

    def findings(self) -> list[Finding]:
        """Say what the clock waits for. Also sets rclpy's, which stamps parameter events."""
        if not self.is_simulated:
            return []
        topic = self._subscription.topic_name
        if not self._raw:
            text = f"use_sim_time is set, waiting for {topic}: play bags with --clock"
            return [Finding(Level.WARN, "no_clock", text)]
        if self._time != self._moved[0]:
            self._moved = self._time, time.monotonic()
            self._set_rclpy_clock(deserialize_message(self._raw, self._subscription.msg_type))
        standstill = time.monotonic() - self._moved[1]
        if standstill < LONGEST_STANDSTILL:
            return []
        text = f"{topic} is paused, waiting for it to move: it has stood for {standstill:.0f} s"
        return [Finding(Level.WARN, "paused_clock", text)]
