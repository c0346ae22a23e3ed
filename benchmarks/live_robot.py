"""The robot that the live benchmarks drive, over DDS on loopback."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

from ridgekf_node.messages import (
    IMU,
    NANOSECONDS,
    NAV_SAT_FIX,
    ODOMETRY,
    TF,
    Message,
    decoder,
    encoder,
    unpack,
)
from ridgekf_node.parameters import dump_parameters
from ridgekf_node.ros.dispatch import message_class
from ridgekf_node.ros.executors import dispatcher_for
from ridgekf_node.ros.frame_input import HAS_TF
from ridgekf_node.ros.launching import loopback_variables
from ridgekf_node.ros.session import ros_context
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing

DOMAIN = "38"
PATIENCE = 30.0  # seconds
LAP_SECONDS = 30  # one lap of a circle is simulated, and sent again and again
IMU_RATE, ODOMETRY_RATE, FIX_RATE = 200, 50, 5
YAW_VARIANCE = 7 + 35  # its place among an Odometry's values

Node = subprocess.Popen[str]


class Heard(NamedTuple):
    """An estimate, as the robot got it."""

    age: float  # ms
    yaw_variance: float


class Sensor(NamedTuple):
    publisher: Any
    encode: Callable[[Message], bytes]
    lap: list[Message]

    def send(self, stamp: int) -> None:
        reading = self.lap[stamp * len(self.lap) // (LAP_SECONDS * NANOSECONDS) % len(self.lap)]
        self.publisher.publish(self.encode(reading._replace(stamp=stamp)))


class Robot:
    """Drives in a circle, and listens to the estimates, the transforms and the diagnostics."""

    def __init__(self, node: Any) -> None:
        self.heard: list[Heard] = []
        self._report, self._decode = b"", decoder(ODOMETRY)
        self._dispatcher = dispatcher = dispatcher_for(node)
        sensing = Sensing(drive(lambda _: (3, 0, 0, 0, 0, math.tau / LAP_SECONDS), LAP_SECONDS))
        self._imu, self._odom, self._fix = (
            Sensor(
                node.create_publisher(message_class(kind), topic, 10),
                encoder(kind),
                [sent.message for sent in lap[:-1]],
            )
            for kind, topic, lap in (
                (IMU, "imu", sensing.imu(rate=100, orientation_noise=None)),
                (ODOMETRY, "odom", sensing.odometry()),
                (NAV_SAT_FIX, "fix", sensing.gnss([48.0, 11.0, 500.0], rate=50)),
            )
        )
        dispatcher.subscribe(ODOMETRY, "odometry/filtered", 100, self._note_estimate)
        dispatcher.subscribe(ODOMETRY, "odometry/local", 100, lambda *_: None)
        dispatcher.subscribe("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", 1, self._keep)
        for topic in ("/tf", "/pair/tf") if HAS_TF else ():
            dispatcher.subscribe(TF, topic, 100, lambda *_: None)

    def await_subscribers(self, count: int) -> None:
        publishers = self._imu.publisher, self._odom.publisher
        self._until(lambda: all(p.get_subscription_count() == count for p in publishers))

    def drive(self, seconds: float, imu_rate: int = IMU_RATE, rewinds: bool = False) -> int:
        """Send every sensor's messages, and return how many the IMU sent.

        With `rewinds`, one fix in each second is a second late.
        """
        count, began = round(imu_rate * seconds), time.monotonic_ns()
        period = NANOSECONDS // imu_rate
        for step in range(count):
            self._imu.send(self._wait_for(began + step * period))
            # Between two of the IMU's, as in life.
            if step % (imu_rate // ODOMETRY_RATE) == 0:
                self._odom.send(self._wait_for(began + step * period + period // 2))
            if step % (imu_rate // FIX_RATE) == 1:
                now = self._wait_for(began + step * period + period // 2)
                self._fix.send(now - NANOSECONDS * (rewinds and step % imu_rate == 1))
        return count

    def rest(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self._until(lambda: time.monotonic() > end)

    def fused(self, sensor: str) -> int:
        """Return a sensor's count in the last diagnostics."""
        statuses = deserialize_message(self._report, DiagnosticArray).status
        values = next(status.values for status in statuses if status.name.endswith(sensor))
        return next(int(pair.value) for pair in values if pair.key == "fused")

    def _note_estimate(self, raw: bytes, info: dict[str, Any]) -> None:
        stamp, _, _, values = self._decode(raw)
        age = (info["received_timestamp"] - stamp) / 1e6
        self.heard.append(Heard(age, unpack(values)[YAW_VARIANCE]))

    def _keep(self, raw: bytes, _: object) -> None:
        self._report = raw

    def _wait_for(self, due: int) -> int:
        while (wait := due - time.monotonic_ns()) > 0:
            self._dispatcher.dispatch(wait)
        return time.time_ns()

    def _until(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not is_done():
            if time.monotonic() > deadline:
                raise TimeoutError("the node under test did not come or go")
            self._dispatcher.dispatch(NANOSECONDS // 100)


@contextmanager
def robot_on_loopback() -> Iterator[Robot]:
    os.environ.update(loopback_variables(), ROS_DOMAIN_ID=DOMAIN)
    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)
    with ros_context([]):
        yield Robot(rclpy.create_node("robot"))


@contextmanager
def running(*arguments: str) -> Iterator[Node]:
    """Run a Python module as a node."""
    command = [sys.executable, "-m", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.terminate()


@contextmanager
def running_filter(parameters: Mapping[str, object], *ros_arguments: str) -> Iterator[Node]:
    """Run the node, and wait until it says that it is ready."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "parameters.yaml")).write_text(dump_parameters(parameters))
        arguments = "--ros-args", "--params-file", str(path), *ros_arguments
        with running("ridgekf_node.ros.main", *arguments) as node:
            assert node.stderr is not None
            next(line for line in node.stderr if "ready:" in line)
            yield node


def cpu_percents(nodes: Sequence[Node], activity: Callable[[], object]) -> list[float]:
    """Return the share of a core that all threads of each process use during an activity."""
    clocks = [~node.pid << 3 | 2 for node in nodes]  # as clock_getcpuclockid makes them on Linux
    before, began = [*map(time.clock_gettime, clocks)], time.monotonic()
    activity()
    after, seconds = [*map(time.clock_gettime, clocks)], time.monotonic() - began
    return [100 * (end - start) / seconds for start, end in zip(before, after, strict=True)]
