"""Scalar expressions that share their common parts, and are printed as straight-line Python."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

LONGEST_INLINED = 70  # characters


@dataclass(frozen=True, eq=False)
class Node:
    """An operation as a format string over its operands. An input has no operands."""

    form: str
    operands: tuple[Expression, ...]
    number: int  # in order of creation, so operands come first


Expression = Node | float
_NEGATION = "-{}"
_nodes: dict[tuple[str, tuple[Expression, ...]], Node] = {}


def forget() -> None:
    """Start afresh, so that one model's code does not depend on those before it."""
    _nodes.clear()


def node(form: str, *operands: Expression) -> Node:
    """Return the one node of this operation."""
    return _nodes.setdefault((form, operands), Node(form, operands, len(_nodes)))


def _unsigned(a: Expression) -> tuple[Expression, bool]:
    if isinstance(a, Node):
        return (a.operands[0], True) if a.form == _NEGATION else (a, False)
    return abs(a), a < 0


def _signed(a: Expression, is_negative: bool) -> Expression:
    return negate(a) if is_negative else a


def _order(a: Expression) -> int:
    return a.number if isinstance(a, Node) else -1


def negate(a: Expression) -> Expression:
    if not isinstance(a, Node):
        return -a
    return a.operands[0] if a.form == _NEGATION else node(_NEGATION, a)


def add(a: Expression, b: Expression) -> Expression:
    if not isinstance(a, Node) and not isinstance(b, Node):
        return a + b
    if a == 0 or b == 0:
        return b if a == 0 else a
    (u, u_negative), (v, v_negative) = sorted(map(_unsigned, (a, b)), key=lambda p: _order(p[0]))
    if u_negative == v_negative:
        return _signed(node("{} + {}", u, v), u_negative)
    return 0.0 if u is v else _signed(node("{} - {}", u, v), u_negative)


def multiply(a: Expression, b: Expression) -> Expression:
    if not isinstance(a, Node) and not isinstance(b, Node):
        return a * b
    (u, u_negative), (v, v_negative) = sorted(map(_unsigned, (a, b)), key=lambda p: _order(p[0]))
    if u == 0:
        return 0.0
    return _signed(v if u == 1 else node("{} * {}", u, v), u_negative != v_negative)


def divide(a: Expression, b: Expression) -> Expression:
    if not isinstance(b, Node):
        return multiply(a, 1 / b)
    return 0.0 if a == 0 else node("{} / {}", a, b)


def select(condition: Expression, a: Expression, b: Expression) -> Expression:
    if not isinstance(condition, Node):
        return a if condition else b
    return a if a == b else node("{1} if {0} else {2}", condition, a, b)


def statements(outputs: Sequence[tuple[str, Expression]]) -> list[str]:
    """Return code that assigns each expression to its target. All inputs are read first."""
    uses: Counter[Node] = Counter()
    pending = [value for _, value in outputs]
    while pending:
        if isinstance(found := pending.pop(), Node):
            uses[found] += 1
            pending += found.operands if uses[found] == 1 else ()

    lines: list[str] = []
    texts: dict[Node, str] = {}

    def text(value: Expression) -> str:
        return texts[value] if isinstance(value, Node) else repr(float(value) + 0.0)

    for found in sorted(uses, key=lambda found: found.number):
        is_call = found.form.endswith(")")
        code = found.form.format(
            *(text(v) if is_call else _enclosed(text(v)) for v in found.operands)
        )
        is_cheap = found.form == _NEGATION and " " not in code
        if found.operands and (is_cheap or (uses[found] == 1 and len(code) < LONGEST_INLINED)):
            texts[found] = code
        else:
            texts[found] = f"t{len(lines)}"
            lines.append(f"{texts[found]} = {code}")
    return lines + [f"{target} = {text(value)}" for target, value in outputs]


def _enclosed(code: str) -> str:
    return f"({code})" if " " in code else code
