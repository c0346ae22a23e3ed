"""Parameters that the live tests share."""

import yaml

from ridgekf_node.parameters import AXES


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
