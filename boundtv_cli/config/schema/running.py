"""The `cluster` and `output` sections: where a run is done, and where it is written."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from boundtv_cli.config.schema.common import key
from boundtv_cli.core.choices import FigureForm
from boundtv_cli.core.codes import Code


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """The batch jobs that run Dask workers."""

    kind: Literal["slurm", "pbs"] = key("the scheduler")
    jobs: int = key("number of jobs to submit", 1, least=1)
    cores: int = key("per job; each runs one single-threaded worker", 1, least=1)
    memory: str = key("per job", "4GB")
    walltime: str = key("per job", "01:00:00")
    queue: str | None = key("the partition or queue", None)
    account: str | None = key("the account to charge", None)
    interface: str | None = key("the network interface that workers use", None)
    directives: tuple[str, ...] = key("further scheduler directives", ())
    prologue: tuple[str, ...] = key("shell lines to run before each worker", ())


@dataclass(frozen=True, kw_only=True)
class Output:
    """The output directory, its figures, and how often a checkpoint is saved in it."""

    directory: Path = key("where results go", Path("out"))
    checkpoint_seconds: float = key("time between checkpoints", 30.0, least=0)
    accept: tuple[Code, ...] = key("codes of the findings that do not count in the verdict", ())
    figures: tuple[FigureForm, ...] = key("the forms that every plot is saved in", ("png",))
    dpi: int = key("of a PNG, and of the maps within a PDF or SVG", 200, least=30, most=600)

    def figure_names(self, *stems: str) -> list[str]:
        """The files that the figures of these names are saved as."""
        return [f"{stem}.{form}" for stem in stems for form in self.figures]
