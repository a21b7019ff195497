"""Building the earth from the config, and checking it against the reservoir."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config
from boundtv_cli.config.schema.earth import ElasticLayer
from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.units import PASCALS_PER_MPA
from boundtv_cli.physics.greens.layered import LayeredEarth
from boundtv_cli.physics.rock import moduli_from_velocities, uniaxial_compressibility
from boundtv_cli.physics.source_grid import SourceGrid
from boundtv_cli.problem.dataset import DataSet
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.problem.summary import Assumptions
from boundtv_cli.readers.earth.layers import Layers, read_layers
from boundtv_cli.workflows.inputs.several import for_each

# The ratio of the stiffest layer to the softest that is warned of, and the one that is refused.
# Judgements: a modulus in GPa among others in MPa passes the first, and loose soil on granite
# rarely does. The kernel's accuracy has been measured up to the second.
SUSPICIOUS_CONTRAST, MOST_CONTRAST = 1000.0, 1e5
# The ratio between the moduli of `reservoir.rock` and of its layer that is warned of. A judgement:
# a weak reservoir may be ten times softer than a log says, and a slip of units is a thousand.
SUSPICIOUS_ROCK_RATIO = 30.0
SAME_ROCK = (0.95, 1.05)  # the ratios within which the two count as equal; a judgement
# The most layers that `check` lists one by one. A judgement.
MOST_LISTED = 12


def with_earth(
    config: Config, reservoirs: list[Reservoir], sets: Sequence[DataSet]
) -> list[Reservoir]:
    """The reservoirs in the earth of the config's `earth` section, under these sets' stations."""
    if config.earth is None:
        return reservoirs
    stated, basement = config.earth.layers, config.earth.basement
    layers, where = None, f"{config.source}: earth.layers"
    if isinstance(stated, Path):
        heights = [np.median(data.observations.z) for data in sets if data.kind.is_motion]
        station_z = float(max(heights, key=abs, default=0))
        layers, where = read_layers(stated, config.earth, station_z), str(stated)
    elif stated:
        layers = _from_list(stated)
    if layers is not None:
        layers = _above_basement(layers, basement or np.inf, where)
        _check_contrast(layers, where)
        _note_layers(layers)
    if basement is not None:
        findings.note(f"earth: rigid below {basement:g} m")
    place = partial(_in_earth, layers=layers, basement=basement, where=where)
    return for_each(config, place, reservoirs)


def _in_earth(
    config: Config, reservoir: Reservoir, layers: Layers | None, basement: float | None, where: str
) -> Reservoir:
    """One reservoir among these layers, which are stated at `where`, and above this basement."""
    grid, poisson = reservoir.grid, config.reservoir.poisson
    if basement is not None and (grid.bottom > basement or np.max(grid.depth) >= basement):
        raise InputError(
            f"{config.source}: the reservoir reaches a depth of {grid.bottom:g} m, which is not "
            f"above earth.basement ({basement:g} m), where the rock is rigid. Deepen the basement, "
            "or remove it."
        )
    earth = LayeredEarth(tops=(0.0,), poisson=(poisson,), basement=basement, gain_poisson=poisson)
    if layers is not None:
        tops, young, ratios = (
            tuple(values.tolist()) for values in (layers.tops, layers.young, layers.poisson)
        )
        earth = replace(earth, tops=tops, young=young, poisson=ratios)
        _warn_if_tops_misplaced(layers, grid, where)
        _compare_with_rock(config, grid, earth, layers)
    rows = zip(earth.tops, earth.young or (), earth.poisson, strict=False)
    assumed = reservoir.assumptions | Assumptions(
        layers=[{"top": top, "young_mpa": young, "poisson": nu} for top, young, nu in rows],
        basement_m=basement,
    )
    grid, samples = replace(grid, earth=earth), layers.samples if layers else None
    return replace(reservoir, grid=grid, assumptions=assumed, well_log=samples)


def _from_list(stated: tuple[ElasticLayer, ...]) -> Layers:
    """The layers that the config lists, each with its moduli."""
    rows = []
    for entry in stated:
        young, poisson = np.array(entry.young_mpa), np.array(entry.poisson)
        if entry.vp is not None:
            young, poisson = moduli_from_velocities(*np.array([entry.vp, entry.vs, entry.density]))
            young = young / PASCALS_PER_MPA
        rows.append((entry.top, young, poisson))
    tops, young, poisson = np.array(rows).T
    return Layers(tops, young, poisson, dynamic=any(entry.vp for entry in stated))


def _above_basement(layers: Layers, floor: float, where: str) -> Layers:
    """The layers whose tops lie above the depth `floor`, and always the first."""
    count = max(1, int(np.searchsorted(layers.tops, floor)))
    if count < len(layers.tops):
        findings.note(f"{where}: {len(layers.tops) - count} layers lie in the basement, unused")
    tops, young, poisson = layers.tops[:count], layers.young[:count], layers.poisson[:count]
    return replace(layers, tops=tops, young=young, poisson=poisson)


def _check_contrast(layers: Layers, where: str) -> None:
    """Warn of a large ratio between the layers' stiffnesses, and refuse an extreme one."""
    tops, young = layers.tops, layers.young
    soft, stiff = young.argmin(), young.argmax()
    contrast = (
        f"{where}: the layer at {tops[stiff]:g} m is {young[stiff] / young[soft]:,.0f} times "
        f"stiffer than that at {tops[soft]:g} m ({young[stiff]:g} against {young[soft]:g} MPa). "
        "Check that all are in one unit. For rock that does not move, use earth.basement"
    )
    if not young[stiff] <= MOST_CONTRAST * young[soft]:
        raise InputError(f"{contrast}; the ratio may be at most {MOST_CONTRAST:,.0f}.")
    if young[stiff] > SUSPICIOUS_CONTRAST * young[soft]:
        findings.warn("earth-layers", f"{contrast}.")


def _warn_if_tops_misplaced(layers: Layers, grid: SourceGrid, where: str) -> None:
    """Warn of tops that lack the overburden, are elevations or km, or coincide with a sheet."""
    tops, count = layers.tops, len(layers.tops)
    if tops[0] > grid.top / 2:
        findings.warn(
            "earth-layers",
            f"{where}: the first layer starts at {tops[0]:g} m, and was taken to reach up to the "
            "stations. Shallow rock is usually softer: add the overburden as a layer with top: 0.",
        )
    if layers.samples is not None and (end := layers.samples[0, -1]) < grid.top:
        findings.warn(
            "earth-layers",
            f"{where}: the log ends at {end:g} m, above the reservoir, and its last block was "
            "taken to continue down. Check the unit of its depths, or use a deeper log.",
        )
    if count > 1 and tops[-1] <= 0:
        findings.warn(
            "earth-layers",
            f"{where}: every top is at or above z = 0. A top is a depth, positive down; if these "
            "are elevations, change their sign.",
        )
    elif count > 1 and tops[-1] < min(50, grid.top / 50) and layers.depth_unit_assumed:
        findings.warn(
            "earth-layers",
            f"{where}: the deepest top is {tops[-1]:g}, which was read as metres. If it is in "
            "kilometres, head the column 'top (km)'; if not, 'top (m)'.",
        )
    on_interface = np.isin(grid.depth, tops[1:]) & (grid.thickness == 0)
    if on_interface.any() and grid.level:
        findings.warn(
            "earth-layers",
            f"{where}: the reservoir is a sheet exactly on the interface at {grid.top:g} m, and "
            "was put in the layer below. Give reservoir.thickness, or a depth within its own "
            "layer.",
        )


def _note_layers(layers: Layers) -> None:
    """Note the layers as they were understood."""
    tops, young, poisson = layers.tops, layers.young, layers.poisson
    if len(tops) <= MOST_LISTED:
        for n, row in enumerate(zip(tops, young, poisson, strict=True), 1):
            findings.note(
                "earth: layer {} from {:g} m, E = {:,.0f} MPa, ν = {:.3g}".format(n, *row)
            )
    else:
        findings.note(
            f"earth: {len(tops)} layers with tops from {tops[0]:g} to {tops[-1]:g} m, E from "
            f"{young.min():,.0f} to {young.max():,.0f} MPa, ν from {poisson.min():.3g} to "
            f"{poisson.max():.3g}"
        )
    if layers.dynamic:
        findings.note(
            "earth: moduli from velocities are dynamic ones, and only their ratios are used. "
            "reservoir.rock needs the static modulus, which is usually lower"
        )


def _compare_with_rock(
    config: Config, grid: SourceGrid, earth: LayeredEarth, layers: Layers
) -> None:
    """Note or warn if `reservoir.rock` differs from the layer that holds the reservoir.

    The two may rightly differ, since a reservoir is often softer than the rock around it.
    """
    rock, poisson = config.reservoir.rock, config.reservoir.poisson
    if rock is None or not np.any(grid.thickness > 0):
        return
    host = int(earth.layer_at(np.asarray(np.median(grid.depth))))
    young, ratio = layers.young[host], layers.poisson[host]
    own = _median_compressibility(grid, poisson) / rock.biot
    factor = own / float(uniaxial_compressibility(young, ratio))
    facts = (
        f"reservoir.rock is {factor:.3g} times as compressible as the layer that holds it (from "
        f"{layers.tops[host]:g} m: E = {young:,.0f} MPa, ν = {ratio:.3g})"
    )
    if SAME_ROCK[0] < factor < SAME_ROCK[1]:
        return
    if isinstance(rock.young_mpa, float) and abs(rock.young_mpa / young - 1) < 0.01:
        findings.warn(
            "earth-layers",
            f"{config.source}: {facts}, because reservoir.poisson is {poisson:g}. If they are the "
            f"same rock, set reservoir.poisson: {ratio:.3g}.",
        )
    elif max(factor, 1 / factor) > SUSPICIOUS_ROCK_RATIO:
        findings.warn(
            "earth-layers",
            f"{config.source}: {facts}. Check the units of both: reservoir.rock alone turns volume "
            "into pressure.",
        )
    else:
        findings.note(f"earth: {facts}. It alone turns volume into pressure")


def _median_compressibility(grid: SourceGrid, poisson: float) -> float:
    """The median of biot · c per MPa, from gain = biot · c · thickness · (1 − ν)/π."""
    gain, thickness = np.broadcast_arrays(grid.gain, grid.thickness)
    return float(np.median(gain[thickness > 0] / thickness[thickness > 0]) * np.pi / (1 - poisson))
