"""The papers' normal equations, evaluated at 60 digits, against the library."""

import json

import numpy as np
import pytest
from linear_systems import relative_error

from ridgekf_node import KalmanFilter, RidgeSettings, UDFilter, run_filter
from ridgekf_node.simulation.papers import EXAMPLE_1, EXAMPLE_2


@pytest.fixture(scope="module")
def reference(data):
    return json.loads((data / "reference/ridge_steps.json").read_text())


@pytest.mark.parametrize("kind", [KalmanFilter, UDFilter])
@pytest.mark.parametrize(
    ("name", "tolerance", "condition_tolerance"),
    [("example_1", 1e-9, 1e-9), ("example_2", 1e-6, 1e-4)],
)
def test_every_step_matches(reference, kind, name, tolerance, condition_tolerance):
    example = reference[name]
    assert len(example["expected"]) == 16
    for key, steps in example["expected"].items():
        method, form = key.split("/")
        ridge = RidgeSettings(method, condition_threshold=1, covariance=form)
        run = run_filter(
            kind(example["x0"], 1, F=example["F"], Q=example["q"], R=example["r"], ridge=ridge),
            [step["z"] for step in example["steps"]],
            H=[step["H"] for step in example["steps"]],
        )
        for x, P, report, step in zip(run.x, run.P, run.reports, steps, strict=True):
            assert relative_error(x, step["x"]) < tolerance, key
            assert relative_error(P, step["P"]) < tolerance, key
            assert relative_error(report.ridge_lambda, step["lambda"]) < tolerance, key
            assert relative_error(report.condition_before, step["condition"]) < condition_tolerance


@pytest.mark.parametrize("example", [EXAMPLE_1, EXAMPLE_2], ids=lambda example: example.name)
def test_simulated_examples_are_the_reference_systems(reference, example):
    expected = reference[example.name]
    assert (example.q, example.r) == (expected["q"], expected["r"])
    np.testing.assert_allclose(example.F, expected["F"])
    np.testing.assert_allclose(example.x0, expected["x0"])
    difference = example.draw_H(np.random.default_rng(0)) - expected["steps"][0]["H"]
    assert not np.delete(difference, 2, axis=1).any()
    assert np.abs(difference[:, 2]).max() < 0.3  # example 2 draws this column, with sigma 0.05
