"""Matrices and vectors: the rows of a constraint, their limits, and covariances."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import check_file, decode
from boundtv_cli.readers import limits
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.tables.table import Table

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TRIPLET = ("row|i|constraint", "col|column|j|cell", "value|val|v|weight|coefficient|data")


def read_dense(path: Path) -> Array:
    """An array from a .npy file, an HDF5 or NetCDF dataset, or a table of numbers."""
    with Source(path) as source:
        return dense(source)


def dense(source: Source) -> Array:
    """The array in a file that is already open."""
    if source.format == "npy":
        with limits.parsing(source.path, "a NumPy array"):
            stored = np.load(source.path, mmap_mode="r", allow_pickle=False)
            limits.check_shape(stored.shape, str(source.path))
            return np.array(stored.astype(float, casting="same_kind"))
    if source.has_datasets:
        dataset_file = source.dataset_file
        arrays = [v for v in dataset_file.variables.values() if v.shape and v.dtype.kind in "biuf"]
        arrays = [v for v in arrays if len(v.shape) > 1] or arrays
        return dataset_file.only(arrays, "array").numbers()
    return _table_array(source.table)


def _table_array(table: Table) -> Array:
    """A table's numbers as (rows, columns)."""
    wanted = list(range(len(table.names)))
    for end in (-1, 0):  # a column of remarks or labels at either side
        if len(wanted) > 1 and wanted[end] in table.text_columns and any(table.names):
            del wanted[end]
    columns = table.numbers(wanted)
    if any(table.names) and not table.names[wanted[-1]] and np.isnan(columns[-1]).all():
        del columns[-1]  # left by a separator at the end of each line
    return np.column_stack(columns)


def read_vector(path: Path) -> Array:
    """One row or column of numbers. Infinities are kept; a gap is an error."""
    values = read_dense(path)
    if values.size != max(values.shape, default=1):
        raise InputError(
            f"{path} is {_shape(values)}, where one column of numbers is needed. Write one per "
            "line, with decimal points."
        )
    if np.isnan(values).any():
        raise InputError(
            f"{path}: entry {np.isnan(values).argmax() + 1} is empty or NaN. Give a number, or "
            "inf or -inf for no limit."
        )
    return values.ravel()


def read_sparse(path: Path, cells: int | Sequence[int]) -> "csr_array":
    """A matrix whose number of columns is `cells`, or one of them.

    From SciPy's .npz, Matrix Market, a table headed row,column,value that counts from 0, or any
    dense array.
    """
    from scipy import sparse

    widths = sorted(int(n) for n in np.atleast_1d(cells))
    with Source(path) as source:
        if source.format == "zip" and "format.npy" in source.archive.namelist():
            matrix = _read_npz(source)
        elif source.format == "text" and _is_market(path):
            matrix = _read_market(path)
        elif source.has_cells and (columns := _triplet_columns(source.table)):
            matrix = _from_triplets(source.table, columns, widths)
        else:
            matrix = np.atleast_2d(dense(source))
    if matrix.ndim != 2 or matrix.shape[1] not in widths or not matrix.shape[0]:
        raise InputError(
            f"{path} is {_shape(matrix)}, but needs a row per constraint and a column per cell: "
            f"{' or '.join(map(str, widths))} columns. A sparse table needs the header "
            "row,column,value."
        )
    limits.check_shape(matrix.shape[:1], str(path))
    with limits.parsing(path, "a matrix of real numbers"):
        result = sparse.csr_array(matrix.astype(float, casting="same_kind"))
    if not np.isfinite(result.data).all():
        raise InputError(f"{path} has empty, NaN or infinite entries. Write 0 for no weight.")
    return result


def _shape(array: Any) -> str:
    return " × ".join(map(str, array.shape))


def _read_npz(source: Source) -> Any:
    from scipy import sparse

    size = sum(member.file_size for member in source.archive.infolist())
    if size > 8 * limits.MAX_VALUES:
        limits.check_unzipped(source.path, size, 8 * limits.MAX_VALUES)
    with limits.parsing(source.path, "a SciPy sparse matrix"):
        matrix = sparse.load_npz(source.path)  # which refuses pickled objects
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix


def _is_market(path: Path) -> bool:
    with path.open("rb") as file:
        return b"%%matrixmarket" in file.read(64).replace(b"\0", b"").lower()


def _read_market(path: Path) -> Any:
    from scipy.io import mminfo, mmread

    check_file(path, limits.MAX_TEXT_BYTES)
    data = decode(path.read_bytes(), path)[0].encode() + b"\n"
    if stray := re.search(rb"(?m)^[^%\n]*[^-+.\deE\s%][^%\n]*$", data):
        line = data.count(b"\n", 0, stray.start()) + 1
        raise InputError(f"{path}, line {line}: Matrix Market takes only plain numbers, as 1.5e-3.")
    with limits.parsing(path, "Matrix Market"):
        limits.check_shape([mminfo(io.BytesIO(data))[2]], str(path))
        return mmread(io.BytesIO(data), spmatrix=False)


def _triplet_columns(table: Table) -> list[int]:
    """The columns headed row, column and value, in that order, or none."""
    stems = table.stems
    columns = [n for name in _TRIPLET for n, stem in enumerate(stems) if re.fullmatch(name, stem)]
    return columns if len(columns) == 3 else []


def _from_triplets(table: Table, columns: list[int], widths: list[int]) -> Any:
    from scipy import sparse

    row, column, value = table.numbers(columns)
    for name, index, stop in (("row", row, limits.MAX_VALUES), ("column", column, widths[-1])):
        wrong = ~((index >= 0) & (index < stop) & (index == np.floor(index)))
        if wrong.any():
            n = int(wrong.argmax())
            raise InputError(
                f"{table.place(n)}: {name} is {index[n]:g}, but must be a whole number from 0 to "
                f"{stop - 1:,}. Rows and columns count from 0."
            )
    if row.min() > 0:
        raise InputError(
            f"{table.path} has no row 0. Rows and columns count from 0: if this file counts "
            "from 1, subtract 1 from both."
        )
    shape = int(row.max()) + 1, next(width for width in widths if width > column.max())
    return sparse.coo_array((value, (row.astype(int), column.astype(int))), shape=shape)
