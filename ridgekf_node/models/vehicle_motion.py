"""How a vehicle moves: its noise follows the sensors' readings, and the distance that it covers."""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry.rotations import matrix, multiply, skew
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    ATTITUDE,
    BODY_STATES,
    MOTION_STATES,
    POSITION,
    RATES,
    VELOCITY,
    VX,
    YAW,
)
from ridgekf_node.models.symbolic import (
    Body,
    Constant,
    Constant3,
    Learnt,
    Learnt2,
    Motion,
    aligned,
    at_least,
    clarity,
    cos,
    cross,
    dot,
    exp_map,
    known,
    motion_model,
    norm,
    sin,
    times,
    where,
)

LEAK_SHARE = 0.12  # of an acceleration's duration, over which a tilt's error adds up. Chosen
TURN_ERROR = 0.002  # √s: of a turn, what a gyro's scales and cross-couplings miss in a second
HEADING_LEAK_SECONDS = 10.0
REST_NOISE = 1e-3  # (m/s)², that a sensor of speed has at the most
FADING_SECONDS = 2.0  # of an acceleration that nothing measures


def white_noise(density: Array, dt: float, driven: slice, *integrals: tuple[slice, Array]) -> Array:
    """Return Q for white noise on a block of states, and the blocks that integrate it.

    On each axis it is q [[dt³/3, dt²/2], [dt²/2, dt]], with the integral turned by a matrix.
    """
    E, G = np.zeros((2, BODY_STATES, 3), dtype=object)
    E[driven] = np.eye(3)
    for block, turn in integrals:
        G[block] = turn
    mixed = (G * (density * (dt * dt / 2))) @ E.T
    Q: Array = (E * (density * dt)) @ E.T + mixed + mixed.T + (G * (density * (dt**3 / 3))) @ G.T
    return Q


@motion_model
def dead_reckoning(
    body: Body,
    dt: float,
    slip: Constant3,
    heading_per_metre: Constant,
    heading_per_radian: Constant,
    pitch_offset: Learnt,
    axle_offset: Learnt,
    alignment: Learnt2,
) -> Motion:
    """Steady body velocity and rates, under white accelerations. Slip grows with the distance.

    `pitch_offset` is how far the estimated attitude's nose points below the direction of travel.
    A base that is `axle_offset` ahead of the axle swings outward in a turn.
    """
    R, v = body.rotation, body.velocity
    half_turn = exp_map(body.angular_velocity * (dt / 2))
    c, s = cos(pitch_offset), sin(pitch_offset)
    sideways = v[1] + axle_offset * body.angular_velocity[2]
    travel = matrix(half_turn) @ np.array([c * v[0] - s * v[2], sideways, s * v[0] + c * v[2]]) * dt
    density = body.manoeuvre
    Q = white_noise(density[:3], dt, VELOCITY, (POSITION, R))
    Q += white_noise(density[3:6], dt, RATES, (ATTITUDE, R))
    distance, angle = norm(v) * dt, abs(body.angular_velocity[2]) * dt
    Q[POSITION, POSITION] += (R * (slip * distance)) @ R.T
    Q[YAW, YAW] += heading_per_metre * distance + heading_per_radian * angle
    turn = multiply(half_turn, half_turn)
    # The noise of a speed at rest has no direction, so it shows no heading.
    weight = clarity(dot(v, v), -at_least(-body.variances[VX], -REST_NOISE))
    taught = np.array([times(state, 1.0, weight) for state in alignment])
    position = body.position + aligned(taught, R @ travel)
    return Motion(position, turn, v, body.angular_velocity, body.acceleration, Q)


@motion_model
def strapdown(
    body: Body, dt: float, alignment: Learnt2, force_alignment: Learnt2, seconds: Constant
) -> Motion:
    """Inertial navigation. The acceleration is the one against the world, on the body's axes.

    Where no sensor measures the speed, the fixes give it in the world. The heading search then
    turns the acceleration, and not the travel.
    """
    R, a = body.rotation, body.acceleration
    half_turn = exp_map(body.angular_velocity * (dt / 2))
    half = matrix(half_turn)
    force = R @ (half @ a)
    leak, square = body.variances[ACCELERATION].sum(), dot(force[:2], force[:2])
    weight = clarity(square, leak / 3)
    along, across = (times(state, force, weight) for state in force_alignment)
    turned = np.array([along[0] - across[1], along[1] + across[0], 0.0])
    gained = (half @ a + R.T @ turned) * dt
    Q = white_noise(body.manoeuvre[:3], dt, VELOCITY, (POSITION, R))
    Q += white_noise(body.manoeuvre[3:6], dt, RATES, (ATTITUDE, R), (VELOCITY, skew(body.velocity)))
    rates = known(body.angular_velocity)
    Q[ATTITUDE, ATTITUDE] += np.eye(3) * (TURN_ERROR**2 * dot(rates, rates) * dt)
    # The product of the tilt's error and the alignment's is in no Jacobian.
    unsure = 1 - (1 + force_alignment[0]) ** 2 - force_alignment[1] ** 2
    unseen = seconds * LEAK_SHARE * (leak + (1 - weight**2) * square)
    upright = np.outer(R[2], R[2])
    level = np.eye(3) - upright
    Q[VELOCITY, VELOCITY] += level * known(where(unsure > 0, unsure, 0.0) * unseen * dt)
    # An unsure heading makes the acceleration's direction unsure, which then seems to show it.
    Q[YAW, YAW] += body.variances[YAW] ** 2 * (dt / HEADING_LEAK_SECONDS)
    return Motion(
        body.position + aligned(alignment, R @ ((body.velocity + gained / 2) * dt)),
        multiply(half_turn, half_turn),
        half.T @ (half.T @ (body.velocity + gained)),
        body.angular_velocity,
        a * where(body.is_felt, 1.0, FADING_SECONDS / (FADING_SECONDS + dt)),
        Q,
    )


def manoeuvre_effects(
    body: Body, intervals: Array, alignment: Array, turns_travel: bool, is_inertial: bool
) -> Array:
    """Return (9, 15) what a unit change of each motion state, so many seconds ago, has done."""
    R, v = known(body.rotation), known(body.velocity)
    of_travel, of_force = (
        where(turns_travel, a, b)
        for a, b in ((alignment, 0 * alignment), (0 * alignment, alignment))
    )
    effects = np.zeros((MOTION_STATES, BODY_STATES), dtype=object)
    effects[:, VX:] = np.eye(MOTION_STATES)
    for axis, unit in enumerate(np.eye(3)):
        speed, rate, force = effects[axis::3]
        T = intervals[axis::3]
        speed[POSITION] = aligned(of_travel, R @ unit) * T[0]
        rate[ATTITUDE] = R @ _midway(body, unit, T[1]) * T[1]
        rate[VELOCITY] = cross(v, unit) * where(is_inertial, T[1], 0.0)
        swerve = aligned(of_travel, R @ cross(unit, v))
        rate[POSITION] = swerve * where(is_inertial, 0.0, T[1] ** 2 / 2)
        force[VELOCITY] = R.T @ aligned(of_force, R @ _midway(body, unit, T[2])) * T[2]
        force[POSITION] = aligned(alignment, R @ unit) * (T[2] ** 2 / 2)
    return effects


def _midway(body: Body, axis: Array, interval: float) -> Array:
    """Return where one of the body's axes was, half an interval ago. Else a fast turn cones."""
    return axis - cross(known(body.angular_velocity), axis) * (interval / 2)
