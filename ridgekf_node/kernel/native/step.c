/* The compiled form of kernel/reference.py. */
#include <string.h>

#include "kernels.h"
#include "small.h"

#define LIVE_PERIODS 5.0
#define SMALLEST_SCALE 0.1
#define WILDEST_MOTION 1e6

static bool is_sound(const State *state, int n) {
  const double *P = state->x + n;
  double totals[MAX_STATES], total = state->q[0] + state->q[1] + state->q[2] + state->q[3];
  memcpy(totals, state->x, sizeof(double) * n);
  for (int i = 0; i < n; i++) axpy(n, 1, P + i * n, totals);
  for (int i = 0; i < n; i++) total += P[i * n + i] < 0 ? NAN : totals[i];
  for (int i = FIRST_MOTION_STATE; i < BODY_STATES; i++)
    if (fabs(state->x[i]) > WILDEST_MOTION) return false;
  return isfinite(total);
}

static void follow_scale(State *state, int n, int scale, const double *error) {
  static const int scaled_states[] = {6, 7, 8, 12, 13, 14};
  double *x = state->x, *P = x + n, before = 1 + x[scale], after = before + error[scale];
  if (!(before > SMALLEST_SCALE && after > SMALLEST_SCALE)) return;
  for (int k = 0; k < 6; k++) {
    int i = scaled_states[k];
    double change = x[i] / before - (x[i] + error[i]) / after;
    axpy(n, change, P + scale * n, P + i * n);
    P[i * n + i] += change * P[i * n + scale];
    for (int j = 0; j < n; j++) P[j * n + i] = P[i * n + j];
  }
}

static void hide_scale(const double *x, int n, int scale, double *H) {
  for (int i = 0; i < 3; i++)
    H[i * n + scale] = dot(vec(H + i * n + ACCELERATION), vec(x + ACCELERATION)) /
                       greater(1 + x[scale], SMALLEST_SCALE);
}

static double curvature_variance(const double *P, int n, const double *H, double distance) {
  Mat across, spread;
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) {
      across.m[i][j] = (i == j) - H[i] * H[j];
      spread.m[i][j] = P[i * n + j];
    }
  Mat M = product(across, spread), square = product(M, M);
  double scatter = square.m[0][0] + square.m[1][1] + square.m[2][2];
  return scatter / 2 / (distance * distance + sqrt(fabs(scatter)) + 1e-9);
}

static int fuse_part(const Model *model, State *state, const Part *part, Screened *seen,
                     bool is_back, Innovation *report) {
  int n = model->n, m = seen->count;
  report->rows = m;
  if (!m) return seen->flags;
  double *P = state->x + n, y[6], weighted[6], S[36], L[36], error[MAX_STATES];
  double H[6 * MAX_STATES], HP[6 * MAX_STATES], Kt[6 * MAX_STATES];
  memset(H, 0, sizeof(double) * 6 * n);
  linearise(state, n, part, seen, model->gravity, y, H);
  if (model->scale_state && part->kind == KIND_ACCELERATION)
    hide_scale(state->x, n, model->scale_state, H);
  if (part->kind == KIND_RANGE && is_back)
    seen->R[0] += curvature_variance(P, n, H, seen->z[0] - y[0]);
  for (int i = 0; i < m; i++) {
    if (seen->rows[i] == i) continue;
    y[i] = y[seen->rows[i]];
    memcpy(H + i * n, H + seen->rows[i] * n, sizeof(double) * n);
  }
  project(n, m, P, H, seen->R, HP, S);
  if (!cholesky(m, S, L)) return seen->flags | FAILED;

  solve(m, L, 1, y, weighted);
  *report = (Innovation){.rows = m};
  double root = 1;
  for (int i = 0; i < m; i++) {
    report->nis += y[i] * weighted[i];
    report->residual[seen->rows[i]] = y[i];
    report->variance[seen->rows[i]] = S[i * m + i];
    root *= L[i * m + i];
  }
  report->log_determinant = 2 * log(root);
  if (!(report->nis <= part->gate[m - 1])) return seen->flags | GATED;

  if (report->nis > part->full_weight_nis) {
    double excess = report->nis / part->full_weight_nis;
    axpy(m * m, excess - 1, S, seen->R);
    for (int i = 0; i < m; i++)
      for (int j = 0; j <= i; j++) L[i * m + j] *= sqrt(excess);
  }
  solve(m, L, n, HP, Kt);
  joseph(n, m, P, Kt, H, HP, seen->R);
  apply_gain(n, m, Kt, y, error);
  if (model->scale_state) follow_scale(state, n, model->scale_state, error);
  inject(state, n, error);
  return seen->flags;
}

static void extend(double *times, int count, int bits, double until) {
  for (int axis = 0; axis < count; axis++)
    if (bits >> axis & 1) times[axis] = greater(times[axis], until);
}

static void mark_observed(State *state, const Part *part, const Screened *seen, double until) {
  int observed = 0;
  for (int i = 0; i < seen->count; i++) observed |= part->observes[seen->rows[i]];
  if (part->kind == KIND_ACCELERATION) extend(state->inertial_until, 3, observed >> 6, until);
  if (!seen->has_orientation) observed |= part->tilt_observes;
  extend(state->observed_until, MOTION_STATES, observed, until);
}

bool step(const Model *model, State *state, int64_t stamp, const Sensor *sensor,
          const double *values, int64_t *flags) {
  int n = model->n;
  predict(model, state, stamp);
  double *heard = state->x + n + n * n + 2 * sensor->index;
  double now = seconds(state), period = heard[1], gap = now - heard[0];
  if (isfinite(heard[0]))
    period = period == 0 ? gap : 0.9 * period + 0.1 * lesser(gap, 3 * period + 0.1);
  double live_until = now + greater(model->shortest_live_time, LIVE_PERIODS * period);

  bool is_back = isfinite(heard[0]) && gap > model->shortest_live_time, fused = false;
  *flags = 0;
  for (int i = 0; i < sensor->part_count; i++) {
    const Part *part = &sensor->parts[i];
    Screened seen;
    screen(part, values, model->gravity, &seen);
    int result = fuse_part(model, state, part, &seen, is_back, &state->innovations[i]);
    *flags |= (int64_t)result << i * FLAG_BITS;
    if (result & GATED && part->is_decisive) break;
    if (!seen.count || result & (GATED | FAILED)) continue;
    fused = true;
    mark_observed(state, part, &seen, live_until);
  }
  if (fused) {
    heard[0] = now, heard[1] = period;
    state->heard_until = greater(state->heard_until, live_until);
    if (model->method != NONE) shrink_blocks(model, state);
  }
  return is_sound(state, n);
}

bool forecast(const Model *model, State *state, int64_t stamp) {
  for (int b = 0; b < model->block_count; b++)
    state->ridge[b].condition = block_condition(state, model->n, &model->blocks[b]);
  predict(model, state, stamp);
  return is_sound(state, model->n);
}
