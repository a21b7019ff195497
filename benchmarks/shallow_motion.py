"""One reservoir in the config, with and without an aquifer above it: the finding, and the error."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from depth_fields import TwoDepths
from fields import Field, write_table
from harness import Bench, Row
from verdict import Case

import boundtv_cli
from boundtv_cli.config.loader import load_config
from boundtv_cli.problem.noise import Exponential
from boundtv_cli.study.diagnosis.shallow_motion import find_shallow_motion
from boundtv_cli.workflows.inputs.assemble import read_inputs

SEEDS = range(3000, 3024)  # the rule was tuned on other seeds
RADII = (600, 1800), (420, 1270)


def outcome(field: TwoDepths, folder: Path, noise: str) -> tuple[float, float]:
    """The deep field's relative error, and the finding's limit on the depth, or NaN without it."""
    config, deep = field.one_reservoir(folder), field.deep
    if noise == "a guessed covariance":
        config["observations"][0]["covariance"] = {"sigma": 6 * deep.survey[1], "range": 1500}
    if noise == "no sigma":
        write_table(folder / "survey.csv", x=deep.places[0], y=deep.places[1], value=field.values)
    (folder / "run.yaml").write_text(yaml.safe_dump(config))
    result = boundtv_cli.invert(folder / "run.yaml", threads=1)
    limit = re.search(r"at most about ([\d,]+) m", " ".join(result.summary["warnings"]))
    error = np.linalg.norm(result.model - deep.truth) / np.linalg.norm(deep.truth)
    return error, float(limit[1].replace(",", "")) if limit else np.nan


def aquifer_row(folder: Path, radii: tuple[float, float], noise: str, *, faulted: bool) -> Row:
    """How often the finding is raised, its limits on the depth, and the errors."""
    found = [
        outcome(TwoDepths(seed, radii=radii, faulted=faulted), folder, noise) for seed in SEEDS
    ]
    errors, limits = np.transpose(found)
    return Row(
        f"{'Faulted' if faulted else 'Blocks'}, bowls of {radii[0]} to {radii[1]} m, {noise}",
        f"error {np.median(errors):.2f}, worst {errors.max():.2f}",
        f"at most {np.nanmin(limits):.0f} to {np.nanmax(limits):.0f} m deep",
        f"raised in {np.isfinite(limits).sum()} of {len(SEEDS)}",
    )


def clean_surveys(deep: Field) -> Iterator[tuple[str, Field, np.ndarray]]:
    """Surveys without an aquifer: each one's name, field and values."""
    fields = {kind: replace(deep, kind=kind) for kind in ("blocky", "sloping", "smooth")}
    fields |= {"100 stations": replace(deep, stations=100), "quiet": replace(deep, noise=0.002)}
    fields["faulted"] = TwoDepths(deep.seed, faulted=True).deep
    for name, field in fields.items():
        yield name, field, field.survey[0]
    (values, sigma), draws = deep.survey, deep.generator(4).standard_normal(deep.stations)
    yield "blunders", deep, values + 25 * sigma * draws * (np.arange(deep.stations) % 40 == 0)
    wells = deep.generator(5).uniform(3e3, 13e3, (3, 1, 2))
    bowls = (1 + np.sum((deep.places.T - wells) ** 2, axis=2) / deep.depth**2) ** -1.5
    for count in (1, 3):
        yield (
            f"deep point sources: {count}",
            deep,
            values + 0.7 * values.min() * bowls[:count].sum(0),
        )
    for size, reach in (3, 2000), (8, 4000):
        covariance = Exponential(size * sigma, reach, sigma / 100).matrix(*deep.places, 0)
        yield f"atmosphere of {size} sigmas", deep, values + np.linalg.cholesky(covariance) @ draws


def shallow_motion(bench: Bench) -> Iterator[Row]:
    """The aquifers under each kind of noise model."""
    for noise in "the true sigma", "a guessed covariance":
        yield aquifer_row(bench.folder, RADII[0], noise, faulted=True)
    yield aquifer_row(bench.folder, RADII[1], "no sigma", faulted=True)
    yield aquifer_row(bench.folder, RADII[0], "the true sigma", faulted=False)


def no_shallow_motion(bench: Bench) -> Iterator[Row]:
    """The false alarms."""
    alarms: dict[str, list[bool]] = {}
    for seed in SEEDS:
        for name, field, values in clean_surveys(TwoDepths(seed).deep):
            found = find_shallow_motion(field.inputs(bench.folder, values=values))
            alarms.setdefault(name, []).append(found is not None)
    for case in map(Case, range(4000, 4200)):
        if case.on_map:
            found = find_shallow_motion(read_inputs(load_config(case.write(bench.folder))))
            alarms.setdefault("the verdict's maps", []).append(found is not None)
    for name, raised in alarms.items():
        yield Row(f"No aquifer, {name}", "", "", f"raised in {sum(raised)} of {len(raised)}")


PARTS = (shallow_motion, no_shallow_motion)
