"""Answers the control socket's requests to get and set parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.messages import MalformedMessage
from ridgekf_node.parameters.names import unknown_name
from ridgekf_node.parameters.selection import dotted
from ridgekf_node.stream.payloads import parse_json

SetParameters = Callable[[Mapping[str, object]], None]


def carry_out(payload: bytes, engine: Engine, set_parameters: SetParameters) -> dict[str, Any]:
    """Do all of a request or none of it, and return the values that it names, as now in effect."""
    request = parse_json(payload)
    if not isinstance(request, dict) or not request or set(request) - {"set", "get"}:
        raise MalformedMessage('expected {"set": {name: value}} or {"get": [name]}')
    updates, names = request.get("set", {}), request.get("get", [])
    if not isinstance(updates, dict):
        raise MalformedMessage('"set" takes an object, such as {"ridge.method": "none"}')
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise MalformedMessage('"get" takes a list of names, such as ["ridge.method"]')
    for name in names:
        if name not in engine.config.values:
            raise InputError(unknown_name(name))
    if updates := dict(dotted(updates)):
        set_parameters(updates)
    values = engine.config.values
    if request == {"get": []}:
        return dict(values)
    return {name: values[name] for name in (*updates, *names)}
