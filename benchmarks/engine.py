"""The engine's CPU for each message of a recording, against one step of FilterPy."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.recordings import data_folder, print_figures
from ridgekf_node.bags.feed import Event, Feed, play
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.kernel.layout import SEARCHING, State
from ridgekf_node.parameters import Config, build_config, load_config

ROUNDS = 9
FILTERPY_STEPS = 2000
MOST_EVENTS = 30_000
HUSKY_BAG = "husky/husky.bag"
HUSKY_VEHICLE = {
    "vehicle": "wheeled",
    "odom0": "/husky_velocity_controller/odom",
    # The calibrations that `vehicle` leaves off beside a gyro.
    "odom0_yaw_rate_bias_variance": 1e-4,
    "odom0_yaw_rate_scale_variance": 1e-2,
    "odom0_velocity_bias_variance": 1e-4,
    "imu0": "/imu/data",
    "imu0_mount": [0.0, -0.3, 0.52, -1.570796327, 0.0, 1.570796327],
    "gnss0": "/fix",
    "gnss0_mount": [0.0] * 6,
}
BOULDER_TOPICS = {"imu0": "/imu/data", "gnss0": "/gnss/fix"}
EUROC_TOPICS = {"imu0": "/imu", "gnss0": "/gnss/fix"}
BROAD_TOPICS = {"imu0": "/imu", "mag0": "/imu/mag"}
LANDMARK_TOPICS = {"odom0": "/wheels", "imu0": "/imu", "landmark0": "/tags", "world_frame": "map"}
# Returns the CPU seconds for each message, by the suffix of the figure's name.
Timer = Callable[[], dict[str, float]]


def filterpy_step() -> float:
    """Return the CPU seconds of one predict and update, with 15 states of which 8 are measured."""
    kalman = KalmanFilter(dim_x=15, dim_z=8)
    kalman.F = np.eye(15) + 0.03 * np.eye(15, k=6)
    kalman.H = np.eye(15)[[3, 4, 5, 9, 10, 12, 13, 14]]
    measurements = np.random.default_rng(0).normal(size=(FILTERPY_STEPS, 8))
    start = time.process_time()
    for z in measurements:
        kalman.predict()
        kalman.update(z)
    return (time.process_time() - start) / FILTERPY_STEPS


def cases() -> dict[str, tuple[Config, Path]]:
    """Return each set-up and its bag. All put out 30 estimates a second."""
    data = data_folder()

    def husky(name: str, **overrides: object) -> tuple[Config, Path]:
        return load_config(data / "husky" / name, overrides), data / HUSKY_BAG

    def vehicle(bag: str, **parameters: object) -> tuple[Config, Path]:
        return build_config({**parameters, "frequency": 30.0}), data / bag

    return {
        "husky": husky("husky.yaml"),
        "husky_2d": husky("husky.yaml", two_d_mode=True),
        "forward_only": husky("forward_only.yaml"),
        "gnss": husky("gnss.yaml"),
        "gnss_2d": husky("gnss.yaml", two_d_mode=True),
        "vehicle_husky": vehicle(HUSKY_BAG, **HUSKY_VEHICLE),
        "vehicle_boulder": vehicle("runs/boulder_outages/bag", vehicle="car", **BOULDER_TOPICS),
        "vehicle_euroc": vehicle("runs/euroc_mh04/bag", vehicle="aerial", **EUROC_TOPICS),
        "magnetometer": vehicle("runs/broad_30/bag", vehicle="aerial", **BROAD_TOPICS),
        "landmarks": vehicle("faults/landmarks/bag", vehicle="wheeled", **LANDMARK_TOPICS),
    }


def read_events(config: Config, bag_path: Path) -> list[Event]:
    """Return the start of a bag, decoded."""
    with open_bag(bag_path) as bag:
        return list(Feed(bag, Engine(config, print)).events())[:MOST_EVENTS]


def searching_events(config: Config, events: Sequence[Event]) -> int:
    """Return how many events pass until the search for the heading is over."""
    engine, count = Engine(config, lambda _: None), 0
    for number, event in enumerate(events):
        play(engine, [event])
        if State.read(engine.belief().state).search == SEARCHING:
            count = number + 2
    return count


def engine_timer(config: Config, bag_path: Path) -> Timer:
    return events_timer(config, read_events(config, bag_path))


def events_timer(config: Config, events: Sequence[Event]) -> Timer:
    """Time the clock, timeline, filter, ridge, health monitor and output, but no decoding."""
    split = searching_events(config, events)
    search, rest = events[:split], events[split:]

    def timer() -> dict[str, float]:
        engine = Engine(config, lambda _: None)
        start = time.process_time()
        play(engine, search)
        engine.belief()
        found = time.process_time()
        play(engine, rest)
        engine.finish()
        seconds = {"": (time.process_time() - found) / len(rest)}
        return seconds | ({".search": (found - start) / len(search)} if search else {})

    return timer


def measure(names: Sequence[str] = ()) -> dict[str, float]:
    timers = {n: engine_timer(*case) for n, case in cases().items() if n in names or not names}
    return against_filterpy(timers)


def against_filterpy(timers: Mapping[str, Timer]) -> dict[str, float]:
    """Return each timer's median cost, in FilterPy steps."""
    steps = [filterpy_step()]
    ratios: dict[str, list[float]] = {}
    for _ in range(ROUNDS):
        for name, timer in timers.items():
            # FilterPy runs before and after each, so that both sides meet the same load.
            seconds = timer()
            steps.append(filterpy_step())
            for phase, cost in seconds.items():
                ratios.setdefault(f"{name}{phase}.ratio", []).append(cost / np.mean(steps[-2:]))
    figures = {name: float(np.median(rounds)) for name, rounds in ratios.items()}
    return {"filterpy.microseconds": float(np.median(steps)) * 1e6, **figures}


if __name__ == "__main__":
    print_figures(measure(sys.argv[1:]))
