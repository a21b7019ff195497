"""The folds of a spatial block cross-validation, and one fold's solves along a ladder of α.

Whole blocks of stations are held out, so that noise which neighbours share cannot pass for signal.
The folds are solved loosely, on coarse cells and binned data, each α from the last one's state:
predictions settle long before the model does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem, WorkerInputs
from boundtv_cli.runtime.checkpoint import Piece
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.solver.problem import State

FOLDS = 5  # the usual choice, which also lets no two blocks of one fold touch
MIN_BLOCKS = 20  # blocks are narrowed until there are this many; a judgement
# From these numbers of blocks on, three folds and one fold hold out enough: 60 and 160 blocks.
MANY_BLOCKS, VERY_MANY_BLOCKS = 100, 800
PARTS = 8  # groups of a fold's blocks, whose scatter gives a standard error within one fold
MAX_CACHED_POINTS = 3000  # of a set with a full covariance: beyond, a fold's factor is not kept
FOLD_ITERATIONS = 20
"""Steps of the splitting at each α. Tuned on random fields: with more, the α that is chosen moved
by less than its own scatter."""
SERIES_FOLD_ITERATIONS = 40  # the dates of a series settle later; tuned on the sample injection
MIN_VALUES_PER_SQUARE = (
    3  # values to a half-width block, for their likeness to be judged; a judgement
)
SCORE, BLOCK_SUMS, INLIER_MISFIT, MODEL_RANGE, FIRST_PART = range(5)
"""The columns of a fold's scores: the held-out misfit, `Folds.patches`, the held-out squares that
are not wild, the model's range, and then the held-out squares in each of `PARTS` groups."""


@dataclass(frozen=True)
class Folds(WorkerInputs):
    """Coarse inputs, with the fold (`labels`) and the block (`places`) of each set's points."""

    labels: tuple[Array, ...]
    places: tuple[Array, ...]
    width: float
    blocks: int

    @classmethod
    def of(cls, coarse: InversionInputs, depths: float) -> "Folds | None":
        """Blocks up to this many depths wide. None if the stations are too few to hold any out."""
        grid = coarse.reservoir.grid
        x, y = (np.concatenate([getattr(d.observations, at) for d in coarse.sets]) for at in "xy")
        if not grid.on_map:
            x, y = np.hypot(x, y) if grid.geometry == "radial" else x, 0 * y
        width = coarse.height * depths
        for _ in range(12):
            i, j = (((at - at.min()) // width).astype(np.int64) for at in (x, y))
            place = np.unique(i * (j.max() + 1) + j, return_inverse=True)[1]
            blocks = int(place.max()) + 1
            if blocks >= MIN_BLOCKS or blocks == len(np.unique(x + 1j * y)):
                break
            width /= 1.5
        # A knight's move apart, no two blocks of one fold touch.
        label = (i + 2 * j) % FOLDS
        if not np.bincount(label, minlength=FOLDS).all():
            label = place % FOLDS
        if blocks < FOLDS:
            return None
        ends = np.cumsum([len(data.observations.x) for data in coarse.sets])[:-1]
        return cls(
            coarse, tuple(np.split(label, ends)), tuple(np.split(place, ends)), width, blocks
        )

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
    def _training_problems(self) -> dict[int, InverseProblem]:
        return {}

    def without(self, fold: int) -> InverseProblem:
        """The problem less one fold. It is kept for the next rungs, unless it is large."""
        rest = self._training_problems.get(fold) or self.inverse.subset(
            [at != fold for at in self.labels]
        )
        if not any(
            data.correlated and len(data.sigma) > MAX_CACHED_POINTS for data in self.inputs.sets
        ):
            self._training_problems[fold] = rest
        return rest

    @cached_property
    def _values(self) -> tuple[Array, Array, Array]:
        """Each value's fold, its block, and a number for that block at its date and component."""
        fold, block, patch, first = [], [], [], 0
        for term, label, place in zip(self.inverse.terms, self.labels, self.places, strict=True):
            for group in term.groups:
                points = term.rows.point[group.values]
                fold.append(label[points])
                block.append(place[points])
                patch.append(first + place[points])
                first += self.blocks
        return np.concatenate(fold), np.concatenate(block), np.concatenate(patch)

    def has_white_residuals(self, fold: int, model: Array) -> bool:
        """Whether the stations outside a fold, to which `model` was fitted, share no noise.

        No model can explain a pattern half a block wide, so shared noise leaves the residuals'
        sums over such squares larger than chance would. Sparse stations show nothing either way.
        """
        whole = self.without(fold)
        for term, residual in zip(
            whole.terms, whole.by_set(whole.residuals(model)[0]), strict=True
        ):
            observations, rows = term.data.observations, term.rows
            i, j = (
                (2 * (at - at.min()) // self.width).astype(np.int64)[rows.point]
                for at in (observations.x, observations.y)
            )
            keys = ((rows.date_index * 3 + rows.component) * (i.max() + 1) + i) * (j.max() + 1) + j
            sums = np.bincount(np.unique(keys, return_inverse=True)[1], residual)
            if len(residual) < MIN_VALUES_PER_SQUARE * len(sums) or sums @ sums > (
                1 + len(sums) ** -0.5
            ) * (residual @ residual):
                return False
        return True

    def scores(self, fold: int, model: Array, training_misfit: float) -> Array:
        """A row of scores, for a model that was found without this fold.

        The held-out misfit is what the held-out values add, given the others' offsets and noise.
        `BLOCK_SUMS` sums the squares of each block's summed residuals. Per value, that is the misfit
        which one free parameter can take from noise: its variance if it is white, and many times
        that if neighbours share it.
        """
        whole, (folds, blocks, patches) = self.inverse, self._values
        ordinary, excess = whole.residuals(model)
        out = folds == fold
        held, prior = ordinary[out], whole.problem.prior
        sums = np.bincount(patches[out], held)
        squares = held**2 + 2 * np.abs(held * excess[out])
        parts = np.bincount(np.unique(blocks[out], return_inverse=True)[1] % PARTS, squares, PARTS)
        departure = model if prior is None else model - prior
        extent = np.ptp(departure[..., whole.space.reservoir.inside])
        total = whole.misfit(ordinary, excess) - training_misfit
        return np.array([total, sums @ sums, total - squares.sum() + held @ held, extent, *parts])


@dataclass(frozen=True)
class FoldTask:
    """One fold's solves at each α in turn, the first from `state`."""

    fold: int
    alphas: Array
    smoothness: float | None
    state: State


def solve_fold(folds: Folds, task: FoldTask) -> Piece | None:
    """The state at the last α, with a row of `scores` for each α. None if it was stopped."""
    training, stop, state = folds.without(task.fold), task_stop(), task.state
    scores = []
    for alpha in task.alphas:
        steps = (SERIES_FOLD_ITERATIONS if folds.inputs.time.is_series else FOLD_ITERATIONS) * (
            1 if state else 3
        )
        model, state = training.estimate(alpha, steps, state or None, task.smoothness)
        if stop():
            return None
        scores.append(folds.scores(task.fold, model, training.misfit(*training.residuals(model))))
    return {**state, "scores": np.array(scores), "model": model}
