"""An outdoor robot on its rounds, whose sensors have the faults that real ones do."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node import messages
from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import to_geodetic
from ridgekf_node.messages import NANOSECONDS, Message, pack, unpack
from ridgekf_node.simulation.motion import START, STEPS_PER_SECOND, Motion, drive
from ridgekf_node.simulation.sensing import Sensing, Sent, merged

SECONDS = 150
PLACE = (48.2, 11.6, 490.0)
HEADING = 0.6  # rad from east, at the start
SPEED = 1.8  # m/s
STOPS = ((-9, 5), (62, 70), (146, 199))  # s
TURNS = {25: 90, 42: 90, 53: -60, 76: 150, 97: 60, 114: -45, 128: 135}  # degrees, by the middle

WHEEL_SCALE = 1.04
WHEEL_TURN_SCALE = 1.1  # skid steering slips in turns
GYRO_BIAS = 0.004  # rad/s
COMPASS_OFFSET, COMPASS_DEVIATION = math.radians(8), math.radians(6)
GNSS_WANDER, GNSS_WANDER_SECONDS, GNSS_NOISE = 0.8, 40.0, 0.4  # m, s, m; heights have twice that
OUTAGE = (85, 110)  # s
MULTIPATH, MULTIPATH_ERROR = (34, 37), (14.0, -9.0, 6.0)  # s, m

_WORST_HEADING = math.degrees(COMPASS_OFFSET + COMPASS_DEVIATION)
_JUMP = math.hypot(*MULTIPATH_ERROR[:2])
FAULTS = (
    f"the wheels read {WHEEL_SCALE - 1:.0%} too far, and {WHEEL_TURN_SCALE - 1:.0%} too much turn",
    f"the gyro has a bias, and the compass is up to {_WORST_HEADING:.0f} degrees off",
    f"the GPS jumps by {_JUMP:.0f} m from {MULTIPATH[0]} to {MULTIPATH[1]} s",
    f"the GPS wanders by about a metre, and has no fix from {OUTAGE[0]} to {OUTAGE[1]} s",
)


def sample_messages(seed: int = 0) -> list[Sent]:
    """Return /odom, /imu/data, /gps/fix and /truth, in the order of their stamps."""
    motion = drive(_twist, SECONDS, (0, 0, 0, 0, 0, HEADING))
    random = np.random.default_rng(seed)
    fixes, first_fix = _fixes(motion, random)
    imu = Sensing(motion, seed + 1).imu(
        "/imu/data",
        orientation_noise=0.02,
        gyro_bias=(0.0, 0.0, GYRO_BIAS),
        accel_bias=(0.05, -0.03, 0.04),
    )
    return merged(
        _wheels(motion, random), map(_with_compass_error, imu), fixes, _truth(motion, first_fix)
    )


def _twist(t: float) -> tuple[float, ...]:
    """Each stop is eased over two seconds, and each turn over six."""
    since_stop = min(max(begin - t, t - end, 0.0) for begin, end in STOPS)
    speed = SPEED * math.sin(math.pi / 2 * min(since_stop / 2, 1.0)) ** 2
    turn = sum(
        math.radians(angle) / 3 * math.cos(math.pi * (t - middle) / 6) ** 2
        for middle, angle in TURNS.items()
        if abs(t - middle) < 3
    )
    return speed, 0.0, 0.0, 0.0, 0.0, turn


def _steps(motion: Motion, rate: int) -> range:
    return range(0, len(motion.stamps), STEPS_PER_SECOND // rate)


def _wheels(motion: Motion, random: np.random.Generator, rate: int = 20) -> list[Sent]:
    """As a differential drive's controller does, it adds its own readings up to a pose."""
    covariance = np.diag([1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-2]).ravel()
    x = y = yaw = 0.0
    sent = []
    for step in _steps(motion, rate):
        true_speed, true_turn = motion.twists[step, [0, 5]]
        speed_noise, turn_noise = 0.02 * random.standard_normal(2) * (true_speed > 0)
        speed = WHEEL_SCALE * true_speed + speed_noise
        turn = WHEEL_TURN_SCALE * true_turn + turn_noise
        pose = rotations.pose_from_euler((x, y, 0, 0, 0, yaw))
        values = pack([*pose, *covariance, speed, 0, 0, 0, 0, turn, *covariance])
        message = Message(motion.stamps[step], "odom", "base_link", values)
        sent.append(Sent("/odom", messages.ODOMETRY, message))
        x, y = x + speed * math.cos(yaw) / rate, y + speed * math.sin(yaw) / rate
        yaw += turn / rate
    return sent


def _with_compass_error(sent: Sent) -> Sent:
    """Declination adds an offset, and the robot's own iron one that follows its heading."""
    values = unpack(sent.message.values)
    yaw = 2 * math.atan2(values[2], values[3])
    error = rotations.from_euler(0.0, 0.0, COMPASS_OFFSET + COMPASS_DEVIATION * math.sin(yaw))
    turned = pack([*rotations.multiply(error, values[:4]), *values[4:]])
    return sent._replace(message=sent.message._replace(values=turned))


def _fixes(motion: Motion, random: np.random.Generator, rate: int = 5) -> tuple[list[Sent], Array]:
    """Return the messages, and the first one's position. The wander is a Gauss-Markov process."""
    axes, memory = np.array([1.0, 1.0, 2.0]), math.exp(-1 / (rate * GNSS_WANDER_SECONDS))
    covariance = np.diag((GNSS_WANDER**2 + GNSS_NOISE**2) * axes**2).ravel()
    wander = GNSS_WANDER * random.standard_normal(3)
    sent, positions = [], []
    for step in _steps(motion, rate):
        stamp = motion.stamps[step]
        t = (stamp - START) / NANOSECONDS
        wander = memory * wander + GNSS_WANDER * math.sqrt(1 - memory**2) * random.standard_normal(
            3
        )
        position = motion.poses[step, :3] + axes * (wander + GNSS_NOISE * random.standard_normal(3))
        if MULTIPATH[0] <= t < MULTIPATH[1]:
            position += MULTIPATH_ERROR
        values = [0, *to_geodetic(PLACE, position.tolist()), *covariance, 1]
        if OUTAGE[0] <= t < OUTAGE[1]:
            values = [-1, *[math.nan] * 3, *[0] * 10]
        message = Message(stamp, "base_link", "", pack(values))
        sent.append(Sent("/gps/fix", messages.NAV_SAT_FIX, message))
        positions.append(position)
    return sent, positions[0]


def _truth(motion: Motion, origin: Array, rate: int = 20) -> list[Sent]:
    """Its origin is the first fix, as the filter's is unless `gnss_datum` gives another."""
    poses = motion.poses - np.append(origin, np.zeros(4))
    return [
        Sent(
            "/truth",
            messages.POSE,
            Message(motion.stamps[at], "map", "", pack([*poses[at], *[0] * 36])),
        )
        for at in _steps(motion, rate)
    ]
