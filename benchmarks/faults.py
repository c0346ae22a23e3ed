"""Random faults on random robots: is the estimate right or honest, or the culprit named?"""

from __future__ import annotations

import re
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from benchmarks.injection import KINDS, Fault, draw, inject
from benchmarks.recordings import print_table
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.health import Health
from ridgekf_node.fusion.status import Level
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.courses import Course
from ridgekf_node.simulation.rigs import RIGS, Simulated, simulate

CASES, SECONDS = 500, 60.0
ROBOTS = (
    *RIGS.values(),
    "wheeled odometry imu pose",
    "wheeled odometry odometry imu",
    "wheeled odometry imu ranges",
    "omni odometry compass pose",
    "aerial compass rtk",
    "marine odometry compass depth",
)
LEAST_INSIDE = 0.9


class Result(NamedTuple):
    """What a user sees of one run. A robot that flies or dives is judged in 3D."""

    rmse: float
    inside: float  # the share of the errors inside the published 95% bound
    warnings: list[str]

    def names(self, sensor: str) -> bool:
        return any(re.search(rf"\b{sensor}\b", text) for text in self.warnings)


class Case(NamedTuple):
    """One robot with one fault."""

    robot: str
    fault: Fault
    result: Result
    is_right: bool  # within 1.5 times the error without the fault, plus 0.1 m
    is_named: bool
    blames_another: bool  # and not the culprit

    @property
    def is_honest(self) -> bool:
        return self.result.inside >= LEAST_INSIDE

    @property
    def holds(self) -> bool:
        return self.is_right or self.is_honest or self.is_named


def result_of(simulated: Simulated) -> Result:
    estimates: list[Estimate] = []
    engine = Engine(build_config(simulated.parameters | {"frequency": 2.0}), estimates.append)
    health, sources = Health(engine), {origin.topic: origin for origin in engine.sources}
    for topic, _, message in simulated.messages:
        engine.receive(sources[topic], message, message.stamp)
    engine.finish()
    assert isinstance(engine.estimator, BodyEstimator)
    states, axes = engine.estimator.states(estimates), 2
    axes += simulated.parameters["vehicle"] in ("aerial", "marine")
    error = (states.x[:, :3] - simulated.motion.position_at([s for s, _ in estimates]))[:, :axes]
    nees = np.einsum("ki,kij,kj->k", error, np.linalg.pinv(states.P[:, :axes, :axes]), error)
    warnings = [
        f"{status.name}: {finding.text}"
        for status in health.report()
        for finding in status.findings
        if finding.level is not Level.OK
    ]
    rmse = np.sqrt(np.mean(np.sum(error**2, axis=1)))
    return Result(rmse, np.mean(nees < chi2.ppf(0.95, axes)), warnings)


def robots(seed: int) -> tuple[str, Fault, Simulated, Simulated]:
    """Return a case's robot and fault, and its run without and with that."""
    random = np.random.default_rng([seed, 2])
    robot = ROBOTS[seed % len(ROBOTS)]
    sound = simulate(robot, seed, Course(SECONDS, dive=5.0 * ("depth" in robot)))
    fault = draw(sound.messages, SECONDS, random)
    return robot, fault, sound, sound._replace(messages=inject(sound.messages, fault))


def case(seed: int) -> Case:
    robot, fault, sound, faulty = robots(seed)
    sensors = {name: topic for name, topic in sound.parameters.items() if name[-1].isdigit()}
    culprit = next(name for name, topic in sensors.items() if topic == fault.topic)
    result = result_of(faulty)
    is_right, is_named = result.rmse <= 1.5 * result_of(sound).rmse + 0.1, result.names(culprit)
    blames_another = any(map(result.names, sensors)) and not is_named
    return Case(robot, fault, result, is_right, is_named, blames_another)


def row(title: str, cases: list[Case]) -> list[object]:
    columns = "holds", "is_right", "is_honest", "is_named", "blames_another"
    shares = (np.mean([getattr(one, column) for one in cases]) for column in columns)
    return [title, str(len(cases)), *(f"{share:.1%}" for share in shares)]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        everyone = list(pool.map(case, range(CASES)))
    rows = [row(kind, [one for one in everyone if one.fault.kind == kind]) for kind in KINDS]
    header = ["Fault", "Cases", "Holds", "Right", "Inside its bound", "Named", "Only another named"]
    print_table(header, [*rows, row("All", everyone)])
