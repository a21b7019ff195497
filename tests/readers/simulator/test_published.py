"""Files that Eclipse 100, Eclipse 300 and Intersect wrote, against resdata's reading of them."""

import numpy as np
import pytest
from simulator_files import Run

from boundtv_cli.core.findings import recording
from boundtv_cli.readers.simulator.grid import read_grid
from boundtv_cli.readers.simulator.records import read_arrays
from boundtv_cli.readers.simulator.restart import Restart

resdata_grid = pytest.importorskip("resdata.grid")
resfile = pytest.importorskip("resdata.resfile")


@pytest.fixture
def folder(surveys):
    return surveys / "published" / "simulators"


def pore_volumes(path, count):
    """(continua, cells)"""
    return np.reshape(resfile.ResdataFile(str(path.with_suffix(".INIT")))["PORV"][0], (-1, count))


@pytest.mark.parametrize(
    ("name", "metres", "active"),
    [
        ("BENCH_SPE9", 0.3048, 9000),
        ("E300_BO", 1, 22),
        ("IX_COMP", 1, 22),  # ACTNUM marks 23
        ("TEST_DPDK", 1, 13),  # 11 have a matrix, and 11 have fractures
        ("TEST2_DPDK_WG", 1, 13),
    ],
)
def test_the_cells(folder, name, metres, active):
    path = folder / f"{name}.EGRID"
    with recording() as log:
        grid, other = read_grid(path), resdata_grid.Grid(str(path))
    cells = np.flatnonzero(pore_volumes(path, other.get_global_size()).any(axis=0))
    assert (len(cells), log.warnings) == (active, [])
    assert np.array_equal(np.flatnonzero(grid.activity.active), cells)
    centres = metres * np.array([other.get_xyz(global_index=n) for n in cells.tolist()])
    volumes = metres**3 * np.array([other.cell_volume(global_index=n) for n in cells.tolist()])
    np.testing.assert_allclose(np.transpose([grid.x, grid.y, grid.depth]), centres, atol=1e-6)
    np.testing.assert_allclose(grid.volume, volumes, rtol=1e-9)


@pytest.mark.parametrize("name", ["IX_COMP", "TEST_DPDK"])
def test_the_pressures_and_their_dates(folder, name):
    path = folder / f"{name}.UNRST"
    grid, other = read_grid(path.with_suffix(".EGRID")), resfile.ResdataFile(str(path))
    restart, pores = Restart(path, grid), pore_volumes(path, grid.activity.active.size)
    times = np.array([step.time for step in restart.steps])
    assert times.tolist() == other.report_dates
    live = pores.any(axis=0)
    for found, listed in zip(restart.at(times), other["PRESSURE"], strict=True):
        bars = np.zeros(pores.shape)
        bars[pores > 0] = listed.numpy_view()
        expected = np.average(bars[:, live], axis=0, weights=pores[:, live]) / 10
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_fixtures_are_headed_as_eclipse_heads_its_files(folder, tmp_path):
    ours, real = (
        read_arrays(path, "GRIDHEAD", "GRIDUNIT", "MAPUNITS", "GDORIENT")
        for path in (Run(4, 2, 3).save(tmp_path), folder / "E300_BO.EGRID")
    )
    assert {key: list(ours[key]) for key in ours} == {key: list(real[key]) for key in real}
