"""HDF5 and NetCDF files as named arrays with attributes.

Only data stored in the file itself are read: links, external storage and virtual datasets are not
followed.
"""

import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import fold
from boundtv_cli.readers import cf
from boundtv_cli.readers.limits import check_shape, check_sides, parsing

_LINKS = "Links, external storage and virtual datasets are not followed"
_CHUNK_CACHE = 2**25
"""Bytes of decompressed chunks kept for each dataset in use, enough for a window. A judgement."""


@dataclass(frozen=True)
class Variable:
    """One array of a file, which is read only when asked for."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    fetch: Callable[[Any], Any]
    dimensions: tuple[str, ...] = ()
    chunks: tuple[int, ...] | None = None
    netcdf: bool = False
    """Whether the NetCDF library wrote it, so that its default fill values apply."""

    def raw(self, index: Any = ...) -> Array:
        """The stored values: all of them, or those at a tuple of integers and slices."""
        if index is ...:
            check_shape(self.shape, f"{self.path}: {self.name}", self.dtype.itemsize)
        check_shape(self.chunks or (), f"{self.path}: a chunk of {self.name}", self.dtype.itemsize)
        with parsing(self.path, "HDF5 or NetCDF"):
            return np.asarray(self.fetch(index))

    def numbers(self, index: Any = ...) -> Array:
        """The values as floats, unpacked, with NaN for those that the file marks as gaps."""
        if self.dtype.kind not in "biuf":
            raise InputError(f"{self.path}: {self.name} holds {self.dtype}, not real numbers.")
        stored = self.raw(index)
        with parsing(self.path, "HDF5 or NetCDF"), np.errstate(all="ignore"):
            return cf.unpack(stored, self.attrs, netcdf=self.netcdf)

    def window(self, layer: int, rows: slice, columns: slice) -> Array:
        """Part of a grid stored as (y, x), or of one layer of a series stored as (date, y, x)."""
        return self.numbers((layer, rows, columns) if len(self.shape) == 3 else (rows, columns))

    @property
    def block(self) -> tuple[int, int] | None:
        """The rows and columns of a chunk of such a grid, if it is stored in chunks."""
        return (self.chunks[-2], self.chunks[-1]) if self.chunks else None

    def counted_dates(self) -> Array:
        """The dates of a variable whose unit is such as `days since 2020-01-01`."""
        calendar, where = str(self.attrs.get("calendar", "standard")), f"{self.path}: {self.name}"
        return cf.counted_dates(self.numbers().ravel(), self.unit, calendar, where)

    @property
    def leaf(self) -> str:
        """The name without its groups."""
        return self.name.rpartition("/")[2]

    @property
    def group(self) -> str:
        """The path of the group that holds it, which is empty at the root."""
        return self.name.rpartition("/")[0]

    def texts(self) -> Array:
        """The values as strings, in one row."""
        return np.array([str(_python_value(item)).strip() for item in self.raw().ravel()])

    @property
    def unit(self) -> str:
        """The unit as the file spells it, or an empty string."""
        keys = ("units", "unit", "UNIT", "Units", "UNITS")
        return str(next((self.attrs[key] for key in keys if key in self.attrs), ""))


@dataclass(frozen=True)
class DatasetFile:
    """The arrays of a file, by their full names, and its global attributes."""

    path: Path
    format: str
    attrs: dict[str, Any]
    variables: dict[str, Variable] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    """Names whose data are not in this file."""

    def get(self, name: str) -> Variable:
        """The array of this name. Its case and its groups may be left out if that is clear."""
        wanted = name.strip("/")
        found = [v for own, v in self.variables.items() if fold(own) == fold(wanted)]
        found = found or [v for v in self.variables.values() if fold(v.leaf) == fold(wanted)]
        if wanted in self.variables or len(found) == 1:
            return self.variables.get(wanted) or found[0]
        raise InputError(f"{self.path} has no dataset {name!r}. {self.listing()}")

    def listing(self) -> str:
        """A sentence that names the arrays, for a message."""
        shown = [f"{v.name} {v.shape}" for v in list(self.variables.values())[:30]]
        return f"It holds {', '.join(shown) or 'no datasets'}. {self.unread()}".strip()

    def unread(self) -> str:
        """A sentence that names the arrays stored elsewhere, if there are any."""
        return f"{_LINKS}: {', '.join(self.skipped[:10])}." if self.skipped else ""

    def check_grid(self, variable: Variable) -> None:
        """Refuse a variable that is neither a grid (y, x) nor a series of them (date, y, x)."""
        if len(variable.shape) not in (2, 3) or 0 in variable.shape:
            raise InputError(f"{self.path}: {variable.name} is not a grid. {self.listing()}")
        check_sides(variable.shape, f"{self.path}: {variable.name}")

    def only(self, candidates: Sequence[Variable], what: str) -> Variable:
        """The one candidate, or an error that asks for `dataset`."""
        if len(candidates) != 1:
            raise InputError(
                f"{self.path} holds {len(candidates) or 'no'} {what}s. Set dataset to the one to "
                f"read. {self.listing()}"
            )
        return candidates[0]


def open_hdf5(path: Path, stack: ExitStack) -> DatasetFile:
    """Open an HDF5 or NetCDF-4 file, which `stack` will close."""
    import h5py

    @functools.cache
    def dataset(name: str, chunk_bytes: int) -> Any:
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_chunk_cache(10007, max(_CHUNK_CACHE, 2 * chunk_bytes), 0.0)
        return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))

    def read(name: str, chunk_bytes: int, part: str | None, index: Any) -> Any:
        item = dataset(name, chunk_bytes)
        return (item.fields(part) if part else item)[index]

    def skip_links(group: Any) -> None:
        links = (n for n in group if not isinstance(group.get(n, getlink=True), h5py.HardLink))
        contents.skipped.extend(links)

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            skip_links(item)
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        attrs = _attributes(item.attrs)
        if item.is_virtual or item.external:
            contents.skipped.append(name)
            return
        if "not a netCDF variable" in str(attrs.get("NAME")):  # a dimension with no values
            return
        scales = item.attrs.get("DIMENSION_LIST", ())
        axes = tuple(file[refs[0]].name.strip("/") if len(refs) else "" for refs in scales)
        netcdf = "_NCProperties" in contents.attrs
        chunk_bytes = math.prod(item.chunks or ()) * item.dtype.itemsize
        for part in item.dtype.names or (None,):  # Each field of a compound type is a variable.
            full, dtype = (f"{name}/{part}", item.dtype[part]) if part else (name, item.dtype)
            fetch = functools.partial(read, name, chunk_bytes, part)
            contents.variables[full] = Variable(
                path, full, item.shape, dtype, attrs, fetch, axes, item.chunks, netcdf
            )

    with parsing(path, "HDF5"):
        file = stack.enter_context(h5py.File(stack.enter_context(path.open("rb")), "r"))
        contents = DatasetFile(path, "HDF5", _attributes(file.attrs))
        skip_links(file)
        file.visititems(add)  # visits hard links only
    return contents


def open_classic(path: Path) -> DatasetFile:
    """Open a classic NetCDF file."""
    from scipy.io import netcdf_file

    def read(name: str, index: Any) -> Array:
        # The file is mapped anew for each window, so that its pages do not pile up in memory.
        with netcdf_file(path, mmap=True) as file:
            return np.array(file.variables[name].data[index])

    def describe(name: str, item: Any) -> Variable:
        shape, dtype, attrs = item.data.shape, item.data.dtype, _attributes(item._attributes)
        fetch = functools.partial(read, name)
        return Variable(path, name, shape, dtype, attrs, fetch, item.dimensions, netcdf=True)

    with (
        parsing(path, "classic NetCDF"),
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as stream,
        netcdf_file(stream, mmap=True) as file,
    ):
        variables = {name: describe(name, item) for name, item in file.variables.items()}
        return DatasetFile(path, "NetCDF", _attributes(file._attributes), variables)


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    skipped = ("DIMENSION_LIST", "REFERENCE_LIST")
    return {key: _python_value(attrs[key]) for key in attrs if key not in skipped}


def _python_value(value: Any) -> Any:
    """An array of one element as a Python scalar, and bytes as a string."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
