/* The compiled form of ../linalg.py, which documents each function. Zeros in H and D are skipped. */
#include <stdlib.h>

#define SMALLEST_SQUARE 1e-100
#define SMALLEST_EIGENVALUE_RATIO 1e-18

/* Many robots have no extra states. A copy of the hot loops for that size is unrolled. */
#define SIZED static inline __attribute__((always_inline))
#define WITH_USUAL_SIZE(function, n, ...) \
  ((n) == BODY_STATES ? function(BODY_STATES, __VA_ARGS__) : function(n, __VA_ARGS__))

/* y += a x */
SIZED void axpy(Int n, double a, const double *restrict x, double *restrict y) {
  for (Int i = 0; i < n; i++) y[i] += a * x[i];
}

/* y += the sum of a[k] times row at[k] of X, three rows to a pass. */
SIZED void combine(Int n, Int count, const double *a, const Int *at, const double *restrict X,
                   double *restrict y) {
  Int k = 0;
  for (; k + 3 <= count; k += 3) {
    const double *u = X + at[k] * n, *v = X + at[k + 1] * n, *w = X + at[k + 2] * n;
    double first = a[k], second = a[k + 1], third = a[k + 2];
    for (Int i = 0; i < n; i++) y[i] += first * u[i] + second * v[i] + third * w[i];
  }
  for (; k < count; k++) axpy(n, a[k], X + at[k] * n, y);
}

/* Lists a row's entries that are not zero, and returns how many there are. */
SIZED Int gather(Int width, const double *row, const Int *columns, double *a, Int *at) {
  Int count = 0;
  for (Int k = 0; k < width; k++) {
    a[count] = row[k], at[count] = columns ? columns[k] : k;
    count += row[k] != 0;
  }
  return count;
}

static void add_scaled(Matrix A, double factor, Matrix B) {
  for (Int i = 0; i < B.rows; i++) axpy(B.columns, factor, ROW(B, i), ROW(A, i));
}

static double total(Matrix A) {
  double sums[8] = {0}, sum = 0;
  Int size = A.rows * A.columns, k = 0;
  for (; k + 8 <= size; k += 8) axpy(8, 1, A.at + k, sums);
  for (; k < size; k++) sum += A.at[k];
  for (k = 0; k < 8; k++) sum += sums[k];
  return sum;
}

/* The rows of D that are not all zero. */
typedef struct {
  Int size, row[BODY_STATES], count[BODY_STATES], at[BODY_STATES][MAX_COLUMNS + 1];
  double a[BODY_STATES][MAX_COLUMNS + 1];
} Sparse;

/* Makes A into F A, whose changed rows are listed in `sparse`. */
SIZED void sized_transform(Int n, Matrix A, Matrix D, Int *columns, Sparse *sparse) {
  double change[BODY_STATES * MAX_STATES];
  Int size = 0;
  for (Int i = 0; i < D.rows; i++) {
    Int count = gather(D.columns, ROW(D, i), columns, sparse->a[size], sparse->at[size]);
    if (!count) continue;
    memset(change + size * n, 0, sizeof(double) * n);
    combine(n, count, sparse->a[size], sparse->at[size], A.at, change + size * n);
    sparse->row[size] = i, sparse->count[size++] = count;
  }
  for (Int k = 0; k < size; k++) axpy(n, 1, change + k * n, A.at + sparse->row[k] * n);
  sparse->size = size;
}

static void transform_rows(Matrix A, Matrix D, Int *columns) {
  Sparse sparse;
  sized_transform(A.columns, A, D, columns, &sparse);
}

/* Only the corner where changed rows meet changed columns needs a second pass. */
SIZED void sized_propagate(Int n, Matrix P, Matrix D, Int *columns) {
  Sparse F;
  double corner[BODY_STATES][BODY_STATES];
  sized_transform(n, P, D, columns, &F);
  for (Int j = 0; j < F.size; j++) {
    for (Int i = 0; i <= j; i++) corner[j][i] = P.at[F.row[i] * n + F.row[j]];
    for (Int k = 0; k < F.count[j]; k++)
      for (Int i = 0; i <= j; i++) corner[j][i] += F.a[j][k] * P.at[F.row[i] * n + F.at[j][k]];
  }
  for (Int j = 0; j < F.size; j++)
    for (Int i = 0; i <= j; i++) P.at[F.row[i] * n + F.row[j]] = corner[j][i];
  for (Int i = 0; i < F.size; i++)
    for (Int j = 0; j < n; j++) P.at[j * n + F.row[i]] = P.at[F.row[i] * n + j];
}

static void propagate(Matrix P, Matrix D, Int *columns) {
  WITH_USUAL_SIZE(sized_propagate, P.rows, P, D, columns);
}

static void scale_state(Matrix P, Int index, double factor) {
  for (Int j = 0; j < P.rows; j++) ROW(P, j)[index] = ROW(P, index)[j] *= factor;
  ROW(P, index)[index] *= factor;
}

SIZED void sized_project(Int n, Matrix P, Matrix H, Matrix R, Matrix HP, Matrix S) {
  double a[MAX_STATES + 1];
  Int at[MAX_STATES + 1];
  for (Int i = 0; i < H.rows; i++) {
    Int count = gather(n, ROW(H, i), NULL, a, at);
    memset(ROW(HP, i), 0, sizeof(double) * n);
    combine(n, count, a, at, P.at, ROW(HP, i));
    for (Int j = 0; j <= i; j++) {
      double sum = ROW(R, i)[j];
      for (Int k = 0; k < count; k++) sum += a[k] * ROW(HP, j)[at[k]];
      ROW(S, j)[i] = ROW(S, i)[j] = sum;
    }
  }
}

static void project(Matrix P, Matrix H, Matrix R, Matrix HP, Matrix S) {
  WITH_USUAL_SIZE(sized_project, P.rows, P, H, R, HP, S);
}

static bool cholesky(Matrix S, Matrix L) {
  for (Int i = 0; i < S.rows; i++)
    for (Int j = 0; j <= i; j++) {
      double rest = ROW(S, i)[j];
      for (Int k = 0; k < j; k++) rest -= ROW(L, i)[k] * ROW(L, j)[k];
      if (i == j && !(rest > 0)) return false;
      ROW(L, i)[j] = i == j ? sqrt(rest) : rest / ROW(L, j)[j];
    }
  return true;
}

static double mahalanobis(Matrix L, double *y) {
  double whitened[MAX_STATES], sum = 0;
  for (Int i = 0; i < L.rows; i++) {
    double rest = y[i];
    for (Int k = 0; k < i; k++) rest -= ROW(L, i)[k] * whitened[k];
    whitened[i] = rest / ROW(L, i)[i];
    sum += whitened[i] * whitened[i];
  }
  return sum;
}

SIZED void sized_gain(Int n, Matrix L, Matrix HP, Matrix Kt) {
  Int m = L.rows;
  memcpy(Kt.at, HP.at, sizeof(double) * m * n);
  for (Int i = 0; i < m; i++) {
    double *row = Kt.at + i * n, inverse = 1 / ROW(L, i)[i];
    for (Int k = 0; k < i; k++) axpy(n, -ROW(L, i)[k], Kt.at + k * n, row);
    for (Int j = 0; j < n; j++) row[j] *= inverse;
  }
  for (Int i = m - 1; i >= 0; i--) {
    double *row = Kt.at + i * n, inverse = 1 / ROW(L, i)[i];
    for (Int k = i + 1; k < m; k++) axpy(n, -ROW(L, k)[i], Kt.at + k * n, row);
    for (Int j = 0; j < n; j++) row[j] *= inverse;
  }
}

static void gain(Matrix L, Matrix HP, Matrix Kt) {
  WITH_USUAL_SIZE(sized_gain, HP.columns, L, HP, Kt);
}

static void apply_gain(Matrix Kt, double *y, double *error) {
  memset(error, 0, sizeof(double) * Kt.columns);
  for (Int i = 0; i < Kt.rows; i++) axpy(Kt.columns, y[i], ROW(Kt, i), error);
}

/* P -= Aᵀ B for A and B of m by n. A row of P that has no variance has nothing to lose. */
SIZED void subtract_product(Int n, Int m, const double *restrict A, const double *restrict B,
                            double *restrict P) {
  Int k = 0;
  for (; k + 3 <= m; k += 3)
    for (Int i = 0; i < n; i++) {
      double a[3] = {-A[k * n + i], -A[(k + 1) * n + i], -A[(k + 2) * n + i]};
      if (a[0] != 0 || a[1] != 0 || a[2] != 0)
        combine(n, 3, a, (Int[]){0, 1, 2}, B + k * n, P + i * n);
    }
  for (; k < m; k++)
    for (Int i = 0; i < n; i++)
      if (A[k * n + i] != 0) axpy(n, -A[k * n + i], B + k * n, P + i * n);
}

/* Without an n-cubed product: B = P (I − KH)ᵀ, then P = B − K (H B − R Kᵀ). */
SIZED void sized_joseph(Int n, Matrix P, Matrix Kt, Matrix H, Matrix HP, Matrix R) {
  Int m = H.rows, at[MAX_STATES + 1];
  double rest[m * n], a[MAX_STATES + 1];
  subtract_product(n, m, HP.at, Kt.at, P.at);
  memset(rest, 0, sizeof rest);
  for (Int i = 0; i < m; i++) {
    combine(n, gather(n, ROW(H, i), NULL, a, at), a, at, P.at, rest + i * n);
    for (Int k = 0; k < m; k++)
      if (ROW(R, i)[k] != 0) axpy(n, -ROW(R, i)[k], Kt.at + k * n, rest + i * n);
  }
  subtract_product(n, m, Kt.at, rest, P.at);
  for (Int i = 0; i < n; i++)
    for (Int j = 0; j < i; j++) P.at[j * n + i] = P.at[i * n + j];
}

static void joseph(Matrix P, Matrix Kt, Matrix H, Matrix HP, Matrix R) {
  WITH_USUAL_SIZE(sized_joseph, P.rows, P, Kt, H, HP, R);
}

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
