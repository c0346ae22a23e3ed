"""From a parameter file to a configuration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ridgekf_node.errors import InputError
from ridgekf_node.parameters.config import Config, build_config
from ridgekf_node.parameters.document import Leaf, decode, parse_leaves, read_bytes
from ridgekf_node.parameters.entries import MARKER, choose_entries, filter_names, split_entries
from ridgekf_node.parameters.names import find_spec
from ridgekf_node.parameters.selection import dotted


def load_config(
    path: str | Path, overrides: Mapping[str, object] | None = None, node: str | None = None
) -> Config:
    """Read and validate a parameter file. `node` picks one entry of a file with several."""
    values, warnings = _read(path, node)
    overrides = dict(dotted(overrides or {}))
    for name, value in overrides.items():
        # Checked apart, so that the file is not blamed.
        if (spec := find_spec(name, value)) and value is not None:
            spec.normalised(value)
    with naming(path):
        config = build_config(values | overrides)
    return replace(config, warnings=(*warnings, *config.warnings))


def read_parameters(path: str | Path, node: str | None = None) -> dict[str, object]:
    """Return the filter's parameters in a file by dotted name, not yet validated."""
    return _read(path, node)[0]


def filter_entries(path: str | Path) -> list[str]:
    """Return the full node names of the file's filters. A flat or `/**` file has none."""
    with naming(path):
        return filter_names(split_entries(_leaves(path))[0])


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Put the file's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _leaves(path: str | Path) -> list[Leaf]:
    leaves = parse_leaves(decode(read_bytes(path)))
    if not leaves:
        raise InputError("the file holds no parameters, so no sensors are configured")
    return leaves


def _read(path: str | Path, node: str | None) -> tuple[dict[str, object], list[str]]:
    with naming(path):
        entries, strays = split_entries(_leaves(path))
        chosen = choose_entries(entries, node)
    warnings = [
        f"{name}: ignored, as line {leaf.line} is outside {MARKER}; check its indentation"
        for leaf in strays
        if (name := _misplaced(leaf, chosen))
    ]
    values: dict[str, object] = {}
    for entry in chosen:
        seen: dict[str, Leaf] = {}
        for leaf in entries[entry]:
            name = ".".join(leaf.keys)
            earlier = seen.get(name)
            if earlier and not earlier.merged and earlier.value != leaf.value:
                warnings.append(
                    f"{name}: set twice, on lines {earlier.line} and {leaf.line}; "
                    "the later value applies, as in ROS"
                )
            seen[name] = leaf
            values[name] = leaf.value
    return values, warnings


def _misplaced(leaf: Leaf, chosen: list[str]) -> str | None:
    """Return the parameter that a value at the top, or right under a chosen node, was meant for."""
    for start in range(len(leaf.keys)):
        node = "/" + "/".join(key.strip("/") for key in leaf.keys[:start])
        name = ".".join(leaf.keys[start:])
        if (start == 0 or node in chosen) and find_spec(name):
            return name
    return None
