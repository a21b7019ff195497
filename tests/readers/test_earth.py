"""Layers from tables and well logs, as people write them."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from boundtv_cli.config.schema.earth import EarthConfig
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.physics.greens.earth import WAVENUMBERS
from boundtv_cli.physics.greens.layered import LayeredEarth
from boundtv_cli.readers.earth.layers import read_layers

# vp = 2 vs gives ν = 1/3 and E = 8/3 ρ vs², and vp = 1.5 vs gives ν = 0.1 and E = 2.2 ρ vs².
TOPS, YOUNG, POISSON = [0, 1500], [6000, 22000], [1 / 3, 0.1]
LAS = """~Version
VERS. 2.0 :
WRAP. NO :
~Well
NULL. -999.25 :
~Curve
TVD .F :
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
    "feet in a title": "Depths in feet\ntop,vp,vs,rho\n0,2,1,2.25\n4921.26,3,2,2.5",
    "elevations": "TVDSS,vp,vs,rho\n0,2,1,2.25\n-1500,3,2,2.5",
    "deviated": "DEPTH,TVD,vp,vs,rho\n0,0,2,1,2.25\n2100,1500,3,2,2.5",
    "LAS": LAS,
    "LAS with feet on STRT": LAS.replace("TVD .F", "TVD .").replace("NULL.", "STRT.F -10 :\nNULL."),
    "LAS with cable speed": LAS.replace("GR  .GAPI", "CS.F/HR"),
    "LAS with a resistivity": LAS.replace("GR  .GAPI", "PR.OHM/M"),
    "LAS with a vendor's names": LAS.replace("DT  .US/F :", "MP1.US/F : Compressional")
    .replace("DTS .", "DT4S.")
    .replace("RHOB", "BDCFM")
    .replace("TVD .F :", "DEPT.F : True vertical depth"),
}


def read(tmp_path, text, station_z=0.0, **keys):
    (path := tmp_path / "layers.txt").write_text(text, encoding="utf-8")
    with recording() as log:
        return read_layers(path, EarthConfig(**keys), station_z), log


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_layers(tmp_path, name):
    if "LAS" in name:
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
        ("depth,vp,vs,rho\n0,2,1,\n400,2,1,\n900,3,2,2", "To keep them, set earth.density"),
        ("depth,dt,dts,rho\n0,-90,200,2\n400,90,200,2", "1 of 2 values of vp are impossible"),
        ("depth,vp,vs,rho\n,2,1,2\n400,2,1,2\n900,3,2,2", "1 of 3 values of depth"),
        ("TVDRKB,vp,vs,rho\n0,2,1,2\n900,3,2,2", "Set earth.zero_elevation"),
    ],
)
def test_doubts_are_warned_of(tmp_path, text, words):
    assert words in " ".join(read(tmp_path, text)[1].warnings)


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
        ("depth,dt,rho,CS\n0,100,2,1800", "no column for vs.*earth.columns.vs.*earth.poisson"),
        ("depth,vp,rho,CS (ft/h)\n0,2000,2,1800", "no column for vs"),
        ("depth,vp,rho,VS (m/s)\n0,2000,2,0.15", "no column for vs"),
        ("depth,dt,dts,DRHO (g/cc)\n0,100,200,0.02", "no column for density.*earth.density"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_layers_are_refused_by_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "station_z", "height", "warned"),
    [
        ("EKB.M 800 :", 790, 800, False),
        ("EKB.M 800 :\nEGL.M 790 :", 790, 800, False),
        ("EKB.M 800 :\nEGL.M 790 :", 0, 10, True),
        ("EKB.M 800 :", 0, 0, True),
        ("EDF. 100 :", 0, 30.48, False),
        ("EKB.M -999.25 :\nEDF.M 44 ft :", 0, 13.4112, False),
        ("PDAT. GL :\nAPD.F 13 :\nEREF.F 1272 :", 384, 387.7056, False),
        ("PDAT. GL :\nAPD.M 4 :", 300, 304, False),
        ("PDAT. GL :\nAPD.M 4 :\nEPD.M 119 :\nEKB.M 4 :", 119, 123, False),
        ("LMF. GL :\nEKB.M 123 :\nEGL.M 119 :", 119, 119, False),
        ("PDAT. Mean Sea Level :\nEPD.M 0 :\nAPD.M 37 :\nEGL.M -36 :", -36, 37, False),
        ("PDAT. Mean Sea Level :\nEPD.M 0 :\nAPD.M 37 :\nEGL.M -36 :", 0, 73, False),
        ("", 790, 0, True),
    ],
)
def test_a_log_is_moved_to_the_zero_of_the_stations(tmp_path, header, station_z, height, warned):
    pytest.importorskip("lasio")
    text = LAS.replace("~Curve", f"~Parameter\n{header}\n~Curve")
    layers, log = read(tmp_path, text, station_z)
    assert_allclose(layers.tops + height, TOPS, atol=1e-3)
    assert bool(log.warnings) == warned
    layers, log = read(tmp_path, text, station_z, zero_elevation=7)
    assert layers.tops[0] == -7 and not log.warnings


def test_keys_supply_what_a_log_lacks(tmp_path):
    text = "MD,slow (us/m),rho\n0,500,\n1500,250,2.5"
    keys = {"columns": {"depth": "MD", "vp": 2}, "poisson": 1 / 3, "density": 2250}
    layers, log = read(tmp_path, text, **keys)
    assert_allclose([layers.young, layers.poisson], [[6000, 80000 / 3], [1 / 3, 1 / 3]])
    assert not log.warnings


def test_thin_beds_have_the_moduli_of_backus_and_keep_a_sharp_interface(tmp_path):
    beds = [["2000,1000,2250", "3000,2000,2500"], ["5000,3000,2600"] * 2]
    rows = [f"{n / 4},{beds[n >= 6000][n % 2]}" for n in range(8000)]
    rows[100:104] = ["25,-5,1000,2250", "25.25,2000,3,2250", "25.5,900,1000,2250", "25.75,,,"]
    layers, log = read(tmp_path, "\n".join(["TVD,vp,vs,rho", *rows]))
    assert len(layers.tops) <= 50 and 1500 in layers.tops and not log.warnings
    assert "7,996 of its 8,000 rows" in log.notes[-1]
    thickest = np.diff(layers.tops[layers.tops <= 1500]).argmax()
    young, poisson = layers.young[thickest], layers.poisson[thickest]
    shear = young / (2 * (1 + poisson))
    assert shear == pytest.approx(2 / (1 / 2250 + 1 / 10000), rel=1e-3)
    p_modulus = shear * (2 - 2 * poisson) / (1 - 2 * poisson)
    assert p_modulus == pytest.approx(2 / (1 / 9000 + 1 / 22500), rel=1e-3)


@pytest.mark.parametrize("gap", [[], [f"{n},,," for n in range(500, 1000)]], ids=["cut", "empty"])
def test_a_spike_at_the_edge_of_a_gap_does_not_fill_it(tmp_path, gap):
    rows = [f"{n},2000,{1000 + n % 2},2250" for n in (*range(499), *range(1000, 1500))]
    rows[499:499] = ["499,1500,700,2250", *gap]
    layers, log = read(tmp_path, "\n".join(["TVD,vp,vs,rho", *rows]))
    assert layers.young[layers.tops < 750][-1] == pytest.approx(6000, rel=0.06)
    assert "gaps, the widest from 499 to 1000" in log.warnings[0]


def test_a_real_log_moves_the_ground_as_its_blocks_do(surveys):
    pytest.importorskip("lasio")
    layers = read_layers(surveys / "published/logs/P-135_out.LAS", EarthConfig(), 119)
    assert layers.samples.shape == (3, 4396)
    assert layers.tops[0] == pytest.approx(259.2324 - 123)
    depths, band = np.linspace(580, 680, 200), slice(*np.searchsorted(WAVENUMBERS, [1e-4, 1e-2]))
    blocks, samples = np.array([layers.tops, layers.young, layers.poisson]), layers.samples[:, ::3]
    samples[1:, [0, -1]] = blocks[1:, [0, -1]]  # the same rock beyond the ends
    fine, blocked = (
        LayeredEarth(tops=tuple(tops), young=tuple(young), poisson=tuple(poisson))
        .spectra(np.array([119.0]), depths, band)
        .mean(axis=1)
        for tops, young, poisson in (samples, blocks)
    )
    assert np.abs(blocked - fine).max() < 0.01 * np.abs(fine).max()


def test_a_real_log_without_density(surveys):
    pytest.importorskip("lasio")
    path = surveys / "published/logs/out.las"
    with pytest.raises(InputError, match=r"no column for density.*earth\.density"):
        read_layers(path, EarthConfig())
    assert read_layers(path, EarthConfig(density=2400)).tops[0] == pytest.approx(284.5308 - 4.5)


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
