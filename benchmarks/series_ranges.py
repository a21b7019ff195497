"""How often the 90% ranges under `time.model: rates` hold the truth, with everything `auto`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from fields import EXPANSION
from harness import Bench, Row
from series_fields import FIRST_DATE, Series

from boundtv_cli.config.loader import config_from_mapping
from boundtv_cli.runtime.context import Context
from boundtv_cli.study.appraisal.settings import AppraisalSettings, Region, UncertaintySettings
from boundtv_cli.study.inversion import run_inversion
from boundtv_cli.workflows.inputs.assemble import read_inputs


def outcome(series: Series, folder: Path, *overrides: str) -> dict[str, np.ndarray]:
    """For each kind of quantity, rows of the truth and of the range's two ends.

    The regions are the two true blocks, and four boxes at random, 1.2 to 4 depths wide.
    """
    config, shares = series.config(folder, covariance="auto"), series.shares
    regions = [Region(f"block {n}", share > 0.5) for n, share in enumerate(shares, 1)]
    generator, (rows, columns) = series.generator(5), np.indices(shares[0].shape)
    for width in (3, 5, 5, 10):
        first = generator.integers(0, series.cells - width + 1, 2)
        box = ((rows - first[0]) // width == 0) & ((columns - first[1]) // width == 0)
        regions.append(Region("boxes", box))
    asked = AppraisalSettings(uncertainty=UncertaintySettings(), regions=tuple(regions))
    inputs = read_inputs(config_from_mapping(config, folder, overrides))
    result = run_inversion(inputs, [asked], [None], Context())

    truth, days = series.truth()[1:], (result.rates.ends - FIRST_DATE).astype(int)
    rates = np.diff(series.truth(days), axis=0) / (np.diff(days) / 365.25)[:, None, None]
    area = (series.field.width / series.cells) ** 2
    volumes = np.tensordot(series.strains[1:], shares, 1) * EXPANSION * area
    found, ranges = {}, result.uncertainty

    def add(name: str, *table: object) -> None:
        found[name] = np.hstack([found.get(name, np.empty((3, 0))), np.reshape(table, (3, -1))])

    def ends(entries: list[dict], key: str = "{}") -> list[list[float]]:
        return [[entry[key.format(end)] for entry in entries] for end in ("low", "high")]

    for entry, cells in zip(result.summary["regions"], result.regions, strict=True):
        dated = entry["by_date"][1:]
        add(entry["name"], truth[:, cells].mean(axis=1), *ends(dated))
        add(f"{entry['name']}, rates", rates[:, cells].mean(axis=1), *ends(entry["by_interval"]))
        add("volumes", volumes[:, cells].sum(axis=1), *ends(dated, "volume_{}_m3"))
    add("total", volumes.sum(axis=(1, 2)), ranges.volume_low[1:], ranges.volume_high[1:])
    for name, cells in (("cells", result.inside), ("cells in blocks", shares.sum(axis=0) > 0.5)):
        add(name, truth[:, cells], ranges.low[1:, cells], ranges.high[1:, cells])
        add(f"{name}, rates", *(a[:, cells] for a in (rates, result.rates.low, result.rates.high)))
    return found


def score(tables: list[np.ndarray]) -> str:
    """The share held, that of the worst series, and the median width over the greatest truth."""
    held = [np.mean((low - 1e-9 <= truth) & (truth <= high + 1e-9)) for truth, low, high in tables]
    widths = [np.median(high - low) / (abs(truth).max() or np.nan) for truth, low, high in tables]
    return f"{np.mean(held):.0%} ({min(held):.0%}), {np.nanmedian(widths):.2f}"


def series_ranges(bench: Bench) -> Iterator[Row]:
    seeds, histories = range(100, 106), ("store", "stop", "decline")
    groups = {history: ([Series(history, seed) for seed in seeds], ()) for history in histories}
    few = [Series("shut-in", seed) for seed in seeds[:3]]
    groups["creep"] = [replace(one, lag=1.0) for one in few], ("reservoir.rock.creep.years=1",)
    groups["bounds"] = few, ("bounds.lower=-10", "bounds.upper=0", "time.direction=falling")
    for group, (members, overrides) in groups.items():
        outcomes = [outcome(one, bench.folder, *overrides) for one in members]
        for name in outcomes[0]:
            found = score([each[name] for each in outcomes])
            yield Row(f"ranges under rates, {group}: {name}", found, "90%", "")


PARTS = (series_ranges,)
