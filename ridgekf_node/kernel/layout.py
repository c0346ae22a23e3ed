"""The records that the kernels read and write.

The error state is position, attitude, body velocity, body rates, body acceleration, then the
states that the sensors declare. The attitude error is a small rotation about the world's fixed
axes, so the covariance is what ROS messages expect and nothing is singular at a pitch of 90°.
"""

from __future__ import annotations

from collections.abc import Sequence

from ridgekf_node.kernel.records import Record, integers, numbers, records
from ridgekf_node.kernel.subset import Indices, Matrix, Vector
from ridgekf_node.limits import MAX_STATES

X, Y, Z, ROLL, PITCH, YAW, VX, VY, VZ, VROLL, VPITCH, VYAW, AX, AY, AZ = range(15)
POSITION, ATTITUDE, VELOCITY, RATES, ACCELERATION = (slice(i, i + 3) for i in range(0, 15, 3))
BODY_STATES = 15
MOTION_STATES = 9
MOTION = slice(VX, BODY_STATES)
MAX_EXTRA_STATES = MAX_STATES - BODY_STATES
MAX_PARTS = 4
MAX_CONSTRAINTS = 3
MAX_BLOCKS = 32
MAX_SLOTS = 16  # extra states that one model can name
MAX_COLUMNS = BODY_STATES + MAX_SLOTS
MAX_PART_CONSTANTS = 48
MAX_MOTION_CONSTANTS = 240
MAX_LINEARISED_ROWS = 32
LINEARISED = -1  # in place of a model: the values are y (m,), H (m, 15 + slots) and R (m, m)
NOWHERE = -1  # in place of a position among a message's values

# Six rows of a part, as bits: three linear, then three angular.
ROWS = 6
LINEAR_ROWS, ANGULAR_ROWS, ALL_ROWS = 0b000_111, 0b111_000, 0b111_111
HORIZONTAL_ROWS = 0b000_011
# Each part has FLAG_BITS of a step's result: the rows that it could use, then these.
GATED, DEFAULTED, REPAIRED, UNSOUND, FAILED, LOST = (1 << bit for bit in range(6, 12))
FLAG_BITS = 12
PART_FLAGS = (1 << FLAG_BITS) - 1
# Of the step as a whole. `sensors/outcomes.py` says what each means.
HELD, SCALED, GARBLED, FOLLOWED, STEPPED, IMPOSSIBLE, REPEATED, UNFILLED, MISSCALED = (
    1 << MAX_PARTS * FLAG_BITS + bit for bit in range(9)
)
FROZEN, FROZEN_ORIENTATION, STUCK = MISSCALED << 1, MISSCALED << 2, MISSCALED << 3

WAITING, FUSING, SUSPECT, FAULTY = range(4)  # an aid source's status
FOUND, AWAITED, SEARCHING = range(3)  # the heading's
ALWAYS, AT_REST, WITH_HEADING, WITHOUT_HEADING = range(4)  # when a constraint holds

UNMEASURED_VARIANCE = 1e6
SMALLEST_VARIANCE = 1e-9


class PartRecord(Record):
    """One measurement in a message: where its numbers are, its model, its noise and its gate."""

    model: int  # among the generated measurement models, or LINEARISED
    rows: int
    value_at: Indices = integers(ROWS)
    orientation_at: int  # a quaternion, which stands for the angular rows that have no value
    covariance_at: int
    covariance_first_row: int
    covariance_size: int  # also m, where it is LINEARISED
    absent_at: int  # a value of -1 here marks the part as absent
    orientation_absent_at: int
    needs_no_orientation: bool  # it stands in for one, and so is left out beside one
    is_decisive: bool  # if it fails its gate, the parts after it are not tried
    is_inertial: bool  # it carries the velocities whose accelerations it observes
    observes: Indices = integers(ROWS)  # a bit for each motion state
    tilt_observes: int  # added to those where the message has no orientation
    slot_count: int
    slots: Indices = integers(MAX_SLOTS)  # the states that the model names; 0 for an absent one
    constants: Vector = numbers(MAX_PART_CONSTANTS)
    largest_value: Vector = numbers(ROWS)
    default_variance: Vector = numbers(ROWS)
    covariance: Matrix = numbers(ROWS, ROWS)  # replaces the message's, where its diagonal is > 0
    gate: Vector = numbers(ROWS)  # the largest NIS, by the number of rows less one

    ignores_identity: bool  # a quaternion of exactly (0, 0, 0, 1) was never filled in
    is_in_world: bool  # it corrects the world velocity of a robot that does not measure its own

    # `sensors/parts.py` explains the rest, under the same names.
    source: int
    axes: int
    row_axes: Indices = integers(ROWS)
    period: float
    holds: int
    is_robust: bool
    patience: float
    has_reach: bool
    offset_state: int
    shows_heading: bool
    watched_rows: int
    watched_at: Indices = integers(2)
    track_at: int
    least_size: float
    is_driving: bool
    is_sampled: bool
    is_unaided: bool
    is_odometry: bool
    may_stop_dead: bool
    drives: Matrix = numbers(ROWS, MOTION_STATES)  # each row's share in each motion state
    adapts: bool
    teaches: bool
    first_share: float
    least_share: float
    least_variance: float
    noise_density: float
    level: int  # of its lasting errors, or NOWHERE
    lasting_time: float
    least_total: float
    lasting_variance: float
    lasting_states: Indices = integers(2 * ROWS)  # each row's fast error, then its slow; 0 for none


class SensorRecord(Record):
    """The parts of one sensor's messages, in the order in which they are fused."""

    index: int
    period: float  # seconds over which its samples are averaged
    part_count: int
    parts: Sequence[PartRecord] = records(PartRecord, MAX_PARTS)


class BlockRecord(Record):
    """States of one unit, on which the ridge acts together."""

    usual_variance: float  # of a calibration on a sound sensor, or of a motion that is held
    correlation_time: float  # of a motion that is held
    is_heading_offset: bool
    size: int
    states: Indices = integers(MAX_EXTRA_STATES)


class ModelRecord(Record):
    """What holds for the whole filter."""

    gravity: float
    shortest_live_time: float

    motion: int  # among the generated motion models
    slot_count: int
    slots: Indices = integers(MAX_SLOTS)
    constants: Vector = numbers(MAX_MOTION_CONSTANTS)
    scale_slots: Indices = integers(2)  # the scales of the speed and of the yaw rate; 0 for none
    # By extra state: the variance that it gains each second, and 1 / its correlation time.
    extra_noise: Vector = numbers(MAX_EXTRA_STATES)
    extra_decay: Vector = numbers(MAX_EXTRA_STATES)
    extra_limit: Vector = numbers(MAX_EXTRA_STATES)  # of its size; 0 for none
    extra_owner: Indices = integers(MAX_EXTRA_STATES)  # the sensor that declares it
    extra_travel_noise: Vector = numbers(MAX_EXTRA_STATES)  # for each metre
    manoeuvre: Vector = numbers(MOTION_STATES)  # the vehicle's own white noise, per second
    is_vehicle: bool
    is_on_ground: bool
    is_inertial: bool  # the IMU predicts the velocity
    free: int  # a bit for each of the body's states that is not pinned
    largest_variance: Vector = numbers(BODY_STATES)  # that is physically possible
    level_of: Indices = integers(MAX_STATES)  # the noise level that drives each state, or NOWHERE
    constraint_count: int
    constraints: Sequence[PartRecord] = records(PartRecord, MAX_CONSTRAINTS)
    alignment: int  # the first of the heading search's two states; 0 for none
    turns_travel: bool  # they turn the measured speed. Else they turn the measured force
    reversing_speed: float  # usual for a vehicle whose course must give its heading; else 0
    is_heading_offset: Indices = integers(MAX_STATES)
    is_heading_drift: Indices = integers(MAX_STATES)
    first_arm: int  # 0 for none
    is_lever_arm: Indices = integers(MAX_STATES)  # its x, which its y follows
    clone_period: float  # seconds between two nodes of the smoother
    climb_time: float
    coast_time: float  # with which motion that is no longer observed dies away
    # Its prior variance; and that again where the noise is in proportion to it, else 0.
    extra_variance: Vector = numbers(MAX_EXTRA_STATES)
    extra_noise_basis: Vector = numbers(MAX_EXTRA_STATES)
    extra_group: Indices = integers(MAX_EXTRA_STATES)  # the first state that stands out with it
    lag_slot: int  # how late the first position sensor's stamps are; 0 for none
    added_variance: Vector = numbers(AX)  # in a published pose and twist

    controlled: int  # a bit for each of vx to vyaw
    acceleration_limits: Vector = numbers(6)
    acceleration_gains: Vector = numbers(6)
    deceleration_limits: Vector = numbers(6)
    deceleration_gains: Vector = numbers(6)

    method: int  # position in RidgeMethod
    mse: bool
    condition_threshold: float
    fixed_lambda: float
    max_lambda: float
    snr_quantile: float
    snr_ratio: float
    snr_odds: float  # that a calibration stands out
    expected: int  # a bit for each motion state that the parameters say a sensor observes
    block_count: int
    blocks: Sequence[BlockRecord] = records(BlockRecord, MAX_BLOCKS)


class Innovation(Record):
    """How one part of the latest message fitted the prediction."""

    rows: float  # how many
    nis: float
    log_determinant: float
    residual: Vector = numbers(ROWS)
    variance: Vector = numbers(ROWS)  # the diagonal of S


class RidgeActivity(Record):
    """What the ridge has done to one block."""

    condition: float
    activations: float
    ridge_lambda: float  # 0 while the ridge is idle
    is_singular: bool  # a motion block, of which some axes are observed and some are not


class SensorActivity(Record):
    """What the filter remembers of one sensor."""

    fused_at: float
    period: float
    flags: int  # of its last step
    held_state: int  # the last calibration that was held at its limit
    held_until: float
    first_norm: float  # of its quaternions
    is_garbled: bool


class AidSource(Record):
    """One measured quantity, such as a speed, a fix or one anchor's range. Vectors are by row."""

    status: int
    test_ratio: float  # above 1, it fails
    weight: float
    mean_nis: float  # for each row
    fused_at: float
    innovation: Vector = numbers(ROWS)
    variance: Vector = numbers(ROWS)  # of the innovation
    white: Vector = numbers(ROWS)  # the learnt white noise, in stated variances

    flags: int  # of its last reading
    axes: int  # a bit for each state that it measures
    count: float
    heard_at: float
    period: float
    stated: float  # the variance of its first row
    reading: Vector = numbers(ROWS)
    residual: Vector = numbers(ROWS)  # after the update
    step: Vector = numbers(ROWS)  # from the reading before, in stated deviations
    change: Vector = numbers(ROWS)  # the variance of a step, per second

    sampled_at: float
    sample: Vector = numbers(ROWS)
    summed: float  # seconds of samples that wait in `total`, each times its interval
    total: Vector = numbers(ROWS)

    aged_at: float  # when its lasting errors were last brought up to date
    unit: float  # the variance that their level multiplies
    largest: float  # that level's largest value so far
    slow: float  # the slow error's variance, in that unit
    usual_slow: float  # the same, when its fast error was last small

    doubt: float  # seconds for which it has disagreed
    disagreements: float
    worst: float  # their largest test ratio
    refusal: float  # seconds of added patience, for a place beyond the robot's reach
    has_stepped: bool  # the disagreement came at once, so it is the source that moved
    shift: Vector = numbers(ROWS)  # of the pose, that would explain it
    trust: float  # seconds for which it has agreed
    agreed_at: float
    agreed_shift: Vector = numbers(2)  # from the filter's place to its own, then
    place: Vector = numbers(2)  # this and the next two are the state's, at `agreed_at`
    travelled: float
    blind: float

    has_spoken: bool  # it has read something other than zero
    has_varied: bool
    checksum: float  # of its last reading
    trend: float  # the last change of that
    reversals: float  # of the trend, since it last repeated a value: noise makes many
    marks: Matrix = numbers(2, 3)  # its last position and orientation that were new
    watched_at: float
    changed_at: Vector = numbers(2)
    missed: Vector = numbers(2)  # the motion since each changed


class NoiseLevel(Record):
    """The size of the noise that drives some states: a variance per second, or a multiple."""

    is_lasting: bool  # it multiplies the variance of Gauss–Markov errors
    value: float
    is_drift: bool
    unit: float
    least: float
    most: float
    usual: float  # its geometric mean, over minutes
    information: float  # of its logarithm
    learnt_at: float
    age: float  # seconds for which it has been learnt


class State(Record):
    """A filter's whole state. Times that are floats are seconds from `origin`."""

    n: int
    block_count: int
    sensor_count: int
    source_count: int
    level_count: int
    clones: int  # n while a smoother listens, else 0
    stamp: int
    search: int  # for the heading. The monitor reads it together with the stamp
    origin: int
    coasted: float  # seconds past the stamp, for which a prediction has begun; else 0
    heard_until: float
    observed_until: Vector = numbers(MOTION_STATES)
    inertial_until: Vector = numbers(3)
    inertial_grace: float  # seconds for which an accelerometer alone may carry a velocity
    measured_until: Vector = numbers(6)  # for vx to vyaw, by a sensor of that very quantity
    manoeuvre: Vector = numbers(MOTION_STATES)  # the white noise, per second, in a prediction
    # Of each motion state that a sensor drives, in place of that.
    agility: Vector = numbers(MOTION_STATES)
    driven_noise: Vector = numbers(MOTION_STATES)  # what its integral gains each second
    driven_at: Vector = numbers(MOTION_STATES)
    driven_until: Vector = numbers(MOTION_STATES)
    driven_by: Indices = integers(MOTION_STATES)
    gyro_until: float  # a gyro drives the yaw rate
    is_felt: bool  # an accelerometer drives the acceleration
    kept_odds: float  # that the heading from before the search is right
    searched_from: float  # `travelled`, then
    has_searched: bool
    misscaled_until: float  # the track is far longer or shorter than the measured motion
    has_compass: bool  # an IMU gives a yaw that did not begin at zero
    has_free_offset: bool  # the IMU's yaw is not from north, so zero is no likelier an offset
    rest_until: float
    moved_at: float
    due_at: Vector = numbers(MOTION_STATES)  # when the next message that observes it is overdue
    overdue: Vector = numbers(6)  # of vx to vyaw: all the time that has passed beyond `due_at`
    travelled: float
    blind: float  # seconds for which nothing has measured the speed
    lasting_velocity: Vector = numbers(3)  # as much of the next as a long silence keeps
    heard_velocity: Vector = numbers(3)  # after the last message that observed it
    command_until: float
    command: Vector = numbers(6)
    cloned_at: float
    review_at: float  # when the ridge is next chosen anew
    held: int  # a bit for each motion state
    # What the accelerometer shows along each held velocity: its mean, the rest as a velocity, and
    # the mean square of that.
    steady_acceleration: Vector = numbers(3)
    sway: Vector = numbers(3)
    sway_power: Vector = numbers(3)
    innovations: Sequence[Innovation] = records(Innovation, MAX_PARTS)
    angular_acceleration: Vector = numbers(3)  # no state: the rates' corrections, low-pass filtered
    speed_change: Vector = numbers(3)  # the same of the velocity, where no state has it
    q: Vector = numbers(4)
    x: Vector = numbers("n")  # the attitude's places stay zero: it is in q
    P: Matrix = numbers("n", "n")
    penalty: Vector = numbers("n")  # the diagonal of Z: what the ridge has added to P⁻¹
    noise_penalty: Vector = numbers("n")  # the same, for a noise that follows the prior variance
    earned_penalty: Vector = numbers("n")  # as much of Z as the evidence bears out
    aligned_arms: Vector = numbers("n")  # see `lever_arms.py`
    ridge: Sequence[RidgeActivity] = records(RidgeActivity, "block_count")
    sensors: Sequence[SensorActivity] = records(SensorActivity, "sensor_count")
    sources: Sequence[AidSource] = records(AidSource, "source_count")
    levels: Sequence[NoiseLevel] = records(NoiseLevel, "level_count")
    injected: Vector = numbers("n")  # by each state's level, since the last update of that state
    pull: Vector = numbers("n")  # see `noise_levels.py`
    pull_variance: Vector = numbers("n")
    cross: Matrix = numbers("clones", "clones")  # the covariance of the state with its clone
    clone_error: Vector = numbers("clones")  # what later updates have found of the clone
    clone_covariance: Matrix = numbers("clones", "clones")  # after those updates


class Readout(Record):
    """What is put out of a state, in a tenth of its bytes."""

    n: int
    position: Vector = numbers(3)  # these five are the values of an Odometry message
    q: Vector = numbers(4)
    pose_covariance: Matrix = numbers(6, 6)
    twist: Vector = numbers(6)
    twist_covariance: Matrix = numbers(6, 6)
    ridge_lambda: float  # these two are the largest of any block
    condition: float
    x: Vector = numbers("n")
    variances: Vector = numbers("n")


class Screened(Record):
    """One part of a message, fit to fuse."""

    flags: int  # the sound rows, with DEFAULTED, REPAIRED and UNSOUND
    count: int
    rows: Indices = integers(ROWS)  # the first `count` are the sound rows
    z: Vector = numbers(ROWS)
    ignores_orientation: bool
    has_orientation: bool
    orientation: Vector = numbers(4)
    silence: float  # seconds since its source's last reading
    ends_silence: bool
    shows_heading: bool  # only through the track
    is_beside_frozen: bool  # an earlier part of its message is frozen
    interval: float  # seconds over which it is the mean
    is_checked: bool  # another source drives the same motion
    step: float  # the NIS of its change since the last reading
    persistence: float  # the same for the product of its innovation and the last
    jolt: Vector = numbers(ROWS)  # the square of its second difference, in stated variances
    stated: Vector = numbers(ROWS)  # the variances, before they are adapted
    R: Matrix = numbers(ROWS, ROWS)  # over the sound rows, in the top left corner


class Expectation(Record):
    """What a measurement model gives. J's columns are the body's states, then its slots."""

    applies: bool
    h: Vector = numbers(ROWS)
    variance: Vector = numbers(ROWS)  # added to R
    J: Matrix = numbers(ROWS, MAX_COLUMNS)


def seconds(state: State) -> float:
    """Return the state's time, on the scale of its `*_until` fields."""
    return (state.stamp - state.origin) * 1e-9


def row_list(rows: int) -> list[int]:
    """Return the positions of the row bits that are set."""
    return [row for row in range(ROWS) if rows >> row & 1]


def part_flags(flags: int, part: int) -> int:
    """Return one part's share of a step's result."""
    return flags >> part * FLAG_BITS & PART_FLAGS


def was_fused(flags_of_part: int) -> bool:
    """Say whether a part changed the state."""
    return bool(flags_of_part & ALL_ROWS) and not flags_of_part & (GATED | FAILED)
