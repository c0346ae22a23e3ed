"""The demo's second scene: a robot whose wheels give forward speed only, without `vehicle`.

Nothing measures its sideways or vertical speed, so an accelerometer's bias is integrated twice.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ridgekf_node.messages import pack, unpack
from ridgekf_node.parameters import AXES, build_config
from ridgekf_node.simulation.demo import Scored, odometry_of
from ridgekf_node.simulation.motion import drive, weave
from ridgekf_node.simulation.sensing import Sensing, Sent, merged

SECONDS = 60
ACCELEROMETER_BIAS = (0.02, 0.03, 0.03)  # m/s², or about 3 mg
FUSED_ZEROS = "fused zeros"  # in place of a method: the strongest plain filter
PARAMETERS: dict[str, object] = {
    "frequency": 20.0,
    "ridge.method": "none",
    "twist0": "wheels",
    "twist0_config": [axis == "vx" for axis in AXES],
    "imu0": "imu",
    "imu0_config": [axis not in ("x", "y", "z", "vx", "vy", "vz") for axis in AXES],
    "imu0_remove_gravitational_acceleration": True,
}


def sliding_tracks() -> dict[str, Scored]:
    """Return the same drive without the ridge, with it, and with vy and vz fused as zero."""
    motion = drive(weave, SECONDS)
    sensing = Sensing(motion, seed=1)
    stream = merged(sensing.twists("wheels"), sensing.imu("imu", accel_bias=ACCELEROMETER_BIAS))
    with_zeros = [_without_sliding(sent) if sent.topic == "wheels" else sent for sent in stream]
    filters: dict[str, tuple[dict[str, object], list[Sent]]] = {
        "none": ({}, stream),
        "harmonic": ({"ridge.method": "harmonic"}, stream),
        FUSED_ZEROS: ({"twist0_config": [axis in ("vx", "vy", "vz") for axis in AXES]}, with_zeros),
    }
    return {
        name: Scored.of(odometry_of(build_config(PARAMETERS | own), messages), motion)
        for name, (own, messages) in filters.items()
    }


def sliding_summary(tracks: Mapping[str, Scored]) -> str:
    """Return the errors as a table."""
    lines = [
        f"A second robot measures forward speed only. Replays of its {SECONDS} s drive give:",
        f"  {'ridge.method':<14}{'RMSE':>10}{'at the end':>13}",
    ]
    for name, track in tracks.items():
        rmse, last = np.sqrt(np.mean(track.errors**2)), track.errors[-1]
        lines.append(f"  {name:<14}{rmse:>8.2f} m{last:>11.2f} m")
    return "\n".join(lines)


def _without_sliding(sent: Sent) -> Sent:
    values = unpack(sent.message.values).copy()
    values[1:3] = 0.0
    return sent._replace(message=sent.message._replace(values=pack(values)))
