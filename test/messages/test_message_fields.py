"""JSON and field paths."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.typesys import Stores

from bag_variants import types
from ridgekf_node import messages as m
from ridgekf_node.errors import InputError


def assert_same_fields(mapping, typed):
    for name, value in mapping.items():
        if isinstance(value, dict):
            assert_same_fields(value, getattr(typed, name))
        else:
            assert np.array_equal(value, getattr(typed, name)), name


@pytest.mark.parametrize("type_name", m.MESSAGE_TYPES)
def test_json_has_the_ros_names_and_comes_back(type_name):
    size = len(m.unpack(m.from_json(type_name, {})[3])) or 5
    raw = m.encoder(type_name)(m.Message(10**18 + 1, "map", "base", m.pack(range(size))))
    message = m.decoder(type_name)(raw)
    mapping = json.loads(json.dumps(m.to_json(type_name, message)))
    assert_same_fields(mapping, types(Stores.LATEST).deserialize_cdr(raw, type_name))
    assert m.from_json(type_name, mapping) == message


def test_missing_fields_take_their_defaults():
    mapping = {"header": {"frame_id": "/map"}, "pose": {"position": {"y": 2}}}
    assert m.from_json(m.POSE, mapping) == m.Message(
        0, "map", "", m.pack([0, 2, 0, 0, 0, 0, 1] + [0] * 36)
    )
    transforms = m.transforms_from_json({"transforms": [{"child_frame_id": "/imu"}]})
    assert transforms == [m.Transform(0, "", "imu", (0, 0, 0, 0, 0, 0, 1))]


@pytest.mark.parametrize(
    ("type_name", "mapping", "cause"),
    [
        (m.IMU, [], "the message must be a JSON object"),
        (m.IMU, {"orientation": 1}, "orientation must be a JSON object"),
        (m.IMU, {"orientation": {"q": 1}}, "unknown field 'orientation.q'; expected x, y, z, w"),
        (m.IMU, {"orientation": {"x": "1"}}, "orientation.x must be a number"),
        (m.IMU, {"orientation": {"x": True}}, "must be a number"),
        (m.IMU, {"orientation": {"x": None}}, "must be a number"),
        (m.IMU, {"orientation": {"x": 10**400}}, "too large"),
        (m.IMU, {"orientation_covariance": [0] * 8}, "list of 9 numbers"),
        (m.IMU, {"header": {"stamp": {"sec": 1.5}}}, "sec must be an integer"),
        (m.IMU, {"header": {"stamp": {"nanosec": -1}}}, "nanosec is out of"),
        (m.IMU, {"header": {"frame_id": 3}}, "must be text"),
        (m.IMU, {"header": {"frame_id": "\ud800"}}, "valid Unicode"),
        (m.TWIST, {"header": {}}, "unknown field 'header'"),
        (m.NAV_SAT_FIX, {"status": {"status": 200}}, "status.status is out of"),
        (m.FLOAT_ARRAY, {"data": "12"}, "data must be a list"),
        (m.FLOAT_ARRAY, {"data": [[1]]}, "must be a number"),
        (m.FLOAT_ARRAY, {"layout": {"data_offset": 1}}, "data_offset is 1"),
    ],
)
def test_bad_json_names_its_field(type_name, mapping, cause):
    with pytest.raises(m.MalformedMessage, match=cause):
        m.from_json(type_name, mapping)


NAMES = st.sampled_from(["transforms", "header", "stamp", "sec", "frame_id", "transform", "x"])
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=2),
)


@settings(derandomize=True, deadline=None, database=None)
@given(ANY_JSON)
def test_any_json_is_converted_or_refused(item):
    try:
        transforms = m.transforms_from_json({"transforms": [item]})
    except m.MalformedMessage:
        return
    assert m.decode_transforms(m.encode_transforms(transforms)) == transforms


@pytest.mark.parametrize("make", [dict, SimpleNamespace])
def test_named_fields(make):
    message = make(
        header=make(stamp=make(sec=2, nanosec=5), frame_id="/arm"),
        joints=[make(force=make(x=np.float32(1.5)))],
        position=np.array([7, 8, 9]),
        contact=True,
    )
    picked = m.named_fields(message, ["joints[0].force.x", "position[2]", "contact", "position"])
    assert picked == m.Message(2 * 10**9 + 5, "arm", "", m.pack([1.5, 9, 1, 7, 8, 9]))
    assert m.named_fields(make(data=4), ["data"]) == m.Message(0, "", "", m.pack([4]))
    assert m.named_fields(make(header="v2", data=4), ["data"])[0] == 0
    for path in ("position[3]", "joints[0].torque", "contact[0]"):
        with pytest.raises(m.MalformedMessage, match="has no field"):
            m.named_fields(message, [path])
    with pytest.raises(m.MalformedMessage, match="must be a number"):
        m.named_fields(message, ["header.frame_id"])
    with pytest.raises(InputError, match="not a field path"):
        m.named_fields(message, ["position[-1]"])
