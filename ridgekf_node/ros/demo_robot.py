"""The demo's simulated robot: a node of its own, which talks to the filter over DDS."""

from __future__ import annotations

import struct
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Empty

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.outputs import ODOMETRY_TOPIC
from ridgekf_node.messages import NANOSECONDS, ODOMETRY, Message, decoder, encoder
from ridgekf_node.messages.wire import CDR_LITTLE_ENDIAN
from ridgekf_node.ros.dispatch import message_class
from ridgekf_node.ros.executors import dispatcher_for
from ridgekf_node.ros.session import ros_context
from ridgekf_node.ros.settings import NODE_NAME
from ridgekf_node.simulation.demo import STOP, Chooser, Drive, Scored
from ridgekf_node.simulation.motion import START

REPORT_PERIOD = 3  # seconds of the drive
LONGEST_LEAD = NANOSECONDS  # over the filter's output, so that a slow machine loses nothing
PATIENCE = 30.0  # seconds


def drive_past(
    ros_arguments: Sequence[str],
    drive: Drive,
    choose: Chooser,
    speed: float,
    say: Callable[[str], None],
) -> Scored:
    """Drive past a filter that runs in the same namespace, and change its method on the way."""
    with ros_context(ros_arguments):
        node = rclpy.create_node("simulated_robot")
        try:
            robot = _Robot(node, drive, say)
            robot.drive(choose, speed)
        finally:
            node.destroy_node()
    return Scored.of(robot.estimates, drive.motion)


class _Robot:
    def __init__(self, node: Any, drive: Drive, say: Callable[[str], None]) -> None:
        self.estimates: list[Message] = []
        self._node, self._dispatcher = node, dispatcher_for(node)
        self._drive, self._say = drive, say
        types = {sent.topic: sent.type_name for sent in drive.messages}
        self._encoders = {topic: encoder(type_name) for topic, type_name in types.items()}
        self._publishers = {
            topic: node.create_publisher(message_class(type_name), topic, 100)
            for topic, type_name in (types | {"/clock": "rosgraph_msgs/msg/Clock"}).items()
        }
        decode = decoder(ODOMETRY)
        self._dispatcher.subscribe(
            ODOMETRY, ODOMETRY_TOPIC, 100, lambda raw, _: self.estimates.append(decode(raw))
        )
        self._set = node.create_client(SetParameters, f"{NODE_NAME}/set_parameters")
        self._reset = node.create_client(Empty, "reset")
        self._await(
            lambda: (
                all(p.get_subscription_count() for p in self._publishers.values())
                and self._set.service_is_ready()
                and self._reset.service_is_ready()
            ),
            "appear",
        )
        self._call(self._reset, Empty.Request())  # an answer shows that it has found us too

    def drive(self, choose: Chooser, speed: float) -> None:
        began, shown, report_at = time.monotonic_ns(), 0, REPORT_PERIOD
        for topic, _, message in self._drive.messages:
            stamp, second = message.stamp, (message.stamp - START) / NANOSECONDS
            if stamp > shown:
                self._await_estimate(stamp - LONGEST_LEAD)
                while (wait := began + int((stamp - START) / speed) - time.monotonic_ns()) > 0:
                    self._dispatcher.dispatch(wait)
                if (method := choose(second)) == STOP:
                    break
                if method:
                    self._set_method(second, method)
                if second >= report_at:
                    self._report()
                    report_at += REPORT_PERIOD
                clock = struct.pack("<iI", *divmod(stamp, NANOSECONDS))
                self._publishers["/clock"].publish(CDR_LITTLE_ENDIAN + clock)
                shown = stamp
            self._publishers[topic].publish(self._encoders[topic](message))
        self._await_estimate(shown - NANOSECONDS // 2)

    def _set_method(self, second: float, method: str) -> None:
        setting = Parameter("ridge.method", value=method).to_parameter_msg()
        (result,) = self._call(self._set, SetParameters.Request(parameters=[setting])).results
        if result.successful:
            self._drive.note(second, method)
        else:
            self._say(result.reason)

    def _report(self) -> None:
        last = Scored.of(self.estimates[-1:], self._drive.motion)
        for second in last.seconds:
            level, height = last.rmse(second, second + 1)
            self._say(
                f"{second:5.0f} s: off by {level:.2f} m horizontally, {height:.2f} m in height"
            )

    def _await_estimate(self, stamp: int) -> None:
        if stamp > START:
            self._await(
                lambda: bool(self.estimates) and self.estimates[-1].stamp >= stamp, "keep up"
            )

    def _await(self, is_done: Callable[[], bool], action: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not is_done():
            if time.monotonic() > deadline:
                raise InputError(f"the filter's node did not {action} within {PATIENCE:g} s")
            self._dispatcher.dispatch(NANOSECONDS // 50)

    def _call(self, client: Any, request: Any) -> Any:
        future = client.call_async(request)
        rclpy.spin_until_future_complete(self._node, future, self._node.executor, PATIENCE)
        if not future.done():
            raise InputError(f"{client.srv_name} did not answer within {PATIENCE:g} s")
        return future.result()
