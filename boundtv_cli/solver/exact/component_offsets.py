"""Finishing a problem of any size by solving for the level of each part of the grid.

A part is a set of cells joined by edges that cost something. Adding a constant to a part leaves TV
as it is, so only the data decide these levels, and under a small α the splitting finds them very
slowly. They are few, so they are solved for exactly. Applied to a flat model, that gives the
optimum for every α below the one at which contrast first pays, and for data that are fitted
exactly.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.certificate import Certificate
from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.exact import active_set, interior_point
from boundtv_cli.solver.operators import Dense
from boundtv_cli.solver.problem import Candidate, Problem, Solution
from boundtv_cli.solver.variation import Variation

# The largest table of the data's response to each level. A judgement: 160 MB.
MOST_ENTRIES = 2e7
# The levels of the splitting's own model are first solved for at this iteration, and again each
# time that the count has doubled. A judgement: most solves have ended by then.
FIRST_SHIFT = 200
# A new model is offered only if it takes this share off the gap. A judgement.
LEAST_GAIN = 0.2
# A flat model is tried only while TV is at most this many times J − bound. Derived: if the optimum
# is flat up to α₀, any model has J − J* ≥ (1 − α/α₀) TV, so this covers α up to 2α₀/3.
FLAT_DOUBT = 3.0
# A try waits until the splitting still needs this many seconds per cell: five times what the try
# itself was measured to take on 10⁶ cells.
WORTH_PER_CELL = 5e-7
# The most equalities that the reduced problem may have. A judgement: they cost their cube.
MOST_EQUALITIES = 200


class ComponentOffsets:
    """The reduced problem, with one unknown for each part that the bounds leave free to move."""

    def __init__(self, problem: Problem, certificate: Certificate) -> None:
        self._problem, self._certificate = problem, certificate
        self._flat_tried, self._next_shift = False, FIRST_SHIFT

    def candidates(self, solution: Solution, work_left: float) -> Iterator[Candidate]:
        """The best flat model once, and later the given one at its best levels, if they gain."""
        operator = self._problem.operator
        excess = solution.objective * (solution.gap or 0.0)
        flatten = not self._flat_tried and solution.tv <= FLAT_DOUBT * excess
        if not flatten and solution.iterations < self._next_shift:
            return
        if work_left < WORTH_PER_CELL * solution.model.size:
            return
        count = len(self._movable)
        if count >= active_set.MOST_PLATEAUS or count * operator.rows > MOST_ENTRIES:
            return
        if count > 1 and count * operator.work > work_left / 10:
            return
        if flatten:
            self._flat_tried = True
            yield from self._best(self._flat(solution.model), None, solution.objective * (1 + 1e-3))
        else:
            self._next_shift = 2 * solution.iterations
            wanted = solution.objective - LEAST_GAIN * excess
            yield from self._best(solution.model, solution.state.get("p"), wanted)

    def _room(self, base: Array) -> tuple[Array, Array]:
        """The least and the most that the bounds let each part add to `base`."""
        problem, poisson = self._problem, self._certificate.poisson
        return poisson.greatest(problem.lower - base), -poisson.greatest(base - problem.upper)

    @cached_property
    def _movable(self) -> Array:
        """The parts with no pinned cell."""
        problem = self._problem
        pinned = np.broadcast_to(problem.lower == problem.upper, problem.shape)
        return np.flatnonzero(self._certificate.poisson.totals(pinned) == 0)

    @cached_property
    def _responses(self) -> Dense:
        """The operator of the reduced problem."""
        poisson, operator = self._certificate.poisson, self._problem.operator
        columns = [operator.forward(poisson.indicator(part)) for part in self._movable]
        return Dense(np.column_stack(columns), (len(columns),))

    def _flat(self, model: Array) -> Array:
        """A model with no TV in each part where the bounds allow one, and `model` elsewhere."""
        problem, paint = self._problem, self._certificate.poisson.paint
        prior = np.broadcast_to(0.0 if problem.prior is None else problem.prior, problem.shape)
        least, most = self._room(prior)
        return np.where(paint(least <= most), prior + paint(np.clip(0, least, most)), model)

    def _best(self, base: Array, dual: Array | None, wanted: float) -> Iterator[Candidate]:
        """`base` at its best levels, unless its objective would be above `wanted`."""
        problem, poisson, movable = self._problem, self._certificate.poisson, self._movable
        wanted -= problem.variation.value(base)
        if wanted < 0:
            return
        shifts, force, mu = np.zeros(poisson.parts), None, None
        data = problem.data - problem.operator.forward(base)
        if len(movable):
            least, most = self._room(base)
            reduced = Problem(
                self._responses, data, problem.alpha, Variation((len(movable),), [0.0]),
                np.minimum(least[movable], 0), np.maximum(most[movable], 0), loss=problem.loss,
            )  # fmt: skip
            levels, profile = np.zeros(len(movable)), active_set.Profile(reduced)
            for _ in range(3):  # each solve takes out what the last one's ridge left
                found = profile.solve(problem.alpha, levels)
                levels = levels if found is None else found.model
                if reduced.objective(levels) > 2 * wanted:
                    return
            rows = self._rows(base)
            if rows is not None and rows.excess(levels).any():
                if np.sum(rows.low == rows.high) > MOST_EQUALITIES:
                    return
                last = interior_point.solve(replace(reduced, constraints=rows), levels)
                if last is None or last.mu is None:
                    return
                count = len(problem.constraints or ())
                levels, mu, force = last.model, last.mu[:count], last.mu[count:]
            shifts[movable], data = levels, data - self._responses.forward(levels)
        if problem.alpha / 2 * problem.misfit_of(-data) > wanted:
            return
        dual = np.zeros((base.ndim, *base.shape)) if dual is None else dual.astype(float)
        if force is not None and len(force):
            _, which, sizes = self._free_steps
            dual[0, :-1] = (force / sizes)[which] / problem.variation.weights[0]
        yield Candidate(base + poisson.paint(shifts), dual, mu, unbalanced=True)

    @cached_property
    def _free_steps(self) -> tuple[Array, Array, Array]:
        """For a time that costs nothing: the pairs of parts, each step's pair, and their counts."""
        poisson = self._certificate.poisson
        label = poisson.paint(np.arange(poisson.parts))
        keys = label[:-1] * poisson.parts + label[1:]
        pairs, which, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return np.array(np.divmod(pairs, poisson.parts)), which.reshape(keys.shape), sizes

    def _rows(self, base: Array) -> Constraints | None:
        """The constraints on the levels: the problem's own, then those of the direction in time."""
        problem, poisson = self._problem, self._certificate.poisson
        cells, time, blocks = math.prod(problem.shape), problem.variation.time, []
        if (rows := problem.constraints) is not None:
            label = poisson.paint(np.arange(poisson.parts)).ravel()
            members = sparse.csr_array((np.ones(cells), (np.arange(cells), label)))
            reached = rows.matrix @ base.ravel()
            blocks.append((rows.matrix @ members, rows.low - reached, rows.high - reached))
        if time and time.direction and not time.cost and len(base) > 1:
            (earlier, later), which, sizes = self._free_steps
            room = np.full(len(sizes), np.inf)
            np.minimum.at(room, which.ravel(), (time.direction * np.diff(base, axis=0)).ravel())
            identity = sparse.eye_array(poisson.parts, format="csr")
            steps = identity[later] - identity[earlier]
            unlimited = np.full(len(room), np.inf)
            blocks.append(
                (steps, -room, unlimited) if time.direction > 0 else (steps, -unlimited, room)
            )
        if not blocks:
            return None
        matrices, low, high = zip(*blocks, strict=True)
        matrix = sparse.vstack(matrices, format="csr")[:, self._movable]
        idle = abs(matrix).sum(axis=1) == 0  # no level can change these rows
        return Constraints(
            matrix,
            np.where(idle, -np.inf, np.concatenate(low)),
            np.where(idle, np.inf, np.concatenate(high)),
        )
