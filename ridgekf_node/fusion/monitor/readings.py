"""What a sensor says of the body's states, recovered from its innovations.

The prediction plus the innovation is the measurement, already in the base frame, in SI units and
less the calibrations that were learnt. So every kind of sensor can be compared with every other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.fusion.monitor.sampling import EXCERPT, Samples
from ridgekf_node.geometry import rotations
from ridgekf_node.kernel.layout import (
    ACCELERATION,
    ATTITUDE,
    BODY_STATES,
    NOWHERE,
    POSITION,
    RATES,
    ROLL,
    ROWS,
    SEARCHING,
    VELOCITY,
    VYAW,
    YAW,
    row_list,
)
from ridgekf_node.kernel.screening import LOST_VARIANCE
from ridgekf_node.messages import unpack
from ridgekf_node.models.inertial import compass_attitude
from ridgekf_node.sensors.parts import Part
from ridgekf_node.sensors.source import Source
from ridgekf_node.sensors.twist import body_twist

# An axis counts as read where the rows that were measured cover this share of it.
COVERED = 0.9
FASTEST_WHEELS = 5.0  # rad/s: an unfused rate beyond this is no witness
YAW_ROW = 5  # of a twist
SPARE_VARIANCE = 1e-3  # (rad/s)², of a rate that the filter has not weighed
LONGEST_PREDICTION = 2.0  # seconds from the message before, beyond which the prior is not known


class Fit(NamedTuple):
    """How one quantity of a sensor's messages fitted the predictions."""

    quantity: str
    seconds: Array
    nis_per_axis: Array
    matters: Mask  # the residual is large enough to harm the estimate


@dataclass(frozen=True)
class Readings:
    """One sensor's k samples. Arrays are (k, 15) by the body's states, with NaN for unread ones."""

    origin: Source
    seconds: Array
    values: list[bytes]
    estimate: Array  # just before the message, with Euler angles
    residual: Array
    variance: Array  # of the residual, as the filter expects it
    fits: list[Fit]
    spare_axes: set[int] = field(default_factory=set)  # count for little beside a better sensor
    compass: Part | None = None  # whose yaw has errors that the filter learns

    @cached_property
    def sent_yaw(self) -> Array:
        """The yaw with its learnt errors left in, as they would take up a wrong gyro's turn."""
        yaw: Array = self.said[:, YAW]
        if not (part := self.compass):
            return yaw
        at = part.fields.orientation_at
        q = rotations.multiply(part.arguments["frame"][3:], self.columns(range(at, at + 4)).T)
        q = np.transpose(rotations.multiply(q, rotations.conjugate(part.mount[3:])))
        unit = q / np.linalg.norm(q, axis=1, keepdims=True)
        return np.where(np.isnan(yaw), np.nan, rotations.to_euler(unit)[:, 2])

    @cached_property
    def said(self) -> Array:
        """The states, were this sensor right."""
        return self.estimate + self.residual

    @cached_property
    def turned(self) -> Array:
        """The sum of the estimated yaw rate, which is known while the heading is not."""
        rates = np.nan_to_num(self.estimate[:, VYAW])
        return np.append(0, np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(self.seconds)))

    @cached_property
    def is_read(self) -> Mask:
        """Which of the body's states it ever reads."""
        return np.asarray(np.isfinite(self.residual).any(axis=0))

    def columns(self, places: Sequence[int]) -> Array:
        """Return some of each message's own numbers."""
        return self._table[:, places]

    @cached_property
    def _table(self) -> Array:
        return np.frombuffer(b"".join(self.values)).reshape(len(self.values), -1)


# By the body's states: m, rad, m/s, rad/s and m/s². A smaller error is never worth a warning.
SMALLEST_ERRORS = np.repeat([0.05, 0.03, 0.08, 0.05, 1.5], 3)


def read(origin: Source, samples: Samples, epoch: int) -> Readings:
    """Return a body's samples whose parts are laid out as the last one's are."""
    parts: list[Part] = samples.setups[-1].parts
    stamps, values, _, packed = _laid_out_as(parts, samples)
    times, excerpts = np.array(stamps), np.frombuffer(b"".join(packed), EXCERPT)
    estimate = _predicted(excerpts["body"], times - excerpts["stamp"])
    estimate[excerpts["was_set"] != 0] = np.nan
    estimate[excerpts["search"] == SEARCHING, YAW] = np.nan
    seconds = (times - epoch) * 1e-9

    residual, variance = np.full((2, len(seconds), BODY_STATES), np.nan)
    fits, is_tried = [], np.ones(len(seconds), dtype=bool)
    for part, report in zip(parts, excerpts["innovations"].T, strict=False):
        rows, nis = report["rows"], report["nis"]
        kept = is_tried & (rows > 0) & np.isfinite(nis)
        if part.is_decisive:
            limit = np.take(part.gate, rows.astype(int) - 1, mode="clip")
            is_tried &= ~kept | (nis <= limit)
        shares = part.directions**2
        is_read = ((report["variance"] > 0) @ shares > COVERED) & kept[:, None]
        along = report["residual"] @ part.directions
        is_new = is_read & np.isnan(residual)
        np.copyto(residual, along, where=is_new)
        np.copyto(variance, report["variance"] @ shares, where=is_new)
        # A plumb line errs by design for as long as the robot speeds up or turns.
        is_indirect = not (shares.any() or part.senses_gravity)
        matters = (abs(along) > SMALLEST_ERRORS).any(axis=1) | is_indirect
        fits.append(Fit(part.name, seconds[kept], nis[kept] / rows[kept], matters[kept]))
    compass = next((part for part in parts if part.model is compass_attitude), None)
    readings = Readings(origin, seconds, values, estimate, residual, variance, fits, set(), compass)
    for part in parts:
        if part.arguments.get("slip"):
            _read_as_spare(readings, part)
        elif (
            part.model is body_twist
            and part.rows & 1
            and not any(p.rows >> YAW_ROW & 1 for p in parts if p.fields == part.fields)
        ):
            _add_masked_yaw_rate(readings, part)
    return readings


def _laid_out_as(parts: list[Part], samples: Samples) -> Samples:
    layout, last = [part.rows for part in parts], samples.setups[-1]
    is_alike = [
        own is last or [part.rows for part in own.parts] == layout for own in samples.setups
    ]
    if all(is_alike):
        return samples
    return Samples._make([*compress(column, is_alike)] for column in samples)


def _predicted(bodies: Array, nanoseconds: Array) -> Array:
    q, x, dt = bodies[:, :4].copy(), bodies[:, 4:].copy(), nanoseconds[:, None] * 1e-9
    dt[(dt < 0) | (dt > LONGEST_PREDICTION)] = np.nan
    x[:, ATTITUDE] = rotations.to_euler(q) + x[:, RATES] * dt
    step = (x[:, VELOCITY] + x[:, ACCELERATION] * dt / 2) * dt
    across = 2 * _cross(q, step)
    x[:, POSITION] += step + q[:, 3:] * across + _cross(q, across)
    x[:, VELOCITY] += x[:, ACCELERATION] * dt
    return x


def _read_as_spare(readings: Readings, part: Part) -> None:
    """Take the wheels' turn as it was sent: its learnt scale would hide a wrong gyro."""
    rows = row_list(part.rows)
    readings.residual[:, (part.directions[rows] ** 2).sum(axis=0) > COVERED] = np.nan
    rates = readings.columns([part.fields.angular[row - 3] for row in rows])
    _add_spare(readings, rates, part.directions[rows])


def _add_masked_yaw_rate(readings: Readings, part: Part) -> None:
    """A rate that the mask leaves out may never be filled in, so a zero counts only at rest."""
    fields = part.fields
    # A differential pose's twist is appended to the message, and is not among the samples.
    if fields.covariance_at == NOWHERE or fields.linear[0] >= len(unpack(readings.values[0])):
        return
    variance_at = fields.covariance_at + YAW_ROW * (ROWS + 1)
    speed, rate, variance = readings.columns([fields.linear[0], fields.angular[2], variance_at]).T
    is_read = ((rate != 0) | (speed == 0)) & (variance >= 0) & (variance < LOST_VARIANCE)
    # A base that is taken to be upside down turns the other way, and its track is still right.
    is_read &= (abs(rate) < FASTEST_WHEELS) & (abs(readings.estimate[:, ROLL]) < np.pi / 2)
    _add_spare(readings, np.where(is_read, rate, np.nan)[:, None], part.directions[[YAW_ROW]])


def _add_spare(readings: Readings, rates: Array, directions: Array) -> None:
    is_spare = ((directions**2).sum(axis=0) > COVERED) & np.isnan(readings.residual)
    np.copyto(readings.residual, rates @ directions - readings.estimate, where=is_spare)
    readings.variance[is_spare] = SPARE_VARIANCE
    readings.spare_axes.update(np.flatnonzero(is_spare.mean(axis=0) > 0.5).tolist())


def _cross(a: Array, b: Array) -> Array:
    return a[:, [1, 2, 0]] * b[:, [2, 0, 1]] - a[:, [2, 0, 1]] * b[:, [1, 2, 0]]


def linear_fit(samples: Samples, epoch: int) -> Fit:
    """Return the fit of a sensor of the `linear` model."""
    seconds = np.array([(stamp - epoch) * 1e-9 for stamp in samples.stamps])
    nis = np.array([own.nis / max(len(own.y), 1) for own in samples.excerpts])
    return Fit("values", seconds, nis, np.ones(len(seconds), dtype=bool))
