"""What the data can and cannot tell of two reservoirs, on motion from finer cells."""

import signal

import numpy as np
import pytest
from click.testing import CliRunner
from lab import distance, square, uplift_matrix

import boundtv_cli
from boundtv_cli.cli.console import Console
from boundtv_cli.cli.main import main
from boundtv_cli.problem.noise import Exponential

X, Y = np.random.default_rng(0).uniform(-300, 2300, (2, 400))
EDGES = np.linspace(0, 2000, 37)
EAST, NORTH = np.meshgrid(*[(EDGES[1:] + EDGES[:-1]) / 2] * 2)
BLOCK = -1.0 * ((abs(EAST - 833) < 667) & (abs(NORTH - 1000) < 500))
BOWLS = -0.4 * sum(
    np.exp(-((EAST - x) ** 2 + (NORTH - y) ** 2) / 2 / 90**2) for x, y in ((1700, 400), (700, 1200))
)
CELL, SIGMA = (2000 / 36) ** 2, 0.015
REGIONS = [{"x": [167, 1500], "y": [500, 1500]}, {"x": [1500, 2000]}]


def configure(lab, other, depth, *, noise=0.0, sections=(), keys=({}, {}), **spec):
    """The block at 300 m, under or over another model at this depth."""
    motion = sum(
        uplift_matrix(X, Y, EDGES, EDGES, at) @ model.ravel()
        for model, at in ((BLOCK, 300), (other, depth))
    )
    values = motion + noise + np.random.default_rng(1).normal(0, SIGMA, len(X))
    entries = [
        square(12, name="gas", bounds={"upper": 0}, regions=REGIONS) | keys[0],
        square(18, name="other", depth=depth, bounds={"upper": 0}) | keys[1],
    ]
    survey = {"file": lab.table("a.csv", x=X, y=Y, value=values), "sigma": SIGMA} | spec
    return lab.config(reservoirs=entries, observations=survey, **dict(sections))


def error(result):
    return distance(result.model, BLOCK.reshape(12, 3, 12, 3).mean(axis=(1, 3)))


def codes(summary):
    return [finding["code"] for finding in summary["findings"]]


def holds(ranges, model):
    return ranges["volume_low_m3"] < model.sum() * CELL < ranges["volume_high_m3"]


def width(ranges):
    return ranges["volume_high_m3"] - ranges["volume_low_m3"]


def test_narrow_bowls_go_to_the_aquifer_and_the_ranges_hold_the_truth(lab):
    result = lab.invert(configure(lab, BOWLS, 40, sections={"uncertainty": {"samples": 8}}))
    summary = result.summary
    assert error(result) < 0.25
    assert summary["volume_change_m3"] == pytest.approx(BLOCK.sum() * CELL, rel=0.06)
    for region, truth in zip(summary["regions"], (-1, 0), strict=True):
        assert region["low"] <= truth <= region["high"] < region["low"] + 0.6
    assert holds(summary["reservoirs"][1]["uncertainty"], BOWLS)
    assert holds(summary["total"], BLOCK + BOWLS)


def test_like_depths_are_called_inseparable_until_their_outlines_part(lab):
    beside = -0.8 * ((EAST > 1667) & (abs(NORTH - 1000) < 667))
    open_ = lab.invert(configure(lab, beside, 330), alpha=10).summary
    trade = open_["reservoirs"][0]["trade"]
    assert "inseparable-reservoirs" in codes(open_)
    assert holds(trade, BLOCK) and holds(open_["total"], BLOCK + beside)
    assert width(open_["total"]) < width(trade) / 5

    boxes = [[[a, 0], [b, 0], [b, 2000], [a, 2000]] for a, b in ((0, 1500), (1667, 2000))]
    keys = [{"outline": box, "regions": []} for box in boxes]
    parted = lab.invert(configure(lab, beside, 330, keys=keys), alpha=10).summary
    assert "inseparable-reservoirs" not in codes(parted)
    assert holds(parted["reservoirs"][0]["trade"], BLOCK)
    assert width(parted["reservoirs"][0]["trade"]) < width(trade) / 3


def test_a_limit_on_one_volume_narrows_the_other(lab):
    limit = {"constraints": {"of": "volume", "min": 1.2 * float(BOWLS.sum()) * CELL}}
    free, limited = (
        lab.invert(configure(lab, BOWLS, 40, keys=({}, keys)), alpha=10).summary["reservoirs"][0]
        for keys in ({}, limit)
    )
    assert holds(limited["trade"], BLOCK) and width(limited["trade"]) < width(free["trade"]) / 2


def test_an_atmosphere_does_not_flatten_the_field(lab):
    draws = np.random.default_rng(2).standard_normal(len(X))
    noise = np.linalg.cholesky(Exponential(0.04, 500, 1e-4).matrix(X, Y, 0)) @ draws
    covariance = {"sigma": 0.04, "range": 500}
    result = lab.invert(configure(lab, BOWLS, 40, noise=noise, covariance=covariance))
    assert "correlated noise" in result.summary["alpha_reason"]
    assert error(result) < 0.35


def test_the_resolution_test_lets_the_other_reservoir_take_its_part(lab):
    sections = {"resolution": {"sizes": [500], "contrasts": [-1]}, "inversion": {"alpha": 10}}
    shares = []
    for weight in (0.05, 20):
        keys = {"regions": []}, {"weight": weight, "x": square(6)["x"], "y": square(6)["y"]}
        first, second = lab.invert(
            configure(lab, 0 * BOWLS, 280, sections=sections, keys=keys)
        ).reservoirs
        shares.append(np.nanmean(first.resolution.recovered))
        assert second.resolution.recovered.shape[-2:] == (6, 6)
    assert shares[0] < shares[1] - 0.15


def test_interruptions_and_workers_change_nothing(lab, monkeypatch):
    pytest.importorskip("distributed")
    config = configure(lab, BOWLS, 40, sections={"uncertainty": {"samples": 4}})
    lab.run("invert", config, "--no-plots", "-o", "whole", "--workers", 1)
    stages = []

    def hang_up_once(monitor, stage, *counts):
        stage = stage if isinstance(stage, str) else "Solving"
        if stage not in stages and not monitor.stop_requested():
            stages.append(stage)
            signal.raise_signal(signal.SIGTERM)

    for method in ("count", "progress"):
        monkeypatch.setattr(Console, method, hang_up_once)
    arguments = ["invert", str(config), "--no-plots", "-o", "parts", "--resume"]
    while (code := CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code) == 3:
        assert len(boundtv_cli.load_result("parts").reservoirs) == 2
    assert code == 0
    assert {"Choosing α", "Solving", "What the layers can trade", "Plausible models"} <= set(stages)
    whole, parts = lab.summary("whole"), lab.summary("parts")
    assert parts["alpha"] == pytest.approx(whole["alpha"], rel=1e-3)
    assert parts["objective"] == pytest.approx(whole["objective"], rel=1e-3)
    assert parts["total"] == pytest.approx(whole["total"], rel=0.01)
