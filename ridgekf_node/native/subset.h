/* What the code that is translated from Python builds on: the compiled form of kernel/subset.py. */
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

/* A library call, which is faster than what the compiler puts in its place for a large record. */
static __attribute__((noinline)) void clear(void *start, size_t size) { memset(start, 0, size); }

/* For pure arithmetic: it may fuse a multiplication with an addition, which rounds differently, and
   on x86 the loader picks a wider copy where the processor has that. Code that compares times must
   round as Python does. */
#if defined(__clang__) || defined(__SANITIZE_ADDRESS__)
#define WIDE
#elif defined(__x86_64__) && defined(__GLIBC__)
#define WIDE __attribute__((target_clones("fma", "default"), optimize("fp-contract=fast", "no-math-errno")))
#else
#define WIDE __attribute__((optimize("fp-contract=fast", "no-math-errno")))
#endif
