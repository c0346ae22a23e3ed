"""`ridgekf init`: its file must work as it is."""

import math
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.accuracy import score, track
from engine_runs import DATUM, SECOND, edited, mask, replay, weaving
from ridgekf_node.cli.main import main
from ridgekf_node.parameters import MotionModel, load_config, read_parameters
from ridgekf_node.simulation.motion import drive, weave
from ridgekf_node.simulation.sensing import Sensing
from small_bags import sensing, unstated, write_bag

SIDEWAYS = (0.1, 0.0, 0.3, math.pi / 2, 0.0, -math.pi / 2)
HOSTILE = 'x"\n    odom7: /y\u2028#: [\xa0\x1b[2J'


def words(path):
    return " ".join(path.read_text().replace("#", "").split())


def rmse(bag, path, motion):
    assert load_config(path).warnings == ()
    return np.sqrt(np.mean(replay(bag, path).errors(motion) ** 2))


def test_the_highway_file_beats_the_fixes(data, init, capsys):
    bag = data / "highway/bag"
    path = init(bag)
    assert "/truth" not in read_parameters(path).values()
    assert "TODO" not in path.read_text()
    assert score(bag, track(bag, path, None)).rmse_2d < 1.0  # the raw fixes: 1.47 m
    assert main(["check", "--config", str(path), "--bag", str(bag)]) == 0
    assert "0 errors, 0 warnings" in capsys.readouterr().out


def test_the_husky_is_asked_for_its_mount(data, init):
    path = init(data / "husky/husky.bag")
    assert "TODO The bag has no transform from imu_link to base_link. Its +y axis" in words(path)
    assert read_parameters(path)["imu0_mount"][3:] == [1.5708, 0.0, -1.5708]
    result = replay(data / "husky/husky.bag", path)
    assert np.hypot(*result.final[0][:2]) < 20  # the fixes end within 14 m of the start


def test_anchors_must_be_given(data, init, capsys):
    bag = data / "uwb/los_a1"
    path = init(bag)
    assert words(path).count("TODO Measure where its anchor stands") == 4
    assert main(["check", "--config", str(path), "--bag", str(bag)]) == 2
    assert "range0_anchor" in capsys.readouterr().err
    given = load_config(data / "uwb/los_a1.yaml").sensors
    anchors = {f"{sensor.name}_anchor": list(sensor.anchor) for sensor in given}
    assert score(bag, track(bag, path, anchors)).rmse_2d < 1.04  # the authors' least squares


@pytest.mark.parametrize("orientation_noise", [0.01, None])
def test_an_indoor_robot_without_covariances(tmp_path, init, orientation_noise):
    motion = drive(lambda t: np.multiply(weave(t), np.clip(t - 5, 0, 1)), 65.0)  # from rest
    senses = Sensing(motion)
    wheels = senses.odometry(twist_noise=0.05, frames=("odom", "base_footprint"))
    wheels[:100] = [edited(sent, dict.fromkeys(range(43, 49), 0.0)) for sent in wheels[:100]]
    imu = senses.imu(
        orientation_noise=orientation_noise, gyro_bias=0.005, mount=SIDEWAYS, frame="imu"
    )
    bag = write_bag(
        tmp_path / "bag",
        unstated(wheels),
        unstated(imu),
        senses.odometry("/odometry/filtered"),
        senses.poses("/ground_truth/pose"),
        static=[("base_footprint", "base_link", (0,) * 6), ("base_link", "imu", SIDEWAYS)],
    )
    path = init(bag)
    config = load_config(path)
    assert [sensor.topic for sensor in config.sensors] == ["/odom", "/imu"]
    assert (config.vehicle, config.base_link_frame) == ("wheeled", "base_footprint")
    assert not [name for name in config.given if name.endswith(("_covariance", "odom0_config"))]
    assert "/odometry/filtered is left out: it looks like a filter's own output" in words(path)
    assert "TODO" not in words(path)
    assert rmse(bag, path, motion) < 0.6  # over 60 m


def test_hills_are_followed_by_gravity(tmp_path, init):
    motion = drive(lambda t: (1.0, 0, 0, 0, 0.05 * math.cos(0.4 * t), weave(t)[5] / 10), 40.0)
    senses = Sensing(motion)
    wheels = [edited(sent, {3: 0.0, 4: 0.0}) for sent in senses.twists()]
    bag = write_bag(tmp_path / "bag", wheels, unstated(senses.imu(orientation_noise=None)))
    path = init(bag)
    assert not load_config(path).two_d_mode
    assert read_parameters(path)["imu0_config"] == mask("roll pitch vroll vpitch vyaw")
    assert rmse(bag, path, motion) < 0.6


def test_the_data_suggest_a_missing_mount(tmp_path, init):
    senses = sensing(40.0)
    bag = write_bag(tmp_path / "bag", senses.odometry(), senses.imu(mount=SIDEWAYS, frame="imu"))
    path = init(bag)
    assert read_parameters(path)["imu0_mount"][3:] == pytest.approx(SIDEWAYS[3:], abs=1e-3)
    assert rmse(bag, path, weaving(40.0)) < 0.3


def test_a_ned_imu_on_another_clock(tmp_path, init):
    senses = sensing()
    imu = [
        edited(sent, stamp=sent.message.stamp - 1000 * SECOND)
        for sent in senses.imu(rate=10, world=(math.pi, 0.0, math.pi / 2))
    ]
    bag = write_bag(tmp_path / "bag", senses.odometry(), imu, received={"/imu": 1000 * SECOND})
    path = init(bag)
    given = read_parameters(path)
    assert (given["imu0_world"], given["imu0_time_offset"]) == ("ned", 1000.0)
    assert rmse(bag, path, weaving()) < 0.3


@pytest.mark.parametrize("delay", [0.0, 0.2])
def test_late_fixes_are_shifted(tmp_path, init, delay):
    senses = Sensing(drive(lambda t: (12 + 5 * math.sin(0.3 * t), 0, 0, 0, 0, 0.02), 60.0))
    fixes = [
        edited(sent, stamp=sent.message.stamp + round(delay * SECOND))
        for sent in senses.gnss(DATUM, noise=0.1)
    ]
    given = read_parameters(init(write_bag(tmp_path / "bag", senses.twists(), fixes)))
    assert given.get("gnss0_time_offset") == (pytest.approx(-delay, abs=0.03) if delay else None)


def test_only_one_pose_is_absolute(tmp_path, init):
    senses = sensing()
    poses = senses.poses("/amcl_pose", frame="map"), senses.poses("/slam", 2, frame="slam")
    bag = write_bag(tmp_path / "bag", senses.odometry(), *poses, senses.ranges((9, 0, 0), "/sonar"))
    path = init(bag)
    config = load_config(path)
    assert config.world_frame == "map"
    assert {s.topic: s.differential for s in config.sensors} == {
        "/odom": False,
        "/amcl_pose": False,
        "/slam": True,
    }
    assert rmse(bag, path, weaving()) < 0.1


def test_fixes_alone_get_the_point_model(tmp_path, init):
    bag = write_bag(tmp_path / "bag", sensing().gnss(DATUM))
    path = init(bag)
    assert load_config(path).motion_model is MotionModel.POINT
    assert replay(bag, path, {"gnss_datum": DATUM}).errors(weaving()).mean() < 1.0


def test_anchors_come_from_tf(tmp_path, init):
    anchors = {"a": (9, 0, 0), "b": (0, 9, 3), "c": (-5, -5, 0), "d": (9, 9, -2)}
    streams = [sensing().ranges(at, f"/uwb/{name}", frame=name) for name, at in anchors.items()]
    static = [("map", name, (*at, 0, 0, 0)) for name, at in anchors.items()]
    bag = write_bag(tmp_path / "bag", *streams, static=static)
    path = init(bag)
    assert "TODO" not in words(path)
    assert "from the raw ranges" in words(path)
    assert rmse(bag, path, weaving()) < 0.5


def hostile_bag(folder):
    senses = sensing(2.0)
    odometry = senses.odometry(frames=(f"o{HOSTILE}", f"b{HOSTILE}"))
    return write_bag(folder / "bag", odometry, senses.imu(frame=HOSTILE), senses.twists(HOSTILE))


def test_hostile_names_stay_text(tmp_path, init):
    bag = hostile_bag(tmp_path)
    path = init(bag)
    config = load_config(path)
    assert path.read_text().replace("\n", "").isprintable()
    assert [sensor.name for sensor in config.sensors] == ["odom0", "imu0"]
    assert (config.odom_frame, config.base_link_frame) == (f"o{HOSTILE}", f"b{HOSTILE}")
    assert replay(bag, path).counts("odom0").fused == 41


@pytest.mark.live
def test_ros_itself_reads_the_file(tmp_path, init):
    script = (
        "import sys, rclpy; rclpy.init(args=['--ros-args', '--params-file', sys.argv[1]]);"
        "node = rclpy.create_node('n', automatically_declare_parameters_from_overrides=True);"
        "print(ascii(node.get_parameter('odom_frame').value))"
    )
    command = [sys.executable, "-c", script, init(hostile_bag(tmp_path))]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == ascii(f"o{HOSTILE}")


def test_one_message_of_nans_still_gives_a_file(tmp_path, init):
    senses = sensing(2.0)
    streams = senses.odometry(), senses.imu(), senses.twists(), senses.poses()
    spoilt = [
        [edited(stream[0], dict.fromkeys(range(len(stream[0].message.values) // 8), math.nan))]
        for stream in streams
    ]
    assert load_config(init(write_bag(tmp_path / "bag", *spoilt))).sensors
    assert "a replay with this file fails: nothing in" in init.log


def test_a_bag_without_sensors_is_refused(tmp_path, capsys):
    bag = write_bag(tmp_path / "bag", sensing(2.0).poses("/truth"))
    assert main(["init", str(bag)]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert "has no sensor topic" in printed.err
    assert "/truth (it looks like the truth)" in printed.err
