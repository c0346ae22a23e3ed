"""GNSS: the local frame, the heading, and fixes that are not what they should be."""

import math

import numpy as np
import pymap3d
import pytest

from engine_runs import DATUM, edited, imu, odom, outside, run, seconds_of, sensor, weaving
from ridgekf_node.fusion.outputs import outputs_of
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import to_geodetic, to_geodetic_many, to_local
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

LATITUDE, ALTITUDE, UP_VARIANCE, COVARIANCE_TYPE = 1, 3, 12, 13
GYRO = "vroll vpitch vyaw ax ay az"


def gnss(datum=DATUM, **more):
    return sensor("gnss0", "/fix", **more) | {"world_frame": "map", "gnss_datum": datum}


def heading_error(result, motion):
    return abs(rotations.wrapped(result["yaw"][-1] - rotations.to_euler(motion.poses[-1, 3:])[2]))


@pytest.mark.parametrize("heading", [0.0, 1.5, math.pi, -2.2])
@pytest.mark.parametrize("has_compass", [True, False])
def test_the_heading_is_found_from_any_direction(heading, has_compass):
    motion, antenna = weaving(40.0, (20, -30, 1, 0, 0, heading)), (-0.6, 0.3, 1.0, 0, 0, 0)
    sensing = Sensing(motion)
    stream = merged(
        sensing.odometry(),
        sensing.imu(orientation_noise=0.01 if has_compass else None, world=(0, 0, 2.0)),
        sensing.gnss(DATUM, mount=antenna),
    )
    result = run(odom() | (imu() if has_compass else imu(GYRO)) | gnss(mount=antenna), stream)
    assert result["var_yaw"][10] > 3  # it does not pretend to know
    assert heading_error(result, motion) < (0.1 if has_compass else 0.35)
    assert result.errors(motion)[result.seconds > 15].max() < 1.0
    assert result.counts("gnss0").fused >= 199
    if has_compass:
        assert result["imu0_heading_offset"][-1] == pytest.approx(2.0, abs=0.1)


def test_a_robot_that_stands_says_that_its_heading_is_unknown():
    sensing = Sensing(drive(lambda _: (0,) * 6, 30))
    result = run(
        odom() | imu() | gnss(), merged(sensing.odometry(), sensing.imu(), sensing.gnss(DATUM))
    )
    assert "heading is unknown" in result.says("observability").message
    assert np.linalg.norm(result["x y"][-1]) < 0.7


@pytest.mark.parametrize("model", ["point", "rigid_body"])
def test_fixes_alone_follow_a_vehicle_that_is_already_fast(model):
    motion = drive(lambda _: (30, 0, 0, 0, 0, 0), 20, (0, 0, 0, 0, 0, 2.0))
    result = run(gnss() | {"motion_model": model}, Sensing(motion).gnss(DATUM))
    assert result.errors(motion)[result.seconds > 2].max() < 3
    assert result.counts("gnss0").fused >= 100


@pytest.mark.parametrize(
    "datum", [[48.0, 11.9999, 0.0], [-17.0, 179.9999, 0.0], [89.9999, 0.0, 0.0]]
)
def test_tracks_are_smooth_across_a_utm_border_the_date_line_and_the_pole(datum):
    motion = drive(lambda _: (2, 0, 0, 0, 0, 0), 20, (0, 0, 0, 0, 0, 1.5 * (datum[0] > 89)))
    stream = Sensing(motion, seed=None).gnss(datum)
    result = run(gnss(datum) | {"motion_model": "point"}, stream)
    assert result.errors(motion)[result.seconds > 2].max() < 0.01
    fix = unpack(outputs_of(result.engine)[-1].build(result.estimates[-1]).values)
    np.testing.assert_allclose(fix[1:3], unpack(stream[-1].message.values)[1:3], atol=1e-3)


def test_the_local_frame_is_east_north_up():
    east, north, up = to_local([0, 0, 0], 0.001, 0.002, 5)
    np.testing.assert_allclose([east, north, up], [222.639, 110.574, 4.995], atol=1e-3)


STANDING = Sensing(drive(lambda _: (0,) * 6, 10, (3, 4, 50, 0, 0, 0)), seed=None).gnss(DATUM)


def test_the_first_fix_is_the_datum_unless_one_is_given():
    np.testing.assert_allclose(run(gnss([]), STANDING)["x y z"][-1], 0, atol=1e-6)
    np.testing.assert_allclose(run(gnss(), STANDING)["x y z"][-1], [3, 4, 50], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({0: -1, 1: 10}, "no_fix"), ({1: 0, 2: 0}, "no_fix"), ({1: math.nan}, "invalid")],
)
def test_a_message_without_a_fix_is_skipped_and_is_no_datum(changes, reason):
    result = run(gnss([]), [edited(STANDING[0], changes), *STANDING[1:]])
    assert result.counts("gnss0").dropped == {reason: 1}
    assert abs(result["x y z"]).max() < 1e-6


@pytest.mark.parametrize("changes", [{ALTITUDE: math.nan}, {UP_VARIANCE: 0.0}])
def test_a_fix_without_a_height_is_fused_horizontally(changes):
    result = run(gnss(), [edited(sent, changes) for sent in STANDING])
    np.testing.assert_allclose(result["x y z"][-1], [3, 4, 0], atol=1e-3)
    assert result.counts("gnss0").fused == len(STANDING)


def test_a_covariance_of_unknown_type_is_not_believed():
    result = run(gnss(), [edited(sent, {COVARIANCE_TYPE: 0}) for sent in STANDING])
    assert result["var_x"][0] == pytest.approx(4.0, rel=1e-3)
    assert result.counts("gnss0").notes == {"default_covariance": len(STANDING)}


def test_a_wandering_height_does_not_cost_the_level_position():
    stream = [edited(s, {ALTITUDE: 600.0}) if seconds_of(s) > 2 else s for s in STANDING]
    result = run(gnss(), stream)
    assert not result.counts("gnss0").dropped
    assert result["z"][result.seconds < 6].max() < 51
    assert result["z"][-1] == pytest.approx(80, abs=0.1)


def test_a_wild_first_fix_is_given_up_and_a_wild_burst_is_not_followed():
    motion = weaving(60.0)
    sensing = Sensing(motion)
    fixes = [
        edited(s, {LATITUDE: DATUM[0] + 0.002}) if not 0 < seconds_of(s) % 40 < 37 else s
        for s in sensing.gnss(DATUM)
    ]
    result = run(odom() | imu() | gnss(), merged(sensing.odometry(), sensing.imu(), fixes))
    assert result.errors(motion)[result.seconds > 5].max() < 1.5


def test_a_robot_that_is_carried_and_turned_during_an_outage_is_found_again():
    moved = weaving(50.0, (100, 50, 0, 0, 0, 2.5))
    own = Sensing(weaving(50.0))
    fixes = outside(own.gnss(DATUM), 15, 99) + outside(Sensing(moved).gnss(DATUM), 0, 25)
    result = run(odom() | imu() | gnss(), merged(own.odometry(), own.imu(), fixes))
    assert result.errors(moved)[result.seconds > 31].max() < 2.5
    assert heading_error(result, moved) < 0.1


def test_a_wild_fix_after_a_burst_and_an_outage_does_not_capture_the_filter():
    motion = weaving(40.0)
    sensing = Sensing(motion)
    fixes = [
        edited(s, {LATITUDE: DATUM[0] + 0.001}) if 20 <= seconds_of(s) < 26.1 else s
        for s in outside(sensing.gnss(DATUM), 21, 26)
    ]
    result = run(odom() | imu() | gnss(), merged(sensing.odometry(), sensing.imu(), fixes))
    assert result.errors(motion)[result.seconds > 15].max() < 1.5


def test_a_wild_first_fix_is_given_up_as_the_datum():
    result = run(gnss([]), [edited(STANDING[0], {1: 40.0, 2: 3.0}), *STANDING[1:]])
    assert abs(result["x y z"]).max() < 1e-3
    np.testing.assert_allclose(
        result.engine.belief().memory.datum, unpack(STANDING[0].message.values)[1:4]
    )
    assert result.counts("gnss0").notes == {"recovered": 1}


@pytest.mark.parametrize("changes", [{ALTITUDE: math.nan}, {ALTITUDE: 0.0, UP_VARIANCE: 0.0}])
def test_a_datum_without_a_height_takes_the_first_that_comes(changes):
    result = run(gnss([]), [*(edited(sent, changes) for sent in STANDING[:10]), *STANDING[10:]])
    assert abs(result["x y z"]).max() < 1e-3
    assert result.engine.belief().memory.datum[2] == pytest.approx(DATUM[2] + 50, abs=1e-3)


def test_zero_degrees_is_a_fix_only_near_the_datum():
    stream = [edited(STANDING[0], {1: 0, 2: 0}), *STANDING[1:]]
    assert run(gnss(), stream).counts("gnss0").dropped == {"no_fix": 1}
    assert run(gnss([0.001, 0, 0]), stream[:1]).counts("gnss0").fused == 1


def test_poor_first_fixes_do_not_hold_up_the_heading():
    motion = weaving(20.0, (0, 0, 0, 0, 0, -2.2))
    sensing = Sensing(motion)
    fixes = outside(sensing.gnss(DATUM, noise=50), 5, 99) + outside(sensing.gnss(DATUM), 0, 5)
    stream = merged(sensing.odometry(), sensing.imu(world=(0, 0, 2.2)), fixes)
    assert heading_error(run(odom() | imu() | gnss(), stream), motion) < 0.15


def test_the_heading_is_found_on_a_small_circle():
    motion = drive(lambda _: (1, 0, 0, 0, 0, 0.2), 90, (0, 0, 0, 0, 0, -2.2))
    sensing = Sensing(motion)
    stream = merged(
        sensing.odometry(), sensing.imu(world=(0, 0, 2.2)), sensing.gnss(DATUM, noise=1.5)
    )
    assert heading_error(run(odom() | imu() | gnss(), stream), motion) < 0.15


@pytest.mark.parametrize("latitude", [-90.0, -89.999, -33.0, 0.0, 48.0, 90.0])
@pytest.mark.parametrize("reach", [1.0, 1e3, 1e6])
def test_local_points_go_to_the_places_that_pymap3d_has_them_at(latitude, reach):
    datum = latitude, 179.9999, 300.0
    points = np.random.default_rng(0).uniform(-reach, reach, (50, 3))
    places = to_geodetic_many(datum, points)
    back = np.column_stack(pymap3d.geodetic2enu(*places.T, *datum))
    np.testing.assert_allclose(back, points, rtol=0, atol=1e-7)
    np.testing.assert_allclose([to_geodetic(datum, point) for point in points], places, atol=1e-8)
    np.testing.assert_allclose([to_local(datum, *place) for place in places], points, atol=1e-7)
    assert abs(places[:, 1]).max() <= 180


@pytest.mark.parametrize("point", [(0, 0, -6_378_137.0), (1e200, -1e200, 1e200)])
def test_no_point_makes_the_conversion_raise(point):
    assert len(to_geodetic((0.0, 0.0, 0.0), point)) == 3
