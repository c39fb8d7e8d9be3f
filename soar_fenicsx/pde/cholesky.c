/* The loops of pde/cholesky.py: a supernodal Cholesky factorization, on the caller's BLAS.

   Neighbouring columns of L with nearly the same rows share a dense panel, stored by columns. Its
   own triangle T and the rows R below it end up as [inv(T); -R inv(T)], so that a substitution
   takes one product for each panel. The unknowns from `inner` on are shared with other ranks, and
   make up the last panel. */

#include <stdint.h>
#include <string.h>

/* A panel may store so many zeros, and this share of its size on top. */
#define FREE_ZEROS 24
#define ZERO_SHARE 0.15
#define WIDEST 128

typedef int64_t Int;

/* Symmetric, in compressed rows. Column j of L is its row order[j], and place undoes that. */
typedef struct {
  const Int *pointers, *columns;
  const double *values;
  Int *order, *place;
} Matrix;
#define EACH_ENTRY(j) for (Int e = a->pointers[a->order[j]]; e < a->pointers[a->order[j] + 1]; e++)
#define PLACE (a->place[a->columns[e]])

/* Where the columns, the rows and the values of each panel start; and the panel of each column. */
typedef struct {
  Int *starts, *row_starts, *value_starts, *rows, *of;
  double *values;
} Panels;

typedef struct {
  Int width, height, below, first, *rows;
  double *values;
} Panel;

static Panel panel(const Panels *l, Int s) {
  const Int first = l->starts[s], width = l->starts[s + 1] - first;
  const Int top = l->row_starts[s], height = l->row_starts[s + 1] - top;
  double *values = l->values + l->value_starts[s];
  return (Panel){width, height, height - width, first, l->rows + top, values};
}

/* With the low bytes first, these sizes suit a BLAS of 32-bit integers as well. */
typedef const Int *Size;
typedef const char *Flag;
typedef const double *Input;
typedef void Triangular(Flag, Flag, Flag, Flag, Size, Size, Input, Input, Size, double *, Size);
typedef struct {
  void (*gemm)(Flag, Flag, Size, Size, Size, Input, Input, Size, Input, Size, Input, double *,
               Size);
  void (*gemv)(Flag, Size, Size, Input, Input, Size, Input, Size, Input, double *, Size);
  void (*syrk)(Flag, Flag, Size, Size, Input, Input, Size, Input, double *, Size);
  Triangular *trsm, *trmm;
  void (*potrf)(Flag, Size, double *, Size, Int *);
  void (*trtri)(Flag, Flag, Size, double *, Size, Int *);
} Blas;
static const double ZERO = 0, ONE = 1, MINUS_ONE = -1;

/* The elimination tree of the inner columns. Its roots have the parent `inner`. */
static void grow_tree(Int inner, const Matrix *a, Int *parent, Int *root) {
  for (Int i = 0; i < inner; i++) {
    parent[i] = root[i] = inner;
    EACH_ENTRY(i) for (Int j = PLACE, next; j < i; j = next) {
      next = root[j], root[j] = i;
      if (next == inner) parent[j] = i;
    }
  }
}

/* New places, at which the columns of each subtree follow one another. */
static void close_ranks(Int inner, Matrix *a, const Int *parent, Int *size, Int *end) {
  for (Int j = 0; j < inner; j++) size[j] = 1;
  for (Int j = 0; j < inner; j++) size[parent[j]] += size[j];
  end[inner] = inner;
  for (Int j = inner - 1; j >= 0; j--) {
    a->place[a->order[j]] = end[j] = end[parent[j]] - 1;
    end[parent[j]] -= size[j];
  }
}

/* The first column of each inner panel and the number of rows below it. Returns how many. */
Int divide(Int size, Int inner, Matrix *a, Int *starts, Int *below, Int *work) {
  Int *parent = work, *mark = work + size + 1, *counts = mark + size + 1, *filled = mark;
  Int panels = 0;
  grow_tree(inner, a, parent, mark);
  close_ranks(inner, a, parent, counts, mark);
  for (Int i = 0; i < size; i++) a->order[a->place[i]] = i;
  grow_tree(inner, a, parent, mark);
  for (Int i = 0; i < size; i++) {
    mark[i] = i, counts[i] = 0;
    EACH_ENTRY(i) for (Int j = PLACE; j < i && j < inner && mark[j] != i; j = parent[j])
      mark[j] = i, counts[j]++;
  }
  for (Int j = 0; j < inner; j++) {
    Int first = j, entries = counts[j];
    for (; panels && parent[first - 1] <= j; panels--) {
      const Int width = j + 1 - starts[panels - 1], joined = entries + filled[panels - 1];
      const Int room = width * (width - 1) / 2 + width * counts[j];
      if (width > WIDEST || room - joined > FREE_ZEROS + ZERO_SHARE * room) break;
      first = starts[panels - 1], entries = joined;
    }
    starts[panels] = first, below[panels] = counts[j], filled[panels++] = entries;
  }
  return panels;
}

void list_rows(Int count, const Matrix *a, Panels *l, Int *end) {
  memcpy(end, l->row_starts, count * sizeof(Int));
  for (Int i = 0; i < l->starts[count]; i++) {
    l->rows[end[l->of[i]]++] = i;
    EACH_ENTRY(i) for (Int s = l->of[PLACE]; s < l->of[i] && l->rows[end[s] - 1] != i;) {
      l->rows[end[s]++] = i;
      s = l->of[l->rows[l->row_starts[s] + l->starts[s + 1] - l->starts[s]]];
    }
  }
}

void fill(Int count, const Matrix *a, Panels *l, Int *position) {
  for (Int s = 0; s < count; s++) {
    const Panel p = panel(l, s);
    for (Int k = 0; k < p.height; k++) position[p.rows[k]] = k;
    for (Int c = 0; c < p.width; c++)
      EACH_ENTRY(p.first + c)
        if (PLACE >= p.first + c) p.values[c * p.height + position[PLACE]] = a->values[e];
  }
}

/* Take a lower triangle over some rows off the panels that hold its columns. */
static void subtract(Panels *l, Int size, const Int *rows, const double *triangle, Int *position) {
  for (Int c = 0; c < size;) {
    const Panel p = panel(l, l->of[rows[c]]);
    for (Int k = c, at = 0; k < size; position[k++] = at)
      while (p.rows[at] != rows[k]) at++;
    for (; c < size && rows[c] < p.first + p.width; c++) {
      double *column = p.values + (rows[c] - p.first) * p.height;
      for (Int k = c; k < size; k++) column[position[k]] -= triangle[c * size + k];
    }
  }
}

/* Returns 0 if the matrix is not positive definite. */
Int factorize(Int first, Int last, Panels *l, const Blas *blas, double *work, Int *position) {
  for (Int s = first; s < last; s++) {
    const Panel p = panel(l, s);
    const Int *w = &p.width, *h = &p.height, *m = &p.below;
    double *rest = p.values + p.width;
    Int failed = 0;
    if (!p.width) continue;
    blas->potrf("L", w, p.values, h, &failed);
    if (failed) return 0;
    if (p.below) {
      blas->trsm("R", "L", "T", "N", m, w, &ONE, p.values, h, rest, h);
      blas->syrk("L", "N", m, w, &ONE, rest, h, &ZERO, work, m);
      subtract(l, p.below, p.rows + p.width, work, position);
    }
    blas->trtri("L", "N", w, p.values, h, &failed);
    blas->trmm("R", "L", "N", "N", m, w, &MINUS_ONE, p.values, h, rest, h);
  }
  return 1;
}

/* to = P from, or Pᵀ from, for blocks with n numbers in each row. */
static void multiply(const Blas *blas, Panel p, int transposed, Int n, Input from, double *to) {
  const Int *in = transposed ? &p.height : &p.width, *out = transposed ? &p.width : &p.height;
  if (n == 1)
    blas->gemv(transposed ? "T" : "N", &p.height, &p.width, &ONE, p.values, &p.height, from, &n,
               &ZERO, to, &n);
  else
    blas->gemm("N", transposed ? "N" : "T", &n, out, in, &ONE, from, &n, p.values, &p.height, &ZERO,
               to, &n);
}

void forward(Int first, Int last, const Panels *l, const Blas *blas, Int n, double *restrict x,
             double *restrict work) {
  for (Int s = first; s < last; s++) {
    const Panel p = panel(l, s);
    double *own = x + p.first * n;
    Int zeros = 0;
    while (zeros < p.width * n && own[zeros] == 0) zeros++;
    if (zeros == p.width * n) continue; /* A load on a few sensors reaches few panels. */
    multiply(blas, p, 0, n, own, work);
    memcpy(own, work, p.width * n * sizeof(double));
    for (Int k = p.width; k < p.height; k++)
      for (Int c = 0; c < n; c++) x[p.rows[k] * n + c] += work[k * n + c];
  }
}

void backward(Int count, const Panels *l, const Blas *blas, Int n, double *restrict x,
              double *restrict work) {
  for (Int s = count - 1; s >= 0; s--) {
    const Panel p = panel(l, s);
    for (Int k = 0; k < p.height; k++)
      for (Int c = 0; c < n; c++) work[k * n + c] = x[p.rows[k] * n + c];
    if (p.width) multiply(blas, p, 1, n, work, x + p.first * n);
  }
}

/* From a block that is stored by columns to the places of its rows in x, which is zero. */
void spread(Int rows, Int n, const Int *places, const double *block, double *x) {
  for (Int tile = 0; tile < n; tile += 8)
    for (Int i = 0; i < rows; i++)
      for (Int c = tile; c < n && c < tile + 8; c++)
        if (block[c * rows + i] != 0) x[places[i] * n + c] = block[c * rows + i];
}
