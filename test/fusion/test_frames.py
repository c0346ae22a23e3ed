"""However a sensor is mounted, named or referenced, the track is the same."""

import math

import numpy as np
import pytest

from engine_runs import EVERY_VELOCITY, Run, at, edited, imu, odom, pose, run, weaving
from ridgekf_node.errors import InputError
from ridgekf_node.fusion.outputs import BodyOutputs, outputs_of
from ridgekf_node.fusion.status import Level
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.frames import FrameTree
from ridgekf_node.messages import Message, Transform, pack, unpack
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

MOUNTS = [
    (0, 0, 0, math.pi, 0, 0),
    (0.3, -0.2, 0.5, -math.pi / 2, 0, math.pi / 2),
    (0.1, 0.4, 0, 0, math.pi / 2, 0),
    (-0.5, 0.1, 0.2, 0.4, -0.7, 2.5),
]
NED = (math.pi, 0, math.pi / 2)
WHOLE_POSE = "x y z roll pitch yaw"


def exact(start=(0.0,) * 6):
    return Sensing(weaving(10.0, start), seed=None)


def edge(parent, child, values, stamp=0):
    return Transform(stamp, parent, child, rotations.pose_from_euler(values))


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("orientation_noise", [0.01, None])
@pytest.mark.parametrize("relative", [False, True])
def test_an_imu_at_rest_has_no_acceleration_any_way_up(mount, orientation_noise, relative):
    sensing = Sensing(drive(lambda _: (0,) * 6, 2, (0, 0, 0, 0.2, -0.3, 1)), seed=None)
    stream = sensing.imu(mount=mount, orientation_noise=orientation_noise)
    result = run(imu(mount=mount, relative=relative), stream)
    assert abs(result["x y z ax ay az"]).max() < 1e-6
    tilt = (0, 0) if relative and orientation_noise else (0.2, -0.3)
    np.testing.assert_allclose(result["roll pitch"][-1], tilt, atol=1e-6)


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("world", ["enu", "ned"])
@pytest.mark.parametrize("mode", ["", "relative", "differential"])
def test_a_mounted_imu_gives_the_plain_track(mount, world, mode):
    sensing = exact((0, 0, 0, 0, 0, 2.0))
    stream = sensing.imu(mount=mount, world=NED if world == "ned" else (0, 0, 0))
    settings = {mode: True} if mode else {}
    result = run(
        odom() | imu(mount=mount, world=world, **settings), merged(sensing.odometry(), stream)
    )
    plain = run(odom() | imu(**settings), merged(sensing.odometry(), sensing.imu()))
    np.testing.assert_allclose(result["x y z"], plain["x y z"], atol=0.002)
    assert plain.errors(weaving(10.0, (0, 0, 0, 0, 0, 0 if mode else 2.0))).max() < 0.05


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize(
    "settings",
    [
        odom(EVERY_VELOCITY),
        odom(WHOLE_POSE, differential=True),
        odom("x y yaw", differential=True) | {"two_d_mode": True},
        odom(WHOLE_POSE, pose_use_child_frame=True),
        odom(WHOLE_POSE, pose_use_child_frame=True, relative=True),
    ],
)
def test_a_child_frame_from_tf_gives_the_plain_track(mount, settings):
    result = Run(settings)
    result.engine.add_transforms(
        [edge("base_link", "plate", (0,) * 6), edge("plate", "camera", mount)], static=True
    )
    stream = exact().odometry(
        mount=mount, frames=("odom", "camera"), pose_noise=0.003, twist_noise=0.003
    )
    assert result.send(stream).finish().errors(weaving(10.0)).max() < 0.1


def test_a_pose_in_another_frame_is_carried_into_the_world():
    result = Run(pose())
    result.engine.add_transforms([edge("odom", "room", (5, 0, 1, 0, 0, math.pi / 2))], static=True)
    result.send(exact().poses(rate=50, noise=0.003, frame="room")).finish()
    assert result.errors(weaving(10.0, (5, 0, 1, 0, 0, math.pi / 2))).max() < 0.03


@pytest.mark.parametrize("fused", [WHOLE_POSE, "x y yaw"])
def test_relative_mode_starts_from_the_origin(fused):
    stream = exact((30, -4, 0, 0, 0, -2.5)).poses(rate=50, noise=0.003)
    assert run(pose(fused, relative=True), stream).errors(weaving(10.0)).max() < 0.03


ELSEWHERE = (30, -4, 0, 0, 0, -2.5)
NO_ORIENTATION = dict.fromkeys(range(3, 7), 0.0)
STARTING_UP = {0: 0, 1: 0, 5: 0, 6: 1} | dict.fromkeys(range(7, 43, 7), 1e9)


@pytest.mark.parametrize("changes", [STARTING_UP, NO_ORIENTATION, {0: math.nan}])
def test_relative_mode_takes_no_origin_from_what_a_pose_does_not_measure(changes):
    stream = exact(ELSEWHERE).poses(rate=50, noise=0.003)
    stream[:2] = [edited(sent, changes) for sent in stream[:2]]
    assert run(pose(relative=True), stream).errors(weaving(10.0)).max() < 0.1


def test_a_relative_imu_takes_no_origin_from_an_orientation_of_huge_variance():
    sensing = exact(ELSEWHERE)
    first, *rest = sensing.imu()
    first = edited(first, {2: 0, 3: 1, 4: 1e9, 8: 1e9, 12: 1e9})
    result = run(odom() | imu(relative=True), merged(sensing.odometry(), [first, *rest]))
    assert result.errors(weaving(10.0)).max() < 0.1


@pytest.mark.parametrize("mode", ["relative", "differential"])
@pytest.mark.parametrize("axes", ["x y yaw", WHOLE_POSE])
def test_a_height_that_is_always_nan_costs_no_other_axis(mode, axes):
    poses = Sensing(weaving(10.0, ELSEWHERE)).poses(rate=20, noise=0.001)
    result = run(pose(axes, **{mode: True}), [edited(sent, {2: math.nan}) for sent in poses])
    assert np.linalg.norm(result["x y"][-1] - weaving(10.0).poses[-1, :2]) < 0.15


@pytest.mark.parametrize("gap", [slice(0, 3), slice(80, 120)])
def test_a_differential_pose_without_its_orientation_still_moves_the_right_way(gap):
    sensing = exact(ELSEWHERE)
    poses = sensing.poses(rate=20, noise=0.003)
    poses[gap] = [edited(sent, NO_ORIENTATION) for sent in poses[gap]]
    result = run(pose(differential=True) | imu("vyaw"), merged(poses, sensing.imu()))
    assert result.errors(weaving(10.0)).max() < 0.4


@pytest.mark.parametrize("axis", ["roll", "pitch", "yaw"])
def test_a_single_angle_is_fused_alone(axis):
    angles = {"roll": 0.3, "pitch": -0.2, "yaw": 2.0}
    stream = Sensing(drive(lambda _: (0,) * 6, 2, (0, 0, 0, *angles.values())), None).poses()
    result = run(pose(axis), stream)
    expected = [value if name == axis else 0 for name, value in angles.items()]
    np.testing.assert_allclose(result["roll pitch yaw"][-1], expected, atol=1e-6)


def test_an_empty_frame_is_the_expected_one():
    stream = [edited(sent, frame="") for sent in exact().poses(rate=50, noise=0.003)]
    assert run(pose(), stream).errors(weaving(10.0)).max() < 0.03


def test_a_sensor_without_a_transform_is_not_fused_and_both_frames_are_named():
    result = run(imu(), exact().imu(frame="imu_link"))
    assert result.counts("imu0").dropped == {"no_transform": 501}
    assert not result.estimates
    status = result.says("imu0")
    assert status.level is Level.ERROR
    assert (
        "no transform from imu_link to base_link: publish it, or set imu0_mount" in status.message
    )


def test_odometry_in_an_unknown_frame_still_gives_its_twist():
    result = run(odom("x y " + EVERY_VELOCITY), exact().odometry(frames=("wheels", "base_link")))
    assert result.errors(weaving(10.0)).max() < 0.1
    assert (
        "not fused in full, with no transform from wheels to odom" in result.says("odom0").message
    )


def test_transform_timeout_lets_messages_wait_for_their_transform():
    stream = exact().imu(frame="imu_link")
    result = Run(imu() | {"transform_timeout": 0.11}).send(stream[:20])
    assert result.counts("imu0").queued == 6
    result.engine.add_transforms([edge("base_link", "imu_link", (0,) * 6)], static=True)
    counts = result.send(stream[20:]).counts("imu0")
    assert (counts.fused, counts.queued, counts.dropped) == (487, 0, {"no_transform": 14})


def test_the_frame_tree_interpolates_and_survives_loops_and_nans():
    tree = FrameTree()
    tree.add([edge("a", "b", (0,) * 6, 10), edge("a", "b", (2, 0, 0, 0, 0, 1), 30)], static=False)
    tree.add([edge("a", "c", (0, 1, 0, 0, 0, 0)), edge("a", "d", (math.nan,) * 6)], static=True)
    tree.add([edge("p", "q", (0,) * 6), edge("q", "p", (0,) * 6)], static=True)
    expected = rotations.pose_from_euler((1, -1, 0, 0, 0, 0.5))
    np.testing.assert_allclose(tree.lookup("c", "b", 20), expected, atol=1e-12)
    assert tree.lookup("a", "b", 99)[0] == 2
    assert tree.lookup("a", "p", 0) is tree.lookup("a", "d", 0) is None
    assert tree.refused == 1


def test_a_global_filter_gives_map_to_odom():
    result = run(pose() | {"world_frame": "map"}, exact((3, 4, 0, 0, 0, 1)).poses(frame="map"))
    outputs, estimate = BodyOutputs(result.engine), result.estimates[-1]
    assert outputs.transform(estimate) is None
    assert "needs the transform from odom to base_link" in outputs.problem
    wheels = Transform(estimate.stamp, "odom", "base_link", tuple(weaving(10.0).poses[-1]))
    result.engine.add_transforms([wheels], static=False)
    transform = outputs.transform(estimate)
    assert (transform.parent, transform.child) == ("map", "odom")
    np.testing.assert_allclose(transform.pose, edge("", "", (3, 4, 0, 0, 0, 1)).pose, atol=0.1)


def test_the_published_acceleration_includes_the_turn():
    sensing = Sensing(drive(lambda _: (2, 0, 0, 0, 0, 0.5), 3), seed=None)
    parameters = odom() | imu() | {"publish_acceleration": True}
    result = run(parameters, merged(sensing.odometry(), sensing.imu()))
    odometry, acceleration = (o.build(result.estimates[-1]) for o in outputs_of(result.engine))
    np.testing.assert_allclose(unpack(acceleration.values)[:3], [0, 1, 0], atol=1e-6)
    np.testing.assert_allclose(unpack(odometry.values)[43:49], [2, 0, 0, 0, 0, 0.5], atol=1e-6)
    assert unpack(odometry.values)[7 + 7] == result["var_y"][-1]


def set_pose(values, frame="odom"):
    return Message(
        at(0), frame, "", pack([*rotations.pose_from_euler(values), *np.eye(6).ravel() * 0.01])
    )


def test_set_pose_moves_the_robot_and_relative_sensors_follow():
    sensing = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 4, (0, 0, 0, 0, 0, -1)), seed=None)
    stream = merged(sensing.odometry(), sensing.imu())
    result = Run(odom() | imu(relative=True)).send(stream[:142])
    result.engine.set_pose(set_pose((10, 20, 0, 0, 0, math.pi / 2)))
    result.send(stream[142:]).finish()
    np.testing.assert_allclose(result["x y yaw"][-1], [10, 22, math.pi / 2], atol=0.06)


@pytest.mark.parametrize(
    ("message", "cause"),
    [(set_pose((math.nan,) * 6), "finite"), (set_pose((0,) * 6, "moon"), "from moon to odom")],
)
def test_a_bad_set_pose_is_refused(message, cause):
    with pytest.raises(InputError, match=cause):
        Run(odom()).engine.set_pose(message)


def test_a_mask_that_the_mount_turns_onto_pinned_states_is_explained():
    on_its_side = (0, 0, 0, math.pi / 2, 0, 0)
    parameters = imu("vyaw", mount=on_its_side) | {"two_d_mode": True}
    result = run(parameters, exact().imu(mount=on_its_side))
    assert "the mask is on the sensor's own axes" in result.says("imu0").message
