/* Compressed rows as slices of four, which kernels.c works on side by side. See slices.py. */

#include <stdint.h>
#include <stdlib.h>

/* A slice takes its rows from so many that wait, so that neighbours stay near in memory. */
#define WAITING 48

typedef struct {
  int32_t *pointers, *columns;
  double *values;
} Table;

#define ENTRIES(table, i) for (int32_t k = (table).pointers[i]; k < (table).pointers[i + 1]; k++)
#define LENGTH(table, i) ((table).pointers[(i) + 1] - (table).pointers[i])

/* Writes the rows of each slice to `order`, and returns the number of slices.

   A slice is as long as its longest row, so it gets rows that are alike. With `apart`, none of
   them is another's neighbour, and they are also alike in their neighbours in earlier slices. A
   slice that finds too few repeats its first. `before` and `barred` are zero for each row. */
int64_t arrange(int64_t rows, int64_t count, const Table *tables, int64_t apart, int32_t *before,
                int32_t *barred, int32_t *order) {
  int32_t waiting[WAITING], unlike[WAITING], slices = 0, size = 0, next = 0;
  while (size || next < rows) {
    while (size < WAITING && next < rows) waiting[size++] = next++;
    const int32_t first = waiting[0];
    int32_t *slice = order + 4 * slices++;
    for (int w = 0; w < size; w++) {
      const int32_t i = waiting[w], earlier = before[i] - before[first];
      const int32_t longer = LENGTH(tables[0], i) - LENGTH(tables[0], first);
      const int32_t second = count > 1 ? LENGTH(tables[1], i) - LENGTH(tables[1], first) : 0;
      unlike[w] = abs(earlier) + abs(longer - earlier) + abs(second);
    }
    for (int r = 0; r < 4; r++) {
      int32_t best = 0, least = INT32_MAX;
      for (int w = 0; w < size && least; w++)
        if (unlike[w] < least && barred[waiting[w]] != slices) best = w, least = unlike[w];
      slice[r] = least < INT32_MAX ? waiting[best] : first;
      if (least == INT32_MAX) continue;
      size--;
      for (int w = best; w < size; w++) waiting[w] = waiting[w + 1], unlike[w] = unlike[w + 1];
      for (int t = 0; apart && t < count; t++) ENTRIES(tables[t], slice[r]) {
        const int32_t j = tables[t].columns[k];
        if (j < rows) barred[j] = slices, before[j] += !t;
      }
    }
  }
  return slices;
}

/* Whether entry k belongs to a side of slice i. Each column has the `place` of its own slice. */
#define TAKEN (!side || side * (place[from->columns[k]] - i) > 0)

/* Sets where each slice starts, and returns where the last ends. */
int64_t measure(int64_t slices, const int32_t *order, const int32_t *place, int64_t side,
                const Table *from, int32_t *pointers) {
  for (int64_t i = 0; i < slices; i++) {
    int32_t longest = 0;
    for (int r = 0; r < 4; r++) {
      int32_t length = 0;
      ENTRIES(*from, order[4 * i + r]) length += TAKEN;
      longest = length > longest ? length : longest;
    }
    pointers[i + 1] = pointers[i] + 4 * longest;
  }
  return pointers[slices];
}

/* Into zeros, with the entries of a slice's rows in turns. */
void pack(int64_t slices, const int32_t *order, const int32_t *place, int64_t side,
          const Table *from, Table *to) {
  for (int64_t i = 0; i < slices; i++)
    for (int r = 0; r < 4; r++) {
      int32_t at = to->pointers[i] + r;
      ENTRIES(*from, order[4 * i + r]) if (TAKEN) {
        to->columns[at] = from->columns[k];
        to->values[at] = side ? -from->values[k] : from->values[k];
        at += 4;
      }
    }
}
