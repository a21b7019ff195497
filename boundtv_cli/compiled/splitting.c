/* The local passes of the splitting on a map or a series of maps, one row of cells at a time.

   They do what `solver/admm/passes.py` and `polish.py` do, which give the formulas.
   `solver/admm/fused.py` fills the structures. Models are (dates, rows, cells). Gradients have such
   an array for the differences in time if there is a time axis, then along y, then along x. */

#include "common.h"

#define LANES 16

/* A coefficient at each cell. A stride is 0 along an axis on which it is constant. */
typedef struct {
    const real *at;
    whole date, row;
} Field;

typedef struct {
    whole dates, rows, cells, timed, isotropic, direction;
    whole order, first_free; /* of the isotonic regression, which has none if `order` is 0 */
    double time_weight, time_limit, time_smoothness, time_cost;
    Field weight_y, weight_x, radius_y, radius_x, smoothness, offset_t, offset_y, offset_x;
    Field lower, upper, moving;
} Terms;

typedef struct {
    real *m, *x, *b, *y, *c, *force;
} Variables;

INLINE const real *row_of(Field field, whole t, whole j) {
    return field.at + t * field.date + j * field.row;
}

INLINE whole place(const Terms *terms, whole t, whole j) {
    return (t * terms->rows + j) * terms->cells;
}

INLINE whole volume(const Terms *terms) { return place(terms, terms->dates, 0); }

/* The three components of Φm on one row, with 0 past the last cell of each axis. */
INLINE void differences(const Terms *terms, const real *m, whole t, whole j, real *gradient) {
    const whole n = terms->cells;
    const real *wy = row_of(terms->weight_y, t, j), *wx = row_of(terms->weight_x, t, j);
    const real *own = m + place(terms, t, j), *below = j + 1 < terms->rows ? own + n : own;
    if (terms->timed) {
        const real *later = t + 1 < terms->dates ? own + place(terms, 1, 0) : own;
        const real weight = terms->time_weight;
        EACH(i, n) gradient[i] = weight * (later[i] - own[i]);
    }
    EACH(i, n) gradient[n + i] = wy[i] * (below[i] - own[i]);
    EACH(i, n - 1) gradient[2 * n + i] = wx[i] * (own[i + 1] - own[i]);
    gradient[3 * n - 1] = 0;
}

/* What shrinking by `radius` takes away from the three components v of one row. */
INLINE void take(const Terms *terms, whole t, whole j, real radius, const real *v, real *taken_t,
                 real *taken_y, real *taken_x) {
    const whole n = terms->cells;
    const real *ry = row_of(terms->radius_y, t, j), *rx = row_of(terms->radius_x, t, j);
    const real *oy = row_of(terms->offset_y, t, j), *ox = row_of(terms->offset_x, t, j);
    const real *tau = row_of(terms->smoothness, t, j), *vy = v + n, *vx = v + 2 * n;
    if (terms->isotropic) {
        EACH(i, n) {
            const real uy = vy[i] - oy[i], ux = vx[i] - ox[i], r = radius * ry[i];
            const real share = r / greater(sqrt(uy * uy + ux * ux), r + tau[i]);
            taken_y[i] = share * uy, taken_x[i] = share * ux;
        }
    } else {
        EACH(i, n) {
            const real r = radius * ry[i], s = radius * rx[i];
            taken_y[i] = clip((vy[i] - oy[i]) * (r / (r + tau[i])), -r, r);
            taken_x[i] = clip((vx[i] - ox[i]) * (s / (s + tau[i])), -s, s);
        }
    }
    if (terms->timed) {
        const real *offset = row_of(terms->offset_t, t, j), limit = terms->time_limit * radius;
        const real share = radius / (radius + terms->time_smoothness);
        EACH(i, n) taken_t[i] = clip((v[i] - offset[i]) * share, -limit, limit);
        if (terms->direction > 0) EACH(i, n) taken_t[i] = lesser(taken_t[i], v[i]);
        if (terms->direction < 0) EACH(i, n) taken_t[i] = greater(taken_t[i], v[i]);
    }
}

/* m += step on row j of every date. `sums` gains the squares of the step and of m before it. */
INLINE void move_row(const Terms *terms, real *model, const real *steps, whole j, double *sums) {
    for (whole t = 0; t < terms->dates; t++) {
        real *m = model + place(terms, t, j), change = 0, size = 0;
        const real *step = steps + place(terms, t, j), *moving = row_of(terms->moving, t, j);
#pragma omp simd reduction(+ : change, size)
        for (whole i = 0; i < terms->cells; i++) {
            const real moved = step[i] * moving[i];
            change += moved * moved, size += m[i] * m[i];
            m[i] += moved;
        }
        sums[0] += change, sums[1] += size;
    }
}

/* x = shrink(v) for v = relaxed Φm + b, and if `last`, b = v − x. */
INLINE void shrink_row(const Terms *terms, const Variables *at, whole t, whole j, real radius,
                       real relaxation, whole last, real *work) {
    const whole n = terms->cells, size = volume(terms), first = 1 - terms->timed;
    real *taken[3] = {work + 3 * n, work + 4 * n, work + 5 * n};
    differences(terms, at->m, t, j, work);
    for (whole axis = first; axis < 3; axis++) {
        const whole start = (axis - first) * size + place(terms, t, j);
        real *v = work + axis * n, *x = at->x + start, *b = at->b + start;
        EACH(i, n) v[i] += (1 - relaxation) * (x[i] - v[i]) + b[i];
        if (last) taken[axis] = b;
    }
    take(terms, t, j, radius, work, taken[0], taken[1], taken[2]);
    for (whole axis = first; axis < 3; axis++) {
        real *x = at->x + (axis - first) * size + place(terms, t, j);
        const real *v = work + axis * n, *b = taken[axis];
        EACH(i, n) x[i] = v[i] - b[i];
    }
}

/* Replace each cell's free dates in y by their isotonic regression. For a rising series, that is
   the greatest over starts s ≤ t of the least over ends e ≥ t of the mean from s to e. The formula
   costs the square of the dates, but has no branch, so LANES cells share each instruction. */
INLINE void regress_row(const Terms *terms, real *y, whole j, real delta, real *work) {
    const whole first = terms->first_free, count = terms->dates - first, n = terms->cells;
    const whole stride = place(terms, 1, 0);
    const real sign = terms->order, cost = terms->time_cost / delta;
    real *values = work, *least = values + count * LANES, *shares = least + count * LANES;
    for (whole t = 0; t < count; t++) shares[t] = 1 / (real)(t + 1);
    for (whole cell = 0; cell < n; cell += LANES) {
        const whole width = n - cell < LANES ? n - cell : LANES;
        real *rows = y + place(terms, first, j) + cell;
        EACH(i, count * LANES) values[i] = 0, least[i] = INFINITY;
        for (whole t = 0; t < count; t++)
            EACH(i, width) values[t * LANES + i] = sign * rows[t * stride + i];
        EACH(i, LANES) values[(count - 1) * LANES + i] -= cost;
        if (!first) EACH(i, LANES) values[i] += cost;
        for (whole end = count - 1; end >= 0; end--) {
            real sum[LANES], greatest[LANES];
            EACH(i, LANES) sum[i] = 0, greatest[i] = -INFINITY;
            for (whole start = end; start >= 0; start--) {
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
INLINE void project_row(const Terms *terms, const Variables *at, whole j, real delta,
                        real relaxation, real *work) {
    for (whole t = 0; t < terms->dates; t++) {
        const whole start = place(terms, t, j);
        real *m = at->m + start, *y = at->y + start, *c = at->c + start;
        EACH(i, terms->cells) y[i] = c[i] = m[i] + (1 - relaxation) * (y[i] - m[i]) - c[i];
    }
    if (terms->order) regress_row(terms, at->y, j, delta, work);
    for (whole t = 0; t < terms->dates; t++) {
        const real *lower = row_of(terms->lower, t, j), *upper = row_of(terms->upper, t, j);
        real *y = at->y + place(terms, t, j), *c = at->c + place(terms, t, j);
        EACH(i, terms->cells) y[i] = clip(y[i], lower[i], upper[i]), c[i] = y[i] - c[i];
    }
}

/* out += factor · w (x − b − Φm) along n edges, from the cells at m to those `stride` further. */
INLINE void add_flux(real *out, real factor, const real *w, const real *x, const real *b,
                     const real *m, whole stride, whole n) {
    EACH(i, n) out[i] += factor * w[i] * (x[i] - b[i] - w[i] * (m[i + stride] - m[i]));
}

/* λΦᵀ(x − b − Φm) + δ(y + c − m) on one row. */
INLINE void force_row(const Terms *terms, const Variables *at, whole t, whole j, real lam,
                      real delta, real *work) {
    const whole n = terms->cells, start = place(terms, t, j), size = volume(terms);
    const real *m = at->m + start, *y = at->y + start, *c = at->c + start;
    const real *x = at->x + start, *b = at->b + start, *wx = row_of(terms->weight_x, t, j);
    real *force = at->force + start;
    EACH(i, n) force[i] = delta * (y[i] + c[i] - m[i]);
    if (terms->timed) {
        const whole date = place(terms, 1, 0);
        EACH(i, n) work[i] = terms->time_weight;
        if (t + 1 < terms->dates) add_flux(force, -lam, work, x, b, m, date, n);
        if (t > 0) add_flux(force, lam, work, x - date, b - date, m - date, date, n);
        x += size, b += size;
    }
    if (j + 1 < terms->rows) add_flux(force, -lam, row_of(terms->weight_y, t, j), x, b, m, n, n);
    if (j > 0) add_flux(force, lam, row_of(terms->weight_y, t, j - 1), x - n, b - n, m - n, n, n);
    add_flux(force, -lam, wx, x + size, b + size, m, 1, n - 1);
    add_flux(force + 1, lam, wx, x + size, b + size, m, 1, n - 1);
}

/* The functions below act on the rows from `start` up to `stop`. `work` has room for six rows and
   for 2 · LANES + 1 numbers a date. */

EXPORTED void gather_force(const Terms *terms, const Variables *at, whole start, whole stop,
                           double lam, double delta, real *work) {
    for (whole j = start; j < stop; j++)
        for (whole t = 0; t < terms->dates; t++) force_row(terms, at, t, j, lam, delta, work);
}

/* Move row j alone. */
EXPORTED void move(const Terms *terms, const Variables *at, const real *step, whole j,
                   double *sums) {
    move_row(terms, at->m, step, j, sums);
}

/* Move, shrink, project if `last`, and gather the next force. So that bands can run at once, a part
   of the rows needs rows `start` and `stop` moved already, and leaves the force on row `start`. */
EXPORTED void advance(const Terms *terms, const Variables *at, const real *step, whole start,
                      whole stop, double lam, double delta, double relaxation, whole last,
                      double *sums, real *work) {
    const int all = stop - start == terms->rows;
    if (all) move_row(terms, at->m, step, 0, sums);
    for (whole j = start; j < stop; j++) {
        if (j + 1 < stop) move_row(terms, at->m, step, j + 1, sums);
        if (last) project_row(terms, at, j, delta, relaxation, work);
        for (whole t = 0; t < terms->dates; t++) {
            shrink_row(terms, at, t, j, 1 / lam, relaxation, last, work);
            if (all || j > start) force_row(terms, at, t, j, lam, delta, work);
        }
    }
}

/* model = clip(centre − rate · Φᵀdual), within the bounds. */
EXPORTED void balance(const Terms *terms, const real *centre, const real *dual, double rate,
                      real *model, whole start, whole stop) {
    const whole n = terms->cells, size = volume(terms), date = place(terms, 1, 0);
    const real factor = rate, weight = rate * terms->time_weight;
    for (whole j = start; j < stop; j++) {
        for (whole t = 0; t < terms->dates; t++) {
            const real *lower = row_of(terms->lower, t, j), *upper = row_of(terms->upper, t, j);
            const real *wy = row_of(terms->weight_y, t, j), *wx = row_of(terms->weight_x, t, j);
            const real *above = row_of(terms->weight_y, t, j > 0 ? j - 1 : 0);
            const real *own = centre + place(terms, t, j), *pt = dual + place(terms, t, j);
            const real *py = pt + terms->timed * size, *px = py + size, *up = j > 0 ? py - n : py;
            const real out = j + 1 < terms->rows ? factor : 0, in = j > 0 ? factor : 0;
            real *m = model + place(terms, t, j);
            EACH(i, n) m[i] = own[i] + out * wy[i] * py[i] - in * above[i] * up[i];
            EACH(i, n - 1) m[i] += factor * wx[i] * px[i];
            EACH(i, n - 1) m[i + 1] -= factor * wx[i] * px[i];
            if (t + 1 < terms->dates) EACH(i, n) m[i] += weight * pt[i];
            if (t > 0) EACH(i, n) m[i] -= weight * pt[i - date];
            EACH(i, n) m[i] = clip(m[i], lower[i], upper[i]);
        }
    }
}

/* dual = what shrinking takes from ahead + Φ model, and ahead = dual + momentum · its change. */
EXPORTED void ascend(const Terms *terms, const real *model, real *dual, real *ahead, double radius,
                     double momentum, whole start, whole stop, real *work) {
    const whole n = terms->cells, size = volume(terms), first = 1 - terms->timed;
    const real push = momentum;
    for (whole j = start; j < stop; j++) {
        for (whole t = 0; t < terms->dates; t++) {
            differences(terms, model, t, j, work);
            for (whole axis = first; axis < 3; axis++) {
                const real *q = ahead + (axis - first) * size + place(terms, t, j);
                EACH(i, n) work[axis * n + i] += q[i];
            }
            take(terms, t, j, radius, work, work + 3 * n, work + 4 * n, work + 5 * n);
            for (whole axis = first; axis < 3; axis++) {
                const whole at = (axis - first) * size + place(terms, t, j);
                const real *taken = work + (3 + axis) * n;
                real *p = dual + at, *q = ahead + at;
                EACH(i, n) q[i] = taken[i] + push * (taken[i] - p[i]), p[i] = taken[i];
            }
        }
    }
}

/* The m-step on `count` waves of the DCT: s = (waves − slope)/(αĤ + λΦᵀΦ + δ), slope += αĤs. */
EXPORTED void divide(real *waves, real *slope, const real *power, const real *laplacian,
                     whole count, double alpha, double lam, double delta) {
    const real a = alpha, l = lam, d = delta;
    EACH(i, count) {
        waves[i] = (waves[i] - slope[i]) / (a * power[i] + l * laplacian[i] + d);
        slope[i] += a * power[i] * waves[i];
    }
}
