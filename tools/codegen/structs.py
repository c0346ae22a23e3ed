"""The C types of the subset's values, and the structs of the kernels' records."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ridgekf_node.kernel.records import Field, Record


class Value(NamedTuple):
    """C code, and its C type. A record and an array of records are both pointers."""

    code: str
    type: str


BOOL, INT, DOUBLE, VECTOR, INDICES, MATRIX = "bool", "Int", "double", "double *", "Int *", "Matrix"
ANNOTATIONS = {
    "None": "void",
    "bool": BOOL,
    "int": INT,
    "float": DOUBLE,
    "Vector": VECTOR,
    "Indices": INDICES,
    "Matrix": MATRIX,
}
RECORDS = {record.__name__: record for record in Record.__subclasses__()}


def c_type(annotation: str) -> str:
    """Return the C type for a Python annotation."""
    return f"{annotation} *" if annotation in RECORDS else ANNOTATIONS[annotation]


def member(owner: Value, name: str) -> Value:
    """Return a field of a record."""
    record = RECORDS[owner.type.removesuffix(" *")]
    field = record.fields[name]
    code = f"{owner.code}->{name}"
    if not field.shape:
        return Value(code, _element(field))
    if _is_sized_at_run_time(field):
        code = f"{record.__name__}_{name}({owner.code})"
    if len(field.shape) == 2:
        return Value(f"((Matrix){{{code}, {', '.join(_sizes(field, owner.code))}}})", MATRIX)
    return Value(code, f"{_element(field)} *")


def definitions() -> Iterator[str]:
    """Yield each struct. Fields whose size is another field's value follow it in memory."""
    for name, record in RECORDS.items():
        yield "typedef struct {"
        end, accessors = f"sizeof({name})", []
        for key, field in record.fields.items():
            kind, size = _element(field), " * ".join(_sizes(field, "r"))
            if _is_sized_at_run_time(field):
                at = f"({kind} *)((char *)r + {end})"
                accessors.append(f"{kind} *{name}_{key}({name} *r) {{ return {at}; }}")
                end += f" + sizeof({kind}) * {size}"
            else:
                assert not accessors, f"{name}.{key} must come before the fields of varying size"
                yield f"  {kind} {key}{f'[{size}]' if size else ''};"
        yield f"}} {name};"
        if accessors:
            accessors.append(f"Int {name}_size({name} *r) {{ return {end}; }}")
        yield from (f"static inline {accessor}" for accessor in accessors)
        yield ""


def _element(field: Field) -> str:
    return {float: DOUBLE, int: INT, bool: INT}.get(field.element, field.element.__name__)


def _sizes(field: Field, owner: str) -> list[str]:
    return [f"{owner}->{size}" if isinstance(size, str) else str(size) for size in field.shape]


def _is_sized_at_run_time(field: Field) -> bool:
    return any(isinstance(size, str) for size in field.shape)
