"""Awkward inputs that once gave a wrong reservoir, each a config in `cases` with its files.

A config's header gives its outcome, all of which must hold. `# says:` is a pattern for a warning or
a refusal, and each `# cure:` an override that it advises. `# right:` holds the figures after any
cure. Decimals are met within 10%, or the share in `# within:` where the survey misses part of the
motion, and the rest exactly. Only the cases that are about the solution are solved. For the others,
the volume is that of the disc which best fits the values as read, by Geertsma's nucleus of strain.
"""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.linalg import lstsq

import boundtv_cli
from boundtv_cli.config.loader import load_config
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.workflows.inputs.assemble import read_inputs

CASES = sorted((Path(__file__).parent / "cases").glob("*/*.yaml"))
# Folders and cases.
SOLVED = ("convergence", "defaults", "gauges", "slips", "sparse", "late", "clipped-stack")


def disc_motion(x, y, depth, radius):
    """East, north and up at (x, y), per m³ of a disc about the origin, for ν = 0.25."""
    rings = radius * np.sqrt((np.arange(4) + 0.5) / 4)
    nuclei = np.outer(rings, np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
    across = (x + 1j * y)[:, None] - nuclei
    vector = np.stack([across.real, across.imag, np.full(across.shape, depth)], axis=-1)
    return 0.75 / np.pi * (vector / np.linalg.norm(vector, axis=-1)[..., None] ** 3).mean(axis=1)


def disc_volume(inputs):
    data, layer = inputs.sets[0], inputs.reservoir.grid
    seen, depth = data.observations, float(np.mean(layer.depth))
    rows = slice(None) if seen.date is None else seen.date == seen.date.max()
    x, y = seen.x[rows] - layer.x_edges.mean(), seen.y[rows] - layer.y_edges.mean()
    fits = []
    for radius in np.linspace(0, 1000, 6):
        motion = disc_motion(x, y, depth, radius)
        if seen.kind == "tilt":
            raised = [disc_motion(x + i, y + j, depth, radius) for i, j in ((1, 0), (0, 1), (0, 0))]
            motion = (np.array(raised)[..., 2] - motion[:, 2]).T
        response = np.einsum("nck,nk->nc", seen.direction[rows], motion).ravel()
        columns = [1e5 * response] + [np.ones(len(response))] * (data.nuisance == "offset")
        amounts, misfit, *_ = lstsq(np.transpose(columns), seen.value[rows].ravel())
        fits.append((misfit, 1e5 * amounts[0]))
    return min(fits)[1]


def as_read(path, wanted, overrides=()):
    with recording() as log:
        inputs = read_inputs(load_config(path, overrides))
    seen = inputs.sets[0].observations
    return log.warnings, {
        "volume": disc_volume(inputs) if "volume" in wanted else None,
        "unit": "m/year" if seen.per_year else "m",
        "used": len(seen.x),
        "largest_x": seen.x.max(),
        "least_value": seen.value.min(),
        "last_date": None if inputs.time.dates is None else str(inputs.time.dates[-1]),
        "faults": len(inputs.reservoir.faults),
        "inside_south": inputs.reservoir.inside[0].sum(),
    }


def as_solved(path, wanted, overrides=()):
    result = boundtv_cli.invert(path, overrides=overrides)
    assert result.summary["status"] == "converged"
    return result.summary["warnings"], {
        "volume": result.summary["volume_change_m3"],
        "used": result.summary["observations"][0]["used"],
        "model_min": result.model.min(),
        "model_max": result.model.max(),
        "least_predicted": result.fits[0].predicted.min(),
    }


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_outcome_in_the_header(path):
    text = path.read_text(encoding="utf-8")
    header = dict(re.findall(r"(?m)^# (right|says|within): (.*)$", text))
    assert header
    run = as_solved if {path.parent.name, path.stem} & set(SOLVED) else as_read
    if "says" in header:
        try:
            said, _ = run(path, {})
        except InputError as error:
            said = [str(error)]
        assert re.search(header["says"], re.sub(r"\S*/\S+\.\w+", "FILE", " ".join(said)), re.I)
    if "right" not in header:
        return
    wanted, within = yaml.safe_load(header["right"]), float(header.get("within", 0.1))
    said, found = run(path, wanted, re.findall(r"(?m)^# cure: (.*)$", text))
    assert {key: found[key] for key in wanted} == {
        key: pytest.approx(value, rel=within) if isinstance(value, float) else value
        for key, value in wanted.items()
    }, said
