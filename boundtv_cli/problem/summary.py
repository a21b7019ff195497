"""The keys of `summary.json`, which is `Result.summary`, and the verdict drawn from them.

docs/outputs.md says what each key means. Each class is a plain dict at run time. A key that a run
has no value for, or that the release which wrote a stored result did not know, is absent.
"""

import re
from collections.abc import Iterable
from typing import Final, Literal, TypedDict

from boundtv_cli.core.findings import Finding
from boundtv_cli.core.text import period_in_words

Verdict = Literal["ok", "doubtful", "unusable"]


class Seconds(TypedDict):
    """The time from the data being in memory to the final model, and that of the whole run."""

    solve: float
    total: float


class ModelSummary(TypedDict, total=False):
    """The model's range, and the shares of its cells at and beyond the bounds."""

    min: float
    max: float
    at_lower: float
    at_upper: float
    beyond_bounds: float
    quantity: str
    unit: str


class FitSummary(TypedDict, total=False):
    """How well one set of observations is fitted. `rms` is in metres or radians."""

    name: str
    kind: str
    used: int
    dropped: int
    dropped_by: dict[str, int]
    rms: float
    chi2: float
    nuisance: dict[str, float]
    noise: dict[str, float | None] | None
    notes: list[str]
    misfit: str
    down_weighted: int
    chi2_with_outliers: float


class ConstraintSummary(TypedDict):
    """One entry of the config's constraints, at its row that is nearest to a limit."""

    name: str
    value: float
    min: float | None
    max: float | None
    active: bool
    violated: bool
    rows: int
    active_rows: int


class UncertaintySummary(TypedDict, total=False):
    """The 5% and 95% values of the total volume change."""

    samples: int
    volume_low_m3: float | None
    volume_high_m3: float | None
    depth: float
    compressibility: float


class RegionValues(TypedDict, total=False):
    """A region's mean, in the model's unit, and its volume change, with their 5% and 95% values."""

    mean: float
    low: float
    high: float
    volume_change_m3: float | None
    volume_low_m3: float | None
    volume_high_m3: float | None


class IntervalValues(TypedDict, total=False):
    """A region's mean rates per year between two ISO dates, with their 5% and 95% values."""

    start: str
    end: str
    rate: float
    low: float
    high: float
    volume_rate_m3: float | None
    volume_low_m3: float | None
    volume_high_m3: float | None


class RegionSummary(RegionValues, total=False):
    """A region at the last date, and in a series, at each of the summary's `dates`."""

    name: str
    cells: int
    by_date: list[RegionValues]
    by_interval: list[IntervalValues]


class ElasticLayerSummary(TypedDict):
    """One flat layer of the earth, from its `top` in metres below z = 0."""

    top: float
    young_mpa: float
    poisson: float


class CreepSummary(TypedDict):
    """The keys of `rock.creep`. A `since` of None stands for the first date."""

    years: float
    share: float
    since: str | None


class Assumptions(TypedDict, total=False):
    """What was taken as known. Each pair is the least and the greatest value over the cells."""

    depth_m: list[float]
    thickness_m: list[float]
    poisson: float
    scale: float
    """The factor on the paper's kernel, for a line only."""
    compressibility_per_mpa: list[float] | None
    """Biot's coefficient times the uniaxial compressibility, or None without a rock. It is
    as stated, before any calibration."""
    young_mpa: list[float] | None
    pressure_scale_mpa: float | None
    creep: CreepSummary
    level_after: str
    """The last date of a given history, if `forward` predicted beyond it."""
    layers: list[ElasticLayerSummary]
    basement_m: float | None


class Calibration(TypedDict):
    """The factor on the compressibility that the gauges show, with its 5% and 95% values."""

    factor: float
    sigma: float
    low: float
    high: float


class ResolutionSummary(TypedDict):
    """The share of the ground where a test compartment of this size and contrast was seen."""

    size: float
    contrast: float
    seen: float | None


class VolumeRange(TypedDict, total=False):
    """A volume change in m³, at the last date of a series, and the ends of a range about it."""

    volume_change_m3: float
    volume_low_m3: float
    volume_high_m3: float


class FindingSummary(TypedDict):
    """One warning, with its code from `core/codes.py`."""

    code: str
    severity: Literal["warning", "error"]
    message: str


_Penalties = TypedDict("_Penalties", {"lambda": float | None, "delta": float | None}, total=False)


class Summary(_Penalties, total=False):
    """The summary of a whole run, or the part of it that describes one of its `reservoirs`."""

    title: str
    period: list[str]
    figures: list[str]
    dpi: int
    run_date: str
    status: str
    method: str
    geometry: str
    alpha: float
    alpha_reason: str
    objective: float
    tv: float
    misfit: float
    gap: float | None
    optimality: float | None
    tolerance: float
    iterations: int
    centre: list[float] | None
    model: ModelSummary
    operator: str
    observations: list[FitSummary]
    constraints: list[ConstraintSummary]
    warnings: list[str]
    version: str
    fingerprint: str
    volume_change_m3: float
    dates: list[str]
    intervals: list[str]
    model_error: float
    seconds: Seconds
    uncertainty: UncertaintySummary
    resolution: list[ResolutionSummary]
    gap_in_tv: float | None
    smoothness: float
    assumptions: Assumptions
    calibration: Calibration
    regions: list[RegionSummary]
    compartments: list[RegionSummary]
    accept: list[str]
    findings: list[FindingSummary]
    verdict: Verdict
    reservoirs: list["Summary"]
    total: VolumeRange
    """The sum over several reservoirs, with its 90% range."""
    name: str
    """In an entry of `reservoirs` alone, as are `weight` and `trade`."""
    weight: float
    trade: VolumeRange
    """The 90% range of the volume change from the joint posterior alone."""
    runs: list[dict[str, object]]
    """In the summary of a sweep alone."""


def period_of(summary: Summary) -> str:
    """The survey's period in words. It is empty if that is not known."""
    return period_in_words(summary.get("period") or summary.get("dates", []))


def findings_of(summary: Summary) -> list[FindingSummary]:
    """A finding for each warning. Results stored before there were codes get the code `uncoded`."""
    coded = {finding["message"]: finding for finding in summary.get("findings", [])}
    return [coded.get(message) or _uncoded(message) for message in summary.get("warnings", [])]


def _uncoded(message: str) -> FindingSummary:
    """A warning of version 1.1.0 or earlier, whose wording tells whether it is severe."""
    severe = "is fitted to χ²|down-weighted as|the opposite of|data unexplained|of the overburden"
    severity: Final = "error" if re.search(severe, message) else "warning"
    return {"code": "uncoded", "severity": severity, "message": message}


def verdict_of(summary: Summary) -> Verdict:
    """The verdict on a run, a stored result of any version, or a check, which has no status.

    A finding whose code is accepted does not count, however severe. Nothing excuses a run that
    did not converge.
    """
    accept = summary.get("accept", [])
    counted = {found["severity"] for found in findings_of(summary) if found["code"] not in accept}
    if summary.get("status", "converged") != "converged" or "error" in counted:
        return "unusable"
    return "doubtful" if counted else "ok"


def record_findings(summary: Summary, findings: Iterable[Finding]) -> None:
    """Add those that are new. Nothing else sets `warnings`, `findings` and `verdict`."""
    entries = {entry["message"]: entry for entry in findings_of(summary)}
    for found in findings:
        entry = FindingSummary(code=found.code, severity=found.severity, message=found.message)
        entries.setdefault(found.message, entry)
    summary["warnings"], summary["findings"] = list(entries), list(entries.values())
    summary["verdict"] = verdict_of(summary)
