"""What an IMU on a vehicle reads, and what a vehicle that rolls cannot do."""

from __future__ import annotations

import numpy as np

from ridgekf_node.geometry.rotations import conjugate, matrix, multiply
from ridgekf_node.kernel.layout import ACCELERATION, VELOCITY
from ridgekf_node.models.attitude import attitude_offset, heading_axes
from ridgekf_node.models.symbolic import (
    Body,
    Constant,
    Frame,
    Learnt,
    Learnt3,
    Learnt4,
    Prediction,
    Reading,
    Switch,
    about_z,
    clarity,
    cross,
    dot,
    known,
    measurement_model,
    where,
)

COMPASS_DEVIATION, TILT_DEVIATION = 0.05, 0.03  # rad, beside what the message states
SIDESLIP, HEAVE = 0.3, 0.6  # m/s
LEAST_ACCELERATION = 0.2  # (m/s²)² s, the spectral density of a vehicle's that seems to stand
SPEEDING_TIME = 3.0  # s in which it may have gained its present speed
TURNING_TIME = 10.0  # s for which one turn may last
SLOWEST_SLIPPING = 0.1  # of those, at rest


@measurement_model
def compass_attitude(
    body: Body,
    reading: Reading,
    mount: Frame,
    frame: Frame,
    heading_offset: Learnt,
    drift: Learnt,
    disturbance: Learnt,
    harmonics: Learnt4,
) -> Prediction:
    """An IMU's own attitude. Iron on the robot bends its yaw by two harmonics of the heading."""
    measured = multiply(reading.orientation, conjugate(mount.orientation))
    c, s = heading_axes(matrix(multiply(frame.orientation, measured)))[:, 0]
    deviation = dot(harmonics, np.array([c, s, c * c - s * s, 2 * c * s]))
    error = about_z(heading_offset + drift + disturbance + deviation)
    expected = multiply(multiply(conjugate(frame.orientation), error), body.orientation)
    return Prediction(
        angular=attitude_offset(expected, measured, reading.is_sound[3:]),
        variance=[TILT_DEVIATION**2, TILT_DEVIATION**2, COMPASS_DEVIATION**2],
    )


@measurement_model
def inertial_force(
    body: Body, reading: Reading, mount: Frame, has_gravity: Switch, bias: Learnt3
) -> Prediction:
    """An accelerometer under `strapdown`."""
    rates, lever = body.angular_velocity, mount.position
    turning = known(cross(rates, cross(rates, lever)) + cross(body.angular_acceleration, lever))
    gravity = where(has_gravity, body.gravity, 0.0)
    up = body.rotation[2]
    midway = up + cross(known(rates), up) * (reading.interval / 2)
    force = body.acceleration + turning + gravity * midway
    return Prediction(mount.rotation.T @ force + bias)


@measurement_model
def rolling(
    body: Body,
    _: Reading,
    speed: Constant,
    yaw_offset: Learnt,
    pitch_offset: Learnt,
    axle_offset: Learnt,
) -> Prediction:
    """The axle neither slides nor rises, on axes that are off the IMU's by two small angles."""
    vx, vy, vz = body.velocity
    swing = axle_offset * known(body.angular_velocity[2])
    looseness = known(SLOWEST_SLIPPING**2 + vx * vx / (vx * vx + speed * speed))
    return Prediction(
        [0.0, vy - swing + yaw_offset * vx, vz - pitch_offset * vx],
        variance=[0.0, SIDESLIP**2 * looseness, HEAVE**2 * looseness],
    )


@measurement_model
def standstill(body: Body, _: Reading) -> Prediction:
    """A robot whose odometry reads zero neither moves nor turns: a zero-velocity update."""
    return Prediction(body.velocity, body.angular_velocity)


@measurement_model
def unaccelerated(body: Body, _: Reading, period: Constant, seconds: Constant) -> Prediction:
    """No vehicle accelerates for ever. Without a heading, only this shows an IMU the vertical.

    One acceleration lasts for about so many `seconds`.
    """
    a, v = body.acceleration, body.velocity
    felt = dot(a, a) * clarity(dot(a, a), body.variances[ACCELERATION].sum())
    density = LEAST_ACCELERATION + seconds * (felt + dot(v, v) / SPEEDING_TIME**2)
    # In a banked turn an accelerometer feels nothing sideways, however long the turn lasts.
    turn = (body.rotation @ body.angular_velocity)[2]
    density += TURNING_TIME * turn**2 * (dot(v, v) + body.variances[VELOCITY].sum() / 3)
    return Prediction(body.rotation @ a, variance=known(density) / period)


@measurement_model
def hovering(body: Body, _: Reading, variance: Constant) -> Prediction:
    """No speed grows for ever. Where nothing measures one, only this shows an IMU the vertical."""
    return Prediction(body.velocity, variance=variance)
