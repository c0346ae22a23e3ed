/* The records of kernel/layout.py, which documents their fields. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { POSITION = 0, ATTITUDE = 3, VELOCITY = 6, RATES = 9, ACCELERATION = 12, BODY_STATES = 15 };
enum { FIRST_MOTION_STATE = 6, MOTION_STATES = 9, MAX_STATES = 96, MAX_PARTS = 4, MAX_BLOCKS = 7 };
enum { MAX_BLOCK_SIZE = MAX_STATES - BODY_STATES };
enum { TILT_ROWS = 030, ANGULAR_ROWS = 070, ALL_ROWS = 077, FLAG_BITS = 12 };
enum { GATED = 1 << 6, DEFAULTED = 1 << 7, REPAIRED = 1 << 8, UNSOUND = 1 << 9, FAILED = 1 << 10 };
enum { KIND_POSE, KIND_TWIST, KIND_ACCELERATION, KIND_RANGE, KIND_TILT };
enum { NONE, MAX, HARMONIC, WEIGHTED, ARITHMETIC, GEOMETRIC, MEDIAN, SNR, FIXED };

typedef struct {
  int32_t kind, rows, linear_at, angular_at;
  int32_t covariance_at, covariance_first_row, covariance_size;
  int32_t is_imu, removes_gravity, is_decisive, linear_calibration, angular_calibration;
  int32_t tilt_observes, observes[6];
  double largest_value[6], mount[7], frame[7], default_variance[6], covariance[6][6], gate[6];
  double full_weight_nis;
} Part;

typedef struct {
  int32_t index, part_count;
  Part parts[MAX_PARTS];
} Sensor;

typedef struct {
  double information_share;
  int32_t size, states[MAX_BLOCK_SIZE];
} Block;

typedef struct {
  int32_t n, sensor_count, block_count, dynamic_noise, method, mse, scale_state, controlled[6];
  double condition_threshold, fixed_lambda, max_lambda, snr_quantile, snr_ratio;
  double gravity, shortest_live_time;
  double acceleration_limits[6], acceleration_gains[6];
  double deceleration_limits[6], deceleration_gains[6];
  double Q[BODY_STATES][BODY_STATES], calibration_noise[MAX_BLOCK_SIZE];
  Block blocks[MAX_BLOCKS];
} Model;

typedef struct {
  double rows, nis, log_determinant, residual[6], variance[6];
} Innovation;

typedef struct {
  double condition, activations, acted_at, ridge_lambda, condition_before, held_condition;
} RidgeReport;

typedef struct {
  int64_t stamp, origin;
  double heard_until, observed_until[MOTION_STATES], inertial_until[3];
  double command_until, command[6];
  Innovation innovations[MAX_PARTS];
  RidgeReport ridge[MAX_BLOCKS];
  double angular_acceleration[3], q[4];
  double x[]; /* n values, then P (n by n), then two for each sensor */
} State;

/* Unsigned arithmetic, so that no pair of stamps overflows. */
static inline double seconds_between(int64_t from, int64_t to) {
  return (double)(int64_t)((uint64_t)to - (uint64_t)from) * 1e-9;
}

static inline double seconds(const State *state) {
  return seconds_between(state->origin, state->stamp);
}
