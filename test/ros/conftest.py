"""Fixtures of the live tests. They load rclpy only when used."""

import pytest

from live_settings import parameter_file


@pytest.fixture
def probe():
    from live import Probe

    probe = Probe()
    yield probe
    probe.close()


@pytest.fixture
def spawn(tmp_path):
    from live import Process

    children = []

    def spawn(*command):
        children.append(Process(command, tmp_path / f"{len(children)}.log"))
        return children[-1]

    yield spawn
    for child in children:
        child.stop()
        print(child.log)


@pytest.fixture
def start(spawn, probe, tmp_path):
    """Start the node as `ros2 run` does. At the end, SIGINT must stop it cleanly."""
    from live import NODE

    nodes = []

    def start(values):
        nodes.append(spawn(*NODE, "--ros-args", "--params-file", parameter_file(tmp_path, values)))
        probe.watched.append(nodes[-1])
        probe.until(lambda: probe.reports)
        return nodes[-1]

    yield start
    for node in nodes:
        assert node.stop() == 0
        assert "Traceback" not in node.log
