"""Which keys of a config took effect while a file was read.

Code calls `claim` at the point where it applies a key. When the enclosing `tracking` block ends,
each key that was set and never claimed is warned of, so a reader that overlooks a key cannot drop
it in silence.
"""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from boundtv_cli.core import findings

_PURPOSES = {
    "columns": "a column that this format and kind use, and that no other key replaces",
    "dataset": "a sheet, layer, band, group or zip member that the file holds",
    "date_order": "dates that are written as text with the year last",
    "decimal": "numbers that are written as text with that mark",
    "encoding": "text that does not state an encoding of its own",
    "geometry_file": "the look angles of kind: los, where look does not give them",
    "length_unit": "a file with coordinates that are lengths",
    "crs": "a file with coordinates on a map",
    "look": "a heading that the config or a column gives",
    "nodata": "a value other than 0, since a series is 0 on its reference date",
    "reference": "a place given by x and y, and not by a station's name",
    "reference_date": "a series, while dates without series: true gives one interval",
    "sigma": "noise that no covariance replaces, as do auto, a nugget, a quiet area and a file",
    "sigma_floor": "a set that has sigmas",
}
"""What a key is for, as the cause in the warning that it had no effect."""
_open: ContextVar[tuple[Any, set[str]] | None] = ContextVar("claimed_keys", default=None)


def claim(*names: str) -> None:
    """Record that these keys took effect, or agree with the file, whether or not they are set.

    A name is such as `unit` or `columns.sigma`. That of a section stands for all the keys in it.
    """
    if tracked := _open.get():
        tracked[1].update(names)


@contextmanager
def tracking(section: Any, prefix: str = "its key ") -> Iterator[None]:
    """Warn of each key that `section` sets and this block does not claim.

    `section` is a dataclass of the config that has a `file`, and `prefix` comes before a key's name
    in a message. A block within another for the same section leaves the warnings to the outer one.
    """
    outer = _open.get()
    if outer and outer[0] is section:
        yield
        return
    claimed = {"file"}
    token = _open.set((section, claimed))
    try:
        yield
    finally:
        _open.reset(token)
    for name in _unclaimed(section, claimed):
        purpose = _PURPOSES.get(name.partition(".")[0], "another kind of file")
        findings.warn(
            "no-effect",
            f"{section.file.name}: {prefix}{name} has no effect. It is for {purpose}. Remove it.",
        )


def _unclaimed(section: Any, claimed: set[str], prefix: str = "") -> Iterator[str]:
    """The dotted names of the keys that differ from their defaults and were not claimed."""
    for field in dataclasses.fields(section):
        name, value = prefix + field.name, getattr(section, field.name)
        if name in claimed or value == field.default:
            continue
        if dataclasses.is_dataclass(value):
            yield from _unclaimed(value, claimed, f"{name}.")
        elif isinstance(value, dict):
            yield from (f"{name}.{key}" for key in value if f"{name}.{key}" not in claimed)
        else:
            yield name
