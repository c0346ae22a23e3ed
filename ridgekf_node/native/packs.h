/* Sums of rows, on the processor's vector registers, for linalg.h. */

/* Many robots have no extra states, or one. Copies of the hot loops for those sizes are unrolled. */
#define SIZED static inline __attribute__((always_inline))
#define WITH_USUAL_SIZE(function, n, ...)                   \
  ((n) == BODY_STATES ? function(BODY_STATES, __VA_ARGS__) : \
   (n) == BODY_STATES + 1 ? function(BODY_STATES + 1, __VA_ARGS__) : function(n, __VA_ARGS__))
#define WITH_USUAL_ROWS(function, m, ...)                                      \
  ((m) == 3 ? function(3, __VA_ARGS__) : (m) == 2 ? function(2, __VA_ARGS__) : \
   (m) == 1 ? function(1, __VA_ARGS__) : function(m, __VA_ARGS__))

/* y += a x */
SIZED void axpy(Int n, double a, const double *restrict x, double *restrict y) {
  for (Int i = 0; i < n; i++) y[i] += a * x[i];
}

/* As many numbers as fit a register. The compiler would pass wider packs through memory. */
#ifdef __x86_64__
#define WIDTH 4
#else
#define WIDTH 2
#endif
typedef double Pack __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef uint64_t WordPack __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#define PACK(p) (*(Pack *)(p))
#define PACKS_IN_EIGHT (8 / WIDTH)
#define EACH(i, count) _Pragma("GCC unroll 8") for (Int i = 0; i < (count); i++)

SIZED double sum_of(Pack pack) {
  double sum = pack[0];
  EACH(i, WIDTH - 1) sum += pack[i + 1];
  return sum;
}

/* A row's entries that are not zero, each with the row of another matrix that it multiplies. */
typedef struct { double a; const double *x; } Term;

SIZED bool is_zero(const double *entry) {
  uint64_t bits;
  memcpy(&bits, entry, sizeof bits);
  return !(bits << 1);
}

/* Lists the terms of `row` times X, and returns how many there are. */
SIZED Int gather(Int n, const double *row, const double *X, Term *terms) {
  Term *next = terms;
  for (Int k = 0; k < n; k++)
    if (!is_zero(row + k)) *next++ = (Term){row[k], X + k * n};
  return next - terms;
}

/* Two runs of eight columns of `combine`, which stay in registers. */
typedef struct { Pack low[PACKS_IN_EIGHT], high[PACKS_IN_EIGHT]; } Sixteen;

SIZED Sixteen sixteen(Int low, Int high, const double *from, Int count, const Term *terms) {
  Sixteen sum;
  EACH(i, PACKS_IN_EIGHT) {
    sum.low[i] = from ? PACK(from + low + WIDTH * i) : (Pack){0};
    sum.high[i] = from ? PACK(from + high + WIDTH * i) : (Pack){0};
  }
  for (const Term *term = terms; term < terms + count; term++)
    EACH(i, PACKS_IN_EIGHT) {
      sum.low[i] += term->a * PACK(term->x + low + WIDTH * i);
      sum.high[i] += term->a * PACK(term->x + high + WIDTH * i);
    }
  return sum;
}

SIZED void put_sixteen(const Sixteen *sum, double *low, double *high) {
  EACH(i, PACKS_IN_EIGHT) PACK(low + WIDTH * i) = sum->low[i];
  EACH(i, PACKS_IN_EIGHT) PACK(high + WIDTH * i) = sum->high[i];
}

/* to = from + the terms, for n of 8 or more. NULL stands for zeros.
   The last columns overlap those before, so they are read first and written last. */
SIZED void combine(Int n, const double *from, Int count, const Term *terms, double *to) {
  Int low = n > 16 ? n - 16 : 0, high = n - 8;
  Sixteen last = sixteen(low, high, from, count, terms);
  for (Int j = 0; j < low; j += 16) {
    Sixteen run = sixteen(j, j + 8, from, count, terms);
    put_sixteen(&run, to + j, to + j + 8);
  }
  put_sixteen(&last, to + low, to + high);
}

SIZED void copy_row(Int n, const double *from, double *to) {
  for (Int j = 0; j < n - WIDTH; j += WIDTH) PACK(to + j) = PACK(from + j);
  PACK(to + n - WIDTH) = PACK(from + n - WIDTH);
}

SIZED double dot(Int n, const double *a, const double *b) {
  Pack sums = {0};
  Int j = 0;
  for (; j + WIDTH <= n; j += WIDTH) sums += PACK(a + j) * PACK(b + j);
  double sum = sum_of(sums);
  for (; j < n; j++) sum += a[j] * b[j];
  return sum;
}
