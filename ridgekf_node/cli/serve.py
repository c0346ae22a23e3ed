"""`ridgekf serve`: the filter over ZeroMQ, without ROS."""

from __future__ import annotations

import argparse
import logging
import signal
from contextlib import closing
from pathlib import Path
from typing import Any

from ridgekf_node.cli.options import add_config_arguments, config_from
from ridgekf_node.stream.security import make_keys
from ridgekf_node.stream.server import Server

_logger = logging.getLogger(__name__)


class _MakeKeys(argparse.Action):
    """Ends the command at once, as --help does, so that it needs no --config."""

    def __call__(self, parser: argparse.ArgumentParser, _: Any, stem: Any, *__: Any) -> None:
        public, secret = make_keys(stem)
        print(f"wrote {public}, to hand out, and {secret}, to keep")
        parser.exit()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_config_arguments(parser)
    parser.add_argument(
        "--make-keys",
        action=_MakeKeys,
        type=Path,
        metavar="NAME",
        help="write a CURVE key pair to NAME.key and NAME.key_secret, and exit",
    )


def run(arguments: argparse.Namespace) -> int:
    """Serve until SIGINT or SIGTERM."""
    config = config_from(arguments)
    signals: list[int] = []
    previous = {
        number: signal.signal(number, lambda received, _: signals.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        with closing(Server(config)) as server:
            bound = ", ".join(f"{name} on {at}" for name, at in server.bridge.endpoints.items())
            _logger.info("serving %s", bound)
            if not config.zmq.output:
                _logger.warning("zmq.output is off, so no estimate goes out")
            while not signals:
                server.step()
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return 0
