"""The CPU of one node with `publish_odom`, against that of an odom node and a map node."""

from __future__ import annotations

import os
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil
import rclpy

from benchmarks.live import DOMAIN, PARAMETERS, Robot, running
from benchmarks.recordings import print_figures
from ridgekf_node.messages import NAV_SAT_FIX, ODOMETRY, encoder
from ridgekf_node.parameters import AXES, dump_parameters
from ridgekf_node.ros.dispatch import message_class
from ridgekf_node.ros.launching import loopback_variables
from ridgekf_node.ros.session import ros_context
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing

WARM_UP, SECONDS, FIX_RATE = 10, 20, 5
LOCAL = PARAMETERS | {"imu0_config": [axis in AXES[3:5] + AXES[9:] for axis in AXES]}
GLOBAL = LOCAL | {"world_frame": "map", "gnss0": "fix"}
SET_UPS = {
    "one_node": {"odometry/filtered": GLOBAL | {"publish_odom": True}},
    "two_nodes": {"odometry/filtered": GLOBAL, "odometry/local": LOCAL},
}


class OutdoorRobot(Robot):
    """Also sends fixes, and listens to the local estimate."""

    def __init__(self, node: Any) -> None:
        super().__init__(node)
        circle = drive(lambda _: (1, 0, 0, 0, 0, 0.2), WARM_UP + SECONDS)
        self.fixes = Sensing(circle).gnss([48.0, 11.0, 500.0], rate=FIX_RATE)
        self._fix = node.create_publisher(message_class(NAV_SAT_FIX), "fix", 10)
        self._dispatcher.subscribe(ODOMETRY, "odometry/local", 100, lambda *_: None)

    def drive_between(self, begin: int, end: int) -> None:
        encode = encoder(NAV_SAT_FIX)
        for sent in self.fixes[begin * FIX_RATE : end * FIX_RATE]:
            self._send_at(0, self._fix, encode, sent.message)
            self.drive(200, 1 / FIX_RATE)


def _cpu_percent(robot: OutdoorRobot, folder: Path, nodes: dict[str, Any]) -> float:
    robot.await_subscribers(0)
    with ExitStack() as stack:
        processes = []
        for number, (topic, values) in enumerate(nodes.items()):
            (path := folder / f"{number}.yaml").write_text(dump_parameters(values))
            remappings = "-r", f"__node:=filter{number}", "-r", f"odometry/filtered:={topic}"
            arguments = "ridgekf_node.ros.main", "--ros-args", "--params-file", str(path)
            child = stack.enter_context(running(robot, *arguments, *remappings, others=number))
            processes.append(psutil.Process(child.pid))
        robot.await_subscribers(len(nodes))
        robot.drive_between(0, WARM_UP)
        before = sum(sum(process.cpu_times()[:2]) for process in processes)
        robot.drive_between(WARM_UP, WARM_UP + SECONDS)
        after = sum(sum(process.cpu_times()[:2]) for process in processes)
    return float(100 * (after - before) / SECONDS)


def measure() -> dict[str, float]:
    """Return the figures, after about a minute."""
    os.environ.update(loopback_variables(), ROS_DOMAIN_ID=DOMAIN)
    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)
    with ros_context([]), tempfile.TemporaryDirectory() as folder:
        robot = OutdoorRobot(rclpy.create_node("robot"))
        one, two = (_cpu_percent(robot, Path(folder), nodes) for nodes in SET_UPS.values())
    return {"cpu_against_two_nodes": one / two, "one.cpu_percent": one, "two.cpu_percent": two}


if __name__ == "__main__":
    print_figures(measure())
