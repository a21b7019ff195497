"""Warnings about a run that converged: each on its own fault, and none on a clean run."""

import numpy as np
import pytest
from lab import LOOK, axis, distance, square

ROCK = {"thickness": 50, "rock": {"young_mpa": 5000}}
SURVEY = {"points": 200, "layout": "random"}
BLOCK = {"value": -4, "x": [500, 1500], "y": [330, 1670]}
WELLS = {"name": "wells", "kind": "pressure", "x": [700, 1300], "y": [500, 1500], "sigma": 0.1}


def field(lab, *surveys, reservoir=(), bounds=None, **plan):
    plan = {"noise": 0.02, "compartments": [BLOCK], "surveys": list(surveys or [SURVEY])} | plan
    cells = square(12, **ROCK | dict(reservoir))
    return lab.simulate(cells, bounds=bounds or {"upper": 0}, **plan)


def said(result):
    return " ".join(result.summary["warnings"])


@pytest.mark.parametrize("plan", [{}, {"smoothing": 200}, {"refine": 3}, {"noise": 0.2}])
def test_a_clean_run_gives_no_warning(lab, plan):
    assert said(lab.invert(field(lab, SURVEY, WELLS, **plan))) == ""


def test_outliers_point_to_huber_which_cures_them(lab):
    clean = lab.invert(field(lab)).summary["model_error"]
    config = field(lab, SURVEY | {"wild": 0.03})
    plain = lab.invert(config, "observations.0.misfit=l2")
    assert "observations.0.misfit: huber" in said(plain)
    for keys in ([], ["observations.0.sigma=auto"]):
        robust = lab.invert(config, *keys)
        assert said(robust) == ""
        assert robust.summary["model_error"] < 1.3 * clean < plain.summary["model_error"]
        assert (robust.fits[0].weight < 0.2).sum() == 6


def test_huber_finds_its_threshold_where_no_sigma_is_stated(lab):
    config = field(lab, SURVEY | {"wild": 0.03})
    result = lab.invert(config, "observations.0.columns={sigma: none}")
    assert result.fits[0].sigma is None
    assert (result.fits[0].weight < 0.2).sum() == 6


def test_a_pressure_beyond_the_overburden_names_the_unit_and_the_rock(lab):
    result = lab.invert(field(lab), "reservoir.rock.young_mpa=50000")
    assert "overburden" in said(result) and "observations.0.unit" in said(result)


def test_volume_in_cells_that_no_station_sees_names_the_edge(lab):
    wide = {"x": axis(24, 8000), "y": axis(6)}
    survey = SURVEY | {"x": [0, 1200]}
    config = field(lab, survey, reservoir=wide, compartments=[{"value": -4, "x": [600, 3000]}])
    result = lab.invert(config)
    assert "reservoir.edge: counted" in said(result)
    assert result.seen[:, :6].all() and not result.seen[:, 7:].any()
    assert said(lab.invert(config, "reservoir.edge=counted")) == ""


def test_a_block_that_faults_cut_off_names_their_weight(lab):
    ring = [[840, 840], [990, 840], [990, 990], [840, 990], [840, 840]]
    config = field(lab, reservoir={"faults": [{"points": ring}]})
    assert "reservoir.faults a weight" in said(lab.invert(config))
    cured = lab.invert(config, "reservoir.faults.0.weight=0.1")
    assert said(cured) == ""
    assert cured.model[4:7, 4:7].mean() == pytest.approx(BLOCK["value"], rel=0.1)
    assert said(lab.invert(config, "reservoir.faults.0.points=[[1000, 0], [1000, 2000]]")) == ""


@pytest.mark.parametrize("lower", ["null", "-4.5"])
def test_gauges_that_contradict_the_rock_point_to_calibration_which_finds_it(lab, lower):
    config, stiff = field(lab, SURVEY, WELLS, refine=2), "reservoir.rock.young_mpa=7500"
    assert "rock.calibrate" in said(lab.invert(config, stiff))
    result = lab.invert(config, stiff, "reservoir.rock.calibrate=true", f"bounds.lower={lower}")
    found = result.summary["calibration"]
    assert found["low"] < 1.5 < found["high"] < 1.5 * found["low"]
    assert result.model.mean() == pytest.approx(result.truth.mean(), rel=0.1)
    assert said(result) == ""


def test_a_set_without_sigma_beside_one_with_is_named(lab):
    config = field(lab, SURVEY, WELLS)
    assert "observations.0.sigma" in said(
        lab.invert(config, "observations.0.columns={sigma: none}")
    )


def test_smoothness_auto_helps_a_smooth_field_and_spares_a_blocky_one(lab):
    ratios = []
    for smoothing in (250, 0):
        config = field(lab, smoothing=smoothing, refine=2, reservoir={"x": axis(20), "y": axis(20)})
        errors = [
            lab.invert(config, smoothness=value).summary["model_error"] for value in ("auto", 0)
        ]
        ratios.append(np.divide(*errors))
    assert ratios[0] < 0.75 and ratios[1] < 1.1


@pytest.mark.parametrize(("slope", "cure"), [(0, "offset"), (2e-5, "ramp")])
def test_insar_with_an_unknown_plane_points_to_the_nuisance_that_cures_it(lab, slope, cure):
    wide = {"x": [-1000, 3000], "y": [-1000, 3000]}
    config = field(lab, SURVEY | wide | {"kind": "los", "look": LOOK})
    clean = lab.invert(config, alpha=300)
    assert said(clean) == ""
    path = config.parent / "observations.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    table["value"] += 0.02 + slope * (table["x"] - 1000)
    lab.table(path, **{name: table[name] for name in table.dtype.names})
    assert f"observations.0.nuisance: {cure}." in said(lab.invert(config, alpha=300))
    cured = lab.invert(config, f"observations.0.nuisance={cure}", alpha=300)
    assert said(cured) == ""
    assert distance(cured.model, clean.model) < 0.05


def test_a_sigma_in_the_wrong_unit_does_not_switch_a_set_off_unsaid(lab):
    config = field(lab, SURVEY, SURVEY | {"name": "levelling", "points": 20})
    assert "levelling are" in said(lab.invert(config, "observations.1.sigma=1.5"))
