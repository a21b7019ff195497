"""A proven lower bound on the least objective.

For any p in the dual ball, any r and any μ, weak duality gives

    J* ≥ −‖r‖²/(2α) − r·d − max μ·Cm + min over the bounds of m·g,   g = Φᵀp + Aᵀr + Cᵀμ.

A prior or a smoothness takes TV's conjugate at p off the right side. Huber's loss confines r to the
range of its projector, with |r| ≤ αk. A term Σ κ |m − prior| adds any ξ with |ξ| ≤ κ to g, and
takes ξ·prior off the right side.

Where a bound is missing, g must not point that way, and where it is far, the least error in g costs
dearly. The triple is then repaired first: r is changed until g sums to what the bounds absorb, a
Poisson solve carries the rest of g into p, and the triple is scaled until p is in the ball again.
Nothing here trusts the iteration: poor multipliers give a weak bound, never a wrong one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.poisson import Poisson
from boundtv_cli.solver.problem import Problem

# A sum counts as 0 below this share of the sum of its terms' sizes. Derived: 500 roundings.
ROUNDING = 1e-13
# In a repair, a bound is active at a cell within this share of the model's range of it. Tuned on
# the benchmark's maps.
NEAR = 1e-2
# Bounds count as far when they are this many times the model's range apart. A judgement: without
# a repair, what the bound loses grows in proportion to that distance.
FAR = 4.0
# The most components whose sums a change in r may cancel. A judgement: each takes two products.
MOST_FREE_COMPONENTS = 400
# A change of this many times r comes from offsets that the data cannot tell apart. A judgement.
ILL_POSED = 1e12


@dataclass(frozen=True)
class DualPoint:
    """The multipliers p of Φm, r of Am − d and μ of the constraints."""

    p: Array
    r: Array
    adjoint_residual: Array
    """Aᵀr, exactly."""
    mu: Array | None = None
    unbalanced: bool = False
    """Whether p does not yet balance Aᵀr, so that it needs repair however near the bounds are."""
    step_length: float = 0.0
    """In a repair, a bound counts as active if a step of this length along −g would reach it."""
    nu: Array | None = None
    """The multiplier of the splitting's projection, which bounds on sums of rates need."""


class Certificate:
    """Lower bounds for one problem, in float64."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._no_lower, self._no_upper = np.isinf(problem.lower), np.isinf(problem.upper)
        self._lacks_a_bound = bool(self._no_lower.any() or self._no_upper.any())
        self._widest = float(np.max(problem.upper - problem.lower))
        self._lower = np.where(self._no_lower, 0.0, problem.lower)
        self._upper = np.where(self._no_upper, 0.0, problem.upper)
        self._gram_rows: dict[int, Array] = {}

    @cached_property
    def poisson(self) -> Poisson:
        """The grid's connected components, and the solver for the flux within them."""
        return Poisson(self._problem.variation)

    def bound(self, model: Array, dual: DualPoint, slack: float) -> float:
        """A lower bound on J* from these multipliers, which belong near a feasible `model`.

        `slack` is the share of TV that an inexact repair may cost.
        """
        problem, variation, r = self._problem, self._problem.variation, dual.r
        p = variation.nearest_dual(dual.p.astype(float, copy=False))
        g = variation.adjoint(p)
        g += dual.adjoint_residual
        support = 0.0
        if problem.constraints is not None and dual.mu is not None:
            mu = np.where(np.isinf(problem.constraints.low), np.maximum(dual.mu, 0), dual.mu)
            mu = np.where(np.isinf(problem.constraints.high), np.minimum(mu, 0), mu)
            g += (problem.constraints.matrix.T @ mu).reshape(g.shape)
            support = problem.constraints.support(mu)
        if problem.bounded_sums and dual.nu is not None:
            gradient, most = problem.bounded_sums.multiplier(dual.nu)
            g += gradient
            support += most
        if problem.sparsity is not None:
            xi = _sparsity_multiplier(problem, model, g)
            g += xi
            support += 0.0 if problem.prior is None else float(np.sum(xi * problem.prior))
        best = 0.0 if self._lacks_a_bound else self._best_multiple(p, g, r, support, 1.0, 0.0)
        far = 0.0 if dual.unbalanced else FAR * float(np.ptp(variation.departure(model)))
        if self._widest <= far:
            return best
        repaired = self._repair(model, dual, g, far)
        if repaired is None:
            return best
        target, g, r = repaired
        del repaired
        flux, error = self.poisson.flux(np.subtract(target, g, out=g), slack)
        p += flux
        del flux, g
        norm = max(variation.dual_norm(p) + error, 1.0)
        return max(best, self._best_multiple(p, target, r, support, norm, error))

    def _best_multiple(
        self, p: Array, g: Array, r: Array, support: float, norm: float, error: float
    ) -> float:
        """The best bound among the multiples of a triple, whose p is `norm` times too long.

        `support` is max μ·Cm, and the true p is within `error` of this one in the dual norm.
        """
        problem, variation = self._problem, self._problem.variation
        if problem.loss is not None:
            r = problem.loss.projected(r)
            norm = max(norm, problem.loss.dual_norm(r) / problem.alpha)
        linear = float(np.vdot(np.where(g > 0, self._lower, self._upper), g) - r @ problem.data)
        linear -= support
        if not variation.plain:  # convex and at most 0 at p = 0, so below its chord
            linear -= norm * variation.conjugate(p / norm, error / norm)
        quadratic = float(r @ r) / problem.alpha
        scale = min(1 / norm, max(linear, 0.0) / quadratic if quadratic else np.inf)
        return max(scale * linear - scale**2 * quadratic / 2, 0.0)

    def _repair(
        self, model: Array, dual: DualPoint, g: Array, far: float
    ) -> tuple[Array, Array, Array] | None:
        """Returns (target, g, r), or None if the repair fails.

        r and g are changed until the bounds can absorb g's sum over each component. The target has
        the same sums, and is 0 but at active bounds and in components whose bounds are all within
        `far` of each other.
        """
        problem, poisson, r = self._problem, self.poisson, dual.r
        # The sums of g cancel only to the rounding of their terms.
        rounding = poisson.totals(np.abs(dual.adjoint_residual))
        rounding += poisson.totals(np.abs(g - dual.adjoint_residual))
        rounding = ROUNDING * (rounding + problem.variation.largest_cost * poisson.sizes / g.size)
        near, step = NEAR * float(np.ptp(model) or np.abs(model).max()), dual.step_length * g
        at_lower = model - np.maximum(step, 0) - near <= problem.lower
        at_upper = model - np.minimum(step, 0) + near >= problem.upper
        boxed = poisson.totals(np.broadcast_to(problem.upper - problem.lower > far, g.shape)) == 0
        lower_counts, upper_counts = poisson.totals(at_lower), poisson.totals(at_upper)

        def unabsorbed(totals: Array) -> Array:
            """Marks the components whose sum no active bound can absorb."""
            too_high = (totals > rounding) & (lower_counts == 0)
            too_low = (totals < -rounding) & (upper_counts == 0)
            return np.asarray((too_high | too_low) & ~boxed)

        free = ~boxed & (lower_counts == 0) & (upper_counts == 0)
        totals = poisson.totals(g)
        for _ in range(4):
            free |= unabsorbed(totals)
            if not unabsorbed(totals).any() or free.sum() > MOST_FREE_COMPONENTS:
                break
            change = self._cancelling_change(totals, np.flatnonzero(free))
            if not np.abs(change).max() <= ILL_POSED * np.abs(r).max():
                break
            r, g = r - change, g - problem.operator.adjoint(change)
            totals = poisson.totals(g)
        if (left := unabsorbed(totals)).any():  # the data cannot cancel it: use any bound at all
            at_lower |= poisson.to_cells(left & (totals > 0)) & ~self._no_lower
            at_upper |= poisson.to_cells(left & (totals < 0)) & ~self._no_upper
            lower_counts, upper_counts = poisson.totals(at_lower), poisson.totals(at_upper)
            if unabsorbed(totals).any():
                return None
        target = self._on_active_bounds(g, totals, at_lower, at_upper)
        return np.where(poisson.to_cells(boxed), g, target) if boxed.any() else target, g, r

    def _cancelling_change(self, totals: Array, components: Array) -> Array:
        """The least Δr for which AᵀΔr has these `totals` over these components."""
        gram = np.array([self._gram_row(int(index))[components] for index in components])
        # A component that the data do not see has a response of 0, or of rounding with any sign.
        unit = np.sqrt(np.where(gram.diagonal() > 1e-300, gram.diagonal(), np.inf))
        offsets, scaled = np.zeros(self.poisson.components), gram / np.outer(unit, unit)
        offsets[components] = np.linalg.lstsq(scaled, totals[components] / unit, 1e-14)[0] / unit
        return self._problem.operator.forward(self.poisson.to_cells(offsets))

    def _on_active_bounds(self, g: Array, totals: Array, at_lower: Array, at_upper: Array) -> Array:
        """g where an active bound absorbs it, adjusted to have the same `totals` as all of g."""
        poisson = self.poisson
        up, down = at_lower & (g > 0), at_upper & (g < 0)
        ups, downs = poisson.totals(g * up), poisson.totals(g * down)
        lower_counts, upper_counts = poisson.totals(at_lower), poisson.totals(at_upper)
        rest = totals - ups - downs
        target = np.zeros_like(g)
        for kept, total, cells, count, others, sign in (
            (up, ups, at_lower, lower_counts, upper_counts, 1),
            (down, downs, at_upper, upper_counts, lower_counts, -1),
        ):
            if not count.any():
                continue
            added = np.where(sign * rest > 0, rest / np.maximum(count, 1), 0)
            cut = (sign * rest < 0) & (others == 0) & (total != 0)
            share = np.maximum(1 + np.divide(rest, total, out=np.zeros_like(rest), where=cut), 0)
            target += kept * g * poisson.to_cells(share)
            target += cells * poisson.to_cells(added)
        return target

    def _gram_row(self, component: int) -> Array:
        """The sums of AᵀAz over each component, for z = 1 on this one and 0 elsewhere."""
        if component not in self._gram_rows:
            operator, poisson = self._problem.operator, self.poisson
            image = operator.adjoint(operator.forward(poisson.indicator(component)))
            self._gram_rows[component] = poisson.totals(image)
        return self._gram_rows[component]


def _sparsity_multiplier(problem: Problem, model: Array, g: Array) -> Array:
    """ξ: κ with the departure's sign where that is clear, and elsewhere whatever cancels g."""
    departure = problem.variation.departure(model)
    pull = problem.sparsity * departure / (NEAR * float(np.abs(departure).max()) or 1.0)
    return np.asarray(np.clip(pull - g, *problem.sparsity_slopes))
