"""What a result says about the reservoir, in words that the terminal and the report share."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import counted, number
from boundtv_cli.core.units import rate
from boundtv_cli.problem.result import Fit, Result
from boundtv_cli.problem.summary import FitSummary, RegionSummary

GOOD_FIT, POOR_FIT = 1.5, 4.0
"""A set is explained up to the first χ² per value, and unexplained past the second. Both are
judgements. A small set is allowed three standard deviations of χ², 3√(2/n), if that is more."""
POOR_SHARE = 0.7
"""Without a stated σ, a set is unexplained if its residuals keep this share of its rms, which is
half of its square. A judgement."""
MOST_DOWN_WEIGHTED = 0.3
"""A Huber misfit caps χ², so its set is unexplained past this share of down-weighted values. A
judgement."""
BLUNDER_WEIGHT, BLUNDERS_NAMED = 0.3, 3
"""Values with less Huber weight than the first, which lie about seven sigmas off or more, are
named up to the second's count. Both are judgements."""


class Verdict(NamedTuple):
    """Whether the data are explained: a grade, and a sentence or two."""

    grade: Literal["good", "doubtful", "poor"]
    text: str


def peak(values: Any) -> float:
    """The largest finite magnitude, or 0."""
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0.0))


def display_unit(fit: Fit, per_year: bool) -> tuple[float, str]:
    """The factor and the unit in which a set's values are shown, whatever its wild ones."""
    size = peak(fit.motion(fit.observed)[~fit.down_weighted])
    return KINDS[fit.kind].measurand.display_unit(per_year, size)


def rms_text(rms: float | None, fit: Fit, per_year: bool) -> str:
    """A set's rms, in the unit that its plots use."""
    factor, unit = display_unit(fit, per_year)
    return number(None if rms is None else rms * factor, unit)


def region_entries(result: Result) -> list[RegionSummary]:
    """The regions that the config gave, or else the compartments that the model shows."""
    return result.summary.get("regions") or result.summary.get("compartments") or []


def estimate(value: Any, low: Any, high: Any, unit: str) -> tuple[str, str]:
    """A value with its unit, and its range as "low to high", or "" if it has none.

    Digits are added where three would make the ends of a narrow range look alike.
    """
    if low is None or high is None or not math.isfinite(high - low):
        return number(value, unit), ""
    size = max(abs(low), abs(high))
    digits = 3 if high <= low else int(np.clip(math.log10(size / (high - low)) + 2, 3, 6))
    return number(value, unit, digits), f"{number(low, '', digits)} to {number(high, '', digits)}"


def mean_estimate(entry: Mapping[str, Any], result: Result) -> tuple[str, str]:
    """A region's mean and its range."""
    return estimate(entry.get("mean"), entry.get("low"), entry.get("high"), result.unit)


def volume_estimate(result: Result, entry: Mapping[str, Any] | None = None) -> tuple[str, str]:
    """A region's volume change and its range; without `entry`, the whole reservoir's."""
    values: Mapping[str, Any] = entry or {**result.summary, **result.summary.get("uncertainty", {})}
    names = "volume_change_m3", "volume_low_m3", "volume_high_m3"
    value, low, high = map(values.get, names)
    return estimate(value, low, high, rate("m³", result.per_year))


def ranges_omit_bias(result: Result) -> bool:
    """Whether the ranges are those of version 1.0.0, which allowed for the noise alone."""
    return "depth" not in result.summary.get("uncertainty", {"depth": 0.0})


def range_name(result: Result) -> str:
    """What to call the result's ranges."""
    return "5% to 95% of the noise alone" if ranges_omit_bias(result) else "90% range"


def model_sentence(result: Result) -> str:
    """The model's range, its centre, and how much of it lies at the bounds."""
    model = result.summary["model"]
    text = f"{result.quantity} from {number(model['min'])} to {number(model['max'], result.unit)}"
    if result.dates is not None:
        text += f" over {counted(len(result.dates), 'date')}"
    shares = [
        f"{share:.0%} of cells at the {side} bound"
        for side, bound, share in (
            ("lower", result.lower, model["at_lower"]),
            ("upper", result.upper, model["at_upper"]),
        )
        if np.isfinite(bound[result.inside]).any()
    ]
    if model.get("beyond_bounds"):
        shares.append(f"{model['beyond_bounds']:.1%} of cells beyond the bounds")
    if (unseen := result.unseen.sum() / result.inside.sum()) > 0:
        shares.append(f"{'under 1%' if unseen < 0.01 else f'{unseen:.0%}'} seen by no station")
    centre = result.summary.get("centre")
    if centre and None not in centre and result.geometry == "radial":
        text += f", at a mean radius of {round(centre[0])} m"
    elif centre and None not in centre:
        places = [f"{axis} = {round(value)} m" for axis, value in zip("xy", centre, strict=False)]
        text += f", centred at {', '.join(places)}"
    return "; ".join([text, *shares]) + "."


def data_verdict(result: Result) -> Verdict:
    """Whether the model explains the data, judged by the set that it explains worst."""
    graded: dict[str, list[str]] = {"poor": [], "rough": [], "good": [], "unjudged": []}
    for entry, fit in zip(result.summary["observations"], result.fits, strict=True):
        grade, figure = _grade(entry, fit)
        graded[grade].append(f"{entry['name']} ({figure})")
    openings = {
        "poor": "The model does not explain {}.",
        "rough": "The model explains {} only roughly.",
        "good": "The model explains {} within the noise.",
        "unjudged": "With no stated σ, the fit to {} cannot be held against the noise.",
    }
    text = " ".join(openings[grade].format(listed(sets)) for grade, sets in graded.items() if sets)
    if marked := sum(int(fit.down_weighted.sum()) for fit in result.fits):
        text += f" {counted(marked, 'value')} {'was' if marked == 1 else 'were'} down-weighted."
    if blunders := _blunders(result):
        text += f" Furthest off: {'; '.join(blunders)}."
    doubtful = graded["rough"] or not graded["good"]
    return Verdict("poor" if graded["poor"] else "doubtful" if doubtful else "good", text)


def _blunders(result: Result) -> list[str]:
    """Where the values of least Huber weight are, and their residuals, the worst first."""
    found = []
    for fit in result.fits:
        # In a set that is unexplained as a whole, the model may be what is wrong.
        if fit.weight is None or fit.down_weighted.mean() > MOST_DOWN_WEIGHTED:
            continue
        factor, unit = display_unit(fit, result.per_year)
        points, components = np.nonzero(fit.weight < BLUNDER_WEIGHT)
        for at in np.argsort(fit.weight[points, components])[:BLUNDERS_NAMED]:
            n, c = points[at], components[at]
            name = "" if fit.station is None else str(fit.station[n])
            place = name or f"x = {fit.x[n]:.0f} m, y = {fit.y[n]:.0f} m"
            when = "" if fit.date is None else f" on {fit.date[n]}"
            size = number(factor * (fit.observed[n, c] - fit.predicted[n, c]), unit, digits=2)
            along = f" {fit.components[c]}" * (len(fit.components) > 1)
            found.append((fit.weight[n, c], f"{fit.name} at {place}{when}, by {size}{along}"))
    return [text for _, text in sorted(found)[:BLUNDERS_NAMED]]


def _grade(entry: FitSummary, fit: Fit) -> tuple[str, str]:
    """A set's grade, and the figure behind it."""
    chi2, known = entry.get("chi2"), np.isfinite(fit.observed)
    if (marked := fit.down_weighted.sum() / known.sum()) > MOST_DOWN_WEIGHTED:
        return "poor", f"{marked:.0%} down-weighted"
    # A σ that was estimated from the residuals makes χ² 1, however poor the fit.
    if fit.sigma is None or chi2 is None or "scale" in (entry.get("noise") or {}):
        weight = np.ones(known.sum()) if fit.weight is None else fit.weight[known]
        tables = fit.observed - fit.predicted, fit.motion(fit.observed)
        residual, signal = (float(np.linalg.norm(weight * table[known])) for table in tables)
        share = residual / (signal or 1.0)
        figure = f"residuals {number(100 * share, digits=2)}% of the data"
        return "poor" if share > POOR_SHARE else "unjudged", figure
    good = max(GOOD_FIT, 1 + 3 * math.sqrt(2 / max(1, known.sum())))
    return "poor" if chi2 > POOR_FIT else "rough" if chi2 > good else "good", f"χ² {number(chi2)}"


def assumptions(result: Result) -> dict[str, str]:
    """What was taken as known, by subject."""
    assumed, found = result.summary.get("assumptions") or {}, {}
    if depth := assumed.get("depth_m"):
        found["depth"] = _span(depth, "m", 4)
    if (thickness := assumed.get("thickness_m")) and max(thickness) > 0:
        found["thickness"] = _span(thickness, "m")
    if compressibility := assumed.get("compressibility_per_mpa"):
        found["rock"] = f"compressibility {_span(compressibility, 'per MPa')}"
        if young := assumed.get("young_mpa"):
            found["rock"] += f" (Young's modulus {_span(young, 'MPa')})"
        if scale := assumed.get("pressure_scale_mpa"):
            found["rock"] += f", nonlinear on a scale of {number(scale, 'MPa')}"
    if calibration := result.summary.get("calibration"):
        factor, ends = estimate(calibration["factor"], calibration["low"], calibration["high"], "")
        found["calibration"] = f"factor {factor}" + f" (90% range: {ends})" * bool(ends)
        found["calibration"] += " on the compressibility, from the gauges"
    if layers := assumed.get("layers"):
        moduli = _span([layer["young_mpa"] for layer in layers], "MPa")
        found["earth"] = f"{counted(len(layers), 'layer')} with Young's modulus {moduli}"
    elif "poisson" in assumed and result.geometry != "line":
        found["earth"] = f"uniform, with Poisson's ratio {number(assumed['poisson'])}"
    if spread := result.summary.get("uncertainty"):
        if spread.get("depth") and "depth" in found:
            found["depth"] += f" (σ {number(spread['depth'], 'm')})"
        if spread.get("compressibility") and "rock" in found:
            found["rock"] += f", with a σ of {spread['compressibility']:.0%}"
    if (basement := assumed.get("basement_m")) and "earth" in found:
        found["earth"] += f", rigid below {number(basement, 'm', 4)}"
    found["bounds"] = _bounds(result)
    if result.prior is not None:
        found["prior"] = _span(result.prior[..., result.inside], result.unit)
    if smoothness := result.summary.get("smoothness"):
        found["smoothness"] = number(smoothness, f"{result.unit} per m".strip())
    return found


def _bounds(result: Result) -> str:
    sides = []
    for words, bound in (("at least", result.lower), ("at most", result.upper)):
        values = bound[result.inside]
        if (finite := np.isfinite(values)).any():
            place = " by cell" * bool(not finite.all() or np.ptp(values))
            sides.append(f"{words} {_span(values[finite], result.unit)}{place}")
    if sides and (method := result.summary["method"]) in ("tv", "tikhonov"):
        return f"ignored by method {method}"
    if len(sides) == 2 and "by cell" not in "".join(sides):
        return _span([result.lower[result.inside][0], result.upper[result.inside][0]], result.unit)
    return " and ".join(sides) or "none"


def _span(values: Array | list[float], unit: str, digits: int = 3) -> str:
    """The least and the greatest of `values`, or one figure where they read alike."""
    low, high = (number(float(end(values)), "", digits) for end in (np.min, np.max))
    return f"{low if low == high else f'{low} to {high}'} {unit}".rstrip()


def listed(items: list[str], most: int = 5) -> str:
    """Items as "a, b and c", with a count in place of those past the first `most`."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
