"""The linear model's inputs: measurement vectors, the control vector, and the passing of a step."""

from __future__ import annotations

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.errors import InputError
from ridgekf_node.library.kalman import KalmanFilter
from ridgekf_node.library.linear_filter import LinearFilter
from ridgekf_node.limits import MAX_VECTOR_ROWS
from ridgekf_node.messages import (
    FLOAT_ARRAY,
    Message,
    unpack,
)
from ridgekf_node.models.linear import LinearModel
from ridgekf_node.parameters import MotionModel, SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft, covariance_fault, square_side
from ridgekf_node.parameters.schema import DOUBLES, STRING, STRINGS
from ridgekf_node.parameters.spec import Spec
from ridgekf_node.sensors import source
from ridgekf_node.sensors.source import Outcome, Source

RECENT_UPDATES = 20
LARGEST_VALUE = 1e100


class Update(NamedTuple):
    """A sensor's latest model and recent fit, for the diagnostics."""

    H: Array
    R: Array
    nis: tuple[float, ...]


class LinearBelief(NamedTuple):
    """The filter, which is copied before each change, and what goes with it."""

    filter: LinearFilter
    updates: tuple[Update | None, ...]
    u: Array | None = None
    activations: int = 0
    overflowed: bool = False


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


def transition(model: LinearModel, belief: LinearBelief) -> LinearBelief:
    """Return the belief one step on. An unstable model stops where it would overflow."""
    stepped = copy(belief.filter)
    try:
        stepped.predict(belief.u, Q=model.config.process_noise_covariance)
    except InputError:
        return belief._replace(overflowed=True)
    return belief._replace(filter=stepped, overflowed=False)


class VectorSensor(Source):
    """z from an array or from named fields. Without a matrix, each row is [H z]."""

    kind = VectorKind()
    has_header = False  # its message may have one, but need not

    def __init__(self, settings: SensorConfig, index: int, model: LinearModel) -> None:
        super().__init__(settings.name, settings.topic, index, settings.queue_size)
        self.types, self.fields = (settings.type or FLOAT_ARRAY,), settings.fields
        self.drives_steps = settings.name == "vector0" and not model.linear.period
        self._model = model
        self.configure(settings)

    def prepare(self, message: Message) -> tuple[Array, Array, Array] | str:
        """Return z, H and R, with NaN for the entries of z that cannot be used."""
        z, H, R, n = (
            unpack(message[3]),
            self.settings.matrix,
            self.settings.covariance,
            self._model.n,
        )
        assert R is not None
        if H is None:
            if len(z) % (n + 1) or not 0 < len(z) <= (n + 1) * MAX_VECTOR_ROWS:
                return self._misshapen(len(z), f"rows of {n + 1}: H's {n} columns, then z")
            rows = z.reshape(-1, n + 1)
            H, z = rows[:, :n], rows[:, n]
        if len(z) != len(H):
            return self._misshapen(len(z), f"the {len(H)} rows of {self.name}_matrix")
        if len(R) not in (1, len(z)):
            return self._misshapen(len(z), f"the {len(R)} rows of {self.name}_covariance")
        sound = (abs(z) < LARGEST_VALUE) & (abs(H) < LARGEST_VALUE).all(axis=1)
        R = R if len(R) == len(z) else R[0, 0] * np.eye(len(z))
        return np.where(sound, z, np.nan), np.where(sound[:, None], H, 0.0), R

    def _misshapen(self, count: int, expected: str) -> str:
        self.problem = f"{count} values do not match {expected}"
        return source.WRONG_SHAPE

    def fuse(
        self, belief: LinearBelief, stamp: int, setup: tuple[Array, Array, Array], values: bytes
    ) -> tuple[LinearBelief, Outcome]:
        """Update the filter, after a transition where this sensor drives them."""
        z, H, R = setup
        if self.drives_steps:
            belief = transition(self._model, belief)
        if np.isnan(z).all():
            return belief, source.INVALID
        updated, probability = copy(belief.filter), self.settings.gate_probability
        if isinstance(updated, KalmanFilter):
            updated.ridge = self._model.config.ridge
        try:
            fused = updated.update(
                z, R, H, gate_probability=probability if probability < 1 else None
            )
        except InputError as error:
            self.problem = str(error)
            return belief, source.NUMERICAL

        updates = list(belief.updates)
        last = updates[self.index]
        updates[self.index] = Update(
            H, R, (*(last.nis[1 - RECENT_UPDATES :] if last else ()), updated.nis)
        )
        activations = belief.activations + bool(updated.report.ridge_lambda)
        belief = LinearBelief(updated, tuple(updates), belief.u, activations, belief.overflowed)
        if not fused:
            return belief, source.GATED
        return belief, f"{source.FUSED} {source.PARTLY_INVALID}" if np.isnan(
            z
        ).any() else source.FUSED


class ControlVector(Source):
    """u, which holds for every transition until the next one arrives."""

    types = (FLOAT_ARRAY,)
    has_header = False
    is_sensor = False

    def __init__(self, model: LinearModel, index: int) -> None:
        super().__init__("control", model.linear.control_topic, index)
        assert model.linear.control is not None
        self._size = model.linear.control.shape[1]

    def prepare(self, message: Message) -> str | None:
        """Refuse a vector that does not fit B, or is not finite."""
        u = unpack(message[3])
        if len(u) != self._size:
            self.problem = (
                f"{len(u)} values do not match the {self._size} columns of linear.control"
            )
            return source.WRONG_SHAPE
        return None if (abs(u) < LARGEST_VALUE).all() else source.INVALID

    def fuse(
        self, belief: LinearBelief, stamp: int, setup: None, values: bytes
    ) -> tuple[LinearBelief, Outcome]:
        """Hold the vector."""
        return belief._replace(u=unpack(values)), source.FUSED


class Step(Source):
    """A transition by the clock, which the engine puts on the timeline like a message."""

    def __init__(self, model: LinearModel) -> None:
        super().__init__("step", "", -1)
        self._model = model

    def fuse(
        self, belief: LinearBelief, stamp: int, setup: None, values: bytes
    ) -> tuple[LinearBelief, Outcome]:
        """Make the transition."""
        return transition(self._model, belief), source.FUSED
