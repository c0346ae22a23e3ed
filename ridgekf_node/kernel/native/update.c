/* The linear algebra of a Kalman update. H is mostly zeros, which are skipped. */
#include <string.h>

#include "kernels.h"
#include "small.h"

bool cholesky(int m, const double *A, double *L) {
  for (int i = 0; i < m; i++)
    for (int j = 0; j <= i; j++) {
      double rest = A[i * m + j];
      for (int k = 0; k < j; k++) rest -= L[i * m + k] * L[j * m + k];
      if (i == j && !(rest > 0)) return false;
      L[i * m + j] = i == j ? sqrt(rest) : rest / L[j * m + j];
    }
  return true;
}

SIZED void sized_project(int n, int m, const double *P, const double *H, const double *R,
                         double *HP, double *S) {
  memset(HP, 0, sizeof(double) * m * n);
  memcpy(S, R, sizeof(double) * m * m);
  for (int i = 0; i < m; i++)
    for (int k = 0; k < n; k++)
      if (H[i * n + k] != 0) axpy(n, H[i * n + k], P + k * n, HP + i * n);
  for (int i = 0; i < m; i++)
    for (int j = 0; j <= i; j++) {
      double sum = 0;
      for (int k = 0; k < n; k++) sum += H[i * n + k] * HP[j * n + k];
      S[j * m + i] = S[i * m + j] += sum;
    }
}

/* HP = H P and S = H P H' + R. */
void project(int n, int m, const double *P, const double *H, const double *R, double *HP,
             double *S) {
  WITH_USUAL_SIZE(sized_project, n, m, P, H, R, HP, S);
}

/* Solves L L' X = B. */
void solve(int m, const double *L, int columns, const double *B, double *X) {
  memcpy(X, B, sizeof(double) * m * columns);
  for (int i = 0; i < m; i++) {
    double *row = X + i * columns, inverse = 1 / L[i * m + i];
    for (int k = 0; k < i; k++) axpy(columns, -L[i * m + k], X + k * columns, row);
    for (int j = 0; j < columns; j++) row[j] *= inverse;
  }
  for (int i = m - 1; i >= 0; i--) {
    double *row = X + i * columns, inverse = 1 / L[i * m + i];
    for (int k = i + 1; k < m; k++) axpy(columns, -L[k * m + i], X + k * columns, row);
    for (int j = 0; j < columns; j++) row[j] *= inverse;
  }
}

/* P -= A' B for A and B of m by n, three of their rows to a pass. */
SIZED void subtract_product(int n, int m, const double *restrict A, const double *restrict B,
                            double *restrict P) {
  int k = 0;
  for (; k + 3 <= m; k += 3)
    for (int i = 0; i < n; i++) {
      Vec a = {{-A[k * n + i], -A[(k + 1) * n + i], -A[(k + 2) * n + i]}};
      axpy3(n, a, B + k * n, P + i * n);
    }
  for (; k < m; k++)
    for (int i = 0; i < n; i++) axpy(n, -A[k * n + i], B + k * n, P + i * n);
}

/* The Joseph form without an n-cubed product: B = P (I - KH)', then P = B - K (H B - R K'). */
SIZED void sized_joseph(int n, int m, double *P, const double *Kt, const double *H,
                        const double *HP, const double *R) {
  static double rest[MAX_BLOCK_SIZE * MAX_STATES]; /* callers hold the interpreter lock */
  subtract_product(n, m, HP, Kt, P);
  memset(rest, 0, sizeof(double) * m * n);
  for (int i = 0; i < m; i++) {
    for (int k = 0; k < n; k++)
      if (H[i * n + k] != 0) axpy(n, H[i * n + k], P + k * n, rest + i * n);
    for (int k = 0; k < m; k++)
      if (R[i * m + k] != 0) axpy(n, -R[i * m + k], Kt + k * n, rest + i * n);
  }
  subtract_product(n, m, Kt, rest, P);
  for (int i = 0; i < n; i++)
    for (int j = 0; j < i; j++) P[j * n + i] = P[i * n + j];
}

void joseph(int n, int m, double *P, const double *Kt, const double *H, const double *HP,
            const double *R) {
  WITH_USUAL_SIZE(sized_joseph, n, m, P, Kt, H, HP, R);
}

/* error = K y */
void apply_gain(int n, int m, const double *Kt, const double *y, double *error) {
  memset(error, 0, sizeof(double) * n);
  for (int i = 0; i < m; i++) axpy(n, y[i], Kt + i * n, error);
}
