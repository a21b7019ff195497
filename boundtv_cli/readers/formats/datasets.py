"""The one-dimensional datasets of an HDF5 or NetCDF file, as a table."""

import math
import statistics
from collections.abc import Sequence

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.dataset_file import DatasetFile, Variable
from boundtv_cli.readers.tables.calendars import variable_dates
from boundtv_cli.readers.tables.table import Table


class DatasetTable(Table):
    """A table whose columns are the datasets under `group`, or else beside the `named` ones."""

    def __init__(self, file: DatasetFile, group: str | None, named: Sequence[str] = ()) -> None:
        columns, rows = _find_columns(file, group, {name.strip("/") for name in named})
        self.columns = [v for v in columns if max(v.shape) > 1 or rows == 1]
        headers = [v.leaf if v.unit in ("", "1") else f"{v.leaf} ({v.unit})" for v in self.columns]
        super().__init__(file.path, headers, rows)
        self.unread = file.unread()
        self.notes.append(f"{file.format} file of 1-D datasets, {rows:,} rows")

    def listing(self) -> str:
        return f"{super().listing()} {self.unread}".strip()

    def find(self, wanted: str | int, key: str) -> int:
        paths = [variable.name for variable in self.columns]
        name = str(wanted).strip("/")
        return paths.index(name) if name in paths else super().find(wanted, key)

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        return [self._check_length(n, self.columns[n].numbers().ravel()) for n in columns]

    def texts(self, column: int) -> Array:
        variable = self.columns[column]
        is_time = " since " in variable.unit
        texts = variable_dates(variable).astype(str) if is_time else variable.texts()
        return self._check_length(column, texts)

    def _check_length(self, column: int, values: Array) -> Array:
        if len(values) != self.rows:
            raise InputError(
                f"{self.path}: {self.columns[column].name} has {len(values):,} values, where the "
                f"other datasets have {self.rows:,}. Each needs one value per point."
            )
        return values


def _find_columns(
    file: DatasetFile, group: str | None, named: set[str]
) -> tuple[list[Variable], int]:
    """The datasets that make up the table, and their commonest length."""
    vectors = list(filter(_is_vector, file.variables.values()))
    given = [v for v in vectors if v.name in named]
    groups = {v.group for v in given or vectors}
    if group:
        groups = {group.strip("/")}
    elif not given and "" in groups:
        groups = {""}
    columns = [v for v in vectors if v.group in groups]
    if not columns or (len(groups) > 1 and not given):
        raise InputError(
            f"{file.path}: expected one group of 1-D datasets, such as x and value. "
            f"Set dataset to the group, or columns to the datasets. {file.listing()}"
        )
    return columns, statistics.mode(max(v.shape) for v in given or columns)


def _is_vector(variable: Variable) -> bool:
    """Whether all its values lie along one axis, as in the shapes (n,) and (n, 1)."""
    return bool(variable.shape) and max(variable.shape) == math.prod(variable.shape)
