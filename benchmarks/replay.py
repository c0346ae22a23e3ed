"""`replay` and `init` on the repeated Husky log, against rosbags reading and deserialising it."""

from __future__ import annotations

import compileall
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

import ridgekf_node
from benchmarks.recordings import data_folder, is_short_run, print_figures
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.messages import Message, decoder, encoder

LAP_GAP = 30_000_000  # ns
READ_WITH_ROSBAGS = """
import sys, pathlib, rosbags.highlevel
with rosbags.highlevel.AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, raw in reader.messages():
        reader.deserialize(raw, connection.msgtype)
"""
VEHICLE = """
/**:
  ros__parameters:
    vehicle: wheeled
    odom0: /husky_velocity_controller/odom
    imu0: /imu/data
    imu0_mount: [0.0, 0.0, 0.0, 1.5708, 0.0, -1.5708]
    gnss0: /fix
    gnss0_mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
"""
RATIOS = (
    ("replay", "rosbags"),
    ("replay_gnss", "rosbags"),
    ("replay_vehicle", "rosbags"),
    ("init", "replay_vehicle"),
)

Command = tuple[str | Path, ...]


class Cost(NamedTuple):
    seconds: float  # of CPU
    megabytes: float  # at the peak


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


def cost(arguments: Command) -> Cost:
    """Run a whole Python process in an empty folder, so that it has no old results to delete."""
    with tempfile.TemporaryFile() as log, tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *arguments]
        process = subprocess.Popen(command, stdout=log, stderr=log, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            raise SystemExit(f"{arguments} failed: {log.read().decode()}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def commands(bag: Path, vehicle_file: Path) -> dict[str, Command]:
    ridgekf = "-m", "ridgekf_node"
    replay = *ridgekf, "replay", bag, "--out", "out", "--config"
    return {
        "replay": (*replay, data_folder() / "husky/husky.yaml"),
        "replay_gnss": (*replay, data_folder() / "husky/gnss.yaml"),
        "replay_vehicle": (*replay, vehicle_file),
        "init": (*ridgekf, "init", bag, "--vehicle", "wheeled"),
    }


def measure(is_short: bool) -> dict[str, float]:
    """Return the figures, after about three minutes."""
    laps, rounds = ((3, 1, 10), 3) if is_short else ((10, 3, 30), 5)
    compileall.compile_dir(Path(ridgekf_node.__file__).parent, quiet=1)  # as an install has it
    # A child's peak memory starts from its parent's, so the bags are made in another process.
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as pool:
        usual, short, long = pool.map(write_repeated, [Path(scratch, str(n)) for n in laps], laps)
        (vehicle_file := Path(scratch, "vehicle.yaml")).write_text(VEHICLE)
        timed = {"rosbags": ("-c", READ_WITH_ROSBAGS, usual), **commands(usual, vehicle_file)}
        costs = [{name: cost(command) for name, command in timed.items()} for _ in range(rounds)]
        figures = {f"{name}.seconds": median(c[name].seconds for c in costs) for name in timed}
        for name, base in RATIOS:
            ratios = (c[name].seconds / c[base].seconds for c in costs)
            figures[f"{name}.over_{base}"] = median(ratios)
        for name, command in commands(long, vehicle_file).items():
            once, tenfold = cost(commands(short, vehicle_file)[name]), cost(command)
            figures[f"{name}.peak_megabytes"] = costs[0][name].megabytes
            figures[f"{name}.tenfold.time"] = tenfold.seconds / once.seconds
            figures[f"{name}.tenfold.memory"] = tenfold.megabytes / once.megabytes
    return figures


if __name__ == "__main__":
    print_figures(measure(is_short_run(__doc__)))
