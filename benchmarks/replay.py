"""`ridgekf replay` of the repeated Husky log, against rosbags reading and deserialising it."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.recordings import data_folder, print_figures
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.messages import Message, decoder, encoder

ROUNDS = 3
LAP_GAP = 30_000_000  # ns
READ_WITH_ROSBAGS = """
import sys, pathlib, rosbags.highlevel
with rosbags.highlevel.AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, raw in reader.messages():
        reader.deserialize(raw, connection.msgtype)
"""


def write_repeated(path: Path, laps: int) -> Path:
    """Write the Husky log so many times, end to end, as MCAP."""
    with open_bag(data_folder() / "husky/husky.bag") as bag:
        kinds = {topic: found.type_name for topic, found in bag.topics.items()}
        decoders = {topic: decoder(kind, "ros1") for topic, kind in kinds.items()}
        lap = [(topic, time, decoders[topic](raw)) for topic, time, raw in bag.records(kinds)]
    encoders = {topic: encoder(kind) for topic, kind in kinds.items()}
    with BagWriter(path) as writer:
        for number in range(laps):
            shift = number * (lap[-1][1] - lap[0][1] + LAP_GAP)
            for topic, time, (stamp, frame, child, values) in lap:
                raw = encoders[topic](Message(stamp + shift, frame, child, values))
                writer.write(topic, kinds[topic], time + shift, raw)
    return path


def cost(*arguments: str | Path) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of a whole Python process."""
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def replay_cost(bag: Path) -> tuple[float, float]:
    config, out = data_folder() / "husky/husky.yaml", bag.with_name("out")
    return cost("-m", "ridgekf_node", "replay", bag, "--config", config, "--out", out, "--force")


def measure() -> dict[str, float]:
    # A child's peak memory starts from its parent's, so the bags are made in another process.
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as pool:
        paths = Path(scratch, "ten"), Path(scratch, "hundred")
        ten, hundred = pool.map(write_repeated, paths, (10, 100))
        rounds = [(replay_cost(ten), cost("-c", READ_WITH_ROSBAGS, ten)) for _ in range(ROUNDS)]
        (seconds, memory), (reading, _) = (min(costs) for costs in zip(*rounds, strict=True))
        long_seconds, long_memory = replay_cost(hundred)
    return {
        "replay_seconds": seconds,
        "rosbags_seconds": reading,
        "replay_over_rosbags": seconds / reading,
        "peak_megabytes": memory,
        "time_100_over_10": long_seconds / seconds,
        "memory_100_over_10": long_memory / memory,
    }


if __name__ == "__main__":
    print_figures(measure())
