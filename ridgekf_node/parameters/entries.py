"""Find the filter's parameters in a file that may hold several nodes' entries."""

from __future__ import annotations

import re
from dataclasses import replace

from ridgekf_node.errors import InputError
from ridgekf_node.parameters.document import Leaf
from ridgekf_node.parameters.registry import is_sensor

MARKER = "ros__parameters"
EVERY_NODE = "/**"
_DEFAULT_NODE = "ridgekf"

Entries = dict[str, list[Leaf]]


def split_entries(leaves: list[Leaf]) -> tuple[Entries, list[Leaf]]:
    """Return each node's values by its full name, and the values that belong to no node."""
    # A ROS 1 file has no marker: there, a node is whatever holds a sensor.
    unmarked = [leaf for leaf in leaves if MARKER not in leaf.keys]
    holders = {leaf.keys[:-1] for leaf in unmarked if is_sensor(leaf.keys[-1])}
    if not holders and len(unmarked) == len(leaves):
        holders = {()}
    entries: Entries = {}
    strays = []
    for leaf in leaves:
        if MARKER in leaf.keys:
            end = leaf.keys.index(MARKER)
            node, keys = leaf.keys[:end], leaf.keys[end + 1 :]
        else:
            ends = [end for end in range(len(leaf.keys)) if leaf.keys[:end] in holders]
            if not ends:
                strays.append(leaf)
                continue
            node, keys = leaf.keys[: ends[-1]], leaf.keys[ends[-1] :]
            if node[-1:] == ("ros_parameters",):  # a common slip for the marker
                node = node[:-1]
        values = entries.setdefault(_full_name("/".join(node)), [])
        if keys:
            values.append(replace(leaf, keys=keys))
    return entries, strays


def filter_names(entries: Entries) -> list[str]:
    """Return the entries that configure a filter of their own, without those for every node."""
    named = [name for name in entries if name not in (EVERY_NODE, "/*")]
    with_sensors = [
        name for name in named if any(is_sensor(leaf.keys[0]) for leaf in entries[name])
    ]
    # Filters may share their sensors through a wildcard, and then only their names tell.
    shared = any(
        is_sensor(leaf.keys[0]) for name in entries if name not in named for leaf in entries[name]
    )
    if with_sensors and not shared:
        return with_sensors
    likely = [name for name in named if name in with_sensors or re.search("[eu]kf", _last(name))]
    return likely or (named if len(entries) == 1 else [])


def choose_entries(entries: Entries, node: str | None) -> list[str]:
    """Return the entries that apply to the node, the most specific last."""
    filters = filter_names(entries)
    if node:
        target = _full_name(node)
        candidates = [name for name in entries if name == target]
        if not candidates and not node.startswith("/"):
            candidates = [name for name in entries if name.endswith(target)]
        if not candidates:
            if filters and not any(_matches(name, target) for name in filters):
                raise InputError(f"has no entry for the node {node}; it has {_listed(entries)}")
            candidates = [target]
    else:
        candidates = [name for name in filters if _last(name) == _DEFAULT_NODE] or filters
    # A namespace's wildcard is no rival to the nodes that it covers.
    candidates = [
        name
        for name in candidates
        if "*" not in name
        or not any(other != name and _matches(name, other) for other in candidates)
    ] or candidates
    if len(candidates) > 1:
        raise InputError(f"has several filters: {_listed(candidates)}; choose one with --node")
    target = candidates[0] if candidates else f"/{_DEFAULT_NODE}"
    chosen = [name for name in entries if _matches(name, target)]
    if entries and not chosen:
        raise InputError(f"no sensors are configured in any of its entries: {_listed(entries)}")
    return sorted(chosen, key=lambda name: (name == target, len(name.replace("*", ""))))


def _full_name(name: str) -> str:
    parts = [part for part in name.split("/") if part]
    return "/" + "/".join(parts) if parts else EVERY_NODE


def _last(name: str) -> str:
    return name.rpartition("/")[2]


def _listed(names: Entries | list[str]) -> str:
    return ", ".join(name if "/" in name[1:] or "*" in name else name[1:] for name in names)


def _matches(pattern: str, name: str) -> bool:
    """Match as ROS does: `*` stands for one part of a name, and `**` for any number."""
    parts = name.split("/")
    reached = {0}
    for token in pattern.split("/"):
        if token == "**" and reached:
            reached = set(range(min(reached), len(parts) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(parts) and token in ("*", parts[at])}
    return len(parts) in reached
