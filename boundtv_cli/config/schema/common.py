"""What the sections share: how a key is declared, and how a problem with one is worded."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from typing import Any, Literal

Auto = Literal["auto"]
Interval = tuple[float, float]
Vertices = tuple[tuple[float, float], ...]
Where = dict[str, str | tuple[str, ...]]
"""From an attribute of shapes to the value that it must have, or to several that it may have."""
Problems = Iterator[tuple[str, str]]
"""What is wrong with a section, as pairs of a dotted key and the rest of the sentence."""
MAP_ONLY = "is for geometry: map only. Remove it, or set reservoir.geometry: map"
WHERE_HELP = "attribute → value or list of values; only the shapes that have them are taken"


def key(text: str, default: Any = MISSING, **limits: float) -> Any:
    """Declare a key. `limits` are `above`, `least`, `below` and `most`, and bind numbers only."""
    return field(default=default, metadata={"help": text, **limits})


@dataclass(frozen=True, kw_only=True)
class GridFile:
    """Values on a grid. A bare path stands for `{file: path}`."""

    file: Path = key("a table, raster or surface file")
    dataset: str | None = key("the dataset, variable or column to take", None)
    crs: str | None = key("the file's projection, if it states none", None)
    unit: str | None = key("of its values, if it states none, such as ft or psi", None)
    length_unit: str | None = key("of its coordinates, if it states none", None)
    sign: Literal[1, -1] = key("-1 negates the values, turning elevation into depth", 1)
    dates: tuple[datetime.date, datetime.date] | None = key(
        "[first, last]: a restart file's change between them", None
    )


@dataclass(frozen=True, kw_only=True)
class ShapeFile:
    """Some of the polygons in a file."""

    file: Path = key("a shapefile, GeoPackage, GeoJSON or table of vertices")
    where: Where | None = key(WHERE_HELP, None)


Field = float | GridFile
Polygon = Path | ShapeFile | Vertices


@dataclass(frozen=True, kw_only=True)
class Box:
    """A rectangle in metres. A side that is not given has no limit."""

    x: Interval | None = key("[low, high] in the reservoir's coordinates", None)
    y: Interval | None = key("[low, high] in the reservoir's coordinates", None)


def prefixed(prefix: str, found: Problems) -> Problems:
    """The problems of a section, with their keys placed under `prefix`."""
    for key, problem in found:
        yield f"{prefix}.{key}".rstrip("."), problem


def given(section: Any, *names: str) -> list[str]:
    """Those of these keys that the section sets."""
    return [name for name in names if getattr(section, name) is not None]


def duplicate_name_problems(key: str, items: Sequence[Any]) -> Problems:
    """A problem for each item of a list whose name an earlier item has."""
    first: dict[str, int] = {}
    for n, item in enumerate(items):
        if item.name is not None and first.setdefault(item.name, n) != n:
            yield f"{key}.{n}.name", f"repeats {item.name} of {key}.{first[item.name]}. Rename one"


def extent_problems(section: Any) -> Problems:
    """What is wrong with the x and y intervals and the polygon, in a section that has them."""
    for name in ("x", "y"):
        span = getattr(section, name, None)
        if isinstance(span, tuple) and span[0] >= span[1]:
            yield name, f"is [{span[0]:g}, {span[1]:g}], but must be [low, high]"
    polygon = getattr(section, "polygon", None)
    if polygon is not None and given(section, "x", "y"):
        yield "polygon", "is given as well as x or y. Keep one region"
    if isinstance(polygon, tuple) and len(polygon) < 3:
        yield "polygon", "needs at least 3 corners"
