"""A finished inversion, in the form in which the studies repeat it here or on workers."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.stack.stacked_problem import WorkerInputs
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.solver.convergence import warm_start
from boundtv_cli.solver.problem import Solution, State

# The tightest gap to which a repeated solve is taken. A judgement: it is the default tolerance.
TIGHTEST_GAP = 1e-4
ROUGH_ERROR = 1e-3  # a judgement: far below what a range shows


@dataclass(frozen=True)
class FinishedRun(WorkerInputs):
    """The inputs of a finished inversion, its α, and where its solver ended."""

    alpha: float
    state: State
    model: Array
    """The model that was found, on the user's grid."""
    noise: Array
    """Each set's rms residual in units of its stated noise, with outliers cut to the threshold."""
    together: "FinishedRun | None" = None
    """If other reservoirs' motion was taken off the data: the run of all, with this one first."""

    @classmethod
    def of(cls, inverse: InverseProblem, alpha: float, solution: Solution) -> "FinishedRun":
        """The run that ended in this solution."""
        return cls.around(inverse, alpha, solution.model, warm_start(solution))

    @classmethod
    def around(
        cls, inverse: InverseProblem, alpha: float, model: Array, state: State
    ) -> "FinishedRun":
        """The run with this model on the solver's grid. In this process it shares the operator."""
        parts = inverse.by_set(inverse.residuals(model)[0])
        free = [max(len(term) - term.nuisance_dof, 1) for term in inverse.terms]
        noise = np.sqrt(np.divide([part @ part for part in parts], free))
        run = cls(inverse.inputs, alpha, state, inverse.crop(model), noise)
        run.__dict__["inverse"] = inverse
        return run

    def among(self, together: "FinishedRun") -> "FinishedRun":
        """This run as one of several reservoirs', with the same operator."""
        run = replace(self, together=together)
        run.__dict__["inverse"] = self.inverse
        return run

    def rough(self) -> "FinishedRun":
        """This run with a quicker operator, whose error is `ROUGH_ERROR`."""
        accuracy = replace(self.inputs.accuracy, error=ROUGH_ERROR)
        run = replace(self, inputs=replace(self.inputs, accuracy=accuracy), together=None)
        run.__dict__["inverse"] = InverseProblem(run.inputs, None, self.inverse.terms)
        return run

    @property
    def independent_values(self) -> Array:
        """For each set, the number of its values less that of its nuisance terms."""
        return np.array([len(term) - term.nuisance_dof for term in self.inverse.terms])

    def piece_name(self, study: str) -> str:
        """A name for a study's pieces of the checkpoint, which no other model's pieces have."""
        digest = hashlib.sha256(np.ascontiguousarray(self.model).data)
        noise = [data.correlation for data in self.inputs.sets]
        digest.update(repr((self.inputs.accuracy, noise)).encode())
        digest.update(ascii(self.inputs.reservoir.name)[1:-1].encode())
        return f"{study}-{digest.hexdigest()[:12]}"

    def noisy(self, clean: Array, seed: list[int], noise: Array) -> Array:
        """Whitened data plus fresh noise, of this size for each set."""
        inverse = self.inverse
        sizes = np.repeat(noise, [len(term) for term in inverse.terms])
        draw = np.random.default_rng(seed).standard_normal(len(sizes))
        return clean + inverse.project(sizes * draw)

    def solve(
        self, start: State | None, data: Array | None = None, gap: float = TIGHTEST_GAP
    ) -> Array | None:
        """The model, on the user's grid, for these whitened data. None if the task was stopped."""
        inverse, stop, settings = self.inverse, task_stop(), self.inputs.settings
        settings = replace(settings, tolerance=max(settings.tolerance, gap))
        solution = inverse.solve(self.alpha, start, lambda _: stop(), settings=settings, data=data)
        return None if solution.status == "interrupted" else inverse.crop(solution.model)
