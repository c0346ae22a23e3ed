"""The engine's CPU for each message on a simulated site, by its anchors and by those in reach."""

from __future__ import annotations

import math

import numpy as np

from benchmarks.engine import against_filterpy, events_timer
from benchmarks.recordings import print_figures
from ridgekf_node.bags.feed import STATIC_TRANSFORMS, Event
from ridgekf_node.messages import Message, Transform, pack
from ridgekf_node.parameters import Config, build_config
from ridgekf_node.simulation.motion import STEPS_PER_SECOND, drive
from ridgekf_node.simulation.sensing import Sensing

# Anchors, and how many of them are in reach.
SITES = (8, 8), (20, 8), (100, 8), (1000, 8), (100, 4), (100, 16)
SPACING, SPEED = 4.0, 4.0  # m between anchors along the road, and m/s
SECONDS = 100.0  # in which the robot passes 100 anchors
RATE, NOISE = 5, 0.05  # Hz and m, of each anchor's ranges
PARAMETERS = {"vehicle": "wheeled", "odom0": "/odom", "range0": "/uwb", "frequency": 30.0}


def site(count: int, in_reach: int) -> tuple[Config, list[Event]]:
    """Drive round a ring road with anchors on both sides, and hear the nearest. TF places them."""
    radius, index = count * SPACING / math.tau, np.arange(count)
    angles, radii = math.tau * index / count, radius + 3.0 * (-1) ** index
    anchors = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), 1.0 + index % 3])
    start = radius, 0.0, 0.0, 0.0, 0.0, math.pi / 2
    motion = drive(lambda _: (SPEED, 0.0, 0.0, 0.0, 0.0, SPEED / radius), SECONDS, start)

    config, random = build_config(PARAMETERS), np.random.default_rng(0)
    wheels, radio = ([s.name for s in config.sensors].index(name) for name in ("odom0", "range0"))
    events: list[Event] = [
        (wheels, sent.message.stamp, sent.message) for sent in Sensing(motion).odometry(rate=RATE)
    ]
    period = STEPS_PER_SECOND // RATE
    for first in range(0, len(motion.stamps) - period, period):
        distances = [math.dist(anchor, motion.poses[first, :3]) for anchor in anchors]
        nearest = sorted(range(count), key=distances.__getitem__)[:in_reach]
        for turn, anchor in enumerate(sorted(nearest)):
            step = first + turn * period // in_reach
            distance = math.dist(anchors[anchor], motion.poses[step, :3]) + random.normal(0, NOISE)
            stamp, values = motion.stamps[step], pack([0.0, 1000.0, distance, NOISE**2])
            events.append((radio, stamp, Message(stamp, f"anchor{anchor}", "", values)))
    places = [
        Transform(0, "map", f"anchor{i}", (*at, 0, 0, 0, 1))
        for i, at in enumerate(anchors.tolist())
    ]
    return config, [(STATIC_TRANSFORMS, 0, places), *sorted(events, key=lambda event: event[1])]


if __name__ == "__main__":
    timers = {f"{n}_anchors.{k}_in_reach": events_timer(*site(n, k)) for n, k in SITES}
    print_figures(against_filterpy(timers))
