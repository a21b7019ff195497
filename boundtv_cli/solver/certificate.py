"""A proven lower bound on the least objective.

For any p in the dual ball, any r and any μ, weak duality gives

    J* ≥ −‖r‖²/(2α) − r·d − max μ·Cm + min over the bounds of m·g,   g = Φᵀp + Aᵀr + Cᵀμ.

A prior or a smoothness takes TV's conjugate at p off the right side. Huber's loss confines r to the
range of its projector, with |r| ≤ αk.

Where a bound is missing, g must not point that way, and where it is far, the least error in g costs
dearly. The triple is then repaired first: r is changed until g sums to what the bounds can hold, a
Poisson solve carries the rest of g into p, and the triple is scaled until p is in the ball again.
Nothing here trusts the iteration: poor multipliers give a weak bound, never a wrong one.
"""

from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.poisson import Poisson
from boundtv_cli.solver.problem import Problem

# A sum counts as 0 below this share of the sum of its terms' sizes. Derived: 500 roundings.
ROUNDING = 1e-13
# In a repair, a cell within this share of the model's range from a bound may lean on it. Tuned on
# the benchmark's maps.
NEAR = 1e-2
# Bounds count as far when they are this many times the model's range apart. A judgement: without
# a repair, what the bound loses grows in proportion to that distance.
FAR = 4.0
# The most parts whose sums a change in r may cancel. A judgement: each takes two products with A.
MOST_LOOSE_PARTS = 400
# A change of this many times r comes from levels that the data cannot tell apart. A judgement.
HOPELESS = 1e12


class Certificate:
    """Lower bounds for one problem, in float64."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._no_lower, self._no_upper = np.isinf(problem.lower), np.isinf(problem.upper)
        self._open = bool(self._no_lower.any() or self._no_upper.any())
        self._widest = float(np.max(problem.upper - problem.lower))
        self._lower = np.where(self._no_lower, 0.0, problem.lower)
        self._upper = np.where(self._no_upper, 0.0, problem.upper)
        self._responses: dict[int, Array] = {}

    @cached_property
    def poisson(self) -> Poisson:
        """The grid's parts, and the solver for the flux within them."""
        return Poisson(self._problem.variation)

    def bound(
        self,
        model: Array,
        dual: Array,
        r: Array,
        pull: Array,
        mu: Array | None,
        slack: float,
        *,
        repair: bool = False,
        length: float = 0.0,
    ) -> float:
        """The bound from p = `dual`, `r` with `pull` = Aᵀr, and `mu`, near a feasible `model`.

        `slack` is the share of TV that an inexact repair may cost. The triple is repaired where a
        bound is missing or far, and everywhere if `repair` is set. A cell that a step of `length`
        down g would take to a bound leans on that bound, which costs less than a flux would.
        """
        problem, variation = self._problem, self._problem.variation
        dual = variation.nearest_dual(dual.astype(float, copy=False))
        g = variation.adjoint(dual)
        g += pull
        support = 0.0
        if problem.constraints is not None and mu is not None:
            mu = np.where(np.isinf(problem.constraints.low), np.maximum(mu, 0), mu)
            mu = np.where(np.isinf(problem.constraints.high), np.minimum(mu, 0), mu)
            g += (problem.constraints.matrix.T @ mu).reshape(g.shape)
            support = problem.constraints.support(mu)
        best = 0.0 if self._open else self._scaled(dual, g, r, support, 1.0, 0.0)
        reach = 0.0 if repair else FAR * float(np.ptp(variation.departure(model)))
        if self._widest <= reach:
            return best
        # The sums of g cancel only to the rounding of their terms.
        rounding = self.poisson.totals(np.abs(pull)) + self.poisson.totals(np.abs(g - pull))
        rounding = ROUNDING * (rounding + variation.typical * self.poisson.sizes / g.size)
        if (repaired := self._repair(model, g, r, rounding, reach, length)) is None:
            return best
        target, g, r = repaired
        del repaired
        flux, lacking = self.poisson.flux(np.subtract(target, g, out=g), slack)
        dual += flux
        del flux, g
        norm = max(variation.dual_norm(dual) + lacking, 1.0)
        return max(best, self._scaled(dual, target, r, support, norm, lacking))

    def _scaled(
        self, dual: Array, g: Array, r: Array, support: float, norm: float, lacking: float
    ) -> float:
        """The best bound among the multiples of a triple, whose p is `norm` times too long.

        `support` is max μ·Cm, and the true p is within `lacking` of `dual` in the dual norm.
        """
        problem, variation = self._problem, self._problem.variation
        if problem.loss is not None:
            r = problem.loss.projected(r)
            norm = max(norm, problem.loss.dual_norm(r) / problem.alpha)
        linear = float(np.vdot(np.where(g > 0, self._lower, self._upper), g) - r @ problem.data)
        linear -= support
        if not variation.plain:  # convex and at most 0 at p = 0, so below its chord
            linear -= norm * variation.conjugate(dual / norm, lacking / norm)
        quadratic = float(r @ r) / problem.alpha
        scale = min(1 / norm, max(linear, 0.0) / quadratic if quadratic else np.inf)
        return max(scale * linear - scale**2 * quadratic / 2, 0.0)

    def _repair(
        self, model: Array, g: Array, r: Array, rounding: Array, reach: float, length: float
    ) -> tuple[Array, Array, Array] | None:
        """An allowed g with the same sum over each part as the given one, after changing r."""
        problem, poisson = self._problem, self.poisson
        near, push = NEAR * float(np.ptp(model) or np.abs(model).max()), length * g
        at_lower = model - np.maximum(push, 0) - near <= problem.lower
        at_upper = model - np.minimum(push, 0) + near >= problem.upper
        closed = (
            poisson.totals(np.broadcast_to(problem.upper - problem.lower > reach, g.shape)) == 0
        )
        floors, ceilings = poisson.totals(at_lower), poisson.totals(at_upper)

        def unheld(totals: Array) -> Array:
            """The parts whose sum no cell at a bound can take."""
            stray = (totals > rounding) & (floors == 0) | (totals < -rounding) & (ceilings == 0)
            return np.asarray(stray & ~closed)

        loose = ~closed & (floors == 0) & (ceilings == 0)
        totals = poisson.totals(g)
        for _ in range(4):
            loose |= unheld(totals)
            if not unheld(totals).any() or loose.sum() > MOST_LOOSE_PARTS:
                break
            parts = np.flatnonzero(loose)
            gram = np.array([self._response(int(part))[parts] for part in parts])
            # A part that the data do not see has a response of 0, or of rounding with any sign.
            unit = np.sqrt(np.where(gram.diagonal() > 1e-300, gram.diagonal(), np.inf))
            levels = np.zeros(poisson.parts)
            scaled = gram / np.outer(unit, unit)
            levels[parts] = np.linalg.lstsq(scaled, totals[parts] / unit, 1e-14)[0] / unit
            change = problem.operator.forward(poisson.paint(levels))
            if not np.abs(change).max() <= HOPELESS * np.abs(r).max():
                break
            r, g = r - change, g - problem.operator.adjoint(change)
            totals = poisson.totals(g)
        if (stray := unheld(totals)).any():  # the data cannot cancel it: lean on any bound at all
            at_lower |= poisson.paint(stray & (totals > 0)) & ~self._no_lower
            at_upper |= poisson.paint(stray & (totals < 0)) & ~self._no_upper
            floors, ceilings = poisson.totals(at_lower), poisson.totals(at_upper)
            if unheld(totals).any():
                return None

        # Keep g where a bound holds it, then give each part the rest of its sum back.
        up, down = at_lower & (g > 0), at_upper & (g < 0)
        ups, downs = poisson.totals(g * up), poisson.totals(g * down)
        rest = totals - ups - downs
        target = np.zeros_like(g)
        for kept, total, cells, count, others, sign in (
            (up, ups, at_lower, floors, ceilings, 1),
            (down, downs, at_upper, ceilings, floors, -1),
        ):
            if not count.any():
                continue
            added = np.where(sign * rest > 0, rest / np.maximum(count, 1), 0)
            cut = (sign * rest < 0) & (others == 0) & (total != 0)
            share = np.maximum(1 + np.divide(rest, total, out=np.zeros_like(rest), where=cut), 0)
            target += kept * g * poisson.paint(share)
            target += cells * poisson.paint(added)
        return np.where(poisson.paint(closed), g, target) if closed.any() else target, g, r

    def _response(self, part: int) -> Array:
        """The sums of AᵀA z over each part, for z = 1 on this one."""
        if part not in self._responses:
            operator, poisson = self._problem.operator, self.poisson
            indicator = poisson.indicator(part)
            self._responses[part] = poisson.totals(operator.adjoint(operator.forward(indicator)))
        return self._responses[part]
