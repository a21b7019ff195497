"""Series as `time.model: rates` reads them: their reference date, and their blocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from boundtv_cli.core.errors import InputError
from boundtv_cli.readers import limits
from boundtv_cli.readers.prepare import averaging

DATES = np.datetime64("2020-01-01") + 100 * np.arange(5)
NAN = np.nan


def wide(x, values, sigma=None):
    """A table with a column for each date, from (stations, dates) values."""
    header = ["x", *map(str, DATES)] + ([] if sigma is None else [f"sigma {d}" for d in DATES])
    rows = np.column_stack([x, values] if sigma is None else [x, values, sigma])
    return "\n".join(",".join(map(str, row)) for row in [header, *rows])


def long(x, values, sigma=None):
    """The same with a row for each station and date."""
    lines = [
        f"S{n},{x[n]},{DATES[t]},{values[n, t]}" + ("" if sigma is None else f",{sigma[n, t]}")
        for t, n in np.argwhere(~np.isnan(values.T))
    ]
    return "\n".join(["station,x,date,value" + ("" if sigma is None else ",sigma"), *lines])


def table(data, field):
    """A field of the observations as (stations by x, dates)."""
    places, station = np.unique(data.x, return_inverse=True)
    found = np.full((len(places), len(DATES)), NAN)
    found[station, np.searchsorted(DATES, data.date)] = getattr(data, field)[:, 0]
    return found


@pytest.mark.parametrize("form", [wide, long])
def test_every_station_is_kept_with_its_own_sigmas(site, form):
    values = np.array([[5, 6, 7, 8, 9], [NAN, NAN, NAN, 2, 4], [1, 2, NAN, NAN, NAN]])
    file = form([0, 500, 900], values, np.full((3, 5), 2.0))
    data = site.read(file, rates=True, series=True, unit="mm", reference_date=DATES[2].item())
    assert_allclose(1e3 * table(data, "value"), values - [[7], [2], [2]], atol=1e-12)
    assert_allclose(data.sigma, 0.002)
    assert (data.used, data.warnings) == (9, ())


@pytest.mark.parametrize("form", [wide, long])
def test_a_zero_without_sigma_is_as_noisy_as_its_station(site, form):
    values = np.array([[0, 1, 2, 3, 4], [NAN, NAN, 0, 1, 2], [0, NAN, NAN, NAN, NAN]])
    file = form([0, 500, 900], values, (values != 0) * [[1], [3], [1]])
    data = site.read(file, rates=True, series=True, unit="mm")
    assert_allclose(1e3 * table(data, "value"), values[:2])
    assert_allclose(1e3 * table(data, "sigma"), 0 * values[:2] + [[1], [3]])
    assert (data.reference_date, data.warnings) == (DATES[0], ())


@pytest.mark.parametrize("form", [wide, long])
def test_a_reference_date_outside_dates_is_kept(site, form):
    values = np.array([[5.0, 6, 7, 8, 9], [1, 3, 5, 7, 9]])
    keys = {"reference_date": DATES[0].item(), "dates": DATES[[3, 4]].tolist(), "unit": "mm"}
    data = site.read(form([0, 500], values), rates=True, series=True, **keys)
    assert_allclose(1e3 * table(data, "value"), [[0, NAN, NAN, 3, 4], [0, NAN, NAN, 6, 8]])


@pytest.mark.parametrize("form", [wide, long])
@pytest.mark.parametrize("keys", [{"rates": True}, {"nuisance": "station"}])
@pytest.mark.parametrize("piece", [10**6, 100])
def test_gaps_neither_move_a_block_nor_make_steps(site, monkeypatch, form, keys, piece):
    monkeypatch.setattr(averaging, "ONE_PIECE", piece)
    rng = np.random.default_rng(0)
    x, motion = np.linspace(5, 1995, 100), rng.normal(0, 0.01, (4, 5))
    heights = motion.repeat(25, axis=0) + rng.uniform(0, 50, (100, 1))
    heights[rng.random(heights.shape) < 0.4] = NAN
    data = site.read(form(x, heights), series=True, average=500, sigma=0.002, **keys)
    values, sigma = table(data, "value"), table(data, "sigma")
    assert_allclose(values - values[:, :1], motion - motion[:, :1], atol=1e-8)
    assert_array_equal(sigma, sigma[:, [0] * 5])
    assert_allclose(sigma, 0.002 / np.sqrt(0.6 * 25), rtol=0.15)
    assert len(set(zip(data.station, data.x, strict=True))) == 4


@pytest.mark.parametrize("form", [wide, long])
def test_blocks_stay_in_place_for_an_estimate_of_the_noise_without_rates(site, form):
    rng = np.random.default_rng(0)
    motion = rng.normal(0, 0.01, (4, 5)) * [0, 1, 1, 1, 1]
    values = motion.repeat(25, axis=0)
    values[:, 1:][rng.random((100, 4)) < 0.4] = NAN
    file = form(np.linspace(5, 1995, 100), values)
    data = site.read(file, reference_date=DATES[0].item(), average=500, covariance="auto")
    assert len(np.unique(data.x)) == 4
    assert_allclose(table(data, "value")[:, 1:], motion[:, 1:], atol=1e-8)


def test_members_without_a_common_date_stay_apart(site):
    values = np.array([[10, 10.001, NAN, NAN, NAN], [NAN, NAN, 20, 20.001, 20.002]])
    data = site.read(long([10, 20], values), nuisance="station", average=500)
    assert_allclose(table(data, "value"), values)


@pytest.mark.parametrize(("form", "cure"), [(wide, "average"), (long, "a column of its own")])
def test_a_table_too_large_for_the_memory_is_refused(site, monkeypatch, form, cure):
    monkeypatch.setattr(limits, "_FEW_POINTS", 0)
    monkeypatch.setattr(limits, "max_points", lambda: 8)
    with pytest.raises(InputError, match=f"10 points or more.*{cure}"):
        site.read(form([0, 500], np.zeros((2, 5))), rates=True, series=True)
