"""The verdict as a classifier: clean random fields should be ok, and slips on them should not.

Each field is written as tables and a config, and inverted as a user's would be. Its motion is a sum
of point sources on cells three times finer than the inversion's, which shares no code with boundtv.
`python benchmarks/verdict.py FIRST LAST` runs a range of seeds, and names each wrong verdict.
"""

import copy
import re
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from fields import POISSON, REFINEMENT, write_table
from harness import Bench, Row

import boundtv_cli
from boundtv_cli.config.loader import load_config
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import Log, recording
from boundtv_cli.workflows.invert import read_job

SEEDS = range(2000, 2100)  # the checks were developed on lower seeds
GEOMETRIES = ("map", "radial", "map", "strip", "map", "line", "map")
SURVEYS = ("uplift", "gnss", "los", "tilt", "uplift")
SHAPES = ("blocks", "smooth", "faulted")
STATIONS = {"uplift": (15, 400), "gnss": (15, 60), "los": (200, 1500), "tilt": (15, 60)}
LOOK = {"look_east": 0.56, "look_north": -0.1, "look_up": 0.8224}


class Case:
    """A random field with its surveys and its config. A slip changes `config` or `tables`."""

    def __init__(self, seed: int) -> None:
        self.random = random = np.random.default_rng(seed)
        self.geometry, self.shape = GEOMETRIES[seed % 7], SHAPES[seed % 3]
        self.on_map, self.sign = self.geometry == "map", int(random.choice([-1, 1]))
        self.depth = round(self.between(300, 3000))
        self.widths = np.round(self.depth * random.uniform(3, 8) * random.uniform(0.8, 1.2, 2))
        self.origin = np.zeros(2)
        if self.on_map and random.random() < 0.5:  # projected coordinates, and not local ones
            self.origin = np.array([450e3, 5900e3])
        self.cells = 14 if self.on_map else 40
        reservoir = {"geometry": self.geometry, "depth": self.depth}
        for axis, start, width in zip(
            "xy"[: 1 + self.on_map], self.origin, self.widths, strict=False
        ):
            reservoir[axis] = {"start": float(start), "stop": float(start + width)}
            reservoir[axis]["cells"] = self.cells
        self.config, self.tables = {"reservoir": reservoir, "observations": []}, []
        self._fill()
        kinds = [SURVEYS[seed % 5]]
        if self.on_map and random.random() < 0.3:
            kinds.append("uplift" if kinds[0] == "gnss" else "gnss")
        as_init = random.random() < 0.3
        for kind in kinds:
            self._survey(kind, alone=len(kinds) == 1, huber=as_init or random.random() < 0.2)
        if as_init:
            reservoir["edge"], self.config["inversion"] = "counted", {"smoothness": "auto"}
        if random.random() < 0.8:
            self.config["bounds"] = {"lower" if self.sign > 0 else "upper": 0}
        self.labels = [
            self.geometry,
            kinds[0],
            self.shape,
            *(["init's settings"] if as_init else []),
        ]

    def between(self, low: float, high: float) -> float:
        """A random number whose logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def _fill(self) -> None:
        """Make one to three bodies, whose cores are the regions, and give the rock."""
        random, reservoir, count = self.random, self.config["reservoir"], REFINEMENT * self.cells
        along = (np.arange(count) + 0.5) / count
        u, v = (a.ravel() for a in np.meshgrid(along, along if self.on_map else [0.5]))
        self.places, self.regions, pressure = np.array([u, v]), [], np.zeros(len(u))
        for _ in range(random.integers(1, 4)):
            (u0, v0), halves = random.uniform(0.3, 0.7, 2), random.uniform(0.08, 0.22, 2)
            offset = u - u0 + (0.3 if self.geometry == "radial" else 0) + 0j
            if self.on_map:
                offset = (offset + 1j * (v - v0)) * np.exp(1j * random.uniform(0, np.pi))
            a, b = offset.real / halves[0], offset.imag / halves[1]
            self.regions.append(core := np.maximum(abs(a), abs(b)) < 1)
            body = np.exp(-(a**2) - b**2) if self.shape == "smooth" else core
            pressure = np.maximum(pressure, random.uniform(0.4, 1) * body)
        if self.shape == "faulted":
            share = round(random.uniform(0.4, 0.6) * self.cells) / self.cells
            pressure[u > share] *= 0.4
            x, y = float(self.origin[0] + share * self.widths[0]), float(self.origin[1])
            trace = {"points": [[x, y], [x, y + 2e5]]} if self.on_map else {"x": x}
            reservoir["faults"] = [trace | {"weight": 0.1}]
        pressure *= (
            self.sign * self.depth * self.between(0.002, 0.008)
        )  # of 0.01 MPa/m, hydrostatic
        young, thickness = round(self.between(1000, 20000)), round(self.between(20, 150))
        compressibility = (1 + POISSON) * (1 - 2 * POISSON) / (young * (1 - POISSON))
        self.compaction = pressure * compressibility * thickness
        if self.geometry != "line":
            rock = {"young_mpa": young}
            if random.random() < 0.3:
                rock = {"compressibility_per_mpa": compressibility}
            reservoir |= {"thickness": thickness, "rock": rock}

    def motion(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """(3, stations): east, north and up, at places that count from the grid's corner."""
        active = abs(self.compaction) > 1e-4 * abs(self.compaction).max()
        u, v = self.places[:, active] * self.widths[:, None]
        steps = self.widths / (REFINEMENT * self.cells)
        volume = self.compaction[active] * steps[0] * (1 - POISSON) / np.pi
        if self.geometry == "radial":
            ring = np.outer(u, np.exp(2j * np.pi * np.arange(72) / 72)).ravel()
            u, v, volume = ring.real, ring.imag, np.repeat(volume * 2 * np.pi * u / 72, 72)
        elif self.on_map:
            volume = volume * steps[1]
        else:
            v = 0 * v
        offsets = np.array(np.broadcast_arrays(x[:, None] - u, y[:, None] - v, self.depth))
        squares = np.sum(offsets**2, axis=0)
        if self.geometry == "strip":
            return 2 * offsets / squares @ volume
        return offsets / squares**1.5 @ volume * (self.depth if self.geometry == "line" else 1)

    def _survey(self, kind: str, *, alone: bool, huber: bool) -> None:
        """Add a survey out to a depth beyond the grid, with noise of 1% to 10% of its peak."""
        random, count = self.random, round(self.between(*STATIONS[kind]))
        x, y = random.uniform(-self.depth, self.widths + self.depth, (count, 2)).T
        if self.geometry == "radial":
            place = (x + self.depth) * np.exp(2j * np.pi * random.random(count))
            x, y = place.real, place.imag
        elif not self.on_map:
            y = 0 * y
        motion = self.motion(x, y)
        values = {"value": motion[2]}
        if kind == "gnss":
            values = dict(zip(("east", "north", "up"), motion, strict=True))
        elif kind == "los":
            values = {"value": np.array(list(LOOK.values())) @ motion}
        elif kind == "tilt":
            values = {"east": self.motion(x + 0.5, y)[2] - self.motion(x - 0.5, y)[2]}
            values["north"] = self.motion(x, y + 0.5)[2] - self.motion(x, y - 0.5)[2]
        peak = float(np.abs(list(values.values())).max())
        sigma = peak * self.between(0.01, 0.1)
        keys = {"kind": kind} | ({"misfit": "huber"} if huber else {})
        offset = 0.0
        if kind == "los" or (kind == "uplift" and random.random() < 0.3):
            keys["nuisance"] = "ramp" if kind == "los" and random.random() < 0.5 else "offset"
            offset = peak * random.uniform(-0.3, 0.3)
        table = {name: at + offset + random.normal(0, sigma, count) for name, at in values.items()}
        noise = random.choice(["column", "key", "auto", "none" if alone else "column"])
        if noise == "column":
            table["sigma"] = np.full(count, sigma)
        elif noise != "none":
            keys["sigma"] = sigma if noise == "key" else "auto"
        places = {"x": x + self.origin[0], "y": y + self.origin[1]}
        self.tables.append(places | table | (LOOK if kind == "los" else {}))
        self.config["observations"].append(keys)

    def write(self, folder: Path) -> Path:
        """Write the tables, and return the config that names them."""
        for index, table in enumerate(self.tables):
            file = write_table(folder / f"survey{index}.csv", **table)
            self.config["observations"][index]["file"] = file
        (folder / "run.yaml").write_text(yaml.safe_dump(self.config))
        return folder / "run.yaml"

    def region_means(self, result: boundtv_cli.Result) -> np.ndarray:
        """The model's mean over each region. It counts as 0 beyond its grid."""
        x, y = self.origin[:, None] + self.places * self.widths[:, None]
        cells = [np.searchsorted(result.x_edges, x)]
        if self.on_map:
            cells.insert(0, np.searchsorted(result.y_edges, y))
        values = np.pad(result.model, 1)[tuple(cells)]
        return np.array([values[region].mean() for region in self.regions])


# Each slip changes a case, in its first survey. It returns False if the case has no such input.


def _scale(entries: dict, names: str, factor: float) -> bool:
    found = [name for name in names.split() if not isinstance(entries.get(name, ""), str)]
    entries |= {name: entries[name] * factor for name in found}
    return bool(found)


def _sigma(case: Case, factor: float) -> bool:
    in_table = _scale(case.tables[0], "sigma", factor)
    return in_table or _scale(case.config["observations"][0], "sigma", factor)


def _small_unit_stated(case: Case) -> bool:
    keys = case.config["observations"][0]
    keys["unit"] = "urad" if keys["kind"] == "tilt" else "mm"
    return True


def _small_unit_unstated(case: Case) -> bool:
    factor = 1e6 if case.config["observations"][0]["kind"] == "tilt" else 1e3
    _sigma(case, factor)
    return _scale(case.tables[0], "value east north up", factor)


def _rock(case: Case, megapascals: float) -> bool:
    rock = case.config["reservoir"].get("rock", {})
    stiffness = _scale(rock, "young_mpa", 1 / megapascals)
    return stiffness or _scale(rock, "compressibility_per_mpa", megapascals)


def _reservoir(names: str, factor: float) -> Callable[[Case], bool]:
    return lambda case: _scale(case.config["reservoir"], names, factor)


def _grid_in_km(case: Case) -> bool:
    for axis in "xy":
        _scale(case.config["reservoir"].get(axis, {}), "start stop", 1e-3)
    return True


def _cut(case: Case) -> bool:
    """End the grid at the centroid of the volume change."""
    axis = case.config["reservoir"]["x"]
    share = np.average(case.places[0], weights=abs(case.compaction))
    axis["stop"] = float(axis["start"] + share * case.widths[0])
    return True


def _swap(case: Case, one: str, other: str) -> bool:
    table = case.tables[0]
    if not {one, other} <= table.keys():
        return False
    table[one], table[other] = table[other], table[one]
    return True


COLUMNS = r"observations\.0\.columns"
SLIPS: dict[str, tuple[str, Callable[[Case], bool]]] = {
    "metres read as mm": (r"observations\.0\.unit", _small_unit_stated),
    "mm read as metres": (r"observations\.0\.unit", _small_unit_unstated),
    "wrong sign": (
        r"observations\.0\.sign",
        lambda c: _scale(c.tables[0], "value east north up", -1),
    ),
    "sigma × 1,000": (r"observations\.0\.sigma", lambda case: _sigma(case, 1e3)),
    "sigma / 1,000": (r"observations\.0\.sigma", lambda case: _sigma(case, 1e-3)),
    "rock in GPa": (r"reservoir\.rock", lambda case: _rock(case, 1e3)),
    "depth and thickness in km": (r"reservoir\.depth", _reservoir("depth thickness", 1e-3)),
    "thickness in km": (r"reservoir\.thickness", _reservoir("thickness", 1e-3)),
    "stations in km": (r"observations\.0\.length_unit", lambda c: _scale(c.tables[0], "x y", 1e-3)),
    "grid in km": (r"reservoir\.x|reservoir's x", _grid_in_km),
    "grid cuts the bowl": (r"reservoir\.x", _cut),
    "depth halved": (r"reservoir\.depth", _reservoir("depth", 0.5)),
    "depth doubled": (r"reservoir\.depth", _reservoir("depth", 2)),
    "x and y swapped": (COLUMNS, lambda case: _swap(case, "x", "y")),
    "east and north swapped": (COLUMNS, lambda case: _swap(case, "east", "north")),
    "value and sigma swapped": (COLUMNS, lambda case: _swap(case, "value", "sigma")),
}
"""Each slip, with the pattern of the key that a finding must name."""
KNOWN_EFFECT = dict.fromkeys(
    ("metres read as mm", "mm read as metres", "rock in GPa", "thickness in km"), True
) | {"sigma / 1,000": False}
"""Whether a slip changes a region twofold, for those that are not solved once `check` names them.
The first four scale the model a thousandfold. The last is slow to solve, and earns no credit."""


@dataclass(frozen=True)
class Outcome:
    """What a run said, what `check` said, and its regions' means. A refusal has no means."""

    ok: bool
    said: str
    checked: str
    means: np.ndarray | None = None


def outcome(case: Case, folder: Path, enough: str = "") -> Outcome:
    """Check the case, and invert it unless a finding matches the pattern `enough`."""
    path = case.write(folder)
    try:
        with recording(Log()) as log:
            read_job(load_config(path))
        if enough and re.search(enough, checked := " ".join(log.warnings)):
            return Outcome(False, checked, checked, np.zeros(1))
        result = boundtv_cli.invert(path, threads=1)
    except InputError as error:
        return Outcome(False, str(error), str(error))
    ok, said = result.summary["verdict"] == "ok", " ".join(result.summary["warnings"])
    return Outcome(ok, said, " ".join(log.warnings), case.region_means(result))


def trial(seeds: range, folder: Path, report: Callable[[str], None]) -> dict[str, Counter]:
    """The counts for each kind of clean field and for each slip. `report` gets each mistake."""
    counts: dict[str, Counter] = defaultdict(Counter)
    for seed in seeds:
        case = Case(seed)
        clean, title = outcome(case, folder), f"{seed} ({', '.join(case.labels)})"
        for label in ("all", *case.labels):
            counts[f"Clean fields: {label}"].update(runs=1, ok=int(clean.ok))
        if not clean.ok:
            report(f"{title}, clean: {clean.said}")
        for name, (key, make) in SLIPS.items():
            if clean.means is None or not make(slipped := copy.deepcopy(case)):
                continue
            found = outcome(slipped, folder, key if name in KNOWN_EFFECT else "")
            ratios = np.zeros(1) if found.means is None else found.means / (clean.means + 1e-300)
            matters = bool(np.any((ratios < 0.5) | (ratios > 2)))
            named = bool(re.search(key, found.said))
            matters = KNOWN_EFFECT.get(name, matters) if named else matters
            for label in (name, "all"):
                counts[f"Slips: {label}"].update(runs=1, matter=matters, any_named=named)
                if matters:
                    early = bool(re.search(key, found.checked))
                    counts[f"Slips: {label}"].update(
                        flagged=not found.ok, named=named, early=early, refused=found.means is None
                    )
            if matters and not named:
                report(f"{title}, {name}: {found.said or 'ok'}")
    return counts


def rows(counts: dict[str, Counter]) -> Iterator[Row]:
    """The table of a trial."""
    for name, count in sorted(counts.items()):
        if name.startswith("Clean"):
            share = f"{count['ok'] / count['runs']:.0%}"
            yield Row(name, f"{count['ok']:d} ok", f"{count['runs']} fields", share)
        else:
            yield Row(
                name,
                f"{count['flagged']} not ok ({count['refused']} refused); {count['named']} name "
                f"the key, {count['early']} in check",
                f"{count['matter']} that change a region twofold; {count['any_named']} named of "
                f"all {count['runs']}",
                f"{count['named'] / count['matter']:.0%}" if count["matter"] else "",
            )


def verdict(bench: Bench) -> Iterator[Row]:
    yield from rows(trial(SEEDS, bench.folder, lambda _: None))


PARTS = (verdict,)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        chosen = range(*map(int, sys.argv[1:])) if sys.argv[1:] else SEEDS
        print(*rows(trial(chosen, Path(scratch), print)), sep="\n")
