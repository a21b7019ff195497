"""Real surveys with α left to the tool. The folder's README credits each of them."""

import re

import numpy as np
import pytest
import yaml
from lab import ROOT, axis, line, square


def test_pozzuoli_levelling(lab, surveys):
    file = str(surveys / "pozzuoli" / "pozzuoli_1982.csv")
    config = lab.config(
        reservoir=line(depth=2800, x=axis(120, 3000, -3000)),
        observations={"file": file, "columns": {"x": 1, "value": 2}, "length_unit": "km"},
        bounds={"lower": 0},
    )
    summary = lab.invert(config).summary
    assert summary["observations"][0]["rms"] <= 0.05
    assert abs(summary["centre"][0]) <= 300


def test_campi_flegrei_as_the_docs_give_it(lab, surveys):
    page = (ROOT / "benchmarks" / "README.md").read_text("utf-8").partition("### Campi Flegrei")[2]
    (lab.folder / "campi.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.S)[1], "utf-8")
    for file in (surveys / "campi_flegrei").iterdir():
        (lab.folder / file.name).symlink_to(file)
    result = lab.invert("campi.yaml")
    summary = result.summary
    assert summary["verdict"] == "ok"
    assert summary["misfit"] / sum(fit.observed.size for fit in result.fits) <= 2.6
    assert summary["volume_change_m3"] == pytest.approx(5.41e6, rel=0.2)
    assert np.hypot(*np.subtract(summary["centre"], (426_291, 4_518_760))) <= 500


@pytest.mark.parametrize("calibrated", [True, False])
def test_groningen_as_the_docs_give_it(lab, surveys, calibrated):
    page = (ROOT / "docs" / "groningen.md").read_text("utf-8")
    sections = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    del sections["uncertainty"]
    if not calibrated:
        del sections["observations"][1], sections["reservoir"]["rock"]["calibrate"]
    for file in (surveys / "groningen").iterdir():
        (lab.folder / file.name).symlink_to(file)
    result = lab.invert(lab.config(**sections))
    (field,), (inside,) = result.summary["regions"], result.regions
    assert (len(result.dates), result.summary["verdict"]) == (243, "ok")
    assert field["mean"] == pytest.approx(-1.08 if calibrated else -0.52, abs=0.03)
    fallen = result.model[-1] < field["mean"] / 2
    assert fallen[inside].mean() > 0.9
    assert inside[fallen].mean() > 0.75


def test_kirishima_from_its_mintpy_files(lab, surveys):
    folder, (x, y) = surveys / "kirishima", (675_140, 3_536_060)  # Iwo-yama
    cells = {"x": axis(30, x + 300, x - 300), "y": axis(30, y + 300, y - 300)}
    observations = {
        "file": str(folder / "velocity.h5"),
        "crop": {"x": [x - 600, x + 600], "y": [y - 600, y + 600]},
        "mask": {"file": str(folder / "temporalCoherence.h5"), "min": 0.8},
        "nuisance": "offset",
    }
    reservoir = square(depth=150, crs="EPSG:32652", **cells)
    result = lab.invert(
        lab.config(reservoir=reservoir, observations=observations, bounds={"lower": 0})
    )
    assert result.unit == "m/year"
    assert result.summary["period"] == ["2015-02-09", "2017-09-18"]  # its START_DATE and END_DATE
    assert result.summary["volume_change_m3"] == pytest.approx(5.05e3, rel=0.35)
    assert np.hypot(*np.subtract(result.summary["centre"], (x, y))) <= 80
