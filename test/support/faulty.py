"""Makes sound messages faulty, and reads what the engine says of them."""

from functools import cache

import numpy as np

from engine_runs import SECOND, edited, replay, seconds_of
from ridgekf_node.fusion.health import Health
from ridgekf_node.fusion.status import Level
from ridgekf_node.geometry import rotations
from ridgekf_node.messages import unpack
from ridgekf_node.simulation.motion import drive

PLANAR = {"two_d_mode": True}
STYLES = [{}, {"vehicle": "wheeled"}]  # a robot_localization file, and one with `vehicle`


@cache
def steady(seconds, speed=0.5, rate=0.0):
    return drive(lambda _: (speed, 0, 0, 0, 0, rate), seconds)


def given(data, name, overrides=None):
    folder = data / "faults" / name
    return replay(folder / "bag", folder / "params.yaml", overrides)


def values_of(sent):
    return unpack(sent.message.values)


def between(stream, start, end, change):
    return [change(sent) if start <= seconds_of(sent) < end else sent for sent in stream]


def moved(stream, start, pose, end=np.inf):
    """From a time on, the poses are in another frame."""

    def change(sent):
        return edited(sent, enumerate(rotations.compose(pose, values_of(sent)[:7])))

    return between(stream, start, end, change)


def restarted(stream, at):
    first = next(sent for sent in stream if seconds_of(sent) >= at)
    return moved(stream, at, rotations.invert(values_of(first)[:7]))


def frozen(stream, start, end, places):
    first = values_of(next(sent for sent in stream if seconds_of(sent) >= start))
    return between(stream, start, end, lambda sent: edited(sent, {i: first[i] for i in places}))


def in_bursts(stream, sizes, apart):
    """Each burst is stamped from the time of its first sample, `apart` seconds apart."""
    bunched, at = [], 0
    for size in sizes:
        for k, sent in enumerate(stream[at : at + size]):
            stamp = stream[at].message.stamp + round(k * apart * SECOND)
            bunched.append(edited(sent, stamp=stamp))
        at += size
    return bunched


def warnings(result):
    """Return the keys of the sensors' warnings, as {sensor: {key}}, the culprit first."""
    names = {origin.name for origin in result.engine.sources}
    found = {
        status.name: {finding.key for finding in status.findings if finding.level is not Level.OK}
        for status in Health(result.engine).report()
        if status.name in names
    }
    return {name: keys for name, keys in found.items() if keys}


def turned(result):
    """Return the whole turn, in degrees."""
    return np.degrees(np.unwrap(result["yaw"])[-1] - result["yaw"][0])
