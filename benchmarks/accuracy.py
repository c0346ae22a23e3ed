"""Accuracy on the real recordings, with the ridge on and off."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from benchmarks.recordings import data_folder, print_figures
from ridgekf_node.arrays import Array
from ridgekf_node.bags.feed import Feed, play
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.geometry.geodesy import to_local
from ridgekf_node.messages import NANOSECONDS, decoder, unpack
from ridgekf_node.parameters import load_config

Overrides = Mapping[str, object] | None

HUSKY_END = (-40.0454, -76.9988, -2.6974)  # of robot_localization's regression test
HUSKY_OUTAGES = (60, 120, 180, 240, 300, 360)
OUTAGE_SECONDS = 20
UWB_RUNS = ("los_a1", "los_b3", "nlos_a2", "nlos_b4")
CAR = Path(__file__).parents[1] / "config" / "outdoor_car.yaml"
# The UWB runs' files with `vehicle`, and with the noise that they set put back to its defaults.
UWB_TAG = {
    "vehicle": "tag",
    "process_noise_covariance": [],
    **{f"range{index}_variance": 0.0 for index in range(4)},
    **{f"range{index}_bias_variance": 0.05**2 for index in range(4)},
}
RIDGE_OFF = {"ridge.method": "none"}


class Track(NamedTuple):
    times: Array
    positions: Array
    covariances: Array
    engine: Engine


class DeadReckoning(NamedTuple):
    end_error: float
    greatest_height: float
    largest_step: float
    activations: int


class Score(NamedTuple):
    rmse: float
    rmse_2d: float
    nees: float
    inside: float  # the share of errors inside the published 95% ellipsoid


def track(
    bag: Path, parameters: Path, overrides: Overrides, outages: Sequence[float] = ()
) -> Track:
    """Replay a bag, without the fixes of each outage, which starts at that time."""
    estimates: list[Estimate] = []
    engine = Engine(load_config(parameters, overrides), estimates.append)
    receivers = {origin.index for origin in engine.sources if origin.name == "gnss0"}
    with open_bag(bag) as opened:
        events = [
            (channel, received, payload)
            for channel, received, payload in Feed(opened, engine).events()
            if channel not in receivers
            or not any(0 <= payload[0] / NANOSECONDS - start < OUTAGE_SECONDS for start in outages)
        ]
    play(engine, events)
    engine.finish()
    assert isinstance(engine.estimator, BodyEstimator)
    states = engine.estimator.states(estimates)
    times = np.array([stamp for stamp, _ in estimates]) / NANOSECONDS
    return Track(times, states.x[:, :3], states.P[:, :3, :3], engine)


def recorded(bag: Path, topic: str) -> tuple[Array, Array]:
    """Return a topic's stamps in seconds, and its values."""
    with open_bag(bag) as opened:
        decode = decoder(opened.topics[topic].type_name, opened.topics[topic].encoding)
        found = [decode(raw) for _, _, raw in opened.records([topic])]
    return np.array([m.stamp for m in found]) / NANOSECONDS, np.array(
        [unpack(m.values) for m in found]
    )


def interpolated(wanted: Array, times: Array, positions: Array) -> Array:
    return np.column_stack([np.interp(wanted, times, axis) for axis in positions.T[:3]])


def score(bag: Path, result: Track, skipped_seconds: float = 0.0) -> Score:
    times, truth = recorded(bag, "/truth")
    kept = (result.times >= times[0] + skipped_seconds) & (result.times <= times[-1])
    errors = result.positions[kept] - interpolated(result.times[kept], times, truth)
    weighted = np.linalg.solve(result.covariances[kept], errors[..., None])[..., 0]
    squares = (errors**2).mean(axis=0)
    nees = (errors * weighted).sum(axis=1)
    inside = (nees < chi2.ppf(0.95, 3)).mean()
    return Score(squares.sum() ** 0.5, squares[:2].sum() ** 0.5, nees.mean(), inside)


def husky(data: Path, parameters: str, overrides: Overrides = None) -> DeadReckoning:
    result = track(data / "husky/husky.bag", data / "husky" / parameters, overrides)
    return DeadReckoning(
        float(np.linalg.norm(result.positions[-1] - HUSKY_END)),
        abs(result.positions[:, 2]).max(),
        np.linalg.norm(np.diff(result.positions, axis=0), axis=1).max(),
        result.engine.activations(),
    )


def husky_fixes(data: Path) -> tuple[Array, Array]:
    times, fixes = recorded(data / "husky/husky.bag", "/fix")
    datum = load_config(data / "husky/gnss.yaml").gnss_datum
    assert datum
    return times, np.array([to_local(datum, *fix[1:4]) for fix in fixes])


def husky_outages(
    data: Path,
    overrides: Overrides = None,
    starts: Sequence[int] = HUSKY_OUTAGES,
    file: Path | None = None,
) -> list[float]:
    """Return the horizontal distance from the last estimate of each outage to the returning fix."""
    times, fixes = husky_fixes(data)
    outages = [times[0] + start for start in starts]
    result = track(data / "husky/husky.bag", file or data / "husky/gnss.yaml", overrides, outages)
    returning = np.searchsorted(times, np.add(outages, OUTAGE_SECONDS))
    last = np.searchsorted(result.times, times[returning]) - 1
    return list(np.linalg.norm((result.positions[last] - fixes[returning])[:, :2], axis=1))


def husky_distance_to_fixes(data: Path, overrides: Overrides = None) -> float:
    times, fixes = husky_fixes(data)
    result = track(data / "husky/husky.bag", data / "husky/gnss.yaml", overrides)
    errors = (interpolated(times, result.times, result.positions) - fixes)[:, :2]
    return float((errors**2).sum(axis=1).mean() ** 0.5)


def uwb(data: Path, overrides: Overrides = None) -> Score:
    bags = [data / "uwb" / name for name in UWB_RUNS]
    scores = [score(bag, track(bag, bag.with_suffix(".yaml"), overrides)) for bag in bags]
    return Score(*np.mean(scores, axis=0))


def highway(data: Path, overrides: Overrides = None) -> Score:
    bag = data / "highway/bag"
    return score(bag, track(bag, CAR, overrides), skipped_seconds=5.0)


def highway_outage(data: Path, overrides: Overrides = None, start: float = 25.0) -> float:
    """Return the horizontal error at the end of an outage."""
    bag = data / "highway/bag"
    times, truth = recorded(bag, "/truth")
    result = track(bag, CAR, overrides, [times[0] + start])
    last = np.searchsorted(result.times, times[0] + start + OUTAGE_SECONDS - 0.1)
    error = result.positions[last] - interpolated(result.times[last, None], times, truth)[0]
    return float(np.hypot(*error[:2]))


def measure() -> dict[str, float]:
    data = data_folder()
    figures: dict[str, float] = {}
    for label, overrides in ("ridge", {}), ("off", RIDGE_OFF):
        results: dict[str, NamedTuple] = {
            "husky": husky(data, "husky.yaml", overrides),
            "uwb": uwb(data, overrides),
            "uwb_tag": uwb(data, {**UWB_TAG, **overrides}),
            "highway": highway(data, overrides),
            "highway_no_time_offset": highway(data, {"gnss0_time_offset": 0.0} | overrides),
        }
        for name, result in results.items():
            figures |= {f"{name}.{key}.{label}": v for key, v in result._asdict().items()}
        earlier = [start - 30 for start in HUSKY_OUTAGES]
        figures |= {
            f"husky_outages.{label}": fmean(husky_outages(data, overrides)),
            f"husky_outages_30_s_earlier.{label}": fmean(husky_outages(data, overrides, earlier)),
            f"husky_to_fixes.{label}": husky_distance_to_fixes(data, overrides),
            f"highway_outage.{label}": highway_outage(data, overrides),
        }
    return dict(sorted(figures.items()))


if __name__ == "__main__":
    print_figures(measure())
