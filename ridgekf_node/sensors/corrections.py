"""Mends what a driver gets wrong in every message: its frame id, its units and its axes.

This comes before all else, so that the rest of the node sees messages as ROS defines them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import ATTITUDE, RATES, VELOCITY
from ridgekf_node.messages import GPS_FIX, RANGE, Message, gps_fix, unpack
from ridgekf_node.parameters import SensorConfig

_NED_TO_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])


def correction(settings: SensorConfig) -> Callable[[Message], Message] | None:
    """Return what mends a sensor's messages, or None where nothing can need it."""
    mend = _mending(settings)
    if GPS_FIX not in ((settings.type,) if settings.type else settings.kind.types):
        return mend
    pick = gps_fix.fix_of if settings.kind.is_geodetic else gps_fix.twist_of
    return (lambda message: mend(pick(message))) if mend else pick


def _mending(settings: SensorConfig) -> Callable[[Message], Message] | None:
    places, axes = settings.kind.places, range(len(settings.config))
    factors = {
        places[axis].value: factor
        for axis in settings.kind.axes
        if axis not in axes[ATTITUDE]
        and (factor := settings.angular_factor if axis in axes[RATES] else settings.linear_factor)
        != 1
    }
    if RANGE in settings.kind.types and settings.linear_factor != 1:
        factors = dict.fromkeys(range(3), settings.linear_factor)  # the limits, and the range
    turns_by_pose = settings.velocity_axes == "world" and settings.kind.has_pose
    if not (factors or settings.frame or turns_by_pose or settings.velocity_axes == "ned"):
        return None
    scaled, by = list(factors), np.array(list(factors.values()))

    def correct(message: Message) -> Message:
        values = unpack(message.values).copy()
        with np.errstate(all="ignore"):
            values[scaled] *= by
            if settings.velocity_axes == "ned":
                _turn_velocity(settings, values, _NED_TO_ENU)
            elif turns_by_pose:
                q = rotations.normalised(values[places[ATTITUDE.start].value :][:4])
                # With no orientation there is no way to the body's axes.
                R = np.full((3, 3), np.nan) if q is None else rotations.matrix(q).T
                _turn_velocity(settings, values, R)
        return message._replace(frame=settings.frame or message.frame, values=values.tobytes())

    return correct


def _turn_velocity(settings: SensorConfig, values: Array, R: Array) -> None:
    """An axis that is not measured spoils only the axes that it has a part in."""
    value_at, covariance_at = settings.kind.places[VELOCITY.start]
    velocity = values[value_at : value_at + 3]
    covariance = values[covariance_at : covariance_at + 36].reshape(6, 6)
    has_part = ~(abs(R) < 1e-9)
    velocity[:] = np.where(has_part, R * velocity, 0.0).sum(axis=1)
    linear = np.nan_to_num(covariance[:3, :3], nan=0.0).clip(-1e100, 1e100)
    turn = np.where(has_part, np.nan_to_num(R), 0.0)
    covariance[:3] = covariance[:, :3] = 0.0
    covariance[:3, :3] = turn @ linear @ turn.T
