"""`time.model: rates` together with the rest of the tool, on data from finer cells."""

import numpy as np
import pytest
from lab import LOOK, ROOT, axis, distance, square, uplift_matrix

import boundtv_cli

START, DAYS = np.datetime64("2020-01-01"), np.linspace(0, 1460, 21).astype(int)
FALL = -np.minimum(DAYS / 900, 1)
FINE = np.pad(np.ones((11, 13)), ((6, 7), (5, 6)))
TRUTH = np.multiply.outer(FALL, FINE.reshape(8, 3, 8, 3).mean(axis=(1, 3)))


@pytest.fixture
def series(lab):
    """A function that writes a block's sinking, or raw heights with gaps and a blunder."""

    def config(stations=120, gaps=False, **sections):
        generator, edges = np.random.default_rng(5), np.linspace(0, 2000, 25)
        x, y = generator.uniform(-200, 2200, (2, stations))
        heights = np.outer(FALL, uplift_matrix(x, y, edges, edges) @ FINE.ravel())
        heights += generator.normal(0, 0.01, heights.shape)
        values = heights + 3 if gaps else heights - heights[0]
        values[gaps & (generator.random(values.shape) < 0.4)] = np.nan
        values[10, 0] = heights[10, 0] + 3.5 if gaps else values[10, 0]
        columns = {str(START + day): row for day, row in zip(DAYS, values, strict=True)}
        spec = {"file": lab.table("a.csv", x=x, y=y, **columns), "series": True, "unit": "m"}
        spec |= {"nuisance": "station", "misfit": "huber"} if gaps else {"sigma": 0.01}
        usual = {"reservoir": square(8), "observations": [spec]}
        return lab.config(**usual | {"time": {"model": "rates", "intervals": 5}} | sections)

    return config


@pytest.mark.parametrize(
    "overrides",
    [
        ["reservoir.edge=counted", "inversion.operator=matrix-free", "bounds.upper=0"],
        ["inversion.smoothness=auto", "observations.0.sigma=auto"],
        ["inversion.smoothness=0.001", "time.intervals=[2020-02-01, 2022-06-19]"],
        ["time.weight=0", "inversion.start=-0.5", "inversion.tv=anisotropic"],
        ["time.intervals=30", "time.direction=falling", "bounds.lower=-1"],
        ["reservoir.faults=[{points: [[420, 0], [420, 2000]], weight: 0.1}]"],
        ["reservoir.outline=[[250, 250], [1750, 250], [1750, 1750], [250, 1750]]"],
        ["constraints=[{of: volume, min: -990000}, {of: point, x: 1000, y: 1000, min: -1}]"],
        ["resolution.sizes=[750]", "resolution.contrasts=[-1]"],
    ],
)
def test_each_option_recovers_the_history_with_no_finding(lab, series, overrides):
    result = lab.invert(series(), *overrides)
    assert distance(result.model, TRUTH) < 0.17
    assert result.summary["findings"] == []


@pytest.mark.parametrize("stations", [60, 9])
def test_raw_heights_with_gaps_and_a_blunder_need_no_sigma(lab, series, stations):
    result = lab.invert(series(stations, gaps=True, bounds={"upper": 0}))
    (fit,) = result.fits
    residuals = np.sort(np.abs(fit.observed - fit.predicted).ravel())
    assert residuals[-1] == pytest.approx(0.5, abs=0.04)
    assert np.sqrt(np.mean(residuals[:-1] ** 2)) == pytest.approx(0.01, rel=0.35)
    assert stations < 60 or distance(result.model, TRUTH) < 0.3
    assert result.summary["findings"] == []


def test_a_stiffening_rock_gives_the_pressure_that_compacts_it_as_much(lab, series):
    rock = {"compressibility_per_mpa": 0.01, "pressure_scale_mpa": 2}
    config = series(reservoir=square(8, rock=rock, thickness=100), bounds={"upper": 0})
    result = lab.invert(config, alpha=10)
    assert distance(result.model, 2 * np.log1p(TRUTH / 2)) < 0.15


def test_every_method_runs_and_keeps_the_bounds_that_it_should(lab, series):
    config = series(bounds={"lower": -0.9, "upper": 0})
    for method in ("paper", "clip-each", "clip-after", "bound-tikhonov", "tv", "tikhonov"):
        overrides = f"inversion.method={method}", "inversion.tolerance=0.001"
        model = boundtv_cli.invert(config, overrides=overrides).model
        assert distance(model, TRUTH) < 0.35
        assert (model.min() >= -0.9) == (method not in ("tv", "tikhonov"))


@pytest.mark.parametrize(
    ("override", "code"),
    [
        ("bounds.lower=0", "opposite-sign"),
        ("time.direction=rising", "opposite-sign"),
        ("bounds.lower=-0.2", "bounds-block-fit"),
        ("reservoir.x={start: 1000, stop: 3000, cells: 8}", "grid-too-small"),
        ("observations.0.sigma=10", "implausible-sigma"),
    ],
)
def test_a_slip_gets_its_finding(lab, series, override, code):
    result = boundtv_cli.invert(series(), overrides=[override])
    assert code in [finding["code"] for finding in result.summary["findings"]]


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("time.intervals=0", "at least 1"),
        ("time.intervals=500", "at most 200"),
        ("time.intervals=[2019-01-01]", "the surveys run from 2020-01-01"),
        ("bounds.upper=-0.1", "must allow 0"),
        ("time.model=values", "time.model: rates"),
    ],
)
def test_settings_that_cannot_hold_are_refused(lab, series, override, cause):
    assert cause in lab.run("check", series(), "--set", override, "--no-plots", code=2)


def test_sets_of_every_kind_on_their_own_dates_agree_on_one_history(lab):
    surveys = [
        {"name": "radar", "kind": "los", "look": LOOK, "points": 150},
        {"name": "gnss", "kind": "gnss", "points": 8},
        {"name": "tilt", "kind": "tilt", "points": 6},
    ]
    config = lab.simulate(
        square(8),
        sections={"time": {"model": "rates", "intervals": 4}},
        dates=[str(START + day) for day in DAYS],
        surveys=[survey | {"layout": "random", "noise": 0.02} for survey in surveys],
        compartments=[{"value": 1, "x": [500, 1500], "y": [500, 1250], "stop": str(START + 730)}],
    )
    for name, step in (("gnss", 2), ("tilt", 3)):
        path, kept = config.parent / f"{name}.csv", [str(START + day) for day in DAYS[3::step]]
        header, *rows = path.read_text().splitlines()
        path.write_text("\n".join([header, *(r for r in rows if any(day in r for day in kept))]))
    result = lab.invert(config)
    assert [len(np.unique(fit.date)) for fit in result.fits] == [21, 9, 6]
    assert result.summary["model_error"] < 0.15
    assert result.summary["findings"] == []


@pytest.mark.parametrize("geometry", ["strip", "radial"])
def test_a_profile_gives_its_history(lab, geometry):
    config = lab.simulate(
        {"geometry": geometry, "depth": 200, "x": axis(30)},
        sections={"time": {"model": "rates", "intervals": 4}},
        dates=[str(START + day) for day in DAYS],
        surveys=[{"points": 60, "noise": 0.02}],
        compartments=[{"value": 1, "x": [0, 800], "stop": str(START + 730)}],
    )
    assert lab.invert(config).summary["model_error"] < 0.12


def test_an_interrupted_run_resumes_and_workers_change_nothing(lab, series, monkeypatch):
    pytest.importorskip("distributed")
    config, asked = series(bounds={"upper": 0}), iter(range(10**6))
    lab.run("invert", config, "--no-plots", "-o", "whole", "--workers", 1)
    with monkeypatch.context() as patch:
        patch.setattr("boundtv_cli.cli.console.Console.progress", lambda *_: next(asked))
        patch.setattr(
            "boundtv_cli.cli.console.Console.stop_requested",
            lambda _: asked.__length_hint__() < 10**6 - 3,
        )
        lab.run("invert", config, "--no-plots", "-o", "parts", code=3)
    lab.run("invert", config, "--no-plots", "-o", "parts", "--resume")
    whole, parts = map(boundtv_cli.load_result, ("whole", "parts"))
    assert parts.summary["alpha"] == pytest.approx(whole.summary["alpha"])
    assert parts.summary["objective"] == pytest.approx(whole.summary["objective"], rel=1e-4)
    assert parts.history["objective"][-1] == pytest.approx(parts.summary["objective"])
    assert distance(parts.model, whole.model) < 0.02


def test_a_simulator_grid_gives_its_history(lab):
    pytest.importorskip("resfo")
    folder = ROOT / "sample_data" / "simulator"
    reservoir = {"simulator": str(folder / "DOME.EGRID"), "rock": {"young_mpa": 4000}}
    single = lab.invert(ROOT / "configs" / "simulator.yaml")
    fit, share = single.fits[0], np.minimum(DAYS / 900, 1)
    noise = np.random.default_rng(0).normal(0, fit.sigma.mean(), (len(DAYS), len(fit.x)))
    values = np.outer(share, fit.predicted) + noise - noise[0]
    columns = {str(START + day): row for day, row in zip(DAYS, values, strict=True)}
    spec = {"file": lab.table("a.csv", x=fit.x, y=fit.y, z=fit.z, **columns), "series": True}
    config = lab.config(
        reservoir=reservoir,
        observations=spec,
        bounds={"upper": 0},
        time={"model": "rates", "intervals": 5},
    )
    assert distance(lab.invert(config).model, np.multiply.outer(share, single.truth)) < 0.25
