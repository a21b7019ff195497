import dataclasses

import numpy as np
import pytest

from boundtv_cli.output.files import store
from boundtv_cli.output.statements import assumptions, blunder_sentence, estimates, fit_phrase
from boundtv_cli.output.summary_text import describe


def test_a_finished_run_speaks_of_the_reservoir_first(make_result):
    result = make_result("map", studies=True, knowledge=True)
    result.summary["regions"][1]["name"] = "ea\x1bst"
    assert describe(result) == [
        "Model: pressure change of 0 to 1 MPa, centred at x = 422900 m, y = 4517400 m; "
        "62% of cells at the lower bound; 8% of cells at the upper bound; 9% seen by no station.",
        "Volume change: 5,410,000 m³ (90% range: 5,200,000 to 5,600,000).",
        "Region west: mean 0.326 MPa (90% range: 0.226 to 0.426), "
        "volume 3,260,000 m³ (90% range: 2,930,000 to 3,580,000).",
        "Region ea st: mean 0.147 MPa (90% range: 0.047 to 0.247), "
        "volume 1,470,000 m³ (90% range: 1,320,000 to 1,610,000).",
        "Assumed: depth 780 to 840 m; thickness 60 m; rock compressibility 0.00025 per MPa; "
        "calibration factor 1.48 (90% range: 1.38 to 1.58) on the compressibility, from the "
        "gauges; earth 2 layers with Young's modulus 2,000 to 10,000 MPa, rigid below 2,000 m; "
        "bounds 0 to 1 MPa; prior 0 to 1 MPa.",
        "",
        "Fit to levelling (60 points used, 2 dropped): off by 143 mm (root mean square), or "
        "1.97 mm without 1 down-weighted value; the values span -2 to 1,150 mm, and the stated "
        "noise is 2 mm.",
        "Furthest off: levelling at x = 422539 m, y = 4516936 m, by 1,100 mm.",
        "Constraints: 1 of 1 active (well).",
        "Resolution: a compartment 200 m wide with a contrast of 1 MPa was seen in 50% of the "
        "places tried.",
        "α = 3.2: the least error on held-out blocks.",
        "Converged in 200 iterations of bound-tv: the objective is proven within 0.0081% of its "
        "optimum (tolerance 0.01%), which is 0.21% of the model's total variation.",
    ]


def test_a_run_under_rates_says_since_when_and_how_fast(make_result):
    result = make_result("map", dates=6, knowledge=True, in_rates=True)
    result.summary["regions"][0]["by_interval"][-1] |= {"rate": -1.5, "low": -2.25, "high": -1.0}
    noise = {"scale": 1.0, "sigma": 0.004, "range": 3000.0, "nugget": 0.002}
    result.summary["observations"][0]["noise"] = noise
    text = "\n".join(describe(result))
    assert "since 2021-01-01, on 6 dates, at a steady rate within each of 2 intervals" in text
    assert "Its rate since 2021-05-01: -1.50 MPa/year (90% range: -2.25 to -1.00)." in text
    assert "4 mm that is correlated over 3,000 m, and 2 mm that is each point's own" in text


def test_compartments_stand_in_for_regions(make_result):
    result = make_result()
    result.summary["compartments"] = [{"name": f"compartment {n}", "mean": n} for n in range(1, 8)]
    assert describe(result)[5:7] == ["Compartment 5: mean 5.", "summary.json has 2 more."]


def test_figures_of_an_unfinished_run_are_called_provisional(make_result):
    result = make_result()
    result.summary["status"] = "interrupted"
    assert "provisional" in describe(result)[2]


def test_a_narrow_range_gets_the_digits_that_it_needs():
    narrow = {"mean": 10.0123, "low": 10.0102, "high": 10.0149}
    assert estimates([narrow], "MPa") == [("10.012 MPa", "10.010 to 10.015")]
    assert estimates([dict.fromkeys(narrow, 0.0)], "MPa") == [("0 MPa", "0 to 0")]


def test_a_column_shares_its_decimals_and_keeps_a_small_value():
    column = estimates([{"mean": mean} for mean in (-12.3456, -0.04, 1e-9)], "MPa")
    assert [value for value, _ in column] == ["-12.35 MPa", "-0.04 MPa", "0 MPa"]


def test_a_range_of_pressure_says_when_the_rock_is_taken_as_exact(make_result):
    result = make_result("map", studies=True, knowledge=True)
    del result.summary["calibration"]
    assert describe(result)[2] == (
        "Region west: mean 0.326 MPa (90% range, taking the compressibility as exact: 0.226 to "
        "0.426), volume 3,260,000 m³ (90% range: 2,930,000 to 3,580,000)."
    )
    without_rock = dataclasses.replace(result, quantity="volume change per area", unit="m")
    assert "exact" not in describe(without_rock)[2]
    result.summary["uncertainty"]["compressibility"] = 0.3
    assert "exact" not in describe(result)[2]


@pytest.mark.parametrize(
    ("noise", "changes", "ending"),
    [
        (None, {"sigma": np.ones((60, 1))}, "the stated noise is 1,000 mm"),
        (None, {"sigma": None}, "no noise was stated"),
        ({"scale": 30.0}, {}, "the estimated noise is 2 mm"),
        (None, {"weight": np.full((60, 1), 0.2)}, "the stated noise is 2 mm"),
    ],
)
def test_a_fit_is_described_by_its_whole_residuals(make_result, noise, changes, ending):
    observed = np.resize([0.022, -0.022], (60, 1))
    fit = dataclasses.replace(
        make_result().fits[0], observed=observed, predicted=0 * observed, **changes
    )
    assert fit_phrase({"noise": noise, "chi2": 1.0}, fit, per_year=False) == (
        f"off by 22 mm (root mean square); the values span -22 to 22 mm, and {ending}"
    )


def test_the_bounds_are_stated_as_they_acted(make_result):
    result = make_result(upper=np.full(24, np.inf), lower=np.linspace(-3, 0, 24))
    assert assumptions(result) == {"bounds": "at least -3 to 0 by cell"}
    result.summary["method"] = "tv"
    assert assumptions(result) == {"bounds": "ignored by the chosen method"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"status": "interrupted"}, "--resume"),
        ({"status": "max_iterations"}, "Not converged"),
        ({"gap": None}, "no proof"),
        ({"gap": None, "optimality": 2e-5}, "optimality residual is 2e-5"),
    ],
)
def test_the_optimiser_claims_no_more_than_is_known(make_result, changes, words):
    result = make_result()
    result.summary.update(changes)
    assert words in describe(result)[-1]


def test_a_blunder_is_named_by_its_station(make_result, tmp_path):
    result = make_result("map", knowledge=True)
    fit = result.fits[0]
    names = np.array([f"BM{n}" for n in range(len(fit.x))])
    observed = fit.predicted.copy()
    observed[-1] -= 0.05
    named = dataclasses.replace(fit, station=names, observed=observed)
    store.save(dataclasses.replace(result, fits=(named,)), tmp_path / "result.h5")
    text = blunder_sentence(store.load(tmp_path / "result.h5"))
    assert text.endswith("Furthest off: levelling at BM59, by -50 mm.")
