"""Layers from tables and well logs, as people write them."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.readers.earth import read_layers

# vp = 2 vs gives ν = 1/3 and E = 8/3 ρ vs², and vp = 1.5 vs gives ν = 0.1 and E = 2.2 ρ vs².
TOPS, YOUNG, POISSON = [0, 1500], [6000, 22000], [1 / 3, 0.1]
LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
NULL. -999.25 :
~Curve
DEPT.F :
GR  .GAPI :
DT  .US/F :
DTS .US/F :
RHOB.G/C3 :
~A
-10 50 -999.25 -999.25 -999.25
0 61 152.4 304.8 2.25
2000 75 152.4 304.8 2.25
4921.26 20 101.6 152.4 2.5
6000 25 101.6 152.4 2.5
"""
SPELLINGS = {
    "the config's keys": "top,young_mpa,poisson\n0,6000,0.33333\n1500,22000,0.1",
    "a report's table": "Formation;Top depth (km);Young's modulus (GPa);Poisson's ratio (-)\n"
    "Clay;0;6;0,33333\nSand;1,5;22;0,1",
    "symbols": "z_top E ν\n0 6e9 0.33333\n1500 2.2e10 0.1",
    "shear modulus": "top_m,bottom_m,G [MPa],nu\n0,1500,2250,0.33333\n1500,,10000,0.1",
    "velocities": "top,vp,vs,density\n0,2000,1000,2250\n1500,3000,2000,2500",
    "seismology": "thickness (km),Vp,Vs,rho\n1.5,2,1,2.25\n0,3,2,2.5",
    "bottoms": "base,Vp (km/s),Vs (m/s),RHOB (g/cc)\n1500,2,1000,2.25\n4000,3,2000,2.5",
    "steps": "TVDSS,VP,VS,RHO\n0,2,1,2.25\n1500,2,1,2.25\n1500,3,2,2.5\n3000,3,2,2.5",
    "logged upward": "depth,vp,vs,rho\n1600,3,2,2.5\n1500,3,2,2.5\n700,2,1,2.25\n0,2,1,2.25",
    "LAS": LAS,
}


def read(tmp_path, text):
    (path := tmp_path / "layers.txt").write_text(text, encoding="utf-8")
    with recording() as log:
        return read_layers(path), log


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_layers(tmp_path, name):
    if name == "LAS":
        pytest.importorskip("lasio")
    layers, log = read(tmp_path, SPELLINGS[name])
    assert_allclose([layers.tops, layers.young, layers.poisson], [TOPS, YOUNG, POISSON], rtol=1e-4)
    assert not log.warnings and log.files == [tmp_path / "layers.txt"]


def test_the_log_names_what_was_assumed_and_what_was_left(tmp_path):
    notes = " ".join(read(tmp_path, "top,vp,vs,rho,Qp\n0,2,1,2.25,50\n1500,3,2,2.5,80")[1].notes)
    assert "'vp' as vp in km/s (assumed)" in notes and "not used: 'Qp'" in notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("MD,vp,vs,rho\n0,2,1,2\n900,3,2,2", "measured along the well"),
        ("top,base,E,nu\n0,500,2,0.3\n900,1200,9,0.3", "bottom is not the next top"),
        ("depth,vp,vs,rho\n0,2,1,2\n400,2,-999.25,2\n900,3,2,2", "gaps, the widest from 0 to 900"),
    ],
)
def test_doubts_are_warned_of(tmp_path, text, words):
    assert words in read(tmp_path, text)[1].warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("top,E,nu\n0,2,0.3\n900,5,0.3\n400,9,0.3", "line 4: the top, 400 m, must be deeper"),
        ("top,E,nu\n0,2,0.3\n0,5,0.3", "line 3: the top, 0 m, must be deeper"),
        ("depth,E,nu\n0,2,0.3\n-900,5,0.3", "positive down"),
        ("top,E,nu\n0,2,0.3\n900,5,0.5", "line 3: 'nu' is 0.5, but must be above -1 and below 0.5"),
        ("top,E,nu\n0,2,0.3\n900,,0.3", "'E' is empty"),
        ("top,E,nu\n0,-2,0.3", "'E' is -2, but must be above 0"),
        ("top,vp,vs,rho\n0,1500,0,1000\n90,2000,900,2000", "sea bed"),
        ("top,vp,vs,rho\n0,1000,2000,2000", "swapped"),
        ("top,vp,rho\n0,2000,2000", "no column for vs"),
        ("top,E\n0,2000", "no column for poisson"),
        ("E,nu\n2000,0.3", "no column for the depth"),
        ("top,E,young,nu\n0,2,2,0.3", "both 'E' and 'young'"),
        ("top (ms),E,nu\n0,2,0.3", "not a known one of length"),
        ("top,E,nu\n" + "\n".join(f"{n},{n + 1},0.3" for n in range(1001)), "Block the log"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_layers_are_refused_by_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@settings(
    max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.sampled_from(list(SPELLINGS.values())),
    st.integers(0, 300),
    st.integers(0, 12),
    st.sampled_from(["", "\n", "-", "0", "1e308", "1e-308", ",", " ", "nan", "x", "~"]),
)
def test_a_damaged_file_gives_sound_layers_or_an_input_error(tmp_path, text, at, cut, new):
    at %= len(text)
    try:
        layers = read(tmp_path, text[:at] + new + text[at + cut :])[0]
    except InputError:
        return
    assert np.isfinite([layers.tops, layers.young, layers.poisson]).all()
    assert (
        (np.diff(layers.tops) > 0).all() and layers.young.min() > 0 and layers.poisson.max() < 0.5
    )
