"""`motion_model: linear`, against the library that it is built on."""

import math
from pathlib import Path

import numpy as np
import pytest

from engine_runs import SECOND, Run, at, run, same_state
from ridgekf_node import (
    CovarianceFreeFilter,
    InputError,
    KalmanFilter,
    LuenbergerObserver,
    UDFilter,
)
from ridgekf_node.fusion.outputs import outputs_of
from ridgekf_node.messages import FLOAT_ARRAY, Message, pack, unpack
from ridgekf_node.parameters import load_config
from ridgekf_node.simulation.papers import EXAMPLE_1, EXAMPLE_2
from ridgekf_node.simulation.sensing import Sent

F, B, G, H = [[1, 0.1], [0, 1]], [[0], [0.1]], [[0.005], [0.1]], [[1.0, 0.0]]
CART = {
    "motion_model": "linear",
    "linear.transition": F,
    "linear.control": B,
    "linear.noise_input": G,
    "linear.state_names": ["position", "speed"],
    "process_noise_covariance": [0.5],
    "vector0": "/z",
    "vector0_matrix": H,
    "vector0_covariance": [0.04],
    "ridge.method": "none",
}
MODEL = {"F": F, "B": B, "G": G, "H": H, "Q": 0.5, "R": 0.04}
Z = np.random.default_rng(0).normal(np.arange(30) * 0.1, 0.2)


def array(values, seconds, topic="/z", stamp=0):
    return Sent(topic, FLOAT_ARRAY, Message(stamp, "", "", pack(np.ravel(values)))), at(seconds)


@pytest.mark.parametrize(
    ("settings", "kind", "arguments"),
    [
        ({}, KalmanFilter, {}),
        ({"linear.filter": "ud"}, UDFilter, {}),
        (
            {"linear.filter": "covariance_free", "linear.theta": 0.7},
            CovarianceFreeFilter,
            {"theta": 0.7},
        ),
        (
            {"linear.filter": "luenberger", "linear.poles": [0.5, 0.6]},
            LuenbergerObserver,
            {"poles": [0.5, 0.6]},
        ),
    ],
)
def test_each_filter_gives_a_row_a_step_as_the_library_does(settings, kind, arguments):
    stream = [array([2.0], 0, "control")] + [array([z], 0.1 * k) for k, z in enumerate(Z)]
    result = run(CART | settings, stream)
    expected = kind([0, 0], np.eye(2), **MODEL, **arguments)
    for z, row in zip(Z, result.table, strict=True):
        expected.predict([2.0])
        expected.update([z])
        np.testing.assert_allclose(row[:4], [*expected.x, *np.diag(expected.P)], rtol=1e-12)
    state = unpack(outputs_of(result.engine)[0].build(result.estimates[-1]).values)
    np.testing.assert_allclose(state, [at(2.9) / SECOND, *expected.x, *expected.P.ravel()])


def test_with_a_period_each_message_belongs_to_the_nearest_step():
    jitter = np.append(0, np.random.default_rng(1).uniform(-0.04, 0.04, 29))
    stream = [array([z], 0.1 * k + jitter[k]) for k, z in enumerate(Z) if k not in (10, 11)]
    result = run(CART | {"linear.period": 0.1}, stream)
    expected = KalmanFilter([0, 0], np.eye(2), **MODEL)
    assert result.stamps == [at(0.1 * k) for k in range(30)]
    for k, row in enumerate(result.table):
        if k:
            expected.predict()
        expected.update(None if k in (10, 11) else [Z[k]])
        np.testing.assert_allclose(row[:2], expected.x, rtol=1e-12)


def test_a_late_stamped_vector_is_rewound_for():
    stream = [array([z], 0.1 * k, stamp=at(0.1 * k)) for k, z in enumerate(Z)]
    late = [*stream[:10], *stream[11:15], (stream[10][0], at(1.45)), *stream[15:]]
    same_state(run(CART, late), run(CART, stream), 0)


def test_a_bad_vector_is_counted_and_explained():
    stream = [array([1, 2], 0), array([math.nan], 1), array([0.1], 2), array([1e3], 3)]
    result = run(CART | {"vector0_gate_probability": 0.99}, stream)
    assert result.counts("vector0").dropped == {"gated": 1, "invalid": 1, "wrong_shape": 1}
    assert "2 values do not match the 1 rows of vector0_matrix" in result.says("vector0").message
    assert len(result.estimates) == 3


def test_the_diagnostics_name_what_nothing_observes_and_the_blind_spot():
    stream = [array([z], 0.1 * k) for k, z in enumerate(Z)]
    result = run(CART | {"vector0_matrix": [0, 1]}, stream)
    assert "1.00 position" in result.says("observability").message
    assert result.says("observability").message.startswith("nothing observes")
    frozen = CART | {"process_noise_covariance": [0], "initial_estimate_covariance": [1e-9, 1e-9]}
    assert "blind spot" in run(frozen, stream).says("observability").message


def test_an_unstable_model_stays_finite_and_says_so():
    parameters = CART | {"linear.transition": [1, 0, 0, 1e20], "initial_state": [0, 1]}
    result = run(parameters, [array([0.0], 0.1 * k) for k in range(30)])
    assert np.isfinite(result.table).all()
    assert "overflowed" in result.says("observability").message


def test_poles_that_cannot_be_placed_name_the_key():
    with pytest.raises(InputError, match=r"linear\.poles: .*does not observe"):
        Run(
            CART
            | {"linear.filter": "luenberger", "linear.poles": [0.5, 0.2], "vector0_matrix": [0, 1]}
        )


@pytest.mark.parametrize(("number", "example"), [(1, EXAMPLE_1), (2, EXAMPLE_2)])
def test_the_shipped_files_are_the_papers_examples(number, example):
    config = load_config(Path(__file__).parents[2] / f"config/paper_example_{number}.yaml")
    np.testing.assert_array_equal(config.linear.transition, example.F)
    np.testing.assert_allclose(config.initial_state, example.x0)
