"""Translates the subset's expressions to C. What is outside the subset is an error."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from itertools import pairwise
from types import FunctionType, ModuleType
from typing import Any

from ridgekf_node.kernel import subset
from tools.codegen.structs import BOOL, DOUBLE, INT, MATRIX, VECTOR, Value, c_type, member

OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "&&",
    ast.Or: "||",
    ast.USub: "-",
    ast.Not: "!",
    ast.Invert: "~",
}
_MATHS = {
    **dict.fromkeys(("sqrt", "exp", "log", "sin", "cos", "atan2"), DOUBLE),
    **dict.fromkeys(("isnan", "isfinite"), BOOL),
}


class OutsideSubsetError(Exception):
    """Python that cannot be translated."""

    def __init__(self, tree: ast.AST, why: str = "is outside the compiled subset") -> None:
        super().__init__(f"line {getattr(tree, 'lineno', '?')}: {ast.unparse(tree)} {why}")


def literal(value: object) -> Value:
    """Return a Python number in C."""
    if isinstance(value, bool):
        return Value(str(value).lower(), BOOL)
    if isinstance(value, int):
        return Value(f"({value})" if value < 0 else str(value), INT)
    assert isinstance(value, float), f"{value!r} is no number"
    special = "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"
    return Value(repr(value) if math.isfinite(value) else special, DOUBLE)


def _widest(*values: Value) -> str:
    types = {value.type for value in values}
    return types.pop() if len(types) == 1 else DOUBLE if DOUBLE in types else INT


class Expressions:
    """Within one function. `require` is told of each function, or table of them, that is called."""

    def __init__(self, names: dict[str, Any], require: Callable[[Any, str], str]) -> None:
        self.locals: dict[str, str] = {}
        self._globals, self._require = names, require

    def of(self, tree: ast.expr) -> Value:
        """Return an expression in C."""
        translate = getattr(self, f"_{type(tree).__name__.lower()}", None)
        if translate is None:
            raise OutsideSubsetError(tree)
        value: Value = translate(tree)
        return value

    def resolve(self, tree: ast.expr) -> Any:
        """Return the Python object that a global name, or a module's attribute, stands for."""
        if isinstance(tree, ast.Name) and tree.id not in self.locals:
            return self._globals.get(tree.id)
        if isinstance(tree, ast.Attribute) and isinstance(self.resolve(tree.value), ModuleType):
            return getattr(self.resolve(tree.value), tree.attr)
        return None

    def _constant(self, tree: ast.Constant) -> Value:
        return literal(tree.value)

    def _name(self, tree: ast.Name) -> Value:
        if tree.id in self.locals:
            return Value(f"{tree.id}_", self.locals[tree.id])
        if not isinstance(self.resolve(tree), int | float):
            raise OutsideSubsetError(tree, "is neither a variable nor a number")
        return literal(self.resolve(tree))

    def _attribute(self, tree: ast.Attribute) -> Value:
        return member(self.of(tree.value), tree.attr)

    def _subscript(self, tree: ast.Subscript) -> Value:
        owner = self.of(tree.value)
        if isinstance(tree.slice, ast.Tuple):
            row, column = (self.of(index).code for index in tree.slice.elts)
            return Value(f"ROW({owner.code}, {row})[{column}]", DOUBLE)
        index, element = self.of(tree.slice).code, owner.type.removesuffix(" *")
        if owner.type == MATRIX:
            return Value(f"ROW({owner.code}, {index})", VECTOR)
        if element in (DOUBLE, INT):
            return Value(f"{owner.code}[{index}]", element)
        return Value(f"({owner.code} + {index})", owner.type)

    def _binop(self, tree: ast.BinOp) -> Value:
        left, right, symbol = self.of(tree.left), self.of(tree.right), self.operator(tree, tree.op)
        kind = DOUBLE if symbol == "/" else _widest(left, right, Value("", INT))
        cast = f"({kind})" if symbol == "<<" or (symbol == "/" and left.type != DOUBLE) else ""
        return Value(f"({cast}{left.code} {symbol} {right.code})", kind)

    def _unaryop(self, tree: ast.UnaryOp) -> Value:
        operand, symbol = self.of(tree.operand), self.operator(tree, tree.op)
        return Value(f"({symbol}{operand.code})", BOOL if symbol == "!" else operand.type)

    def _boolop(self, tree: ast.BoolOp) -> Value:
        joined = f" {self.operator(tree, tree.op)} ".join(self.of(v).code for v in tree.values)
        return Value(f"({joined})", BOOL)

    def _compare(self, tree: ast.Compare) -> Value:
        pairs = pairwise(self.of(operand).code for operand in [tree.left, *tree.comparators])
        tests = (
            f"{left} {self.operator(tree, operator)} {right}"
            for operator, (left, right) in zip(tree.ops, pairs, strict=True)
        )
        return Value(f"({' && '.join(tests)})", BOOL)

    def _ifexp(self, tree: ast.IfExp) -> Value:
        test, first, second = self.of(tree.test), self.of(tree.body), self.of(tree.orelse)
        return Value(f"({test.code} ? {first.code} : {second.code})", _widest(first, second))

    def _call(self, tree: ast.Call) -> Value:
        name, called = ast.unparse(tree.func), self.resolve(tree.func)
        if name == "len" and isinstance(table := self.resolve(tree.args[0]), tuple):
            return literal(len(table))
        arguments = [self.of(argument) for argument in tree.args]
        listed = ", ".join(argument.code for argument in arguments)
        if tree.keywords:
            raise OutsideSubsetError(tree)
        if name in _MATHS and called is getattr(subset, name):
            return Value(f"{name}({listed})", _MATHS[name])
        if isinstance(called, FunctionType):
            kind = c_type(called.__annotations__["return"])
            return Value(f"{self._require(called, name)}({listed})", kind)
        if isinstance(tree.func, ast.Subscript):
            table_name = self._require(self.resolve(tree.func.value), ast.unparse(tree.func.value))
            return Value(f"{table_name}[{self.of(tree.func.slice).code}]({listed})", "void")
        return self._built_in(tree, name, listed, _widest(*arguments))

    def _built_in(self, tree: ast.Call, name: str, listed: str, kind: str) -> Value:
        if name in ("min", "max") and len(tree.args) == 2:
            function = ("lesser" if name == "min" else "greater") + "_int" * (kind != DOUBLE)
            return Value(f"{function}({listed})", kind)
        if name == "abs" and kind == DOUBLE:
            return Value(f"fabs({listed})", DOUBLE)
        if name == "len" and kind == MATRIX:
            return Value(f"{listed}.rows", INT)
        if name in ("bool", "int", "float"):
            return Value(f"(({c_type(name)}){listed})", c_type(name))
        raise OutsideSubsetError(tree)

    @staticmethod
    def operator(tree: ast.AST, operator: ast.AST) -> str:
        """Return an operator in C."""
        if type(operator) not in OPERATORS:
            raise OutsideSubsetError(tree)
        return OPERATORS[type(operator)]
