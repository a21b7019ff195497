/* Reading fields on a grid of B-spline nodes at scattered stations, and the adjoint of that.

   `CompiledSampler` in `physics/operators/sampling.py` calls these. Fields are (channels, rows,
   columns). Station s reads `order` × `order` nodes from the flat index `corners[s]` on. Its place
   between nodes along y and x is in `fractions[s]`, its share of each channel is in `mix[s]`, and
   its value is `values[ranks[s]]`. `polynomials` is (powers, pieces). */

#include "common.h"

#define MOST_ORDER 10

typedef struct {
    integer stations, channels, nodes, columns, order;
    const int32_t *corners, *ranks;
    const real *fractions, *mix, *polynomials;
} Stations;

/* The B-splines that are not zero at this fraction, by Horner's rule. */
INLINE void pieces(const real *polynomials, integer order, real fraction, real *weights) {
    for (integer i = 0; i < order; i++) weights[i] = 0;
    for (integer power = order - 1; power >= 0; power--)
        EACH(i, order) weights[i] = weights[i] * fraction + polynomials[power * order + i];
}

INLINE void sample(const Stations *at, real *fields, real *values, integer order, int adjoint) {
    for (integer s = 0; s < at->stations; s++) {
        real down[MOST_ORDER], across[MOST_ORDER], sums[MOST_ORDER] = {0}, total = 0;
        pieces(at->polynomials, order, at->fractions[2 * s], down);
        pieces(at->polynomials, order, at->fractions[2 * s + 1], across);
        for (integer channel = 0; channel < at->channels; channel++) {
            real *row = fields + channel * at->nodes + at->corners[s], own[MOST_ORDER] = {0};
            const real mix = at->mix ? at->mix[s * at->channels + channel] : 1;
            if (adjoint) EACH(i, order) own[i] = mix * values[at->ranks[s]] * across[i];
            for (integer j = 0; j < order; j++, row += at->columns) {
                if (adjoint) EACH(i, order) row[i] += down[j] * own[i];
                if (!adjoint) EACH(i, order) own[i] += down[j] * row[i];
            }
            if (!adjoint) EACH(i, order) sums[i] += mix * own[i];
        }
        for (integer i = 0; i < order; i++) total += sums[i] * across[i];
        if (!adjoint) values[at->ranks[s]] = total;
    }
}

/* Each order gets loops of a fixed length, which the compiler unrolls. */
INLINE void by_order(const Stations *at, real *fields, real *values, int adjoint) {
    if (at->order == 4) sample(at, fields, values, 4, adjoint);
    if (at->order == 6) sample(at, fields, values, 6, adjoint);
    if (at->order == 8) sample(at, fields, values, 8, adjoint);
    if (at->order == 10) sample(at, fields, values, 10, adjoint);
}

EXPORTED void read_fields(const Stations *at, real *fields, real *values) {
    by_order(at, fields, values, 0);
}

/* Adds to `fields`. */
EXPORTED void spread_values(const Stations *at, real *fields, real *values) {
    by_order(at, fields, values, 1);
}
