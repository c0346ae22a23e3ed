"""The configuration of the odom frame's filter, which `publish_odom` runs beside the map's."""

from __future__ import annotations

from ridgekf_node.errors import InputError
from ridgekf_node.parameters.config import Config, build_config
from ridgekf_node.parameters.registry import sensor_key

_OF_THE_MAP = ("publish_odom", "world_frame", "initial_state", "gnss_datum", "gnss_datum_yaw")


def local_config(config: Config) -> Config:
    """Return the same parameters, with the relative sensors alone and odom as the world."""
    relative = {sensor.name for sensor in config.sensors if sensor.kind.is_relative(sensor)}
    if not relative:
        raise InputError(
            "publish_odom: needs a sensor of relative motion, such as odom0, twist0 or imu0, or a "
            "pose0 that is _differential or _relative"
        )
    values = {
        name: value
        for name, value in config.given.items()
        if name not in _OF_THE_MAP and ((key := sensor_key(name)) is None or key.sensor in relative)
    }
    return build_config(values | {"world_frame": config.values["odom_frame"]})
