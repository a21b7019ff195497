"""Compaction laws: a rock that stiffens, and one that creeps."""

import numpy as np
import pytest

from boundtv_cli.physics.compaction import CompactionLaw, Creep, StressDependent

START = np.datetime64("2000-01-01")
DAYS = np.array([0, 100, 1461, 2922, 3000, 9000])


@pytest.mark.parametrize("law", [CompactionLaw(), StressDependent(8.0)])
def test_a_laws_slope_and_inverse_belong_to_it(law):
    pressure, step = np.linspace(-20, 10, 31), 1e-5
    ahead, behind = (law.equivalent_pressure(pressure + way * step) for way in (1, -1))
    assert np.allclose((ahead - behind) / (2 * step), law.slope(pressure), rtol=1e-7)
    assert np.allclose(law.pressure(law.equivalent_pressure(pressure)), pressure)
    assert law.linear == np.array_equal(law.equivalent_pressure(pressure), pressure)


@pytest.mark.parametrize("earlier", [0, 3653])
def test_creep_follows_the_closed_form_for_a_ramp_that_stops(earlier):
    knots = np.array([0, 700, 2922])  # a fall of 1 MPa a year, for eight years
    creep = Creep(years=4, share=0.6, since=START - earlier)
    lag = creep.lag(START + knots, START + DAYS) @ (-knots / 365.25)
    years, began = DAYS / 365.25, -earlier / 365.25
    while_falling = -4 * (1 - np.exp(-(np.minimum(years, 8) - began) / 4))
    assert np.allclose(lag, 0.6 * while_falling * np.exp(-(years - 8).clip(0) / 4), atol=1e-12)
