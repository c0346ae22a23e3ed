"""Sound simulated robots, and faults to put into one of their sensors."""

import math
from functools import cache

import numpy as np

from engine_runs import DATUM, EVERY_VELOCITY, edited, imu, mask, odom, pose, seconds_of, sensor
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.motion import drive, weave
from ridgekf_node.simulation.sensing import Sensing, merged

FLAT = {"two_d_mode": True}
GNSS = {"gnss0": "/fix", "gnss_datum": DATUM}
# Where the forward speed and the yaw rate are among each topic's values.
SPEED_AT = {"/odom": 43, "/twist": 0}
RATE_AT = {"/odom": 48, "/twist": 5, "/imu": 15}
NAMES = {"/odom": "odom0", "/twist": "twist0", "/imu": "imu0", "/pose": "pose0"}
REDUNDANT = (
    odom("vx vy vyaw")
    | imu("vyaw")
    | pose("x y yaw")
    | sensor("twist0", "/twist", config=mask("vx vy vyaw"))
    | FLAT
)


def stop_and_go(t):
    phase = t % 20
    return (
        0.8 * (phase < 8 or 12 < phase < 15) - 0.4 * (phase > 17),
        0,
        0,
        0,
        0,
        1.2 * (8 < phase < 11),
    )


def car(t):
    speed = max(12 - 14 * math.cos(0.07 * t), 0)
    return speed, 0, 0, 0, 0, speed / (1 + 0.02 * speed**2) * 0.06 * math.sin(0.25 * t)


def omni(t):
    """At times it spins on a straight course."""
    return 0.7 * math.cos(0.5 * t), -0.7 * math.sin(0.5 * t), 0, 0, 0, 0.5 * math.sin(0.04 * t) ** 2


def legged(t):
    gait = 2 * math.pi * 2.05 * t
    bounce = 0.15 * math.cos(gait), 0.5 * math.cos(gait / 2), 0.4 * math.cos(gait)
    return 0.8 + 0.2 * math.sin(gait), 0.1 * math.sin(gait / 2), *bounce, weave(t)[5]


def aerial(t):
    velocity = 4 * math.sin(0.2 * t), 3 * math.sin(0.31 * t), math.sin(0.4 * t)
    return *velocity, 0.3 * math.cos(1.3 * t), 0.3 * math.cos(1.7 * t), 0.5 * math.sin(0.15 * t)


def marine(t):
    waves = 0.2 * math.cos(1.1 * t), 0.15 * math.cos(0.9 * t), 0.08 * math.cos(1.1 * t)
    return 1.5, 0.4 * math.sin(0.05 * t), *waves, 0.08 * math.sin(0.06 * t)


ANCHORS = [(-40, -40, 3), (50, -30, 0), (-30, 50, 1), (45, 45, 9)]
TWISTS = {
    "wheeled": stop_and_go,
    "car": car,
    "omni": omni,
    "legged": legged,
    "aerial": aerial,
    "marine": marine,
    "tag": weave,
}


@cache
def motion_of(twist, seconds):
    return drive(twist, seconds)


def sound_robot(vehicle, seed, seconds):
    """Return the parameters and the messages of a robot whose sensors are as good as they say."""
    sensing = Sensing(motion_of(TWISTS[vehicle], seconds), seed)
    if vehicle == "tag":
        parameters = {"motion_model": "point"}
        for number, anchor in enumerate(ANCHORS):
            parameters |= sensor(f"range{number}", f"/r{number}", anchor=anchor)
        return parameters, merged(*(sensing.ranges(a, f"/r{i}") for i, a in enumerate(ANCHORS)))
    agile = {"process_noise_covariance": [0.05] * 3 + [0.01] * 3 + [2.0] * 6 + [20.0] * 3}
    rigs = {
        "wheeled": (odom("vx vy vyaw") | imu("vyaw") | pose("x y yaw") | FLAT | agile, 20),
        "car": (odom("vx vy vyaw") | imu("vyaw") | GNSS | FLAT | agile, 20),
        "omni": (odom("x y yaw vx vy vyaw") | imu("yaw vyaw") | FLAT, 20),
        "legged": (odom(EVERY_VELOCITY) | imu("roll pitch vroll vpitch vyaw") | pose() | agile, 40),
        "aerial": (imu() | GNSS | agile, 0),
        "marine": (odom() | imu("roll pitch yaw vroll vpitch vyaw") | GNSS | agile, 5),
    }
    parameters, odometry_rate = rigs[vehicle]
    streams = [sensing.imu(), sensing.odometry(rate=odometry_rate) if odometry_rate else []]
    streams += [sensing.poses(rate=2)] if "pose0" in parameters else []
    streams += [sensing.gnss(DATUM, rate=1)] if "gnss0" in parameters else []
    return parameters, merged(*streams)


def bare(parameters, vehicle):
    """Return a file that names just the vehicle, the topics and what cannot be guessed."""
    kept = {k: v for k, v in parameters.items() if "_" not in k or k.endswith(("anchor", "datum"))}
    return kept | {"vehicle": vehicle}


def redundant_stream(seed, seconds=30.0):
    sensing = Sensing(motion_of(weave, seconds), seed)
    return merged(sensing.odometry(), sensing.imu(), sensing.poses(), sensing.twists(rate=10))


def changed(stream, topic, change, since=0.0):
    """Apply change(values) -> {index: value} to one topic's messages from some second on."""
    return [
        edited(sent, change(unpack(sent.message.values)))
        if sent.topic == topic and seconds_of(sent) >= since
        else sent
        for sent in stream
    ]


def scaled(index, factor):
    return lambda values: {index: values[index] * factor}


def shifted(index, offset):
    return lambda values: {index: values[index] + offset}


def frozen():
    first = []

    def change(values):
        first.extend(() if first else np.array(values))
        return dict(enumerate(first))

    return change
