/* Vectors of three, row-major 3 by 3 matrices, and quaternions (x, y, z, w). */
#pragma once

#include <math.h>

#define SMALL_ANGLE 1e-4

/* Most robots have no calibration states. A copy of the hot loops for that size is unrolled. */
#define SIZED static inline __attribute__((always_inline))
#define WITH_USUAL_SIZE(function, n, ...) \
  ((n) == BODY_STATES ? function(BODY_STATES, __VA_ARGS__) : function(n, __VA_ARGS__))

typedef struct { double v[3]; } Vec;
typedef struct { double m[3][3]; } Mat;
typedef struct { double x, y, z, w; } Quat;

/* fmin and fmax are library calls unless NaNs are ruled out. */
static inline double lesser(double a, double b) { return b < a ? b : a; }
static inline double greater(double a, double b) { return b > a ? b : a; }

static inline Vec vec(const double *p) { return (Vec){{p[0], p[1], p[2]}}; }
static inline Quat quat(const double *p) { return (Quat){p[0], p[1], p[2], p[3]}; }
static inline double dot(Vec a, Vec b) {
  return a.v[0] * b.v[0] + a.v[1] * b.v[1] + a.v[2] * b.v[2];
}
static inline Vec scaled(double s, Vec a) { return (Vec){{s * a.v[0], s * a.v[1], s * a.v[2]}}; }
static inline Vec plus(Vec a, Vec b) {
  return (Vec){{a.v[0] + b.v[0], a.v[1] + b.v[1], a.v[2] + b.v[2]}};
}
static inline Vec minus(Vec a, Vec b) { return plus(a, scaled(-1, b)); }

static inline Mat identity(void) { return (Mat){{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}}; }
static inline Mat skew(Vec a) {
  return (Mat){{{0, -a.v[2], a.v[1]}, {a.v[2], 0, -a.v[0]}, {-a.v[1], a.v[0], 0}}};
}
static inline Vec column(Mat A, int j) { return (Vec){{A.m[0][j], A.m[1][j], A.m[2][j]}}; }
static inline Vec times(Mat A, Vec b) {
  return (Vec){{dot(vec(A.m[0]), b), dot(vec(A.m[1]), b), dot(vec(A.m[2]), b)}};
}
static inline Mat product(Mat A, Mat B) {
  Mat C;
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) C.m[i][j] = dot(vec(A.m[i]), column(B, j));
  return C;
}
/* A + s B */
static inline Mat added(Mat A, double s, Mat B) {
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) A.m[i][j] += s * B.m[i][j];
  return A;
}
/* Writes s A into a larger matrix whose rows are `stride` apart. */
static inline void place(double *corner, int stride, double s, Mat A) {
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) corner[i * stride + j] = s * A.m[i][j];
}

static inline Quat conjugate(Quat q) { return (Quat){-q.x, -q.y, -q.z, q.w}; }
static inline Quat multiply(Quat a, Quat b) {
  return (Quat){a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
                a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
                a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w,
                a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z};
}
static inline double length(Quat q) { return sqrt(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w); }
static inline void store_unit(double *p, Quat q) {
  double s = 1 / length(q);
  p[0] = s * q.x, p[1] = s * q.y, p[2] = s * q.z, p[3] = s * q.w;
}
static inline Mat matrix(Quat q) {
  double x = q.x, y = q.y, z = q.z, w = q.w;
  return (Mat){{{1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)},
                {2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)},
                {2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)}}};
}
static inline Quat exp_map(Vec phi) {
  double angle = sqrt(dot(phi, phi));
  double s = angle < SMALL_ANGLE ? 0.5 - angle * angle / 48 : sin(angle / 2) / angle;
  return (Quat){s * phi.v[0], s * phi.v[1], s * phi.v[2], cos(angle / 2)};
}
static inline Vec log_map(Quat q) {
  Vec axis = {{q.x, q.y, q.z}};
  double sine = sqrt(dot(axis, axis));
  return scaled(copysign(sine < 1e-9 ? 2.0 : 2 * atan2(sine, fabs(q.w)) / sine, q.w), axis);
}
/* `turn` is exp_map(phi), whose sine and cosine are used again. */
static inline Mat left_jacobian(Vec phi, Quat turn) {
  double square = dot(phi, phi), first = 0.5, second = 1.0 / 6;
  if (square >= SMALL_ANGLE * SMALL_ANGLE) {
    double half_sinc = dot((Vec){{turn.x, turn.y, turn.z}}, phi) / square;
    first = 2 * half_sinc * half_sinc;
    second = (1 - 2 * half_sinc * turn.w) / square;
  }
  Mat W = skew(phi);
  return added(added(identity(), first, W), second, product(W, W));
}
/* Cosine and sine of the heading of a rotation. */
static inline void heading(Mat R, double *c, double *s) {
  double level = sqrt(R.m[0][0] * R.m[0][0] + R.m[1][0] * R.m[1][0]);
  *c = level > 1e-6 ? R.m[0][0] / level : 1;
  *s = level > 1e-6 ? R.m[1][0] / level : 0;
}

/* y += a x */
static inline void axpy(int n, double a, const double *restrict x, double *restrict y) {
  for (int i = 0; i < n; i++) y[i] += a * x[i];
}
/* y += a[0] x[0] + a[1] x[1] + a[2] x[2], for three rows of x that are n apart. */
static inline void axpy3(int n, Vec a, const double *restrict x, double *restrict y) {
  for (int i = 0; i < n; i++) y[i] += a.v[0] * x[i] + a.v[1] * x[n + i] + a.v[2] * x[2 * n + i];
}
