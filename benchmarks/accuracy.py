"""How near the models come to the truth, over many draws of the noise.

The data are made on cells three times finer than the inversion's.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import HERE, Bench, Row, profile, square

import boundtv_cli
from boundtv_cli.config.loader import config_from_mapping, load_config
from boundtv_cli.config.schema import Config
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.runtime.context import Context
from boundtv_cli.runtime.threads import limited
from boundtv_cli.study.alpha.selection import choose_alpha
from boundtv_cli.study.summary import model_error
from boundtv_cli.workflows.inputs.assemble import read_inputs
from boundtv_cli.workflows.simulate.files import write_simulation
from boundtv_cli.workflows.simulate.synthesise import simulate

CONFIGS = HERE.parent / "configs"
LADDER = 10 ** np.arange(-1, 1.1, 0.25)


def _config(mapping: dict) -> Config:
    return config_from_mapping({"bounds": {"lower": 0, "upper": 1}} | mapping, Path(), ())


def _draws(bench: Bench, config: Config, count: int) -> Iterator[tuple[Path, np.ndarray]]:
    """Each draw's config, and the true model."""
    for seed in range(count):
        drawn = replace(config, simulate=replace(config.simulate, seed=seed, refine=3))
        synthetic = simulate(drawn)
        write_simulation(drawn, synthetic, bench.folder / "draw", plots=False)
        with limited(1):
            yield bench.folder / "draw" / "config.yaml", synthetic.truths[0]


def _errors(inverse: InverseProblem, truth: np.ndarray) -> tuple[float, float]:
    """The model error with `alpha: auto`, and with the best α."""
    alpha = choose_alpha(inverse, Context()).alpha
    errors = [model_error(inverse.crop(inverse.solve(alpha * k).model), truth) for k in LADDER]
    return errors[len(errors) // 2], min(errors)


def _row(what: str, errors: list, name: str) -> Row:
    ours, other = np.median(errors, axis=0)
    return Row(what, f"{ours:.3f}", f"{name}: {other:.3f}", f"{ours / other:.2f}×")


def choice_of_alpha(bench: Bench) -> Iterator[Row]:
    for name, config, count in (
        ("the paper's test", _config(profile(200)), 20),
        ("64 × 64 map", _config(square(64)), 8),
        ("faulted field", load_config(CONFIGS / "field.yaml"), 5),
    ):
        errors = [
            _errors(InverseProblem(read_inputs(load_config(path))), truth)
            for path, truth in _draws(bench, config, count)
        ]
        yield _row(f"Model error with `alpha: auto`, {name}, {count} draws", errors, "best α")


def series(bench: Bench) -> Iterator[Row]:
    """Each separate date gets the α that is best for it."""
    errors = []
    for path, truth in _draws(bench, load_config(CONFIGS / "injection.yaml"), 3):
        inputs = read_inputs(load_config(path))
        alpha, squares = choose_alpha(joint := InverseProblem(inputs), Context()).alpha, 0.0
        for date, true in zip(inputs.time.dates, truth, strict=True):
            data = inputs.sets[0].take(inputs.sets[0].observations.date == date)
            data = replace(data, observations=replace(data.observations, date=None))
            single = InverseProblem(replace(inputs, sets=(data,), dates=None))
            squares += min(np.sum((single.solve(alpha * k).model - true) ** 2) for k in LADDER)
        best = min(model_error(joint.solve(alpha * k).model, truth) for k in LADDER[1:-1])
        errors.append((best, np.sqrt(squares) / np.linalg.norm(truth)))
    yield _row("Model error of 12 dates inverted jointly, 3 draws", errors, "one by one")


def covariance(bench: Bench) -> Iterator[Row]:
    """LOS data with an offset, and `alpha: auto` both with and without the covariance."""
    for reservoir, points, depths, noise in (
        (square(20), 600, 10, 0.3),
        (square(40), 1200, 10, 0.15),
        (square(16, depth=150), 400, 2, 0.15),
    ):
        survey = {"kind": "los", "points": points, "layout": "random", "offset": 0.1}
        survey["look"] = {"incidence": 34.5, "heading": -169.6}
        survey["correlation"] = depths * reservoir["reservoir"]["depth"]
        config = _config(reservoir | {"simulate": {"surveys": [survey], "noise": noise}})
        errors = [
            [
                boundtv_cli.invert(path, overrides=overrides).summary["model_error"]
                for overrides in ([], ["observations.0.covariance=null"])
            ]
            for path, _ in _draws(bench, config, 15)
        ]
        what = (
            f"Model error with the covariance: noise {noise:.0%}, range {depths} depths, 15 draws"
        )
        yield _row(what, errors, "without")


PARTS = (choice_of_alpha, series, covariance)
