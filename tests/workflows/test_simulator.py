"""Every command on a simulator's grid, against motion that the sample's own script computes."""

import numpy as np
import pytest
from lab import ROOT, distance
from reference import Reference
from simulator_files import DATES, ROCK, Dome, Run, scatter

import boundtv_cli

SAMPLE = ROOT / "sample_data" / "simulator"


class Field:
    """A small run in the lab's folder, with exact uplift at its last date."""

    def __init__(self, lab):
        self.lab, self.run = lab, Run(15, 10, 3)
        self.dome, self.changes = self.run.dome, self.run.dome.changes()
        self.run.save(lab.folder)
        (lab.folder / "faults.inc").write_text(self.dome.faults())
        self.stations = scatter(60, np.random.default_rng(0))
        self.x, self.y = self.stations.T[:2]
        self.inside = self.dome.active.any(axis=0)
        lab.table("up.csv", x=self.x, y=self.y, value=self.motion(-1)[:, 2], sigma=1e-3)

    def motion(self, step):
        return self.dome.motion(self.changes[step], self.stations)

    def bulk(self, values=1.0):
        cells = np.zeros(self.dome.active.shape)
        cells[self.dome.active] = self.dome.points()[1].sum(axis=0) * values
        return cells.sum(axis=0)

    def means(self, step=-1):
        return self.bulk(self.changes[step]) / np.where(self.inside, self.bulk(), 1)

    def config(self, reservoir=(), **sections):
        section = {"simulator": "RUN.EGRID", "rock": ROCK} | dict(reservoir)
        usual = {"observations": "up.csv", "inversion": {"alpha": 300}}
        return self.lab.config(reservoir=section, **usual | sections)

    def forward(self, config, model, *flags):
        self.lab.run("forward", config, "--model", model, "-o", "forward", "--no-plots", *flags)
        return boundtv_cli.load_result("forward")

    def series(self, days):
        rows = ["x,y,date,value,sigma"]
        for day, step in days.items():
            motion = sum(self.motion(int(near(step))) for near in (np.floor, np.ceil))[:, 2] / 2
            rows += [f"{x},{y},{day},{u},0.001" for x, y, u in zip(self.x, self.y, motion)]  # noqa: B905
        (self.lab.folder / "series.csv").write_text("\n".join(rows))
        return "series.csv"


@pytest.fixture
def field(lab):
    return Field(lab)


def test_the_sample_inverts_cleanly_to_the_truth_of_its_script(lab):
    lab.run("invert", ROOT / "configs" / "simulator.yaml", "-o", "out", "--no-plots")
    summary = lab.summary("out")
    assert summary["warnings"] == []
    assert summary["model_error"] < 0.08
    dome = Dome()
    volumes, change = dome.points()[1].sum(axis=0), dome.changes()[-1]
    east = np.broadcast_to(dome.east, dome.active.shape)[dome.active]
    for region, cells in zip(summary["regions"], (~east, east), strict=True):
        true = np.average(change[cells], weights=volumes[cells])
        assert region["mean"] == pytest.approx(true, rel=0.05)
    assert (SAMPLE / "faults.inc").read_text() == dome.faults()


def test_forward_gives_each_cell_its_own_change(field):
    # Layers that change in opposite ways leave the columns' means at 0, but move the ground.
    k, j, i = np.nonzero(field.dome.active)
    change = 5 * (k - field.bulk(k)[j, i] / field.bulk()[j, i])
    steps = iter(np.outer([0, 0, 0, 0, 10], change))
    field.run.change("UNRST", "PRESSURE", lambda _: 200.0 + next(steps)).save(field.lab.folder)
    field.lab.table("gnss.csv", x=field.x, y=field.y)
    config = field.config(observations={"file": "gnss.csv", "kind": "gnss"})
    own = field.forward(config, "RUN.UNRST").fits[0].predicted
    (field.lab.folder / "forward" / "model.csv").rename("means.csv")
    places, volumes = field.dome.points()
    offsets = field.stations[:, None] + places.mean(axis=0) * [-1, -1, 1]
    strengths = 0.75 / np.pi / 4800 * change * volumes.sum(axis=0)
    exact = np.einsum("sn,snc->sc", strengths / np.linalg.norm(offsets, axis=2) ** 3, offsets)
    assert distance(own, exact) < 0.002
    assert distance(field.forward(config, "means.csv").fits[0].predicted, exact) > 0.99


def test_forward_takes_two_dates_or_a_rate(field):
    found = field.forward(field.config(), "RUN.UNRST", "--dates", DATES[1], DATES[3])
    assert distance(found.fits[0].predicted[:, 0], (field.motion(3) - field.motion(1))[:, 2]) < 0.01
    np.testing.assert_allclose(found.model, field.means(3) - field.means(1), atol=1e-3)
    rates = field.config(observations={"file": "up.csv", "unit": "m/yr"})
    np.testing.assert_allclose(
        field.forward(rates, "RUN.UNRST").model, field.means() / 4, atol=1e-3
    )


def test_a_series_is_predicted_between_the_steps_and_inverted(field):
    observations = field.series({"2020-07-02": 0.5, "2022-01-01": 2, "2024-01-01": 4})
    config = field.config(observations=observations, truth="RUN.UNRST")
    fit = field.forward(config, "RUN.UNRST").fits[0]
    assert distance(fit.predicted, fit.observed) < 0.01
    result = field.lab.invert(config, "time.direction=falling", "inversion.tolerance=0.01")
    assert result.model.shape == (3, 10, 15)
    assert result.summary["model_error"] < 0.25
    (field.lab.folder / "forward" / "model.csv").rename("means.csv")
    np.testing.assert_allclose(field.forward(config, "means.csv").model, result.truth, atol=1e-6)

    since = field.config(observations={"file": observations, "reference_date": "2021-01-01"})
    model = field.forward(since, "RUN.UNRST").model
    np.testing.assert_allclose(model[-1] - model[1], field.means(4) - field.means(1), atol=1e-3)


def test_a_result_reads_back_here_and_on_a_map_and_in_another_library(field):
    lab, config = field.lab, field.config()
    lab.run("invert", config, "-o", "out", "--no-plots")
    result = boundtv_cli.load_result("out")
    table = np.genfromtxt("out/model.csv", delimiter=",", names=True)
    assert table.dtype.names[:5] == ("i", "j", "x", "y", "model")
    assert len(table) == field.inside.sum()
    for name in ("model.csv", "result.h5", "model.grdecl"):
        again = field.forward(config, f"out/{name}")
        assert distance(again.fits[0].predicted, result.fits[0].predicted) < 1e-5
    assert lab.invert(config, "truth=out/result.h5").summary["model_error"] < 1e-6

    axes = {
        name: {"start": int(at.mean()) - 800, "stop": int(at.mean()) + 800, "cells": 8}
        for name, at in (("x", table["x"]), ("y", table["y"]))
    }
    section = {"geometry": "map", "depth": 1150, "thickness": 60, "rock": ROCK} | axes
    plain = lab.config("map.yaml", reservoir=section, observations="up.csv")
    assert np.isin(field.forward(plain, "out/result.h5").model, result.model).all()
    assert field.forward(plain, "RUN.UNRST").model.min() == pytest.approx(field.means().min(), 0.2)

    cwrap, resfile = pytest.importorskip("cwrap"), pytest.importorskip("resdata.resfile")
    with cwrap.open("out/model.grdecl") as file:
        keyword = resfile.ResdataKW.read_grdecl(file, "DPRESS")
    values = keyword.numpy_view()
    np.testing.assert_allclose(values, (result.model * field.dome.active).ravel(), rtol=1e-6)


@pytest.mark.parametrize("edge", ["free", "counted"])
def test_bounds_faults_and_constraints_hold(field, edge):
    free = field.lab.invert(field.config())
    x, y = np.moveaxis(free.column_centres, -1, 0)
    east, north = np.meshgrid(np.linspace(415e3, 430e3, 4), np.linspace(6505e3, 6520e3, 4))
    field.lab.table("lower.csv", x=east, y=north, value=-6 + (east - 420e3) / 2000)
    box = [float(x[5, 9]), 430e3]
    config = field.config(
        {"faults": {"file": "faults.inc", "weight": 0.1}, "edge": edge},
        bounds={"lower": "lower.csv", "upper": 0},
        constraints=[
            {"of": "point", "x": float(x[3, 4]), "y": float(y[3, 4]), "min": -1, "max": -1},
            {"of": "mean", "x": box, "min": -1.5},
            {"of": "volume", "min": -1e6},
        ],
    )
    result = field.lab.invert(config)
    lower = (-6 + (x - 420e3) / 2000)[field.inside]
    np.testing.assert_allclose(result.lower[field.inside], lower)
    assert 0 <= np.min((result.model - result.lower)[field.inside]) < 1e-3
    assert result.model[3, 4] == pytest.approx(-1, abs=1e-3)
    mean = np.average(result.model, weights=field.bulk() * (x >= box[0]))
    assert mean == pytest.approx(-1.5, abs=2e-3)
    assert result.summary["volume_change_m3"] > -1.001e6
    assert not result.model[~field.inside].any()


def test_the_optimum_is_that_of_clarabel(field):
    faults = {"faults": {"file": "faults.inc", "weight": 0.2}}
    config = field.config(faults, bounds={"lower": -7, "upper": 0})
    result = field.lab.invert(config, alpha=3)
    places = field.dome.points()[0]
    offsets = field.stations[:, None] + places.mean(axis=0) * [-1, -1, 1]
    uplift = offsets[..., 2] / np.linalg.norm(offsets, axis=2) ** 3
    matrix = np.array([field.bulk(0.75 / np.pi / 4800 * row).ravel() for row in uplift])
    weights = []
    for axis, corner in enumerate((3, 1)):
        length = np.linalg.norm(result.corners[:, :, 2] - result.corners[:, :, corner], axis=-1)
        crossing = field.dome.east != np.roll(field.dome.east, -1, axis)
        shared = field.inside & np.roll(field.inside, -1, axis)
        weights.append(length * shared * np.where(crossing, 0.2, 1))
    data, lower = field.motion(-1)[:, 2], -7.0 * field.inside
    reference = Reference(matrix / 1e-3, data / 1e-3, 3, (10, 15), weights, lower=lower, upper=0.0)
    assert result.summary["objective"] == pytest.approx(reference.optimum(), rel=2e-4)
    assert result.summary["objective"] == pytest.approx(reference.value(result.model), rel=1e-4)


def test_files_without_coordinates_follow_i_and_j(field):
    mask = np.ones((10, 15))
    mask[:, 11:] = 0
    np.save("mask.npy", mask)
    j, i = np.indices(mask.shape) + 1
    field.lab.table("upper.csv", i=i, j=j, **{"dp (bar)": -i})
    config = field.config({"mask": "mask.npy"}, bounds={"upper": "upper.csv"})
    found = field.forward(config, "RUN.UNRST")
    assert np.array_equal(found.inside, field.inside & (mask > 0))
    np.testing.assert_allclose(found.upper, -0.1 * i)
    kept = field.changes[-1] * (np.nonzero(field.dome.active)[2] < 11)
    assert (
        distance(found.fits[0].predicted[:, 0], field.dome.motion(kept, field.stations)[:, 2])
        < 0.01
    )


def test_a_grdecl_property_is_averaged_over_each_column(field):
    (field.lab.folder / "rock.grdecl").write_text(
        "NOECHO\nPORO -- a/b\n 450*0.2 /\nUPPER  -- from a geomodel\n 150*1 299*2.0D0\n 2/\nECHO\n"
    )
    upper = {"file": "rock.grdecl", "dataset": "upper"}
    found = field.forward(field.config(bounds={"upper": upper}), "RUN.UNRST").upper
    expected = field.bulk(1 + (np.nonzero(field.dome.active)[0] > 0))[field.inside]
    np.testing.assert_allclose(found[field.inside], expected / field.bulk()[field.inside], 1e-4)
    unnamed = field.config(bounds={"upper": "rock.grdecl"})
    assert "holds the properties PORO, UPPER" in field.lab.run("check", unnamed, code=2)


@pytest.mark.parametrize("file", ["drop.grdecl", "drop.csv"])
def test_unit_and_sign_apply_to_a_property_and_to_a_table_of_columns(field, file):
    j, i = np.indices(field.inside.shape) + 1
    field.lab.table("drop.csv", i=i, j=j, drop=30)
    (field.lab.folder / "drop.grdecl").write_text("DROP\n 450*30 /\n")
    config = field.config(bounds={"lower": {"file": file, "unit": "bar", "sign": -1}})
    found = field.forward(config, "RUN.UNRST")
    np.testing.assert_allclose(found.lower, -3)
    assert not found.summary["warnings"]


def test_a_restart_serves_as_the_prior(field):
    plain = field.lab.invert(field.config(truth="RUN.UNRST"))
    prior = {"file": "RUN.UNRST", "dates": [DATES[0], DATES[-1]]}
    guided = field.lab.invert(field.config(truth="RUN.UNRST", prior=prior))
    np.testing.assert_allclose(guided.prior, field.means(), atol=1e-3)
    assert guided.summary["model_error"] < 0.3 * plain.summary["model_error"]


def test_uncertainty_and_resolution(field):
    config = field.config(
        uncertainty={"samples": 4},
        resolution={"sizes": [2500], "contrasts": [5]},
        regions=[{"property": "FIPNUM"}],
    )
    result = field.lab.invert(config, "inversion.tolerance=0.001")
    for region, cells in zip(
        result.summary["regions"], (~field.dome.east, field.dome.east), strict=True
    ):
        true = np.average(field.means(), weights=field.bulk() * cells)
        assert region["low"] < true < region["high"]
    assert np.all(result.uncertainty.low <= result.uncertainty.high)
    assert np.nanmean(result.resolution.recovered) > 0.5


def test_simulate_makes_data_that_invert(field):
    section = {"simulator": "RUN.EGRID", "rock": ROCK}
    config = field.lab.simulate(section, bounds={"lower": -5, "upper": 0}, noise=0.005)
    result = field.lab.invert(config, alpha=100)
    assert result.truth.min() == -5
    assert result.summary["model_error"] < 0.6
    assert np.sum(result.model * field.bulk()) == pytest.approx(
        np.sum(result.truth * field.bulk()), rel=0.03
    )


def test_check_says_what_was_read(field):
    said = field.lab.run("check", field.config({"faults": "faults.inc"}))
    for words in ("15 × 10 × 3 cells", "25° anticlockwise", "MAIN", "compressibility 0.0002083"):
        assert words in said


@pytest.mark.parametrize(
    ("reservoir", "sections", "message"),
    [
        ({"depth": 1000}, {}, "reservoir.depth is given as well as simulator"),
        ({"geometry": "radial"}, {}, "reservoir.geometry is given as well as simulator"),
        ({"simulator": "faults.inc"}, {}, "is not an EGRID file"),
        ({"simulator": "RUN.UNRST"}, {}, "is not a grid file"),
        ({"faults": {"file": "faults.inc", "names": "F9"}}, {}, "no fault named F9. It has MAIN"),
        ({"rock": None}, {"truth": "RUN.UNRST"}, "without reservoir.rock"),
        ({}, {"truth": "RUN.INIT"}, "holds no PRESSURE"),
        ({}, {"bounds": {"lower": "RUN.UNRST"}}, "where a grid file is needed"),
        ({}, {"regions": {"property": "EQLNUM"}}, "named EQLNUM. It has FIPNUM"),
    ],
)
def test_mistakes_are_named(field, reservoir, sections, message):
    assert message in field.lab.run("invert", field.config(reservoir, **sections), code=2)


def test_a_restart_file_predicts_creep_beyond_its_last_step(field):
    rows = (f"2030-01-01,{x},{y}" for x, y in zip(field.x, field.y, strict=True))
    (field.lab.folder / "later.csv").write_text("\n".join(["date,x,y", *rows]))
    rock = ROCK | {"creep": {"years": 5}}
    config = field.config({"rock": rock}, observations={"file": "later.csv", "series": True})
    left = 5 * np.diff(np.exp(-(10 - np.arange(5)) / 5))  # of each year's change, in 2030
    steps = np.diff([field.motion(step)[:, 2] for step in range(5)], axis=0)
    predicted = field.forward(config, "RUN.UNRST").fits[0].predicted[:, 0]
    assert distance(predicted, (1 - left) @ steps) < 0.01
