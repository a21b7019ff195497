"""Finishing a small problem by a primal-dual interior-point method (Mehrotra's).

Its few dozen steps do not depend on conditioning, so it takes over where the splitting would need
many thousands. Each step factors a dense matrix with a row per free cell.

A term of TV with threshold τ is min over v of |x − v| + |v|²/(2τ), where v = τp at the optimum, so
its cone holds x − τp in the place of x. A row under Huber's loss is a term of the same form, with
x = αk(Am + Nc − d) and τ = αk². The nuisance coefficients c are then unknowns after the cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.exact import cones
from boundtv_cli.solver.problem import Candidate, Problem

# These limits are judgements. They keep each dense matrix within 200 MB.
MOST_CELLS = 5000
MOST_EQUALITIES = 2000
MOST_NUISANCE_UNKNOWNS = 1000
MOST_ENTRIES = 1e7  # of the operator's matrix, which only Huber's loss needs
MOST_STEPS = 100  # a judgement: 15 to 50 are usual
# In a Newton step, an inequality that joins cells is relaxed by this share of the model's size for
# each doubling of its multiplier. Otherwise its weight grows until rounding swamps TV's. Later
# steps take up the slack, so the optimum is unchanged. Tuned on benchmarks/robustness.py.
DUAL_REGULARISATION = 1e-9


def suits(problem: Problem, seconds_left: float) -> bool:
    """Whether the problem is small enough, and this would take less than `seconds_left`."""
    cells, operator = problem.cells, problem.operator
    free = int(np.sum(np.less(*problem.cell_bounds())))
    if not 0 < free <= MOST_CELLS or cells > 1.5 * MOST_CELLS or problem.bounded_sums:
        return False
    rows = problem.constraints
    if rows is not None and np.sum(rows.low == rows.high) > MOST_EQUALITIES:
        return False
    if operator.factors:
        gram = costs.gram_matrix(len(operator.factors[-1]), cells)
    else:
        gram = 2 * cells * operator.product_seconds
    step = costs.interior_point_step(free)
    if problem.loss is not None:
        if cells * operator.rows > MOST_ENTRIES:
            return False
        step += costs.interior_point_huber_rows(operator.rows, cells)
    return seconds_left > gram + costs.INTERIOR_POINT_STEPS * step


def candidates(problem: Problem, start: Array) -> Iterator[Candidate]:
    """One candidate per step from this model, until rounding stops the progress."""
    return (method.candidate() for method in _steps(problem, start))


def solve(problem: Problem, start: Array) -> Candidate | None:
    """The last candidate alone, or None if no step could be taken."""
    steps = list(_steps(problem, start))
    return steps[-1].candidate() if steps else None


def _steps(problem: Problem, start: Array) -> Iterator["_InteriorPoint"]:
    nuisance = problem.loss.nuisance_basis(MOST_NUISANCE_UNKNOWNS) if problem.loss else None
    if problem.loss and nuisance is None:
        return
    method = _InteriorPoint(problem, start, nuisance)
    for _ in range(MOST_STEPS):
        try:
            with np.errstate(all="raise", under="ignore"):
                method.step()
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        yield method
        if method.complementarity < 1e-15 * method.objective():
            return


@dataclass
class _Terms:
    """Terms |x|, with x = rows · m − offset, as cones s = (t, x − τp) and z = (1, −p)."""

    rows: list[sparse.csr_array]
    places: tuple[list[int], Array] | None
    """The axes and the cells of the dual that z stands for. None for the rows of the data."""
    scale: float
    tau: Array
    """The threshold of Huber's function for each term."""
    s: Array
    z: Array


def _inside(values: Array, margin: float) -> tuple[Array, Array]:
    """The s and z of terms with these values, `margin` inside their cones and with p = 0."""
    s = np.vstack([np.linalg.norm(values, axis=0) + margin, values])
    return s, np.vstack([np.ones(s.shape[1]), np.zeros_like(values)])


class _InteriorPoint:
    """The iteration. Inequalities are Gm + s = h with s ≥ 0, and equalities Em = e."""

    def __init__(self, problem: Problem, start: Array, nuisance: Array | None) -> None:
        self.problem, self.cells = problem, start.size
        extra = 0 if nuisance is None else nuisance.shape[1]
        self.padding = sparse.eye_array(self.cells, self.cells + extra, format="csr")
        """A product with this adds columns of zeros for the nuisance coefficients."""
        lower, upper = (
            np.append(np.broadcast_to(bound, problem.shape), np.full(extra, none))
            for bound, none in ((problem.lower, -np.inf), (problem.upper, np.inf))
        )
        self.free = np.flatnonzero(lower < upper)
        size = float(np.abs(start).max()) or problem.model_size()
        margin = np.minimum(size, upper - lower) / 4
        self.m = np.clip(np.append(start, np.zeros(extra)), lower + margin, upper - margin)
        self.terms = list(self._terms(size))
        # Every product s·z starts near this size. A problem in offsets has no TV to set it.
        centre = size * problem.variation.largest_cost
        if not problem.variation.costs[-1].any():
            centre = problem.objective(self.model()) / self.cells or centre
        if nuisance is None:
            self.hessian = problem.alpha * problem.operator.gram[np.ix_(self.free, self.free)]
        else:
            self._huber_rows(nuisance, centre)
        self._inequalities(lower, upper)
        slack = self.h - self.G @ self.m
        self.s = np.where(slack > 0, slack, size / 4)[None]
        self.s[0, self.bound_rows :] = np.maximum(self.s[0, self.bound_rows :], size / 4)
        self.z = centre / self.s
        self.y = np.zeros(len(self.e))
        self.regularisation = (
            DUAL_REGULARISATION * size * (np.arange(len(slack)) >= self.bound_rows)
        )

    def model(self) -> Array:
        """The present model, without the nuisance coefficients."""
        return self.m[: self.cells].reshape(self.problem.shape)

    def objective(self) -> float:
        """The objective J at the present model."""
        return self.problem.objective(self.model())

    def _terms(self, size: float) -> Iterator[_Terms]:
        variation = self.problem.variation
        space = list(range(len(variation.shape)))[variation.space]
        axis_groups = [space] if variation.isotropic else [[axis] for axis in space]
        groups, time = [(axes, 1.0, variation.smoothness) for axes in axis_groups], variation.time
        if time and time.cost:
            scale = time.cost / float(variation.weights[0])
            groups.append(([0], scale, np.asarray(time.smoothness)))
        departure = variation.departure(self.model()).ravel() @ self.padding
        margin = size * variation.largest_cost
        for axes, scale, smoothness in groups:
            rows = [scale * variation.matrices[axis] @ self.padding for axis in axes]
            cells = np.flatnonzero(sum(abs(row[:, self.free]).sum(axis=1) for row in rows))
            rows = [row[cells] for row in rows]
            tau = np.broadcast_to(smoothness, variation.shape).ravel()[cells]
            values = np.array([row @ departure for row in rows])
            yield _Terms(rows, (axes, cells), scale, tau, *_inside(values, margin))

    def _huber_rows(self, nuisance: Array, centre: float) -> None:
        """Make terms of the rows that have a threshold, and a quadratic of the others."""
        problem, operator = self.problem, self.problem.operator
        assert problem.loss is not None
        matrix = np.hstack([operator.to_matrix(), nuisance])
        robust = np.isfinite(problem.loss.threshold)
        self.least_squares_rows = matrix[~robust], problem.data[~robust]
        kept = self.least_squares_rows[0][:, self.free]
        self.hessian = problem.alpha * (kept.T @ kept)
        threshold = problem.loss.threshold[robust]
        slope = problem.alpha * threshold
        rows = slope[:, None] * matrix[robust]
        values = rows @ self.m - slope * problem.data[robust]
        margin = max(centre, float(np.abs(values).sum()) / max(len(values), 1))
        self.terms.append(
            _Terms([rows], None, 1.0, slope * threshold, *_inside(values[None], margin))
        )

    def _data_gradient(self) -> Array:
        """The gradient of the quadratic part of J."""
        problem = self.problem
        if problem.loss is None:
            return problem.alpha * problem.operator.adjoint(problem.influence(self.model())).ravel()
        matrix, data = self.least_squares_rows
        return np.asarray(problem.alpha * (matrix @ self.m - data) @ matrix)

    def _inequalities(self, lower: Array, upper: Array) -> None:
        """Stack the bounds, the direction in time and the constraints, in that order."""
        identity = sparse.eye_array(len(self.m), format="csr")
        blocks = []
        for sign, bound in ((-1, lower), (1, upper)):
            cells = np.flatnonzero(np.isfinite(bound) & (lower < upper))
            blocks.append((sign * identity[cells], sign * bound[cells]))
        self.bound_rows = sum(len(limits) for _, limits in blocks)
        variation, constraints = self.problem.variation, self.problem.constraints
        self.monotone_steps = np.zeros(0, dtype=int)
        if variation.time and variation.time.direction:
            steps = variation.matrices[0] @ self.padding
            steps *= -variation.time.direction / variation.weights[0]
            self.monotone_steps = np.flatnonzero(abs(steps[:, self.free]).sum(axis=1))
            blocks.append((steps[self.monotone_steps], np.zeros(len(self.monotone_steps))))
        self.E, self.e = identity[:0], np.zeros(0)
        if constraints is not None:
            matrix = constraints.matrix @ self.padding
            equal = constraints.low == constraints.high
            self.sides = [
                np.flatnonzero(np.isfinite(limit) & ~equal)
                for limit in (constraints.low, constraints.high)
            ]
            for sign, rows, limit in zip(
                (-1, 1), self.sides, (constraints.low, constraints.high), strict=True
            ):
                blocks.append((sign * matrix[rows], sign * limit[rows]))
            self.equal = np.flatnonzero(equal)
            self.E, self.e = matrix[self.equal], constraints.low[self.equal]
        self.G = sparse.vstack([rows for rows, _ in blocks], format="csr")
        self.h = np.concatenate([limits for _, limits in blocks])

    def _factor(self, curvature: list[Array]) -> None:
        """Factor the Newton matrix, and its Schur complement on the equalities."""
        weights = self.z[0] / (self.s[0] + self.regularisation)
        extra = self.G.T @ self.G.multiply(weights[:, None])
        dense = self.hessian
        for terms, blocks in zip(self.terms, curvature, strict=True):
            if terms.places is None:
                root = terms.rows[0][:, self.free] * np.sqrt(blocks[0, 0])[:, None]
                dense = dense + root.T @ root
                continue
            for left, block in zip(terms.rows, blocks, strict=True):
                for right, weight in zip(terms.rows, block, strict=True):
                    extra = extra + left.T @ right.multiply(weight[:, None])
        extra = extra.tocsr()[self.free][:, self.free].tocoo()
        for ridge in (1e-15, 1e-13, 1e-11, 1e-9):
            matrix = dense.copy()
            matrix[extra.row, extra.col] += extra.data
            diagonal = np.einsum("ii->i", matrix)
            diagonal += ridge * (diagonal + 1e-9 * diagonal.mean())
            self.factor, failed = linalg.lapack.dpotrf(matrix.T, overwrite_a=1, clean=0)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError
        if len(self.e):
            rows = self.E[:, self.free].toarray()
            self.images = linalg.lapack.dpotrs(self.factor, rows.T)[0]
            schur = rows @ self.images
            unit = np.sqrt(np.maximum(schur.diagonal(), 1e-300))
            self.schur = np.linalg.pinv(schur / unit / unit[:, None], 1e-14) / unit / unit[:, None]

    def _direction(
        self, scalings: list[cones.Scaling], curvature: list[Array], targets: list[Array]
    ) -> tuple[Array, Array, list[tuple[Array, Array]]]:
        """The changes in m and y, and in each (s, z), for which Δs + W²Δz = `targets`."""
        unmet = self.h - self.G @ self.m - self.s[0]
        weights = self.z[0] / (self.s[0] + self.regularisation)
        dm, dy = np.zeros_like(self.m), np.zeros_like(self.y)
        for refinement in range(4):
            ds = unmet - self.G @ dm
            changes = []
            left = self.gradient + self.G.T @ (self.z[0] + weights * (targets[-1][0] - ds))
            for terms, scaling, blocks, target in zip(
                self.terms, scalings, curvature, targets, strict=False
            ):
                moved = np.array([row @ dm for row in terms.rows])
                dz = np.einsum("ijk,jk->ik", blocks, target[1:] - moved)
                dt = target[0] - 2 * scaling.eta**2 * scaling.w[0] * np.sum(scaling.w[1:] * dz, 0)
                moved += terms.tau * dz
                changes.append((np.vstack([dt, moved]), np.vstack([np.zeros_like(dt), dz])))
                for row, dual in zip(terms.rows, terms.z[1:] + dz, strict=True):
                    left -= row.T @ dual
            dz = weights * (targets[-1] - ds)
            changes.append((ds + self.regularisation * dz / self.z, dz))
            if refinement == 3:
                break
            left = (left + self.E.T @ (self.y + dy))[self.free] + self.hessian @ dm[self.free]
            dm[self.free] -= linalg.lapack.dpotrs(self.factor, left)[0]
            if len(self.e):
                more = self.schur @ (self.E @ (self.m + dm) - self.e)
                dm[self.free] -= self.images @ more
                dy += more
        return dm, dy, changes

    def step(self) -> None:
        """A predictor and a corrector, on one factorisation."""
        self.gradient = self._data_gradient()
        pairs = [*((terms.s, terms.z) for terms in self.terms), (self.s, self.z)]
        scalings = [cones.Scaling(s, z) for s, z in pairs]
        curvature = [
            scaling.curvature(terms.tau)
            for scaling, terms in zip(scalings, self.terms, strict=False)
        ]
        self._factor(curvature)

        def longest_step(changes: list[tuple[Array, Array]]) -> float:
            return min(
                cones.longest_step(point, change)
                for pair, both in zip(pairs, changes, strict=True)
                for point, change in zip(pair, both, strict=True)
            )

        *_, changes = self._direction(scalings, curvature, [-s for s, _ in pairs])
        count = max(sum(s.shape[1] for s, _ in pairs), 1)
        self.complementarity = float(sum(np.vdot(s, z) for s, z in pairs))
        centre = (1 - min(longest_step(changes), 1)) ** 3 * self.complementarity / count
        targets = []
        for (s, _), scaling, (ds, dz) in zip(pairs, scalings, changes, strict=True):
            correction = -cones.product(scaling.apply(ds, -1), scaling.apply(dz))
            correction[0] += centre
            targets.append(scaling.apply(cones.quotient(correction, scaling.point)) - s)
        dm, dy, changes = self._direction(scalings, curvature, targets)
        length = min(0.98 * longest_step(changes), 1)
        self.m, self.y = self.m + length * dm, self.y + length * dy
        for pair, both in zip(pairs, changes, strict=True):
            for point, change in zip(pair, both, strict=True):
                point += length * change

    def candidate(self) -> Candidate:
        """The present model and multipliers, in the certificate's terms."""
        problem, variation = self.problem, self.problem.variation
        model = self.model()
        # Terms between fixed cells were left out; their p is the direction of their jump.
        gradient = variation.apply(model)
        tiny = 1e-12 * (float(np.abs(gradient).max()) or 1.0)
        dual = variation.project_dual_ball(gradient, tiny) / tiny
        dual = dual.reshape(len(dual), -1)
        if variation.time:
            dual[0, self.monotone_steps] = 0
            dual[0] = dual[0].clip(-variation.time_limit, variation.time_limit)
        for terms in self.terms:
            if terms.places is not None:
                axes, cells = terms.places
                dual[np.ix_(np.array(axes), cells)] = -terms.scale * terms.z[1:]
        z = self.z[0, self.bound_rows :]
        if variation.time:
            dual[0, self.monotone_steps] -= (
                variation.time.direction * z[: len(self.monotone_steps)] / variation.weights[0]
            )
        mu = None
        if problem.constraints is not None:
            below, above = np.split(z[len(self.monotone_steps) :], [len(self.sides[0])])
            mu = np.zeros(len(problem.constraints))
            mu[self.equal] = self.y
            mu[self.sides[0]] -= below
            mu[self.sides[1]] += above
        return Candidate(model, dual.reshape(gradient.shape), mu, r=self._data_multiplier())

    def _data_multiplier(self) -> Array | None:
        """The multiplier r under Huber's loss, which is αk·p for a row that is a term."""
        if (loss := self.problem.loss) is None:
            return None
        (matrix, data), robust = self.least_squares_rows, np.isfinite(loss.threshold)
        r = np.empty(len(robust))
        r[robust] = -loss.threshold[robust] * self.terms[-1].z[1]
        r[~robust] = matrix @ self.m - data
        return self.problem.alpha * loss.projected(r)
