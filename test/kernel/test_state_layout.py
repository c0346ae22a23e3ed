"""States that sensors declare: where they go, and how they move."""

import numpy as np
import pytest

from engine_runs import odom
from ridgekf_node import kernel
from ridgekf_node.kernel.layout import State
from ridgekf_node.models.body import BodyModel
from ridgekf_node.models.states import Family, constant, gauss_markov, random_walk
from ridgekf_node.parameters import build_config

DELAYS, ERRORS = Family("delay", usual_variance=1.0), Family("error")
DECLARED = [
    constant("delay", DELAYS, 2.0),
    constant("unused", DELAYS, 0.0),
    random_walk("drift", DELAYS, 1.0, noise=0.5),
    gauss_markov("wander", ERRORS, 4.0, seconds=3.0),
    constant("delay", DELAYS, 2.0),
]


def test_a_name_is_one_state_and_a_family_one_block():
    model = BodyModel(build_config(odom()), DECLARED)
    assert model.names[15:] == ("delay", "drift", "wander")
    assert (model.layout.index("drift"), model.layout.index("unused")) == (16, 0)
    assert model.blocks["delay"] == [15, 16]
    assert "error" not in model.blocks


def test_each_kind_of_state_moves_as_its_process_does():
    model = BodyModel(build_config(odom() | {"ridge.method": "none"}), DECLARED)
    state = model.initial_state()
    state.x[15:], state.P[17, 17] = 1.0, 0.0
    after = State.read(kernel.forecast(model.record, state.tobytes(), 3 * 10**9))
    assert after.x[15:] == pytest.approx([1.0, 1.0, np.exp(-1)])
    assert np.diag(after.P)[15:] == pytest.approx([2.0, 2.5, 4 * (1 - np.exp(-2))])
