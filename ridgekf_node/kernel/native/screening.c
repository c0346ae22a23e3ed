#include <string.h>

#include "kernels.h"
#include "small.h"

#define ABSENT -1.0
#define UNMEASURED_VARIANCE 1e6
#define SMALLEST_VARIANCE 1e-9
#define UNMODELLED_ACCELERATION 1.0

static bool read_orientation(const Part *part, const double *values, double *orientation) {
  if (part->angular_at < 0 || part->kind == KIND_TWIST) return false;
  if (part->is_imu && values[part->angular_at + 4] == ABSENT) return false;
  Quat q = quat(values + part->angular_at);
  if (!(length(q) > 1e-3 && length(q) < 1e3)) return false;
  store_unit(orientation, q);
  return true;
}

static bool is_absent(const Part *part, const double *values, const Screened *seen, double g) {
  if (part->is_imu && values[part->covariance_at] == ABSENT) return true;
  if (part->kind != KIND_TILT) return false;
  double force = sqrt(dot(vec(seen->z), vec(seen->z)));
  return seen->has_orientation || !(force > 0.5 * g && force < 1.5 * g);
}

static inline double stated(const Part *part, const double *values, int i, int j) {
  if (part->covariance[i][i] > 0 || part->covariance[j][j] > 0) return part->covariance[i][j];
  int size = part->covariance_size;
  i -= part->covariance_first_row, j -= part->covariance_first_row;
  if (i < 0 || j < 0 || i >= size || j >= size) return 0;
  return values[part->covariance_at + i * size + j];
}

static void repair(const Part *part, const double *values, Screened *seen) {
  int m = seen->count;
  double *R = seen->R;
  for (int i = 0; i < m; i++) {
    int row = seen->rows[i];
    double variance = stated(part, values, row, row);
    seen->flags |= variance == 0 ? DEFAULTED : variance < 0 ? REPAIRED : 0;
    R[i * m + i] =
        variance == 0 ? part->default_variance[row] : greater(fabs(variance), SMALLEST_VARIANCE);
  }
  bool correlated = false, plausible = true;
  for (int i = 0; i < m; i++)
    for (int j = 0; j < i; j++) {
      double below = stated(part, values, seen->rows[i], seen->rows[j]);
      double above = stated(part, values, seen->rows[j], seen->rows[i]);
      double cross = R[i * m + j] = R[j * m + i] = (below + above) / 2;
      if (below == 0 && above == 0) continue;
      double scale = sqrt(R[i * m + i] * R[j * m + j]);
      if (fabs(below - above) > 1e-3 * scale) seen->flags |= REPAIRED;
      correlated |= cross != 0;
      plausible &= fabs(cross) < scale;
    }
  if (!correlated) return;
  double tightened[36], L[36];
  memcpy(tightened, R, sizeof(double) * m * m);
  for (int i = 0; i < m; i++) tightened[i * m + i] *= 1 - 1e-6;
  if (plausible && cholesky(m, tightened, L)) return;
  seen->flags |= REPAIRED;
  for (int i = 0; i < m; i++)
    for (int j = 0; j < i; j++) R[i * m + j] = R[j * m + i] = 0;
}

void screen(const Part *part, const double *values, double gravity, Screened *seen) {
  seen->flags = seen->count = 0;
  seen->has_orientation = read_orientation(part, values, seen->orientation);
  double *z = seen->z;
  memset(z, 0, sizeof seen->z);
  if (part->linear_at >= 0)
    for (int i = 0; i < (part->kind == KIND_RANGE ? 1 : 3); i++) z[i] = values[part->linear_at + i];
  if (part->kind == KIND_TWIST)
    memcpy(z + 3, values + part->angular_at, 3 * sizeof(double));
  else if (!seen->has_orientation)
    z[3] = z[4] = z[5] = NAN;
  if (is_absent(part, values, seen, gravity)) return;

  for (int row = 0; row < 6; row++) {
    if (!(part->rows >> row & 1)) continue;
    double variance = fabs(stated(part, values, row, row));
    if (variance >= UNMEASURED_VARIANCE) continue;
    if (fabs(z[row]) <= part->largest_value[row] && !isnan(variance)) {
      seen->flags |= 1 << row;
      seen->rows[seen->count++] = row;
    } else {
      seen->flags |= UNSOUND;
    }
  }
  repair(part, values, seen);
  if (part->kind == KIND_TILT)
    for (int i = 0; i < seen->count; i++) seen->R[i * seen->count + i] += UNMODELLED_ACCELERATION;
}
