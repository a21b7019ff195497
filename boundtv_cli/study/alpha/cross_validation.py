"""The search for α by block cross-validation: which values to try, and which to take.

α is tried on a ladder whose rungs are a factor of √10 apart. Where there are many blocks, one fold
climbs alone first, so that the others can skip the rungs that are far too low.
"""

from collections.abc import Callable, Iterable

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.result import AlphaCurve
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.problem import State
from boundtv_cli.study.alpha.folds import (
    BLOCK_SUMS,
    FIRST_PART,
    FOLDS,
    INLIER_MISFIT,
    MANY_BLOCKS,
    MODEL_RANGE,
    PARTS,
    SCORE,
    Folds,
    FoldTask,
    solve_fold,
)  # fmt: skip

STEP = 10**0.5  # the model's error changes by under 10% within half a rung of its least
MAX_ALPHAS = 23  # eleven decades above the least α, which only noise-free data need
MIN_ALPHAS_ON_PLATEAU = (
    9  # a level stretch among this many first rungs may yet fall further; a judgement
)
ENOUGH_BLOCKS = 40  # from here on one fold, of 8 blocks, may scout; a judgement
STEEP_FALL = 1.5  # a score that falls by this factor in one rung is far from its least; a judgement
FIRST_ALPHAS = 4  # that all folds try before the curve is looked at
CLEAR_EXCESS = 2.0  # standard errors by which a rung is worse than the best beyond doubt
CORRELATION_RATIO = (
    2.0  # times as patchy as white noise, from which blocks may share noise; a judgement
)
ERRORS_WITH_COVARIANCE = 0.25
"""The standard errors allowed where every set has a covariance, which predicts held-out blocks from
their neighbours whatever the model, and so flattens the curve. Tuned on correlated noise."""


class AlphaPath:
    """The folds' scores at α = `first` · √10^rung, for one smoothness.

    `name` keys the work in the checkpoint. `progress` is given an α and a model after each round.
    """

    def __init__(
        self,
        folds: Folds,
        first: float,
        context: Context,
        name: str,
        progress: Callable[[float, Array], None],
        smoothness: float | None = None,
    ) -> None:
        self.folds, self.first, self.smoothness = folds, first, smoothness
        self._context, self._name, self._progress, self._rounds = context, name, progress, 0
        self._scores: list[dict[int, Array]] = [{} for _ in range(folds.count)]
        # The state at each fold's lowest and highest rung, from which it goes on down or up.
        self._ends: list[dict[int, State]] = [{} for _ in range(folds.count)]

        self._models: dict[int, tuple[int, Array]] = {}

    def alpha(self, index: float) -> float:
        """The α at a rung, which need not be whole."""
        return float(self.first * STEP**index)

    @property
    def indices(self) -> list[int]:
        """Those that every fold has tried, ascending."""
        return sorted(set.intersection(*map(set, self._scores)))

    def run(self, indices: Iterable[int], folds: Iterable[int] | None = None) -> None:
        """Have these folds, or all, try those of the rungs that they have not, in this order."""
        tasks, wanted, indices = [], [], list(indices)
        for fold in range(self.folds.count) if folds is None else folds:
            if todo := [index for index in indices if index not in self._scores[fold]]:
                ends = self._ends[fold]
                state = ends[min(ends, key=lambda index: abs(index - todo[0]))] if ends else {}
                alphas = np.array([self.alpha(index) for index in todo])
                tasks.append(FoldTask(fold, alphas, self.smoothness, state))
                wanted.append(todo)
        if not tasks:
            return
        name, self._rounds = f"{self._name}-round{self._rounds}", self._rounds + 1
        try:
            pieces = self._context.gather("Choosing α", name, solve_fold, tasks, self.folds)
        except StoppedError:
            raise StoppedError(self.alpha(self.pick()[0] if self.indices else 3)) from None
        for task, todo, piece in zip(tasks, wanted, pieces, strict=True):
            self._scores[task.fold].update(zip(todo, piece["scores"], strict=True))
            ends = self._ends[task.fold]
            ends[todo[-1]] = {key: piece[key] for key in piece if key not in ("scores", "model")}
            self._ends[task.fold] = {index: ends[index] for index in (min(ends), max(ends))}
        self._models[wanted[0][-1]] = tasks[0].fold, pieces[0]["model"]
        self._progress(self.alpha(wanted[0][-1]), pieces[0]["model"])

    def search(self, lowest: int = 0, start: int | None = None) -> None:
        """Climb from `start`, or from where the scout says, until the best rung is behind.

        The ladder is extended down, as far as `lowest`, while its foot is not clearly too low.
        """
        start = self._bracket() if start is None else max(start, lowest)
        self.run(range(start, start + FIRST_ALPHAS))
        margin = 2 if self.folds.blocks < MANY_BLOCKS else 1
        while len(indices := self.indices) < MAX_ALPHAS:
            curve, at_top = self.curve(), self.pick()[1]
            best, excess = int(curve.score.argmin()), curve.score - curve.score.min()
            rising = best + margin < len(indices) and excess[-1] > curve.spread[-1]
            fell = excess[0] > CLEAR_EXCESS * curve.spread[0]
            # With few blocks the curve can rest on a shelf, and then fall further.
            trusted = fell and self.folds.blocks >= ENOUGH_BLOCKS
            level = not at_top and (trusted or indices[-1] + 1 >= MIN_ALPHAS_ON_PLATEAU)
            if not rising and not level and indices[-1] + 1 < MAX_ALPHAS:
                self.run([indices[-1] + 1])
            elif not fell and indices[0] > lowest and self.pick()[0] < indices[0] + 1:
                self.run([indices[0] - 1])
            else:
                break

    def _bracket(self) -> int:
        """Climb with the first fold while its score falls steeply, and return where to start.

        One fold is too noisy to place the best rung, but can tell those that are far too low.
        """
        scores = self._scores[0]
        for index in range(MAX_ALPHAS - FIRST_ALPHAS if self.folds.blocks >= ENOUGH_BLOCKS else 0):
            self.run([index, index + 1], [0])
            if not scores[index][SCORE] > STEEP_FALL * scores[index + 1][SCORE]:
                return max(index - 1, 0)
        return 0

    def table(self) -> Array:
        """(folds, rungs, columns): every fold's scores at the rungs that all have tried."""
        return np.array([[scores[index] for index in self.indices] for scores in self._scores])

    def curve(self) -> AlphaCurve:
        """The held-out misfit per value, and the standard error of its excess over the least."""
        rows = self.folds.inverse.problem.operator.rows
        table = self.table() * FOLDS / rows
        shares = table[..., SCORE]
        best = shares.mean(axis=0).argmin()
        if self.folds.count > 1:
            scatter = (shares - shares[:, [best]]).std(axis=0, ddof=1) / np.sqrt(len(shares))
        else:
            parts = table[0, :, FIRST_PART:]
            scatter = np.array([_standard_error(row - parts[best]) for row in parts])
        # Folds that agree say nothing of noise which they all share, so that is allowed for too.
        return AlphaCurve(
            alpha=np.array([self.alpha(index) for index in self.indices]),
            score=shares.mean(axis=0),
            spread=np.hypot(scatter, table[:, best, BLOCK_SUMS].mean() / rows),
            label="held-out misfit per value",
        )

    def pick(self) -> tuple[float, bool]:
        """The lowest rung within a standard error of the best, and whether it is at the top."""
        curve, correlated = self.curve(), all(data.correlated for data in self.folds.inputs.sets)
        allowed = curve.spread * (ERRORS_WITH_COVARIANCE if correlated else 1)
        excess = curve.score - curve.score.min() - 1e-6 * abs(curve.score.min()) - allowed
        at, top = int(np.argmax(excess <= 0)), len(excess) - 1
        back = excess[at] / (excess[at] - excess[at - 1]) if at else 0.0
        return float(self.indices[at] - back), at >= top - int(curve.score.argmin() == top)

    def _at_best(self) -> Array:
        table = self.table()
        return np.asarray(table[:, table[..., SCORE].sum(axis=0).argmin()])

    def has_correlated_noise(self) -> bool:
        """Whether neighbouring blocks may share noise, so that fitting it would be rewarded.

        The held-out residuals are then patchy. But so they are where a strong signal is hard to
        predict, which the residuals of the stations that were kept can tell apart.
        """
        best = self._at_best().sum(axis=0)
        if best[BLOCK_SUMS] <= CORRELATION_RATIO * best[INLIER_MISFIT]:
            return False
        index = self.pick()[0] + 0.5
        fold, model = self._models[min(self._models, key=lambda at: abs(at - index))]
        return not self.folds.has_white_residuals(fold, model)

    def model_range(self) -> float:
        """The folds' typical span from least to greatest value, at the α that is picked."""
        spans = np.median(self.table()[..., MODEL_RANGE], axis=0)
        return float(np.interp(self.pick()[0], self.indices, spans))

    def excess_over(self, other: "AlphaPath") -> float:
        """By how many standard errors this ladder's best held-out misfit exceeds the other's."""
        difference = self._at_best() - other._at_best()
        error = _standard_error(difference[:, FIRST_PART : FIRST_PART + PARTS].ravel())
        return float(difference[:, SCORE].sum() / (error or 1.0))


def _standard_error(parts: Array) -> float:
    """That of the sum of independent parts."""
    return float(parts.std(ddof=1) * np.sqrt(len(parts)))
