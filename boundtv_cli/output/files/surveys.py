"""Observations written as files that the readers take back without any config keys."""

from pathlib import Path

import h5py
import numpy as np

from boundtv_cli.core.arrays import Array
from boundtv_cli.core.kinds import KINDS
from boundtv_cli.core.observations import Observations
from boundtv_cli.output.files.tables import write_table


def write_survey(path: Path, data: Observations, *, on_map: bool) -> None:
    """Write one set as CSV or HDF5, as the suffix says. Values are metres, radians or MPa."""
    columns = _place_columns(data, on_map) | _value_columns(data)
    if path.suffix == ".csv":
        write_table(path, columns)
        return
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        for name, values in columns.items():
            stored = values.astype("S10") if name == "date" else np.ascontiguousarray(values)
            file.create_dataset(name, data=stored, track_times=False)


def _place_columns(data: Observations, on_map: bool) -> dict[str, Array]:
    """The date and the place of each point, without a y or a z that says nothing."""
    columns = {} if data.date is None else {"date": data.date}
    columns["x"] = data.x
    if on_map or data.y.any():
        columns["y"] = data.y
    if data.z.any():
        columns["z"] = data.z
    return columns


def _value_columns(data: Observations) -> dict[str, Array]:
    """The values, their sigmas, and the look vectors of a kind that has them."""
    kind, columns = KINDS[data.kind], {}
    for index, component in enumerate(data.components):
        columns[component if kind.components else "value"] = data.value[:, index]
    if data.sigma is not None:
        for index, component in enumerate(data.components):
            columns[f"sigma_{component}" if kind.components else "sigma"] = data.sigma[:, index]
    for axis, name in enumerate(("look_east", "look_north", "look_up")):
        if name in kind.columns:
            columns[name] = data.direction[:, 0, axis]
    return columns
