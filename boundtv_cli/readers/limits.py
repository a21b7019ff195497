"""Limits on what a file may ask for, checked before anything is allocated."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from boundtv_cli.core.errors import BoundTVError, InputError

# Each limit is a judgement: well above real files, and below what would exhaust a workstation.
MAX_BINARY_BYTES = 2**40
MAX_TEXT_BYTES = 2**33
MAX_SHEET_BYTES = 2**30
MAX_SURFACE_BYTES = 2**30
MAX_SHAPE_BYTES = 2**28
MAX_FEATURE_BYTES = 2**31
MAX_ZIP_RATIO = 200
MAX_VALUES = 250_000_000
MAX_SIDE = 10_000_000  # rows or columns of a raster
_SMALL_ARCHIVE = 2**24  # An archive that unzips to fewer bytes than this may have any ratio.
_FEW_POINTS = 2**18  # For so few, the memory is not looked up.
_BYTES_PER_POINT = 500  # About half to read a point, and half to invert it. A judgement.


def max_points() -> int:
    """The number of points that the free memory can take through an inversion."""
    import psutil

    return min(MAX_VALUES, int(psutil.virtual_memory().available) // _BYTES_PER_POINT)


def check_points(path: Path, points: float, prefix: str, cure: str = "") -> None:
    """Refuse to read on if this many points would not fit in the memory. `prefix` is the set's."""
    if points > _FEW_POINTS and points > (most := max_points()):
        cure = cure or (
            f"Set {prefix}crop to the area of interest, or {prefix}average to a wider block, such "
            "as a fifth of the depth."
        )
        raise InputError(
            f"{path} would give {points:,.0f} points or more, above the limit of {most:,} that "
            f"the memory allows. {cure}"
        )


def check_sides(shape: Sequence[int], where: str) -> None:
    """Refuse a raster that is empty, or whose coordinates alone would be too large."""
    if not all(0 < side <= MAX_SIDE for side in shape):
        raise InputError(
            f"{where} declares {' × '.join(f'{n:,}' for n in shape)} values, but a grid has 1 to "
            f"{MAX_SIDE:,} rows and columns. It may be damaged: export it again."
        )


def check_shape(shape: Sequence[int], where: str, itemsize: int = 8) -> None:
    """Refuse an array that is too large to read in one piece."""
    if math.prod(shape) * max(itemsize, 8) > 8 * MAX_VALUES:
        raise InputError(
            f"{where} declares {' × '.join(f'{n:,}' for n in shape)} values, above the limit of "
            f"{MAX_VALUES:,} numbers at a time. Cut it down to the area and dates of interest."
        )


def check_unzipped(path: Path, size: int, limit: int) -> None:
    """Refuse an archive whose content, of `size` bytes, is too large or too well compressed."""
    if size > min(limit, max(_SMALL_ARCHIVE, MAX_ZIP_RATIO * path.stat().st_size)):
        raise InputError(
            f"{path} unzips to {size / 2**20:,.0f} MiB. The limit is {limit / 2**20:,.0f} MiB, "
            f"and {MAX_ZIP_RATIO} times its own size. Save the data that you need as CSV."
        )


@contextmanager
def parsing(path: Path, what: str) -> Iterator[None]:
    """Report a library's failure on a damaged file as bad input.

    Parsers of binary formats raise almost any exception type, so all are caught.
    """
    try:
        yield
    except BoundTVError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {what} ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged or cut short: copy or export it again."
        ) from error
