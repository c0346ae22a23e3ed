"""The generators refuse what they cannot translate faithfully."""

from __future__ import annotations

import pytest

from tools.codegen.duals import Dual
from tools.codegen.expressions import node
from tools.codegen.statements import statements
from tools.codegen.translate import Program


def swaps(a: float, b: float) -> float:
    a, b = b, a
    return a - b


def narrows(a: int) -> int:
    a /= 2
    return a


def lists(a: float) -> float:
    return sum([a, a])


def halves(a: int, b: int) -> float:
    return a / b


@pytest.mark.parametrize(
    ("function", "reason"),
    [(swaps, "read after it is assigned"), (narrows, "is no float"), (lists, "outside the")],
)
def test_python_outside_the_subset_is_refused(function, reason):
    with pytest.raises(SystemExit, match=f"{function.__name__}, line 2: .*{reason}"):
        Program().require(function, "")


def test_integers_divide_as_in_python():
    program = Program()
    program.require(halves, "")
    assert "  return ((double)a_ / b_);" in program.lines


def test_a_model_cannot_branch():
    with pytest.raises(TypeError, match="where"):
        max(Dual(node("a")), 1.0)


def test_printed_expressions_keep_their_value_and_slope():
    a, b = Dual(node("a"), {0: 1.0}), Dual(node("b"))
    found = (b - a * a) / (-a - b) - (a - a)
    names = {"a": 3.0, "b": 5.0}
    exec("\n".join(statements([("value", found.value), ("slope", found.slopes[0])])), names)
    assert (names["value"], names["slope"]) == pytest.approx((0.5, 11 / 16))
