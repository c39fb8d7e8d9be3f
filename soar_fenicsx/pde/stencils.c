/* The loops of pde/stencils.py: rows of ∫ D∇u·∇v + c u v for linear elements in DIM dimensions. */

#include <stdint.h>

#define CORNERS (DIM + 1)
#define AXES(k) for (int k = 0; k < DIM; k++)

typedef int64_t Int;

/* Node i lies in the cells from touching[starts[i]] on. */
typedef struct {
  const int32_t *cells;
  const double *points;
  const Int *to_global;
  Int *starts;
  int32_t *touching;
} Mesh;

/* Its steps are those to the next cell's value, and a matrix's to the next row and column. */
typedef struct {
  const double *values;
  const Int *steps;
} Coefficient;

typedef struct {
  Int *pointers, *columns;
  double *values;
} Rows;

/* `starts` comes in as zeros, with two entries more than there are nodes. */
void find_touching(Int cells, Int nodes, Mesh *mesh) {
  for (Int k = 0; k < cells * CORNERS; k++) mesh->starts[mesh->cells[k] + 2]++;
  for (Int i = 0; i < nodes; i++) mesh->starts[i + 2] += mesh->starts[i + 1];
  for (Int k = 0; k < cells * CORNERS; k++)
    mesh->touching[mesh->starts[mesh->cells[k] + 1]++] = k / CORNERS;
}

/* The gradients of the corners' basis functions, times the determinant that is returned. */
static inline double find_normals(const double *x, const int32_t *corners, double n[CORNERS][DIM]) {
  double e[DIM][DIM], determinant = 0;
  AXES(a) AXES(k) e[a][k] = x[DIM * (Int)corners[a + 1] + k] - x[DIM * (Int)corners[0] + k];
#if DIM == 2
  n[1][0] = e[1][1], n[1][1] = -e[1][0], n[2][0] = -e[0][1], n[2][1] = e[0][0];
#else
  AXES(a) AXES(k) {
    const double *u = e[(a + 1) % 3], *v = e[(a + 2) % 3];
    n[a + 1][k] = u[(k + 1) % 3] * v[(k + 2) % 3] - u[(k + 2) % 3] * v[(k + 1) % 3];
  }
#endif
  AXES(k) {
    n[0][k] = 0, determinant += n[1][k] * e[0][k];
    AXES(a) n[0][k] -= n[a + 1][k];
  }
  return __builtin_fabs(determinant);
}

static inline void cell_row(const Mesh *mesh, Int cell, Int node, int is_matrix, Coefficient d,
                            Coefficient c, double entries[CORNERS]) {
  const int32_t *corners = mesh->cells + CORNERS * cell;
  const double *diffusion = d.values + cell * d.steps[0], factorial = DIM == 2 ? 2 : 6;
  double n[CORNERS][DIM], flux[DIM] = {0};
  const double determinant = find_normals(mesh->points, corners, n);
  int own = 0;
  for (int a = 1; a < CORNERS; a++) own += a * (corners[a] == node);
  if (is_matrix) AXES(k) AXES(l) flux[l] += n[own][k] * diffusion[k * d.steps[1] + l * d.steps[2]];
  else AXES(k) flux[k] = n[own][k];
  const double stiffness = (is_matrix ? 1 : *diffusion) / (factorial * determinant);
  const double share = 1 / factorial / CORNERS / (DIM + 2);
  const double mass = c.values[cell * c.steps[0]] * determinant * share;
  for (int a = 0; a < CORNERS; a++) {
    double product = 0;
    AXES(k) product += flux[k] * n[a][k];
    entries[a] = stiffness * product + mass * (1 + (a == own));
  }
}

/* The rows from `first` to `last`, with those of `more` added. `place` comes in as -1 by node. */
void assemble(Int first, Int last, const Mesh *mesh, Int is_matrix, const Coefficient *d,
              const Coefficient *c, const Rows *more, Rows *out, Int *place) {
  Int *restrict columns = out->columns, count = out->pointers[0] = 0;
  double *restrict values = out->values;
  for (Int i = first; i < last; i++) {
    const Int start = count;
    for (Int k = mesh->starts[i]; k < mesh->starts[i + 1]; k++) {
      double entries[CORNERS];
      cell_row(mesh, mesh->touching[k], i, is_matrix, *d, *c, entries);
      for (int a = 0; a < CORNERS; a++) { /* Without a branch, which could not be predicted. */
        const Int node = mesh->cells[CORNERS * (Int)mesh->touching[k] + a];
        const Int is_new = place[node] < start;
        place[node] += is_new * (count - place[node]);
        columns[count] = node, values[count] = 0, count += is_new;
        values[place[node]] += entries[a];
      }
    }
    for (Int k = start; k < count; k++) columns[k] = mesh->to_global[columns[k]];
    for (Int k = more ? more->pointers[i] : 0; more && k < more->pointers[i + 1]; k++) {
      Int at = start;
      while (at < count && columns[at] != more->columns[k]) at++;
      if (at == count) columns[count] = more->columns[k], values[count++] = 0;
      values[at] += more->values[k];
    }
    out->pointers[i - first + 1] = count;
  }
}
