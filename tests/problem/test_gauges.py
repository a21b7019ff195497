"""Wells on their own dates, absolute pressures, and the mean of a region."""

import numpy as np
import pytest
import yaml
from lab import assert_adjoint, axis, square
from problem.test_rates import BLOCK, CELL, EVEN, SIGMA, START, Survey, check, hats
from reference import Reference
from scipy.linalg import block_diag
from simulator_files import Run

from boundtv_cli import load_result
from boundtv_cli.config.loader import load_config
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.plot_series import split_into_series
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.runtime.context import Context
from boundtv_cli.study.appraisal.regions import measure
from boundtv_cli.study.calibration import calibrate
from boundtv_cli.study.coarse import on_coarse_cells
from boundtv_cli.workflows.appraisal import read_regions
from boundtv_cli.workflows.inputs.geometry import geometry_of
from boundtv_cli.workflows.inputs.reservoir import read_reservoir

ROCK = {"compressibility_per_mpa": 1e-3}
CELLS = np.array([6, 6, 6, 7, 7, 13, 13, 13, 11, 12, 12])
DAYS = np.array([17, 400, 901, 250, 1011, 77, 630, 1095, 555, 249, 251])
X, Y = (CELL * (index + 0.3) for index in divmod(CELLS, 5)[::-1])
CHANGE = np.interp(DAYS, [0, 500, 1095], [0, -1, -0.6])
FIRST = {"station": 20.0 + CELLS, "offset": 30.0 + 0 * X, "ramp": 30 + 1e-3 * X - 2e-3 * Y}
REGIONS = [{"name": "field", "x": [400, 1600], "y": [400, 1200]}]


def configure(lab, **gauges):
    """The survey on a rock that compacts by 0.01 mm per MPa, and the gauges of wells.csv."""
    survey = Survey(lab)
    survey.heights *= 1e-5
    path = survey.config(reservoir=square(5, rock=ROCK, thickness=0.01), sigma=SIGMA * 1e-5)
    survey.heights *= 1e5
    config = yaml.safe_load(path.read_text())
    config["observations"].append({"file": "wells.csv", "kind": "pressure", "sigma": 0.1} | gauges)
    return survey, lab.config(**config, regions=REGIONS)


def write_wells(lab, values, days=DAYS, header="pressure (bar)"):
    rows = zip(CELLS, X, Y, START + days, 10 * values, strict=True)
    lines = [f"W{cell},{x},{y},{date},{value}" for cell, x, y, date, value in rows]
    (lab.folder / "wells.csv").write_text("\n".join([f"well,x,y,date,{header}", *lines]))


def with_gauges(survey, weights, values, patterns):
    """The survey's reference problem, with these readings of sigma 0.01 MPa on `DAYS`."""
    matrix, data, alpha, nuisance, _ = (motion := survey.reference(100))._fit
    history = hats(DAYS, EVEN) @ np.tri(4, 3, -1) * 365 / 365.25
    rows = (history[:, :, None] * weights[:, None]).reshape(len(DAYS), -1)
    shape, costs, _, time, *_ = motion._terms
    matrix, data = np.vstack([matrix, rows / 0.01]), np.append(data, values / 0.01)
    nuisance = block_diag(nuisance, 100 * patterns)
    return Reference(matrix, data, alpha, shape, costs, time=time, nuisance=nuisance)


@pytest.mark.parametrize("nuisance", list(FIRST))
def test_absolute_pressures_on_their_own_dates_reach_the_optimum(lab, nuisance):
    write_wells(lab, values := FIRST[nuisance] + CHANGE)
    survey, config = configure(lab, nuisance=nuisance)
    result = lab.invert(config, alpha=100, tolerance=1e-6)
    patterns = {
        "station": 1.0 * (CELLS[:, None] == np.unique(CELLS)),
        "offset": np.ones((len(X), 1)),
        "ramp": np.column_stack([np.ones(len(X)), X / 2000, Y / 2000]),
    }
    check(with_gauges(survey, np.eye(25)[CELLS], values, patterns[nuisance]), result)
    assert np.allclose(result.fits[1].observed[:, 0], values)
    assert np.array_equal(result.fits[1].date, START + DAYS)
    rates = result.rates.values.reshape(-1, 25)[:, CELLS].T
    days = (result.fits[1].date[:, None] - result.rates.ends).astype(float).clip(0)
    change = np.sum(-np.diff(days) / 365.25 * rates, axis=1)
    assert result.fits[1].motion(result.fits[1].predicted)[:, 0] == pytest.approx(change, abs=1e-6)
    assert not [warning for warning in result.summary["warnings"] if "wells" in warning]


def test_the_means_of_a_region_reach_the_optimum(lab):
    lines = [f"{START + day},{300 + 10 * dp}" for day, dp in zip(DAYS, CHANGE, strict=True)]
    survey, config = configure(lab, nuisance="offset", region="field", unit="bar")
    (lab.folder / "wells.csv").write_text("\n".join(["date,p", *lines, "1999-01-01,400"]))
    result = lab.invert(config, alpha=100, tolerance=1e-6)
    assert result.summary["observations"][1]["dropped_by"]["outside the surveys' span"] == 1
    weights = np.tile(BLOCK.ravel() / 6, (len(DAYS), 1))
    check(with_gauges(survey, weights, 30 + CHANGE, np.ones((len(X), 1))), result)


@pytest.mark.parametrize("region", [None, "field"])
@pytest.mark.parametrize("path", ["dense", "matrix-free"])
def test_gauges_have_their_adjoint(lab, region, path):
    write_wells(lab, FIRST["ramp"] + CHANGE)
    config = configure(lab, nuisance="ramp", region=region)[1]
    inverse = lab.assemble(config, f"inversion.operator={path}", "reservoir.edge=counted")
    operator = inverse.problem.operator
    assert_adjoint(operator.forward, operator.adjoint, operator.shape)


def one_mean(lab, reservoir, extent, **keys):
    x, y = np.random.default_rng(0).uniform(0, 2000, (2, 30))
    (lab.folder / "mean.txt").write_text("-1.5\n")
    sets = [{"file": lab.table("up.csv", x=x, y=y, value=-1e-3, sigma=1e-4)}]
    sets.append({"file": "mean.txt", "kind": "pressure", "region": "a", "sigma": 1e-4} | keys)
    reservoir = {"depth": 300, "thickness": 1, "rock": ROCK, "edge": "counted"} | reservoir
    return lab.config(reservoir=reservoir, observations=sets, regions=[{"name": "a"} | extent])


@pytest.mark.parametrize(
    "reservoir",
    [square(8), {"geometry": "radial", "x": axis(20)}, {"geometry": "strip", "x": axis(20)}],
)
def test_a_mean_without_a_date_is_the_mean_that_is_reported(lab, reservoir):
    result = lab.invert(one_mean(lab, reservoir, {"x": [300, 1400]}), alpha=100)
    assert result.fits[1].predicted[0, 0] == pytest.approx(result.summary["regions"][0]["mean"])
    assert [fit.region for fit in result.fits] == [None, "a"]
    assert result.summary["regions"][0]["mean"] == pytest.approx(-1.5, abs=1e-3)


def test_coarser_cells_keep_a_region_that_is_smaller_than_one_of_them(lab):
    config = one_mean(lab, square(100), {"x": [1000, 1020], "y": [500, 520]})
    coarse = InverseProblem(on_coarse_cells(lab.assemble(config).inputs))
    x = np.broadcast_to(coarse.inputs.reservoir.grid.points[0], coarse.inputs.space.shape)
    assert coarse.predict(coarse.frame(x))[1] == pytest.approx(1010, abs=2000 / 48)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"region": "b"}, r"region is 'b', which is not among the regions \(a\)"),
        ({"kind": "uplift"}, "region is for means of pressure"),
        ({"crop": {"x": [0, 100]}}, "crop is for places"),
    ],
)
def test_a_region_that_cannot_be_used_is_refused(lab, keys, words):
    with pytest.raises(InputError, match=words):
        lab.assemble(one_mean(lab, square(8), {}, **keys))


def test_years_as_numpy_writes_them_are_first_days(lab):
    np.savetxt(lab.folder / "wells.csv", [[2019, -1], [2021, -2], [2022, -3]])
    config = configure(lab, nuisance="offset", region="field")[1]
    observations = lab.assemble(config).inputs.sets[1].observations
    assert observations.date.astype(str).tolist() == ["2021-01-01", "2022-01-01"]
    assert "a bare year is taken to mean its 1 January" in observations.notes


def findings_on_wells(lab, config, *overrides):
    with recording() as log:
        lab.assemble(config, *overrides)
    return [warning for warning in log.warnings if "wells" in warning]


@pytest.mark.parametrize("nuisance", list(FIRST))
def test_the_summary_names_the_first_pressures(lab, nuisance):
    write_wells(lab, FIRST[nuisance] + CHANGE)
    result = lab.invert(configure(lab, nuisance=nuisance)[1], alpha=100)
    expected = {
        "station": {f"first pressure at W{cell}": 20 + cell for cell in CELLS},
        "offset": {"first pressure": 30},
        "ramp": {"first pressure": FIRST["ramp"].mean(), "slope_x": 1e-3, "slope_y": -2e-3},
    }
    named = result.summary["observations"][1]["nuisance"]
    assert named == pytest.approx(expected[nuisance], rel=0.02, abs=2e-4)
    assert np.allclose(result.fits[1].motion(result.fits[1].observed)[:, 0], CHANGE, atol=0.3)


@pytest.mark.parametrize("days", [[40, 42, 45], [40, 40, 40], [40, 500, 900]])
def test_wells_that_are_read_once_share_a_first_pressure(lab, days):
    lines = [f"{400 * n + 500},600,{START + day},{4000 - n}" for n, day in enumerate(days)]
    (lab.folder / "wells.csv").write_text("\n".join(["x,y,date,BHP (psia)", *lines]))
    config = configure(lab, nuisance="offset")[1]
    assert not findings_on_wells(lab, config)
    observations = lab.assemble(config).inputs.sets[1].observations
    assert np.array_equal(observations.date, START + days)
    assert np.allclose(observations.value[:, 0], 6.894757e-3 * (4000 - np.arange(3)))
    with pytest.raises(InputError, match=r"no well is read twice .* Use offset"):
        lab.assemble(config, "observations.1.nuisance=station")


def test_absolute_pressures_with_no_nuisance_are_told_their_cure(lab):
    write_wells(lab, 2.5 + CHANGE)  # a depleted field, at half of the hydrostatic pressure
    (warning,) = findings_on_wells(lab, configure(lab)[1])
    assert "Set observations.1.nuisance: station" in warning
    write_wells(lab, 30 + CHANGE)
    (warning,) = findings_on_wells(
        lab, configure(lab, nuisance="offset")[1], "time={model: values}"
    )
    assert "Set time.model: rates" in warning


@pytest.mark.parametrize(
    ("days", "values", "doubted"),
    [
        ([100, 500, 900], [-0.2, -1, -0.8], False),
        ([600, 700, 900], [-1, -0.9, -0.8], False),
        ([-300, 200, 900], [0.6, -0.4, -0.8], False),
        ([0, 500, 900], [0, -1, -0.8], False),
        ([-900, 500, 900], [0, -2, -1.8], True),
        ([300, 500, 900], [0, -0.4, -0.2], True),
        ([100, 500, 900], [-20.2, -21, -20.8], True),
    ],
)
def test_changes_must_count_from_the_first_survey(lab, days, values, doubted):
    lines = [f"500,600,{START + day},{value}" for day, value in zip(days, values, strict=True)]
    (lab.folder / "wells.csv").write_text("\n".join(["x,y,date,dp", *lines]))
    config = configure(lab, sigma=0.01)[1]
    assert len(findings_on_wells(lab, config)) == doubted
    assert not findings_on_wells(lab, config, "observations.1.nuisance=station")
    with pytest.raises(InputError, match=r"2010-01-01.* nuisance: station"):
        lab.assemble(config, "observations.1.reference_date=2010-01-01")


def test_a_word_in_a_wide_table_of_wells_is_counted_once(lab):
    rows = ["well,x,y,2020-03-01,2021-03-01,2022-03-01", "A,500,600,30,shut,29", "B,900,600,9,8,7"]
    (lab.folder / "wells.csv").write_text("\n".join(rows))
    observations = lab.assemble(configure(lab, nuisance="ramp")[1]).inputs.sets[1].observations
    assert "words read as gaps: 'shut' (1)" in observations.notes
    assert observations.value[:, 0].tolist() == [30, 9, 8, 29, 7]


def test_a_stored_region_has_no_place_in_the_pictures(lab):
    lab.run("invert", one_mean(lab, square(8), {}), "--set", "inversion.alpha=100", "-o", "out")
    result = load_result("out")
    assert [fit.region for fit in result.fits] == [None, "a"]
    assert (lab.folder / "out/residuals-mean.csv").read_text().startswith("row,observed,")
    assert not split_into_series(result.fits[1], Backdrop.of(result), False)


@pytest.mark.parametrize(
    "keys",
    [{"nuisance": "station"}, {"nuisance": "offset"}, {"nuisance": "offset", "region": "field"}],
)
def test_absolute_pressures_calibrate_a_rock_that_was_given_twice_too_soft(lab, keys):
    write_wells(lab, FIRST[keys["nuisance"]] + CHANGE)
    rock = "reservoir.rock={compressibility_per_mpa: 2e-3, calibrate: true}"
    inputs = lab.assemble(configure(lab, **keys)[1], rock, "observations.0.misfit=huber").inputs
    calibration = calibrate(inputs, Context())
    assert calibration["factor"] == pytest.approx(0.5, rel=0.2)
    assert 0.3 < calibration["low"] < 0.5 < calibration["high"] < 0.75


def test_a_mean_over_a_simulators_columns_is_the_mean_that_is_reported(lab):
    reservoir = {"simulator": str(Run().save(lab.folder)), "rock": ROCK, "edge": "counted"}
    x, y = geometry_of(read_reservoir(load_config(lab.config(reservoir=reservoir)))).centre
    (lab.folder / "mean.txt").write_text("-1.5\n")
    sets = [{"file": lab.table("up.csv", x=[x, x + 100], y=y, value=-1e-3, sigma=1e-4)}]
    sets.append({"file": "mean.txt", "kind": "pressure", "region": "east", "sigma": 0.1})
    regions = [{"name": "east", "x": [float(x), float(x) + 1e5]}]
    config = lab.config(reservoir=reservoir, observations=sets, regions=regions)
    inverse = lab.assemble(config)
    space, regions = (
        inverse.inputs.space,
        read_regions(load_config(config), inverse.inputs.reservoir),
    )
    model = np.random.default_rng(0).random(space.shape)
    reported = measure(space, model, regions).means.item()
    assert inverse.predict(inverse.frame(model))[1] == pytest.approx(reported)


def test_the_means_of_several_regions_in_one_file_are_doubted(lab):
    rows = ["Block,Year,Mean pressure", "A,2021,30", "A,2022,29"]
    (lab.folder / "wells.csv").write_text("\n".join(rows))
    config = configure(lab, nuisance="offset", region="field")[1]
    assert not findings_on_wells(lab, config)
    (lab.folder / "wells.csv").write_text("\n".join([*rows, "B,2021,20", "B,2022,18"]))
    assert "Give each region a file of its own" in findings_on_wells(lab, config)[0]
