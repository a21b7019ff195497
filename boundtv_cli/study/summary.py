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
from boundtv_cli.study.diagnosis.visibility import seen_cells

AT_BOUND = 1e-4  # a cell this near a bound, as a share of the model's peak, counts as at it


def quantity(inputs: InversionInputs) -> tuple[str, str]:
    """What the model is, and its unit."""
    name, unit = "volume change per area", "m"
    if inputs.reservoir.grid.geometry == "line":
        name, unit = "relative pressure", ""
    elif inputs.reservoir.has_rock:
        name, unit = "pressure change", "MPa"
    return name, f"{unit or 1}/year" if inputs.sets[0].observations.per_year else unit


def model_error(model: Array, truth: Array) -> float:
    """‖m − truth‖ / ‖truth‖."""
    return float(np.linalg.norm(model - truth) / (np.linalg.norm(truth) or 1.0))


def _fit_of(
    term: DataMisfit, values: Array, ordinary: Array, excess: Array
) -> tuple[Fit, FitSummary]:
    """A set's fit, and its entry in the summary, from predictions without nuisance terms.

    `ordinary` and `excess` are its parts of `InverseProblem.residuals`. A residual r beyond Huber's
    threshold k has the weight k/|r|, and counts in χ² as k.
    """
    data, seen = term.data, term.data.observations
    predicted, terms = term.with_nuisance(values, excess)
    nuisance: dict[str, float] = {}
    for group, found in zip(term.groups, terms, strict=True):
        first = group.values.start
        prefix = "" if seen.date is None else f"{seen.date[term.rows.point[first]]} "
        prefix += f"{seen.components[term.rows.component[first]]} " * (len(seen.components) > 1)
        nuisance |= {
            prefix + name: float(v) for name, v in zip(NUISANCE_NAMES, found, strict=False)
        }
    noise: dict[str, float | None] = {"scale": data.scale} if data.estimate_sigma else {}
    if (model := data.correlation) is not None:
        nugget = None if model.nugget is None else model.nugget * data.scale
        noise |= {"sigma": model.sigma * data.scale, "range": model.range, "nugget": nugget}
    entry: FitSummary = {
        "name": seen.name,
        "kind": seen.kind,
        "used": len(seen.x),
        "dropped": sum(seen.dropped.values()),
        "dropped_by": seen.dropped,
        "rms": float(np.sqrt(np.mean((predicted - term.observed) ** 2))),
        "chi2": float(np.mean(ordinary**2)),
        "nuisance": nuisance,
        "noise": noise or None,
        "notes": list(seen.notes),
    }
    weight = None
    if data.robust:
        weight = term.table(data.threshold / (data.threshold + np.abs(excess)))
        entry |= {"misfit": "huber", "down_weighted": int(np.count_nonzero(excess))}
    fit = Fit(
        **{
            name: getattr(seen, name)
            for name in ("name", "kind", "components", "x", "y", "z", "row")
        },
        observed=seen.value,
        predicted=term.table(predicted),
        sigma=data.marginal_sigma(),
        direction=seen.direction,
        date=seen.date,
        station=seen.names,
        weight=weight,
        datum=term.table(predicted - values) if data.nuisance == "station" else None,
    )
    return fit, entry


def _centre(inputs: InversionInputs, model: Array) -> list[float] | None:
    """The centroid of the size of the volume change, at the last date of a series."""
    grid = inputs.reservoir.grid
    weights = np.abs(inputs.space.volumes(model)[-1])
    if not weights.any():
        return None
    return [float(np.sum(weights * place) / weights.sum()) for place in grid.points]


def _model_summary(inputs: InversionInputs, model: Array) -> ModelSummary:
    reservoir, near = inputs.reservoir, AT_BOUND * float(np.abs(model).max())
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


def result_of(
    inverse: InverseProblem,
    choice: AlphaChoice,
    solution: Solution,
    truth: Array | None,
) -> Result:
    """The result of a solve, without `seconds`, warnings, uncertainty and resolution."""
    inputs, reservoir = inverse.inputs, inverse.inputs.reservoir
    model, grid = inverse.crop(solution.model), reservoir.grid
    parts = map(inverse.by_set, inverse.residuals(solution.model))
    found = map(_fit_of, inverse.terms, inverse.predict(solution.model), *parts)
    fits, entries = zip(*found, strict=True)
    name, unit = quantity(inputs)
    history = {key: np.array(column) for key, column in solution.history.items()}
    penalties = {
        key: next((float(v) for v in history[key][::-1] if np.isfinite(v)), None)
        for key in ("lambda", "delta")
    }
    summary: Summary = {
        "status": solution.status,
        "method": inputs.inversion.method,
        "geometry": grid.geometry,
        "alpha": float(choice.alpha),
        "alpha_reason": choice.reason,
        "smoothness": inputs.inversion.fixed_smoothness,
        "lambda": penalties["lambda"],
        "delta": penalties["delta"],
        "objective": solution.objective,
        "tv": solution.tv,
        "misfit": solution.misfit,
        "gap": solution.gap,
        "gap_in_tv": None
        if solution.gap is None or not solution.tv
        else solution.gap * solution.objective / solution.tv,
        "optimality": solution.optimality,
        "tolerance": inputs.settings.tolerance,
        "iterations": solution.iterations,
        "centre": _centre(inputs, model),
        "model": _model_summary(inputs, model),
        "operator": "dense" if all(r.dense for r in inverse.responses) else "matrix-free",
        "observations": list(entries),
        "constraints": inputs.constraints.describe(reservoir.law, model, inputs.settings.tolerance)
        if inputs.constraints
        else [],
        "assumptions": reservoir.assumptions,
        "warnings": [],
        "version": __version__,
    }
    volumes = None
    if grid.has_volume:
        volumes = inputs.space.volumes(model).reshape(inputs.time.count, -1).sum(axis=1)
        summary["volume_change_m3"] = float(volumes[-1])
    watched = None
    if inputs.time.dates is not None:
        summary["dates"] = [str(date) for date in inputs.time.dates]
        peak = np.unravel_index(np.abs(model).max(axis=0).argmax(), grid.shape)
        place = [*(np.broadcast_to(at, grid.shape)[peak] for at in grid.points), 0.0]
        watched = np.array(inputs.watched or [place[:2]], dtype=float)
    if truth is not None:
        summary["model_error"] = model_error(model, truth)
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
        history=history,
        crs=reservoir.crs,
        outline=reservoir.outline,
        faults=tuple(trace for trace, _ in reservoir.faults),
        dates=inputs.time.dates,
        volumes=volumes if inputs.time.is_series else None,
        watched=watched,
        truth=truth,
        prior=inputs.prior,
        seen=seen_cells(inputs),
        alpha_curve=choice.curve,
    )
    return reservoir.with_grid(result)
