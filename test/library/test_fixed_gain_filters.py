"""The covariance-free filter and the Luenberger observer."""

import numpy as np
import pytest
from linear_systems import random_system, relative_error

from ridgekf_node import (
    CovarianceFreeFilter,
    InputError,
    KalmanFilter,
    LuenbergerObserver,
    covariance_free_design,
    run_filter,
    steady_state,
)

DT = 0.5
CART = {"F": np.array([[1, DT], [0, 1]]), "H": np.array([[1.0, 0]]), "R": 0.25}
PUSH = np.array([[DT**2 / 2], [DT]])
WORKED_H_PLUS = np.array([[0.7, 0.4, 0.1, -0.2], np.array([0.3, 0.1, -0.1, -0.3]) / DT])


def test_the_worked_pseudoinverse():
    design = covariance_free_design(**CART, theta=0.3, stack=4)
    np.testing.assert_allclose(design.H_plus, WORKED_H_PLUS, atol=1e-14)


def test_stacking_applies_the_worked_pseudoinverse():
    zs = np.random.default_rng(0).normal(size=10)
    run = run_filter(CovarianceFreeFilter([0, 0], 1, **CART, Q=1, theta=0.3, stack=4), zs)
    for k in range(3, 10):
        fit = WORKED_H_PLUS @ zs[k - 3 : k + 1][::-1]
        np.testing.assert_allclose(run.x[k], 0.3 * run.x_prior[k] + 0.7 * fit)


@pytest.mark.parametrize("seed", range(10))
def test_equals_the_kalman_filter_with_the_implied_noise(seed):
    system = random_system(seed, n=3, m=5)
    theta = 0.9 * covariance_free_design(system.F, system.H, system.R, 0.5).theta_bound
    design = covariance_free_design(system.F, system.H, system.R, theta)
    assert design.stable
    assert design.definite
    model = {**system.model, "Q": design.Q}
    start, zs = (system.start[0], theta * design.P), system.rng.normal(size=(20, 5))
    free = run_filter(CovarianceFreeFilter(*start, **model, theta=theta), zs)
    kalman = run_filter(KalmanFilter(*start, **model), zs)
    assert relative_error(free.x, kalman.x) < 1e-9
    assert relative_error(free.P, kalman.P) < 1e-9
    assert relative_error(kalman.P_prior[-1], design.P) < 1e-9


def test_the_unweighted_fit_is_the_papers_formula():
    system = random_system(0, n=2, m=3)
    kf = CovarianceFreeFilter(*system.start, **system.model, theta=0.4, weighted=False)
    kf.update([1, 2, 3])
    fit = np.linalg.pinv(system.H) @ [1, 2, 3]
    np.testing.assert_allclose(kf.x, 0.4 * system.start[0] + 0.6 * fit)


@pytest.mark.parametrize(("theta", "stable"), [(0.2, True), (0.8, False)])
def test_the_error_evolves_by_theta_times_the_transition(theta, stable):
    design = covariance_free_design(2, 1, 1, theta)
    assert (design.stable, design.definite) == (stable, stable)
    run = run_filter(CovarianceFreeFilter(1, 1, F=2, Q=0, H=1, R=1, theta=theta), np.zeros(5))
    assert run.x[-1, 0] == pytest.approx(design.spectral_radius**5)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (CovarianceFreeFilter, {"theta": 0.4}),
        (CovarianceFreeFilter, {"theta": 0.4, "stack": 4}),
        (LuenbergerObserver, {"poles": [0.5, 0.6]}),
    ],
)
def test_the_covariance_is_that_of_the_true_error(kind, options):
    # The error is linear in the noises, so its responses to unit noises sum to its covariance.
    steps, sigma_w, sigma_v = 8, 2.0, 0.5
    controls, errors = np.arange(steps, dtype=float), []
    for noise in np.eye(2 + 2 * steps):
        truth, zs = noise[:2], []
        for u, (w, v) in zip(controls, noise[2:].reshape(steps, 2), strict=True):
            truth = CART["F"] @ truth + PUSH[:, 0] * (u + sigma_w * w)
            zs.append(truth[0] + sigma_v * v)
        zs[4] = None
        start = kind([0, 0], 1, **CART, B=PUSH, G=PUSH, Q=sigma_w**2, **options)
        run = run_filter(start, zs, controls)
        errors.append(truth - run.x[-1])
    assert relative_error(run.P[-1], np.transpose(errors) @ errors) < 1e-10


def test_stacking_joins_sensors_that_take_turns():
    kf = CovarianceFreeFilter([0, 0], 1, Q=0.1, R=1, theta=0.5)
    for _ in range(40):
        kf.predict()
        kf.update(3, H=[1, 1])
        kf.update(1, H=[1, -1])
    np.testing.assert_allclose(kf.x, [2, 1])


def test_stacking_needs_an_invertible_transition_and_enough_measurements():
    kf = CovarianceFreeFilter([0, 0], 1, **CART, Q=1, theta=0.5)
    kf.update(1)
    with pytest.raises(InputError, match="F must be invertible"):
        kf.predict(F=np.zeros((2, 2)))
    with pytest.raises(InputError, match="stack=1"):
        covariance_free_design(**CART, theta=0.5, stack=1)


@pytest.mark.parametrize("m", [1, 2, 6])
@pytest.mark.parametrize("poles", [[0.1, 0.2, 0.3, -0.4], [0.5 + 0.2j, 0.5 - 0.2j, 0.1, 0.0]])
def test_poles_are_placed(m, poles):
    system = random_system(3, m=m)
    gain = LuenbergerObserver(*system.start, **system.model, poles=poles).gain
    placed = np.poly((np.eye(4) - gain @ system.H) @ system.F)
    np.testing.assert_allclose(placed, np.poly(poles), atol=1e-8)


def test_a_deadbeat_observer_is_exact_after_n_steps():
    run = run_filter(LuenbergerObserver([9, 9], 1, **CART, Q=0, poles=[0, 0]), [1, 2])
    np.testing.assert_allclose(run.x[-1], [2, 1 / DT])


def test_the_steady_kalman_gain_gives_the_steady_covariance():
    system = random_system(1)
    steady = steady_state(**system.model)
    start = LuenbergerObserver(*system.start, **system.model, gain=steady.K)
    assert relative_error(run_filter(start, np.zeros((200, 3))).P[-1], steady.P) < 1e-10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either gain or poles"),
        ({"gain": [1, 2, 3]}, "gain must have shape"),
        ({"poles": [0.5]}, "poles must have 2"),
        ({"poles": [0.5, 1.5]}, "unit circle"),
        ({"poles": [0.5, 0.5j]}, "conjugate"),
        ({"poles": [0.5, 0.4], "H": [0, 1]}, "does not observe"),
    ],
)
def test_bad_observer_designs(options, message):
    with pytest.raises(InputError, match=message):
        LuenbergerObserver([0, 0], 1, **{**CART, **options})
