"""The engine's CPU for each message of the Husky log, against one step of FilterPy."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.recordings import data_folder, print_figures
from ridgekf_node.bags.feed import Event, Feed, play
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.parameters import Config, load_config

ROUNDS = 9
FILTERPY_STEPS = 4000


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


def engine_message(config: Config, events: list[Event]) -> float:
    """Return the CPU seconds for each message: clock, timeline, filter, ridge and 30 Hz output."""
    engine = Engine(config, lambda _: None)
    start = time.process_time()
    play(engine, events)
    engine.finish()
    return (time.process_time() - start) / len(events)


def husky_timer(parameters: str, overrides: dict[str, object]) -> Callable[[], float]:
    config = load_config(data_folder() / "husky" / parameters, overrides)
    with open_bag(data_folder() / "husky/husky.bag") as bag:
        events = list(Feed(bag, Engine(config, print)).events())
    return lambda: engine_message(config, events)


def measure() -> dict[str, float]:
    timers = {
        "filterpy": filterpy_step,
        "husky": husky_timer("husky.yaml", {}),
        "husky_ridge_off": husky_timer("husky.yaml", {"ridge.method": "none"}),
        "forward_only": husky_timer("forward_only.yaml", {}),
        "forward_only_ridge_off": husky_timer("forward_only.yaml", {"ridge.method": "none"}),
        "gnss": husky_timer("gnss.yaml", {}),
        "gnss_ridge_off": husky_timer("gnss.yaml", {"ridge.method": "none"}),
    }
    # Taking turns, and the best of each, keeps other load on the machine out of the ratios.
    rounds = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    best = dict(zip(timers, np.min(rounds, axis=0).tolist(), strict=True))
    figures = {f"{name}.microseconds": seconds * 1e6 for name, seconds in best.items()}
    baseline = best.pop("filterpy")
    return figures | {f"{name}.ratio": seconds / baseline for name, seconds in best.items()}


if __name__ == "__main__":
    print_figures(measure())
