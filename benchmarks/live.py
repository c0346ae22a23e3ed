"""The live node's CPU against an ordinary rclpy node's, its output's age, and its start-up."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

from benchmarks.recordings import print_figures
from ridgekf_node.messages import IMU, NANOSECONDS, ODOMETRY, TF, decoder, encoder
from ridgekf_node.parameters import AXES, dump_parameters
from ridgekf_node.ros.dispatch import message_class
from ridgekf_node.ros.executors import dispatcher_for
from ridgekf_node.ros.frame_input import HAS_TF
from ridgekf_node.ros.launching import loopback_variables
from ridgekf_node.ros.session import ros_context
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing

DOMAIN = "38"
PATIENCE = 30.0  # seconds
ODOMETRY_RATE = 50
PARAMETERS = {
    "frequency": 50.0,
    "odom0": "odom",
    "odom0_config": [axis in ("vx", "vy", "vz") for axis in AXES],
    "imu0": "imu",
    "imu0_config": [axis in AXES[3:6] + AXES[9:] for axis in AXES],
    "imu0_remove_gravitational_acceleration": True,
}


class Robot:
    """Drives in a circle, and listens to the estimates, the transforms and the diagnostics."""

    def __init__(self, node: Any) -> None:
        self.ages: list[int] = []
        self._report = b""
        self._dispatcher = dispatcher = dispatcher_for(node)
        sensing = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0.2), 1))
        self._imu, self._odom = (
            (node.create_publisher(message_class(kind), topic, 10), encoder(kind), sent[0].message)
            for kind, topic, sent in (
                (IMU, "imu", sensing.imu(orientation_noise=1.0)),
                (ODOMETRY, "odom", sensing.odometry()),
            )
        )
        decode = decoder(ODOMETRY)
        dispatcher.subscribe(
            ODOMETRY,
            "odometry/filtered",
            100,
            lambda raw, info: self.ages.append(info["received_timestamp"] - decode(raw)[0]),
        )
        dispatcher.subscribe("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", 1, self._keep)
        if HAS_TF:
            dispatcher.subscribe(TF, "/tf", 100, lambda *_: None)

    def await_subscribers(self, count: int) -> None:
        publishers = self._imu[0], self._odom[0]
        self._until(lambda: all(p.get_subscription_count() == count for p in publishers))

    def drive(self, imu_rate: int, seconds: float) -> int:
        """Send both sensors' messages, and return how many the IMU sent."""
        count, began = round(imu_rate * seconds), time.monotonic_ns()
        for step in range(count):
            due = began + step * NANOSECONDS // imu_rate
            self._send_at(due, *self._imu)
            if step % (imu_rate // ODOMETRY_RATE) == 0:  # between two of the IMU's, as in life
                self._send_at(due + NANOSECONDS // imu_rate // 2, *self._odom)
        return count

    def rest(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self._until(lambda: time.monotonic() > end)

    def fused(self, sensor: str) -> int:
        self.rest(2.5)  # for a report that has everything
        statuses = deserialize_message(self._report, DiagnosticArray).status
        values = next(status.values for status in statuses if status.name.endswith(sensor))
        return next(int(pair.value) for pair in values if pair.key == "fused")

    def _keep(self, raw: bytes, _: object) -> None:
        self._report = raw

    def _send_at(self, due: int, publisher: Any, encode: Any, message: Any) -> None:
        while (wait := due - time.monotonic_ns()) > 0:
            self._dispatcher.dispatch(wait)
        publisher.publish(encode((time.time_ns(), *message[1:])))

    def _until(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not is_done():
            if time.monotonic() > deadline:
                raise TimeoutError("the node under test did not come or go")
            self._dispatcher.dispatch(NANOSECONDS // 100)


@contextmanager
def running(robot: Robot, *arguments: str, others: int = 0) -> Iterator[subprocess.Popen[str]]:
    """Run a Python module as a node, beside so many others."""
    robot.await_subscribers(others)
    command = [sys.executable, "-m", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.terminate()


def cpu_percent(child: subprocess.Popen[str], activity: Callable[[], object]) -> float:
    """Return the share of a core that all of a process's threads use during an activity."""
    process = psutil.Process(child.pid)
    cpu, wall = sum(process.cpu_times()[:2]), time.monotonic()
    activity()
    return float(100 * (sum(process.cpu_times()[:2]) - cpu) / (time.monotonic() - wall))


def _measure_node(robot: Robot, parameter_file: Path) -> dict[str, float]:
    figures, began = {}, time.monotonic()
    arguments = "ridgekf_node.ros.main", "--ros-args", "--params-file", str(parameter_file)
    with running(robot, *arguments) as node:
        assert node.stderr is not None
        next(line for line in node.stderr if "ready:" in line)
        figures["ready_seconds"] = time.monotonic() - began
        robot.await_subscribers(1)
        robot.rest(2)
        figures["idle_before_data.cpu_percent"] = cpu_percent(node, lambda: robot.rest(10))
        robot.drive(200, 2)
        robot.ages.clear()
        figures["node.cpu_percent"] = cpu_percent(node, lambda: robot.drive(200, 20))
        for rank in (50, 99):
            figures[f"output_age.p{rank}_ms"] = float(np.percentile(robot.ages, rank)) / 1e6
        robot.rest(3)
        figures["idle_after_data.cpu_percent"] = cpu_percent(node, lambda: robot.rest(10))
        before, sent = robot.fused("imu0"), []
        figures["1khz.cpu_percent"] = cpu_percent(node, lambda: sent.append(robot.drive(1000, 60)))
        figures["1khz.fused_percent"] = 100 * (robot.fused("imu0") - before) / sent[0]
    return figures


def measure() -> dict[str, float]:
    """Return the figures, after about two and a half minutes."""
    os.environ.update(loopback_variables(), ROS_DOMAIN_ID=DOMAIN)
    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)
    with ros_context([]), tempfile.TemporaryDirectory() as folder:
        robot = Robot(rclpy.create_node("robot"))
        with running(robot, "benchmarks.live_baseline") as node:
            robot.await_subscribers(1)
            robot.drive(200, 2)
            baseline = cpu_percent(node, lambda: robot.drive(200, 20))
        parameter_file = Path(folder, "parameters.yaml")
        parameter_file.write_text(dump_parameters(PARAMETERS))
        figures = _measure_node(robot, parameter_file)
    ratio = figures["node.cpu_percent"] / baseline
    return {"cpu_against_typed_rclpy": ratio, "baseline.cpu_percent": baseline, **figures}


if __name__ == "__main__":
    print_figures(measure())
