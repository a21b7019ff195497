"""Each command on a config that lists `reservoirs`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from lab import axis, distance, square, uplift_matrix

import boundtv_cli

ROOT = Path(__file__).parents[2]
GAS = square(8, name="gas", depth=600, bounds={"upper": 0})
WET = square(10, name="Wet/sand", depth=100, x=axis(10, 3000, 1000), bounds={"upper": 0})
BLOCKS = [
    {"value": -0.05, "x": [500, 1250], "y": [500, 1500]},
    {"value": -0.01, "x": [2200, 2800], "y": [400, 1000], "reservoir": "wet/sand"},
]
DATES = ["2020-01-01", "2021-01-01", "2022-01-01"]


def simulate(lab, reservoirs=(GAS, WET), sections=(), **plan):
    plan = {"compartments": BLOCKS, "surveys": [{"points": 300}], "noise": 0.01} | plan
    recipe = lab.config(reservoirs=list(reservoirs), simulate=plan, **dict(sections))
    lab.run("simulate", recipe, "-o", "data", "--no-plots")
    return lab.folder / "data" / "config.yaml"


def forward(lab, config, *models):
    options = [word for model in models for word in ("--model", model)]
    lab.run("forward", config, *options, "-o", "forward", "--no-plots")
    return boundtv_cli.load_result("forward")


def test_the_motions_of_the_reservoirs_add_up(lab):
    config = simulate(lab, noise=0)
    fit = forward(lab, config, "data/truth.csv").fits[0]
    assert fit.x.max() > 2800
    for part, block, depth in zip(fit.parts, BLOCKS, (600, 100), strict=True):
        unit = uplift_matrix(fit.x, fit.y, np.array(block["x"]), np.array(block["y"]), depth)
        assert distance(part, block["value"] * unit) < 1e-6
    assert distance(fit.parts.sum(axis=0), fit.observed) < 1e-6
    other = next((lab.folder / "data").glob("truth-*.csv")).rename("other.csv")
    lab.config("data/config.yaml", reservoirs=[GAS, WET], observations="observations.csv")
    assert "each reservoir needs a model" in lab.run(
        "forward", config, "--model", "data/truth.csv", code=2
    )
    again = forward(lab, config, "data/truth.csv", other).fits[0]
    np.testing.assert_array_equal(again.predicted, fit.predicted)


@pytest.mark.parametrize("rates", [False, True])
def test_a_simulation_inverts_as_it_is_and_its_result_predicts_its_fit(lab, rates):
    rock = {"compressibility_per_mpa": 0.01} | ({"creep": {"years": 1}} if rates else {})
    wells = {"name": "wells", "kind": "pressure", "reservoir": WET["name"], "x": [2000, 3000]}
    config = simulate(
        lab,
        (GAS, WET | {"thickness": 100, "rock": rock}),
        surveys=[{"points": 300}, wells],
        dates=DATES if rates else [],
    )
    lab.run("invert", config, "-o", "out", "--no-plots", "--set", "inversion.alpha=0.1")
    result = boundtv_cli.load_result("out")
    assert all(distance(one.model, one.truth) < 0.5 for one in result.reservoirs)
    predicted = forward(lab, config, "out/result.h5")
    for fit, again in zip(result.fits, predicted.fits, strict=True):
        assert distance(again.parts, fit.parts) < 1e-3
    for one, again in zip(result.reservoirs, predicted.reservoirs, strict=True):
        assert again.summary["volume_change_m3"] == pytest.approx(one.summary["volume_change_m3"])


def test_each_reservoir_has_its_own_compaction_law(lab):
    rock = {"compressibility_per_mpa": 1e-3}
    gas = GAS | {"thickness": 10, "rock": rock | {"pressure_scale_mpa": 20}}
    clay = WET | {"thickness": 10, "rock": rock | {"creep": {"years": 1}}}
    blocks = [block | {"value": 100 * block["value"]} for block in BLOCKS]
    plan = {"compartments": blocks, "dates": DATES, "surveys": [{"points": 150}]}
    result = lab.invert(simulate(lab, (gas, clay), {"time": {"model": "rates"}}, **plan))
    for found, limit in zip(result.reservoirs, (0.4, 0.6), strict=True):
        assert distance(found.model, found.truth) < limit


def test_a_simulators_grid_lies_under_a_map(lab):
    grid = ROOT / "sample_data" / "simulator" / "DOME.EGRID"
    field = {"name": "gas", "simulator": str(grid), "rock": {"young_mpa": 5000}}
    plain = boundtv_cli.invert(ROOT / "configs" / "simulator.yaml")
    x, y = (axis(8, max(at), min(at)) for at in plain.column_centres.reshape(-1, 2).T.tolist())
    config = simulate(lab, (field, WET | {"x": x, "y": y}), compartments=[{"value": -1}])
    first = forward(lab, config, "data/truth.csv")
    (lab.folder / "forward").rename("first")
    assert (
        distance(forward(lab, config, "first/result.h5").fits[0].parts, first.fits[0].parts) < 1e-9
    )
    restart = grid.with_suffix(".UNRST")
    both = forward(lab, config, restart, next((lab.folder / "data").glob("truth-*.csv")))
    np.testing.assert_allclose(both.model, plain.truth)


def test_check_sweep_and_compare(lab):
    config = simulate(lab)
    said = lab.run("check", config, "-o", "checked")
    assert "Reservoir Wet/sand: map, 10 × 10 cells, depth 100 m" in said and "Verdict: ok" in said
    assert (lab.folder / "checked" / "check.png").exists()
    assert "take one reservoir" in lab.run("compare", config, code=2)
    over = ("--over", "reservoirs.1.depth=100,300", "--set", "inversion.alpha=0.1")
    lab.run("sweep", config, *over, "-o", "swept", "--no-plots")
    right, wrong = csv.DictReader((lab.folder / "swept" / "sweep.csv").read_text().splitlines())
    assert list(right)[-2:] == ["volume_m3_gas", "volume_m3_Wet/sand"]
    assert float(right["volume_m3_Wet/sand"]) == pytest.approx(-3600, rel=0.2)
    assert float(wrong["misfit"]) > 2 * float(right["misfit"])


def test_the_sample_tells_the_field_from_the_aquifer():
    result = boundtv_cli.invert(ROOT / "configs" / "aquifer.yaml", overrides=["uncertainty=null"])
    assert result.summary["verdict"] == "ok"
    assert result.summary["model_error"] < 0.25
