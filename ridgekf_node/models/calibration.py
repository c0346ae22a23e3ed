"""Which calibration states a configuration estimates, and where they sit in the state."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

from ridgekf_node.errors import InputError
from ridgekf_node.kernel.layout import BODY_STATES
from ridgekf_node.limits import MAX_STATES
from ridgekf_node.parameters import Config, SensorConfig, SensorKind

YAW = 5
# A calibration is taken to wander by its prior standard deviation in this many seconds, so that
# the filter never stops listening.
WANDER_SECONDS = 36_000.0


class Family(str, Enum):
    """A kind of calibration. All but the heading offset form a ridge block."""

    GYRO_BIAS = "gyro_bias"
    ACCEL_BIAS = "accel_bias"
    SCALE = "scale"  # the measured speed is (1 + scale) times the true one
    RANGE_BIAS = "bias"
    HEADING_OFFSET = "heading_offset"  # the measured yaw is the true one plus this


@dataclass(frozen=True)
class Calibration:
    """One calibration state. A variance of zero pins it."""

    sensor: str
    family: Family
    name: str
    variance: float
    noise: float  # variance per second


def has_position_fixes(config: Config) -> bool:
    """Say whether GNSS or ranges tie the robot to a frame that its other sensors do not know."""
    return any(sensor.kind in (SensorKind.GNSS, SensorKind.RANGE) for sensor in config.sensors)


def has_heading_offset(config: Config, sensor: SensorConfig) -> bool:
    """Say whether the sensor's yaw is fused with an estimated offset."""
    absolute_yaw = sensor.config[YAW] and not sensor.differential
    return absolute_yaw and sensor.heading_offset_variance > 0 and has_position_fixes(config)


def calibrations_of(config: Config) -> tuple[Calibration, ...]:
    """Return the calibration states, in the order in which they follow the body's."""
    found = tuple(state for sensor in config.sensors for state in _of_sensor(config, sensor))
    if BODY_STATES + len(found) > MAX_STATES:
        raise InputError(
            f"the *_variance parameters ask for {len(found)} calibration states; "
            f"the limit is {MAX_STATES - BODY_STATES}"
        )
    return found


def _of_sensor(config: Config, sensor: SensorConfig) -> Iterator[Calibration]:
    def state(family: Family, variance: float, axis: str = "") -> Calibration:
        name = f"{sensor.name}_{family.value}{axis}"
        noise = variance / WANDER_SECONDS
        if family is Family.HEADING_OFFSET:
            noise = sensor.heading_offset_noise
        elif family is Family.RANGE_BIAS:  # a delay in the antenna, which does not wander
            noise = 0.0
        return Calibration(sensor.name, family, name, variance, noise)

    for family, variance, mask in (
        (Family.GYRO_BIAS, sensor.gyro_bias_variance, sensor.config[9:12]),
        (Family.ACCEL_BIAS, sensor.accel_bias_variance, sensor.config[12:15]),
    ):
        if variance > 0 and any(mask):
            for axis, fused in zip("xyz", mask, strict=True):
                yield state(family, variance * fused, f"_{axis}")
    if sensor.scale_variance > 0:
        yield state(Family.SCALE, sensor.scale_variance)
    if sensor.bias_variance > 0:
        yield state(Family.RANGE_BIAS, sensor.bias_variance)
    if has_heading_offset(config, sensor):
        yield state(Family.HEADING_OFFSET, sensor.heading_offset_variance)
