"""The files that a GIS keeps beside a raster: .prj, a world file, and GDAL's .aux.xml."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from boundtv_cli.core import findings
from boundtv_cli.core.parsing.decoding import check_file, decode
from boundtv_cli.readers.limits import parsing
from boundtv_cli.readers.spatial.projection import usable_crs

_MAX_BYTES = 2**24  # Histograms can make an .aux.xml long, but not this long. A judgement.


@dataclass
class Sidecars:
    """What the files beside a raster say of one band."""

    crs: str | None = None
    overrides_crs: bool = False
    """Whether `crs` is from .aux.xml, which GDAL ranks above the raster's own."""
    transform: tuple[float, ...] | None = None
    """(a, b, c, d, e, f) with x = a·column + b·row + c and y = d·column + e·row + f, at corners."""
    nodata: float | None = None
    packing: tuple[float, float] | None = None
    unit: str = ""
    name: str = ""
    tags: dict[str, str] = field(default_factory=dict)


def find(path: Path, *endings: str) -> Path | None:
    """The file that has one of these endings in place of the file's suffix, in either case."""
    names = (path.stem + spelt for ending in endings for spelt in (ending, ending.upper()))
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def projection_beside(path: Path) -> str | None:
    """The well-known text in the .prj file beside this one, if there is any."""
    file = find(path, ".prj")
    text = _text(file).strip() if file else ""
    if file and text and "[" not in text:
        findings.warn(
            "projection",
            f"{file.name} is not well-known text, and was ignored. Set the file's crs.",
        )
    return usable_crs(text, path.name) if "[" in text else None


def read(path: Path, band: int, *, placed: bool) -> Sidecars:
    """Read a raster's sidecars. The world file is skipped if the raster has `placed` itself."""
    found = Sidecars(crs=projection_beside(path))
    if not placed and (world := find(path, ".tfw", ".tifw", ".tiffw", ".wld")):
        with parsing(world, "a world file of six numbers"):
            a, d, b, e, x, y = (float(word) for word in _text(world).replace(",", ".").split())
        found.transform = a, b, x - (a + b) / 2, d, e, y - (d + e) / 2  # It gives a centre.
    if auxiliary := find(path, f"{path.suffix}.aux.xml"):
        with parsing(auxiliary, "GDAL's auxiliary XML"):
            _read_auxiliary(found, ElementTree.fromstring(_text(auxiliary) or "<none/>"), band)
    if mask := find(path, f"{path.suffix}.msk"):
        findings.warn(
            "unused-content",
            f"{path.name}: the mask {mask.name} beside it was not read. Put it into the raster, "
            "with: gdalwarp -dstnodata nan",
        )
    return found


def _read_auxiliary(found: Sidecars, root: ElementTree.Element, band: int) -> None:
    if crs := (root.findtext("SRS") or "").strip():
        found.crs, found.overrides_crs = crs, True
    if numbers := root.findtext("GeoTransform"):
        c, a, b, f, d, e = map(float, numbers.split(","))
        found.transform = a, b, c, d, e, f
    for node in (root, *root.findall(f"PAMRasterBand[@band='{band}']")):
        found.tags |= {
            item.get("key", ""): item.text or "" for item in node.findall("Metadata/MDI")
        }
        if nodata := node.findtext("NoDataValue"):
            found.nodata = float(nodata)
        scale, offset = node.findtext("Scale"), node.findtext("Offset")
        if scale or offset:
            found.packing = float(scale or 1), float(offset or 0)
        found.unit, found.name = node.findtext("UnitType", ""), node.findtext("Description", "")


def _text(path: Path) -> str:
    findings.opened(path)
    findings.note(f"{path.name} was read with the file beside it")
    if not path.stat().st_size:
        return ""
    check_file(path, _MAX_BYTES)
    return decode(path.read_bytes(), path)[0]
