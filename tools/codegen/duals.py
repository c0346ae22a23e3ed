"""Forward-mode differentiation: symbols that carry their derivatives through a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tools.codegen.expressions import Expression, Node, add, divide, multiply, negate, node, select


def _operator(rule: Callable[[Dual, Dual], Dual], is_reflected: bool = False) -> Any:
    def apply(self: Dual, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented  # the array applies it to each element
        return rule(dual(other), self) if is_reflected else rule(self, dual(other))

    return apply


def _chained(value: Expression, *terms: tuple[Expression, Dual]) -> Dual:
    """The chain rule, over pairs of a partial derivative and its operand."""
    slopes: dict[int, Expression] = {}
    for partial, operand in terms:
        for column, slope in operand.slopes.items():
            slopes[column] = add(slopes.get(column, 0.0), multiply(partial, slope))
    return Dual(value, slopes)


def _sum(a: Dual, b: Dual) -> Dual:
    return _chained(add(a.value, b.value), (1.0, a), (1.0, b))


def _difference(a: Dual, b: Dual) -> Dual:
    return _sum(a, -b)


def _product(a: Dual, b: Dual) -> Dual:
    return _chained(multiply(a.value, b.value), (b.value, a), (a.value, b))


def _quotient(a: Dual, b: Dual) -> Dual:
    value, inverse = divide(a.value, b.value), divide(1.0, b.value)
    return _chained(value, (inverse, a), (negate(multiply(value, inverse)), b))


def _condition(form: str) -> Callable[[Dual, Dual], Dual]:
    return lambda a, b: Dual(node(form, a.value, b.value))


class Dual:
    """A value, and its derivative by each column of the Jacobian where that is not zero."""

    def __init__(self, value: Expression, slopes: Mapping[int, Expression] | None = None) -> None:
        self.value = value
        self.slopes = {column: s for column, s in sorted((slopes or {}).items()) if s != 0}

    __add__, __radd__ = _operator(_sum), _operator(_sum, True)
    __sub__, __rsub__ = _operator(_difference), _operator(_difference, True)
    __mul__, __rmul__ = _operator(_product), _operator(_product, True)
    __truediv__, __rtruediv__ = _operator(_quotient), _operator(_quotient, True)
    __lt__, __gt__ = _operator(_condition("{} < {}")), _operator(_condition("{} > {}"))
    __and__, __or__ = _operator(_condition("{} and {}")), _operator(_condition("{} or {}"))

    def __neg__(self) -> Dual:
        return _chained(negate(self.value), (-1.0, self))

    def __abs__(self) -> Dual:
        return self.apply("where", self < 0, -self, self)

    def __pow__(self, power: int) -> Dual:
        return self if power == 1 else _product(self, self ** (power - 1))

    def __bool__(self) -> bool:
        raise TypeError("a model cannot branch on its inputs: use where()")

    @staticmethod
    def apply(name: str, *arguments: Any) -> Dual:
        """Apply one of the functions of `models/symbolic.py`."""
        a, *rest = map(dual, arguments)
        if name == "known":
            return Dual(a.value)
        if name == "where":
            first, second = rest
            slopes = {
                k: select(a.value, first.slopes.get(k, 0.0), second.slopes.get(k, 0.0))
                for k in sorted(first.slopes | second.slopes)
            }
            return Dual(select(a.value, first.value, second.value), slopes)
        if name == "atan2":
            y, x = a.value, rest[0].value
            inverse = divide(1.0, add(multiply(x, x), multiply(y, y)))
            terms = (multiply(x, inverse), a), (negate(multiply(y, inverse)), rest[0])
            return _chained(node("atan2({}, {})", y, x), *terms)
        value = _call(name, a.value)
        partials = {
            "sqrt": lambda: select(node("{} > {}", value, 0.0), divide(0.5, value), 0.0),
            "sin": lambda: _call("cos", a.value),
            "cos": lambda: negate(_call("sin", a.value)),
        }
        return _chained(value, (partials[name](), a)) if a.slopes else Dual(value)


def _call(name: str, a: Expression) -> Expression:
    return node(f"{name}({{}})", a) if isinstance(a, Node) else float(getattr(np, name)(a))


def dual(value: Any) -> Dual:
    """Return a number as a symbol."""
    return value if isinstance(value, Dual) else Dual(float(value))
