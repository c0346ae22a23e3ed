"""`ridgekf demo`: a simulated robot drives past the real node, with the ridge off and then on."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from itertools import count
from pathlib import Path

from ridgekf_node.arrays import Array
from ridgekf_node.cli.run import add_ros_arguments
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.outputs import BodyOutputs
from ridgekf_node.messages import encoder
from ridgekf_node.parameters import load_config
from ridgekf_node.ros.launching import DEMO_NAMESPACE, DEMO_REMAPPINGS, loopback_variables
from ridgekf_node.simulation.demo import (
    METHODS,
    PARAMETER_FILE,
    Lap,
    Result,
    summary,
    with_fused_zeros,
)
from ridgekf_node.simulation.demo_tag import tag_errors, tag_summary

DOMAIN = "39"  # unless one is set: away from 0, where most robots are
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
        "--robot-only", action="store_true", help="start no filter, as demo.launch.py has its own"
    )
    add_ros_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run both laps, print their errors and save the plot."""
    arguments.out.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the node is stopped too
    if arguments.robot_only:
        from ridgekf_node.ros.demo_robot import drive_laps

        results = drive_laps(["--ros-args", *arguments.ros_args], _say)
    elif all(map(find_spec, ("rclpy", "nav_msgs", "sensor_msgs", "diagnostic_msgs", "std_srvs"))):
        results = _live(arguments.ros_args)
    else:
        _say("ROS 2 (rclpy) is not installed here, so the same scenario runs through bag replay.")
        results = [_replayed(Lap(method)) for method in METHODS]
    results.append(with_fused_zeros())
    _say(summary(results))
    tag = tag_errors()
    _say(tag_summary(tag.items()))
    _say(f"Plot: {_save(results, tag, arguments.out)}")
    return 0


def _live(more_arguments: list[str]) -> list[Result]:
    from ridgekf_node.ros.demo_robot import drive_laps

    os.environ.update(loopback_variables())
    os.environ.setdefault("ROS_DOMAIN_ID", DOMAIN)
    os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)  # where the wheels keep their index
    rules = [("__ns", f"/{DEMO_NAMESPACE}_{os.getpid()}"), *DEMO_REMAPPINGS]
    ros = ["--ros-args", *(word for old, new in rules for word in ("-r", f"{old}:={new}"))]
    ros += more_arguments
    _say("Starting the node and a simulated robot as two processes, over DDS on localhost.")
    command = [sys.executable, "-m", "ridgekf_node", "run", f"--config={PARAMETER_FILE}", *ros]
    with subprocess.Popen(command) as node:
        try:
            return drive_laps(ros, _say)
        finally:
            node.terminate()


def _replayed(lap: Lap) -> Result:
    from ridgekf_node.bags.feed import Feed, play
    from ridgekf_node.bags.reader import open_bag
    from ridgekf_node.bags.writer import BagWriter

    estimates: list[Estimate] = []
    engine = Engine(load_config(PARAMETER_FILE, {"ridge.method": lap.method}), estimates.append)
    encoders = {name: encoder(name) for name in {sent.type_name for sent in lap.messages}}
    with tempfile.TemporaryDirectory() as folder:
        with BagWriter(Path(folder, "lap")) as writer:
            for topic, type_name, message in lap.messages:
                writer.write(f"/{topic}", type_name, message.stamp, encoders[type_name](message))
        with open_bag(writer.path) as bag:
            play(engine, Feed(bag, engine).events())
    engine.finish()
    return lap.score(map(BodyOutputs(engine).odometry, estimates))


def _save(results: list[Result], tag: dict[str, Array], folder: Path) -> Path:
    """Write the plot under the first free name, so that nothing is overwritten."""
    from ridgekf_node.simulation.demo_plot import save_plot

    paths = (folder / f"demo{f'-{number}' if number > 1 else ''}.png" for number in count(1))
    path = next(path for path in paths if not path.exists())
    with path.open("xb") as file:
        save_plot(results, tag, file)
    return path.absolute()
