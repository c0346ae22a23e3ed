"""Every Jacobian, against a central difference on the manifold."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kernel_cases import MESSAGES, random_estimator, random_message, random_state
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel import layout, motion
from ridgekf_node.kernel.layout import Kind
from ridgekf_node.kernel.observation import linearise, turning
from ridgekf_node.kernel.screening import screen

STEP = 1e-6
GRAVITY = 9.8


def by_perturbation(model, state, function):
    columns = []
    for error in np.eye(model.n) * STEP:
        ahead, behind = model.read(state.tobytes()), model.read(state.tobytes())
        motion.inject(ahead, error)
        motion.inject(behind, -error)
        columns.append((function(ahead) - function(behind)) / (2 * STEP))
    return np.column_stack(columns)


@pytest.mark.parametrize("dt", [1e-5, 0.02, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_transition(seed, dt):
    rng = np.random.default_rng(seed)
    model = random_estimator(rng, every_axis=True).model
    state = random_state(rng, model)
    moved = model.read(state.tobytes())
    F = motion.predict(layout.read(model.record, layout.MODEL), moved, 10**10 + round(dt * 1e9))

    def predicted(other):
        motion.predict(layout.read(model.record, layout.MODEL), other, int(moved["stamp"]))
        return motion.difference(other, moved)

    np.testing.assert_allclose(F, by_perturbation(model, state, predicted), atol=1e-7)


def agreeing_orientation(state, part):
    """An attitude residual's Jacobian is stated where the residual is zero."""
    offset = part["angular_calibration"]
    turn = rotations.about_z(state["x"][offset] if offset else 0.0)
    q = rotations.multiply(rotations.multiply(turn, state["q"]), part["mount"][3:])
    return rotations.multiply(rotations.conjugate(part["frame"][3:]), q)


@pytest.mark.parametrize("name", MESSAGES)
@pytest.mark.parametrize("seed", range(8))
def test_each_sensor(name, seed):
    rng = np.random.default_rng(seed)
    estimator = random_estimator(rng, every_axis=True)
    model, sensor = estimator.model, next(s for s in estimator.sources if s.name == name)
    state = random_state(rng, model)
    setup, values = random_message(rng, sensor)
    checked = 0
    for part in setup.parts:
        if part["kind"] == Kind.POSE and part["angular_at"] >= 0:
            part["rows"] &= layout.LINEAR_ROWS | (seed % 7 + 1) << 3  # each mask of the angles
            values[part["angular_at"] :][:4] = agreeing_orientation(state, part)
        if seed % 2 and part["kind"] == Kind.ACCELERATION:
            part["kind"] = Kind.TILT
        seen = screen(part, values, GRAVITY)
        rows = layout.row_list(seen.flags)

        def expected(other, part=part, seen=seen, rows=rows):
            h = -linearise(other, part, seen, GRAVITY)[0]
            if part["kind"] in (Kind.ACCELERATION, Kind.TILT):  # which take this term as known
                to_sensor = rotations.matrix(part["mount"][3:]).T
                h[:3] -= to_sensor @ turning(other, part["mount"][:3])
            return h[rows]

        H = linearise(state, part, seen, GRAVITY)[1][rows]
        np.testing.assert_allclose(H, by_perturbation(model, state, expected), atol=1e-6)
        checked += len(rows)
    assert checked


@pytest.mark.parametrize("size", [0.0, 1e-7, 1e-3, 1.0, 3.1])
def test_rotations_agree_with_scipy(size):
    phi = size * np.array([0.6, -0.48, 0.64])
    q, theirs = rotations.exp(phi), Rotation.from_rotvec(phi)
    np.testing.assert_allclose(rotations.matrix(q), theirs.as_matrix(), atol=1e-14)
    np.testing.assert_allclose(rotations.log(q), phi, atol=1e-14)
    np.testing.assert_allclose(rotations.log(-q), phi, atol=1e-14)
    np.testing.assert_allclose(rotations.to_euler(q), theirs.as_euler("xyz"), atol=1e-14)


@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2])
def test_euler_angles_still_name_the_attitude_at_the_poles(pitch):
    q = rotations.from_euler(0.4, pitch, -1.1)
    again = rotations.from_euler(*rotations.to_euler(q))
    np.testing.assert_allclose(rotations.matrix(again), rotations.matrix(q), atol=1e-12)
