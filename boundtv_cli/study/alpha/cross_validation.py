"""The search for α by block cross-validation: which values to try, and which to take.

The values tried are α_k = α_0 · √10^k, for whole indices k. At each, the score S_k is the held-out
misfit per value, averaged over the folds. The choice is the least α, interpolated in k, with

    S_k − min S ≤ s_k,

where s_k is the standard error of that difference (the one-standard-error rule). So the model has
the least structure that predicts the held-out blocks as well as any, and the sigmas' scale cancels.
"""

from collections.abc import Callable, Iterable

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.result import AlphaCurve
from boundtv_cli.runtime.context import Context, StoppedError
from boundtv_cli.solver.problem import State
from boundtv_cli.study.alpha.alpha_range import ALPHA_STEP
from boundtv_cli.study.alpha.folds import FOLDS, MANY_BLOCKS, Column, Folds, FoldTask, solve_fold

MAX_ALPHAS = 23  # eleven decades above the least α, which only noise-free data need
# The next six are judgements.
FIRST_ALPHAS = 4  # the number that all folds try before the curve is looked at
MIN_ALPHAS_ON_PLATEAU = 9  # a level stretch among this many first values may yet fall further
ENOUGH_BLOCKS = 40  # from here on one fold can bracket α, and a plateau after a fall is trusted
STEEP_FALL = 1.5  # a score that falls by this factor in one step is far from its minimum
CLEAR_EXCESS = 2.0  # standard errors by which a score is clearly worse than the best
CORRELATION_RATIO = 2.0  # of `BLOCK_SUMS` to `INLIER_MISFIT`, from which noise may be correlated
ERRORS_WITH_COVARIANCE = 0.25
"""The factor on s_k where every set has a covariance, which predicts held-out blocks from their
neighbours whatever the model, and so flattens the curve. Tuned on fields with correlated noise."""

Progress = Callable[[float, Array], None]
"""A function that is given an α that a search has tried, with its model."""


class AlphaPath:
    """The folds' scores at α = `first` · √10^index, for one smoothness.

    `name` keys the work in the checkpoint. `progress` is called after each round of tasks.
    """

    def __init__(
        self,
        folds: Folds,
        first: float,
        context: Context,
        name: str,
        progress: Progress,
        smoothness: float | None = None,
    ) -> None:
        self.folds, self.first, self.smoothness = folds, first, smoothness
        self._context, self._name, self._progress = context, name, progress
        self._rounds = 0
        self._scores: list[dict[int, Array]] = [{} for _ in range(folds.count)]
        # Each fold's state at its lowest and its highest index, from which it goes on down or up.
        self._ends: list[dict[int, State]] = [{} for _ in range(folds.count)]
        self._models: dict[int, tuple[int, Array]] = {}  # by index: one fold, and its model

    def alpha(self, index: float) -> float:
        """The α at an index, which need not be whole."""
        return float(self.first * ALPHA_STEP**index)

    @property
    def indices(self) -> list[int]:
        """The indices that every fold has tried, ascending."""
        return sorted(set.intersection(*map(set, self._scores)))

    def run(self, indices: Iterable[int], folds: Iterable[int] | None = None) -> None:
        """Have these folds, or all, solve in this order at the indices that they have not tried."""
        indices = list(indices)
        untried = {}
        for fold in range(self.folds.count) if folds is None else folds:
            if todo := [index for index in indices if index not in self._scores[fold]]:
                untried[fold] = todo
        if not untried:
            return
        tasks = [self._task(fold, todo) for fold, todo in untried.items()]
        name = f"{self._name}-round{self._rounds}"
        self._rounds += 1
        try:
            pieces = self._context.gather("Choosing α", name, solve_fold, tasks, self.folds)
        except StoppedError:
            raise StoppedError(self.alpha(self.pick()[0] if self.indices else 3)) from None
        for (fold, todo), piece in zip(untried.items(), pieces, strict=True):
            self._scores[fold].update(zip(todo, piece["scores"], strict=True))
            ends = self._ends[fold]
            ends[todo[-1]] = {key: piece[key] for key in piece if key not in ("scores", "model")}
            self._ends[fold] = {index: ends[index] for index in (min(ends), max(ends))}
        fold, model = tasks[0].fold, pieces[0]["model"]
        self._models[untried[fold][-1]] = fold, model
        self._progress(self.alpha(untried[fold][-1]), model)

    def _task(self, fold: int, indices: list[int]) -> FoldTask:
        """A fold's task, which starts from the nearer end of what the fold has solved."""
        ends = self._ends[fold]
        state = ends[min(ends, key=lambda end: abs(end - indices[0]))] if ends else {}
        return FoldTask(fold, np.array([self.alpha(at) for at in indices]), self.smoothness, state)

    def search(self, lowest: int = 0, start: int | None = None) -> None:
        """Raise α from the index `start`, or from a bracket, until the score rises or levels off.

        The path is extended down, as far as `lowest`, while its least α is not clearly too low.
        """
        start = self._bracket() if start is None else max(start, lowest)
        self.run(range(start, start + FIRST_ALPHAS))
        margin = 2 if self.folds.blocks < MANY_BLOCKS else 1
        while len(self.indices) < MAX_ALPHAS:
            indices, curve, (picked, at_top) = self.indices, self.curve(), self.pick()
            best, excess = int(curve.score.argmin()), curve.score - curve.score.min()
            rising = best + margin < len(indices) and excess[-1] > curve.spread[-1]
            fell = excess[0] > CLEAR_EXCESS * curve.spread[0]
            # With few blocks the curve can rest on a plateau, and then fall further.
            trusted = fell and self.folds.blocks >= ENOUGH_BLOCKS
            level = not at_top and (trusted or indices[-1] + 1 >= MIN_ALPHAS_ON_PLATEAU)
            if not rising and not level and indices[-1] + 1 < MAX_ALPHAS:
                self.run([indices[-1] + 1])
            elif not fell and indices[0] > lowest and picked < indices[0] + 1:
                self.run([indices[0] - 1])
            else:
                break

    def _bracket(self) -> int:
        """Raise α for the first fold while its score falls steeply, and return where to start.

        One fold is too noisy to place the best α, but spares the others those that are far too low.
        """
        if self.folds.blocks < ENOUGH_BLOCKS:
            return 0
        scores = self._scores[0]
        for index in range(MAX_ALPHAS - FIRST_ALPHAS):
            self.run([index, index + 1], [0])
            if not scores[index][Column.MISFIT] > STEEP_FALL * scores[index + 1][Column.MISFIT]:
                return max(index - 1, 0)
        return 0

    def _table(self) -> Array:
        """(folds, indices, columns): every fold's scores at the indices that all have tried."""
        return np.array([[scores[index] for index in self.indices] for scores in self._scores])

    def curve(self) -> AlphaCurve:
        """The score S and the standard error s at each α.

        s is the scatter between the folds, or a lone fold's parts. Folds that agree say nothing of
        noise that they all share, so the misfit that one free parameter can take from the noise
        (`BLOCK_SUMS` per value, over the number of values) is added in quadrature.
        """
        rows = self.folds.inverse.problem.operator.rows
        table = self._table() * FOLDS / rows
        scores = table[..., Column.MISFIT]
        best = scores.mean(axis=0).argmin()
        if self.folds.count > 1:
            scatter = (scores - scores[:, [best]]).std(axis=0, ddof=1) / np.sqrt(len(scores))
        else:
            parts = table[0, :, Column.FIRST_PART :]
            scatter = np.array([_standard_error(row - parts[best]) for row in parts])
        return AlphaCurve(
            alpha=np.array([self.alpha(index) for index in self.indices]),
            score=scores.mean(axis=0),
            spread=np.hypot(scatter, table[:, best, Column.BLOCK_SUMS].mean() / rows),
            label="held-out misfit per value",
        )

    def pick(self) -> tuple[float, bool]:
        """The fractional index that the rule chooses, and whether it is at the top of the path."""
        curve, correlated = self.curve(), all(data.correlated for data in self.folds.inputs.sets)
        allowed = curve.spread * (ERRORS_WITH_COVARIANCE if correlated else 1)
        excess = curve.score - curve.score.min() - 1e-6 * abs(curve.score.min()) - allowed
        first, top = int(np.argmax(excess <= 0)), len(excess) - 1
        back = excess[first] / (excess[first] - excess[first - 1]) if first else 0.0
        best = int(curve.score.argmin())
        if self.folds.inputs.time.has_rates and 0 < best < top and first >= best - 1:
            # Undoing a lag magnifies noise that held-out stations do not show, so it leans low.
            leeway = allowed[best] if self.folds.inputs.reservoir.law.creep else 0.0
            back = first - best - _offset_on_parabola(curve.score[best - 1 : best + 2], leeway)
        return float(self.indices[first] - back), first >= (top - 1 if best == top else top)

    def _at_best(self) -> Array:
        """(folds, columns): the scores at the α of the least held-out misfit."""
        table = self._table()
        return np.asarray(table[:, table[..., Column.MISFIT].sum(axis=0).argmin()])

    def has_correlated_noise(self) -> bool:
        """Whether neighbouring blocks may share noise, so that fitting it would be rewarded.

        A block's held-out residuals are then alike. But so they are where a strong signal is hard
        to predict, which the residuals of the training stations can tell apart.
        """
        best = self._at_best().sum(axis=0)
        if best[Column.BLOCK_SUMS] <= CORRELATION_RATIO * best[Column.INLIER_MISFIT]:
            return False
        index = self.pick()[0] + 0.5
        fold, model = self._models[min(self._models, key=lambda at: abs(at - index))]
        return not self.folds.has_white_residuals(fold, model)

    def model_range(self) -> float:
        """The folds' median span from the least to the greatest value, at the chosen α."""
        spans = np.median(self._table()[..., Column.MODEL_RANGE], axis=0)
        return float(np.interp(self.pick()[0], self.indices, spans))

    def excess_over(self, other: "AlphaPath") -> float:
        """By how many standard errors this path's best held-out misfit exceeds the other's."""
        difference = self._at_best() - other._at_best()
        error = _standard_error(difference[:, Column.FIRST_PART :].ravel())
        return float(difference[:, Column.MISFIT].sum() / (error or 1.0))


def _offset_on_parabola(scores: Array, leeway: float) -> float:
    """The least offset from the middle of three scores at which their parabola is near its floor.

    Under rates the score's valley is about one step wide, so whole steps would miss its floor.
    """
    curvature, slope, _ = np.polyfit([-1, 0, 1], scores, 2)
    return max(float(-slope / (2 * curvature) - np.sqrt(leeway / curvature)), -1.0)


def _standard_error(parts: Array) -> float:
    """The standard error of the sum of independent parts."""
    return float(parts.std(ddof=1) * np.sqrt(len(parts)))
