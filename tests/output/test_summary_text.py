import dataclasses

import numpy as np
import pytest

from boundtv_cli.output.files import store
from boundtv_cli.output.statements import assumptions, data_verdict, estimate
from boundtv_cli.output.summary_text import describe


def test_a_finished_run_ends_with_the_reservoir(make_result):
    result = make_result("map", studies=True, knowledge=True)
    result.summary["warnings"].append("a.csv: \x1b[2J is odd.\nSet unit.")
    assert describe(result) == [
        "Converged in 200 iterations of bound-tv: the objective is proven within 8.1e-5 of its "
        "optimum (tolerance 0.0001); gap · J / TV is 0.0021.",
        "α = 3.2: the least error on held-out blocks.",
        "Fit to levelling: rms 2 mm, χ² 1.04 per value, 60 points used, 2 dropped, "
        "1 value down-weighted.",
        "Constraints: 1 of 1 active (well).",
        "Resolution: a compartment 200 m wide with a contrast of 1 MPa was seen in 50% of the "
        "places tried.",
        "",
        "Model: pressure change from 0 to 1 MPa, centred at x = 422900 m, y = 4517400 m; "
        "62% of cells at the lower bound; 8% of cells at the upper bound; 9% seen by no station.",
        "Volume change: 5.41e6 m³ (90% range: 5.2e6 to 5.6e6).",
        "Region west: mean 0.326 MPa (90% range: 0.226 to 0.426), "
        "volume 3.26e6 m³ (90% range: 2.93e6 to 3.58e6).",
        "Region east: mean 0.147 MPa (90% range: 0.0465 to 0.247), "
        "volume 1.47e6 m³ (90% range: 1.32e6 to 1.61e6).",
        "Data: The model explains levelling (χ² 1.04) within the noise. 1 value was down-weighted. "
        "Furthest off: levelling at x = 422539 m, y = 4516936 m, by 1100 mm.",
        "Assumed: depth 780 to 840 m; thickness 60 m; rock compressibility 0.00025 per MPa; "
        "calibration factor 1.48 (90% range: 1.38 to 1.58) on the compressibility, from the "
        "gauges; earth 2 layers with Young's modulus 2000 to 10000 MPa, rigid below 2000 m; "
        "bounds 0 to 1 MPa; prior 0 to 1 MPa.",
    ]


def test_compartments_stand_in_for_regions(make_result):
    result = make_result()
    result.summary["compartments"] = [{"name": f"compartment {n}", "mean": n} for n in range(1, 8)]
    assert describe(result)[-4:-2] == ["Compartment 5: mean 5.", "summary.json has 2 more."]


def test_figures_of_an_unfinished_run_are_called_provisional(make_result):
    result = make_result()
    result.summary["status"] = "interrupted"
    assert "provisional" in describe(result)[-1]


def test_a_narrow_range_gets_the_digits_that_it_needs():
    assert estimate(10.0123, 10.0102, 10.0149, "MPa") == ("10.012 MPa", "10.01 to 10.015")
    assert estimate(0.0, 0.0, 0.0, "MPa") == ("0 MPa", "0 to 0")


@pytest.mark.parametrize(
    ("entry", "changes", "grade", "words"),
    [
        ({"chi2": 1.4}, {}, "good", "within the noise"),
        ({"chi2": 3.0}, {}, "doubtful", "only roughly"),
        ({"chi2": 9.0}, {}, "poor", "does not explain"),
        ({}, {"sigma": None}, "doubtful", "no stated σ"),
        ({"noise": {"scale": 30.0}}, {"predicted": np.zeros((60, 1))}, "poor", "100% of the data"),
        ({}, {"weight": np.linspace(0.5, 1.5, 60).clip(0, 1)[:, None]}, "poor", "50% down-w"),
    ],
)
def test_the_data_are_called_explained_only_if_they_are(make_result, entry, changes, grade, words):
    result = make_result()
    result.summary["observations"][0].update(entry)
    fits = (dataclasses.replace(result.fits[0], **changes),)
    verdict = data_verdict(dataclasses.replace(result, fits=fits))
    assert verdict.grade == grade and words in verdict.text


def test_the_bounds_are_stated_as_they_acted(make_result):
    result = make_result(upper=np.full(24, np.inf), lower=np.linspace(-3, 0, 24))
    assert assumptions(result) == {"bounds": "at least -3 to 0 by cell"}
    result.summary["method"] = "tv"
    assert assumptions(result) == {"bounds": "ignored by method tv"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"status": "interrupted"}, "--resume"),
        ({"status": "max_iterations"}, "Not converged"),
        ({"gap": None}, "no proof"),
        ({"gap": None, "optimality": 2e-5}, "optimality residual is 2e-5"),
    ],
)
def test_the_verdict_claims_no_more_than_is_known(make_result, changes, words):
    result = make_result()
    result.summary.update(changes)
    assert words in describe(result)[0]


def test_a_blunder_is_named_by_its_station(make_result, tmp_path):
    result = make_result("map", knowledge=True)
    fit = result.fits[0]
    names = np.array([f"BM{n}" for n in range(len(fit.x))])
    observed = fit.predicted.copy()
    observed[-1] -= 0.05
    named = dataclasses.replace(fit, station=names, observed=observed)
    store.save(dataclasses.replace(result, fits=(named,)), tmp_path / "result.h5")
    text = data_verdict(store.load(tmp_path / "result.h5")).text
    assert text.endswith("Furthest off: levelling at BM59, by -50 mm.")
