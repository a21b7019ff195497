"""α under rates, and the warning for a cycle that the model leaves out."""

import numpy as np
import pytest
from lab import square, uplift_matrix

from boundtv_cli.output.files.tables import write_table
from boundtv_cli.study.alpha.cross_validation import _offset_on_parabola

DAYS, EDGES = np.arange(0, 1461, 40), np.linspace(0, 2000, 6)
BLOCK = np.pad(np.ones((2, 3)), ((1, 2), (1, 1))).ravel()


def test_alpha_is_placed_on_the_parabola():
    scores = 2 * (np.array([-1, 0, 1]) - 0.3) ** 2 + 1
    assert _offset_on_parabola(scores, 0) == pytest.approx(0.3)
    assert _offset_on_parabola(scores, 0.5) == pytest.approx(-0.2)


@pytest.mark.parametrize(
    ("swing", "intervals", "missed"), [(0, 2, False), (0.3, 2, True), (0.3, 16, False)]
)
def test_a_cycle_is_missed_only_where_the_model_lacks_it(lab, swing, intervals, missed):
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 2000, (2, 30))
    history = swing * np.sin(2 * np.pi * DAYS / 365.25) - DAYS / DAYS[-1]
    values = np.outer(history, uplift_matrix(x, y, EDGES, EDGES) @ BLOCK)
    values += 0.01 * generator.standard_normal(values.shape)
    columns = {"date": np.repeat(np.datetime64("2020-01-01") + DAYS, len(x))}
    columns |= {"x": np.tile(x, len(DAYS)), "y": np.tile(y, len(DAYS)), "value": values.ravel()}
    write_table(lab.folder / "a.csv", columns)
    config = lab.config(
        reservoir=square(5),
        observations={"file": "a.csv", "sigma": 0.01},
        time={"model": "rates", "intervals": intervals},
        inversion={"alpha": 30, "tolerance": 0.01},
    )
    codes = [finding["code"] for finding in lab.invert(config).summary["findings"]]
    assert ("missed-cycle" in codes) == missed
