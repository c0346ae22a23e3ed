"""24 simulated hours with `vehicle`: memory must stay flat and the covariance sound."""

from __future__ import annotations

import math
import resource

import numpy as np

from benchmarks.recordings import is_short_run, print_figures
from ridgekf_node.fusion.engine import Engine
from ridgekf_node.fusion.health import Health
from ridgekf_node.library.covariance import health_of
from ridgekf_node.messages import NANOSECONDS, Message, new_tuple
from ridgekf_node.parameters import build_config
from ridgekf_node.simulation.motion import drive
from ridgekf_node.simulation.sensing import Sensing, merged

IMU_RATE = 50
LAP_SECONDS = 60  # one lap of a circle is simulated, and sent again and again
LAPS_AN_HOUR = 3600 // LAP_SECONDS


def measure(is_short: bool) -> dict[str, float]:
    hours = 2 if is_short else 24
    sensing = Sensing(drive(lambda _: (1, 0, 0, 0, 0, 2 * math.pi / LAP_SECONDS), LAP_SECONDS))
    imu = sensing.imu(rate=IMU_RATE, orientation_noise=None, accel_bias=0.02, gyro_bias=0.002)
    blind = merged(sensing.odometry()[:-1], imu[:-1])
    with_fixes = merged(blind, sensing.gnss([48.0, 11.0, 500.0], rate=1)[:-1])
    parameters = {"vehicle": "wheeled", "odom0": "/odom", "imu0": "/imu", "gnss0": "/fix"}
    engine = Engine(build_config(parameters), lambda _: None)
    sources, health = {origin.topic: origin for origin in engine.sources}, Health(engine)
    peaks, eigenvalues, asymmetries, heights = [], [], [], []
    for number in range(hours * LAPS_AN_HOUR):
        # Every other hour has no fixes, so the variances grow, and the robot must be found again.
        lap = blind if number // LAPS_AN_HOUR % 2 else with_fixes
        for topic, _, (first_stamp, frame, child, values) in lap:
            stamp = first_stamp + number * LAP_SECONDS * NANOSECONDS
            message = new_tuple(Message, (stamp, frame, child, values))
            engine.receive(sources[topic], message, stamp)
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
        "peak_memory_end_over_first_hour": peaks[-1] / peaks[LAPS_AN_HOUR],
        "smallest_correlation_eigenvalue": float(np.min(eigenvalues)),
        "largest_asymmetry": float(np.max(asymmetries)),
        "greatest_height": float(np.max(heights)),
    }


if __name__ == "__main__":
    print_figures(measure(is_short_run(__doc__)))
