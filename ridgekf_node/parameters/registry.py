"""The registered kinds of sensor, and the names of their parameters."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import NamedTuple

from ridgekf_node.parameters.kind import SensorKind
from ridgekf_node.parameters.sensor_schema import OPTIONS
from ridgekf_node.parameters.spec import Spec, type_of

# Kinds are plug-ins, found by name on first use: they build on this package, not it on them.
_PLUG_INS = "ridgekf_node.sensors"
_KEY = re.compile(r"(?P<sensor>(?P<kind>[a-z_]+?)(?P<number>0|[1-9][0-9]{0,5}))(?P<suffix>_.*)?")


class SensorKey(NamedTuple):
    """A parameter's name, taken apart: `imu0_config` is of the sensor `imu0`."""

    sensor: str
    kind: SensorKind
    number: int
    suffix: str


@cache
def sensor_kinds() -> Mapping[str, SensorKind]:
    """Return the kinds by name, in the order in which messages with equal stamps are fused."""
    return {kind.name: kind for kind in import_module(_PLUG_INS).KINDS}


def sensor_key(name: str) -> SensorKey | None:
    """Return the parts of a name that starts with a sensor's."""
    match = _KEY.fullmatch(name)
    if match is None or (kind := sensor_kinds().get(match["kind"])) is None:
        return None
    return SensorKey(match["sensor"], kind, int(match["number"]), match["suffix"] or "")


def is_sensor(name: str) -> bool:
    """Whether this parameter names a sensor's topic."""
    key = sensor_key(name)
    return key is not None and not key.suffix


def sensor_spec(key: SensorKey, value: object = None) -> Spec | None:
    """Return one parameter of a sensor. A free-form option has the type of its value."""
    name, kind = key.sensor + key.suffix, key.kind
    if spec := kind.specs.get(key.suffix):
        return replace(spec, name=name, models=kind.models)
    if kind.has_options and key.suffix.startswith(OPTIONS) and key.suffix != OPTIONS:
        return Spec(name, type_of(value), [], "An option of its model.", models=kind.models)
    return None


def sensor_specs(name: str, kind: SensorKind) -> dict[str, Spec]:
    """Return the parameters of the sensor called `name`, apart from free-form options."""
    return {
        name + suffix: replace(spec, name=name + suffix, models=kind.models)
        for suffix, spec in kind.specs.items()
    }
