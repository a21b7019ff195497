"""Choosing shapes by their attributes, as the key `where` asks."""

import difflib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from boundtv_cli.config.document import key_name
from boundtv_cli.config.schema import Where
from boundtv_cli.core.arrays import Array, Mask
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.numbers import parse_number

_MOST_LISTED = 30


def matching(path: Path, attributes: Mapping[str, Array], where: Where, count: int) -> Mask:
    """Which of `count` rows have the values that `where` asks for. Each attribute is (count,) text.

    Case and the choice of blank, hyphen or underscore are ignored. A value that no cell spells is
    compared as a number, so that 7 finds 007 and 7.0.
    """
    chosen = np.ones(count, bool)
    for name, wanted in where.items():
        own = next((one for one in attributes if key_name(one) == key_name(name)), None)
        if own is None:
            raise InputError(
                f"{path} has no attribute {name!r}, as where asks. It has "
                f"{_listing(name, list(attributes))}."
            )
        cells = attributes.get(name, attributes[own])
        present, found = np.unique(cells[chosen]).tolist(), []
        for value in (wanted,) if isinstance(wanted, str) else wanted:
            number = parse_number(value)
            equal = [cell for cell in present if key_name(cell) == key_name(value)] or [
                cell for cell in present if number is not None and parse_number(cell) == number
            ]
            if not equal:
                among = "shape" if chosen.all() else "shape that meets the rest of where"
                raise InputError(
                    f"{path}: no {among} has {own} = {value!r}. Its values are "
                    f"{_listing(value, present)}."
                )
            found += equal
        chosen &= np.isin(cells, found)
    return chosen


def _listing(wanted: str, names: list[str]) -> str:
    """The names for a message, those most like `wanted` first, and cut short if they are many."""
    shown = difflib.get_close_matches(wanted, list(filter(None, names)), _MOST_LISTED, 0)
    return (", ".join(map(repr, shown)) or "none") + (", ..." if len(names) > _MOST_LISTED else "")
