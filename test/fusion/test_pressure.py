"""FluidPressure as depth and as barometric height."""

import math

import numpy as np
import pytest

from engine_runs import DATUM, EVERY_VELOCITY, edited, mask, outside, run, same_state, sensor
from replays import Replay
from ridgekf_node.cli.main import main
from ridgekf_node.errors import InputError
from ridgekf_node.messages import FLUID_PRESSURE, Message, pack
from ridgekf_node.parameters import build_config, load_config
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, Sent, merged
from small_bags import write_bag

DIVE = drive(lambda t: (1.0, 0, -0.5 * math.sin(0.1 * t), 0, 0, 0), 30.0)  # to 10 m
CLIMB = drive(lambda t: (1.0, 0, 2.0 * math.sin(0.1 * t), 0, 0, 0), 30.0)  # to 40 m
WATER = sensor("pressure0", "/pressure", medium="sea_water")
AIR = sensor("pressure0", "/pressure")


def in_sea(z):
    return 100_200 - 1025 * 9.80665 * z


def in_air(z):
    """The standard atmosphere, above a field at 1,500 m."""
    return 101_325 * (1 - 0.0065 * (1500 + z) / 288.15) ** 5.25588


def readings(motion, law, noise, below=0.0):
    draws = np.random.default_rng(0).normal(0, noise, len(motion.stamps))
    draws[0] = 0.0
    return [
        Sent(
            "/pressure",
            FLUID_PRESSURE,
            Message(stamp, "", "", pack([law(z - below) + draw, noise**2])),
        )
        for stamp, z, draw in list(zip(motion.stamps, motion.poses[:, 2], draws, strict=True))[::10]
    ]


def height_error(result, motion):
    return result["z"] - motion.position_at(result.stamps)[:, 2]


@pytest.mark.parametrize(
    ("settings", "motion", "law", "noise", "limit"),
    [(WATER, DIVE, in_sea, 200.0, 0.05), (AIR, CLIMB, in_air, 1.0, 0.2)],
    ids=["water", "air"],
)
def test_height_counts_from_the_first_reading(settings, motion, law, noise, limit):
    result = run({"motion_model": "point"} | settings, readings(motion, law, noise))
    assert np.sqrt(np.mean(height_error(result, motion) ** 2)) < limit


def test_a_surface_pressure_a_density_a_unit_and_a_mount_are_obeyed():
    settings = sensor("pressure0", "/pressure", density=1025.0, surface_pressure=100_200.0)
    settings |= {"pressure0_unit": 100.0, "pressure0_mount": [0, 0, -0.5, 0, 0, 0]}
    settings |= sensor("twist0", "/twist", config=mask(EVERY_VELOCITY))
    in_hectopascals = readings(DIVE, lambda z: in_sea(z) / 100, 2.0, below=20.5)
    result = run(settings, merged(in_hectopascals, Sensing(DIVE).twists()))
    assert abs(height_error(result, DIVE) + 20).max() < 0.1


@pytest.mark.parametrize("first_fix", [0.0, 3.0])
def test_a_barometer_takes_its_level_from_the_fixes_and_bridges_their_gap(first_fix):
    fixes = outside(outside(Sensing(CLIMB).gnss(DATUM, noise=1.0), 12, 30), 0, first_fix)
    settings = {"motion_model": "point", "gnss0": "/fix", "gnss_datum": [*DATUM[:2], 320.0]}
    result = run(settings | AIR, merged(fixes, readings(CLIMB, in_air, 1.0)))
    assert result.counts("pressure0").dropped == {}
    assert abs(height_error(result, CLIMB)[result.seconds > 10] - 200).max() < 0.7


def test_unsound_readings_are_dropped_and_set_no_level():
    sound = readings(DIVE, in_sea, 200.0)
    unsound = [
        edited(sound[0], {0: value}, stamp=sound[0].message.stamp - 3 + n)
        for n, value in enumerate((0.0, math.nan, math.inf))
    ]
    sound[100] = edited(sound[100], {0: 1e6})
    result = run({"motion_model": "point"} | WATER, unsound + sound)
    assert result.counts("pressure0").dropped == {"invalid": 3, "gated": 1}
    assert abs(height_error(result, DIVE)).max() < 0.1


def test_a_late_reading_gives_the_state_of_one_in_order():
    sent = readings(CLIMB, in_air, 1.0)[:40]
    late = [sent[0], *sent[2:5], (sent[1], sent[4].message.stamp), *sent[5:]]
    same_state(run(AIR, sent), run(AIR, late))


def test_air_has_no_level_of_zero_pressure():
    with pytest.raises(InputError, match="pressure0_surface_pressure: must be above 0 in air"):
        build_config(AIR | {"pressure0_surface_pressure": 0})


def test_init_check_and_replay_know_it(tmp_path, capsys):
    bag = write_bag(tmp_path / "bag", Sensing(DIVE).twists(), readings(DIVE, in_sea, 200.0))
    assert main(["init", str(bag)]) == 0
    path = tmp_path / "robot.yaml"
    path.write_text(capsys.readouterr().out)
    assert load_config(path).values["pressure0_medium"] == "sea_water"
    assert main(["check", "--config", str(path), "--bag", str(bag)]) == 0
    assert "by pressure0" in capsys.readouterr().out
    replay = Replay(bag, path, tmp_path / "out", "--report")
    assert replay.table()["z"][-1] == pytest.approx(DIVE.poses[-1, 2], abs=0.1)
    assert "height" in replay.summary["sensors"]["pressure0"]["innovations"]
