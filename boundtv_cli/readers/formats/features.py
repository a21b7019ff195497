"""Shapefiles, also in a zip, and GeoPackage, through pyogrio.

GDAL is shown a copy, under a plain name in a folder of its own. So neither the file's name nor its
neighbours can lead GDAL elsewhere, and nothing is written beside the input.
"""

import re
import shutil
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError, require
from boundtv_cli.core.parsing.decoding import check_file, fold
from boundtv_cli.readers import limits
from boundtv_cli.readers.formats import tabular
from boundtv_cli.readers.points import Points, ReadOptions
from boundtv_cli.readers.source import SHAPEFILE_SIGNATURE, Source
from boundtv_cli.readers.spatial import projection, sidecars
from boundtv_cli.readers.tables.headers import parse_header
from boundtv_cli.readers.tables.layout import is_gap
from boundtv_cli.readers.tables.names import PLACES
from boundtv_cli.readers.tables.table import Table

_TITLES = {"shapefile": "shapefile", "gpkg": "GeoPackage"}
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SPATIAL_INDEX = re.compile(
    r"""CREATE VIRTUAL TABLE ("[^"]*"|\w+) USING rtree ?\([\w, "]*\)""", re.I
)
_GEOMETRY_TYPES = {1: "point", 2: "line", 3: "polygon"}
"""The simple geometries of well-known binary (WKB), by code. Codes 4 to 7 are collections."""

Geometry = tuple[str, list[Array]]
"""A point, line or polygon, and its (n, 2) vertices. A polygon has a ring each, the outer first."""


@dataclass(frozen=True)
class VectorLayer:
    """One layer of a file, with a list of geometries and a row of attributes for each feature."""

    name: str
    crs: str | None
    features: list[list[Geometry]]
    fields: dict[str, Array]

    def holds(self, kind: str) -> bool:
        """Whether any feature is a point, a line or a polygon, as asked."""
        return any(own == kind for feature in self.features for own, _ in feature)


def recognise(source: Source) -> bool:
    """Whether the file is a shapefile, a zip of one, or a GeoPackage."""
    return source.format in _TITLES


def read(source: Source, options: ReadOptions) -> Points:
    """Observations from a layer of points, whose attributes are the columns."""
    table = PointTable(source, source.dataset)
    points = tabular.read_table(table, options)
    if not {"x", "lon"} & (options.spec.columns or {}).keys():
        points.crs = table.crs or points.crs
    return points


def read_layers(source: Source) -> list[VectorLayer]:
    """Every layer of a shapefile, a zip of shapefiles or a GeoPackage that has geometries."""
    path, title = source.path, _TITLES[source.format]
    pyogrio = require("pyogrio", "geo", f"Reading the {title} {path.name}")
    layers = []
    encoding = source.encoding if source.format == "shapefile" else None
    with (
        tempfile.TemporaryDirectory() as folder,
        limits.parsing(path, f"a {title}"),
        warnings.catch_warnings(action="ignore"),
    ):
        for label, copy in _copy_for_gdal(source, Path(folder)):
            for name, kind in pyogrio.list_layers(copy):
                if kind is not None:
                    meta, _, shapes, columns = pyogrio.raw.read(
                        copy, layer=name, force_2d=True, encoding="ISO-8859-1" if encoding else None
                    )
                    features = [_geometries(data, 0)[0] if data else [] for data in shapes]
                    crs = None if "undefined" in str(meta["crs"]).lower()[:40] else meta["crs"]
                    fields = dict(zip(map(str, meta["fields"]), columns, strict=True))
                    fields = _decoded(fields, encoding) if encoding else fields
                    layers.append(VectorLayer(label or str(name), crs, features, fields))
    return layers


def as_texts(cells: Iterable[object]) -> Array:
    """An attribute's values as text, with whole numbers written without a point."""
    return np.array(["" if cell is None else str(cell).removesuffix(".0") for cell in cells], str)


def _decoded(fields: dict[str, Array], encoding: str) -> dict[str, Array]:
    """Fields that were read as Latin-1, decoded anew. GDAL ignores an encoding it does not know."""
    keys.claim("encoding")
    decode = np.frompyfunc(lambda t: t and t.encode("latin-1").decode(encoding, "replace"), 1, 1)
    return {decode(k): decode(v) if v.dtype == object else v for k, v in fields.items()}


def _copy_for_gdal(source: Source, folder: Path) -> list[tuple[str, Path]]:
    """Copy the file into `folder`. Returns each shapefile's name, or "", and the path to open."""
    path = source.path
    check_file(path, limits.MAX_FEATURE_BYTES)
    if source.format == "gpkg":
        copy = folder / "copy.gpkg"
        shutil.copyfile(path, copy)
        _check_geopackage(path, copy)
        return [("", copy)]
    if source.zipped_shapefiles:
        _unzip_shapefiles(source, folder)
        names = [PurePosixPath(name).stem for name in source.zipped_shapefiles]
    else:
        _copy_shapefile(path, folder)
        names = [path.stem]
    copies = [(name, folder / f"{n}.shp") for n, name in enumerate(names)]
    for name, copy in copies:
        _check_shapefile(path, name, copy)
    return copies


def _unzip_shapefiles(source: Source, folder: Path) -> None:
    """Write the parts of the zip's shapefiles as 0.shp, 0.shx, ..., 1.shp and so on."""
    members = {member.filename.lower(): member for member in source.archive.infolist()}
    size = sum(member.file_size for name, member in members.items() if name.endswith(_PARTS))
    limits.check_unzipped(source.path, size, limits.MAX_FEATURE_BYTES)
    for n, name in enumerate(source.zipped_shapefiles):
        for suffix in _PARTS:
            if member := members.get(name.lower().removesuffix(".shp") + suffix):
                with source.archive.open(member) as part:
                    (folder / f"{n}{suffix}").write_bytes(part.read(member.file_size))


def _copy_shapefile(path: Path, folder: Path) -> None:
    """Copy the parts of a shapefile as 0.shp, 0.shx and so on."""
    for suffix in _PARTS:
        part = sidecars.find(path, suffix) or (path if suffix == ".shp" else None)
        if part:
            findings.opened(part)
            limits.check_shape([part.stat().st_size // 8], str(part))
            shutil.copyfile(part, folder / f"0{suffix}")


def _check_shapefile(path: Path, name: str, copy: Path) -> None:
    with copy.open("rb") as file:
        if file.read(4) != SHAPEFILE_SIGNATURE:  # GDAL would choose another driver by the content
            raise InputError(f"{path}: {name}.shp is not a shapefile. Export it again.")
    if not copy.with_suffix(".shx").exists():
        raise InputError(
            f"{path}: {name}.shx is missing. A shapefile is several files: keep its .shx, "
            ".dbf and .prj beside it."
        )


def _check_geopackage(path: Path, copy: Path) -> None:
    """Refuse other SQLite databases, and tables that stand for other files or for a query."""
    with closing(sqlite3.connect(copy)) as database:
        rows = database.execute("SELECT type, name, rootpage, sql FROM sqlite_master").fetchall()
    if not any(name == "gpkg_contents" for _, name, _, _ in rows):
        raise InputError(f"{path} is an SQLite database, but no GeoPackage. Export it as one.")
    for kind, name, page, sql in rows:
        index = _SPATIAL_INDEX.fullmatch(str(sql))
        if kind == "view" or (kind == "table" and not page and not index):
            raise InputError(
                f"{path}: {str(name)[:60]!r} is a view or a virtual table, which is not followed. "
                "Export the layer that you need to a new GeoPackage."
            )


def _geometries(data: bytes, at: int) -> tuple[list[Geometry], int]:
    """The geometries in two-dimensional well-known binary from byte `at`, and where they end."""
    order = "<" if data[at] else ">"

    def integer(start: int) -> int:
        return int(struct.unpack_from(f"{order}I", data, start)[0])

    code, at = integer(at + 1), at + 5
    if code == 1:
        return [("point", [np.frombuffer(data, f"{order}f8", 2, at).reshape(1, 2)])], at + 16
    count = 1  # A line is stored as one ring, with no count of rings before it.
    if code != 2:
        count, at = integer(at), at + 4
    if code not in _GEOMETRY_TYPES:
        found: list[Geometry] = []
        for _ in range(count):
            members, at = _geometries(data, at)
            found += members
        return found, at
    rings = []
    for _ in range(count):
        size = integer(at)
        vertices = np.frombuffer(data, f"{order}f8", 2 * size, at + 4)
        rings.append(vertices.reshape(-1, 2).astype(float))
        at += 4 + 16 * size
    return [(_GEOMETRY_TYPES[code], rings)] if rings and len(rings[0]) else [], at


class PointTable(Table):
    """A layer of points as a table: their coordinates, and then their attributes."""

    def __init__(self, source: Source, dataset: str | None) -> None:
        layer = _point_layer(source, dataset)
        self.crs, self.layer = layer.crs, layer.name
        places = np.full((len(layer.features), 2), np.nan)
        for n, feature in enumerate(layer.features):
            if len(feature) == 1 and feature[0][0] == "point":
                places[n] = feature[0][1][0][0]
        # Attributes that repeat the place may be stale or in another projection.
        named = {fold(name) for name in source.columns}
        fields = {
            name: column
            for name, column in layer.fields.items()
            if fold(name) in named or not _is_coordinate(name)
        }
        axes = ("lon", "lat") if self.crs and projection.is_geographic(self.crs) else ("x", "y")
        self.columns: dict[str, Any] = dict(zip(axes, places.T, strict=True)) | fields
        super().__init__(source.path, list(self.columns), len(places))
        self.text_columns = [n for n, v in enumerate(self.columns.values()) if v.dtype.kind in "OM"]
        self.notes.append(f"{_TITLES[source.format]}, layer {layer.name}, {self.rows:,} features")

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        return [self._numbers(column) for column in columns]

    def texts(self, column: int) -> Array:
        return as_texts(self.columns[self.names[column]])

    def place(self, row: int) -> str:
        return f"{self.path}, feature {row + 1}"

    def _numbers(self, column: int) -> Array:
        if column not in self.text_columns:
            return np.array(self.columns[self.names[column]], float)
        values = np.full(self.rows, np.nan)
        for row, cell in enumerate(self.texts(column)):
            try:
                values[row] = np.nan if is_gap(cell) else float(cell)
            except ValueError:
                raise InputError(
                    f"{self.place(row)}: {str(cell)[:40]!r} in {self.label(column)} is not a "
                    "number. Store that field as numbers."
                ) from None
        return values


def _point_layer(source: Source, dataset: str | None) -> VectorLayer:
    """The layer of points that `dataset` names, or else the only one."""
    layers = [layer for layer in read_layers(source) if layer.holds("point")]
    if not layers:
        raise InputError(
            f"{source.path} holds no points. Give the values at points, or as a raster."
        )
    if found := [layer for layer in layers if fold(layer.name) == fold(dataset or "")]:
        keys.claim("dataset")
    found = found or layers
    if len(found) > 1:
        names = ", ".join(layer.name for layer in layers)
        raise InputError(
            f"{source.path} has the layers of points {names}. Set dataset to one of them."
        )
    return found[0]


def _is_coordinate(name: str) -> bool:
    patterns = [pattern for role in ("x", "y", "lon", "lat") for pattern in PLACES[role][:2]]
    return re.fullmatch("|".join(patterns), parse_header(name).stem) is not None
