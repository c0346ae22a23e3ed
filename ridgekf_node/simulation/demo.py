"""The demo's drive: an uncalibrated robot, whose filter has its ridge changed on the way."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.outputs import BodyOutputs
from ridgekf_node.messages import NANOSECONDS, Message, unpack
from ridgekf_node.parameters import Config, load_config
from ridgekf_node.simulation.commissioning import Errors, sensed, slalom
from ridgekf_node.simulation.motion import START, Motion
from ridgekf_node.simulation.sensing import Sent

PARAMETER_FILE = Path(__file__).with_suffix(".yaml")
ERRORS = Errors(speed_scale=1.05, turn_scale=1.1, antenna=(0.4, 0.3, 0.0), fix_lag=0.1)
SECONDS = 90
PLAN = {0: "none", 30: "snr", 60: "fixed"}  # each method, by the second at which it is set
SCORED_SECONDS = 15  # at the end of each method's stretch
INTRODUCTION = """\
A robot with wheels, an IMU and RTK has its antenna 0.5 m from where its file says. So the filter
keeps its calibrations open, and ridge.method decides what holds them:
  none   nothing does, so the antenna's height, which level ground cannot show, drifts
  snr    the default holds that height, and lets the real error through
  fixed  with a huge lambda holds everything, the real error too"""

STOP = "stop"
# Returns the method to change to at this second of the drive, or STOP, or None.
Chooser = Callable[[float], "str | None"]


class Scored(NamedTuple):
    """k estimates beside the truth at their stamps."""

    seconds: Array  # (k,)
    positions: Array  # (k, 3)
    truth: Array  # (k, 3)

    @staticmethod
    def of(odometry: Sequence[Message], motion: Motion) -> Scored:
        """Compare Odometry messages with the truth."""
        own = [message for message in odometry if message.stamp <= motion.stamps[-1]]
        stamps = [message.stamp for message in own]
        positions = np.reshape([unpack(message.values)[:3] for message in own], (-1, 3))
        return Scored(
            np.subtract(stamps, START) / NANOSECONDS, positions, motion.position_at(stamps)
        )

    @property
    def errors(self) -> Array:
        """The distance from the truth at each stamp."""
        return np.asarray(np.linalg.norm(self.positions - self.truth, axis=1))

    def rmse(self, start: float, end: float) -> tuple[float, float]:
        """Return the horizontal and the vertical error between two seconds."""
        is_within = (start <= self.seconds) & (self.seconds < end)
        squares = ((self.positions - self.truth)[is_within] ** 2).sum(axis=0)
        x, y, z = squares / max(int(is_within.sum()), 1)
        return float(np.sqrt(x + y)), float(np.sqrt(z))


class Drive:
    """The robot's messages, and the changes of method that were made during them."""

    def __init__(self, seconds: float = SECONDS) -> None:
        self.motion = slalom(seconds)
        stream = sensed(self.motion, ERRORS)
        self.messages = [sent._replace(topic=sent.topic.lstrip("/")) for sent in stream]
        self.changes: dict[float, str] = {}

    def planned(self, second: float) -> str | None:
        """Choose by the plan."""
        return next((m for at, m in PLAN.items() if at <= second and at not in self.changes), None)

    def note(self, second: float, method: str) -> None:
        """Record a change that the filter has accepted."""
        self.changes[int(second)] = method

    def replayed(self) -> Scored:
        """Follow the plan without a node."""
        self.changes |= {float(second): method for second, method in PLAN.items()}
        odometry = odometry_of(load_config(PARAMETER_FILE), self.messages, PLAN)
        return Scored.of(odometry, self.motion)

    def plain(self) -> Scored:
        """Return the track of a filter that starts without the ridge, and so with usual priors."""
        config = load_config(PARAMETER_FILE, {"ridge.method": "none"})
        return Scored.of(odometry_of(config, self.messages), self.motion)

    def summary(self, found: Scored, plain: Scored) -> str:
        """Return the errors under each method as a table."""
        lines = [
            f"RMSE against the truth, over the last {SCORED_SECONDS} s under each method:",
            "  ridge.method       seconds  horizontal  vertical  a plain filter, horizontal",
        ]
        ends = [*self.changes, found.seconds[-1]][1:]
        for (start, method), end in zip(self.changes.items(), ends, strict=True):
            if end <= start:
                continue
            span = max(start, end - SCORED_SECONDS), end
            level, height = found.rmse(*span)
            lines.append(
                f"  {method:<14}{f'{start:.0f} to {end:.0f}':>12}{level:>10.2f} m{height:>8.2f} m"
                f"{plain.rmse(*span)[0]:>26.2f} m"
            )
        return "\n".join(lines)


def odometry_of(
    config: Config, messages: Iterable[Sent], plan: dict[int, str] | None = None
) -> list[Message]:
    """Return the Odometry messages that the node would publish."""
    estimates: list[Estimate] = []
    engine, due = Engine(config, estimates.append), sorted((plan or {}).items())
    sources = {origin.topic: origin for origin in engine.sources}
    odometry: list[Message] = []
    for topic, _, message in messages:
        if due and message.stamp >= START + due[0][0] * NANOSECONDS:
            odometry += map(BodyOutputs(engine).odometry, estimates)  # by the method that made them
            estimates.clear()
            engine.set_parameters({"ridge.method": due.pop(0)[1]})
        engine.receive(sources[topic], message, message.stamp)
    engine.finish()
    return [*odometry, *map(BodyOutputs(engine).odometry, estimates)]
