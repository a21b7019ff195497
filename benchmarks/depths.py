"""Several reservoirs: accuracy, ranges and cost, with everything left to `auto`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from depth_fields import TwoDepths, compartments, entry
from fields import Field, write_table
from harness import Bench, Row, boundtv

import boundtv_cli

SEEDS = range(2000, 2012)  # the weights and the ranges were tuned on other seeds
GAUGES, GAUGE_SIGMA = 4, 0.1


def boxes(field: Field) -> list[tuple[slice, slice]]:
    """The cells of six random regions, 2.7 to 6 km wide, within the span of the depletion."""
    generator = field.generator(8)
    sizes = generator.integers(4, 10, (6, 2))
    depleted = np.argwhere(field.truth)
    low, high = depleted.min(axis=0), depleted.max(axis=0) + 1
    sizes = np.minimum(sizes, high - low)
    starts = generator.integers(low, high - sizes + 1)
    return [tuple(map(slice, start, start + n)) for start, n in zip(starts, sizes, strict=True)]


def outcome(config: dict, fields: list[Field]) -> dict[str, float]:
    """How the first reservoir comes out, against the first of these truths."""
    field, step, first = fields[0], fields[0].width / fields[0].cells, config["reservoirs"][0]
    spans = [[[step * at.start, step * at.stop] for at in box] for box in boxes(field)]
    first["regions"] = [{"x": x, "y": y} for y, x in spans]
    result = boundtv_cli.invert(config | {"uncertainty": {"samples": 10}}, threads=1)
    summary, truth = result.summary, field.truth
    means = [truth[cells].mean() for cells in result.regions]
    ends = np.array([[region["low"], region["high"]] for region in summary["regions"]])

    def holds(ranges: dict, volume: float) -> tuple[float, float]:
        low, high = ranges["volume_low_m3"], ranges["volume_high_m3"]
        return low <= volume <= high, (high - low) / abs(volume)

    own = holds(summary["uncertainty"], field.volume)
    total = holds(summary["total"], sum(one.volume for one in fields))
    return {
        "error": np.linalg.norm(result.model - truth) / np.linalg.norm(truth),
        "peak": result.model.min() / truth.min(),
        "volume": summary["volume_change_m3"] / field.volume,
        "regions held": np.mean((ends[:, 0] <= means) & (means <= ends[:, 1])),
        "region width": np.median(np.diff(ends)) / abs(truth.min()),
        **dict(zip(("volume held", "volume width"), own, strict=True)),
        **dict(zip(("sum held", "sum width"), total, strict=True)),
        "told": any(found["code"] == "inseparable-reservoirs" for found in summary["findings"]),
    }


def row(title: str, outcomes: list[dict[str, float]]) -> Row:
    """Medians with their extremes, and how often the ranges hold the truth."""
    table = {key: np.array([one[key] for one in outcomes]) for key in outcomes[0]}
    found = [
        f"{key} {np.median(table[key]):.2f} ({table[key].min():.2f} to {table[key].max():.2f})"
        for key in ("error", "peak", "volume")
    ]
    held = [
        f"{what} {table[f'{what} held'].mean():.0%} (width {np.median(table[width]):.2f})"
        for what, width in (
            ("regions", "region width"),
            ("volume", "volume width"),
            ("sum", "sum width"),
        )
    ]
    told = f"inseparable in {table['told'].sum():.0f} of {len(outcomes)}"
    return Row(title, ", ".join(found), "held: " + ", ".join(held), told)


def under_aquifer(bench: Bench) -> Iterator[Row]:
    """Both kinds of field under narrow bowls, and the faulted ones under a broad bowl or none."""
    cases = {
        "Faulted field under four bowls": {"faulted": True},
        "Small blocks under four bowls": {},
        "Faulted field under one broad bowl": {"faulted": True, "bowls": 1, "radii": (3e3, 4e3)},
        "Faulted field under a still aquifer": {"faulted": True, "share": 0.0},
    }
    for title, keys in cases.items():
        cases = [TwoDepths(seed, **keys) for seed in SEEDS]
        configs = (case.two_reservoirs(bench.folder) for case in cases)
        yield row(
            title, [outcome(c, [t.deep, t.shallow]) for t, c in zip(cases, configs, strict=True)]
        )


def stacked(seed: int, folder: Path, *, known: bool) -> tuple[dict, list[Field]]:
    """Fields at 2 and 2.5 km, which share half of their area, with outlines and gauges or not."""
    upper = TwoDepths(seed).deep
    lower = replace(upper, depth=2500.0)
    vars(lower)["places"] = upper.places
    entries, sets, along = [], [], (1 / 6, 5 / 6)
    for number, (field, across) in enumerate(((upper, (1 / 8, 5 / 8)), (lower, (3 / 8, 7 / 8)))):
        vars(field)["fine"] = compartments(field, across, along, 7 + 2 * number)
        entries.append(entry(f"zone {number + 1}", field))
        if known:
            (west, east), (south, north) = field.width * np.array([across, along])
            outline = [[west, south], [east, south], [east, north], [west, north]]
            entries[-1]["outline"] = np.array(outline).tolist()
            generator = field.generator(10 + number)
            x, y = generator.uniform([west, south], [east, north], (GAUGES, 2)).T
            i, j = (np.array([x, y]) / field.width * len(field.fine)).astype(int)
            value = field.fine[j, i] + GAUGE_SIGMA * generator.standard_normal(GAUGES)
            file = write_table(folder / f"wells-{number}.csv", x=x, y=y, pressure=value)
            keys = {"kind": "pressure", "sigma": GAUGE_SIGMA, "unit": "MPa"}
            sets.append({"file": file, "reservoir": entries[-1]["name"]} | keys)
    values = upper.survey[0] + lower.uplift(lower.fine)
    survey = upper.config(folder, values)["observations"]
    return {"reservoirs": entries, "observations": survey + sets}, [upper, lower]


def overlapping(bench: Bench) -> Iterator[Row]:
    """The upper of two deep reservoirs."""
    for known, title in ((True, "with outlines and four gauges each"), (False, "with neither")):
        outcomes = [outcome(*stacked(seed, bench.folder, known=known)) for seed in SEEDS]
        yield row(f"Fields at 2 and 2.5 km, {title}", outcomes)


def leaked(seed: int, share: float, folder: Path) -> float:
    """The share of the injected volume that is found in a layer at half the depth."""
    case = TwoDepths(seed, shallow_depth=1000.0, bowls=1, radii=(500.0, 500.0))
    store, layer = case.deep, case.shallow
    count = len(layer.fine)
    j, i = np.unravel_index(store.generator(9).choice(np.flatnonzero(store.fine)), store.fine.shape)
    x, y = np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2)
    offsets = np.hypot(x - (i + 0.5) / len(store.fine), y - (j + 0.5) / len(store.fine))
    plume = offsets * store.width < 1000
    vars(layer)["fine"] = share * store.fine.mean() * plume / plume.mean()
    uplift = store.survey[0] - share * store.uplift(store.fine) + layer.uplift(layer.fine)
    entries = [
        entry(*pair) | {"bounds": {"lower": 0}} for pair in (("store", store), ("above", layer))
    ]
    config = {"reservoirs": entries, "observations": store.config(folder, -uplift)["observations"]}
    summary = boundtv_cli.invert(config, threads=1).summary
    return summary["reservoirs"][1]["volume_change_m3"] / -store.volume


def leak(bench: Bench) -> Iterator[Row]:
    """A leak 2 km across, over the store. It is seen if no sound store shows as much."""
    sound = max(leaked(seed, 0.0, bench.folder) for seed in SEEDS)
    for share in (0.02, 0.05, 0.1):
        found = np.array([leaked(seed, share, bench.folder) for seed in SEEDS])
        ours = f"found {np.median(found):.1%} ({found.min():.1%} to {found.max():.1%})"
        seen = f"seen in {np.sum(found > sound)} of {len(found)}"
        yield Row(f"A leak of {share:.0%}", ours, f"no leak: at most {sound:.1%}", seen)


def depths_cost(bench: Bench) -> Iterator[Row]:
    """Two reservoirs against the sum for each alone, on data that only it has made."""
    bodies = {
        "gas": [(-10, [2e3, 8e3], [4e3, 12e3]), (-5, [8e3, 14e3], [6e3, 12e3])],
        "aquifer": [(-3, [9.5e3, 11.5e3], [7.5e3, 10e3]), (-2, [3e3, 5.5e3], [2e3, 4e3])],
    }
    for points, cells in ((1500, (24, 32)), (20_000, (96, 128)), (200_000, (256, 256))):
        deep, runs = TwoDepths(0, cells=cells).deep, []
        fields = {"gas": deep, "aquifer": replace(deep, depth=200.0, cells=cells[1])}
        for names in (["gas"], ["aquifer"], ["gas", "aquifer"]):
            blocks = [
                {"reservoir": name, "value": value, "x": x, "y": y}
                for name in names
                for value, x, y in bodies[name]
            ]
            survey = {"points": points, "layout": "random", "sigma": 0.0015}
            plan = {"compartments": blocks, "surveys": [survey], "format": "hdf5"}
            config = {"reservoirs": [entry(name, fields[name]) for name in names], "simulate": plan}
            (recipe := bench.folder / "cost.yaml").write_text(yaml.safe_dump(config))
            folder = bench.folder / f"cost-{points}-{len(runs)}"
            boundtv("simulate", recipe, "-o", folder, "--no-plots")
            runs.append(bench.invert(folder / "config.yaml", repeats=2))
        size = f"{cells[0]}² and {cells[1]}² cells, {points:,} points, {runs[2]['operator']}"
        for key, unit in (("solve", "s"), ("command", "s"), ("megabytes", "MB")):
            apart, together = runs[0][key] + runs[1][key], runs[2][key]
            ours, other = f"{together:.1f} {unit}", f"apart {apart:.1f} {unit}"
            yield Row(f"{size}: {key}", ours, other, f"{together / apart:.1f}")


PARTS = (under_aquifer, overlapping, leak, depths_cost)
