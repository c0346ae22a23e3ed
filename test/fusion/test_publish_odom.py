"""One engine for the map and for odom, and the bag that a replay of it writes."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from engine_runs import (
    DATUM,
    Run,
    at,
    edited,
    imu,
    odom,
    outside,
    pose,
    run,
    seconds_of,
    table_of,
    weaving,
)
from replays import Replay
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.errors import InputError
from ridgekf_node.fusion.dual_engine import DualEngine, Listener
from ridgekf_node.fusion.health import Health
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import to_geodetic
from ridgekf_node.messages import ODOMETRY, Transform, decode_transforms, decoder, unpack
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged
from small_bags import write_bag

CONFIG = Path(__file__).resolve().parents[2] / "config"
RELATIVE = odom("vx vy") | imu("vyaw") | {"two_d_mode": True}
BOTH = RELATIVE | {"gnss0": "/fix", "world_frame": "map", "publish_odom": True}
VEHICLE = {
    "vehicle": "wheeled",
    "odom0": "/odom",
    "imu0": "/imu",
    "gnss0": "/fix",
    "publish_odom": True,
}


class DualRun(Run):
    def __init__(self, parameters):
        self.estimates, self.local, self.transforms = [], [], []
        self.engine = DualEngine(build_config(parameters), self.estimates.append)
        self.engine.listeners.append(Listener(self.local.append, self.transforms.append))
        self.health = Health(self.engine)

    def poses(self, child):
        return {edge.stamp: edge.pose for edge in self.transforms if edge.child == child}


@cache
def jumping_fixes():
    """A straight run at 1 m/s, whose fixes move 3 m to the left after 20 s."""
    sensing = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 0), 40), seed=None)
    shifted = sensing.gnss(to_geodetic(DATUM, (0, 3, 0)), noise=0.1)
    fixes = outside(sensing.gnss(DATUM, noise=0.1), 20, 99) + outside(shifted, 0, 20)
    return sensing.odometry(), sensing.imu(), fixes


def read_bag(path):
    with open_bag(path) as bag:
        records = list(bag.records(bag.topics))
    poses = {}
    for topic, stamp, raw in records:
        if topic == "/tf":
            (edge,) = decode_transforms(raw)
            poses.setdefault((edge.parent, edge.child), {})[stamp] = edge.pose
        elif topic.startswith("/odometry"):
            poses.setdefault(topic, {})[stamp] = tuple(unpack(decoder(ODOMETRY)(raw).values)[:7])
    return poses


@pytest.mark.parametrize(("values", "storage"), [(BOTH, "mcap"), (VEHICLE, "sqlite3")])
def test_a_jump_of_the_fixes_moves_the_map_and_never_odom(tmp_path, values, storage):
    bag = write_bag(tmp_path / "bag", *jumping_fixes())
    assert Replay(bag, values, tmp_path / "out", "--storage", storage).status == 0
    poses = read_bag(tmp_path / "out/estimates")
    in_map, in_odom = poses["/odometry/filtered"], poses["/odometry/local"]
    assert in_map[at(39)][1] - in_map[at(19)][1] == pytest.approx(3, abs=0.2)
    steps = np.linalg.norm(np.diff([pose[:3] for pose in in_odom.values()], axis=0), axis=1)
    assert steps.max() <= 1.001 / 30
    assert in_odom[at(39)][:3] == pytest.approx((39, 0, 0), abs=0.1)

    assert poses["odom", "base_link"] == in_odom
    assert poses["map", "odom"].keys() == in_map.keys()
    for stamp, correction in poses["map", "odom"].items():
        composed = rotations.compose(correction, in_odom[stamp])
        assert composed == pytest.approx(in_map[stamp], abs=1e-9)


def test_a_single_filters_transform_is_in_the_bag_and_force_replaces_either_storage(tmp_path):
    bag = write_bag(tmp_path / "bag", *(outside(s, 2, 99) for s in jumping_fixes()))
    assert Replay(bag, RELATIVE, tmp_path / "out").status == 0
    again = Replay(bag, RELATIVE, tmp_path / "out", "--force", "--storage", "sqlite3")
    assert sorted(name for name in again.files() if name.startswith("estimates/")) == [
        "estimates/estimates.db3",
        "estimates/metadata.yaml",
    ]
    poses = read_bag(tmp_path / "out/estimates")
    assert poses["odom", "base_link"] == poses["/odometry/filtered"]


def test_each_estimate_is_that_of_a_node_of_its_own():
    sensing = Sensing(weaving(10))
    stream = list(merged(sensing.odometry(), sensing.imu(), sensing.gnss(DATUM)))
    both = DualRun(BOTH).send(stream).finish()
    alone = run(RELATIVE, stream)
    np.testing.assert_array_equal(table_of(both.engine.local, both.local), alone.table)
    np.testing.assert_array_equal(both.table, run(BOTH | {"publish_odom": False}, stream).table)


def test_no_pose_in_the_map_reaches_odom():
    sensing = Sensing(weaving(5, (50.0, 0, 0, 0, 0, 0)))
    in_map = [s._replace(message=s.message._replace(frame="map")) for s in sensing.odometry()]
    both = DualRun(BOTH | odom("x y vx vy") | {"gnss0": "off"})
    both.engine.add_transforms([Transform(0, "map", "odom", rotations.IDENTITY_POSE)], True)
    both.send(merged(in_map, sensing.imu())).finish()
    assert both["x"][-1] > 50
    assert 1 < both.poses("base_link")[at(5)][0] < 10


def test_odom_coasts_while_only_fixes_come():
    wheels, gyro, fixes = jumping_fixes()
    stream = merged(outside(wheels, 10, 99), outside(gyro, 10, 99), outside(fixes, 15, 99))
    both = DualRun(BOTH).send(stream)
    assert at(14.5) in both.poses("odom")


def test_a_looping_bag_and_a_change_of_parameters_reach_both():
    stream = [sent for sent in merged(*jumping_fixes()) if seconds_of(sent) < 5]
    both = DualRun(BOTH).send(stream)
    first = both.transforms[:]
    both.transforms.clear()
    both.send(stream)
    assert both.poses("odom")[at(4)] == next(t for t in first if t[:3:2] == (at(4), "odom")).pose
    both.engine.set_parameters({"ridge.method": "max", "gnss0_enabled": False})
    assert both.engine.local.config.ridge.method.value == "max"


def test_a_missing_odom_is_explained():
    both = DualRun(BOTH).send(outside(jumping_fixes()[2], 3, 99))
    assert "wait for relative motion from" in both.says("filter").message


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (BOTH | {"world_frame": "odom"}, "needs world_frame: map"),
        (pose() | {"world_frame": "map", "publish_odom": True}, "a sensor of relative motion"),
    ],
)
def test_what_cannot_work_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        DualRun(values)


@pytest.mark.parametrize(
    ("name", "children"),
    [("nav2_amcl", {"base_footprint"}), ("nav2_gps", {"odom", "base_footprint"})],
)
def test_the_files_of_the_nav2_guide_give_nav2s_transforms(tmp_path, monkeypatch, name, children):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    motion = weaving(20)
    sensing = Sensing(motion)
    streams = (
        sensing.odometry(),
        sensing.imu("/imu/data"),
        sensing.gnss(DATUM, "/gps/fix", noise=0.1),
    )
    bag = write_bag(tmp_path / "bag", *streams, static=[("base_footprint", "base_link", [0] * 6)])
    assert Replay(bag, CONFIG / f"{name}.yaml", tmp_path / "out").status == 0
    poses = read_bag(tmp_path / "out/estimates")
    assert {key[1] for key in poses if isinstance(key, tuple)} == children
    end = poses["/odometry/filtered"][at(19)]
    assert end[:2] == pytest.approx(motion.position_at([at(19)])[0][:2], abs=0.5)
    assert not (tmp_path / "home").exists()  # a replay leaves the robot's state file alone


def test_both_filters_keep_one_clock_when_the_relative_sensors_count_from_boot():
    wheels, gyro, fixes = jumping_fixes()
    arrivals = [
        (s if s.topic == "/fix" else edited(s, stamp=s.message.stamp - at(-7)), s.message.stamp)
        for s in merged(wheels, gyro, fixes)
    ]
    result = DualRun(BOTH).send(arrivals).finish()
    assert result.poses("base_link")[at(40)][0] == pytest.approx(40, abs=0.3)
    assert at(40) in result.poses("odom")
