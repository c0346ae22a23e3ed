"""Lets the node, which sleeps in DDS, be woken by its ZeroMQ sockets as well."""

from __future__ import annotations

from collections.abc import Callable
from threading import Event, Thread

from ridgekf_node.fusion.engine import Engine
from ridgekf_node.stream.bridge import Bridge
from ridgekf_node.stream.control import SetParameters

WATCH_SECONDS = 0.2  # between checks for the end


class StreamLink:
    """A thread watches the incoming sockets, and hands them to the node's whenever they stir."""

    def __init__(self, engine: Engine, change: SetParameters, wake: Callable[[], None]) -> None:
        self.bridge = Bridge(engine, change)
        self._wake = wake
        self._is_stirring = self._is_closing = False
        self._handled = Event()
        self._watcher = Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def poll(self, now: int) -> None:
        """Handle what has arrived, if anything has."""
        if self._is_stirring:
            self.bridge.poll(now)
            self._is_stirring = False
            self._handled.set()

    def close(self) -> None:
        """Stop watching, and release the endpoints."""
        self._is_closing = True
        self._watcher.join()
        self.bridge.close()

    def _watch(self) -> None:
        while not self._is_closing:
            if self._is_stirring:
                self._handled.wait(WATCH_SECONDS)
            elif self.bridge.wait(WATCH_SECONDS):
                self._handled.clear()
                self._is_stirring = True
                self._wake()
