"""The compiled writer of CSV lines against its Python form."""

import numpy as np
import pytest

from ridgekf_node.evaluation.replay.writers import timed_lines
from ridgekf_node.json_text import to_json
from ridgekf_node.native import _native

STAMPS = np.array([0, 1, -1, 10**9 - 1, 10**9, -(10**9), 1432235664666666666, 2**63 - 1, -(2**63)])


@pytest.mark.parametrize("form", [timed_lines, _native.timed_lines])
def test_a_line_has_exact_seconds_and_the_row(form):
    lines = form(np.array([-1, 12 * 10**9]).tobytes(), b"[[0.5,-2.0],[1e-7,null]]")
    assert lines == b"-0.000000001,0.5,-2.0\n12.000000000,1e-7,null\n"


@pytest.mark.parametrize("width", [1, 7])
def test_both_forms_agree_on_any_stamp(width):
    table = to_json(np.random.default_rng(0).normal(size=(len(STAMPS), width)))
    assert _native.timed_lines(STAMPS.tobytes(), table) == timed_lines(STAMPS.tobytes(), table)


@pytest.mark.parametrize("table", [b"", b"[[", b"[[1.0]]", b"[[1.0],[2.0", b"]]]", None])
def test_too_few_rows_are_refused(table):
    with pytest.raises(ValueError, match="does not fit"):
        _native.timed_lines(STAMPS[-2:].tobytes(), table)
