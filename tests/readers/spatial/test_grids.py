import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse

from boundtv_cli.config.schema import GridFile
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.matrices import read_sparse, read_vector
from boundtv_cli.readers.spatial.grids import sample_grid
from boundtv_cli.readers.spatial.shapes import read_lines, read_polygons

X, Y = np.array([250.0, 750, 1250, 1750]), np.array([500.0, 1500])
PLANE = X / 7 + 3 * Y[:, None]


def plane_table(places, header="x,y,model"):
    return "\n".join([header, *(f"{x},{y},{x / 7 + 3 * y}" for x, y in places)])


def field(site, path, reservoir=None, **keys):
    path = site.write(path, "grid.csv") if isinstance(path, str) else path
    return site.on_cells(GridFile(file=path), reservoir or site.map(), **keys)[1]


def test_a_file_on_the_cells_is_exact(site):
    np.save(site.folder / "a.npy", PLANE)
    np.savetxt(site.folder / "matrix.txt", PLANE)
    np.savetxt(site.folder / "column.txt", PLANE.ravel())
    table = [(x, y) for x in X[::-1] for y in Y]
    for file in (
        plane_table(table),
        plane_table(table, ""),
        *(site.folder / name for name in ("a.npy", "matrix.txt", "column.txt")),
        site.hdf5("result.h5", {"format_version": 1}, model=PLANE, x=X, y=Y, other=PLANE * 2),
        site.hdf5("falling.h5", depth=PLANE[::-1], x=X, y=Y[::-1]),
        site.hdf5("bare.h5", depth=PLANE),
        site.hdf5("points.h5", x=np.tile(X, 2), y=np.repeat(Y, 4), depth=PLANE.ravel()),
    ):
        assert_array_equal(field(site, file), PLANE)


def test_other_grids_are_resampled(site):
    corners = [(0, 0), (2000, 0), (0, 2000), (2000, 2000)]
    centres = np.arange(100, 2000, 200)
    tiff = site.geotiff("a.tif", centres / 7 + 3 * centres[::-1, None], (0, 2000), 200)
    for file in (plane_table(corners), plane_table([*corners, (700, 300)]), tiff):
        assert_allclose(field(site, file), PLANE, rtol=1e-6)


def test_profiles_gaps_units_and_reach(site):
    text = "x_km,depth (km)\n0.25,1\n0.75,\n1.2,2\n1.3,3\n"
    assert_allclose(field(site, text, site.line()), [1000, np.nan, 2500, np.nan])
    assert field(site, "x,m\n0,0\n2000,1", site.line(), nearest=True).tolist() == [0, 0, 1, 1]
    assert field(site, "x,limit_kPa\n0,5000\n2000,5000", site.line()).tolist() == [5] * 4
    assert field(site, "x,upper\n0,inf\n2000,1", site.line()).tolist() == [np.inf, np.inf, 1, 1]


def test_a_grid_in_degrees_is_sampled_in_the_reservoirs_projection(site):
    path = site.geotiff("dem.tif", [[1, 3], [5, 7]], (14.99, 0.01), 0.01, crs="EPSG:4326")
    reservoir = site.reservoir(site.map(crs="EPSG:32633"))
    values = sample_grid(GridFile(file=path), reservoir, np.array([5e5, 6e5]), np.zeros(2))
    assert_allclose(values, [4, np.nan])


def test_a_series_of_fields(site):
    dates, values = ["2020-01-01", "2021-01-01"], np.array([X, 2 * X])
    rows = [f"{date},{x},{x * n}" for n, date in enumerate(dates, 1) for x in X]
    for path in (
        site.write("\n".join(["date,x,model", *rows])),
        site.hdf5("r.h5", {"format_version": 1}, model=values, x=X, date=np.array(dates, "S")),
    ):
        found, model = site.on_cells(GridFile(file=path), site.line())
        assert (found.astype(str).tolist(), model.tolist()) == (dates, values.tolist())
        with pytest.raises(InputError, match="holds 2 dates"):
            sample_grid(GridFile(file=path), site.reservoir(site.line()), np.zeros(1), np.zeros(1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n5,6\n7,8\n", "2 × 4 .* not 4 × 2"),
        ("x,depth\n0,1\n2000,2\n", "a map needs x, y"),
        ("x,y,a,b\n0,0,1,2\n", "which column"),
        ("x,y,a\n0,0,1\n0,0,2\n", "line 2: .* another value"),
        (plane_table([(14, 40), (14, 41), (15, 40), (15, 41)]), "spans x 14 to 15"),
    ],
)
def test_faulty_grids(site, text, message):
    with pytest.raises(InputError, match=message):
        field(site, text)


def test_geojson(site):
    outer, hole = [[0, 0], [900, 0], [0, 900], [0, 0]], [[1, 1, 5], [9, 1, 5], [1, 9, 5]]
    feature = {
        "type": "Feature",
        "geometry": {"type": "MultiPolygon", "coordinates": [[outer, hole]]},
    }
    path = site.write(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    ((first, second),) = read_polygons(path, None)
    assert (first.tolist(), second.shape) == (outer[:3], (3, 2))
    path = site.write(json.dumps({"type": "LineString", "coordinates": [[15, 0], [15, 1]]}))
    assert_allclose(read_lines(path, "EPSG:32633")[0], [[5e5, 0], [5e5, 110_530]], atol=1)
    with pytest.raises(InputError, match=r"Set reservoir\.crs"):
        read_lines(path, None)
    with pytest.raises(InputError, match="no area"):
        read_polygons(path, "EPSG:32633")
    for text in ('{"type": "Polygon"}', '{"type": ', "[" * 10**5):
        with pytest.raises(InputError, match="JSON"):
            read_polygons(site.write(text), None)


@pytest.mark.parametrize(
    "text",
    [
        "fault,x,y\nA,0,1\nA,2,3\nB,4,5\nB,6,7\n",
        "0 1\n2 3\n\n4 5\n6 7\n",
        "x,y\n0,1\n2,3\nNaN,NaN\n4,5\n6,7\n",
    ],
)
def test_traces_in_a_table(site, text):
    lines = read_lines(site.write(text), None)
    assert [line.tolist() for line in lines] == [[[0, 1], [2, 3]], [[4, 5], [6, 7]]]


def test_sparse_matrices(site):
    matrix = np.array([[1.5, 0, 0, 0], [0, 0, -2, 0]])
    sparse.save_npz(site.folder / "m.npz", sparse.csc_array(matrix))
    io.mmwrite(site.folder / "m.mtx", sparse.coo_array(matrix))
    np.savetxt(site.folder / "m.txt", matrix)
    site.write("row,column,value\n0,0,1.5\n1,2,-2\n", "m.csv")
    for name in ("m.npz", "m.mtx", "m.txt", "m.csv"):
        assert_array_equal(read_sparse(site.folder / name, (4, 12)).toarray(), matrix)
    with pytest.raises(InputError, match="5 columns"):
        read_sparse(site.folder / "m.npz", 5)
    with pytest.raises(InputError, match="count from 0"):
        read_sparse(site.write("row,column,value\n1,1,1\n"), 4)


def test_vectors(site):
    assert read_vector(site.write("max\n1.5\ninf\n")).tolist() == [1.5, np.inf]
    assert read_vector(site.write("max;note\n1,5;a\n2,5;b\n")).tolist() == [1.5, 2.5]
    with pytest.raises(InputError, match="one column"):
        read_vector(site.write("1,2\n3,4\n"))
    np.save(site.folder / "objects.npy", np.array([{}]))
    with pytest.raises(InputError, match="cannot be read as a NumPy array"):
        read_vector(site.folder / "objects.npy")
