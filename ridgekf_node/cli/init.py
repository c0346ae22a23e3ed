"""`ridgekf init`: print a starting parameter file for the robot in a bag."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from ridgekf_node.bags.reader import open_bag
from ridgekf_node.fusion.status import listed
from ridgekf_node.inspection.init.command import starter_file
from ridgekf_node.inspection.init.text import TODO

_logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 1 or ROS 2 recording")


def run(arguments: argparse.Namespace) -> int:
    """Print the file, and log what is left to do."""
    with open_bag(arguments.bag) as bag:
        text, todos = starter_file(bag)
    print(text, end="")
    for warning in bag.warnings:
        _logger.warning("%s", warning)
    if todos:
        _logger.warning("only you can supply %s: see %s in the file", listed(todos), TODO)
    return 0
