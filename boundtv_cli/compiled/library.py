"""Loading the compiled loops. A call releases the interpreter's lock, so threads can share them."""

import ctypes
import os
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from boundtv_cli.compiled.build import PRECISIONS, library_path
from boundtv_cli.core.arrays import Array

Argument = Array | float | int | ctypes.Structure


class Library:
    """The C functions for one precision, none of which returns a value."""

    def __init__(self, functions: ctypes.CDLL, dtype: np.dtype[np.floating]) -> None:
        self._functions, self.dtype = functions, dtype

    def call(self, name: str, *arguments: Argument) -> None:
        """Call a C function. A float goes as double, an int as ptrdiff_t, all else by address."""
        getattr(self._functions, name)(*map(self._to_c, arguments))

    def _to_c(self, argument: Argument) -> object:
        if isinstance(argument, float):
            return ctypes.c_double(argument)
        if isinstance(argument, int):
            return ctypes.c_ssize_t(argument)
        if isinstance(argument, ctypes.Structure):
            return ctypes.byref(argument)
        return ctypes.c_void_p(self.address(argument))

    def address(self, array: Array) -> int:
        """The address of an array, which must be in C order, and of this precision or `int32`."""
        if not array.flags.c_contiguous or array.dtype not in (self.dtype, np.int32):
            raise TypeError(f"compiled loops need contiguous {self.dtype}, not this {array.dtype}")
        return array.ctypes.data


def library(dtype: DTypeLike) -> Library | None:
    """The loops for this precision, or None if they were not built or BOUNDTV_COMPILED is 0."""
    return None if os.environ.get("BOUNDTV_COMPILED") == "0" else _loaded(np.dtype(dtype))


@cache
def _loaded(dtype: np.dtype[np.floating]) -> Library | None:
    if dtype.name not in PRECISIONS:
        return None
    try:
        return Library(ctypes.CDLL(str(library_path(dtype.name))), dtype)
    except OSError:
        return None
