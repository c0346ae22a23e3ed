"""The `ridgekf` command: choose a command, and turn failures into messages and exit statuses."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import itertools
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import ridgekf_node
from ridgekf_node.cli.installing import how_to_install
from ridgekf_node.errors import InputError
from ridgekf_node.terminal import printable, tolerate_any_locale
from ridgekf_node.threads import use_one_blas_thread

COMMANDS = {
    "run": "run the live ROS 2 node",
    "replay": "run the filter over a bag, and write its estimates",
    "compare": "set ridge methods, or parameter files, beside the filter that a bag recorded",
    "evaluate": "replay many bags, and hold them to limits or a baseline, as in CI",
    "calibrate": "find mounts, time offsets, scales and anchors from one drive",
    "tune": "search for the noise and ridge settings that fit one or more bags",
    "check": "validate a parameter file, and say what is and is not observed",
    "init": "print a starting parameter file for the robot in a bag",
    "serve": "run the filter over ZeroMQ, without ROS",
    "sample": "write a simulated outdoor robot's bag, with ground truth and typical faults",
    "play": "publish a bag's sensor messages and /clock, for a live node",
    "demo": "change the ridge on a running node, as a simulated robot drives",
    "reproduce": "repeat the papers' experiments",
}
INTERNAL_ERROR = 1
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141  # as a shell reports death by SIGPIPE
TERMINATED = 143  # and by SIGTERM
DEBUG = "RIDGEKF_DEBUG"
OBJECTS_BETWEEN_COLLECTIONS = 30_000

_logger = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    use_one_blas_thread()
    tolerate_any_locale()
    with _logging_to_stderr(), _fewer_collections(), _interrupted_by_sigterm():
        try:
            status = _run(list(sys.argv[1:] if argv is None else argv))
            sys.stdout.flush()
            return status
        except KeyboardInterrupt as stop:
            _logger.error("interrupted")
            return TERMINATED if stop.args == (signal.SIGTERM,) else INTERRUPTED
        except BrokenPipeError:
            _discard_unwritable_output()
            return BROKEN_PIPE
        except InputError as error:
            _logger.error("%s", error)
        except OSError as error:
            _logger.error("%s", f"{error.filename}: {error.strerror}" if error.filename else error)
            _discard_unwritable_output()
        except ModuleNotFoundError as error:
            package = (error.name or "").partition(".")[0]
            if package in ("", ridgekf_node.__name__):
                raise
            _logger.error("%s", how_to_install(package))
        except Exception as error:
            if os.environ.get(DEBUG):
                raise
            place = traceback.extract_tb(error.__traceback__)[-1]
            _logger.error(
                "internal error at %s:%s: %s. Report it with the traceback that %s=1 shows",
                *(Path(place.filename).name, place.lineno, printable(repr(error)), DEBUG),
            )
            return INTERNAL_ERROR
    return BAD_INPUT


def _run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="ridgekf", description="Sensor fusion with a ridge-regularised Kalman filter."
    )
    parser.add_argument(
        "--version", action="version", version=f"ridgekf {ridgekf_node.__version__}"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if argv[:1] == [name]:
            module = _imported_for_good(f"{__package__}.{name}")
            module.add_arguments(command)
    try:
        arguments, unknown = parser.parse_known_args(argv)
        if unknown:  # so that the usage shown is the command's own
            commands.choices[arguments.command].error(f"unknown arguments: {' '.join(unknown)}")
    except SystemExit as stop:
        return int(stop.code or 0)
    return int(module.run(arguments))


def _discard_unwritable_output() -> None:
    """Keep Python from failing again, aloud, when it flushes the output at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with Path(os.devnull).open("wb") as sink:
            os.dup2(sink.fileno(), sys.stdout.fileno())


@contextmanager
def _interrupted_by_sigterm() -> Iterator[None]:
    """`timeout` and CI runners send it. As Ctrl-C does, it lets a command clear up."""

    calls = itertools.count()

    def interrupt(number: int, _: object) -> None:
        if not next(calls):  # `timeout` sends it twice, and one must not stop the clearing up
            raise KeyboardInterrupt(number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.getsignal(signal.SIGTERM)
    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is interrupt:
            signal.signal(signal.SIGTERM, before)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "note" if record.levelno == logging.INFO else record.levelname.lower()
        return f"ridgekf: {level}: {super().format(record)}"


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Messages and estimates form no cycles, and searching them for some takes a tenth of a run."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()
        atexit.register(gc.freeze)  # or Python searches every module for cycles as it exits


def _imported_for_good(name: str) -> ModuleType:
    """Modules stay to the end, so the collector need not look at them."""
    gc.set_threshold(0)
    module = importlib.import_module(name)
    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    return module


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger = logging.getLogger(ridgekf_node.__name__)
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
