"""`ridgekf init`: print a starting parameter file for the robot in a bag."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import numpy as np

from ridgekf_node.bags.reader import open_bag
from ridgekf_node.cli.window_options import add_window_arguments, window_from
from ridgekf_node.errors import InputError
from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.command import starter_file
from ridgekf_node.inspection.init.conversion import converted_file
from ridgekf_node.inspection.init.text import TODO
from ridgekf_node.parameters.vehicles import VEHICLES
from ridgekf_node.terminal import printable

_logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "bag", type=Path, nargs="?", metavar="BAG", help="a ROS 1 or ROS 2 recording"
    )
    source.add_argument(
        "--from",
        dest="old_file",
        type=Path,
        metavar="FILE",
        help="in place of a bag, convert a file for robot_localization's EKFs and navsat_transform",
    )
    parser.add_argument(
        "--vehicle",
        choices=list(VEHICLES),
        help="what the robot is (default: judged from the bag)",
    )
    add_window_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the file, and log what is left to do."""
    if arguments.old_file and arguments.vehicle:
        raise InputError("--vehicle: needs a bag; a converted file keeps its own masks and noise")
    window = window_from(arguments)
    if arguments.old_file:
        text, todos, warnings = converted_file(arguments.old_file)
    else:
        with open_bag(arguments.bag, window) as bag, np.errstate(all="ignore"):
            text, warnings, todos = starter_file(bag, arguments.vehicle)
        warnings = [*bag.warnings, *warnings]
    print(text, end="")
    for warning in warnings:
        _logger.warning("%s", printable(warning))
    if todos:
        _logger.warning("only you can supply %s: see %s in the file", listed(todos), TODO)
    return 0
