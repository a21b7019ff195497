"""Every config key, with its type, default, limits and help text.

Lengths are metres, pressures MPa and angles degrees. A field named `lambda_` is the key `lambda`.
"""

# ruff: noqa: RUF009  (`key` returns a dataclass field)

import datetime
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from typing import Any, Literal

Auto = Literal["auto"]
Interval = tuple[float, float]
Vertices = tuple[tuple[float, float], ...]
Kind = Literal["uplift", "gnss", "los", "tilt"]
Nuisance = Literal["none", "offset", "ramp"]
Method = Literal["bound-tv", "paper", "tv", "tikhonov", "clip-after", "clip-each"]
ROLES = (
    *("x", "y", "z", "lon", "lat", "value", "sigma", "date", "station"),
    *("east", "north", "up", "sigma_east", "sigma_north", "sigma_up"),
    *("look_east", "look_north", "look_up", "incidence", "heading", "azimuth"),
)
"""What a column of observations can stand for."""


def key(text: str, default: Any = MISSING, **limits: float) -> Any:
    """Declare a key. `limits` are `above`, `least`, `below` and `most`, and bind numbers only."""
    return field(default=default, metadata={"help": text, **limits})


@dataclass(frozen=True, kw_only=True)
class GridFile:
    """Values on a grid. A bare path stands for `{file: path}`."""

    file: Path = key("a table, HDF5, NetCDF or GeoTIFF file")
    dataset: str | None = key("the dataset, variable or column to take", None)
    crs: str | None = key("the file's projection, if it states none", None)


Field = float | GridFile


@dataclass(frozen=True, kw_only=True)
class Axis:
    start: float = key("outer edge of the first cell")
    stop: float = key("outer edge of the last cell")
    cells: int = key("number of cells", least=1)


@dataclass(frozen=True, kw_only=True)
class Box:
    x: Interval | None = key("[low, high] in the reservoir's coordinates", None)
    y: Interval | None = key("[low, high] in the reservoir's coordinates", None)


@dataclass(frozen=True, kw_only=True)
class Rock:
    young_mpa: Field | None = key("Young's modulus", None, above=0)
    compressibility_per_mpa: Field | None = key("uniaxial; instead of young_mpa", None, above=0)
    biot: float = key("Biot's coefficient", 1.0, above=0, most=1)
    pressure_scale_mpa: float | None = key(
        "p₀ of a stress-dependent rock; makes the problem nonlinear", None, above=0
    )


@dataclass(frozen=True, kw_only=True)
class Fault:
    """A bare path stands for `{file: path}`."""

    file: Path | None = key("traces, as GeoJSON or CSV", None)
    points: Vertices | None = key("one trace, as [[x, y], ...]", None)
    x: float | None = key("its position on a profile", None)
    weight: float = key("cost of a jump across it: 0 is free, 1 is no fault", 0.0, least=0, most=1)


@dataclass(frozen=True, kw_only=True)
class Reservoir:
    geometry: Literal["line", "strip", "radial", "map"] = key("the model's shape", "line")
    depth: Field = key("below z = 0, positive down, to the middle of the layer")
    x: Axis = key("the cells along x; the radius for radial")
    y: Axis | None = key("the cells along y; map only", None)
    scale: float = key("line only: the paper's proportionality factor", 1.0, above=0)
    poisson: float = key("Poisson's ratio", 0.25, above=-1, below=0.5)
    thickness: Field | None = key("absent means a thin sheet", None, least=0)
    rock: Rock | None = key("makes the model a pressure change in MPa; needs thickness", None)
    crs: str | None = key("projection of x and y, such as EPSG:32633", None)
    outline: Path | Vertices | None = key(
        "a polygon (GeoJSON, CSV or [[x, y], ...]); the model is 0 outside it", None
    )
    mask: GridFile | None = key("a grid file; the model is 0 where it is 0 or empty", None)
    faults: tuple[Fault, ...] = key("known faults, across which a jump costs less", ())
    edge: Literal["free", "counted"] = key(
        "whether the step down to zero at the reservoir's edge counts in TV", "free"
    )


@dataclass(frozen=True, kw_only=True)
class Look:
    incidence: float | None = key("from the vertical", None)
    heading: float | None = key("flight direction, clockwise from north", None)
    azimuth: float | None = key("of the ground-to-satellite vector, anticlockwise from north", None)
    side: Literal["right", "left"] = key("the way the radar looks; used with heading", "right")
    east: float | None = key("the ground-to-satellite unit vector, instead of angles", None)
    north: float | None = key("likewise", None)
    up: float | None = key("likewise", None)


@dataclass(frozen=True, kw_only=True)
class PointMask:
    """A bare path stands for `{file: path}`, which keeps points where the file is not 0."""

    file: Path = key("a grid file, such as a coherence or a mask")
    dataset: str | None = key("the dataset, variable or column to take", None)
    min: float | None = key("keep points where the file holds at least this", None)
    max: float | None = key("keep points where the file holds at most this", None)


@dataclass(frozen=True, kw_only=True)
class Reference:
    """A bare name stands for `{station: name}`."""

    station: str | None = key("its name in the file's station column", None)
    x: float | None = key("or its place, in the reservoir's coordinates", None)
    y: float = key("likewise", 0.0)
    z: float | None = key("its elevation; default: that of the nearest point", None)


@dataclass(frozen=True, kw_only=True)
class Covariance:
    """C = sigma² · exp(−distance / range) + nugget² on the diagonal."""

    sigma: float | None = key("of the correlated part, in the set's unit", None, above=0)
    range: float | None = key("distance at which correlation falls to 1/e", None, above=0)
    nugget: float | None = key(
        "sigma of the uncorrelated part; default: the set's own sigmas, or 0", None, least=0
    )
    quiet: Box | None = key("estimate the three from this area, which must not deform", None)
    file: Path | None = key("or a full matrix, one row per row of data, in unit squared", None)


@dataclass(frozen=True, kw_only=True)
class ObservationSet:
    file: Path = key("the data; the format is recognised from the file")
    name: str | None = key("default: the file's stem", None)
    kind: Kind | None = key("default: what the file states, or uplift", None)
    columns: dict[str, str | int] | None = key(
        "role → header name, HDF5 dataset or 1-based position", None
    )
    length_unit: str | None = key("of the file's coordinates; default m", None)
    unit: str | None = key("of its values and sigmas; default m (tilt: rad)", None)
    sigma: float | Auto | None = key(
        "in unit; replaces a sigma column. auto rescales the sigmas to the fit", None, above=0
    )
    sigma_floor: float | None = key("in unit; smaller sigmas are raised to it", None, above=0)
    covariance: Covariance | None = key("spatially correlated noise", None)
    sign: Literal[1, -1] = key("-1 for a file with the opposite convention", 1)
    nuisance: Nuisance = key("solved for with the model", "none")
    reference: Reference | None = key("the station that the values are relative to", None)
    look: Look | None = key("los: one look direction for every point", None)
    azimuth: float | None = key(
        "tilt: of the instrument's north (or only) axis, clockwise from north", None
    )
    elevation: Field | None = key("of the stations; replaces a z column", None)
    crs: str | None = key("of the file's coordinates, if it states none", None)
    geometry_file: Path | None = key("MintPy's geometry file", None)
    crop: Box | None = key("keep only the points inside", None)
    mask: tuple[PointMask, ...] = key("keep only the points that pass; one or a list", ())
    average: float | None = key("average the points in square blocks this wide", None, above=0)
    dates: tuple[datetime.date, datetime.date] | None = key(
        "[first, last]: the motion between them, or with series, the span to keep", None
    )
    series: bool = key("read every date of a MintPy, LiCSBAS or EGMS series", False)
    reference_date: datetime.date | None = key("a series is the motion since this date", None)
    date_order: Literal["dmy", "mdy"] | None = key("how to read 01/02/2024", None)
    dataset: str | None = key("the dataset, variable or sheet to read", None)
    nodata: float | None = key("a further value that marks a gap", None)
    encoding: str | None = key("of a text file, where it cannot be told", None)
    decimal: Literal[".", ","] | None = key("the decimal mark, where it cannot be told", None)


@dataclass(frozen=True, kw_only=True)
class Bounds:
    lower: Field | None = key("the least the model may be", None)
    upper: Field | None = key("the most the model may be", None)


@dataclass(frozen=True, kw_only=True)
class Constraint:
    of: Literal["point", "mean", "volume", "matrix"] = key("what is constrained")
    name: str | None = key("for messages and the summary", None)
    x: float | Interval | None = key("point: its place; mean: [low, high]", None)
    y: float | Interval | None = key("likewise, on a map", None)
    polygon: Path | Vertices | None = key("mean or volume: the region", None)
    file: Path | None = key("matrix: a row per constraint, a column per cell", None)
    date: datetime.date | None = key("in a time series; default: every date", None)
    min: float | Path | None = key("its least value; for a matrix, also a file of them", None)
    max: float | Path | None = key("its greatest; equal values make an equality", None)


@dataclass(frozen=True, kw_only=True)
class Time:
    weight: float = key("cost of a change in time, against a jump in space", 1.0, least=0)
    direction: Literal["any", "rising", "falling"] = key("the way pressure may move", "any")
    points: Vertices = key("[[x, y], ...] to plot against time; default: the peak", ())


@dataclass(frozen=True, kw_only=True)
class Inversion:
    method: Method = key("the solver, or one of the paper's baselines", "bound-tv")
    tv: Literal["isotropic", "anisotropic"] = key("the kind of TV on a map", "isotropic")
    alpha: float | Auto = key("α: larger fits the data more closely", "auto", above=0)
    alpha_rule: Literal["auto", "gcv", "blocks"] = key("how alpha: auto chooses", "auto")
    lambda_: float | Auto = key("λ; a number is used as given and never adapted", "auto", above=0)
    delta: float | Auto = key("δ; likewise", "auto", least=0)
    inner_iterations: int = key("N₁", 1, least=1)
    max_iterations: int = key("outer iterations", 20000, least=1)
    tolerance: float = key("on gap; for paper and clip-each, on ‖Δm‖/‖m‖", 1e-4, least=0, below=1)
    start: Field = key("the starting model", 0.0)
    finish: bool = key("let an exact method finish a small problem", True)
    operator: Literal["auto", "dense", "matrix-free"] = key(
        "how F is applied; dense is exact", "auto"
    )


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    samples: int = key("number of re-inversions", 100, least=2, most=100000)
    seed: int = key("of the resampling", 0, least=0)


@dataclass(frozen=True, kw_only=True)
class Resolution:
    sizes: tuple[float, ...] = key("widths of compartment; default: ½, 1, 2 and 4 depths", ())
    contrasts: tuple[float, ...] = key("their steps; default: shares of the model's range", ())
    seed: int = key("of the noise", 0, least=0)


@dataclass(frozen=True, kw_only=True)
class Cluster:
    kind: Literal["slurm", "pbs"] = key("the scheduler")
    jobs: int = key("number of jobs to submit", 1, least=1)
    cores: int = key("per job; each runs one single-threaded worker", 1, least=1)
    memory: str = key("per job", "4GB")
    walltime: str = key("per job", "01:00:00")
    queue: str | None = key("the partition or queue", None)
    account: str | None = key("the account to charge", None)
    interface: str | None = key("the network interface that workers use", None)
    directives: tuple[str, ...] = key("further scheduler directives", ())
    prologue: tuple[str, ...] = key("shell lines to run before each worker", ())


@dataclass(frozen=True, kw_only=True)
class Output:
    directory: Path = key("where results go", Path("out"))
    checkpoint_seconds: float = key("time between checkpoints", 30.0, least=0)


@dataclass(frozen=True, kw_only=True)
class Compartment:
    value: float = key("the model inside it; later compartments cover earlier ones")
    x: Interval | None = key("[low, high]", None)
    y: Interval | None = key("[low, high]", None)
    polygon: Vertices | None = key("or its corners, as [[x, y], ...]", None)
    start: datetime.date | None = key("in a time series, it is 0 before this date", None)
    stop: datetime.date | None = key("and rises evenly to value by this one", None)


@dataclass(frozen=True, kw_only=True)
class Survey:
    name: str = key("also the stem of its file", "observations")
    kind: Kind = key("what is measured", "uplift")
    points: int | None = key("number of stations; default: one above each cell", None, least=1)
    layout: Literal["grid", "random"] = key("how they are placed", "grid")
    x: Interval | None = key("their extent; default: the reservoir's", None)
    y: Interval | None = key("likewise", None)
    stations: Path | Vertices | None = key("or their places: a table, or [[x, y], ...]", None)
    elevation: Field = key("of the stations", 0.0)
    look: Look | None = key("los: the look direction", None)
    noise: float | None = key("as a share of its peak; default: simulate.noise", None, least=0)
    sigma: float | None = key("or the noise in metres (tilt: radians)", None, above=0)
    correlation: float | None = key("range of spatially correlated noise", None, above=0)
    offset: float = key("a constant added to its values, then solved for", 0.0)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    compartments: tuple[Compartment, ...] = key("the true model; default: a blocky one", ())
    surveys: tuple[Survey, ...] = key("the data to make; default: uplift above each cell", ())
    dates: tuple[datetime.date, ...] = key("make a time series on these dates", ())
    noise: float = key("sigma, as a share of each survey's peak", 0.15, least=0)
    seed: int = key("the same seed gives the same data", 0, least=0)
    format: Literal["csv", "hdf5"] = key("of the files written", "csv")


@dataclass(frozen=True, kw_only=True)
class Config:
    """A whole config. Every path in it is absolute once loaded."""

    reservoir: Reservoir = key("the layer and its cells")
    observations: tuple[ObservationSet, ...] = key("the data: one set or a list", ())
    bounds: Bounds = key("limits on the model", Bounds())
    constraints: tuple[Constraint, ...] = key("further linear limits on the model", ())
    time: Time = key("for data with dates", Time())
    inversion: Inversion = key("the solver's settings", Inversion())
    uncertainty: Uncertainty | None = key("re-invert resampled data", None)
    resolution: Resolution | None = key("test what the stations can see", None)
    truth: GridFile | None = key("the true model of a simulation, to measure errors by", None)
    simulate: Simulation = key("what boundtv simulate makes", Simulation())
    cluster: Cluster | None = key("start Dask workers through SLURM or PBS", None)
    output: Output = key("where results go", Output())
    source: Path = field(default=Path("config.yaml"), compare=False)
    """The file that this came from, for messages. It is not a key."""
