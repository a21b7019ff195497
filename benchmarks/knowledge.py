"""What robust misfits, raw heights, gauges, a prior and smoothness are worth, on random fields.

Every figure is with `alpha: auto`, on fields whose seeds were not used to tune anything.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from fields import KINDS, REFINEMENT, YOUNG, Field, write_table
from harness import Bench, Row

import boundtv_cli
from boundtv_cli.study.summary import model_error

FIRST_SEED = int(os.environ.get("BOUNDTV_BENCH_SEED", "1000"))
SURVEYS = ((400, 0.03), (1500, 0.05), (150, 0.02), (400, 0.1))
"""Stations, and noise as a share of the peak, which the fields take in turn."""


def _fields(count: int, kinds: tuple[str, ...] = KINDS) -> Iterator[Field]:
    for index in range(count):
        stations, noise = SURVEYS[index % len(SURVEYS)]
        yield Field(kinds[index % len(kinds)], FIRST_SEED + index, stations, noise)


def _invert(config: dict, *overrides: str) -> boundtv_cli.Result:
    result = boundtv_cli.invert(config, overrides=overrides, threads=1)
    if result.summary["status"] != "converged":
        raise RuntimeError(f"not converged: {config} {overrides}")
    return result


def _error(field: Field, config: dict, *overrides: str) -> float:
    return model_error(_invert(config, *overrides).model, field.truth)


def _errors(what: str, pairs: list, against: str) -> Row:
    ours, other = np.transpose(pairs)
    ratios = f"{np.median(ours / other):.2f}×, at worst {np.max(ours / other):.2f}×"
    what = f"{what}, {len(pairs)} fields"
    return Row(what, f"{np.median(ours):.3f}", f"{against}: {np.median(other):.3f}", ratios)


def _shares(what: str, pairs: list, against: str) -> Row:
    ours, other = np.abs(np.transpose(pairs))
    what, found = (
        f"{what}, {len(pairs)} fields",
        f"{np.median(ours):.1%}, at worst {ours.max():.1%}",
    )
    return Row(what, found, f"{against}: {np.median(other):.1%}", "")


def outliers(bench: Bench) -> Iterator[Row]:
    """3% of the values are off by 20 to 200 sigma."""
    huber, errors = "observations.0.misfit=huber", []
    for field in _fields(12):
        (values, sigma), generator = field.survey, field.generator(3)
        outlying = generator.permutation(len(values))[: round(0.03 * len(values))]
        spoilt = values.copy()
        spoilt[outlying] += (
            sigma
            * generator.uniform(20, 200, len(outlying))
            * generator.choice([-1, 1], len(outlying))
        )
        clean = field.config(bench.folder)
        row = [_error(field, clean), _error(field, clean, huber)]
        config = field.config(bench.folder, spoilt)
        row += [
            _error(field, config, *keys)
            for keys in ([], [huber], [huber, "observations.0.sigma=auto"])
        ]
        errors.append(row)
    for column, what in enumerate(
        (
            "`huber` on clean data",
            "`l2` with 3% outliers",
            "`huber` with 3% outliers",
            "The same with `sigma: auto`",
        ),
        1,
    ):
        yield _errors(what, np.array(errors)[:, [column, 0]], "`l2` on clean data")


def raw_heights(bench: Bench) -> Iterator[Row]:
    """Five campaigns; each benchmark is levelled at a random run of two or more of them."""
    dates, errors = np.array([f"{year}-06-01" for year in range(2000, 2021, 5)]), []
    for index in range(12):
        field = Field(KINDS[index % 3], FIRST_SEED + index, stations=200, noise=0.02, cells=24)
        generator, final = field.generator(3), field.uplift(field.fine)
        first = generator.integers(0, 4, field.stations) * (generator.random(field.stations) < 0.6)
        last = np.where(generator.random(field.stations) < 0.4, generator.integers(first + 1, 5), 4)
        station, date = np.nonzero((first[:, None] <= range(5)) & (last[:, None] >= range(5)))
        motion = final[station] * date / 4 + field.survey[1] * generator.standard_normal(len(date))
        config, (x, y) = field.config(bench.folder), field.places[:, station]
        columns = {
            "station": station,
            "x": x,
            "y": y,
            "date": dates[date],
            "sigma": field.survey[1],
        }
        row = []
        for heights, keys in (
            (generator.uniform(0, 80, field.stations), {"nuisance": "station"}),
            (-final * first / 4, {}),
        ):
            file = write_table(
                bench.folder / "heights.csv", **columns, value=motion + heights[station]
            )
            result = _invert(config | {"observations": {"file": file} | keys})
            row.append(result.summary["volume_change_m3"] / field.volume - 1)
        errors.append(row)
    yield _shares(
        "Volume's error from raw heights, `nuisance: station`",
        errors,
        "each benchmark from its own zero",
    )


def gauges(bench: Bench) -> Iterator[Row]:
    """Eight gauges of 0.2 MPa where pressure fell, and a Young's modulus 1.5 times too high."""
    errors, held = [], []
    for field in _fields(24):
        generator, fine = field.generator(3), field.fine
        wells = generator.choice(np.flatnonzero(fine < 0.1 * fine.min()), 8, replace=False)
        y, x = (np.array(np.unravel_index(wells, fine.shape)) + 0.5) * field.width / len(fine)
        readings = fine.flat[wells] + 0.2 * generator.standard_normal(8)
        config = field.config(bench.folder)
        file = write_table(bench.folder / "wells.csv", x=x, y=y, value=readings)
        config["observations"].append({"file": file, "kind": "pressure", "sigma": 0.2})
        stiff = f"reservoir.rock.young_mpa={1.5 * YOUNG}"
        results = [_invert(config, stiff, f"reservoir.rock.calibrate={on}") for on in (True, False)]
        errors.append([result.model.mean() / fine.mean() - 1 for result in results])
        calibration = results[0].summary["calibration"]
        held.append(calibration["low"] <= 1.5 <= calibration["high"])
    yield _shares("Mean pressure's error with `rock.calibrate`", errors, "gauges alone")
    yield Row(
        f"The factor's 90% range holds the truth, {len(held)} fields",
        f"{np.mean(held):.0%}",
        "",
        "",
    )


def prior(bench: Bench) -> Iterator[Row]:
    """The prior is true but for a compartment 1.5 to 2.5 depths wide, of 3 to 6 MPa."""
    errors, shares = [], []
    for field in _fields(12):
        generator, missing = field.generator(3), np.zeros_like(field.fine)
        sizes = (generator.uniform(1.5, 2.5, 2) * field.depth / field.width * len(missing)).astype(
            int
        )
        j, i = generator.integers(REFINEMENT, len(missing) - sizes - REFINEMENT)
        missing[j : j + sizes[0], i : i + sizes[1]] = -generator.uniform(3, 6)
        config = field.config(bench.folder, field.survey[0] + field.uplift(missing))
        x, y = np.meshgrid(*[(np.arange(field.cells) + 0.5) * field.width / field.cells] * 2)
        file = write_table(bench.folder / "prior.csv", x=x, y=y, model=field.truth)
        models, absent = (
            [_invert(config | keys).model for keys in ({"prior": file}, {})],
            field.averaged(missing),
        )
        errors.append([model_error(model, field.truth + absent) for model in models])
        shares.append(np.vdot(models[0] - field.truth, absent) / np.vdot(absent, absent))
    yield _errors("With a prior that lacks a compartment", errors, "without")
    found = f"{np.median(shares):.0%}, at worst {min(shares):.0%}"
    yield Row("The share of that compartment's contrast found", found, "", "")


REGULARISERS = {
    "`smoothness: auto`": "inversion.smoothness=auto",
    "`bound-tikhonov`": "inversion.method=bound-tikhonov",
    "`tikhonov`": "inversion.method=tikhonov",
}


def regularisers(bench: Bench) -> Iterator[Row]:
    for kind in KINDS:
        errors = []
        for field in _fields(12, (kind,)):
            config = field.config(bench.folder)
            errors.append(
                [
                    _error(field, config, *keys)
                    for keys in ([], *([key] for key in REGULARISERS.values()))
                ]
            )
        for column, name in enumerate(REGULARISERS, 1):
            yield _errors(f"{name}, {kind}", np.array(errors)[:, [column, 0]], "plain TV")


def reek(_: Bench) -> Iterator[Row]:
    """The rms error over Reek's columns, and the rock's factor from its own eight wells."""
    folder = Path(os.environ.get("BOUNDTV_FIELD_DATA", "")).absolute() / "reek"
    if not folder.is_dir():
        yield Row("Reek", "BOUNDTV_FIELD_DATA does not hold it", "", "")
        return
    config = {
        "reservoir": {"simulator": str(folder / "REEK.EGRID"), "rock": {"young_mpa": YOUNG}},
        "observations": [str(folder / "survey.csv")],
        "truth": str(folder / "REEK.UNRST"),
    }

    def error(*keys: str) -> float:
        result = _invert(config, *keys)
        return float(np.sqrt(np.mean((result.model - result.truth)[result.inside] ** 2)))

    plain = error()
    for name, key in REGULARISERS.items():
        other = error(key)
        yield Row(
            f"{name}, Reek",
            f"{other:.2f} MPa",
            f"plain TV: {plain:.2f} MPa",
            f"{other / plain:.2f}×",
        )
    wells = {"file": str(folder / "wells.csv"), "kind": "pressure", "sigma": 0.2}
    config["observations"].append(wells | {"columns": {"value": "dp_bulk_mpa"}})
    config["reservoir"]["rock"] = {"young_mpa": 1.5 * YOUNG, "calibrate": True}
    found = "{factor:.2f} ({low:.2f} to {high:.2f})".format(
        **_invert(config).summary["calibration"]
    )
    yield Row("The rock's factor from Reek's wells", found, "the truth: 1.5", "")


def costs(bench: Bench) -> Iterator[Row]:
    """Each feature's time against that of the run without it, on 96 × 96 cells at one α."""
    field = Field("sloping", FIRST_SEED, stations=1500, cells=96)
    config, generator = field.config(bench.folder), field.generator(3)
    x, y = np.meshgrid(*[(np.arange(field.cells) + 0.5) * field.width / field.cells] * 2)
    wells = generator.choice(np.flatnonzero(field.truth < -1), 8, replace=False)
    readings = write_table(
        bench.folder / "wells.csv", x=x.flat[wells], y=y.flat[wells], value=field.truth.flat[wells]
    )
    gauges = f"observations.1={{file: {readings}, kind: pressure, sigma: 0.2}}"
    expected = write_table(bench.folder / "prior.csv", x=x, y=y, model=np.roll(field.truth, 5, 0))

    def seconds(*keys: str) -> float:
        return min(_invert(config, *keys).summary["seconds"]["solve"] for _ in range(3))

    tuned = _invert(config, "inversion.smoothness=auto").summary
    alpha = f"inversion.alpha={_invert(config).summary['alpha']}"
    plain = seconds(alpha)
    for name, *keys in (
        ("`misfit: huber`", "observations.0.misfit=huber"),
        ("Gauges", gauges),
        ("Gauges with `rock.calibrate`", gauges, "reservoir.rock.calibrate=true"),
        ("`prior`", f"prior={expected}"),
        ("`smoothness`", f"inversion.smoothness={tuned['smoothness'] or 0.003}"),
    ):
        taken = seconds(alpha, *keys)
        yield Row(name, f"{taken:.2f} s", f"plain: {plain:.2f} s", f"{taken / plain:.1f}×")
    search, both = seconds() - plain, seconds("inversion.smoothness=auto") - plain
    yield Row(
        "`smoothness: auto`",
        f"{both:.2f} s",
        f"the search for α: {search:.2f} s",
        f"{both / search:.1f}×",
    )


PARTS = (outliers, raw_heights, gauges, prior, regularisers, reek, costs)
