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
MAX_BLOCKS = 20
MAX_SLOTS = 12  # extra states that one model can name
MAX_COLUMNS = BODY_STATES + MAX_SLOTS
MAX_PART_CONSTANTS = 48
MAX_MOTION_CONSTANTS = 240
MAX_LINEARISED_ROWS = 32
LINEARISED = -1  # in place of a model: the values are y (m,), H (m, 15) and R (m, m)
NOWHERE = -1  # in place of a position among a message's values

# Six rows of a part, as bits: three linear, then three angular.
ROWS = 6
LINEAR_ROWS, ANGULAR_ROWS, ALL_ROWS = 0b000_111, 0b111_000, 0b111_111
HORIZONTAL_ROWS = 0b000_011
# Each part has FLAG_BITS of a step's result: the rows that it could use, then these.
GATED, DEFAULTED, REPAIRED, UNSOUND, FAILED, LOST = (1 << bit for bit in range(6, 12))
FLAG_BITS = 12
# Of the step as a whole: the sensor's calibration is at its limit; its quaternion's norm is absurd.
HELD, SCALED, GARBLED = (1 << MAX_PARTS * FLAG_BITS + bit for bit in range(3))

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
    full_weight_nis: float  # beyond this, S is scaled up until the NIS is no more than this

    ignores_identity: bool  # a quaternion of exactly (0, 0, 0, 1) was never filled in
    needs_course: bool  # it is left out while the state awaits that
    is_in_world: bool  # it corrects the world velocity of a robot that does not measure its own
    fallback_rows: int  # are left out while a gyro is live
    tracker: int  # among the state's, or NOWHERE. The fields up to `wander` need one
    period: float  # seconds that must pass before it is fused again
    adapts: bool  # its noise, and the motion's, follow its readings
    drives: Matrix = numbers(ROWS, MOTION_STATES)  # each row's share in each motion state
    noise_share: float  # of the white noise that the readings show
    noise_density: Vector = numbers(ROWS)  # a variance times the seconds between readings
    is_odometry: bool  # of a robot on the ground, which stands still when it reads zero
    is_gyro: bool
    least_size: float  # of its usual reading, below which it is not what it should be
    wander: int  # among the state's, or NOWHERE
    wander_time: float
    wander_adapts: bool
    doubts_motion: bool  # no speed sensor backs the prediction that it disagrees with
    wander_states: Indices = integers(6)  # the fast error of each linear row, then the slow


class SensorRecord(Record):
    """The parts of one sensor's messages, in the order in which they are fused."""

    index: int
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
    coast_time: float  # with which motion that is no longer observed dies away
    # Its prior variance; and that again where the noise is in proportion to it, else 0.
    extra_variance: Vector = numbers(MAX_EXTRA_STATES)
    extra_noise_basis: Vector = numbers(MAX_EXTRA_STATES)
    lag_slot: int  # how late the first receiver's stamps are; 0 for none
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
    fused_count: float
    place: Vector = numbers(2)  # this and the next two are the state's, at `fused_at`
    travelled: float
    overdue: float  # of vx
    held_state: int  # the last calibration held at a limit; or VX or VYAW, contradicted
    held_until: float
    first_norm: float  # of its quaternions
    is_garbled: bool


class Tracker(Record):
    """Running means of one part's readings. The vectors are by row."""

    fused_at: float
    flags: int  # with which it was last fused
    count: float
    heard_at: float
    period: float
    size: float  # of the reading as a vector
    was_spike: bool
    stands: bool  # odometry that shows only noise about zero
    last: Vector = numbers(ROWS)
    step: Vector = numbers(ROWS)  # from the reading before the last
    noise: Vector = numbers(ROWS)  # the white noise's variance
    change: Vector = numbers(ROWS)  # the variance of a step, per second
    mean: Vector = numbers(ROWS)


class Wander(Record):
    """What is learnt of a position's lasting error, as multiples of its stated variance."""

    count: float
    fixed_at: float
    period: float
    stated: float
    white: float
    fast: float
    slow: float
    usual_white: float
    usual_fast: float
    lost_for: float  # seconds
    last: Vector = numbers(3)  # the normalised innovation


class State(Record):
    """A filter's whole state. Times that are floats are seconds from `origin`."""

    n: int
    block_count: int
    sensor_count: int
    tracker_count: int
    wander_count: int
    stamp: int
    origin: int
    coasted: float  # seconds past the stamp, for which a prediction has begun; else 0
    heard_until: float
    observed_until: Vector = numbers(MOTION_STATES)
    inertial_until: Vector = numbers(3)
    inertial_grace: float  # seconds for which an accelerometer alone may carry a velocity
    manoeuvre: Vector = numbers(MOTION_STATES)  # the white noise that drives each, per second
    manoeuvre_until: Vector = numbers(MOTION_STATES)
    gyro_until: float
    awaits_course: bool  # meanwhile the velocity comes from the fixes alone
    placed_at: float
    has_free_offset: bool  # the IMU's yaw is not from north, so zero is no likelier an offset
    yaw_began_at_zero: bool  # as that of an IMU without a compass does
    is_at_rest: bool
    rest_until: float
    moved_at: float
    due_at: Vector = numbers(MOTION_STATES)  # when the next message that observes it is overdue
    overdue: Vector = numbers(6)  # of vx to vyaw: all the time that has passed beyond `due_at`
    reckoned: Vector = numbers(2)  # how far prediction alone has moved x and y
    travelled: float  # the length of that path, which must follow it here
    doubt: float  # variance that the position gains each second, while fixes contradict that path
    doubt_until: float
    lasting_velocity: Vector = numbers(3)  # as much of the next as a long silence keeps
    heard_velocity: Vector = numbers(3)  # after the last message that observed it
    command_until: float
    command: Vector = numbers(6)
    review_at: float  # when the ridge is next chosen anew
    held: int  # a bit for each motion state
    # What the accelerometer shows along each held velocity: its mean, the rest as a velocity, and
    # the mean square of that.
    steady_acceleration: Vector = numbers(3)
    sway: Vector = numbers(3)
    sway_power: Vector = numbers(3)
    innovations: Sequence[Innovation] = records(Innovation, MAX_PARTS)
    angular_acceleration: Vector = numbers(3)  # no state: the rates' corrections, low-pass filtered
    speed_change: Vector = numbers(
        3
    )  # the same of the velocity, where no acceleration is estimated
    q: Vector = numbers(4)
    x: Vector = numbers("n")  # the attitude's places stay zero: it is in q
    P: Matrix = numbers("n", "n")
    penalty: Vector = numbers("n")  # the diagonal of Z: what the ridge has added to P⁻¹
    noise_penalty: Vector = numbers("n")  # the same, for a noise that follows the prior variance
    ridge: Sequence[RidgeActivity] = records(RidgeActivity, "block_count")
    sensors: Sequence[SensorActivity] = records(SensorActivity, "sensor_count")
    trackers: Sequence[Tracker] = records(Tracker, "tracker_count")
    wanders: Sequence[Wander] = records(Wander, "wander_count")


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
    ends_silence: bool
    unwanted_rows: int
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
    return flags >> part * FLAG_BITS & (1 << FLAG_BITS) - 1


def was_fused(flags_of_part: int) -> bool:
    """Say whether a part changed the state."""
    return bool(flags_of_part & ALL_ROWS) and not flags_of_part & (GATED | FAILED)
