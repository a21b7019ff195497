"""`result.h5`: a whole Result, laid out so that xarray and netCDF tools open it."""

import json
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import encodable, strict_json
from boundtv_cli.core.units import rate
from boundtv_cli.output.files import hdf5
from boundtv_cli.output.files.hdf5 import label, put, put_axis
from boundtv_cli.problem.result import AlphaCurve, Fit, Rates, ResolutionTest, Result, Uncertainty

FORMAT_VERSION = 2
"""Version 2 added simulator grids, whose `x` and `y` are i and j. Files of version 1 still open."""

TABLES = ("observed", "predicted", "sigma", "weight", "datum")
"""The fields of a Fit that have a value for each point and component."""

DAYS = "days since 1970-01-01"
GRID_MAPPING = "spatial_ref"
"""The CF grid mapping variable, under the name that rioxarray gives it."""


def save(result: Result, path: Path) -> None:
    """Write the result to `path`, in the layout that docs/outputs.md describes."""
    with hdf5.create(path) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        label(file, Conventions="CF-1.8")
        _save_result(file, result)


def load(path: Path) -> Result:
    """Read a result of any format version up to this release's."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give the directory that boundtv invert wrote.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: its format_version is {version}, and this boundtv reads up to "
                    f"{FORMAT_VERSION}. Upgrade boundtv to read it."
                )
            if not hdf5.is_self_contained(file):
                raise ValueError("it holds links, which are not followed")
            return _load_result(file)
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path}: damaged, or not a result of boundtv ({error}). Run boundtv invert again."
        ) from error


def read_json(path: Path) -> dict[str, Any]:
    """The object in a JSON file, or an empty one if the file is absent or holds anything else."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def group_name(name: str) -> str:
    """A set's or a reservoir's name, with %XX for each character that a group's cannot hold."""
    return re.sub(r"[%/\x00-\x1f]|^\.", lambda match: f"%{ord(match[0]):02X}", encodable(name))


def _save_result(file: Any, result: Result) -> None:
    """Write a whole run into the root, or one of its reservoirs into that one's group."""
    file.attrs["per_year"] = int(result.per_year)
    label(
        file,
        geometry=result.geometry,
        crs=result.crs,
        summary=strict_json(result.summary),
        config=result.config,
        checksums=strict_json(result.checksums),
    )
    cells = _save_grid(file, result)
    axes = ("date", *cells) if result.is_series else cells
    unit = result.unit or "1"
    place = _save_placement(file, result)
    put(file, "model", result.model, axes, units=unit, long_name=result.quantity, **place)
    for name in ("truth", "prior", "lower", "upper"):
        if (values := getattr(result, name)) is not None:
            put(file, name, values, axes[-values.ndim :], units=unit, **place)
    put(file, "inside", result.inside, cells, **place)
    put(file, "seen", result.seen, cells, **place)
    if result.regions:
        put_axis(file["grid"], "region", np.arange(len(result.regions)))
        put(file["grid"], "regions", np.array(result.regions), ["region", *cells])
    if result.is_series:
        put(file, "volume", result.volumes, ["date"], units=rate("m3", result.per_year))
        days = result.series_dates.astype(np.int32)
        put(file, "time", days, ["date"], units=DAYS, standard_name="time")
        label(file["model"], coordinates=f"time {place.get('coordinates', '')}".strip())

    observations = file.create_group("observations", track_order=True)
    for fit in result.fits:
        _save_fit(observations.create_group(group_name(fit.name)), fit, result)
    _save_history(file.create_group("history", track_order=True), result.history)
    _save_studies(file, result, axes, cells)
    _save_rates(file, result, ("interval", *cells), place)
    if result.reservoirs:
        reservoirs = file.create_group("reservoirs", track_order=True)
        for reservoir in result.reservoirs:
            name = reservoir.summary["name"]
            group = reservoirs.create_group(group_name(name), track_order=True)
            label(group, name=name)
            _save_result(group, reservoir)


def _save_grid(file: Any, result: Result) -> tuple[str, ...]:
    """Write the coordinates and the reservoir's shape, and return the names of the cells' axes."""
    grid = file.create_group("grid")
    axes = {"x": (result.x, result.x_edges), "y": (result.y, result.y_edges)}
    for name, (centres, edges) in axes.items():
        if centres is not None and edges is not None:
            text = _axis_attributes(name, result)
            put_axis(file, name, centres, **text)
            put_axis(grid, f"{name}_edges", edges, units=text["units"])
    if result.is_series:
        put_axis(file, "date", result.series_dates)
    put(grid, "watched", result.watched, (), units="m")
    for name, lines in (("outline", result.outline), ("faults", result.faults)):
        group = grid.create_group(name)
        for index, vertices in enumerate(lines):
            put(group, str(index), vertices, (), units="m")
    if result.corners is not None:
        put_axis(grid, "corner", np.array(["i-j-", "i+j-", "i+j+", "i-j+"]))
        put_axis(grid, "map_axis", np.array(["x", "y"]))
        put(grid, "corners", result.corners, ["y", "x", "corner", "map_axis"], units="m")
    if result.active is not None:
        put_axis(grid, "k", np.arange(1, len(result.active) + 1))
        put(grid, "active", result.active, ["k", "y", "x"])
    return ("y", "x") if result.is_map else ("x",)


def _axis_attributes(name: str, result: Result) -> dict[str, str]:
    """The CF attributes of the coordinate `x` or `y`."""
    if result.corners is not None:
        return {"units": "1", "long_name": f"{'i' if name == 'x' else 'j'} of the column, from 1"}
    along = "radius" if result.geometry == "radial" else name
    text = {"units": "m", "long_name": f"{along} of the cell's centre"}
    if result.is_map:
        text |= {"standard_name": f"projection_{name}_coordinate", "axis": name.upper()}
    return text


def _save_placement(file: Any, result: Result) -> dict[str, str]:
    """Write what puts the cells on the map, and return the CF attributes that point to it."""
    if result.column_centres is not None:
        for index, name in enumerate("xy"):
            values, text = result.column_centres[..., index], f"map {name} of the column's centre"
            put(file, f"map_{name}", values, ["y", "x"], units="m", long_name=text)
        return {"coordinates": "map_x map_y"}
    if result.is_georeferenced_raster and hdf5.put_grid_mapping(
        file, GRID_MAPPING, str(result.crs)
    ):
        return {"grid_mapping": GRID_MAPPING, "coordinates": GRID_MAPPING}
    return {}


def _save_fit(group: Any, fit: Fit, result: Result) -> None:
    label(group, name=fit.name, kind=fit.kind, region=fit.region)
    if fit.reservoir:
        group.attrs["reservoir"] = fit.reservoir
    put_axis(group, "row", fit.row, long_name="0-based index among the file's rows or pixels")
    put_axis(group, "component", np.array(fit.components))
    put_axis(group, "axis", np.array(["east", "north", "up"]))
    for name in ("x", "y", "z"):
        put(group, name, getattr(fit, name), ["row"], units="m")
    if fit.date is not None:
        put(group, "day", fit.date.astype(np.int64), ["row"], units=DAYS)
    if fit.station is not None:
        put(group, "station", np.array([encodable(name) for name in fit.station]), ["row"])

    single = len(fit.components) == 1
    axes = ["row"] if single else ["row", "component"]
    unit = KINDS[fit.kind].measurand.unit_name(result.per_year)
    for name in TABLES:
        if (values := getattr(fit, name)) is not None:
            stored = values[:, 0] if single else values
            put(group, name, stored, axes, units="1" if name == "weight" else unit)
    if fit.parts is not None:
        names = [encodable(entry["name"]) for entry in result.summary["reservoirs"]]
        put_axis(group, "reservoir", np.array(names))
        stored = fit.parts[..., 0] if single else fit.parts
        put(group, "parts", stored, ["reservoir", *axes], units=unit)
    if len(fit.direction) and (fit.direction == fit.direction[0]).all():
        put(group, "direction", fit.direction[0], ["component", "axis"])
    else:
        put(group, "direction", fit.direction, ["row", "component", "axis"])


def _save_history(group: Any, history: dict[str, Array]) -> None:
    if "iteration" in history:
        put_axis(group, "iteration", history["iteration"])
    for name, values in history.items():
        if name != "iteration":
            put(group, name, values, ["iteration"] if "iteration" in history else ())


def _save_studies(file: Any, result: Result, axes: tuple[str, ...], cells: tuple[str, ...]) -> None:
    unit = result.unit or "1"
    if (curve := result.alpha_curve) is not None:
        group = file.create_group("alpha_curve")
        put_axis(group, "alpha", curve.alpha)
        put(group, "score", curve.score, ["alpha"], long_name=curve.label)
        put(group, "spread", curve.spread, ["alpha"])
    if (spread := result.uncertainty) is not None:
        group = file.create_group("uncertainty")
        put(group, "low", spread.low, axes, units=unit, long_name="5th percentile")
        put(group, "high", spread.high, axes, units=unit, long_name="95th percentile")
        put(group, "boundary_x", spread.boundary_x, axes)
        put(group, "boundary_y", spread.boundary_y, axes)
        for name in ("volume_low", "volume_high"):
            put(group, name, getattr(spread, name), ["date"], units=rate("m3", result.per_year))
        if spread.volumes is not None:
            put_axis(group, "sample", np.arange(len(spread.volumes)))
            put(group, "volumes", spread.volumes, ["sample"], units=rate("m3", result.per_year))
    if (recovery := result.resolution) is not None:
        group = file.create_group("resolution")
        put_axis(group, "sizes", recovery.sizes, units="m")
        put_axis(group, "contrasts", recovery.contrasts, units=unit)
        put(group, "recovered", recovery.recovered, ["sizes", "contrasts", *cells])


def _save_rates(file: Any, result: Result, axes: tuple[str, ...], place: dict[str, str]) -> None:
    if (rates := result.rates) is None:
        return
    days, unit = rates.ends.astype(np.int32), f"{result.unit or 1}/year"
    put_axis(file, "interval", days[:-1], units=DAYS, long_name="start of the interval")
    put(file, "interval_end", days[1:], ["interval"], units=DAYS)
    place = place | {"coordinates": f"interval_end {place.get('coordinates', '')}".strip()}
    put(file, "rate", rates.values, axes, units=unit, long_name=f"{result.quantity} rate", **place)
    if rates.low is not None:
        group = file["uncertainty"]
        put(group, "rate_low", rates.low, axes, units=unit, long_name="5th percentile")
        put(group, "rate_high", rates.high, axes, units=unit, long_name="95th percentile")


def _get(group: Any, name: str) -> Any:
    return group[name][()] if name in group else None


def _get_mask(group: Any, name: str) -> Any:
    return group[name][()].astype(bool) if name in group else None


def _get_all(group: Any, *names: str) -> dict[str, Any]:
    return {name: _get(group, name) for name in names}


def _load_result(file: Any) -> Result:
    grid, model = file["grid"], file["model"]
    lines = {
        name: tuple(grid[f"{name}/{index}"][()] for index in range(len(grid[name])))
        for name in ("outline", "faults")
    }
    return Result(
        summary=json.loads(file.attrs["summary"]),
        model=model[()],
        geometry=file.attrs["geometry"],
        quantity=model.attrs.get("long_name", ""),
        unit="" if model.attrs["units"] == "1" else model.attrs["units"],
        per_year=bool(file.attrs["per_year"]),
        x_edges=grid["x_edges"][()],
        y_edges=_get(grid, "y_edges"),
        lower=file["lower"][()],
        upper=file["upper"][()],
        inside=file["inside"][()].astype(bool),
        fits=tuple(_load_fit(group) for group in file["observations"].values()),
        history={name: values[()] for name, values in file["history"].items()},
        config=file.attrs.get("config", ""),
        checksums=json.loads(file.attrs["checksums"]),
        crs=file.attrs.get("crs"),
        outline=lines["outline"],
        faults=lines["faults"],
        dates=file["date"].asstr()[()].astype("datetime64[D]") if "date" in file else None,
        volumes=_get(file, "volume"),
        watched=_get(grid, "watched"),
        truth=_get(file, "truth"),
        prior=_get(file, "prior"),
        seen=_get_mask(file, "seen"),
        regions=tuple(_get_mask(grid, "regions")) if "regions" in grid else (),
        corners=_get(grid, "corners"),
        column_centres=np.stack([file["map_x"], file["map_y"]], -1) if "map_x" in file else None,
        active=_get_mask(grid, "active"),
        reservoirs=tuple(map(_load_result, file.get("reservoirs", {}).values())),
        **_load_studies(file),
    )


def _load_fit(group: Any) -> Fit:
    components = tuple(group["component"].asstr()[()])
    shape = (len(group["row"]), len(components))
    tables: dict[str, Any] = {
        name: group[name][()].reshape(shape) if name in group else None for name in TABLES
    }
    return Fit(
        name=group.attrs["name"],
        kind=group.attrs["kind"],
        region=group.attrs.get("region"),
        reservoir=int(group.attrs.get("reservoir", 0)),
        components=components,
        direction=np.broadcast_to(group["direction"][()], (*shape, 3)),
        date=group["day"][()].astype("datetime64[D]") if "day" in group else None,
        station=group["station"].asstr()[()].astype(str) if "station" in group else None,
        parts=np.atleast_3d(group["parts"][()]) if "parts" in group else None,
        **_get_all(group, "x", "y", "z", "row") | tables,
    )


def _load_studies(file: Any) -> dict[str, Any]:
    studies: dict[str, Any] = {}
    if (group := file.get("alpha_curve")) is not None:
        text = group["score"].attrs.get("long_name", "")
        studies["alpha_curve"] = AlphaCurve(
            label=text, **_get_all(group, "alpha", "score", "spread")
        )
    if (group := file.get("uncertainty")) is not None:
        studies["uncertainty"] = Uncertainty(**_get_all(group, *Uncertainty.__annotations__))
    if (group := file.get("resolution")) is not None:
        studies["resolution"] = ResolutionTest(**_get_all(group, "sizes", "contrasts", "recovered"))
    if "rate" in file:
        studies["rates"] = Rates(
            ends=np.append(file["interval"], file["interval_end"][-1]).astype("datetime64[D]"),
            values=file["rate"][()],
            low=_get(file, "uncertainty/rate_low"),
            high=_get(file, "uncertainty/rate_high"),
        )
    return studies
