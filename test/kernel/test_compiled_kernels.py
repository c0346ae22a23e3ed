"""The compiled kernels against the NumPy form, and against bad records."""

import contextlib
import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from engine_runs import replay, run
from kernel_cases import (
    VEHICLE_RIGS,
    random_estimator,
    random_message,
    random_state,
    vehicle_estimator,
)
from ridgekf_node import kernel
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel import heading, interpreted
from ridgekf_node.kernel.constants import UNKNOWN_ANGLE
from ridgekf_node.kernel.layout import SEARCHING, YAW, ModelRecord, State
from ridgekf_node.kernel.records import record_type
from ridgekf_node.native import _native
from ridgekf_node.simulation.courses import Course
from ridgekf_node.simulation.rigs import simulate

HOSTILE = [np.nan, np.inf, -np.inf, 0.0, -1.0, -0.5, 1e7, 1e300, np.finfo(float).max]
DERIVED = (
    "angular_acceleration",
    "penalty",
    "noise_penalty",
    "earned_penalty",
    "aligned_arms",
    "steady_acceleration",
    "sway",
    "sway_power",
    "speed_change",
    "injected",
    "travelled",
    "pull",
    "pull_variance",
)


def assert_same(mine, theirs):
    layout = record_type(State, tuple(np.frombuffer(mine, "i8", len(State.sizes)).tolist()))
    mine, theirs = (np.frombuffer(state, layout) for state in (mine, theirs))
    for name in layout.names:
        if name in ("x", "heard_velocity", "lasting_velocity", "q", "P"):  # velocities are from x
            scale = max(abs(theirs[name]).max(), 0.0 if name in ("q", "P") else 1.0)
            np.testing.assert_allclose(mine[name], theirs[name], rtol=0, atol=1e-9 * scale)
        elif not mine[name].size:
            continue
        elif layout[name].base.names or name in DERIVED:
            for field in layout[name].base.names or ():
                if mine[name][field].dtype.kind == "i":  # which as floats would all be near zero
                    np.testing.assert_array_equal(mine[name][field], theirs[name][field], field)
            np.testing.assert_allclose(
                mine[name].view("f8"), theirs[name].view("f8"), rtol=1e-6, atol=1e-9, err_msg=name
            )
        else:
            np.testing.assert_allclose(mine[name], theirs[name], rtol=1e-12, err_msg=name)


@pytest.mark.parametrize("seed", range(80))
def test_random_steps_match(seed):
    rng = np.random.default_rng(seed)
    estimator = random_estimator(rng)
    model = estimator.model
    for sensor in estimator.rig.sensors:
        state = random_state(rng, model).tobytes()
        setup, values = random_message(rng, sensor)
        for index in rng.integers(len(values), size=rng.integers(3) ** 2):
            values[index] = rng.choice(HOSTILE if index > 2 else HOSTILE[:6])
        stamp = 10**10 + int(rng.choice([-5, 0, 10**7, 10**9, 10**10]))
        arguments = model.record, state, stamp, setup.record, values.tobytes()
        (mine, flags), (theirs, their_flags) = (
            _native.step(*arguments),
            interpreted.step(*arguments),
        )
        assert flags == their_flags
        assert_same(mine, theirs)
        assert_same(_native.forecast(*arguments[:3]), interpreted.forecast(*arguments[:3]))
        assert_same(_native.coast(*arguments[:3]), interpreted.coast(*arguments[:3]))
        later = model.record, mine, stamp + 10**8  # by now the ridge is at work
        assert_same(_native.publish(*later), interpreted.publish(*later))
        assert _native.read_out(model.record, mine) == interpreted.read_out(model.record, mine)
        tables = [bytearray(3 * len(_native.read_out(model.record, mine))) for _ in range(2)]
        _native.read_out_into(model.record, mine, tables[0], 1)
        interpreted.read_out_into(model.record, mine, tables[1], 1)
        assert tables[0] == tables[1]


@pytest.mark.parametrize("rig", sorted(VEHICLE_RIGS.keys() - {"carried"}))
@pytest.mark.parametrize("seed", range(5))
def test_a_heading_that_nothing_has_shown_is_published_as_unknown(rig, seed):
    model = vehicle_estimator(rig).model
    record, state = ModelRecord.read(model.record), model.initial_state()
    state.q = rotations.about_z(np.random.default_rng(seed).uniform(-3, 3))
    heading.prepare(record, state)
    assert state.search == SEARCHING
    arguments = model.record, state.tobytes(), 10**7
    packed = _native.publish(*arguments)
    assert_same(packed, interpreted.publish(*arguments))
    P = State.read(packed).P
    assert P[YAW, YAW] == pytest.approx(UNKNOWN_ANGLE, rel=0.05)
    assert np.linalg.eigvalsh(P).min() > -1e-9 * P.max()


def test_a_table_that_does_not_fit_is_refused():
    model, state, *_ = sound_arguments(np.random.default_rng(1))
    one = _native.read_out(model, state)
    for table, row in (bytearray(one), 1), (bytearray(one), -1), (one, 0):
        with pytest.raises(ValueError, match="does not fit"):
            _native.read_out_into(model, state, table, row)


@pytest.mark.parametrize(
    ("bag", "parameters", "count"),
    [
        ("husky/husky.bag", "husky/husky.yaml", 1500),
        ("husky/husky.bag", "husky/forward_only.yaml", 1500),
        ("husky/husky.bag", "husky/gnss.yaml", 1500),
        ("uwb/nlos_a2", "uwb/nlos_a2.yaml", 3000),
    ],
)
def test_real_logs_match(data, monkeypatch, bag, parameters, count):
    """The start of each log; RIDGEKF_WHOLE_LOGS=1 takes all of it, for a minute or two."""
    runs = []
    for form in _native, interpreted:
        monkeypatch.setattr(kernel, "step", form.step)
        monkeypatch.setattr(kernel, "forecast", form.forecast)
        monkeypatch.setattr(kernel, "publish", form.publish)
        monkeypatch.setattr(kernel, "fuse_rows", getattr(form, "fuse_rows", None))
        monkeypatch.setattr(kernel, "Lane", getattr(form, "Lane", None))
        budget = iter(range(10**9 if os.environ.get("RIDGEKF_WHOLE_LOGS") else count))
        keep = lambda _, budget=budget: next(budget, None) is not None  # noqa: E731
        runs.append(replay(data / bag, data / parameters, keep=keep))
    mine, theirs = (result.table[:, :-2] for result in runs)
    assert len(mine) > 500
    np.testing.assert_allclose(mine, theirs, rtol=1e-9, atol=1e-9)
    assert runs[0].engine.counts() == runs[1].engine.counts()
    assert runs[0].engine.activations() == runs[1].engine.activations()


@pytest.mark.parametrize("rig", VEHICLE_RIGS)
@pytest.mark.parametrize("seed", range(3))
def test_a_vehicles_random_steps_match(rig, seed):
    """Each goes on from the last, so that the aid sources have something to go by."""
    rng, estimator = np.random.default_rng(seed), vehicle_estimator(rig)
    model, stamp = estimator.model, 10**10
    state = random_state(rng, model).tobytes()
    for sensor in estimator.rig.sensors * 6:
        setup, values = random_message(rng, sensor)
        for index in rng.integers(min(3, len(values) - 1), len(values), size=rng.integers(2)):
            values[index] = rng.choice(HOSTILE)
        stamp += int(rng.choice([0, 10**7, 2 * 10**8]))
        arguments = model.record, state, stamp, setup.record, values.tobytes()
        (state, flags), (theirs, their_flags) = (
            _native.step(*arguments),
            interpreted.step(*arguments),
        )
        assert flags == their_flags
        assert_same(state, theirs)


@pytest.mark.parametrize("rig", ["wheeled_compass", "wheeled_rtk", "car_without_wheels", "tag"])
def test_simulated_vehicles_match(monkeypatch, rig):
    """They rest and then set out. The Python form takes every fifth step, from the same state."""
    steps, compiled = itertools.count(), kernel.step

    def both(*arguments):
        mine, flags = compiled(*arguments)
        if not next(steps) % 5:
            theirs, their_flags = interpreted.step(*arguments)
            assert flags == their_flags
            assert_same(mine, theirs)
        return mine, flags

    monkeypatch.setattr(kernel, "step", both)
    monkeypatch.setattr(kernel, "fuse_rows", None)
    parameters, stream, _ = simulate(rig, 0, Course(seconds=2.5, stops=((0.0, 1.0),)))
    run(parameters, stream)
    assert next(steps) > len(stream) - 12  # the first ranges go into a fit


def sound_arguments(rng):
    estimator = random_estimator(rng)
    setup, values = random_message(rng, rng.choice(estimator.rig.sensors))
    state = random_state(rng, estimator.model).tobytes()
    return [estimator.model.record, state, 11 * 10**9, setup.record, values.tobytes()]


@pytest.mark.parametrize("position", [0, 1, 3, 4])
@pytest.mark.parametrize("spoil", [lambda b: b[:8], bytearray, lambda _: None])
def test_a_record_of_the_wrong_size_or_type_is_refused(position, spoil):
    arguments = sound_arguments(np.random.default_rng(1))
    arguments[position] = spoil(arguments[position])
    with pytest.raises(ValueError, match="does not fit"):
        _native.step(*arguments)
    if position < 2:
        with pytest.raises(ValueError, match="does not fit"):
            _native.read_out(*arguments[:2])


def test_a_model_that_has_passed_is_checked_again_for_a_smaller_state():
    model = vehicle_estimator(next(iter(VEHICLE_RIGS))).model
    state = model.initial_state()
    assert model.n > 15
    assert _native.read_out(model.record, state.tobytes())
    smaller = State(15, *(getattr(state, size) for size in State.sizes[1:]))
    for _ in range(2):
        with pytest.raises(ValueError, match="the model does not fit"):
            _native.read_out(model.record, smaller.tobytes())


@pytest.mark.parametrize("seed", range(20))
def test_damaged_records_are_refused_or_give_a_finite_state(seed):
    """Under `make sanitize`, this also shows that no index escapes the checks."""
    rng = np.random.default_rng(seed)
    sound, accepted = sound_arguments(rng), 0
    for _ in range(500):
        arguments = list(sound)
        position = rng.choice([0, 3, 3, 4])
        words = np.frombuffer(arguments[position], "i8").copy()
        reach = rng.choice([min(len(words), 48), len(words)])
        for index in rng.integers(reach, size=3):
            words[index] = rng.choice([-1, 0, 1, 5, 14, 96, rng.integers(-(2**63), 2**63)])
        arguments[position] = words.tobytes()
        arguments[2] = int(rng.choice([-(2**63), 11 * 10**9, 2**63 - 1]))
        with contextlib.suppress(ValueError):
            state = State.read(_native.step(*arguments)[0])
            assert np.isfinite(state.x).all()
            assert np.isfinite(state.P).all()
            accepted += 1
    assert accepted


@pytest.mark.parametrize(("setting", "expected"), [("", "compiled"), ("numpy", "numpy")])
def test_the_compiled_form_is_the_default(setting, expected):
    code = "from ridgekf_node.kernel import KERNELS; print(KERNELS)"
    environment = os.environ | {"RIDGEKF_KERNELS": setting}
    assert subprocess.check_output(
        [sys.executable, "-c", code], env=environment, text=True
    ).split() == [expected]
