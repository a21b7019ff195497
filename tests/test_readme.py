"""The README's config explains its own run, and the advice that it prints works."""

import re

import numpy as np
import pytest
from lab import ROOT, line_matrix
from pages import blocks

import boundtv_cli

SAMPLE = ROOT / "sample_data" / "paper" / "observations.csv"


@pytest.fixture
def config(lab):
    """The README's config, beside the paper's test data."""
    (text,) = (text for language, text in blocks(ROOT / "README.md") if language == "yaml")
    (lab.folder / "config.yaml").write_text(text, "utf-8")
    x, uplift, _ = np.loadtxt(SAMPLE, delimiter=",", skiprows=1, unpack=True)
    lab.table("uplift.csv", x=x, uplift=uplift)
    return "config.yaml"


def test_the_run_says_where_the_finish_took_over_and_how_to_do_without(lab, config):
    output = " ".join(lab.run("invert", config, "--no-plots").split())
    assert "exact finish (active set) took over after iteration 12" in output
    header, *rows = (lab.folder / "out" / "history.csv").read_text().splitlines()
    assert header.endswith(",seconds,stage")
    assert [row.split(",")[-1] for row in rows] == ["0"] * 12 + ["1"] * (len(rows) - 12)
    exact = lab.summary("out")
    assert exact["verdict"] == "ok"

    advice = re.search(r"add (--set \S+)", output)[1].split()
    output = lab.run("invert", config, "--no-plots", *advice, "--set", "inversion.delta=200")
    assert "exact finish" not in output
    alone = boundtv_cli.load_result("out")
    assert alone.summary["objective"] == pytest.approx(exact["objective"], rel=1e-4)
    columns = (set(alone.history[name]) for name in ("stage", "lambda", "delta"))
    assert list(columns) == [{0}, {2}, {200}]


@pytest.mark.parametrize("key", ["lambda", "delta", "inner_iterations"])
def test_each_of_the_splittings_settings_steers_it(config, key):
    alone = ["inversion.finish=false", "inversion.max_iterations=30"]
    usual, changed = (
        boundtv_cli.invert(config, overrides=alone + more).summary["objective"]
        for more in ([], [f"inversion.{key}=20"])
    )
    assert changed != pytest.approx(usual, rel=1e-3)


@pytest.mark.parametrize(
    ("override", "stages"),
    [
        *((f"inversion.method={method}", [0]) for method in ("paper", "clip-each")),
        *((f"inversion.method={method}", [0, 1]) for method in ("tv", "clip-after")),
        ("inversion.method=tikhonov", [5]),
        ("inversion.method=bound-tikhonov", [0, 2]),
        ("inversion.smoothness=0.001", [0, 2]),
        ("constraints=[{of: mean, x: [0, 1000], max: 0.02}]", [0, 3, 4]),
    ],
)
def test_every_step_has_its_stage(config, override, stages):
    history = boundtv_cli.invert(
        config, overrides=[override, "inversion.max_iterations=300"]
    ).history
    assert history["stage"].dtype.kind == "i"
    assert np.unique(history["stage"]).tolist() == stages
    assert np.array_equal(np.isfinite(history["lambda"]), history["stage"] == 0)


@pytest.mark.parametrize("peak", [0.05, 500])
def test_a_bowl_out_of_proportion_to_the_bounds_is_given_its_scale(lab, config, peak):
    x, edges = np.linspace(0, 2000, 81), np.array([700, 1300])
    bowl = line_matrix(x, edges)[:, 0]
    noise = np.random.default_rng(0).normal(0, 0.01, len(x))
    lab.table("uplift.csv", x=x, uplift=peak * (bowl / bowl.max() + noise))
    output = " ".join(lab.run("check", config, "--strict", code=4).split())
    scale = float(re.search(r"set reservoir.scale: (\S+) and inversion.alpha: auto", output)[1])
    cured = lab.invert(config, f"reservoir.scale={scale}", alpha="auto")
    assert cured.summary["verdict"] == "ok"
    block = cured.model[80:120].mean()
    assert 0.05 < block < 0.2
    assert block == pytest.approx(peak / bowl.max() / scale, rel=0.03)
