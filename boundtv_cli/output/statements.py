"""What a result says about the reservoir, in words that the terminal and the report share."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import Stage
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import counted, number
from boundtv_cli.core.units import rate
from boundtv_cli.problem.result import Fit, Result
from boundtv_cli.problem.summary import POOR_FIT, Assumptions, FitSummary, RegionSummary

GOOD_FIT = 1.5
"""A set is explained within its noise up to this χ² per value. A judgement. A set of n values is
allowed three standard deviations of χ², 1 + 3√(2/n), if that is more."""
POOR_SHARE = 0.7
"""Without a stated σ, a set is unexplained if its residuals keep this share of its rms, which is
half of its square. A judgement."""
MOST_DOWN_WEIGHTED = 0.3
"""A Huber misfit caps χ², so its set is unexplained past this share of down-weighted values. A
judgement."""
BLUNDER_WEIGHT, BLUNDERS_NAMED = 0.3, 3
"""Values with less Huber weight than the first, which lie about seven sigmas off or more, are
named up to the second's count. Both are judgements."""

GRADE_SENTENCES = {
    "poor": "The model does not explain {}.",
    "marginal": "The model explains {} only roughly.",
    "good": "The model explains {} within the noise.",
    "unjudged": "With no stated σ, the fit to {} cannot be held against the noise.",
}
"""What is said of the sets of each grade, in the order in which it is said."""


class Verdict(NamedTuple):
    """Whether the data are explained: a grade, and a sentence or two."""

    grade: Literal["good", "doubtful", "poor"]
    text: str


def peak(values: Any) -> float:
    """The largest finite magnitude, or 0."""
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0.0))


def display_unit(fit: Fit, per_year: bool) -> tuple[float, str]:
    """The factor and the unit in which a set's values are shown, chosen without its outliers."""
    size = peak(fit.motion(fit.observed)[~fit.down_weighted])
    return KINDS[fit.kind].measurand.display_unit(per_year, size)


def rms_text(rms: float | None, fit: Fit, per_year: bool) -> str:
    """A set's rms, in the unit that its plots use."""
    factor, unit = display_unit(fit, per_year)
    return number(None if rms is None else rms * factor, unit)


def region_entries(result: Result) -> list[RegionSummary]:
    """The regions that the config gave, or else the compartments that the model shows."""
    return result.summary.get("regions") or result.summary.get("compartments") or []


def last_date_phrase(result: Result, preposition: str = "on") -> str:
    """Words to append, such as " on 2021-03-02", or "" if the result is not a time series."""
    return f" {preposition} {result.series_dates[-1]}" if result.is_series else ""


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


def finish_steps(result: Result) -> dict[str, Array]:
    """The iterations that each exact finish took, by its name."""
    stages = result.history.get("stage", np.empty(0))
    return {
        Stage(stage).name.lower().replace("_", " "): result.history["iteration"][stages == stage]
        for stage in dict.fromkeys(stages.tolist())
        if Stage.SPLITTING < stage < Stage.CONJUGATE_GRADIENTS
    }


def finish_sentence(result: Result) -> str:
    """Where an exact finish took over and how to do without it, or "" if none did."""
    if not (steps := finish_steps(result)):
        return ""
    taken = np.concatenate(list(steps.values()))
    return (
        f"An exact finish ({listed(list(steps))}) took over after iteration {taken.min() - 1}, "
        f"for {counted(len(taken), 'step')}. It uses no λ, δ or N₁, so the splitting's columns of "
        "history.csv are nan there. To run the splitting alone, with your own inversion.lambda, "
        "delta and inner_iterations, add --set inversion.finish=false"
    )


def model_sentence(result: Result) -> str:
    """The model's range, its centre, and how much of it lies at the bounds."""
    model = result.summary["model"]
    text = f"{result.quantity} from {number(model['min'])} to {number(model['max'], result.unit)}"
    if result.is_series:
        text += f" over {counted(len(result.series_dates), 'date')}"
    return "; ".join([text + _centre_phrase(result), *_cell_shares(result)]) + "."


def _centre_phrase(result: Result) -> str:
    """Words to append that say where the model's centroid is, or "" if it has none."""
    centre = result.summary.get("centre")
    if not centre or None in centre:
        return ""
    if result.geometry == "radial":
        return f", at a mean radius of {round(centre[0])} m"
    places = [f"{axis} = {round(value)} m" for axis, value in zip("xy", centre, strict=False)]
    return f", centred at {', '.join(places)}"


def _cell_shares(result: Result) -> list[str]:
    """The shares of the cells at each bound, beyond the bounds, and hidden from every station."""
    model, shares = result.summary["model"], []
    if np.isfinite(result.lower[result.inside]).any():
        shares.append(f"{model['at_lower']:.0%} of cells at the lower bound")
    if np.isfinite(result.upper[result.inside]).any():
        shares.append(f"{model['at_upper']:.0%} of cells at the upper bound")
    if model.get("beyond_bounds"):
        shares.append(f"{model['beyond_bounds']:.1%} of cells beyond the bounds")
    unseen = result.unseen.sum() / result.inside.sum()
    if unseen > 0:
        share = "under 1%" if unseen < 0.01 else f"{unseen:.0%}"
        shares.append(f"{share} seen by no station")
    return shares


def data_verdict(result: Result) -> Verdict:
    """Whether the model explains the data, judged by the set that it explains worst."""
    graded: dict[str, list[str]] = {grade: [] for grade in GRADE_SENTENCES}
    for entry, fit in zip(result.summary["observations"], result.fits, strict=True):
        grade, statistic = _grade(entry, fit)
        graded[grade].append(f"{entry['name']} ({statistic})")
    sentences = [GRADE_SENTENCES[g].format(listed(sets)) for g, sets in graded.items() if sets]
    text = " ".join(sentences)
    if marked := sum(int(fit.down_weighted.sum()) for fit in result.fits):
        text += f" {counted(marked, 'value')} {'was' if marked == 1 else 'were'} down-weighted."
    if blunders := _blunders(result):
        text += f" Furthest off: {'; '.join(blunders)}."
    if graded["poor"]:
        return Verdict("poor", text)
    return Verdict("doubtful" if graded["marginal"] or not graded["good"] else "good", text)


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
            along = f" {fit.components[c]}" if len(fit.components) > 1 else ""
            found.append((fit.weight[n, c], f"{fit.name} at {place}{when}, by {size}{along}"))
    return [text for _, text in sorted(found)[:BLUNDERS_NAMED]]


def _grade(entry: FitSummary, fit: Fit) -> tuple[str, str]:
    """A set's grade, which is a key of `GRADE_SENTENCES`, and the statistic behind it."""
    chi2, count = entry.get("chi2"), np.isfinite(fit.observed).sum()
    down_weighted = fit.down_weighted.sum() / count
    if down_weighted > MOST_DOWN_WEIGHTED:
        return "poor", f"{down_weighted:.0%} down-weighted"
    # A σ that was estimated from the residuals makes χ² 1, however poor the fit.
    if fit.sigma is None or chi2 is None or "scale" in (entry.get("noise") or {}):
        share = _residual_share(fit)
        statistic = f"residuals {number(100 * share, digits=2)}% of the data"
        return "poor" if share > POOR_SHARE else "unjudged", statistic
    statistic = f"χ² {number(chi2)}"
    if chi2 > POOR_FIT:
        return "poor", statistic
    good_up_to = max(GOOD_FIT, 1 + 3 * math.sqrt(2 / max(1, count)))
    return "marginal" if chi2 > good_up_to else "good", statistic


def _residual_share(fit: Fit) -> float:
    """‖w (observed − predicted)‖ / ‖w observed‖, where w is the Huber weight, or else 1."""
    known = np.isfinite(fit.observed)
    weight = 1.0 if fit.weight is None else fit.weight[known]
    residual = float(np.linalg.norm(weight * (fit.observed - fit.predicted)[known]))
    signal = float(np.linalg.norm(weight * fit.motion(fit.observed)[known]))
    return residual / (signal or 1.0)


def assumptions(result: Result) -> dict[str, str]:
    """What was taken as known, by subject. A subject that does not apply is left out."""
    summary = result.summary
    assumed, sigmas = summary.get("assumptions") or {}, summary.get("uncertainty") or {}
    prior, smoothness = result.prior, summary.get("smoothness")
    texts = {
        "depth": _depth(assumed, sigmas.get("depth")),
        "thickness": _thickness(assumed),
        "rock": _rock(assumed, sigmas.get("compressibility")),
        "calibration": _calibration(result),
        "earth": _earth(assumed, result.geometry),
        "bounds": _bounds(result),
        "prior": "" if prior is None else _span(prior[..., result.inside], result.unit),
        "smoothness": number(smoothness, f"{result.unit} per m".strip()) if smoothness else "",
    }
    return {subject: text for subject, text in texts.items() if text}


def _depth(assumed: Assumptions, sigma: float | None) -> str:
    depth = assumed.get("depth_m")
    if not depth:
        return ""
    text = _span(depth, "m", 4)
    return f"{text} (σ {number(sigma, 'm')})" if sigma else text


def _thickness(assumed: Assumptions) -> str:
    thickness = assumed.get("thickness_m")
    return _span(thickness, "m") if thickness and max(thickness) > 0 else ""


def _rock(assumed: Assumptions, relative_sigma: float | None) -> str:
    compressibility = assumed.get("compressibility_per_mpa")
    if not compressibility:
        return ""
    text = f"compressibility {_span(compressibility, 'per MPa')}"
    if young := assumed.get("young_mpa"):
        text += f" (Young's modulus {_span(young, 'MPa')})"
    if scale := assumed.get("pressure_scale_mpa"):
        text += f", nonlinear on a scale of {number(scale, 'MPa')}"
    if relative_sigma:
        text += f", with a σ of {relative_sigma:.0%}"
    return text


def _calibration(result: Result) -> str:
    calibration = result.summary.get("calibration")
    if not calibration:
        return ""
    factor, ends = estimate(calibration["factor"], calibration["low"], calibration["high"], "")
    if ends:
        factor += f" (90% range: {ends})"
    return f"factor {factor} on the compressibility, from the gauges"


def _earth(assumed: Assumptions, geometry: str) -> str:
    if layers := assumed.get("layers"):
        moduli = _span([layer["young_mpa"] for layer in layers], "MPa")
        text = f"{counted(len(layers), 'layer')} with Young's modulus {moduli}"
    elif "poisson" in assumed and geometry != "line":
        text = f"uniform, with Poisson's ratio {number(assumed['poisson'])}"
    else:
        return ""
    if basement := assumed.get("basement_m"):
        text += f", rigid below {number(basement, 'm', 4)}"
    return text


def _bounds(result: Result) -> str:
    sides = []
    for words, bound in (("at least", result.lower), ("at most", result.upper)):
        values = bound[result.inside]
        finite = np.isfinite(values)
        if finite.any():
            place = " by cell" if not finite.all() or np.ptp(values) else ""
            sides.append(f"{words} {_span(values[finite], result.unit)}{place}")
    if sides and result.summary["method"] in ("tv", "tikhonov"):
        return f"ignored by method {result.summary['method']}"
    if len(sides) == 2 and "by cell" not in "".join(sides):
        return _span([result.lower[result.inside][0], result.upper[result.inside][0]], result.unit)
    return " and ".join(sides) or "none"


def _span(values: Array | list[float], unit: str, digits: int = 3) -> str:
    """The least and the greatest of `values`, or one number where they read alike."""
    low, high = (number(float(end(values)), "", digits) for end in (np.min, np.max))
    text = low if low == high else f"{low} to {high}"
    return f"{text} {unit}".rstrip()


def listed(items: list[str], most: int = 5) -> str:
    """Items as "a, b and c", with a count in place of those past the first `most`."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
