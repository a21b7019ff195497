"""An open input file, recognised from its first bytes and not from its name."""

import gzip
import re
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from boundtv_cli.core import findings, keys
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import check_file, decode
from boundtv_cli.readers import limits
from boundtv_cli.readers.dataset_file import DatasetFile, open_classic, open_hdf5
from boundtv_cli.readers.formats.datasets import DatasetTable
from boundtv_cli.readers.formats.text import TextTable
from boundtv_cli.readers.formats.xlsx import SheetTable
from boundtv_cli.readers.tables.table import Table

SHAPEFILE_SIGNATURE = b"\0\0\x27\x0a"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES: dict[str, tuple[bytes, ...]] = {
    "hdf5": (_HDF5,),
    "netcdf": (b"CDF\x01", b"CDF\x02"),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "zip": (b"PK\x03\x04", b"PK\x05\x06"),
    "gzip": (b"\x1f\x8b",),
    "npy": (b"\x93NUMPY",),
    "shapefile": (SHAPEFILE_SIGNATURE,),
    "gpkg": (b"SQLite format 3\0",),
    "surfer6": (b"DSBB",),
    "surfer7": (b"DSRB",),
    "irap-binary": (b"\0\0\0\x20\xff\xff\xfc\x1c",),
}
_TEXT_GRIDS = {
    "esri": r"\s*(ncols|nrows|[xy]llc\w+|cellsize)[ \t]+[-+.\d]",
    "grass": r"\s*((north|south|east|west|rows|cols):[ \t]*\S+\s+){6}",
    "surfer": r"\s*DSAA\s",
    "irap": r"\s*-996\s+(\S+\s+){11}(0\s+){7}",
    "zmap": r"(\s*+[!+].*+)*+\s*@.{0,200},[ \t]*GRID[ \t]*,",
    "cps3": r"(\s*+!.*+)*+\s*FSASCI\s",
}
"""The pattern with which each format of text grid begins. Any other text is a table."""
_HEAD = 2**16  # The bytes within which a header must come, after any comments. A judgement.
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"<VRTDataset": "a virtual raster, whose links are not followed. Convert it: gdal_translate",
    b"<OGRVRT": "a virtual layer, whose links are not followed. Convert it: ogr2ogr",
    b"\x0e\x03\x13\x01": "HDF4. Convert it to GeoTIFF with: gdal_translate",
    b"MATLAB 5": "a MATLAB file. Save it with -v7.3, which is HDF5, or as CSV",
    b"CDF\x05": "NetCDF in the CDF-5 format. Convert it with: nccopy -k nc4",
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz")


class Source(ExitStack):
    """An input file and its format. What is read from it stays open until the `with` block ends.

    `dataset` names a sheet, a group or a member of a zip. `columns` are the names that the config
    gives to a table's columns.
    """

    def __init__(
        self,
        path: Path,
        dataset: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Sequence[str] = (),
    ) -> None:
        super().__init__()
        self.path, self.dataset, self.columns = path, dataset, columns
        self.encoding, self.decimal = encoding, decimal
        self.name = path.name
        """The file's name, or once the table of a zip is read, that member's."""
        check_file(path, limits.MAX_BINARY_BYTES)
        findings.opened(path)
        with limits.parsing(path, "a file"), path.open("rb") as file:
            head = file.read(_HEAD)
        self.format = _format(head)
        for signature, refusal in _REFUSED.items():
            if head.startswith(signature):
                raise InputError(f"{path} is {refusal}.")
        if self.zipped_shapefiles:
            self.format = "shapefile"
        if decimal == "." and (self.has_cells or self.format in _TEXT_GRIDS):
            keys.claim("decimal")

    @cached_property
    def zipped_shapefiles(self) -> list[str]:
        """The .shp members of a zip, unless it has a CSV or a table that `dataset` names."""
        if self.format != "zip":
            return []
        tables = [member.filename for member in self._members(_TABLE_SUFFIXES)]
        if any(name.lower().endswith(".csv") or Path(name).name == self.dataset for name in tables):
            return []
        return [member.filename for member in self._members((".shp",))]

    def content(self, limit: int) -> bytes:
        """The whole file, unless it is larger than `limit` bytes."""
        check_file(self.path, limit)
        with limits.parsing(self.path, "a file"):
            return self.path.read_bytes()

    def text(self, limit: int) -> str:
        """The whole file as text, unless it is larger than `limit` bytes."""
        return decode(self.content(limit), self.path, self.encoding)[0]

    @property
    def has_datasets(self) -> bool:
        """Whether the file is HDF5 or NetCDF."""
        return self.format in ("hdf5", "netcdf")

    @property
    def has_cells(self) -> bool:
        """Whether the file is text or a workbook, or an archive that may hold a table."""
        return self.format in ("text", "zip", "gzip")

    @cached_property
    def dataset_file(self) -> DatasetFile:
        """The arrays of an HDF5 or NetCDF file."""
        file = open_hdf5(self.path, self) if self.format == "hdf5" else open_classic(self.path)
        if file.skipped:
            findings.warn("unused-content", f"{self.path.name}: {file.unread()}")
        return file

    @cached_property
    def table(self) -> Table:
        """The file as named columns."""
        if self.has_datasets:
            keys.claim("dataset")
            return DatasetTable(self.dataset_file, self.dataset, self.columns)
        if not self.has_cells:
            raise InputError(
                f"{self.path} is a file of the kind {self.format}, where a table is needed."
            )
        if self.format == "zip" and "xl/workbook.xml" in self.archive.namelist():
            size = sum(member.file_size for member in self.archive.infolist())
            limits.check_unzipped(self.path, size, limits.MAX_SHEET_BYTES)
            keys.claim("dataset")
            return SheetTable(self.path, self.dataset, self.decimal)
        data = self._text_bytes()
        if _text_format(data[:_HEAD]) != "text":
            raise InputError(
                f"{self.path} holds a grid, which is not read from an archive. Unzip it."
            )
        keys.claim("decimal")
        return TextTable(self.path, data, self.encoding, self.decimal)

    @cached_property
    def archive(self) -> zipfile.ZipFile:
        """The file as a zip."""
        with limits.parsing(self.path, "a zip file"):
            return self.enter_context(zipfile.ZipFile(self.path))

    def _text_bytes(self) -> bytes:
        check_file(self.path, limits.MAX_TEXT_BYTES)
        with limits.parsing(self.path, f"a {self.format} file"):
            if self.format == "text":
                return self.path.read_bytes()
            if self.format == "zip":
                member = self._table_member()
                limits.check_unzipped(self.path, member.file_size, limits.MAX_TEXT_BYTES)
                self.name = Path(member.filename).name
                stream = self.archive.open(member)
            else:
                stream = gzip.open(self.path)  # type: ignore[assignment]  # noqa: SIM115
            data = bytearray()
            with stream:
                while chunk := stream.read(2**22):
                    data += chunk
                    limits.check_unzipped(self.path, len(data), limits.MAX_TEXT_BYTES)
            return bytes(data)

    def _members(self, suffixes: tuple[str, ...]) -> list[zipfile.ZipInfo]:
        """The members of a zip that have one of these suffixes, and are not hidden."""
        return [
            member
            for member in self.archive.infolist()
            if member.filename.lower().endswith(suffixes)
            and not Path(member.filename).name.startswith(".")
        ]

    def _table_member(self) -> zipfile.ZipInfo:
        """The table in a zip: the one that `dataset` names, or the only CSV, or the only one."""
        tables = self._members(_TABLE_SUFFIXES)
        named = [member for member in tables if self.dataset == Path(member.filename).name]
        if named:
            keys.claim("dataset")
        found = named or [m for m in tables if m.filename.lower().endswith(".csv")] or tables
        if not found:
            raise InputError(
                f"{self.path} is a zip with no CSV in it. Unzip it, or save it as xlsx or CSV."
            )
        if len(found) > 1:
            names = ", ".join(member.filename for member in found[:10])
            raise InputError(
                f"{self.path} holds several tables: {names}. Set dataset to one of them."
            )
        return found[0]


def _format(head: bytes) -> str:
    """The format of a file that begins with these bytes."""
    for name, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    if head[512:520] == _HDF5:  # after a user block, such as MATLAB writes
        return "hdf5"
    return _text_format(head)


def _text_format(head: bytes) -> str:
    """The format of a text grid that begins with these bytes, in any encoding, or else `text`."""
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    text = text.replace("\r", "\n")
    matches = (name for name, start in _TEXT_GRIDS.items() if re.match(start, text, re.I))
    return next(matches, "text")
