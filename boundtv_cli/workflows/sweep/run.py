"""One run of a sweep: doing it, and telling from its directory how far it has got."""

import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from boundtv_cli.config.schema import Config, Output
from boundtv_cli.core.codes import SLIPS
from boundtv_cli.core.errors import BoundTVError
from boundtv_cli.core.findings import Finding, Log, recording
from boundtv_cli.core.text import strict_json
from boundtv_cli.output.files import checkpoint, store
from boundtv_cli.output.files.directory import claim, replace_file
from boundtv_cli.output.files.finished import FINISHED, destination
from boundtv_cli.output.write import result_names
from boundtv_cli.problem.summary import Summary, record_findings
from boundtv_cli.runtime.executor import task_stop
from boundtv_cli.runtime.monitor import Monitor
from boundtv_cli.workflows import invert
from boundtv_cli.workflows.provenance import Provenance, named_files, presentation, protect_inputs
from boundtv_cli.workflows.sweep.plan import Run

RECORD = "run.json"
"""In a run's directory: the fingerprint of its latest attempt, and the error if that failed."""


@dataclass(frozen=True)
class Outcome:
    """How one run stands, as its row in `sweep.csv` tells it."""

    status: str
    """That of `summary.json`, or `failed`, or `pending` where there is no current result."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    message: str = ""
    """Its error, if it failed, and its warnings."""
    changed: Summary | None = None
    """The present `title` and `output` keys, which `summary` has, if the files have others."""

    @property
    def judged(self) -> Summary:
        """The summary with its status, findings and verdict, even where there is no result."""
        summary = cast(Summary, {**self.summary, "status": self.status})
        failed = self.status == "failed"
        record_findings(summary, [Finding("run-failed", self.message)] if failed else [])
        return summary

    @property
    def done(self) -> bool:
        """Whether running it again would give the same."""
        return self.status in FINISHED


@dataclass(frozen=True)
class RunOptions:
    """The settings that all the runs of a sweep share."""

    plots: bool = True
    threads: int = 1
    monitor: Monitor | None = None
    """Receives the solver's progress. It is given only for a run in this process."""
    inputs: tuple[Path, ...] = ()
    """The input files of the whole sweep."""


class _TaskMonitor(Monitor):
    """A monitor that prints nothing, and stops its run when the sweep is stopped."""

    def __init__(self) -> None:
        super().__init__()
        self._stop = task_stop()

    def stop_requested(self) -> bool:
        return self._stop()


class OutcomeReader:
    """Finds each run's outcome on disk. Inputs that several runs share are read once."""

    def __init__(self) -> None:
        self._opened: dict[tuple[Path, ...], list[Path]] = {}

    def look_up(self, run: Run) -> Outcome:
        """What the run's directory holds for its present config and input files."""
        record = store.read_json(run.directory / RECORD)
        try:
            config = run.load()
        except BoundTVError as error:
            return Outcome("failed", message=str(error))
        found = Outcome("pending")
        for folder in (run.directory, destination(run.directory, "interrupted")):
            summary = store.read_json(folder / "summary.json")
            if "status" in summary and self._is_current(config, folder, summary):
                wanted = presentation(config.title, config.output)
                fresh = set(wanted["accept"]).difference(summary.get("accept", []))
                codes = {finding["code"] for finding in summary.get("findings", [])}
                if fresh & codes & {*SLIPS, "outliers"}:  # these may have hidden other findings
                    break
                found = _outcome({**summary, **wanted})
                stored = {**presentation(None, Output()), **summary}  # 1.1.0 stored none of it
                if found.summary != stored:
                    found = replace(found, changed=wanted)
                break
        failed = not found.done and "error" in record
        if failed and record.get("fingerprint") == Provenance.of(config).fingerprint:
            return Outcome("failed", message=record["error"])
        return found

    def _is_current(self, config: Config, directory: Path, summary: Mapping[str, Any]) -> bool:
        """Whether the summary's fingerprint is that of the present config and input files."""

        def matches(files: list[Path]) -> bool:
            return Provenance.of(config, files).fingerprint == summary.get("fingerprint")

        named = named_files(config)
        if named in self._opened and matches(self._opened[named]):
            return True
        self._opened[named] = _input_files(config, directory)
        return matches(self._opened[named])


def _input_files(config: Config, directory: Path) -> list[Path]:
    """The files that the run would read now. Only reading finds a sidecar that is new."""
    with recording(Log()) as log:
        try:
            invert.read_job(config)
        except BoundTVError:  # perhaps only here, on a machine with less memory than the workers
            with suppress(BoundTVError):
                protect_inputs(map(Path, store.load(directory / "result.h5").checksums))
    return log.files


def run_names(config: Config, *, plots: bool) -> list[str]:
    """The files that a run may write in its directory."""
    return [*result_names(config, plots=plots), checkpoint.NAME, RECORD]


def execute_run(options: RunOptions, task: tuple[Config, Path]) -> Outcome:
    """Start or resume one run. Whatever goes wrong is returned, so that the others go on."""
    monitor = options.monitor or _TaskMonitor()
    config, directory = task
    with recording(Log()) as log:
        protect_inputs((*options.inputs, *named_files(config)))
        try:
            with claim(directory, run_names(config, plots=options.plots)):
                _write_record(directory, {"fingerprint": Provenance.of(config).fingerprint})
        except (BoundTVError, OSError) as error:
            return Outcome("failed", message=str(error))
        try:
            result = invert.run_invert(
                config,
                directory,
                plots=options.plots,
                resume="if-current",
                threads=options.threads,
                monitor=monitor,
            )
        except BoundTVError as error:
            failure = record_failure(directory, str(error))
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            failure = record_failure(directory, message, traceback=traceback.format_exc())
        else:
            return _outcome(result.summary)
    return replace(failure, message=" ".join([failure.message, *log.warnings]))


def record_failure(directory: Path, message: str, **details: str) -> Outcome:
    """Return a failed outcome, and if the disk allows, store its reason for a later gather."""
    with suppress(BoundTVError), claim(directory):
        _write_record(directory, store.read_json(directory / RECORD) | {"error": message} | details)
    return Outcome("failed", message=message)


def _outcome(summary: Mapping[str, Any]) -> Outcome:
    return Outcome(summary["status"], summary, " ".join(summary.get("warnings", [])))


def _write_record(directory: Path, record: dict[str, Any]) -> None:
    with replace_file(directory / RECORD, _is_record) as path:
        path.write_text(strict_json(record), encoding="ascii")


def _is_record(path: Path) -> bool:
    keys = store.read_json(path).keys()
    return "fingerprint" in keys and keys <= {"fingerprint", "error", "traceback"}
