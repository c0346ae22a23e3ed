"""`ridgekf demo`: a simulated robot drives past the real node, whose ridge is changed meanwhile."""

from __future__ import annotations

import argparse
import os
import queue
import signal
import subprocess
import sys
import threading
from functools import partial
from importlib.util import find_spec
from itertools import count
from pathlib import Path

from ridgekf_node.cli.run import add_ros_arguments
from ridgekf_node.errors import InputError
from ridgekf_node.ros.launching import DEMO_NAMESPACE, DEMO_REMAPPINGS, loopback_variables
from ridgekf_node.simulation.demo import (
    INTRODUCTION,
    PARAMETER_FILE,
    PLAN,
    STOP,
    Chooser,
    Drive,
    Scored,
)
from ridgekf_node.simulation.demo_sliding import sliding_summary, sliding_tracks

DOMAIN = "39"  # unless one is set: away from 0, where most robots are
SPEED = 6.0  # of simulated time
INTERACTIVE_SECONDS, INTERACTIVE_SPEED = 300, 2.0
_say = partial(print, flush=True)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/demo"),
        metavar="DIR",
        help="the folder for the plot (default: %(default)s)",
    )
    parser.add_argument(
        "--interactive", action="store_true", help="type the methods yourself, while it drives"
    )
    parser.add_argument(
        "--robot-only", action="store_true", help="start no filter, as demo.launch.py has its own"
    )
    add_ros_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Drive, print the errors and save the plot."""
    from ridgekf_node.simulation.demo_plot import save_plot

    has_ros = all(
        map(find_spec, ("rclpy", "nav_msgs", "sensor_msgs", "diagnostic_msgs", "std_srvs"))
    )
    if arguments.interactive and not has_ros:
        raise InputError("--interactive: needs ROS 2; source it, or install the `ros` extra")
    arguments.out.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the node is stopped too
    _say(INTRODUCTION)
    drive = Drive(INTERACTIVE_SECONDS) if arguments.interactive else Drive()
    if has_ros or arguments.robot_only:
        found = _live(arguments, drive)
    else:
        _say("ROS 2 (rclpy) is not installed here, so the same drive is replayed without a node.")
        found = drive.replayed()
    if not len(found.seconds):
        return 0  # it was stopped at once
    plain, sliding = drive.plain(), sliding_tracks()
    _say(drive.summary(found, plain))
    _say(sliding_summary(sliding))
    # The first free name, so that nothing is overwritten.
    paths = (arguments.out / f"demo{f'-{number}' if number > 1 else ''}.png" for number in count(1))
    path = next(path for path in paths if not path.exists())
    with path.open("xb") as file:
        save_plot(drive.changes, found, plain, sliding, file)
    _say(f"Plot: {path.absolute()}")
    return 0


def _live(arguments: argparse.Namespace, drive: Drive) -> Scored:
    from ridgekf_node.ros.demo_robot import drive_past

    choose, speed = (
        (_typed(), INTERACTIVE_SPEED) if arguments.interactive else (drive.planned, SPEED)
    )
    if arguments.robot_only:
        return drive_past(["--ros-args", *arguments.ros_args], drive, choose, speed, _say)
    os.environ.update(loopback_variables())
    os.environ.setdefault("ROS_DOMAIN_ID", DOMAIN)
    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)  # where the wheels keep their index
    rules = [("__ns", f"/{DEMO_NAMESPACE}_{os.getpid()}"), *DEMO_REMAPPINGS]
    ros = ["--ros-args", *(word for old, new in rules for word in ("-r", f"{old}:={new}"))]
    ros += arguments.ros_args
    _say("Starting the node and a simulated robot as two processes, over DDS on localhost.")
    command = [sys.executable, "-m", "ridgekf_node", "run", f"--config={PARAMETER_FILE}", *ros]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as node:
        try:
            return drive_past(ros, drive, choose, speed, _say)
        finally:
            node.terminate()


def _typed() -> Chooser:
    """Choose the plan's first method, and then each line of the standard input."""
    _say(f"It starts with {PLAN[0]}. Type a method and Enter to change it, or {STOP} to end.")
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    lines.put(PLAN[0])

    def read() -> None:
        # Unbuffered, as Python cannot shut down while a thread holds the lock of sys.stdin.
        with open(0, "rb", buffering=0, closefd=False) as typed:
            for line in typed:
                lines.put(line.decode(errors="replace").strip())

    threading.Thread(target=read, daemon=True).start()
    return lambda _: None if lines.empty() else lines.get()
