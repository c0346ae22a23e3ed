"""The Nav2 guide's GPS set-up over DDS: both transforms, a new datum, and a node that is killed."""

import json
import signal
from importlib.util import find_spec
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from live import LATCHED, NODE, position_of, values_of, xyz
from live_settings import at, needs_tf
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import to_local
from ridgekf_node.messages import ODOMETRY, TF, Transform, encode_transforms, transforms_from_fields
from ridgekf_node.simulation.motion import drive, weave
from ridgekf_node.simulation.sensing import Sensing, merged

pytestmark = [
    pytest.mark.live,
    needs_tf,
    pytest.mark.skipif(not find_spec("robot_localization"), reason="no robot_localization types"),
]
GPS_FILE = Path(__file__).resolve().parents[2] / "config/nav2_gps.yaml"
DATUM = 48.0, 11.0, 500.0


def test_one_node_gives_both_transforms_and_comes_back_from_a_kill(probe, spawn, tmp_path):
    from geographic_msgs.msg import GeoPoint, GeoPose
    from geometry_msgs.msg import Quaternion
    from robot_localization.srv import FromLL, SetDatum

    state = tmp_path / "state.json"
    settings = f"state_file:={state}", "state_file_period:=0.2", "sensor_timeout:=100.0"
    command = [*NODE, "--ros-args", "--params-file", GPS_FILE]
    command += [word for setting in settings for word in ("-p", setting)]
    mount = Transform(0, "base_footprint", "base_link", rotations.IDENTITY_POSE)
    probe.advertise("/tf_static", TF, LATCHED).publish(encode_transforms([mount]))
    node = spawn(*command)
    in_map = probe.listen("/odometry/filtered", ODOMETRY)
    in_odom, tf = probe.listen("/odometry/local", ODOMETRY), probe.listen("/tf", TF)
    sensing = Sensing(drive(weave, 30))
    wheels, fixes = sensing.odometry(scale=1.05), sensing.gnss(DATUM, "/gps/fix", noise=0.05)
    probe.send(merged(wheels, sensing.imu("/imu/data", rate=20), fixes), keep_up=in_map)

    stamp, edges = at(29), {}
    probe.reach(tf, at(29.5))
    for index in range(len(tf) - 200, len(tf)):
        edges |= {e[1:3]: e.pose for e in transforms_from_fields(tf[index]) if e.stamp == stamp}
    odom = edges["odom", "base_footprint"]
    assert list(odom[:3]) == position_of(probe.reach(in_odom, stamp))
    composed = rotations.compose(edges["map", "odom"], odom)
    assert composed[:3] == pytest.approx(position_of(probe.reach(in_map, stamp)), abs=1e-9)
    probe.until(lambda: probe.count("gnss0", "received") == len(fixes))
    assert "publisher" not in probe.status("filter").message

    north = Quaternion(z=0.5**0.5, w=0.5**0.5)
    place = GeoPoint(latitude=48.001, longitude=11.0, altitude=500.0)
    probe.call("/datum", SetDatum, geo_pose=GeoPose(position=place, orientation=north))
    probe.until(lambda: json.loads(state.read_text())["datum"][0] == 48.001)
    scale = json.loads(state.read_text())["calibrations"]["odom0_scale"]["value"]
    assert scale > 0.01
    node.stop(signal.SIGKILL)

    node = spawn(*command)
    probe.says("state_file", "restored the calibrations and the datum")
    restored = float(values_of(probe.status("calibration"))["odom0_scale"])
    assert restored == pytest.approx(scale, rel=1e-3)
    origin = GeoPoint(latitude=DATUM[0], longitude=DATUM[1], altitude=DATUM[2])
    point = probe.call("/fromLL", FromLL, ll_point=origin).map_point
    east, south, up = to_local((48.001, 11.0, 500.0), *DATUM)
    assert xyz(point) == pytest.approx([south, -east, up], abs=1e-6)
    assert node.stop() == 0
