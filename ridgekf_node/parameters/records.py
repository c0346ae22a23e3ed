"""Validated settings. Field names are the parameters' names less their prefix."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ridgekf_node.arrays import Array

# The order of masks and of the rigid body's matrices, which is robot_localization's.
AXES = (
    *("x", "y", "z", "roll", "pitch", "yaw"),
    *("vx", "vy", "vz", "vroll", "vpitch", "vyaw"),
    *("ax", "ay", "az"),
)


class MotionModel(str, Enum):
    """How the state moves."""

    RIGID_BODY = "rigid_body"
    POINT = "point"
    LINEAR = "linear"


class SensorKind(str, Enum):
    """The prefix of a sensor's parameters."""

    ODOM = "odom"
    IMU = "imu"
    POSE = "pose"
    TWIST = "twist"
    GNSS = "gnss"
    RANGE = "range"
    VECTOR = "vector"


# Indices into AXES of what each kind of message holds.
CARRIED_AXES = {
    SensorKind.ODOM: tuple(range(12)),
    SensorKind.IMU: (3, 4, 5, *range(9, 15)),
    SensorKind.POSE: tuple(range(6)),
    SensorKind.TWIST: tuple(range(6, 12)),
    SensorKind.GNSS: (0, 1, 2),
}


class ComparedByValue:
    """Equality for a record that holds arrays, on which a dataclass's own would raise."""

    __hash__ = None  # type: ignore[assignment]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(mine, theirs)
            if np.ndarray in (type(mine), type(theirs))
            else mine == theirs
            for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )


@dataclass(frozen=True, eq=False)
class SensorConfig(ComparedByValue):
    """One sensor of any kind. A field that its kind lacks keeps the neutral value given here."""

    name: str
    kind: SensorKind
    topic: str
    config: tuple[bool, ...] = (False,) * len(AXES)  # cleared where nothing can be fused
    differential: bool = False
    relative: bool = False
    queue_size: int = 10
    pose_rejection_threshold: float = math.inf
    twist_rejection_threshold: float = math.inf
    linear_acceleration_rejection_threshold: float = math.inf
    remove_gravitational_acceleration: bool = False
    pose_use_child_frame: bool = False
    mount: tuple[float, ...] | None = None
    # odom, imu, pose, twist: (15, 15), where a zero variance keeps the message's. gnss: (3, 3).
    # range: (1, 1). vector: (m, m), or (1, 1) for every row where only the message tells m.
    covariance: Array | None = None
    time_offset: float = 0.0
    gate_probability: float = 1.0  # 1 is no gate
    enabled: bool = True
    world: str = "enu"
    gyro_bias_variance: float = 0.0
    accel_bias_variance: float = 0.0
    scale_variance: float = 0.0
    heading_offset_variance: float = 0.0
    heading_offset_noise: float = 0.0
    anchor: tuple[float, ...] | None = None
    variance: float | None = None
    bias_variance: float = 0.0
    matrix: Array | None = None
    type: str = ""
    fields: tuple[str, ...] = ()


@dataclass(frozen=True)
class ControlConfig:
    """How `cmd_vel` drives the prediction. Each tuple covers vx, vy, vz, vroll, vpitch, vyaw."""

    stamped: bool
    timeout: float
    config: tuple[bool, ...]
    acceleration_limits: tuple[float, ...]
    acceleration_gains: tuple[float, ...]
    deceleration_limits: tuple[float, ...]
    deceleration_gains: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class LinearConfig(ComparedByValue):
    """The `linear.*` parameters."""

    transition: Array  # F (n, n)
    control: Array | None  # B (n, k)
    noise_input: Array | None  # G (n, g)
    state_names: tuple[str, ...]  # always n
    period: float
    filter: str
    theta: float
    gain: Array | None  # (n, m)
    poles: tuple[float, ...] | None
    stack: int
    control_topic: str


@dataclass(frozen=True)
class ZmqConfig:
    """The `zmq.*` parameters. An empty endpoint is off."""

    input: str
    output: str
    control: str
    curve_secret_key_file: str
    curve_allowed_clients: tuple[str, ...]
    allow_insecure: bool
    max_frame_bytes: int
    queue_size: int
