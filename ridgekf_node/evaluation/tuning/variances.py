"""The noise that a sensor's messages typically state, from which an override starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.bags.feed import Event, Lost
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.inspection.survey.bag import MOST_SAMPLES, PLACES
from ridgekf_node.kernel.layout import UNMEASURED_VARIANCE, Kind
from ridgekf_node.messages import unpack
from ridgekf_node.parameters import Config, SensorKind
from ridgekf_node.sensors.gnss import DEFAULT_VARIANCES
from ridgekf_node.sensors.parts import QUANTITIES

# By sensor, one for each axis of its `_covariance`; 0 where the messages measure nothing.
Variances = dict[str, Array]

_DEFAULTS = {
    SensorKind.GNSS: np.array(DEFAULT_VARIANCES),
    SensorKind.RANGE: np.array(QUANTITIES[Kind.RANGE].default_variances[:1]),
}
_BODY_DEFAULTS = np.repeat(
    [
        *QUANTITIES[Kind.POSE].default_variances,
        *QUANTITIES[Kind.TWIST].default_variances,
        QUANTITIES[Kind.ACCELERATION].default_variances[0],
    ],
    3,
)


def typical_variances(config: Config, events: Sequence[Event]) -> Variances:
    """Return the median of what the filter takes each axis's variance to be, without overrides."""
    channels = {origin.name: origin.index for origin in Engine(config, lambda _: None).sources}
    found = {}
    for sensor in config.sensors:
        own = channels.get(sensor.name)
        sent = [body for channel, _, body in events if channel == own and type(body) is not Lost]
        if sent and sensor.kind in PLACES:
            sample = sent[:: len(sent) // MOST_SAMPLES + 1]
            found[sensor.name] = _medians(sensor.kind, np.array([unpack(m.values) for m in sample]))
    return found


def pooled(bags: Sequence[Variances]) -> Variances:
    """Return the medians over bags that share one parameter file."""
    return {
        name: np.median([bag[name] for bag in bags if name in bag], axis=0)
        for name in {name for bag in bags for name in bag}
    }


def _medians(kind: SensorKind, values: Array) -> Array:
    defaults = _DEFAULTS.get(kind, _BODY_DEFAULTS)
    medians = np.zeros(len(defaults))
    for axis, (_, place) in PLACES[kind].items():
        stated = values[:, place]
        is_measured = abs(stated) < UNMEASURED_VARIANCE
        if kind is SensorKind.IMU:  # -1 in a block's first place marks the block as absent
            is_measured &= values[:, PLACES[kind][axis - axis % 3][1]] != -1
        elif kind is SensorKind.GNSS:  # the last value is the covariance's type; 0 is unknown
            stated = np.where(values[:, -1] != 0, stated, 0.0)
            is_measured &= (stated != 0) | (values[:, -1] * values[:, PLACES[kind][0][1]] == 0)
        if is_measured.any():
            medians[axis] = np.median(np.where(stated, abs(stated), defaults[axis])[is_measured])
    return medians
