"""Every parameter that does not belong to a sensor, and the keys that have no effect here."""

from __future__ import annotations

from dataclasses import replace

from ridgekf_node import limits
from ridgekf_node.library.ridge import CovarianceForm, RidgeMethod, RidgeSettings
from ridgekf_node.parameters.records import MotionModel
from ridgekf_node.parameters.spec import Spec, ValueType

BOOL, INTEGER, DOUBLE, STRING, BOOLS, DOUBLES, STRINGS = ValueType
SPATIAL = (MotionModel.RIGID_BODY, MotionModel.POINT)
OFF = dict.fromkeys(("off", "false", "none"), "")
DEFAULT_HISTORY_SECONDS = 2.0
DEFAULT_PROCESS_NOISE = {
    MotionModel.RIGID_BODY: (
        *(0.05, 0.05, 0.06, 0.03, 0.03, 0.06),
        *(0.025, 0.025, 0.04, 0.01, 0.01, 0.02),
        *(0.01, 0.01, 0.015),
    ),
    MotionModel.POINT: (0.0, 0.0, 0.0, 0.5, 0.5, 0.5),
}
_DAY = 86_400.0
_RIDGE = RidgeSettings()
_PAPER_METHODS = ("max", "harmonic", "weighted", "arithmetic", "geometric", "median")


def _only(models: tuple[MotionModel, ...], *specs: Spec) -> tuple[Spec, ...]:
    return tuple(replace(spec, models=models) for spec in specs)


# fmt: off
_FILTER = (
    Spec("motion_model", STRING, "rigid_body",
         "What moves: a body with an attitude, a point, or your own linear model.",
         choices=tuple(model.value for model in MotionModel)),
    Spec("frequency", DOUBLE, 30.0, "Rate of the output, in Hz.",
         limits.MIN_FREQUENCY, limits.MAX_FREQUENCY),
    Spec("sensor_timeout", DOUBLE, 0.0,
         "Seconds without data after which the filter predicts on. 0 is 1 / frequency.", 0, _DAY),
    Spec("two_d_mode", BOOL, False, "Hold z, roll, pitch and their derivatives at zero.",
         models=SPATIAL),
    Spec("predict_to_current_time", BOOL, False,
         "Predict each output to the present, not only to the last measurement."),
    Spec("smooth_lagged_data", BOOL, True, "Always on: the filter rewinds for late data."),
    Spec("history_length", DOUBLE, DEFAULT_HISTORY_SECONDS,
         "Seconds that the filter can rewind for late data. 0 or less is the default.",
         maximum=limits.MAX_HISTORY_SECONDS),
    Spec("reset_on_time_jump", BOOL, True,
         "Reset when time jumps back, as in a looped bag. False keeps the estimate."),
    Spec("track_sensor_clocks", BOOL, True,
         "Correct the stamps of a sensor whose clock is its own, by their receive times."),
    Spec("position_warn_limit", DOUBLE, 0.0,
         "The position status warns when the 95% ellipse reaches further, in m. 0 is no limit.",
         0, runtime=True),
    Spec("position_error_limit", DOUBLE, 0.0, "The same, for an error.", 0, runtime=True),
    Spec("disabled_at_startup", BOOL, False, "Fuse nothing until the enable service is called."),
    Spec("lifecycle", BOOL, False,
         "Be a managed node, which fuses and publishes only while it is active."),
    Spec("use_sim_time", BOOL, False, "Take the time from /clock."),
    Spec("gravitational_acceleration", DOUBLE, 9.80665, "In m/s².", 0,
         models=(MotionModel.RIGID_BODY,)),
    Spec("gnss_datum", DOUBLES, [],
         "The map's origin: latitude and longitude in degrees, and altitude in metres. "
         "Unset, it is the first fix.", lengths=(3,), models=SPATIAL),
    Spec("gnss_datum_yaw", DOUBLE, 0.0,
         "Radians from east to the map's x axis, counter-clockwise. It needs gnss_datum, and "
         "turns the fixes alone.",
         models=SPATIAL),
    Spec("state_file", STRING, "",
         "Where the live node keeps its calibrations and its datum between runs.", models=SPATIAL),
    Spec("state_file_period", DOUBLE, 10.0, "Seconds between the writes of state_file.", 0.1, _DAY,
         models=SPATIAL),
    Spec("initial_state", DOUBLES, [],
         "One value for each state. Unset, the filter starts from its first measurements."),
    Spec("process_noise_covariance", DOUBLES, [],
         "Q, per second. Unset, it is robot_localization's, or 0.5 on a point's velocity. "
         "For linear it is per step, and sized to G's columns.", runtime=True),
    Spec("initial_estimate_covariance", DOUBLES, [],
         "The first P. Unset, it is 1e-9 I for rigid_body, and I for point and linear."),
    Spec("dynamic_process_noise_covariance", BOOL, False,
         "Scale the pose's process noise by the speed, so that P does not grow at rest.",
         models=SPATIAL),
)

_VEHICLE = _only(
    SPATIAL,
    Spec("vehicle", STRING, "",
         "Picks the masks, noise and calibrations. Unset, the defaults are robot_localization's.",
         choices=("", "wheeled", "car", "omni", "legged", "aerial", "marine", "tag"), synonyms=OFF),
    Spec("predict_from_imu", BOOL, False,
         "Integrate the accelerometer. The default is true on a vehicle that has an IMU and "
         "fixes but no speed sensor, and on an aerial one."),
    Spec("manoeuvre_noise", DOUBLES, [],
         "The variance that each second adds to vx, vy, vz, vroll, vpitch and vyaw, while no "
         "sensor shows how fast they change.", 0, lengths=(6,), runtime=True),
    Spec("slip_noise", DOUBLES, [],
         "The variance, in m², that each metre adds to the position: along, across and up.", 0,
         lengths=(3,), runtime=True),
    Spec("heading_noise", DOUBLES, [],
         "The variance, in rad², that each metre and that each radian adds to the heading.", 0,
         lengths=(2,), runtime=True),
    Spec("axle_offset_variance", DOUBLE, 0.0,
         "Prior variance, in m², of how far the base is ahead of the axle that does not steer.", 0),
)

_FRAMES = _only(
    SPATIAL,
    Spec("map_frame", STRING, "map", "The fixed frame, in which the pose may jump."),
    Spec("odom_frame", STRING, "odom", "The frame in which the pose is continuous."),
    Spec("base_link_frame", STRING, "base_link", "The robot's frame."),
    Spec("base_link_frame_output", STRING, "",
         "The child frame named in the output. Unset, it is base_link_frame."),
    Spec("world_frame", STRING, "",
         "The frame of the estimate: map_frame or odom_frame. Unset, it is odom_frame, or "
         "map_frame with publish_odom."),
    Spec("tf_prefix", STRING, "", "Put before each of these frames, with a slash."),
    Spec("publish_tf", BOOL, True, "Publish odom → base, or map → odom."),
    Spec("publish_odom", BOOL, False,
         "Where world_frame is the map, also keep a continuous estimate from the relative "
         "sensors, and publish it as odometry/local and odom → base."),
    Spec("publish_acceleration", BOOL, False, "Publish accel/filtered."),
    Spec("transform_time_offset", DOUBLE, 0.0, "Seconds added to the published transform's stamp.",
         -_DAY, _DAY),
    Spec("transform_timeout", DOUBLE, 0.0, "Seconds to wait for a transform.", 0, _DAY),
)

_RIDGE_SPECS = tuple(replace(spec, runtime=True) for spec in (
    Spec("ridge.method", STRING, _RIDGE.method.value,
         "How λ is chosen. The first paper's methods also go by their numbers, 1 to 6.",
         choices=tuple(method.value for method in RidgeMethod),
         synonyms={"off": "none", "false": "none"}
         | {str(number): name for number, name in enumerate(_PAPER_METHODS, 1)}),
    Spec("ridge.condition_threshold", DOUBLE, _RIDGE.condition_threshold,
         "The ridge acts on a block whose condition number is at least this. 1 is always.", 1),
    Spec("ridge.covariance", STRING, _RIDGE.covariance.value,
         "With mse, the covariance includes the ridge's squared bias.",
         choices=tuple(form.value for form in CovarianceForm)),
    Spec("ridge.fixed_lambda", DOUBLE, _RIDGE.fixed_lambda, "λ of the fixed method.", 0),
    Spec("ridge.max_lambda", DOUBLE, _RIDGE.max_lambda, "The cap on λ for every method.", 0),
    Spec("ridge.snr_significance", DOUBLE, _RIDGE.snr_significance,
         "Significance level of the snr method's test.", 0, 1, exclusive=True),
    Spec("ridge.snr_ratio", DOUBLE, _RIDGE.snr_ratio,
         "The share of λ that the snr method puts on states with a clear signal.", 0, 1),
    Spec("ridge.velocity_deviation", DOUBLE, 0.15,
         "Standard deviation, in m/s, of a velocity that nothing observes and the ridge holds. "
         "It widens the position's covariance.", 1e-4, 100, models=SPATIAL),
    Spec("ridge.velocity_correlation_time", DOUBLE, 600.0,
         "Seconds for which such a velocity lasts: long for a current, short for wheel slip.",
         0.1, _DAY, models=SPATIAL),
    Spec("ridge.angular_velocity_deviation", DOUBLE, 0.05,
         "Standard deviation, in rad/s, of a rate of turn that the ridge holds.",
         1e-4, 100, models=(MotionModel.RIGID_BODY,)),
))

CONTROL = _only(
    (MotionModel.RIGID_BODY,),
    Spec("use_control", BOOL, False, "Turn cmd_vel into an acceleration in the prediction."),
    Spec("stamped_control", BOOL, False, "cmd_vel is a TwistStamped, not a Twist."),
    Spec("control_timeout", DOUBLE, 0.0,
         "Seconds for which a command holds. 0 is sensor_timeout.", 0, _DAY),
    Spec("control_config", BOOLS, [], "Which of vx, vy, vz, vroll, vpitch, vyaw are commanded.",
         lengths=(6,)),
    Spec("acceleration_limits", DOUBLES, [1.0] * 6, "The largest acceleration on each axis.", 0,
         lengths=(6,)),
    Spec("acceleration_gains", DOUBLES, [1.0] * 6, "Acceleration per unit of speed error.", 0,
         lengths=(6,)),
    Spec("deceleration_limits", DOUBLES, [], "Unset, they are acceleration_limits.", 0,
         lengths=(6,)),
    Spec("deceleration_gains", DOUBLES, [], "Unset, they are acceleration_gains.", 0,
         lengths=(6,)),
)

_LINEAR = _only(
    (MotionModel.LINEAR,),
    Spec("linear.transition", DOUBLES, [], "F, n by n. Required."),
    Spec("linear.control", DOUBLES, [], "B, with n rows."),
    Spec("linear.noise_input", DOUBLES, [], "G, with n rows. Unset, it is I."),
    Spec("linear.state_names", STRINGS, [], "Unset, they are x0, x1 and so on."),
    Spec("linear.period", DOUBLE, 0.0,
         "Seconds per transition. With 0, one transition precedes each vector0 message.", 0, _DAY),
    Spec("linear.filter", STRING, "kalman", "The estimator.",
         choices=("kalman", "ud", "covariance_free", "luenberger")),
    Spec("linear.theta", DOUBLE, 0.5, "The weight of the prediction in covariance_free.", 0, 1),
    Spec("linear.stack", INTEGER, 0,
         "Past measurements that covariance_free stacks. 0 is as many as it needs.",
         0, limits.MAX_STATES),
    Spec("linear.gain", DOUBLES, [], "The gain of luenberger, with n rows."),
    Spec("linear.poles", DOUBLES, [], "n real poles for luenberger, in place of a gain.", -1, 1,
         exclusive=True),
    Spec("linear.control_topic", STRING, "control", "The Float64MultiArray topic that carries u."),
)

_ZMQ = (
    Spec("zmq.input", STRING, "", "PULL endpoint to bind for measurements.", synonyms=OFF),
    Spec("zmq.output", STRING, "", "PUB endpoint to bind for estimates.", synonyms=OFF),
    Spec("zmq.control", STRING, "", "REP endpoint to bind for parameters.", synonyms=OFF),
    Spec("zmq.curve_secret_key_file", STRING, "", "The server's CURVE secret key file."),
    Spec("zmq.curve_allowed_clients", STRINGS, [],
         "The clients that may connect: CURVE public keys, or their files."),
    Spec("zmq.allow_insecure", BOOL, False, "Allow an endpoint beyond loopback without CURVE."),
    Spec("zmq.max_frame_bytes", INTEGER, limits.MAX_MESSAGE_BYTES, "The largest frame taken in.",
         1, limits.MAX_MESSAGE_BYTES),
    Spec("zmq.queue_size", INTEGER, 1000, "Messages that each socket queues.",
         1, limits.MAX_QUEUE_SIZE),
)
# fmt: on

SECTIONS = {
    "Filter": _FILTER,
    "Vehicle": _VEHICLE,
    "Frames and output": _FRAMES,
    "Ridge": _RIDGE_SPECS,
    "Control input": CONTROL,
    "Linear model": _LINEAR,
    "ZeroMQ": _ZMQ,
}
GLOBAL_SPECS = {spec.name: spec for section in SECTIONS.values() for spec in section}

# Keys of robot_localization and of ROS, each with the reason why it does nothing. A key here
# also covers the dotted names below it.
NO_EFFECT = {
    "print_diagnostics": "diagnostics are always published",
    "diagnostic_updater": "diagnostics are published at a fixed rate",
    **dict.fromkeys(("debug", "debug_out_file"), "replay a bag to see what the filter does"),
    "permit_corrected_publication": "output stamps always increase",
    "invert_tf": "the transform is never inverted",
    "silent_tf_failure": "missing transforms are counted in the diagnostics",
    **dict.fromkeys(("alpha", "kappa", "beta"), "it tunes an unscented filter"),
    **dict.fromkeys(("clear_params", "filter_type"), "robot_localization ignores it too"),
    **dict.fromkeys(
        ("datum", "wait_for_datum", "yaw_offset", "magnetic_declination_radians"),
        "it is navsat_transform's; fuse the fixes with gnss0, as `ridgekf init --from FILE` does",
    ),
}
# Keys that other software reads, and that need no remark.
FOREIGN = ("format_version", "start_type_description_service", "qos_overrides")
