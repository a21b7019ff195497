"""Reading a property of a simulator's grid from GRDECL text or a deck, edited as OPM Flow does."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import GridFile
from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import parse_unit
from boundtv_cli.readers.simulator.deck import SECTIONS, Entry, cell_box, read_deck, text_holds
from boundtv_cli.readers.simulator.grid import Grid
from boundtv_cli.readers.simulator.header import dimensions
from boundtv_cli.readers.spatial.grids import converted

_UNITS = {"YMODULE": "GPa", "DPRESS": "MPa", "DVOLAREA": "m"}
"""The units that OPM and boundtv define for their keywords, in every unit system."""
_STIFFEST_GPA = 200  # No rock's Young's modulus reaches this.
_NUMBERS = re.compile(r"\s*+[\d.*+-][\s\d.*+EeDd-]*+/")
_EDITS = {
    "EQUALS": ("EQUALS", "target a box"),
    "ADD": ("ADDX", "target a box"),
    "MULTIPLY": ("MULTX", "target a box"),
    "MINVALUE": ("MINLIM", "target a box"),
    "MAXVALUE": ("MAXLIM", "target a box"),
    "COPY": ("COPY", "source target box"),
    "OPERATE": ("", "target box operation source a b"),
    "EQUALREG": ("EQUALS", "target a region regions"),
    "ADDREG": ("ADDX", "target a region regions"),
    "MULTIREG": ("MULTX", "target a region regions"),
    "COPYREG": ("COPY", "source target region regions"),
    "OPERATER": ("", "target region operation source a b regions"),
}
"""The operation of each keyword that edits an array, and the items of its records."""
_OPERATIONS: dict[str, Callable[[Array, Array, float, float], Array | float]] = {
    "EQUALS": lambda old, x, a, b: a,
    "COPY": lambda old, x, a, b: x,
    "ADDX": lambda old, x, a, b: x + a,
    "MULTX": lambda old, x, a, b: a * x,
    "MULTA": lambda old, x, a, b: a * x + b,
    "MULTP": lambda old, x, a, b: a * x**b,
    "POLY": lambda old, x, a, b: old + a * x**b,
    "MULTIPLY": lambda old, x, a, b: old * x,
    "SLOG": lambda old, x, a, b: 10 ** (a + b * x),
    "INV": lambda old, x, a, b: 1 / x,
    "MINLIM": lambda old, x, a, b: np.maximum(x, a),
    "MAXLIM": lambda old, x, a, b: np.minimum(x, a),
}
"""A target's new values, from its old ones, the source's values x, and the record's a and b."""
_REGION_SETS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}


@dataclass(frozen=True)
class _Edit:
    """A change to an array, in the deck's words. Without an operation, the entry lists values."""

    entry: Entry
    box: list[str]
    target: str
    operation: str = ""
    source: str = ""
    a: str = "0"
    b: str = "0"
    region: str = "0"
    regions: str = ""
    """The array in which `region` is a value."""

    @property
    def inputs(self) -> set[str]:
        """The other arrays that it reads."""
        return {self.source, self.regions} - {""}


def is_deck(path: Path) -> bool:
    """Whether this is a text file in which a slash may end a record."""
    return text_holds(path, r"/(?<=[\s\d']/)(?![\w/])")


def read_grdecl(source: GridFile, grid: Grid, has_unit: bool = True) -> Array | None:
    """[j, i]: the mean of a property over each column by bulk volume, or None if there is none."""
    entries = read_deck(source.file, _EDITS)
    if not (edits := list(_edits(entries))):
        return None
    keys.claim("dataset")
    name = _choose_property(edits, source.dataset, source.file)
    cells = _edited(name, edits, entries, grid.activity.pore_volume.shape)
    values = grid.activity.first(cells.ravel(), name)
    unit = "" if source.unit else _UNITS.get(name, "")
    too_stiff = unit == "GPa" and np.any(values > _STIFFEST_GPA)
    if too_stiff or (name == "PRESSURE" and not source.unit):
        unit = "MPa" if too_stiff else grid.header.pressure_unit
        findings.warn(
            "assumed-unit",
            f"{source.file}: {name} was read in {unit}, "
            f"{'being too large for GPa' if too_stiff else 'as in the deck'}. Set its key unit.",
        )
    findings.note(
        f"{source.file.name}: {name}, averaged over each column by bulk volume"
        + ("" if unit or source.unit else ". It has no unit, so a pressure or modulus is in MPa")
    )
    lengths = parse_unit(grid.header.length_unit) if has_unit else None
    return grid.column_means(converted(source, values, unit, lengths))


def _edited(name: str, edits: list[_Edit], entries: list[Entry], shape: tuple[int, ...]) -> Array:
    """The array's final values on cells of `shape` (continua, k, j, i), NaN where it has none."""
    arrays, chosen = {name: np.full(shape, np.nan)}, []
    for edit in reversed(edits):  # Only the property, and what it is made from, must fit the grid.
        if edit.target in arrays:
            arrays |= {other: np.full(shape, np.nan) for other in edit.inputs - arrays.keys()}
            chosen.append(edit)
    for edit in reversed(chosen):
        _apply(edit, arrays)
    if steps := dict.fromkeys(edit.entry.keyword for edit in reversed(chosen) if edit.operation):
        findings.note(f"{name} is edited by {', '.join(steps)}")
    for entry in entries:
        words = re.findall(r"\b[A-Z]\w*", re.sub("/.*", "", entry.text).upper())
        known = entry.keyword in _EDITS or entry.keyword.startswith(("RPT", "FAULTS"))
        garbled = entry.keyword in arrays and entry.text.strip() and not _NUMBERS.match(entry.text)
        if entry.keyword == "IMPORT" or garbled or (not known and arrays.keys() & words):
            _warn_of_unapplied(entry, name, "boundtv cannot read it")
    return arrays[name]


def _edits(entries: list[Entry]) -> Iterator[_Edit]:
    """Each list of values and each record of an edit, with the box and the regions it acts on."""
    box: list[str] = []
    latest, usual_regions = box, "FLUXNUM"
    for entry in entries:
        if entry.keyword in _EDITS and entry.text:
            given, own_box = _record_items(entry)
            latest = own_box if any(own_box) else latest  # Else the previous record's holds.
            if "regions" in given:
                usual = "OPERNUM" if entry.keyword == "OPERATER" else usual_regions
                given["regions"] = _REGION_SETS.get(given["regions"], given["regions"]) or usual
            edit = _Edit(entry, [] if "regions" in given else latest, **given)
        else:
            if entry.keyword in ("BOX", "ENDBOX", *SECTIONS):
                box = entry.items if entry.keyword == "BOX" else []
            latest = box
            if entry.keyword == "BOX" or not _NUMBERS.match(entry.text):
                continue
            edit = _Edit(entry, box, target=entry.keyword)
        usual_regions = "MULTNUM" if edit.target == "MULTNUM" else usual_regions
        yield edit


def _record_items(entry: Entry) -> tuple[dict[str, str], list[str]]:
    """The items of an edit's record by their names in `_EDITS`, and those of its box."""
    operation, layout = _EDITS[entry.keyword]
    items = iter(item.upper() for item in entry.items)
    given, box = {"operation": operation, "target": ""}, []
    for name in layout.split():
        if name == "box":
            box = list(islice(items, 6))
        else:
            default = "0" if not operation and name in ("a", "b") else ""
            given[name] = next(items, "") or default
    return given, box


def _choose_property(edits: list[_Edit], name: str | None, path: Path) -> str:
    """The array that `name` spells, or else the only one that does not number an edit's regions."""
    held = list(dict.fromkeys(edit.target for edit in edits))
    if name and name.upper() in held:
        return name.upper()
    regions = {edit.regions for edit in edits}
    held = [array for array in held if array not in regions]
    listed = {edit.target for edit in edits if edit.entry.keyword not in _EDITS} & set(held)
    problem = (
        f"{path} holds the properties {', '.join(held[:30])}. Name one, as in "
        f"{{file: {path.name}, dataset: NAME}}."
    )
    if name or len(listed or held) != 1:
        raise InputError(problem)
    (name,) = listed or held
    if len(held) > 1:
        findings.warn("assumed-columns", f"{problem} {name} was taken.")
    return name


def _apply(edit: _Edit, arrays: dict[str, Array]) -> None:
    """Change the edit's target among `arrays`, which are each (continua, k, j, i)."""
    entry, (continua, *shape) = edit.entry, arrays[edit.target].shape
    box = cell_box(edit.box, shape, continua, entry.place)
    cells = {name: array.reshape(-1, *shape[1:])[box] for name, array in arrays.items()}
    old, x = cells[edit.target], cells[edit.source or edit.target]
    if entry.keyword not in _EDITS:
        new = _listed_values(entry, old.shape, 1 if edit.box else continua)
        np.copyto(old, new, where=~np.isnan(new))
    elif edit.operation not in _OPERATIONS:
        _warn_of_unapplied(entry, edit.target, f"boundtv does not know {edit.operation!r}")
    elif absent := [name for name in edit.inputs if np.isnan(arrays[name]).all()]:
        _warn_of_unapplied(entry, edit.target, f"the file does not give {absent[0]} before it")
    else:
        a, b, region = _numbers([edit.a, edit.b, edit.region], entry)
        with np.errstate(all="ignore"):
            new = np.asarray(_OPERATIONS[edit.operation](old, x, a, b))
        np.copyto(old, new, where=cells[edit.regions] == region if edit.regions else True)


def _listed_values(entry: Entry, shape: tuple[int, ...], continua: int) -> Array:
    """A keyword's numbers on cells of `shape`. `3*0.5` is three values, and `3*` three gaps.

    With two `continua`, the values may be those of the matrix alone.
    """
    runs = [word.rpartition("*") for word in entry.text.partition("/")[0].split()]
    counts = _numbers([count if star else "1" for count, star, _ in runs], entry)
    sizes = np.prod(shape), np.prod(shape) / continua
    if counts.sum() not in sizes or np.any((counts < 0) | (counts % 1 > 0)):
        raise InputError(
            f"{entry.place}: {entry.keyword} holds {counts.sum():,.0f} values, but the grid or its "
            f"BOX has {dimensions(shape)} = {np.prod(shape):,} cells. Export it for every cell, "
            "the inactive ones too."
        )
    values = _numbers([value or "nan" for _, _, value in runs], entry)
    return np.resize(np.repeat(values, counts.astype(int)), shape)


def _numbers(words: list[str], entry: Entry) -> Array:
    try:
        return np.array([word.upper().replace("D", "E") for word in words], dtype=float)
    except ValueError as error:
        raise InputError(f"{entry.place}: {entry.keyword} needs numbers: {error}.") from error


def _warn_of_unapplied(entry: Entry, name: str, cause: str) -> None:
    findings.warn(
        "unused-content",
        f"{entry.place}: {entry.keyword} may change {name}, but is not applied, because {cause}. "
        "Export the finished property instead.",
    )
