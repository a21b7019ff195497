"""All that can be known to be wrong before anything is solved: slips, and idle settings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boundtv_cli.core import findings
from boundtv_cli.core.choices import QUADRATIC_METHODS
from boundtv_cli.core.codes import SLIPS
from boundtv_cli.core.kinds import DISPLACEMENT
from boundtv_cli.core.text import number
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.misfit import DataMisfit
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.study.appraisal.settings import AppraisalSettings
from boundtv_cli.study.diagnosis.agreement import warn_if_data_disagree
from boundtv_cli.study.diagnosis.model import OVERBURDEN_MPA_PER_M
from boundtv_cli.study.noise_estimate import warn_if_noise_correlated, warn_if_noise_doubtful

# All are judgements.
MIN_DEPTH, MIN_THICKNESS = 10.0, 0.5  # metres; smaller numbers are likelier to be kilometres
MAX_STRAIN = 0.3  # of a rock under its own overburden; soft clay reaches about half of this
MAX_YOUNG, MIN_COMPRESSIBILITY = 1.2e5, 3e-6  # in MPa and per MPa; the second allows a small Biot
LINE_SHARES = 0.01, 2.0  # of a line's bounds: the least and the most that its data may call for
FEW_POINTS = 1000  # up to which a set may hold no more values than nuisance terms


def diagnose_inputs(inputs: InversionInputs, appraisals: Sequence[AppraisalSettings]) -> None:
    """Warn of numbers that cannot be meant, or else of data that do not suit them."""
    _warn_if_settings_have_no_effect(inputs)
    for index, (part, appraisal) in enumerate(zip(inputs.apart(), appraisals, strict=True)):
        with findings.of_reservoir(index, part.reservoir.name):
            _warn_if_reservoir_keys_have_no_effect(part.reservoir, appraisal)
            _warn_if_kilometres(part)
            _warn_if_rock_implausible(part)
            if not inputs.others:
                _warn_if_line_out_of_scale(part)
    is_profile = inputs.reservoir.grid.geometry in ("line", "strip")
    for index, data in enumerate(inputs.sets):
        with findings.concerning(index):
            _warn_if_values_implausible(data, f"observations.{index}", is_profile=is_profile)
            warn_if_noise_correlated(inputs, data, f"observations.{index}")
            warn_if_noise_doubtful(inputs, data, f"observations.{index}")
    if inputs.others:
        _warn_if_data_suit_no_depth(inputs)
    else:
        with findings.of_reservoir(0, inputs.reservoir.name, shared=True):
            warn_if_data_disagree(inputs, alone=True)


def _warn_if_data_suit_no_depth(inputs: InversionInputs) -> None:
    """Warn of a slip that the data show both at the least and at the greatest reservoir's depth.

    One that shows at only one of them may be the motion of a reservoir at the other.
    """
    reservoirs = [part.reservoir for part in inputs.apart()]
    depths, trials = [reservoir.depth for reservoir in reservoirs], []
    for index in (depths.index(max(depths)), depths.index(min(depths))):
        sheet = covering_sheet(reservoirs, reservoirs[index])
        naming = findings.of_reservoir(index, reservoirs[index].name, shared=True)
        with findings.withheld() as found, naming:
            findings.accept(SLIPS)  # so that none hides a later one
            warn_if_data_disagree(replace(inputs, reservoir=sheet, others=()))
        trials.append({(finding.code, finding.data_set): finding.message for finding in found})
    deep, shallow = trials
    for (code, data_set), message in shallow.items():
        if (code, data_set) in deep and not findings.has(*SLIPS):
            with findings.concerning(data_set):  # the deepest has the widest bowl
                findings.warn(code, deep[code, data_set] if code == "grid-too-small" else message)


def covering_sheet(reservoirs: Sequence[Reservoir], level: Reservoir) -> Reservoir:
    """One cell at the depth of `level` that covers all the reservoirs, with their widest bounds."""
    ends = np.hstack([reservoir.grid.extent for reservoir in reservoirs])
    x, *y = (np.array([axis.min(), axis.max()]) for axis in ends)
    grid = SourceGrid(
        geometry="map" if y else level.grid.geometry,
        x_edges=x,
        y_edges=y[0] if y else None,
        depth=np.asarray(level.depth),
        thickness=np.asarray(0.0),
        gain=np.asarray(1.0),
    )
    return Reservoir(
        grid=grid,
        inside=np.ones(grid.shape, bool),
        lower=np.asarray(min(reservoir.lower.min() for reservoir in reservoirs)),
        upper=np.asarray(max(reservoir.upper.max() for reservoir in reservoirs)),
        assumptions=level.assumptions,
    )


def _warn_if_kilometres(inputs: InversionInputs) -> None:
    """Warn of a depth, a thickness or a grid that is a thousand times too small."""
    reservoir, grid = inputs.reservoir, inputs.reservoir.grid
    width, thickness = np.ptp(grid.extent, axis=1), float(grid.thickness.max())
    # A line has no scale, and under high ground a reservoir may well lie near z = 0.
    has_scale = grid.geometry != "line" and inputs.height < MIN_DEPTH
    lengths = {}
    if 0 < reservoir.depth < MIN_DEPTH and (has_scale or width.max() > 100 * inputs.height):
        lengths["depth is"] = reservoir.depth
    if reservoir.has_rock and thickness < MIN_THICKNESS:
        lengths["thickness is"] = thickness
    for axis, span in zip("xy", width, strict=False):
        if span < min(100, inputs.height / 20) or (has_scale and lengths and span < 100):
            lengths[f"{axis} spans"] = span
    if lengths:
        stated = ", and ".join(f"reservoir.{key} {value:g} m" for key, value in lengths.items())
        findings.warn(
            "implausible-length",
            f"{stated}. Lengths are metres: if these were meant as kilometres, multiply by 1,000.",
        )


def _warn_if_rock_implausible(inputs: InversionInputs) -> None:
    """Warn of a rock that its overburden would crush, or that is stiffer than any known."""
    assumed = inputs.reservoir.assumptions
    if (compressibility := assumed.get("compressibility_per_mpa")) is None:
        return
    (least, most), young = compressibility, (assumed.get("young_mpa") or [0.0])[0]
    if least * OVERBURDEN_MPA_PER_M * inputs.height > MAX_STRAIN and inputs.height > 2 * MIN_DEPTH:
        fault = f"so soft that {number(inputs.height, 'm')} of overburden would crush it"
        units = "GPa"
    elif most < MIN_COMPRESSIBILITY or young > MAX_YOUNG:
        fault, units = "stiffer than any reservoir", "Pa, kPa, psi or bar"
    else:
        return
    stated = f"reservoir.rock has a compressibility of {least:.3g} per MPa"
    if young:
        stated = f"reservoir.rock.young_mpa is {young:g}"
    findings.warn(
        "implausible-rock",
        f"{stated}, which is {fault}. Every pressure scales with it. If it was given in terms of "
        f"{units}, convert it to MPa.",
    )


def _warn_if_line_out_of_scale(inputs: InversionInputs) -> None:
    """Warn if the data are out of proportion to a line's bounds. Its m lifts by 2D · scale · m."""
    reservoir = inputs.reservoir
    scale = reservoir.assumptions.get("scale")
    bound = max(np.abs(reservoir.lower).max(), np.abs(reservoir.upper).max())
    sets = [d for d in inputs.sets if d.kind.measurand is DISPLACEMENT and d.nuisance == "none"]
    if not (scale and sets and 0 < bound < np.inf):
        return
    sizes = np.abs(np.concatenate([data.observations.value.ravel() for data in sets]))
    reach, peak = 2 * inputs.height * scale * bound, np.nanmax(sizes)
    least, most = reach * np.array(LINE_SHARES)
    if 0 < peak < least or np.nanpercentile(sizes, 90) > most:  # so that no outlier counts
        advised = 10 * scale * peak / reach  # a narrow source needs more pressure than a wide one
        findings.warn(
            "line-scale",
            f"The data reach {number(peak, 'm')}, but under the paper's kernel a relative pressure "
            f"of {bound:g} moves the ground by up to {number(reach, 'm')}. If their unit is right, "
            f"set reservoir.scale: {advised:.2g} and inversion.alpha: auto. For a "
            "pressure in MPa, use geometry: strip or radial, with a thickness and a rock.",
        )


def _warn_if_values_implausible(data: DataSet, key: str, *, is_profile: bool) -> None:
    """Warn of values that no instrument resolves, or of columns that seem to be swapped."""
    observations, measurand = data.observations, data.kind.measurand
    known = ~np.isnan(observations.value)
    values, sigma = observations.value[known], data.sigma[known]
    peak, finest = float(np.abs(values).max()), measurand.resolution
    if observations.unit_factor < 1 and 0 < peak < (100 if sigma.max() < finest else 20) * finest:
        factor, unit = measurand.display_unit(observations.per_year, peak)
        findings.warn(
            "implausible-values",
            f"The values of {observations.name} reach only {number(peak * factor, unit)}, too "
            f"little to measure. If the file is in {measurand.unit.name}, correct {key}.unit.",
        )
    if is_profile and len(values) > 2 and not np.ptp(observations.x) and np.ptp(observations.y):
        findings.warn(
            "swapped-columns",
            f"A profile runs along x, but {observations.name} along y. Check {key}.columns.",
        )
    elif (
        len(values) > 10
        and values.min() > 0
        and np.median(sigma / values) > 1
        and sigma.std() / sigma.mean() > 2 * values.std() / values.mean() + 0.1
    ):
        findings.warn(
            "swapped-columns",
            f"The values of {observations.name} are all positive, and smaller and steadier than "
            f"its sigmas. If the two are swapped, correct {key}.columns.",
        )


def _warn_if_settings_have_no_effect(inputs: InversionInputs) -> None:
    """Warn of each thing that the config asks of the method or of a set to no effect."""
    method = inputs.inversion.method
    if method not in ("bound-tv", "tv", "bound-tikhonov") and (
        any(part.constraints for part in inputs.apart()) or inputs.time.direction != "any"
    ):
        findings.warn(
            "no-effect",
            f"Method {method} does not enforce constraints or time.direction; bound-tv does.",
        )
    if method in QUADRATIC_METHODS and inputs.inversion.smoothness:
        findings.warn(
            "no-effect", f"inversion.smoothness has no effect on method {method}, which has no TV."
        )
    for index, data in enumerate(inputs.sets):
        if data.nuisance == "none" or len(data.observations.x) > FEW_POINTS:
            continue
        term = DataMisfit(data, inputs.space)
        if len(term) == term.nuisance_dof:
            with findings.concerning(index):
                findings.warn(
                    "no-effect",
                    f"{data.observations.name} says nothing about the reservoir: it has so "
                    f"few points that nuisance: {data.nuisance} explains any values.",
                )


def _warn_if_reservoir_keys_have_no_effect(
    reservoir: Reservoir, appraisal: AppraisalSettings
) -> None:
    """Warn of faults that cut nothing, and of test compartments that the bounds forbid."""
    if reservoir.faults and not any(reservoir.cut_by(trace).any() for trace, _ in reservoir.faults):
        findings.warn(
            "no-effect", "No fault passes between two cells. Check the faults' coordinates."
        )
    background = np.clip(0.0, reservoir.lower, reservoir.upper)
    for contrast in appraisal.resolution.contrasts if appraisal.resolution else ():
        level = background + contrast
        if np.any(reservoir.inside & ((level < reservoir.lower) | (level > reservoir.upper))):
            findings.warn(
                "no-effect",
                f"A test compartment of contrast {contrast:g} lies beyond the bounds, so it cannot "
                "be recovered in full. For a fall in pressure, give a negative contrast.",
            )
