from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

from boundtv_cli.config.loader import config_from_mapping
from boundtv_cli.core.findings import recording
from boundtv_cli.core.observations import Observations
from boundtv_cli.readers.load import read_observations
from boundtv_cli.workflows.inputs.fields import read_cell_values
from boundtv_cli.workflows.inputs.geometry import geometry_of
from boundtv_cli.workflows.inputs.reservoir import read_reservoir


@dataclass(frozen=True, kw_only=True)
class Read(Observations):
    """Observations with the warnings that reading them gave."""

    warnings: tuple[str, ...]


class Site:
    """A folder to write files in, and to read them from through a config."""

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def line(**keys):
        return {"depth": 500, "x": {"start": 0, "stop": 2000, "cells": 4}} | keys

    @staticmethod
    def map(x=0, y=0, width=2000, **keys):
        return {
            "geometry": "map",
            "depth": 500,
            "x": {"start": x, "stop": x + width, "cells": 4},
            "y": {"start": y, "stop": y + width, "cells": 2},
        } | keys

    def reservoir(self, keys):
        return geometry_of(read_reservoir(config_from_mapping({"reservoir": keys}, self.folder)))

    def on_cells(self, source, keys, **options):
        """A grid file's dates, and its values at the centres of a reservoir's cells."""
        config = config_from_mapping({"reservoir": keys}, self.folder)
        return read_cell_values(config, read_reservoir(config), source, **options)

    def write(self, content, name="survey.csv"):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def hdf5(self, name, attrs=(), **datasets):
        with h5py.File(self.folder / name, "w") as file:
            file.attrs.update(attrs)
            file.update(datasets)
        return self.folder / name

    def geotiff(self, name, values, corner, step, tags=(), **profile):
        import rasterio

        values = np.array(values, "float32", ndmin=3)
        profile |= dict(zip(("count", "height", "width"), values.shape, strict=True))
        profile["transform"] = rasterio.Affine(step, 0, corner[0], 0, -step, corner[1])
        with rasterio.open(self.folder / name, "w", "GTiff", dtype="float32", **profile) as file:
            file.write(values)
            file.update_tags(**dict(tags))
        return self.folder / name

    def read(self, file, reservoir=None, need_values=True, rates=False, **keys):
        path = file if isinstance(file, Path) else self.write(file)
        mapping = {"reservoir": reservoir or self.line(), "observations": {"file": path, **keys}}
        config = config_from_mapping(mapping, self.folder)
        spec, geometry = config.observations[0], geometry_of(read_reservoir(config))
        with recording() as log:
            data = read_observations(spec, geometry, 0, need_values=need_values, rates=rates)
        return Read(**vars(data), warnings=tuple(log.warnings))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))
