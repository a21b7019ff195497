"""The `bounds`, `constraints`, `time` and `inversion` sections, which state the problem."""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from boundtv_cli.config.schema.common import (
    MAP_ONLY,
    Auto,
    Field,
    Interval,
    Polygon,
    Problems,
    Vertices,
    extent_problems,
    given,
    key,
)
from boundtv_cli.config.schema.reservoir import ReservoirConfig
from boundtv_cli.core.choices import Method


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """The limits on the model in each cell."""

    lower: Field | None = key("the model's minimum", None)
    upper: Field | None = key("the model's maximum", None)


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """A linear limit on the model: on a cell, a mean, a volume or the rows of a matrix."""

    of: Literal["point", "mean", "volume", "matrix"] = key("what is constrained")
    name: str | None = key("for messages and the summary", None)
    x: float | Interval | None = key("point: its position; otherwise [low, high]", None)
    y: float | Interval | None = key("likewise, on a map", None)
    polygon: Polygon | None = key("mean or volume: the region", None)
    file: Path | None = key("matrix: a row per constraint, a column per cell", None)
    date: datetime.date | None = key("in a time series; default: every date", None)
    min: float | Path | None = key("lower limit; for a matrix, also a file of limits", None)
    max: float | Path | None = key("upper limit; equal limits make an equality", None)


@dataclass(frozen=True, kw_only=True)
class Time:
    """How the dates of a time series are tied to each other. None stands for values, and auto."""

    model: Literal["values", "rates"] | None = key(
        "what TV acts on: each date's values, or the rates in intervals", None
    )
    intervals: int | Auto | tuple[datetime.date, ...] | None = key(
        "rates: a number of equal intervals, or the dates between them", None, least=1
    )
    weight: float = key("cost of a jump in time, relative to space", 1.0, least=0)
    direction: Literal["any", "rising", "falling"] = key("the way pressure may move", "any")
    points: Vertices = key("[[x, y], ...] to plot against time; default: the peak", ())


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """The objective's weights, the method, and when it stops."""

    method: Method = key("the solver, or one of the paper's baselines", "bound-tv")
    tv: Literal["isotropic", "anisotropic"] = key("the kind of TV on a map", "isotropic")
    alpha: float | Auto = key("α: larger fits the data more closely", "auto", above=0)
    alpha_rule: Literal["auto", "gcv", "blocks"] = key("how alpha: auto chooses", "auto")
    smoothness: float | Auto = key(
        "gradients below this, in the model's unit per metre, cost quadratically", 0.0, least=0
    )
    lambda_: float | Auto = key("the penalty λ; a number is never adapted", "auto", above=0)
    delta: float | Auto = key("the penalty δ; likewise", "auto", least=0)
    inner_iterations: int = key("the paper's N₁", 1, least=1)
    max_iterations: int = key("limit on outer iterations", 20000, least=1)
    tolerance: float = key(
        "relative duality gap; for paper and clip-each, ‖Δm‖/‖m‖", 1e-4, least=0, below=1
    )
    start: Field = key("the starting model", 0.0)
    finish: bool = key("let an exact method finish a small problem", True)
    operator: Literal["auto", "dense", "matrix-free"] = key(
        "the forward operator; dense is exact", "auto"
    )


def constraint_problems(constraint: Constraint, reservoir: ReservoirConfig) -> Problems:
    """What is wrong with one entry of `constraints`."""
    of, low, high = constraint.of, constraint.min, constraint.max
    if low is None and high is None:
        yield "", "needs min, max or both"
    if isinstance(low, float) and isinstance(high, float) and low > high:
        yield "min", f"is {low:g}, above max ({high:g})"
    if of != "matrix" and (isinstance(low, Path) or isinstance(high, Path)):
        yield "", "takes a file for min or max only with of: matrix. Give a number"
    if of == "volume" and reservoir.geometry not in ("map", "radial"):
        yield "of", "is volume, which only a map or radial geometry has. Use mean"
    yield from _place_problems(constraint, on_map=reservoir.geometry == "map")
    yield from extent_problems(constraint)


def _place_problems(constraint: Constraint, *, on_map: bool) -> Problems:
    """What is wrong with the keys that say which cells a constraint acts on."""
    of = constraint.of
    takes = {"point": ("x", "y"), "matrix": ("file",)}.get(of, ("x", "y", "polygon"))
    for name in given(constraint, "x", "y", "polygon", "file"):
        if name not in takes:
            yield name, f"does not go with of: {of}. Remove it"
        if name in ("y", "polygon") and not on_map:
            yield name, MAP_ONLY
    if of == "matrix" and constraint.file is None:
        yield "file", "is missing. It holds a row per constraint and a column per cell"
    for name in ("x", "y") if on_map else ("x",):
        value = getattr(constraint, name)
        if of == "point" and not isinstance(value, float):
            yield name, "must be one number, the place of the point"
        if of != "point" and isinstance(value, float):
            yield name, f"must be [low, high] for of: {of}"
