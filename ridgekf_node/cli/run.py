"""`ridgekf run`: the live node, with its parameters read by our own loader."""

from __future__ import annotations

import argparse

from ridgekf_node.cli.options import add_config_arguments, overrides_from
from ridgekf_node.ros.main import run_node


def add_ros_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --ros-args, which takes the rest of the line."""
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="all that follows goes to ROS, such as -r __ns:=/robot",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_config_arguments(parser)
    add_ros_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the node until it is interrupted."""
    ros_arguments = ["--ros-args", *arguments.ros_args]
    run_node(ros_arguments, arguments.config, overrides_from(arguments), arguments.node)
    return 0
