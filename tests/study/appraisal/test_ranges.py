"""The ranges: their algebra against a dense calculation, and what a user may rely on."""

from dataclasses import replace

import numpy as np
import pytest
from lab import assert_adjoint, axis, line, line_matrix, square, uplift_matrix
from scipy import stats

from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.runtime.context import Context
from boundtv_cli.study.appraisal import compression, posterior, unstated_noise
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.gaussian_field import GaussianField
from boundtv_cli.study.appraisal.settings import AppraisalSettings, UncertaintySettings
from boundtv_cli.study.inversion import run_inversion

ROCK = {"thickness": 20, "rock": {"compressibility_per_mpa": 1e-4}}
ASKED = "uncertainty.samples=2", "regions=[{x: [600, 1200]}]"


def profile(lab, stations, seed=0, **sections):
    """A config with one block of 0.7 between 600 and 1200 m."""
    generator = np.random.default_rng(seed)
    x = generator.uniform(0, 2000, stations)
    value = generator.normal(0.7 * line_matrix(x, np.array([600, 1200]))[:, 0], 5)
    observations = {"file": lab.table("data.csv", x=x, value=value, sigma=5)}
    return lab.config(reservoir=line(40), observations=observations, **sections)


def width(entry, low="low", high="high"):
    return entry[high] - entry[low]


@pytest.mark.parametrize("stations", [12, 150])
def test_the_posterior_agrees_with_a_dense_quadrature(lab, monkeypatch, stations):
    inverse = lab.assemble(profile(lab, stations))
    run = FinishedRun.of(inverse, 0.1, inverse.solve(0.1))
    field = GaussianField.around(inverse.inputs, run.model)
    monkeypatch.setattr(posterior, "JUMP_SIZE", 1e-9)
    found = posterior.Posterior(field, compression.compress(run, field, [], Context()))
    region = np.arange(40) // 10 == 1
    weights = region / 10

    # The same prior, on all the data, summed over a grid of the amplitude and the noise.
    observations = inverse.inputs.sets[0].observations
    matrix, data = (
        line_matrix(observations.x, np.linspace(0, 2000, 41)) / 5,
        observations.value[:, 0] / 5,
    )
    basis = np.array([field.synthesise(unit[None])[0] for unit in np.eye(40)]).T
    size, noise = (
        a.reshape(-1, 1) for a in np.meshgrid(np.geomspace(0.03, 10, 70), np.geomspace(0.3, 4, 90))
    )
    parts = []
    for spectrum in field.spectra:
        covariance = basis * spectrum @ basis.T
        eigenvalues, vectors = np.linalg.eigh(matrix @ covariance @ matrix.T)
        variances, y = size**2 * eigenvalues + noise**2, data @ vectors
        shared = size**2 * (weights @ covariance @ matrix.T @ vectors)
        prior = np.log(size) - 4 * np.log(noise) - 2 / noise**2
        evidence = prior[:, 0] - np.sum(np.log(variances) + y**2 / variances, axis=1) / 2
        left = size[:, 0] ** 2 * (weights @ covariance @ weights) - np.sum(shared**2 / variances, 1)
        parts.append([evidence, shared / variances @ y, np.sqrt(left)])
    evidence, means, sigmas = np.hstack(parts)
    middle, half = np.ravel(found.sums(region, weights[None], np.eye(1)))
    chances = np.exp(evidence - evidence.max())
    below = [
        np.average(stats.norm.cdf(middle + side * half, means, sigmas), weights=chances)
        for side in (-1, 1)
    ]
    assert below == pytest.approx([0.05, 0.95], abs=0.006)
    assert weights @ found.mean()[0] == pytest.approx(middle, abs=0.05 * half)
    draws = [weights @ found.draw(np.random.default_rng(n))[0] for n in range(500)]
    assert stats.t.ppf(0.95, found.dof) * np.std(draws) == pytest.approx(half, rel=0.1)


def test_the_field_has_its_adjoint(lab):
    inputs = lab.assemble(lab.simulate(square(6))).inputs
    dates = np.array(["2001", "2002", "2005"], dtype="datetime64[D]")
    inputs = replace(inputs, time=Timeline(dates=dates, starts_at_zero=True))
    field = GaussianField.around(inputs, np.random.default_rng(0).random(inputs.space.shape))
    assert_adjoint(field.synthesise, field.analyse, field.zeros().shape)
    assert not field.synthesise(field.zeros() + 1)[0].any()


def test_a_block_is_covered_even_where_alpha_flattens_it(lab):
    for stations in (10, 200):
        found = [
            lab.invert(profile(lab, stations, seed), *ASKED, alpha=0.01).summary["regions"][0]
            for seed in range(10)
        ]
        assert all(entry["low"] < entry["mean"] < 0.7 for entry in found)
        assert sum(entry["high"] > 0.7 for entry in found) >= 8
        assert np.median([entry["high"] for entry in found]) < (1.1 if stations == 10 else 0.74)


def test_depth_and_compressibility_widen_the_ranges(lab):
    config = lab.simulate(square(10, **ROCK), bounds={"lower": 0}, noise=0.02)
    plain, deep, soft = (
        lab.invert(config, *ASKED, f"uncertainty.{key}", alpha=100)
        for key in ("seed=0", "depth=50", "compressibility=0.3")
    )
    volume = "volume_low_m3", "volume_high_m3"
    before, after = (run.summary["regions"][0] for run in (plain, soft))
    reach = np.exp(1.645 * np.sqrt(np.log(1.09)))
    for end, factor in (("low", 1 / reach), ("high", reach)):
        both = np.hypot(before[end] - before["mean"], (factor - 1) * before["mean"])
        assert abs(after[end] - after["mean"]) == pytest.approx(both, rel=0.01)
    # The ground's motion measures the volume itself, whatever the rock.
    assert width(before, *volume) <= width(after, *volume) < 1.05 * width(before, *volume)
    assert width(deep.summary["regions"][0]) > 1.05 * width(before)
    assert width(deep.summary["uncertainty"], *volume) > 2 * width(
        plain.summary["uncertainty"], *volume
    )
    for run in (deep, soft):
        assert np.all(run.uncertainty.high >= plain.uncertainty.high)
        assert np.all(run.uncertainty.low <= plain.uncertainty.low)


def test_a_bound_on_pressure_leaves_room_for_the_volume_of_a_softer_rock(lab):
    block = {"x": [600, 1200], "y": [0, 2000], "value": 1.2}
    config = lab.simulate(square(10, **ROCK), bounds={"upper": 2}, compartments=[block], noise=0.02)
    result = lab.invert(
        config, *ASKED, "bounds.upper=1", "uncertainty.compressibility=0.2", alpha=100
    )
    region = result.summary["regions"][0]
    assert region["high"] == 1
    assert region["volume_high_m3"] > 1.15 * 600 * 2000 * 20e-4


def test_compressibility_without_a_rock_gets_a_warning(lab):
    config = lab.simulate({"geometry": "radial", "depth": 300, "x": axis(20)})
    result = lab.invert(config, "uncertainty.compressibility=0.2")
    assert any("compressibility has no effect" in text for text in result.summary["warnings"])


def test_ranges_keep_to_the_constraints_and_learn_from_them(lab):
    free = lab.invert(profile(lab, 6), *ASKED, alpha=0.1)
    constraints = [
        {"of": "point", "x": 925, "min": 0.7, "max": 0.7},
        {"of": "mean", "x": [600, 1200], "max": 0.72},
    ]
    held = lab.invert(profile(lab, 6, constraints=constraints), *ASKED, alpha=0.1)
    assert free.summary["regions"][0]["high"] > 0.75
    assert held.summary["regions"][0]["high"] == pytest.approx(0.72)
    assert held.uncertainty.high[18] - held.uncertainty.low[18] < 1e-3
    halves = [{"of": "mean", "x": [at, at + 300], "min": 0.7, "max": 0.7} for at in (600, 900)]
    known = lab.invert(profile(lab, 6, constraints=halves), *ASKED, alpha=0.1)
    assert width(known.summary["regions"][0]) < 0.02 * width(free.summary["regions"][0])


def test_each_date_of_a_series_has_its_range(lab):
    generator, x, held = np.random.default_rng(0), np.linspace(0, 2000, 30), []
    truth = np.array([0, 0.1, 0.5, 0.7])
    clean = np.outer(truth, line_matrix(x, np.array([600, 1200]))) + x
    config = lab.config(reservoir=line(20), observations={"file": "h.csv", "nuisance": "station"})
    for _ in range(5):
        heights = np.ndenumerate(generator.normal(clean, 2))
        rows = [f"{x[at]},{2000 + year}-01-01,{height},2" for (year, at), height in heights]
        (lab.folder / "h.csv").write_text("\n".join(["x,date,value,sigma", *rows]))
        result = lab.invert(config, *ASKED, alpha=0.1)
        region = result.summary["regions"][0]
        low, high = np.array([[entry["low"], entry["high"]] for entry in region["by_date"]]).T
        assert low[0] == high[0] == 0
        assert np.all(high - low < 0.06)
        assert region["high"] == high[-1]
        held.append((low <= truth)[1:] & (truth <= high)[1:])
    assert np.mean(held) >= 0.7
    assert result.uncertainty.low.shape == result.uncertainty.boundary_x.shape == (4, 20)


def test_a_checkpoint_is_used_again_and_old_samples_are_not_misread(lab):
    inputs = lab.assemble(profile(lab, 30), "inversion.alpha=0.1").inputs
    settings = AppraisalSettings(uncertainty=UncertaintySettings(samples=6, depth=10))
    first, old, resumed = Context(), Context(), Context()
    expected = run_inversion(inputs, [settings], [None], first)
    old.checkpoint.pieces = {f"sample.{n}": {"model": np.full(40, 1e6)} for n in range(6)}
    resumed.checkpoint.pieces = dict(first.checkpoint.pieces)
    resumed.executor = None  # so that any task would fail
    for context in (old, resumed):
        found = run_inversion(inputs, [settings], [None], context)
        assert found.summary["compartments"] == expected.summary["compartments"]
        assert np.array_equal(found.uncertainty.high, expected.uncertainty.high)


def test_too_few_data_get_a_warning_and_none_get_no_range(lab):
    few = lab.invert(profile(lab, 4), *ASKED, alpha=0.1)
    assert any("rest on only 4 independent values" in text for text in few.summary["warnings"])
    none = lab.invert(profile(lab, 1), *ASKED, "observations.0.nuisance=offset", alpha=0.1)
    assert any("No ranges can be given" in text for text in none.summary["warnings"])
    assert none.uncertainty is None
    assert "low" not in none.summary["regions"][0]


def test_a_region_keeps_its_range_where_the_random_fields_are_too_few(lab, monkeypatch):
    config = profile(lab, 300)
    whole = lab.invert(config, *ASKED, alpha=0.1).summary["regions"][0]
    monkeypatch.setattr(compression, "FIELDS_PER_TASK", 1)
    short = lab.invert(config, *ASKED, alpha=0.1).summary["regions"][0]
    assert width(short) < 1.5 * width(whole)
    assert short["low"] < 0.7 < short["high"]


@pytest.mark.parametrize("keys", [{}, {"nuisance": "station", "misfit": "huber"}])
def test_noise_that_neighbours_share_widens_the_range_and_gets_a_warning(lab, monkeypatch, keys):
    monkeypatch.setattr(unstated_noise, "MAX_COVARIANCE_POINTS", 150)
    generator, x = np.random.default_rng(0), np.linspace(0, 2000, 400)
    clean = np.outer([0, 0.7], line_matrix(x, np.array([600, 1200])))
    root = np.linalg.cholesky(np.exp(-abs(x - x[:, None]) / 150))
    config = lab.config(reservoir=line(20), observations={"file": "h.csv"} | keys)
    for shared in (False, True):
        noise = 5 * generator.standard_normal(clean.shape)
        heights = np.ndenumerate(clean + (noise @ root.T if shared else noise))
        rows = [f"{x[at]},{2000 + year}-01-01,{height},5" for (year, at), height in heights]
        (lab.folder / "h.csv").write_text("\n".join(["x,date,value,sigma", *rows]))
        summary = lab.invert(config, *ASKED, alpha=0.1).summary
        assert any("share their noise" in text for text in summary["warnings"]) == shared
    monkeypatch.setattr(unstated_noise, "MIN_CORRELATION", 1.0)
    as_white = lab.invert(config, *ASKED, alpha=0.1).summary
    assert width(summary["regions"][0]) > 1.3 * width(as_white["regions"][0])


@pytest.mark.parametrize("seed", range(3))
def test_ranges_agree_with_one_another_and_with_the_overburden(lab, seed):
    generator, edges = np.random.default_rng(seed), np.array([600, 1200])
    x, y = generator.uniform(0, 1400, (2, 8))
    clean = np.outer([0.5, 0.5, 1], -0.008 * uplift_matrix(x, y, edges, edges))
    heights = np.ndenumerate(generator.normal(clean, 3e-4))
    rows = [f"{x[at]},{y[at]},{2001 + year}-01-01,{value},3e-4" for (year, at), value in heights]
    (lab.folder / "h.csv").write_text("\n".join(["x,y,date,value,sigma", *rows]))
    config = lab.config(
        reservoir=square(8, **ROCK),
        observations={"file": "h.csv"},
        bounds={"upper": 0},
        time={"direction": "falling"},
        regions=[{"x": [0, 1000]}, {"x": [1000, 2000]}, {"x": [500, 1250], "y": [500, 1250]}],
        uncertainty={"samples": 4, "compressibility": 0.5},
    )
    result = lab.invert(config, alpha=10)
    summary, cells = result.summary, result.uncertainty
    assert np.all((cells.low <= result.model) & (result.model <= cells.high))
    assert cells.low.min() == pytest.approx(-0.023 * 300) and cells.high.max() == 0
    assert np.diff([cells.low, cells.high], axis=1).max() < 1e-4
    low, high = (summary["uncertainty"][f"volume_{end}_m3"] for end in ("low", "high"))
    west, east, _ = summary["regions"]
    assert high <= (west["volume_high_m3"] + east["volume_high_m3"]) * (1 - 1e-6)
    for region, mask in zip(summary["regions"], result.regions, strict=True):
        assert low <= region["volume_low_m3"] * (1 - 1e-6)
        assert high <= region["volume_high_m3"] * (1 - 1e-6)
        assert (region["high"] < 0) == (region["volume_high_m3"] < 0)
        ends = np.array([[entry["low"], entry["high"]] for entry in region["by_date"]])
        assert np.diff(ends, axis=0).max() < 1e-4
        assert np.all(cells.low[:, mask].mean(axis=1) <= ends[:, 0] + 1e-9)
        assert np.all(cells.high[:, mask].mean(axis=1) >= ends[:, 1] - 1e-9)
