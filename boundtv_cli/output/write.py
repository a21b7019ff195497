"""Write every file of a result, as one set."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config
from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.text import strict_json
from boundtv_cli.output.files import store
from boundtv_cli.output.files.columns import (
    history_columns,
    rate_columns,
    region_columns,
    region_rate_columns,
    residual_columns,
    result_columns,
)
from boundtv_cli.output.files.directory import make_room
from boundtv_cli.output.files.finished import publish_result
from boundtv_cli.output.files.geotiff import write_geotiff
from boundtv_cli.output.files.grdecl import write_grdecl
from boundtv_cli.output.files.tables import Columns, write_table
from boundtv_cli.output.reservoirs import apart, name_endings, reservoir_endings, reservoir_names
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import record_findings

FIGURES = (
    *("earth", "alpha", "convergence", "stations", "fit", "fit-[0-9]*"),
    *("residuals", "residuals-[0-9]*", "parts", "parts-[0-9]*"),
)
"""Every figure that a run as a whole may have, as names and patterns without a suffix."""
RESERVOIR_FIGURES = ("model", "prior", "dates", "rates", "time", "uncertainty", "resolution")
"""Every figure that each reservoir may have."""


def result_names(config: Config, *, plots: bool) -> list[str]:
    """The files that `write_result` may write for this config, known before anything is solved."""
    names = ["history.csv", "result.h5", "summary.json"]
    names += residual_names(spec.name or "" for spec in config.observations)
    figures = list(FIGURES)
    for ending, alone in zip(reservoir_endings(config.names), config.apart(), strict=True):
        reservoir, has_rates = alone.reservoir, config.time.model == "rates"
        wanted = {
            f"model{ending}.csv": True,
            f"regions{ending}.csv": bool(alone.regions),
            f"rates{ending}.csv": has_rates,
            f"region-rates{ending}.csv": has_rates and bool(alone.regions),
            f"model{ending}.grdecl": reservoir.simulator is not None,
            f"model{ending}.tif": reservoir.simulator is None and reservoir.crs is not None,
        }
        names += [name for name, written in wanted.items() if written]
        figures += [subject + ending for subject in RESERVOIR_FIGURES]
    return [*names, "report.html", *config.output.figure_names(*figures)] if plots else names


def write_result(result: Result, directory: Path, *, plots: bool) -> list[str]:
    """Write the result's files into `directory`, and return their names.

    The numbers are never lost for the sake of a picture: a GeoTIFF or plot that cannot be made
    is left out with a warning. The warnings that arise here are added to the summary's.
    """
    with findings.recording() as log, publish_result(directory, result.summary) as staging:
        _write_tables(result, staging)
        for ending, reservoir in apart(result).items():
            _write_grids(reservoir, staging, f"model{ending}")
        record_findings(result.summary, log.findings)
        if plots:
            _write_report(result, staging)
        names = sorted(["result.h5", "summary.json", *(path.name for path in staging.iterdir())])
        make_room(staging.parent, names, staging)  # now, so that its warnings reach the summary
        reported = result.summary["findings"]
        record_findings(result.summary, log.findings)
        if "report.html" in names and result.summary["findings"] != reported:
            _write_report(result, staging)  # again, or its verdict would not be the summary's
        store.save(result, staging / "result.h5")
        (staging / "summary.json").write_text(strict_json(result.summary), encoding="ascii")
    return names


def _write_tables(result: Result, directory: Path) -> None:
    """Write the CSV files. Unless the run converged, each ends in a column `provisional` of 1."""
    names = residual_names(fit.name for fit in result.fits)
    tables: dict[str, Columns] = {"history.csv": history_columns(result.history)}
    for name, fit in zip(names, result.fits, strict=True):
        tables[name] = residual_columns(fit, reservoir_names(result))
    for ending, reservoir in apart(result).items():
        tables[f"model{ending}.csv"] = result_columns(reservoir)
        if reservoir.summary.get("regions"):
            tables[f"regions{ending}.csv"] = region_columns(reservoir)
        if reservoir.rates is not None:
            tables[f"rates{ending}.csv"] = rate_columns(reservoir)
            if reservoir.summary.get("regions"):
                tables[f"region-rates{ending}.csv"] = region_rate_columns(reservoir)
    for name, columns in tables.items():
        mark = {}
        if result.summary["status"] != "converged":
            mark["provisional"] = np.ones(max(map(len, columns.values()), default=0), int)
        write_table(directory / name, {**columns, **mark})


def _write_grids(result: Result, directory: Path, stem: str) -> None:
    """Write one reservoir's model for a simulator's tools or for a GIS, where either applies."""
    if result.active is not None:
        write_grdecl(result, directory / f"{stem}.grdecl")
    if result.is_georeferenced_raster:
        try:
            write_geotiff(result, directory / f"{stem}.tif")
        except InputError as error:
            findings.warn("output-missing", f"{stem}.tif was not written. {error}")


def _write_report(result: Result, directory: Path) -> None:
    from boundtv_cli.output.report.page import write_report

    try:
        write_report(result, directory)
    except (ArithmeticError, LookupError, MemoryError, RuntimeError, ValueError) as error:
        findings.warn(
            "output-missing", f"The plots and the report could not all be drawn: {error!r}."
        )


def residual_names(sets: Iterable[str]) -> list[str]:
    """A file name for each set, distinct even where the file system ignores letter case."""
    return [f"residuals{ending}.csv" for ending in name_endings(sets)]
