#include <string.h>

#include "kernels.h"
#include "small.h"

#define STEEPEST_FOR_EULER_YAW 0.1

static inline void subtract(double *y, Vec h) { axpy(3, -1, h.v, y); }

static inline Mat inverse_rotation(const double *pose) { return matrix(conjugate(quat(pose + 3))); }

static void bias(const double *x, int n, int index, int size, double *y, double *H) {
  for (int i = 0; index && i < size; i++) {
    y[i] -= x[index + i];
    H[i * n + index + i] = 1;
  }
}

static void position(const State *state, int n, const Part *part, double *y, double *H) {
  Mat to_frame = inverse_rotation(part->frame);
  Vec lever = times(matrix(quat(state->q)), vec(part->mount));
  subtract(y, times(to_frame, plus(minus(vec(state->x), vec(part->frame)), lever)));
  place(H + POSITION, n, 1, to_frame);
  place(H + ATTITUDE, n, -1, product(to_frame, skew(lever)));
}

static Vec attitude_residual(Quat measured, Quat expected, int rows, Mat *J) {
  Quat turn = multiply(measured, conjugate(expected));
  *J = identity();
  if ((rows & ANGULAR_ROWS) == ANGULAR_ROWS) return log_map(turn);

  Mat R = matrix(expected), M = matrix(measured);
  Vec y;
  if ((rows & TILT_ROWS) == TILT_ROWS) {
    Mat turned = matrix(turn);
    const double *up = turned.m[2];
    double lean = sqrt(up[0] * up[0] + up[1] * up[1]);
    double stretch = lean > 1e-12 ? atan2(lean, up[2]) / lean : 1;
    y.v[0] = up[1] * stretch, y.v[1] = -up[0] * stretch;
  } else {
    const double *e = R.m[2], *m = M.m[2];
    double cosine = hypot(e[1], e[2]), c, s;
    y.v[0] = cosine * atan2(m[1] * e[2] - m[2] * e[1], m[1] * e[1] + m[2] * e[2]);
    y.v[1] = atan2(e[0], cosine) - atan2(m[0], hypot(m[1], m[2]));
    heading(R, &c, &s);
    *J = (Mat){{{c, s, 0}, {-s, c, 0}, {0, 0, 1}}};
  }

  Vec ahead = column(R, 0), measured_ahead = column(M, 0);
  const double *e = ahead.v, *m = measured_ahead.v;
  double level = e[0] * e[0] + e[1] * e[1];
  if (lesser(level, m[0] * m[0] + m[1] * m[1]) > STEEPEST_FOR_EULER_YAW) {
    y.v[2] = atan2(e[0] * m[1] - e[1] * m[0], e[0] * m[0] + e[1] * m[1]);
    J->m[2][0] = -e[0] * e[2] / level;
    J->m[2][1] = -e[1] * e[2] / level;
  } else {
    y.v[2] = 2 * atan2(copysign(1, turn.w) * turn.z, fabs(turn.w));
  }
  return y;
}

static void attitude(const State *state, int n, const Part *part, const Screened *seen, double *y,
                     double *H) {
  int offset = part->angular_calibration;
  Quat to_frame = conjugate(quat(part->frame + 3));
  if (offset) to_frame = multiply(to_frame, exp_map((Vec){{0, 0, state->x[offset]}}));
  Quat measured = multiply(quat(seen->orientation), conjugate(quat(part->mount + 3)));
  Mat J;
  Vec residual = attitude_residual(measured, multiply(to_frame, quat(state->q)), seen->flags, &J);
  memcpy(y, residual.v, sizeof residual.v);
  place(H + ATTITUDE, n, 1, product(J, matrix(to_frame)));
  for (int i = 0; offset && i < 3; i++) H[i * n + offset] = H[i * n + ATTITUDE + 2];
}

static void twist(const State *state, int n, const Part *part, double *y, double *H) {
  const double *x = state->x;
  Vec lever = vec(part->mount), rates = vec(x + RATES);
  Mat to_sensor = inverse_rotation(part->mount);
  Vec velocity = times(to_sensor, plus(vec(x + VELOCITY), times(skew(rates), lever)));
  int index = part->linear_calibration;
  double scale = index ? 1 + x[index] : 1;
  for (int i = 0; index && i < 3; i++) H[i * n + index] = velocity.v[i];
  subtract(y, scaled(scale, velocity));
  place(H + VELOCITY, n, scale, to_sensor);
  place(H + RATES, n, -scale, product(to_sensor, skew(lever)));
  subtract(y + 3, times(to_sensor, rates));
  place(H + 3 * n + RATES, n, 1, to_sensor);
  bias(x, n, part->angular_calibration, 3, y + 3, H + 3 * n);
}

static void specific_force(const State *state, int n, const Part *part, const Screened *seen,
                           double gravity, double *y, double *H) {
  const double *x = state->x;
  Vec lever = vec(part->mount);
  Mat to_sensor = inverse_rotation(part->mount), W = skew(vec(x + RATES));
  Vec centripetal = times(W, plus(vec(x + VELOCITY), times(W, lever)));
  Vec tangential = times(skew(vec(state->angular_acceleration)), lever);
  subtract(y, times(to_sensor, plus(centripetal, tangential)));
  if (part->kind == KIND_ACCELERATION) {
    subtract(y, times(to_sensor, vec(x + ACCELERATION)));
    place(H + ACCELERATION, n, 1, to_sensor);
  }
  if (part->removes_gravity && seen->has_orientation) {
    Mat R = matrix(multiply(quat(part->frame + 3), quat(seen->orientation)));
    subtract(y, scaled(gravity, vec(R.m[2])));
  } else if (part->removes_gravity) {
    Mat from_world = product(to_sensor, matrix(conjugate(quat(state->q))));
    subtract(y, scaled(gravity, column(from_world, 2)));
    place(H + ATTITUDE, n, 1, product(from_world, skew((Vec){{0, 0, gravity}})));
  }
  bias(x, n, part->linear_calibration, 3, y, H);
}

static void range(const State *state, int n, const Part *part, double *y, double *H) {
  Vec lever = times(matrix(quat(state->q)), vec(part->mount));
  Vec sight = plus(minus(vec(state->x), vec(part->frame)), lever);
  double distance = sqrt(dot(sight, sight));
  Vec direction = scaled(1 / greater(distance, 1e-9), sight), arm = times(skew(lever), direction);
  y[0] -= distance;
  memcpy(H + POSITION, direction.v, sizeof direction.v);
  memcpy(H + ATTITUDE, arm.v, sizeof arm.v);
  bias(state->x, n, part->linear_calibration, 1, y, H);
}

void linearise(const State *state, int n, const Part *part, const Screened *seen, double gravity,
               double y[6], double *H) {
  memcpy(y, seen->z, sizeof seen->z);
  switch (part->kind) {
    case KIND_POSE:
      if (seen->rows[0] < 3) position(state, n, part, y, H);
      if (seen->flags & ANGULAR_ROWS) attitude(state, n, part, seen, y + 3, H + 3 * n);
      break;
    case KIND_TWIST:
      twist(state, n, part, y, H);
      break;
    case KIND_RANGE:
      range(state, n, part, y, H);
      break;
    default:
      specific_force(state, n, part, seen, gravity, y, H);
  }
}
