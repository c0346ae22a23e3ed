"""Time and memory of the commands that replay, on six minutes and on an hour of a 200 Hz IMU."""

from __future__ import annotations

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.recordings import is_short_run, print_figures
from benchmarks.replay import Command, cost
from ridgekf_node import messages
from ridgekf_node.arrays import Array
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.geometry.geodesy import to_geodetic_many
from ridgekf_node.messages import NANOSECONDS, Message, encoder

RATE = 200  # Hz, of the IMU
START = 1_700_000_000 * NANOSECONDS
PLACE = (48.2, 11.6, 490.0)
PARAMETERS = """
/**:
  ros__parameters:
    {vehicle: wheeled, odom0: odom, imu0: imu, gnss0: fix, gnss_datum: [48.2, 11.6, 490.0]}
"""
CONFINED = """
import resource, sys
from ridgekf_node.cli.main import main
for limit in resource.RLIMIT_AS, resource.RLIMIT_FSIZE:
    resource.setrlimit(limit, (2 * 10**9, 2 * 10**9))
sys.exit(main())
"""
# A topic's type and frames, and how many of the IMU's periods lie between its messages.
TOPICS = {
    "/imu": (messages.IMU, ("base_link", ""), 1),
    "/odom": (messages.ODOMETRY, ("odom", "base_link"), 4),
    "/fix": (messages.NAV_SAT_FIX, ("base_link", ""), 20),
    "/truth": (messages.POSE, ("map", ""), 2),
}


def write_drive(path: Path, seconds: int) -> Path:
    """Write a weaving robot's IMU, wheels at 50 Hz, fixes at 10 Hz, and truth at 100 Hz."""
    t = np.arange(seconds * RATE) / RATE
    random, zero = np.random.default_rng(0), np.zeros_like(t)
    speed, turn = 1.5 + 0.5 * np.sin(t / 7), 0.02 + 0.2 * np.sin(t / 5)
    yaw = np.cumsum(turn) / RATE
    way = np.cumsum(speed * np.exp(1j * yaw)) / RATE
    pose = np.column_stack([way.real, way.imag, zero, zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)])

    def fixed(*values: float) -> Array:
        return np.broadcast_to(values, (len(t), len(values)))

    def noisy(deviation: float, *columns: Array) -> list[Array]:
        values = np.column_stack(columns) + random.normal(0, deviation, (len(t), len(columns)))
        return [values, fixed(*(np.eye(len(columns)) * deviation**2).ravel())]

    gyro = noisy(0.005, zero, zero, turn)
    force = noisy(0.05, np.gradient(speed, t), speed * turn, zero + 9.80665)
    places, stated = noisy(0.5, *pose.T[:3])
    tables = {
        "/imu": [fixed(0, 0, 0, 1, -1, *[0] * 8), *gyro, *force],
        "/odom": [pose, fixed(*np.eye(6).ravel()), *noisy(0.02, speed, *[zero] * 4, turn)],
        "/fix": [fixed(0), to_geodetic_many(PLACE, places), stated, fixed(2)],
        "/truth": [pose, fixed(*[0] * 36)],
    }
    with BagWriter(path) as writer:
        encoders = {topic: encoder(kind) for topic, (kind, _, _) in TOPICS.items()}
        for step in range(len(t)):
            stamp = START + step * NANOSECONDS // RATE
            for topic, (kind, frames, stride) in TOPICS.items():
                if step % stride == 0:
                    values = np.concatenate([part[step] for part in tables[topic]], dtype=float)
                    message = Message(stamp, *frames, values.tobytes())
                    writer.write(topic, kind, stamp, encoders[topic](message))
    return path


def commands(bag: Path, parameters: Path) -> dict[str, Command]:
    shared = bag, "--config", parameters, "--out", "out"
    return {
        "replay": ("replay", *shared),
        "report": ("replay", *shared, "--report", "--truth", "/truth"),
        "smooth": ("replay", *shared, "--smooth"),
        "compare": ("compare", *shared, "--truth", "/truth"),
    }


def measure(is_short: bool) -> dict[str, float]:
    """Return the figures. Each command has 2 GB of address space, and as much for any one file."""
    lengths, figures = (6, 60) if is_short else (360, 3600), {}
    # A child's peak memory starts from its parent's, so the bags are made in another process.
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1) as pool:
        (parameters := Path(scratch, "robot.yaml")).write_text(PARAMETERS)
        for seconds in lengths:
            bag = pool.submit(write_drive, Path(scratch, str(seconds)), seconds).result()
            for name, command in commands(bag, parameters).items():
                spent = cost(("-c", CONFINED, *command))
                figures[f"{name}.{seconds}_s.seconds"] = spent.seconds
                figures[f"{name}.{seconds}_s.peak_megabytes"] = spent.megabytes
    return figures


if __name__ == "__main__":
    print_figures(measure(is_short_run(__doc__)))
