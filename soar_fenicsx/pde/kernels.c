/* The loops of pde/kernels.py, compiled once for each WIDTH, and with SINGLE for floats.

   A block has WIDTH numbers in each row, which one pass over a matrix serves together. A complex
   number takes two neighbouring ones. */

#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
/* The cache may serve other processors too, so the library chooses as it is loaded. */
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__)
#define EXPORTED
#elif __GNUC__ >= 12
#define EXPORTED __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define EXPORTED __attribute__((target_clones("fma", "default")))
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

/* A slice is four rows side by side, as slices.c packs them. Narrow ones share one vector. */
#if WIDTH == 1 || (WIDTH == 2 && defined(SINGLE))
typedef Real Lanes __attribute__((vector_size(4 * sizeof(Row)), aligned(4)));
#if WIDTH == 1
typedef Real Word;
#define SPREAD(v, u) *(Lanes *)(v)
#define TURNED(x) (Lanes){0}
#else
typedef double __attribute__((may_alias, aligned(4))) Word;
#if __GNUC__ >= 12 || defined(__clang__)
#define SPREAD(v, u) __builtin_shufflevector(*(Lanes *)(v), *(Lanes *)(v), 0, 0, 1, 1, 2, 2, 3, 3)
#else
#define SPREAD(v, u) (Lanes){(v)[0], (v)[0], (v)[1], (v)[1], (v)[2], (v)[2], (v)[3], (v)[3]}
#endif
#define TURNED(x) ((Lanes){PAIRS_8(SWAPPED, x)} * (Lanes){PAIRS_8(SIGNS, x)})
#endif
typedef Word Words __attribute__((vector_size(4 * sizeof(Word))));
#define AT(x, rows, r) ((Word *)(x))[(rows)[r]]
#define GATHER(x, rows, u) \
  (Lanes)(Words){AT(x, rows, 0), AT(x, rows, 1), AT(x, rows, 2), AT(x, rows, 3)}
#define SCATTER(x, rows, u, from) for (int r = 0; r < 4; r++) AT(x, rows, r) = ((Words)(from))[r]
#define PIECES 1
#else
typedef Vector Lanes;
#define SPREAD(v, u) (v)[u / VECTORS]
#define TURNED TIMES_I
#define GATHER(x, rows, u) (x)[(rows)[u / VECTORS]][u % VECTORS]
#define SCATTER(x, rows, u, from) GATHER(x, rows, u) = from
#define PIECES (4 * VECTORS)
#endif
#define ALL for (int u = 0; u < PIECES; u++)

typedef struct {
  int32_t *pointers, *columns;
  Real *values;
} Part;

/* S + factor B, each in two parts. A pass that needs one triangle then reads no more than that.
   Without pointers, a part is zero. */
typedef struct {
  Part s[2], b[2];
} Matrix;

INLINE int has(Part a, int64_t i) { return a.pointers && a.pointers[i] < a.pointers[i + 1]; }

/* The processor fetches ahead only what is read in one direction throughout. */
INLINE void add(Part a, int64_t i, int backward, const Row *x, Lanes *sum) {
  if (!a.pointers) return;
  const int64_t first = a.pointers[i], last = a.pointers[i + 1] - 4, stride = backward ? -4 : 4;
  for (int64_t k = backward ? last : first; backward ? k >= first : k <= last; k += stride)
    ALL sum[u] += SPREAD(a.values + k, u) * GATHER(x, a.columns + k, u);
}

INLINE void slice(int64_t i, int backward, const int32_t *rows, Matrix a, Real real,
                  Real imaginary, const Row *x, const Row *b, const Real *scale, Row *out) {
  Lanes sum[PIECES] = {0};
  if (has(a.b[0], i) || has(a.b[1], i)) {
    add(a.b[0], i, backward, x, sum), add(a.b[1], i, backward, x, sum);
    ALL sum[u] = real * sum[u] + imaginary * TURNED(sum[u]);
  }
  if (b) ALL sum[u] += GATHER(b, rows, u);
  add(a.s[0], i, backward, x, sum), add(a.s[1], i, backward, x, sum);
  if (scale)
    ALL sum[u] = SPREAD(scale + 8 * i, u) * sum[u] + SPREAD(scale + 8 * i + 4, u) * TURNED(sum[u]);
  ALL SCATTER(out, rows, u, sum[u]);
}

/* out = scale (b + A x), slice by slice. With out = x that is a Gauss-Seidel sweep. */
EXPORTED void sweep(int64_t backward, int64_t slices, const int32_t *order, const Matrix *matrix,
                    const double *factor, const Row *x, const Row *b, const Real *scale, Row *out) {
  const Matrix a = *matrix;
  const Real real = factor[0], imaginary = factor[1];
  FLUSH_TO_ZERO;
  if (backward)
    for (int64_t i = slices; i--;) slice(i, 1, order + 4 * i, a, real, imaginary, x, b, scale, out);
  else
    for (int64_t i = 0; i < slices; i++)
      slice(i, 0, order + 4 * i, a, real, imaginary, x, b, scale, out);
  AS_BEFORE;
}

#ifndef SINGLE
/* The steps of conjugate gradients, lane by lane. Factors are complex. Sums: a b, and a i b. */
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
