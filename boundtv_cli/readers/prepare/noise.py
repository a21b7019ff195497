"""The noise of a set: its sigmas, their floor, and any covariance matrix from a file."""

import numpy as np

from boundtv_cli.config.schema.observations import Covariance
from boundtv_cli.core import keys
from boundtv_cli.core.arrays import Array
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import Unit
from boundtv_cli.readers.matrices import read_dense
from boundtv_cli.readers.points import Points, ReadOptions, sigma_role


def resolve_sigmas(points: Points, options: ReadOptions, unit: Unit) -> None:
    """Leave a positive sigma for every value, in the set's unit, or no sigma column at all."""
    spec, columns = options.spec, points.columns
    roles = {component: sigma_role(component) for component in points.components}
    if spec.sigma == "auto" or not _replaces_sigma(spec.covariance):
        keys.claim("sigma")
    if isinstance(spec.sigma, float | int):
        columns |= dict.fromkeys(roles.values(), np.full(len(points), float(spec.sigma)))
    elif "sigma" in columns:  # one column serves every component that has none of its own
        columns |= {role: columns["sigma"] for role in roles.values() if role not in columns}
    missing = [role for role in roles.values() if role not in columns]
    if 0 < len(missing) < len(roles):
        raise InputError(
            f"{points.path} has sigmas for some components, but no {missing[0]}. Name it in "
            f"{options.key('columns')}, or set {options.key('sigma')} for all."
        )
    if missing or all(np.isnan(columns[role]).all() for role in roles.values()):
        for role in points.sigma_roles:
            del columns[role]
        points.notes.append("no sigmas, so every value has the same weight")
        return
    keys.claim("sigma_floor")
    for component, role in roles.items():
        columns[component] = np.where(np.isnan(columns[role]), np.nan, columns[component])
    points.drop(points.without_value(), "no sigma")
    for component, role in roles.items():
        _apply_floor(points, options, unit, component, role)


def _replaces_sigma(covariance: Covariance | str | None) -> bool:
    """Whether a covariance gives each point's own noise too."""
    if not isinstance(covariance, Covariance):
        return covariance == "auto"
    return bool(covariance.file or covariance.quiet) or covariance.nugget is not None


def _apply_floor(
    points: Points, options: ReadOptions, unit: Unit, component: str, role: str
) -> None:
    """Raise one component's sigmas to the floor, and refuse any that is then not positive."""
    sigma = np.where(np.isnan(points.columns[component]), np.nan, points.columns[role])
    floor = options.spec.sigma_floor
    if floor is None and points.default_floor and not isinstance(options.spec.sigma, float):
        floor = points.default_floor
        if (sigma < floor).any():
            points.warn(
                "assumed-sigma",
                f"{np.sum(sigma < floor):,} of {len(sigma):,} sigmas, {np.sum(sigma == 0):,} of "
                f"them zero, were raised to a floor of {floor:g} {unit.name}, the product's stated "
                f"accuracy. Set {options.key('sigma_floor')} for another floor.",
            )
    elif floor:
        points.notes.append(f"{np.sum(sigma < floor):,} of {role} raised to {floor:g} {unit.name}")
    points.refuse(np.isinf(sigma), lambda _: f"{role} is infinite. Correct or remove the row.")
    if floor:
        sigma = np.maximum(sigma, floor)
    cure = f"Set {options.key('sigma_floor')}, or correct the row."
    if np.sum(sigma < 0) > 1:
        cure = f"Others are negative too: is it the right column? Check {options.key('columns')}."
    points.refuse(sigma <= 0, lambda n: f"{role} is {sigma[n]:g}. {cure}")
    # A component that is missing still needs a positive sigma, which then weighs nothing.
    known = sigma[~np.isnan(sigma)]
    points.columns[role] = np.where(np.isnan(sigma), known.max() if len(known) else 1, sigma)


def read_covariance(points: Points, options: ReadOptions, unit: Unit) -> Array | None:
    """The matrix of `covariance.file` in SI units, cut to the rows that were kept."""
    stated = options.spec.covariance
    if not isinstance(stated, Covariance) or not (path := stated.file):
        return None
    matrix, rows = read_dense(path), points.columns["row"]
    points.files.append(path)
    if matrix.shape != (points.total, points.total) or len(np.unique(rows)) < len(rows):
        raise InputError(
            f"{path} is {' × '.join(map(str, matrix.shape))}, but needs a row and a column for "
            f"each of the {points.total:,} rows of {points.path.name}, each with one date."
        )
    matrix = matrix[np.ix_(rows, rows)]
    if not np.isfinite(matrix).all():
        raise InputError(f"{path} has gaps or infinite entries in rows that are used.")
    skew = np.abs(matrix - matrix.T)
    if skew.max() > 1e-5 * np.abs(matrix).max():
        i, j = rows[list(np.unravel_index(skew.argmax(), skew.shape))] + 1
        raise InputError(f"{path} is not symmetric: entries ({i}, {j}) and ({j}, {i}) differ.")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{path} is not positive definite, as when two points share a place and all their "
            "noise. Add the uncorrelated variance (a nugget) to its diagonal."
        ) from None
    return np.asarray(matrix * unit.factor**2)
