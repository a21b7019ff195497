"""The files and the words of a run with several reservoirs."""

import dataclasses
import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import rasterio

from boundtv_cli.config.loader import load_config
from boundtv_cli.output.plots.drawing.canvas import FigureLayout
from boundtv_cli.output.plots.gallery import draw_result
from boundtv_cli.output.report.page import redraw
from boundtv_cli.output.reservoirs import apart
from boundtv_cli.output.summary_text import describe
from boundtv_cli.output.write import result_names, write_result

MARKUP = "<img src=x>/.."


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def test_each_reservoir_has_its_own_files_until_it_is_left_out(tmp_path, make_joint):
    options = {"dates": 4, "knowledge": True, "in_rates": True, "crs": "EPSG:32633"}
    names = ("gas", "../top soil", "TOP_SOIL", "霧")
    result = make_joint(("map", "simulator", "map", "map"), names, **options)
    written = write_result(result, tmp_path, plots=False)
    endings = ("", "-top_soil", "-TOP_SOIL-3", "-4")
    for ending, one in zip(endings, result.reservoirs, strict=True):
        cells = one.inside if one.geometry == "simulator" else np.ones_like(one.inside)
        for stem, column, values in (
            ("model", "model", one.model),
            ("rates", "rate", one.rates.values),
        ):
            read = table(tmp_path / f"{stem}{ending}.csv")[column]
            np.testing.assert_array_equal(read, values[:, cells].ravel())
        means = [region["mean"] for region in one.summary["regions"]]
        assert table(tmp_path / f"regions{ending}.csv")["mean"][-2:].tolist() == means
        assert f"region-rates{ending}.csv" in written
    assert "22 x 18 x 3" in (tmp_path / "model-top_soil.grdecl").read_text().replace("\n--", "")
    with rasterio.open(tmp_path / "model-4.tif") as raster:
        assert raster.shape == result.reservoirs[3].inside.shape

    written = write_result(make_joint(["map"], ["gas"], **options), tmp_path, plots=False)
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == written
    assert [name for name in written if "model" in name] == ["model.csv", "model.tif"]


def test_the_residuals_end_with_each_part(tmp_path, make_joint):
    result = make_joint(sets=[("a", "uplift", 5), ("b", "tilt", 5)])
    write_result(result, tmp_path, plots=False)
    single, double = (table(tmp_path / f"residuals-{name}.csv") for name in "ab")
    assert single.dtype.names[-3:] == ("sigma", "part_gas", "part_aquifer")
    np.testing.assert_array_equal(single["part_gas"], result.fits[0].parts[0, :, 0])
    np.testing.assert_array_equal(double["part_aquifer_north"], result.fits[1].parts[1, :, 1])


def test_a_list_of_one_is_told_as_a_plain_reservoir(make_result, make_joint):
    assert describe(make_joint(["map"], ["gas"])) == describe(make_result("map"))


@pytest.mark.parametrize(
    ("studies", "volume", "total"),
    [
        (False, "90% range: 2,700,000 to 6,490,000", ""),
        (True, "90% range: 5,200,000 to 5,600,000", " (90% range: 7,300,000 to 8,930,000)"),
    ],
)
def test_the_terminal_gives_each_volume_and_their_sum(make_joint, studies, volume, total):
    lines = describe(make_joint(studies=studies))
    assert [line for line in lines[: lines.index("")] if not line.startswith(" ")] == [
        "Reservoir gas:",
        "Reservoir aquifer:",
        f"Sum of the volume changes: 8,120,000 m³{total}.",
    ]
    assert lines[2] == f"  Volume change: 5,410,000 m³ ({volume})."


def test_a_reservoir_takes_nothing_that_is_anothers(make_joint):
    result = make_joint(sets=[("a", "uplift", 5), ("wells", "pressure", 3)], knowledge=True)
    result = replace(result, fits=(result.fits[0], replace(result.fits[1], reservoir=1)))
    result.reservoirs[1].summary.update(centre=None, regions=[])
    gas, aquifer = apart(result).values()
    assert [[fit.name for fit in one.fits] for one in (gas, aquifer)] == [["a"], ["a", "wells"]]
    told = "\n".join(describe(result)).split("Reservoir aquifer")
    for words in ("centred", "Region west", "calibration"):
        assert [words in text for text in told] == [True, False]


@pytest.mark.parametrize("geometry", ["line", "map"])
def test_the_report_shows_each_reservoir_from_the_stored_result(tmp_path, make_joint, geometry):
    result = make_joint([geometry] * 2, ("gas", MARKUP), knowledge=True, prior=None)
    second = dataclasses.replace(result.reservoirs[1], unit="m")
    second.summary["regions"][0]["name"] = "peat"
    result = dataclasses.replace(result, reservoirs=(result.reservoirs[0], second))
    result.summary["dpi"] = 40
    write_result(result, tmp_path, plots=False)
    redraw(tmp_path / "result.h5")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert MARKUP not in page and "could not" not in page
    opening, *sections = page[: page.index("</main>")].split("<h2>")
    text = html.unescape(re.sub("<.*?>", " ", opening))
    assert re.search(rf"gas +0 to 1 .*{MARKUP} +0 to 1 m ", text)
    assert "a shallow layer can mimic any deeper one" in text
    assert ("Sum of the volume changes: 8,120,000 m³" in text) == (geometry == "map")
    assert ("1,350,000 to 3,250,000" in text) == (geometry == "map")
    assert 'alt="Plot: parts"' in sections[0]
    (own,) = (part for part in sections if part.startswith(f"Reservoir {html.escape(MARKUP)}"))
    assert 'alt="Plot: model-img_src=x"' in own and "peat" in own and "peat" not in opening
    assert (tmp_path / "model-img_src=x.png").exists()


def test_every_file_of_each_reservoir_is_foreseen(tmp_path, make_joint, monkeypatch):
    monkeypatch.setattr(FigureLayout, "save", lambda _, path: path.touch())
    axis = {"start": 0, "stop": 900, "cells": 3}
    grid = {"geometry": "map", "depth": 900, "x": axis, "y": axis, "crs": "EPSG:32633"}
    entries = [{"name": "gas", **grid}, {"name": "top", "simulator": "FIELD.EGRID"}]
    config = {
        "reservoirs": [entry | {"regions": [{"x": [0, 500]}]} for entry in entries],
        "observations": "levelling.csv",
        "time": {"model": "rates"},
    }
    (tmp_path / "run.yaml").write_text(json.dumps(config))
    foreseen = result_names(load_config(tmp_path / "run.yaml"), plots=True)
    studies = dict.fromkeys(("studies", "knowledge", "in_rates"), True)
    result = make_joint(("map", "simulator"), ("gas", "top"), dates=4, crs="EPSG:32633", **studies)
    write_result(result, tmp_path / "out", plots=False)
    draw_result(result, tmp_path / "out")
    written = {path.name for path in (tmp_path / "out").glob("[!.]*")}
    assert {"parts.png", "time-top.png", "model-top.grdecl"} < written < set(foreseen)
