"""Motion from above the only reservoir: its finding, and the limit that it sets on α."""

import re

import numpy as np
import pytest
import yaml
from lab import axis, distance, square, uplift_matrix

from boundtv_cli.config.loader import load_config
from boundtv_cli.core.findings import recording
from boundtv_cli.problem.noise import Exponential
from boundtv_cli.study.alpha import selection
from boundtv_cli.workflows.invert import read_job

X, Y = np.random.default_rng(0).uniform(-300, 2300, (2, 500))
EDGES = np.linspace(0, 2000, 37)
EAST, NORTH = np.meshgrid(*[(EDGES[1:] + EDGES[:-1]) / 2] * 2)
BLOCK = -1.0 * ((abs(EAST - 830) < 500) & (abs(NORTH - 1000) < 340))
SIGMA = 0.02
NOISE = np.random.default_rng(1).normal(0, SIGMA, len(X))


def uplift(model, depth):
    return uplift_matrix(X, Y, EDGES, EDGES, depth) @ model.ravel()


PEAK = abs(uplift(BLOCK, 300)).max()
DEEP = uplift(BLOCK, 300) / PEAK


def aquifer(depth=30):
    """The motion of two bowls, whose peak is half of the block's."""
    centres = (1600, 500), (800, 1500)
    bowls = sum(np.exp(-((EAST - x) ** 2 + (NORTH - y) ** 2) / 2 / 100**2) for x, y in centres)
    return -0.5 * uplift(bowls, depth) / uplift(bowls, depth).max()


def survey(lab, values, sections=(), **keys):
    file = lab.table("survey.csv", x=X, y=Y, value=values + NOISE)
    observations = {"file": file, "sigma": SIGMA} | keys
    return lab.config(reservoir=square(), observations=observations, **dict(sections))


def checked(config, *overrides):
    with recording() as log:
        read_job(load_config(config, overrides))
    return {finding.code: finding.message for finding in log.findings}


def error(model):
    truth = BLOCK.reshape(12, 3, 12, 3).mean(axis=(1, 3))
    return distance(model / model.sum() * truth.sum(), truth)


@pytest.mark.parametrize("depth", [30, 150])
def test_the_finding_stands_alone_and_its_depth_is_an_upper_limit(lab, depth):
    found = checked(survey(lab, DEEP + aquifer(depth)), "inversion.alpha=10")
    assert list(found) == ["shallow-motion"]
    assert depth <= float(re.search(r"at most about (\d+) m", found["shallow-motion"])[1]) < 270


@pytest.mark.parametrize(("sign", "side"), [(1, "upper"), (-1, "lower")])
def test_the_advised_entry_can_be_pasted_and_ends_the_finding(lab, sign, side):
    config = survey(lab, sign * (DEEP + aquifer()))
    entry = yaml.safe_load(re.search(r"\{.*\}", checked(config)["shallow-motion"])[0])
    assert entry["bounds"] == {side: 0}
    observations = yaml.safe_load(config.read_text())["observations"]
    both = lab.config(reservoirs=[square(name="gas"), entry], observations=observations)
    assert checked(both) == {}


def test_what_only_resembles_shallow_motion_is_not_taken_for_it(lab):
    random = np.random.default_rng(2)
    covariance = Exponential(0.15, 600, 1e-3).matrix(X, Y, 0)
    well = uplift(np.hypot(EAST - 1600, NORTH - 400) < 60, 300)
    others = {
        "nothing": 0,
        "an atmosphere": np.linalg.cholesky(covariance) @ random.standard_normal(len(X)),
        "blunders": -1.0 * (np.arange(len(X)) % 40 == 0),
        "an offset": -0.1,
        "a deep well": -0.7 * well / well.max(),
        "a deep injection": 0.7 * well / well.max(),
    }
    for name, other in others.items():
        assert "shallow-motion" not in checked(survey(lab, DEEP + other)), name


def test_it_needs_no_sigma(lab):
    assert "shallow-motion" in checked(survey(lab, DEEP + aquifer(), sigma=None))


def test_a_coarse_grid_does_not_make_deep_motion_look_shallow(lab):
    assert checked(survey(lab, DEEP), f"reservoir.x={axis(3)}", f"reservoir.y={axis(3)}") == {}


@pytest.mark.parametrize("keys", [{}, {"covariance": {"sigma": 0.1, "range": 200}}])
def test_alpha_does_not_follow_shallow_motion(lab, monkeypatch, keys):
    config = survey(lab, DEEP + aquifer(), {"bounds": {"upper": 0}}, **keys)
    held = lab.invert(config)
    assert [finding["code"] for finding in held.summary["findings"]] == ["shallow-motion"]
    monkeypatch.setattr(selection, "find_shallow_motion", lambda _: None)
    free = lab.invert(config)
    assert held.summary["alpha"] < free.summary["alpha"] / 2
    assert error(held.model) < error(free.model)


@pytest.mark.parametrize("model", ["values", "rates"])
def test_a_series_is_judged_by_its_whole_change(lab, model):
    random = np.random.default_rng(3)
    rows = [
        f"{x},{y},{2020 + year}-01-01,{value * year / 2 + random.normal(0, SIGMA)}"
        for year in range(3)
        for x, y, value in zip(X, Y, DEEP + aquifer(), strict=True)
    ]
    (lab.folder / "series.csv").write_text("\n".join(["x,y,date,value", *rows]))
    observations = {"file": "series.csv", "sigma": SIGMA, "nuisance": "station"}
    config = lab.config(reservoir=square(), observations=observations, time={"model": model})
    summary = lab.invert(config, "bounds.upper=0").summary
    assert "shallow-motion" in [finding["code"] for finding in summary["findings"]]
    assert "shallower source" in summary["alpha_reason"]
