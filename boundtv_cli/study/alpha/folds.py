"""The folds of a spatial block cross-validation, and one fold's solves along a path of α.

Whole blocks of stations are held out, so that noise which neighbours share cannot pass for signal.
The folds are solved loosely, on coarse cells and binned data, each α from the last one's state:
predictions converge long before the model does.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.stack.stacked_problem import WorkerInputs
from boundtv_cli.runtime.checkpoint import TaskResult
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.solver.problem import State
from boundtv_cli.study.diagnosis.visibility import station_places

FOLDS = 5  # the usual choice, which also lets no two blocks of one fold touch
MIN_BLOCKS = 20  # blocks are narrowed until there are this many; a judgement
# From these numbers of blocks on, three folds and one fold hold out enough: 60 and 160 blocks.
MANY_BLOCKS, VERY_MANY_BLOCKS = 100, 800
PARTS = 8  # groups of a fold's blocks, whose scatter gives a standard error within one fold
MAX_CACHED_POINTS = 3000  # a larger set's covariance is factorised anew for each task
# Iterations of the splitting at each α. Tuned on random fields: with more, the chosen α moved by
# less than its own scatter. A series converges later, and was tuned on the sample injection.
FOLD_ITERATIONS, SERIES_FOLD_ITERATIONS = 20, 40
MIN_VALUES_PER_SQUARE = 3  # on average, for `has_white_residuals` to judge; a judgement


class Column(IntEnum):
    """The columns of a fold's scores, of whitened held-out residuals r. Checkpoints store them."""

    MISFIT = 0  # the misfit of all the values, less that of the training values alone
    BLOCK_SUMS = 1  # Σ (Σ r over a block)²: about Σr² for white noise, and more if it is correlated
    INLIER_MISFIT = 2  # MISFIT without what lies beyond Huber's threshold
    MODEL_RANGE = 3  # the greatest less the least value of model − prior
    FIRST_PART = 4  # from here on, the misfit of each of `PARTS` groups of blocks


@dataclass(frozen=True)
class Folds(WorkerInputs):
    """Coarse inputs, with the fold and the block of each set's points. `width` is in metres."""

    point_folds: tuple[Array, ...]
    point_blocks: tuple[Array, ...]
    width: float
    blocks: int

    @classmethod
    def of(cls, coarse: InversionInputs, depths: float) -> "Folds | None":
        """Blocks up to this many depths wide. None if the stations are too few to hold any out."""
        places = station_places(coarse)
        x, y = places if coarse.space.grid.on_map else (places[0], 0 * places[0])
        width = coarse.height * depths
        for _ in range(12):
            i, j = _square_index(x, width), _square_index(y, width)
            block = np.unique(i * (j.max() + 1) + j, return_inverse=True)[1]
            blocks = int(block.max()) + 1
            if blocks >= MIN_BLOCKS or blocks == len(np.unique(x + 1j * y)):
                break
            width /= 1.5
        if blocks < FOLDS:
            return None
        fold = (i + 2 * j) % FOLDS  # a knight's move apart, no two blocks of one fold touch
        if not np.bincount(fold, minlength=FOLDS).all():
            fold = block % FOLDS
        ends = np.cumsum([len(data.observations.x) for data in coarse.sets])[:-1]
        return cls(coarse, tuple(np.split(fold, ends)), tuple(np.split(block, ends)), width, blocks)

    def widened(self, depths: float) -> "Folds | None":
        """The same data in wider blocks, or None if the stations are too few for any wider."""
        wide = Folds.of(self.inputs, depths)
        if wide is None or wide.width <= 1.1 * self.width:
            return None
        vars(wide)["inverse"] = self.inverse  # fills the cached property, to build no operator anew
        return wide

    @property
    def count(self) -> int:
        """The number of folds that are held out in turn."""
        if self.blocks >= VERY_MANY_BLOCKS and not any(d.correlated for d in self.inputs.sets):
            return 1
        return FOLDS if self.blocks < MANY_BLOCKS else 3

    @cached_property
    def _cache(self) -> dict[int, InverseProblem]:
        return {}

    def without(self, fold: int) -> InverseProblem:
        """The training problem, which lacks one fold. It is cached, unless it is large."""
        rest = self._cache.get(fold) or self.inverse.subset([at != fold for at in self.point_folds])
        if not any(d.correlated and len(d.sigma) > MAX_CACHED_POINTS for d in self.inputs.sets):
            self._cache[fold] = rest
        return rest

    @cached_property
    def _value_labels(self) -> tuple[Array, Array, Array]:
        """Each value's fold, its block, and a number for that block at its date and component."""
        folds, blocks, dated_blocks, first = [], [], [], 0
        for index, term in enumerate(self.inverse.terms):
            for group in term.groups:
                points = term.rows.point[group.values]
                folds.append(self.point_folds[index][points])
                blocks.append(self.point_blocks[index][points])
                dated_blocks.append(first + blocks[-1])
                first += self.blocks
        return np.concatenate(folds), np.concatenate(blocks), np.concatenate(dated_blocks)

    def has_white_residuals(self, fold: int, model: Array) -> bool:
        """Whether the stations outside a fold, to which `model` was fitted, show white noise.

        No model can explain a pattern half a block wide, so correlated noise leaves the residuals'
        sums over such squares larger than chance would. Stations too sparse to tell give False.
        """
        training = self.without(fold)
        residuals = training.by_set(training.residuals(model)[0])
        for term, residual in zip(training.terms, residuals, strict=True):
            observations, rows = term.data.observations, term.rows
            i = _square_index(observations.x, self.width / 2)[rows.point]
            j = _square_index(observations.y, self.width / 2)[rows.point]
            keys = ((rows.date_index * 3 + rows.component) * (i.max() + 1) + i) * (j.max() + 1) + j
            sums = np.bincount(np.unique(keys, return_inverse=True)[1], residual)
            by_chance = (1 + len(sums) ** -0.5) * (residual @ residual)
            if len(residual) < MIN_VALUES_PER_SQUARE * len(sums) or sums @ sums > by_chance:
                return False
        return True

    def scores(self, fold: int, model: Array, training_misfit: float) -> Array:
        """A row with each `Column`, for a model that was found without this fold."""
        whole, (folds, blocks, dated_blocks) = self.inverse, self._value_labels
        ordinary, excess = whole.residuals(model)
        out = folds == fold
        held, prior = ordinary[out], whole.problem.prior
        sums = np.bincount(dated_blocks[out], held)
        squares = held**2 + 2 * np.abs(held * excess[out])
        parts = np.bincount(np.unique(blocks[out], return_inverse=True)[1] % PARTS, squares, PARTS)
        departure = model if prior is None else model - prior
        extent = np.ptp(whole.pressures(departure)[..., whole.space.reservoir.inside])
        total = whole.misfit(ordinary, excess) - training_misfit
        return np.array([total, sums @ sums, total - squares.sum() + held @ held, extent, *parts])


def _square_index(coordinates: Array, width: float) -> Array:
    """The number, along one axis, of the square of this width in which each point lies."""
    return np.asarray((coordinates - coordinates.min()) // width, dtype=np.int64)


@dataclass(frozen=True)
class FoldTask:
    """One fold's solves at each α in turn. The first starts from `state`, unless that is empty."""

    fold: int
    alphas: Array
    smoothness: float | None
    state: State


def solve_fold(folds: Folds, task: FoldTask) -> TaskResult | None:
    """The state and model at the last α, and a row of `scores` for each α. None if stopped."""
    training, stop, state = folds.without(task.fold), task_stop(), task.state
    warm_iterations = SERIES_FOLD_ITERATIONS if folds.inputs.time.is_series else FOLD_ITERATIONS
    scores = []
    for alpha in task.alphas:
        iterations = warm_iterations if state else 3 * warm_iterations
        model, state = training.estimate(alpha, iterations, state or None, task.smoothness)
        if stop():
            return None
        scores.append(folds.scores(task.fold, model, training.misfit(*training.residuals(model))))
    return {**state, "scores": np.array(scores), "model": model}
