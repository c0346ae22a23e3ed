/* The compiled form of `spectrum` and `adaptive_lambda` in kernel/linalg.py. */
#include <stdlib.h>

#define SMALLEST_SQUARE 1e-100
#define SMALLEST_EIGENVALUE_RATIO 1e-18

/* Jacobi's method. The rotations go straight onto x, so the eigenvectors are never formed. */
static void spectrum(Matrix block, double *x, double *w, double *alpha) {
  Int p = block.rows;
  double *A = block.at;
  memcpy(alpha, x, sizeof(double) * p);
  bool rotated = true;
  for (int sweep = 0; rotated && sweep < 50; sweep++) {
    rotated = false;
    for (Int i = 0; i < p; i++)
      for (Int j = i + 1; j < p; j++) {
        double a = A[i * p + i], b = A[j * p + j], cross = A[i * p + j];
        if (!(cross * cross > 1e-28 * fabs(a * b))) continue;
        rotated = true;
        double half = (b - a) / 2;
        double t = cross / (half + copysign(sqrt(half * half + cross * cross), half));
        double c = 1 / sqrt(1 + t * t), s = t * c;
        for (Int k = 0; k < p; k++) {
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
  double largest = 0;
  for (Int i = 0; i < p; i++) largest = greater(largest, A[i * p + i]);
  double lowest = greater(largest * SMALLEST_EIGENVALUE_RATIO, SMALLEST_SQUARE);
  for (Int i = 0; i < p; i++) w[i] = greater(lowest, A[i * p + i]);
}

static int rising(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double adaptive_lambda(Int method, Int p, double *w, double *alpha) {
  double squares[MAX_STATES], smallest = w[0], sum = 0, other = 0;
  for (Int i = 0; i < p; i++) {
    squares[i] = greater(SMALLEST_SQUARE, alpha[i] * alpha[i]);
    smallest = lesser(smallest, w[i]);
  }
  switch (method) {
    case METHOD_HARMONIC:
      for (Int i = 0; i < p; i++) sum += squares[i];
      return p / sum;
    case METHOD_WEIGHTED:
      for (Int i = 0; i < p; i++) {
        double weight = smallest / w[i];
        sum += weight * weight * squares[i];
        other += weight * squares[i];
      }
      return sum / (other * other);
    case METHOD_ARITHMETIC:
      for (Int i = 0; i < p; i++) sum += 1 / squares[i];
      return sum / p;
    case METHOD_GEOMETRIC:
      for (Int i = 0; i < p; i++) sum += log(squares[i]);
      return exp(-sum / p);
    case METHOD_MEDIAN:
      qsort(squares, p, sizeof(double), rising);
      return (1 / squares[(p - 1) / 2] + 1 / squares[p / 2]) / 2;
    default: /* max and snr */
      for (Int i = 0; i < p; i++) sum = greater(sum, squares[i]);
      return 1 / sum;
  }
}
