"""What every filter promises alike: snapshots, missing entries, the gate and clear errors."""

import subprocess
import sys
from copy import copy
from functools import partial

import numpy as np
import pytest
from linear_systems import random_system
from scipy.special import chdtri

import ridgekf_node
from ridgekf_node import (
    CovarianceFreeFilter,
    InputError,
    KalmanFilter,
    LuenbergerObserver,
    RidgeSettings,
    UDFilter,
    run_filter,
)
from ridgekf_node.library.linear_filter import chi_square_quantile

SYSTEM = random_system(0, n=3, m=2)
KINDS = {
    "kalman": KalmanFilter,
    "ridge": partial(KalmanFilter, ridge=RidgeSettings("snr", 1)),
    "ud_ridge": partial(UDFilter, ridge=RidgeSettings("max", 1, "mse")),
    "covariance_free": partial(CovarianceFreeFilter, theta=0.5, stack=3),
    "luenberger": partial(LuenbergerObserver, poles=[0.2, 0.3, 0.4]),
}


@pytest.fixture(params=KINDS)
def kf(request):
    kf = KINDS[request.param](*SYSTEM.start, **SYSTEM.model)
    kf.predict()
    kf.update([0.1, 0.2])
    kf.predict()
    return kf


def assert_same_future(first, second):
    one, other = (run_filter(kf, [[1, 2], [3, 4]]) for kf in (first, second))
    np.testing.assert_array_equal(one.x, other.x)
    np.testing.assert_array_equal(one.P, other.P)


def test_a_copy_is_an_independent_snapshot(kf):
    snapshot, expected = copy(kf), run_filter(kf, [[1, 2]])
    kf.F[0, 0] = kf.x[0] = 0.5
    kf.P *= 2
    kf.predict()
    kf.update([5, 5])
    replayed = run_filter(snapshot, [[1, 2]])
    np.testing.assert_array_equal(replayed.x, expected.x)
    np.testing.assert_array_equal(replayed.P, expected.P)


def test_a_missing_entry_is_a_dropped_row(kf):
    reduced = copy(kf)
    if isinstance(kf, LuenbergerObserver):
        reduced.gain = kf.gain[:, 1:]
    assert kf.update([np.nan, 2])
    reduced.update(2, SYSTEM.R[1, 1], SYSTEM.H[1])
    for name in ("x", "P", "y", "S", "K", "nis"):
        np.testing.assert_allclose(getattr(kf, name), getattr(reduced, name))


@pytest.mark.parametrize("z", [None, [np.nan, np.nan], np.ma.masked_all(2)])
def test_a_missing_measurement_changes_nothing(kf, z):
    before = copy(kf)
    assert not kf.update(z)
    assert np.isnan(kf.nis)
    assert_same_future(kf, before)


@pytest.mark.parametrize("probability", [1e-6, 0.5, 0.95, 0.9999, 1 - 1e-16, 1.0])
def test_the_chi_square_quantile_is_scipys(probability):
    degrees = np.arange(1, 40)
    found = [chi_square_quantile(probability, int(k)) for k in degrees]
    np.testing.assert_allclose(found, chdtri(degrees, 1 - probability), rtol=1e-8)


def test_the_gate_sits_at_the_chi_square_quantile(kf):
    root = np.linalg.cholesky(SYSTEM.H @ kf.P @ SYSTEM.H.T + SYSTEM.R)
    before, centre = copy(kf), SYSTEM.H @ kf.x
    assert not kf.update(centre + root[:, 0] * 9.22**0.5, gate_probability=0.99)
    assert kf.nis == pytest.approx(9.22)
    assert kf.report.ridge_lambda == 0
    assert_same_future(kf, before)
    assert kf.update(centre + root[:, 0] * 9.20**0.5, gate_probability=0.99)


@pytest.mark.parametrize(
    ("step", "arguments", "message"),
    [
        ("predict", {"F": np.eye(2)}, r"F must have shape \(3, 3\)"),
        ("predict", {"F": np.full((3, 3), np.nan)}, "F holds NaN"),
        ("predict", {"F": 1e200 * np.eye(3)}, "predict overflowed"),
        ("predict", {"Q": np.triu(np.ones((3, 3)))}, "Q is not symmetric"),
        ("predict", {"Q": np.eye(2)}, r"Q must have shape \(3, 3\)"),
        ("predict", {"G": np.ones((3, 2))}, r"Q must have shape \(2, 2\)"),
        ("predict", {"G": np.ones((2, 3))}, "G must have shape"),
        ("predict", {"u": 1}, "B is missing"),
        ("predict", {"u": [1, 2], "B": np.ones((3, 1))}, "u must have 1"),
        ("update", {"z": [1, 2], "R": [[1, 2], [2, 1]]}, "R is not positive semidefinite"),
        ("update", {"z": [1, 2], "R": [1e6, -1e-9]}, "R is not positive semidefinite"),
        ("update", {"z": [1, 2], "H": np.ones((2, 2))}, "H must have shape"),
        ("update", {"z": [1, 2], "H": [[1, 2, 3], [1]]}, "H must be a rectangular"),
        ("update", {"z": [1, 2, 3]}, "z has 3 entries"),
        ("update", {"z": [1, np.inf]}, "z holds an infinity"),
        ("update", {"z": np.array([1, 2j])}, "z must be a rectangular array of real"),
        ("update", {"z": [1, 2], "gate_probability": 9.2}, "gate_probability"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(kf, step, arguments, message):
    before = copy(kf)
    with pytest.raises(InputError, match=message):
        getattr(kf, step)(**arguments)
    assert_same_future(kf, before)


@pytest.mark.parametrize(
    ("name", "value"), [("P", -1), ("Q", [[1, 1], [0, 1]]), ("R", -1), ("F", 1)]
)
def test_the_constructor_checks_too(name, value):
    with pytest.raises(InputError, match=f"^{name} "):
        KalmanFilter(**{"x": [0, 0], "P": 1, name: value})


def test_a_batch_takes_measurements_of_changing_size():
    start = KalmanFilter([0, 0], 1, Q=0, R=1)
    run = run_filter(start, [2, None, [1, 4]], H=[[[1, 0]], [[1, 0]], np.eye(2)])
    np.testing.assert_allclose(run.x, [[1, 0], [1, 0], [1, 2]])
    assert run.fused.tolist() == [True, False, True]
    assert not start.x.any()
    with pytest.raises(InputError, match="step 1: z has 2"):
        run_filter(start, [1, [1, 2]], H=[1, 0])
    with pytest.raises(InputError, match="H has 3 steps, but zs has 2"):
        run_filter(start, [1, 2], H=np.ones((3, 1, 2)))


def test_every_public_name_loads_and_none_does_on_import():
    assert all(getattr(ridgekf_node, name).__name__ == name for name in ridgekf_node.__all__)
    code = "import sys, ridgekf_node; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
