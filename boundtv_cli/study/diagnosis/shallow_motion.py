"""Motion that is too narrow to come from the reservoir's depth, such as that of an aquifer.

Deep cells can mimic nearly any bowl, but only by a spike within a rim, whose TV is large. So a
set's whole change is inverted for a deep and a shallow sheet, with the shallow one weighted so
heavily that it takes only what would be absurd at depth. The evidence is how far it lowers the
objective, in units of χ². A well or a magma chamber does make a spike, so the shallow sheet must
keep some of its motion when the deep one may jump freely under the strongest bowl.

An atmosphere makes bowls too, so the evidence must also hold under the noise that
`covariance: auto` finds. A stated covariance plays no part, as it may be a guess at this motion.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.binning import bin_means, square_bins
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.forward.response import Accuracy
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.noise import robust_sigma
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.series_table import SeriesTable
from boundtv_cli.problem.stack.stacked_problem import StackedProblem
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.study.alpha.alpha_range import noise_alpha
from boundtv_cli.study.diagnosis.fit import median_around
from boundtv_cli.study.diagnosis.pilot import BLUNDER_SIGMAS
from boundtv_cli.study.noise_estimate import estimate_noise, with_estimate

MAX_POINTS, MAX_CELLS, STEPS = 5000, 32, 80  # for speed; the cells are along each axis
BOWL_DEPTH = 1 / 8  # of the shallow sheet, in depths; a judgement
BIN_CELLS, MIN_BINS = 1.5, 30  # a bin's width, and the fewest that can show a bowl; judgements
# Tuned on random fields: the shallow sheet's weight, α over its `noise_alpha`, and the least
# `share` and `evidence`.
HEAVY, NOISE_ALPHAS, MIN_SHARE, MIN_EVIDENCE = 6.0, 26.0, 0.03, 8.0
MIN_BESIDE_SPIKE = 0.1  # of the `share`, that must be left then; tuned on lone deep point sources
MAX_CHI2 = 2.5  # per bin; a judgement, as more is left where the atmosphere rules
MIN_OVER_NOISE = 20.0  # the least evidence under the estimated noise; tuned on random atmospheres
HALF_WIDTH = 0.766  # derived: a nucleus lifts the ground half as much this many depths away


class _Sheets(NamedTuple):
    """One inversion for both sheets."""

    inverse: StackedProblem
    alpha: float
    unknowns: Array

    @property
    def shallow(self) -> Array:
        """The shallow sheet's model."""
        return self.inverse.split(self.unknowns)[1]

    @property
    def share(self) -> float:
        """The range of the shallow sheet's motion over that of the deep one's."""
        below, above = np.ptp(self.inverse.contributions(self.unknowns)[0], axis=1)
        return float(above / (below or math.inf))

    @property
    def evidence(self) -> float:
        """2/α times the rise in the objective, if the shallow sheet is left out."""
        deep, alpha = self.inverse.parts[0], self.alpha
        alone = deep.problem_at(alpha).objective(deep.estimate(alpha, STEPS)[0])
        return 2 / alpha * (alone - self.inverse.problem_at(alpha).objective(self.unknowns))


class BowlFit:
    """One map of motion, inverted for a level sheet of deep cells and for one of shallow cells."""

    def __init__(self, inputs: InversionInputs, data: DataSet) -> None:
        self._cells = cells = _deep_sheet(inputs)
        self._height = float(cells.depth) + min(one.observations.z.min() for one in inputs.motion)
        means = bin_means(data.observations, square_bins(BIN_CELLS * max(cells.steps), (0, 0)))
        plain = inputs.with_settings(method="bound-tv", smoothness=0.0, tv="isotropic")
        sets, accuracy = (replace(data, observations=means),), Accuracy("dense", 1e-3)
        self._inputs = replace(plain, sets=sets, accuracy=accuracy, prior=None, constraints=None)
        self._heavy = self._invert(HEAVY)
        self.share = self._heavy.share

    def sheet(self, factor: float) -> SourceGrid:
        """The cells at this share of their depth below the lowest station."""
        return self._cells.deeper((factor - 1) * self._height)

    def _invert(self, weight: float | None, *seals: Array) -> _Sheets:
        """Invert with this weight on the shallow sheet, and these faults in the deep one."""
        inside = np.ones(self._cells.shape, bool)
        deep = Reservoir(grid=self._cells, inside=inside, faults=tuple((at, 0.0) for at in seals))
        shallow = Reservoir(grid=self.sheet(BOWL_DEPTH), inside=inside, weight=weight)
        parts = [replace(self._inputs, reservoir=one) for one in (deep, shallow)]
        inverse = StackedProblem(self._inputs.with_reservoirs(parts))
        alpha = NOISE_ALPHAS * noise_alpha(inverse.parts[1].problem)
        return _Sheets(inverse, alpha, inverse.estimate(alpha, STEPS)[0])

    def matters(self, least: float) -> bool:
        """Whether the bowls have this much evidence, and with them the map is explained."""
        problem = self._heavy.inverse.problem
        explained = problem.misfit(self._heavy.unknowns) < MAX_CHI2 * len(problem.data)
        # Bowls that outweigh the deep sheet are the reservoir itself, at another depth.
        return explained and MIN_SHARE < self.share < 1 and self._heavy.evidence > least

    def is_one_spike(self) -> bool:
        """Whether the bowls go if the deep cells under the strongest may jump freely."""
        at = self._cells.places.reshape(2, -1)[:, np.abs(self._heavy.shallow).argmax()]
        ring = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) * max(self._cells.steps)
        freed = self._invert(HEAVY, at + ring / 2, at + 1.5 * ring)
        return freed.share < MIN_BESIDE_SPIKE * self.share

    @cached_property
    def model(self) -> Array:
        """[y, x] on `sheet(BOWL_DEPTH)`: the shallow change, as the usual weights would give it."""
        return self._invert(None).shallow

    def greatest_depth(self) -> float:
        """The depth of the nucleus whose bowl is as wide as the strongest shallow one.

        It is an upper limit, since a source with any width of its own must lie shallower.
        """
        from scipy.ndimage import label

        sizes = np.abs(self.model)
        bowls = label(sizes >= sizes.max() / 2)[0]
        area = np.sum(bowls == bowls.flat[sizes.argmax()]) * math.prod(self._cells.steps)
        factor = math.sqrt(area / math.pi) / HALF_WIDTH / self._height
        return float(self.sheet(min(factor, 0.9)).depth)


def find_shallow_motion(inputs: InversionInputs) -> BowlFit | None:
    """The shallow bowls in the largest set, if it shows any over a map's only reservoir."""
    data = max(inputs.motion, key=lambda data: len(data.observations.x))
    if inputs.others or not inputs.reservoir.grid.on_map or data.history is not None:
        return None
    if data.kind.measurand.response == "uplift gradient":  # tiltmeters are too few and too sharp
        return None
    inputs = replace(inputs, time=Timeline())
    change = _whole_change(inputs, data)
    if (
        change is None
        or not (fit := BowlFit(inputs, change)).matters(MIN_EVIDENCE)
        or fit.is_one_spike()
    ):
        return None
    change = replace(change, scale=1.0)
    if (noise := estimate_noise(inputs, change)) is None:
        return None
    return fit if BowlFit(inputs, with_estimate(change, noise)).matters(MIN_OVER_NOISE) else None


def _deep_sheet(inputs: InversionInputs) -> SourceGrid:
    """Level cells as deep as the reservoir's shallowest, which reach one depth beyond it."""
    grid, height = inputs.reservoir.grid, inputs.height
    extent = np.add(grid.extent, [-height, height])
    step = max(height / 3, math.sqrt(np.diff(extent).prod()) / MAX_CELLS)
    x, y = (np.linspace(low, high, 1 + math.ceil((high - low) / step)) for low, high in extent)
    level = {"depth": grid.depth.min(), "thickness": np.asarray(0.0), "gain": np.asarray(1.0)}
    return SourceGrid(geometry="map", x_edges=x, y_edges=y, earth=grid.earth, **level)


def _whole_change(inputs: InversionInputs, data: DataSet) -> DataSet | None:
    """A sample of a set over the sheet, without dates, blunders or covariance, if not too few.

    Of a series it holds the change from the first quarter of the dates to the last. Its noise is
    scaled to the scatter between neighbours, whatever was stated.
    """
    at = replace(data.observations, covariance=None, reference_date=None)
    if at.date is not None:
        table = SeriesTable(data, with_reference=True)
        values, quarter = np.ma.masked_invalid(table.values), max(len(table.days) // 4, 1)
        start = values[:, :quarter].mean(axis=1) if len(table.days) > 1 else 0
        change = (values[:, -quarter:].mean(axis=1) - start).filled(np.nan).T
        at = replace(DataSet(at).take(table.first).observations, value=change, date=None)
    places, sheet = np.c_[at.x, at.y], _deep_sheet(inputs)
    low, high = np.transpose(sheet.extent)
    near = np.all((places >= low) & (places <= high), axis=1) & np.isfinite(at.value).any(axis=1)
    points = np.random.default_rng(0).permutation(np.flatnonzero(near))[:MAX_POINTS]
    if len(np.unique(places[points] // (BIN_CELLS * max(sheet.steps)), axis=0)) < MIN_BINS:
        return None
    data = DataSet(at, "none" if data.nuisance == "station" else data.nuisance).take(points)
    term = DataMisfit(data, inputs.space)
    off = np.abs(term.observed - median_around(term, term.observed, slice(None)))
    limit = BLUNDER_SIGMAS * robust_sigma(off)
    if not 0 < limit < 1e100:
        return None
    data = replace(data, scale=robust_sigma(term.weigh(off)))
    return data.take(~np.any(term.table(off) > limit, axis=1))
