"""A Range that looks down."""

import math

import numpy as np
import pytest

from engine_runs import DATUM, edited, imu, run, seconds_of, sensor
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

POINT = {"motion_model": "point", "process_noise_covariance": [0, 0, 0, 0.2, 0.2, 0.2]}
ALTIMETER = {"altimeter0": "/altitude"}
CEILING = [(-5, -8, 3), (20, -5, 3), (18, 20, 3), (-6, 18, 3)]
RANGE = 2


def bobbing(height=1.5, roll=0.0):
    return drive(lambda t: (0.5, 0, 0.4 * math.cos(t), 0, 0, 0), 10, (4, 4, height, roll, 0, 0))


def height_errors(result, motion):
    return abs(result["z"] - motion.position_at(result.stamps)[:, 2])


def anchored(sensing):
    parameters = {}
    for number, anchor in enumerate(CEILING):
        parameters |= sensor(f"range{number}", f"/r{number}", anchor=anchor, adaptive=True)
    return parameters, merged(*(sensing.ranges(a, f"/r{n}") for n, a in enumerate(CEILING)))


@pytest.mark.parametrize("mount", [(0.2, 0.1, -0.1, 0, math.pi / 2, 0), (0, 0, -0.1, 0, 0, 0)])
def test_alone_it_gives_the_height_of_a_tilted_body(mount):
    motion = bobbing(roll=0.4)
    sensing = Sensing(motion)
    stream = merged(sensing.imu(), sensing.twists(), sensing.altitudes(mount=mount[:3]))
    twist = sensor("twist0", "/twist", config=[False] * 6 + [True] * 2 + [False] * 7)
    result = run(imu() | twist | ALTIMETER | {"altimeter0_mount": mount}, stream)
    assert height_errors(result, motion)[result.seconds > 2].max() < 0.08
    assert "altimeter0_ground" not in result.engine.estimator.names


def test_beside_gnss_it_learns_where_the_ground_is():
    motion = bobbing()
    sensing = Sensing(motion)
    stream = merged(sensing.gnss(DATUM), sensing.altitudes(ground=-7.0))
    result = run(POINT | ALTIMETER | {"gnss0": "/fix", "gnss_datum": DATUM}, stream)
    assert result["altimeter0_ground"][-1] == pytest.approx(-7, abs=0.4)
    assert height_errors(result, motion)[-1] < 0.4


@pytest.mark.parametrize("height", [1.5, 4.5])
def test_it_tells_the_side_of_anchors_in_one_plane(height):
    motion = bobbing(height)
    parameters, ranges = anchored(sensing := Sensing(motion))
    result = run(POINT | ALTIMETER | parameters, merged(ranges, sensing.altitudes()))
    assert height_errors(result, motion).max() < 0.2
    assert "mirror" not in result.says("observability").message


def test_a_table_below_moves_the_ground_and_not_the_robot():
    motion = bobbing()
    parameters, ranges = anchored(sensing := Sensing(motion))
    altitudes = [
        edited(s, {RANGE: unpack(s.message.values)[RANGE] - 0.8 * (seconds_of(s) > 6.2)})
        for s in sensing.altitudes()
    ]
    result = run(POINT | ALTIMETER | parameters, merged(ranges, altitudes))
    assert result["altimeter0_ground"][-1] == pytest.approx(0.8, abs=0.2)
    assert height_errors(result, motion).max() < 0.25


@pytest.mark.parametrize(("value", "reason"), [(np.inf, "out_of_range"), (np.nan, "invalid")])
def test_a_reading_without_an_echo_is_dropped(value, reason):
    stream = Sensing(bobbing()).altitudes()
    stream[20] = edited(stream[20], {RANGE: value})
    assert run(POINT | ALTIMETER, stream).counts("altimeter0").dropped == {reason: 1}
