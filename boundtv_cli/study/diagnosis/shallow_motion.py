"""Motion that is too narrow to come from the reservoir's depth, such as that of an aquifer.

Deep cells can mimic nearly any bowl by a peak within a rim of the other sign, but not without that
rim. So a set's whole change is fitted by deep cells of one sign, and shallow Gaussian bowls of that
sign are added one at a time (matching pursuit). For n binned values, with the whitened residuals r₀
before and r after, the evidence is n log(‖r₀‖/‖r‖), less `BOWL_COST` for each bowl.

An atmosphere makes bowls too, so the evidence must hold under the noise that `covariance: auto`
finds. A stated covariance plays no part, since it may be a guess at this very motion.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.binning import bin_means, square_bins
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.noise import robust_sigma
from boundtv_cli.problem.series_table import SeriesTable
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.study.diagnosis.fit import median_around
from boundtv_cli.study.diagnosis.pilot import BLUNDER_SIGMAS
from boundtv_cli.study.noise_estimate import estimate_noise, with_estimate

MAX_POINTS, MAX_CELLS, MAX_BOWLS = 5000, 32, 8  # for speed; the cells are along each axis
BOWL_DEPTH, BOWL_WIDTHS = 1 / 8, (0.6, 1.0, 1.6, 2.4)  # in depths, and in cells; judgements
BIN_CELLS, MIN_BINS = 1.5, 30  # a bin's width, and the fewest that can show a bowl; judgements
BOWL_COST = 9.0  # derived: chance gives the best of k bowls an evidence of about log k
# Tuned on random fields: the least evidence, the least `share`, and the most of the misfit above
# the noise that the bowls may leave. They leave more where the deep change has both signs.
MIN_EVIDENCE, MIN_SHARE, MAX_LEFT = 15.0, 0.12, 0.4


class BowlFit:
    """The fit to one map of motion by a level sheet of deep cells, and by shallow bowls.

    `model` is the bowls as [y, x] on `sheet(BOWL_DEPTH)`, and `share` is the range of their motion
    over that of the deep cells'. `chi2` is the misfit per degree of freedom without and with them.
    """

    def __init__(self, inputs: InversionInputs, data: DataSet) -> None:
        self._cells = cells = _deep_sheet(inputs)
        self._height = float(cells.depth) + min(one.observations.z.min() for one in inputs.motion)
        means = bin_means(data.observations, square_bins(BIN_CELLS * max(cells.steps), (0, 0)))
        self._term = term = DataMisfit(replace(data, observations=means), inputs.space)
        low, high = np.transpose(inputs.reservoir.grid.extent)
        places, reach = cells.places.reshape(2, -1).T, max(cells.steps) / 2
        self._deep = self._motion(1)[:, np.all((places > low - reach) & (places < high + reach), 1)]
        deep, values = term.whiten(self._deep), term.whiten(term.observed)
        self.sign = 1 if max(values @ deep / norm(deep, axis=0), key=abs) > 0 else -1
        self._values = self.sign * values
        self._add_bowls()

    def sheet(self, factor: float) -> SourceGrid:
        """The cells at this share of their depth below the lowest station."""
        return self._cells.deeper((factor - 1) * self._height)

    def _motion(self, factor: float) -> Array:
        """(values, cells): the motion that each cell of that `sheet` causes."""
        return self._term.select(forward_matrix(self.sheet(factor), self._term.rows.stations, 1e-3))

    def _fit(self, columns: Array) -> tuple[Array, Array, float]:
        """The best non-negative weights of whitened columns, the residuals, and their `chi2`."""
        from scipy.optimize import nnls

        weights = nnls(columns, self._values, maxiter=10**5)[0]
        left = self._values - columns @ weights
        return weights, left, left @ left / max(len(left) - np.count_nonzero(weights), 1)

    def _add_bowls(self) -> None:
        """Add the best bowl while it brings more evidence than it costs."""
        shape, (count, deep) = self._cells.shape, self._deep.shape
        cells = self._motion(BOWL_DEPTH).reshape(count, *shape)
        bowls = np.hstack([_blurred(cells, width).reshape(count, -1) for width in BOWL_WIDTHS])
        columns, used = self._term.whiten(np.c_[self._deep, bowls]), np.arange(deep)
        weights, left, before = self._fit(columns[:, used])
        squares, after, evidence = np.sum(columns**2, axis=0), before, 0.0
        for _ in range(MAX_BOWLS):
            # A bowl gains by its part that the columns in use cannot make; 2% keep that above 0.
            basis = np.linalg.qr(columns[:, used[weights > 0]])[0]
            new = np.sqrt(1.02 * squares - np.sum((basis.T @ columns) ** 2, axis=0))
            tried = np.append(used, np.argmax(left @ columns / new))
            fit = self._fit(columns[:, tried])
            if not 0 < norm(fit[1]) < norm(left) * math.exp(-BOWL_COST / count):
                break
            evidence += count * math.log(norm(left) / norm(fit[1])) - BOWL_COST
            used, (weights, left, after) = tried, fit
        below, above = np.split(np.bincount(used, weights, len(squares)), [deep])
        self.share = np.ptp(bowls @ above) / (np.ptp(self._deep @ below) or math.inf)
        self.model = self.sign * np.sum([*map(_blurred, above.reshape(-1, *shape), BOWL_WIDTHS)], 0)
        self.chi2 = before, after
        # Bowls that outweigh the deep cells are the reservoir itself, at another depth.
        self.matters = evidence > MIN_EVIDENCE and MIN_SHARE < self.share < 1

    def greatest_depth(self) -> float:
        """The depth of the deepest second sheet that fits as well as the bowls do.

        It is an upper limit, since a shallow source can mimic any deeper one.
        """
        for factor in np.arange(0.9, 0.1, -0.1):
            columns = self._term.whiten(np.c_[self._deep, self._motion(factor)])
            if self._fit(columns)[2] <= self.chi2[1]:
                break
        return float(self.sheet(factor).depth)


def find_shallow_motion(inputs: InversionInputs) -> BowlFit | None:
    """The shallow bowls in the largest set, if it shows any over a map's only reservoir."""
    data = max(inputs.motion, key=lambda data: len(data.observations.x))
    if inputs.others or not inputs.reservoir.grid.on_map or data.history is not None:
        return None
    inputs = replace(inputs, time=Timeline())
    change = _whole_change(inputs, data)
    if change is None or not BowlFit(inputs, change).matters:
        return None
    if (noise := estimate_noise(inputs, change)) is None:
        return None
    fit = BowlFit(inputs, with_estimate(change, noise))
    return fit if fit.matters and fit.chi2[1] - 1 < MAX_LEFT * (fit.chi2[0] - 1) else None


def _blurred(maps: Array, width: float) -> Array:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(maps, width, mode="constant", axes=(-2, -1)))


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

    Of a series it holds the change from the first quarter of the dates to the last.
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
    return data.take(~np.any(term.table(off) > limit, axis=1)) if 0 < limit < 1e100 else None
