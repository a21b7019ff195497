"""Finishing a profile exactly, on its plateaus.

Each round minimises over the levels of the present plateaus, with the sign of each jump held, and
then cuts every plateau that would gain from lifting or lowering a stretch of it. When no cut gains,
the model is the optimum. Under Huber's loss a round is a damped Newton step on the levels.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.optimize import nnls

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.operators import Factored
from boundtv_cli.solver.problem import Candidate, Problem

# These limits are judgements. A round costs the cube of the number of plateaus, so beyond this
# many the splitting is quicker. Profiles seldom need over 30 rounds.
MOST_PLATEAUS = 400
MOST_ROUNDS = 200
MOST_NUISANCE_TERMS = 200
# How many of the splitting's jumps the first round keeps. Tuned on the paper's profile.
FIRST_JUMPS = 14
DIRECTIONS = np.array([[1], [-1]])  # up and down
# The share of its diagonal that keeps the levels' matrix definite. A judgement, a little above
# rounding; it grows whenever a round fails to descend.
RIDGE = 1e-11
# Under Huber's loss, an outlier has no curvature, but weighting it by k/|e| guarantees descent.
# This is the least share of that weight which a round gives it. A judgement.
LEAST_DAMPING = 1e-3


def suits(problem: Problem) -> bool:
    """Whether this is a profile with plateaus, its matrix at hand, and no constraints."""
    return (
        len(problem.shape) == 1
        and problem.constraints is None
        and not problem.variation.smoothness.any()
        and problem.operator.factors is not None
    )


def candidates(problem: Problem, start: Array) -> Iterator[Candidate]:
    """One candidate per round, from the sharpest jumps of the model `start`."""
    model = problem.variation.departure(start)
    jumps = np.abs(np.diff(model, prepend=model[0], append=model[-1]))
    peaks = np.flatnonzero((jumps[1:-1] > jumps[:-2]) & (jumps[1:-1] >= jumps[2:])) + 1
    starts = np.append(0, np.sort(peaks[np.argsort(-jumps[peaks])[:FIRST_JUMPS]]))
    sizes = np.diff(starts, append=len(model))
    flattened = np.repeat(np.add.reduceat(model, starts) / sizes, sizes)
    profile = Profile(problem)
    for model, gradient_sum, last in profile.rounds(problem.alpha, flattened):
        yield replace(profile.candidate(model, gradient_sum), provisional=not last)


class Profile:
    """The exact solver for one profile, at any α. Its plateaus are those of m − prior."""

    def __init__(self, problem: Problem) -> None:
        assert problem.operator.factors is not None
        self._operator, self._data, self._loss = problem.operator, problem.data, problem.loss
        self._prior = np.zeros(problem.shape)
        if problem.prior is not None:
            self._prior += problem.prior
            self._data = problem.data - problem.operator.forward(self._prior)
        inner = problem.operator.factors[-1]
        self._factored = problem.operator if isinstance(problem.operator, Factored) else None
        self._bounds = problem.lower, problem.upper
        self._lower, self._upper = (bound - self._prior for bound in self._bounds)
        self._nuisance = self._loss.nuisance_basis(MOST_NUISANCE_TERMS) if self._loss else None
        # The cost of a jump before each cell and after the last: the two ends are free.
        costs = np.broadcast_to(problem.variation.costs[0], problem.shape)
        self._cost = np.concatenate([[0.0], costs[:-1], [0.0]])
        self._sums = np.zeros((len(inner), problem.shape[0] + 1))
        np.cumsum(inner, axis=1, out=self._sums[:, 1:])

    def solve(self, alpha: float, model: Array) -> Candidate | None:
        """The optimum from any model, or None if it has too many plateaus for this method."""
        departure = model - self._prior
        # Taking the prior off an earlier solution leaves steps of rounding size on its plateaus.
        noise = 4 * np.finfo(float).eps * np.abs(self._prior).max()
        if noise:
            fresh = np.abs(np.diff(departure, prepend=np.inf)) > noise
            departure = departure[fresh][fresh.cumsum() - 1]
        for model, gradient_sum, last in self.rounds(alpha, departure):
            if last:
                return self.candidate(model, gradient_sum)
        return None

    def candidate(self, departure: Array, gradient_sum: Array) -> Candidate:
        """A round's model, with the p that proves it optimal if it is."""
        return Candidate(
            np.clip(departure + self._prior, *self._bounds), self._dual(departure, gradient_sum)
        )

    def rounds(self, alpha: float, model: Array) -> Iterator[tuple[Array, Array, bool]]:
        """Yield m − prior, the running sum of the data's gradient, and whether the round is last.

        `model` is also m − prior. The rounds end with no last one if the plateaus grow too many.
        """
        model = np.clip(model, self._lower, self._upper)
        signs, best, ridge, damping = self._signs(model), np.inf, RIDGE, 0.1
        gradient_sum = np.zeros(len(signs))
        excess = None  # a first round of least squares leaves few rows beyond their threshold
        for count in range(1, MOST_ROUNDS + 1):
            if np.count_nonzero(signs) + np.count_nonzero(self._cost == 0) > MOST_PLATEAUS:
                return
            objective, last = np.inf, count == MOST_ROUNDS
            found = self._solve_levels(alpha, model, signs, ridge, excess, damping)
            if found is not None:
                trial, residual = found
                misfit, influence, new_excess = self._misfit(residual)
                objective = self._cost[1:-1] @ np.abs(trial[1:] - trial[:-1]) + alpha / 2 * misfit
            if found is not None and objective <= best * (1 + 1e-13):
                # Without outliers the round was exact. With them, it was one of Newton's steps.
                exact = not (np.any(new_excess) or np.any(excess))
                converged = exact or objective > best * (1 - 1e-9)
                model, signs, excess = trial, self._signs(trial), new_excess
                gradient_sum = np.append(0.0, np.cumsum(alpha * self._operator.adjoint(influence)))
                last |= objective >= best * (1 - 1e-15)
                last |= not self._cut(model, gradient_sum, signs) and converged
                best, ridge = objective, max(ridge / 10, RIDGE)
                damping = max(damping / 10, LEAST_DAMPING)
            elif self._loss and damping < 1:
                damping = min(damping * 30, 1.0)
            else:
                ridge *= 100  # rounding spoilt the step: take a shorter one
                last |= ridge >= 1
            yield model, gradient_sum, last
            if last:
                return

    def _misfit(self, residual: Array) -> tuple[float, Array, Array | None]:
        """The misfit, the residual's influence, and under Huber's loss the outliers' excess."""
        if self._loss is None:
            return float(residual @ residual), residual, None
        excess = self._loss.excess(residual)
        return self._loss.value(residual, excess), self._loss.projected(residual - excess), excess

    def _signs(self, model: Array) -> Array:
        """The sign of the jump at each edge, the two ends included."""
        signs = np.zeros(len(model) + 1)
        np.sign(model[1:] - model[:-1], out=signs[1:-1])
        return signs

    def _solve_levels(
        self,
        alpha: float,
        model: Array,
        signs: Array,
        ridge: float,
        excess: Array | None,
        damping: float,
    ) -> tuple[Array, Array] | None:
        """The best model that jumps only where and how `signs` allow, and its residual."""
        edges = np.flatnonzero((signs != 0) | (self._cost == 0))
        starts, count = edges[:-1], len(edges) - 1
        sums = self._sums[:, edges]
        columns = sums[:, 1:] - sums[:, :-1]
        level, tv_slope = model[starts], (signs * self._cost)[edges]
        lower = np.maximum.reduceat(self._lower, starts)
        upper = np.minimum.reduceat(self._upper, starts)

        # In the change s of the levels, minimise ½ sᵀHs + gᵀs with `rows` · s + `slack` ≥ 0.
        residual = self._residual(columns @ level)
        if excess is not None:
            hessian, gradient = self._huber_expansion(columns, residual, excess, damping)
        elif self._factored is None:
            hessian, gradient = columns.T @ columns, residual @ columns
        else:
            hessian = columns.T @ (self._factored.outer_gram @ columns)
            gradient = (residual @ self._factored.outer) @ columns
        hessian, gradient = alpha * hessian, alpha * gradient + tv_slope[:-1] - tv_slope[1:]
        diagonal = np.einsum("ii->i", hessian)
        diagonal += ridge * (diagonal + 1e-6 * diagonal.max()) + 1e-300
        identity, jump_signs = np.eye(count), np.sign(tv_slope[1:-1])
        rows = np.concatenate(
            [jump_signs[:, None] * (identity[1:] - identity[:-1]), identity, -identity]
        )
        slack = np.concatenate(
            [jump_signs * (level[1:] - level[:-1]), level - lower, upper - level]
        )
        active = _active_constraints(hessian, gradient, rows, slack)
        if active is None:
            return None

        # Solve again with the active constraints as equalities, which is exact.
        group = np.concatenate([[False], ~active[: count - 1]]).cumsum()
        merged, pinned = np.zeros(group[-1] + 1), np.zeros(group[-1] + 1, dtype=bool)
        merged[group] = level
        for at, bound in zip(active[count - 1 :].reshape(2, -1), (lower, upper), strict=True):
            merged[group[at]], pinned[group[at]] = bound[at], True
        if not pinned.all():
            members = (group[:, None] == np.flatnonzero(~pinned)).astype(float)
            rhs = members.T @ (gradient + hessian @ (merged[group] - level))
            _, change, failed = linalg.lapack.dposv(members.T @ hessian @ members, rhs)
            if failed:
                return None
            merged[~pinned] -= change
        level = merged[group].clip(lower, upper)
        return level.repeat(edges[1:] - starts), self._residual(columns @ level)

    def _huber_expansion(
        self, columns: Array, residual: Array, excess: Array, damping: float
    ) -> tuple[Array, Array]:
        """The curvature and gradient of half the loss in the levels, with the nuisance refitted."""
        assert self._loss is not None
        columns = columns if self._factored is None else self._factored.outer @ columns
        gradient = self._loss.projected(residual - excess) @ columns
        columns = self._loss.reweighted(columns, excess, self._nuisance, damping)
        return columns.T @ columns, gradient

    def _residual(self, inner: Array) -> Array:
        """The residual Am − d, given the model's image under the operator's last factor."""
        values = inner if self._factored is None else self._factored.outer @ inner
        return np.asarray(values - self._data)

    def _cut(self, model: Array, gradient_sum: Array, signs: Array) -> bool:
        """Allow, in `signs`, the jumps of each plateau's best stretch. False if none gains.

        `gradient_sum` is the running sum of the data's gradient.
        """
        cost, jumps = self._cost, (signs != 0) | (self._cost == 0)
        # Moving cells i to j − 1 changes J by opening[i] + closing[j], in a row for each direction.
        at_bound = np.array([model >= self._upper, model <= self._lower])
        known, gradient_sum = DIRECTIONS * (signs * cost), DIRECTIONS * gradient_sum
        opening = (np.where(jumps, known, cost) - gradient_sum)[:, :-1].ravel()
        closing = (np.where(jumps, -known, cost) + gradient_sum)[:, 1:].ravel()
        breaks = np.array([jumps[:-1], jumps[:-1]])
        breaks[:, 1:] |= at_bound[:, 1:] != at_bound[:, :-1]
        # Complex numbers order by their real part first, so this minimum restarts at each break.
        changes = np.minimum.accumulate(opening * 1j - breaks.cumsum()).imag + closing
        ends = [*breaks.ravel().nonzero()[0].tolist(), len(changes)]
        gaining = np.minimum.reduceat(changes, ends[:-1]) < -1e-10 * cost.max()
        gains = []
        for index in (gaining & ~at_bound[breaks]).nonzero()[0].tolist():
            first = ends[index]
            end = first + int(changes[first : ends[index + 1]].argmin())
            row, begin = divmod(first + int(opening[first : end + 1].argmin()), len(model))
            gains.append((changes[end], begin, end % len(model) + 1, 1 - 2 * row))
        for _, begin, end, direction in sorted(gains, reverse=True):
            for edge, sign in ((begin, direction), (end, -direction)):
                if not jumps[edge]:
                    signs[edge] = sign
        return bool(gains)

    def _dual(self, model: Array, gradient_sum: Array) -> Array:
        """The p that proves `model` optimal if it is.

        The flux cost · p is `gradient_sum` less the running sum of g, which may rise only at a
        lower bound and fall only at an upper one. A pass forward finds the range that this sum can
        reach at each edge, and a pass back picks a value.
        """
        signs = self._signs(model)
        least = gradient_sum - np.where(signs, signs, 1) * self._cost
        most = gradient_sum - np.where(signs, signs, -1) * self._cost
        rises, falls = (model <= self._lower).tolist(), (model >= self._upper).tolist()
        low = high = 0.0
        ranges = []
        for rise, fall, floor, ceiling in zip(
            rises, falls, least[1:].tolist(), most[1:].tolist(), strict=True
        ):
            ranges.append((low, high))
            low = floor if fall or low < floor else ceiling if low > ceiling else low
            high = ceiling if rise or high > ceiling else floor if high < floor else high
        total, totals = low, []
        for low, high in reversed(ranges):
            totals.append(total)
            total = low if total < low else high if total > high else total
        flux, cost = gradient_sum[1:] - totals[::-1], self._cost[1:]
        return np.asarray(np.divide(flux, cost, out=np.zeros_like(flux), where=cost > 0))[None]


def _active_constraints(hessian: Array, gradient: Array, rows: Array, slack: Array) -> Array | None:
    """Marks the rows of `rows` · s + `slack` ≥ 0 that are active where ½ sᵀHs + gᵀs is least.

    The dual of that problem is a non-negative least-squares fit. Returns None if it fails.
    """
    used, count = np.flatnonzero(np.isfinite(slack) & rows.any(axis=1)), len(gradient)
    factor, failed = linalg.lapack.dpotrf(hessian, lower=1)
    if failed:
        return None
    inverse = linalg.lapack.dtrtri(factor, lower=1)[0]
    active = np.zeros(len(slack), dtype=bool)
    if not len(used):
        return active
    normals, target = inverse @ rows[used].T, inverse @ gradient
    lengths = np.sqrt(np.einsum("ij,ij->j", normals, normals))
    violations = (target @ normals - slack[used]) / lengths
    if violations.max() > 0:
        system = np.concatenate([normals / lengths, [violations / (target @ target) ** 0.5]])
        try:
            active[used] = nnls(system, np.eye(count + 1)[-1], maxiter=30 * count)[0] > 0
        except RuntimeError:
            return None
    return active
