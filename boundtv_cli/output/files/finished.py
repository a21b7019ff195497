"""Where a run's files go, so that a finished result is never lost to an unfinished one.

An interrupted run leaves a finished result in place, and writes into the folder `UNFINISHED`. A run
that ends by itself takes the directory, where scripts read its summary. Unless it is a converged
inversion, a converged inversion that it replaces is first copied to `LAST_CONVERGED`.
"""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from boundtv_cli.core import findings
from boundtv_cli.core.errors import BoundTVError
from boundtv_cli.output.files import manifest, store
from boundtv_cli.output.files.directory import publish, remove_set

UNFINISHED, LAST_CONVERGED = "unfinished", "last-converged"
FINISHED = ("converged", "max_iterations")
"""The statuses of a run that ended by itself."""


def destination(directory: Path, status: str) -> Path:
    """The folder for the files of a run of this status, before or after they are written."""
    if status == "interrupted" and _stored_summary(directory).get("status") in FINISHED:
        return destination(directory / UNFINISHED, status)
    return directory


@contextmanager
def publish_result(directory: Path, summary: Mapping[str, Any]) -> Iterator[Path]:
    """Yield a staging directory, as `publish` does, for the result that has this summary."""
    place, copy = destination(directory, summary["status"]), directory / LAST_CONVERGED
    with publish(place) as staging:
        files = manifest.set_of(place, "summary.json")
        if place != directory:
            findings.warn(
                "result-kept",
                f"This run did not finish, so its files are in {place}. Those in {directory} are "
                "an earlier run's, and stay until another finishes.",
            )
        elif files and _is_converged(_stored_summary(place)) and not _is_converged(summary):
            with publish(copy) as kept:
                for path in files:
                    shutil.copy2(path, kept)
            findings.warn("result-kept", f"The earlier, converged result is now in {copy}.")
        yield staging
    if _is_converged(summary):
        remove_set(copy, "summary.json")
    if summary["status"] in FINISHED:
        remove_set(destination(directory / UNFINISHED, "interrupted"), "summary.json")


def _stored_summary(directory: Path) -> Mapping[str, Any]:
    summary = store.read_json(directory / "summary.json")
    with suppress(BoundTVError):
        return summary or store.load(directory / "result.h5").summary
    return summary


def _is_converged(summary: Mapping[str, Any]) -> bool:
    return summary.get("status") == "converged" and summary.get("method") != "forward"
