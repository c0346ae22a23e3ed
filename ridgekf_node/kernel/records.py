"""Flat records, declared once. Python reads them in place, and the C structs follow from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np

_R = TypeVar("_R", bound="Record")


class Field(NamedTuple):
    """Every number takes eight bytes. A size that is text names an earlier field."""

    element: type  # float, int, bool or a Record
    shape: tuple[int | str, ...] = ()


def numbers(*shape: int | str) -> Any:
    """Declare a vector or a matrix."""
    return Field(float, shape)


def integers(size: int) -> Any:
    """Declare an array of indices or bit masks."""
    return Field(int, (size,))


def records(element: type[Record], size: int | str) -> Any:
    """Declare an array of records."""
    return Field(element, (size,))


class Record:
    """A subclass's annotations are its fields. Arrays are writable views."""

    _data: Any
    fields: ClassVar[dict[str, Field]]
    sizes: ClassVar[tuple[str, ...]]  # the leading fields that give the sizes of later ones

    def __init_subclass__(cls) -> None:
        scalars = {"float": float, "int": int, "bool": bool}
        cls.fields = {
            name: vars(cls).get(name) or Field(scalars[annotation])
            for name, annotation in cls.__annotations__.items()
        }
        named = {size for field in cls.fields.values() for size in field.shape}
        cls.sizes = tuple(name for name in cls.fields if name in named)
        for name, field in cls.fields.items():
            setattr(cls, name, _Reader(name, field))

    def __init__(self, *sizes: int) -> None:
        """Make a record of zeros."""
        self.__dict__["_data"] = np.zeros(1, record_type(type(self), sizes))[0]
        for name, size in zip(self.sizes, sizes, strict=True):
            self._data[name] = size

    if not TYPE_CHECKING:  # which would then let any name be set

        def __setattr__(self, name: str, value: Any) -> None:
            self._data[name] = value
            self.__dict__.pop(name, None)

    @classmethod
    def over(cls: type[_R], data: Any) -> _R:
        """Return a view of a structured array, or of one of its elements."""
        record = object.__new__(cls)
        record.__dict__["_data"] = data
        return record

    @classmethod
    def read(cls: type[_R], buffer: bytes) -> _R:
        """Return a writable copy."""
        return cls.over(np.frombuffer(bytearray(buffer), cls._type_of(buffer))[0])

    @classmethod
    def stack(cls: type[_R], buffers: Sequence[bytes]) -> _R:
        """Return many records as one, in which every field has a leading axis."""
        return cls.over(np.frombuffer(b"".join(buffers), cls._type_of(buffers[0])))

    @classmethod
    def over_rows(cls: type[_R], rows: Any) -> _R:
        """Return the same as a view of a table, which has a record's bytes in each row."""
        return cls.over(rows.view(cls._type_of(rows[0].tobytes()))[:, 0])

    @classmethod
    def _type_of(cls, buffer: bytes) -> np.dtype[np.void]:
        return record_type(cls, tuple(memoryview(buffer)[: 8 * len(cls.sizes)].cast("q")))

    def span(self, name: str) -> slice:
        """Return the bytes that a field takes."""
        field, start = self._data.dtype.fields[name]
        return slice(start, start + field.itemsize)

    def assign(self: _R, other: _R) -> None:
        """Overwrite every field."""
        data = self._data
        data.setfield(other._data, data.dtype)
        self.__dict__.clear()
        self.__dict__["_data"] = data

    def tobytes(self) -> bytes:
        """Return the record as the kernels take it."""
        packed: bytes = self._data.tobytes()
        return packed


def _record_type(record: type[Record], sizes: tuple[int, ...] = ()) -> np.dtype[np.void]:
    named = dict(zip(record.sizes, sizes, strict=True))

    def element(kind: type) -> Any:
        return record_type(kind) if issubclass(kind, Record) else "f8" if kind is float else "i8"

    return np.dtype(
        [
            (name, element(kind), tuple(named[s] if isinstance(s, str) else s for s in shape))
            for name, (kind, shape) in record.fields.items()
        ]
    )


record_type: Callable[..., np.dtype[np.void]] = cache(_record_type)  # of a record and its sizes


class _Reader:
    """Reads a field on first use, and leaves it in the record's own attributes."""

    def __init__(self, name: str, field: Field) -> None:
        self._name, self._kind = name, field.element
        self._holds_records = issubclass(field.element, Record)

    def __get__(self, record: Record, _: type) -> Any:
        kind: Any = self._kind
        value = record._data[self._name]  # floats stay NumPy's, which divide by zero as C's do
        if self._holds_records:
            value = [kind.over(item) for item in value.T]
        elif kind is not float and not value.ndim:
            value = kind(value)
        record.__dict__[self._name] = value
        return value
