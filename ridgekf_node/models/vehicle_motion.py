"""How a vehicle moves: its noise follows the sensors' readings, and the distance that it covers."""

from __future__ import annotations

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry.rotations import matrix, multiply, skew
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    ATTITUDE,
    BODY_STATES,
    POSITION,
    RATES,
    ROLL,
    VELOCITY,
    YAW,
)
from ridgekf_node.models.symbolic import (
    Body,
    Constant,
    Constant3,
    Learnt,
    Motion,
    cos,
    exp_map,
    motion_model,
    norm,
    sin,
    where,
)

LEAK_SECONDS, HEADING_LEAK_SECONDS = 0.2, 3.0
UNKNOWN_HEADING = np.pi**2 / 3  # the variance of an angle that may be anything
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
    density = where(body.is_at_rest, np.zeros(9), body.manoeuvre)
    Q = white_noise(density[:3], dt, VELOCITY, (POSITION, R))
    Q += white_noise(density[3:6], dt, RATES, (ATTITUDE, R))
    distance, angle = norm(v) * dt, abs(body.angular_velocity[2]) * dt
    Q[POSITION, POSITION] += (R * (slip * distance)) @ R.T
    Q[YAW, YAW] += heading_per_metre * distance + heading_per_radian * angle
    turn = multiply(half_turn, half_turn)
    return Motion(body.position + R @ travel, turn, v, body.angular_velocity, body.acceleration, Q)


@motion_model
def strapdown(body: Body, dt: float) -> Motion:
    """Inertial navigation. The acceleration is the one against the world, on the body's axes.

    It and the rates may change as fast as the IMU shows, so each sample all but sets them. Their
    noise is correlated with what they drive, which makes the integration trapezoidal.
    """
    R, a, density = body.rotation, body.acceleration, body.manoeuvre
    half_turn = exp_map(body.angular_velocity * (dt / 2))
    half = matrix(half_turn)
    gained = half @ a * dt
    is_felt = density[6:].sum() > 0
    Q = white_noise(where(is_felt, np.zeros(3), density[:3]), dt, VELOCITY, (POSITION, R))
    Q += white_noise(density[3:6], dt, RATES, (ATTITUDE, R), (VELOCITY, skew(body.velocity)))
    Q += white_noise(density[6:], dt, ACCELERATION, (VELOCITY, np.eye(3)))
    # Gravity leaks through the product of two attitude errors, which the Jacobian cannot hold.
    # Without this, the biases become too sure of themselves while the heading is still unknown.
    tilt, attitude = body.variances[ROLL:YAW].sum(), body.variances[ATTITUDE].sum()
    Q[VELOCITY, VELOCITY] += np.eye(3) * (LEAK_SECONDS * body.gravity**2 * tilt * attitude * dt)
    # An unsure heading makes the acceleration's direction unsure, which then seems to show it.
    # That growth would reach infinity within seconds, so it ends where the heading is unknown.
    heading = body.variances[YAW]
    Q[YAW, YAW] += where(heading < UNKNOWN_HEADING, heading**2, 0.0) * (dt / HEADING_LEAK_SECONDS)
    return Motion(
        body.position + R @ ((body.velocity + gained / 2) * dt),
        multiply(half_turn, half_turn),
        half.T @ (half.T @ (body.velocity + gained)),
        body.angular_velocity,
        a * where(is_felt, 1.0, FADING_SECONDS / (FADING_SECONDS + dt)),
        Q,
    )
