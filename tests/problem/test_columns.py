"""A simulator's columns behave as a map's cells do."""

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from simulator_files import AXES, ORIGIN, ROCK, Run, scatter

from boundtv_cli.config.loader import config_from_mapping
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.source_grid import Stations
from boundtv_cli.workflows.inputs.reservoir import read_reservoir


def reservoir(folder, run=None, **keys):
    section = keys if run is None else {"simulator": str(run.save(folder)), "rock": ROCK} | keys
    return read_reservoir(config_from_mapping({"reservoir": section}, folder))


def uplift(cells, model):
    x, y, z = scatter(30, np.random.default_rng(0)).T
    stations = Stations(x, y, z, np.tile([0.0, 0, 1], (30, 1)))
    return forward_matrix(cells.grid, stations) @ (model * cells.inside).ravel()


def test_places_are_found_in_the_columns_that_hold_them(tmp_path):
    cells = reservoir(tmp_path, Run(16, 11, 2))
    places = scatter(2000, np.random.default_rng(1))[:, :2]
    expected = np.full(len(places), -1)
    for column in np.flatnonzero(cells.inside):
        ring = cells.grid.corners.reshape(-1, 4, 2)[column]
        expected[Outline(ring).contains_points(places)] = column
    assert 0.2 < np.mean(expected >= 0) < 0.8
    assert np.array_equal(cells.locate(*places.T), expected)
    assert np.all(cells.locate(*cells.grid.corners[cells.inside].reshape(-1, 2).T) >= 0)


@pytest.mark.parametrize("edge", ["free", "counted"])
def test_a_rectangular_grid_is_a_map(tmp_path, edge):
    run = Run(8, 6, 2).change("EGRID", "MAPAXES", None).change("INIT", "DEPTH", None)
    x, y = np.meshgrid(np.arange(9) * 300.0, np.arange(7) * 200.0)
    run.change("EGRID", "COORD", np.stack([x, y, 0 * x, x, y, 0 * x + 2000], axis=-1))
    run.change("EGRID", "ACTNUM", None).change("INIT", "PORV", np.ones(96))
    run.change("EGRID", "ZCORN", np.repeat([975.0, 1000, 1000, 1025], 4 * 48))
    keys = {
        "edge": edge,
        "outline": [[-1, -1], [2500, -1], [2500, 700], [900, 1300], [-1, 1300]],
        "faults": [{"points": [[500, -50], [1300, 640], [1000, 1300]], "weight": 0.25}],
    }
    columns = reservoir(tmp_path, run, **keys)
    axes = {
        "x": {"start": 0, "stop": 2400, "cells": 8},
        "y": {"start": 0, "stop": 1200, "cells": 6},
    }
    plain = reservoir(tmp_path, geometry="map", depth=1000, thickness=50, rock=ROCK, **axes, **keys)
    assert np.array_equal(columns.inside, plain.inside)
    assert not plain.inside.all()
    np.testing.assert_allclose(columns.unit_volumes(), plain.unit_volumes())
    for one, other in zip(*(r.framed()[0].edge_costs() for r in (columns, plain)), strict=True):
        np.testing.assert_allclose(one, np.broadcast_to(other, one.shape))


def test_named_faults_cut_their_own_faces_and_no_others(tmp_path):
    run = Run(16, 11, 2)
    (tmp_path / "faults.inc").write_text(run.dome.faults())
    plain = reservoir(tmp_path, run)
    faulted = reservoir(tmp_path, run, faults={"file": "faults.inc", "weight": 0.25})
    assert len(faulted.faults) == 1
    for axis, (cost, full) in enumerate(zip(faulted.edge_costs(), plain.edge_costs(), strict=True)):
        crossing = np.diff(run.dome.east, axis=axis, append=run.dome.east.take([-1], axis))
        np.testing.assert_allclose(cost, full * np.where(crossing & plain.inside, 0.25, 1))


def test_the_total_variation_of_a_step_is_the_length_of_its_boundary(tmp_path):
    cells = reservoir(tmp_path, Run(16, 11, 2))
    nodes = (cells.grid.nodes[:, 8] - ORIGIN) @ AXES.T
    assert np.ptp(nodes[:, 0]) > 100
    length = np.hypot(*np.diff(nodes, axis=0).T).sum()
    assert cells.edge_costs()[1][:, 7].sum() == pytest.approx(length)
    assert length == pytest.approx(4300, rel=0.02)


def test_coarser_and_framed_copies_keep_the_volume_and_the_motion(tmp_path):
    cells = reservoir(tmp_path, Run(30, 20, 3), edge="counted")
    coarse = cells.coarser(600, 4)
    assert coarse.inside.size < cells.inside.size / 5
    assert coarse.unit_volumes().sum() == pytest.approx(cells.unit_volumes().sum(), rel=1e-12)
    np.testing.assert_allclose(uplift(coarse, 1.0), uplift(cells, 1.0), rtol=1e-3)
    framed, window = cells.framed()
    model = np.random.default_rng(0).standard_normal(framed.inside.shape)
    np.testing.assert_allclose(uplift(framed, model), uplift(cells, model[window]))
    assert cells.coarser(10, 4) is cells
