/* The loops of pde/kernels.py, compiled once for each WIDTH, and with SINGLE for floats.

   A block has WIDTH numbers in each row, which one pass over a matrix serves together. A complex
   number takes two neighbouring ones. */

#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
/* The cache may serve other processors too, so the library chooses as it is loaded. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define EXPORTED __attribute__((target_clones("fma", "default")))
#else
#define EXPORTED
#endif

/* A row of a block is a few vectors that each fit a register. */
#ifdef SINGLE
typedef float Real;
#define LANES WIDTH
#else
typedef double Real;
#define LANES (WIDTH < 4 ? WIDTH : 4)
#endif
#define VECTORS (WIDTH / LANES)
#define EACH for (int v = 0; v < VECTORS; v++)
#if LANES == 1
typedef Real Vector;
typedef float Short;
#define AS(Type, x) ((Type)(x))
#define TIMES_I(x) ((Real)0)
#else
typedef Real Vector __attribute__((vector_size(sizeof(Real) * LANES), aligned(4)));
typedef float Short __attribute__((vector_size(4 * LANES), aligned(4)));
#define AS(Type, x) __builtin_convertvector(x, Type)
#define PAIRS_2(f, x) f(x, 0)
#define PAIRS_4(f, x) f(x, 0), f(x, 2)
#define PAIRS_8(f, x) f(x, 0), f(x, 2), f(x, 4), f(x, 6)
#if LANES == 2
#define PAIRS PAIRS_2
#elif LANES == 4
#define PAIRS PAIRS_4
#else
#define PAIRS PAIRS_8
#endif
#define SWAPPED(x, k) (x)[k + 1], (x)[k]
#define SIGNS(x, k) -1, 1
#define TIMES_I(x) ((Vector){PAIRS(SWAPPED, x)} * (Vector){PAIRS(SIGNS, x)})
#endif
typedef Vector Row[VECTORS];
typedef Short ShortRow[VECTORS];
/* By a complex factor, given as its real and its imaginary part. */
#define TIMES(real, imaginary, x) ((real) * (x) + (imaginary) * TIMES_I(x))

/* Far from a small load, floats fall below the normal range, where some processors crawl. */
#if defined(SINGLE) && defined(__x86_64__)
#define FLUSH_TO_ZERO \
  const unsigned mode = __builtin_ia32_stmxcsr(); __builtin_ia32_ldmxcsr(mode | 0x8040)
#define AS_BEFORE __builtin_ia32_ldmxcsr(mode)
#else
#define FLUSH_TO_ZERO
#define AS_BEFORE
#endif

/* Compressed rows, filled up with zeros to fours. Without pointers, the matrix is zero. */
typedef struct {
  int32_t *pointers, *columns;
  Real *values;
} Part;

/* S + factor B, each in two parts. A pass that needs one triangle then reads no more than that. */
typedef struct {
  Part s[2], b[2];
} Matrix;

/* All entries, or with a side of -1 or 1 the negative of those left or right of the diagonal. */
void pack(int64_t rows, int64_t side, const Part *from, Part *to) {
  int32_t count = to->pointers[0] = 0;
  for (int64_t i = 0; i < rows; i++) {
    for (int32_t k = from->pointers[i]; k < from->pointers[i + 1]; k++) {
      to->columns[count] = from->columns[k];
      to->values[count] = side ? -from->values[k] : from->values[k];
      count += !side || side * (from->columns[k] - i) > 0;
    }
    for (; count % 4; count++) to->columns[count] = to->columns[count - 1], to->values[count] = 0;
    to->pointers[i + 1] = count;
  }
}

INLINE int has_row(Part a, int64_t i) { return a.pointers && a.pointers[i] < a.pointers[i + 1]; }

INLINE void add_row(Part a, int64_t i, const Row *x, Row sum) {
  if (!a.pointers) return;
  for (int64_t k = a.pointers[i], end = a.pointers[i + 1]; k < end; k += 4) {
    const Real *value = a.values + k;
    const int32_t *column = a.columns + k;
    EACH sum[v] += (value[0] * x[column[0]][v] + value[1] * x[column[1]][v]) +
                   (value[2] * x[column[2]][v] + value[3] * x[column[3]][v]);
  }
}

/* out = scale (b + A x), row by row. With out = x that is a Gauss-Seidel sweep. */
EXPORTED void sweep(int64_t rows, int64_t backward, const Matrix *matrix, const double *factor,
                    const Row *x, const Row *b, const Real *scale, Row *out) {
  const Matrix a = *matrix;
  const Real real = factor[0], imaginary = factor[1];
  FLUSH_TO_ZERO;
  for (int64_t step = 0; step < rows; step++) {
    const int64_t i = backward ? rows - 1 - step : step;
    Row sum = {0}, second = {0};
    if (b) EACH sum[v] = b[i][v];
    if (has_row(a.b[0], i) || has_row(a.b[1], i)) {
      add_row(a.b[0], i, x, second);
      add_row(a.b[1], i, x, second);
      EACH sum[v] += TIMES(real, imaginary, second[v]);
    }
    add_row(a.s[0], i, x, sum);
    add_row(a.s[1], i, x, sum);
    if (scale) EACH sum[v] = TIMES(scale[2 * i], scale[2 * i + 1], sum[v]);
    EACH out[i][v] = sum[v];
  }
  AS_BEFORE;
}

#ifndef SINGLE
/* The steps of conjugate gradients, lane by lane. Factors are complex. Sums are of a b and a i b. */
#define ADD_UP(a, b) straight[v] += (a) * (b), turned[v] += (a) * TIMES_I(b)
#define HAND_OVER EACH sums[0][v] = straight[v], sums[1][v] = turned[v]

EXPORTED void products(int64_t rows, const Row *a, const Row *b, Row *sums) {
  Row straight = {0}, turned = {0};
  for (int64_t i = 0; i < rows; i++) EACH ADD_UP(a[i][v], b[i][v]);
  HAND_OVER;
}

EXPORTED void short_products(int64_t rows, const ShortRow *a, const ShortRow *b, Row *sums) {
  Row straight = {0}, turned = {0};
  for (int64_t i = 0; i < rows; i++) EACH {
    const Vector right = AS(Vector, b[i][v]);
    ADD_UP(AS(Vector, a[i][v]), right);
  }
  HAND_OVER;
}

/* state += step direction, then direction = correction + keep direction. */
EXPORTED void turn(int64_t rows, Row *restrict state, const Row *step, Row *restrict direction,
                   const ShortRow *correction, const Row *keep) {
  for (int64_t i = 0; i < rows; i++) EACH {
    const Vector old = direction[i][v];
    state[i][v] += TIMES(step[0][v], step[1][v], old);
    direction[i][v] = AS(Vector, correction[i][v]) + TIMES(keep[0][v], keep[1][v], old);
  }
}

/* residual -= step image, with a copy in floats, and the products with itself. */
EXPORTED void descend(int64_t rows, Row *restrict residual, const Row *step, const Row *image,
                      ShortRow *restrict copy, Row *sums) {
  Row straight = {0}, turned = {0};
  for (int64_t i = 0; i < rows; i++) EACH {
    const Vector rest = residual[i][v] - TIMES(step[0][v], step[1][v], image[i][v]);
    residual[i][v] = rest, copy[i][v] = AS(Short, rest);
    straight[v] += rest * rest;
  }
  HAND_OVER;
}
#endif
