/* Chebyshev's recurrence in one resolvent, for columns of nodes that are joined only through a rim.

   Arrays are [node][mode], and bands are [node][offset][mode]. modal.py has the equations. */

#include <stddef.h>
#include <string.h>

#define EACH(i, n) for (ptrdiff_t i = 0; i < (n); i++)
#define EACH_MODE(k) _Pragma("omp simd") EACH(k, modes)

/* Symmetric banded matrices, one for each mode. */
typedef struct {
    ptrdiff_t nodes, offsets, modes;
    double *entries;
} Bands;

/* The entries in row node + offset of the column of that node. */
static double *at(Bands a, ptrdiff_t node, ptrdiff_t offset) {
    return a.entries + (node * a.offsets + offset) * a.modes;
}

/* How many entries a column has from its diagonal down. */
static ptrdiff_t height(Bands a, ptrdiff_t node) {
    return a.offsets < a.nodes - node ? a.offsets : a.nodes - node;
}

/* L D L' in place, with the inverse of D on the diagonal. */
static void factorise(Bands a) {
    ptrdiff_t modes = a.modes;
    EACH(node, a.nodes) {
        double *inverse = at(a, node, 0);
        EACH_MODE(k) inverse[k] = 1 / inverse[k];
        for (ptrdiff_t i = 1; i < height(a, node); i++) {
            double *own = at(a, node, i);
            for (ptrdiff_t j = i; j < height(a, node); j++) {
                double *target = at(a, node + i, j - i), *other = at(a, node, j);
                EACH_MODE(k) target[k] -= own[k] * inverse[k] * other[k];
            }
            EACH_MODE(k) own[k] *= inverse[k];
        }
    }
}

static inline void solve(Bands a, double *x) {
    ptrdiff_t modes = a.modes;
    EACH(node, a.nodes) {
        double *own = x + node * modes;
        for (ptrdiff_t i = 1; i < height(a, node); i++) {
            const double *multiplier = at(a, node, i);
            EACH_MODE(k) own[i * modes + k] -= multiplier[k] * own[k];
        }
    }
    for (ptrdiff_t node = a.nodes - 1; node >= 0; node--) {
        double *own = x + node * modes;
        const double *inverse = at(a, node, 0);
        EACH_MODE(k) own[k] *= inverse[k];
        for (ptrdiff_t i = 1; i < height(a, node); i++) {
            const double *multiplier = at(a, node, i);
            EACH_MODE(k) own[k] -= multiplier[k] * own[i * modes + k];
        }
    }
}

/* Subtracts from y [node] the sums over the modes of coupling times x. */
static void subtract_coupled(Bands a, const double *coupling, const double *x, double *y) {
    EACH(node, a.nodes) {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        EACH(k, a.modes) sum += coupling[node * a.modes + k] * x[node * a.modes + k];
        y[node] -= sum;
    }
}

/* Factorises the modes' matrices, and the rim's Schur complement in the place of its matrix. */
void eliminate(int nodes, int offsets, int modes, double *bands, const double *coupling,
               double *rim, double *work) {
    Bands a = {nodes, offsets, modes, bands};
    factorise(a);
    EACH(node, nodes) {
        /* The rows from this node down need no more than the rest of the factors. */
        Bands rest = {nodes - node, offsets, modes, at(a, node, 0)};
        memset(work, 0, sizeof(double) * rest.nodes * modes);
        memcpy(work, coupling + node * modes, sizeof(double) * modes);
        solve(rest, work);
        subtract_coupled(rest, coupling + node * modes, work, rim + node * nodes);
    }
    factorise((Bands){nodes, nodes, 1, rim});
}

/* Vectors hold the modes' [node][mode], and then the rim's [node]. `tops` is [term][mode or rim]. */
void iterate(int nodes, int offsets, int modes, double *bands, const double *coupling, double *rim,
             const double *shifted_mass, const double *load, int terms, double *tops, double *work) {
    Bands a = {nodes, offsets, modes, bands}, schur = {nodes, nodes, 1, rim};
    ptrdiff_t inner = (ptrdiff_t)nodes * modes, size = inner + nodes;
    double *x = work, *spare = x + size, *last = spare + size, *before = last + size;
    memset(last, 0, sizeof(double) * 2 * size);
    EACH(term, terms) {
        double order = term < 2 ? term : 2;
        EACH(i, size) x[i] = term ? 2 * order * shifted_mass[i] * last[i] : load[i];
        memcpy(spare, x, sizeof(double) * inner);
        solve(a, spare);
        subtract_coupled(a, coupling, spare, x + inner);
        solve(schur, x + inner);
        EACH(node, nodes) {
            double on_rim = x[inner + node];
            EACH_MODE(k) x[node * modes + k] -= coupling[node * modes + k] * on_rim;
        }
        solve(a, x);
        EACH(i, size) {
            double next = x[i] - order * last[i] - before[i];
            before[i] = last[i];
            last[i] = next;
        }
        memcpy(tops + term * (modes + 1), last, sizeof(double) * modes);
        tops[term * (modes + 1) + modes] = last[inner];
    }
}
