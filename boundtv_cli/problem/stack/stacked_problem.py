"""The problem of several reservoirs, whose motions add up to the same data:

    J = Σ f_r (TV(m_r) + k_r ∫|m_r|) + α/2 ‖Σ A_r m_r − d‖²,

with the f and k of `weights.py`. Each model has its own bounds and constraints, and is counted from
its own prior.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import islice

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.forward.gauges import GaugeResponse
from boundtv_cli.problem.forward.response import Response
from boundtv_cli.problem.forward.separable_misfit import data_misfit
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import joined
from boundtv_cli.problem.stack.weights import auto_weights, size_costs, tv_factors, weights_of
from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.nonlinear import Nonlinear
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.packed.packing import PackedOperator, Packing
from boundtv_cli.solver.problem import Problem, State
from boundtv_cli.solver.variation import wavenumbers_squared

# Cosines are coupled up to this wavenumber times the depth, and up to this count. The first was
# tuned on maps 8 depths wide, and the second is a judgement.
COUPLED_DAMPING, MOST_COUPLED = 4.5, 1000


def inverse_problem(
    inputs: InversionInputs, responses: list[Response | GaugeResponse] | None = None
) -> InverseProblem:
    """The problem of these inputs, with the `responses` of a like one if they are given."""
    stacked = inputs.others or inputs.reservoir.weight is not None
    return (StackedProblem if stacked else InverseProblem)(inputs, responses)


class StackedProblem(InverseProblem):
    """The solver's unknowns are those of every reservoir, packed into one array.

    `space`, `operator`, `pressures`, `crop` and `frame` concern the first reservoir alone.
    `responses` lists those of each reservoir in turn.
    """

    def _responses(self) -> list[Response | GaugeResponse]:
        return [response for part in self._parts(None) for response in part.responses]

    @cached_property
    def parts(self) -> list[InverseProblem]:
        return self._parts(self.responses)

    def _parts(self, responses: list[Response | GaugeResponse] | None) -> list[InverseProblem]:
        """Each reservoir's own problem. A set's term serves all whose rock creeps alike."""
        remaining, parts = iter(responses or ()), []
        for inputs in self.inputs.apart():
            terms = [self.terms[index] for index in inputs.numbers]
            if inputs.reservoir.law.creep != self.inputs.reservoir.law.creep:
                terms = [data_misfit(term.data, inputs.space, term.rows) for term in terms]
            own = list(islice(remaining, len(terms)))
            parts.append(InverseProblem(inputs, own, terms))
        return parts

    @cached_property
    def _factors(self) -> list[float]:
        return tv_factors([part.inputs for part in self.parts])

    @cached_property
    def _packing(self) -> Packing:
        """In a series, the scales make a change in time cost alike in every grid.

        Otherwise they make a jump cost alike, less the `auto` weight, which was found quickest.
        """
        sizes = np.array([part.space.reservoir.cell_size() for part in self.parts])
        if not self.space.time.is_series:
            widths = np.sqrt(sizes) if self.space.grid.on_map else 1.0
            sizes = widths * np.array(auto_weights(self.inputs.apart()))
        scales = self._factors * sizes / sizes[0]
        cells = tuple(part.space.grid.shape for part in self.parts)
        return Packing(cells, tuple(scales.tolist()), _coupled_cosines(self.parts))

    def split(self, unknowns: Array) -> list[Array]:
        models = []
        for part, own in zip(self.parts, self._packing.unpack(unknowns), strict=True):
            bounded = own.clip(part.problem.lower, part.problem.upper)  # scaling has rounded it
            models.append(np.where(np.isclose(own, bounded, rtol=1e-12, atol=0), bounded, own))
        return models

    def join(self, unknowns: list[Array]) -> Array:
        return self._packing.pack(unknowns)

    def pressures(self, unknowns: Array) -> Array:
        return self.parts[0].pressures(self.split(unknowns)[0])

    def frame(self, model: Array) -> Array:
        return self.join([self.parts[0].frame(model), *[np.zeros(())] * len(self.inputs.others)])

    def _packed(self, operators: list[Operator]) -> Operator:
        """The sum of these operators, each on its own reservoir and with the rows of its sets."""
        rows = self.by_set(np.arange(count := sum(map(len, self.terms))))
        targets = [
            slice(None) if len(sensed) == len(rows) else joined([rows[index] for index in sensed])
            for sensed in (part.inputs.numbers for part in self.parts)
        ]
        return PackedOperator(self._packing, operators, targets, count)

    @cached_property
    def problem(self) -> Problem:
        packing, each = self._packing, [part.problem for part in self.parts]
        # A change in time is charged by one length for all: the height above the deepest.
        height, isotropic = max(p.inputs.height for p in self.parts), each[0].variation.isotropic
        variations = [part.space.variation(height, isotropic=isotropic) for part in self.parts]
        variation = packing.variation(variations, self._factors)
        prior = None
        if any(one.prior is not None for one in each):
            prior = self.join([np.zeros(o.shape) if o.prior is None else o.prior for o in each])
        if (sums := self.space.accumulation) is not None:
            lower, upper = zip(*(part.space.reservoir.bounds() for part in self.parts), strict=True)
            sums = replace(sums, lower=packing.pack(lower), upper=packing.pack(upper))
        return Problem(
            self._packed([one.operator for one in each]),
            joined([term.whiten(term.observed) for term in self.terms]),
            1.0,
            variation,
            packing.pack([np.broadcast_to(one.lower, one.shape) for one in each]),
            packing.pack([np.broadcast_to(one.upper, one.shape) for one in each]),
            self._constraints(np.zeros(variation.shape)),
            packing.place([np.broadcast_to(one.absent, one.shape) for one in each], fill=True),
            loss=self._loss(),
            prior=prior,
            accumulation=sums,
            sparsity=self._sparsity(),
        )

    def _sparsity(self) -> Array | None:
        """κ = f · k · area for each unknown, or None if all lie at one depth."""
        costs, time = size_costs([part.inputs for part in self.parts]), self.space.time
        if not any(costs):
            return None
        span = time.years.sum() if time.has_rates else 1.0
        kappas = np.multiply(costs, self._factors) * span / self._packing.scales
        pairs = zip(kappas, self.parts, strict=True)
        return self._packing.place([kappa * part.space.term_sizes() for kappa, part in pairs])

    def _term_sizes(self) -> Array:
        """The smoothness is stated for the first reservoir, and is the same in volume for all."""
        weights = weights_of([part.inputs for part in self.parts])
        return self._packing.place(
            [w * p.space.term_sizes() for w, p in zip(weights, self.parts, strict=True)]
        )

    def _constraints(self, model: Array) -> Constraints | None:
        pairs = zip(self.parts, self.split(model), strict=True)
        dates = model.size // math.prod(self._packing.shape)
        return self._packing.constraints([part._constraints(own) for part, own in pairs], dates)

    @cached_property
    def condensed(self) -> InverseProblem:
        return super().condensed if self.inputs.creep_alike else self

    @cached_property
    def nonlinear(self) -> Nonlinear | None:
        if all(part.nonlinear is None for part in self.parts):
            return None

        def jacobian(model: Array) -> Operator:
            pairs = zip(self.parts, self.split(model), strict=True)
            return self._packed(
                [p.nonlinear.jacobian(m) if p.nonlinear else p.problem.operator for p, m in pairs]
            )

        return Nonlinear(self.whitened, jacobian, self._constraints)

    def contributions(self, model: Array) -> list[Array]:
        """For each set, (reservoirs, values): what each reservoir adds to its values."""
        tables = [np.zeros((len(self.parts), len(term))) for term in self.terms]
        for row, (part, own) in enumerate(zip(self.parts, self.split(model), strict=True)):
            for index, values in zip(part.inputs.numbers, part.predict(own), strict=True):
                tables[index][row] = values
        return tables

    def predict(self, model: Array) -> list[Array]:
        return [table.sum(axis=0) for table in self.contributions(model)]

    def _kept_responses(self, kept: list[bool]) -> list[Response | GaugeResponse]:
        owners = [index for part in self.parts for index in part.inputs.numbers]
        return [response for response, at in zip(self.responses, owners, strict=True) if kept[at]]

    def _start(self) -> State:
        return {"m": self.join([part._start()["m"] for part in self.parts])}


def _coupled_cosines(parts: list[InverseProblem]) -> tuple[Mask, ...]:
    """Marks each grid's cosines that reach the ground from both its own depth and another's."""
    second_least = sorted(part.inputs.height for part in parts)[:2][-1]
    dampings = [
        max(part.inputs.height, second_least)
        * np.sqrt(wavenumbers_squared(part.space.grid.shape, part.space.grid.steps))
        for part in parts
    ]
    limit = np.sort(joined([d.ravel() for d in dampings]))[:MOST_COUPLED][-1]
    return tuple(damping <= min(limit, COUPLED_DAMPING) for damping in dampings)


@dataclass(frozen=True)
class WorkerInputs:
    """Inputs that are sent once to each worker, which then builds its own operator once."""

    inputs: InversionInputs

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def inverse(self) -> InverseProblem:
        """This process's own copy of the problem."""
        return inverse_problem(self.inputs)
