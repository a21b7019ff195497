"""Make DOME, a small synthetic simulator model, with a survey of it: `python make.py [FOLDER]`.

DOME is a faulted anticline 1,100 m deep, on a bent and rotated grid with leaning pillars. Three
wells produce from it for four years, and a fault that nearly seals leaves the east block less
depleted. The pressures come from single-phase flow between the columns. The survey is Geertsma's
uplift from eight points in each cell, computed here without boundtv.
"""

import datetime
import sys
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import resfo
from scipy import sparse
from scipy.sparse.linalg import spsolve

SIZE = 6000.0, 4000.0  # metres along i and j
ORIGIN, TURN = np.array([420000.0, 6510000.0]), np.radians(25)
AXES = np.array([[np.cos(TURN), np.sin(TURN)], [-np.sin(TURN), np.cos(TURN)]])
YOUNG_MPA, POISSON, POROSITY = 4000.0, 0.25, 0.22
DATES = [datetime.date(year, 1, 1) for year in range(2020, 2025)]
WELLS = (0.25, 0.4, 1.0), (0.42, 0.65, 0.8), (0.75, 0.5, 0.35)  # shares along i and j, and rate


@dataclass(frozen=True)
class Dome:
    """The model at any resolution. Arrays of cells are (k, j, i), and lengths are metres."""

    ni: int = 30
    nj: int = 20
    nk: int = 4

    @cached_property
    def pillars(self) -> np.ndarray:
        """(j + 1, i + 1, 2, 3): the two ends of each pillar, along the grid's own axes."""
        u, v = np.meshgrid(np.linspace(0, 1, self.ni + 1), np.linspace(0, 1, self.nj + 1))
        x = SIZE[0] * (u + 0.04 * np.sin(2 * np.pi * u)) + 250 * np.sin(np.pi * v)
        y = SIZE[1] * v * (1 + 0.15 * u)
        ends = [[x, y, 0 * x + 1000], [x + 120 * np.sin(np.pi * u), y - 40 * u, 0 * x + 1500]]
        return np.moveaxis(np.array(ends), (0, 1), (2, 3))

    @cached_property
    def east(self) -> np.ndarray:
        """(j, i): the columns beyond the fault, which steps across the grid."""
        j, i = np.indices((self.nj, self.ni))
        return (i + 0.5) / self.ni > 0.52 + 0.14 * (j + 0.5) / self.nj

    @cached_property
    def depths(self) -> np.ndarray:
        """(k, 2, j, 2, i, 2): the depth of each corner. The lowest layer pinches out northwards."""
        k, below, j, north, i, east = np.indices((self.nk, 2, self.nj, 2, self.ni, 2), sparse=True)
        u, v = (i + east) / self.ni, (j + north) / self.nj
        top = 1100 + 400 * ((u - 0.45) ** 2 + (v - 0.5) ** 2) + 45 * self.east[j, i]
        level = np.minimum(k + below, self.nk - np.clip(5 * (v - 0.6), 0, 1))
        return top + (80 - 25 * u) * level / self.nk

    @cached_property
    def active(self) -> np.ndarray:
        """The cells that have a thickness and lie within an oval."""
        j, i = np.indices((self.nj, self.ni)) + 0.5
        oval = np.abs(2 * i / self.ni - 1) ** 3 + np.abs(2 * j / self.nj - 1) ** 3 < 1
        return oval & (np.diff(self.depths, axis=1).max(axis=(1, 3, 5)) > 1e-6)

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Eight Gauss points per active cell on the map (8, cells, 3), and their volumes."""
        k, j, i = np.nonzero(self.active)
        corners = np.empty((2, 2, 2, len(k), 3))
        for c, b, a in product((0, 1), repeat=3):
            top, bottom = self.pillars[j + b, i + a].swapaxes(0, 1)
            share = (self.depths[k, c, j, b, i, a] - top[:, 2]) / (bottom - top)[:, 2]
            corners[c, b, a] = top + share[:, None] * (bottom - top)
        corners[..., :2] = ORIGIN + corners[..., :2] @ AXES
        places, volumes = [], []
        for at in product(0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), repeat=3):
            weights = [np.array([1 - t, t]) for t in at]
            slopes = [[*weights[:n], [-1, 1], *weights[n + 1 :]] for n in range(3)]
            place, *jacobian = (
                np.einsum("c,b,a,cbanx->nx", *own, corners) for own in (weights, *slopes)
            )
            places.append(place)
            volumes.append(np.abs(np.linalg.det(np.stack(jacobian, axis=1))) / 8)
        return np.array(places), np.array(volumes)

    def changes(self) -> np.ndarray:
        """(dates, active cells): the change of pressure in MPa, which is larger in upper layers."""
        live, cells = self.active.any(axis=0).ravel(), self.nj * self.ni
        index, side = np.arange(cells).reshape(self.nj, self.ni), self.east.ravel()
        flow = sparse.csr_array((cells, cells))
        for one, other in ((index[:-1], index[1:]), (index[:, :-1], index[:, 1:])):
            one, other = one.ravel(), other.ravel()
            open_ = live[one] * live[other] * np.where(side[one] == side[other], 1, 0.002)
            flow += sparse.csr_array((open_, (one, other)), flow.shape)
        flow = 0.15 * cells * sparse.csgraph.laplacian(flow + flow.T)
        rates, pressures = np.zeros(cells), [np.zeros(cells)]
        for u, v, rate in WELLS:
            rates[index[int(v * self.nj), int(u * self.ni)]] = 0.6 * cells * rate
        for _ in DATES[1:]:
            system = sparse.csc_array(sparse.eye_array(cells) + flow)
            pressures.append(spsolve(system, pressures[-1] - rates))
        k, j, i = np.nonzero(self.active)
        return np.array(pressures)[:, index[j, i]] * (1.15 - 0.3 * (k + 0.5) / self.nk)

    def motion(self, change: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """East, north and up (stations, 3) at stations (stations, 3), for one date's change."""
        places, volumes = self.points()
        compressibility = (1 + POISSON) * (1 - 2 * POISSON) / (YOUNG_MPA * (1 - POISSON))
        strengths = ((1 - POISSON) / np.pi * compressibility * change * volumes).ravel()
        offsets = (station + places.reshape(-1, 3) * [-1, -1, 1] for station in stations)
        return np.array([strengths / np.sum(own**2, axis=1) ** 1.5 @ own for own in offsets])

    def headers(self, date: datetime.date) -> list:
        """The arrays that head an INIT file or a report step of Eclipse 100, in METRIC units."""
        values = np.zeros(411, dtype=np.int32)
        values[3:8] = -2345  # which stands for an item that is not set
        values[[1, 2, 14, 94]] = 201802, 1, 3, 100  # version, units, phases and program
        values[8:12] = self.ni, self.nj, self.nk, self.active.sum()
        values[64:67] = date.day, date.month, date.year
        days = np.pad([float((date - DATES[0]).days)], (0, 228))
        return [("INTEHEAD", values), ("LOGIHEAD", np.zeros(121, bool)), ("DOUBHEAD", days)]

    def files(self) -> dict[str, list]:
        """The arrays of each file, by extension, as Eclipse heads them. PORV is nominal."""
        head = np.zeros(100, dtype=np.int32)
        head[:4] = 1, self.ni, self.nj, self.nk
        head[24:27] = 1, 1, 0  # one reservoir, one segment to a pillar, and not radial
        depth = self.depths.mean(axis=(1, 3, 5))[self.active]
        thickness = np.diff(self.depths, axis=1).mean(axis=(1, 3, 5))
        pores = POROSITY * thickness * SIZE[0] * SIZE[1] / (self.ni * self.nj) * self.active
        steps = [
            [
                ("SEQNUM", [n]),
                *self.headers(date),
                ("STARTSOL", resfo.MESS),
                ("PRESSURE", 170 + 0.08 * (depth - 1100) + 10 * change),
                ("ENDSOL", resfo.MESS),
            ]
            for n, (date, change) in enumerate(zip(DATES, self.changes(), strict=True))
        ]
        return {
            "EGRID": [
                ("FILEHEAD", [3, 2018] + [0] * 98),
                ("MAPUNITS", ["METRES"]),
                ("MAPAXES", ORIGIN + np.array([[0, 1e5], [0, 0], [1e5, 0]]) @ AXES),
                ("GRIDUNIT", ["METRES", ""]),
                ("GDORIENT", ["INC", "INC", "INC", "DOWN", "LEFT"]),
                ("GRIDHEAD", head),
                ("COORD", self.pillars),
                ("ZCORN", self.depths),
                ("ACTNUM", self.active * 1),
                ("ENDGRID", np.zeros(0, dtype=int)),
            ],
            "INIT": [
                *self.headers(DATES[0]),
                ("PORV", pores),
                ("DEPTH", depth),
                ("FIPNUM", (1 + self.east * self.active)[self.active]),
            ],
            "UNRST": [record for step in steps for record in step],
        }

    def faults(self) -> str:
        """The FAULTS keyword."""
        lines = [
            f"  'MAIN' {i + 1:3} {i + 1:3} {j + 1:3} {j + 1:3}  1 {self.nk}  {face} /"
            for axis, face in ((1, "I"), (0, "J"))
            for j, i in np.argwhere(np.diff(self.east, axis=axis))
        ]
        return "\n".join(["FAULTS", "-- name  I1  I2  J1  J2 K1 K2 face", *lines, "/", ""])


def write(path: Path, arrays: list) -> None:
    """Write pairs of a keyword and its values, as text if the extension starts with F."""

    def stored(keyword: str, values: object) -> object:
        if values is resfo.MESS:
            return values
        flat = np.ravel(values)
        if flat.dtype.kind == "U":
            return np.char.ljust(flat, 8).astype("S8")
        if keyword in ("LOGIHEAD", "DOUBHEAD"):
            return flat
        return flat.astype(np.float32 if flat.dtype.kind == "f" else np.int32)

    text = path.suffix.upper().startswith(".F")
    records = [(keyword.ljust(8), stored(keyword, values)) for keyword, values in arrays]
    resfo.write(path, records, resfo.Format.FORMATTED if text else resfo.Format.UNFORMATTED)


def scatter(count: int, generator: np.random.Generator) -> np.ndarray:
    """Stations (count, 3) at z = 0, over the grid and a margin around it."""
    places = generator.uniform(-0.2, 1.25, (count, 2)) * SIZE
    return np.column_stack([(ORIGIN + places @ AXES).round(1), np.zeros(count)])


def main(folder: Path) -> None:
    """Write the model, and the subsidence of 400 benchmarks by its last date, with noise."""
    dome, generator = Dome(), np.random.default_rng(0)
    for extension, arrays in dome.files().items():
        write(folder / f"DOME.{extension}", arrays)
    (folder / "faults.inc").write_text(dome.faults(), encoding="ascii")
    stations = scatter(400, generator)
    uplift = 1e3 * dome.motion(dome.changes()[-1], stations)[:, 2] + generator.normal(0, 1.5, 400)
    table = np.column_stack([stations[:, :2], uplift, np.full(400, 1.5)])
    header = "x,y,uplift (mm),sigma (mm)"
    np.savetxt(folder / "levelling.csv", table, "%.1f", ",", header=header, comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
