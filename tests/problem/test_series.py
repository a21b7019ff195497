"""Time series."""

from dataclasses import replace

import numpy as np
import pytest
from lab import ROOT, UNIT, distance, line, line_matrix
from reference import Reference
from scipy.linalg import block_diag

from boundtv_cli.problem.timeline import Timeline

DATES = ["2024-01-01", "2024-02-01", "2024-03-01", "2024-05-01"]


@pytest.mark.parametrize(("direction", "way"), [("any", 0), ("rising", 1), ("falling", -1)])
def test_sets_with_different_dates_reach_the_optimum(lab, direction, way):
    generator, edges = np.random.default_rng(1), np.linspace(0, 2000, 26)
    truth = np.outer([0.2, 0.5, 0.4, 0.9], (edges[1:] > 600) & (edges[1:] < 1300))
    blocks, data, files = [], [], {"a.csv": ["date,x,value"], "b.csv": ["date,x,value"]}
    for date, model, name, count in zip(DATES, truth, "abab", (30, 12, 25, 18), strict=True):
        x = generator.uniform(0, 2000, count)
        blocks.append(line_matrix(x, edges) / 10)
        data.append(blocks[-1] @ model + generator.standard_normal(count))
        files[f"{name}.csv"] += [f"{date},{at},{10 * v}" for at, v in zip(x, data[-1], strict=True)]
    for name, lines in files.items():
        (lab.folder / name).write_text("\n".join(lines))
    config = lab.config(
        reservoir=line(25),
        observations=[{"file": name, "sigma": 10} for name in files],
        bounds=UNIT,
        time={"weight": 0.5, "direction": direction},
    )
    result = lab.invert(config, alpha=0.5, tolerance=1e-6)
    assert result.summary["dates"] == DATES
    assert np.all(way * np.diff(result.model, axis=0) >= 0)
    time = 0.5 * 80 / 100, way  # weight · cell / depth
    reference = Reference(
        block_diag(*blocks), np.concatenate(data), 0.5, (4, 25), [1], time=time, **UNIT
    )
    reference.check(result.model, result.summary["objective"], result.summary["gap"], 1e-6)


def test_twelve_dates_together_beat_twelve_apart_at_their_best(lab):
    coarse = "--set", "reservoir.x.cells=16", "--set", "reservoir.y.cells=16"
    lab.run("simulate", ROOT / "configs" / "injection.yaml", *coarse, "-o", ".", "--no-plots")
    joint = lab.invert("config.yaml", "time.direction=any")
    inverse, apart = lab.assemble(lab.folder / "config.yaml"), []
    (data,) = inverse.inputs.sets
    for date, truth in zip(joint.dates, joint.truth, strict=True):
        one = data.take(data.observations.date == date)
        one = replace(one, observations=replace(one.observations, date=None))
        single = type(inverse)(replace(inverse.inputs, sets=(one,), time=Timeline()))
        models = [single.solve(alpha).model for alpha in np.logspace(2, 4.5, 6)]
        apart.append(min(models, key=lambda model, truth=truth: distance(model, truth)))
    assert joint.summary["model_error"] < 0.9 * distance(np.array(apart), joint.truth)
