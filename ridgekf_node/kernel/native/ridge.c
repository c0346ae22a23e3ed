/* The block ridge of ridge.py. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"
#include "small.h"

#define SETTLING_TIME 1.0
#define SMALLEST_SQUARE 1e-100
#define SMALLEST_EIGENVALUE_RATIO 1e-18

typedef struct {
  double w[MAX_BLOCK_SIZE], alpha[MAX_BLOCK_SIZE], smallest, largest;
} Spectrum;

/* Too large for a thread's stack. Callers hold the interpreter lock. */
static double E[MAX_BLOCK_SIZE * MAX_STATES], EP[MAX_BLOCK_SIZE * MAX_STATES];
static double Gt[MAX_BLOCK_SIZE * MAX_STATES], noise[MAX_BLOCK_SIZE * MAX_BLOCK_SIZE];
static double S[MAX_BLOCK_SIZE * MAX_BLOCK_SIZE], L[MAX_BLOCK_SIZE * MAX_BLOCK_SIZE];

/* Jacobi's method. The rotations go straight onto x_b, so the eigenvectors are never formed. */
static void decompose(const State *state, int n, const Block *block, Spectrum *out) {
  int p = block->size;
  double *A = S, *alpha = out->alpha;
  for (int i = 0; i < p; i++) {
    alpha[i] = state->x[block->states[i]];
    for (int j = 0; j < p; j++) A[i * p + j] = state->x[n + block->states[i] * n + block->states[j]];
  }
  bool rotated = true;
  for (int sweep = 0; rotated && sweep < 50; sweep++) {
    rotated = false;
    for (int i = 0; i < p; i++)
      for (int j = i + 1; j < p; j++) {
        double a = A[i * p + i], b = A[j * p + j], cross = A[i * p + j];
        if (!(cross * cross > 1e-28 * fabs(a * b))) continue;
        rotated = true;
        double half = (b - a) / 2;
        double t = cross / (half + copysign(sqrt(half * half + cross * cross), half));
        double c = 1 / sqrt(1 + t * t), s = t * c;
        for (int k = 0; k < p; k++) {
          if (k == i || k == j) continue;
          double left = A[i * p + k], right = A[j * p + k];
          A[i * p + k] = A[k * p + i] = c * left - s * right;
          A[j * p + k] = A[k * p + j] = s * left + c * right;
        }
        A[i * p + i] = a - t * cross, A[j * p + j] = b + t * cross;
        A[i * p + j] = A[j * p + i] = 0;
        double first = alpha[i];
        alpha[i] = c * first - s * alpha[j];
        alpha[j] = s * first + c * alpha[j];
      }
  }
  out->largest = SMALLEST_SQUARE;
  for (int i = 0; i < p; i++) out->largest = greater(out->largest, A[i * p + i]);
  double lowest = greater(out->largest * SMALLEST_EIGENVALUE_RATIO, SMALLEST_SQUARE);
  out->smallest = out->largest;
  for (int i = 0; i < p; i++) {
    out->w[i] = greater(lowest, A[i * p + i]);
    out->smallest = lesser(out->smallest, out->w[i]);
  }
}

double block_condition(const State *state, int n, const Block *block) {
  Spectrum spectrum;
  decompose(state, n, block, &spectrum);
  return spectrum.largest / spectrum.smallest;
}

static int rising(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double choose_lambda(const Model *model, int p, const Spectrum *spectrum) {
  double squares[MAX_BLOCK_SIZE], sum = 0, other = 0;
  for (int i = 0; i < p; i++)
    squares[i] = greater(SMALLEST_SQUARE, spectrum->alpha[i] * spectrum->alpha[i]);
  switch (model->method) {
    case MAX:
    case SNR:
      for (int i = 0; i < p; i++) sum = greater(sum, squares[i]);
      return 1 / sum;
    case HARMONIC:
      for (int i = 0; i < p; i++) sum += squares[i];
      return p / sum;
    case WEIGHTED:
      for (int i = 0; i < p; i++) {
        double weight = spectrum->smallest / spectrum->w[i];
        sum += weight * weight * squares[i];
        other += weight * squares[i];
      }
      return sum / (other * other);
    case ARITHMETIC:
      for (int i = 0; i < p; i++) sum += 1 / squares[i];
      return sum / p;
    case GEOMETRIC:
      for (int i = 0; i < p; i++) sum += log(squares[i]);
      return exp(-sum / p);
    case MEDIAN:
      qsort(squares, p, sizeof(double), rising);
      return (1 / squares[(p - 1) / 2] + 1 / squares[p / 2]) / 2;
    default:
      return model->fixed_lambda;
  }
}

/* Fuses "these m states are zero", with the variances 1 / penalty. */
static bool pull_to_zero(State *state, int n, int m, const int *states, const double *penalty,
                         bool mse) {
  double *P = state->x + n, y[MAX_BLOCK_SIZE], error[MAX_STATES], bias[MAX_STATES];
  memset(E, 0, sizeof(double) * m * n);
  memset(noise, 0, sizeof(double) * m * m);
  for (int i = 0; i < m; i++) {
    E[i * n + states[i]] = 1;
    noise[i * m + i] = 1 / penalty[i];
    y[i] = -state->x[states[i]];
  }
  project(n, m, P, E, noise, EP, S);
  if (!cholesky(m, S, L)) return false;
  solve(m, L, n, EP, Gt);
  apply_gain(n, m, Gt, y, error);
  inject(state, n, error);
  if (mse) memset(noise, 0, sizeof(double) * m * m);
  joseph(n, m, P, Gt, E, EP, noise);
  if (mse) {
    for (int i = 0; i < m; i++) y[i] = state->x[states[i]];
    apply_gain(n, m, Gt, y, bias);
    for (int i = 0; i < n; i++) axpy(n, bias[i], bias, P + i * n);
  }
  return true;
}

/* `weak` is the part of the block that may be shrunk. */
static void shrink(const Model *model, State *state, const Block *block, const Block *weak,
                   RidgeReport *report) {
  int n = model->n, m = 0, states[MAX_BLOCK_SIZE];
  Spectrum spectrum;
  decompose(state, n, block, &spectrum);
  double condition = greater(report->held_condition, spectrum.largest / spectrum.smallest);
  if (!(condition >= model->condition_threshold)) return;
  if (block->states[0] < BODY_STATES) report->held_condition = condition;
  double penalty[MAX_BLOCK_SIZE];
  double cap = lesser(model->max_lambda, block->information_share / spectrum.smallest);
  if (weak->size < block->size) decompose(state, n, weak, &spectrum);
  double lambda = lesser(choose_lambda(model, weak->size, &spectrum), cap);
  for (int i = 0; i < weak->size; i++) {
    int index = weak->states[i];
    double value = state->x[index], variance = state->x[n + index * n + index];
    bool spared = model->method == SNR && value * value > model->snr_quantile * variance;
    penalty[m] = spared ? lambda * model->snr_ratio : lambda;
    if (penalty[m] > SMALLEST_SQUARE) states[m++] = index;
  }
  if (!m || !pull_to_zero(state, n, m, states, penalty, model->mse)) return;
  report->activations += 1;
  report->acted_at = seconds(state);
  report->ridge_lambda = lambda;
  report->condition_before = condition;
}

void shrink_blocks(const Model *model, State *state) {
  bool settled = seconds(state) > SETTLING_TIME;
  for (int b = 0; b < model->block_count; b++) {
    const Block *block = &model->blocks[b];
    Block weak;
    weak.size = 0;
    for (int i = 0; i < block->size; i++) {
      int axis = block->states[i] - FIRST_MOTION_STATE;
      if (axis >= MOTION_STATES || (settled && state->observed_until[axis] == -INFINITY))
        weak.states[weak.size++] = block->states[i];
    }
    if (weak.size)
      shrink(model, state, block, &weak, &state->ridge[b]);
    else
      state->ridge[b].held_condition = 0;
  }
}
