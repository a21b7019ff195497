"""However a simulator writes one run, the same cells and pressures are read, or it is refused."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulator_files import AXES, DATES, ORIGIN, Run, write

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import recording
from boundtv_cli.readers.simulator.grid import read_grid, read_property
from boundtv_cli.readers.simulator.restart import Restart

FOOT, SURVEY_FOOT, PSI, ATM = 0.3048, 1200 / 3937, 0.06894757293, 1.01325  # in metres and bars
STEP = 7  # arrays in a report step


def read(path, restart=".UNRST", dates=None, **keys):
    with recording() as log:
        grid = read_grid(path, **keys)
        steps = Restart(path.with_suffix(restart), grid)
        before, after = steps.at(np.array([step.time for step in steps.interval(dates)]))
    return grid, after - before, log.warnings


def assert_read(run, path, restart=".UNRST", warns=None, **keys):
    grid, change, warnings = read(path, restart, **keys)
    places, volumes = run.dome.points()
    assert np.array_equal(grid.activity.active, run.dome.active)
    # Single precision holds the map's origin to half a metre.
    assert np.abs(np.array([grid.x, grid.y]).T - places.mean(axis=0)[:, :2]).max() < 1
    np.testing.assert_allclose(grid.depth, places.mean(axis=0)[:, 2], atol=1e-3)
    np.testing.assert_allclose(grid.volume, volumes.sum(axis=0), rtol=1e-3)
    np.testing.assert_allclose(change, run.dome.changes()[-1], atol=1e-4)
    assert [warns in text for text in warnings] == ([True] if warns else [])


def in_units(run, system, length, pressure, name):
    for extension, keyword in (("EGRID", "COORD"), ("EGRID", "ZCORN"), ("INIT", "DEPTH")):
        run.change(extension, keyword, lambda values: values / length)
    run.change("UNRST", "PRESSURE", lambda values: values / pressure)
    run.item("INIT", "INTEHEAD", 2, system).item("UNRST", "INTEHEAD", 2, system)
    return run.change("EGRID", "GRIDUNIT", name and [name, ""])


def map_in(run, length, name):
    run.change("EGRID", "MAPAXES", lambda values: values / length)
    return run.change("EGRID", "MAPUNITS", name and [name])


def mirrored(run):
    run.change("EGRID", "COORD", lambda values: values * [1, -1, 1])
    run.change("EGRID", "MAPAXES", ORIGIN + np.array([[0, -1e5], [0, 0], [1e5, 0]]) @ AXES)


def placed(run, keep_axes):
    pillars = run.dome.pillars.copy()
    pillars[..., :2] = ORIGIN + pillars[..., :2] @ AXES
    run.change("EGRID", "COORD", pillars)
    return (
        run.change("EGRID", "GRIDUNIT", ["METRES", "MAP"])
        if keep_axes
        else run.change("EGRID", "MAPAXES", None)
    )


def dual(run, copied_layers=False):
    """A third of the cells have only a matrix, and a third only fractures."""
    active = run.dome.active.ravel()
    marks = active * (1 + np.arange(active.size) % 3)
    matrix, fracture = marks % 2 == 1, marks >= 2
    pores, both = run.get("INIT", "PORV").ravel(), (marks == 3)[active]

    def doubled(values, shift=0):
        return np.append(
            (values + shift * both)[matrix[active]], (values - 4 * shift * both)[fracture[active]]
        )

    run.change("EGRID", "ACTNUM", np.append(matrix, fracture) * 1 if copied_layers else marks)
    run.change("INIT", "PORV", np.append(0.8 * pores * matrix, 0.2 * pores * fracture))
    run.change("INIT", "DEPTH", doubled).change("INIT", "FIPNUM", doubled)
    shifts = iter(range(5))
    run.change("UNRST", "PRESSURE", lambda values: doubled(values, next(shifts)))
    run.item("INIT", "INTEHEAD", 10, 6).item("UNRST", "INTEHEAD", 10, 6)
    if copied_layers:
        run.item("EGRID", "GRIDHEAD", 3, 6).change("EGRID", "ZCORN", lambda z: np.array([z, z]))


def dual_stacked(run):
    dual(run, copied_layers=True)
    run.item("EGRID", "FILEHEAD", 5, 1).change("EGRID", "ZCORN", lambda z: [z[0], z[1] + 100])


def rubbish_where_inactive(run):
    unused = ~run.dome.active[:, None, :, None, :, None]
    run.change("EGRID", "ZCORN", lambda values: np.where(unused, 1e30, values))
    run.item("EGRID", "COORD", 0, np.nan)


FORMS = {
    "plain": lambda run: None,
    "OPM's count of segments": lambda run: run.item("EGRID", "GRIDHEAD", 25, 0),
    "field": lambda run: map_in(in_units(run, 2, FOOT, PSI, "FEET"), FOOT, "FEET"),
    "field on a metric map": lambda run: map_in(in_units(run, 2, FOOT, PSI, "FEET"), 1, "m"),
    "field without GRIDUNIT": lambda run: in_units(run, 2, FOOT, PSI, None),
    "lab": lambda run: in_units(run, 3, 0.01, ATM, "CM"),
    "survey feet": lambda run: map_in(run, SURVEY_FOOT, "US_SURVE"),
    "no units": lambda run: map_in(run.change("EGRID", "GRIDUNIT", None), 1, None),
    "mirrored": mirrored,
    "no MAPAXES": lambda run: placed(run, False),
    "GRIDUNIT MAP": lambda run: placed(run, True),
    "ACTNUM marks more": lambda run: run.change("EGRID", "ACTNUM", np.ones_like),
    "no ACTNUM": lambda run: run.change("EGRID", "ACTNUM", None),
    "PORV of active cells": lambda run: run.change("INIT", "PORV", lambda pores: pores[pores > 0]),
    "dual porosity": dual,
    "dual porosity in twice the layers": lambda run: dual(run, copied_layers=True),
    "dual porosity in further layers": dual_stacked,
    "rubbish in inactive cells": rubbish_where_inactive,
}


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_cells_and_pressures(tmp_path, form, text):
    FORMS[form](run := Run())
    path = run.save(tmp_path, text=text)
    assert_read(run, path, ".FUNRST" if text else ".UNRST")
    east = np.broadcast_to(run.dome.east, run.dome.active.shape)[run.dome.active]
    assert np.array_equal(read_property(read_grid(path), "fipnum"), 1 + east)


def test_the_cells_agree_with_resdata(tmp_path):
    other = pytest.importorskip("resdata.grid").Grid(str(path := Run().save(tmp_path)))
    grid, cells = read_grid(path), range(other.get_num_active())
    centres = [other.get_xyz(active_index=n) for n in cells]
    np.testing.assert_allclose(np.array([grid.x, grid.y, grid.depth]).T, centres, atol=0.01)
    volumes = [other.cell_volume(active_index=n) for n in cells]
    np.testing.assert_allclose(grid.volume, volumes, rtol=1e-5)


def test_feet_without_mapunits_are_doubted_until_the_config_settles_it(tmp_path):
    run = map_in(in_units(Run(), 2, FOOT, PSI, "FEET"), FOOT, None)
    assert_read(run, run.save(tmp_path), warns="reservoir.map_unit")
    run = map_in(in_units(Run(), 2, FOOT, PSI, "FEET"), 1, None)
    assert_read(run, run.save(tmp_path), map_unit="m")


def test_a_depth_that_disagrees_is_doubted(tmp_path):
    run = Run().change("INIT", "DEPTH", lambda depth: depth / FOOT)
    assert_read(run, run.save(tmp_path), warns="Check GRIDUNIT")


def test_local_refinements_are_passed_over_with_a_warning(tmp_path):
    run, small = Run(), Run(3, 3, 2)
    begin, end = [("LGR", ["WELL"])], [("ENDLGR", np.zeros(0, int))]
    run.files["EGRID"] += begin + small.files["EGRID"][5:] + end
    run.files["INIT"] += begin + small.files["INIT"] + end
    steps, inner = run.files["UNRST"], small.files["UNRST"][1:STEP]
    run.files["UNRST"] = [
        r for n in range(0, len(steps), STEP) for r in steps[n : n + STEP] + begin + inner + end
    ]
    assert_read(run, run.save(tmp_path), warns="local grid refinements")


@pytest.mark.parametrize("letter", "XF")
def test_a_split_set_is_read_from_any_of_its_files(tmp_path, letter):
    run = Run()
    steps = run.files.pop("UNRST")
    path = run.save(tmp_path)
    for n in range(5):
        write(tmp_path / f"RUN.{letter}{12 * n:04}", steps[STEP * n + 1 : STEP * (n + 1)])
    assert_read(run, path, f".{letter}0000")
    assert_read(run, path, f".{letter}0048")
    changes = run.dome.changes()
    np.testing.assert_allclose(read(path, f".{letter}0024")[1], changes[2], atol=1e-4)
    between = read(path, f".{letter}0012", dates=[DATES[1], DATES[3]])[1]
    np.testing.assert_allclose(between, changes[3] - changes[1], atol=1e-4)


def test_pressures_between_steps_are_linear_and_none_are_made_up_after_the_last(tmp_path):
    run = Run()
    restart = Restart(tmp_path / "RUN.UNRST", read_grid(run.save(tmp_path)))
    with recording() as log:
        early, middle = restart.at(np.array(["2019-03-01", "2020-07-02"], dtype="datetime64[D]"))
    np.testing.assert_allclose(middle - early, run.dome.changes()[1] / 2, atol=1e-4)
    assert "after the first observations" in log.warnings[0]
    with pytest.raises(InputError, match="ends on 2024-01-01, before 2024-01-02"):
        list(restart.at(np.array(["2024-01-02"], dtype="datetime64[D]")))
    with pytest.raises(InputError, match=r"no report step on 2021-06-01.*2021-01-01, 2022-01-01"):
        restart.interval([DATES[0], datetime.date(2021, 6, 1)])


def other(extension):
    return lambda run: run.files.update({extension: Run(9, 7, 3).files[extension]})


REFUSALS = {
    "RUN.INIT is not beside it": lambda run: run.files.pop("INIT"),
    r"INIT is of a grid of 9 × 7 × 3 cells, but .* has 10 × 7 × 3": other("INIT"),
    "UNRST is of a grid of 9 × 7 × 3": other("UNRST"),
    "marks inactive": lambda run: run.change("INIT", "PORV", lambda pores: pores + 1),
    "PORV holds 209 values": lambda run: run.change("INIT", "PORV", lambda p: p.ravel()[1:]),
    "no cell is active": lambda run: run.change("INIT", "PORV", np.zeros_like),
    "has no PORV": lambda run: run.change("INIT", "PORV", None),
    "PRESSURE on .* holds": lambda run: run.change("UNRST", "PRESSURE", lambda p: p[1:]),
    "no value in 1 active": lambda run: run.item("UNRST", "PRESSURE", 5, np.nan),
    "no PRESSURE": lambda run: run.change("UNRST", "PRESSURE", None),
    "2020-01-01 only": lambda run: run.files.update(UNRST=run.files["UNRST"][:STEP]),
    "no valid date": lambda run: run.item("UNRST", "INTEHEAD", 65, 13),
    "unit system 7": lambda run: run.item("INIT", "INTEHEAD", 2, 7),
    "radial grid": lambda run: run.item("EGRID", "GRIDHEAD", 26, 1),
    "NUMRES": lambda run: run.item("EGRID", "GRIDHEAD", 24, 2),
    "unstructured": lambda run: run.item("EGRID", "GRIDHEAD", 0, 2),
    "COARSEN": lambda run: run.files["EGRID"].append(("CORSNUM", run.dome.active * 1)),
    "a GRID file": lambda run: run.files.update(EGRID=[("DIMENS", [10, 7, 3])]),
    "ZCORN holds": lambda run: run.item("EGRID", "GRIDHEAD", 3, 4),
    "no place": lambda run: run.change("EGRID", "ZCORN", lambda z: z * np.nan),
    "'FURLONG'": lambda run: run.change("EGRID", "MAPUNITS", ["FURLONG"]),
    "on one line": lambda run: run.change("EGRID", "MAPAXES", [1.0, 1, 0, 0, 2, 2]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, message):
    REFUSALS[message](run := Run())
    with pytest.raises(InputError, match=message):
        read(run.save(tmp_path))


@pytest.mark.parametrize("text", [False, True])
def test_a_restart_that_is_cut_short_is_refused(tmp_path, text):
    path = Run().save(tmp_path, text=text)
    restart = path.with_suffix(".FUNRST" if text else ".UNRST")
    restart.write_bytes(restart.read_bytes()[:-900])
    with pytest.raises(InputError, match="cut short"):
        read(path, restart.suffix)


def test_a_realisation_with_other_active_cells_is_refused(tmp_path):
    grid = read_grid(Run().save(tmp_path))
    Run().change("INIT", "PORV", lambda pores: np.roll(pores, 1)).save(tmp_path, stem="OTHER")
    with pytest.raises(InputError, match=r"active cells, by OTHER\.INIT, differ"):
        Restart(tmp_path / "OTHER.UNRST", grid)


@pytest.mark.parametrize("text", [False, True])
def test_damaged_files_give_a_result_or_an_input_error(tmp_path, text):
    path = Run(3, 3, 2).save(tmp_path, text=text)
    whole = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}

    @settings(max_examples=100, deadline=None, derandomize=True, database=None)
    @given(st.sampled_from(list(whole)), st.randoms(use_true_random=False), st.binary(max_size=4))
    def damage(file, random, patch):
        at = random.randrange(len(whole[file]))
        file.write_bytes(whole[file][:at] + (patch and patch + whole[file][at + len(patch) :]))
        try:
            assert np.isfinite(read(path, ".FUNRST" if text else ".UNRST")[1]).all()
        except InputError as error:
            assert "RUN." in str(error)
        finally:
            file.write_bytes(whole[file])

    damage()
