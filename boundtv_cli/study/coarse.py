"""A cheap copy of an inversion, on coarse cells and binned data, for studies that solve it often.

Ground motion holds almost nothing of the reservoir that is narrower than its depth, so such a copy
predicts the data nearly as the full problem does.
"""

from dataclasses import replace

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.problem.forward.response import LOOSE_ENTRIES, Accuracy
from boundtv_cli.problem.forward.separable_misfit import data_misfit
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import TUNED_AS
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.reservoir import Reservoir

COARSE_CELLS_PER_DEPTH = 2.5  # derived: at the Nyquist wavenumber the kernel's exp(−kD) is 4·10⁻⁴
MIN_MAP_CELLS, MIN_PROFILE_CELLS = 24, 200  # along each axis; a judgement
MIN_POINTS_TO_BIN = 1000  # points per date up to which binning saves nothing; a judgement
LEAST_DEPTH_SHARE = 0.4  # of the deepest reservoir's, that sets the cells and bins; a judgement
COARSE_ACCURACY = Accuracy(error=1e-4, dense_entries=LOOSE_ENTRIES)


def on_coarse_cells(inputs: InversionInputs, least_depth: float = 0.0) -> InversionInputs:
    """The inputs on cells under half a depth wide, with all the data and no constraints.

    A reservoir that is shallower than `least_depth` gets the cells of that depth.
    """
    if inputs.others:
        coarse_parts = [on_coarse_cells(part, least_depth) for part in inputs.apart()]
        return replace(inputs.with_reservoirs(coarse_parts), accuracy=COARSE_ACCURACY)
    fine = inputs.reservoir
    min_cells = MIN_MAP_CELLS if fine.grid.on_map else MIN_PROFILE_CELLS
    coarse = fine.coarser(max(inputs.height, least_depth) / COARSE_CELLS_PER_DEPTH, min_cells)
    prior = None if inputs.prior is None else averaged(inputs.prior, fine, coarse)
    return replace(
        inputs, reservoir=coarse, prior=prior, constraints=None, accuracy=COARSE_ACCURACY
    )


def condensed(inputs: InversionInputs) -> InversionInputs:
    """The inputs with each series reduced to a map for each interval, where it can be."""
    if not (inputs.time.has_rates and inputs.creep_alike):
        return inputs
    terms = (data_misfit(data, inputs.space) for data in inputs.sets)
    return replace(inputs, sets=tuple(term.condensed() for term in terms))


def coarsened(inputs: InversionInputs) -> InversionInputs:
    """The inputs on coarse cells, with the data in bins as wide, and a method that converges."""
    heights = [part.height for part in inputs.apart()]
    depth = max(min(heights), LEAST_DEPTH_SHARE * max(heights))
    coarse = on_coarse_cells(condensed(inputs), depth)
    grids = [part.reservoir.grid for part in coarse.apart()]
    width = min(depth / COARSE_CELLS_PER_DEPTH, *(1.5 * max(grid.steps) for grid in grids))
    least = MIN_POINTS_TO_BIN * inputs.time.count
    coarse = replace(coarse, sets=tuple(data.binned(grids, width, least) for data in coarse.sets))
    return coarse.using(TUNED_AS.get(inputs.inversion.method, inputs.inversion.method))


def averaged(model: Array, fine: Reservoir, coarse: Reservoir) -> Array:
    """A model's mean over each coarse cell: (…, *fine cells) to (…, *coarse cells)."""
    shape = fine.grid.shape
    if coarse.grid.shape == shape:
        return model
    cells = _coarse_cell(fine, coarse)[fine.inside] + 1  # 0 gathers what the coarse cells miss
    weights, count = np.broadcast_to(fine.mean_weights(), shape)[fine.inside], coarse.inside.size
    totals = np.maximum(np.bincount(cells, weights, count + 1), 1e-300)
    means = [
        (np.bincount(cells, weights * values[fine.inside], count + 1) / totals)[1:]
        for values in model.reshape(-1, *shape)
    ]
    return np.reshape(means, (*model.shape[: -len(shape)], *coarse.grid.shape))


def refined(model: Array, coarse: ModelSpace, fine: ModelSpace) -> Array:
    """A model on coarse cells, at each date, copied to the fine cells whose centres they hold."""
    cells = _coarse_cell(fine.reservoir, coarse.reservoir)
    values = model.reshape(coarse.time.count, -1)[:, cells]
    return np.where(cells >= 0, values, 0.0).reshape(fine.shape)


def _coarse_cell(fine: Reservoir, coarse: Reservoir) -> Array:
    """(*fine cells): the flat index of the coarse cell that holds each centre, or −1."""
    return coarse.locate(*fine.grid.places.reshape(2, -1)).reshape(fine.grid.shape)
