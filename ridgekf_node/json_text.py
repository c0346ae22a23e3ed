"""Strict JSON, in which a number that is not finite is null.

orjson is ten times as fast as Python's own writer, but rosdep cannot give it to a robot.
"""

from __future__ import annotations

import json
import math
from typing import Any

try:
    import orjson
except ModuleNotFoundError:
    orjson = None  # type: ignore[assignment]


def to_json(value: object, indent: bool = False) -> bytes:
    """Return a value, which may hold NumPy arrays, with the shortest digits that read back."""
    if orjson:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY | indent * orjson.OPT_INDENT_2)
    layout: dict[str, Any] = {"indent": 2} if indent else {"separators": (",", ":")}
    return json.dumps(_plain(value), ensure_ascii=False, **layout).encode()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        if value.dtype.kind in "iuf" and (abs(value) < math.inf).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
