"""The declaration of the vector kind."""

from __future__ import annotations

from typing import Any

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.errors import InputError
from ridgekf_node.limits import MAX_VECTOR_ROWS
from ridgekf_node.messages import (
    FLOAT_ARRAY,
)
from ridgekf_node.parameters import MotionModel, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft, covariance_fault, square_side
from ridgekf_node.parameters.schema import DOUBLES, STRING, STRINGS
from ridgekf_node.parameters.spec import Spec


class VectorKind(SensorKind):
    """`vectorN`."""

    name = "vector"
    types = (FLOAT_ARRAY,)
    models = (MotionModel.LINEAR,)
    preload = ("scipy.special",)
    # fmt: off
    parameters = (
        shared.gate(1.0),
        Spec("_covariance", DOUBLES, [], "R. Unset, it is I, with a warning."),
        Spec("_matrix", DOUBLES, [],
             "H, with n columns. Unset, each message is [H z], row by row."),
        Spec("_type", STRING, FLOAT_ARRAY, "The message type."),
        Spec("_fields", STRINGS, [],
             "The fields that make up z, such as vector.x. Unset, it is data."),
    )
    # fmt: on

    @property
    def messages(self) -> str:
        return f"{super().messages} or any other type"

    def complete(self, draft: Draft, name: str, settings: dict[str, Any], states: int) -> None:
        settings["type"] = full_type_name(f"{name}_type", settings["type"])
        settings["matrix"] = draft.matrix(f"{name}_matrix", columns=states)
        settings["covariance"] = _vector_covariance(draft, name, settings["matrix"])


def full_type_name(key: str, written: str) -> str:
    """Return any message type as package/msg/Name."""
    parts = [part for part in written.split("/") if part != "msg"]
    if len(parts) != 2 or not all(part.isidentifier() for part in parts):
        raise InputError(f"{key}: must be like std_msgs/msg/Float64, not {written!r}")
    return "/msg/".join(parts)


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
