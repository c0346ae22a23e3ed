"""The ridge papers' claims, on random systems."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_systems import random_system, relative_error

from ridgekf_node import (
    InputError,
    KalmanFilter,
    RidgeMethod,
    RidgeSettings,
    UDFilter,
    covariance_health,
    run_filter,
)

SCALAR_METHODS = [1, 2, 3, 4, 5, 6, "fixed"]
systems = st.builds(random_system, st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 6))
kinds = st.sampled_from([KalmanFilter, UDFilter])


def plain_and_ridge(kind, system, settings):
    z = system.rng.normal(size=len(system.H))
    filters = [kind(*system.start, **system.model, ridge=ridge) for ridge in (None, settings)]
    for kf in filters:
        kf.predict()
        kf.update(z)
    return filters


@given(kinds, systems, st.sampled_from(SCALAR_METHODS))
def test_a_scalar_ridge_is_the_stated_map_and_shrinks_and_conditions(kind, system, method):
    plain, ridge = plain_and_ridge(kind, system, RidgeSettings(method, 1, max_lambda=1e5))
    N = np.linalg.inv(plain.P)
    M = N + ridge.report.ridge_lambda * np.eye(len(N))
    assert relative_error(ridge.x, np.linalg.solve(M, N @ plain.x)) < 1e-7
    assert relative_error(ridge.P, np.linalg.inv(M)) < 1e-7
    assert np.linalg.norm(ridge.x) < np.linalg.norm(plain.x)
    assert ridge.report.condition_after < ridge.report.condition_before
    assert ridge.report.condition_before == pytest.approx(np.linalg.cond(N))
    assert ridge.report.condition_after == pytest.approx(np.linalg.cond(M))


@given(kinds, systems, st.sampled_from(["posterior", "mse"]))
def test_a_vanishing_lambda_gives_the_plain_filter(kind, system, form):
    for small in (1e-6, 1e-10, 0.0):
        plain, ridge = plain_and_ridge(kind, system, RidgeSettings("fixed", 1, form, small))
        bound = 3 * small * np.trace(plain.P) + 1e-14
        assert relative_error(ridge.x, plain.x) < bound
        assert relative_error(ridge.P, plain.P) < bound


@given(kinds, systems, st.sampled_from(list(RidgeMethod)), st.sampled_from(["posterior", "mse"]))
def test_the_covariance_stays_symmetric_and_semidefinite(kind, system, method, form):
    start = kind(*system.start, **system.model, ridge=RidgeSettings(method, 1, form))
    for P in run_filter(start, system.rng.normal(size=(8, len(system.H)))).P:
        assert (P == P.T).all()
        assert covariance_health(P).semidefinite


def test_snr_shrinks_involved_states_harder_and_names_them():
    kf = KalmanFilter([10, 0.5], [1, 4], H=[1, 0], R=1, ridge=RidgeSettings("snr", 1))
    kf.update(10)
    assert kf.report.involved == (1,)
    assert kf.report.ridge_lambda == pytest.approx(0.01)
    np.testing.assert_allclose(kf.report.weakest_direction, [0, 1])
    np.testing.assert_allclose(np.linalg.inv(kf.P), np.diag([2 + 0.001, 0.25 + 0.01]))


def test_the_ridge_waits_for_its_threshold_and_can_be_switched():
    kf = KalmanFilter([1, 1], 1, H=[1, 0], R=1, ridge="harmonic")
    kf.update(1)
    assert kf.report.ridge_lambda == 0
    kf.ridge = replace(kf.ridge, method=1, condition_threshold=2)
    kf.update(1)
    assert kf.report.ridge_lambda == pytest.approx(1)


@pytest.mark.parametrize("method", list(RidgeMethod)[1:])
def test_a_zero_state_keeps_lambda_finite(method):
    kf = KalmanFilter([0, 0], [1, 1e4], H=[1, 0], R=1, ridge=method)
    kf.update(0)
    assert 0 < kf.report.ridge_lambda <= 1e9
    assert not kf.x.any()


def test_methods_have_names_and_numbers():
    assert RidgeSettings(3) == RidgeSettings("3") == RidgeSettings("weighted")
    assert RidgeSettings(3).method is RidgeMethod.WEIGHTED


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", 7),
        ("method", True),
        ("method", "hramonic"),
        ("covariance", "prior"),
        ("condition_threshold", 0.5),
        ("condition_threshold", float("nan")),
        ("fixed_lambda", -1),
        ("max_lambda", "big"),
        ("snr_significance", 0),
        ("snr_ratio", 2),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(InputError, match=f"ridge.{name} "):
        RidgeSettings(**{name: value})
