"""The two ways to wait: rclpy's private wait set, or where that differs, its public executor."""

from __future__ import annotations

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.ros.dispatch import Arrival, Dispatcher, Handler, Info, Reader

# Each entity adds to the cost of a wait, so while messages flow the services are watched less.
SERVICE_PERIOD = 50_000_000  # ns
BACKLOG_MESSAGES = 4
NAP_MESSAGES = 12  # that may gather in a nap, and are taken too quickly to count as a backlog
MOST_EXTRA_PASSES = 8
MOST_SPINS = 10_000  # before what was taken is handled, however much more waits


def dispatcher_for(node: Any) -> Dispatcher:
    """Return the cheapest dispatcher that works on this rclpy."""
    try:
        return WaitSetDispatcher(node)
    except (ImportError, AttributeError, TypeError) as error:
        node.get_logger().warning(
            f"this rclpy's wait set is not the one that the node knows ({error}), so its public "
            "executor runs: the estimates are the same, and cost more CPU"
        )
        return ExecutorDispatcher(node)


class WaitSetDispatcher(Dispatcher):
    """Keeps one wait set, and empties all queues at each wake-up.

    The default executor builds a task and a wait set for every message, at many times the filter's
    cost, and the experimental events executor is missing from Humble.
    """

    def __init__(self, node: Any) -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        super().__init__(node)
        self._wait_set_type = rclpy_implementation.WaitSet
        self._wait_sets: tuple[Any, Any] | None = None  # without the services, and with them
        self._services: list[Any] = []
        self._services_due = 0
        self._rehearse()

    def adopt(self, subscription: Any, handler: Handler, urgent: bool = False) -> Reader:
        self._wait_sets = None
        return super().adopt(subscription, handler, urgent)

    def unsubscribe(self, reader: Reader) -> None:
        self._wait_sets = None
        super().unsubscribe(reader)

    def dispatch(self, timeout: int) -> None:
        lean, full = self._wait_sets or self._make_wait_sets()
        now = time.monotonic_ns()
        serves = now >= self._services_due
        if serves:
            arrivals = self._take(self._wait(full, self._services, timeout))
        elif timeout > 0:
            arrivals = self._take(self._wait(lean, [], min(timeout, SERVICE_PERIOD)))
        else:  # trying every queue is cheaper than asking which are ready
            arrivals = self._take(self._readers)
        self._deliver(arrivals)
        if serves:
            for index, service in enumerate(self._services):
                if full.is_ready("service", index):
                    self._serve(service)
            if arrivals:
                self._services_due = now + SERVICE_PERIOD

    def _rehearse(self) -> None:
        """Make each private call once, on entities that nothing talks to."""
        from std_srvs.srv import Empty

        service = self._node.create_service(Empty, "~/_rehearsal", id)
        reader = self.subscribe("std_msgs/msg/Empty", "~/_rehearsal", 1, lambda *_: None)
        try:
            self._take(self._wait(self._make_wait_sets()[1], self._services, 0))
            self._drain([reader])
            self._serve(service)
        finally:
            self.unsubscribe(reader)
            self._node.destroy_service(service)

    def _wait(self, waits: Any, services: list[Any], timeout: int) -> list[Reader]:
        waits.clear_entities()
        waits.add_guard_condition(self.alarm.handle)
        for reader in self._readers:
            waits.add_subscription(reader.subscription.handle)
        for service in services:
            waits.add_service(service.handle)
        waits.wait(max(timeout, 0))
        is_ready = waits.is_ready
        return [reader for i, reader in enumerate(self._readers) if is_ready("subscription", i)]

    def _take(self, ready: list[Reader]) -> list[Arrival]:
        arrivals = self._drain(ready)
        # While a backlog is taken from one topic, others get messages that came before its last.
        if len(arrivals) > NAP_MESSAGES:
            for _ in range(MOST_EXTRA_PASSES):
                more = self._drain(self._readers)
                arrivals += more
                if len(more) <= BACKLOG_MESSAGES:
                    break
        return arrivals

    def _drain(self, readers: list[Reader]) -> list[Arrival]:
        arrivals = []
        for reader in readers:
            take, kind = reader.subscription.handle.take_message, reader.subscription.msg_type
            taken: list[tuple[bytes, Info]] = []
            while len(taken) < reader.depth and (message := take(kind, True)):
                taken.append(message)
            if taken:
                arrivals += reader.arrivals(taken, time.time_ns())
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
            self._wait_set_type(len(self._readers), 1, 0, 0, services, 0, context)
            for services in (0, len(self._services))
        )
        self._wait_sets = lean, full
        return lean, full


class ExecutorDispatcher(Dispatcher):
    """Spins until the queues are empty. The callbacks only collect, so that the order is kept."""

    def __init__(self, node: Any) -> None:
        super().__init__(node)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._taken: dict[Any, list[tuple[bytes, Info]]] = {}  # by subscription
        self._count = 0

    def adopt(self, subscription: Any, handler: Handler, urgent: bool = False) -> Reader:
        def collect(raw: bytes, info: Info) -> None:
            self._taken.setdefault(subscription, []).append((raw, info))
            self._count += 1

        subscription.raw = True
        if hasattr(subscription, "CallbackType"):
            subscription.callback = collect
        else:  # Humble's callbacks get no notes
            subscription.callback = lambda raw: collect(raw, {"source_timestamp": time.time_ns()})
        return super().adopt(subscription, handler, urgent)

    def dispatch(self, timeout: int) -> None:
        self._spin(max(timeout, 0) / NANOSECONDS)
        idle = 0
        for _ in range(MOST_SPINS):
            # A spin that took no message may have served a request, with messages still waiting.
            idle = 0 if self._spin(0.0) else idle + 1
            if idle > (1 if self._count <= BACKLOG_MESSAGES else MOST_EXTRA_PASSES):
                break
        taken, self._taken, self._count = self._taken, {}, 0
        arrivals = []
        for reader in self._readers:
            arrivals += reader.arrivals(taken.get(reader.subscription, []), time.time_ns())
        self._deliver(arrivals)

    def _spin(self, seconds: float) -> bool:
        """Run one callback at most, and say whether it took a message."""
        before = self._count
        self._executor.spin_once(timeout_sec=seconds)
        return self._count > before
