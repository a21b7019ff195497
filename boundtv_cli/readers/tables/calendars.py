"""Columns and axes of dates."""

from collections.abc import Callable

import numpy as np

from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.dates import possible_dates
from boundtv_cli.readers.dataset_file import Variable
from boundtv_cli.readers.tables.layout import is_gap


def parse_dates(texts: Array, order: str | None, place: Callable[[int], str]) -> Array:
    """Dates as datetime64[D], NaT for gaps. One order of day and month must fit every row."""
    spellings, first, inverse = np.unique(texts, return_index=True, return_inverse=True)
    meanings = {
        n: possible_dates(str(text)) for n, text in enumerate(spellings) if not is_gap(text)
    }
    if not all(str(spellings[n])[:4].isdigit() for n in meanings):
        keys.claim("date_order")
    orders = [order] if order else ["dmy", "mdy"]
    for n in sorted(meanings, key=lambda n: first[n]):
        orders = [one for one in orders if one in meanings[n]]
        if not orders:
            cause = "puts day and month in another order than the rest, or than date_order"
            raise InputError(
                f"{place(first[n])}: {str(spellings[n])!r} "
                f"{cause if meanings[n] else 'is not a date'}. Write dates as 2024-01-31, or set "
                "columns: {date: none} if the column is not to be read."
            )
    dates = np.full(len(spellings), "NaT", "datetime64[D]")
    for n, meaning in meanings.items():
        if meaning[orders[0]] != meaning[orders[-1]]:
            raise InputError(
                f"{place(first[n])}: the date {spellings[n]} is ambiguous: {meaning['dmy']} or "
                f"{meaning['mdy']}. Set date_order to dmy or mdy, or write dates as 2024-01-31."
            )
        dates[n] = meaning[orders[0]]
    return dates[inverse]


def variable_dates(variable: Variable) -> Array:
    """A dataset of dates, spelt out or counted in CF's way (`days since 2020-01-01`)."""
    where = f"{variable.path}: {variable.name}"
    if " since " in variable.unit:
        dates = variable.counted_dates()
    else:
        dates = parse_dates(variable.texts(), None, lambda _: where)
    if np.isnat(dates).any():
        raise InputError(f"{where} has a gap. Every entry needs a date.")
    return dates
