"""The `earth` section: its keys, and the rules that tie them."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from boundtv_cli.config.schema.common import Problems, given, key
from boundtv_cli.config.schema.reservoir import ReservoirConfig

# The most layers. A judgement: this many add about a second to each operator's set-up.
MAX_LAYERS = 1000
CURVES = ("depth", "vp", "vs", "density", "young", "shear", "poisson")


@dataclass(frozen=True, kw_only=True)
class ElasticLayer:
    """One flat layer, given by its moduli or by its seismic velocities."""

    top: float = key("depth of its top below z = 0")
    young_mpa: float | None = key("Young's modulus", None, above=0)
    poisson: float | None = key("Poisson's ratio", None, above=-1, below=0.5)
    vp: float | None = key("P velocity in m/s; with vs and density, for the moduli", None, above=0)
    vs: float | None = key("S velocity in m/s", None, above=0)
    density: float | None = key("in kg/m³", None, above=0)


@dataclass(frozen=True, kw_only=True)
class EarthConfig:
    """The rock around the reservoir."""

    layers: tuple[ElasticLayer, ...] | Path | None = key(
        "flat layers from the top down: a list, a table with the same columns, or a LAS log", None
    )
    basement: float | None = key("the rock is rigid below this depth", None, above=0)
    columns: dict[str, str | int] | None = key("role → header name or 1-based position", None)
    density: float | None = key("in kg/m³, where the file has none", None, least=1000)
    poisson: float | None = key("where the file has none, nor vs", None, above=-1, below=0.5)
    zero_elevation: float | None = key("the z that the file's depths count from", None)


def earth_problems(earth: EarthConfig, reservoir: ReservoirConfig) -> Problems:
    """What is wrong with the `earth` section."""
    if reservoir.geometry == "line":
        yield "", "is not for geometry: line, the paper's kernel. Use strip, radial or map"
    if not earth.layers and earth.basement is None:
        yield "", "needs layers, a basement, or both. Leave it out for uniform rock"
    if not isinstance(earth.layers, Path):
        for name in given(earth, "columns", "density", "poisson", "zero_elevation"):
            yield name, "is only for layers from a file. Remove it"
    for role in sorted(set(earth.columns or ()) - set(CURVES)):
        yield f"columns.{role}", f"is not a role. Use one of {', '.join(CURVES)}"
    if isinstance(earth.layers, tuple):
        yield from _layer_problems(earth.layers, earth.basement)


def _layer_problems(layers: tuple[ElasticLayer, ...], basement: float | None) -> Problems:
    if len(layers) > MAX_LAYERS:
        yield "layers", f"has {len(layers):,} layers, more than {MAX_LAYERS:,}. Merge thin ones"
    for n, layer in enumerate(layers):
        names = given(layer, "young_mpa", "poisson", "vp", "vs", "density")
        if names not in (["young_mpa", "poisson"], ["vp", "vs", "density"]):
            has = " and ".join(names) or "only a top"
            yield f"layers.{n}", f"has {has}. Give young_mpa and poisson, or vp, vs and density"
        elif layer.vp and layer.vs and 3 * layer.vp**2 <= 4 * layer.vs**2:
            yield (
                f"layers.{n}.vp",
                f"is {layer.vp:g}, but must be over 1.155 times vs ({layer.vs:g}). Check whether "
                "the two are swapped, or in different units",
            )
    for n, (above, layer) in enumerate(pairwise(layers), 1):
        if layer.top <= above.top:
            yield (
                f"layers.{n}.top",
                f"is {layer.top:g}, but must be deeper than the top before it ({above.top:g}). "
                "List the layers in order from the top down, with depth positive down",
            )
    if layers and basement is not None and basement <= layers[-1].top:
        yield (
            "basement",
            f"is {basement:g}, but must be deeper than the top of the last layer "
            f"({layers[-1].top:g}). Remove the layers below it, or deepen it",
        )
