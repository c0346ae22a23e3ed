"""What tuning changes in a parameter file, and which trial it recommends."""

import numpy as np
import pytest

from engine_runs import DATUM, edited, imu, odom, sensor
from ridgekf_node.evaluation.replay.run import Recording
from ridgekf_node.evaluation.tuning.search import Search
from ridgekf_node.evaluation.tuning.space import Point, Space
from ridgekf_node.evaluation.tuning.trial import Trial, best, recommended
from ridgekf_node.evaluation.tuning.variances import typical_variances
from ridgekf_node.parameters import build_config
from small_bags import sensing, unstated, write_bag


def space_of(path, parameters, *streams):
    config = build_config(parameters)
    events = Recording.load(write_bag(path / "bag", *streams), config).events
    return Space(config, typical_variances(config, events))


def test_sensor_noise_starts_from_the_file_then_the_messages_then_the_defaults(tmp_path):
    robot = sensing(2.0)
    unmeasured_vz = {49 + 2 * 7: 1e12}
    parameters = {
        **odom("vx vy vz vyaw", covariance=[0.0] * 6 + [0.5] + [0.0] * 8),
        **imu("vyaw"),
        **sensor("gnss0", "/fix"),
        **sensor("range0", "/range", anchor=[1.0, 2.0, 3.0]),
    }
    space = space_of(
        tmp_path,
        parameters,
        [edited(sent, unmeasured_vz) for sent in robot.odometry(twist_noise=0.02)],
        unstated(robot.imu()),
        robot.gnss(DATUM, noise=0.5),
        robot.ranges([1.0, 2.0, 3.0], "/range", noise=0.05),
    )
    factors = ["odom0.velocity", "imu0.angular_velocity", "gnss0.horizontal", "ranges"]
    assert sorted(space.sensor_factors) == sorted(
        [*factors, "odom0.angular_velocity", "gnss0.height"]
    )
    assert space.changes(Point()) == {}
    assert space.changes(Point(dict.fromkeys(factors, 1.0))) == {
        "odom0_covariance": [0.0] * 6 + [5.0, 0.004] + [0.0] * 7,
        "imu0_covariance": [0.0] * 9 + [0.01] * 3 + [0.0] * 3,
        "gnss0_covariance": [2.5, 2.5, 0.0],
        "range0_variance": 0.025,
    }


def test_process_noise_keeps_its_zeros_and_correlations():
    Q = np.diag([1.0, 0.0, 0.0, 4.0, 4.0, 4.0])
    Q[0, 3] = Q[3, 0] = 2.0
    given = {"motion_model": "point", "process_noise_covariance": Q, **sensor("gnss0", "/fix")}
    point = Point({"process": 1.0, "process.position": -2.0, "process.vertical": -1.0})
    changes = Space(build_config(given), {}).changes(point)

    wanted = np.diag([0.1, 0.0, 0.0, 40.0, 40.0, 4.0])
    wanted[0, 3] = wanted[3, 0] = 2.0
    np.testing.assert_allclose(build_config(given | changes).process_noise_covariance, wanted)


def trial(decades, searched, held_out=0.0, rmse=1.0):
    scores = {"searched": {"score": searched}, "held_out": {"score": held_out, "ate_rmse": rmse}}
    return Trial(Point(decades), [scores])


def test_nothing_is_recommended_that_is_worse_on_the_held_out_part():
    given, failed = trial({}, 0.0), Trial(Point({"process": 4.0}), [{"failure": "diverged"}])
    overfitted = trial({"process": 1.0}, -3.0, held_out=0.1)
    honest_but_far = trial({"process": 2.0}, -2.0, held_out=-1.0, rmse=1.1)
    sound = trial({"process": 3.0}, -1.0, held_out=-0.1)
    trials = [given, failed, overfitted, honest_but_far]

    assert best(trials) is overfitted
    assert recommended(trials) is given
    assert recommended([*trials, sound]) is sound


def test_the_search_finds_coupled_factors_and_leaves_idle_ones_alone():
    pytest.importorskip("optuna")
    config = build_config(odom("vx vyaw"))
    search = Search([Space(config, {"odom0": np.ones(15)})], seed=0)
    for points in search.rounds():
        for point in points:
            whole, part, wheels = (
                point.decades.get(name, 0.0)
                for name in ("process", "process.velocity", "odom0.velocity")
            )
            score = (whole + 2) ** 2 + (whole + part + 1) ** 2 + (wheels - whole - 1.5) ** 2
            search.trials.append(Trial(point, [{"searched": {"score": score}}]))
        if len(search.trials) >= 200:
            break

    found = best(search.trials).point
    wanted = {"process": -2.0, "process.velocity": 1.0, "odom0.velocity": -0.5}
    assert found.decades == pytest.approx(wanted, abs=0.15)
    assert found.method is None


def test_a_smaller_error_does_not_make_up_for_false_confidence():
    def scored(decades, rmse, *nees):
        parts = [{"score": np.log(rmse), "ate_rmse": rmse, "nees_per_axis": n} for n in nees]
        return Trial(Point(decades), [dict(zip(("searched", "held_out"), parts, strict=True))])

    given, boastful = scored({}, 1.0, 1.0, 2.5), scored({"process": -2.0}, 0.5, 1.0, 2.6)
    honest = scored({"process": -1.0}, 0.8, 1.9, 2.4)
    assert recommended([given, boastful]) is given
    assert recommended([given, boastful, honest]) is honest


def test_without_a_truth_the_noise_of_fixes_is_never_lowered():
    pytest.importorskip("optuna")
    space = Space(build_config({"gnss0": "fix"}), {"gnss0": np.ones(3)})
    search = Search([space], seed=0, has_truth=False)
    for points in search.rounds():
        for point in points:
            horizontal, height = (
                point.decades.get(f"gnss0.{n}", 0.0) for n in ("horizontal", "height")
            )
            score = (horizontal + 2) ** 2 + (height - 1) ** 2
            search.trials.append(Trial(point, [{"searched": {"score": score}}]))
        if len(search.trials) >= 80:
            break

    assert min(t.point.decades.get("gnss0.horizontal", 0.0) for t in search.trials) == 0
    assert best(search.trials).point.decades["gnss0.height"] == pytest.approx(1.0, abs=0.2)


def test_a_vehicles_own_settings_are_searched_and_its_motion_model_stays_on():
    given = {"vehicle": "wheeled", "odom0": "odom", "imu0": "imu", "gnss0": "fix"}
    config = build_config(given)
    space = Space(config, {})
    assert "gnss0.wander_time" in space.drifting_factors
    every = Point(dict.fromkeys(space.process_factors + space.sensor_factors, 1.0))
    tuned = build_config(given | space.changes(every))
    assert "process_noise_covariance" not in tuned.given
    for name, factor in (
        ("slip_noise", 100),
        ("gnss0_wander_time", 10),
        ("imu0_disturbance_variance", 10),
    ):
        np.testing.assert_allclose(tuned.values[name], np.multiply(config.values[name], factor))
