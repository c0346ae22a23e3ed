"""One fault, of a random kind, size and time, in one sensor of a simulated robot."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ridgekf_node import messages
from ridgekf_node.arrays import Array
from ridgekf_node.messages import NANOSECONDS, unpack
from ridgekf_node.simulation.robot import added_up
from ridgekf_node.simulation.sensing import GRAVITY, Sent, merged

KINDS = ("scale", "sign", "bias step", "freeze", "zeros", "jump", "delay", "unit")
FROM_THE_START = "scale", "sign", "delay", "unit"  # a wrong setting. The others come later
PASSING = "freeze", "zeros", "jump"
DEGREE = 1 / 111_000  # of latitude, for each metre


class Quantity(NamedTuple):
    """Some of a message's values, which fail together."""

    name: str
    places: list[int]
    step: float  # a typical bias step. A jump is five times that
    unit: float = 0.0  # the factor of a common wrong unit, if there is one
    can_scale: bool = True


QUANTITIES = {
    messages.ODOMETRY: (
        Quantity("speed", [43, 44], 0.3, 3.6),
        Quantity("yaw rate", [48], 0.1, math.degrees(1)),
    ),
    messages.IMU: (
        Quantity("gyro", [15, 13, 14], 0.05, math.degrees(1)),
        Quantity("accelerometer", [25, 26, 27], 0.5, 1 / GRAVITY),
    ),
    messages.NAV_SAT_FIX: (Quantity("fix", [1, 2], 5 * DEGREE, can_scale=False),),
    messages.POSE_WITH_COVARIANCE: (Quantity("position", [0, 1], 1.0, 100.0),),
    messages.RANGE: (Quantity("range", [2], 1.0, 3.28),),
    messages.FLUID_PRESSURE: (Quantity("pressure", [0], 10_000.0, 0.01),),
}


class Fault(NamedTuple):
    """Times are in seconds from the start."""

    topic: str
    quantity: Quantity
    kind: str
    size: float  # from -2 to 2, and never within 0.5 of zero
    start: float
    end: float
    reaches_pose: bool  # of an odometry, as when the fault is in the wheels and not in the driver


def draw(stream: list[Sent], seconds: float, random: np.random.Generator) -> Fault:
    """Return a fault that one of a stream's sensors can have."""
    topics = sorted({(sent.topic, sent.type_name) for sent in stream})
    while True:
        topic, type_name = topics[random.integers(len(topics))]
        choices = QUANTITIES[type_name]
        quantity, kind = choices[random.integers(len(choices))], str(random.choice(KINDS))
        if quantity.can_scale or kind not in ("scale", "sign", "unit"):
            break
    start = 0.0 if kind in FROM_THE_START else random.uniform(0.25, 0.5) * seconds
    end = start + random.uniform(0.1, 0.5) * seconds if kind in PASSING else math.inf
    size = random.choice([-1, 1]) * 2 ** random.uniform(-1, 1)
    return Fault(topic, quantity, kind, size, start, end, random.random() < 0.5)


def inject(stream: list[Sent], fault: Fault) -> list[Sent]:
    """Return the stream with the fault in it. A delay makes the stamps late too."""
    own = [sent for sent in stream if sent.topic == fault.topic]
    stamps = np.array([sent.message.stamp for sent in own])
    table = np.array([unpack(sent.message.values) for sent in own])
    seconds = (stamps - stamps[0]) / NANOSECONDS
    if fault.kind == "delay":
        stamps += round(abs(fault.size) / 2 * NANOSECONDS)
    else:
        cells = np.ix_((seconds >= fault.start) & (seconds < fault.end), fault.quantity.places)
        table[cells] = _faulty(table[cells], fault)
    if own[0].type_name == messages.ODOMETRY and fault.reaches_pose:
        table[:, :7] = added_up(table[:, 43:49], 1 / seconds[1])
    changed = (
        sent._replace(message=sent.message._replace(stamp=stamp, values=row.tobytes()))
        for sent, stamp, row in zip(own, stamps.tolist(), table, strict=True)
    )
    return merged(changed, (sent for sent in stream if sent.topic != fault.topic))


def _faulty(values: Array, fault: Fault) -> Array:
    first = np.eye(values.shape[1])[0]
    factors = {"scale": 1.5**fault.size, "sign": 1 - 2 * first, "unit": fault.quantity.unit}
    if fault.kind in factors:
        return np.asarray(values * factors[fault.kind])
    if fault.kind in ("freeze", "zeros"):
        return np.asarray(values[:1] * (fault.kind == "freeze"))
    return np.asarray(
        values + first * fault.size * fault.quantity.step * 5 ** (fault.kind == "jump")
    )
