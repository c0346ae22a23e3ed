"""Runs simulated vehicles through the engine, and compares them with their truth."""

import numpy as np

from engine_runs import run, seconds_of
from ridgekf_node.simulation.consistency import misses


def misses_of(result, motion):
    states = result.engine.estimator.states(result.estimates)
    return misses(motion, result.stamps, states.x, states.q, states.P)


def driven(simulated, change=lambda stream: stream, **parameters):
    """Return the run, and its errors twice a second."""
    result = run(simulated.parameters | {"frequency": 2.0} | parameters, change(simulated.messages))
    return result, misses_of(result, simulated.motion)


def silent(topic, start, end):
    return lambda stream: [
        s for s in stream if s.topic != topic or not start <= seconds_of(s) < end
    ]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def assert_on_track(errors, metres, degrees, since=30.0):
    """The errors are small, and the covariance admits them: under three deviations, as RMS."""
    late = errors.seconds >= since
    assert rms(errors.horizontal[late]) < metres
    assert np.degrees(rms(errors.heading[late])) < degrees
    assert errors.position_nees[late].mean() < 9
    assert errors.heading_nees[late].mean() < 9
