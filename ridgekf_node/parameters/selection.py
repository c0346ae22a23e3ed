"""Sort the user's keys into those that apply, those with no effect and those unknown."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.limits import MAX_PARAMETERS, MAX_SENSORS, MAX_YAML_DEPTH
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.names import find_spec, unknown_name, why_no_effect
from ridgekf_node.parameters.records import MotionModel, SensorKind
from ridgekf_node.parameters.schema import FOREIGN, GLOBAL_SPECS
from ridgekf_node.parameters.sensor_schema import MODELS, SENSOR_KEY, is_sensor, sensor_specs
from ridgekf_node.parameters.spec import Spec

# Finding the nearest name is slow, and a file with more unknown keys is the wrong file.
_MAX_UNKNOWN_WARNINGS = 50


def dotted(values: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the items of nested mappings under dotted names."""
    for key, value in values.items():
        if isinstance(value, Mapping) and prefix.count(".") < MAX_YAML_DEPTH:
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def start_draft(
    values: Mapping[str, object],
) -> tuple[Draft, dict[str, Spec], dict[str, SensorKind]]:
    """Return the typed values over their defaults, the specs that apply, and the sensors."""
    draft = Draft(dict(dotted(values)))
    if len(draft.written) > MAX_PARAMETERS:
        raise InputError(f"{len(draft.written)} parameters are set; the limit is {MAX_PARAMETERS}")
    unknown = _take_known(draft)
    model = MotionModel(draft.given.get("motion_model", GLOBAL_SPECS["motion_model"].default))
    sensors = _find_sensors(draft, model, unknown)
    specs = {name: spec for name, spec in GLOBAL_SPECS.items() if model in spec.models}
    for name, kind in sensors.items():
        specs |= sensor_specs(name, kind)
    _remark_on_unused(draft, specs, model)
    draft.warnings += unknown
    for name, spec in specs.items():
        draft.values[name] = copy(draft.given.get(name, spec.default))
    return draft, specs, sensors


def _take_known(draft: Draft) -> list[str]:
    """Fill `draft.given`, and return a message for each unknown key."""
    unknown = []
    for name, value in draft.written.items():
        if spec := find_spec(name):
            if value is None:
                draft.warnings.append(f"{name}: has no value, so its default applies")
            elif (typed := spec.normalised(value)) != []:  # an empty list means unset
                draft.given[name] = typed
        elif reason := why_no_effect(name):
            draft.notices.append(f"{name}: no effect here; {reason}")
        elif name.partition(".")[0] not in FOREIGN:
            unknown.append(name)
    messages = [unknown_name(name) for name in unknown[:_MAX_UNKNOWN_WARNINGS]]
    if len(unknown) > len(messages):
        messages.append(f"{len(unknown) - len(messages)} more parameters are unknown")
    return messages


def _find_sensors(draft: Draft, model: MotionModel, unknown: list[str]) -> dict[str, SensorKind]:
    found = sorted(
        (
            list(SensorKind).index(SensorKind(match["kind"])),
            int(match["number"]),
            name,
            match["kind"],
        )
        for name, topic in draft.given.items()
        if (match := SENSOR_KEY.fullmatch(name)) and not match["suffix"] and topic
    )
    sensors = {name: SensorKind(kind) for *_, name, kind in found}
    if not sensors:
        keys = ", ".join(f"{kind.value}0" for kind in SensorKind if model in MODELS[kind])
        misspelt = [message for message in unknown if is_sensor(message.split()[-1])]
        orphans = [
            name for name in draft.given if name.endswith("_config") and name != "control_config"
        ]
        causes = misspelt or [f"{name} is set, but not its sensor's topic" for name in orphans]
        clue = f" ({causes[0]})" if causes else ""
        raise InputError(
            f"no sensors are configured, so there is nothing to fuse: give a topic for at least "
            f"one of {keys}{clue}"
        )
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"{len(sensors)} sensors are configured; the limit is {MAX_SENSORS}")
    for name, kind in sensors.items():
        if model not in MODELS[kind]:
            fitting = " or ".join(other.value for other in MODELS[kind])
            raise InputError(f"{name}: needs motion_model {fitting}, not {model.value}")
    return sensors


def _remark_on_unused(draft: Draft, specs: Mapping[str, Spec], model: MotionModel) -> None:
    for name in draft.given:
        if name in specs:
            continue
        match = SENSOR_KEY.fullmatch(name)
        if match is None:
            draft.notices.append(f"{name}: no effect, as motion_model is {model.value}")
        elif match["sensor"] not in draft.given:
            draft.warnings.append(f"{name}: no effect, as {match['sensor']} names no topic")
        elif not match["suffix"]:
            draft.notices.append(f"{name}: is off, so its parameters have no effect")
