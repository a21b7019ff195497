import csv
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import rasterio

from boundtv_cli.output.files.store import load
from boundtv_cli.output.files.tables import CHUNK_ROWS, write_table
from boundtv_cli.output.plots import gallery
from boundtv_cli.output.write import write_result


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def write_in_a_new_process(result, directory, before="", after=""):
    code = f"""
import pathlib, pickle, sys
from boundtv_cli.core.errors import BoundTVError
from boundtv_cli.output.write import write_result
result = pickle.load(sys.stdin.buffer)
{before}
try:
    write_result(result, pathlib.Path(sys.argv[1]), plots=False)
except BoundTVError as error:
    print(error)
{after}"""
    command = [sys.executable, "-c", code, directory]
    run = subprocess.run(command, input=pickle.dumps(result), capture_output=True)
    assert (run.returncode, run.stderr) == (0, b"")
    return run.stdout.decode()


def test_numbers_keep_every_digit(tmp_path):
    values = np.random.default_rng(0).normal(size=CHUNK_ROWS + 3) * 1e-7
    values[:3] = np.nan, -np.inf, 0.1
    write_table(tmp_path / "t.csv", {"n": np.arange(len(values)), "value": values})
    read = np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(read, np.c_[np.arange(len(values)), values])


@pytest.mark.parametrize("container", [list, np.array])
def test_text_stays_text(tmp_path, container):
    texts = ["=1+1", "@SUM(A1)", "-1+1", "-1.5e3", 'a,"b"\nc', "µ"]
    write_table(tmp_path / "t.csv", {"=name": container(texts), "gap": [None] * 6})
    expected = ["'=1+1", "'@SUM(A1)", "'-1+1", *texts[3:]]
    assert rows(tmp_path / "t.csv") == [{"'=name": text, "gap": ""} for text in expected]


@pytest.mark.parametrize(
    ("geometry", "dates", "header"),
    [("line", 0, "x"), ("map", 0, "x,y"), ("line", 2, "date,x"), ("map", 2, "date,x,y")],
)
def test_model_csv_puts_each_value_at_its_place(tmp_path, make_result, geometry, dates, header):
    result = make_result(geometry, dates=dates)
    result.model[...] = np.random.default_rng(0).random(result.model.shape)
    write_result(result, tmp_path, plots=False)
    table = rows(tmp_path / "model.csv")
    assert ",".join(table[0]) == f"{header},model"
    assert len(table) == result.model.size
    axes = {"date": result.dates, "y": result.y, "x": result.x}
    labels = {name: list(map(str, axis)) for name, axis in axes.items() if axis is not None}
    for row in table:
        cell = tuple(axis.index(row[name]) for name, axis in labels.items())
        assert float(row["model"]) == result.model[cell]


@pytest.mark.parametrize(("geometry", "place"), [("line", "x"), ("simulator", "i,j,x,y")])
def test_the_rates_add_up_to_the_change_in_model_csv(tmp_path, make_result, geometry, place):
    write_result(make_result(geometry, dates=6, studies=True, in_rates=True), tmp_path, plots=False)
    table, models = rows(tmp_path / "rates.csv"), rows(tmp_path / "model.csv")
    assert ",".join(table[0]) == f"start,end,{place},rate,low,high"
    model = {(row["date"], row["x"], row.get("y")): float(row["model"]) for row in models}
    assert len(table) == len(model) / 3
    for row in table:
        start, end = (model[row[key], row["x"], row.get("y")] for key in ("start", "end"))
        days = np.datetime64(row["end"]) - np.datetime64(row["start"])
        assert float(row["rate"]) * days.astype(int) / 365.25 == pytest.approx(end - start)
        assert float(row["high"]) - float(row["low"]) == pytest.approx(0.3)


def test_regions_have_a_rate_in_each_interval(tmp_path, make_result):
    result = make_result("map", dates=6, knowledge=True, in_rates=True)
    write_result(result, tmp_path, plots=False)
    *earlier, last = rows(tmp_path / "region-rates.csv")
    assert [row["name"] for row in earlier] == ["west", "east", "west"]
    assert ",".join(last) == "start,end,name,rate,low,high"
    assert (last["start"], last["end"]) == ("2021-05-01", "2021-10-28")
    assert float(last["rate"]) == pytest.approx(result.rates.values[1, result.regions[1]].mean())


def test_every_set_gets_its_own_residual_table(tmp_path, make_result):
    sets = [("../a", "gnss", 4), ("A", "los", 5), ("霧島", "uplift", 6)]
    result = make_result("map", sets=sets)
    names = write_result(result, tmp_path, plots=False)
    tables = ["residuals-a.csv", "residuals-A-2.csv", "residuals-3.csv"]
    assert set(names) == {*tables, "model.csv", "history.csv", "result.h5", "summary.json"}
    assert [len(rows(tmp_path / name)) for name in tables] == [4, 5, 6]
    gnss = result.fits[0]
    residual = float(rows(tmp_path / tables[0])[1]["residual_north"])
    assert residual == gnss.observed[1, 1] - gnss.predicted[1, 1]


@pytest.mark.parametrize("dates", [0, 2])
def test_a_simulator_grid_has_a_row_per_active_column(tmp_path, make_result, dates):
    result = make_result("simulator", dates=dates, crs="EPSG:32633")
    result.model[...] = np.random.default_rng(0).random(result.model.shape)
    assert "model.tif" not in write_result(result, tmp_path, plots=False)
    table = rows(tmp_path / "model.csv")
    assert ",".join(table[0]) == "date," * bool(dates) + "i,j,x,y,model"
    assert len(table) == result.inside.sum() * max(dates, 1)
    for row in table:
        column = int(row["j"]) - 1, int(row["i"]) - 1
        when = [list(map(str, result.dates)).index(row["date"])] if dates else []
        assert [float(row["x"]), float(row["y"])] == result.column_centres[column].tolist()
        assert float(row["model"]) == result.model[(*when, *column)]


@pytest.mark.filterwarnings("ignore:builtin type:DeprecationWarning")
@pytest.mark.parametrize(("unit", "keyword"), [("MPa/year", "DPRESS"), ("m", "DVOLAREA")])
def test_another_library_reads_the_grdecl(tmp_path, make_result, unit, keyword):
    resfile = pytest.importorskip("resdata.resfile")
    import cwrap

    result = make_result("simulator", dates=2, unit=unit)
    result.model[-1, 8:11] = 1e-5 * np.random.default_rng(0).normal(size=(3, 24))
    write_result(result, tmp_path, plots=False)
    with cwrap.open(str(tmp_path / "model.grdecl")) as file:
        values = list(resfile.ResdataKW.read_grdecl(file, keyword))
    np.testing.assert_allclose(values, (result.active * result.model[-1]).ravel(), rtol=1e-6)
    lines = (tmp_path / "model.grdecl").read_text().splitlines()
    assert f"on 2021-03-02, in {unit.replace('/', ' per ')}," in lines[0]
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(("geometry", "dates"), [("line", 0), ("map", 3)])
def test_regions_have_a_row_for_each_date(tmp_path, make_result, geometry, dates):
    result = make_result(geometry, dates=dates, knowledge=True)
    result.summary["regions"][1]["name"] = "=east"
    write_result(result, tmp_path, plots=False)
    table = rows(tmp_path / "regions.csv")
    header = "name,cells,mean,low,high"
    if dates:
        header = f"date,{header},volume_change_m3,volume_low_m3,volume_high_m3"
        assert [row["date"] for row in table] == np.repeat(result.dates, 2).astype(str).tolist()
    assert ",".join(table[0]) == header
    assert [row["name"] for row in table] == ["west", "'=east"] * max(dates, 1)
    first = result.model[0] if dates else result.model
    assert float(table[1]["mean"]) == first[result.regions[1]].mean()


def test_down_weighted_values_are_marked(tmp_path, make_result):
    result = make_result("map", sets=[("a", "gnss", 3), ("b", "pressure", 2)], knowledge=True)
    write_result(result, tmp_path, plots=False)
    table = rows(tmp_path / "residuals-a.csv")
    marks = [(row["weight_east"], row["down_weighted_east"]) for row in table]
    assert marks == [("1.0", "0"), ("1.0", "0"), ("0.01", "1")]
    assert "weight" not in rows(tmp_path / "residuals-b.csv")[0]


def test_iterations_are_whole_numbers(tmp_path, make_result):
    write_result(make_result(history={"iteration": np.array([1.0, 2.0])}), tmp_path, plots=False)
    assert (tmp_path / "history.csv").read_text() == "iteration\n1\n2\n"


def test_the_summary_is_strict_json(tmp_path, make_result):
    result = make_result()
    result.summary.update(gap=np.nan, iterations=np.int64(7), centre=np.array([np.inf]))
    write_result(result, tmp_path, plots=False)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["gap"], summary["iterations"], summary["centre"]) == (None, 7, [None])


def test_the_geotiff_lands_in_the_right_place(tmp_path, make_result):
    result = make_result("map", dates=3, crs="EPSG:32633")
    result.model[...] = np.random.default_rng(0).random(result.model.shape)
    write_result(result, tmp_path, plots=False)
    with rasterio.open(tmp_path / "model.tif") as raster:
        assert raster.crs.to_epsg() == 32633
        assert tuple(raster.bounds) == (420_000, 4_515_000, 426_000, 4_520_000)
        assert raster.descriptions == ("2021-01-01", "2021-03-02", "2021-05-01")
        within, corner = raster.sample([(result.x[7], result.y[4]), (result.x[0], result.y[0])])
    np.testing.assert_array_equal(within, result.model[:, 4, 7])
    assert np.isnan(corner).all()


def test_a_model_that_did_not_converge_says_so_to_a_gis_and_a_simulator(tmp_path, make_result):
    results = {"map": make_result("map", crs="EPSG:32633"), "grid": make_result("simulator")}
    for name, result in results.items():
        result.summary["status"] = "max_iterations"
        write_result(result, tmp_path / name, plots=False)
    with rasterio.open(tmp_path / "map" / "model.tif") as raster:
        assert raster.tags()["status"] == "max_iterations"
    assert (tmp_path / "grid" / "model.grdecl").read_text().startswith("-- Provisional")


def test_without_rasterio_the_rest_is_written(tmp_path, make_result, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    names = write_result(make_result("map", crs="EPSG:32633"), tmp_path, plots=False)
    assert "model.tif" not in names
    assert "pip install 'boundtv[geo]'" in load(tmp_path / "result.h5").summary["warnings"][0]


def test_a_plot_that_fails_does_not_cost_the_result(tmp_path, make_result, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(gallery, "draw_result", exhaust)
    write_result(make_result(), tmp_path, plots=True)
    assert "could not all be drawn" in load(tmp_path / "result.h5").summary["warnings"][0]


def test_no_plots_imports_no_matplotlib(tmp_path, make_result):
    after = "import boundtv_cli.output.summary_text; print('matplotlib' in sys.modules)"
    assert write_in_a_new_process(make_result(), tmp_path, after=after).strip() == "False"


@pytest.mark.parametrize("room", [100, 20_000])  # fails in the first table; in result.h5
def test_running_out_of_room_keeps_the_earlier_result(tmp_path, make_result, room):
    pytest.importorskip("resource")
    write_result(make_result(cells=10), tmp_path, plots=False)
    earlier = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    assert "earlier result there is untouched" in write_in_a_new_process(
        make_result(), tmp_path, before=limit
    )
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier
