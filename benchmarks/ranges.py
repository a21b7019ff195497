"""How often the 90% ranges hold the truth, how wide they are, and what they cost.

Every field is inverted with `alpha: auto`, from data that a finer grid made. The ranges were tuned
on seeds below 3000, and are measured here on others. A width is the mean width over 3.29 times the
rms error, which is what normal errors of one size would need.
"""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from fields import EXPANSION, KINDS, POISSON, THICKNESS, YOUNG, Field, write_table
from harness import Bench, Row
from scipy import ndimage

from boundtv_cli.config.loader import config_from_mapping
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.result import Result
from boundtv_cli.runtime.context import Context
from boundtv_cli.study.appraisal.appraise import appraise
from boundtv_cli.study.appraisal.finished import FinishedRun
from boundtv_cli.study.appraisal.settings import AppraisalSettings, Region, UncertaintySettings
from boundtv_cli.study.inversion import run_inversion, tune
from boundtv_cli.workflows.inputs.assemble import read_inputs

FIRST_SEED = 3006
FEW, MANY = (15, 20, 30), (100, 400, 1500)
QUANTITIES = "boxes", "small boxes", "blocks", "box volumes", "total volume", "cells"


@dataclass(frozen=True)
class Trial:
    """An inversion's inputs, and the truth on its cells."""

    inputs: InversionInputs
    truth: np.ndarray
    labels: tuple[str, ...]
    seed: int
    asked: UncertaintySettings = UncertaintySettings()  # noqa: RUF009
    volumes: np.ndarray | None = None
    """Each cell's true volume change, where the stated rock does not give it."""

    def settings(self) -> AppraisalSettings:
        """Five boxes at random, 1.2 to 4 depths wide, and the truth's own blocks.

        The blocks are its plateaus, or without any, the cells around the peak within 70% of it.
        """
        reservoir, generator = self.inputs.reservoir, np.random.default_rng(self.seed)
        inside, regions = reservoir.inside, []
        last = self.truth.reshape(-1, *inside.shape)[-1].round(9)
        for depths in (1.2, 1.2, 2, 2, 4):
            half = min(depths * self.inputs.height, np.ptp(reservoir.grid.extent[0]) / 2) / 2
            cell = generator.choice(np.flatnonzero(inside))
            at = [np.broadcast_to(a, inside.shape).flat[cell] for a in reservoir.grid.points]
            regions.append(Region("boxes", reservoir.select(*((a - half, a + half) for a in at))))
        levels, counts = np.unique(last[inside & (last != 0)], return_counts=True)
        blocks = [last == level for level in levels[counts >= max(4, inside.sum() / 64)][:3]]
        pieces = ndimage.label(inside & (last <= 0.7 * last[inside].min()))[0]
        core = pieces == pieces.flat[np.where(inside, last, np.inf).argmin()]
        regions += [Region("blocks", cells & inside) for cells in blocks or [core]]
        return AppraisalSettings(uncertainty=self.asked, regions=tuple(regions))

    def outcome(self, result: Result) -> dict[str, np.ndarray]:
        """For each kind of quantity, rows of the truth, the estimate, and the range's two ends."""
        reservoir, summary = self.inputs.reservoir, result.summary
        truths = self.truth.reshape(-1, *reservoir.grid.shape)
        volumes = self.inputs.space.volumes(truths) if self.volumes is None else self.volumes[None]
        weights, first = reservoir.mean_weights(), int(self.inputs.time.starts_at_zero)
        rows = {name: [] for name in QUANTITIES}
        for entry, cells in zip(summary["regions"], result.regions, strict=True):
            dated = list(zip(entry.get("by_date", [entry]), truths, volumes, strict=True))
            for at, truth, volume in dated[first:]:
                mean = np.average(truth[cells], weights=weights[cells])
                rows[entry["name"]].append([mean, at["mean"], at["low"], at["high"]])
                if entry["name"] == "boxes" and reservoir.grid.has_volume:
                    ends = at["volume_low_m3"], at["volume_high_m3"]
                    rows["box volumes"].append([volume[cells].sum(), at["volume_change_m3"], *ends])
        rows["small boxes"] = rows["boxes"][: 2 * (len(truths) - first)]
        if reservoir.grid.has_volume:
            ends = (summary["uncertainty"][f"volume_{end}_m3"] for end in ("low", "high"))
            rows["total volume"].append([volumes[-1].sum(), summary["volume_change_m3"], *ends])
        maps = np.array([self.truth, result.model, result.uncertainty.low, result.uncertainty.high])
        rows["cells"] = maps.reshape(4, *truths.shape)[:, first:, reservoir.inside].reshape(4, -1).T
        return {name: np.reshape(values, (-1, 4)) for name, values in rows.items()}

    def run(self) -> dict[str, np.ndarray]:
        return self.outcome(run_inversion(self.inputs, [self.settings()], [None], Context()))


def score(outcomes: Iterable[dict[str, np.ndarray]], name: str) -> str:
    """The share of the ranges that hold the truth, and their width."""
    truth, estimate, low, high = np.vstack([outcome[name] for outcome in outcomes]).T
    if not len(truth):
        return "none"
    slack = 1e-9 * np.abs(truth).max()
    held = np.mean((low - slack <= truth) & (truth <= high + slack))
    return (
        f"{held:.0%}, {np.mean(high - low) / 3.29 / np.mean((estimate - truth) ** 2) ** 0.5:.2f}×"
    )


def _read(config: dict, folder: Path) -> InversionInputs:
    return read_inputs(config_from_mapping(config, folder))


def _field(seed: int, **keys: object) -> Field:
    """Consecutive seeds run through the kinds, and through few and many stations."""
    stations = (FEW, MANY)[seed % 2][seed // 6 % 3]
    return Field(KINDS[seed // 2 % 3], seed, **{"stations": stations} | keys)


def _labels(field: Field, *more: str) -> tuple[str, ...]:
    amount = "few stations" if field.stations in FEW else "many stations"
    return amount, *(f"{amount}, {label}" for label in more)


def plain(seed: int, folder: Path, **keys: object) -> Trial:
    """A map, with pressure only falling in two groups of 18 seeds out of three."""
    field, bounded = _field(seed, **keys), seed // 18 % 3 != 1
    labels = _labels(field, field.kind, "bounded" if bounded else "no bounds")
    inputs = field.inputs(folder, bounds={"upper": 0} if bounded else {})
    return Trial(inputs, field.truth, labels, seed)


def profile(seed: int, folder: Path) -> Trial:
    """The field's most depleted row, as a strip 20 depths wide."""
    field = _field(seed, cells=100, width=16000.0)
    fine, x = field.fine[field.fine.sum(axis=1).argmin()], field.places[0]
    angles = np.arctan((np.linspace(0, field.width, len(fine) + 1) - x[:, None]) / field.depth)
    clean = 2 * (1 - POISSON) / np.pi * EXPANSION * np.diff(angles) @ fine
    sigma = field.noise * abs(clean).max()
    value = clean + field.generator(2).normal(0, sigma, len(x))
    reservoir = {"geometry": "strip", "depth": field.depth, "thickness": THICKNESS}
    reservoir |= {"rock": {"young_mpa": YOUNG}, "x": {"start": 0, "stop": 16000, "cells": 100}}
    file = write_table(folder / "profile.csv", x=x, value=value, sigma=sigma)
    config = {"reservoir": reservoir, "observations": {"file": file}, "bounds": {"upper": 0}}
    return Trial(_read(config, folder), fine.reshape(-1, 3).mean(axis=1), _labels(field), seed)


def series(seed: int, folder: Path) -> Trial:
    """Raw heights at six campaigns, over a field that depletes steadily and a later one."""
    field = _field(seed, cells=20, stations=(20, 100)[seed % 2])
    fields = field, replace(field, seed=seed + 500)
    histories = np.array([np.linspace(0, 1, 6), [0, 0, 0, 0.4, 0.5, 0.5]]).T
    clean = histories @ [field.uplift(one.fine) for one in fields]
    generator, sigma = field.generator(3), field.noise * abs(clean).max()
    value = (
        clean + generator.normal(0, sigma, clean.shape) + generator.uniform(0, 50, field.stations)
    )
    dates = np.array([f"{2010 + 2 * n}-06-01" for n in range(6)])[:, None]
    x, y, date = np.broadcast_arrays(*field.places, dates)
    file = write_table(folder / "series.csv", x=x, y=y, date=date, value=value, sigma=sigma)
    inputs = field.inputs(folder, observations=[{"file": file, "nuisance": "station"}])
    truth = np.tensordot(histories, [one.truth for one in fields], 1)
    return Trial(inputs, truth, _labels(field), seed)


def wrong_assumptions(seed: int, folder: Path) -> Trial:
    """The stated depth and compressibility are off, by as much as `uncertainty` says."""
    field = _field(seed)
    shift, factor = field.generator(3).normal([0, 1], [80, 0.2])
    config = field.config(folder)
    config["reservoir"] |= {"depth": field.depth + shift, "rock": {"young_mpa": YOUNG * factor}}
    asked = UncertaintySettings(depth=80, compressibility=0.2)
    volumes = field.truth * EXPANSION * (field.width / field.cells) ** 2
    return Trial(_read(config, folder), field.truth, _labels(field), seed, asked, volumes)


def outliers(seed: int, folder: Path) -> Trial:
    """3% of the values are off by 20 to 200 sigmas. The misfit is Huber's, and so is TV."""
    field = _field(seed)
    (values, sigma), generator = field.survey, field.generator(3)
    outlying = generator.choice([-1, 0, 1], len(values), p=[0.015, 0.97, 0.015])
    config = field.config(
        folder, values + outlying * sigma * generator.uniform(20, 200, len(values))
    )
    config["observations"][0]["misfit"] = "huber"
    config["inversion"] = {"smoothness": "auto"}
    return Trial(_read(config, folder), field.truth, _labels(field), seed)


def calibrated(seed: int, folder: Path) -> Trial:
    """Young's modulus is stated 1.5 times too high, and eight gauges calibrate it."""
    field = _field(seed)
    generator, config = field.generator(3), field.config(folder)
    wells = generator.choice(np.flatnonzero(field.fine < 0.3 * field.fine.min()), 8)
    y, x = (np.array(np.divmod(wells, len(field.fine))) + 0.5) * field.width / len(field.fine)
    value = field.fine.flat[wells] + generator.normal(0, 0.2, 8)
    file = write_table(folder / "gauges.csv", x=x, y=y, value=value)
    config["observations"].append({"file": file, "kind": "pressure", "sigma": 0.2})
    config["reservoir"]["rock"] = {"young_mpa": 1.5 * YOUNG, "calibrate": True}
    volumes = field.truth * EXPANSION * (field.width / field.cells) ** 2
    return Trial(_read(config, folder), field.truth, _labels(field), seed, volumes=volumes)


def offset(seed: int, folder: Path) -> Trial:
    """The survey has an unknown offset, and states no sigma."""
    field = _field(seed)
    x, y = field.places
    file = write_table(folder / "offset.csv", x=x, y=y, value=field.survey[0] + 0.01)
    inputs = field.inputs(folder, observations=[{"file": file, "nuisance": "offset"}])
    return Trial(inputs, field.truth, _labels(field), seed)


def atmosphere(seed: int, folder: Path) -> Trial:
    """1,500 points also share noise of twice their sigma over two depths, which is not stated."""
    field = _field(seed, stations=1500)
    (values, sigma), places = field.survey, field.places[0] + 1j * field.places[1]
    root = np.linalg.cholesky(np.exp(-abs(places - places[:, None]) / (2 * field.depth)))
    shared = 2 * sigma * root @ field.generator(3).standard_normal(len(values))
    inputs = _read(field.config(folder, values + shared), folder)
    return Trial(inputs, field.truth, _labels(field), seed)


def with_prior(seed: int, folder: Path) -> Trial:
    """The prior is 80% of the truth, and knows nothing of the eastern half."""
    field = _field(seed)
    prior = 0.8 * field.truth * (np.arange(field.cells) < field.cells / 2)
    return Trial(replace(field.inputs(folder), prior=prior), field.truth, _labels(field), seed)


def nonlinear(seed: int, folder: Path) -> Trial:
    """The rock stiffens as it is depleted, with a pressure scale of 15 MPa."""
    field = _field(seed)
    linear = 15 * np.expm1(field.fine / 15)
    noise = field.survey[0] - field.uplift(field.fine)
    config = field.config(folder, field.uplift(linear) + noise)
    config["reservoir"]["rock"]["pressure_scale_mpa"] = 15
    return Trial(_read(config, folder), field.truth, _labels(field), seed)


def layered(seed: int, folder: Path) -> Trial:
    """A soft top layer over stiff rock. The data are boundtv's own, on the finer grid."""
    field = _field(seed, stations=(20, 400)[seed % 2])
    layers = [(0, 1500, 0.35), (500, YOUNG, POISSON)]
    earth = {"layers": [dict(zip(("top", "young_mpa", "poisson"), r, strict=True)) for r in layers]}
    finer = replace(field, cells=3 * field.cells).inputs(folder, earth=earth)
    values = InverseProblem(finer).predict(field.fine)[0]
    values += field.survey[0] - field.uplift(field.fine)
    inputs = _read(field.config(folder, values, earth=earth), folder)
    return Trial(inputs, field.truth, _labels(field), seed)


def reek(seed: int, folder: Path) -> Trial:
    """The one Reek field, with fresh noise at 20 of its stations or at all 399."""
    source, generator = Path(os.environ["BOUNDTV_FIELD_DATA"]) / "reek", np.random.default_rng(seed)
    exact, columns = (
        np.genfromtxt(source / name, delimiter=",", names=True)
        for name in ("exact.csv", "columns.csv")
    )
    sigma = 0.03 * abs(exact["up"]).max()
    some = generator.permutation(exact)[: (20, None)[seed % 2]]
    places = {name: some[name] for name in "xyz"}
    value = generator.normal(some["up"], sigma)
    file = write_table(folder / "reek.csv", **places, value=value, sigma=sigma)
    reservoir = {"simulator": str(source / "REEK.EGRID"), "rock": {"young_mpa": 5000}}
    inputs = _read({"reservoir": reservoir, "observations": {"file": file}}, folder)
    truth = np.zeros(inputs.space.shape)
    truth[columns["j"].astype(int) - 1, columns["i"].astype(int) - 1] = columns["dp_bulk_mpa"]
    return Trial(inputs, truth, (("few stations", "many stations")[seed % 2],), seed)


Maker = Callable[[int, Path], Trial]
SET_UPS: dict[str, tuple[Maker, int]] = {
    "20 depths wide, 1% noise": (partial(plain, width=16000.0, noise=0.01), 12),
    "5 depths wide, 10% noise": (partial(plain, depth=1600.0, noise=0.1), 12),
    "Profile": (profile, 72),
    "Series of raw heights": (series, 12),
    "Depth ± 10%, rock ± 20%": (wrong_assumptions, 24),
    "Outliers, Huber misfit and TV": (outliers, 6),
    "Gauges and calibration": (calibrated, 6),
    "An offset, and no sigma": (offset, 12),
    "Correlated noise, not stated": (atmosphere, 12),
    "A partly wrong prior": (with_prior, 6),
    "Nonlinear rock": (nonlinear, 6),
    "Layered earth": (layered, 6),
    "Reek": (reek, 12),
}


def _rows(title: str, make: Maker, count: int, folder: Path, *, split: bool) -> Iterator[Row]:
    groups: dict[str, list] = {}
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        trial = make(seed, folder)
        outcome = trial.run()
        for label in trial.labels[: None if split else 1]:
            groups.setdefault(label, []).append(outcome)
    for label, outcomes in sorted(groups.items()):
        scores = "; ".join(f"{name} {score(outcomes, name)}" for name in QUANTITIES)
        yield Row(f"{title}, {label} ({len(outcomes)} fields)", scores, "90%, 1×", "")


def range_coverage(bench: Bench) -> Iterator[Row]:
    """Coverage and width on 108 maps."""
    yield from _rows("Ranges", plain, 108, bench.folder, split=True)


def range_set_ups(bench: Bench) -> Iterator[Row]:
    """The same on other shapes of problem. Reek needs BOUNDTV_FIELD_DATA."""
    for title, (make, count) in SET_UPS.items():
        if make is not reek or "BOUNDTV_FIELD_DATA" in os.environ:
            yield from _rows(title, make, count, bench.folder, split=False)


def range_cost(bench: Bench) -> Iterator[Row]:
    """The time of five regions' ranges with 100 samples, depth and rock, against one solve's."""
    cases: dict[str, Maker] = {
        "32², 20 stations": partial(plain, stations=20),
        "32², 1,500 stations": partial(plain, stations=1500),
        "128², 1,500 stations": partial(plain, stations=1500, cells=128),
        "profile": profile,
        "series": series,
    }
    for title, make in cases.items():
        trial = make(FIRST_SEED + 1, bench.folder)
        alpha = tune(trial.inputs, Context()).choice.alpha
        inputs = trial.inputs.with_settings(alpha=alpha)
        result = run_inversion(inputs, [AppraisalSettings()], [None], Context())
        began = time.process_time()
        inverse = InverseProblem(inputs)
        solution = inverse.solve(alpha)
        solved = time.process_time()
        asked = UncertaintySettings(depth=40, compressibility=0.2)
        settings = AppraisalSettings(uncertainty=asked, regions=trial.settings().regions[:5])
        appraise(settings, result, FinishedRun.of(inverse, alpha, solution), Context())
        ours, one = time.process_time() - solved, solved - began
        yield Row(
            f"Ranges, {title}", f"{ours:.2f} s", f"a solve, {one:.3f} s", f"{ours / one:.1f}×"
        )


PARTS = (range_coverage, range_set_ups, range_cost)
