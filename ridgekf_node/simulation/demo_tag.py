"""The demo's second scene: a UWB tag, which moves on every axis, with a guessed prior."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.messages import NANOSECONDS, unpack
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.demo import SECONDS, odometry_of
from ridgekf_node.simulation.motion import START, drive
from ridgekf_node.simulation.sensing import Sensing, merged

# Close together, so that centimetres of bias trade for metres of position.
ANCHORS = ((0.0, 0.0, 0.5), (2.0, 0.0, 2.0), (2.0, 2.0, 0.5), (0.0, 2.0, 2.0))
BIAS_DEVIATION, GUESSED_DEVIATION = 0.02, 1.0  # metres
RUNS = 8
# By label: the ridge's method, and the prior deviation of each anchor's bias.
FILTERS = {
    "ridge off": ("none", GUESSED_DEVIATION),
    "ridge on": ("harmonic", GUESSED_DEVIATION),
    "ridge off, the true prior": ("none", BIAS_DEVIATION),
}
TIMES = np.arange(1.0, SECONDS, 0.5)


def tag_errors() -> dict[str, Array]:
    """Return each filter's distance from the truth at TIMES, as the RMS over seeded runs."""
    start = (12.0, -6.0, 1.0, 0.0, 0.0, 0.0)
    motion = drive(lambda t: (1.2, 0.0, 0.1 * math.cos(t / 4), 0.0, 0.0, 0.11), SECONDS, start)
    squares: dict[str, Array] = {label: np.zeros(len(TIMES)) for label in FILTERS}
    for seed, biases in enumerate(np.random.default_rng(0).normal(0, BIAS_DEVIATION, (RUNS, 4))):
        sensing = Sensing(motion, seed)
        ranges = (sensing.ranges(at, f"uwb{k}", bias=biases[k]) for k, at in enumerate(ANCHORS))
        messages = merged(*ranges)
        for label, (method, deviation) in FILTERS.items():
            estimates = odometry_of(build_config(_parameters(method, deviation)), messages)
            stamps = [message.stamp for message in estimates]
            positions = np.array([unpack(message.values)[:3] for message in estimates])
            errors = np.linalg.norm(positions - motion.position_at(stamps), axis=1)
            squares[label] += (
                np.interp(TIMES, np.subtract(stamps, START) / NANOSECONDS, errors) ** 2
            )
    return {label: np.sqrt(total / RUNS) for label, total in squares.items()}


def tag_summary(errors: Iterable[tuple[str, Array]]) -> str:
    """Return the errors as a table."""
    head = (
        f"A UWB tag, with no zero to fuse. Its anchors' biases are about {BIAS_DEVIATION:g} m, "
        f"and the prior guesses {GUESSED_DEVIATION:g} m.\nRMSE over {RUNS} simulated runs:"
    )
    rows = (f"  {label:<27}{np.sqrt(np.mean(rms**2)):>5.2f} m" for label, rms in errors)
    return "\n".join([head, *rows])


def _parameters(method: str, deviation: float) -> dict[str, object]:
    parameters: dict[str, object] = {"motion_model": "point", "frequency": 10.0}
    for k, anchor in enumerate(ANCHORS):
        parameters |= {f"range{k}": f"uwb{k}", f"range{k}_anchor": list(anchor)}
        parameters[f"range{k}_bias_variance"] = deviation**2
    return parameters | {"ridge.method": method}
