"""Look up a parameter by name, and explain a name that has no effect or does not exist."""

from __future__ import annotations

import re
from difflib import get_close_matches

from ridgekf_node.parameters.registry import sensor_key, sensor_kinds, sensor_spec
from ridgekf_node.parameters.schema import GLOBAL_SPECS, NO_EFFECT
from ridgekf_node.parameters.sensor_schema import NO_EFFECT_SUFFIXES
from ridgekf_node.parameters.spec import Spec

_LONGEST_NAME = 80


def find_spec(name: str, value: object = None) -> Spec | None:
    """Return the parameter of this name, for any model and any sensor number."""
    key = sensor_key(name)
    return sensor_spec(key, value) if key else GLOBAL_SPECS.get(name)


def why_no_effect(name: str) -> str | None:
    """Return why a key that is no parameter, yet no misspelling either, does nothing."""
    key = sensor_key(name)
    if key is None:
        return NO_EFFECT.get(name.partition(".")[0])
    if any(sensor_spec(key._replace(kind=kind)) for kind in sensor_kinds().values()):
        hint = _suggestion(name) if name.endswith("rejection_threshold") else ""
        return f"{key.kind.name} sensors have no such setting{hint}"
    return NO_EFFECT_SUFFIXES.get(key.suffix)


def unknown_name(name: str) -> str:
    """Return a message that the name is unknown, with the nearest real one."""
    name = name[:_LONGEST_NAME]
    return f"{name}: unknown parameter{_suggestion(name)}"


def _suggestion(name: str) -> str:
    digits = re.search(r"[0-9]{1,6}", name)
    number = int(digits[0]) if digits else 0
    key = sensor_key(name)
    kinds = [key.kind] if key else sensor_kinds().values()
    names = [f"{kind.name}{number}{suffix}" for kind in kinds for suffix in kind.specs]
    spelling = name.lower().replace("gps", "gnss").replace("uwb", "range")
    nearest = get_close_matches(spelling, [*GLOBAL_SPECS, *names], n=1, cutoff=0.0)
    return f"; the nearest name is {nearest[0]}"
