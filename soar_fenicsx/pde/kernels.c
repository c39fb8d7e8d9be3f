/* The loops of pde/multigrid.py, compiled once for each WIDTH.

   A block has WIDTH doubles in each row, which one pass over a matrix serves together. A complex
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
#define LANES (WIDTH < 4 ? WIDTH : 4)
#define VECTORS (WIDTH / LANES)
#define EACH for (int v = 0; v < VECTORS; v++)
#if WIDTH == 1
typedef double Vector;
#define TIMES_I(x) 0.0
#else
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8)));
#if WIDTH == 2
#define TIMES_I(x) ((Vector){(x)[1], (x)[0]} * (Vector){-1, 1})
#else
#define TIMES_I(x) ((Vector){(x)[1], (x)[0], (x)[3], (x)[2]} * (Vector){-1, 1, -1, 1})
#endif
#endif
typedef Vector Row[VECTORS];

/* Compressed rows, filled up with zeros to fours. Without pointers, the matrix is zero. */
typedef struct {
  int32_t *pointers, *columns;
  double *values;
} Part;

/* The sum of its parts. A pass that needs only one triangle then reads no more than that. */
typedef struct {
  Part real[2], imaginary[2];
} Matrix;

/* All entries, or with a side of -1 or 1 the negative of those left or right of the diagonal. */
void pack(int64_t rows, int side, const Part *from, Part *to) {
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

INLINE void add_row(Part a, int64_t i, const Row *x, Row sum) {
  if (!a.pointers) return;
  for (int64_t k = a.pointers[i], end = a.pointers[i + 1]; k < end; k += 4) {
    const double *value = a.values + k;
    const int32_t *column = a.columns + k;
    EACH sum[v] += (value[0] * x[column[0]][v] + value[1] * x[column[1]][v]) +
                   (value[2] * x[column[2]][v] + value[3] * x[column[3]][v]);
  }
}

/* out = scale (b + A x), row by row. With out = x that is a Gauss-Seidel sweep. */
EXPORTED void sweep(int64_t rows, int backward, const Matrix *matrix, const Row *x, const Row *b,
                    const double *scale, Row *out) {
  const Matrix a = *matrix;
  const int is_complex = a.imaginary[0].pointers || a.imaginary[1].pointers;
  for (int64_t step = 0; step < rows; step++) {
    const int64_t i = backward ? rows - 1 - step : step;
    Row sum = {0}, turned = {0};
    if (b) EACH sum[v] = b[i][v];
    add_row(a.real[0], i, x, sum);
    add_row(a.real[1], i, x, sum);
    if (is_complex) {
      add_row(a.imaginary[0], i, x, turned);
      add_row(a.imaginary[1], i, x, turned);
      EACH sum[v] += TIMES_I(turned[v]);
    }
    if (scale) EACH sum[v] = scale[2 * i] * sum[v] + scale[2 * i + 1] * TIMES_I(sum[v]);
    EACH out[i][v] = sum[v];
  }
}

/* Lane by lane, the sums of a b and of a (i b). */
EXPORTED void products(int64_t rows, const Row *a, const Row *b, Row *out) {
  Row straight = {0}, turned = {0};
  for (int64_t i = 0; i < rows; i++)
    EACH straight[v] += a[i][v] * b[i][v], turned[v] += a[i][v] * TIMES_I(b[i][v]);
  EACH out[0][v] = straight[v], out[1][v] = turned[v];
}

/* out = a + factors[0] b + factors[1] (i b), lane by lane. */
EXPORTED void add(int64_t rows, const Row *a, const Row *restrict factors, const Row *b, Row *out) {
  for (int64_t i = 0; i < rows; i++)
    EACH out[i][v] = a[i][v] + factors[0][v] * b[i][v] + factors[1][v] * TIMES_I(b[i][v]);
}
