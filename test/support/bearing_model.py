"""The manual's sensor of one's own, and a robot that needs it."""

import numpy as np

from engine_runs import edited, odom, weaving
from ridgekf_node import SensorModel
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import VECTOR3_STAMPED, Message, pack, unpack
from ridgekf_node.simulation.sensing import Sensing, Sent, merged


class Bearing(SensorModel):
    """The mast stands at `custom0_options.mast`, in the world frame."""

    message_type = "geometry_msgs/msg/Vector3Stamped"

    def measure(self, message):
        return np.array([message.vector.x, message.vector.y]), 1e-4 * np.eye(2)

    def predict(self, state):
        sight = state.rotation.T @ (np.array(self.options["mast"]) - state.position)
        return sight[:2] / np.hypot(*sight[:2])


MAST = [6.0, 8.0, 0.0]
MOTION = weaving(12.0)
BEARING = {
    "custom0": "/bearing",
    "custom0_model": "bearing_model:Bearing",
    "custom0_options.mast": MAST,
}
# The wheels' turn rate is 0.03 rad/s too high, which takes dead reckoning 2 m off.
WHEELS = odom("vx vy vyaw") | {"two_d_mode": True}
WHEELS["process_noise_covariance"] = [1e-6] * 5 + [1e-3] + [0.05] * 9


def bearings():
    sent = []
    for stamp, pose in zip(MOTION.stamps[::20], MOTION.poses[::20], strict=True):
        sight = rotations.matrix(pose[3:]).T @ (MAST - pose[:3])
        values = pack(sight / np.linalg.norm(sight))
        sent.append(Sent("/bearing", VECTOR3_STAMPED, Message(stamp, "base_link", "", values)))
    return sent


def stream():
    odometry = Sensing(MOTION, None).odometry()
    veering = [edited(s, {48: unpack(s.message.values)[48] + 0.03}) for s in odometry]
    return merged(veering, bearings())


def end_error(position):
    return np.linalg.norm(np.subtract(position[:2], MOTION.poses[-1, :2]))
