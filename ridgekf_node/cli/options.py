"""The options that every command with a parameter file shares."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import Config, load_config, parse_value

_logger = logging.getLogger(__name__)


def add_config_arguments(parser: argparse.ArgumentParser, repeatable: bool = False) -> None:
    """Add --config, --set and --node."""
    parser.add_argument(
        "--config",
        type=Path,
        action="append" if repeatable else "store",
        required=True,
        metavar="FILE",
        help="the YAML parameter file" + "; repeat it to compare several" * repeatable,
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override one parameter with a YAML value; repeatable",
    )
    parser.add_argument("--node", metavar="NAME", help="the entry to use, in a file with several")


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
