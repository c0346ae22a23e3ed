"""From values to records: defaults, conversions, refusals and run-time changes."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ridgekf_node import limits
from ridgekf_node.errors import InputError
from ridgekf_node.library.ridge import RidgeMethod, RidgeSettings
from ridgekf_node.parameters import AXES, build_config
from ridgekf_node.parameters.reference import reference_page


def mask(*axes):
    return [axis in axes for axis in AXES]


ROBOT = {"odom0": "/odom", "odom0_config": mask("vx", "vyaw")}
EVERY_KIND = ROBOT | {
    "imu0": "/imu",
    "imu0_config": mask("yaw"),
    "pose0": "/pose",
    "pose0_config": mask("x", "y"),
    "twist0": "/twist",
    "twist0_config": mask("vx"),
    "gnss0": "/fix",
    "range0": "/uwb",
    "range0_anchor": [1, 2, 3],
    "use_control": True,
    "control_config": [True] * 6,
    "tf_prefix": "robot",
}
POINT = {"motion_model": "point", "gnss0": "/fix"}
LINEAR = {
    "motion_model": "linear",
    "linear.transition": [[1, 0.1], [0, 1]],
    "process_noise_covariance": [1, 2],
    "vector0": "z",
    "vector0_covariance": 0.5,
}


def sensor(values, name):
    return next(found for found in build_config(values).sensors if found.name == name)


def test_defaults():
    config = build_config(ROBOT | {"frequency": 50})
    assert (config.sensor_timeout, config.history_length) == (0.02, 2.0)
    assert (config.world_frame, config.base_link_frame_output) == ("odom", "base_link")
    assert config.ridge == RidgeSettings()
    assert config.process_noise_covariance[5, 5] == 0.06
    np.testing.assert_array_equal(config.initial_estimate_covariance, 1e-9 * np.eye(15))
    assert config.initial_state is config.control is config.linear is config.gnss_datum is None
    assert config.sensors[0].pose_rejection_threshold == math.inf
    assert config.notices == config.warnings == ()
    point = build_config(POINT)
    assert np.diag(point.process_noise_covariance).tolist() == [0, 0, 0, 0.5, 0.5, 0.5]
    np.testing.assert_array_equal(point.initial_estimate_covariance, np.eye(6))


def test_only_gnss_and_ranges_are_gated_by_default():
    gates = {found.name: found.gate_probability for found in build_config(EVERY_KIND).sensors}
    assert gates == {
        "odom0": 1,
        "imu0": 1,
        "pose0": 1,
        "twist0": 1,
        "gnss0": 0.9999,
        "range0": 0.9999,
    }
    assert sensor(POINT | {"gnss0_gate_probability": 0}, "gnss0").gate_probability == 1


def test_sensors_sort_by_kind_then_number_with_gaps():
    config = build_config({"gnss3": "a", "odom10": "b", "odom2": "c", "imu1": "d", "imu0": ""})
    assert [found.name for found in config.sensors] == ["odom2", "odom10", "imu1", "gnss3"]
    assert config.sensors[-1].kind.name == "gnss"
    assert list(config.sensors[-1].config) == mask("x", "y", "z")


def test_frames_lose_their_slash_and_gain_the_prefix():
    config = build_config(ROBOT | {"odom_frame": "/wheels", "tf_prefix": "/r1/"})
    assert (config.world_frame, config.base_link_frame_output) == ("r1/wheels", "r1/base_link")


@pytest.mark.parametrize(
    ("written", "method"),
    [
        (False, "none"),
        ("off", "none"),
        ("None", "none"),
        (1, "max"),
        ("2", "harmonic"),
        (6.0, "median"),
    ],
)
def test_method_spellings(written, method):
    assert build_config(ROBOT | {"ridge": {"method": written}}).ridge.method is RidgeMethod(method)


def test_single_thresholds_map_onto_their_part():
    values = EVERY_KIND | {"pose0_rejection_threshold": 2, "twist0_rejection_threshold": 3}
    assert sensor(values, "pose0").pose_rejection_threshold == 2
    assert sensor(values, "twist0").twist_rejection_threshold == 3
    largest = values | {"pose0_rejection_threshold": 1.7976931348623157e308}
    assert sensor(largest, "pose0").pose_rejection_threshold == math.inf


def test_control_falls_back_as_robot_localization_does():
    control = build_config(
        EVERY_KIND | {"acceleration_limits": [2] * 6, "sensor_timeout": 0.4}
    ).control
    assert control.deceleration_limits == (2,) * 6
    assert control.deceleration_gains == control.acceleration_gains == (1,) * 6
    assert control.timeout == 0.4


@pytest.mark.parametrize(
    ("name", "written", "diagonal"),
    [
        ("odom0", 0.5, [0.5] * 15),
        ("odom0", [1, 2], [0] * 6 + [1, 0, 0, 0, 0, 2, 0, 0, 0]),
        ("odom0", [1] * 12, [1] * 12 + [0] * 3),
        ("odom0", 2 * np.eye(15), [2] * 15),
        ("imu0", list(range(1, 10)), [0, 0, 0, 1, 2, 3, 0, 0, 0, 4, 5, 6, 7, 8, 9]),
        ("pose0", [3] * 6, [3] * 6 + [0] * 9),
        ("twist0", np.eye(6).tolist(), [0] * 6 + [1] * 6 + [0] * 3),
        ("gnss0", [1, 2, 3], [1, 2, 3]),
        ("gnss0", 4, [4, 4, 4]),
        ("range0", 4, [4]),
    ],
)
def test_sensor_covariance_forms(name, written, diagonal):
    found = sensor(EVERY_KIND | {f"{name}_covariance": written}, name)
    np.testing.assert_array_equal(found.covariance, np.diag(diagonal))


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ({}, [[0.5]]),
        ({"vector0_matrix": [1, 0, 0, 1]}, 0.5 * np.eye(2)),
        ({"vector0_covariance": [1, 1, 1, 1]}, np.eye(4)),
        ({"vector0_covariance": [1, 0, 0, 2]}, [[1, 0], [0, 2]]),
        ({"vector0_covariance": [[2, 1], [1, 2]]}, [[2, 1], [1, 2]]),
    ],
)
def test_vector_covariance_forms(extra, expected):
    np.testing.assert_array_equal(sensor(LINEAR | extra, "vector0").covariance, expected)


def test_linear_matrices_take_their_shapes_from_the_transition():
    config = build_config(
        LINEAR
        | {"linear.control": [1, 2, 3, 4, 5, 6], "linear.noise_input": [0.5, 1]}
        | {"process_noise_covariance": 3, "vector0_matrix": [1, 0]}
    )
    assert config.linear.control.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert config.linear.noise_input.tolist() == [[0.5], [1]]
    assert config.linear.state_names == ("x0", "x1")
    assert config.process_noise_covariance.tolist() == [[3]]
    assert config.sensors[0].matrix.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"frequency": 10}, "no sensors"),
        ({"odom_0": "/odom"}, "no sensors.*nearest name is odom0"),
        ({"odom0_config": mask("x")}, "no sensors.*odom0_config is set"),
        (ROBOT | {"odom0_config": [True] * 12}, "odom0_config: needs 15 values, but has 12"),
        (ROBOT | {"odom0": "two words"}, "odom0: .* not a topic"),
        (ROBOT | {"frequency": 0}, "frequency: must be at least"),
        (ROBOT | {"frequency": math.nan}, "frequency: must be a finite"),
        (ROBOT | {"frequency": 10**400}, "frequency: must be a finite"),
        (ROBOT | {"frequency": True}, "frequency: must be a number"),
        (ROBOT | {"frequency": "30,5"}, "frequency: .*decimal comma"),
        (ROBOT | {"odom0_queue_size": 2.5}, "odom0_queue_size: must be a whole"),
        (ROBOT | {"odom0_queue_size": limits.MAX_QUEUE_SIZE + 1}, "odom0_queue_size: .*at most"),
        (ROBOT | {"history_length": 1e6}, "history_length: must be at most"),
        (ROBOT | {"ridge.method": 7}, "ridge.method: must be one of none, max"),
        (ROBOT | {"ridge.snr_significance": 0}, "snr_significance: must be above 0"),
        (ROBOT | {"world_frame": "base_link"}, "world_frame"),
        (ROBOT | {"gnss_datum": [120, 40, 0]}, "gnss_datum: .*latitude"),
        (ROBOT | {"initial_state": [0] * 6}, "initial_state: needs 15"),
        (ROBOT | {"process_noise_covariance": [-1] * 15}, "process_noise_covariance: .*negative"),
        (ROBOT | {"odom0_covariance": [1] * 5}, "odom0_covariance: needs 1 or 2 or 12"),
        (ROBOT | {"vector0": "z"}, "vector0: needs motion_model linear"),
        (EVERY_KIND | {"pose0_type": "Odometry"}, "pose0_type: must be"),
        (POINT | {"imu0": "i"}, "imu0: needs motion_model rigid_body"),
        (LINEAR | ROBOT, "odom0: needs motion_model"),
        (LINEAR | {"linear.transition": [1, 2, 3]}, "linear.transition: 3 values"),
        (LINEAR | {"linear.transition": [[1, 2], [3]]}, "linear.transition: every row"),
        (LINEAR | {"linear.transition": np.eye(97)}, "limit is 96"),
        (LINEAR | {"linear.state_names": ["a", "a"]}, "state_names: the names must differ"),
        (LINEAR | {"linear.filter": "luenberger"}, "linear.gain or linear.poles"),
        (LINEAR | {"vector0": "", "vector1": "z"}, "linear.period"),
        (LINEAR | {"vector0_matrix": [[1, 0, 0], [0, 1, 0]]}, "vector0_matrix: needs one column"),
        (LINEAR | {"process_noise_covariance": []}, "process_noise_covariance: missing"),
        (LINEAR | {"process_noise_covariance": [1, 0.5, 0, 1]}, "symmetric"),
        (LINEAR | {"process_noise_covariance": [1e6, 2, 2, 1e-6]}, "semidefinite"),
        ({f"gnss{number}": "fix" for number in range(65)}, "limit is 64"),
        ({f"key{number}": 1 for number in range(5000)}, "limit is 4096"),
    ],
)
def test_refusals_name_the_cause(values, message):
    with pytest.raises(InputError, match=message):
        build_config(values)


@pytest.mark.parametrize(
    ("extra", "start"),
    [
        ({"debug": True}, "debug: no effect"),
        ({"odom0_nodelay": True}, "odom0_nodelay: no effect"),
        ({"odom0_world": "ned"}, "odom0_world: no effect"),
        ({"smooth_lagged_data": False}, "smooth_lagged_data: false has no effect"),
        ({"linear.period": 1}, "linear.period: no effect"),
        ({"control_timeout": 1}, "control_timeout: no effect"),
        ({"odom0_relative": True, "odom0_differential": True}, "odom0_relative: no effect"),
        ({"odom0_config": mask("vx", "ax")}, "odom0_config: selects ax"),
    ],
)
def test_a_setting_with_no_effect_gets_one_notice(extra, start):
    config = build_config(ROBOT | extra)
    assert [notice[: len(start)] for notice in config.notices] == [start]
    assert not config.warnings
    assert not config.sensors[0].relative
    assert not config.sensors[0].config[AXES.index("ax")]


@pytest.mark.parametrize(
    ("typo", "nearest"),
    [
        ("frequncy", "frequency"),
        ("ridge_method", "ridge.method"),
        ("imu12_diferential", "imu12_differential"),
        ("gps0", "gnss0"),
    ],
)
def test_an_unknown_key_gets_the_nearest_name(typo, nearest):
    assert build_config(ROBOT | {typo: 1}).warnings == (
        f"{typo}: unknown parameter; the nearest name is {nearest}",
    )


@pytest.mark.parametrize("values", [EVERY_KIND, POINT, LINEAR])
def test_values_round_trip_and_pickle(values):
    config = build_config(values)
    assert config.values.keys() == config.specs.keys()
    assert pickle.loads(pickle.dumps(config)) == build_config(config.given) == config
    again = build_config(config.values)
    assert (again.values, again.sensors) == (config.values, config.sensors)
    assert (again.world_frame, again.notices, again.warnings) == (config.world_frame, (), ())


def test_run_time_changes_make_a_new_config():
    before = build_config(ROBOT)
    after = before.changed({"ridge.method": "off", "odom0_enabled": False})
    assert (after.ridge.method, after.sensors[0].enabled) == (RidgeMethod.NONE, False)
    assert before == build_config(ROBOT) != after


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ({"frequency": 10}, "frequency: is read-only"),
        ({"ridge.metod": "max"}, "nearest name is ridge.method"),
        ({"imu0_enabled": False}, "imu0_enabled: does not apply"),
        ({"ridge.method": None}, "needs a value"),
        ({"process_noise_covariance": [1, 2]}, "process_noise_covariance: needs"),
    ],
)
def test_one_bad_change_refuses_all(update, message):
    config = build_config(ROBOT)
    with pytest.raises(InputError, match=message):
        config.changed({"ridge.fixed_lambda": 5} | update)
    assert config.values["ridge.fixed_lambda"] == 1


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=6),
    max_leaves=8,
)


@given(st.sampled_from([EVERY_KIND, POINT, LINEAR]), ANYTHING)
def test_any_value_is_taken_or_refused_cleanly(base, value):
    for name in sorted(build_config(base).specs)[len(repr(value)) % 5 :: 5]:
        try:
            config = build_config(base | {name: value})
        except InputError:
            continue
        assert np.isfinite(config.process_noise_covariance).all()
        assert build_config(config.values).values == config.values


def test_the_reference_page_is_current():
    page = Path(__file__).parents[2] / "docs/parameters.md"
    assert page.read_text(encoding="utf-8") == reference_page()
