"""The columns of a result's CSV tables: the model, the history, the residuals and the regions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.problem.result import Fit, Result

REGION_VALUES = ("mean", "low", "high", "volume_change_m3", "volume_low_m3", "volume_high_m3")
REGION_RATES = ("rate", "low", "high", "volume_rate_m3", "volume_low_m3", "volume_high_m3")


def result_columns(result: Result) -> dict[str, Array]:
    """The columns of `model.csv`, on any kind of grid."""
    if result.column_centres is None:
        return model_columns(result.model, result.x, result.y, result.dates)
    active = result.inside if result.active is None else np.asarray(result.active.any(axis=0))
    return simulator_columns(result.model, result.column_centres, active, result.dates)


def rate_columns(result: Result) -> dict[str, Array]:
    """The columns of `rates.csv`: a row per interval and cell, in the order of `model.csv`."""
    assert result.rates is not None
    ends = result.rates.ends
    columns: dict[str, Array] = {}
    maps = {"rate": result.rates.values, "low": result.rates.low, "high": result.rates.high}
    for name, values in maps.items():
        if values is not None:
            columns |= result_columns(replace(result, model=values, dates=ends[:-1]))
            columns[name] = columns.pop("model")
    start = columns.pop("date")
    return {"start": start, "end": ends[np.searchsorted(ends, start) + 1]} | columns


def model_columns(model: Array, x: Array, y: Array | None, dates: Array | None) -> dict[str, Array]:
    """A row per cell of a profile or a map: x varies fastest, then y, then the date."""
    axes = {"date": dates, "y": y, "x": x}
    present = {name: values for name, values in axes.items() if values is not None}
    grids = dict(zip(present, np.meshgrid(*present.values(), indexing="ij"), strict=True))
    columns = {name: grids[name].ravel() for name in ("date", "x", "y") if name in grids}
    return columns | {"model": model.ravel()}


def simulator_columns(
    model: Array, centres: Array, active: Mask, dates: Array | None
) -> dict[str, Array]:
    """A row per active column of a simulator grid: i varies fastest, then j, then the date.

    `centres` is (j, i, 2), each column's map x and y, and `active` is (j, i). The table counts
    i and j from 1, as a simulator does.
    """
    j, i = np.nonzero(active)
    place = {"i": i + 1, "j": j + 1, "x": centres[j, i, 0], "y": centres[j, i, 1]}
    if dates is not None:
        place = {name: np.tile(values, len(dates)) for name, values in place.items()}
        place = {"date": np.repeat(dates, len(i))} | place
    return place | {"model": model[..., j, i].ravel()}


def history_columns(history: dict[str, Array]) -> dict[str, Array]:
    """The history, with the iterations as whole numbers."""
    return {
        name: np.asarray(values).astype(np.int64) if name == "iteration" else values
        for name, values in history.items()
    }


def residual_columns(fit: Fit, reservoirs: Sequence[str] = ()) -> dict[str, Array]:
    """A row per point, in metres, radians or MPa. The residual is observed − predicted.

    The last columns are the parts of the prediction, if there are several `reservoirs`.
    """
    columns = {"row": fit.row} | ({} if fit.region else {"x": fit.x, "y": fit.y, "z": fit.z})
    if fit.date is not None:
        columns = {"date": fit.date} | columns
    values = {
        "observed": fit.observed,
        "predicted": fit.predicted,
        "residual": fit.observed - fit.predicted,
        "sigma": fit.sigma,
        "weight": fit.weight,
        "down_weighted": None if fit.weight is None else fit.down_weighted.astype(np.int64),
    }
    columns |= _by_component(values, fit.components)
    if fit.station is not None:
        columns["station"] = fit.station
    if fit.parts is not None:
        parts = {f"part_{name}": part for name, part in zip(reservoirs, fit.parts, strict=True)}
        columns |= _by_component(parts, fit.components)
    return columns


def _by_component(
    tables: Mapping[str, Array | None], components: Sequence[str]
) -> dict[str, Array]:
    """The columns of each (N, C) table that is given, named for their components if several."""
    return {
        name if len(components) == 1 else f"{name}_{component}": table[:, index]
        for index, component in enumerate(components)
        for name, table in tables.items()
        if table is not None
    }


def region_columns(result: Result) -> dict[str, list[Any]]:
    """A row per region, and in a series per date."""
    rows: list[dict[str, Any]] = []
    for region in result.summary["regions"]:
        own = {"name": region["name"], "cells": region.get("cells")}
        if not result.is_series:
            rows.append(own | region)
            continue
        values = region.get("by_date") or [region]
        for date, on_date in zip(result.series_dates[-len(values) :], values, strict=True):
            rows.append({"date": str(date)} | own | on_date)
    return _by_time(rows, ("date", "name", "cells", *REGION_VALUES))


def region_rate_columns(result: Result) -> dict[str, list[Any]]:
    """The columns of `region-rates.csv`: a row per interval and region."""
    rows = [
        {"name": region["name"], **values}
        for region in result.summary["regions"]
        for values in region.get("by_interval", [])
    ]
    return _by_time(rows, ("start", "end", "name", *REGION_RATES))


def _by_time(rows: list[dict[str, Any]], names: tuple[str, ...]) -> dict[str, list[Any]]:
    """The named columns that are not empty, sorted by the first."""
    rows = sorted(rows, key=lambda row: row.get(names[0], ""))
    columns = {name: [row.get(name) for row in rows] for name in names}
    return {name: cells for name, cells in columns.items() if set(cells) != {None}}
