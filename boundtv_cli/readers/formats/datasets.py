"""The one-dimensional datasets of an HDF5 or NetCDF file, as a table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.readers.dataset_file import DatasetFile
from boundtv_cli.readers.tables.calendars import variable_dates
from boundtv_cli.readers.tables.table import Table


class DatasetTable(Table):
    """Columns are the datasets under `group`, or else beside the `named` ones."""

    def __init__(self, file: DatasetFile, group: str | None, named: Sequence[str] = ()) -> None:
        columns = [
            variable
            for variable in file.variables.values()
            if variable.shape and max(variable.shape) == np.prod(variable.shape, dtype=float)
        ]
        given = [v for v in columns if v.name in {name.strip("/") for name in named}]
        homes = {v.name.rpartition("/")[0] for v in given or columns}
        if group:
            homes = {group.strip("/")}
        elif not given and "" in homes:
            homes = {""}
        columns = [v for v in columns if v.name.rpartition("/")[0] in homes]
        if not columns or (len(homes) > 1 and not given):
            raise InputError(
                f"{file.path}: expected one group of 1-D datasets, such as x and value. "
                f"Set dataset to the group, or columns to the datasets. {file.listing()}"
            )
        rows = Counter(max(v.shape) for v in given or columns).most_common(1)[0][0]
        self.columns = [v for v in columns if max(v.shape) > 1 or rows == 1]
        names = [v.name.rpartition("/")[2] for v in self.columns]
        labelled = [
            f"{name} ({v.unit})" if v.unit not in ("", "1") else name
            for name, v in zip(names, self.columns, strict=True)
        ]
        super().__init__(file.path, labelled, rows)
        self.unread = file.unread()
        self.notes.append(f"{file.format} file of 1-D datasets, {rows:,} rows")

    def listing(self) -> str:
        return f"{super().listing()} {self.unread}".strip()

    def find(self, wanted: str | int, key: str) -> int:
        paths = [variable.name for variable in self.columns]
        name = str(wanted).strip("/")
        return paths.index(name) if name in paths else super().find(wanted, key)

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        return [self._whole(n, self.columns[n].numbers().ravel()) for n in columns]

    def texts(self, column: int) -> Array:
        variable = self.columns[column]
        dated = " since " in variable.unit
        return self._whole(
            column, variable_dates(variable).astype(str) if dated else variable.texts()
        )

    def _whole(self, column: int, values: Array) -> Array:
        if len(values) != self.rows:
            raise InputError(
                f"{self.path}: {self.columns[column].name} has {len(values):,} values, where the "
                f"other datasets have {self.rows:,}. Each needs one value per point."
            )
        return values
