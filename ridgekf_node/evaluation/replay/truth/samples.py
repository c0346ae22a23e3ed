"""A ground truth as arrays, whatever it was read from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ridgekf_node.arrays import Array
from ridgekf_node.errors import InputError
from ridgekf_node.evaluation.replay.track import Stamps
from ridgekf_node.evaluation.replay.truth.options import TruthOptions
from ridgekf_node.geometry.geodesy import to_local

POSITION = ("x", "y", "z")
GEODETIC = ("latitude", "longitude", "altitude")
LATEST_STAMP = 2**62
# A step to or from zero is a jump, if it is so many times as fast as any of so many around it.
JUMP_SPEEDS, NEARBY_STEPS = 3.0, 10


@dataclass(frozen=True)
class Truth:
    """Samples, at rising stamps once they are `usable`."""

    name: str
    columns: tuple[str, ...]  # two or three of POSITION or GEODETIC, or the linear model's states
    stamps: Stamps
    values: Array
    quaternions: Array | None = None  # None where it gives positions only
    has_tilt: bool = True  # False where the quaternions hold a yaw alone
    is_file: bool = False
    has_length_unit: bool = True  # False where metres are only assumed
    has_earlier_origin: bool = False  # True where --start has moved the filter's origin
    frame_column: str = ""  # the heading of a count of frames that stands in for a clock
    time_wrap: int = 0  # ns; a time of the day or of the week leaves the day or week open
    options: TruthOptions = field(default_factory=TruthOptions)
    offset: int = 0  # ns, already added to the stamps
    notes: tuple[str, ...] = ()  # how it was read
    warnings: tuple[str, ...] = ()

    @property
    def is_geodetic(self) -> bool:
        """Whether the values are latitudes and longitudes."""
        return self.columns[:2] == GEODETIC[:2]

    def usable(self, options: TruthOptions) -> Truth:
        """Return the sound samples in order, moved by the user's time offset."""
        columns, values = self.columns, self.values
        if columns in (POSITION, GEODETIC) and np.isnan(values[:, 2]).all():
            columns, values = columns[:2], values[:, :2]
        sound = np.flatnonzero((abs(values) < 1e100).all(axis=1))
        kept = sound[np.unique(self.stamps[sound], return_index=True)[1]]
        if len(kept) < 2:
            raise InputError("has fewer than two usable samples at different times")
        truth = replace(
            self, columns=columns, stamps=self.stamps[kept], values=values[kept], options=options
        )
        if missing := len(values) - len(sound):
            truth = truth.noting(f"{missing} of {len(values)} rows have no position")
        if len(np.unique(values[sound], axis=0)) > 2 * len(kept):
            truth = truth.warning("most samples share their time with others: were digits lost?")
        if self.quaternions is not None:
            truth = truth._with_attitudes(self.quaternions[kept])
        return truth.shifted(options.offset or 0)

    def without_lost_rows(self) -> Truth:
        """Leave out the zeros that a tracker writes while it has lost the robot.

        A track may also start at the origin or pass through it, but then it does not jump there.
        """
        order = np.argsort(self.stamps, kind="stable")
        order = order[np.isfinite(self.values[order, :2]).all(axis=1)]
        values = np.nan_to_num(self.values[order]).clip(-1e100, 1e100)
        is_zero = abs(values).sum(axis=1) == 0
        speeds = np.linalg.norm(np.diff(values, axis=0), axis=1) / np.diff(self.stamps[order]).clip(
            1
        )
        tracked = np.flatnonzero(~is_zero[1:] & ~is_zero[:-1])
        lost: list[int] = []
        for start, end in np.flatnonzero(np.diff(is_zero, prepend=False, append=False)).reshape(
            -1, 2
        ):
            at = int(np.searchsorted(tracked, start))
            nearby = speeds[tracked[max(at - NEARBY_STEPS, 0) : at + NEARBY_STEPS]]
            if len(nearby) and speeds[max(start - 1, 0) : end].max() > JUMP_SPEEDS * nearby.max():
                lost.extend(order[start:end])
        if not lost:
            return self
        kept = np.delete(np.arange(len(self.stamps)), lost)
        turns = None if self.quaternions is None else self.quaternions[kept]
        truth = replace(self, stamps=self.stamps[kept], values=self.values[kept], quaternions=turns)
        return truth.noting(
            f"{len(lost)} of {len(self.stamps)} rows are left out, as their position jumps to "
            "exactly zero: tracking was lost"
        )

    def shifted(self, offset: int) -> Truth:
        """Return the truth with nanoseconds added to its times."""
        if max(abs(int(stamp) + offset) for stamp in self.stamps[[0, -1]]) >= LATEST_STAMP:
            raise InputError("with --truth-offset its times are beyond any date")
        return replace(self, stamps=self.stamps + offset, offset=self.offset + offset)

    def in_frame(self, datum: Sequence[float] | None) -> Truth:
        """Return latitudes and longitudes as positions about the datum, or else the first."""
        if not self.is_geodetic:
            return self
        axes = len(self.columns)
        origin = datum or [*self.values[0].tolist(), 0.0][:3]
        values = local_positions(origin, self.values)[:, :axes]
        return replace(self, columns=POSITION[:axes], values=values)

    def noting(self, text: str) -> Truth:
        """Return the truth with a note on how it was read."""
        return replace(self, notes=(*self.notes, text))

    def warning(self, text: str) -> Truth:
        """Return the truth with a doubt that the user must hear of."""
        return replace(self, warnings=(*self.warnings, f"truth: {text}"))

    def _with_attitudes(self, quaternions: Array) -> Truth:
        """Recorders of positions alone leave the quaternion at zero or at the identity."""
        lengths = np.linalg.norm(quaternions.clip(-2, 2), axis=1, keepdims=True)
        if not np.nan_to_num(quaternions[:, :3]).any():
            return replace(self, quaternions=None)
        if unsound := int((~(abs(lengths - 1) < 0.1)).sum()):
            text = f"{unsound} orientations are missing or invalid, so rotation is not scored"
            return replace(self, quaternions=None).warning(text)
        return replace(self, quaternions=quaternions / lengths)


def local_positions(datum: Sequence[float], places: Array) -> Array:
    """Return positions (k, 3) in the world frame. A place without an altitude is at the datum's."""
    heights = places[:, 2] if places.shape[1] > 2 else np.full(len(places), np.nan)
    whole = np.column_stack([places[:, :2], np.where(np.isfinite(heights), heights, datum[2])])
    return np.array([to_local(datum, *place) for place in whole.tolist()])
