"""The layered earth's cost and its recovery of the reference discs, and the operator's error."""

import csv
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from harness import WIDTH, Bench, Row, square
from scipy.interpolate import CubicSpline

import boundtv_cli
from boundtv_cli.config.loader import load_config
from boundtv_cli.physics.greens.earth import HalfSpace
from boundtv_cli.physics.greens.layered import LayeredEarth
from boundtv_cli.physics.operators.matrix import forward_matrix
from boundtv_cli.physics.source_grid import SourceGrid, Stations, centres
from boundtv_cli.problem.forward.response import Accuracy, Response
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.workflows.inputs.assemble import read_inputs

SOFT_TOP = [(0, 2000, 0.35), (1500, 10000, 0.25)]
DISCS = {
    "uniform": [(0, 10000, 0.25)],
    "soft_top_only": SOFT_TOP,
    "soft_overburden": [*SOFT_TOP, (2500, 30000, 0.25)],
    "stiff_cap": [(0, 3000, 0.3), (1000, 35000, 0.25), (1800, 10000, 0.25)],
    "relaxed_salt": [(0, 3000, 0.3), (1000, 600, 0.49), (1800, 10000, 0.25)],
    "rigid_basement": [(0, 10000, 0.25)],
}
"""The top, Young's modulus and Poisson's ratio of each reference model's layers."""
DISC_VOLUME = -5.890e5


def earth(rows: list[tuple[float, float, float]], **keys: float) -> dict:
    """The config's `earth` section."""
    names = "top", "young_mpa", "poisson"
    return {"layers": [dict(zip(names, row, strict=True)) for row in rows], **keys}


def solve_seconds(config: Path) -> float:
    """The least CPU time of three solves at the config's α, each with its operator's set-up."""
    times = []
    for _ in range(3):
        inputs = read_inputs(load_config(config))
        start = time.process_time()
        solution = InverseProblem(inputs).solve(inputs.inversion.alpha)
        times.append(time.process_time() - start)
        if solution.status != "converged":
            raise RuntimeError(f"{config} did not converge")
    return min(times)


def layered_cost(bench: Bench) -> Iterator[Row]:
    """Maps in three layers and in 50, against the same maps in uniform rock."""
    log = [(4.0 * n, 2000 + 150 * n + 1500 * (n % 2), 0.35 - 0.003 * n) for n in range(50)]
    earths = {
        "3 layers": earth([(0, 2000, 0.35), (75, 10000, 0.25), (125, 30000, 0.25)]),
        "50 layers": earth(log),
    }
    x, y = (at.ravel() for at in np.meshgrid(*[np.linspace(0, WIDTH, 41)] * 2))
    fields = {"dip": 80 + 40 * x / WIDTH, "hills": 15 * np.sin(x / 170) * np.cos(y / 230)}
    for name, values in fields.items():
        table = np.column_stack([x, y, values])
        np.savetxt(bench.folder / f"{name}.csv", table, delimiter=",", header="x,y,value")
    few = {"points": 400, "layout": "random", "noise": 0.05}
    many = {"points": 20000, "layout": "random", "kind": "los", "elevation": "hills.csv"}
    many |= {"look": {"incidence": 34.5, "heading": -169.6}}
    for what, cells, reservoir, survey in (
        ("40² cells, 400 stations (a matrix)", 40, {}, few),
        ("256² cells, gridded uplift", 256, {"thickness": 10}, {}),
        ("128² dipping cells, 20,000 LOS points with relief", 128, {"depth": "dip.csv"}, many),
    ):
        plain = square(cells, **reservoir) | {"simulate": {"surveys": [survey]}}
        uniform = solve_seconds(bench.simulate(f"uniform-{cells}", plain, alpha=25))
        for name, section in earths.items():
            folder = f"layered-{cells}-{len(section['layers'])}"
            ours = solve_seconds(bench.simulate(folder, plain | {"earth": section}, alpha=25))
            yield Row(
                f"{what}, {name} against uniform rock",
                f"{ours:.2f} s",
                f"{uniform:.2f} s",
                f"{ours / uniform:.2f}× the time",
            )


def layered_discs(bench: Bench) -> Iterator[Row]:
    """Each reference disc from 400 stations with 2% noise, with its layers and without them."""
    file = Path(os.environ.get("BOUNDTV_FIELD_DATA", "")) / "layered" / "disc.csv"
    if not file.exists():
        return
    with file.open() as lines:
        table = list(csv.reader(lines))
    axis = {"start": -4000, "stop": 4000, "cells": 40}
    reservoir = {"geometry": "map", "depth": 2000, "thickness": 100, "x": axis, "y": axis}
    config = {
        "reservoir": reservoir | {"rock": {"young_mpa": 10000}},
        "observations": {"file": "disc.csv"},
        "bounds": {"upper": 0},
    }
    for seed, (name, rows) in enumerate(DISCS.items()):
        radius, _, uplift = np.array([row[1:] for row in table if row[0] == name], dtype=float).T
        generator, sigma = np.random.default_rng(seed), 0.02 * np.abs(uplift).max()
        x, y = generator.uniform(-6000, 6000, (2, 400))
        values = CubicSpline(radius, uplift)(np.hypot(x, y)) + generator.normal(0, sigma, 400)
        columns = np.column_stack([x, y, values, np.full(400, sigma)])
        np.savetxt(bench.folder / "disc.csv", columns, "%.9g", ",", header="x,y,value,sigma")
        layers = earth(rows, **({"basement": 2500} if name == "rigid_basement" else {}))
        cells = []
        for sections in (config | {"earth": layers}, config):
            (path := bench.folder / "disc.yaml").write_text(yaml.safe_dump(sections))
            result = boundtv_cli.invert(path)
            error = result.summary["volume_change_m3"] / DISC_VOLUME - 1
            cells.append(f"{result.model.min():.1f} MPa, volume {error:+.1%}")
        yield Row(f"A disc of −10 MPa in {name}: with its layers, and as uniform rock", *cells, "")


def random_survey(seed: int, layered: bool) -> tuple[SourceGrid, Stations]:
    """A map 1 to 500 depths wide, which may dip, under gridded or scattered stations."""
    generator = np.random.default_rng(seed)
    uniform, flip = generator.uniform, lambda: generator.random() < 0.5
    rows, columns = generator.integers(8, 90, 2)
    width = 100 * 500 ** uniform()
    y_edges = np.linspace(0, width * uniform(0.4, 1), rows + 1)
    x_edges = np.linspace(0, width, columns + 1)
    y, x = np.meshgrid(centres(y_edges), centres(x_edges), indexing="ij")
    count = int(generator.integers(2, 51))
    layers = LayeredEarth(
        tops=tuple(np.sort(uniform(0, 300, count))),
        young=tuple(100 ** uniform(0, 1, count)),
        poisson=tuple(uniform(0.1, 0.49, count)),
        basement=uniform(300, 600) if flip() else None,
    )
    layer = SourceGrid(
        geometry="map",
        x_edges=x_edges,
        y_edges=y_edges,
        depth=np.asarray(100 + uniform(0, 80) * x / width if flip() else 100.0),
        thickness=np.asarray(uniform(0, 40) * flip()),
        gain=np.asarray(1.0),
        earth=layers if layered else HalfSpace(),
    )
    x, y = (x.ravel(), y.ravel()) if flip() else uniform(-0.2, 1.2, (2, 3000)) * width
    z, tilt = uniform(-20, 30, len(x)) * flip(), generator.random() < 0.2
    direction = (uniform(-1, 1, (len(x), 3)) if flip() else [0.55, -0.1, 0.83]) * np.ones(
        (len(x), 1)
    )
    return layer, Stations(x, y, z, direction * [1, 1, not tilt], tilt)


def operator_error(bench: Bench, surveys: int = 40) -> Iterator[Row]:
    """The matrix-free operator against 60 rows of the matrix, for a model of random blocks."""
    for layered in (False, True):
        errors = []
        for seed in range(surveys):
            layer, stations = random_survey(seed, layered)
            generator = np.random.default_rng(seed)
            blocks = generator.uniform(0, 1, (6, 6))
            model = blocks[np.ix_(*(np.arange(count) * 6 // count for count in layer.shape))]
            found = Response(layer, stations, Accuracy("matrix-free"), None).forward(model[None])[0]
            rows = generator.choice(len(stations), 60, replace=False)
            exact = forward_matrix(layer, stations.take(rows)) @ model.ravel()
            errors.append(np.abs(found[rows] - exact).max() / np.abs(found).max())
        yield Row(
            f"The matrix-free operator's largest error over the peak, {surveys} random surveys, "
            + ("layers" if layered else "uniform rock"),
            f"median {np.median(errors):.1e}, worst {max(errors):.1e} (seed {np.argmax(errors)})",
            "the matrix",
            "",
        )


PARTS = (layered_cost, layered_discs, operator_error)
