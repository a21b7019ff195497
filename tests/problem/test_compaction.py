"""Compaction laws, and one with a delay added by the recipe of docs/architecture.md."""

from dataclasses import dataclass

import numpy as np
import pytest
from lab import assert_adjoint, square, uplift_matrix
from reference import Reference

from boundtv_cli.physics.compaction import CompactionLaw, StressDependent
from boundtv_cli.workflows.inputs import reservoir

DATES = np.array(["2020-01-01", "2021-01-01", "2021-07-01", "2023-01-01"], "datetime64[D]")
EDGES = np.linspace(0, 2000, 9)
TRUTH = np.multiply.outer([0.3, 0.9, 0.9, 0.5], np.pad(np.ones((4, 4)), 2))
CELL = 250.0


@dataclass(frozen=True)
class Lagging(CompactionLaw):
    """The strain relaxes towards each date's pressure, with a time constant of 400 days."""

    def delay(self, dates):
        kept = np.exp(-np.append(400, np.diff(dates).astype(float)) / 400)
        matrix = np.diag(1 - kept)
        for row in range(1, len(dates)):
            matrix[row] += kept[row] * matrix[row - 1]
        return matrix


DELAY = Lagging().delay(DATES)


@pytest.mark.parametrize("law", [CompactionLaw(), StressDependent(8.0)])
def test_a_laws_slope_and_inverse_belong_to_it(law):
    pressure, step = np.linspace(-20, 10, 31), 1e-5
    ahead, behind = (law.equivalent_pressure(pressure + way * step) for way in (1, -1))
    assert np.allclose((ahead - behind) / (2 * step), law.slope(pressure), rtol=1e-7)
    assert np.allclose(law.pressure(law.equivalent_pressure(pressure)), pressure)
    assert law.linear == np.array_equal(law.equivalent_pressure(pressure), pressure)


@pytest.fixture
def lagging(lab, monkeypatch):
    """A series over a lagging rock: the config's sections, the whitened matrix and data."""
    monkeypatch.setattr(reservoir, "_compaction_law", lambda rock: Lagging())
    generator = np.random.default_rng(2)
    x, y = generator.uniform(0, 2000, (2, 60))
    matrix = np.kron(DELAY, uplift_matrix(x, y, EDGES, EDGES)) / 0.01
    data = matrix @ TRUTH.ravel() + generator.standard_normal(len(matrix))
    places = [f"{date},{east},{north}" for date in DATES for east, north in zip(x, y, strict=True)]
    rows = [f"{place},{0.01 * value}" for place, value in zip(places, data, strict=True)]
    (lab.folder / "a.csv").write_text("\n".join(["date,x,y,value", *rows]))
    return {"reservoir": square(8), "observations": {"file": "a.csv", "sigma": 0.01}}, matrix, data


@pytest.mark.parametrize("path", ["dense", "matrix-free"])
def test_a_delay_enters_the_operator_and_its_adjoint(lab, lagging, path):
    sections, matrix, _ = lagging
    operator = lab.assemble(lab.config(**sections, inversion={"operator": path})).problem.operator
    assert np.allclose(operator.forward(TRUTH), matrix @ TRUTH.ravel(), atol=0.05)
    assert_adjoint(operator.forward, operator.adjoint, TRUTH.shape)


def test_a_delayed_inversion_reaches_the_optimum_under_a_limit_on_volume(lab, lagging):
    sections, matrix, data = lagging
    volumes = np.kron(DELAY, np.full(64, CELL**2))
    most = 0.95 * (volumes @ TRUTH.ravel()).max()
    config = lab.config(
        **sections, bounds={"lower": 0}, constraints=[{"of": "volume", "max": float(most)}]
    )
    result = lab.invert(config, alpha=30, tolerance=1e-6)
    reference = Reference(
        matrix, data, 30, TRUTH.shape, [CELL, CELL], time=(CELL**2 / 300, 0), lower=0,
        constraints=(volumes / most, np.full(4, -np.inf), np.ones(4)),
    )  # fmt: skip
    reference.check(result.model, result.summary["objective"], result.summary["gap"], 1e-6)
    assert (volumes @ result.model.ravel()).max() == pytest.approx(most, rel=1e-4)


def test_ranges_under_a_delay_centre_on_the_pressure_and_the_lagging_volume(lab, lagging):
    region = {"name": "all", "x": [0, 2000]}
    config = lab.config(**lagging[0], regions=[region], uncertainty={"samples": 30})
    (found,) = lab.invert(config).summary["regions"]
    means = TRUTH.mean(axis=(1, 2))
    for entry, mean, volume in zip(found["by_date"], means, DELAY @ means * 2000**2, strict=True):
        for truth, low, high in (
            (mean, entry["low"], entry["high"]),
            (volume, entry["volume_low_m3"], entry["volume_high_m3"]),
        ):  # a 90% range may just miss, but its width is 3.3 standard deviations
            assert abs((low + high) / 2 - truth) < high - low < 0.2 * truth
