"""The operators without a full matrix are within their stated error of it, and have adjoints."""

from dataclasses import replace

import numpy as np
import pytest
from lab import assert_adjoint

from boundtv_cli.physics.corner_point import CornerPointGrid, Nuclei
from boundtv_cli.physics.greens.layered import LayeredEarth
from boundtv_cli.physics.operators import sampling
from boundtv_cli.physics.operators.condensed import Condensed
from boundtv_cli.physics.operators.convolution import Convolution
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.operators.plan import Plan
from boundtv_cli.physics.operators.separable import chosen_cells
from boundtv_cli.physics.operators.splines import ORDERS, Nodes
from boundtv_cli.physics.source_grid import SourceGrid, Stations, centres
from boundtv_cli.problem.forward.response import (
    LOW_PRECISION_ERROR,
    Accuracy,
    Response,
    operator_bytes,
)

SHAPE, COUNT = (14, 17), 150
uniform = np.random.default_rng(0).uniform
ROWS, COLUMNS = np.indices(SHAPE)
LOS = np.array([0.55, -0.1, 0.83])
LAYERS = LayeredEarth(
    tops=(0, 100, 280, 380), young=(1, 10, 3, 20), poisson=(0.35, 0.25, 0.45, 0.2), basement=900
)


def sources(depth=300.0, thickness=0.0, gain=1.0, geometry="map", cells=SHAPE[1]):
    y_edges = np.linspace(4.5e6, 4.5e6 + 1100, SHAPE[0] + 1) if geometry == "map" else None
    fields = {"depth": depth, "thickness": thickness, "gain": gain}
    return SourceGrid(
        geometry=geometry,
        x_edges=np.linspace(0, 2000, cells + 1),
        y_edges=y_edges,
        **{name: np.asarray(value) for name, value in fields.items()},
    )


def stations(relief=0.0, tilt=False, lattice=False, count=COUNT, north=4.5e6):
    x, y = uniform(-500, 2500, count), north + uniform(-500, 1600, count)
    if lattice:
        x, y = np.tile(x[:15], 10), np.repeat(y[:10], 15)
    direction = uniform(-1, 1, (count, 3)) * [1, 1, not tilt]
    return Stations(x, y, uniform(0, relief, count), direction, tilt)


CASES = {
    "flat, on a lattice": (sources(), stations(lattice=True)),
    "scattered": (sources(), stations()),
    "tilt": (sources(), stations(tilt=True)),
    "prism": (sources(thickness=200.0, gain=uniform(1, 2, SHAPE)), stations()),
    "relief over a dipping prism": (
        sources(250.0 + 12 * COLUMNS + 5 * ROWS, 30.0 + 4 * ROWS),
        stations(relief=200),
    ),
}


def norm(matrix):
    return np.linalg.norm(matrix, 2)


def convolution(cells, survey, error):
    return Convolution(cells, survey, Plan.of(cells, survey, error))


def assert_within(operator, exact, shape, error):
    assert_adjoint(operator.forward, operator.adjoint, (2, *shape))
    size = exact.shape[1]
    models = np.linalg.qr(np.column_stack([np.ones(size), uniform(-1, 1, (size, 8))]))[0]
    found = operator.forward(models.T.reshape(-1, *shape)).T
    assert norm(found - exact @ models) <= error * norm(exact)


@pytest.mark.parametrize("error", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("name", CASES)
def test_a_convolution_is_within_its_error(name, error):
    assert_within(convolution(*CASES[name], error), forward_matrix(*CASES[name]), SHAPE, error)


@pytest.mark.parametrize("name", ["tilt", "relief over a dipping prism"])
def test_a_convolution_in_layers_is_within_its_error(name):
    cells, survey = replace(CASES[name][0], earth=LAYERS), CASES[name][1]
    assert_within(convolution(cells, survey, 1e-5), forward_matrix(cells, survey), SHAPE, 1e-5)


def wide_map(width, count=120, **fields):
    edges = np.linspace(0, 100.0 * width, count + 1)
    return replace(sources(100.0), x_edges=edges, y_edges=0.8 * edges[:-20], **fields)


def assert_rows_within(operator, cells, survey, error):
    """Against the matrix of some stations, as a share of the motion above a uniform model."""
    assert_adjoint(operator.forward, operator.adjoint, (1, *cells.shape))
    rows = np.random.default_rng(1).choice(len(survey), 30)
    models = np.array([np.ones(cells.shape), uniform(-1, 1, cells.shape)])
    exact = models.reshape(2, -1) @ forward_matrix(cells, survey.take(rows)).T
    assert np.abs(operator.forward(models)[:, rows] - exact).max() < 3 * error * np.abs(exact).max()


@pytest.mark.parametrize("width", [5, 45, 500])
@pytest.mark.parametrize("order", ["raster", "north up", "with gaps"])
def test_gridded_stations_at_every_width(order, width):
    cells = wide_map(width)
    y, x = np.meshgrid(*map(centres, cells.edges), indexing="ij")
    y = y[::-1] if order == "north up" else y
    survey = Stations(x.ravel() + 17, y.ravel(), np.zeros(x.size), np.tile(LOS, (x.size, 1)))
    if order == "with gaps":
        survey = survey.take((uniform(0, 1, x.size) < 0.6) & (survey.x != survey.x[7]))
    operator = convolution(cells, survey, 1e-6)
    assert operator.plan.main.points < 4 * x.size and not operator.plan.near_terms
    assert_rows_within(operator, cells, survey, 1e-6)


@pytest.mark.parametrize(("width", "dip"), [(5, 0), (45, 0), (200, 0), (200, 30), (5000, 0)])
@pytest.mark.parametrize("compiled", ["0", "1"])
def test_scattered_stations_at_every_width(width, dip, compiled, monkeypatch):
    monkeypatch.setenv("BOUNDTV_COMPILED", compiled)
    cells = wide_map(width, **({"depth": 100 + uniform(0, dip, (100, 120))} if dip else {}))
    x, y = uniform(-3 * width, 90 * width, (2, 8000))
    survey = Stations(x, y, uniform(0, 30, len(x)), LOS + uniform(-0.05, 0.05, (len(x), 3)))
    operator = convolution(cells, survey, 1e-5)
    assert bool(operator.plan.near_terms) == (width >= 200)
    assert_rows_within(operator, cells, survey, 1e-5)


ODD = {
    "one station": lambda s: s.take(slice(1)),
    "one place, many times": lambda s: s.take(np.zeros(9, int)),
    "a line along x": lambda s: replace(s, y=0 * s.y + 4.5e6),
    "a line along y": lambda s: replace(s, x=0 * s.x + 700),
    "all beside the map": lambda s: replace(s, x=s.x / 4 + 2600),
    "one just above the layer": lambda s: replace(s, z=np.append(-297, s.z[1:])),
}


@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("cells", [1, SHAPE[1]])
def test_odd_surveys(name, cells):
    grid, survey = sources(cells=cells), ODD[name](stations(relief=20))
    response = Response(grid, survey, Accuracy("matrix-free"), None)
    assert_adjoint(response.forward, response.adjoint, (1, *grid.shape))
    model = uniform(0, 1, (1, *grid.shape))
    exact = forward_matrix(grid, survey) @ model.ravel()
    # Uplift above a wide sheet of 1 is 2π.
    assert np.abs(response.forward(model)[0] - exact).max() < 1e-6 * 2 * np.pi
    assert (
        np.abs(response.low_precision.forward(model)[0] - exact).max()
        < LOW_PRECISION_ERROR * 2 * np.pi
    )


def test_stations_too_many_to_store_their_weights(monkeypatch):
    monkeypatch.setenv("BOUNDTV_COMPILED", "0")
    monkeypatch.setattr(sampling, "MAX_STORED_WEIGHTS", 10)
    cells, survey = CASES["relief over a dipping prism"]
    assert_within(convolution(cells, survey, 1e-6), forward_matrix(cells, survey), SHAPE, 1e-6)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_sampler_reads_and_spreads_alike(order, dtype):
    survey = CASES["scattered"][1]
    nodes = tuple(Nodes.covering(span, 170, order) for span in survey.extent[1::-1])
    mix, values = uniform(-1, 1, (3, COUNT)).astype(dtype), uniform(-1, 1, (2, COUNT)).astype(dtype)
    fields = uniform(-1, 1, (2, 3, nodes[0].count, nodes[1].count)).astype(dtype)
    kinds = sampling.SparseSampler, sampling.TileSampler, sampling.choose_sampler
    first, *others = (kind(nodes, survey, mix, dtype) for kind in kinds)
    for other in others:
        error = 100 * np.finfo(dtype).eps
        assert np.allclose(other.forward(fields), first.forward(fields), rtol=0, atol=error)
        assert np.allclose(other.adjoint(values), first.adjoint(values), rtol=0, atol=error)


def test_dates_in_a_batch_equal_dates_one_by_one():
    operator = convolution(*CASES["relief over a dipping prism"], 1e-6)
    models = uniform(-1, 1, (2 * operator._batch_dates + 1, *SHAPE))
    together = operator.forward(models)
    for date in (0, -2, -1):
        assert np.allclose(together[date], operator.forward(models[[date]])[0], rtol=0, atol=1e-12)
    assert_adjoint(operator.forward, operator.adjoint, models.shape)


def test_the_rough_copy_stays_in_single_precision():
    cells, survey = sources(), stations(relief=100)
    survey.x[0] += 1e5
    low_precision = Response(cells, survey, Accuracy("matrix-free"), None).low_precision
    exact, model = forward_matrix(cells, survey), uniform(0, 1, (1, *SHAPE)).astype(np.float32)
    motion = low_precision.forward(model)
    assert motion.dtype == low_precision.adjoint(motion).dtype == np.float32
    assert norm(motion - exact @ model.ravel()) < LOW_PRECISION_ERROR * norm(exact) * norm(model[0])
    assert np.vdot(motion, motion) == pytest.approx(
        np.vdot(model, low_precision.adjoint(motion)), rel=1e-5
    )


def test_chosen_cells_are_columns_of_the_matrix():
    cells, survey = CASES["relief over a dipping prism"]
    rows, columns = np.array([0, 3, 13]), np.array([2, 16])
    exact = forward_matrix(cells, survey).reshape(-1, *SHAPE)[:, rows[:, None], columns]
    found = chosen_cells(cells, survey, (rows, columns), 1e-2).reshape(exact.shape)
    assert np.abs(found - exact).max() < 1e-2 * np.abs(exact).max()


def simulator_grid(per_column=5):
    """Leaning columns with some cells inactive, in no order, and with areas of either sign."""
    flat = sources(gain=uniform(1, 2, SHAPE))
    x, y = np.broadcast_arrays(*flat.points)
    column = np.random.default_rng(2).integers(20, x.size, per_column * x.size)
    depth = 250 + uniform(0, 150, len(column))
    nuclei = Nuclei(
        x=x.ravel()[column] + 0.8 * (depth - 320),
        y=y.ravel()[column] + uniform(-30, 30, len(column)),
        depth=depth,
        column=column,
        area=uniform(-500, 3000, len(column)),
    )
    corners = np.stack([x, y], axis=-1)[:, :, None] + [[-70, -40], [70, -40], [70, 40], [-70, 40]]
    edges = {"x_edges": np.arange(SHAPE[1] + 1) + 0.5, "y_edges": np.arange(SHAPE[0] + 1) + 0.5}
    return CornerPointGrid(
        **vars(flat) | edges | {"geometry": "simulator", "depth": np.full(SHAPE, 325.0)},
        corners=corners,
        centre_x=x,
        centre_y=y,
        column_areas=np.full(SHAPE, 9000.0),
        spacing=(80.0, 120.0),
        nuclei=nuclei,
    )


def test_a_simulator_grid_is_a_sum_of_point_sources():
    grid, survey = simulator_grid(), stations(relief=50, count=4)
    nuclei, model = grid.nuclei, uniform(0, 1, SHAPE)
    rays = (
        np.array([survey.x, survey.y, survey.z]).T[:, None]
        - np.array([nuclei.x, nuclei.y, -nuclei.depth]).T
    )
    motion = np.einsum("snk,sk->sn", rays, survey.direction) / np.linalg.norm(rays, axis=2) ** 3
    expected = motion @ ((model * grid.gain).ravel()[nuclei.column] * nuclei.area)
    assert np.allclose(forward_matrix(grid, survey) @ model.ravel(), expected, rtol=1e-11, atol=0)
    same = replace(LAYERS, young=(1,) * 4, poisson=(0.25,) * 4, basement=None)
    found = forward_matrix(replace(grid, earth=same), survey) @ model.ravel()
    assert np.abs(found - expected).max() < 1e-7 * np.abs(expected).max()


@pytest.mark.parametrize("layered", [False, True])
def test_tilt_over_a_simulator_grid_is_the_gradient_of_uplift(layered):
    grid = replace(simulator_grid(), earth=LAYERS) if layered else simulator_grid()
    survey = stations(tilt=True, count=4)
    (east, north, _), up = survey.direction.T, np.tile([0.0, 0, 1], (4, 1))
    ahead, behind = (
        forward_matrix(grid, Stations(survey.x + s * east, survey.y + s * north, survey.z, up))
        for s in (0.5, -0.5)
    )
    tilt = forward_matrix(grid, survey)
    assert np.abs(tilt - (ahead - behind)).max() < 1e-3 * np.abs(tilt).max()


@pytest.mark.parametrize("layered", [False, True])
@pytest.mark.parametrize("per_column", [1, 5])
def test_a_simulator_grid_without_a_matrix(per_column, layered):
    grid, survey = simulator_grid(per_column), stations(relief=50, tilt=per_column == 1)
    grid, accuracy = replace(grid, earth=LAYERS) if layered else grid, Accuracy("matrix-free")
    response = Response(grid, survey, accuracy, None)
    assert not response.dense and response.bytes == operator_bytes(grid, [survey], accuracy)
    # Point sources of either sign hold more short waves than whole cells do.
    assert_within(response, forward_matrix(grid, survey, 1e-7), SHAPE, 3 * accuracy.error)


@pytest.mark.parametrize("tilt", [False, True])
@pytest.mark.parametrize("geometry", ["line", "strip", "radial"])
def test_a_condensed_profile_is_within_its_error(geometry, tilt):
    long = sources(gain=uniform(1, 2, 500), geometry=geometry, cells=500)
    survey = stations(relief=50, tilt=tilt, count=250, north=0)
    exact = forward_matrix(long, survey)
    for error in (1e-4, 1e-8):
        (response,) = Response.of_all(long, [survey], np.ones(500, bool), Accuracy(error=error))
        assert norm(response.matrix @ response.mix - exact) <= error * norm(exact)
        assert_adjoint(response.forward, response.adjoint, (2, 500))


def test_a_condensed_profile_in_layers_is_within_its_error():
    long = replace(sources(geometry="strip", cells=300), earth=LAYERS)
    survey = stations(count=120, north=0)
    (response,) = Response.of_all(long, [survey], np.ones(300, bool), Accuracy())
    exact = forward_matrix(long, survey)
    assert norm(response.matrix @ response.mix - exact) <= 1e-6 * norm(exact)


def test_a_dipping_profile_is_not_condensed():
    assert (
        Condensed.cells(sources(uniform(300, 400, 900), geometry="line", cells=900), 0, 1e-4)
        is None
    )


def test_distant_stations_get_rows_of_their_own():
    survey = stations()
    survey.x[:3] += 1e5
    (response,) = Response.of_all(
        sources(), [survey], np.ones(SHAPE, bool), Accuracy("matrix-free")
    )
    assert response.direct.sum() == 3
    assert_adjoint(response.forward, response.adjoint, (2, *SHAPE))
    exact = forward_matrix(sources(), survey).sum(axis=1)
    assert (
        np.abs(response.forward(np.ones((1, *SHAPE)))[0] - exact).max() < 1e-5 * np.abs(exact).max()
    )
