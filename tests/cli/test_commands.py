"""Each command, as a newcomer runs it."""

import csv
import subprocess
import sys

import h5py
import numpy as np
import pytest
from lab import LOOK, ROOT, line, square
from numpy.testing import assert_allclose, assert_array_equal

import boundtv_cli

METHODS = ["bound-tv", "paper", "tv", "tikhonov", "bound-tikhonov", "clip-after", "clip-each"]


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("arguments", [["--help"], ["invert", "--help"], ["--version"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "boundtv_cli", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "boundtv_cli.cli.main" in done.stderr
    assert not [name for name in ("scipy", "matplotlib", "numpy") if name in done.stderr]


def test_help_says_which_way_alpha_acts(lab):
    assert "larger α fits the data more closely" in " ".join(lab.run("--help").split())


def test_simulate_then_invert_writes_the_interface(lab):
    lab.run("simulate", "-o", "demo")
    assert len(rows(lab.folder / "demo" / "observations.csv")) == 200
    assert "onverged" in lab.run("invert", "demo/config.yaml")
    out, summary = lab.folder / "demo" / "out", lab.summary("demo/out")
    assert summary["objective"] == pytest.approx(
        summary["tv"] + summary["alpha"] / 2 * summary["misfit"]
    )
    assert summary["gap"] <= 1e-4
    assert 0 < summary["seconds"]["solve"] <= summary["seconds"]["total"]
    assert {"name", "used", "dropped", "rms", "chi2"} <= set(summary["observations"][0])
    with h5py.File(out / "result.h5") as file:
        assert_array_equal(file["model"], [float(row["model"]) for row in rows(out / "model.csv")])
        assert_allclose(file["x"], np.arange(5, 2000, 10))
        assert file["observations/observations/predicted"].shape == (200,)
    assert float(rows(out / "history.csv")[-1]["gap"]) == summary["gap"]
    for name in ("model.png", "fit.png", "residuals.png", "convergence.png", "alpha.png"):
        assert (out / name).stat().st_size > 5000
    (out / "report.html").unlink()
    lab.run("report", out)
    assert (out / "report.html").exists()


def test_the_seed_fixes_the_data_in_either_format(lab):
    data = [
        lab.invert(lab.simulate(line(), into=str(n), **plan), alpha=1).fits[0].observed
        for n, plan in enumerate([{"seed": 3}, {"seed": 3, "format": "hdf5"}, {"seed": 4}])
    ]
    assert_array_equal(data[0], data[1])
    assert np.all(data[0] != data[2])


def test_simulate_keeps_a_users_files(lab):
    (lab.folder / "observations.csv").write_text("mine")
    assert "observations.kept-1.csv" in lab.run("simulate", "-o", ".", "--no-plots")
    assert (lab.folder / "observations.kept-1.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["paper", "field", "aquifer"])
def test_the_sample_data_are_what_simulate_makes(lab, name):
    lab.run("simulate", ROOT / "configs" / f"{name}.yaml", "-o", ".", "--no-plots")
    files = list((ROOT / "sample_data" / name).glob("*.csv"))
    assert len(files) >= 2
    for file in files:
        made, kept = (np.loadtxt(f, delimiter=",", skiprows=1) for f in (file.name, file))
        assert np.all(np.abs(made - kept) <= 1e-5 * np.abs(kept).max(axis=0))


def test_init_then_check(lab):
    lab.run("init")
    before = (lab.folder / "config.yaml").read_text(encoding="utf-8")
    lab.run("init", code=2)
    assert (lab.folder / "config.yaml").read_text(encoding="utf-8") == before
    file = lab.table("up.csv", x=[100, 500, 900], value=[1, np.nan, 2])
    output = lab.run("check", "config.yaml", "--set", f"observations.0.file={file}")
    assert "MB" in output
    assert "dropped" in output
    assert not (lab.folder / "out" / "summary.json").exists()


def test_stopping_short_exits_3_with_the_results_marked(lab):
    config = lab.simulate(square())
    lab.run(
        "invert", config, "--set", "inversion={alpha: 10, max_iterations: 3}", "--no-plots", code=3
    )
    summary = lab.summary("data/out")
    assert (summary["status"], summary["iterations"]) == ("max_iterations", 3)
    assert summary["verdict"] == "unusable"
    assert "provisional" in rows(lab.folder / "data" / "out" / "model.csv")[0]


def test_the_papers_settings_show_the_papers_result(lab):
    lab.run("compare", ROOT / "configs" / "paper.yaml", "-o", "out")
    assert len(list((lab.folder / "out").glob("*.png"))) == 6
    table = {
        (row["method"], row["weight"]): row for row in rows(lab.folder / "out" / "compare.csv")
    }
    bounded, free, clipped = (table[method, "stated"] for method in ("bound-tv", "tv", "clip-each"))
    assert float(free["min"]) < -0.2
    assert float(bounded["error"]) < 0.8 * float(free["error"])
    assert float(bounded["objective"]) < float(clipped["objective"])
    error = {key: float(row["error"]) for key, row in table.items()}
    assert all(error[method, "best"] < error[method, "stated"] for method in METHODS)
    assert error["tv", "best"] < error["tikhonov", "best"]
    assert error["bound-tv", "best"] < error["bound-tikhonov", "best"]


def test_the_papers_config_is_unweighted_and_fits_to_the_noise(lab):
    config = ROOT / "configs" / "paper.yaml"
    plain = lab.invert(config)
    assert (plain.summary["verdict"], plain.summary["alpha"]) == ("ok", 1)
    assert plain.summary["misfit"] == pytest.approx(200 * 2.19**2, rel=0.01)
    weighted = lab.invert(config, "observations.0.columns.sigma=sigma", alpha=2.42037**2)
    assert weighted.summary["observations"][0]["chi2"] == pytest.approx(0.82, abs=0.005)
    assert_allclose(weighted.model, plain.model, atol=1e-4)


@pytest.mark.parametrize("geometry", ["strip", "radial", "map"])
def test_every_method_runs_on_every_geometry(lab, geometry):
    reservoir = square(8) if geometry == "map" else line(24, geometry=geometry, depth=200)
    config = lab.simulate(reservoir, surveys=[{"kind": "los", "look": LOOK, "offset": 0.1}])
    alpha = lab.invert(config).summary["alpha"]
    results = {
        method: boundtv_cli.invert(
            config,
            overrides=[f"inversion={{method: {method}, alpha: {alpha}, max_iterations: 500}}"],
        )
        for method in METHODS
    }
    best = results["bound-tv"].summary["objective"]
    assert results["tv"].summary["objective"] <= best * (1 + 1e-4)
    for method in ("paper", "clip-after", "clip-each"):
        assert 0 <= results[method].model.min() <= results[method].model.max() <= 1
        assert results[method].summary["objective"] >= best * (1 - 1e-4)
    paper = results["paper"].summary
    assert paper["gap"] == pytest.approx(1 - best / paper["objective"], abs=2e-4)
    assert results["tikhonov"].summary["gap"] is None
