"""When the heading is in doubt, and the filters that are then started, one for each heading."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import ATTITUDE, PITCH, ROLL, VELOCITY, VX, VY, YAW, State, seconds
from ridgekf_node.models.states import HEADING_DRIFT, HEADING_OFFSET
from ridgekf_node.sensors.memory import HORIZONTAL, TILT_AXES, YAW_AXIS, Belief, SensorMemory
from ridgekf_node.startup.seeding import set_attitude

if TYPE_CHECKING:
    from ridgekf_node.sensors.rig import Rig

HEADINGS = 8
SECTOR_VARIANCE = (math.pi / HEADINGS) ** 2
LOST_VARIANCE = 3 * SECTOR_VARIANCE  # beyond it, one filter no longer holds an angle
LEVEL_VARIANCE = 0.01
# A course is known once the velocity is, to this share of the vehicle's speed, or after so long.
COURSE_SHARE, COURSE_SECONDS = 0.03, 4.0


class Hypothesis(NamedTuple):
    """One filter of the bank. Its memory has no bank of its own."""

    belief: Belief
    log_weight: float = 0.0
    trusts_compass: bool = False  # it takes the IMU's yaw to be from north, and so not to drift


def knows_course(rig: Rig, belief: Belief) -> bool:
    """Say whether a robot that takes its heading from its course has seen enough fixes."""
    state, vehicle = State.read(belief.state), rig.model.vehicle
    if not (vehicle and state.awaits_course):
        return True
    if not belief.memory.known & HORIZONTAL:
        return False
    variance = max(state.P[VX, VX], state.P[VY, VY])
    is_sure = variance < (COURSE_SHARE * vehicle.speed) ** 2
    return bool(is_sure or seconds(state) - state.placed_at > COURSE_SECONDS)


def without_heading(rig: Rig, belief: Belief) -> Belief:
    """Return a belief that has forgotten a lost heading, and a lost tilt too."""
    state, memory = State.read(belief.state), belief.memory
    memory = memory._replace(known=memory.known & ~YAW_AXIS, bank=None)
    if max(state.P[ROLL, ROLL], state.P[PITCH, PITCH]) > LOST_VARIANCE / 4:
        level = rotations.about_z(rotations.to_euler(state.q)[2])
        set_attitude(state, level, not rig.has_speedometer)
        state.P[ROLL:YAW] = state.P[:, ROLL:YAW] = 0.0
        state.P[[ROLL, PITCH], [ROLL, PITCH]] = LEVEL_VARIANCE
        memory = memory._replace(known=memory.known & ~TILT_AXES)
        for sensor in rig.sensors:
            if sensor.kind.is_inertial:  # so that its next message sets the tilt
                reference = memory.sensors[sensor.index].reference
                memory = memory.with_sensor(sensor.index, SensorMemory(reference=reference))
    return Belief(state.tobytes(), memory)


def spawned(rig: Rig, belief: Belief) -> tuple[Hypothesis, ...]:
    """Return a filter for each heading. At the first search, a compass may be anywhere too."""
    layout, is_first = rig.model.layout, not belief.memory.has_searched
    memory = belief.memory._replace(has_searched=True)
    offsets = layout.of_family(HEADING_OFFSET) if is_first else []
    bank = []
    for number in range(HEADINGS):
        state = State.read(belief.state)
        angle = math.remainder(math.tau * number / HEADINGS, math.tau)
        if not is_first:
            state.P[YAW] = state.P[:, YAW] = 0.0
        turn, T = rotations.about_z(angle), np.eye(state.n)
        T[ATTITUDE, ATTITUDE] = rotations.matrix(turn)
        state.P = T @ state.P @ T.T
        set_attitude(state, rotations.multiply(turn, state.q), not rig.has_speedometer)
        state.x[offsets] -= angle

        trusts_compass = is_first and not (number or state.yaw_began_at_zero)
        doubt = np.zeros(state.n)
        doubt[YAW], doubt[[] if trusts_compass else offsets] = 1.0, -1.0
        if not rig.has_speedometer:
            doubt[VELOCITY] = np.cross(state.x[VELOCITY], rotations.matrix(state.q)[2])
        log_weight = 0.0
        if rig.model.finds_course_first:
            spread = state.P[VY, VY] + SECTOR_VARIANCE * state.x[VX] ** 2
            log_weight = -float(state.x[VY] ** 2 / spread) / 2
        state.P += SECTOR_VARIANCE * np.outer(doubt, doubt)
        state.awaits_course = False
        if trusts_compass:  # a state without variance gains none
            drifts = layout.of_family(HEADING_DRIFT)
            state.P[drifts] = state.P[:, drifts] = 0.0
        elif offsets:
            state.has_free_offset, state.penalty[offsets] = True, 0.0
        bank.append(Hypothesis(Belief(state.tobytes(), memory), log_weight, trusts_compass))
    return tuple(bank)
