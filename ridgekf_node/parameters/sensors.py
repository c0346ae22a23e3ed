"""Build one sensor's record from its parameters."""

from __future__ import annotations

import math
import re

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.errors import InputError
from ridgekf_node.limits import MAX_VECTOR_ROWS
from ridgekf_node.parameters.draft import Draft, covariance_fault, square_side
from ridgekf_node.parameters.records import AXES, CARRIED_AXES, SensorConfig, SensorKind
from ridgekf_node.parameters.spec import wrong_length

_POINT_AXES = (0, 1, 2, 6, 7, 8)
_TOPIC = re.compile(r"[\w/~{}.:-]+")


def build_sensor(draft: Draft, name: str, kind: SensorKind, states: int) -> SensorConfig:
    """Return the sensor `name`, for a model with this many states."""
    topic = draft.values[name]
    if not _TOPIC.fullmatch(topic):
        raise InputError(f"{name}: {topic!r} is not a topic name")
    draft.fill(f"{name}_queue_size", SensorConfig.queue_size)
    draft.fill(f"{name}_gate_probability", 1.0)
    if draft.values.get(f"{name}_differential") and draft.values[f"{name}_relative"]:
        draft.notices.append(f"{name}_relative: no effect, as {name}_differential is true")
        draft.values[f"{name}_relative"] = False

    fields = draft.section(f"{name}_")
    if "rejection_threshold" in fields:
        fields[f"{kind.value}_rejection_threshold"] = fields.pop("rejection_threshold")
    for key, value in fields.items():
        if key.endswith("rejection_threshold"):
            fields[key] = value or math.inf
        elif key in ("mount", "anchor", "variance", "covariance"):
            fields[key] = value or None
    if "type" in fields:
        fields["type"] = _message_type(draft, name, kind)
    if kind in CARRIED_AXES:
        fields["config"] = _mask(draft, name, kind)
    if kind is SensorKind.RANGE and fields["anchor"] is None:
        raise InputError(f"{name}_anchor: missing; give the anchor's position as [x, y, z]")
    if kind is SensorKind.VECTOR:
        fields["matrix"] = draft.matrix(f"{name}_matrix", columns=states)
        fields["covariance"] = _vector_covariance(draft, name, fields["matrix"])
    elif fields["covariance"]:
        fields["covariance"] = _covariance(draft, name, kind)
    return SensorConfig(name, kind, topic, **fields)


def _message_type(draft: Draft, name: str, kind: SensorKind) -> str:
    """Return the type as package/msg/Name, or "" to detect it."""
    written: str = draft.values[f"{name}_type"]
    parts = [part for part in written.split("/") if part != "msg"]
    if kind is SensorKind.VECTOR:
        if len(parts) != 2 or not all(part.isidentifier() for part in parts):
            raise InputError(f"{name}_type: must be like std_msgs/msg/Float64, not {written!r}")
        return "/msg/".join(parts)
    if not written:
        return ""
    types = [kind.value.title() + ending for ending in ("WithCovarianceStamped", "Stamped")]
    if parts[:-1] not in ([], ["geometry_msgs"]) or not parts or parts[-1] not in types:
        raise InputError(f"{name}_type: must be {' or '.join(types)}, not {written!r}")
    return f"geometry_msgs/msg/{parts[-1]}"


def _mask(draft: Draft, name: str, kind: SensorKind) -> tuple[bool, ...]:
    key = f"{name}_config"
    selected = {index for index, chosen in enumerate(draft.values[key]) if chosen}
    filters = {f"{kind.value} messages do not carry": CARRIED_AXES[kind]}
    if draft.values["motion_model"] == "point":
        filters["the point model does not have"] = _POINT_AXES
    for reason, usable in filters.items():
        if unusable := sorted(selected.difference(usable)):
            axes = ", ".join(AXES[index] for index in unusable)
            draft.notices.append(f"{key}: selects {axes}, which {reason}; left out")
            selected.intersection_update(usable)
    if not selected:
        draft.warnings.append(f"{key}: selects nothing, so {name} is not fused")
    return tuple(index in selected for index in range(len(AXES)))


def _covariance(draft: Draft, name: str, kind: SensorKind) -> Array:
    key = f"{name}_covariance"
    if kind in (SensorKind.GNSS, SensorKind.RANGE):
        return draft.covariance(key, 3 if kind is SensorKind.GNSS else 1)
    count = len(draft.values[key])
    every, carried = range(len(AXES)), CARRIED_AXES[kind]
    selected = [index for index, chosen in enumerate(draft.values[f"{name}_config"]) if chosen]
    # Where two forms have the same length, the later one wins.
    forms = {len(selected): selected, 1: every} | {
        len(axes) ** power: axes for axes in (carried, every) for power in (1, 2)
    }
    if count not in forms:
        raise wrong_length(key, " or ".join(str(size) for size in sorted(forms) if size), count)
    axes = list(forms[count])
    matrix = np.zeros((len(AXES), len(AXES)))
    matrix[np.ix_(axes, axes)] = draft.covariance(key, len(axes))
    return matrix


def _vector_covariance(draft: Draft, name: str, H: Array | None) -> Array:
    key = f"{name}_covariance"
    if not draft.values[key]:
        draft.warnings.append(f"{key}: not set, so every variance is 1")
    values = draft.fill(key, [1.0])
    rows = _rows_of_covariance(draft, key, values) if H is None else len(H)
    if rows > MAX_VECTOR_ROWS:
        raise InputError(f"{name}: measures {rows} values; the limit is {MAX_VECTOR_ROWS}")
    return draft.covariance(key, rows)


def _rows_of_covariance(draft: Draft, key: str, values: list[float]) -> int:
    """Tell a full matrix from a diagonal, where there is no H to give their size."""
    side = square_side(len(values))
    if side is None or side == 1:
        return len(values)
    if min(values) <= 0:  # a diagonal holds only positive variances
        return side
    square = np.reshape(values, (side, side))
    if draft.written_shape(key) == square.shape:
        return side
    if covariance_fault(square) or np.linalg.matrix_rank(square) < side:
        return len(values)
    draft.notices.append(f"{key}: read as a full {side} by {side} matrix, not as a diagonal")
    return side
