"""`ridgekf check`, with and without a bag."""

import math
import re

import numpy as np
import pytest

from engine_runs import SECOND, edited, imu, mask, odom, outside, pose, run, sensor
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.cli.main import main
from ridgekf_node.inspection.check.axes import Verdict
from ridgekf_node.inspection.check.command import check
from ridgekf_node.inspection.survey import bag as survey
from ridgekf_node.messages import unpack
from ridgekf_node.parameters import AXES, build_config, dump_parameters
from ridgekf_node.simulation.sensing import merged
from small_bags import sensing, unstated, write_bag

SOUND = odom() | imu()
MAP = {"world_frame": "map"}
LINEAR = {
    "motion_model": "linear",
    "linear.transition": [1.0, 1.0, 0.0, 1.0],
    "process_noise_covariance": [0.1, 0.1],
    "vector0": "z",
    "vector0_covariance": [1.0],
}


def anchors(*places):
    parameters = {"motion_model": "point"} | MAP
    for number, place in enumerate(places):
        parameters |= sensor(f"range{number}", f"/r{number}", anchor=list(place))
    return parameters


def having(checked, verdict):
    return " ".join(axis.name for axis in checked.axes if axis.verdict is verdict)


@pytest.fixture
def command(tmp_path, capsys):
    def run_check(parameters, *streams, **options):
        path = tmp_path / "robot.yaml"
        path.write_text(parameters if isinstance(parameters, str) else dump_parameters(parameters))
        bag = ["--bag", str(write_bag(tmp_path / "bag", *streams, **options))] if streams else []
        status = main(["check", "--config", str(path), *bag])
        return status, "".join(capsys.readouterr())

    return run_check


def test_each_axis_gets_a_verdict():
    checked = check(build_config(odom("vx vyaw") | {"two_d_mode": True}))
    assert having(checked, Verdict.MEASURED) == "vx vyaw"
    assert having(checked, Verdict.INFERRED) == "x y yaw ax"
    assert having(checked, Verdict.UNOBSERVED) == "vy ay"
    assert having(checked, Verdict.PINNED) == "z roll pitch vz vroll vpitch az"


@pytest.mark.parametrize("seed", range(12))
def test_the_verdicts_agree_with_the_diagnostics(seed):
    random = np.random.default_rng(seed)
    mount = [0.0, 0.0, 0.0, *(random.integers(4, size=3) * math.pi / 2)]
    wheels, inertial = (" ".join(random.choice(AXES[a:b], 2)) for a, b in ((0, 12), (9, 15)))
    parameters = odom(f"vx {wheels}") | imu(inertial, mount=mount) | {"two_d_mode": seed % 3 == 0}
    senses = sensing(2.0)
    result = run(
        parameters, merged(senses.odometry(), senses.imu(orientation_noise=None, mount=mount))
    )
    unobserved = having(check(build_config(parameters)), Verdict.UNOBSERVED).split()
    said = result.says("observability").values["unobserved"]
    assert ", ".join(name for name in unobserved if name in AXES[6:]) == said


@pytest.mark.parametrize(
    ("matrix", "measured", "inferred", "unobserved"),
    [([1.0, 0.0], "x0", "x1", ""), ([0.0, 1.0], "x1", "", "x0"), ([], "", "", "")],
)
def test_linear_states_get_verdicts(matrix, measured, inferred, unobserved):
    checked = check(build_config(LINEAR | {"vector0_matrix": matrix}))
    verdicts = Verdict.MEASURED, Verdict.INFERRED, Verdict.UNOBSERVED
    assert [having(checked, verdict) for verdict in verdicts] == [measured, inferred, unobserved]
    assert bool(checked.warnings) == bool(unobserved)


TRAPS = {
    "odom0 and pose0 both give absolute x and y, and will fight": odom("x y") | pose("x y"),
    "the pose and the twist of the same odometry": odom("x y vx vy"),
    "without removing gravity": odom() | imu(remove_gravitational_acceleration=False),
    "a pose in odom reaches map only through": odom("x y") | MAP,
    "odom should never jump, but the fixes of gnss0": SOUND | {"gnss0": "/fix"},
    "odom should never jump, but the fixes of pose0": odom() | pose(),
    "the default yaw noise of 0.06 does not suit GNSS": SOUND | {"gnss0": "/fix"} | MAP,
    "threshold: 1 rejects at least 31.7%": SOUND | {"odom0_twist_rejection_threshold": 1.0},
    "0.5 rejects 50%": SOUND | {"odom0_gate_probability": 0.5},
    "fewer than 3 distinct anchors": anchors((0, 0, 0), (5, 0, 0), (5, 0, 0)),
    "coplanar": anchors((0, 0, 2), (5, 0, 2), (0, 5, 2), (5, 5, 2)),
    "in a line": anchors((0, 0, 2), (5, 0, 1), (9, 0, 2)) | {"two_d_mode": True},
    "the point model has no attitude": odom() | {"motion_model": "point"},
    "the ridge is off": odom("vx") | {"ridge.method": "none"},
    "vyaw, and the ridge holds an axis only beside an observed one": odom(),
    "odom0_relative: its yaw starts at zero": odom("vx yaw", relative=True) | {"gnss0": "/fix"},
    "imu0_config: the mask is on the sensor's own axes": odom()
    | imu("vyaw", mount=[0, 0, 0, 1.57, 0, 0])
    | {"two_d_mode": True},
    "luenberger has no ridge": LINEAR
    | {"vector0_matrix": [1.0, 0.0], "linear.gain": [0.5, 0.1]}
    | {"linear.filter": "luenberger", "ridge.method": "max"},
    "anyone who can reach": SOUND | {"zmq.output": "tcp://*:5556", "zmq.allow_insecure": True},
    "ROS's own parser would reject this file": "odom0: /odom\nodom0_mount: [0, 0.5, 0, 0, 0, 0]",
    "the nearest name is frequency": "odom0: /odom\nfrequncy: 5",
}


@pytest.mark.parametrize("text", TRAPS)
def test_a_trap_is_a_warning(command, text):
    status, printed = command(TRAPS[text])
    assert status == 0
    assert re.search(f"^warning: .*{re.escape(text)}", printed, re.MULTILINE), printed


@pytest.mark.parametrize(
    "parameters",
    [
        SOUND,
        SOUND | {"gnss0": "/fix", "process_noise_covariance": [1e-3]} | MAP,
        SOUND | pose("x y z") | MAP,
        SOUND | sensor("odom1", "odometry/gps", config=mask("x y")) | MAP,
        odom("x y z", differential=True) | imu() | pose("x y z") | MAP,
        anchors((0, 0, 0), (5, 0, 2), (0, 5, 2), (5, 5, 0)),
    ],
)
def test_a_sound_file_has_no_warning(command, parameters):
    status, printed = command(parameters)
    assert (status, printed.splitlines()[-1]) == (0, "0 errors, 0 warnings")


@pytest.mark.parametrize(
    ("parameters", "text"),
    [
        ("odom0: /odom\nodom0_config: [true]", "odom0_config"),
        (SOUND | {"zmq.input": "tcp://*:5555"}, "zmq.input: tcp://*:5555 reaches beyond"),
    ],
)
def test_an_error_exits_with_2(command, parameters, text):
    status, printed = command(parameters)
    assert status == 2
    assert text in printed


def changed(stream, change):
    return [edited(sent, change(unpack(sent.message.values))) for sent in stream]


def wheels():
    return sensing(8.0).odometry()


def inertial(**options):
    return sensing(8.0).imu(rate=10, **options)


def force_scaled(factor):
    return changed(inertial(), lambda values: {at: values[at] * factor for at in (25, 26, 27)})


FAULTS = {
    "0 errors, 0 warnings": (0, lambda: [wheels(), inertial()]),
    "the nearest are /imu2": (2, lambda: [wheels(), inertial(topic="/imu2")]),
    "topics of that type: /a": (
        2,
        lambda: [sensing(2.0).twists("/odom"), sensing(2.0).odometry("/a")],
    ),
    "from imu_link to base_link: publish it, or set imu0_mount": (
        2,
        lambda: [wheels(), inertial(frame="imu_link")],
    ),
    "set odom0_covariance": (0, lambda: [unstated(wheels()), inertial()]),
    "huge for vy": (0, lambda: [changed(wheels(), lambda _: {56: 1e9}), inertial()]),
    "NaN for vz": (0, lambda: [changed(wheels(), lambda _: {63: math.nan}), inertial()]),
    "fell silent, for 3.1 s": (0, lambda: [wheels(), outside(inertial(), 2, 5)]),
    "were exact duplicates": (0, lambda: [wheels(), merged(inertial(), inertial())]),
    "-z axis points up": (0, lambda: [wheels(), inertial(mount=(0, 0, 0, math.pi, 0, 0))]),
    "set imu0_world: ned": (0, lambda: [wheels(), inertial(world=(math.pi, 0, 0))]),
    "it is in g": (0, lambda: [wheels(), force_scaled(1 / 9.81)]),
    "acceleration: false": (0, lambda: [wheels(), force_scaled(0.01)]),
    "it sends no orientation": (0, lambda: [wheels(), inertial(orientation_noise=None)]),
    r"from \x1b[2J to": (2, lambda: [wheels(), inertial(frame="\x1b[2J")]),
}


@pytest.mark.parametrize("text", FAULTS)
def test_a_fault_in_the_bag_is_named(command, text):
    expected, streams = FAULTS[text]
    status, printed = command(SOUND, *streams())
    assert text in printed
    assert status == expected


def test_a_sensor_on_another_clock_gets_its_offset(command):
    late = [edited(sent, stamp=sent.message.stamp - 500 * SECOND) for sent in inertial()]
    _, printed = command(SOUND, wheels(), late, received={"/imu": 500 * SECOND})
    assert "500.0 s behind those of odom0" in printed
    assert "imu0_time_offset: 500.000" in printed
    assert re.search(r"odom0 +/odom +161 of 161 fused +20.0 Hz +Odometry +odom to base", printed)


def test_the_bag_decides_what_is_measured(tmp_path):
    mount = (0, 0, 0, math.pi / 2, 0, 0)
    streams = changed(wheels(), lambda _: {56: 1e9}), inertial(mount=mount, frame="imu")
    path = write_bag(tmp_path / "bag", *streams, static=[("base_link", "imu", mount)])
    config = build_config(odom("vx vy") | {"imu0": "/imu", "imu0_config": mask("vpitch")})
    assert having(check(config), Verdict.MEASURED) == "vx vy vpitch"
    with open_bag(path) as bag:
        assert having(check(config, bag), Verdict.MEASURED) == "vx vyaw"


def test_a_survey_keeps_a_bounded_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "MOST_SAMPLES", 600)
    with open_bag(write_bag(tmp_path / "bag", sensing().twists(rate=200, noise=0.1))) as bag:
        stream = survey.survey(bag).streams["/twist"]
    assert (stream.count, len(stream.values)) == (4001, 501)
    assert stream.rate == pytest.approx(200)
    assert stream.noise[:6] == pytest.approx([0.1] * 6, rel=0.15)
