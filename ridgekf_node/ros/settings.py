"""Gathers the node's configuration from ROS's overrides and from a file. Needs no rclpy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import (
    Config,
    build_config,
    filter_entries,
    load_config,
    read_parameters,
)
from ridgekf_node.parameters.registry import is_sensor

NODE_NAME = "ridgekf"
QOS_PREFIX = "qos_overrides."
OUR_LOADER = "ridgekf.launch.py and `ridgekf run --config` take the file as it is"


class Settings(NamedTuple):
    """The filter's configuration, and the `qos_overrides.*` values, which only ROS has."""

    config: Config
    qos: dict[str, object]


def read_settings(
    full_name: str,
    values: Mapping[str, object],
    ros_arguments: Sequence[str] = (),
    path: Path | None = None,
    entry: str | None = None,
) -> Settings:
    """Validate `values`, on top of the file's where there is one."""
    if path is None:
        if not any(map(is_sensor, values)):
            _explain_no_sensors(full_name, parameter_files(ros_arguments))
        config = build_config(values)
    else:
        entry = entry or _entry_for(full_name, path)
        config = load_config(path, values, entry)
        values = read_parameters(path, entry) | dict(values)
    return Settings(config, {k: v for k, v in values.items() if k.startswith(QOS_PREFIX)})


def parameter_files(ros_arguments: Sequence[str]) -> list[str]:
    """Return the files that ROS is told to read."""
    return [path for flag, path in pairwise(ros_arguments) if flag == "--params-file"]


def _entry_for(full_name: str, path: Path) -> str | None:
    """Prefer the node's own entry. A file with one filter serves a node of any name."""
    entries = filter_entries(path)
    if not entries or full_name in entries:
        return full_name
    name = full_name.rpartition("/")[2]
    namesakes = [entry for entry in entries if entry.rpartition("/")[2] == name]
    if len(namesakes) == 1:
        return namesakes[0]
    if len(entries) == 1:
        return None
    try:
        read_parameters(path, full_name)
    except InputError:
        raise InputError(
            f"{path}: has several filters ({', '.join(entries)}) and none is {full_name}; "
            "choose one with name:= in a launch, or with --node"
        ) from None
    return full_name  # a wildcard covers it


def _explain_no_sensors(full_name: str, files: list[str]) -> None:
    for path in files:
        entries = filter_entries(path)
        if entries and full_name not in entries:
            raise InputError(
                f"no sensors are configured: {path} is keyed {', '.join(entries)}, but this node "
                f"is {full_name}, so ROS gave it none of those parameters. Change the key to /**, "
                f"or rename the node with -r __node:=NAME. {OUR_LOADER}"
            )
    if not files:
        raise InputError("no sensors are configured: add --ros-args --params-file FILE")
