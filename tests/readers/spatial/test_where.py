"""Choosing among a file's shapes, faults as segments, and outlines with long edges."""

import json
import struct

import numpy as np
import pyogrio
import pytest
from numpy.testing import assert_allclose

from boundtv_cli.config.dump import dump_config
from boundtv_cli.config.loader import config_from_mapping, load_config
from boundtv_cli.config.schema import ShapeFile
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.readers.spatial.shapes import read_lines, read_polygons
from boundtv_cli.workflows.appraisal import read_regions
from boundtv_cli.workflows.inputs.reservoir import read_reservoir
from boundtv_cli.workflows.provenance import Provenance, named_files

FIELDS = {"NAME": ["West", "Mid Ø", "East"], "BLOCK": ["007", "12", "12"], "Year": [1.0, 2.5, 3.0]}
RINGS = [[[x, 0], [x + 500, 0], [x + 500, 2000], [x, 2000], [x, 0]] for x in (0, 500, 1500)]


def write_fields(site, suffix, **keys):
    path = site.folder / f"fields.{suffix}"
    rows = [dict(zip(FIELDS, row, strict=True)) for row in zip(*FIELDS.values(), strict=True)]
    if suffix == "csv":
        lines = [[*xy, *rows[n].values()] for n in range(3) for xy in RINGS[n]]
        site.write("\n".join(",".join(map(str, n)) for n in [[*"xy", *FIELDS], *lines]), path.name)
    elif suffix == "json":
        shapes = [{"type": "Polygon", "coordinates": [ring]} for ring in RINGS]
        features = [{"properties": rows[n], "geometry": shapes[n]} for n in range(3)]
        site.write(json.dumps({"features": features}), path.name)
    else:
        shapes = [struct.pack("<BIII10d", 1, 3, 1, 5, *np.ravel(ring)) for ring in RINGS]
        columns = [np.array(v, float if k == "Year" else object) for k, v in FIELDS.items()]
        keys |= {"geometry_type": "Polygon", "crs": "EPSG:32633"}
        pyogrio.raw.write(str(path), np.array(shapes, object), columns, list(FIELDS), **keys)
    return path


def west_edges(path, **where):
    with recording() as log:
        polygons = read_polygons(ShapeFile(file=path, where=where), "EPSG:32633")
    assert log.warnings == []
    return [rings[0][:, 0].min() for rings in polygons]


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "json", "csv"])
def test_where_takes_the_shapes_with_these_values(site, suffix):
    path = write_fields(site, suffix)
    assert west_edges(path, NAME="East") == [1500]
    assert west_edges(path, name="mid ø") == [500]
    assert west_edges(path, BLOCK="7") == west_edges(path, Year="1") == [0]
    assert west_edges(path, BLOCK="12.0") == [500, 1500]
    assert west_edges(path, BLOCK="12", Year="2.50") == [500]
    assert west_edges(path, NAME=("West", "East")) == [0, 1500]
    assert read_lines(path, "EPSG:32633", {"NAME": "East"})[0][:, 0].min() == 1500
    for where, message in (
        ({"FIELD": "East"}, "no attribute 'FIELD'.*'NAME'"),
        ({"NAME": ("West", "Eest")}, "no shape has NAME = 'Eest'.*'East'"),
        ({"BLOCK": "12", "NAME": "West"}, "the rest of where has NAME = 'West'.*'East'"),
    ):
        with pytest.raises(InputError, match=message):
            west_edges(path, **where)


def test_where_chooses_a_layer_or_a_column_without_a_header(site):
    write_fields(site, "gpkg", layer="licences")
    assert west_edges(write_fields(site, "gpkg"), layer="licences", NAME="East") == [1500]
    path = site.write("0 0 A\n0 900 A\n500 0 B\n500 900 B\n")
    assert read_lines(path, None, {"3": "B"})[0].tolist() == [[500, 0], [500, 900]]


def test_where_reaches_the_reservoir_and_survives_the_resolved_config(site):
    path = write_fields(site, "csv")
    mapping = {
        "reservoir": site.map(outline=path, faults={"file": path, "where": {"BLOCK": "007"}}),
        "regions": [{"polygon": {"file": path, "where": {"NAME": "East"}}}],
        "constraints": [{"of": "mean", "max": 0, "polygon": {"file": path, "where": {"Year": 3}}}],
    }
    config = config_from_mapping(
        mapping, site.folder, ["reservoir.outline.where.NAME=[West, East]"]
    )
    reservoir = read_reservoir(config)
    assert (reservoir.inside[0].tolist(), len(reservoir.faults)) == ([True, False, False, True], 1)
    (region,) = read_regions(config, reservoir)
    assert (region.name, region.cells.sum()) == ("East", 2)
    written = site.write(dump_config(config, relative_to=site.folder), "config.yaml")
    assert load_config(written) == config
    assert path in named_files(config)
    before = Provenance.of(config)
    assert Provenance(before.config, before.checksums).fingerprint == before.fingerprint
    other = load_config(written, ["reservoir.faults.where.block=12"])
    assert Provenance.of(other).changes(before)
    assert not load_config(written, ["reservoir.outline.where.name=null"]).reservoir.outline.where


def test_a_config_without_the_new_keys_has_none_in_its_fingerprint(site):
    mapping = {"reservoir": site.map(outline="a.csv", faults="a.csv"), "observations": "b.csv"}
    values = Provenance.of(config_from_mapping(mapping, site.folder))._values
    assert "reservoir.outline" in values
    assert [key for key in values if "where" in key or "exclude" in key] == []


SEGMENTS = [[[1000, 0], [1100, 4000]], [[3000, 500], [3000, 4000]]]


@pytest.mark.parametrize(
    "text",
    [
        "x0,y0,x1,y1\n1000,0,1100,4000\n3000,500,3000,4000\n",
        "name;X1;X2;Y1;Y2\nA;1000;1100;0;4000\nB;3000;3000;500;4000\n",
        "start_x (km),start_y (km),end_x (km),end_y (km)\n1,0,1.1,4\n3,0.5,3,4\n",
        "east_from north_from east_to north_to\n1000 0 1100 4000\n3000 500 3000 4000\n",
        "1000 0 1100 4000\n3000 500 3000 4000\n",
    ],
)
def test_a_segment_in_each_row(site, text):
    with recording() as log:
        assert_allclose(read_lines(site.write(text), None), SEGMENTS)
    assert log.warnings == []


def test_a_height_and_a_number_are_no_second_end(site):
    text = "".join(f"6.{n:02} 53.{k} 20 {n}\n" for n in range(1, 30) for k in (1, 2, 3))
    assert [len(line) for line in read_lines(site.write(text), None)] == [3] * 29


def test_segments_in_degrees_and_by_name(site):
    path = site.write("fault,lon1,lat1,lon2,lat2\nA,14,0,14,1\nB,15,0,15,1\n,16,0,16,1\n")
    lines = read_lines(path, "EPSG:32633", {"fault": "B"})
    assert_allclose(lines, [[[5e5, 0], [5e5, 110_530]]], atol=1)


def test_a_long_straight_edge_is_no_leap_but_a_second_ring_is(site):
    def warnings(points):
        with recording() as log:
            read_polygons(site.write("".join(f"{z.real} {z.imag}\n" for z in points)), None)
        return log.warnings

    circle = 1000 * np.exp(2j * np.pi * np.arange(200) / 200)
    for start in (0, 1, 2, 50, 98, 99):
        assert warnings(np.roll(circle[:100], start)) == []
    assert "line 201" in warnings([*circle, *(circle + 5000)])[0]


def test_the_files_of_groningen_as_published(site, surveys):
    folder = surveys / "groningen"
    keys = {
        "geometry": "map",
        "depth": 2920,
        "crs": "EPSG:28992",
        "x": {"start": 222_000, "stop": 274_000, "cells": 52},
        "y": {"start": 560_000, "stop": 616_000, "cells": 56},
        "outline": folder / "PetrelFieldPoly.dat",
        "faults": folder / "faults_grl.txt",
        "thickness": folder / "Bourne_2017_ReservoirModel_thickness.csv",
    }
    with recording() as log:
        reservoir = read_reservoir(config_from_mapping({"reservoir": keys}, site.folder))
    assert log.warnings == []
    x, y = np.loadtxt(keys["outline"], usecols=(0, 1)).T
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    assert reservoir.inside.sum() * 1e6 == pytest.approx(area, rel=0.02)
    segments = 1000 * np.loadtxt(keys["faults"], delimiter=",", skiprows=1).reshape(-1, 2, 2)
    assert_allclose([trace for trace, _ in reservoir.faults], segments)
    mean = np.loadtxt(keys["thickness"], delimiter=",", skiprows=1)[:, 2].mean()
    assert reservoir.grid.thickness[reservoir.inside].mean() == pytest.approx(mean, rel=0.1)
