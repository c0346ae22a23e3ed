"""The Joseph and U-D filters and the smoother, against independent implementations."""

import mpmath
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as FilterPyFilter
from filterpy.kalman import rts_smoother
from linear_systems import random_covariance, random_system, relative_error

from ridgekf_node import KalmanFilter, UDFilter, covariance_health, run_filter, smooth

both_filters = pytest.mark.parametrize("kind", [KalmanFilter, UDFilter])


@both_filters
@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_filterpy_on_time_varying_systems(kind, seed):
    n, m = 1 + seed % 6, 1 + seed % 4
    system = random_system(seed, n, m)
    rng, ours, theirs = system.rng, kind(*system.start), FilterPyFilter(n, m)
    theirs.x, theirs.P = system.start
    for step in range(20):
        now = random_system([seed, step], n, m)
        u, B, G = rng.normal(size=2), rng.normal(size=(n, 2)), rng.normal(size=(n, 3))
        Q, z = random_covariance(rng, 3), rng.normal(size=m)
        ours.predict(u, B, now.F, Q, G)
        theirs.predict(u, B, now.F, G @ Q @ G.T)
        ours.update(z, now.R, now.H)
        theirs.update(z, now.R, now.H)
        for name in ("x", "P", "y", "S", "K"):
            assert relative_error(getattr(ours, name), getattr(theirs, name)) < 1e-11, name
        assert ours.nis == pytest.approx(theirs.mahalanobis**2, rel=1e-10)


@pytest.mark.parametrize("delta", [1e-7, 1e-8, 1e-9])
def test_ud_stays_definite_and_accurate_where_the_short_form_fails(delta):
    H, R, z = np.array([[1, 1, 1], [1, 1, 1 + delta]]), delta**2 * np.eye(2), np.ones(2)
    with mpmath.workdps(60):
        exact_H, weight = mpmath.matrix(H.tolist()), 1 / mpmath.mpf(R[0, 0])
        exact = (mpmath.eye(3) + exact_H.T * exact_H * weight) ** -1
        exact_x = np.array(list(exact * exact_H.T * weight * mpmath.matrix(z.tolist())), float)
        exact_P, determinant = np.array(exact.tolist(), float), float(mpmath.det(exact))

    ud = UDFilter(np.zeros(3), 1.0)
    ud.update(z, R, H)
    assert (ud.D > 0).all()
    assert ud.D.prod() == pytest.approx(determinant, rel=1e-6, abs=0)
    assert relative_error(ud.P, exact_P) < 1e-6
    assert relative_error(ud.x, exact_x) < 1e-6

    short = np.eye(3) - H.T @ np.linalg.pinv(H @ H.T + R, 1e-17) @ H
    assert relative_error(short, exact_P) > 1000 * relative_error(ud.P, exact_P)


def test_short_form_loses_definiteness_and_ud_does_not():
    # Two nearly parallel, nearly exact readings. Scalar updates leave nothing to the LAPACK build.
    short, ud = np.eye(2), UDFilter([0, 0], 1.0)
    rows, r = np.array([[1, 1e-9], [1, 1]]), 1e-18
    for h in rows:
        gain = short @ h / (h @ short @ h + r)
        short = (np.eye(2) - np.outer(gain, h)) @ short
        ud.update(0.0, r, h)
    with mpmath.workdps(60):
        H = mpmath.matrix(rows.tolist())
        exact = np.array(((mpmath.eye(2) + H.T * H / r) ** -1).tolist(), float)
    assert np.linalg.eigvalsh(short + short.T)[0] <= 0
    assert covariance_health(ud.P).smallest_eigenvalue > 0.1
    assert relative_error(ud.P, exact) < 1e-8


@both_filters
def test_exact_sensors_and_known_states(kind):
    kf = kind([0, 0, 5], [1, 1, 0], Q=[0, 1, 0], H=[[1, 0, 0], [1, 0, 0]], R=0)
    for _ in range(2):
        kf.predict()
        kf.update([3, 3])
    np.testing.assert_allclose(kf.x, [3, 0, 5])
    np.testing.assert_allclose(kf.P, np.diag([0, 3, 0]), atol=1e-12)


def test_ud_factors_follow_edits_of_the_covariance():
    ud = UDFilter([0, 0], [[2, 1], [1, 2]], Q=1)
    ud.predict()
    ud.P[0, 0] = 10
    ud.predict()
    np.testing.assert_allclose((ud.U * ud.D) @ ud.U.T, [[11, 1], [1, 4]])


@pytest.mark.parametrize("seed", range(5))
def test_smoother_agrees_with_filterpy(seed):
    system = random_system(seed)
    zs = system.rng.normal(size=(30, 3))
    zs[7] = zs[12, 1] = np.nan
    Fs = np.array([random_system([seed, step]).F for step in range(30)])
    run = run_filter(KalmanFilter(*system.start, **system.model), zs, F=Fs)
    # This FilterPy function takes the transition out of each step, not into it.
    x, P, _, _ = rts_smoother(run.x, run.P, np.roll(Fs, -1, axis=0), [system.Q] * 30)
    ours = smooth(run)
    assert relative_error(ours[0], x) < 1e-11
    assert relative_error(ours[1], P) < 1e-11


def test_smoother_is_unmoved_by_units_and_by_states_without_variance():
    system = random_system(0)
    zs = system.rng.normal(size=(20, 3))
    x, P = smooth(run_filter(KalmanFilter(*system.start, **system.model), zs))
    scale = np.array([1e-9, 1, 1e9, 1e3])
    into, back = np.eye(5, 4) * scale, np.eye(4, 5) / scale[:, None]  # adds an all-zero state
    scaled = KalmanFilter(
        into @ system.start[0],
        into @ system.start[1] @ into.T,
        F=into @ system.F @ back,
        G=into,
        Q=system.Q,
        H=system.H @ back,
        R=system.R,
    )
    scaled_x, scaled_P = smooth(run_filter(scaled, zs))
    assert relative_error(scaled_x @ back.T, x) < 1e-10
    assert relative_error(back @ scaled_P @ back.T, P) < 1e-10
    assert not scaled_P[:, 4].any()
