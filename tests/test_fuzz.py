"""Any bytes give a result or an InputError, in the parsers that boundtv has of its own.

Random bytes seldom get past the first check, so sound files are also damaged piece by piece.
Set BOUNDTV_FUZZ to a number of examples for a longer search.
"""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boundtv_cli.config.loader import config_from_mapping, load_config
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.dates import date_in, possible_dates
from boundtv_cli.core.parsing.numbers import parse_number
from boundtv_cli.core.units import parse_unit
from boundtv_cli.readers.load import read_observations
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.workflows.inputs.geometry import geometry_of
from boundtv_cli.workflows.inputs.reservoir import read_reservoir

fuzz = settings(
    max_examples=int(os.environ.get("BOUNDTV_FUZZ", "150")),
    derandomize=True,
    deadline=None,
    database=None,
)
PIECES = [*",;\t\n \"'#%-.:()[]{}&*!|/\\\0", "", "é", "−", "²", "٣", "\u2028", "\r", "0", "9" * 30]
PIECES += ["1e308", "-1e308", "1e-320", "nan", "inf", "-999", "-9999", "2015", "2015-11-01"]
PIECES += ["date", "x", "Total", "lost", "(mm/yr)", "(km)", "sigma", "unit", "mjd", "year", "null"]

CONFIG = """\
reservoir:
  geometry: map
  depth: 500
  x: &axis {start: 0, stop: 2000, cells: 4}
  y: *axis
  rock: {young_mpa: 3300}
observations:
  - {file: a.csv, unit: mm, dates: [2010-11-01, 2020-11-01], columns: {x: 1, value: dh}}
bounds: {lower: 0, upper: top.tif}
constraints:
  - {of: mean, x: [0, 500], max: 0.2}
inversion: {alpha: auto, tolerance: 1.0e-4}
"""
TABLES = [
    "x,y,value,sigma\n" + "".join(f"{n}00,{n * n}0,0.0{n},0.002\n" for n in range(9)),
    "Survey\nbm;x;y;date;height (m);sd;remarks\n"
    + "".join(f"B{n};{n}00;9;0{n}.11.{y};2{n},{y};0,1;\n" for y in (2010, 2020) for n in (1, 2, 3)),
    "bm x y 2010 2015 2020\nA 1 2 20.5 20.4 lost\nB 900 2 31.5 31.3 31.2\nMean 450 2 1 1 1\n",
    "x,y,dh 2010-2015,dh 2015-2020,vel (mm/yr),unit\n0,0,1,2,3,mm\n900,9,2,3,4,cm\n",
    "name,x,y,year,doy,dE/dt,dN/dt,dU/dt,flag\nA,0,0,2010,5,1,2,3,0\nA,0,0,2011,6,1,2,4,1\n",
    "x,y,los,inc,azimuth,mjd\n0,0,1,39,100,57000\n0,0,2,39,100,58000\n900,0,1,39,100,58000\n",
    "site YYMMMDD yyyy.yyyy __MJD _e0(m) __east(m) _n0(m) _north(m) u0(m) __up(m) sig_e(m) "
    "sig_n(m) sig_u(m) _latitude(deg) _longitude(deg) __height(m)\n"
    + "".join(f"A 15JAN15 2015.0 5{n}037 1 .5 4 .5 0 .{n} .1 .1 .1 .01 10.52 5\n" for n in (7, 8)),
]
KEYS = [{}, {"series": True}, {"nuisance": "station"}, {"dates": ["2010-11-01", "2020-11-01"]}]
KEYS += [{"reference_date": "2010-11-02"}, {"kind": "pressure"}, {"kind": "gnss"}]


@st.composite
def damaged(draw, texts):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(text)))
        cut = draw(st.sampled_from([0, 1, 1, 3, 12]))
        text = text[:at] + draw(st.sampled_from(PIECES)) + text[at + cut :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16"])))


def noise(texts):
    soup = st.lists(st.sampled_from(PIECES), max_size=30).map(lambda some: "".join(some).encode())
    return st.one_of(damaged(texts), damaged(texts), damaged(texts), soup, st.binary(max_size=80))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def read_config(folder, content):
    (folder / "config.yaml").write_bytes(content)
    return load_config(folder / "config.yaml")


def read_table(folder, content, keys=()):
    (folder / "a.csv").write_bytes(content)
    axis = {"start": 0, "stop": 2000, "cells": 4}
    reservoir = {"geometry": "map", "depth": 500, "x": axis, "y": axis, "crs": "EPSG:32633"}
    mapping = {"reservoir": reservoir, "observations": {"file": "a.csv", **dict(keys)}}
    config = config_from_mapping(mapping, folder)
    return read_observations(config.observations[0], geometry_of(read_reservoir(config)), 0)


@fuzz
@given(content=noise([CONFIG]))
def test_a_config(folder, content):
    try:
        config = read_config(folder, content)
    except InputError as error:
        assert "config.yaml" in str(error)
    else:
        assert config.source == folder / "config.yaml"


@settings(fuzz, max_examples=2 * fuzz.max_examples)
@given(content=noise(TABLES), keys=st.sampled_from(KEYS))
def test_a_table(folder, content, keys):
    try:
        data = read_table(folder, content, keys)
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert np.isfinite([data.x, data.y, data.z]).all() and not np.isinf(data.value).any()
        assert not np.isnan(data.value).all(axis=1).any()
        assert data.sigma is None or (np.isfinite(data.sigma) & (data.sigma > 0)).all()
        assert data.date is None or not np.isnat(data.date).any()


WORDS = ["2024-03-25T10:00:00Z", "25 Mar 24", "2024.23", "dh 2010-2015 (mm)", "-1,234.5e3", "1/psi"]


@fuzz
@given(text=st.one_of(noise(WORDS).map(lambda data: data.decode(errors="replace")), st.text()))
def test_a_date_a_number_a_unit_and_a_header(text):
    assert all(1800 <= date.year <= 2200 for date in possible_dates(text).values())
    assert (found := date_in(text)) is None or possible_dates(found[2])
    assert all(isinstance(parse_number(text, mark), float | None) for mark in ".,")
    assert (unit := parse_unit(text)) is None or unit.factor > 0
    assert " " not in parse_header(text).stem


@pytest.mark.parametrize("piece", [" ", "1", '"', "(", "a(", " (", "\xa0", "-", "\n#"])
def test_a_long_run_of_one_piece_ends_in_an_input_error(folder, piece):
    """A parser that backtracks needs many minutes for these, and a linear one a moment."""
    run = piece * (20_000 if len(piece) > 1 else 200_000)
    with pytest.raises(InputError):
        read_table(folder, f"x,y,value\n1,2,3\n4,5,6\n7,8,9\n1,1{run}x1,\n2,x1,3\n".encode())
    with pytest.raises(InputError):
        read_config(folder, CONFIG.replace("500\n", f"1{run}x\n  x1: 1\n").encode())
