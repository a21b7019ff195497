"""Huber misfits, station constants, gauges, a prior and smoothness, from a config to Clarabel."""

from itertools import product

import numpy as np
import pytest
from lab import assert_adjoint, axis, line, line_matrix, square, uplift_matrix
from numpy.testing import assert_allclose
from reference import Reference

from boundtv_cli.core.errors import InputError

CELLS, STEP, COUNT = 7, 300.0, 40
EDGES = STEP * np.arange(CELLS + 1)
CENTRES = np.meshgrid(*[EDGES[1:] - STEP / 2] * 2)
THIN = 0.01  # metres: a sheet to within the reference's precision
ROCK = {"thickness": THIN, "rock": {"compressibility_per_mpa": 1}}
RESERVOIR = square(x=axis(CELLS, CELLS * STEP), y=axis(CELLS, CELLS * STEP), **ROCK)
DATES = np.array(["2020-01-01", "2021-01-01", "2022-01-01"])
WELLS = np.array([16, 24, 33])
FEATURES = ("huber", "gauges", "prior", "smoothness")


def write(lab, name, **columns):
    rows = zip(*np.broadcast_arrays(*map(np.ravel, columns.values())), strict=True)
    lines = (",".join(map(str, row)) for row in (columns, *rows))
    (lab.folder / name).write_text("\n".join(lines) + "\n")
    return name


def build(lab, features, series):
    """A config, and the arguments of the reference but for α. A series has raw heights."""
    generator, dates = np.random.default_rng(1), len(DATES) if series else 1
    last = np.zeros((CELLS, CELLS))
    last[1:5, 2:6] = -2
    truth = last * (np.arange(dates) / 2 if series else np.ones(1))[:, None, None]
    x, y = generator.uniform(0, EDGES[-1], (2, COUNT))
    date, station = np.divmod(np.arange(dates * COUNT), COUNT)
    if series:  # some benchmarks are set late, and some destroyed
        kept = (date != 0) | (station % 4 != 0)
        kept &= (date != 2) | (station % 4 != 1)
        date, station = date[kept], station[kept]
    matrix = np.kron(np.eye(dates), THIN * uplift_matrix(x, y, EDGES, EDGES))[
        date * COUNT + station
    ]
    sigma = generator.uniform(3e-4, 6e-4, len(date))
    value = matrix @ truth.ravel() + sigma * generator.standard_normal(len(date))
    value[[3, 22]] += 0.02
    patterns = np.eye(COUNT)[station] if series else np.ones((len(date), 1))
    heights = patterns @ generator.uniform(5, 50, patterns.shape[1]) * (1 if series else 1e-3)
    columns = {"x": x[station], "y": y[station], "value": value + heights, "sigma": sigma}
    if series:
        columns |= {"station": np.char.add("B", station.astype(str)), "date": DATES[date]}
    sets = [
        {"file": write(lab, "up.csv", **columns), "nuisance": "station" if series else "offset"}
    ]
    config = {"reservoir": RESERVOIR, "observations": sets, "bounds": {"upper": 0}}
    keys = {"upper": 0, "lower": np.full(truth.shape, -np.inf), "huber": np.full(len(date), np.inf)}
    if series:
        keys["lower"][0], keys["time"] = 0, (STEP**2 / 300, 0)
    if "huber" in features:
        sets[0]["misfit"], keys["huber"][:] = "huber", 2
    if "gauges" in features:
        read = {"x": CENTRES[0].flat[WELLS] + 40, "y": CENTRES[1].flat[WELLS] - 70}
        read |= {"value": 10 * (last.flat[WELLS] - 0.1), "sigma": 2} | (
            {"date": DATES[-1]} if series else {}
        )
        sets.append(
            {"file": write(lab, "wells.csv", **read), "kind": "pressure", "unit": "bar"}
            | ({"series": True} if series else {})
        )
        matrix = np.vstack([matrix, np.eye(truth.size)[truth.size - last.size + WELLS]])
        value, sigma = np.append(value, read["value"] / 10), np.append(sigma, [0.2] * 3)
        patterns = np.pad(patterns, ((0, 3), (0, 0)))
        keys["huber"] = np.append(keys["huber"], [np.inf] * 3)
    if "prior" in features:
        keys["prior"] = 0.7 * np.roll(truth, 1, axis=-1)
        places = {
            name: np.broadcast_to(at, truth.shape) for name, at in zip("xy", CENTRES, strict=True)
        }
        places |= {"date": np.repeat(DATES, last.size)} if series else {}
        config["prior"] = write(lab, "prior.csv", **places, model=keys["prior"])
    if "smoothness" in features:
        config["inversion"], keys["smoothness"] = {"smoothness": 0.002}, 0.002 * STEP**2
    shape = truth.shape if series else last.shape
    keys |= {key: keys[key].reshape(shape) for key in ("lower", "prior") if key in keys}
    keys["nuisance"] = patterns / sigma[:, None]
    return lab.config(**config), (matrix / sigma[:, None], value / sigma, shape), keys


@pytest.mark.parametrize(
    ("features", "series"),
    list(product([(), *((name,) for name in FEATURES), FEATURES], [False, True])),
)
def test_each_alone_and_all_together_reach_the_optimum(lab, features, series):
    config, (matrix, data, shape), keys = build(lab, features, series)
    result = lab.invert(config, alpha=100, tolerance=1e-6)
    reference = Reference(matrix, data, 100, shape, [STEP, STEP], **keys)
    reference.check(result.model, result.summary["objective"], result.summary["gap"], 1e-6)


def test_the_matrix_free_path_has_the_same_optimum_and_its_adjoint(lab):
    config, *_ = build(lab, FEATURES, series=True)
    dense, free = (
        lab.invert(config, alpha=100, operator=path) for path in ("dense", "matrix-free")
    )
    assert free.summary["objective"] == pytest.approx(dense.summary["objective"], rel=2e-4)
    operator = lab.assemble(config, "inversion.operator=matrix-free").problem.operator
    assert_adjoint(operator.forward, operator.adjoint, operator.shape)


def test_raw_heights_are_predicted_and_wild_ones_marked(lab):
    result = lab.invert(build(lab, ["huber"], series=True)[0], alpha=100)
    fit = result.fits[0]
    wild = fit.weight[:, 0] < 0.2
    assert wild[[3, 22]].all() and wild.sum() <= 4  # a station of two dates cannot tell which
    assert np.abs(fit.observed - fit.predicted)[~wild].max() < 0.003 < 5 < fit.observed.min()
    assert not result.model[0].any()


def test_station_constants_under_correlated_noise(lab):
    config, *_ = build(lab, (), series=True)
    term = lab.assemble(config, "observations.0.covariance={sigma: 0.001, range: 500}").terms[0]
    constants = np.cos(term.data.observations.x[term.rows.point])
    assert term.nuisance_dof == COUNT
    assert np.abs(term.whiten(constants)).max() < 1e-9 * np.abs(term.weigh(constants)).max()


def test_gauges_read_the_pressure_of_a_nonlinear_rock(lab):
    config, *_ = build(lab, ["gauges"], series=False)
    inverse = lab.assemble(config, "reservoir.rock.pressure_scale_mpa=3")
    model, step = -np.random.default_rng(0).random((2, CELLS, CELLS))
    assert_allclose(inverse.predict(model)[1], model.flat[WELLS])
    change = (inverse.whitened(model + 1e-5 * step) - inverse.whitened(model - 1e-5 * step)) / 2e-5
    assert_allclose(inverse.nonlinear.jacobian(model).forward(step), change, atol=1e-7)


@pytest.mark.parametrize("features", [("huber",), ("prior",), ("smoothness",), FEATURES])
def test_a_profile_reaches_the_optimum(lab, features):
    generator, edges = np.random.default_rng(0), np.linspace(0, 2000, 41)
    x, centres = generator.uniform(0, 2000, 60), edges[1:] - 25
    truth, matrix = 1.0 * (abs(centres - 900) < 400), line_matrix(x, edges)
    value = matrix @ truth + 5 * generator.standard_normal(60) + 300 * (np.arange(60) == 7)
    spec = {"file": lab.table("up.csv", x=x, value=value, sigma=5)}
    config, keys = {"reservoir": {"depth": 100, "x": axis(40)}, "observations": spec}, {}
    if "huber" in features:
        spec["misfit"], keys["huber"] = "huber", np.full(60, 2.0)
    if "prior" in features:
        keys["prior"] = centres / 4000
        config["prior"] = lab.table("prior.csv", x=centres, model=keys["prior"])
    if "smoothness" in features:
        config["inversion"], keys["smoothness"] = {"smoothness": 0.001}, 0.001 * 50
    result = lab.invert(lab.config(**config), tolerance=1e-6)
    summary = result.summary
    reference = Reference(matrix / 5, value / 5, summary["alpha"], (40,), [1.0], **keys)
    reference.check(result.model, summary["objective"], summary["gap"], 1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("reservoir.x.start=900", "wells.csv, data row 1: the gauge at x = 790"),
        ("reservoir.rock=null", "Give reservoir.rock"),
        ("observations.1.sigma=auto", "Give sigma as a number"),
    ],
)
def test_gauges_that_cannot_be_used_are_refused(lab, change, words):
    with pytest.raises(InputError, match=words):
        lab.assemble(build(lab, ["gauges"], series=False)[0], change)


def test_calibration_without_gauges_is_refused(lab):
    with pytest.raises(InputError, match="needs pressure gauges"):
        lab.assemble(build(lab, (), series=False)[0], "reservoir.rock.calibrate=true")


def test_forward_charges_nothing_for_a_model_that_is_the_prior(lab):
    centres = np.arange(20, 2000, 40)
    model = lab.table("model.csv", x=centres, model=(centres > 900) * 1.0)
    stations = lab.table("stations.csv", x=centres, value=0.1)
    config = lab.config(reservoir=line(), observations=stations, prior=model)
    lab.run("forward", config, "--model", model, "-o", "forward", "--no-plots")
    assert lab.summary("forward")["tv"] == pytest.approx(0, abs=1e-9)
