"""`covariance: auto`, the filling of gaps, and the finding for a series' unstated noise."""

import numpy as np
import pytest
from lab import square, uplift_matrix
from scipy.spatial.distance import cdist

from boundtv_cli.config.loader import load_config
from boundtv_cli.config.starter import starter_config
from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem import series_table
from boundtv_cli.problem.forward.separable_misfit import SeparableMisfit, data_misfit
from boundtv_cli.workflows.inputs.assemble import read_inputs
from boundtv_cli.workflows.invert import read_job

START, EDGES = np.datetime64("2020-01-01"), np.linspace(0, 2000, 6)
BLOCK = np.pad(np.ones((2, 3)), ((1, 2), (1, 1))).ravel()
SIGMA, RANGE, NUGGET = 0.02, 600.0, 0.01


class Series:
    """A block that falls and then stops, on uneven dates, with its white and correlated noise."""

    def __init__(self, lab, dates=20, stations=150):
        self.lab, self.generator = lab, np.random.default_rng(1)
        self.places = self.generator.uniform(-500, 2500, (stations, 2))
        self.days = np.cumsum(self.generator.integers(12, 90, dates))
        bowl = uplift_matrix(*self.places.T, EDGES, EDGES) @ BLOCK
        self.clean = -np.outer(np.minimum(self.days / self.days[-1], 0.6), bowl)
        root = np.linalg.cholesky(np.exp(-cdist(self.places, self.places) / RANGE))
        self.white = NUGGET * self.generator.standard_normal(self.clean.shape)
        self.air = SIGMA * self.generator.standard_normal(self.clean.shape) @ root.T
        self.heights = self.clean + self.white + self.air

    def config(self, columns, model="rates", **keys):
        """`columns` are tables by their headers. Values count from the first date, if many."""
        dated, first = len(self.days) > 1, next(iter(columns.values()))
        tables = [t - t[0] * (dated and name != "sigma") for name, t in columns.items()]
        rows = [["date"] * dated + ["x", "y", *columns]] + [
            [START + self.days[t]] * dated + [*self.places[s], *(one[t, s] for one in tables)]
            for t, s in np.argwhere(np.isfinite(first))
        ]
        (self.lab.folder / "a.csv").write_text("\n".join(",".join(map(str, r)) for r in rows))
        reference = {"reference_date": str(START + self.days[0])} if dated else {}
        return self.lab.config(
            reservoir=square(5),
            observations=[{"file": "a.csv", "covariance": "auto"} | reference | keys],
            time={"model": model if dated else "values"},
            inversion={"alpha": 3},
        )

    def read(self, values, **keys):
        columns = values if isinstance(values, dict) else {"value": values}
        return read_inputs(load_config(self.lab.folder / self.config(columns, **keys))).sets[0]


def assert_true_noise(data, rel=0.2):
    """The slope of the variogram is what the data fix best, and what the inversion feels."""
    model = data.correlation
    assert model.sigma / model.range**0.5 == pytest.approx(SIGMA / RANGE**0.5, rel=rel)
    assert np.median(data.sigma) == pytest.approx(NUGGET, rel=rel)
    assert RANGE / 2.5 < model.range < 2.5 * RANGE or data.nuisance == "ramp"


@pytest.mark.parametrize("case", ["strong", "step", "ramp", "blunders", "four dates"])
def test_the_noise_is_found_whatever_else_the_values_hold(lab, case):
    series, keys = Series(lab, dates=4 if case == "four dates" else 20), {}
    values, draw = series.heights, series.generator
    if case == "strong":
        values += 30 * series.clean
    elif case == "step":
        values[9:] += 10 * series.clean[-1]
    elif case == "ramp":
        values += draw.normal(0, 1e-4, (20, 2)) @ series.places.T + draw.normal(0, 1, (20, 1))
        keys = {"nuisance": "ramp"}
    elif case == "blunders":
        values += 0.5 * (draw.random(values.shape) < 0.01)
        keys = {"misfit": "huber"}
    assert_true_noise(series.read(values, **keys), 0.3 if case == "four dates" else 0.2)


def test_one_map_gives_its_noise(lab):
    series = Series(lab, dates=1, stations=400)
    assert_true_noise(series.read(series.heights), 0.3)
    data = series.read(series.clean + series.white)
    assert not data.correlated
    assert data.sigma == pytest.approx(NUGGET, rel=0.1)


def test_white_noise_takes_no_matrix_and_keeps_the_proportions_of_its_sigmas(lab):
    series, shares = Series(lab), np.tile([1.0, 3.0], (20, 75))
    data = series.read({"value": series.clean + shares * series.white, "sigma": 7 * shares})
    assert not data.correlated
    assert np.median(data.sigma.reshape(20, -1) / shares) == pytest.approx(NUGGET, rel=0.1)
    assert np.median(data.sigma[1::2] / data.sigma[::2]) == pytest.approx(3)


def test_stormy_dates_and_noisy_components_count_for_less(lab):
    series, sizes = Series(lab), np.ones((20, 1))
    sizes[[0, 7]] = 4
    noise = series.heights - series.clean
    columns = {"east": noise[::-1] / 3, "north": noise[:, ::-1] / 3, "up": sizes * noise}
    factors = series.read(columns, kind="gnss").date_noise[::150]
    assert factors[[0, 7], 2] == pytest.approx(4, rel=0.35)
    assert np.median(factors, axis=0)[::2] == pytest.approx([1 / 3, 1], rel=0.25)


def test_a_shift_of_each_date_is_noise_that_all_points_share(lab):
    series = Series(lab)
    data = series.read(series.heights + series.generator.normal(0, 0.1, (20, 1)))
    assert data.correlation.common == pytest.approx(0.1, rel=0.5)
    assert_true_noise(data)


def test_under_values_the_reference_dates_noise_is_in_every_value(lab):
    series = Series(lab)
    rates, values = (series.read(series.heights, model=model) for model in ("rates", "values"))
    assert values.marginal_sigma() == pytest.approx(2**0.5 * rates.marginal_sigma()[150:])


@pytest.mark.parametrize("nuisance", ["none", "station"])
def test_under_rates_a_quiet_area_gives_the_noise_of_one_date(lab, nuisance):
    series, quiet = Series(lab, dates=3, stations=400), {"quiet": {"x": [-500, 2500]}}
    model = series.read(series.white + series.air, covariance=quiet, nuisance=nuisance).correlation
    assert model.sigma / model.range**0.5 == pytest.approx(SIGMA / RANGE**0.5, rel=0.2)
    assert model.nugget == pytest.approx(NUGGET, rel=0.2)


def test_filled_gaps_give_nearly_the_exact_model_and_no_residuals(lab, monkeypatch):
    series = Series(lab, dates=10, stations=80)
    values = series.heights.copy()
    values[1:][series.generator.random(values[1:].shape) < 0.1] = np.nan
    values[2:, 0] = np.nan
    config = series.config({"value": values})
    exact = lab.invert(config)
    monkeypatch.setattr(series_table, "EXACT_ENTRIES", 0)
    inputs = read_inputs(load_config(lab.folder / config))
    assert isinstance(data_misfit(inputs.sets[0], inputs.space), SeparableMisfit)
    filled = lab.invert(config)
    assert np.linalg.norm(filled.model - exact.model) < 0.05 * np.linalg.norm(exact.model)
    (entry,), measured = filled.summary["observations"], np.isfinite(values[:, 1:]).sum()
    assert entry["used"] == np.isfinite(filled.fits[0].observed).sum() == measured
    assert entry["dropped_by"]["at a station with few dates"] == np.isfinite(values[:, 0]).sum()
    assert entry["noise"]["nugget"] == pytest.approx(NUGGET, rel=0.4)


@pytest.mark.parametrize(("air", "white", "warns"), [(1, 1, True), (0, 1, False), (0, 0, False)])
def test_a_series_with_unstated_correlated_noise_gets_a_finding(lab, air, white, warns):
    series = Series(lab)
    values = series.clean + air * series.air + white * series.white
    config = series.config({"value": values}, "values", covariance=None, sigma=0.02)
    with findings.recording() as log:
        read_job(load_config(lab.folder / config))
    found = [one.message for one in log.findings if one.code == "correlated-noise"]
    assert len(found) == warns
    assert all("covariance: auto and time.model: rates" in message for message in found)


@pytest.mark.parametrize(
    ("stations", "motion", "cause"), [(60, 1, "half a depth apart"), (400, 0, "most of its")]
)
def test_one_map_that_cannot_tell_noise_from_motion_gets_a_finding(lab, stations, motion, cause):
    series = Series(lab, dates=1, stations=stations)
    config = series.config({"value": motion * series.clean + series.air + series.white})
    with findings.recording() as log:
        read_job(load_config(lab.folder / config, ["reservoir.depth=250"]))
    assert [cause in one.message for one in log.findings if one.code == "noise-doubtful"] == [True]


def test_too_few_values_are_refused(lab):
    series = Series(lab, dates=1, stations=20)
    with pytest.raises(InputError, match=r"covariance: auto needs 50 noisy values.*Give sigma"):
        series.read(series.heights)


@pytest.mark.parametrize("series", [False, True])
def test_the_starter_config_names_the_keys_of_a_series(tmp_path, series):
    text = starter_config("map", series=series)
    assert "covariance: auto" in text
    (tmp_path / "observations.csv").touch()
    (tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    config = load_config(tmp_path / "c.yaml")
    assert (config.observations[0].covariance == "auto") == series
    assert (config.time.model == "rates") == series
