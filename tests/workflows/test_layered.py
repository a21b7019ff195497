"""The layered earth as a user meets it, against the reference values and in inversions."""

import csv

import numpy as np
import pytest
import yaml
from lab import ROOT, axis, distance, square
from scipy.interpolate import CubicSpline

import boundtv_cli

SOFT_TOP = [(0, 2000, 0.35), (1500, 10000, 0.25)]
MODELS = {
    "uniform": [(0, 10000, 0.25)],
    "soft_top_only": SOFT_TOP,
    "soft_overburden": [*SOFT_TOP, (2500, 30000, 0.25)],
    "stiff_cap": [(0, 3000, 0.3), (1000, 35000, 0.25), (1800, 10000, 0.25)],
    "relaxed_salt": [(0, 3000, 0.3), (1000, 600, 0.49), (1800, 10000, 0.25)],
    "rigid_basement": None,
}
ROCK = {"depth": 2000, "thickness": 100, "rock": {"young_mpa": 10000}}


def earth(rows):
    if rows is None:
        return {"basement": 2500}
    return {"layers": [dict(zip(("top", "young_mpa", "poisson"), r, strict=True)) for r in rows]}


def reference(surveys, file, name):
    with (surveys / "layered" / file).open() as lines:
        rows = [row[1:] for row in csv.reader(lines) if row[0] == name]
    return np.array(rows, dtype=float).T


def motion(lab, reservoir, rows, x):
    """East and up, for a model that is 1 everywhere."""
    observations = {"file": lab.table("at.csv", x=x, y=0, east=0, north=0, up=0), "kind": "gnss"}
    problem = lab.assemble(
        lab.config(reservoir=reservoir, earth=earth(rows), observations=observations)
    )
    return problem.predict(np.ones(problem.space.shape))[0].reshape(3, -1)[[0, 2]]


@pytest.mark.parametrize("name", MODELS)
def test_the_reference_nucleus_and_disc(lab, surveys, name):
    radius, *expected = reference(surveys, "nucleus.csv", name)
    point = square(depth=2000, x=axis(2, 0.5, -0.5), y=axis(2, 0.5, -0.5))
    found = 1e6 * motion(lab, point, MODELS[name], radius)
    assert np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()

    radius, *expected = reference(surveys, "disc.csv", name)
    found = -10 * motion(
        lab, ROCK | {"geometry": "radial", "x": axis(3, 1500)}, MODELS[name], radius
    )
    assert np.abs(found - expected).max() < 1e-5 * np.abs(expected).max()


def test_inverting_the_disc_under_salt(lab, surveys):
    name = "relaxed_salt"
    radius, _, uplift = reference(surveys, "disc.csv", name)
    generator, sigma = np.random.default_rng(0), 0.02 * np.abs(uplift).max()
    x, y = generator.uniform(-5000, 5000, (2, 400))
    values = CubicSpline(radius, uplift)(np.hypot(x, y)) + generator.normal(0, sigma, 400)
    cells = axis(24, 3000, -3000)
    config = lab.config(
        reservoir=square(x=cells, y=cells, **ROCK),
        earth=earth(MODELS[name]),
        observations={"file": lab.table("up.csv", x=x, y=y, value=values, sigma=sigma)},
        bounds={"upper": 0},
    )
    result = lab.invert(config)
    assert result.summary["volume_change_m3"] == pytest.approx(-5.890e5, rel=0.06)
    assert -13 < result.model.min() < -8
    assumed = result.summary["assumptions"]
    assert assumed["layers"] == earth(MODELS[name])["layers"] and assumed["basement_m"] is None


def test_simulated_layers_invert_alike_with_and_without_a_matrix(lab):
    (lab.folder / "log.csv").write_text("top,vp,vs,density\n0,1800,600,1900\n290,3000,1700,2400\n")
    sections = {"earth": {"layers": "log.csv", "basement": 700}}
    config = lab.simulate(square(10, thickness=60), sections=sections)
    assert "layers" in yaml.safe_load(config.read_text())["earth"]
    dense, free = (
        lab.invert(config, alpha=300, operator=path) for path in ("dense", "matrix-free")
    )
    assert free.summary["objective"] == pytest.approx(dense.summary["objective"], rel=2e-4)
    assert distance(free.model, dense.model) < 0.02
    assert dense.summary["observations"][0]["chi2"] < 1.5 and not dense.summary["warnings"]
    assert "layer 2 from 290 m" in lab.run("check", config)


def test_the_sample_config_runs_without_a_warning(lab):
    lab.run("simulate", ROOT / "configs" / "layered.yaml", "-o", "data", "--no-plots")
    summary = boundtv_cli.invert(lab.folder / "data" / "config.yaml").summary
    assert summary["status"] == "converged" and not summary["warnings"]


def check(lab, section, code=0, **reservoir):
    observations = {"file": lab.table("up.csv", x=[0, 900], y=0, value=0.01, sigma=0.001)}
    config = lab.config(reservoir=square(3, **reservoir), earth=section, observations=observations)
    return " ".join(lab.run("check", config, code=code).split())


@pytest.mark.parametrize(
    ("section", "words"),
    [
        (earth(SOFT_TOP[::-1]), "earth.layers.1.top is 0, but must be deeper"),
        (earth([(0, 2000, 0.5)]), "earth.layers.0.poisson"),
        (earth([(0, 0, 0.3)]), "earth.layers.0.young_mpa"),
        ({"layers": [{"top": 0, "young_mpa": 5}]}, "Give young_mpa and poisson"),
        ({"layers": [{"top": 0, "vp": 9, "vs": 9, "density": 2}]}, "swapped"),
        ({"layers": "absent.csv"}, "absent.csv"),
        ({"basement": 900, "density": 2300}, "earth.density is only for layers from a file"),
        ({"layers": []}, "needs layers"),
        ({"basement": 300}, "reaches a depth of 300 m, which is not above earth.basement"),
        (earth(SOFT_TOP) | {"basement": 1000}, "deeper than the top of the last layer"),
        (earth([(0, 2000, 0.3), (100, 1e10, 0.3)]), "all are in one unit"),
    ],
)
def test_bad_layers_are_refused_by_cause(lab, section, words):
    assert words in check(lab, section, code=2)


@pytest.mark.parametrize(
    ("rows", "young", "words"),
    [
        ([(0, 2, 0.3), (100, 9000, 0.25)], 9000, "4,500 times stiffer"),
        ([(250, 2000, 0.3), (260, 9000, 0.25)], 9000, "add the overburden"),
        ([(0, 9000, 0.35)], 9000, "set reservoir.poisson: 0.35"),
        ([(0, 9000, 0.25)], 9, "Check the units of both"),
        ([(0, 9000, 0.25)], 3000, "3 times as compressible"),
    ],
)
def test_doubtful_layers_are_named(lab, rows, young, words):
    assert words in check(lab, earth(rows), thickness=20, rock={"young_mpa": young})


def test_a_sheet_on_an_interface_is_named(lab):
    assert "exactly on the interface" in check(lab, earth([(0, 2000, 0.3), (300, 9000, 0.3)]))


def test_check_draws_a_log_at_the_datum_of_its_stations(lab):
    pytest.importorskip("lasio")
    rows = "".join(f"{n} {150 - n / 20} {300 - n / 10} 2.3\n" for n in range(1000))
    (lab.folder / "well.las").write_text(
        "~V\nVERS. 2.0 :\nWRAP. NO :\n~W\nEKB.M 210 :\nEGL.M 200 :\n"
        f"~C\nTVD.M :\nDT.US/F :\nDTS.US/F :\nRHOB.G/C3 :\n~A\n{rows}"
    )
    data = {"file": lab.table("up.csv", x=[0, 900], y=0, z=200, value=0.01, sigma=0.001)}
    config = lab.config(reservoir=square(3), earth={"layers": "well.las"}, observations=data)
    assert "50 layers with tops from -210" in lab.run("check", config, "-o", "out")
    assert (lab.folder / "out" / "check-earth.png").exists()
