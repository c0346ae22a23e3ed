"""JSON as objects with the ROS field names, for any type."""

import pytest

from ridgekf_node import messages as m
from ridgekf_node.messages import definitions


@pytest.fixture(params=["installed", "rosbags"])
def _either_definition(request, monkeypatch):
    if request.param == "installed":
        pytest.importorskip("sensor_msgs.msg")
    monkeypatch.setattr(
        definitions, "_standard" if request.param == "installed" else "_installed", lambda *_: None
    )
    definitions.definition_of.cache_clear()
    yield
    definitions.definition_of.cache_clear()


@pytest.mark.usefixtures("_either_definition")
def test_missing_fields_take_their_ros_defaults():
    header = {"stamp": {"sec": 2}, "frame_id": "/imu"}
    imu = m.typed_from_json(m.IMU, {"header": header, "angular_velocity": {"z": 1}})
    assert (imu.angular_velocity.x, imu.angular_velocity.z, imu.orientation.w) == (0.0, 1.0, 1.0)
    assert imu.orientation_covariance.reshape(3, 3).tolist() == [[0.0] * 3] * 3
    message = m.whole_message(imu, b"payload")
    assert (message, message.content) == ((2 * 10**9, "imu", "", b"payload"), imu)

    joints = m.typed_from_json("sensor_msgs/msg/JointState", {"name": ["a"], "position": [3]})
    assert (joints.name, joints.position.tolist(), len(joints.effort)) == (["a"], [3.0], 0)
    assert m.typed_from_json(m.RANGE, {}).INFRARED == 1
    poses = m.typed_from_json("geometry_msgs/msg/PoseArray", {"poses": [{"position": {"y": 2}}]})
    assert (poses.poses[0].position.y, poses.poses[0].orientation.w) == (2.0, 1.0)


@pytest.mark.usefixtures("_either_definition")
@pytest.mark.parametrize(
    ("mapping", "problem"),
    [
        ([], "the message must be a JSON object"),
        ({"orientation": {"q": 1}}, "unknown field 'orientation.q'; expected x, y, z, w"),
        ({"orientation": {"x": "1"}}, "orientation.x must be a number"),
        ({"orientation_covariance": [1]}, "orientation_covariance must be a list of 9"),
        ({"header": {"frame_id": 3}}, "header.frame_id must be text"),
        ({"header": {"stamp": {"sec": 1.5}}}, "header.stamp.sec must be an integer"),
    ],
)
def test_a_wrong_field_is_named(mapping, problem):
    with pytest.raises(m.MalformedMessage, match=problem):
        m.typed_from_json(m.IMU, mapping)


def test_a_type_with_no_definition_has_the_fields_that_came():
    mapping = {"header": {"stamp": {"sec": 1}}, "beams": [{"ranges": [1, 2.5]}]}
    sonar = m.typed_from_json("own_msgs/msg/Sonar", mapping)
    assert (sonar.header.frame_id, sonar.beams[0].ranges.tolist()) == ("", [1.0, 2.5])
    assert m.whole_message(sonar, b"").stamp == 10**9
