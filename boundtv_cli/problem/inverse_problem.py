"""The solver's problem, built from an inversion's inputs: operator, data, TV and limits."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.forward.gauges import GaugeResponse
from boundtv_cli.problem.forward.joint_operator import joint_operator
from boundtv_cli.problem.forward.response import Response
from boundtv_cli.problem.forward.separable_misfit import data_misfit
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit, joined
from boundtv_cli.solver.accumulation import OnRates
from boundtv_cli.solver.admm.bands import keep_temporaries
from boundtv_cli.solver.baselines import METHODS, unbounded
from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.convergence import warm_start
from boundtv_cli.solver.losses import Huber
from boundtv_cli.solver.minimise import estimate
from boundtv_cli.solver.nonlinear import ColumnScaled, Nonlinear, gauss_newton, relinearise
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.problem import Callback, Problem, Settings, Solution, State

# The method whose α serves one that cannot choose its own.
TUNED_AS = {"paper": "bound-tv", "clip-each": "bound-tv", "clip-after": "tv"}


class InverseProblem:
    """The operator and the rest of the problem, built once for any α and any data.

    The solver works on the reservoir's cells plus a frame of zeros where the edge is counted.
    Under rates its unknowns are the rates in the intervals. `crop` and `frame` pass between the
    solver's unknowns and a model on the user's grid.
    """

    def __init__(
        self,
        inputs: InversionInputs,
        responses: list[Response | GaugeResponse] | None = None,
        terms: list[DataMisfit] | None = None,
    ) -> None:
        keep_temporaries()
        self.inputs = inputs
        self.space, self._window = inputs.space.framed()
        self.terms = terms or [data_misfit(data, self.space) for data in inputs.sets]
        self.responses = responses or self._responses()

    def _responses(self) -> list[Response | GaugeResponse]:
        """Each set's operator from the cells to its stations, as its kind of observation asks."""
        reservoir, accuracy = self.space.reservoir, self.inputs.accuracy
        motion = [term.rows.stations for term in self.terms if term.data.kind.is_motion]
        if len(motion) < len(self.terms) and not reservoir.grid.on_map:
            accuracy = replace(accuracy, path="dense")  # a condensed profile has no single cells
        responses = iter(Response.of_all(reservoir.grid, motion, reservoir.inside, accuracy))

        def gauges(term: DataMisfit) -> GaugeResponse:
            response = GaugeResponse.of(self.inputs.reservoir, term.rows.stations, term.data.region)
            return response.framed(reservoir.grid.shape, self._window)

        return [gauges(t) if t.data.kind.is_gauge else next(responses) for t in self.terms]

    @property
    def parts(self) -> list["InverseProblem"]:
        """Each reservoir's own problem, whose data still hold the others' motion."""
        return [self]

    def split(self, unknowns: Array) -> list[Array]:
        """The unknowns of each of the `parts`."""
        return [unknowns]

    def join(self, unknowns: list[Array]) -> Array:
        """The inverse of `split`."""
        return unknowns[0]

    def cut(self, values: Array) -> Array:
        """Values on the solver's cells, cut down to the user's."""
        return values[self._window]

    def pad(self, values: Array) -> Array:
        """Values on the user's cells, put on the solver's, with 0 outside the outline."""
        padded = np.zeros(self.space.shape)
        padded[self._window] = values * self.inputs.reservoir.inside
        return padded

    def pressures(self, unknowns: Array) -> Array:
        """The model, on the solver's cells, that the solver's unknowns stand for."""
        if (sums := self.space.accumulation) is None:
            return unknowns
        values = sums.values(unknowns)
        bounded = values.clip(sums.lower, sums.upper)  # a sum at a bound may pass it by rounding
        return np.where(np.abs(values - bounded) <= 1e-12 * np.abs(values).max(), bounded, values)

    def crop(self, unknowns: Array) -> Array:
        """The model, on the user's cells, that the solver's unknowns stand for."""
        return self.cut(self.pressures(unknowns))

    def frame(self, model: Array) -> Array:
        """The inverse of `crop`."""
        sums, padded = self.space.accumulation, self.pad(model)
        return padded if sums is None else sums.rates(padded)

    @cached_property
    def operator(self) -> Operator:
        """The whitened data of a linear rock's `pressures`."""
        return joint_operator(self.space, self.terms, self.responses)

    @cached_property
    def problem(self) -> Problem:
        """The solver's problem, with α = 1 and plain TV; `problem_at` sets the two weights."""
        inputs, sums = self.inputs, self.space.accumulation
        isotropic = inputs.inversion.tv == "isotropic"
        variation = self.space.variation(inputs.height, isotropic=isotropic)
        absent = self.space.absent()[1 if sums else 0 :]
        return Problem(
            self.operator if sums is None else OnRates(self.operator, sums),
            joined([term.whiten(term.observed) for term in self.terms]),
            1.0,
            variation,
            *(self.space.bounds() if sums is None else sums.rate_bounds(variation.shape)),
            self._constraints(np.zeros(variation.shape)),
            absent if absent.any() else np.asarray(False),
            loss=self._loss(),
            prior=None if inputs.prior is None else self.frame(inputs.prior),
            accumulation=sums,
        )

    @cached_property
    def condensed(self) -> "InverseProblem":
        """The problem with each series condensed, where that changes the misfit by a constant."""
        sets = [term.data if term.data.robust else term.condensed() for term in self.terms]
        terms = [
            term if data is term.data else data_misfit(data, self.space)
            for data, term in zip(sets, self.terms, strict=True)
        ]
        if terms == self.terms:
            return self
        return type(self)(replace(self.inputs, sets=tuple(sets)), self.responses, terms)

    def _loss(self) -> Huber | None:
        """Huber's loss on the rows of the sets that ask for it, or None if no set does."""
        terms = self.terms
        threshold = joined([term.thresholds for term in terms])
        if np.isinf(threshold).all():
            return None
        nuisance_dof = sum(term.nuisance_dof for term in terms)
        return Huber(threshold, self.project if nuisance_dof else None, nuisance_dof)

    def project(self, whitened: Array) -> Array:
        """A whitened vector of all the sets, less what their nuisance terms can explain."""
        if len(self.terms) == 1:
            return self.terms[0].project(whitened)
        pairs = zip(self.terms, self.by_set(whitened), strict=True)
        return joined([term.project(part) for term, part in pairs])

    def problem_at(self, alpha: float, smoothness: float | None = None) -> Problem:
        """The problem at this α, and at this smoothness or else the stated one.

        A cell's term of TV is its size times the length of the gradient, so that product is where
        the term turns from quadratic to linear.
        """
        if smoothness is None:
            smoothness = self.inputs.inversion.fixed_smoothness
        if not smoothness:
            return replace(self.problem, alpha=alpha)
        variation = self.problem.variation.with_smoothness(smoothness * self._term_sizes())
        return replace(self.problem, alpha=alpha, variation=variation)

    def _term_sizes(self) -> Array:
        return self.space.term_sizes()

    def _constraints(self, model: Array) -> Constraints | None:
        """The constraints' tangent at `model`, on the solver's grid."""
        if self.inputs.constraints is None:
            return None
        constraints = self.inputs.constraints.tangent(self.space.reservoir.law, self.crop(model))
        matrix, cells = constraints.matrix, self.space.size
        columns = self.cut(np.arange(cells).reshape(self.space.shape)).ravel()[matrix.indices]
        framed = sparse.csr_array((matrix.data, columns, matrix.indptr), (len(constraints), cells))
        if (sums := self.space.accumulation) is not None:
            framed = self.space.through(framed, sparse.csr_array(sums.matrix))
        return replace(constraints, matrix=framed)

    @cached_property
    def nonlinear(self) -> Nonlinear | None:
        """The forward map and its Jacobian under a nonlinear compaction law; otherwise None."""
        law = self.space.reservoir.law
        if law.linear:
            return None

        def jacobian(model: Array) -> Operator:
            slope, sums = law.slope(self.pressures(model)), self.space.accumulation
            operator = self.operator_on_equivalent_pressure(slope)
            if sums is None:
                return ColumnScaled.of(operator, slope)
            return OnRates(operator, sums, slope)

        return Nonlinear(self.whitened, jacobian, self._constraints)

    def operator_on_equivalent_pressure(self, slope: Array) -> Operator:
        """The whitened data of a small change in φ(m), about a model at which φ′ is `slope`.

        The ground's motion is linear in φ(m). A gauge reads m, which changes 1/φ′ times as much.
        """
        if self.space.reservoir.law.linear or len(self.inputs.motion) == len(self.terms):
            return self.operator
        slopes = slope.reshape(self.space.time.count, -1)
        responses = [
            replace(r, factor=1 / slopes) if isinstance(r, GaugeResponse) else r
            for r in self.responses
        ]
        return joint_operator(self.space, self.terms, responses)

    def whitened(self, model: Array) -> Array:
        """The whitened data that a model on the solver's grid predicts."""
        if self.nonlinear is None:
            return self.problem.operator.forward(model)
        return joined([t.whiten(v) for t, v in zip(self.terms, self.predict(model), strict=True)])

    def residuals(self, model: Array) -> tuple[Array, Array]:
        """The whitened predicted − observed, as its quadratic part and its excess.

        The excess is what lies beyond Huber's threshold, and is 0 under least squares.
        """
        residual, loss = self.whitened(model) - self.problem.data, self.problem.loss
        if loss is None:
            return residual, np.zeros(len(residual))
        excess = loss.excess(residual)
        return self.project(residual - excess), excess

    def misfit(self, quadratic: Array, excess: Array) -> float:
        """The misfit of `residuals`: Σ quadratic² + 2 · threshold · |excess|."""
        total, loss = float(quadratic @ quadratic), self.problem.loss
        if loss is None:
            return total
        return total + 2 * float(loss.threshold[excess != 0] @ np.abs(excess[excess != 0]))

    def by_set(self, whitened: Array) -> list[Array]:
        """Cut a whitened vector into each set's part."""
        return np.split(whitened, np.cumsum([len(term) for term in self.terms])[:-1])

    def predict(self, model: Array) -> list[Array]:
        """Each set's values, without nuisance terms, for a model on the solver's grid."""
        pressures = self.space.by_date(self.pressures(model))
        sources = self.space.reservoir.law.equivalent_pressure(pressures)
        return [
            term.select(response.forward(pressures if term.data.kind.is_gauge else sources).ravel())
            for term, response in zip(self.terms, self.responses, strict=True)
        ]

    def problem_for(self, method: str) -> Problem:
        """The problem at α = 1 with the bounds that this method keeps while it iterates."""
        return (
            unbounded(self.problem) if method in ("tv", "tikhonov", "clip-after") else self.problem
        )

    def with_inputs(self, inputs: InversionInputs) -> "InverseProblem":
        """The same problem under other solver settings, with the same operator."""
        other = type(self)(inputs, self.responses, self.terms)
        other.problem = self.problem
        for new, old in zip(other.parts, self.parts, strict=True):
            new.operator = old.operator
        return other

    def subset(self, kept: list[Array]) -> "InverseProblem":
        """The problem with only the marked points of each set, on the same responses."""
        terms = [
            data_misfit(term.data.take(marks), self.space, term.rows.take(marks))
            for term, marks in zip(self.terms, kept, strict=True)
            if marks.any()
        ]
        inputs = replace(self.inputs, sets=tuple(term.data for term in terms))
        return type(self)(
            inputs, self._kept_responses([bool(marks.any()) for marks in kept]), terms
        )

    def _kept_responses(self, kept: list[bool]) -> list[Response | GaugeResponse]:
        return list(compress(self.responses, kept))

    def estimate(
        self, alpha: float, steps: int, start: State | None = None, smoothness: float | None = None
    ) -> tuple[Array, State]:
        """An unconverged model after this many steps, and the state from which to go on."""
        method, profile = self.inputs.inversion.method, self.space.is_single_profile
        if self.nonlinear is None and method in ("bound-tv", "tv") and not profile:
            problem = self.problem_at(alpha, smoothness)
            problem = unbounded(problem) if method == "tv" else problem
            state = estimate(problem, steps, start or self._start())
            return state["y"].astype(float), state
        # A profile is finished exactly at little cost, and other methods have their own steps.
        settings = Settings(tolerance=1e-3, max_iterations=5 * steps, finish=profile)
        solution = self.solve(alpha, start, settings=settings, smoothness=smoothness)
        return solution.model, warm_start(solution)

    def _start(self) -> State:
        """The stated starting model, or where that is 0, the prior."""
        first, prior = self.inputs.reservoir.start, self.inputs.prior
        model = first if prior is None or first.any() else prior
        if self.space.time.has_rates and model is first:  # it is reached at a steady rate
            cells = first * self.inputs.reservoir.inside
            model = np.multiply.outer(self.space.time.progress, cells)
        return {"m": self.frame(model)}

    def solve(
        self,
        alpha: float,
        start: State | None = None,
        callback: Callback | None = None,
        *,
        method: str | None = None,
        settings: Settings | None = None,
        data: Array | None = None,
        smoothness: float | None = None,
    ) -> Solution:
        """One solve, on the solver's grid. The keywords replace what the inputs say."""
        method, settings = method or self.inputs.inversion.method, settings or self.inputs.settings
        problem = self.problem_at(alpha, smoothness)
        problem = problem if data is None else replace(problem, data=data)
        start = start or self._start()
        if self.nonlinear is None:
            return METHODS[method](problem, settings, start, callback)
        if method in ("bound-tv", "tv"):
            problem = unbounded(problem) if method == "tv" else problem
            return gauss_newton(problem, self.nonlinear, settings, start, callback)
        return relinearise(METHODS[method], problem, self.nonlinear, settings, start, callback)
