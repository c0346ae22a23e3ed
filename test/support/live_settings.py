"""Parameters and motions that the live tests share."""

from importlib.util import find_spec

import pytest
import yaml

from ridgekf_node.messages import NANOSECONDS
from ridgekf_node.parameters import AXES
from ridgekf_node.simulation.motion import START, drive
from ridgekf_node.simulation.sensing import Sensing

needs_tf = pytest.mark.skipif(not find_spec("tf2_msgs"), reason="tf2_msgs is not installed")


def straight(begin, seconds=2, speed=1.0):
    motion = drive(lambda _: (speed, 0, 0, 0, 0, 0), seconds, start=START + begin * NANOSECONDS)
    return Sensing(motion, seed=None)


def at(seconds):
    return START + round(seconds * NANOSECONDS)


def mask(*axes):
    return [axis in axes for axis in AXES]


WHEELS = {
    "frequency": 20.0,
    "twist0": "/twist",
    "twist0_config": mask("vx", "vy", "vz", "vroll", "vpitch", "vyaw"),
}
PATIENT = {"sensor_timeout": 100.0}  # so that a pause of the test brings no predicted output


def parameter_file(folder, values, key="/**"):
    path = folder / "parameters.yaml"
    path.write_text(yaml.safe_dump({key: {"ros__parameters": values}}))
    return path
