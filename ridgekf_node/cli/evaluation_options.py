"""The options that replay, compare and tune share."""

from __future__ import annotations

import argparse
from pathlib import Path

from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.outages import Outage, parse_outage


def add_evaluation_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --out, --truth, --align and --drop."""
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    parser.add_argument(
        "--truth",
        help="a topic, the TF frames PARENT:CHILD, or a TUM or CSV file, to score against",
    )
    parser.add_argument(
        "--align",
        action="store_true",
        help="turn and shift the track onto the truth before scoring",
    )
    parser.add_argument(
        "--drop",
        action="append",
        default=[],
        metavar="SENSOR:START:END",
        help="simulate an outage, in seconds from the sensor's first message; repeatable",
    )


def checked_outages(arguments: argparse.Namespace) -> list[Outage]:
    """Check the options of an evaluation, and return the outages that --drop names."""
    if arguments.align and not arguments.truth:
        raise InputError("--align: needs --truth")
    return [parse_outage(text) for text in arguments.drop]
