"""The compartments that a model shows."""

import numpy as np
from scipy import ndimage

from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.study.appraisal.compartments import find_compartments

X, Y = np.meshgrid(np.arange(80), np.arange(60))


def compartments(model, inside=X >= 0, dates=None):
    one = np.asarray(1.0)
    edges = {"x_edges": np.arange(81.0), "y_edges": np.arange(61.0)}
    grid = SourceGrid(geometry="map", **edges, depth=one, thickness=one, gain=one)
    reservoir = Reservoir(grid=grid, inside=inside, lower=-one, upper=one, start=one, expansion=one)
    space = ModelSpace(reservoir, Timeline(dates=dates))
    return [region.cells for region in find_compartments(space, model)]


def overlap(one, other):
    return (one & other).sum() / (one | other).sum()


def box(left, right, low, high):
    return (left <= X) & (right > X) & (low <= Y) & (high > Y)


def test_blocks_that_touch_or_have_blurred_edges_are_told_apart():
    blocks = box(10, 30, 10, 40), box(30, 50, 10, 40), box(60, 75, 40, 55)
    model = -10.0 * blocks[0] - 6 * blocks[1] + 5 * blocks[2]
    assert np.array_equal(compartments(model), blocks)
    blurred = compartments(ndimage.gaussian_filter(model, 0.8))
    assert min(overlap(*pair) for pair in zip(blurred, blocks, strict=True)) > 0.8


def test_a_sloping_block_beside_a_stronger_one_is_listed():
    strong, weak = box(10, 30, 10, 40), box(30, 60, 10, 40)
    found = compartments(ndimage.gaussian_filter(5 * strong + weak * (1 + Y / 25), 0.8))
    assert min(overlap(*pair) for pair in zip(found, (strong, weak), strict=True)) > 0.75


def test_each_smooth_bowl_is_one_compartment_and_not_a_set_of_rings():
    bowls = [np.exp(-((X - x) ** 2 + (Y - 30) ** 2) / 100) for x in (20, 60)]
    found = compartments(-8 * bowls[0] - 5 * bowls[1])
    assert len(found) == 2
    assert min(overlap(cells, bowl > 0.5) for cells, bowl in zip(found, bowls, strict=True)) > 0.55


def test_flat_noisy_and_dated_models():
    assert compartments(0.0 * X) == []
    assert np.array_equal(compartments(2.0 * (X < 50), X < 50), [X < 50])
    assert len(compartments(np.random.default_rng(0).standard_normal(X.shape))) <= 6
    block = box(10, 30, 10, 40)
    series, dates = np.array([0, 1.0, 0])[:, None, None] * block, np.arange(3).astype("M8[D]")
    assert np.array_equal(compartments(series, dates=dates), [block])
