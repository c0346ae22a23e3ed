#include <string.h>

#include "kernels.h"
#include "small.h"

#define INERTIAL_GRACE 10.0
#define COAST_TIME 2.0
#define SHORTEST_SUBSTEP 0.1
#define ANGULAR_SMOOTHING_TIME 0.05

/* The blocks of F that are neither zero nor a multiple of the identity. */
typedef struct {
  Mat position_attitude, position_velocity, position_rates, attitude_rates;
  double dt;
} Transition;

void inject(State *state, int n, const double *error) {
  store_unit(state->q, multiply(exp_map(vec(error + ATTITUDE)), quat(state->q)));
  axpy(n, 1, error, state->x);
  axpy(3, 1 / ANGULAR_SMOOTHING_TIME, error + RATES, state->angular_acceleration);
  memset(state->x + ATTITUDE, 0, 3 * sizeof(double));
}

static Transition move(State *state, Mat R, double dt) {
  double *x = state->x;
  const Mat zero = {{{0}}};
  Vec turn = scaled(dt, vec(x + RATES)), half_turn = scaled(0.5, turn);
  Quat half = exp_map(half_turn), whole = multiply(half, half);
  Mat R_mid = product(R, matrix(half));
  Vec body_travel = plus(scaled(dt, vec(x + VELOCITY)), scaled(dt * dt / 2, vec(x + ACCELERATION)));
  Vec travel = times(R_mid, body_travel);

  Transition F = {.dt = dt, .position_attitude = skew(scaled(-1, travel))};
  F.position_velocity = added(zero, dt, R_mid);
  F.position_rates =
      added(zero, dt / 2, product(F.position_attitude, product(R, left_jacobian(half_turn, half))));
  F.attitude_rates = added(zero, dt, product(R, left_jacobian(turn, whole)));

  axpy(3, 1, travel.v, x + POSITION);
  axpy(3, dt, x + ACCELERATION, x + VELOCITY);
  store_unit(state->q, multiply(quat(state->q), whole));
  return F;
}

/* A = F A, for A with `width` columns. Each row reads only rows below it, so it works in place. */
SIZED void transform_rows(const Transition *F, int width, double *A) {
  for (int i = 0; i < 3; i++) {
    double *row = A + (POSITION + i) * width;
    Vec along = vec(F->position_velocity.m[i]);
    axpy3(width, vec(F->position_attitude.m[i]), A + ATTITUDE * width, row);
    axpy3(width, along, A + VELOCITY * width, row);
    axpy3(width, vec(F->position_rates.m[i]), A + RATES * width, row);
    axpy3(width, scaled(F->dt / 2, along), A + ACCELERATION * width, row);
  }
  for (int i = 0; i < 3; i++)
    axpy3(width, vec(F->attitude_rates.m[i]), A + RATES * width, A + (ATTITUDE + i) * width);
  axpy(3 * width, F->dt, A + ACCELERATION * width, A + VELOCITY * width);
}

/* P = F P F'. Only the first nine states move, so only a 9 by 9 corner needs the second pass. */
SIZED void propagate(int n, const Transition *F, double *P) {
  enum { MOVING = RATES };
  double corner[BODY_STATES * MOVING];
  transform_rows(F, n, P);
  for (int i = 0; i < MOVING; i++)
    for (int j = 0; j < BODY_STATES; j++) corner[j * MOVING + i] = P[i * n + j];
  transform_rows(F, MOVING, corner);
  for (int i = 0; i < MOVING; i++) {
    for (int j = 0; j <= i; j++) P[i * n + j] = P[j * n + i] = corner[i * MOVING + j];
    for (int j = MOVING; j < n; j++) P[j * n + i] = P[i * n + j];
  }
}

static inline void turn_pair(double c, double s, double *a, double *b) {
  double first = c * *a - s * *b;
  *b = s * *a + c * *b;
  *a = first;
}

static void add_noise(const Model *model, Mat R, double speed, double dt, double *P) {
  int n = model->n;
  double Q[FIRST_MOTION_STATE][BODY_STATES], c, s; /* the pose's rows; the rest is used as it is */
  memcpy(Q, model->Q, sizeof Q);
  heading(R, &c, &s);
  for (int j = 0; j < BODY_STATES; j++) turn_pair(c, s, &Q[3][j], &Q[4][j]);
  for (int i = 0; i < FIRST_MOTION_STATE; i++) turn_pair(c, s, &Q[i][3], &Q[i][4]);
  for (int i = 0; i < FIRST_MOTION_STATE; i++)
    for (int j = i; j < BODY_STATES; j++)
      if (Q[i][j] != 0)
        P[j * n + i] = P[i * n + j] += Q[i][j] * dt * speed * (j < FIRST_MOTION_STATE ? speed : 1);
  for (int i = FIRST_MOTION_STATE; i < BODY_STATES; i++)
    axpy(MOTION_STATES, dt, model->Q[i] + FIRST_MOTION_STATE, P + i * n + FIRST_MOTION_STATE);
  for (int i = BODY_STATES; i < n; i++)
    P[i * n + i] += model->calibration_noise[i - BODY_STATES] * dt;
}

static void follow_command(const Model *model, State *state, double now, double dt) {
  for (int axis = 0; axis < 6; axis++) {
    if (!model->controlled[axis]) continue;
    double speed = state->x[VELOCITY + axis];
    double command = now < state->command_until ? state->command[axis] : 0;
    double error = command - speed;
    double target = fabs(error) <= fabs(command) + 0.01 ? command : 0;
    bool slowing = fabs(target) < fabs(speed);
    double limit = (slowing ? model->deceleration_limits : model->acceleration_limits)[axis];
    double gain = (slowing ? model->deceleration_gains : model->acceleration_gains)[axis];
    limit = lesser(limit, fabs(error) / dt);
    double acceleration = lesser(greater(gain * error, -limit), limit);
    if (axis < 3)
      state->x[ACCELERATION + axis] = acceleration;
    else
      state->x[VELOCITY + axis] += acceleration * dt;
  }
}

static double trusted_until(const State *state, int axis) {
  double until = state->observed_until[axis];
  if (axis >= 3) return until;
  return greater(until, lesser(until + INERTIAL_GRACE, state->inertial_until[axis]));
}

static void coast(State *state, int n, double end, double dt) {
  double *P = state->x + n;
  for (int axis = 0; axis < MOTION_STATES; axis++) {
    double until = trusted_until(state, axis);
    if (until == -INFINITY) until = state->heard_until;
    if (end <= until) continue;
    int i = FIRST_MOTION_STATE + axis;
    double factor = exp(-lesser(end - until, dt) / COAST_TIME);
    double variance = P[i * n + i] + (1 - factor * factor) * state->x[i] * state->x[i];
    for (int j = 0; j < n; j++) P[j * n + i] = P[i * n + j] *= factor;
    P[i * n + i] = variance;
    state->x[i] *= factor;
  }
}

void predict(const Model *model, State *state, int64_t stamp) {
  if (stamp <= state->stamp) return;
  int n = model->n;
  double start = seconds(state), span = seconds_between(state->stamp, stamp), done = 0;
  while (done < span) {
    double reached = lesser(done + greater(SHORTEST_SUBSTEP, done / 4), span), dt = reached - done;
    done = reached;
    follow_command(model, state, start + done, dt);
    Vec velocity = vec(state->x + VELOCITY), rates = vec(state->x + RATES);
    double speed = model->dynamic_noise ? sqrt(dot(velocity, velocity) + dot(rates, rates)) : 1;
    Mat R = matrix(quat(state->q));
    Transition F = move(state, R, dt);
    WITH_USUAL_SIZE(propagate, n, &F, state->x + n);
    add_noise(model, R, speed, dt, state->x + n);
    coast(state, n, start + done, dt);
  }
  double fading = exp(-span / ANGULAR_SMOOTHING_TIME);
  for (int i = 0; i < 3; i++) state->angular_acceleration[i] *= fading;
  state->stamp = stamp;
}
