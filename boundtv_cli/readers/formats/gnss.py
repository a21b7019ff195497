"""GNSS products: the Nevada Geodetic Laboratory's .tenv3, PBO's .pos and .vel, and GLOBK's .vel.

Each is a blank-separated table with known columns. A file may hold many stations' files one after
another, and a zip one file per station. They become one table with the usual headers. Heights are
ellipsoidal, so they are used as z only on request.
"""

import gzip
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boundtv_cli.core import findings, keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import decode, fold
from boundtv_cli.readers import limits
from boundtv_cli.readers.formats import tabular
from boundtv_cli.readers.points import Points, ReadOptions
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.tables.layout import is_gap, is_number
from boundtv_cli.readers.tables.table import Table


@dataclass(frozen=True)
class Product:
    """A format: how its header or a row begins, and which columns make each of the usual ones."""

    name: str
    header: str
    columns: dict[str, str]
    """From the usual header to the product's own. Those joined by + are added, and "" stands for
    the station that the top of the file names."""
    fixed_header: str = ""
    """The names of the columns, where the file has no header with a word for each."""


PRODUCTS = (
    Product(
        "NGL .tenv3 positions",
        r"site +yymmmdd +yyyy\.yyyy ",
        {"station": "site", "lon": "longitude", "lat": "latitude", "mjd": "mjd"}
        | {"east (m)": "e0+east", "north (m)": "n0+north", "up (m)": "u0+up"}
        | {"sigma_east": "sig_e", "sigma_north": "sig_n", "sigma_up": "sig_u"}
        | {"above ellipsoid (m)": "height"},
    ),
    Product(
        "PBO .pos positions",
        r"\*?yyyymmdd +hhmmss .* nlat +elong ",
        {"station": "", "lon": "elong", "lat": "nlat", "date": "yyyymmdd"}
        | {"east (m)": "de", "north (m)": "dn", "up (m)": "du"}
        | {"sigma_east": "se", "sigma_north": "sn", "sigma_up": "su"}
        | {"above ellipsoid (m)": "height"},
    ),
    Product(
        "PBO .vel velocities",
        r"\*?dot# .* ref_nlat +ref_elong ",
        {"station": "dot#", "lon": "ref_elong", "lat": "ref_nlat"}
        | {"east (m/yr)": "de/dt", "north (m/yr)": "dn/dt", "up (m/yr)": "du/dt"}
        | {"sigma_east": "sed", "sigma_north": "snd", "sigma_up": "sud"}
        | {"above ellipsoid (m)": "ref_up"},
    ),
    Product(
        "GLOBK .vel velocities",
        r"[*#]? ?long\. lat\. e & n rate |(-?\d*\.\d+ ){8}-?[01]?\.\d+ (\S+ ){3}\w{4}_\w{3}\b",
        {"station": "site", "lon": "long", "lat": "lat"}
        | {"east (mm/yr)": "e", "north (mm/yr)": "n", "up (mm/yr)": "h"}
        | {"sigma_east": "se", "sigma_north": "sn", "sigma_up": "sh"},
        "long lat e n e_adj n_adj se sn rho h h_adj sh site",
    ),
)
_HEAD = 2**15  # bytes within which a product's header must come
_STATION_LINE = re.compile(r"\d-character id *: *(\S+)", re.IGNORECASE)


def recognise(source: Source) -> bool:
    """Whether the file, or the first in a zip, has the header of a product."""
    return _product(source) is not None


def read(source: Source, options: ReadOptions) -> Points:
    """The stations of a product. A config that maps other columns reads it as a plain table."""
    product = _product(source)
    assert product is not None
    own = {name for names in product.columns.values() for name in names.split("+")}
    given = (options.spec.columns or {}).values()
    if not all(isinstance(name, str) and _plain(name) in {*own, "none"} for name in given):
        findings.warn(
            "assumed-columns",
            f"{source.path.name} holds {product.name}, but is read as a plain table, because "
            f"{options.key('columns')} names other columns than the usual ones. Check the columns "
            "and their units with boundtv check, or remove that key.",
        )
        return tabular.read(source, options)
    points = tabular.read_table(ProductTable(source, product), options)
    if product.fixed_header and not np.any(points.columns.get("up", 1)):
        points.columns["up"] = np.full(len(points), np.nan)  # A horizontal field is padded with 0.
    points.are_coordinates, points.global_frame = "date" in points.columns, True
    return points


def _product(source: Source) -> Product | None:
    if not source.has_cells:
        return None
    head = next(_files(source, _HEAD), (None, b""))[1].replace(b"\0", b"").decode("latin-1")
    # That reads ASCII in any encoding, once the byte-order mark is off.
    lines = re.sub(r"[ \t]+", " ", head.lower().lstrip("ï»¿ÿþ")).replace("\r", "\n")
    return next((one for one in PRODUCTS if re.search(f"(?m)^ ?{one.header}", lines)), None)


def _files(source: Source, most: int) -> Iterator[tuple[str, bytes]]:
    """The name and the first `most` bytes of the file, or of each file in a zip."""
    path = source.path
    with limits.parsing(path, f"a {source.format} file"):
        if source.format != "zip":
            with gzip.open(path) if source.format == "gzip" else path.open("rb") as file:
                data = bytearray()
                while len(data) < most and (chunk := file.read(min(most, 2**22))):
                    data += chunk
                    limits.check_unzipped(path, len(data), limits.MAX_TEXT_BYTES)
            yield "", bytes(data)
            return
        members = [
            member
            for member in source.archive.infolist()
            if re.fullmatch(r"[^.].*\.(tenv3|pos|vel)", Path(member.filename).name.lower())
            and source.dataset in (None, Path(member.filename).name)
        ]
        limits.check_unzipped(path, sum(one.file_size for one in members), limits.MAX_TEXT_BYTES)
        for member in members:
            keys.claim("dataset")
            with source.archive.open(member) as stream:
                yield member.filename, stream.read(min(most, member.file_size))


def _plain(name: str) -> str:
    """A product's name for a column, without the padding and the unit of `__east(m)` or `Up...`."""
    return fold(name).partition("(")[0].strip("_*.")


class ProductTable(Table):
    """The rows of every station of a product, under the usual headers."""

    def __init__(self, source: Source, product: Product) -> None:
        self.path, self.product = source.path, product
        self.cells: dict[str, list[str]] = {
            name: [] for names in product.columns.values() for name in names.split("+")
        }
        self.lines: list[tuple[str, int]] = []
        parse = self._parse_fixed if product.fixed_header else self._parse
        for member, data in _files(source, limits.MAX_TEXT_BYTES):
            parse(member, decode(data, source.path, source.encoding)[0])
        if not self.lines:
            raise InputError(f"{source.path} has the header of {product.name}, but no rows.")
        super().__init__(source.path, list(product.columns), len(self.lines))
        self.notes.append(f"{product.name}, {self.rows:,} rows")

    def _parse(self, member: str, text: str) -> None:
        """Add the rows of one file, which may be several stations' files one after another."""
        station = Path(member or self.path).name.partition(".")[0]
        header: list[str] = []
        positions: dict[str, int] = {}
        width = 0
        for number, line in enumerate(text.split("\n"), 1):
            words, where = line.split(), (member, number)
            if not words or words[0][0] in "#%":
                continue
            if not words[-1][-1].isdigit() and re.match(self.product.header, fold(" ".join(words))):
                header, width = list(map(_plain, words)), 0
                positions = self._positions(header, where)
            elif not header and sum(map(is_number, words[:40])) >= len(self.cells):
                raise InputError(
                    f"{self._where(*where)}: a row of data has no header above it. Each station's "
                    "file must keep its own header."
                )
            elif ":" in line and len(words) < len(self.cells) + 3:  # the top of a station's file
                header, found = [], _STATION_LINE.search(line)
                station = found[1] if found else station
            elif header:
                width = width or max(min(len(words), len(header)), 1 + max(positions.values()))
                self._add_row(words, positions, where, width, station)

    def _parse_fixed(self, member: str, text: str) -> None:
        """Add the rows of a GLOBK file, where a star after a name only marks a reference site."""
        header = self.product.fixed_header.split()
        positions = self._positions(header, (member, 1))
        for number, line in enumerate(text.split("\n"), 1):
            words = line.rstrip("*+ \t").split()
            # Any mark in the first column makes a comment, but copies often lose their indentation.
            if re.match(r"\s*[-+]?[.\d]|\s+\S+(\s+[-.\d]+){5}", line):
                self._add_row(words, positions, (member, number), len(header))

    def _add_row(
        self,
        words: list[str],
        positions: dict[str, int],
        where: tuple[str, int],
        width: int,
        station: str = "",
    ) -> None:
        if len(words) < width:
            raise InputError(
                f"{self._where(*where)}: {len(words)} cells, where {self.product.name} have "
                f"{width}. The file may be cut short: fetch it again."
            )
        self.lines.append(where)
        for name, cells in self.cells.items():
            cells.append(words[positions[name]] if name else station)

    def _positions(self, header: list[str], where: tuple[str, int]) -> dict[str, int]:
        """Where each of the product's columns is in this header."""
        names = list(filter(None, self.cells))
        if missing := [name for name in names if name not in header]:
            raise InputError(
                f"{self._where(*where)}: these {self.product.name} have no column {missing[0]}. "
                "Fetch the product's current version, or save the positions as CSV with lon and "
                "lat."
            )
        return {name: header.index(name) for name in names}

    def _where(self, member: str, line: int) -> str:
        return f"{self.path}, {member}, line {line}" if member else f"{self.path}, line {line}"

    def place(self, row: int) -> str:
        return self._where(*self.lines[row])

    def find(self, wanted: str | int, key: str) -> int:
        own = [names.split("+") for names in self.product.columns.values()]
        return next(n for n, names in enumerate(own) if _plain(str(wanted)) in names)

    def texts(self, column: int) -> Array:
        return np.array(self.cells[self.product.columns[self.names[column]].split("+")[-1]])

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        found = []
        for name in (self.names[n] for n in columns):
            values = np.sum([self._floats(one) for one in self.product.columns[name].split("+")], 0)
            found.append((values + 180) % 360 - 180 if name == "lon" else values)
        return found

    def _floats(self, name: str) -> Array:
        values = np.full(self.rows, np.nan)
        for row, cell in enumerate(self.cells[name]):
            try:
                values[row] = float(cell)
            except ValueError:
                if not is_gap(cell):
                    raise InputError(
                        f"{self.place(row)}: {cell[:40]!r} in {name} is not a number. Correct or "
                        "remove the line."
                    ) from None
        return np.where(np.isinf(values), np.nan, values)
