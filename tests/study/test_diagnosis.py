"""Warnings about the inputs and the model: each on its own fault, and none on a clean run."""

import numpy as np
import pytest
from lab import LOOK, axis, distance, line, line_matrix, square

from boundtv_cli.config.loader import load_config
from boundtv_cli.core.findings import recording
from boundtv_cli.workflows.invert import read_job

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


def codes(result):
    return [finding["code"] for finding in result.summary["findings"]]


def checked(config, *overrides):
    """The message of each code that is raised before anything is solved."""
    with recording() as log:
        read_job(load_config(config, overrides))
    return {finding.code: finding.message for finding in log.findings}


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
    config = field(lab, SURVEY, WELLS | {"x": [600, 1400], "points": 8, "layout": "random"})
    assert "wells are" in checked(config, "observations.1.sigma=100")["implausible-sigma"]


WIDE = SURVEY | {"x": [-500, 2500], "y": [-500, 2500]}
SLIPS = [
    ("reservoir.rock.young_mpa=5", "implausible-rock", "young_mpa is 5,"),
    ("reservoir.rock.young_mpa=5e9", "implausible-rock", "Pa, kPa"),
    ("reservoir.rock.young_mpa=725000", "implausible-rock", "psi"),
    ("reservoir.rock.young_mpa=100000", "impossible-pressure", "reservoir.rock"),
    (
        "reservoir.rock={young_mpa:\tnull,compressibility_per_mpa:\t2e-10}",
        "implausible-rock",
        "Pa",
    ),
    ("reservoir.depth=0.3 reservoir.thickness=0.05", "implausible-length", "depth is 0.3 m"),
    ("reservoir.thickness=0.05", "implausible-length", "reservoir.thickness"),
    ("reservoir.x.stop=2 reservoir.y.stop=2", "implausible-length", "reservoir.y spans 2 m"),
    ("observations.0.unit=mm", "implausible-values", "observations.0.unit"),
    ("observations.0.sigma=1", "implausible-sigma", "times its values"),
    ("observations.0.sigma=1e-6", "implausible-sigma", "smaller than the scatter"),
    ("observations.0.sign=-1", "opposite-sign", "observations.0.sign"),
    ("reservoir.x.stop=900", "grid-too-small", "Move reservoir.x.stop outward"),
    ("reservoir.y.start=1100", "grid-too-small", "Move reservoir.y.start outward"),
    ("reservoir.x.start=800 reservoir.x.stop=1200", "grid-too-small", "x.start, reservoir.x.stop"),
    ("reservoir.depth=900", "too-deep", "reservoir.depth"),
    ("regions=[{x:\t[1000,3000]}]", "region-cut", "reservoir.x"),
]


def test_each_slip_is_named_alone_before_the_solve(lab):
    config = field(lab, WIDE, refine=2)
    assert checked(config) == {}
    for overrides, code, words in SLIPS:
        found = checked(config, *overrides.split(" "))
        assert list(found) == [code] and words in found[code], overrides


@pytest.mark.parametrize("bounds", [{"upper": 0}, {}])
def test_a_smooth_bowl_shows_a_doubled_depth(lab, bounds):
    x = np.linspace(-500, 2500, 150)
    edges = np.linspace(400, 1600, 61)
    source = np.exp(-(((edges[1:] - 1010) / 250) ** 2))
    bowl = -line_matrix(x, edges, depth=300) @ source
    values = bowl + np.random.default_rng(0).normal(0, 0.015 * np.ptp(bowl), 150)
    survey = {"file": lab.table("line.csv", x=x, value=values)}
    config = lab.config(reservoir=line(depth=300), observations=survey, bounds=bounds)
    assert checked(config) == {}
    assert "about 300 m" in checked(config, "reservoir.depth=600")["too-deep"]


@pytest.mark.parametrize("size", [3, -3, 20, -20])
def test_blunders_pass_for_no_slip_and_hide_none(lab, size):
    config = field(lab, WIDE, refine=2)
    path = config.parent / "observations.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    table["value"][::50] += size * np.abs(table["value"]).max()
    lab.table(path, **{name: table[name] for name in table.dtype.names})
    assert checked(config, "observations.0.misfit=huber") == {}
    assert "too-deep" in checked(config, "observations.0.misfit=huber", "reservoir.depth=900")


def test_an_accepted_slip_hides_no_other(lab):
    config, slips = field(lab, WIDE), ("reservoir.thickness=0.4", "observations.0.sign=-1")
    assert list(checked(config, *slips)) == ["implausible-length"]
    assert "opposite-sign" in checked(config, *slips, "output.accept=implausible-length")


def test_accepted_outliers_hide_no_poor_fit(lab):
    config, keys = field(lab, SURVEY | {"wild": 0.03}), "observations.0.misfit=l2"
    assert "poor-fit" not in codes(lab.invert(config, keys))
    assert "poor-fit" in codes(lab.invert(config, keys, "output.accept=outliers"))


def test_swapped_components_are_named(lab):
    config = field(lab, WIDE | {"kind": "gnss", "points": 20})
    assert checked(config) == {}
    swapped = checked(config, "observations.0.columns={east: north, north: east}")
    assert "observations.0.columns" in swapped["swapped-columns"]


@pytest.mark.parametrize("nuisance", ["none", "station"])
def test_a_series_shows_a_cut_grid_too(lab, nuisance):
    config = field(lab, WIDE, dates=["2020-01-01", "2021-01-01", "2022-01-01"])
    datum = f"observations.0.nuisance={nuisance}"
    assert checked(config, datum) == {}
    assert list(checked(config, datum, "reservoir.x.stop=900")) == ["grid-too-small"]


@pytest.mark.parametrize(("depth", "young", "value"), [(15, 3, -0.02), (60, 20, -0.05)])
def test_shallow_soft_clay_is_no_slip(lab, depth, young, value):
    clay = {"depth": depth, "thickness": 10, "rock": {"young_mpa": young}}
    assert checked(field(lab, WIDE, reservoir=clay, compartments=[BLOCK | {"value": value}])) == {}


def test_the_symptoms_of_a_known_slip_offer_no_other_cure(lab):
    result = lab.invert(field(lab, WIDE), "reservoir.x.stop=700")
    assert codes(result)[0] == "grid-too-small" and "poor-fit" in codes(result)
    assert "sigma:" not in said(result) and "sign" not in said(result)


def test_a_model_piled_against_the_rim_names_the_sides(lab):
    small = [f"reservoir.{axis}.{end}" for axis in "xy" for end in ("start=700", "stop=1300")]
    result = lab.invert(field(lab, WIDE | {"points": 25}), *small)
    assert codes(result)[0] == "grid-too-small" and "reservoir.y.stop" in said(result)
    assert "reservoir.rock" not in said(result)


@pytest.mark.parametrize("noise", ["columns={sigma: none}", "sigma=auto", "sigma=0.02"])
def test_a_model_of_zeros_is_unusable_whatever_the_sigmas(lab, noise):
    keys = f"observations.0.{noise}", "reservoir.edge=counted"
    result = lab.invert(field(lab, WIDE), *keys, alpha=1e-9)
    assert np.abs(result.model).max() < 1e-3
    assert codes(result) == ["poor-fit"] and result.summary["verdict"] == "unusable"


def test_huber_excuses_lone_blunders_but_not_a_patch(lab):
    x = np.linspace(0, 2000, 200)
    clean = line_matrix(x, np.array([800.0, 1200.0]))[:, 0]
    clean += np.random.default_rng(0).normal(0, 1, 200)
    for off, expected in ((slice(3, None, 10), []), (slice(10, 30), ["poor-fit"])):
        values = clean.copy()
        values[off] -= 35
        survey = {"file": lab.table("line.csv", x=x, value=values), "sigma": 1, "misfit": "huber"}
        result = lab.invert(lab.config(reservoir=line(), observations=survey, bounds={"lower": 0}))
        (entry,) = result.summary["observations"]
        assert entry["chi2"] < 2 and entry["chi2_with_outliers"] == pytest.approx(124, rel=0.1)
        assert codes(result) == expected


def test_twelve_benchmarks_with_an_offset_raise_no_alarm(lab):
    x = np.linspace(0, 2000, 12)
    bowl = -line_matrix(x, np.array([700.0, 1300.0]), depth=300)[:, 0]
    for seed in range(10):
        values = bowl + 50 + np.random.default_rng(seed).normal(0, 8, 12)
        survey = {"file": lab.table("line.csv", x=x, value=values), "nuisance": "offset"}
        config = lab.config(reservoir=line(depth=300), observations=survey, bounds={"upper": 0})
        assert codes(lab.invert(config)) == []
