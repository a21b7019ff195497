"""Reading a model from a file onto the reservoir's cells and the dates of the observations."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config, GridFile
from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import DAYS_PER_YEAR
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.model_space import ModelSpace
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.readers.simulator.grid import beside
from boundtv_cli.readers.simulator.records import first_keyword
from boundtv_cli.readers.simulator.restart import Restart, Step
from boundtv_cli.solver.accumulation import Accumulation
from boundtv_cli.workflows.inputs.fields import from_columns, read_cell_values, stored_result
from boundtv_cli.workflows.inputs.simulator import columns_of, simulator_grid


def read_truth(config: Config, inputs: InversionInputs) -> Array | None:
    """The config's `truth` in the results' shape, with 0 where it has no value, or else None."""
    if config.truth is None:
        return None
    reported = replace(inputs, time=inputs.time.reported())
    return np.nan_to_num(read_model(config, reported, config.truth))


def read_model(config: Config, inputs: InversionInputs, source: GridFile) -> Array:
    """A grid file or a restart file as a model of `inputs.space.shape`, NaN where it has no value.

    A restart file gives each column's mean change of pressure by bulk volume.
    """
    reservoir = inputs.reservoir
    if not is_restart(source):
        dates, values = read_cell_values(config, reservoir, source)
        return _on_timeline(dates, values, inputs.space, source.file)
    with keys.tracking(source):
        simulated = SimulatedPressure(config, inputs, source)
        means = np.array([simulated.grid.column_means(change) for change in simulated.changes()])
    if config.reservoir.simulator is not None:
        return np.where(reservoir.inside, means, np.nan).reshape(inputs.space.shape)
    own = columns_of(simulated.grid)
    values = from_columns(means, own.grid.corners, own.inside, reservoir.grid, source.file)
    return values.reshape(inputs.space.shape)


def read_history(
    config: Config, reservoir: Reservoir, source: GridFile
) -> tuple[Array, Array | None]:
    """The dates between which a file's model is linear in time, and its change since the first.

    The change is (dates, *cells). It is None for a restart file, which is read a step at a time.
    """
    if is_restart(source):
        return np.unique([step.date for step in _open_restart(config, source).steps]), None
    dates, values = read_cell_values(config, reservoir, source)
    if dates is None or len(dates) < 2:
        raise InputError(
            f"{source.file} gives one map, and with time.model: rates or rock.creep, dated "
            "observations need a history. Give a model with two or more dates, without --dates."
        )
    own = stored_result(source, "rate")  # its maps miss the bends between the surveys
    same_cells = own is not None and own.model.shape == values.shape
    if own and own.rates and same_cells and np.allclose(own.model, np.nan_to_num(values)):
        dates = own.rates.ends
        values = Accumulation(Timeline(dates=dates).years).values(own.rates.values)
    return dates, values - values[0]


def _open_restart(config: Config, source: GridFile) -> Restart:
    path = config.reservoir.simulator or beside(source.file, "EGRID")
    if path is None:
        raise InputError(
            f"{source.file} needs its grid. Set reservoir.simulator, or put "
            f"{source.file.stem}.EGRID and its INIT file beside it."
        )
    return Restart(source.file, simulator_grid(config, path))


def _on_timeline(dates: Array | None, values: Array, space: ModelSpace, file: Path) -> Array:
    """A file's values at the model's dates. Values without dates hold at every date.

    Under rates they are interpolated, so the file need only span those dates.
    """
    if dates is None:
        return np.broadcast_to(values, space.shape)
    if space.time.dates is None:
        raise InputError(
            f"{file}: the model has dates, and the observations have none. Set series: true on "
            "a set with a column of dates, or choose two of the model's dates."
        )
    first, last = space.time.dates[[0, -1]]
    if space.time.has_rates and dates[0] <= first and dates[-1] >= last:
        return Timeline(dates=dates).interpolate(values, space.time.dates)
    missing = np.setdiff1d(space.time.dates, dates)
    if len(missing):
        cure = "" if space.time.has_rates else " Under time.model: rates, forward interpolates."
        raise InputError(f"{file}: the model lacks {missing[0]}, a date of the observations.{cure}")
    return np.asarray(values[np.searchsorted(dates, space.time.dates)])


def count_gaps(model: Array, reservoir: Reservoir) -> int:
    """The number of values, over all dates, that a model lacks inside the reservoir."""
    return int(np.sum(~np.isfinite(model) & reservoir.inside))


def is_restart(source: GridFile) -> bool:
    """Whether the file is a simulator's output, which as a model must be a restart file."""
    return first_keyword(source.file) is not None


class SimulatedPressure:
    """The change of pressure in a restart file that corresponds to the observations."""

    def __init__(self, config: Config, inputs: InversionInputs, source: GridFile) -> None:
        self.config, self.inputs, self.source = config, inputs, source
        if not inputs.reservoir.has_rock:
            raise InputError(
                f"{source.file} holds pressures, but without reservoir.rock the model is a volume "
                f"change. Add rock: {{young_mpa: ...}} to {config.source}."
            )
        if source.dataset is not None and source.dataset.upper() != "PRESSURE":
            raise InputError(f"{source.file}: only PRESSURE can be read. Remove the key dataset.")
        keys.claim("dataset", "sign")
        self.restart = _open_restart(config, source)
        self.grid = self.restart.grid

    def changes(self) -> Iterator[Array]:
        """Yield each active cell's change in MPa, as (active cells,), for each date of the model.

        In a time series it is counted from the first step, or from the model's first date if the
        model is 0 there. Against velocities it is the mean rate, in MPa per year.
        """
        time = self.inputs.time
        first, last = self.restart.interval(self.source.dates)
        if time.dates is None or not time.starts_at_zero:
            keys.claim("dates")
        if time.dates is None:
            yield self.source.sign * self._change_between(first, last)
            return
        start = time.dates[0] if time.starts_at_zero else first.time
        findings.note(
            f"{self.source.file.name}: the pressure at each date, linear between the report "
            f"steps, minus that on {start.astype('datetime64[D]')}"
        )
        pressures = self.restart.at(np.array([start, *time.dates], dtype="datetime64[m]"))
        before = next(pressures)
        yield from (self.source.sign * (pressure - before) for pressure in pressures)

    def _change_between(self, first: Step, last: Step) -> Array:
        """The change from one report step to another, or against velocities, its mean rate."""
        years, rate = 1.0, ""
        if self.inputs.sets[0].observations.per_year:
            years = (last.time - first.time) / np.timedelta64(1, "D") / DAYS_PER_YEAR
            rate = ", per year"
        findings.note(
            f"{self.source.file.name}: the pressure on {last.date} minus that on {first.date}{rate}"
        )
        steps = [first.date.item(), last.date.item()]
        for index, spec in enumerate(self.config.observations):
            if self.source.dates is None and spec.dates and list(spec.dates) != steps:
                findings.warn(
                    "assumed-dates",
                    f"{self.source.file} is taken from {first.date} to {last.date}, but "
                    f"observations.{index}.dates is another interval. Choose the report steps "
                    "with the key dates, or with forward --dates.",
                )
        before, after = self.restart.at(np.array([first.time, last.time]))
        return np.asarray((after - before) / years)
