"""The live node with `vehicle`: its CPU against an ordinary rclpy node's, and its output's age."""

from __future__ import annotations

import time
from collections.abc import Iterable
from statistics import median

import numpy as np

from benchmarks.live_robot import (
    Heard,
    Robot,
    cpu_percents,
    robot_on_loopback,
    running,
    running_filter,
)
from benchmarks.recordings import is_short_run, print_figures

PARAMETERS = {
    "vehicle": "wheeled",
    "frequency": 50.0,
    "odom0": "odom",
    "imu0": "imu",
    "gnss0": "fix",
}
ROUNDS = 5
SEARCH_SECONDS = 12
SETTLING = 2.5  # seconds, after which a silent node is dormant and has reported everything
UNKNOWN_YAW_VARIANCE = 0.02  # rad²


def ages(name: str, estimates: Iterable[Heard]) -> dict[str, float]:
    values = [estimate.age for estimate in estimates]
    return {f"age.{name}.p{rank}_ms": float(np.percentile(values, rank)) for rank in (50, 99)}


def _measure_ages(robot: Robot, seconds: float) -> dict[str, float]:
    robot.drive(SEARCH_SECONDS)
    if robot.heard[-1].yaw_variance > UNKNOWN_YAW_VARIANCE:
        raise SystemExit("the heading was not found")
    search, robot.heard = robot.heard, []
    robot.drive(seconds, rewinds=True)
    return ages("heading_search", search) | ages("rewinds", robot.heard)


def _measure_node(robot: Robot, seconds: float) -> dict[str, float]:
    began = time.monotonic()
    with running_filter(PARAMETERS) as node:
        figures = {"ready_seconds": time.monotonic() - began}
        robot.await_subscribers(1)
        robot.rest(1.5)
        (figures["idle.before_data.percent"],) = cpu_percents(
            [node], lambda: robot.rest(seconds / 2)
        )
        figures |= _measure_ages(robot, seconds)

        with running("benchmarks.live_baseline") as baseline:
            robot.await_subscribers(2)
            robot.drive(3)
            rounds = [
                cpu_percents([node, baseline], lambda: robot.drive(seconds / 4))
                for _ in range(ROUNDS)
            ]
        figures["cpu.against_typed_rclpy"] = median(ours / theirs for ours, theirs in rounds)
        figures["cpu.percent"], figures["cpu.baseline_percent"] = np.median(rounds, axis=0)

        robot.rest(SETTLING)
        (figures["idle.after_data.percent"],) = cpu_percents(
            [node], lambda: robot.rest(seconds / 2)
        )
        before, sent = robot.fused("imu0"), []
        (figures["1khz.percent"],) = cpu_percents(
            [node], lambda: sent.append(robot.drive(1.5 * seconds, imu_rate=1000))
        )
        robot.rest(SETTLING)
        figures["1khz.lost"] = sent[0] - (robot.fused("imu0") - before)
    return figures


def _measure_predicting_node(robot: Robot, seconds: float) -> dict[str, float]:
    robot.await_subscribers(0)
    with running_filter(PARAMETERS | {"predict_to_current_time": True}) as node:
        robot.await_subscribers(1)
        robot.heard.clear()
        robot.drive(1)
        robot.drive(SEARCH_SECONDS, rewinds=True)
        figures = ages("rewinds_in_search", robot.heard)
        robot.rest(SETTLING)
        (percent,) = cpu_percents([node], lambda: robot.rest(seconds / 2))
    return figures | {"idle.predicting.percent": percent}


def _measure_searching_node(robot: Robot, seconds: float) -> dict[str, float]:
    robot.await_subscribers(0)
    with running_filter(PARAMETERS) as node:
        robot.await_subscribers(1)
        robot.drive(0.6)
        robot.rest(SETTLING)
        (percent,) = cpu_percents([node], lambda: robot.rest(seconds / 2))
    return {"idle.in_search.percent": percent}


def measure(is_short: bool) -> dict[str, float]:
    """Return the figures, after about two minutes."""
    seconds = 4 if is_short else 10
    with robot_on_loopback() as robot:
        figures = _measure_node(robot, seconds) | _measure_predicting_node(robot, seconds)
        return figures | _measure_searching_node(robot, seconds)


if __name__ == "__main__":
    print_figures(measure(is_short_run(__doc__)))
