"""Checks every index in the records, which C would otherwise trust. In the compiled subset."""

from __future__ import annotations

from ridgekf_node.kernel.generated.models import MEASUREMENT_MODELS, MOTION_MODELS, MOTION_SLOTS
from ridgekf_node.kernel.layout import (
    BODY_STATES,
    LINEARISED,
    MAX_BLOCKS,
    MAX_CONSTRAINTS,
    MAX_EXTRA_STATES,
    MAX_LINEARISED_ROWS,
    MAX_PARTS,
    MAX_SLOTS,
    NOWHERE,
    ROWS,
    VX,
    ModelRecord,
    PartRecord,
    SensorRecord,
    State,
)
from ridgekf_node.kernel.subset import Indices
from ridgekf_node.limits import MAX_SENSORS, MAX_STATES

MAX_SOURCES = 16 * MAX_SENSORS
LATEST = 2**62 - 2**30  # so that no difference of two stamps overflows, with a second added


def state_fits(state: State, stamp: int) -> bool:
    """Say whether the sizes and times are within the limits."""
    return (
        BODY_STATES <= state.n <= MAX_STATES
        and 0 <= state.block_count <= MAX_BLOCKS
        and 0 <= state.sensor_count <= 2 * MAX_SENSORS
        and 0 <= state.source_count <= MAX_SOURCES
        and 0 <= state.level_count <= MAX_STATES
        and state.clones * (state.clones - state.n) == 0
        and -LATEST <= stamp <= LATEST
        and -LATEST <= state.stamp <= LATEST
        and -LATEST <= state.origin <= LATEST
        and state.coasted >= 0
    )


def model_fits(model: ModelRecord, state: State) -> bool:
    """Say whether the model names only states that there are. It may read only their counts."""
    if model.block_count != state.block_count or not 0 <= model.motion < len(MOTION_MODELS):
        return False
    for index in range(model.block_count):
        block = model.blocks[index]
        if not 1 <= block.size <= MAX_EXTRA_STATES:
            return False
        is_motion = block.states[0] < BODY_STATES
        first, end = VX if is_motion else BODY_STATES, BODY_STATES if is_motion else state.n
        for i in range(block.size):
            if not first <= block.states[i] < end:
                return False
    for i in range(state.n):
        if not NOWHERE <= model.level_of[i] < state.level_count:
            return False
    if not 0 <= model.constraint_count <= MAX_CONSTRAINTS:
        return False
    for index in range(model.constraint_count):
        if not _part_fits(model.constraints[index], state, 0):
            return False
    return (
        MOTION_SLOTS <= model.slot_count <= MAX_SLOTS
        and _slots_fit(model.slots, model.slot_count, state.n)
        and _slots_fit(model.scale_slots, 2, state.n)
        and 0 <= model.lag_slot < state.n
        and 0 <= model.alignment < state.n - 1
        and 0 <= model.first_arm < state.n - 1
        and not model.is_lever_arm[state.n - 1]
        and _slots_fit(model.extra_owner, state.n - BODY_STATES, max(state.sensor_count, 1))
    )


def sensor_fits(sensor: SensorRecord, state: State, count: int) -> bool:
    """Say whether the sensor names only states that there are, and `count` values."""
    if not (0 <= sensor.index < state.sensor_count and 0 <= sensor.part_count <= MAX_PARTS):
        return False
    fits = True
    for index in range(sensor.part_count):
        fits = fits and _part_fits(sensor.parts[index], state, count)
    return fits


def _part_fits(part: PartRecord, state: State, count: int) -> bool:
    n, size = state.n, part.covariance_size
    if not (
        0 <= part.source < state.source_count
        and NOWHERE <= part.level < state.level_count
        and 0 <= part.offset_state < n
        and (part.track_at == NOWHERE or 0 <= part.track_at < count - 1)
        and (not part.watched_rows or _slots_fit(part.watched_at, 2, count - 2))
        and _slots_fit(part.lasting_states, 2 * ROWS, n)
        and 0 <= part.slot_count <= MAX_SLOTS
        and _slots_fit(part.slots, part.slot_count, n)
    ):
        return False
    if part.model == LINEARISED:
        width = 1 + BODY_STATES + part.slot_count + size
        return 1 <= size <= MAX_LINEARISED_ROWS and size * width <= count
    for row in range(ROWS):
        if not NOWHERE <= part.value_at[row] < count:
            return False
    return (
        0 <= part.model < len(MEASUREMENT_MODELS)
        and 0 <= size <= ROWS
        and 0 <= part.covariance_first_row <= ROWS - size
        and 0 <= part.covariance_at <= count - size * size
        and (part.orientation_at == NOWHERE or 0 <= part.orientation_at <= count - 4)
        and NOWHERE <= part.absent_at < count
        and NOWHERE <= part.orientation_absent_at < count
    )


def _slots_fit(slots: Indices, count: int, n: int) -> bool:
    fits = True
    for k in range(count):
        fits = fits and 0 <= slots[k] < n
    return fits
