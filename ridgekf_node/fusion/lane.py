"""A compiled short way through the engine, for messages about which there is nothing to decide.

Nearly every message is one: it comes on time, with its sensor's usual delay, frames and noise.
`native/lane.h` then makes the changes that the clock, the schedule, the sensor and the
timeline would make. At the first thing that is not routine it hands the message to their Python,
which alone decides anything. A rule that a routine message must pass belongs in both.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ridgekf_node import kernel
from ridgekf_node.fusion.body_estimator import BodyEstimator
from ridgekf_node.fusion.clock import Clock
from ridgekf_node.fusion.clock.arrival import Deliver
from ridgekf_node.fusion.clock.misfits import Misfits
from ridgekf_node.fusion.clock.sensor_clock import SensorClock
from ridgekf_node.fusion.clock.timebase import SMALLEST_REWIND
from ridgekf_node.fusion.estimator import Estimate
from ridgekf_node.fusion.ledger import Ledger
from ridgekf_node.fusion.schedule import LATEST_STAMP, OutputSchedule
from ridgekf_node.fusion.timeline import Timeline
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.messages import Message
from ridgekf_node.sensors.body_sensor import BodySensor
from ridgekf_node.sensors.source import Source

Receiver = Callable[[Message, int], None]
Admit = Callable[[Source, Message, int], None]


class Stages(NamedTuple):
    """The parts of one engine."""

    clock: Clock
    timeline: Timeline
    output: OutputSchedule
    estimator: BodyEstimator | None  # None where the lane must end after the clock
    whole_way: Admit
    deliver: Deliver  # the way on from the clock


class Parts(NamedTuple):
    """What a lane is made with, in the order in which C reads it."""

    origin: Source
    ledger: Ledger
    own_clock: SensorClock
    clock: Clock
    misfits: Misfits
    timeline: Timeline
    output: OutputSchedule
    estimator: BodyEstimator | None
    frames: FrameTree | None  # None where the source has a `prepare` of its own
    whole_way: Admit
    deliver: Deliver
    correct: Callable[[Message], Message] | None
    refusal: Callable[[Message], str | None] | None  # None where the source refuses nothing
    estimate_type: type[Estimate]
    source_index: int
    time_offset: int
    least_step: int  # from the newest stamp
    most_step: int
    latest_stamp: int


def lane(origin: Source, ledger: Ledger, stages: Stages) -> Receiver:
    """Return what takes a source's messages and their receive times, until it is reconfigured."""
    if kernel.Lane is None or not origin.enabled:
        return partial(stages.whole_way, origin)
    clock, estimator = stages.clock, stages.estimator
    is_plain, refusal = type(origin).prepare is BodySensor.prepare, None
    if isinstance(origin, BodySensor) and type(origin).refusal is not BodySensor.refusal:
        refusal = origin.refusal
    parts = Parts(
        origin=origin,
        ledger=ledger,
        own_clock=clock.sensors[origin.index],
        misfits=clock.misfits,
        frames=estimator.rig.frames if estimator and is_plain else None,
        correct=origin.correct,
        refusal=refusal,
        estimate_type=Estimate,
        source_index=origin.index,
        time_offset=origin.time_offset,
        least_step=-SMALLEST_REWIND,
        most_step=clock.lead,
        latest_stamp=LATEST_STAMP,
        **stages._asdict(),
    )
    return kernel.Lane(*parts)
