"""The problem that every method solves, its settings, and what comes back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.core.arrays import Array
from boundtv_cli.solver.accumulation import Accumulation
from boundtv_cli.solver.constraints import Constraints
from boundtv_cli.solver.losses import Huber
from boundtv_cli.solver.operators import Operator
from boundtv_cli.solver.variation import Variation

Status = Literal["running", "converged", "max_iterations", "interrupted"]
StateKey = Literal[
    "m", "x", "y", "p", "nu", "mu", "penalties", "best", "bound", "iterations", "history"
]
State = dict[StateKey, Array]
"""The variables from which a solve can start or carry on. Only `m` is required.

m is the model, x its split-off gradient and y its copy within the bounds. p, nu and mu are the
unscaled multipliers of x, y and the constraints. `penalties` holds λ, δ and the time axis's
stretch. `best`, `bound`, `iterations` and `history` are the progress on one particular problem.
"""
HISTORY_COLUMNS = (
    "iteration",
    "objective",
    "gap",
    "primal_residual",
    "dual_residual",
    "model_change",
    "lambda",
    "delta",
    "seconds",
    "stage",
)
INTEGER_COLUMNS = ("iteration", "stage")


@dataclass(frozen=True)
class Problem:
    """Minimise J(m) = TV(m) + α/2 ‖Am − d‖² with lower ≤ m ≤ upper, under the constraints.

    A and d are whitened: divided by the noise, with one row per datum. Each bound is 0-dimensional
    or has the model's shape, and is infinite where there is none.
    """

    operator: Operator
    data: Array
    alpha: float
    variation: Variation
    lower: Array = field(default_factory=lambda: np.asarray(-np.inf))
    upper: Array = field(default_factory=lambda: np.asarray(np.inf))
    constraints: Constraints | None = None
    absent: Array = field(default_factory=lambda: np.asarray(False))
    """Cells that are no part of the model. Their bounds are 0, which even baselines keep."""
    loss: Huber | None = None
    """Takes the place of ‖Am − d‖², if it is given."""
    prior: Array | None = None
    """TV acts on m − prior. Bounds, constraints and the direction in time remain those of m."""
    accumulation: Accumulation | None = None
    """If m holds rates: how they add up, and the bounds on their sums."""
    sparsity: Array | None = None
    """κ ≥ 0 for each cell, if J also has the term Σ κ |m − prior|. It is counted as part of TV."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "variation", self.variation.with_prior(self.prior))

    @property
    def shape(self) -> tuple[int, ...]:
        """The model's shape."""
        return self.variation.shape

    @property
    def cells(self) -> int:
        """The number of unknowns, over all dates."""
        return math.prod(self.shape)

    @property
    def bounded_sums(self) -> Accumulation | None:
        """The `accumulation`, if its bounds say more than `lower` and `upper` do."""
        return self.accumulation if self.accumulation and self.accumulation.binds else None

    def cell_bounds(self) -> tuple[Array, Array]:
        """Read-only views of the lower and the upper bound, in the model's shape."""
        return np.broadcast_to(self.lower, self.shape), np.broadcast_to(self.upper, self.shape)

    def bounds_in(self, dtype: DTypeLike) -> list[Array]:
        """The lower and the upper bound in this precision, beyond whose range they are infinite."""
        with np.errstate(over="ignore"):
            return [bound.astype(dtype) for bound in (self.lower, self.upper)]

    @cached_property
    def sparsity_slopes(self) -> tuple[Array, Array]:
        """The least and greatest slope of κ |m − prior| within the bounds. Each is −κ or κ."""
        assert self.sparsity is not None
        kappa, (lower, upper) = self.sparsity, map(self.variation.departure, self.cell_bounds())
        least = np.where(lower < 0, -kappa, kappa)
        return least, np.where(upper > 0, kappa, least)

    def misfit(self, model: Array) -> float:
        """The misfit ‖Am − d‖², or the loss of Am − d."""
        return self.misfit_of(self.operator.forward(model) - self.data)

    def misfit_of(self, residual: Array) -> float:
        """The misfit of a whitened residual, predicted minus observed."""
        return float(residual @ residual) if self.loss is None else self.loss.value(residual)

    def influence(self, model: Array) -> Array:
        """Am − d, clipped under Huber's loss. The gradient of α/2 · misfit is αAᵀ times this."""
        residual = self.operator.forward(model) - self.data
        return residual if self.loss is None else self.loss.influence(residual)

    def data_without_outliers(self, model: Array) -> Array:
        """The data for which least squares has the loss's gradient at `model`. Without one, d."""
        if self.loss is None:
            return self.data
        predicted = self.operator.forward(model)
        return np.asarray(predicted - self.loss.influence(predicted - self.data))

    def regulariser(self, model: Array) -> float:
        """TV(m), plus any term of `sparsity`."""
        tv = self.variation.value(model)
        if self.sparsity is None:
            return tv
        return tv + float(np.sum(self.sparsity * np.abs(self.variation.departure(model))))

    def objective(self, model: Array) -> float:
        """The objective J(m)."""
        return self.regulariser(model) + self.alpha / 2 * self.misfit(model)

    def model_size(self) -> float:
        """A rough size of the model's values, from one steepest-descent step on the data."""
        direction = self.operator.adjoint(self.data)
        image = self.operator.forward(direction)
        energy = float(image @ image)
        length = float(np.vdot(direction, direction)) / energy if energy else 0.0
        forced = np.abs(np.clip(0.0, self.lower, self.upper)).max()
        return max(length * float(np.abs(direction).max()), float(forced)) or 1.0

    def feasible(self, model: Array) -> Array:
        """A nearby model within the bounds that runs the right way in time."""
        model = model.astype(float).clip(self.lower, self.upper)
        if self.bounded_sums:
            return self.bounded_sums.clip(model)
        direction = self.variation.time.direction if self.variation.time else 0
        if not direction:
            return model
        lower, upper = self.cell_bounds()
        least, most = (lower, upper) if direction > 0 else (-upper, -lower)
        rising = direction * model
        rising = (np.maximum.accumulate(rising) + np.minimum.accumulate(rising[::-1])[::-1]) / 2
        limits = np.maximum.accumulate(least), np.minimum.accumulate(most[::-1])[::-1]
        return np.asarray(direction * np.clip(rising, *limits))


@dataclass(frozen=True)
class Settings:
    """How to iterate. A penalty of None is scaled and adapted; a number is used as given."""

    tolerance: float = 1e-4
    max_iterations: int = 20000
    lambda_: float | None = None
    delta: float | None = None
    inner_iterations: int = 1
    finish: bool = True
    """Let an exact method take over a small problem where that is quicker."""
    memory: int = 20
    """CG directions carried across outer iterations, for an operator with no sketch."""


@dataclass(frozen=True)
class Solution:
    """The best model so far, and what is proven about it."""

    model: Array
    status: Status
    objective: float
    tv: float
    misfit: float
    gap: float | None
    """A proven upper limit on (J − J*)/J, where the method has a proof."""
    iterations: int
    history: dict[str, list[float]]
    state: State
    """The iteration's variables, from which another solve can start or carry on."""
    optimality: float | None = None
    """For a nonlinear operator: the proven gap of the problem linearised at `model`."""

    def with_constant(self, misfit: float, alpha: float) -> "Solution":
        """The same solution of a problem whose misfit is larger by this constant."""
        added, objectives = alpha / 2 * misfit, np.array(self.history.get("objective", ()))
        gaps = np.array(self.history.get("gap", ())) * objectives / (objectives + added)
        history = {"objective": (objectives + added).tolist(), "gap": gaps.tolist()}
        return replace(
            self,
            objective=self.objective + added,
            misfit=self.misfit + misfit,
            gap=self.gap and self.gap * self.objective / (self.objective + added),
            history=self.history | history,
        )


Callback = Callable[[Solution], bool | None]
"""Called whenever progress is measured. A true result stops the run as `interrupted`."""


def record(history: dict[str, list[float]], values: dict[str, float]) -> None:
    """Add a row to the history, with NaN for what was not computed."""
    for name in HISTORY_COLUMNS:
        value = values.get(name, np.nan)
        history.setdefault(name, []).append(int(value) if name in INTEGER_COLUMNS else float(value))


@dataclass(frozen=True)
class Candidate:
    """A model and its multipliers from an exact method, for the certificate to judge."""

    model: Array
    p: Array
    mu: Array | None = None
    r: Array | None = None
    """The data's multiplier, where the method knows it better than the model's residual does."""
    provisional: bool = False
    """Whether the method is about to do better, so that the run should not stop here."""
    unbalanced: bool = False
    """Whether the certificate must first find the flux that balances the data's gradient."""
