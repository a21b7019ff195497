"""Huber's misfit and `alpha: auto` on few stations that state no sigma."""

import numpy as np
import pytest
from lab import ROOT, square, uplift_matrix

CREST = ROOT / "tests" / "cases" / "sparse" / "crest.yaml"


def spoilt_line(lab, errors):
    x, value = np.loadtxt(CREST.parent / "line.csv", delimiter=",", skiprows=1).T
    value[list(errors)] += list(errors.values())
    return f"observations.0.file={lab.folder / lab.table('line.csv', x=x, value=value)}"


def test_without_a_blunder_the_model_is_that_of_least_squares_whatever_the_idle_bounds(lab):
    plain = lab.invert(CREST, "observations.0.misfit=l2").model
    for bounds in ("{upper: 0}", "{upper: 0, lower: -0.25}", "{upper: 1, lower: -100}"):
        assert lab.invert(CREST, f"bounds={bounds}").model == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize("errors", [{9: -80}, {9: 80}, {4: 1e5}, {8: -200, 13: 200}], ids=str)
def test_blunders_alone_are_down_weighted_and_the_crest_is_kept(lab, errors):
    result = lab.invert(CREST, spoilt_line(lab, errors))
    fit = result.fits[0]
    assert result.summary["status"] == "converged"
    assert list(np.flatnonzero(fit.down_weighted)) == list(errors)
    assert fit.predicted[0, 0] == pytest.approx(-0.08, rel=0.12)


def test_two_stations_with_an_offset_keep_their_difference(lab):
    file = lab.table("two.csv", x=[1000, 1900], y=[1000, 100], value=[-0.05, -0.01])
    observations = {"file": file, "misfit": "huber", "nuisance": "offset"}
    config = lab.config(reservoir=square(), observations=observations, bounds={"upper": 0})
    assert np.ptp(lab.invert(config).fits[0].predicted) == pytest.approx(0.04, rel=0.1)


@pytest.mark.parametrize("misfit", ["huber", "l2"])
def test_a_narrow_bowl_that_two_stations_of_a_map_see(lab, misfit):
    generator = np.random.default_rng(1)
    x, y = (at.ravel() for at in np.meshgrid(*[[100.0, 700, 1300, 1900]] * 2))
    x, y = np.append(x, [960, 1040]), np.append(y, [1000, 1020])
    clean = uplift_matrix(x, y, np.array([900, 1100]), np.array([900, 1100])).ravel()
    clean *= -0.08 / clean.max()
    file = lab.table("few.csv", x=x, y=y, value=generator.normal(clean, 0.003))
    observations = {"file": file, "misfit": misfit, "nuisance": "offset"}
    config = lab.config(
        reservoir=square(edge="counted"), observations=observations, bounds={"upper": 0}
    )
    assert lab.invert(config).fits[0].predicted[-2:, 0] == pytest.approx(clean[-2:], rel=0.12)
