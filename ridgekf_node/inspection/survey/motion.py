"""What one stream says of the robot's motion: where it went, how far, and how it turned."""

from __future__ import annotations

import math

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.geodesy import to_local
from ridgekf_node.inspection.survey.bag import Stream
from ridgekf_node.inspection.survey.signals import Signal, Values

# Indices into AXES.
X, Y, Z, ROLL, PITCH, YAW, VX, VY, VZ, VROLL, VPITCH, VYAW = range(12)
POSITION, ORIENTATION, VELOCITY, RATES, FORCE = (range(at, at + 3) for at in range(0, 15, 3))

LEAST_TRAVEL, LEAST_TURN = 0.2, 0.15  # m and rad, below which a robot may be standing still
SIGMAS_OF_TRAVEL = 6.0
ODOMETER_STEP = 1.0  # seconds
UPRIGHT = 0.99  # the least cosine between two axes that are taken for one
LEAN = 0.06  # the sine of the least tilt that counts
STRAIGHT = 0.9  # the mean cosine of a heading that hardly turns
JUMP = 5.0  # times a long step from pose to pose


def moves(stream: Stream, *axes: int) -> bool:
    """Say whether any of these axes ever changes."""
    return any(np.ptp(rows) > 0 for axis in axes if len(rows := stream.axes([axis])[1]))


def is_filled(stream: Stream, *axes: int) -> bool:
    """Say whether any of these axes is ever other than zero."""
    return any(stream.axes([axis])[1].any() for axis in axes)


def is_oriented(stream: Stream) -> bool:
    """Say whether its pose has an orientation that is no placeholder."""
    return is_filled(stream, *ORIENTATION)


def first_fix(stream: Stream) -> tuple[float, ...]:
    """Return latitude, longitude and height of the first fix that the next ones confirm."""
    early = stream.values[stream.is_usable][:9, stream.columns(POSITION)]
    is_near = (abs(early[:, :2] - np.median(early[:, :2], axis=0)) < 0.01).all(axis=1)
    latitude, longitude, height = early[np.argmax(is_near)].tolist()
    return latitude, longitude, height if abs(height) < 1e6 else 0.0


def track(stream: Stream) -> Signal:
    """Return its positions in the plane. Those of fixes are east and north of the first."""
    times, rows = stream.axes([X, Y])
    if stream.kind.is_geodetic:
        datum = first_fix(stream)
        rows = np.reshape(
            [to_local(datum, lat, lon, datum[2]) for lat, lon in rows.tolist()], (-1, 3)
        )
        stated = stream.variances(X)[stream.is_usable]
        variance = np.median(np.where(stated > 0, stated, stream.kind.default_variances[X]))
        deviation = math.sqrt(variance)
    else:
        deviation = float(stream.noise[stream.columns([X, Y])].max())
    return Signal(times, rows[:, 0] + 1j * rows[:, 1], SIGMAS_OF_TRAVEL * deviation + LEAST_TRAVEL)


def odometer_of_track(places: Signal) -> Signal:
    """Return the distance along a track, in steps of at least its noise."""
    corners = _corners(places)
    distance = np.append(0.0, np.cumsum(abs(np.diff(places.values[corners]))))
    along = np.interp(places.times, places.times[corners], distance) if corners else places.times
    return Signal(places.times, along, 3 * places.noise)


def course(places: Signal) -> Signal:
    """Return the direction of travel. Reversing does not turn it."""
    corners = _corners(places, 2 * ODOMETER_STEP)
    times, steps = places.times[corners], np.diff(places.values[corners])
    angles = np.unwrap(np.angle(steps**2)) / 2
    share = places.noise / float(np.median(abs(steps))) if len(steps) else 1.0
    return Signal((times[1:] + times[:-1]) / 2, angles, LEAST_TURN * max(3 * share, 1.0))


def _corners(places: Signal, seconds: float = ODOMETER_STEP / 2) -> list[int]:
    corners: list[int] = []
    last_time, last_place = -math.inf, complex(math.inf)
    for at, (time, place) in enumerate(
        zip(places.times.tolist(), places.values.tolist(), strict=True)
    ):
        if time - last_time >= seconds and abs(place - last_place) >= places.noise:
            corners.append(at)
            last_time, last_place = time, place
    return corners


def velocities(stream: Stream, mount: rotations.Pose) -> tuple[Array, Array]:
    """Return times, and its linear velocities (k, 3) on the base's axes."""
    times, rows = stream.axes(VELOCITY, fill=0.0)
    return times, rows @ rotations.matrix(mount[3:]).T


def travel_by_twist(stream: Stream, mount: rotations.Pose) -> Signal:
    """Return how far its velocities take it, ahead + i * leftward."""
    times, rows = velocities(stream, mount)
    return Signal.integral(times, rows[:, 0] + 1j * rows[:, 1], LEAST_TRAVEL)


def steps_by_pose(stream: Stream, mount: rotations.Pose) -> tuple[Array, Array]:
    """Return times, and its steps (k, 3) on the base's axes, but for jumps and repeats."""
    times, places = stream.axes(POSITION)
    R = attitudes_at(stream, times) @ rotations.matrix(mount[3:]).T
    steps = np.einsum("kji,kj->ki", (R[1:] + R[:-1]) / 2, np.diff(places, axis=0))
    sizes = np.linalg.norm(steps, axis=1)
    is_motion = (sizes > 0) & (sizes <= JUMP * np.quantile([*sizes[sizes > 0]] or [0.0], 0.9))
    return times[1:][is_motion], steps[is_motion]


def travel_by_pose(stream: Stream, mount: rotations.Pose) -> Signal:
    """Return how far its poses take it, ahead + i * leftward."""
    times, steps = steps_by_pose(stream, mount)
    return Signal(times, np.cumsum(steps[:, 0] + 1j * steps[:, 1]), track(stream).noise)


def velocities_by_pose(stream: Stream, mount: rotations.Pose) -> Array:
    """Return its mean velocity (k, 3) on the base's axes, in each second in which it moves."""
    times, steps = steps_by_pose(stream, mount)
    _, starts = np.unique(times // ODOMETER_STEP, return_index=True)
    return np.asarray(np.add.reduceat(steps, starts) / ODOMETER_STEP) if len(times) else steps


def odometer(stream: Stream, mount: rotations.Pose) -> Signal:
    """Return the horizontal distance that its velocities add up to."""
    times, rows = velocities(stream, mount)
    return Signal.integral(times, np.hypot(rows[:, 0], rows[:, 1]), LEAST_TRAVEL)


def odometers_of_pose(stream: Stream) -> tuple[Signal, Signal]:
    """Return the distance that a pose covers in its frame, and that its frame covers in it."""
    times, places = stream.axes(POSITION)
    _, kept = np.unique(times // ODOMETER_STEP, return_index=True)
    times, places = times[kept], places[kept]
    inverse = np.einsum("kji,kj->ki", attitudes_at(stream, times), places)
    own, other = (np.linalg.norm(np.diff(way, axis=0), axis=1) for way in (places, inverse))
    return (
        Signal(times, np.append(0.0, np.cumsum(own)), LEAST_TRAVEL),
        Signal(times, np.append(0.0, np.cumsum(other)), LEAST_TRAVEL),
    )


def turning(stream: Stream, up: Array) -> Signal:
    """Return the angle that its rates add up to, about a direction on its own axes."""
    times, rows = stream.axes(RATES, fill=0.0)
    return Signal.integral(times, rows @ up, LEAST_TURN)


def attitudes(stream: Stream) -> tuple[Array, Array]:
    """Return times, and its orientations as rotation matrices (k, 3, 3)."""
    first = stream.columns([ROLL])[0]
    times, rows = stream.series(list(range(first, first + 4)))
    lengths = np.linalg.norm(rows, axis=1)
    is_sound = lengths > 1e-3
    units = rows[is_sound] / lengths[is_sound, None]
    return times[is_sound], np.moveaxis(rotations.matrix(units.T), -1, 0)


def attitudes_at(stream: Stream, times: Array) -> Array:
    """Return its orientations (k, 3, 3) at some times. Where it has none, they are unturned."""
    known, R = attitudes(stream)
    if not len(known):
        return np.tile(np.eye(3), (len(times), 1, 1))
    return np.asarray(R[np.searchsorted(known, times).clip(max=len(R) - 1)])


def leaning_axis(stream: Stream, is_on_ground: bool) -> Array | None:
    """Return the robot's up on a pose's own axes, if the z of the pose's frame is another.

    Odometry that counts from its first pose leans as its sensor did, and a floor becomes a slope.
    """
    R = attitudes(stream)[1]
    if not (len(R) and moves(stream, X, Y) and moves(stream, Z)):
        return None
    in_frame, kept, on_sensor = np.linalg.svd(mean := R.mean(axis=0))
    if kept[1] < STRAIGHT:  # it turns about its up
        up = on_sensor[0] * math.copysign(1, in_frame[2, 0])
    else:  # or else it travels square to that
        rows = velocities_by_pose(stream, rotations.IDENTITY_POSE)
        if not (is_on_ground and np.linalg.norm(rows, axis=1).sum() > track(stream).noise / LEAN):
            return None
        _, sizes, (ahead, *_) = np.linalg.svd(rows, full_matrices=False)
        if not moves(stream, *ORIENTATION) or sizes[0] < STRAIGHT * np.linalg.norm(sizes):
            return None
        up = mean[2] - (mean[2] @ ahead) * ahead
    up = up / max(float(np.linalg.norm(up)), 1e-9)
    leans = min(math.hypot(*(mean @ up)[:2]), math.hypot(*up[:2])) > LEAN
    return np.asarray(up) if kept[0] > UPRIGHT and leans else None


def heading(stream: Stream, up: Array) -> Signal:
    """Return how far its orientation has turned about a direction on its own axes."""
    times, R = attitudes(stream)
    if not len(times):
        return Signal(times, times)
    ahead = R @ np.cross(up, np.eye(3)[np.argmin(abs(up))])
    is_z_down = np.median((R @ up)[:, 2]) < 0
    angles: Values = np.unwrap(np.arctan2(ahead[:, 1], ahead[:, 0]))
    return Signal(times, -angles if is_z_down else angles, LEAST_TURN)
