"""What each kind of vehicle implies. Whatever the file sets wins over these defaults."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import SensorKind
from ridgekf_node.parameters.records import AXES


class Vehicle(NamedTuple):
    """Deviations are in SI units. A noise is the variance that one second, metre or radian adds."""

    manoeuvre_noise: tuple[float, ...]  # of vx to vyaw, while no sensor shows how they change
    slip_noise: tuple[float, float, float]  # for each metre: along, across and up
    heading_noise: tuple[float, float]  # for each metre, and for each radian
    speed: float  # how fast it may be going when it is first seen
    coast_time: float  # seconds for which it keeps a speed that nothing measures any more
    scale_deviation: float  # of its speed sensor
    gyro_bias_deviation: float = 0.015
    is_on_ground: bool = True  # so it stands still when its odometry says so
    rolls: bool = False  # so it neither slides nor flies
    climb_time: float = math.inf  # seconds for which a climb lasts, if it stays near a floor

    @property
    def top_speed(self) -> float:
        """The fastest that it is taken to go where nothing shows its speed."""
        return 2.5 * self.speed

    @property
    def acceleration_time(self) -> float:
        """The seconds for which one acceleration lasts: to its speed, at 5 m/s²."""
        return self.speed / 5


_WALKING = (0.5, 0.5, 0.1, 0.05, 0.05, 0.5)
_SLIP, _HEADING = (1e-3, 5e-4, 1e-3), (5e-6, 2e-4)
_NONE = (0.0, 0.0, 0.0), (0.0, 0.0)
# fmt: off
VEHICLES = {
    "wheeled": Vehicle(_WALKING, _SLIP, _HEADING, 2.0, 2.0, 0.04, rolls=True),
    "car": Vehicle((2.0, 2.0, 0.1, 0.01, 0.01, 0.05), _SLIP, (0.0, 2e-4), 20.0, 30.0, 0.02,
                   rolls=True),
    "omni": Vehicle(_WALKING, (2e-3, 2e-3, 1e-3), (1e-5, 4e-4), 2.0, 2.0, 0.04),
    "legged": Vehicle((1.0, 1.0, 0.5, 0.5, 0.5, 0.5), (3e-3, 2e-3, 1e-3), (1e-5, 4e-4), 2.0, 2.0,
                      0.08),
    "aerial": Vehicle((2.0, 2.0, 1.0, 1.0, 1.0, 1.0), *_NONE, 5.0, 5.0, 0.0, 0.05,
                      is_on_ground=False),
    "marine": Vehicle((0.01, 0.01, 0.01, 0.02, 0.02, 0.02), _SLIP, _HEADING, 2.0, 120.0, 0.02,
                      is_on_ground=False),
    "tag": Vehicle((0.5, 0.5, 0.1, 1.0, 1.0, 1.0), *_NONE, 2.0, 2.0, 0.0, is_on_ground=False,
                   climb_time=2.0),
}
# fmt: on
AXLE_DEVIATIONS = {"car": 1.0, "wheeled": 0.2}  # m, of the base from the axle that does not steer
# How fast each may move along an axis that nothing observes, and for how many seconds.
UNOBSERVED_VELOCITY = dict.fromkeys(VEHICLES, (0.05, 10.0)) | {
    "legged": (0.1, 10.0),
    "aerial": (1.0, 20.0),
    "marine": (0.15, 600.0),
    "tag": (0.5, 20.0),
}

# The prior deviations of the calibrations that start open, by suffix. The ridge holds them to the
# narrow ones of `vehicle_defaults` until the data show a larger error.
OPEN_DEVIATIONS = {
    "_lever_arm_variance": 0.5,
    "_anchor_variance": 1.5,
    "_lag_variance": 0.25,
    "_scale_variance": 0.3,
    "_yaw_rate_scale_variance": 0.3,
    "_hard_iron_variance": 0.3,
    "_soft_iron_variance": 0.1,
}


def mask(names: str) -> list[bool]:
    """Return the `_config` that selects these axes."""
    return [axis in names.split() for axis in AXES]


def has_imu(draft: Draft) -> bool:
    """Say whether some sensor feels gravity and turning."""
    return any(kind.is_inertial for kind in draft.sensors.values())


def senses_only_attitude(kinds: Iterable[SensorKind]) -> bool:
    """Say whether these are an IMU and a compass, and nothing else."""
    return {(k.is_inertial, k.gives_heading) for k in kinds} == {(True, False), (False, True)}


def speedometers(draft: Draft) -> list[str]:
    """Return the sensors that measure the speed on the body's own axes."""
    return [name for name, kind in draft.sensors.items() if kind.measures_speed(name, draft)]


def has_reference(draft: Draft) -> bool:
    """Say whether something besides dead reckoning shows where the robot goes."""
    own = speedometers(draft)
    return any(kind.shows_track and name not in own for name, kind in draft.sensors.items())


def vehicle_defaults(name: str, draft: Draft) -> dict[str, object]:
    """Return the defaults of the parameters that belong to no sensor."""
    vehicle, inertial, has_speed = VEHICLES[name], has_imu(draft), bool(speedometers(draft))
    senses_attitude = (
        inertial
        or has_speed
        or any(k.has_pose or k.sees_landmarks or k.gives_heading for k in draft.sensors.values())
    )
    is_point = name == "tag" or not senses_attitude
    is_aided = has_reference(draft)
    is_carried = senses_only_attitude(draft.sensors.values()) and not vehicle.is_on_ground
    return {
        "motion_model": "point" if is_point and not inertial else "rigid_body",
        "two_d_mode": vehicle.is_on_ground and not inertial and not is_point,
        "predict_from_imu": inertial
        and ((is_aided and not has_speed) or (name == "aerial" and has_speed) or is_carried),
        "manoeuvre_noise": list(vehicle.manoeuvre_noise),
        "slip_noise": list(vehicle.slip_noise),
        "heading_noise": list(vehicle.heading_noise),
        "axle_offset_variance": AXLE_DEVIATIONS.get(name, 0.0) ** 2 * (is_aided and not is_point),
        "ridge.method": "snr",
        "ridge.snr_significance": 0.005,  # it is tested four times a second
        "ridge.velocity_deviation": UNOBSERVED_VELOCITY[name][0],
        "ridge.velocity_correlation_time": UNOBSERVED_VELOCITY[name][1],
    }


def open_calibrations(draft: Draft) -> None:
    """Widen the priors of the calibrations that this robot's sensors can show."""
    name, has_speed = draft.given["vehicle"], bool(speedometers(draft))
    is_carried = has_speed or has_imu(draft)  # from one position to the next
    can_show = {
        "_lever_arm_variance": is_carried,
        "_lag_variance": is_carried,
        "_anchor_variance": True,
        "_hard_iron_variance": True,
        "_soft_iron_variance": True,
        # A wheel's radius is easily wrong. A speed through water or air differs by the current.
        "_scale_variance": VEHICLES[name].is_on_ground and has_reference(draft),
        "_yaw_rate_scale_variance": has_imu(draft) or has_reference(draft),
    }
    for sensor, kind in draft.sensors.items():
        for suffix in kind.opened:
            if can_show[suffix] and draft.usual.get(sensor + suffix, True):
                draft.implied[sensor + suffix] = OPEN_DEVIATIONS[suffix] ** 2
    # Beside wheels, fixes show only the sum of the axle's offset and their own arm.
    fixes = [sensor for sensor, kind in draft.sensors.items() if kind.is_position_fix]
    has_arms = bool(fixes) and all(draft.chosen(f"{fix}_lever_arm_variance") for fix in fixes)
    if has_arms and has_speed and name == "wheeled":
        draft.implied["axle_offset_variance"] = 0.0
