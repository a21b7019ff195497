"""Finishing a profile under Huber TV, which has no plateaus, by an interior-point method.

With x = Φ(m − prior), the optimum satisfies

    Φᵀp + αAᵀ(Am − d) − z₃ + z₄ = 0,    x − τp − z₁ + z₂ = 0,    s·z = 0,

where s = (1 − p, 1 + p, m − lower, upper − m) and z are not negative. Mehrotra's predictor and
corrector follow s·z = μ down to 0. The Newton matrix is tridiagonal plus the data's, which has a
low rank, so unlike that of `interior_point` a step is linear in the number of cells.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.exact.active_set import MOST_NUISANCE_TERMS
from boundtv_cli.solver.operators import Factored, gram_factor
from boundtv_cli.solver.problem import Candidate, Problem

# Judgements. A step costs the square of the rank, and 10 to 25 steps are usual.
MOST_PROFILE_RANK = 1000
MOST_STEPS = 60
# This share of the data's mean curvature is added to the tridiagonal part. A judgement: it leaves
# Woodbury's identity about four digits, which is enough for a Newton step.
RIDGE = 1e-10


def suits(problem: Problem) -> bool:
    """Whether this is a profile with a smoothness, a matrix of low rank, and no constraints."""
    factors = problem.operator.factors
    return (
        len(problem.shape) == 1
        and problem.shape[0] > 1
        and problem.constraints is None
        and bool(problem.variation.smoothness.any())
        and factors is not None
        and min(factors[-1].shape) <= MOST_PROFILE_RANK
    )


def candidates(problem: Problem, start: Array) -> Iterator[Candidate]:
    """One candidate per step, until rounding stops the progress."""
    method = _InteriorPoint(problem, start)
    for _ in range(MOST_STEPS):
        try:
            with np.errstate(all="raise", under="ignore"):
                method.step()
        except (np.linalg.LinAlgError, FloatingPointError):
            return
        yield Candidate(method.m, method.p[None])


class _InteriorPoint:
    """The iteration. p has an entry for each cell, and the last one stays 0."""

    def __init__(self, problem: Problem, start: Array) -> None:
        self.problem, variation, cells = problem, problem.variation, len(start)
        lower, upper = problem.cell_bounds()
        self.free = lower < upper
        self.lower_cells, self.upper_cells = (
            np.flatnonzero(self.free & np.isfinite(bound)) for bound in (lower, upper)
        )
        self.cuts = np.cumsum([cells, cells, len(self.lower_cells)])
        self.cost = np.append(np.broadcast_to(variation.costs[0], cells)[:-1], 0.0)
        size = float(np.abs(start).max()) or problem.model_size()
        margin = np.minimum(size, upper - lower) / 10
        self.m, self.p = np.clip(start, lower + margin, upper - margin), np.zeros(cells)
        room = (self.m - lower)[self.lower_cells], (upper - self.m)[self.upper_cells]
        self.s = np.concatenate([np.ones(2 * cells), *room])
        self.z = size * variation.largest_cost / cells / self.s
        jumps = self._jumps()
        self.z[: 2 * cells] += np.maximum([jumps, -jumps], 0).ravel()
        self.nuisance = problem.loss.nuisance_basis(MOST_NUISANCE_TERMS) if problem.loss else None
        self.root = None if problem.loss else self._data_root(None)

    def _jumps(self) -> Array:
        variation = self.problem.variation
        return np.asarray(variation.apply(variation.departure(self.m))[0])

    def _data_root(self, excess: Array | None) -> Array:
        """A matrix U with few rows, for which UᵀU is the data's curvature on the free cells."""
        problem, operator = self.problem, self.problem.operator
        assert operator.factors is not None
        first = operator.factors[0]
        if problem.loss is not None and excess is not None:
            first = problem.loss.reweighted(first, excess, self.nuisance)
        if isinstance(operator, Factored):
            root = gram_factor(first.T @ first, 1e-15) @ operator.factors[1]
        elif 2 * len(first) > first.shape[1]:
            root = gram_factor(first.T @ first, 1e-15)
        else:
            root = first
        return np.asarray(np.sqrt(problem.alpha) * root * self.free)

    def _inverse(self, root: Array, edges: Array, cells: Array) -> Callable[[Array], Array]:
        """The inverse of UᵀU + Φᵀ diag(`edges`) Φ + diag(`cells`), by Woodbury's identity."""
        links = (edges * self.cost**2)[:-1]
        diagonal = cells + RIDGE * float(np.vdot(root, root)) / len(cells)
        diagonal[:-1] += links
        diagonal[1:] += links
        diagonal = np.where(self.free, diagonal * (1 + 1e-14), 1.0)
        *band, failed = linalg.lapack.dpttrf(diagonal, -links * self.free[1:] * self.free[:-1])
        if failed or not len(root):
            raise np.linalg.LinAlgError
        images = linalg.lapack.dpttrs(*band, root.T)[0]
        factor = linalg.cho_factor(root @ images + np.eye(len(root)), check_finite=False)

        def solve(rhs: Array) -> Array:
            step = linalg.lapack.dpttrs(*band, rhs * self.free)[0]
            return np.asarray(step - images @ linalg.lapack.dpotrs(factor[0], root @ step)[0])

        return solve

    def _on_cells(self, at_lower: Array, at_upper: Array) -> Array:
        values = np.zeros(len(self.m))
        values[self.lower_cells] = at_lower
        values[self.upper_cells] += at_upper
        return values

    def step(self) -> None:
        """A predictor and a corrector, on one factorisation."""
        problem, variation, s, z = self.problem, self.problem.variation, self.s, self.z
        residual, root = problem.operator.forward(self.m) - problem.data, self.root
        if problem.loss is not None:
            excess = problem.loss.excess(residual)
            residual, root = problem.loss.projected(residual - excess), self._data_root(excess)
        assert root is not None
        gradient = problem.alpha * problem.operator.adjoint(residual)
        ratios = np.split(z / s, self.cuts)
        edges = 1 / (variation.smoothness + ratios[0] + ratios[1])
        solve = self._inverse(root, edges, self._on_cells(*ratios[2:]))
        mismatch = self._jumps() - variation.smoothness * self.p

        def direction(target: Array) -> tuple[Array, Array, Array, Array, float]:
            """The changes in m, p, s and z that lead to s·z = `target`, and how far they reach."""
            wanted = target / s
            above, below, at_lower, at_upper = np.split(wanted, self.cuts)
            dp = edges * (mismatch - above + below)
            rhs = self._on_cells(at_lower, -at_upper) - variation.adjoint((self.p + dp)[None])
            dm = solve(rhs - gradient)
            dp += edges * variation.apply(dm)[0]
            ds = np.concatenate([-dp, dp, dm[self.lower_cells], -dm[self.upper_cells]])
            dz = wanted - z - z / s * ds
            return dm, dp, ds, dz, 1 / max(float(np.max(-ds / s)), float(np.max(-dz / z)), 1e-9)

        *_, ds, dz, reach = direction(np.zeros_like(s))
        reach = min(reach, 1.0)
        shrinkage = float((s + reach * ds) @ (z + reach * dz) / (s @ z))
        dm, dp, ds, dz, reach = direction(min(shrinkage, 1) ** 3 * (s @ z) / len(s) - ds * dz)
        length = min(0.99 * reach, 1.0)
        self.m, self.p = self.m + length * dm, self.p + length * dp
        self.s, self.z = s + length * ds, z + length * dz
