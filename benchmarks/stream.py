"""The message rate that `ridgekf serve` sustains on loopback, against replay in one process."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import zmq

from benchmarks.recordings import data_folder, is_short_run, print_figures
from ridgekf_node.bags.feed import Feed, play
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.outputs import ODOMETRY_TOPIC
from ridgekf_node.messages import NANOSECONDS, encoder, to_json
from ridgekf_node.parameters import load_config

ANY_PORT = "tcp://127.0.0.1:*"
ENCODINGS = "json", "cdr"
PATIENCE_MS = 30_000


class Log:
    """A bag without TF, with what replay makes of it."""

    def __init__(self, bag: Path, config: Path) -> None:
        self.estimates: list[Estimate] = []
        self.engine = Engine(load_config(config), self.estimates.append)
        with open_bag(bag) as opened:
            self._events = list(Feed(opened, self.engine).events())
        start = time.perf_counter()
        play(self.engine, self._events)
        self.engine.finish()
        self.replay_rate = len(self._events) / (time.perf_counter() - start)

    def frames(self, encoding: str) -> list[list[bytes]]:
        """Return the messages as "json" or as "cdr"."""
        frames, sources = [], self.engine.sources
        encoders = [encoder(origin.types[0]) for origin in sources]
        for index, _, message in self._events:
            if encoding == "json":
                payload = json.dumps(to_json(sources[index].types[0], message)).encode()
            else:
                payload = encoders[index](message)
            frames.append([sources[index].topic.encode(), payload])
        return frames


@contextmanager
def serving(config: Path) -> Iterator[dict[str, str]]:
    """Run `ridgekf serve` on free loopback ports, and give its endpoints."""
    command = [sys.executable, "-m", "ridgekf_node", "serve", "--config", str(config)]
    command += [f"--set=zmq.{name}={ANY_PORT}" for name in ("input", "output", "control")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            line = next(line for line in process.stderr if "serving" in line)
            yield dict(re.findall(r"zmq\.(\w+) on ([^,\s]+)", line))
        finally:
            process.terminate()
            process.communicate()
    if process.returncode:
        raise RuntimeError(f"serve ended with status {process.returncode}")


def push(
    endpoints: dict[str, str], frames: list[list[bytes]], last_stamp: int
) -> tuple[list[dict[str, Any]], float]:
    """Send frames at full speed. Return the odometry up to a stamp, and the seconds it took."""
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    with context.socket(zmq.PUSH) as sender, context.socket(zmq.SUB) as listener:
        sender.linger = listener.linger = 0
        sender.sndtimeo = listener.rcvtimeo = PATIENCE_MS
        listener.rcvhwm = 0
        sender.connect(endpoints["input"])
        listener.connect(endpoints["output"])
        listener.subscribe(ODOMETRY_TOPIC)
        listener.subscribe("diagnostics")
        listener.recv_multipart()  # the first diagnostics show that the subscriptions stand
        start = time.perf_counter()
        for frame in frames:
            sender.send_multipart(frame)
        estimates: list[dict[str, Any]] = []
        while not estimates or estimates[-1]["timestamp"] < last_stamp / NANOSECONDS:
            topic, payload = listener.recv_multipart()
            if topic.decode() == ODOMETRY_TOPIC:
                estimates.append(json.loads(payload))
            if time.perf_counter() - start > 4 * PATIENCE_MS / 1000:
                raise TimeoutError("the last estimate never came")
        return estimates, time.perf_counter() - start


def _round(encoding: str) -> tuple[float, float, float]:
    """Return the rate over sockets, its share of the rate in process, and the estimates lost."""
    husky = data_folder() / "husky"
    log = Log(husky / "husky.bag", husky / "husky.yaml")
    frames = log.frames(encoding)
    with serving(husky / "husky.yaml") as endpoints:
        # The very last estimate waits for the input to fall silent, which is no work.
        estimates, seconds = push(endpoints, frames, log.estimates[-2].stamp)
    rate = len(frames) / seconds
    return rate, rate / log.replay_rate, len(log.estimates) - 1 - len(estimates)


def measure(is_short: bool) -> dict[str, float]:
    """Return messages a second for the Husky log, with every estimate put out and received."""
    rounds = [[_round(encoding) for encoding in ENCODINGS] for _ in range(1 if is_short else 3)]
    figures = {}
    for encoding, results in zip(ENCODINGS, zip(*rounds, strict=True), strict=True):
        rates, shares, lost = zip(*results, strict=True)
        figures[f"{encoding}.messages_per_second"] = median(rates)
        figures[f"{encoding}.share_of_in_process"] = median(shares)
        figures[f"{encoding}.estimates_lost"] = sum(lost)
    return figures


if __name__ == "__main__":
    print_figures(measure(is_short_run(__doc__)))
