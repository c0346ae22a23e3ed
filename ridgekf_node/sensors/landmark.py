"""Sightings of markers, reflectors or docks at known places, as transforms from the sensor."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ridgekf_node.arrays import Array, Mask
from ridgekf_node.errors import InputError
from ridgekf_node.geometry import rotations
from ridgekf_node.geometry.rotations import IDENTITY_POSE, Pose
from ridgekf_node.kernel import filter as kalman
from ridgekf_node.kernel.layout import (
    ANGULAR_ROWS,
    ATTITUDE,
    LINEAR_ROWS,
    POSITION,
    ROWS,
    YAW,
    State,
    X,
    Y,
)
from ridgekf_node.messages import TF, TRANSFORM_STAMPED, Bundle, Message, pack, unpack
from ridgekf_node.models.symbolic import (
    Body,
    Frame,
    Learnt2,
    Prediction,
    Reading,
    aligned,
    dot,
    measurement_model,
)
from ridgekf_node.parameters import MotionModel, SensorConfig, SensorKind
from ridgekf_node.parameters import sensor_schema as shared
from ridgekf_node.parameters.draft import Draft
from ridgekf_node.parameters.kind import places
from ridgekf_node.parameters.schema import DOUBLE, DOUBLES, STRINGS
from ridgekf_node.parameters.sensor_schema import parameter
from ridgekf_node.parameters.spec import Spec, wrong_length
from ridgekf_node.sensors import source
from ridgekf_node.sensors.body_sensor import Geometry, Setup
from ridgekf_node.sensors.faults import fault
from ridgekf_node.sensors.memory import HORIZONTAL, Belief
from ridgekf_node.sensors.parts import Fields, Part, Quantity, WhiteNoise, along, gate_limits
from ridgekf_node.sensors.pose import framed_pose
from ridgekf_node.sensors.position_fix import PositionFix
from ridgekf_node.sensors.rig import Rig
from ridgekf_node.sensors.source import Outcome

UNPLACED = fault(
    "unplaced_landmark",
    "were of a landmark whose place is unknown, {problem}: publish it on /tf_static under the "
    "map, or list it in {name}_frames",
    is_notice=True,
)
RANGE_SHARE = 0.005  # of its distance, that a sighting errs by at least
FARTHEST = 1e4  # m
UNKNOWN_PLACE = 1e4  # m², so that a first guess of the heading says nothing of the true one
_SIGHTING = Quantity(("position", "orientation"), (0.05**2,) * ROWS, (1e9, 1.0))
# As they are fused: the landmark's place, the sighting, the sensor's attitude, and -1 for none.
_PLACE_FIELDS = Fields(range(3), range(3, 6))
_ATTITUDE_FIELDS = Fields(orientation_at=6, absent_at=10, orientation_absent_at=10)


@dataclass(frozen=True, eq=False)
class LandmarkConfig(SensorConfig):
    """The parameters that only `landmarkN` has."""

    frames: tuple[str, ...] = parameter(
        (), "The frame ids of the landmarks. Unset, any that TF places in the map is used.", STRINGS
    )
    poses: tuple[float, ...] = parameter(
        (),
        "x, y, z, or x, y, z, roll, pitch, yaw, of each of _frames. Unset, they come from TF.",
        DOUBLES,
    )
    orientation: bool = parameter(
        True, "Fuse how a landmark is turned, where both its place and a sighting tell."
    )


class LandmarkKind(SensorKind):
    """`landmarkN`."""

    name = "landmark"
    types = (TRANSFORM_STAMPED, TF)
    record = LandmarkConfig
    models = (MotionModel.RIGID_BODY,)
    places = places(0, 3, 0, 7)
    is_position_fix = sees_landmarks = True
    parameters = (
        shared.MOUNT,
        shared.TYPE,
        shared.gate(0.99999),
        Spec("_variance", DOUBLE, 0.0, "The variance of a sighting, in m². 0 is learnt.", 0),
    )

    def complete(self, draft: Draft, name: str, settings: dict[str, Any], states: int) -> None:
        frames = settings["frames"] = tuple(frame.lstrip("/") for frame in settings["frames"])
        if len(set(frames)) < len(frames) or "" in frames:
            raise InputError(f"{name}_frames: each landmark needs a frame id of its own")
        if settings["poses"] and not frames:
            raise InputError(f"{name}_frames: missing; name the landmark at each pose")
        if len(settings["poses"]) not in (0, 3 * len(frames), 6 * len(frames)):
            sizes = f"{3 * len(frames)} or {6 * len(frames)}"
            raise wrong_length(f"{name}_poses", sizes, len(settings["poses"]))
        if len(settings["poses"]) == 3 * len(frames) > 0:
            settings["orientation"] = False

    def absolute_axes(self, settings: SensorConfig) -> set[int]:
        return {0, 1, 2}

    def usable(self, values: Array) -> Mask:
        """Nothing is seen at no distance: such a transform was never filled in."""
        distances = abs(values[:, :3]).max(axis=1)
        return np.asarray(
            (distances > 0) & (distances < FARTHEST) & np.isfinite(values).all(axis=1)
        )

    def noise_factors(self, settings: SensorConfig, is_planar: bool) -> dict[str, list[int]]:
        return {}  # its noise is learnt


@measurement_model
def landmark_place(body: Body, reading: Reading, mount: Frame, alignment: Learnt2) -> Prediction:
    """Where in the world a sighting puts its landmark. That is linear in the heading's search."""
    sight = reading.z[3:]
    reach = aligned(alignment, body.rotation @ (mount.position + mount.rotation @ sight))
    return Prediction(body.position + reach, variance=RANGE_SHARE**2 * dot(sight, sight))


class LandmarkSensor(PositionFix):
    """A camera or a scanner, at the header's frame."""

    kind = LandmarkKind()
    settings: LandmarkConfig
    source_count = 2
    is_intermittent = True

    def __init__(self, settings: SensorConfig, index: int, rig: Rig) -> None:
        super().__init__(settings, index, rig)
        frames, numbers = self.settings.frames, self.settings.poses
        rows = np.reshape(numbers, (len(frames), -1)).tolist() if numbers else []
        poses = (rotations.pose_from_euler([*row, 0.0, 0.0, 0.0][:6]) for row in rows)
        self._given = dict(zip(frames, poses, strict=False))
        self._is_on_tf = self.topic.rpartition("/")[2] == "tf"
        if self._is_on_tf:
            self.types = (TF,)

    def unbundle(self, bundle: Bundle) -> Iterable[Message]:
        """Return the sightings. /tf also carries the robot's own frames, and landmarks' places."""
        config = self.rig.config
        return [
            message
            for message in bundle.messages
            if message.frame not in (config.world_frame, config.map_frame)
            and (not self._is_on_tf or ":" in message.child_frame or self._place(message))
        ]

    def _place(self, sighting: Message) -> Pose | None:
        name, config = sighting.child_frame, self.rig.config
        if self._given or (self.settings.frames and name not in self.settings.frames):
            return self._given.get(name)
        return self.rig.frames.place_of(name, (config.world_frame, config.map_frame))

    def parts(self, geometry: Geometry) -> list[Part]:
        """Return the attitude, then the place. An IMU knows the tilt better than a marker."""
        if geometry.mount is None:
            return []
        settings, sensors = self.settings, self.rig.config.sensors
        variances = np.array(_SIGHTING.default_variances)
        variances[POSITION] = settings.variance or variances[POSITION]
        place = Part(
            landmark_place,
            {"mount": geometry.mount, "alignment": self.model.alignment},
            _SIGHTING,
            _PLACE_FIELDS,
            LINEAR_ROWS,
            along(IDENTITY_POSE, POSITION, ATTITUDE),
            covariance=np.diag(variances),
            gate=gate_limits(settings.gate_probability),
            is_robust=True,
            teaches=True,
        )
        rows = 1 << YAW if any(other.kind.is_inertial for other in sensors) else ANGULAR_ROWS
        attitude = replace(
            place,
            model=framed_pose,
            arguments={"mount": geometry.mount, "frame": IDENTITY_POSE},
            fields=_ATTITUDE_FIELDS,
            rows=rows * settings.orientation,
            source=1,
            white=WhiteNoise(least_share=0.1),
        )
        white = None if settings.variance else WhiteNoise()
        return [attitude, replace(place, shows_heading=True, white=white)]

    def prepare(self, message: Message) -> Setup | str:
        """Return the sensor's setup, whose geometry has the landmark's name and place."""
        numbers = unpack(message.values).tolist()  # as `usable` does, but far sooner for one
        if not (all(map(math.isfinite, numbers)) and 0 < max(map(abs, numbers[:3])) < FARTHEST):
            return source.INVALID
        if (place := self._place(message)) is None:
            self.problem = f"such as {message.child_frame or 'one with no child_frame_id'}"
            return UNPLACED
        self.places[message.child_frame] = place[:3]
        setup = super().prepare(Message(message.stamp, message.frame, "", message.values))
        if isinstance(setup, str):
            return setup
        geometry = Geometry(setup.geometry.mount, place, label=message.child_frame)
        return Setup(setup.record, setup.parts, geometry)

    def is_same_origin(self, setup: Setup, other: Setup) -> bool:
        """Say whether two sightings are of one landmark."""
        return setup.geometry.label == other.geometry.label

    def fuse(
        self, belief: Belief, stamp: int, setup: Setup, values: bytes
    ) -> tuple[Belief, Outcome]:
        """Fuse the sighting. An identity rotation means that only the position was seen."""
        place, numbers = setup.geometry.frame, unpack(values)[:7].tolist()
        assert place
        if not belief.memory.known & HORIZONTAL:
            state = State.read(belief.state)
            for axis in X, Y:
                kalman.inflate(state, axis, UNKNOWN_PLACE)
            belief = Belief(state.tobytes(), belief.memory)
        is_turned = any(numbers[3:6]) and abs(math.hypot(*numbers[3:]) - 1) < 0.5
        attitude = rotations.multiply(place[3:], rotations.conjugate(numbers[3:]).tolist())
        sighting = pack([*place[:3], *numbers[:3], *attitude.tolist(), 0.0 if is_turned else -1.0])
        after, outcome = super().fuse(belief, stamp, setup, sighting)
        if not any(belief.state[self._search_bytes]):
            return after, outcome
        # While the heading is sought, a new landmark is metres off, which is not its noise.
        state = State.read(after.state)
        state.sources[setup.parts[-1].source].step[:] = 0.0
        return Belief(state.tobytes(), after.memory), outcome

    @cached_property
    def _search_bytes(self) -> slice:
        span: slice = self.model.span("search")
        return span
