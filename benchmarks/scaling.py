"""boundtv against itself: larger, harder and repeated problems, as ratios to a plain one."""

import os
import shutil
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import yaml
from harness import DEPTH, HERE, WIDTH, Bench, Row, boundtv, square
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator
from task import Task

from boundtv_cli.solver.adapters import linear_operator
from boundtv_cli.solver.minimise import minimise
from boundtv_cli.solver.problem import Problem, Settings
from boundtv_cli.solver.variation import Variation


def _ratio(what: str, ours: float, name: str, other: float) -> Row:
    return Row(what, f"{ours:.3g} s", f"{name}: {other:.3g} s", f"{ours / other:.1f}×")


def million(bench: Bench) -> Iterator[Row]:
    """A million cells with a point above each, on one thread and on two."""
    small, large = (bench.simulate(f"size{n}", square(n), alpha=10) for n in (320, 1000))
    few, many = (
        bench.invert(config, "inversion.tolerance=1e-3", "truth=null", repeats=2)
        for config in (small, large)
    )
    what = "10⁶ cells and 10⁶ points"
    yield _ratio(f"{what}, to 10⁻³", many["solve"], "320 × 320", few["solve"])
    yield Row(f"{what}, peak memory", f"{many['megabytes']:.0f} MB", "", "")
    one, two = (
        replace(bench, threads=threads).invert(large, "truth=null", repeats=2)["solve"]
        for threads in (1, 2)
    )
    texts = f"{two:.3g} s", f"one thread: {one:.3g} s", f"{one / two:.2f}× sooner"
    yield Row(f"{what}, to 10⁻⁴, on two threads", *texts)


def ten_million(bench: Bench) -> Iterator[Row]:
    """The memory is that of the whole command, reading and writing included."""
    runs = []
    for cells in (1000, 3200):
        config = bench.simulate("huge", square(cells), alpha=10, tolerance=1e-3)
        runs.append(bench.invert(config, "truth=null", repeats=1))
        shutil.rmtree(config.parent)
    (small, large), what = runs, "10⁷ cells and 10⁷ points"
    yield _ratio(f"{what}, to 10⁻³", large["solve"], "10⁶", small["solve"])
    yield Row(f"{what}, peak memory", f"{large['megabytes'] / 1000:.1f} GB", "", "")


def _field(bench: Bench, name: str, function) -> str:
    """The name of a new grid file that holds this function of x and y."""
    x, y = (at.ravel() for at in np.meshgrid(*[np.linspace(0, WIDTH, 101)] * 2))
    table = np.column_stack([x, y, function(x, y)])
    np.savetxt(bench.folder / name, table, delimiter=",", header="x,y,value")
    return name


def _hilly_survey(bench: Bench, points: int, depth: float) -> dict:
    """Scattered LOS points on hills 0.4 depths high."""
    relief = _field(
        bench, "relief.csv", lambda x, y: 0.2 * depth * (1 + np.sin(x / 170) * np.cos(y / 230))
    )
    survey = {"kind": "los", "points": points, "layout": "random", "elevation": relief}
    return {"simulate": {"surveys": [survey | {"look": {"incidence": 34.5, "heading": -169.6}}]}}


def _quickest(bench: Bench, *runs: tuple, rounds: int = 2) -> np.ndarray:
    """The least seconds of each (config, *overrides), taken in turns so that drift is shared."""
    seconds = [[bench.invert(*run, repeats=1)["solve"] for run in runs] for _ in range(rounds)]
    return np.min(seconds, axis=0)


def scattered(bench: Bench) -> Iterator[Row]:
    """Against as many gridded uplift values over a flat layer."""
    for depths in (45, 200):
        plain = square(256, depths)
        grid = bench.simulate("grid", plain, alpha=25)
        hills = bench.simulate(
            "los", plain | _hilly_survey(bench, 256**2, WIDTH / depths), alpha=25
        )
        flat, hard = _quickest(bench, (grid,), (hills,))
        what = f"65,536 scattered LOS points with relief, {depths} depths wide"
        yield _ratio(what, hard, "flat grid", flat)
    dip = _field(bench, "depth.csv", lambda x, y: DEPTH * (0.8 + (0.35 * x + 0.15 * y) / WIDTH))
    outline = [[200, 100], [1900, 300], [1800, 1900], [900, 1950], [100, 1500]]
    cases = {
        "flat": square(320),
        "rough": square(320, depth=dip) | _hilly_survey(bench, 100_000, DEPTH),
        "cut": square(320, outline=outline),
    }
    runs = [(bench.simulate(name, config, alpha=10),) for name, config in cases.items()]
    flat, hard, cut = _quickest(bench, *runs)
    what = "10⁵ scattered LOS points, relief, dipping layer, 20 depths wide"
    yield _ratio(what, hard, "flat grid", flat)
    yield _ratio("320 × 320 within an outline", cut, "flat grid", flat)


def numpy_alone(bench: Bench) -> Iterator[Row]:
    """An install that found no C compiler, against one that did."""
    cases = {
        "256 × 256, 45 depths wide": bench.simulate("grid", square(256, 45), alpha=25),
        "65,536 scattered LOS points with relief": bench.simulate(
            "los", square(256, 45) | _hilly_survey(bench, 256**2, WIDTH / 45), alpha=25
        ),
        "12 dates of 96 × 96, rising": _injection(bench, 12, 3000),
    }
    for what, config in cases.items():
        compiled = bench.invert(config)["solve"]
        with mock.patch.dict(os.environ, BOUNDTV_COMPILED="0"):
            yield _ratio(
                f"NumPy alone: {what}", bench.invert(config)["solve"], "compiled", compiled
            )


def limits(bench: Bench) -> Iterator[Row]:
    """Bounds that are never reached, and gauges' readings as ranges about the truth."""
    config = bench.simulate("limits", square(320), alpha=10)
    cases = ((0, "null"), (0, 1e6), ("null", "null"), (-1e6, 1e6))
    runs = [(config, f"bounds.lower={low}", f"bounds.upper={high}") for low, high in cases]
    lower, far_upper, free, far = _quickest(bench, *runs)
    yield _ratio("320 × 320 with bounds 0 and 10⁶", far_upper, "no upper bound", lower)
    yield _ratio("320 × 320 with bounds ±10⁶", far, "no bounds", free)

    plain = bench.invert(config, repeats=2)
    cells = np.random.default_rng(0).choice(320**2, 10_000, replace=False)
    places = (np.column_stack(np.unravel_index(cells, (320, 320))) + 0.5) * WIDTH / 320
    entries = "".join(
        f"- {{of: point, x: {x}, y: {y}, min: {value - 0.1:.3f}, max: {value + 0.1:.3f}}}\n"
        for (y, x), value in zip(places, plain["truth"].ravel()[cells], strict=True)
    )
    config.write_text(f"{config.read_text()}constraints:\n{entries}")
    pinned, what = bench.invert(config, repeats=2), "320 × 320 with 10⁴ point constraints"
    yield _ratio(what, pinned["solve"], "none", plain["solve"])
    yield _ratio(f"{what}, the whole command", pinned["command"], "none", plain["command"])


def automatic_alpha(bench: Bench) -> Iterator[Row]:
    """The search and its final solve, against one solve at the α that it chose."""
    for cells, depths, noise, points in (
        (40, 20, 0.15, None),
        (128, 20, 0.15, None),
        (128, 20, 0.01, None),
        (320, 20, 0.15, None),
        (256, 5, 0.05, None),
        (256, 45, 0.5, None),
        (256, 200, 0.15, None),
        (256, 200, 0.01, None),
        (32, 10, 0.03, 100),
        (64, 10, 0.05, 400),
        (96, 20, 0.15, 1500),
    ):
        surveys = {"surveys": [{"kind": "uplift", "points": points, "layout": "random"}]}
        simulate = {"noise": noise} | (surveys if points else {})
        config = bench.simulate("auto", square(cells, depths) | {"simulate": simulate})
        chosen = bench.invert(config, repeats=2)
        single = bench.invert(config, f"inversion.alpha={chosen['alpha']}", repeats=2)
        what = f"`alpha: auto`, {cells} × {cells}, {depths} depths wide, {noise:.0%} noise"
        what += f", {points:,} stations" if points else ""
        yield _ratio(what, chosen["solve"], "one solve", single["solve"])


def _injection(bench: Bench, count: int, points: int) -> Path:
    """The example injection on 96 × 96 cells, surveyed this many times in its year."""
    config = yaml.safe_load((HERE.parent / "configs" / "injection.yaml").read_text())
    config["reservoir"]["x"]["cells"] = config["reservoir"]["y"]["cells"] = 96
    config["simulate"]["surveys"][0]["points"] = points
    days = np.datetime64("2024-01-01") + (np.arange(count) + 1) * 365 // count
    config["simulate"]["dates"] = [str(day) for day in days]
    return bench.simulate(f"dates{count}", config, alpha=600)


def dates(bench: Bench) -> Iterator[Row]:
    """More dates, and the same values read as the motion since a first date."""
    configs = [_injection(bench, count, 3000) for count in (12, 48)]
    since = "observations.0.reference_date=2024-01-01", "truth=null"
    for direction in ("any", "rising"):
        way = f"time.direction={direction}"
        few, many = (bench.invert(config, way, repeats=2) for config in configs)
        counted = bench.invert(configs[0], way, *since, repeats=2)
        what = f"dates of 96 × 96, `direction: {direction}`"
        yield _ratio(f"48 {what}", many["solve"], "12 dates", few["solve"])
        yield _ratio(f"12 {what}, `reference_date`", counted["solve"], "plain values", few["solve"])
    sizes = many["megabytes"], few["megabytes"]
    texts = f"{sizes[0]:.0f} MB", f"12 dates: {sizes[1]:.0f} MB", f"{sizes[0] / sizes[1]:.1f}×"
    yield Row("48 dates, peak memory", *texts)
    long = bench.invert(_injection(bench, 100, 10_000), *since, repeats=1)
    what = "10⁴ points on 100 dates, rising from a `reference_date`"
    yield _ratio(what, long["solve"], "3,000 on 12", counted["solve"])


def sweep(bench: Bench) -> Iterator[Row]:
    """Whole commands, the start of the Dask cluster included."""
    config = bench.simulate("sweep", square(400), tolerance=3e-5)
    over = "--over", "inversion.alpha=2,3,4,6,8,10", "--over", "reservoir.depth=94,97,100,103"
    seconds = []
    for workers in (1, 2):
        shutil.rmtree(runs := bench.folder / "runs", ignore_errors=True)
        began = time.perf_counter()
        boundtv("sweep", config, *over, "-o", runs, "--no-plots", "--workers", workers)
        seconds.append(time.perf_counter() - began)
    ratio = seconds[0] / seconds[1]
    texts = f"{seconds[1]:.0f} s", f"one worker: {seconds[0]:.0f} s", f"{ratio:.2f}× sooner"
    yield Row("Sweep of 24 maps on two workers", *texts)


def carried_directions(_: Bench) -> Iterator[Row]:
    """Operators given as bare functions, so that the m-step has to use conjugate gradients."""
    generator, shape = np.random.default_rng(0), (64, 64)
    truth = np.zeros(shape)
    truth[10:30, 12:50], truth[30:52, 30:55] = 1.0, 0.6
    uplift = Task(truth, 1.0, DEPTH, WIDTH / 128, 1.0, True).convolution()
    weights = generator.lognormal(0, 1, shape) * (generator.random(shape) < 0.3)
    matrix = generator.standard_normal((1000, truth.size)) * np.geomspace(1, 0.01, 1000)[:, None]

    def blur(image: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(image.reshape(shape), 2, mode="constant").ravel()

    operators = {
        "a blur": (blur, blur),
        "uneven stations": (
            lambda m: weights.ravel() * uplift(m),
            lambda r: uplift(weights.ravel() * r),
        ),
        "random projections": (matrix.__matmul__, matrix.T.__matmul__),
    }
    for name, pair in operators.items():
        clean = pair[0](truth.ravel())
        sigma = np.full(len(clean), 0.05 * clean.std())
        data = clean / sigma + generator.standard_normal(len(clean))
        ours, plain = (_applications(*pair, data, sigma, shape, memory) for memory in (20, 0))
        texts = f"{ours:,} products", f"fresh CG: {plain:,}", f"{ours / plain:.2f}×"
        yield Row(f"CG directions carried: {name}", *texts)


def _applications(forward, adjoint, data, sigma, shape, memory: int) -> int:
    calls = []

    def counted(function):
        return lambda vector: calls.append(None) or function(vector)

    size = len(data), int(np.prod(shape))
    given = LinearOperator(size, counted(forward), counted(adjoint), dtype=float)
    bounds = np.asarray(0.0), np.asarray(1.0)
    problem = Problem(
        linear_operator(given, sigma, shape), data, 0.3, Variation(shape, [1, 1]), *bounds
    )
    calls.clear()
    if minimise(problem, Settings(memory=memory, finish=False)).status != "converged":
        raise RuntimeError("the solve did not converge")
    return len(calls)


PARTS = (
    million,
    ten_million,
    scattered,
    numpy_alone,
    limits,
    automatic_alpha,
    dates,
    carried_directions,
    sweep,
)
