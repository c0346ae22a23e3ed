"""The CPU of one node with `publish_odom`, against that of an odom node and a map node."""

from __future__ import annotations

from contextlib import ExitStack
from statistics import median

import numpy as np

from benchmarks.live import PARAMETERS, ROUNDS, SEARCH_SECONDS
from benchmarks.live_robot import cpu_percents, robot_on_loopback, running_filter
from benchmarks.recordings import is_short_run, print_figures

GLOBAL = PARAMETERS | {"world_frame": "map"}
LOCAL = {name: value for name, value in PARAMETERS.items() if name != "gnss0"}
# The pair runs beside the one node, so it has a /tf of its own.
APART = "-r", "/tf:=/pair/tf"
NODES = {
    "one": (GLOBAL | {"publish_odom": True}, ()),
    "map": (GLOBAL, APART),
    "odom": (LOCAL, (*APART, "-r", "odometry/filtered:=odometry/local")),
}


def measure(is_short: bool) -> dict[str, float]:
    """Return the figures, after about half a minute."""
    with robot_on_loopback() as robot, ExitStack() as stack:
        nodes = []
        for name, (values, remappings) in NODES.items():
            node = running_filter(values, "-r", f"__node:={name}", *remappings)
            nodes.append(stack.enter_context(node))
        robot.await_subscribers(len(nodes))
        robot.drive(SEARCH_SECONDS)
        seconds = 1 if is_short else 3
        rounds = [cpu_percents(nodes, lambda: robot.drive(seconds)) for _ in range(ROUNDS)]
    one, *pair = np.median(rounds, axis=0)
    ratio = median(one / sum(pair) for one, *pair in rounds)
    return {"cpu_against_two_nodes": ratio, "one.cpu_percent": one, "two.cpu_percent": sum(pair)}


if __name__ == "__main__":
    print_figures(measure(is_short_run(__doc__)))
