/* The compiled form of ../linalg.py, which documents each function. Zeros in H and D are skipped. */
#include <stdlib.h>

#define SMALLEST_SQUARE 1e-100
#define SMALLEST_EIGENVALUE_RATIO 1e-18
#define MILD 1e6
#define MILD_ROWS 6

/* Many robots have no extra states. A copy of the hot loops for that size is unrolled. */
#define SIZED static inline __attribute__((always_inline))
#define WITH_USUAL_SIZE(function, n, ...) \
  ((n) == BODY_STATES ? function(BODY_STATES, __VA_ARGS__) : function(n, __VA_ARGS__))
#define WITH_USUAL_ROWS(function, m, ...)                                      \
  ((m) == 3 ? function(3, __VA_ARGS__) : (m) == 2 ? function(2, __VA_ARGS__) : \
   (m) == 1 ? function(1, __VA_ARGS__) : function(m, __VA_ARGS__))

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

/* A row's entries that are not zero, each with the row of another matrix that it multiplies. */
typedef struct { double a; const double *x; } Term;

SIZED bool is_zero(const double *entry) {
  uint64_t bits;
  memcpy(&bits, entry, sizeof bits);
  return !(bits << 1);
}

/* Lists the terms of `row` times X, and returns how many there are. */
SIZED Int gather(Int width, const double *row, const Int *columns, const double *X, Int stride,
                 Term *terms) {
  Term *next = terms;
  for (Int k = 0; k < width; k++)
    if (!is_zero(row + k)) *next++ = (Term){row[k], X + (columns ? columns[k] : k) * stride};
  return next - terms;
}

/* Two runs of eight columns of `combine`, which stay in registers. */
SIZED Sixteen sixteen(Int low, Int high, const double *from, Int count, const Term *terms) {
  Four s = {0}, t = {0}, u = {0}, v = {0};
  if (from) s = FOUR(from + low), t = FOUR(from + low + 4);
  if (from) u = FOUR(from + high), v = FOUR(from + high + 4);
  for (const Term *term = terms; term < terms + count; term++) {
    const double a = term->a, *x = term->x;
    s += a * FOUR(x + low), t += a * FOUR(x + low + 4);
    u += a * FOUR(x + high), v += a * FOUR(x + high + 4);
  }
  return (Sixteen){{s, t, u, v}};
}

/* to = from + the terms, for n of 8 or more. NULL stands for zeros.
   The last columns overlap those before, so they are read first and written last. */
SIZED void combine(Int n, const double *from, Int count, const Term *terms, double *to) {
  Int low = n > 16 ? n - 16 : 0, high = n - 8;
  Sixteen last = sixteen(low, high, from, count, terms);
  for (Int j = 0; j < low; j += 16) {
    Sixteen run = sixteen(j, j + 8, from, count, terms);
    for (int i = 0; i < 4; i++) FOUR(to + j + 4 * i) = run.v[i];
  }
  FOUR(to + low) = last.v[0], FOUR(to + low + 4) = last.v[1];
  FOUR(to + high) = last.v[2], FOUR(to + high + 4) = last.v[3];
}

SIZED void copy_row(Int n, const double *from, double *to) {
  for (Int j = 0; j < n - 4; j += 4) FOUR(to + j) = FOUR(from + j);
  FOUR(to + n - 4) = FOUR(from + n - 4);
}

SIZED double dot(Int n, const double *a, const double *b) {
  Four sums = {0};
  Int j = 0;
  for (; j + 4 <= n; j += 4) sums += FOUR(a + j) * FOUR(b + j);
  double sum = sums[0] + sums[2] + (sums[1] + sums[3]);
  for (; j < n; j++) sum += a[j] * b[j];
  return sum;
}

WIDE static void add_scaled(Matrix A, double factor, Matrix B) {
  if (A.columns == B.columns)
    axpy(B.rows * B.columns, factor, B.at, A.at);
  else if (B.columns == BODY_STATES)
    for (Int i = 0; i < B.rows; i++) axpy(BODY_STATES, factor, ROW(B, i), ROW(A, i));
  else
    for (Int i = 0; i < B.rows; i++) axpy(B.columns, factor, ROW(B, i), ROW(A, i));
}

WIDE static double total(Matrix A) {
  Four s = {0}, t = {0}, u = {0}, v = {0};
  Int size = A.rows * A.columns, k = 0;
  for (double *a = A.at; k + 16 <= size; k += 16, a += 16)
    s += FOUR(a), t += FOUR(a + 4), u += FOUR(a + 8), v += FOUR(a + 12);
  s += t + (u + v);
  double sum = s[0] + s[1] + (s[2] + s[3]);
  for (; k < size; k++) sum += A.at[k];
  return sum;
}

typedef uint64_t FourWords __attribute__((vector_size(32), aligned(8), may_alias));

SIZED bool is_zero_row(Int width, const double *row) {
  FourWords bits = *(FourWords *)(row + width - 4);
  for (Int k = 0; k < width - 4; k += 4) bits |= *(FourWords *)(row + k);
  return !((bits[0] | bits[1] | bits[2] | bits[3]) << 1);
}

/* The rows of D that are not all zero. */
typedef struct {
  Int size, row[BODY_STATES], count[BODY_STATES];
  Term terms[BODY_STATES][MAX_COLUMNS];
} Sparse;

/* Lists the rows that F changes, and puts those rows of F A into `changed`. */
SIZED void changed_rows(Int n, double *A, Matrix D, Int *columns, Sparse *F, double *changed) {
  Int size = 0;
  for (Int i = 0; i < BODY_STATES; i++) {
    double *row = ROW(D, i);
    if (is_zero_row(D.columns, row)) continue;
    Term *terms = F->terms[size];
    Int count = gather(BODY_STATES, row, NULL, A, n, terms), slots = D.columns - BODY_STATES;
    count += gather(slots, row + BODY_STATES, columns + BODY_STATES, A, n, terms + count);
    combine(n, A + i * n, count, terms, changed + size * n);
    F->row[size] = i, F->count[size++] = count;
  }
  F->size = size;
}

static void transform_rows(Matrix A, Matrix D, Int *columns) {
  Sparse F;
  Int n = A.columns;
  double changed[BODY_STATES * MAX_STATES];
  changed_rows(n, A.at, D, columns, &F, changed);
  for (Int i = 0; i < F.size; i++) copy_row(n, changed + i * n, ROW(A, F.row[i]));
}

/* Writes `changed` into the columns of P, four at a time where they are neighbours. */
SIZED void write_columns(Int n, const Sparse *F, const double *changed, double *P) {
  for (Int i = 0; i < F->size;) {
    const double *from = changed + i * n;
    double *to = P + F->row[i];
    if (i + 3 < F->size && F->row[i + 3] == F->row[i] + 3) {
      for (Int j = 0; j < n; j++)
        FOUR(to + j * n) = (Four){from[j], from[n + j], from[2 * n + j], from[3 * n + j]};
      i += 4;
    } else {
      for (Int j = 0; j < n; j++) to[j * n] = from[j];
      i++;
    }
  }
}

/* The changed columns of P Fᵀ are the changed rows of F P, so F is applied to rows twice. */
SIZED void sized_propagate(Int n, double *P, Matrix D, Int *columns) {
  Sparse F;
  double changed[BODY_STATES * MAX_STATES];
  changed_rows(n, P, D, columns, &F, changed);
  if (!F.size) return;
  write_columns(n, &F, changed, P);
  for (Int i = 0; i < F.size; i++)
    combine(BODY_STATES, P + F.row[i] * n, F.count[i], F.terms[i], changed + i * n);
  for (Int i = 0; i < F.size; i++) copy_row(n, changed + i * n, P + F.row[i] * n);
  Int last = F.row[F.size - 1];
#pragma GCC unroll 15
  for (Int i = 1; i < BODY_STATES; i++)
    if (i <= last)
      for (Int j = 0; j < i; j++) P[j * n + i] = P[i * n + j];
}

WIDE static void propagate(Matrix P, Matrix D, Int *columns) {
  WITH_USUAL_SIZE(sized_propagate, P.rows, P.at, D, columns);
}

static void scale_state(Matrix P, Int index, double factor) {
  for (Int j = 0; j < P.rows; j++) ROW(P, j)[index] = ROW(P, index)[j] *= factor;
  ROW(P, index)[index] *= factor;
}

SIZED void sized_project(Int n, Matrix P, Matrix H, Matrix R, Matrix HP, Matrix S) {
  Term terms[MAX_STATES];
  for (Int i = 0; i < H.rows; i++)
    combine(n, NULL, gather(n, ROW(H, i), NULL, P.at, n, terms), terms, HP.at + i * n);
  for (Int i = 0; i < H.rows; i++)
    for (Int j = 0; j <= i; j++)
      ROW(S, j)[i] = ROW(S, i)[j] = ROW(R, i)[j] + dot(n, H.at + i * n, HP.at + j * n);
}

WIDE static void project(Matrix P, Matrix H, Matrix R, Matrix HP, Matrix S) {
  WITH_USUAL_SIZE(sized_project, P.rows, P, H, R, HP, S);
}

SIZED bool sized_cholesky(Int m, const double *restrict S, double *restrict L) {
  for (Int i = 0; i < m; i++)
    for (Int j = 0; j <= i; j++) {
      double rest = S[i * m + j];
      for (Int k = 0; k < j; k++) rest -= L[i * m + k] * L[j * m + k];
      if (i == j && !(rest > 0)) return false;
      L[i * m + j] = i == j ? sqrt(rest) : rest / L[j * m + j];
    }
  return true;
}

static bool cholesky(Matrix S, Matrix L) { return WITH_USUAL_ROWS(sized_cholesky, S.rows, S.at, L.at); }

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
  Term terms[MAX_STATES];
  for (Int i = 0; i < n; i++) {
    bool is_pinned = true;
    for (Int k = 0; k < m; k++)
      terms[k] = (Term){-A[k * n + i], B + k * n}, is_pinned &= is_zero(A + k * n + i);
    Int width = lower ? lesser_int((i | 15) + 1, n) : n;
    if (!is_pinned) combine(width, P + i * n, m, terms, P + i * n);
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
  Int m = H.rows;
  double rest[m * n];
  Term terms[MAX_STATES];
  subtract_product(n, m, HP.at, Kt.at, P.at, false);
  for (Int i = 0; i < m; i++) {
    combine(n, NULL, gather(n, ROW(H, i), NULL, P.at, n, terms), terms, rest + i * n);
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

/* Whether S is at most MILD times R in every direction, so that no variance falls by more. */
static bool is_mild(Matrix R, Matrix L) {
  Int m = R.rows;
  for (Int i = 0; i < m; i++) {
    double own = ROW(R, i)[i], S = 0;
    for (Int j = 0; j <= i; j++) S += ROW(L, i)[j] * ROW(L, i)[j];
    if (!(m * m * S < MILD * own)) return false;
    for (Int j = 0; j < i; j++)
      if (!(m * m * ROW(R, i)[j] * ROW(R, i)[j] <= own * ROW(R, j)[j])) return false;
  }
  return true;
}

/* With W = L⁻¹ H P, this is P -= Wᵀ W, which stays exactly symmetric, and K y = Wᵀ L⁻¹ y. */
SIZED void short_update(Int m, Int n, double *P, double *HP, Matrix L, double *y, double *error) {
  double W[MILD_ROWS][MAX_STATES], inverse[MILD_ROWS], white[MILD_ROWS];
  for (Int k = 0; k < m; k++) {
    inverse[k] = 1 / ROW(L, k)[k], white[k] = y[k];
    for (Int i = 0; i < k; i++) white[k] -= ROW(L, k)[i] * white[i];
    white[k] *= inverse[k];
  }
  for (Int next = 0; next < n; next += 4) {
    Int j = lesser_int(next, n - 4);
    Four w[MILD_ROWS], sum = {0};
    for (Int k = 0; k < m; k++) {
      w[k] = FOUR(HP + k * n + j);
      for (Int i = 0; i < k; i++) w[k] -= ROW(L, k)[i] * w[i];
      FOUR(W[k] + j) = w[k] *= inverse[k];
      sum += white[k] * w[k];
    }
    FOUR(error + j) = sum;
  }
  /* Eight columns at a time. The last run overlaps the one before, and has zeros where it does. */
  static const double ramp[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
  for (Int next = 0; next < n; next += 8) {
    Int j = lesser_int(next, n - 8);
    const double *kept = ramp + 8 - (next - j);
    Four low[MILD_ROWS], high[MILD_ROWS];
    for (Int k = 0; k < m; k++)
      low[k] = FOUR(W[k] + j) * FOUR(kept), high[k] = FOUR(W[k] + j + 4) * FOUR(kept + 4);
    for (Int i = 0; i < n; i++) {
      Four s = W[0][i] * low[0], t = W[0][i] * high[0];
      for (Int k = 1; k < m; k++) s += W[k][i] * low[k], t += W[k][i] * high[k];
      FOUR(P + i * n + j) -= s, FOUR(P + i * n + j + 4) -= t;
    }
  }
}

WIDE static void kalman_update(Matrix P, Matrix H, Matrix HP, Matrix R, Matrix L, double *y,
                               double *error) {
  Int m = H.rows, n = P.rows;
  if (m > MILD_ROWS || !is_mild(R, L)) {
    double Kt[m * n];
    gain(L, HP, (Matrix){Kt, m, n});
    joseph(P, (Matrix){Kt, m, n}, H, HP, R);
    apply_gain((Matrix){Kt, m, n}, y, error);
  } else {
    WITH_USUAL_ROWS(short_update, m, n, P.at, HP.at, L, y, error);
  }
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
