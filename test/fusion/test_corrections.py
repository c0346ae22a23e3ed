"""Messages in other units, on the world's axes or under a wrong frame id give the true track."""

import math

import numpy as np
import pytest

from engine_runs import (
    EVERY_VELOCITY,
    edited,
    imu,
    mask,
    odom,
    pose,
    run,
    same_state,
    sensor,
    weaving,
)
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.sensing import Sensing, merged

TURNED = weaving(10.0, (0, 0, 0, 0, 0, 2.0))


def changed(stream, at, change):
    """Replace three values of each message. `change` is given them, and all the values."""
    return [
        edited(sent, enumerate(change(values[at : at + 3], values), at))
        for sent in stream
        for values in [unpack(sent.message.values)]
    ]


def test_degrees_and_g_are_converted():
    senses = Sensing(TURNED)
    wheels, inertial = senses.odometry(), senses.imu()
    odd = changed(changed(inertial, 13, lambda v, _: np.degrees(v)), 25, lambda v, _: v / 9.80665)
    converting = imu(angular_factor=math.radians(1), linear_factor=9.80665)
    same_state(
        run(odom() | imu(), merged(wheels, inertial)),
        run(odom() | converting, merged(wheels, odd)),
        1e-7,
    )


def test_odometry_on_the_worlds_axes_is_turned_by_its_own_orientation():
    wheels = Sensing(TURNED).odometry()
    in_world = changed(wheels, 43, lambda v, values: rotations.matrix(values[3:7]) @ v)
    turning = odom(EVERY_VELOCITY, velocity_axes="world")
    same_state(run(odom(EVERY_VELOCITY), wheels), run(turning, in_world), 1e-7)
    unoriented = edited(in_world[0], dict.fromkeys(range(3, 7), 0.0))
    assert run(odom(velocity_axes="world"), [unoriented]).counts("odom0").dropped == {"invalid": 1}


@pytest.mark.parametrize("axes", ["world", "ned"])
@pytest.mark.parametrize("frame", ["antenna", "map"])
def test_a_velocity_over_the_ground_gives_the_track_from_any_heading(axes, frame):
    senses, mount = Sensing(TURNED, None), (0.5 * (frame == "antenna"), 0, 0, 0, 0, 0)
    order = np.eye(3) if axes == "world" else np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    stream = [
        edited(twist, enumerate(order @ rotations.matrix(values[3:7]) @ values[43:46]), frame=frame)
        for twist, antenna in zip(senses.twists(), senses.odometry(mount=mount), strict=True)
        for values in [unpack(antenna.message.values)]
    ]
    settings = sensor("twist0", "/twist", config=mask("vx vy vz"), velocity_axes=axes)
    settings |= {"twist0_mount": mount} if frame == "antenna" else {}
    result = run(settings | imu("roll pitch yaw vroll vpitch vyaw"), merged(senses.imu(), stream))
    assert result.errors(TURNED).max() < 0.1


def test_a_frame_id_can_be_replaced():
    stream = Sensing(TURNED).poses(frame="somewhere")
    assert not run(pose(), stream).counts("pose0").fused
    assert run(pose(frame="odom"), stream).counts("pose0").fused == len(stream)
