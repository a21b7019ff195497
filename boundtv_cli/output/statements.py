"""What a result says about the reservoir, in words that the terminal and the report share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.choices import Stage
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.text import counted, number, numbers, span
from boundtv_cli.core.units import rate
from boundtv_cli.problem.result import Fit, Result
from boundtv_cli.problem.summary import Assumptions, FitSummary, RegionSummary

BLUNDER_WEIGHT, BLUNDERS_NAMED = 0.3, 3
"""Values with less Huber weight than the first, which lie about seven sigmas off or more, are
named up to the second's count. Both are judgements."""

VOLUME_KEYS = "volume_change_m3", "volume_low_m3", "volume_high_m3"


class Residual(NamedTuple):
    """One measured value's miss, in the unit that its set is shown in."""

    place: str
    """The station's name or else its coordinates, with any date and component."""
    size: float
    sigmas: float
    """Its magnitude over its sigma, which is 1 where none is stated."""
    weight: float


def peak(values: Any) -> float:
    """The largest finite magnitude, or 0."""
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0.0))


def display_unit(fit: Fit, per_year: bool) -> tuple[float, str]:
    """The factor and the unit in which a set's values are shown, chosen without its outliers."""
    size = peak(fit.motion(fit.observed)[~fit.down_weighted])
    return KINDS[fit.kind].measurand.display_unit(per_year, size)


def region_entries(result: Result) -> list[RegionSummary]:
    """The regions that the config gave, or else the compartments that the model shows."""
    return result.summary.get("regions") or result.summary.get("compartments") or []


def region_names(result: Result) -> list[str]:
    """Each given region's name, or else each compartment's number."""
    prefix = "" if result.summary.get("regions") else "compartment "
    return [entry["name"].removeprefix(prefix) for entry in region_entries(result)]


def last_date_phrase(result: Result, preposition: str = "on") -> str:
    """Words to append, such as " on 2021-03-02", or "" if the result is not a time series."""
    return f" {preposition} {result.series_dates[-1]}" if result.is_series else ""


def estimates(
    entries: Sequence[Mapping[str, Any]], unit: str, keys: Sequence[str] = ("mean", "low", "high")
) -> list[tuple[str, str]]:
    """Each entry's value with its unit, and its range as "low to high" or "", all in one form.

    Digits are added where three would make the ends of a range look alike, or a small value 0.
    """
    rows = np.array([[entry.get(key) for key in keys] for entry in entries], float).reshape(-1, 3)
    size, widths = peak(rows), rows[:, 2] - rows[:, 1]
    # What the digits must resolve is each range's width, or without a range, the value itself.
    details = np.where(np.isnan(widths), np.abs(rows[:, 0]), widths)
    finest = np.min(details, where=details > 1e-4 * size, initial=size)
    digits = max(3, int(math.log10(size / finest)) + 2) if size else 3
    texts = np.reshape(numbers(rows.flat, digits), rows.shape)
    return [
        (f"{value} {unit}".rstrip(), f"{low} to {high}" if np.isfinite(width) else "")
        for (value, low, high), width in zip(texts, widths, strict=True)
    ]


def volume_estimates(result: Result) -> list[tuple[str, str]]:
    """The whole reservoir's volume change and its range, then each region's. A line has none."""
    summary = result.summary
    if summary.get("volume_change_m3") is None:
        return []
    whole = {**summary, **(summary.get("uncertainty") or summary.get("trade", {}))}
    return estimates([whole, *region_entries(result)], rate("m³", result.per_year), VOLUME_KEYS)


def total_sentence(result: Result) -> str:
    """The sum of several reservoirs' volume changes, with any range; "" if there is no sum."""
    if not (total := result.summary.get("total")):
        return ""
    ((value, ends),) = estimates([total], rate("m³", result.per_year), VOLUME_KEYS)
    ends = ends and f" (90% range: {ends})"
    return f"Sum of the volume changes: {value}{ends}{last_date_phrase(result, 'by')}."


def rate_unit(result: Result) -> str:
    """The unit of the model's rates, such as "MPa/year"."""
    return f"{result.unit}/year" if result.unit else "per year"


def latest_rates(result: Result) -> list[tuple[str, str]]:
    """Each region's rate in the last interval, and its range. Only a model of rates has any."""
    latest = [
        entry["by_interval"][-1] for entry in region_entries(result) if "by_interval" in entry
    ]
    return estimates(latest, rate_unit(result), ("rate", "low", "high"))


def ranges_omit_bias(result: Result) -> bool:
    """Whether the ranges are those of version 1.0.0, which allowed for the noise alone."""
    return "depth" not in result.summary.get("uncertainty", {"depth": 0.0})


def range_name(result: Result, *, of_volume: bool = False) -> str:
    """What to call a range of the model's values, or of a volume, which needs no rock."""
    if ranges_omit_bias(result):
        return "5% to 95% of the noise alone"
    stated = result.summary.get("uncertainty", {}).get("compressibility")
    calibrated = result.summary.get("calibration")
    if of_volume or stated or calibrated or result.quantity != "pressure change":
        return "90% range"
    return "90% range, taking the compressibility as exact"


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
    text = f"{result.quantity} of {span([model['min'], model['max']], result.unit)}"
    if result.rates is not None:
        text += (
            f" since {result.series_dates[0]}, on {counted(len(result.series_dates), 'date')}, "
            f"at a steady rate within each of {counted(len(result.rates.values), 'interval')}"
        )
    elif result.is_series:
        text += f" over {counted(len(result.series_dates), 'date')}"
    return "; ".join([text + _centre_phrase(result), *_cell_shares(result)]) + "."


def _centre_phrase(result: Result) -> str:
    """Words to append that say where the model's centroid is, or "" if it has none."""
    centre = result.summary.get("centre")
    if not centre or None in centre:
        return ""
    if result.geometry == "radial":
        return f", at a mean radius of {round(centre[0]):,} m"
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


def fit_phrase(entry: FitSummary, fit: Fit, per_year: bool) -> str:
    """A set's rms residual beside its noise and its values. Only findings judge a fit."""
    factor, unit = display_unit(fit, per_year)
    if not np.nan_to_num(fit.observed).any():
        return f"no values were given; the predictions span {span(factor * fit.predicted, unit)}"
    residual = factor * (fit.observed - fit.predicted)
    text = f"off by {number(np.sqrt(np.nanmean(residual**2)), unit)} (root mean square)"
    outliers, measured = int(fit.down_weighted.sum()), np.isfinite(residual)
    if 0 < outliers < measured.sum():
        others = np.sqrt(np.nanmean(residual[~fit.down_weighted] ** 2))
        text += f", or {number(others, unit)} without {counted(outliers, 'down-weighted value')}"
    text += f"; the values span {span(factor * fit.motion(fit.observed), unit)}, and "
    if fit.sigma is None:
        return f"{text}no noise was stated"
    noise = entry.get("noise") or {}
    estimated, sigmas = "scale" in noise, span(factor * fit.sigma[measured], unit)
    text += f"the {'estimated' if estimated else 'stated'} noise is {sigmas}"
    if "range" not in noise:
        return text
    reach = f"correlated over {number(noise['range'], 'm')}"
    if not (estimated and noise.get("nugget")):
        return f"{text}, {reach}"
    shared, own = (number(factor * (noise[key] or 0), unit) for key in ("sigma", "nugget"))
    return f"{text}: typically {shared} that is {reach}, and {own} that is each point's own"


def station_name(fit: Fit, point: int | np.integer) -> str:
    """The name of a point's region or station, or else its coordinates."""
    name = fit.region or ("" if fit.station is None else str(fit.station[point]))
    return name or f"x = {fit.x[point]:.0f} m, y = {fit.y[point]:.0f} m"


def worst_residuals(fit: Fit, per_year: bool, most: int) -> list[Residual]:
    """The values of a set that are missed by the most sigmas, the worst first."""
    residual, factor = fit.observed - fit.predicted, display_unit(fit, per_year)[0]
    sigmas = np.abs(residual) / (1.0 if fit.sigma is None else fit.sigma)
    order = np.argsort(-sigmas, axis=None)[: min(most, np.isfinite(sigmas).sum())]
    found = []
    for n, c in zip(*np.unravel_index(order, sigmas.shape), strict=True):
        place = station_name(fit, n)
        if fit.date is not None:
            place += f" on {fit.date[n]}"
        if len(fit.components) > 1:
            place += f" ({fit.components[c]})"
        weight = 1.0 if fit.weight is None else fit.weight[n, c]
        found.append(Residual(place, factor * residual[n, c], sigmas[n, c], weight))
    return found


def blunder_sentence(result: Result) -> str:
    """Where the values of least Huber weight are, and their residuals; "" if there are none."""
    found = []
    for fit in (fit for fit in result.fits if fit.down_weighted.any()):
        unit = display_unit(fit, result.per_year)[1]
        found += [
            (worst.weight, f"{fit.name} at {worst.place}, by {number(worst.size, unit, 2)}")
            for worst in worst_residuals(fit, result.per_year, BLUNDERS_NAMED)
            if worst.weight < BLUNDER_WEIGHT
        ]
    named = "; ".join(text for _, text in sorted(found)[:BLUNDERS_NAMED])
    return f"Furthest off: {named}." if found else ""


def assumptions(result: Result) -> dict[str, str]:
    """What was taken as known, by subject. A subject that does not apply is left out."""
    summary = result.summary
    assumed, sigmas = summary.get("assumptions") or {}, summary.get("uncertainty") or {}
    prior, smoothness = result.prior, summary.get("smoothness")
    thickness = assumed.get("thickness_m") or [0.0]
    texts = {
        "depth": _depth(assumed, sigmas.get("depth")),
        "scale": f"{assumed['scale']:g} on the paper's kernel" if "scale" in assumed else "",
        "thickness": span(thickness, "m") if max(thickness) > 0 else "",
        "rock": _rock(assumed, sigmas.get("compressibility")),
        "creep": _creep(assumed),
        "pressure": f"level after {assumed['level_after']}" if "level_after" in assumed else "",
        "calibration": _calibration(result),
        "earth": _earth(assumed, result.geometry),
        "bounds": _bounds(result),
        "prior": "" if prior is None else span(prior[..., result.inside], result.unit),
        "smoothness": number(smoothness, f"{result.unit} per m".strip()) if smoothness else "",
    }
    return {subject: text for subject, text in texts.items() if text}


def _depth(assumed: Assumptions, sigma: float | None) -> str:
    depth = assumed.get("depth_m")
    if not depth:
        return ""
    text = span(depth, "m", 4)
    return f"{text}, with a standard error of {number(sigma, 'm')}" if sigma else text


def _creep(assumed: Assumptions) -> str:
    if (creep := assumed.get("creep")) is None:
        return ""
    lag, since = number(creep["years"], "years"), creep["since"] or "the first date"
    return f"{creep['share']:.0%} of the compaction lags by {lag}, from rest on {since}"


def _rock(assumed: Assumptions, relative_sigma: float | None) -> str:
    compressibility = assumed.get("compressibility_per_mpa")
    if not compressibility:
        return ""
    text = f"compressibility {span(compressibility, 'per MPa')}"
    if young := assumed.get("young_mpa"):
        text += f" (Young's modulus {span(young, 'MPa')})"
    if scale := assumed.get("pressure_scale_mpa"):
        text += f", nonlinear on a scale of {number(scale, 'MPa')}"
    if relative_sigma:
        text += f", with a standard error of {relative_sigma:.0%}"
    return text


def _calibration(result: Result) -> str:
    calibration = result.summary.get("calibration")
    if not calibration:
        return ""
    factor, ends = estimates([calibration], "", ("factor", "low", "high"))[0]
    if ends:
        factor += f" (90% range: {ends})"
    return f"factor {factor} on the compressibility, from the gauges"


def _earth(assumed: Assumptions, geometry: str) -> str:
    if layers := assumed.get("layers"):
        moduli = span([layer["young_mpa"] for layer in layers], "MPa")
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
            sides.append(f"{words} {span(values[finite], result.unit)}{place}")
    if sides and result.summary["method"] in ("tv", "tikhonov"):
        return "ignored by the chosen method"
    if len(sides) == 2 and "by cell" not in "".join(sides):
        return span([result.lower[result.inside][0], result.upper[result.inside][0]], result.unit)
    return " and ".join(sides) or "none"


def listed(items: list[str], most: int = 5) -> str:
    """Items as "a, b and c", with a count in place of those past the first `most`."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
