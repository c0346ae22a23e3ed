"""`ridgekf compare`: does the ridge help this robot, and with which method?"""

from __future__ import annotations

import argparse
import logging
import textwrap
from pathlib import Path

from ridgekf_node.cli.evaluation_options import add_evaluation_arguments, checked_outages
from ridgekf_node.cli.options import add_config_arguments, config_from
from ridgekf_node.evaluation.comparison import compare
from ridgekf_node.evaluation.report.page import REPORT, Table, shown
from ridgekf_node.terminal import printable

WIDTH = 100

_logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 1 or ROS 2 bag")
    add_config_arguments(parser)
    add_evaluation_arguments(parser)
    parser.add_argument("--force", action="store_true", help="replace earlier results in DIR")
    parser.add_argument(
        "--thresholds",
        type=_numbers,
        nargs="+",
        action="extend",
        default=[],
        metavar="N",
        help="the condition thresholds to try, such as 1 50 500 (default: the file's)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Compare, and print the table and the verdict."""
    config = config_from(arguments)
    comparison = compare(
        arguments.bag,
        config,
        arguments.out,
        thresholds=[number for group in arguments.thresholds for number in group],
        truth=arguments.truth,
        align=arguments.align,
        outages=checked_outages(arguments),
        force=arguments.force,
    )
    for warning in comparison.warnings:
        if warning not in config.warnings:  # those are logged already
            _logger.warning("with the ridge off: %s", printable(warning))
    print(*_lines(comparison.table), sep="\n")
    for finding in comparison.verdict:
        print("", textwrap.fill(f"{finding.text}. {finding.detail}".strip(), WIDTH), sep="\n")
    print(f"\nThe report is {arguments.out / REPORT}")
    return 0


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list of them") from None


def _lines(table: Table) -> list[str]:
    rows = [[shown(cell) for cell in row] for row in (table.header, *table.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows]
