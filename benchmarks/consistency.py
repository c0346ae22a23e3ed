"""How honest the covariance of every simulated vehicle is, over many seeds and start headings."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import chi2

from benchmarks.recordings import is_short_run, print_table
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.consistency import Misses, misses, nees_bounds
from ridgekf_node.simulation.courses import Course
from ridgekf_node.simulation.rigs import RIGS, Simulated, simulate, varied_errors
from ridgekf_node.simulation.robot import WHITE_GNSS

SEEDS, SHORT_SEEDS, SECONDS = 50, 16, 60.0


class Consistency(NamedTuple):
    """Means over all runs and all of their estimates. A tag has no heading: NaN."""

    position_nees: float
    heading_nees: float
    rmse: float
    inside: float  # the share of the horizontal errors inside the published 95% bound
    width: float  # the published deviation, the root of the median trace, over the RMSE


def misses_of(simulated: Simulated, is_surveyed: bool = False) -> Misses:
    estimates: list[Estimate] = []
    parameters = simulated.parameters | {"frequency": 2.0}
    if is_surveyed:  # as the simulated mounts and anchors are
        names = build_config(parameters).values
        parameters |= {n: 0.0 for n in names if n.endswith(("arm_variance", "anchor_variance"))}
    engine = Engine(build_config(parameters), estimates.append)
    sources = {origin.topic: origin for origin in engine.sources}
    for topic, _, message in simulated.messages:
        engine.receive(sources[topic], message, message.stamp)
    engine.finish()
    assert isinstance(engine.estimator, BodyEstimator)
    states, stamps = engine.estimator.states(estimates), [stamp for stamp, _ in estimates]
    found = misses(simulated.motion, stamps, states.x, states.q, states.P)
    if engine.estimator.model.is_point:
        found.heading_nees[:] = np.nan
    return found


def consistency(
    rig: str, seeds: int, seconds: float, is_varied: bool = False, **errors: Any
) -> Consistency:
    runs = []
    for seed in range(seeds):
        own = (varied_errors(rig, seed) if is_varied else {}) | errors
        runs.append(misses_of(simulate(rig, seed, Course(seconds), **own), not is_varied))
    together = Misses(*map(np.concatenate, zip(*runs, strict=True)))
    rmse = np.sqrt(np.mean(together.horizontal**2))
    return Consistency(
        together.position_nees.mean(),
        together.heading_nees.mean(),
        rmse,
        np.mean(2 * together.position_nees < chi2.ppf(0.95, 2)),
        np.sqrt(np.median(together.variance)) / rmse,
    )


def row(rig: str, seeds: int) -> list[object]:
    vehicle, *sensors = RIGS.get(rig, rig).split()
    usual, white = consistency(rig, seeds, SECONDS), np.nan
    if "gnss" in sensors:
        white = consistency(rig, seeds, SECONDS, gnss=WHITE_GNSS).position_nees
    varied = consistency(rig, seeds, SECONDS, is_varied=True)
    figures = usual.position_nees, usual.heading_nees, usual.rmse, white
    honesty = varied.rmse, f"{varied.inside:.0%}", varied.width
    return [f"`{vehicle}`", ", ".join(sensors), *figures, *honesty]


if __name__ == "__main__":
    seeds = SHORT_SEEDS if is_short_run(__doc__) else SEEDS
    figures = ["Position NEES", "Heading NEES", "RMSE, m", "Position NEES, white GNSS"]
    header = ["Vehicle", "Sensors", *figures, "Varied: RMSE, m", "Inside", "Width"]
    with ProcessPoolExecutor(2) as pool:
        print_table(header, pool.map(partial(row, seeds=seeds), RIGS))
    for name, axes in ("position", 2), ("heading", 1):
        print(
            "The 99% bounds of the {} NEES are {:.2f} to {:.2f}.".format(
                name, *nees_bounds(axes * seeds)
            )
        )
