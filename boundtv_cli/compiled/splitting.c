/* The local passes of the splitting on a map or a series of maps, one row of cells at a time.

   They do what `passes.py` and `refine_dual.py` in `solver/admm/` do, which give the formulas.
   `compiled_passes.py` fills the structures. Models are (dates, rows, cells). Gradients have such
   an array for the differences in time if there is a time axis, then along y, then along x. */

#include "common.h"

#define LANES 16

/* A coefficient at each cell. A stride is 0 along an axis on which it is constant. */
typedef struct {
    const real *at;
    integer date, row;
} Field;

typedef struct {
    integer dates, rows, cells, timed, isotropic, direction;
    integer order, first_free; /* of the isotonic regression, which has none if `order` is 0 */
    double time_weight, time_limit, time_smoothness, time_cost;
    Field weight_y, weight_x, radius_y, radius_x, smoothness, offset_t, offset_y, offset_x;
    Field lower, upper, moving;
} Terms;

typedef struct {
    real *m, *x, *b, *y, *c, *rhs;
} Variables;

INLINE const real *row_of(Field field, integer t, integer j) {
    return field.at + t * field.date + j * field.row;
}

INLINE integer place(const Terms *terms, integer t, integer j) {
    return (t * terms->rows + j) * terms->cells;
}

INLINE integer volume(const Terms *terms) { return place(terms, terms->dates, 0); }

/* The three components of Φm on one row, with 0 past the last cell of each axis. */
INLINE void differences(const Terms *terms, const real *m, integer t, integer j, real *gradient) {
    const integer n = terms->cells;
    const real *wy = row_of(terms->weight_y, t, j), *wx = row_of(terms->weight_x, t, j);
    const real *here = m + place(terms, t, j), *below = j + 1 < terms->rows ? here + n : here;
    if (terms->timed) {
        const real *later = t + 1 < terms->dates ? here + place(terms, 1, 0) : here;
        const real weight = terms->time_weight;
        EACH(i, n) gradient[i] = weight * (later[i] - here[i]);
    }
    EACH(i, n) gradient[n + i] = wy[i] * (below[i] - here[i]);
    EACH(i, n - 1) gradient[2 * n + i] = wx[i] * (here[i + 1] - here[i]);
    gradient[3 * n - 1] = 0;
}

/* v − shrink(v, `radius`) for the three components v of one row. */
INLINE void project_dual_ball(const Terms *terms, integer t, integer j, real radius, const real *v,
                              real *pt, real *py, real *px) {
    const integer n = terms->cells;
    const real *ry = row_of(terms->radius_y, t, j), *rx = row_of(terms->radius_x, t, j);
    const real *oy = row_of(terms->offset_y, t, j), *ox = row_of(terms->offset_x, t, j);
    const real *tau = row_of(terms->smoothness, t, j), *vy = v + n, *vx = v + 2 * n;
    if (terms->isotropic) {
        EACH(i, n) {
            const real uy = vy[i] - oy[i], ux = vx[i] - ox[i], r = radius * ry[i];
            const real share = r / greater(sqrt(uy * uy + ux * ux), r + tau[i]);
            py[i] = share * uy, px[i] = share * ux;
        }
    } else {
        EACH(i, n) {
            const real r = radius * ry[i], s = radius * rx[i];
            py[i] = clip((vy[i] - oy[i]) * (r / (r + tau[i])), -r, r);
            px[i] = clip((vx[i] - ox[i]) * (s / (s + tau[i])), -s, s);
        }
    }
    if (terms->timed) {
        const real *offset = row_of(terms->offset_t, t, j), limit = terms->time_limit * radius;
        const real share = radius / (radius + terms->time_smoothness);
        EACH(i, n) pt[i] = clip((v[i] - offset[i]) * share, -limit, limit);
        if (terms->direction > 0) EACH(i, n) pt[i] = lesser(pt[i], v[i]);
        if (terms->direction < 0) EACH(i, n) pt[i] = greater(pt[i], v[i]);
    }
}

/* m += step on row j of every date. `sums` gains the squares of the step and of m before it. */
INLINE void move_row(const Terms *terms, real *model, const real *steps, integer j, double *sums) {
    for (integer t = 0; t < terms->dates; t++) {
        real *m = model + place(terms, t, j), change = 0, size = 0;
        const real *step = steps + place(terms, t, j), *moving = row_of(terms->moving, t, j);
#pragma omp simd reduction(+ : change, size)
        for (integer i = 0; i < terms->cells; i++) {
            const real moved = step[i] * moving[i];
            change += moved * moved, size += m[i] * m[i];
            m[i] += moved;
        }
        sums[0] += change, sums[1] += size;
    }
}

/* x = shrink(v) for v = relaxed Φm + b, and if `last`, b = v − x. */
INLINE void shrink_row(const Terms *terms, const Variables *at, integer t, integer j, real radius,
                       real relaxation, integer last, real *scratch) {
    const integer n = terms->cells, size = volume(terms), first = 1 - terms->timed;
    real *p[3] = {scratch + 3 * n, scratch + 4 * n, scratch + 5 * n};
    differences(terms, at->m, t, j, scratch);
    for (integer axis = first; axis < 3; axis++) {
        const integer start = (axis - first) * size + place(terms, t, j);
        real *v = scratch + axis * n, *x = at->x + start, *b = at->b + start;
        EACH(i, n) v[i] += (1 - relaxation) * (x[i] - v[i]) + b[i];
        if (last) p[axis] = b;
    }
    project_dual_ball(terms, t, j, radius, scratch, p[0], p[1], p[2]);
    for (integer axis = first; axis < 3; axis++) {
        real *x = at->x + (axis - first) * size + place(terms, t, j);
        const real *v = scratch + axis * n, *b = p[axis];
        EACH(i, n) x[i] = v[i] - b[i];
    }
}

/* Replace each cell's free dates in y by their isotonic regression. For a rising series, that is
   the greatest over starts s ≤ t of the least over ends e ≥ t of the mean from s to e. The formula
   costs the square of the dates, but has no branch, so LANES cells share each instruction. */
INLINE void regress_row(const Terms *terms, real *y, integer j, real delta, real *scratch) {
    const integer first = terms->first_free, count = terms->dates - first, n = terms->cells;
    const integer stride = place(terms, 1, 0);
    const real sign = terms->order, cost = terms->time_cost / delta;
    real *values = scratch, *least = values + count * LANES, *shares = least + count * LANES;
    for (integer t = 0; t < count; t++) shares[t] = 1 / (real)(t + 1);
    for (integer cell = 0; cell < n; cell += LANES) {
        const integer width = n - cell < LANES ? n - cell : LANES;
        real *rows = y + place(terms, first, j) + cell;
        EACH(i, count * LANES) values[i] = 0, least[i] = INFINITY;
        for (integer t = 0; t < count; t++)
            EACH(i, width) values[t * LANES + i] = sign * rows[t * stride + i];
        EACH(i, LANES) values[(count - 1) * LANES + i] -= cost;
        if (!first) EACH(i, LANES) values[i] += cost;
        for (integer end = count - 1; end >= 0; end--) {
            real sum[LANES], greatest[LANES];
            EACH(i, LANES) sum[i] = 0, greatest[i] = -INFINITY;
            for (integer start = end; start >= 0; start--) {
                real *best = least + start * LANES;
                const real *value = values + start * LANES, share = shares[end - start];
                EACH(i, LANES) {
                    sum[i] += value[i];
                    best[i] = lesser(best[i], sum[i] * share);
                    greatest[i] = greater(greatest[i], best[i]);
                }
            }
            EACH(i, width) rows[end * stride + i] = sign * greatest[i];
        }
    }
}

/* y = Π(w) for w = relaxed m − c, and c = y − w, on row j of every date. */
INLINE void project_row(const Terms *terms, const Variables *at, integer j, real delta,
                        real relaxation, real *scratch) {
    for (integer t = 0; t < terms->dates; t++) {
        const integer start = place(terms, t, j);
        real *m = at->m + start, *y = at->y + start, *c = at->c + start;
        EACH(i, terms->cells) y[i] = c[i] = m[i] + (1 - relaxation) * (y[i] - m[i]) - c[i];
    }
    if (terms->order) regress_row(terms, at->y, j, delta, scratch);
    for (integer t = 0; t < terms->dates; t++) {
        const real *lower = row_of(terms->lower, t, j), *upper = row_of(terms->upper, t, j);
        real *y = at->y + place(terms, t, j), *c = at->c + place(terms, t, j);
        EACH(i, terms->cells) y[i] = clip(y[i], lower[i], upper[i]), c[i] = y[i] - c[i];
    }
}

/* out += factor · w (x − b − Φm) along n edges, from the cells at m to those `stride` further. */
INLINE void add_flux(real *out, real factor, const real *w, const real *x, const real *b,
                     const real *m, integer stride, integer n) {
    EACH(i, n) out[i] += factor * w[i] * (x[i] - b[i] - w[i] * (m[i + stride] - m[i]));
}

/* λΦᵀ(x − b − Φm) + δ(y + c − m) on one row. */
INLINE void rhs_row(const Terms *terms, const Variables *at, integer t, integer j, real lam,
                    real delta, real *scratch) {
    const integer n = terms->cells, start = place(terms, t, j), size = volume(terms);
    const real *m = at->m + start, *y = at->y + start, *c = at->c + start;
    const real *x = at->x + start, *b = at->b + start, *wx = row_of(terms->weight_x, t, j);
    real *rhs = at->rhs + start;
    EACH(i, n) rhs[i] = delta * (y[i] + c[i] - m[i]);
    if (terms->timed) {
        const integer date = place(terms, 1, 0);
        EACH(i, n) scratch[i] = terms->time_weight;
        if (t + 1 < terms->dates) add_flux(rhs, -lam, scratch, x, b, m, date, n);
        if (t > 0) add_flux(rhs, lam, scratch, x - date, b - date, m - date, date, n);
        x += size, b += size;
    }
    if (j + 1 < terms->rows) add_flux(rhs, -lam, row_of(terms->weight_y, t, j), x, b, m, n, n);
    if (j > 0) add_flux(rhs, lam, row_of(terms->weight_y, t, j - 1), x - n, b - n, m - n, n, n);
    add_flux(rhs, -lam, wx, x + size, b + size, m, 1, n - 1);
    add_flux(rhs + 1, lam, wx, x + size, b + size, m, 1, n - 1);
}

/* The functions below act on the rows from `start` up to `stop`. `scratch` has room for six rows
   and for 2 · LANES + 1 numbers a date. */

EXPORTED void fill_rhs(const Terms *terms, const Variables *at, integer start, integer stop,
                       double lam, double delta, real *scratch) {
    for (integer j = start; j < stop; j++)
        for (integer t = 0; t < terms->dates; t++) rhs_row(terms, at, t, j, lam, delta, scratch);
}

/* Move row j alone. */
EXPORTED void move_one_row(const Terms *terms, const Variables *at, const real *step, integer j,
                           double *sums) {
    move_row(terms, at->m, step, j, sums);
}

/* Update m and x, and if `last` b, y and c, and fill the next step's rhs. So that bands can run at
   once, a call on only some rows needs rows `start` and `stop` moved already, and does not fill rhs
   on row `start`. */
EXPORTED void update(const Terms *terms, const Variables *at, const real *step, integer start,
                     integer stop, double lam, double delta, double relaxation, integer last,
                     double *sums, real *scratch) {
    const int all = stop - start == terms->rows;
    if (all) move_row(terms, at->m, step, 0, sums);
    for (integer j = start; j < stop; j++) {
        if (j + 1 < stop) move_row(terms, at->m, step, j + 1, sums);
        if (last) project_row(terms, at, j, delta, relaxation, scratch);
        for (integer t = 0; t < terms->dates; t++) {
            shrink_row(terms, at, t, j, 1 / lam, relaxation, last, scratch);
            if (all || j > start) rhs_row(terms, at, t, j, lam, delta, scratch);
        }
    }
}

/* model = clip(centre − rate · Φᵀdual), within the bounds. */
EXPORTED void find_model(const Terms *terms, const real *centre, const real *dual, double rate,
                         real *model, integer start, integer stop) {
    const integer n = terms->cells, size = volume(terms), date = place(terms, 1, 0);
    const real factor = rate, weight = rate * terms->time_weight;
    for (integer j = start; j < stop; j++) {
        for (integer t = 0; t < terms->dates; t++) {
            const real *lower = row_of(terms->lower, t, j), *upper = row_of(terms->upper, t, j);
            const real *wy = row_of(terms->weight_y, t, j), *wx = row_of(terms->weight_x, t, j);
            const real *above = row_of(terms->weight_y, t, j > 0 ? j - 1 : 0);
            const real *here = centre + place(terms, t, j), *pt = dual + place(terms, t, j);
            const real *py = pt + terms->timed * size, *px = py + size, *up = j > 0 ? py - n : py;
            const real out = j + 1 < terms->rows ? factor : 0, in = j > 0 ? factor : 0;
            real *m = model + place(terms, t, j);
            EACH(i, n) m[i] = here[i] + out * wy[i] * py[i] - in * above[i] * up[i];
            EACH(i, n - 1) m[i] += factor * wx[i] * px[i];
            EACH(i, n - 1) m[i + 1] -= factor * wx[i] * px[i];
            if (t + 1 < terms->dates) EACH(i, n) m[i] += weight * pt[i];
            if (t > 0) EACH(i, n) m[i] -= weight * pt[i - date];
            EACH(i, n) m[i] = clip(m[i], lower[i], upper[i]);
        }
    }
}

/* One step of FISTA: dual is the projection of extrapolated + Φ model on the dual ball, and then
   extrapolated = dual + momentum · its change. */
EXPORTED void ascend(const Terms *terms, const real *model, real *dual, real *extrapolated,
                     double radius, double momentum, integer start, integer stop, real *scratch) {
    const integer n = terms->cells, size = volume(terms), first = 1 - terms->timed;
    const real beta = momentum;
    for (integer j = start; j < stop; j++) {
        for (integer t = 0; t < terms->dates; t++) {
            differences(terms, model, t, j, scratch);
            for (integer axis = first; axis < 3; axis++) {
                const real *q = extrapolated + (axis - first) * size + place(terms, t, j);
                EACH(i, n) scratch[axis * n + i] += q[i];
            }
            project_dual_ball(terms, t, j, radius, scratch, scratch + 3 * n, scratch + 4 * n,
                              scratch + 5 * n);
            for (integer axis = first; axis < 3; axis++) {
                const integer at = (axis - first) * size + place(terms, t, j);
                const real *next = scratch + (3 + axis) * n;
                real *p = dual + at, *q = extrapolated + at;
                EACH(i, n) q[i] = next[i] + beta * (next[i] - p[i]), p[i] = next[i];
            }
        }
    }
}

/* The m-step on `count` coefficients of the DCT, with Ĥ = `diagonal` and ΦᵀΦ = `laplacian`. The
   move s = (rhs − gradient)/(αĤ + λΦᵀΦ + δ) overwrites rhs, and gradient += αĤs. */
EXPORTED void solve_diagonal(real *rhs, real *gradient, const real *diagonal, const real *laplacian,
                             integer count, double alpha, double lam, double delta) {
    const real a = alpha, l = lam, d = delta;
    EACH(i, count) {
        rhs[i] = (rhs[i] - gradient[i]) / (a * diagonal[i] + l * laplacian[i] + d);
        gradient[i] += a * diagonal[i] * rhs[i];
    }
}
