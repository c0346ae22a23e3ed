"""24 simulated hours at 100 Hz: memory must stay flat and the covariance sound."""

from __future__ import annotations

import math
import resource

import numpy as np

from benchmarks.recordings import print_figures
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.health import Health
from ridgekf_node.library.covariance import health_of
from ridgekf_node.messages import NANOSECONDS, Message
from ridgekf_node.parameters import AXES, build_config
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

HOURS = 24
LAP_SECONDS = 60  # one lap of a circle is simulated, and sent again and again


def measure() -> dict[str, float]:
    sensing = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 2 * math.pi / LAP_SECONDS), LAP_SECONDS))
    lap = merged(sensing.odometry()[:-1], sensing.imu(rate=100, accel_bias=0.02)[:-1])
    # Forward speed alone: the position's variance grows all day, and the ridge never rests.
    parameters = {
        "odom0": "/odom",
        "odom0_config": [axis == "vx" for axis in AXES],
        "imu0": "/imu",
        "imu0_config": [axis not in ("x", "y", "z", "vx", "vy", "vz") for axis in AXES],
        "imu0_remove_gravitational_acceleration": True,
        "imu0_gyro_bias_variance": 1e-4,
    }
    engine = Engine(build_config(parameters), lambda _: None)
    sources, health = {origin.topic: origin for origin in engine.sources}, Health(engine)
    peaks, eigenvalues, asymmetries, heights = [], [], [], []
    for number in range(HOURS * 3600 // LAP_SECONDS):
        for topic, _, (first_stamp, frame, child, values) in lap:
            stamp = first_stamp + number * LAP_SECONDS * NANOSECONDS
            engine.receive(sources[topic], Message(stamp, frame, child, values), stamp)
        health.report(engine.clock.newest)
        x, P = engine.estimator.moments(engine.belief())
        soundness = health_of(P)
        eigenvalues.append(soundness.smallest_eigenvalue)
        asymmetries.append(soundness.asymmetry)
        heights.append(abs(x[2]))
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    counts = engine.counts().values()
    return {
        "messages": sum(count.received for count in counts),
        "fused_share": sum(c.fused for c in counts) / sum(c.received for c in counts),
        "peak_memory_end_over_first_hour": peaks[-1] / peaks[len(peaks) // HOURS],
        "smallest_correlation_eigenvalue": float(np.min(eigenvalues)),
        "largest_asymmetry": float(np.max(asymmetries)),
        "greatest_height": float(np.max(heights)),
    }


if __name__ == "__main__":
    print_figures(measure())
