"""`ridgekf replay`: run the filter over a bag, as fast as it goes, without ROS."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from ridgekf_node.cli.evaluation_options import add_evaluation_arguments, checked_outages
from ridgekf_node.cli.options import add_config_arguments, config_from
from ridgekf_node.evaluation.replay.command import Options, replay
from ridgekf_node.evaluation.replay.summary import Summary
from ridgekf_node.terminal import printable

_logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 1 or ROS 2 bag")
    add_config_arguments(parser)
    add_evaluation_arguments(parser)
    parser.add_argument("--force", action="store_true", help="replace earlier results in DIR")
    parser.add_argument("--report", action="store_true", help="write report.html, as --truth does")
    parser.add_argument("--smooth", action="store_true", help="also write a smoothed track")


def run(arguments: argparse.Namespace) -> int:
    """Replay, and print the gist."""
    config = config_from(arguments)
    outages = checked_outages(arguments)
    options = Options(
        arguments.truth,
        arguments.align,
        arguments.report,
        arguments.smooth,
        arguments.force,
        outages,
    )
    summary = replay(arguments.bag, config, arguments.out, options)
    for warning in summary["warnings"]:
        if warning not in config.warnings:  # those are logged already
            _logger.warning("%s", printable(warning))
    for line in _gist(summary, unit="" if config.linear else " m"):
        print(printable(line))
    print(f"{summary['estimates']} estimates are in {arguments.out}")
    return 0


def _gist(summary: Summary, unit: str) -> list[str]:
    lines = []
    for name, sensor in summary["sensors"].items():
        dropped = "".join(f", {count} {reason}" for reason, count in sensor["dropped"].items())
        lines.append(f"{name}: {sensor['fused']} of {sensor['received']} fused{dropped}")
    lines.append("ridge: {method}, acted {activations} times".format(**summary["ridge"]))
    for name, calibration in summary["calibrations"].items():
        lines.append(f"{name}: {calibration['value']:.4g} ± {calibration['sigma']:.2g}")
    for label, key in ("error", "metrics"), ("smoothed", "smoothed_metrics"):
        if metrics := summary.get(key):
            line = f"{label}: RMSE {metrics['ate_rmse']:.3f}{unit}"
            if unit:
                line += f", {metrics['ate_rmse_2d']:.3f} m in 2D"
            if "nees" in metrics:
                line += f"; NEES {metrics['nees']:.3g}, where {metrics['nees_axes']} is honest"
            lines.append(line)
    return lines
