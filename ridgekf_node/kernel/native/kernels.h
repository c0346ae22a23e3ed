/* The compiled kernels. Each file follows its namesake in kernel/, which explains the maths. */
#pragma once

#include "layout.h"

/* Else the C library's own `step` would be called in place of ours. */
#pragma GCC visibility push(hidden)

typedef struct {
  int flags, count, rows[6];
  bool has_orientation;
  double z[6], R[36], orientation[4]; /* R is count by count */
} Screened;

/* motion.c */
void inject(State *state, int n, const double *error);
void predict(const Model *model, State *state, int64_t stamp);

/* screening.c */
void screen(const Part *part, const double *values, double gravity, Screened *seen);

/* observation.c: H is 6 by n and starts as zeros. */
void linearise(const State *state, int n, const Part *part, const Screened *seen, double gravity,
               double y[6], double *H);

/* update.c: matrices are dense and row-major; H, HP and Kt are m by n, the rest m by m. */
bool cholesky(int m, const double *A, double *L);
void project(int n, int m, const double *P, const double *H, const double *R, double *HP,
             double *S);
void solve(int m, const double *L, int columns, const double *B, double *X);
void joseph(int n, int m, double *P, const double *Kt, const double *H, const double *HP,
            const double *R);
void apply_gain(int n, int m, const double *Kt, const double *y, double *error);

/* ridge.c */
double block_condition(const State *state, int n, const Block *block);
void shrink_blocks(const Model *model, State *state);

/* step.c: both return false where the result is not sound and must be thrown away. */
bool step(const Model *model, State *state, int64_t stamp, const Sensor *sensor,
          const double *values, int64_t *flags);
bool forecast(const Model *model, State *state, int64_t stamp);

#pragma GCC visibility pop
