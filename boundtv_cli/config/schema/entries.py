"""The `reservoirs` section: an entry's keys, and the rules that tie the entries to each other."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

from dataclasses import dataclass

from boundtv_cli.config.schema.appraisal import Region
from boundtv_cli.config.schema.common import Auto, GridFile, Problems, key
from boundtv_cli.config.schema.inversion import Bounds, Constraint
from boundtv_cli.config.schema.reservoir import ReservoirConfig

MOST_RESERVOIRS = 8  # a stated limit
OWN_SECTIONS = ("bounds", "constraints", "prior", "regions", "truth")
"""The top-level sections that each entry has for itself."""


@dataclass(frozen=True, kw_only=True)
class ReservoirEntry(ReservoirConfig):
    """One of several reservoirs, with what is known of it and what is asked about it."""

    name: str = key("needed if there are several", "")
    weight: float | Auto = key("scales its part of the regulariser", "auto", above=0)
    bounds: Bounds = key("limits on the model", Bounds())
    constraints: tuple[Constraint, ...] = key("further linear limits on the model", ())
    prior: GridFile | None = key("the expected model; TV acts on the difference from it", None)
    regions: tuple[Region, ...] = key("parts of the reservoir to report on", ())
    truth: GridFile | None = key("the true model of a simulation, to measure errors by", None)


def entries_problems(entries: tuple[ReservoirEntry, ...]) -> Problems:
    """What keeps the entries from being told apart, or from lying in one earth."""
    if not 1 <= len(entries) <= MOST_RESERVOIRS:
        yield "", f"has {len(entries)} entries, but takes 1 to {MOST_RESERVOIRS}"
    names = [entry.name.casefold() for entry in entries]
    crs = next((entry.crs for entry in entries if entry.crs), "")
    for n, entry in enumerate(entries):
        if not entry.name and len(entries) > 1:
            yield f"{n}.name", "is missing. Give each of several reservoirs a name"
        if (first := names.index(names[n])) != n:
            yield f"{n}.name", f"repeats {entries[first].name} of reservoirs.{first}. Rename one"
        if entry.geometry != (geometry := entries[0].geometry):
            yield f"{n}.geometry", f"is {entry.geometry}, but the first's is {geometry}. Use one"
        if entry.crs and entry.crs.casefold() != crs.casefold():
            yield f"{n}.crs", f"differs from {crs}, but all share one projection. State it once"
        if n and entry.rock and entry.rock.calibrate:
            yield f"{n}.rock.calibrate", "is for the first reservoir only. Put this one first"
