"""Look up a parameter by name, and explain a name that has no effect or does not exist."""

from __future__ import annotations

import re
from difflib import get_close_matches

from ridgekf_node.parameters.records import SensorKind
from ridgekf_node.parameters.schema import GLOBAL_SPECS, NO_EFFECT
from ridgekf_node.parameters.sensor_schema import (
    NO_EFFECT_SUFFIXES,
    SENSOR_KEY,
    TEMPLATES,
    sensor_specs,
)
from ridgekf_node.parameters.spec import Spec

_LONGEST_NAME = 80


def find_spec(name: str) -> Spec | None:
    """Return the parameter of this name, for any model and any sensor number."""
    if match := SENSOR_KEY.fullmatch(name):
        kind = SensorKind(match["kind"])
        return sensor_specs(match["sensor"], kind, match["suffix"] or "").get(name)
    return GLOBAL_SPECS.get(name)


def why_no_effect(name: str) -> str | None:
    """Return why a key that is no parameter, yet no misspelling either, does nothing."""
    match = SENSOR_KEY.fullmatch(name)
    if match is None:
        return NO_EFFECT.get(name.partition(".")[0])
    if any(spec.name == match["suffix"] for _, spec in TEMPLATES):
        hint = _suggestion(name) if name.endswith("rejection_threshold") else ""
        return f"{match['kind']} sensors have no such setting{hint}"
    return NO_EFFECT_SUFFIXES.get(match["suffix"])


def unknown_name(name: str) -> str:
    """Return a message that the name is unknown, with the nearest real one."""
    name = name[:_LONGEST_NAME]
    return f"{name}: unknown parameter{_suggestion(name)}"


def _suggestion(name: str) -> str:
    digits = re.search(r"[0-9]{1,6}", name)
    number = int(digits[0]) if digits else 0
    match = SENSOR_KEY.fullmatch(name)
    kinds = [SensorKind(match["kind"])] if match else list(SensorKind)
    names = [real for kind in kinds for real in sensor_specs(f"{kind.value}{number}", kind)]
    spelling = name.lower().replace("gps", "gnss").replace("uwb", "range")
    nearest = get_close_matches(spelling, [*GLOBAL_SPECS, *names], n=1, cutoff=0.0)
    return f"; the nearest name is {nearest[0]}"
