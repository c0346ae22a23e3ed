"""The noise that a sensor's messages typically state, from which an override starts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.bags.feed import Event, Lost
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.inspection.survey.bag import MOST_SAMPLES
from ridgekf_node.kernel.layout import UNMEASURED_VARIANCE
from ridgekf_node.messages import unpack
from ridgekf_node.parameters import Config, SensorConfig

# By sensor, one for each axis of its `_covariance`; 0 where the messages measure nothing.
Variances = dict[str, Array]


def typical_variances(config: Config, events: Sequence[Event]) -> Variances:
    """Return the median of what the filter takes each axis's variance to be, without overrides."""
    channels = {origin.name: origin.index for origin in Engine(config, lambda _: None).sources}
    found = {}
    for sensor in config.sensors:
        own = channels.get(sensor.name)
        sent = [body for channel, _, body in events if channel == own and type(body) is not Lost]
        if sent and sensor.kind.places:
            sample = sent[:: len(sent) // MOST_SAMPLES + 1]
            found[sensor.name] = _medians(sensor, np.array([unpack(m.values) for m in sample]))
    return found


def pooled(bags: Sequence[Variances]) -> Variances:
    """Return the medians over bags that share one parameter file."""
    return {
        name: np.median([bag[name] for bag in bags if name in bag], axis=0)
        for name in {name for bag in bags for name in bag}
    }


def _medians(sensor: SensorConfig, values: Array) -> Array:
    kind = sensor.kind
    defaults = kind.assumed_variances(sensor)
    medians = np.zeros(len(defaults))
    for axis in kind.places:
        stated = kind.stated_variances(values, axis)
        is_measured = abs(stated) < UNMEASURED_VARIANCE
        if is_measured.any():
            medians[axis] = np.median(np.where(stated, abs(stated), defaults[axis])[is_measured])
    return medians
