"""Turning a solution into the `Result` that is stored, summarised and drawn."""

import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.version import __version__
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.inverse_problem import InverseProblem
from boundtv_cli.problem.misfit import NUISANCE_NAMES, DataMisfit
from boundtv_cli.problem.result import Fit, Result
from boundtv_cli.problem.summary import FitSummary, ModelSummary, Summary
from boundtv_cli.solver.problem import Solution
from boundtv_cli.study.alpha.selection import AlphaChoice
from boundtv_cli.study.diagnosis.visibility import visible_cells

BOUND_TOLERANCE = 1e-4  # of the model's peak: a cell this near a bound counts as at it


def quantity(inputs: InversionInputs) -> tuple[str, str]:
    """The name of the quantity that the model holds, such as "pressure change", and its unit."""
    name, unit = "volume change per area", "m"
    if inputs.reservoir.grid.geometry == "line":
        name, unit = "relative pressure", ""
    elif inputs.reservoir.has_rock:
        name, unit = "pressure change", "MPa"
    return name, f"{unit or 1}/year" if inputs.sets[0].observations.per_year else unit


def model_error(model: Array, truth: Array) -> float:
    """The relative error ‖model − truth‖ / ‖truth‖, over all cells and dates."""
    return float(np.linalg.norm(model - truth) / (np.linalg.norm(truth) or 1.0))


def _fit_of(term: DataMisfit, values: Array, predicted: Array, excess: Array) -> Fit:
    """A set's fit, from its predictions without nuisance terms (`values`) and with them.

    A residual r that passes Huber's threshold k by `excess` has the weight k/|r|.
    """
    data, observations = term.data, term.data.observations
    copied = ("name", "kind", "components", "x", "y", "z", "row", "direction", "date", "region")
    weight = term.table(data.threshold / (data.threshold + np.abs(excess))) if data.robust else None
    has_datum = data.free_datums or (term.time.has_rates and data.nuisance != "none")
    gaps = False if data.filled is None else data.filled
    return Fit(
        **{name: getattr(observations, name) for name in copied},
        observed=np.where(gaps, np.nan, observations.value),
        predicted=term.table(predicted),
        sigma=data.marginal_sigma(),
        station=observations.names,
        weight=weight,
        reservoir=data.reservoir,
        datum=term.table(predicted - values) if has_datum else None,
    )


def _named_nuisance(term: DataMisfit, coefficients: list[Array]) -> dict[str, float]:
    """Each nuisance term by its name, which follows its date and component if there are several."""
    observations, named = term.data.observations, {}
    for group, values in zip(term.groups, coefficients, strict=True):
        first, prefix = group.values.start, ""
        if observations.date is not None:
            prefix += f"{observations.date[term.rows.point[first]]} "
        if len(observations.components) > 1:
            prefix += f"{observations.components[term.rows.component[first]]} "
        for name, value in zip(NUISANCE_NAMES, values, strict=False):
            named[prefix + name] = float(value)
    return named


def _first_pressures(fit: Fit, nuisance: str, coefficients: Array) -> dict[str, float]:
    """The pressures at the surveys' first date: each well's, or that of a level or a plane."""
    if nuisance != "station" or fit.datum is None:
        names = ("first pressure", *NUISANCE_NAMES[1:])
        return dict(zip(names, coefficients.tolist(), strict=False))
    places = [f"x = {x:.10g}, y = {y:.10g}" for x, y in zip(fit.x, fit.y, strict=True)]
    stations = places if fit.station is None else fit.station
    wells = zip(stations, places, fit.datum[:, 0], strict=True)
    return {f"first pressure at {name or place}": float(first) for name, place, first in wells}


def fits_of(inverse: InverseProblem, model: Array) -> tuple[tuple[Fit, ...], list[FitSummary]]:
    """Each set's fit, and its entry in the summary. In χ², an outlier counts as the threshold."""
    fits, entries = [], []
    parts = inverse.predict(model), *map(inverse.by_set, inverse.residuals(model))
    for term, values, ordinary, excess in zip(inverse.terms, *parts, strict=True):
        data, observations = term.data, term.data.observations
        predicted, coefficients = term.with_nuisance(values, excess)
        noise: dict[str, float | None] = {"scale": data.scale} if data.estimate_sigma else {}
        if (stated := data.correlation) is not None:
            nugget = None if stated.nugget is None else stated.nugget * data.scale
            noise |= {"sigma": stated.sigma * data.scale, "range": stated.range, "nugget": nugget}
        if data.noise_estimated:
            white = data.scale * float(np.sqrt(np.mean(data.sigma**2)))
            noise |= {"scale": data.scale, "nugget": noise.get("nugget") or white}
        fit = _fit_of(term, values, predicted, excess)
        entry: FitSummary = {
            "name": observations.name,
            "kind": observations.kind,
            "used": observations.used,
            "dropped": sum(observations.dropped.values()),
            "dropped_by": observations.dropped,
            "rms": float(np.sqrt(np.nanmean((fit.predicted - fit.observed) ** 2))),
            "chi2": float(np.mean(ordinary**2)),
            "nuisance": _named_nuisance(term, coefficients),
            "noise": noise or None,
            "notes": list(observations.notes),
        }
        if data.robust:
            entry |= {"misfit": "huber", "down_weighted": int(np.count_nonzero(excess))}
            entry["chi2_with_outliers"] = float(np.mean((ordinary + excess) ** 2))
        if term.has_first_pressures:
            entry["nuisance"] = _first_pressures(fit, data.nuisance, coefficients[0])
        fits.append(fit)
        entries.append(entry)
    return tuple(fits), entries


def _centre(inputs: InversionInputs, model: Array) -> list[float] | None:
    """The centroid of the size of the volume change, at the last date of a series."""
    grid = inputs.reservoir.grid
    weights = np.abs(inputs.space.volumes(model)[-1])
    if not weights.any():
        return None
    return [float(np.sum(weights * place) / weights.sum()) for place in grid.points]


def _model_summary(inputs: InversionInputs, model: Array) -> ModelSummary:
    reservoir, near = inputs.reservoir, BOUND_TOLERANCE * float(np.abs(model).max())
    beyond = np.abs(model - model.clip(reservoir.lower, reservoir.upper)) > near
    beyond &= ~inputs.space.absent()
    values, (name, unit) = model[..., reservoir.inside], quantity(inputs)

    def share(cells: Array) -> float:
        return float(np.mean(cells[..., reservoir.inside]))

    return {
        "min": float(values.min()),
        "max": float(values.max()),
        "at_lower": share(np.abs(model - reservoir.lower) <= near),
        "at_upper": share(np.abs(model - reservoir.upper) <= near),
        "beyond_bounds": share(beyond),
        "quantity": name,
        "unit": unit,
    }


def _last_finite(column: Array) -> float | None:
    return next((float(value) for value in column[::-1] if np.isfinite(value)), None)


def _summary(
    inverse: InverseProblem, choice: AlphaChoice, solution: Solution, entries: list[FitSummary]
) -> Summary:
    """The part of the summary that every run has."""
    inputs, model, tv = inverse.inputs, inverse.crop(solution.model), solution.tv
    reservoir, limits, tolerance = inputs.reservoir, inputs.constraints, inputs.settings.tolerance
    gap_in_tv = None if solution.gap is None or not tv else solution.gap * solution.objective / tv
    return {
        "status": solution.status,
        "method": inputs.inversion.method,
        "period": inputs.period,
        "geometry": reservoir.grid.geometry,
        "alpha": float(choice.alpha),
        "alpha_reason": choice.reason,
        "smoothness": inputs.inversion.fixed_smoothness,
        "lambda": _last_finite(np.array(solution.history["lambda"])),
        "delta": _last_finite(np.array(solution.history["delta"])),
        "objective": solution.objective,
        "tv": tv,
        "misfit": solution.misfit,
        "gap": solution.gap,
        "gap_in_tv": gap_in_tv,
        "optimality": solution.optimality,
        "tolerance": tolerance,
        "iterations": solution.iterations,
        "centre": _centre(inputs, model),
        "model": _model_summary(inputs, model),
        "operator": "dense" if all(r.dense for r in inverse.responses) else "matrix-free",
        "observations": entries,
        "constraints": limits.describe(reservoir.law, model, tolerance) if limits else [],
        "assumptions": reservoir.assumptions,
        "warnings": [],
        "version": __version__,
    }


def _watched_places(inputs: InversionInputs, model: Array) -> Array:
    """(points, 2): the places to plot against time, which by default is that of the peak."""
    peak = np.abs(inputs.space.by_date(model)).max(axis=0).argmax()
    place = inputs.space.grid.places.reshape(2, -1)[:, peak]
    return np.array(inputs.watched or [place], dtype=float)


def result_of(
    inverse: InverseProblem, choice: AlphaChoice, solution: Solution, truth: Array | None
) -> Result:
    """The result of a solve, without `seconds`, warnings, uncertainty and resolution."""
    inputs, reservoir, time = inverse.inputs, inverse.inputs.reservoir, inverse.inputs.time
    model, grid = inverse.crop(solution.model), reservoir.grid
    fits, entries = fits_of(inverse, solution.model)
    summary, (name, unit) = _summary(inverse, choice, solution, entries), quantity(inputs)
    volumes = None
    if grid.has_volume:
        volumes = inputs.space.volumes(model).reshape(time.count, -1).sum(axis=1)
        summary["volume_change_m3"] = float(volumes[-1])
    if time.dates is not None:
        summary["dates"] = [str(date) for date in time.dates]
    if truth is not None:
        summary["model_error"] = model_error(time.at_surveys(model), truth)
    result = Result(
        summary=summary,
        model=model,
        geometry=grid.geometry,
        quantity=name,
        unit=unit,
        per_year=inputs.sets[0].observations.per_year,
        x_edges=grid.x_edges,
        y_edges=grid.y_edges,
        lower=np.broadcast_to(reservoir.lower, grid.shape),
        upper=np.broadcast_to(reservoir.upper, grid.shape),
        inside=reservoir.inside,
        fits=fits,
        history={key: np.array(column) for key, column in solution.history.items()},
        crs=reservoir.crs,
        outline=reservoir.outline,
        faults=tuple(trace for trace, _ in reservoir.faults),
        dates=time.dates,
        volumes=volumes if time.is_series else None,
        watched=_watched_places(inputs, model) if time.is_series else None,
        truth=truth,
        prior=inputs.prior,
        seen=visible_cells(inputs),
        alpha_curve=choice.curve,
    )
    return reservoir.with_grid(result)
