"""Waits for messages and requests, in place of an rclpy executor.

The default executor builds a task and a wait set for every message, at many times the filter's
cost, and the experimental events executor is missing from Humble. This keeps its wait set, empties
all queues in the order of arrival, and is the same on every distribution.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from importlib import import_module
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.impl.implementation_singleton import rclpy_implementation

from ridgekf_node.errors import InputError

Handler = Callable[[bytes, dict[str, Any]], None]  # takes a payload, and the middleware's notes
_Arrival = tuple[int, Handler, bytes, dict[str, Any]]

# Each entity adds to the cost of a wait, so while messages flow the services are watched less.
SERVICE_PERIOD = 20_000_000  # ns
BACKLOG_MESSAGES = 4
MOST_EXTRA_PASSES = 8


class _Reader(NamedTuple):
    subscription: Any
    handler: Handler
    is_urgent: bool
    batch: range


def message_class(type_name: str) -> Any:
    """Return the class of a type such as sensor_msgs/msg/Imu."""
    package, name = type_name.partition("/")[0], type_name.rpartition("/")[2]
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"the message type {type_name} is not installed; source the workspace that has it"
        ) from error


class Dispatcher:
    """Runs one node's handlers and services on the calling thread."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._readers: list[_Reader] = []
        self._wait_sets: tuple[Any, Any] | None = None  # without the services, and with them
        self._services: list[Any] = []
        self._services_due = 0
        # Any thread may trigger it, to end a wait.
        self.alarm = node.create_guard_condition(lambda: None)

    def subscribe(
        self, type_name: str, topic: str, qos: Any, handler: Handler, urgent: bool = False
    ) -> Any:
        """Return a new raw subscription. Urgent messages overtake those waiting with them."""
        kind = message_class(type_name)
        try:
            subscription = self._node.create_subscription(kind, topic, id, qos, raw=True)
        except RuntimeError as error:
            raise InputError(f"cannot subscribe to {topic} as {type_name}: {error}") from error
        self.adopt(subscription, handler, urgent)
        return subscription

    def adopt(self, subscription: Any, handler: Handler, urgent: bool = False) -> None:
        """Deliver the messages of a subscription that exists already."""
        batch = range(subscription.qos_profile.depth)
        self._readers.append(_Reader(subscription, handler, urgent, batch))
        self._wait_sets = None

    def unsubscribe(self, subscription: Any) -> None:
        """End a subscription."""
        self._readers = [r for r in self._readers if r.subscription is not subscription]
        self._wait_sets = None
        self._node.destroy_subscription(subscription)

    def dispatch(self, timeout: int) -> None:
        """Wait up to `timeout` nanoseconds, and handle all that has come."""
        lean, full = self._wait_sets or self._make_wait_sets()
        now = time.monotonic_ns()
        serves = now >= self._services_due
        waits = full if serves else lean
        waits.clear_entities()
        waits.add_guard_condition(self.alarm.handle)
        for reader in self._readers:
            waits.add_subscription(reader.subscription.handle)
        if serves:
            for service in self._services:
                waits.add_service(service.handle)
        else:
            timeout = min(timeout, 2 * SERVICE_PERIOD)
        waits.wait(max(timeout, 0))

        arrivals = self._take(waits)
        for _, handler, raw, info in arrivals:
            handler(raw, info)
        if serves:
            for index, service in enumerate(self._services):
                if waits.is_ready("service", index):
                    self._serve(service)
            if arrivals:
                self._services_due = now + SERVICE_PERIOD

    def _take(self, waits: Any) -> list[_Arrival]:
        """Return the waiting messages of all topics, in the order in which they came."""
        is_ready = waits.is_ready
        arrivals = _drain([r for i, r in enumerate(self._readers) if is_ready("subscription", i)])
        # While a backlog is taken from one topic, others get messages that came before its last.
        if len(arrivals) > BACKLOG_MESSAGES:
            for _ in range(MOST_EXTRA_PASSES):
                more = _drain(self._readers)
                arrivals += more
                if len(more) <= BACKLOG_MESSAGES:
                    break
        arrivals.sort(key=itemgetter(0))
        return arrivals

    def _serve(self, service: Any) -> None:
        taken = service.handle.service_take_request(service.srv_type.Request)
        request, header = taken or (None, None)
        if header is None:
            return
        response = service.callback(request, service.srv_type.Response())
        try:
            service.send_response(response, header)
        except RuntimeError as error:
            self._node.get_logger().warning(f"{service.srv_name}: the caller has gone: {error}")

    def _make_wait_sets(self) -> tuple[Any, Any]:
        self._services = list(self._node.services)
        context = self._node.context.handle
        lean, full = (
            rclpy_implementation.WaitSet(len(self._readers), 1, 0, 0, services, 0, context)
            for services in (0, len(self._services))
        )
        self._wait_sets = lean, full
        return lean, full


def _drain(readers: list[_Reader]) -> list[_Arrival]:
    arrivals = []
    for subscription, handler, is_urgent, batch in readers:
        take, kind = subscription.handle.take_message, subscription.msg_type
        for _ in batch:
            taken = take(kind, True)
            if taken is None:
                break
            raw, info = taken
            came = info["received_timestamp"] or info["source_timestamp"]
            arrivals.append((0 if is_urgent else came, handler, raw, info))
    return arrivals
