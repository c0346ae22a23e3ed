"""sensor_msgs/NavSatFix, fused in a local east-north-up frame. It is reached through ECEF, so
there are no zones and no date line."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ridgekf_node.core.kernel.layout import UNMEASURED_VARIANCE, Kind, Record
from ridgekf_node.messages import NAV_SAT_FIX, Message, pack, unpack
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import Geometry, Setup
from ridgekf_node.sensors.geodesy import to_local
from ridgekf_node.sensors.memory import HORIZONTAL, POSITION_AXES, Belief
from ridgekf_node.sensors.parts import Offsets, new_part, row_bits, set_gate
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.source import Outcome

# East, north and up, in m^2, for a receiver that states none.
DEFAULT_VARIANCES = (4.0, 4.0, 25.0)
LARGEST_ALTITUDE = 1e8


class GnssSensor(PositionFix):
    """A receiver's antenna, at the header's frame."""

    types = (NAV_SAT_FIX,)
    speed_variance = 400.0

    def parts(self, geometry: Geometry) -> list[Record]:
        """Return the level position, then the height, which read east, north, up and covariance.

        Heights wander by many times their stated error, and must not get the rest rejected.
        """
        if geometry.mount is None:
            return []
        settings, parts = self.settings, []
        for rows in HORIZONTAL, POSITION_AXES & ~HORIZONTAL:
            offsets = Offsets(0, -1, 3, covariance_size=3)
            part = new_part(Kind.POSE, rows & row_bits(settings.config), offsets, geometry.mount)
            part["is_decisive"] = True
            part["default_variance"][:3] = DEFAULT_VARIANCES
            if settings.covariance is not None:
                part["covariance"][:3, :3] = settings.covariance
            set_gate(part, settings.gate_probability, settings.pose_rejection_threshold)
            parts.append(part)
        return parts

    def prepare(self, message: Message) -> Setup | str:
        """Return the setup, unless the receiver has no fix."""
        status, latitude, longitude = unpack(message[3])[:3]
        if status < 0:
            return source.NO_FIX
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            return source.INVALID
        if latitude == 0 and longitude == 0 and self.model.config.gnss_datum is None:
            return source.NO_FIX  # what many drivers send until they have one
        return super().prepare(message)

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Fuse the fix in the local frame, whose origin is the first fix unless one is given."""
        numbers, memory = belief
        _, latitude, longitude, altitude, *stated, covariance_type = unpack(values).tolist()
        has_altitude = abs(altitude) < LARGEST_ALTITUDE
        datum = memory.datum or (latitude, longitude, altitude if has_altitude else 0.0)
        east, north, up = to_local(
            datum, latitude, longitude, altitude if has_altitude else datum[2]
        )

        covariance = np.array(stated) if covariance_type else np.zeros(9)
        if covariance[8] == 0 and covariance[0] != 0:
            covariance[8] = math.inf  # a receiver that states the others has no height
        if not has_altitude:
            up = covariance[8] = math.inf
        part = setup.parts[0]
        variance = part["covariance"][0, 0] or max(abs(covariance[0]), abs(covariance[4]))
        variance = variance if 0 < variance < UNMEASURED_VARIANCE else DEFAULT_VARIANCES[0]

        if memory.datum is None:
            belief = numbers, replace(memory, datum=datum)
        local = pack([east, north, up, *covariance])
        (after, later), outcome = self.fuse_fix(
            belief, stamp, setup, local, (complex(east, north), float(variance))
        )
        if memory.datum is None and not outcome.startswith(source.FUSED):
            later = replace(later, datum=None)
        return (after, later), outcome
