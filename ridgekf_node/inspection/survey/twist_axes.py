"""Whether a twist is on the body's axes, as ROS has it, or on the world's."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.inspection.survey import motion
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.signals import Signal, agreement

BODY, WORLD, NED = "body", "world", "ned"
LARGEST_MISFIT = 0.25
CLEARLY_BETTER = 2.5  # times the misfit of the other reading
LEAST_SIDEWAYS = 0.1  # share of the speed; a twist that is all forward is the body's
_WORLD_NAME = re.compile(r"(^|[/_])(map|odom|world|earth|enu|utm|ned)($|[/_](enu|ned)$)")


def axes_of_odometry(stream: Stream) -> str:
    """Judge by its own poses, which one of the two readings of its twist must add up to."""
    times, rows = stream.axes(motion.VELOCITY, fill=0.0)
    turned = np.einsum("kij,kj->ki", motion.attitudes_at(stream, times), rows)
    places = motion.track(stream)
    as_body, as_world = (
        agreement(Signal.integral(times, v[:, 0] + 1j * v[:, 1], motion.LEAST_TRAVEL), places, 1.0)
        for v in (turned, rows)
    )
    if not (as_body and as_world and as_world.misfit < LARGEST_MISFIT):
        return BODY
    return WORLD if as_body.misfit > CLEARLY_BETTER * as_world.misfit + 0.05 else BODY


def turned_to_body(stream: Stream) -> Array:
    """Return the velocities (k, 3) of an odometry that gives them on the world's axes."""
    times, rows = stream.axes(motion.VELOCITY, fill=0.0)
    return np.asarray(np.einsum("kji,kj->ki", motion.attitudes_at(stream, times), rows))


def axes_of_twist(stream: Stream, tracks: Iterable[Signal], is_from_receiver: bool) -> str:
    """Judge by whether it adds up to a track in the world with no heading, or else by its frame."""
    times, rows = stream.axes([motion.VX, motion.VY], fill=0.0)
    sizes = np.linalg.norm(rows, axis=0)
    is_sideways = sizes[1] > LEAST_SIDEWAYS * np.hypot(*sizes)
    readings = {WORLD: rows[:, 0] + 1j * rows[:, 1], NED: rows[:, 1] + 1j * rows[:, 0]}
    tracks = [replace(places, noise=places.noise / 3) for places in tracks]  # the fit proves motion
    fits = [
        (fit.misfit, name)
        for places in tracks
        for name, rates in readings.items()
        if (fit := agreement(Signal.integral(times, rates, motion.LEAST_TRAVEL), places, 1.0))
    ]
    misfit, best = min(fits, default=(np.inf, BODY), key=lambda fit: fit[0])
    is_named = bool(_WORLD_NAME.search(stream.sensor_frame.lower()))
    # A forward speed matches the track too, by chance, while the robot heads east or north.
    if misfit < LARGEST_MISFIT and is_sideways:
        return best
    if (is_named and is_sideways) or (is_from_receiver and sizes[1] > 0):
        return NED if "ned" in re.split("[/_]", f"{stream.topic}/{stream.sensor_frame}") else WORLD
    return BODY
