"""Scalar expressions that share their common parts."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Node:
    """An operation as a format string over its operands. An input has no operands."""

    form: str
    operands: tuple[Expression, ...]
    number: int  # in order of creation, so operands come first


Expression = Node | float
NEGATION, SELECTION = "-{}", "{1} if {0} else {2}"
_nodes: dict[tuple[str, tuple[Expression, ...]], Node] = {}


def forget() -> None:
    """Start afresh, so that one model's code does not depend on those before it."""
    _nodes.clear()


def node(form: str, *operands: Expression) -> Node:
    """Return the one node of this operation."""
    return _nodes.setdefault((form, operands), Node(form, operands, len(_nodes)))


def _unsigned(a: Expression) -> tuple[Expression, bool]:
    if isinstance(a, Node):
        return (a.operands[0], True) if a.form == NEGATION else (a, False)
    return abs(a), a < 0


def _signed(a: Expression, is_negative: bool) -> Expression:
    return negate(a) if is_negative else a


def _order(a: Expression) -> int:
    return a.number if isinstance(a, Node) else -1


def negate(a: Expression) -> Expression:
    if not isinstance(a, Node):
        return -a
    return a.operands[0] if a.form == NEGATION else node(NEGATION, a)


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
    return a if a == b else node(SELECTION, condition, a, b)
