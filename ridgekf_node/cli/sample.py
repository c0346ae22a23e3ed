"""`ridgekf sample`: a bag to try the other commands on."""

from __future__ import annotations

import argparse
from functools import cache
from pathlib import Path

from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.messages import encoder
from ridgekf_node.simulation.sample import FAULTS, SECONDS, sample_messages


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("bag", type=Path, metavar="BAG", help="the new bag's folder")


def run(arguments: argparse.Namespace) -> int:
    """Write the bag, and say what is in it."""
    encoder_of = cache(encoder)
    with BagWriter(arguments.bag) as writer:
        for topic, type_name, message in sample_messages():
            writer.write(topic, type_name, message.stamp, encoder_of(type_name)(message))
    print(f"{arguments.bag} holds {SECONDS} s of a simulated outdoor robot:")
    print("/odom, /imu/data and /gps/fix, with the ground truth on /truth. Its faults:")
    print(*(f"- {fault}" for fault in FAULTS), sep="\n")
    return 0
