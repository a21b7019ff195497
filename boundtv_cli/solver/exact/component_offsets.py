"""Finishing a problem of any size by solving for an offset on each connected component of the grid.

A component is a set of cells joined by edges that cost something. Adding a constant to one leaves
TV as it is, so only the data decide these offsets, and under a small α the splitting finds them
very slowly. They are few, so they are solved for exactly. Applied to a flat model, that gives the
optimum for every α below the one at which contrast first pays, and for data that are fitted
exactly.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from boundtv_cli.core import costs
from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.certificate import Certificate
from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.exact import active_set, interior_point
from boundtv_cli.solver.operators import Dense
from boundtv_cli.solver.problem import Candidate, Problem, Solution
from boundtv_cli.solver.variation import Variation

# The largest table of the data's response to each offset. A judgement: 160 MB.
MOST_RESPONSE_ENTRIES = 2e7
# The offsets of the splitting's own model are first solved for at this iteration, and again each
# time that the count has doubled. A judgement: most solves have ended by then.
FIRST_ITERATION = 200
# A new model is offered only if it takes this share off the gap. A judgement.
LEAST_GAIN = 0.2
# A flat model is tried only while TV is at most this many times J − bound. Derived: if the optimum
# is flat up to α₀, any model has J − J* ≥ (1 − α/α₀) TV, so this covers α up to 2α₀/3.
FLAT_TV = 3.0
# The most equalities that the reduced problem may have. A judgement: they cost their cube.
MOST_REDUCED_EQUALITIES = 200


class ComponentOffsets:
    """The reduced problem, with an unknown for each component that the bounds leave free."""

    def __init__(self, problem: Problem, certificate: Certificate) -> None:
        self._problem, self._certificate = problem, certificate
        self._flat_tried, self._next_iteration = False, FIRST_ITERATION

    def candidates(self, solution: Solution, seconds_left: float) -> Iterator[Candidate]:
        """Offer the best flat model once, and later the given model at its best offsets."""
        operator = self._problem.operator
        excess = solution.objective * (solution.gap or 0.0)
        flatten = not self._flat_tried and solution.tv <= FLAT_TV * excess
        if not flatten and solution.iterations < self._next_iteration:
            return
        if seconds_left < costs.OFFSETS_PER_CELL * solution.model.size:
            return
        count = len(self._movable)
        if count >= active_set.MOST_PLATEAUS or count * operator.rows > MOST_RESPONSE_ENTRIES:
            return
        if count > 1 and count * operator.product_seconds > seconds_left / 10:
            return
        if flatten:
            self._flat_tried = True
            target = solution.objective * (1 + 1e-3)
            yield from self._with_best_offsets(self._flat(solution.model), None, target)
        else:
            self._next_iteration = 2 * solution.iterations
            target = solution.objective - LEAST_GAIN * excess
            yield from self._with_best_offsets(solution.model, solution.state.get("p"), target)

    def _room(self, base: Array) -> tuple[Array, Array]:
        """The least and the most that the bounds let each component add to `base`."""
        problem, poisson = self._problem, self._certificate.poisson
        return poisson.greatest(problem.lower - base), -poisson.greatest(base - problem.upper)

    @cached_property
    def _movable(self) -> Array:
        """The components with no pinned cell."""
        problem = self._problem
        pinned = np.broadcast_to(problem.lower == problem.upper, problem.shape)
        return np.flatnonzero(self._certificate.poisson.totals(pinned) == 0)

    @cached_property
    def _responses(self) -> Dense:
        """The operator of the reduced problem."""
        poisson, operator = self._certificate.poisson, self._problem.operator
        columns = [operator.forward(poisson.indicator(component)) for component in self._movable]
        return Dense(np.column_stack(columns), (len(columns),))

    def _flat(self, model: Array) -> Array:
        """`model`, made flat in each component whose bounds allow it."""
        problem, to_cells = self._problem, self._certificate.poisson.to_cells
        prior = np.broadcast_to(0.0 if problem.prior is None else problem.prior, problem.shape)
        least, most = self._room(prior)
        return np.where(to_cells(least <= most), prior + to_cells(np.clip(0, least, most)), model)

    def _with_best_offsets(
        self, base: Array, p: Array | None, target: float
    ) -> Iterator[Candidate]:
        """`base` at its best offsets, unless its objective would be above `target`."""
        problem, poisson, movable = self._problem, self._certificate.poisson, self._movable
        target -= problem.variation.value(base)
        if target < 0:
            return
        shifts, mu = np.zeros(poisson.components), None
        data = problem.data - problem.operator.forward(base)
        if len(movable):
            found = self._solve_reduced(base, data, target)
            if found is None:
                return
            shifts[movable], mu = found
            data = data - self._responses.forward(shifts[movable])
        if problem.alpha / 2 * problem.misfit_of(-data) > target:
            return
        p = np.zeros((base.ndim, *base.shape)) if p is None else p.astype(float)
        if mu is not None:
            mu, time_mu = np.split(mu, [len(problem.constraints or ())])
            if len(time_mu):
                _, which, sizes = self._free_steps
                p[0, :-1] = (time_mu / sizes)[which] / problem.variation.weights[0]
        yield Candidate(base + poisson.to_cells(shifts), p, mu, unbalanced=True)

    def _solve_reduced(
        self, base: Array, data: Array, target: float
    ) -> tuple[Array, Array | None] | None:
        """The offsets that fit the `data` left by `base`, and the multipliers of `_constraints`.

        None if α/2 · misfit is far above `target`, or if the constraints are too hard.
        """
        problem, movable = self._problem, self._movable
        least, most = self._room(base)
        reduced = Problem(
            self._responses, data, problem.alpha, Variation((len(movable),), [0.0]),
            np.minimum(least[movable], 0), np.maximum(most[movable], 0), loss=problem.loss,
        )  # fmt: skip
        offsets, profile = np.zeros(len(movable)), active_set.Profile(reduced)
        for _ in range(3):  # each solve takes out what the last one's ridge left
            found = profile.solve(problem.alpha, offsets)
            offsets = offsets if found is None else found.model
            if reduced.objective(offsets) > 2 * target:
                return None
        rows = self._constraints(base)
        if rows is None or not rows.excess(offsets).any():
            return offsets, None
        if np.sum(rows.low == rows.high) > MOST_REDUCED_EQUALITIES:
            return None
        last = interior_point.solve(replace(reduced, constraints=rows), offsets)
        return None if last is None or last.mu is None else (last.model, last.mu)

    @cached_property
    def _free_steps(self) -> tuple[Array, Array, Array]:
        """Where time costs nothing: the pairs of components that follow each other in time.

        Returns the distinct pairs, the pair of each step in time, and the steps in each pair.
        """
        poisson = self._certificate.poisson
        label = poisson.to_cells(np.arange(poisson.components))
        keys = label[:-1] * poisson.components + label[1:]
        pairs, which, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return np.array(np.divmod(pairs, poisson.components)), which.reshape(keys.shape), sizes

    def _constraints(self, base: Array) -> Constraints | None:
        """The constraints on the offsets: the problem's own, then the direction in time."""
        problem, poisson = self._problem, self._certificate.poisson
        cells, time, blocks = problem.cells, problem.variation.time, []
        if (rows := problem.constraints) is not None:
            label = poisson.to_cells(np.arange(poisson.components)).ravel()
            members = sparse.csr_array((np.ones(cells), (np.arange(cells), label)))
            reached = rows.matrix @ base.ravel()
            blocks.append((rows.matrix @ members, rows.low - reached, rows.high - reached))
        if time and time.direction and not time.cost and len(base) > 1:
            (earlier, later), which, sizes = self._free_steps
            room = np.full(len(sizes), np.inf)
            np.minimum.at(room, which.ravel(), (time.direction * np.diff(base, axis=0)).ravel())
            identity = sparse.eye_array(poisson.components, format="csr")
            steps = identity[later] - identity[earlier]
            unlimited = np.full(len(room), np.inf)
            blocks.append(
                (steps, -room, unlimited) if time.direction > 0 else (steps, -unlimited, room)
            )
        if not blocks:
            return None
        matrices, low, high = zip(*blocks, strict=True)
        matrix = sparse.vstack(matrices, format="csr")[:, self._movable]
        unaffected = abs(matrix).sum(axis=1) == 0  # no offset can change these rows
        return Constraints(
            matrix,
            np.where(unaffected, -np.inf, np.concatenate(low)),
            np.where(unaffected, np.inf, np.concatenate(high)),
        )
