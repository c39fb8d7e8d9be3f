/* Monte Carlo transport of photons in tetrahedra: isotropic scattering and Fresnel's reflection.
   Several photons take steps in turn, without branches, so that none waits for memory. */
#include <math.h>
#include <stdint.h>

enum { LANES = 16, CHOICES = 4096 };
typedef float Four __attribute__((vector_size(16), aligned(4)));
typedef int32_t Mask __attribute__((vector_size(16)));
/* The plane of each face, as its outward normal and offset. Beyond the skin's face k lies -1 - k. */
typedef struct { Four x, y, z, offset; int32_t beyond[4]; float mua, free_path; } Cell;
typedef struct { Four place, heading; float absorbed; int32_t cell; } Photon;

static uint64_t next(uint64_t *state) {
    return *state = *state * 6364136223846793005u + 1442695040888963407u;
}

static Four choose(Mask where, Four yes, Four no) {
    return (Four)((where & (Mask)yes) | (~where & (Mask)no));
}

static float reflectance(float inner, float n) {
    float square = 1 - n * n * (1 - inner * inner);
    if (square <= 0) return 1;
    float outer = sqrtf(square);
    float s = (n * inner - outer) / (n * inner + outer), p = (n * outer - inner) / (n * outer + inner);
    return (s * s + p * p) / 2;
}

/* Adds the weight of each photon that leaves to its face. One of a millionth is dropped.
   `headings` and `paths` hold CHOICES equally likely directions and lengths in free paths. */
void shine(const Cell *cells, int first, const Four *source, float n, int count, uint64_t state,
           const Four *headings, const float *paths, double *faces) {
    Photon photons[LANES];
    int lanes = LANES, started = LANES;
    for (int i = 0; i < LANES; i++) photons[i] = (Photon){*source, headings[next(&state) >> 52], 0, first};
    while (lanes)
        for (Photon *p = photons; p < photons + lanes; p++) {
            const Cell *cell = cells + p->cell;
            Four r = p->place, v = p->heading;
            Four cosines = cell->x * v[0] + cell->y * v[1] + cell->z * v[2];
            Four gaps = cell->offset - cell->x * r[0] - cell->y * r[1] - cell->z * r[2];
            Four lengths = choose(cosines > 0, gaps / cosines, (Four){1e9, 1e9, 1e9, 1e9});
            float nearest = fminf(fminf(lengths[0], lengths[1]), fminf(lengths[2], lengths[3]));
            Mask hit = (lengths == nearest) & (Mask){1, 2, 4, 8};
            int face = __builtin_ctz(hit[0] | hit[1] | hit[2] | 8);
            /* A free path has no memory, so each step draws its own. */
            uint64_t bits = next(&state);
            float path = paths[bits >> 40 & (CHOICES - 1)] * cell->free_path;
            float length = fmaxf(fminf(path, nearest), 1e-5f);
            int32_t scatters = -(path < nearest);
            int32_t target = (scatters & p->cell) | (~scatters & cell->beyond[face]);
            p->place = r + length * v;
            p->absorbed += length * cell->mua;
            p->heading = choose((Mask){0} + scatters, headings[bits >> 52], v);
            if (target >= 0 && p->absorbed < 14) {
                p->cell = target;
                __builtin_prefetch(cells + target), __builtin_prefetch(&cells[target].mua);
            } else if (target < 0 && (next(&state) >> 40) < 16777216 * reflectance(cosines[face], n)) {
                p->heading -= 2 * cosines[face] * (Four){cell->x[face], cell->y[face], cell->z[face]};
            } else {
                if (target < 0) faces[-1 - target] += expf(-p->absorbed);
                Photon fresh = {*source, headings[next(&state) >> 52], 0, first};
                *p = started++ < count ? fresh : photons[--lanes];
            }
        }
}
