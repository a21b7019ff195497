"""Results built by hand, so that files and plots are tested apart from the solver."""

import dataclasses

import numpy as np
import pytest

from boundtv_cli.problem.result import AlphaCurve, Fit, Rates, ResolutionTest, Result, Uncertainty

WEST, SOUTH = 420_000.0, 4_515_000.0
COMPONENTS = {
    "uplift": ("uplift",),
    "los": ("los",),
    "pressure": ("pressure",),
    "gnss": ("east", "north", "up"),
    "tilt": ("east", "north"),
}


def build_fit(name, kind, points, on_map, dates=None):
    rng = np.random.default_rng(points)
    u = rng.uniform(-1.2, 1.2, points)
    v = rng.uniform(-1.2, 1.2, points) if on_map else np.zeros(points)
    bump = np.exp(-2 * (u**2 + v**2))
    fields = {"east": u * bump, "north": v * bump}
    components = COMPONENTS[kind]
    size = {"tilt": 1e-5, "pressure": 0.9}.get(kind, 0.04)
    predicted = size * np.stack([fields.get(c, bump) for c in components], axis=1)
    observed = predicted + rng.normal(0, 0.05 * size, predicted.shape)
    if kind == "gnss":
        observed[0, 2] = np.nan
    axes = np.eye(3)[: len(components)] if len(components) > 1 else np.eye(3)[2:]
    direction = np.broadcast_to(axes, (*predicted.shape, 3))
    if kind == "los":
        angle = 0.6 + 0.05 * u
        direction = np.stack([np.sin(angle), 0 * u, np.cos(angle)], axis=1)[:, None]
    return Fit(
        name=name,
        kind=kind,
        components=components,
        x=WEST + 3000 * (u + 1) if on_map else 1000 * (u + 1),
        y=SOUTH + 2500 * (v + 1) if on_map else v,
        z=np.zeros(points),
        row=2 * np.arange(points),
        observed=observed,
        predicted=predicted,
        sigma=None if kind == "los" else np.full(predicted.shape, 0.05 * size),
        direction=direction,
        date=None if dates is None else dates[np.arange(points) % len(dates)],
    )


def build_summary(fits, on_map):
    return {
        "status": "converged",
        "method": "bound-tv",
        "alpha": 3.2,
        "alpha_reason": "the least error on held-out blocks",
        "objective": 104.25,
        "tv": 4.1,
        "misfit": 62.6,
        "gap": 8.1e-5,
        "optimality": None,
        "tolerance": 1e-4,
        "iterations": 200,
        "centre": [WEST + 2900, SOUTH + 2400] if on_map else [950.0],
        "model": {"min": 0.0, "max": 1.0, "at_lower": 0.62, "at_upper": 0.08},
        "operator": "dense",
        "seconds": {"solve": 0.4, "total": 0.9},
        "observations": [
            {
                "name": fit.name,
                "used": len(fit.x),
                "dropped": 2,
                "dropped_by": {"no value": 2},
                "rms": 5e-7 if fit.kind == "tilt" else 0.002,
                "chi2": 1.04,
                "nuisance": {"offset": 0.0012} if fit.kind == "los" else {},
                "noise": None,
                "notes": ["read as CSV"],
            }
            for fit in fits
        ],
        "constraints": [{"name": "well", "value": 0.4, "min": 0.4, "max": None, "active": True}],
        "warnings": [],
        "version": "1.0.0",
    } | ({"volume_change_m3": 5.41e6} if on_map else {})


def add_studies(result):
    rng = np.random.default_rng(1)
    model, on_map = result.model, result.y_edges is not None
    alpha = np.geomspace(0.01, 1000, 11)
    recovered = rng.uniform(0.3, 1, (2, 2, *result.inside.shape))
    recovered[..., :3] = np.nan
    volumes = {"volume_low_m3": 5.2e6, "volume_high_m3": 5.6e6} if on_map else {}
    volumes |= {"depth": 0.0, "compressibility": 0.0}
    seen = [
        {"size": size, "contrast": contrast, "seen": size * contrast / 400}
        for size in (200.0, 400.0)
        for contrast in (0.25, 1.0)
    ]
    return dataclasses.replace(
        result,
        summary=result.summary | {"uncertainty": {"samples": 50} | volumes, "resolution": seen},
        alpha_curve=AlphaCurve(
            alpha=alpha,
            score=1 + np.log10(alpha / 3.2) ** 2 / 4,
            spread=np.full(11, 0.05),
            label="held-out χ² per value",
        ),
        uncertainty=Uncertainty(
            low=0.8 * model,
            high=np.minimum(1.1 * model + 0.05, 1),
            boundary_x=np.abs(np.diff(model, axis=-1, append=0)),
            boundary_y=np.abs(np.diff(model, axis=-2, append=0)) if on_map else None,
            volumes=rng.normal(5.4e6, 1e5, 50) if on_map else None,
            volume_low=None if result.volumes is None else 0.9 * result.volumes,
            volume_high=None if result.volumes is None else 1.1 * result.volumes,
        ),
        resolution=ResolutionTest(
            sizes=np.array([200.0, 400.0]), contrasts=np.array([0.25, 1.0]), recovered=recovered
        ),
    )


def add_knowledge(result, names=("west", "east")):
    """With a prior, unseen cells, two regions, a wild value, layers and a calibration."""
    cells = result.inside.shape[-1]
    column = np.broadcast_to(np.arange(cells), result.inside.shape)
    masks = result.inside & (column < cells / 2), result.inside & (column >= cells / 2)

    def values(model, mask):
        mean = float(model[mask].mean())
        found = {"mean": mean, "low": mean - 0.1, "high": mean + 0.1}
        if result.y is None:
            return found
        volume = 1e7 * mean
        ranged = {"volume_low_m3": 0.9 * volume, "volume_high_m3": 1.1 * volume}
        return found | {"volume_change_m3": volume} | ranged

    regions = [
        {"name": name, "cells": int(mask.sum())} | values(result.latest(result.model), mask)
        for name, mask in zip(names, masks, strict=True)
    ]
    if result.dates is not None:
        for region, mask in zip(regions, masks, strict=True):
            region["by_date"] = [values(model, mask) for model in result.model]
    first = result.fits[0]
    observed, weight = first.observed.copy(), np.ones(first.observed.shape)
    observed[-1, 0] += 30 * np.nanmax(observed)
    weight[-1, 0] = 0.01
    layers = [(0.0, 2000.0, 0.35), (600.0, 10000.0, 0.25)]
    summary = result.summary | {
        "regions": regions,
        "gap_in_tv": 0.0021,
        "calibration": {"factor": 1.48, "sigma": 0.06, "low": 1.38, "high": 1.58},
        "assumptions": {
            "depth_m": [780.0, 840.0],
            "thickness_m": [60.0, 60.0],
            "poisson": 0.25,
            "compressibility_per_mpa": [2.5e-4, 2.5e-4],
            "layers": [dict(zip(("top", "young_mpa", "poisson"), x, strict=True)) for x in layers],
            "basement_m": 2000.0,
        },
    }
    return dataclasses.replace(
        result,
        summary=summary,
        regions=masks,
        prior=result.model * masks[0],
        seen=column < 0.8 * cells,
        fits=(dataclasses.replace(first, observed=observed, weight=weight), *result.fits[1:]),
    )


def add_rates(result):
    """With two intervals, of which the first has a third of the dates."""
    at = [0, len(result.dates) // 3, -1]
    ends = result.dates[at]
    values = (np.diff(result.model[at], axis=0).T * 365.25 / np.diff(ends).astype(float)).T
    ranges = {"low": values - 0.1, "high": values + 0.2} if result.uncertainty else {}
    summary = result.summary | {"intervals": list(map(str, ends))}
    for region, cells in zip(summary.get("regions", []), result.regions, strict=True):
        region["by_interval"] = [
            {"start": str(start), "end": str(end), "rate": rate, "low": rate - 1, "high": rate + 2}
            for start, end, rate in zip(ends[:-1], ends[1:], values[:, cells].mean(1), strict=True)
        ]
    return dataclasses.replace(
        result, summary=summary, rates=Rates(ends=ends, values=values, **ranges)
    )


def on_a_simulator_grid(result):
    """The same cells as the columns of a mirrored, sheared and bent grid of three layers."""
    rows, columns = result.inside.shape
    u, v = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    nodes = np.stack([WEST + 5000 * u + 1000 * v, SOUTH + 5000 - 4200 * v - 800 * u**2], axis=-1)
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    active = np.stack([result.inside] * 3)
    active[1, ::2] = False
    return dataclasses.replace(
        result,
        x_edges=np.arange(columns + 1) + 0.5,
        y_edges=np.arange(rows + 1) + 0.5,
        outline=(),
        corners=corners,
        column_centres=corners.mean(axis=2),
        active=active,
    )


def build_result(
    geometry="line",
    *,
    sets=None,
    dates=0,
    studies=False,
    knowledge=False,
    in_rates=False,
    cells=24,
    **changes,
):
    """A result with two compartments. `sets` are (name, kind, number of points)."""
    on_map = geometry in ("map", "simulator")
    u = (np.arange(cells) + 0.5) / cells
    truth = 1.0 * (abs(u - 0.35) < 0.15) + 0.5 * (abs(u - 0.65) < 0.15)
    inside = np.ones(cells, bool)
    shape = {"x_edges": np.linspace(0, 2000, cells + 1), "y_edges": None}
    shape["faults"] = (np.array([[1000.0, 0.0]]),)
    if on_map:
        v = ((np.arange(cells - 4) + 0.5) / (cells - 4))[:, None]
        truth = truth * (abs(v - 0.55) < 0.2)
        inside = np.hypot(u - 0.5, v - 0.5) < 0.48
        turn = np.linspace(0, 2 * np.pi, 25)
        ring = np.stack([WEST + 3000 + 2880 * np.cos(turn), SOUTH + 2500 + 2400 * np.sin(turn)], 1)
        shape = {
            "x_edges": WEST + np.linspace(0, 6000, cells + 1),
            "y_edges": SOUTH + np.linspace(0, 5000, cells - 3),
            "outline": (ring,),
            "faults": (np.array([[WEST + 3000, SOUTH + 500], [WEST + 3000, SOUTH + 4500]]),),
        }
    days = None
    if dates:
        days = np.datetime64("2021-01-01") + 60 * np.arange(dates)
        growth = np.arange(1, dates + 1) / dates
        truth = np.multiply.outer(growth, truth)
        shape |= {"dates": days, "volumes": 5.41e6 * growth if on_map else None}
        shape["watched"] = np.array([[WEST + 2000, SOUTH + 2500] if on_map else [700.0, 0.0]])
    fits = tuple(build_fit(*spec, on_map, days) for spec in sets or [("levelling", "uplift", 60)])
    steps = np.arange(1, 201, 5)
    decay = np.exp(-steps / 22)
    result = Result(
        summary=build_summary(fits, on_map),
        model=np.clip(1.1 * truth - 0.1 * (truth < 0.9), 0, 1),
        geometry=geometry,
        quantity="pressure change" if on_map else "relative pressure",
        unit="MPa" if on_map else "",
        per_year=False,
        lower=np.zeros(inside.shape),
        upper=np.ones(inside.shape),
        inside=inside,
        fits=fits,
        history={
            "iteration": steps,
            "objective": 104.25 + 3000 * decay,
            "gap": np.where(steps % 2 == 0, decay, np.nan),
            "primal_residual": 0.3 * decay,
            "dual_residual": 0.1 * decay,
            "model_change": decay**1.5,
            "lambda": np.where(steps < 50, 1.0, 4.0),
            "delta": np.zeros(len(steps)),
            "seconds": steps / 500,
        },
        config="reservoir:\n  depth: 100\n",
        checksums={"levelling.csv": "ab" * 32},
        truth=truth,
        **shape,
    )
    result = add_studies(result) if studies else result
    result = add_knowledge(result) if knowledge else result
    result = add_rates(result) if in_rates else result
    result = on_a_simulator_grid(result) if geometry == "simulator" else result
    return dataclasses.replace(result, **changes)


def build_joint(geometries=("map", "map"), names=("gas", "aquifer"), **options):
    """A result of several reservoirs, each with fewer cells and less motion than the last."""
    whole = build_result(geometries[0], **options)
    shares = 0.5 ** np.arange(1, len(names) + 1)
    own = ("centre", "model", "constraints", "assumptions", "regions", "uncertainty", "resolution")
    reservoirs = []
    for index, (geometry, name) in enumerate(zip(geometries, names, strict=True)):
        one = build_result(geometry, cells=24 - 2 * index, **options)
        entry = {"name": name, "weight": 1.0 + index, "geometry": geometry, "regions": []}
        entry |= {"uncertainty": None} | {k: one.summary[k] for k in own if k in one.summary}
        if one.is_map:
            volume = 5.41e6 / (1 + index)
            trade = {"volume_low_m3": 0.5 * volume, "volume_high_m3": 1.2 * volume}
            entry |= {"volume_change_m3": volume, "trade": trade}
        alone = {"fits": (), "history": {}, "alpha_curve": None, "config": "", "checksums": {}}
        reservoirs.append(dataclasses.replace(one, summary=entry, **alone))
    summary = whole.summary | {"reservoirs": [one.summary for one in reservoirs]}
    fits = whole.fits
    if len(names) > 1:
        fits = [dataclasses.replace(f, parts=np.multiply.outer(shares, f.predicted)) for f in fits]
    if len(names) > 1 and whole.is_map:
        total = sum(entry["volume_change_m3"] for entry in summary["reservoirs"])
        ends = {"volume_low_m3": 0.9 * total, "volume_high_m3": 1.1 * total}
        summary["total"] = {"volume_change_m3": total} | (ends if whole.uncertainty else {})
    return dataclasses.replace(
        whole, summary=summary, fits=tuple(fits), reservoirs=tuple(reservoirs)
    )


@pytest.fixture(scope="session")
def make_result():
    return build_result


@pytest.fixture(scope="session")
def make_joint():
    return build_joint
