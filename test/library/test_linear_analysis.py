"""Conditioning, the MSE curve, observability, the steady state and failure detection."""

import numpy as np
import pytest
from linear_systems import random_system, relative_error
from scipy.linalg import solve_discrete_are

from ridgekf_node import (
    InputError,
    KalmanFilter,
    blind_spot,
    conditioning,
    covariance_health,
    mse_curve,
    observability,
    run_filter,
    steady_state,
)
from ridgekf_node.simulation.papers import EXAMPLE_1


def test_the_condition_numbers_of_example_1():
    H = EXAMPLE_1.draw_H(np.random.default_rng(0))
    found = conditioning(H, 0.25, 1.01, Z=2)
    N = 4 * H.T @ H + np.eye(4) / 1.01
    assert found.measurement == pytest.approx(55037, abs=1)
    assert found.normal == pytest.approx(np.linalg.cond(N))
    assert found.ridge == pytest.approx(np.linalg.cond(N + 2 * np.eye(4)))


@pytest.mark.parametrize(
    ("P", "effect"), [([1, 1], "weakens"), ([1, 100], "none"), ([1e-3, 1e3], "strengthens")]
)
def test_the_effect_of_the_prior(P, effect):
    assert conditioning(np.diag([10, 1]), 1, P).prior_effect == effect


def test_too_few_measurements_are_infinitely_ill_conditioned():
    assert conditioning([1, 0], 1, 1).measurement == np.inf


def test_the_mse_curve_is_variance_plus_squared_bias():
    x, P = random_system(0).start
    lambdas = [0, 1 / (x @ x), 5]
    curve = mse_curve(x, P, lambdas)
    for ridge_lambda, value in zip(lambdas, curve, strict=True):
        shrink = np.linalg.inv(np.eye(4) + ridge_lambda * P)
        bias = shrink @ x - x
        assert value == pytest.approx(np.trace(shrink @ P @ shrink.T) + bias @ bias)
    assert curve[1] < curve[0]


def test_observability_finds_unseen_and_faint_directions():
    F = [[1, 1], [0, 1]]
    assert observability(F, [1, 0]).observable
    assert not len(observability(F, [1, 0]).weak_directions)
    speed_only = observability(F, [0, 1])
    assert speed_only.rank == 1
    np.testing.assert_allclose(np.abs(speed_only.weak_directions), [[1, 0]])
    faint = observability(np.eye(2), np.eye(2), R=[1, 1e6])
    assert faint.observable
    np.testing.assert_allclose(np.abs(faint.weak_directions), [[0, 1]])


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_settles_at_the_riccati_solution(seed):
    system = random_system(seed)
    run = run_filter(KalmanFilter(*system.start, **system.model), np.zeros((150, 3)))
    riccati = solve_discrete_are(system.F.T, system.H.T, system.Q, system.R)
    steady = steady_state(**system.model)
    assert relative_error(run.P_prior[-1], riccati) < 1e-11
    assert relative_error(steady.P_prior, riccati) < 1e-11
    assert relative_error(steady.P, run.P[-1]) < 1e-11


@pytest.mark.parametrize(("Q", "R"), [(1, 1), (1e-4, 3), (5, 1e-3)])
def test_the_scalar_steady_state_has_its_closed_form(Q, R):
    root = np.sqrt(Q**2 / 4 + Q * R)
    steady = steady_state(1, 1, Q, R)
    assert steady.P_prior.item() == pytest.approx(root + Q / 2, rel=1e-10)
    assert steady.P.item() == pytest.approx(root - Q / 2, rel=1e-10)
    assert steady.K.item() == pytest.approx((root - Q / 2) / R, rel=1e-10)


def test_an_unseen_growing_state_has_no_steady_state():
    with pytest.raises(InputError, match="no steady state"):
        steady_state(np.diag([2, 0.5]), [0, 1], 1, 1)


@pytest.mark.parametrize(("Q", "jump", "blind"), [(0, 5, True), (0, 0, False), (1, 5, False)])
def test_the_blind_spot_needs_a_dead_gain_and_a_sensor_that_disagrees(Q, jump, blind):
    zs = np.random.default_rng(0).normal(size=300)
    zs[-20:] += jump
    run = run_filter(KalmanFilter(0, 1, Q=Q, H=1, R=1), zs)
    found = blind_spot(run.P[-1], 1, 1, run.nis[-20:])
    assert (found.blind, found.faded) == (blind, Q == 0)
    assert not blind_spot(run.P[-1], 1, 1, []).blind


def test_covariance_health_sees_faults_in_small_states():
    P = np.diag([1e12, 1e-12, 1e-12, 0])
    assert covariance_health(P).symmetric
    assert covariance_health(P).semidefinite
    P[1, 2] = 3e-12
    assert not covariance_health(P).symmetric
    assert not covariance_health(P).semidefinite
