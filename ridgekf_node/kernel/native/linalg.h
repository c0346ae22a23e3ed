/* The compiled form of ../linalg.py, which documents each function. Zeros in H and D are skipped. */
#include <stdlib.h>

#define SMALLEST_SQUARE 1e-100
#define SMALLEST_EIGENVALUE_RATIO 1e-18

/* Many robots have no extra states. A copy of the hot loops for that size is unrolled. */
#define SIZED static inline __attribute__((always_inline))
#define WITH_USUAL_SIZE(function, n, ...) \
  ((n) == BODY_STATES ? function(BODY_STATES, __VA_ARGS__) : function(n, __VA_ARGS__))

/* The loader picks the wider copy where the processor has AVX2. Both round alike. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__SANITIZE_ADDRESS__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

/* y += a x */
SIZED void axpy(Int n, double a, const double *restrict x, double *restrict y) {
  for (Int i = 0; i < n; i++) y[i] += a * x[i];
}

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef struct { Four v[4]; } Sixteen;
#define FOUR(p) (*(Four *)(p))

/* Two runs of eight columns of `combine`, which stay in registers. */
SIZED Sixteen sixteen(Int stride, Int low, Int high, const double *from, Int count, const double *a,
                      const Int *at, const double *X) {
  Four s = {0}, t = {0}, u = {0}, v = {0};
  if (from) s = FOUR(from + low), t = FOUR(from + low + 4);
  if (from) u = FOUR(from + high), v = FOUR(from + high + 4);
  for (Int k = 0; k < count; k++) {
    const double *x = X + at[k] * stride;
    s += a[k] * FOUR(x + low), t += a[k] * FOUR(x + low + 4);
    u += a[k] * FOUR(x + high), v += a[k] * FOUR(x + high + 4);
  }
  return (Sixteen){{s, t, u, v}};
}

/* to = from + the sum of a[k] times row at[k] of X, for n of 8 or more. NULL stands for zeros.
   The last columns overlap those before, so they are read first and written last. */
SIZED void combine(Int n, const double *from, Int count, const double *a, const Int *at,
                   const double *X, Int stride, double *to) {
  Int low = n > 16 ? n - 16 : 0, high = n - 8;
  Sixteen last = sixteen(stride, low, high, from, count, a, at, X);
  for (Int j = 0; j < low; j += 16) {
    Sixteen run = sixteen(stride, j, j + 8, from, count, a, at, X);
    for (int i = 0; i < 4; i++) FOUR(to + j + 4 * i) = run.v[i];
  }
  FOUR(to + low) = last.v[0], FOUR(to + low + 4) = last.v[1];
  FOUR(to + high) = last.v[2], FOUR(to + high + 4) = last.v[3];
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

WIDE static void add_scaled(Matrix A, double factor, Matrix B) {
  if (A.columns == B.columns)
    axpy(B.rows * B.columns, factor, B.at, A.at);
  else
    for (Int i = 0; i < B.rows; i++) axpy(B.columns, factor, ROW(B, i), ROW(A, i));
}

WIDE static double total(Matrix A) {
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

/* Lists the rows that F changes, and puts those rows of F A into `changed`. */
SIZED void changed_rows(Int n, Matrix A, Matrix D, Int *columns, Sparse *F, double *changed) {
  Int size = 0;
  for (Int i = 0; i < D.rows; i++) {
    uint64_t bits = 0, entry;
    for (Int k = 0; k < D.columns; k++) memcpy(&entry, ROW(D, i) + k, 8), bits |= entry;
    if (!bits) continue;
    F->row[size] = i;
    F->count[size] = gather(D.columns, ROW(D, i), columns, F->a[size], F->at[size]);
    combine(n, A.at + i * n, F->count[size], F->a[size], F->at[size], A.at, n, changed + size * n);
    size++;
  }
  F->size = size;
}

static void transform_rows(Matrix A, Matrix D, Int *columns) {
  Sparse F;
  Int n = A.columns;
  double changed[BODY_STATES * MAX_STATES];
  changed_rows(n, A, D, columns, &F, changed);
  for (Int i = 0; i < F.size; i++) memcpy(ROW(A, F.row[i]), changed + i * n, sizeof(double) * n);
}

/* The changed columns of P Fᵀ are the changed rows of F P, so F is applied to rows twice. */
SIZED void sized_propagate(Int n, Matrix P, Matrix D, Int *columns) {
  Sparse F;
  double *p = P.at, changed[BODY_STATES * MAX_STATES], corner[BODY_STATES][BODY_STATES];
  changed_rows(n, P, D, columns, &F, changed);
  for (Int i = 0; i < F.size; i++)
    for (Int j = 0; j < n; j++) p[j * n + F.row[i]] = changed[i * n + j];
  for (Int i = 0; i < F.size; i++) {
    double *row = p + F.row[i] * n;
    combine(BODY_STATES, row, F.count[i], F.a[i], F.at[i], p, n, corner[i]);
  }
  for (Int i = 0; i < F.size; i++) memcpy(p + F.row[i] * n, changed + i * n, sizeof(double) * n);
  for (Int i = 0; i < F.size; i++)
    for (Int j = 0; j <= i; j++)
      p[F.row[i] * n + F.row[j]] = p[F.row[j] * n + F.row[i]] = corner[i][F.row[j]];
}

WIDE static void propagate(Matrix P, Matrix D, Int *columns) {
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
    combine(n, NULL, count, a, at, P.at, n, ROW(HP, i));
    for (Int j = 0; j <= i; j++) {
      double sum = ROW(R, i)[j];
      for (Int k = 0; k < count; k++) sum += a[k] * ROW(HP, j)[at[k]];
      ROW(S, j)[i] = ROW(S, i)[j] = sum;
    }
  }
}

WIDE static void project(Matrix P, Matrix H, Matrix R, Matrix HP, Matrix S) {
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

WIDE static void gain(Matrix L, Matrix HP, Matrix Kt) {
  WITH_USUAL_SIZE(sized_gain, HP.columns, L, HP, Kt);
}

static void apply_gain(Matrix Kt, double *y, double *error) {
  memset(error, 0, sizeof(double) * Kt.columns);
  for (Int i = 0; i < Kt.rows; i++) axpy(Kt.columns, y[i], ROW(Kt, i), error);
}

/* P -= Aᵀ B for A and B of m by n; in the lower triangle at least, if that is all that is asked. */
SIZED void subtract_product(Int n, Int m, const double *A, const double *B, double *P, bool lower) {
  double a[MAX_STATES];
  Int at[MAX_STATES];
  for (Int k = 0; k < m; k++) at[k] = k;
  for (Int i = 0; i < n; i++) {
    bool is_pinned = true;
    for (Int k = 0; k < m; k++) a[k] = -A[k * n + i], is_pinned &= a[k] == 0;
    Int width = lower ? lesser_int((i | 15) + 1, n) : n;
    if (!is_pinned) combine(width, P + i * n, m, a, at, B, n, P + i * n);
  }
}

WIDE static void add_outer(Matrix P, double factor, double *v) {
  for (Int i = 0; i < P.rows; i++) {
    double *row = ROW(P, i), own = v[i];
    /* In this order of the products, P stays exactly symmetric. */
    for (Int j = 0; own != 0 && j < P.rows; j++) row[j] += own * v[j] * factor;
  }
}

/* Without an n-cubed product: B = P (I − KH)ᵀ, then P = B − K (H B − R Kᵀ). */
SIZED void sized_joseph(Int n, Matrix P, Matrix Kt, Matrix H, Matrix HP, Matrix R) {
  Int m = H.rows, at[MAX_STATES + 1];
  double rest[m * n], a[MAX_STATES + 1];
  subtract_product(n, m, HP.at, Kt.at, P.at, false);
  for (Int i = 0; i < m; i++) {
    combine(n, NULL, gather(n, ROW(H, i), NULL, a, at), a, at, P.at, n, rest + i * n);
    for (Int k = 0; k < m; k++)
      if (ROW(R, i)[k] != 0) axpy(n, -ROW(R, i)[k], Kt.at + k * n, rest + i * n);
  }
  subtract_product(n, m, Kt.at, rest, P.at, true);
  for (Int i = 0; i < n; i++)
    for (Int j = 0; j < i; j++) P.at[j * n + i] = P.at[i * n + j];
}

WIDE static void joseph(Matrix P, Matrix Kt, Matrix H, Matrix HP, Matrix R) {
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
