"""The launch files, the logic behind them, and the demo."""

import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import yaml

from ridgekf_node.errors import InputError
from ridgekf_node.parameters import load_config, ros_parser_problems
from ridgekf_node.ros.launching import remapping_pairs, run_arguments, rviz_options
from ridgekf_node.ros.settings import read_settings
from ridgekf_node.simulation.demo import PARAMETER_FILE

CHECKOUT = Path(__file__).resolve().parents[2]
DEFAULTS = {"name": "ridgekf"} | dict.fromkeys(
    ("namespace", "use_sim_time", "method", "condition_threshold"), ""
)
TWO_FILTERS = "local: {ros__parameters: {gnss0: a}}\nglobal: {ros__parameters: {gnss0: b}}"
needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="no ros2 command on the PATH")


def written(folder, text):
    path = folder / "a robot.yaml"
    path.write_text(text)
    return path


def assert_the_ridge_helped(output, folder):
    table = re.findall(r"(\w+) +\d+ to \d+ +([0-9.]+) m +([0-9.]+) m +([0-9.]+) m", output)
    errors = {method: [*map(float, figures)] for method, *figures in table}
    level, height, plain = errors["snr"]
    assert max(level, height) < 0.08
    assert min(errors["fixed"][0], plain) > 0.25
    assert errors["none"][1] > 3 * height
    off, on = (float(re.search(rf"{m} +([0-9.]+) m", output)[1]) for m in ("none", "harmonic"))
    assert on < 0.5
    assert off > 10
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "path",
    [CHECKOUT / "config/ridgekf.yaml", *sorted(CHECKOUT.glob("config/nav2*")), PARAMETER_FILE],
)
def test_the_shipped_files_suit_both_loaders(path):
    config = load_config(path)
    assert (config.notices, config.warnings, ros_parser_problems(path)) == ((), (), [])


@pytest.mark.parametrize(
    ("text", "name", "topic"),
    [
        ("ekf_filter_node: {ros__parameters: {gnss0: a}}", "/robot/ridgekf", "a"),
        ("gnss0: a\ngnss0_mount: [0, 0, 0.5, 0, 0, 0]", "/ridgekf", "a"),
        ("/robot/**: {ros__parameters: {gnss0: a}}", "/robot/ridgekf", "a"),
        ("/**: {ros__parameters: {gnss0: a}}\nmine: {ros__parameters: {gnss0: b}}", "/mine", "b"),
        (TWO_FILTERS, "/global", "b"),
        (TWO_FILTERS, "/robot/local", "a"),
    ],
)
def test_a_node_finds_its_entry(tmp_path, text, name, topic):
    assert read_settings(name, {}, path=written(tmp_path, text)).config.sensors[0].topic == topic


def test_only_the_launch_arguments_that_are_given_override_the_file(tmp_path):
    path = written(tmp_path, "gnss0: fix")
    arguments = run_arguments(DEFAULTS | {"params_file": str(path), "method": "off"})
    assert arguments == ["run", f"--config={path}", "--set=ridge.method=off"]


@pytest.mark.parametrize(
    ("text", "launch", "cause"),
    [
        (TWO_FILTERS, {}, "name:="),
        ("gnss0: fix\nfrequency: fast", {}, "a robot.yaml: frequency"),
        ("gnss0: fix", {"method": "best"}, "ridge.method"),
        ("gnss0: fix", {"params_file": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_a_bad_launch_is_refused_before_anything_starts(tmp_path, text, launch, cause):
    with pytest.raises(InputError, match=cause):
        run_arguments(DEFAULTS | {"params_file": str(written(tmp_path, text))} | launch)


def test_the_nav2_guide_shows_the_node_that_is_shipped():
    snippet = re.search("```python\n(.*?)```", (CHECKOUT / "docs/nav2.md").read_text(), re.DOTALL)[
        1
    ]
    assert textwrap.indent(snippet, "    ") in (CHECKOUT / "launch/nav2.launch.py").read_text()


def test_rviz_gets_the_filter_s_frame_clock_and_topics(tmp_path):
    path = written(tmp_path, "gnss0: fix\nworld_frame: map\nuse_sim_time: true")
    launch = {"params_file": str(path), "name": "ekf", "remappings": "odometry/filtered:=global"}
    layout = CHECKOUT / "config/ridgekf.rviz"
    options = rviz_options(DEFAULTS | launch, layout)
    assert options["arguments"] == ["-d", str(layout), "-f", "map"]
    assert options["parameters"] == [{"use_sim_time": True}]
    displays = yaml.safe_load(layout.read_text())["Visualization Manager"]["Displays"]
    shown = [display["Topic"]["Value"] for display in displays if "Topic" in display]
    remapped = [dict(options["remappings"])[topic] for topic in shown]
    assert remapped == ["global", "ekf/path", "ekf/markers"]


def test_remappings_are_split_into_rules():
    assert remapping_pairs("") == []
    assert remapping_pairs("a:=b, /tf:=tf c:=d") == [("a", "b"), ("/tf", "tf"), ("c", "d")]
    with pytest.raises(InputError, match="a=b is not FROM:=TO"):
        remapping_pairs("a=b")


@pytest.mark.live
@needs_ros2
def test_ros2_launch_takes_a_robot_localization_file(probe, spawn, tmp_path):
    text = "ekf_filter_node: {ros__parameters: {gnss0: fix, gnss0_mount: [0, 0, 0.5, 0, 0, 0]}}"
    launch = spawn(
        *("ros2", "launch", "--noninteractive", "ridgekf_node", "ridgekf.launch.py"),
        *(f"params_file:={written(tmp_path, text)}", "name:=ekf", "namespace:=robot"),
        *("use_sim_time:=true", "method:=3", "condition_threshold:=100"),
        "remappings:=fix:=gps/fix odometry/filtered:=odometry/global",
    )
    probe.name = "/robot/ekf"
    probe.says("gnss0", "/robot/gps/fix")
    probe.until(lambda: probe.node.count_publishers("/robot/odometry/global"))
    probe.says("filter", "waiting for /clock")
    assert (probe.get("ridge.method"), probe.get("ridge.condition_threshold")) == ("weighted", 100)
    subprocess.run(
        ["ros2", "param", "set", "--no-daemon", "--spin-time=3", probe.name, "ridge.method", "off"],
        check=True,
    )
    assert probe.get("ridge.method") == "none"
    assert launch.stop() == 0
    assert "finished cleanly" in launch.log


@pytest.mark.live
@needs_ros2
def test_the_nav2_launch_file_starts_the_amcl_set_up(probe, spawn):
    launch = spawn("ros2", "launch", "--noninteractive", "ridgekf_node", "nav2.launch.py")
    probe.says("imu0", "/imu/data")
    assert probe.get("base_link_frame") == "base_footprint"
    assert launch.stop() == 0


@pytest.mark.live
@needs_ros2
def test_the_demo_launch_ends_by_itself(spawn, tmp_path):
    launch = spawn("ros2", "launch", "ridgekf_node", "demo.launch.py", f"out:={tmp_path}")
    assert launch.popen.wait(150) == 0
    assert_the_ridge_helped(launch.log, tmp_path)


@pytest.mark.live
def test_the_demo_runs_live(spawn, tmp_path):
    demo = spawn(sys.executable, "-m", "ridgekf_node", "demo", "--out", tmp_path)
    assert demo.popen.wait(150) == 0
    assert "ridge.method is now snr" in demo.log
    assert_the_ridge_helped(demo.log, tmp_path)


@pytest.mark.live
def test_the_interactive_demo_sets_what_is_typed(tmp_path):
    command = [sys.executable, "-m", "ridgekf_node", "demo", "--interactive", "--out", tmp_path]
    typed = "best\nmax\nstop\n"
    done = subprocess.run(command, input=typed, check=True, capture_output=True, text=True)
    assert "'best'" in done.stdout
    assert "ridge.method is now max" in done.stdout + done.stderr


def test_without_rclpy_the_demo_is_replayed(tmp_path):
    program = (
        "import sys; sys.modules['rclpy'] = None\n"
        "from ridgekf_node.cli.main import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", program, "demo", "--out", tmp_path]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert "replayed without a node" in output
    assert_the_ridge_helped(output, tmp_path)
