/* What the code that is translated from Python builds on: the compiled form of ../subset.py. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

typedef int64_t Int;
typedef struct {
  double *at;
  Int rows, columns;
} Matrix;

#define ROW(A, i) ((A).at + (i) * (A).columns)

/* As Python's min and max. fmin and fmax are library calls unless NaNs are ruled out. */
static inline double lesser(double a, double b) { return b < a ? b : a; }
static inline double greater(double a, double b) { return b > a ? b : a; }
static inline Int lesser_int(Int a, Int b) { return b < a ? b : a; }
static inline Int greater_int(Int a, Int b) { return b > a ? b : a; }
