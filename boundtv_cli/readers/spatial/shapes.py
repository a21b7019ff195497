"""Outlines, regions and fault traces, from GeoJSON, a shapefile, GeoPackage or a table."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from boundtv_cli.config.schema import Polygon, ShapeFile, Where
from boundtv_cli.core import findings
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.text import counted
from boundtv_cli.readers.formats import features
from boundtv_cli.readers.formats.features import Geometry, VectorLayer
from boundtv_cli.readers.limits import MAX_SHAPE_BYTES
from boundtv_cli.readers.source import Source
from boundtv_cli.readers.spatial import attributes, projection, sidecars, traces
from boundtv_cli.readers.spatial.traces import Shape, is_closed

_GEOJSON = {"point": "point", "linestring": "line", "polygon": "polygon"}
_EXPORT_CURE = "To choose among them, set where."


def read_polygons(source: Polygon, crs: str | None) -> list[list[Array]]:
    """Polygons in the projection `crs`: lists of (n, 2) rings, outer first and not closed."""
    if isinstance(source, Path):
        source = ShapeFile(file=source)
    if isinstance(source, ShapeFile):
        shapes, name = _read(source.file, crs, "polygon", source.where or {}), str(source.file)
    else:
        shapes, name = [[np.array(source, float)]], "A polygon in the config"
    polygons = [[ring[:-1] if is_closed(ring) else ring for ring in shape] for shape in shapes]
    for rings in polygons:
        if any(len(r) < 3 or np.linalg.matrix_rank(r - r[0]) < 2 for r in rings):
            raise InputError(f"{name} has a ring with no area. Give 3 or more corners, in order.")
    return polygons


def read_lines(path: Path, crs: str | None, where: Where | None = None) -> list[Array]:
    """Traces in the projection `crs`, each (n, 2). The rings of a polygon count as traces."""
    lines = [line for shape in _read(path, crs, "line", where or {}) for line in shape]
    for line in lines:
        if len(line) < 2:
            raise InputError(
                f"{path} has a trace of one point, at ({line[0, 0]:.10g}, {line[0, 1]:.10g}). Each "
                "needs two or more: look there for a stray blank line or a misspelt name."
            )
    return lines


def _read(path: Path, crs: str | None, wanted: str, where: Where) -> list[Shape]:
    """A file's shapes, projected to `crs`. `wanted` is "line" or "polygon"."""
    with Source(path) as source:
        text = source.text(MAX_SHAPE_BYTES) if source.format == "text" else ""
        if features.recognise(source):
            groups = _from_layers(path, features.read_layers(source), wanted, where)
        elif text.lstrip().startswith(("{", "[")):
            groups = _from_layers(path, [_from_geojson(path, text, crs)], wanted, where)
        else:
            table, cuts, holes = traces.text_table(path, text) if text else (source.table, [], [])
            vertices = traces.VertexTable(table, crs, where)
            stated = traces.gmt_crs(text) or vertices.crs or sidecars.projection_beside(path)
            groups = [(vertices.shapes(cuts, holes, are_rings=wanted == "polygon"), stated)]
    shapes = [
        [_projected(ring, file_crs, crs, path) for ring in shape]
        for shapes, file_crs in groups
        for shape in shapes
    ]
    if not shapes:
        raise InputError(f"{path} holds no polygons or lines.")
    findings.note(f"{path.name}: {counted(len(shapes), 'shape')}")
    return shapes


def _projected(ring: Array, file_crs: str | None, crs: str | None, path: Path) -> Array:
    if not len(ring) or not (np.abs(ring) < projection.MAX_COORDINATE).all():
        raise InputError(f"{path} has a vertex that is missing or far too large. Correct it.")
    if file_crs is not None:
        ring = np.column_stack(projection.project(ring[:, 0], ring[:, 1], file_crs, crs, path))
    if not np.isfinite(ring).all():
        raise InputError(f"{path} lies outside reservoir.crs. Are longitude and latitude swapped?")
    return ring


def _from_layers(
    path: Path, layers: list[VectorLayer], wanted: str, where: Where
) -> list[tuple[list[Shape], str | None]]:
    """The shapes and projection of each layer that has the wanted kind, or else of every one."""
    layers = _matching_layers(path, layers, where) if where else layers
    chosen = [layer for layer in layers if layer.holds(wanted)]
    chosen = chosen or [layer for layer in layers if layer.holds("line") or layer.holds("polygon")]
    if len(layers) > 1 and chosen:
        _warn_of_layers(path, layers, chosen)
    return [(_layer_shapes(path, layer, wanted), layer.crs) for layer in chosen]


def _matching_layers(path: Path, layers: list[VectorLayer], where: Where) -> list[VectorLayer]:
    """The layers that have features which meet `where`, with those features alone."""
    rows = [
        {"layer": layer.name} | {name: column[n] for name, column in layer.fields.items()}
        for layer in layers
        for n in range(len(layer.features))
    ]
    names = dict.fromkeys(chain.from_iterable(rows))
    texts = {name: features.as_texts(row.get(name) for row in rows) for name in names}
    chosen = iter(attributes.matching(path, texts, where, len(rows)))
    kept = [[feature for feature in layer.features if next(chosen)] for layer in layers]
    return [replace(one, features=own) for one, own in zip(layers, kept, strict=True) if own]


def _warn_of_layers(path: Path, layers: list[VectorLayer], chosen: list[VectorLayer]) -> None:
    text = f"{path.name}: of its layers, {', '.join(layer.name for layer in chosen)} was used"
    others = [layer.name for layer in layers if not any(layer is one for one in chosen)]
    if others:
        text += f" and {', '.join(others)} not"
    findings.warn("unused-content", f"{text}. {_EXPORT_CURE}")


def _layer_shapes(path: Path, layer: VectorLayer, wanted: str) -> list[Shape]:
    """Those of a layer's geometries that can serve as the wanted kind. The rest are warned of."""
    # An open line encloses nothing, so among polygons it is something else, such as a fault.
    closed_only = wanted == "polygon" and layer.holds("polygon")
    shapes, left_out = [], Counter[str]()
    for kind, rings in chain.from_iterable(layer.features):
        if kind == "point" or (closed_only and kind == "line" and not is_closed(rings[0])):
            left_out[kind] += 1
        else:
            shapes.append(rings)
    left_out.update("empty feature" for feature in layer.features if not feature)
    if left_out:
        parts = ", ".join(counted(count, kind) for kind, count in left_out.items())
        findings.warn(
            "unused-content", f"{path.name}: {parts} left out. Check that it is the right file."
        )
    if wanted == "line" and layer.holds("line") and layer.holds("polygon"):
        findings.warn(
            "reservoir-geometry",
            f"{path.name}: it holds lines and polygons, and all became traces. {_EXPORT_CURE}",
        )
    return shapes


def _from_geojson(path: Path, text: str, crs: str | None) -> VectorLayer:
    """Parse GeoJSON. GDAL is not used for it, so that it needs no optional package."""
    try:
        document = json.loads(text)
        described = list(_features(document, "the document", {}))
        found = [geometries for geometries, _ in described]
        names = dict.fromkeys(name for _, own in described for name in own)
        fields = {name: features.as_texts(own.get(name) for _, own in described) for name in names}
        stated = document.get("crs") or {}
        if isinstance(stated, dict):
            properties = stated.get("properties") or {}
            stated = properties.get("name") or properties.get("code")
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}.") from error
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path} is not GeoJSON of polygons or lines: {str(error)[:200]}. Export it again "
            "from a GIS."
        ) from error
    return VectorLayer(
        path.stem, str(stated) if stated else _implied_crs(found, crs), found, fields
    )


def _implied_crs(found: list[list[Geometry]], reservoir_crs: str | None) -> str | None:
    """Degrees, as the standard says, if the numbers allow. Files in metres are common too."""
    rings = [ring for feature in found for _, rings in feature for ring in rings]
    in_range = all((np.abs(ring) <= (360, 90)).all() for ring in rings)
    swapped = all((np.abs(ring) <= (90, 360)).all() for ring in rings)
    return projection.LON_LAT if in_range or (swapped and reservoir_crs) else None


def _features(
    node: Any, where: str, properties: dict[str, Any]
) -> Iterator[tuple[list[Geometry], dict[str, Any]]]:
    """Each feature's geometries and properties. A node with no type is told by its members."""
    if not isinstance(node, dict):
        raise ValueError(f"{where} is not an object")
    kind = str(node.get("type", "")).lower()
    if members := next((key for key in ("features", "geometries") if key in node), None):
        for n, child in enumerate(node[members], 1):
            yield from _features(
                child, f"feature {n}" if members == "features" else where, properties
            )
    elif kind == "feature" or "geometry" in node:
        own = node.get("properties")
        own = ({"id": node["id"]} if "id" in node else {}) | (own if isinstance(own, dict) else {})
        yield from _features(node["geometry"], where, own) if node.get("geometry") else [([], own)]
    elif kind.endswith("collection"):
        raise ValueError(f"{where} has no features")
    else:
        yield _geometries(node, kind, where), properties


def _geometries(node: dict[str, Any], kind: str, where: str) -> list[Geometry]:
    """The parts of one geometry object, whose type in lower case is `kind`."""
    name = _GEOJSON.get(kind.removeprefix("multi"))
    if name is None or "coordinates" not in node:
        raise ValueError(f"{where} has no {'coordinates' if name else 'known type'}")
    parts = node["coordinates"] if kind.startswith("multi") else [node["coordinates"]]
    nested = ({"point": [[part]], "line": [part], "polygon": part}[name] for part in parts if part)
    return [(name, [_ring(ring, where) for ring in rings]) for rings in nested]


def _ring(positions: Any, where: str) -> Array:
    pairs = [position[:2] for position in positions if isinstance(position, list)]
    if not pairs or len(pairs) != len(positions) or min(map(len, pairs)) < 2:
        raise ValueError(f"{where} has a position that is not a pair of numbers")
    return np.array(pairs, float).reshape(len(pairs), 2)
