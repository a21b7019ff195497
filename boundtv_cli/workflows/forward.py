"""Predicting the observations of a given model or simulation."""

import datetime
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config, GridFile
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import Stage
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.output.files.directory import check_names
from boundtv_cli.output.reservoirs import reservoir_endings, reservoir_names
from boundtv_cli.output.write import result_names, write_result
from boundtv_cli.physics.corner_point import CornerPointGrid
from boundtv_cli.problem.forward.response import Accuracy, Response
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import joined
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.stack.stacked_problem import inverse_problem
from boundtv_cli.problem.summary import Assumptions, Calibration
from boundtv_cli.problem.timeline import Timeline
from boundtv_cli.runtime.context import Context
from boundtv_cli.runtime.monitor import Monitor
from boundtv_cli.runtime.threads import limited, threads_for
from boundtv_cli.solver.problem import Solution, record
from boundtv_cli.study.alpha.selection import AlphaChoice
from boundtv_cli.study.appraisal.settings import AppraisalSettings
from boundtv_cli.study.diagnosis.fit import diagnose_sets
from boundtv_cli.study.judgement import judged_result
from boundtv_cli.workflows.appraisal import read_regions
from boundtv_cli.workflows.inputs.assemble import read_inputs
from boundtv_cli.workflows.inputs.fields import group_of, stored_result
from boundtv_cli.workflows.inputs.models import (
    SimulatedPressure,
    count_gaps,
    is_restart,
    read_history,
    read_model,
)
from boundtv_cli.workflows.inputs.several import for_each
from boundtv_cli.workflows.invert import report_inputs
from boundtv_cli.workflows.provenance import Provenance, files_opened, named_files, protect_inputs

# The operator's error, as a share of the peak motion. It is a judgement: far below any survey's
# noise, and affordable since the operator is applied only once.
OPERATOR_ERROR = 1e-8


def run_forward(
    config: Config,
    model_files: Sequence[Path],
    directory: Path,
    monitor: Monitor,
    *,
    plots: bool = True,
    threads: int | None = None,
    dates: tuple[datetime.date, datetime.date] | None = None,
) -> Result:
    """Predict the config's observations from a model, and write the result into `directory`."""
    for file in model_files:
        if (directory / "result.h5").exists() and file.resolve().parent == directory.resolve():
            raise InputError(
                f"{directory}: holds the result that {file.name} is from. Choose another -o."
            )
    with recording() as log:
        with files_opened() as files:
            given = [GridFile(file=file.absolute(), dates=dates) for file in model_files]
            sources = _sources(config, given)
            protect_inputs((*named_files(config), *(source.file for source in sources)))
            inputs = read_inputs(config, sources)
            check_names(directory, result_names(config, plots=plots))
            report_inputs(inputs, log, monitor)
            earlier_notes = len(log.notes)
            with limited(threads_for(inputs.space.shape, threads)):
                result = predict(config, inputs, sources)
        result = Provenance.of(config, files).stamp(result)
        for note in log.notes[earlier_notes:]:
            if any(source.file.name in note for source in sources):
                monitor.say(f"Read {note}")
        write_result(result, directory, plots=plots)
    return result


def _sources(config: Config, given: list[GridFile]) -> list[GridFile]:
    """Each reservoir's model: as given, or in the one stored result, or beside the one file."""
    names, first, path = config.names, given[0], given[0].file
    stored = stored_result(first, "reservoirs") if config.reservoirs and len(given) == 1 else None
    groups = {name.casefold(): group_of(name) for name in reservoir_names(stored)} if stored else {}
    if all(name.casefold() in groups for name in names):
        return [replace(first, dataset=f"{groups[name.casefold()]}model") for name in names]
    if len(names) in (1, len(given)):
        return given[-len(names) :]
    beside = [path.parent / (path.stem + end + path.suffix) for end in reservoir_endings(names)]
    if len(given) > 1 or not all(file.exists() for file in beside[1:]):
        raise InputError(
            f"{config.source}: each reservoir needs a model ({', '.join(names)}). Give a result.h5 "
            "that has them all, or --model once for each, in that order."
        )
    return [replace(first, file=file) for file in beside]


def _given_model(
    config: Config, inputs: InversionInputs, source: GridFile
) -> tuple[InversionInputs, Array]:
    """One reservoir's inputs, as `_within_history` leaves them, and its model."""
    model = None
    if inputs.time.has_rates:
        inputs, model = _within_history(config, inputs, source)
    if model is None:
        model = read_model(config, inputs, source)
    if gaps := count_gaps(model, inputs.reservoir):
        raise InputError(
            f"{source.file}: the model has no value at {gaps:,} of the reservoir's cells. It must "
            f"cover the cells of {config.source}."
        )
    return inputs, np.nan_to_num(model)


def predict(config: Config, inputs: InversionInputs, sources: Sequence[GridFile]) -> Result:
    """The models in `sources`, judged against the config's data as an inversion's would be."""
    began, source = time.perf_counter(), sources[0]
    inputs, calibration = _as_tuned(inputs, replace(source, dataset=None))
    regions = for_each(config, read_regions, [part.reservoir for part in inputs.apart()])
    known, models = zip(*for_each(config, _given_model, inputs.apart(), sources), strict=True)
    accuracy = Accuracy(inputs.accuracy.path, min(inputs.accuracy.error, OPERATOR_ERROR))
    inputs = replace(inputs.with_reservoirs(known), accuracy=accuracy)
    if is_restart(source) and config.reservoir.simulator is not None and not inputs.others:
        simulated = SimulatedPressure(config, known[0], source)
        kept = inputs.reservoir.inside.ravel()[simulated.grid.column]
        inverse: InverseProblem = _CellByCellProblem(
            inputs, (change[kept] for change in simulated.changes())
        )
    else:
        inverse = inverse_problem(inputs)
    stated = config.inversion.alpha
    if stated == "auto":
        choice = AlphaChoice(1.0, "for the objective alone")
    else:
        choice = AlphaChoice(stated, "as given")
    unknowns = inverse.join([*map(InverseProblem.frame, inverse.parts, models)])
    solution = _as_solution(inverse, unknowns, choice.alpha)
    appraisals, truths = [AppraisalSettings(regions=own) for own in regions], [None] * len(regions)
    unjudged = replace(solution, status="interrupted")  # so that it gets its regions and no more
    result = judged_result(inverse, choice, unjudged, appraisals, truths, calibration, Context())
    seconds = time.perf_counter() - began
    result.summary.update({"method": "forward", "seconds": {"solve": seconds, "total": seconds}})
    result.summary["status"] = solution.status
    measured = [index for index, data in enumerate(inputs.sets) if not data.is_blank]
    with findings.of_reservoir(0, config.names[0], shared=True):
        diagnose_sets(inverse, solution.model, inverse.residuals(solution.model), measured)
    return result


def _as_tuned(
    inputs: InversionInputs, source: GridFile
) -> tuple[InversionInputs, Calibration | None]:
    """The inputs with the noise and the rock that they leave open, as a stored result has them."""
    if (stored := stored_result(source)) is None:
        return inputs, None
    noise = {entry["name"]: entry.get("noise") or {} for entry in stored.summary["observations"]}
    sets = tuple(
        replace(data, scale=noise.get(data.observations.name, {}).get("scale") or data.scale)
        if data.estimate_sigma
        else data
        for data in inputs.sets
    )
    inputs, calibration = replace(inputs, sets=sets), stored.summary.get("calibration")
    if calibration is None or not inputs.inversion.calibrate:
        return inputs, None
    return inputs.with_compressibility(calibration["factor"]), calibration


def _within_history(
    config: Config, inputs: InversionInputs, source: GridFile
) -> tuple[InversionInputs, Array | None]:
    """Hold a history level beyond its ends.

    Returns the inputs with each date moved into the history's span and the assumption recorded,
    and the model unless it is in a restart file.
    """
    dates, values = read_history(config, inputs.reservoir, source)
    ends = inputs.time.dates
    assert ends is not None
    if ends[0] < dates[0]:
        findings.warn(
            "assumed-dates",
            f"{source.file} begins on {dates[0]}, after the first observations. The pressure is "
            "taken as constant until then, which is wrong if the field was already in production.",
        )
    findings.note(f"{source.file.name}: a history from {dates[0]} to {dates[-1]}")
    if values is not None:
        values = Timeline(dates=dates).interpolate(values, ends)
    time = replace(inputs.time, dates=ends.clip(dates[0], dates[-1]))
    if ends[-1] > dates[-1]:
        assumed = inputs.reservoir.assumptions | Assumptions(level_after=str(dates[-1]))
        inputs = replace(inputs, reservoir=replace(inputs.reservoir, assumptions=assumed))
    return replace(inputs, time=time), values


def _as_solution(inverse: InverseProblem, model: Array, alpha: float) -> Solution:
    """A model on the solver's grid, with its objective, as a solution of no iterations."""
    tv = inverse.problem_at(alpha).regulariser(model)
    misfit = inverse.misfit(*inverse.residuals(model))
    objective = tv + alpha / 2 * misfit
    history: dict[str, list[float]] = {}
    record(history, {"iteration": 0, "objective": objective, "stage": Stage.UNKNOWN})
    return Solution(model, "converged", objective, tv, misfit, None, 0, history, {})


class _CellByCellProblem(InverseProblem):
    """A problem whose ground motion comes from each active cell's own change of pressure.

    `changes` holds one value per nucleus for each date. The model that its methods take, which is
    the mean over each column, serves the pressure gauges alone.
    """

    def __init__(self, inputs: InversionInputs, changes: Iterable[Array]) -> None:
        super().__init__(inputs)
        reservoir = inputs.reservoir
        assert isinstance(reservoir.grid, CornerPointGrid)
        cells = reservoir.grid.singly()
        moving = [index for index, term in enumerate(self.terms) if term.data.kind.is_motion]
        stations = [self.terms[index].rows.stations for index in moving]
        responses = Response.of_all(cells, stations, np.ones(cells.shape, bool), inputs.accuracy)
        motions: list[list[Array]] = [[] for _ in moving]
        for change in changes:
            sources = reservoir.law.equivalent_pressure(change).reshape(1, *cells.shape)
            for motion, response in zip(motions, responses, strict=True):
                motion.append(response.forward(sources))
        self._values = {
            index: self.terms[index].select(np.ravel(motion))
            for index, motion in zip(moving, motions, strict=True)
        }

    def predict(self, model: Array) -> list[Array]:
        """Each set's values, without nuisance terms."""
        return [self._values.get(n, values) for n, values in enumerate(super().predict(model))]

    def whitened(self, model: Array) -> Array:
        """The whitened values of all the sets."""
        pairs = zip(self.terms, self.predict(model), strict=True)
        return joined([term.whiten(values) for term, values in pairs])
