"""Surfaces and fault traces, as geomodelling and mapping programs write them."""

import contextlib
import gzip
import json
import struct

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import rasterio.shutil
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import netcdf_file

from boundtv_cli.config.loader import config_from_mapping
from boundtv_cli.config.schema import GridFile
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.readers.formats.rasters import open_grid
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial.shapes import read_lines, read_polygons
from boundtv_cli.workflows.inputs.assemble import read_inputs


def plane(x, y):
    return 1000 + x / 8 + y / 2


X, Y = np.arange(0.0, 2001, 500), np.arange(-500.0, 2001, 500)
NODES = plane(X, Y[:, None])
"""From south to north."""
CELLS = plane(np.array([250.0, 750, 1250, 1750]), np.array([[500.0], [1500]]))


def rows(values, form="{:.3f}", gap=" "):
    return "".join(gap.join(map(form.format, row)) + "\n" for row in values)


def irap(values, step=500, x=0, y=-500, angle=0):
    ny, nx = values.shape
    box = f"{x} {x + step * (nx - 1)} {y} {y + step * (ny - 1)}"
    return f"-996 {ny} {step} {step}\n{box}\n{nx} {angle} {x} {y}\n0 0 0 0 0 0 0\n{rows(values)}"


def irap_binary(values):
    records = [struct.pack(">2i6f", -996, 6, 0, 2000, -500, 2000, 500, 500)]
    records += [struct.pack(">i3f", 5, 0, 0, -500), bytes(28)]
    records += [row.astype(">f4").tobytes() for row in values]
    return b"".join(struct.pack(f">i{len(r)}si", len(r), r, len(r)) for r in records)


ZMAP = """\
!     GRID FILE NAME   : top.zmap
@top.zmap HEADER                     ,      GRID, 6
      {},    {},      3,      1
       6,      5,    0.0000,    2000.0000,   -500.0000,   2000.0000
         0.0000,         0.0000,         0.0000
@
+ Grid data starts after this line
"""
ESRI = "ncols 5\nnrows 6\nxllcorner -250\nyllcorner -750\ncellsize 500\nNODATA_value -1\n"
CPS = "FSASCI 0 1 {}\nFSATTR 0 0\nFSLIMI 0 2000 -500 2000 0 9\nFSNROW 6 5\n"
SURFACES = {
    "esri": lambda v: ESRI + rows(np.nan_to_num(v, nan=-1)[::-1]),
    "esri centres": lambda v: (
        "NCOLS 5\r\nNROWS 6\r\nXLLCENTER 0\r\nYLLCENTER -500\r\nCELLSIZE 500\r\nNODATA_VALUE -1\r\n"
        + rows(np.nan_to_num(v, nan=-1)[::-1]).replace(".", ",")
    ).encode("utf-16"),
    "grass": lambda v: (
        "north: 2250\nsouth: -750\neast: 2250\nwest: -250\nrows: 6\ncols: 5\n"
        + rows(v[::-1]).replace("nan", "*")
    ),
    "surfer with NaN": lambda v: "DSAA\r\n5 6\n0 2000\n-500 2000\n0 9\n" + rows(v).upper(),
    "surfer": lambda v: (
        "DSAA \n5 6\n0 2000\n-500 2000\n0 9\n" + rows(np.nan_to_num(v, nan=1.70141e38), "{:g}")
    ),
    "irap": lambda v: irap(np.nan_to_num(v, nan=9999900)),
    "irap binary": lambda v: irap_binary(np.nan_to_num(v, nan=1e30)),
    "zmap": lambda v: ZMAP.format(15, "-1.0, ") + rows(np.nan_to_num(v, nan=-1)[::-1].T),
    "zmap packed": lambda v: (
        ZMAP.format(8, ", -1.0") + rows(np.nan_to_num(v, nan=-1)[::-1].T, "{:8.3f}", "")
    ),
    "cps-3": lambda v: (
        CPS.format("COMPUTED 0 0.1E+31") + "->top\n" + rows(np.nan_to_num(v, nan=1e30)[::-1].T)
    ),
    "cps-3 with a sixth item": lambda v: (
        CPS.format('"Top sand" 0 -1 1000') + rows(np.nan_to_num(v, nan=-1)[::-1].T)
    ),
}


def field(site, content, reservoir=None, **keys):
    path = content if hasattr(content, "name") else site.write(content, "top.dat")
    return site.on_cells(GridFile(file=path, **keys), reservoir or site.map())[1]


@pytest.mark.parametrize("name", SURFACES)
def test_a_sloping_surface_with_a_gap(site, name):
    with recording() as log:
        assert_allclose(field(site, SURFACES[name](NODES)), CELLS)
    assert log.warnings == []
    holed = np.where((X == 2000) & (Y[:, None] == 1500), np.nan, NODES)
    assert np.argwhere(np.isnan(field(site, SURFACES[name](holed)))).tolist() == [[1, 3]]
    with pytest.raises(InputError, match=r"cut short|export it again"):
        field(site, SURFACES[name](NODES)[:-40])


@pytest.mark.parametrize("marker", [9999900, 1e30, -1e20, -9999, -999.25, 9999.9, 99999, 1e10])
@pytest.mark.parametrize("form", ["table", "scattered", "esri"])
def test_undeclared_gap_markers_are_dropped_and_counted(site, form, marker):
    holed = np.where((X == 2000) & (Y[:, None] == 1500), marker, NODES)
    table = np.column_stack([a.ravel() for a in (*np.meshgrid(X, Y), holed)])
    if form == "scattered":
        table[:, 0] += 1e-3 * np.arange(30)
    text = ESRI + rows(holed[::-1]) if form == "esri" else "x y depth\n" + rows(table)
    with recording() as log:
        depth = field(site, text, site.map(x=100))
    assert np.argwhere(np.isnan(depth)).tolist() == ([] if form == "scattered" else [[1, 3]])
    assert_allclose(depth.flat[:7], CELLS.flat[:7] + 12.5, atol=0.01)
    assert any(text.startswith("top.dat: 1 ") for text in log.warnings + log.notes)


@pytest.mark.parametrize("values", [NODES - 1, 0 * NODES + 999, 1000 - (NODES > 1500)])
def test_a_depth_of_999_among_its_like_is_kept(site, values):
    with recording() as log:
        assert np.isfinite(field(site, ESRI + rows(values))).all()
    assert log.warnings == []


@pytest.mark.parametrize("loose", [999, 1e20])
def test_a_loose_bound_is_no_gap(site, loose):
    site.write(f"0 0 0 0\n0 0 {loose} {loose}\n", "upper.txt")
    site.write("x,y,uplift\n500,500,-0.01\n1500,1500,-0.02\n")
    keys = {"observations": {"file": "survey.csv"}, "bounds": {"upper": "upper.txt"}}
    with recording() as log:
        read_inputs(config_from_mapping({"reservoir": site.map(), **keys}, site.folder))
    assert not any("upper.txt" in warning for warning in log.warnings)


@pytest.mark.parametrize("driver", ["AAIGrid", "GSAG", "GSBG", "GS7BG", "ZMap", "netCDF"])
def test_surfaces_that_gdal_wrote(site, driver):
    path = site.folder / f"{driver}.grd"
    with rasterio.Env(ZMAP_PIXEL_IS_POINT="TRUE") as env:
        if driver not in env.drivers():
            pytest.skip(f"this GDAL has no {driver} driver")
        tiff = site.geotiff("top.tif", NODES[::-1], (-250, 2250), 500, crs="EPSG:32633")
        rasterio.shutil.copy(tiff, path, driver=driver)
    assert_allclose(field(site, path), CELLS)


def test_grass_writes_degrees_with_minutes_and_hemispheres(site):
    text = "north: 41N\nsouth: 40:30N\neast: 14:30W\nwest: 15:00:36W\nrows: 1\ncols: 2\n1 2 \n"
    with Source(site.write(text, "top.asc")) as source:
        raster = open_grid(source, None)
    assert_allclose([*raster.x, *raster.y], [-14.8825, -14.6275, 40.75])


@pytest.mark.parametrize("step", [500, -500])  # xtgeo writes a negative step for a flipped y axis
def test_a_rotated_irap_surface(site, step):
    u, v = np.meshgrid(500.0 * np.arange(9), step * np.arange(10))
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    x, y = (400, -2000) if step > 0 else (-1850, 1897)
    values = plane(x + u * cos - v * sin, y + u * sin + v * cos)
    text = irap(values, x=x, y=y, angle=30).replace("500 500", f"500 {step}", 1)
    assert_allclose(field(site, text), CELLS, atol=1e-3)


@pytest.mark.parametrize("pixels", [0, 1])
def test_gmts_old_layout(site, pixels):
    with netcdf_file(path := site.folder / "old.grd", "w") as file:
        file.createDimension("side", 2)
        file.createDimension("xysize", 30)
        reach = pixels * np.array([-250, 250])
        pairs = {"x_range": X[[0, -1]] + reach, "y_range": Y[[0, -1]] + reach, "dimension": (5, 6)}
        for name, pair in pairs.items():
            file.createVariable(name, "d", ("side",))[:] = pair
        file.variables["x_range"].units = "user_x_unit"
        z = file.createVariable("z", "f", ("xysize",))
        z[:], z.node_offset, z.scale_factor = NODES[::-1].ravel() / 2, pixels, 2.0
    assert_allclose(field(site, path), CELLS)


def points(head, factor=1.0, more=""):
    return head + "".join(f"{x},{y},{plane(x, y) * factor}{more}\n" for x in X for y in Y)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *(
            (points(f"X,Y,{header}\n", 1 / 0.3048), {})
            for header in (
                "Depth (ft MSL)",
                "TVDSS [ftSS]",
                "depth_ft_msl",
                "Z (feet below sea level)",
            )
        ),
        (points("X_UTME,Y_UTMN,Z_TVDSS\n"), {}),
        (points("# Field: 1 x\n# Field: 2 y\n# Z_units: feet\n", 1 / 0.3048, ",1,1"), {}),
        ("! Z units: ft\n" + SURFACES["zmap"](NODES / 0.3048), {}),
        (irap(-NODES / 0.3048), {"unit": "ft", "sign": -1}),
        (irap(NODES, 0.5, 0, -0.5), {"length_unit": "km"}),
    ],
)
def test_depths_and_places_in_other_units(site, text, keys):
    with recording() as log:
        assert_allclose(field(site, text, **keys), CELLS, rtol=1e-6)
    assert log.warnings == []


def test_doubtful_surfaces(site):
    with recording() as log:
        field(site, points("x,y,top (ms)\n"))
        field(site, irap(NODES, 5000), length_unit="ft")
    assert ["'ms'" in log.warnings[0], "in feet" in log.warnings[1]] == [True, True]
    for content, keys, message in (
        (points("x,y,top (m)\n"), {"unit": "ft"}, "states the unit m"),
        (irap(NODES), {"unit": "furlong"}, "furlong"),
        (SURFACES["esri"](NODES).replace("2000.000", "oops"), {}, "line 7: 'oops'"),
        (gzip.compress(SURFACES["esri"](NODES).encode()), {}, "Unzip"),
        (irap(NODES).replace("-996 6", "-996 999999999"), {}, "999,999,999 rows"),
    ):
        with pytest.raises(InputError, match=message):
            field(site, content, **keys)


TRACES = [[[500, -100], [510, 900], [500, 2100]], [[1500, -100], [1490, 900], [1500, 2100]]]


def traces(row, before="", after="", head=""):
    return head + "".join(
        before.format(n=n)
        + "".join(row.format(*xy, n=n, k=k, name="AB"[n]) + "\n" for k, xy in enumerate(trace))
        + after
        for n, trace in enumerate(TRACES)
    )


RMS_ZMAP_HEADER = """! File exported from RMS.
!
@FREE POINT        , DATA, 80, 1
X (EASTING)        , 1, 1,  1,             1, 20,,         1.0E+30,,,       4, 0
Y (NORTHING)       , 2, 2,  1,            21, 40,,         1.0E+30,,,       4, 0
Z VALUE            , 3, 3,  1,            41, 60,,         1.0E+30,,,       4, 0
SEG I.D.           , 4, 35, 1,            61, 70,,         1.0E+30,,,       0, 0
@
"""
TRACE_FILES = [
    traces("{} {}", "> -Z{n} fault\n", head="# faults\n"),
    traces("{}\t{}\t1000", after="999 999 999\n"),
    traces("{}.0 {}.0 1000.0", after="999.000000 999.000000 999.000000\n"),
    traces("{},{}", after="-999,-999\n", head="x,y\n"),
    traces("{};{}", after="999,0;999,0\n"),
    traces("{} {} 0.1E+31", "->{n}\n", head='FFASCI 0 1 "LINES" 0 0.1E+31\nFFATTR 0 1\n'),
    traces("{} {} 1000 {n}", head="! a\n@F HEADER, POLYGON, 80\nX (EASTING), 1, 1, 1, 1, 15\n@\n"),
    traces("{} {} {n}"),
    traces("{n} {} {}"),
    traces("{} {} {name}"),
    traces("{},{}", "3,1\n"),
    traces("{},{}", '3,1 "fault{n}"\n'),
    traces("{} {} 1000", after="999 999 999\n").replace("1000\n", "1000\n\n", 1),
    traces("{:20.6f}{:20.6f}         1696.099487{n:10}          ", head=RMS_ZMAP_HEADER),
    traces("{},{}", "{n}\n", "END\n") + "END\n",
    traces("{},{},1000,{n}", head="X_UTME,Y_UTMN,Z_TVDSS,POLY_ID\n"),
    traces("Main,{n},{},{}", head="fault,segment,x,y\n"),
    traces("{},{},{name}", head="x,y,Störung\n"),
    traces("{},{},{k}", head="x,y,vertex_index\n"),
    traces("{},{},F", after="\n", head="x,y,name\n"),
    traces("{},{},{name}", head="x,y,name\n").replace("A\n", "A\n\n", 1),
    "name,x,y\nA,500,-100\n,510,900\n,500,2100\nB,1500,-100\n,1490,900\n,1500,2100\n",
]


@pytest.mark.parametrize("text", TRACE_FILES)
def test_two_traces_stay_two(site, text):
    with recording() as log:
        assert [line.tolist() for line in read_lines(site.write(text), None)] == TRACES
    assert log.warnings == []


def test_traces_that_nothing_parts_are_doubted(site):
    for text, said in ((traces("{} {}"), "line 4"), (traces("{},{},{n}", head="x,y,k\n"), "'k'")):
        with recording() as log:
            read_lines(site.write(text), None)
        assert said in log.warnings[0]


def test_rings_holes_and_degrees_without_a_header(site):
    ring = np.array([[0, 0], [900, 0], [0, 900], [0, 0]])
    assert len(read_polygons(site.write(rows([*ring, *(ring + 1000)])), None)) == 2
    text = f">\n# @P\n{rows(ring)}>\n# @H\n{rows(ring / 9 + 50)}"
    assert [len(rings) for rings in read_polygons(site.write(text), None)] == [2]
    (line,) = read_lines(site.write(">\n15 0\n15 1\n"), "EPSG:32633")
    assert_allclose(line, [[5e5, 0], [5e5, 110_530]], atol=1)


def test_geojson_features_with_members_missing(site):
    line = {"type": "LineString", "coordinates": TRACES[0]}
    well = {"type": "Point", "coordinates": [700, 700]}
    features = [{"geometry": line}, {"type": "Feature"}, {"type": "Feature", "geometry": well}]
    with recording() as log:
        assert len(read_lines(site.write(json.dumps({"features": features})), None)) == 1
    assert "1 point, 1 empty feature left out" in log.warnings[0]
    features[1]["geometry"] = {"type": "LineString"}
    with pytest.raises(InputError, match="feature 2 has no coordinates"):
        read_lines(site.write(json.dumps({"features": features})), None)


def write_layer(path, code, parts, **keys):
    body = b"".join(struct.pack("<I", len(p)) + np.array(p, "<f8").tobytes() for p in parts)
    shape = struct.pack("<BI", 1, code) + struct.pack("<I", len(parts)) * (code == 3) + body
    keys["geometry_type"] = {2: "LineString", 3: "Polygon"}[code]
    pyogrio.raw.write(str(path), np.array([shape, shape], object), [], [], **keys)


def test_shapefiles_and_geopackages(site):
    outer, hole = [[0, 0], [0, 900], [900, 0], [0, 0]], [[9, 9], [99, 9], [9, 99], [9, 9]]
    write_layer(path := site.folder / "field.v2.shp", 3, [outer, hole], crs="EPSG:32633")
    with recording() as log:
        polygons = read_polygons(path, "EPSG:32633")
    assert [[ring.tolist() for ring in rings] for rings in polygons] == [[outer[:3], hole[:3]]] * 2
    assert {file.suffix for file in log.files} >= {".shp", ".shx", ".dbf", ".prj"}
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"\.shx is missing"):
        read_polygons(path, "EPSG:32633")
    path = site.folder / "field.gpkg"
    write_layer(path, 3, [outer], layer="licence", crs="EPSG:32633")
    write_layer(path, 2, [[[15, 0], [15, 1]]], layer="faults", crs="EPSG:4326")
    with recording() as log:
        assert_allclose(read_lines(path, "EPSG:32633"), [[[5e5, 0], [5e5, 110_530]]] * 2, atol=1)
    assert "licence" in log.warnings[0]


PIECES = [b"\n", b" ", b",", b"@", b">", b"-", b"0", b"999", b"1e308", b"1e-308", b"nan", b"inf"]
PIECES += [b"99999999999", b"\xff", b"\0", b'"', b"[", b"{}", b"null", b"END", b"", b"#", b"."]


@st.composite
def damaged(draw, samples):
    sample = draw(st.sampled_from(samples))
    data = sample if isinstance(sample, bytes) else sample.encode()
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, min(len(data), 160)))
        piece = draw(st.sampled_from(PIECES) | st.binary(max_size=4))
        data = data[:at] + piece + data[at + draw(st.integers(0, 6)) :]
    return data


FUZZ = settings(
    max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
GEOJSON = json.dumps(
    {"features": [{"geometry": {"type": "MultiLineString", "coordinates": TRACES}}], "crs": None}
)


@FUZZ
@given(damaged([write(NODES) for write in SURFACES.values()] + [irap(NODES, angle=3)]))
def test_any_bytes_give_a_surface_or_an_input_error(site, data):
    with contextlib.suppress(InputError):
        assert field(site, data).shape == CELLS.shape


@FUZZ
@given(damaged([*TRACE_FILES, GEOJSON]) | st.binary(max_size=30))
def test_any_bytes_give_traces_or_an_input_error(site, data):
    with contextlib.suppress(InputError):
        lines = read_lines(site.write(data), None)
        assert all(line.shape[1] == 2 and np.isfinite(line).all() for line in lines)
        read_polygons(site.write(data), None)
