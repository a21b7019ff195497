"""Each reservoir of a run as a result of its own, so that one code writes, draws and tells all."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import slug
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import Summary


def name_endings(names: Iterable[str]) -> list[str]:
    """A safe "-NAME" for each name's files, distinct even where letter case is ignored."""
    endings: dict[str, str] = {}
    for position, name in enumerate(names, start=1):
        ending = f"-{slug(name) or position}"
        while ending.lower() in endings:
            ending += f"-{position}"
        endings[ending.lower()] = ending
    return list(endings.values())


def reservoir_endings(names: Iterable[str]) -> list[str]:
    """What follows the stem of each reservoir's files: nothing for the first, or else "-NAME"."""
    return ["", *name_endings(names)[1:]]


def has_several(result: Result) -> bool:
    """Whether the run had two reservoirs or more. A list of one is shown as a plain `reservoir`."""
    return len(result.reservoirs) > 1


def apart(result: Result) -> dict[str, Result]:
    """Each reservoir's result, by the ending of its files. A run of one gives itself.

    Of several, each has a `name` in its summary beside the run's `status` and `method`, and as its
    `fits` the sets of motion and its own gauges.
    """
    if not has_several(result):
        return {"": result}
    run = {"status": result.summary["status"], "method": result.summary["method"]}
    found = []
    for index, reservoir in enumerate(result.reservoirs):
        own = {key: value for key, value in reservoir.summary.items() if value is not None}
        summary: Any = {**(run if index else result.summary), **own}
        fits = [fit for fit in result.fits if KINDS[fit.kind].is_motion or fit.reservoir == index]
        found.append(replace(reservoir, summary=summary, fits=tuple(fits)))
    return dict(zip(reservoir_endings(reservoir_names(result)), found, strict=True))


def reservoir_names(result: Result) -> list[str]:
    """The names of the config's `reservoirs`, in the order of each `Fit.parts`."""
    return [reservoir.summary["name"] for reservoir in result.reservoirs]


def reservoir_title(summary: Summary) -> str:
    """The heading of one among several reservoirs, such as "Reservoir gas"; "" for a lone one."""
    return f"Reservoir {summary['name']}" if summary.get("name") else ""
