"""The managed lifecycle, and the bond that Nav2's lifecycle manager expects of an active node."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn
from rclpy.node import Node

from ridgekf_node.fusion.status import Finding, Level
from ridgekf_node.ros.dispatch import message_class
from ridgekf_node.ros.parameter_node import ParameterNode
from ridgekf_node.ros.switches import Switches

HEARTBEAT_PERIOD, HEARTBEAT_TIMEOUT = 0.25, 4.0  # seconds, as Nav2 has them


class ManagedNode(LifecycleNodeMixin, ParameterNode):
    """A node with rclpy's state machine. `Lifecycle` gives the transitions their meaning."""

    enter: Callable[[str], None]

    def __init__(self, name: str) -> None:
        Node.__init__(self, name)
        LifecycleNodeMixin.__init__(self)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing(service.callback)

    def on_configure(self, _: Any) -> Any:
        return self._reach("inactive")

    def on_activate(self, _: Any) -> Any:
        return self._reach("active")

    def on_deactivate(self, _: Any) -> Any:
        return self._reach("inactive")

    def on_cleanup(self, _: Any) -> Any:
        return self._reach("unconfigured")

    def on_shutdown(self, _: Any) -> Any:
        return self._reach("finalized")

    def _reach(self, state: str) -> Any:
        self.enter(state)
        return TransitionCallbackReturn.SUCCESS

    def _refusing(self, serve: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Before Kilted, rclpy raises on a transition that the state does not have."""

        def serve_or_refuse(request: Any, response: Any) -> Any:
            try:
                return serve(request, response)
            except RuntimeError as error:
                self.get_logger().error(f"change_state: {error}")
                response.success = False
                return response

        return serve_or_refuse


class Lifecycle:
    """The filter fuses and publishes only while active. A cleanup forgets the estimate."""

    def __init__(self, node: ManagedNode, switches: Switches) -> None:
        self._node, self._switches = node, switches
        self._state = "unconfigured"
        self._bond = Bond(node) if find_spec("bond") else None
        if not self._bond:
            node.get_logger().warning(
                "the bond package is not installed, so no heartbeat is sent: give Nav2's "
                "lifecycle manager a bond_timeout of 0.0"
            )
        switches.set_active(False)
        node.enter = self._enter

    def maintain(self) -> None:
        """Keep the bond alive."""
        if self._bond:
            self._bond.beat()

    def close(self) -> None:
        """Tell the manager at once that the node is going."""
        if self._bond:
            self._bond.end()

    def findings(self) -> list[Finding]:
        """Say what the node waits for."""
        if self._state == "active":
            return []
        text = f"the lifecycle state is {self._state}: the node fuses and publishes while active"
        return [Finding(Level.WARN, "lifecycle", text)]

    def _enter(self, state: str) -> None:
        self._state = state
        self._switches.set_active(state == "active")
        if state == "unconfigured":
            self._switches.clean_up()
        if self._bond and state == "active":
            self._bond.begin()
        else:
            self.close()
        self._node.get_logger().info(f"the lifecycle state is now {state}")


class Bond:
    """Our side of a bond, named after the node. As in Nav2's servers, the other side is ignored."""

    def __init__(self, node: Any) -> None:
        self._node, self._type = node, message_class("bond/msg/Status")
        # Made early: after an activation, the manager waits only 2 s for the first heartbeat.
        self._publisher = node.create_publisher(self._type, "bond", 5)
        self._instance = ""
        self._due = 0.0

    def begin(self) -> None:
        """Start a new bond."""
        self._instance, self._due = str(uuid.uuid4()), 0.0
        self.beat()

    def beat(self) -> None:
        """Send a heartbeat, if one is due."""
        if self._instance and time.monotonic() >= self._due:
            self._due = time.monotonic() + HEARTBEAT_PERIOD / 2  # the chores come in steps
            self._send(is_active=True)

    def end(self) -> None:
        """Break the bond, if there is one."""
        if self._instance:
            self._send(is_active=False)
            self._instance = ""

    def _send(self, is_active: bool) -> None:
        status = self._type(
            id=self._node.get_name(),
            instance_id=self._instance,
            active=is_active,
            heartbeat_timeout=HEARTBEAT_TIMEOUT,
            heartbeat_period=HEARTBEAT_PERIOD,
        )
        status.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(status)
