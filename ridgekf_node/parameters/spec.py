"""What one parameter may hold, and the conversion of what people write into that."""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from ridgekf_node.errors import InputError
from ridgekf_node.limits import MAX_MAGNITUDE
from ridgekf_node.parameters.records import MotionModel

BOOLEAN_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"([-+]?)\.?(inf|infinity|nan)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")


class ValueType(str, Enum):
    """A ROS 2 parameter type. The names are those of `rclpy.Parameter.Type`."""

    BOOL = "bool"
    INTEGER = "integer"
    DOUBLE = "double"
    STRING = "string"
    BOOL_ARRAY = "bool[]"
    DOUBLE_ARRAY = "double[]"
    STRING_ARRAY = "string[]"

    @property
    def is_array(self) -> bool:
        return self.value.endswith("[]")


@dataclass(frozen=True)
class Spec:
    """One parameter. The range is inclusive unless `exclusive`, and holds for each list item."""

    name: str
    type: ValueType
    default: Any
    description: str
    minimum: float | None = None
    maximum: float | None = None
    exclusive: bool = False
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # of a list; an empty list always means unset
    runtime: bool = False  # else read-only
    models: tuple[MotionModel, ...] = tuple(MotionModel)
    synonyms: Mapping[str, str] = field(default_factory=dict)  # by lower-case spelling
    unbounded: bool = False  # infinity is allowed, and stored as 0

    @property
    def allowed(self) -> str:
        """The choices, length and range in words; empty where anything of the type will do."""
        parts = [", ".join(filter(None, self.choices))]
        if self.lengths:
            parts.append(" or ".join(map(str, self.lengths)) + " values")
        return ", ".join(part for part in (*parts, self._range) if part)

    @property
    def _range(self) -> str:
        words = ("above", "below") if self.exclusive else ("at least", "at most")
        bounds = zip(words, (self.minimum, self.maximum), strict=True)
        return " and ".join(f"{word} {bound:.10g}" for word, bound in bounds if bound is not None)

    def normalised(self, value: object) -> Any:
        """Return the value in this parameter's ROS type, with lists flat and homogeneous."""
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if not self.type.is_array:
            return self._scalar(value)
        items = [self._scalar(item) for item in self._items(value)]
        if items and self.lengths and len(items) not in self.lengths:
            raise wrong_length(self.name, " or ".join(map(str, self.lengths)), len(items))
        return items

    def _items(self, value: object) -> list[object]:
        if not is_list(value):
            return [] if value == "" else [value]
        assert isinstance(value, Sequence)
        rows = [row for row in value if is_list(row)]
        if not rows:
            return list(value)
        if len(rows) != len(value) or len({len(row) for row in rows}) > 1:
            raise InputError(f"{self.name}: every row must be a list of the same length")
        return [item for row in rows for item in row]

    def _scalar(self, value: object) -> object:
        if self.type in (ValueType.BOOL, ValueType.BOOL_ARRAY):
            return self._boolean(value)
        if self.type in (ValueType.STRING, ValueType.STRING_ARRAY):
            return self._text(value)
        number = self._number(value)
        if self.type is not ValueType.INTEGER:
            return number
        if not number.is_integer():
            raise self._refusal("a whole number", value)
        return int(number)

    def _boolean(self, value: object) -> bool:
        if isinstance(value, str) and value.strip().lower() in BOOLEAN_WORDS:
            return BOOLEAN_WORDS[value.strip().lower()]
        if isinstance(value, Real | np.bool_) and value in (0, 1):
            return bool(value)
        raise self._refusal("true or false", value)

    def _text(self, value: object) -> str:
        if isinstance(value, Enum):
            value = value.value
        if not isinstance(value, str | Real):
            raise self._refusal("text", value)
        text = str(value).strip()
        text = self.synonyms.get(text.lower().removesuffix(".0"), text)
        if self.choices:
            if text.lower() not in self.choices:
                raise self._refusal(f"one of {', '.join(filter(None, self.choices))}", value)
            return text.lower()
        if isinstance(value, bool) and text:
            raise self._refusal("text (put words such as on, off, yes and no in quotes)", value)
        return text

    def _number(self, value: object) -> float:
        number = parse_number(value) if isinstance(value, str) else value
        if isinstance(number, bool) or not isinstance(number, Real):
            comma = isinstance(value, str) and _DECIMAL_COMMA.search(value)
            hint = " with a decimal point, and no decimal comma or thousands separator"
            raise self._refusal("a number" + (hint if comma else ""), value)
        size: Any = number  # an int may be too large for a float
        if self.unbounded and size >= MAX_MAGNITUDE:
            return 0.0
        if not abs(size) <= MAX_MAGNITUDE:
            raise self._refusal(f"a finite number, within ±{MAX_MAGNITUDE:g}", value)
        low = -math.inf if self.minimum is None else self.minimum
        high = math.inf if self.maximum is None else self.maximum
        if not low <= size <= high or (self.exclusive and size in (low, high)):
            raise self._refusal(self._range, value)
        return float(size)

    def _refusal(self, expected: str, value: object) -> InputError:
        subject = "each value must" if self.type.is_array else "must"
        return InputError(f"{self.name}: {subject} be {expected}, not {reprlib.repr(value)}")


def is_list(value: object) -> bool:
    """Whether the value is a sequence other than text."""
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def type_of(value: object) -> ValueType:
    """Return the ROS type that suits a value. In a list, whole numbers count as doubles."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if is_list(value):
        assert isinstance(value, Sequence)
        found = {type_of(item).value.removesuffix("[]") for item in value}
        if "string" in found:
            return ValueType.STRING_ARRAY
        return ValueType.BOOL_ARRAY if found == {"bool"} else ValueType.DOUBLE_ARRAY
    if isinstance(value, bool):
        return ValueType.BOOL
    if isinstance(value, Real):
        return ValueType.INTEGER if isinstance(value, int) else ValueType.DOUBLE
    return ValueType.STRING


def parse_number(text: str) -> float | None:
    """Return the number that the text spells, else None."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if special := _NOT_FINITE.fullmatch(text):
        return float(special[1] + special[2])
    return float(text) if _NUMBER.fullmatch(text) else None


def wrong_length(name: str, expected: str, found: int) -> InputError:
    """Return the error for a list of the wrong length."""
    return InputError(f"{name}: needs {expected} values, but has {found}")
