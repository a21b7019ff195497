"""The ranges under `time.model: rates`: by date, for each interval, and how the two agree."""

import numpy as np
import pytest
from lab import square, uplift_matrix

SHARE = np.linspace(0, 1, 25)
DATES = np.datetime64("2020-01-01") + 60 * np.arange(25)
WEST, EAST = np.array([250, 750]), np.array([1250, 1750])
ROCK = {"thickness": 20, "rock": {"compressibility_per_mpa": 1e-4}}


def series(lab, east, *, kept=1.0, shared=0.0, **keys):
    """A config whose west block falls steadily by 3 MPa, while its east block follows `east`."""
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 2000, (2, 60))
    unit = [
        0.002 * uplift_matrix(x, y, edges, np.array([500, 1500]))[:, 0] for edges in (WEST, EAST)
    ]
    heights = generator.normal(np.column_stack([-3 * SHARE, east]) @ unit, 1e-4)
    heights += shared * generator.standard_normal((25, 2)) @ [x - 1000, y - 1000] / 1000
    dated = np.argwhere(generator.random(heights.shape) < kept)
    rows = [f"{x[at]},{y[at]},{DATES[n]},{heights[n, at]},1e-4" for n, at in dated]
    (lab.folder / "h.csv").write_text("\n".join(["x,y,date,value,sigma", *rows]))
    return lab.config(
        reservoir=square(8, **ROCK),
        observations={"file": "h.csv", "nuisance": "station"} | keys,
        time={"model": "rates", "intervals": 6},
        regions=[{"x": edges.tolist(), "y": [500, 1500]} for edges in (WEST, EAST)],
        uncertainty={"samples": 4},
    )


def columns(entries, *keys):
    return np.array([[entry[key] for entry in entries] for key in keys])


def test_ranges_hold_a_season_that_the_model_loses(lab):
    season = np.sin(4 * np.pi * SHARE)
    result = lab.invert(series(lab, season), "time.weight=100", alpha=1)
    east = result.summary["regions"][1]
    mean, low, high = columns(east["by_date"], "mean", "low", "high")
    assert np.abs(mean).max() < 0.5
    assert np.mean((low <= season) & (season <= high)) > 0.9
    rates = np.diff(season[::4]) / (240 / 365.25)
    low, high = columns(east["by_interval"], "low", "high")
    assert np.all((low < rates) & (rates < high)) and np.abs([low, high]).max() < 6


@pytest.mark.parametrize(
    ("keys", "overrides"),
    [
        ({}, ["reservoir.rock.creep.years=0.5", "uncertainty.compressibility=0.2"]),
        ({"kept": 0.8, "misfit": "huber"}, ["uncertainty.depth=20"]),
        ({"shared": 5e-4}, ["reservoir.rock.pressure_scale_mpa=20"]),
    ],
)
def test_rates_agree_with_the_values_and_the_direction(lab, keys, overrides):
    config = series(lab, -np.minimum(2 * SHARE, 1), **keys)
    result = lab.invert(config, "time.direction=falling", "bounds.lower=-5", *overrides, alpha=10)
    ranges, rates, years = result.uncertainty, result.rates, 240 / 365.25
    by_date = [
        [result.model, ranges.low, ranges.high],
        [result.volumes, ranges.volume_low, ranges.volume_high],
    ]
    by_interval = [[rates.values, rates.low, rates.high], None]
    for region in result.summary["regions"]:
        for value, rate, *ends in (
            ("mean", "rate", "low", "high"),
            ("volume_change_m3", "volume_rate_m3", "volume_low_m3", "volume_high_m3"),
        ):
            by_date.append(columns(region["by_date"], value, *ends))
            by_interval.append(columns(region["by_interval"], rate, *ends))
    assert ranges.low.min() >= -5 - 1e-9
    for values, changes in zip(map(np.array, by_date), by_interval, strict=True):
        slack = 1e-6 * np.abs(values).max()
        for own, low, high in [values] if changes is None else [values, changes]:
            assert np.all((low - slack <= own) & (own <= high + slack) & (high <= slack))
        if changes is not None:
            (low, high), (least, most) = values[1:, ::4], years * np.array(changes[1:])
            assert np.all(
                (least >= low[1:] - high[:-1] - slack) & (low[1:] >= low[:-1] + least - slack)
            )
            assert np.all(
                (most <= high[1:] - low[:-1] + slack) & (high[1:] <= high[:-1] + most + slack)
            )


def test_the_resolution_test_takes_a_steady_change(lab):
    asked = "uncertainty=null", "resolution={sizes: [500], contrasts: [-3]}"
    found = lab.invert(series(lab, 0 * SHARE), *asked, alpha=300).summary["resolution"]
    assert [row["seen"] for row in found] == [1]
