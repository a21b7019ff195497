"""Reading the config's sections that appraise a model: regions, uncertainty and resolution."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from boundtv_cli.config.schema import Config, Polygon, ShapeFile
from boundtv_cli.config.schema.appraisal import Region as RegionSection
from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.problem.inputs import InversionInputs
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.readers.spatial.shapes import read_polygons
from boundtv_cli.study.appraisal.settings import (
    AppraisalSettings,
    Region,
    ResolutionSettings,
    UncertaintySettings,
)
from boundtv_cli.workflows.inputs.geometry import bounding_box, spans_text
from boundtv_cli.workflows.inputs.several import for_each
from boundtv_cli.workflows.inputs.simulator import read_column_property
from boundtv_cli.workflows.settings import optional_settings

# A judgement: a depth this many standard deviations above the stated one must still lie below the
# stations, for a range over depths to mean anything.
DEPTH_DEVIATIONS = 2.0
MIN_REGION_SHARE = 0.9  # of a region's span, that the grid must cover; a judgement
MOST_PROPERTY_VALUES = 500  # a judgement: a property with more does not label regions
MOST_LISTED_VALUES = 30  # of a property, in one message


def appraisal_settings(config: Config, inputs: InversionInputs) -> tuple[AppraisalSettings, ...]:
    """Each reservoir's regions and the studies to run, checked before anything is solved.

    The depth's sigma and the test compartments are stated for the first reservoir. The others get
    a sigma in proportion to their depths, as far as their cover allows, and default compartments.
    """
    parts = inputs.apart()
    regions = for_each(config, read_regions, [part.reservoir for part in parts])
    uncertainty = _uncertainty(config, inputs)
    resolution = optional_settings(ResolutionSettings, config.resolution)
    found = [AppraisalSettings(uncertainty=uncertainty, resolution=resolution, regions=regions[0])]
    resolution = resolution and ResolutionSettings(seed=resolution.seed)
    for part, own in zip(parts[1:], regions[1:], strict=True):
        scaled = uncertainty
        if uncertainty is not None:
            sigma = uncertainty.depth * part.reservoir.depth / inputs.reservoir.depth
            scaled = replace(uncertainty, depth=min(sigma, _cover(part) / DEPTH_DEVIATIONS))
        found.append(AppraisalSettings(uncertainty=scaled, resolution=resolution, regions=own))
    return tuple(found)


def _cover(inputs: InversionInputs) -> float:
    """The distance from the lowest station down to the reservoir's top."""
    return inputs.reservoir.grid.top + min(float(d.observations.z.min()) for d in inputs.motion)


def _uncertainty(config: Config, inputs: InversionInputs) -> UncertaintySettings | None:
    if (section := config.uncertainty) is None:
        return None
    depth_sigma, cover = section.depth or 0.0, _cover(inputs)
    if depth_sigma and DEPTH_DEVIATIONS * depth_sigma >= cover:
        raise InputError(
            f"{config.source}: uncertainty.depth is {depth_sigma:g}, but the reservoir's top is "
            f"only {cover:,.0f} m below the lowest station. It is the standard deviation of the "
            "depth, in metres, and not the depth itself: give less than "
            f"{cover / DEPTH_DEVIATIONS:.0f}."
        )
    return UncertaintySettings(
        samples=section.samples,
        seed=section.seed,
        depth=depth_sigma,
        compressibility=section.compressibility or 0.0,
    )


def read_regions(config: Config, reservoir: Reservoir) -> tuple[Region, ...]:
    """The config's regions in its order, with a property's in the order of its values."""
    regions = tuple(
        region
        for index, section in enumerate(config.regions)
        for region in _regions(section, index, config, reservoir)
    )
    for name, count in Counter(region.name for region in regions).items():
        if count > 1:
            raise InputError(
                f"{config.source}: regions: {count} of them would be called {name}. "
                "Give each a name of its own."
            )
    return regions


def _regions(
    section: RegionSection, index: int, config: Config, reservoir: Reservoir
) -> Iterator[Region]:
    """The region that `regions.<index>` outlines, or those that its property labels."""
    where = f"{config.source}: regions.{index}"
    if section.property is not None:
        yield from _property_regions(section, section.property, where, config, reservoir)
        return
    polygons = None if section.polygon is None else read_polygons(section.polygon, reservoir.crs)
    cells = reservoir.select(section.x, section.y, polygons)
    spans = [section.x, section.y]
    if polygons is not None:
        spans = [*bounding_box(np.vstack([rings[0] for rings in polygons]))]
    if not cells.any():
        raise InputError(
            f"{where} holds the centre of no cell of the reservoir. It spans {spans_text(spans)}, "
            f"and the cells span {spans_text(reservoir.grid.extent)}. Move it or widen it; "
            "lengths are metres."
        )
    name, grid = section.name or _default_name(section.polygon, index), reservoir.grid
    for axis, span, (low, high) in zip("xy", spans, grid.extent, strict=False):
        if span is None or grid.geometry == "simulator":
            continue
        if min(span[1], high) - max(span[0], low) < MIN_REGION_SHARE * (span[1] - span[0]):
            findings.warn(
                "region-cut",
                f"{where} ({name}) spans {axis} {span[0]:.10g} to {span[1]:.10g}, but the grid "
                f"only {low:.10g} to {high:.10g}, so its mean and volume are those of a part. "
                f"Widen reservoir.{axis}, or trim the region.",
            )
    yield Region(name, cells)


def _default_name(polygon: Polygon | None, index: int) -> str:
    """The values by which a file's shapes were chosen, or else its stem, or else a number."""
    if isinstance(polygon, ShapeFile):
        return " ".join(np.hstack(list((polygon.where or {}).values()) or [polygon.file.stem]))
    return polygon.stem if isinstance(polygon, Path) else f"region {index + 1}"


def _property_regions(
    section: RegionSection, keyword: str, where: str, config: Config, reservoir: Reservoir
) -> Iterator[Region]:
    """One region for each value of a simulator's property, or for the value that is asked for."""
    keyword = keyword.strip().upper()
    labels = read_column_property(config, reservoir, keyword)
    values = np.unique(labels[reservoir.inside]).tolist()
    if section.value is not None:
        if section.value not in values:
            more = " and more" if len(values) > MOST_LISTED_VALUES else ""
            listed = ", ".join(map(str, values[:MOST_LISTED_VALUES])) + more
            raise InputError(
                f"{where}.value is {section.value}, but that is the commonest {keyword} of no "
                f"column. The columns have {listed}."
            )
        name = section.name or f"{keyword} {section.value}"
        yield Region(name, reservoir.inside & (labels == section.value))
        return
    if len(values) > MOST_PROPERTY_VALUES:
        raise InputError(
            f"{where}: {keyword} has {len(values):,} values, and the limit is "
            f"{MOST_PROPERTY_VALUES} regions. Name the ones wanted, each with its value."
        )
    for value in values:
        yield Region(f"{section.name or keyword} {value}", reservoir.inside & (labels == value))
