"""Creep and given histories through the commands, against the closed form for a ramp."""

import numpy as np
import pytest

import boundtv_cli
from boundtv_cli.output.files.tables import write_table

START, LAG, SHARE = np.datetime64("2000-01-01"), 4.0, 0.7
STOP = 2500  # the day on which a fall of 10 MPa ends, which is no survey's
X = np.linspace(-500, 2500, 13)
LAYER = {"geometry": "strip", "depth": 500, "thickness": 50}
LAYER |= {"x": {"start": 0, "stop": 2000, "cells": 10}}
RATES = {"model": "rates"}


def dates(*days):
    return [str(START + day) for day in days]


def strain(days, share=SHARE, began=0):
    """The share of the whole compaction: a ramp from the day `began`, less one from `STOP`."""

    def ramp(elapsed):
        elapsed, lag = np.clip(elapsed, 0, None), LAG * 365.25
        return elapsed + share * lag * np.expm1(-elapsed / lag)

    return (ramp(np.asarray(days) - began) - ramp(np.asarray(days) - STOP)) / STOP


def layer(**creep):
    rock = {"young_mpa": 5000, "creep": {"years": LAG, "share": SHARE} | creep}
    return LAYER | {"rock": rock}


def forward(lab, config, model, *flags):
    lab.run("forward", config, "--model", model, "-o", "forward", "--no-plots", *flags)
    return boundtv_cli.load_result("forward")


def places(lab, *days):
    columns = {"date": np.repeat(START + np.array(days), len(X)), "x": np.tile(X, len(days))}
    write_table(lab.folder / "places.csv", columns)
    return "places.csv"


@pytest.fixture
def whole(lab):
    """The motion at `X` once the rock is at rest. Writes the ramp to history.csv."""
    x = np.arange(100, 2000, 200)
    lab.table("map.csv", x=x, value=np.full(10, -10))
    history = {"date": np.repeat([START, START + STOP], 10), "x": np.tile(x, 2)}
    write_table(lab.folder / "history.csv", history | {"value": np.repeat([0.0, -10.0], 10)})
    lab.table("x.csv", x=X)
    config = lab.config(reservoir=LAYER | {"rock": {"young_mpa": 5000}}, observations="x.csv")
    return forward(lab, config, "map.csv").fits[0].predicted[:, 0]


@pytest.mark.parametrize("time", [{}, RATES])
@pytest.mark.parametrize("days", [(1000, 2000, 4000, 9000), (7000,)])
def test_forward_predicts_the_sinking_still_to_come(lab, whole, time, days):
    spec = {"file": places(lab, *days), "series": True, "covariance": "auto", "nuisance": "offset"}
    result = forward(
        lab, lab.config(reservoir=layer(), observations=spec, time=time), "history.csv"
    )
    expected = np.outer(strain(days), whole).ravel()
    np.testing.assert_allclose(result.fits[0].predicted[:, 0], expected, rtol=1e-6)
    assert result.summary["assumptions"]["level_after"] == dates(STOP)[0]
    assert result.summary["assumptions"]["creep"] == {"years": LAG, "share": SHARE, "since": None}
    assert result.summary["verdict"] == "ok"


@pytest.mark.parametrize("began", [-2000, 0, 900])
def test_the_history_before_the_reference_date_counts(lab, whole, began):
    spec = {"file": places(lab, 3000, 4000), "reference_date": dates(3000)[0]}
    config = lab.config(reservoir=layer(since=dates(began)[0]), observations=spec)
    predicted = forward(lab, config, "history.csv").fits[0].predicted[-len(X) :, 0]
    expected = np.diff(strain([3000, 4000], began=began)) * whole
    np.testing.assert_allclose(predicted, expected, rtol=1e-6)


def test_a_stiffening_rock_is_followed_between_the_historys_dates(lab, whole):
    reservoir = LAYER | {"rock": {"young_mpa": 5000, "pressure_scale_mpa": 5}}
    spec = {"file": places(lab, STOP // 2, 3000), "series": True}
    config = lab.config(reservoir=reservoir, observations=spec, time=RATES)
    predicted = forward(lab, config, "history.csv").fits[0].predicted[:, 0]
    np.testing.assert_allclose(predicted, np.outer(-np.expm1([-1, -2]) / 2, whole).ravel(), 1e-6)


def simulated(lab, noise, **sections):
    wells = {"name": "wells", "kind": "pressure", "points": 2, "dates": dates(333, 2700)}
    section = {
        "dates": dates(*range(0, 5000, 250))[:10] + dates(*range(2600, 5001, 200)),
        "compartments": [{"value": -10, "stop": dates(STOP)[0]}],
        "surveys": [{"stations": [[x, 0] for x in X.tolist()]}, wells],
        "noise": noise,
    }
    lab.run("simulate", lab.config(reservoir=layer(), simulate=section, **sections), "--no-plots")
    return "simulated/config.yaml"


def test_simulated_data_lag_and_the_gauges_do_not(lab, whole):
    config = simulated(lab, 0, time=RATES | {"intervals": 3})
    motion, wells = forward(lab, config, "simulated/truth.csv").fits
    expected = strain((motion.date - START).astype(int)) * np.tile(whole, len(motion.x) // len(X))
    for values in (motion.observed, motion.predicted):
        np.testing.assert_allclose(values[:, 0], expected, rtol=1e-5, atol=1e-9)
    for values in (wells.observed, wells.predicted):
        np.testing.assert_allclose(values[:, 0], np.repeat([-3330 / STOP, -10], 2), rtol=1e-6)


def test_a_simulation_is_inverted_and_its_result_gives_back_the_fit(lab):
    config = simulated(lab, 0.005)
    lab.run("invert", config, "-o", "out", "--no-plots", "--set", "inversion.alpha=10")
    result = boundtv_cli.load_result("out")
    assert result.summary["model_error"] < 0.1
    again = forward(lab, config, "out/result.h5")
    np.testing.assert_allclose(again.model, result.model, atol=1e-9)
    for one, other in zip(again.fits, result.fits, strict=True):
        np.testing.assert_allclose(one.predicted, other.predicted, atol=1e-7)


def test_a_forecast_keeps_the_calibration_of_its_result(lab, whole):
    config = simulated(lab, 0.005)
    wrong = ["reservoir.rock.young_mpa=2500", "reservoir.rock.calibrate=true", "inversion.alpha=10"]
    flags = [word for change in wrong for word in ("--set", change)]
    lab.run("invert", config, "-o", "out", "--no-plots", *flags)
    flags += ["--set", f"observations={{file: {places(lab, 9000)}, series: true}}"]
    predicted = forward(lab, config, "out/result.h5", *flags).fits[0].predicted[:, 0]
    assert np.abs(predicted - strain(9000) * whole).max() < 0.05 * np.abs(whole).max()


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ("time.model=values", "Set time.model: rates"),
        ("reservoir.rock.creep.since=2001-01-01", "after the first survey"),
        ("observations=x.csv", "needs a time series"),
        ("time={intervals: 4}", "is for rates only"),
    ],
)
def test_what_creep_cannot_serve_is_refused(lab, change, cure):
    lab.table("x.csv", x=X, value=-X / 1e5)
    with pytest.raises(boundtv_cli.InputError, match=cure):
        boundtv_cli.invert(simulated(lab, 0.01), overrides=[change])
