"""Reading one set of a config: find its format, read its points, and prepare them."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from boundtv_cli.config.schema import ObservationSet
from boundtv_cli.core import findings, keys
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.observations import Observations
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.core.units import Unit
from boundtv_cli.readers.formats import egms, features, gnss, rasters, tabular
from boundtv_cli.readers.geometry import ReservoirGeometry
from boundtv_cli.readers.points import Points, ReadOptions, sigma_role
from boundtv_cli.readers.prepare import placing
from boundtv_cli.readers.prepare.averaging import averaged, with_block_width
from boundtv_cli.readers.prepare.directions import direction_roles, directions, drop_undirected
from boundtv_cli.readers.prepare.extents import check_above_layer, check_extent
from boundtv_cli.readers.prepare.noise import read_covariance, resolve_sigmas
from boundtv_cli.readers.prepare.pixels import read_pixels
from boundtv_cli.readers.prepare.plausibility import (
    mark_dead_gauges,
    warn_if_gap_markers,
    warn_if_implausible,
)
from boundtv_cli.readers.prepare.scaling import value_unit
from boundtv_cli.readers.prepare.series import integrate_over_interval, resolve_dates
from boundtv_cli.readers.prepare.stations import identify_stations, resolve_repeats
from boundtv_cli.readers.raster import gaps
from boundtv_cli.readers.source import Source

FORMATS: tuple[tuple[Callable[[Source], bool], Callable[[Source, ReadOptions], Points]], ...] = (
    (gnss.recognise, gnss.read),
    (egms.recognise, egms.read),
    (features.recognise, features.read),
    (tabular.recognise, tabular.read),
)
"""The formats of points. The first that recognises a file reads it, unless it is a raster."""
MANY_DROPPED = 0.1
"""The share of a table's rows that may be incomplete without a warning. A judgement."""
_COMMON_KEYS = (
    *("name", "kind", "region", "unit", "sign", "covariance", "nuisance", "misfit", "azimuth"),
    *("crs", "elevation", "exclude", "crop", "mask", "average", "dates", "series", "reservoir"),
)
"""The keys that are applied or refused alike for every format. Any other is claimed where used."""


def read_observations(
    spec: ObservationSet,
    reservoir: ReservoirGeometry,
    index: int,
    *,
    need_values: bool = True,
    rates: bool = False,
) -> Observations:
    """Read `observations.<index>`. Without `need_values`, a file may hold places only."""
    options = ReadOptions(spec, reservoir, index, need_values, rates)
    named = [name for name in (spec.columns or {}).values() if isinstance(name, str)]
    with (
        findings.concerning(index),
        keys.tracking(spec, options.key("")),
        Source(spec.file, spec.dataset, spec.encoding, spec.decimal, named) as source,
    ):
        if motion := rasters.open_motion(source, options):
            return read_pixels(motion, options, _prepare)
        return _prepare(_read(source, options), options)


def _prepare(points: Points, options: ReadOptions) -> Observations:
    """Take points from a file's own units, places and dates to those of the reservoir."""
    _refuse_unusable_keys(points, options)
    keys.claim(*_COMMON_KEYS)
    _claim_columns(points, options)
    _mark_gaps(points, options)
    placing.exclude_stations(points, options)
    unit = value_unit(points, options)
    mark_dead_gauges(points, options, unit)
    if not points.stack and not points.partial:
        warn_if_gap_markers(points, options, unit, points.values)
    reservoir = placing.locate(points, options)
    identify_stations(points, options)
    reference = placing.find_reference(points, options, reservoir)
    placing.select(points, options, reservoir)
    drop_undirected(points, options)
    finish = partial(_finish, unit=unit, crs=reservoir.crs, reference=reference)
    options = with_block_width(points, options)
    return averaged(points, options, finish) if options.spec.average else finish(points, options)


def _finish(
    points: Points,
    options: ReadOptions,
    unit: Unit,
    crs: str | None,
    reference: tuple[float, float, float] | None,
) -> Observations:
    """Give the points that were chosen their dates and sigmas, and check them."""
    resolve_dates(points, options, unit)
    _drop_empty(points, options)
    if "date" not in points.columns and not points.differenced:
        resolve_repeats(points, options, unit.per_year)
    warn_if_implausible(points, options, unit)
    if reference and not options.has_free_datums:
        placing.resolve_reference_rows(points, options, reference)
    resolve_sigmas(points, options, unit)
    if not points.partial:
        check_extent(points, options)
    if points.traits.is_motion:
        check_above_layer(points, options)
    _report_table(points)
    unit = integrate_over_interval(points, options, unit)
    return _assemble(points, options, unit, crs, reference)


def _read(source: Source, options: ReadOptions) -> Points:
    read = next((read for recognise, read in FORMATS if recognise(source)), None)
    if read is None:
        raise InputError(
            f"{source.path} is a bare array. Observations need named columns: use CSV."
        )
    return read(source, options)


def _refuse_unusable_keys(points: Points, options: ReadOptions) -> None:
    """Refuse a key of the set that belongs to another format or another kind of data."""
    if options.spec.geometry_file and points.table:
        key = options.key("geometry_file")
        raise InputError(f"{points.path}: {key} is for rasters only. Remove it.")
    for name in ("azimuth", "look"):  # each key serves the kinds with the direction of its name
        if getattr(options.spec, name) is not None and points.traits.direction != name:
            kinds = " or ".join(kind for kind, row in KINDS.items() if row.direction == name)
            raise InputError(
                f"{points.path}: {options.key(name)} is for kind: {kinds} only. Remove it."
            )


def _claim_columns(points: Points, options: ReadOptions) -> None:
    """Claim each role of `columns` that the reader took and that is used, or is off as asked."""
    roles = ["x", "y", "station", "sigma", *map(sigma_role, points.components)]
    roles += [role for role in direction_roles(points, options) if role not in options.look_angles]
    roles += [] if points.stack else ["date", *points.components]
    roles += ["z"] if options.spec.elevation is None else []
    used = {points.named[role] for role in roles if role in points.named}
    for role, name in (options.spec.columns or {}).items():
        if (role in used) != (fold(str(name)) == "none"):
            keys.claim(f"columns.{role}")


def _mark_gaps(points: Points, options: ReadOptions) -> None:
    """Turn every way of marking a gap into NaN."""
    if options.spec.nodata or not points.stack:
        keys.claim("nodata")
    for role, column in points.columns.items():
        if column.dtype.kind != "f":
            continue
        # A nodata of 0 is about the values: 0 is a usual coordinate, elevation or angle.
        nodata = options.spec.nodata if role in points.components else options.spec.nodata or None
        missing = gaps(column, nodata)
        if role in ("x", "y") and missing.any() and (column[~missing] < -5000).any():
            missing = np.isnan(column)  # among such coordinates, −9999 is a place like any other
        if role in points.components:
            missing |= np.isinf(column)
        if missing.any():
            points.columns[role] = np.where(missing, np.nan, column)


def _drop_empty(points: Points, options: ReadOptions) -> None:
    """Drop the points, and then the components, that have no value."""
    roles = points.components
    if not options.need_values:
        for role in roles:
            if np.isnan(points.columns[role]).all():
                points.columns[role] = np.zeros(len(points))
    points.drop(points.without_value(), "no value")
    for role in roles:
        if np.isnan(points.columns[role]).all():
            del points.columns[role]
            points.notes.append(f"{role} is empty, and is left out")


def _report_table(points: Points) -> None:
    """Say what a table's reader met on the way, and warn if many rows were of no use."""
    table = points.table
    if table is None:
        return
    if table.remarks:
        commonest = Counter(table.remarks.values()).most_common(5)
        words = ", ".join(f"{word!r} ({count:,})" for word, count in commonest)
        points.notes.append(f"words read as gaps: {words}")
    for reason in ("no coordinates", "no date", "no elevation", "no sigma", "no direction"):
        count = points.dropped.get(reason, 0)
        if count > max(2, MANY_DROPPED * points.total):
            points.warn(
                "dropped-rows",
                f"{count:,} of its {points.total:,} rows have {reason}, and were left out. Fill "
                "those cells in, or check that the right columns were taken (boundtv check).",
            )


def _assemble(
    points: Points,
    options: ReadOptions,
    unit: Unit,
    crs: str | None,
    reference: tuple[float, float, float] | None,
) -> Observations:
    """The prepared points as `Observations`, in SI units and with the config's sign."""
    spec, columns, roles = options.spec, points.columns, points.components
    direction, labels = directions(points, options)
    direction = placing.grid_directions(points, direction, crs)
    sigma = None
    if sigma_role(roles[0]) in columns:
        sigma = np.column_stack([columns[sigma_role(role)] for role in roles]) * unit.factor
    covariance = read_covariance(points, options, unit)
    station = np.unique(columns["id"], return_inverse=True)[1] if "id" in columns else None
    return Observations(
        name=spec.name or spec.file.stem,
        kind=points.kind,
        x=columns["x"],
        y=columns["y"],
        z=columns["z"],
        value=np.column_stack([columns[role] for role in roles]) * (spec.sign * unit.factor),
        sigma=sigma,
        direction=np.broadcast_to(direction, (len(points), len(roles), 3)),
        components=labels,
        row=columns["row"],
        unit_factor=unit.factor,
        per_year=unit.per_year,
        date=columns.get("date"),
        station=station,
        names=columns["station"].astype(str) if "station" in columns else None,
        region=spec.region,
        reference_date=points.reference_date,
        period=tuple(date.astype(f"datetime64[{points.date_step}]") for date in points.period),
        reference=reference,
        covariance=covariance,
        dropped=points.dropped,
        notes=tuple(points.notes),
        files=tuple(dict.fromkeys([spec.file, *points.files])),
    )
