"""The options that every command with a parameter file shares."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import Config, load_config, parse_value

if TYPE_CHECKING:  # the live node shares this module, and must not load the bag readers
    from ridgekf_node.evaluation.replay.outages import Outage

_logger = logging.getLogger(__name__)


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --config, --set and --node."""
    parser.add_argument(
        "--config", type=Path, required=True, metavar="FILE", help="the YAML parameter file"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override one parameter with a YAML value; repeatable",
    )
    parser.add_argument("--node", metavar="NAME", help="the entry to use, in a file with several")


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
    from ridgekf_node.evaluation.replay.outages import parse_outage

    if arguments.align and not arguments.truth:
        raise InputError("--align: needs --truth")
    return [parse_outage(text) for text in arguments.drop]


def overrides_from(arguments: argparse.Namespace) -> dict[str, object]:
    """Return the values of --set by name."""
    overrides = {}
    for assignment in arguments.set:
        name, equals, text = assignment.partition("=")
        name = name.removesuffix(":").strip()  # ROS users type name:=value
        if not name or not equals:
            raise InputError(f"--set {assignment}: expected NAME=VALUE, such as ridge.method=none")
        try:
            overrides[name] = parse_value(text)
        except InputError as error:
            raise InputError(f"--set {name}: {error}") from error
    return overrides


def config_from(arguments: argparse.Namespace) -> Config:
    """Load the configuration that the options name, and log its notices and warnings."""
    config = load_config(arguments.config, overrides_from(arguments), arguments.node)
    for notice in config.notices:
        _logger.info("%s", notice)
    for warning in config.warnings:
        _logger.warning("%s", warning)
    return config
