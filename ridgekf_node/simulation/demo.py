"""The demo's scenario: one drive, made twice with the same noise, and how it is scored."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.outputs import BodyOutputs
from ridgekf_node.messages import NANOSECONDS, Message, pack, unpack
from ridgekf_node.parameters import AXES, Config, load_config
from ridgekf_node.simulation.motion import START, drive, weave
from ridgekf_node.simulation.sensing import Sensing, Sent, merged

PARAMETER_FILE = Path(__file__).with_suffix(".yaml")
METHODS = ("none", "harmonic")
FUSED_ZEROS = "fused zeros"  # in place of a method: the strongest plain filter
SECONDS = 60
ACCELEROMETER_BIAS = (0.02, 0.03, 0.03)  # m/s², or about 3 mg


@dataclass(frozen=True)
class Result:
    """One lap's estimates beside the truth at their stamps."""

    method: str
    seconds: Array  # (k,)
    positions: Array  # (k, 3)
    truth: Array  # (k, 3)

    @property
    def errors(self) -> Array:
        """The distance from the truth at each stamp."""
        return np.asarray(np.linalg.norm(self.positions - self.truth, axis=1))


class Lap:
    """The drive with one ridge method. Laps differ in nothing else but their start time."""

    def __init__(self, method: str) -> None:
        self.method = method
        self.start = START + METHODS.index(method) * (SECONDS + 1) * NANOSECONDS
        self._motion = drive(weave, SECONDS, start=self.start)
        self.end = self._motion.stamps[-1]
        sensing = Sensing(self._motion, seed=1)
        self.messages = merged(
            sensing.twists("wheels"), sensing.imu("imu", accel_bias=ACCELEROMETER_BIAS)
        )

    def score(self, odometry: Iterable[Message]) -> Result:
        """Compare the Odometry messages that fall within this lap with the truth."""
        own = [message for message in odometry if self.start <= message.stamp < self.end]
        stamps = [message.stamp for message in own]
        return Result(
            self.method,
            np.subtract(stamps, self.start) / NANOSECONDS,
            np.array([unpack(message.values)[:3] for message in own]),
            self._motion.position_at(stamps),
        )


def odometry_of(config: Config, messages: Iterable[Sent]) -> list[Message]:
    """Return the Odometry messages that the node would publish."""
    estimates: list[Estimate] = []
    engine = Engine(config, estimates.append)
    sources = {origin.topic: origin for origin in engine.sources}
    for topic, _, message in messages:
        engine.receive(sources[topic], message, message.stamp)
    engine.finish()
    return list(map(BodyOutputs(engine).odometry, estimates))


def with_fused_zeros() -> Result:
    """Return the lap of a plain filter whose wheels report vy and vz as zero."""
    lap, mask = Lap("none"), [axis in ("vx", "vy", "vz") for axis in AXES]
    config = load_config(PARAMETER_FILE, {"twist0_config": mask})
    messages = [_without_sliding(sent) if sent.topic == "wheels" else sent for sent in lap.messages]
    return replace(lap.score(odometry_of(config, messages)), method=FUSED_ZEROS)


def _without_sliding(sent: Sent) -> Sent:
    values = unpack(sent.message.values).copy()
    values[1:3] = 0.0
    return sent._replace(message=sent.message._replace(values=pack(values)))


def summary(results: Iterable[Result]) -> str:
    """Return the errors as a table."""
    lines = [
        f"Position error against the truth, over the same {SECONDS} s drive with the same noise:",
        f"  {'ridge.method':<14}{'RMSE':>10}{'at the end':>13}{'estimates':>11}",
    ]
    for result in results:
        rmse, last = np.sqrt(np.mean(result.errors**2)), result.errors[-1]
        lines.append(f"  {result.method:<14}{rmse:>8.2f} m{last:>11.2f} m{len(result.errors):>11}")
    return "\n".join(lines)
