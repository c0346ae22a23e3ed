/* The compiled form of kernel/linalg.py, which documents each function. Zeros in H and D are skipped. */
#include "packs.h"
#include "spectrum.h"

/* An update of more rows, or one that may narrow a variance more, takes Joseph's form. */
#define MILD_ROWS 6
#define MILD 1e6

WIDE static void add_scaled(Matrix A, double factor, Matrix B) {
  if (A.columns == B.columns)
    axpy(B.rows * B.columns, factor, B.at, A.at);
  else if (B.columns == BODY_STATES)
    for (Int i = 0; i < B.rows; i++) axpy(BODY_STATES, factor, ROW(B, i), ROW(A, i));
  else
    for (Int i = 0; i < B.rows; i++) axpy(B.columns, factor, ROW(B, i), ROW(A, i));
}

WIDE static double total(Matrix A) {
  Pack sums[4] = {0};
  Int size = A.rows * A.columns, k = 0;
  for (; k + 4 * WIDTH <= size; k += 4 * WIDTH) EACH(i, 4) sums[i] += PACK(A.at + k + WIDTH * i);
  double sum = sum_of(sums[0] + sums[1] + (sums[2] + sums[3]));
  for (; k < size; k++) sum += A.at[k];
  return sum;
}

SIZED bool is_zero_row(Int width, const double *row) {
  WordPack bits = *(WordPack *)(row + width - WIDTH);
  for (Int k = 0; k < BODY_STATES - WIDTH; k += WIDTH) bits |= *(WordPack *)(row + k);
  for (Int k = (BODY_STATES - 1) / WIDTH * WIDTH; k < width - WIDTH; k += WIDTH) bits |= *(WordPack *)(row + k);
  uint64_t all = 0;
  EACH(i, WIDTH) all |= bits[i];
  return !(all << 1);
}

/* The rows of D that are not all zero. */
typedef struct {
  Int size, row[BODY_STATES], count[BODY_STATES];
  Term terms[BODY_STATES][MAX_COLUMNS];
} Sparse;

/* Lists the rows that F changes, and puts those rows of F A into `changed`.
   In a covariance, the row of a pinned state is zero, and so adds nothing. */
SIZED void changed_rows(Int n, double *A, bool is_covariance, Matrix D, Int *columns, Sparse *F,
                        double *changed) {
  Int size = 0, live[MAX_COLUMNS], live_count = 0;
  const double *rows[MAX_COLUMNS];
  for (Int k = 0; k < D.columns; k++) {
    live[live_count] = k, rows[live_count] = A + columns[k] * n;
    live_count += !(is_covariance && is_zero(A + columns[k] * (n + 1)));
  }
  for (Int i = 0; i < BODY_STATES; i++) {
    double *row = ROW(D, i);
    if (is_zero_row(D.columns, row)) continue;
    Term *terms = F->terms[size];
    Int count = 0;
#pragma GCC unroll 4
    for (Int k = 0; k < live_count; k++)
      if (!is_zero(row + live[k])) terms[count++] = (Term){row[live[k]], rows[k]};
    if (!count) continue;
    combine(n, A + i * n, count, terms, changed + size * n);
    F->row[size] = i, F->count[size++] = count;
  }
  F->size = size;
}

static void transform_rows(Matrix A, Matrix D, Int *columns) {
  Sparse F;
  Int n = A.columns;
  double changed[BODY_STATES * MAX_STATES];
  changed_rows(n, A.at, false, D, columns, &F, changed);
  for (Int i = 0; i < F.size; i++) copy_row(n, changed + i * n, ROW(A, F.row[i]));
}

/* Writes `changed` into the columns of P, a pack at a time where they are neighbours. */
SIZED void write_columns(Int n, const Sparse *F, const double *changed, double *P) {
  for (Int i = 0; i < F->size;) {
    const double *from = changed + i * n;
    double *to = P + F->row[i];
    if (i + WIDTH <= F->size && F->row[i + WIDTH - 1] == F->row[i] + WIDTH - 1) {
      for (Int j = 0; j < n; j++) {
        Pack column = {0};
        EACH(k, WIDTH) column[k] = from[k * n + j];
        PACK(to + j * n) = column;
      }
      i += WIDTH;
    } else {
#pragma GCC unroll 4
      for (Int j = 0; j < n; j++) to[j * n] = from[j];
      i++;
    }
  }
}

/* The changed columns of P Fᵀ are the changed rows of F P, so F is applied to rows twice. */
SIZED void sized_propagate(Int n, double *P, Matrix D, Int *columns) {
  Sparse F;
  double changed[BODY_STATES * MAX_STATES];
  changed_rows(n, P, true, D, columns, &F, changed);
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

/* Makes a state's column the same as its row. */
SIZED void mirror_row(Matrix P, Int i) {
#pragma GCC unroll 4
  for (Int k = 0; k < P.rows; k++) ROW(P, k)[i] = ROW(P, i)[k];
}

WIDE static void scale_state(Matrix P, Int index, double factor) {
  for (Int j = 0; j < P.rows; j++) ROW(P, index)[j] *= factor;
  ROW(P, index)[index] *= factor;
  mirror_row(P, index);
}

static void add_state(Matrix P, Int i, Int j, double share) {
  double *row = ROW(P, i);
  for (Int k = 0; k < P.rows; k++) row[k] += share * ROW(P, j)[k];
  row[i] += share * row[j];
  mirror_row(P, i);
}

SIZED void sized_project(Int n, Matrix P, Matrix H, Matrix R, Matrix HP, Matrix S) {
  Term terms[MAX_STATES];
  for (Int i = 0; i < H.rows; i++)
    combine(n, NULL, gather(n, ROW(H, i), P.at, terms), terms, HP.at + i * n);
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

WIDE static void gain(Matrix L, Matrix HP, Matrix Kt) {
  Int m = L.rows, n = HP.columns;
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

SIZED void sized_add_outer(Int size, Matrix P, double factor, const double *restrict v) {
  for (Int i = 0; i < size; i++) {
    if (is_zero(v + i)) continue;
    double *restrict row = ROW(P, i);
    /* In this order of the products, P stays exactly symmetric. */
    for (Int j = 0; j < size; j++) row[j] += v[i] * v[j] * factor;
  }
}

WIDE static void add_outer(Matrix P, double factor, double *v, Int size) {
  WITH_USUAL_SIZE(sized_add_outer, size, P, factor, v);
}

/* Without an n-cubed product: B = P (I − KH)ᵀ, then P = B − K (H B − R Kᵀ). */
WIDE static void joseph(Matrix P, Matrix Kt, Matrix H, Matrix HP, Matrix R) {
  Int m = H.rows, n = P.rows;
  double rest[m * n];
  Term terms[MAX_STATES];
  subtract_product(n, m, HP.at, Kt.at, P.at, false);
  for (Int i = 0; i < m; i++) {
    combine(n, NULL, gather(n, ROW(H, i), P.at, terms), terms, rest + i * n);
    for (Int k = 0; k < m; k++)
      if (ROW(R, i)[k] != 0) axpy(n, -ROW(R, i)[k], Kt.at + k * n, rest + i * n);
  }
  subtract_product(n, m, Kt.at, rest, P.at, true);
  for (Int i = 0; i < n; i++)
    for (Int j = 0; j < i; j++) P.at[j * n + i] = P.at[i * n + j];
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
  for (Int next = 0; next < n; next += WIDTH) {
    Int j = lesser_int(next, n - WIDTH);
    Pack w[MILD_ROWS], sum = {0};
    for (Int k = 0; k < m; k++) {
      w[k] = PACK(HP + k * n + j);
      for (Int i = 0; i < k; i++) w[k] -= ROW(L, k)[i] * w[i];
      PACK(W[k] + j) = w[k] *= inverse[k];
      sum += white[k] * w[k];
    }
    PACK(error + j) = sum;
  }
  /* Eight columns at a time. The last run overlaps the one before, and has zeros where it does. */
  static const double ramp[16] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
  for (Int next = 0; next < n; next += 8) {
    Int j = lesser_int(next, n - 8);
    const double *kept = ramp + 8 - (next - j);
    Pack run[MILD_ROWS][PACKS_IN_EIGHT];
    for (Int k = 0; k < m; k++)
      EACH(c, PACKS_IN_EIGHT) run[k][c] = PACK(W[k] + j + WIDTH * c) * PACK(kept + WIDTH * c);
    for (Int i = 0; i < n; i++) {
      Pack row[PACKS_IN_EIGHT];
      EACH(c, PACKS_IN_EIGHT) row[c] = PACK(P + i * n + j + WIDTH * c);
      for (Int k = 0; k < m; k++) EACH(c, PACKS_IN_EIGHT) row[c] -= W[k][i] * run[k][c];
      EACH(c, PACKS_IN_EIGHT) PACK(P + i * n + j + WIDTH * c) = row[c];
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
