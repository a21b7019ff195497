"""No command replaces its input, and any other file that is not boundtv's is kept aside."""

import fnmatch
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from lab import ROOT, line, square

import boundtv_cli
from boundtv_cli.config.loader import load_config
from boundtv_cli.core.errors import InputError
from boundtv_cli.output.files import manifest
from boundtv_cli.output.write import result_names
from boundtv_cli.study import inversion

QUICK = "-o", "out", "--no-plots"
OVER = "--over", "inversion.alpha=1,2"
X = np.linspace(0, 2000, 30)


def config_of(lab, data="up.csv", name="run.yaml", **sections):
    (lab.folder / data).parent.mkdir(parents=True, exist_ok=True)
    lab.table(data, x=X, value=100 * np.exp(-(((X - 900) / 300) ** 2)), sigma=5)
    observations = {"file": str(lab.folder / data), "name": "up"}
    usual = {"reservoir": line(20), "observations": observations, "inversion": {"alpha": 1}}
    return lab.config(name, **usual | sections)


def model_in(lab, name):
    (lab.folder / name).parent.mkdir(exist_ok=True)
    return lab.table(name, x=np.arange(50, 2000, 100), model=0.5)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def kept(folder="out"):
    return {path.name: path.read_text() for path in Path(folder).rglob("*.kept-*")}


@pytest.fixture
def refused(lab, monkeypatch):
    """Run a command that must exit 2 before it solves, and leave every file as it was."""

    def run(*arguments):
        before = contents(lab.folder)
        with monkeypatch.context() as patch:
            patch.setattr(inversion, "InverseProblem", None)
            assert "is an input" in lab.run(*arguments, code=2)
        assert contents(lab.folder) == before

    return run


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("invert", name) for name in ("model.csv", "residuals-up.csv", "checkpoint.h5")),
        *(("invert", name) for name in ("summary.json", "report.html", "fit-2.png")),
        ("resolution", "history.csv"),
        ("compare", "compare.csv"),
        ("compare", "1-data.png"),
        ("sweep", "sweep.csv"),
        ("sweep", "alpha=2/model.csv"),
        ("sweep", "alpha=2/run.json"),
    ],
)
def test_data_with_an_outputs_name_are_refused(lab, refused, command, name):
    refused(command, config_of(lab, f"out/{name}"), "-o", "out", *OVER * (command == "sweep"))


@pytest.mark.parametrize("key", ["truth", "prior", "inversion.start", "bounds.upper"])
def test_every_kind_of_input_is_protected(lab, refused, key):
    refused("invert", config_of(lab), *QUICK, "--set", f"{key}={model_in(lab, 'out/model.csv')}")


def test_the_config_the_forward_model_and_another_runs_input_are_protected(lab, refused):
    config = config_of(lab)
    refused("forward", config, "--model", model_in(lab, "out/history.csv"), *QUICK)
    refused("invert", config_of(lab, name="out/summary.json"), *QUICK)
    first = "out/file=up.csv/model.csv"
    config_of(lab, first, "other.yaml")
    refused("sweep", config, "--over", f"observations.0.file=up.csv,{first}", *QUICK, "--task", 0)


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_an_input_is_known_through_any_link(lab, refused):
    config, data, place = config_of(lab), lab.folder / "up.csv", lab.folder / "out" / "model.csv"
    place.parent.mkdir()
    for link in (place.symlink_to, place.hardlink_to):
        link(data)
        refused("invert", config, *QUICK)
        place.unlink()
    data.rename(place)
    data.symlink_to(place)
    (lab.folder / "alias").symlink_to("out")
    refused("invert", config, "-o", "alias")


def test_the_api_keeps_the_same_rules(lab):
    with pytest.raises(InputError, match="is an input"):
        boundtv_cli.invert(config_of(lab, "out/model.csv"), directory="out", plots=False)
    result = boundtv_cli.invert(config_of(lab), directory="out", plots=False)
    assert list(kept()) == ["model.kept-1.csv"]
    assert "model.kept-1.csv" in result.summary["warnings"][-1]


def test_an_earlier_output_that_is_now_an_input_is_not_cleared_away(lab):
    config = config_of(lab)
    lab.run("invert", config, *QUICK)
    data = "{file: out/residuals-up.csv, name: again, sigma: 5, columns: {value: predicted}}"
    lab.run("invert", config, *QUICK, "--set", f"observations={data}")
    assert (lab.folder / "out" / "residuals-up.csv").exists()


def test_check_draws_around_its_input(lab):
    config = config_of(lab, "out/check.png")
    before = contents(lab.folder)
    assert "check.png was not drawn" in lab.run("check", config)
    assert contents(lab.folder) == before


def test_check_names_the_picture_of_the_layers_that_it_cannot_write(lab):
    layers = [{"top": top, "young_mpa": 1e4 + top, "poisson": 0.25} for top in (0, 200)]
    config = config_of(lab, "out/check-earth.png", reservoir=square(4), earth={"layers": layers})
    lab.table("out/check-earth.png", x=X, y=X[::-1], value=0.01, sigma=0.001)
    output = lab.run("check", config)
    assert "check-earth.png were not drawn" in output and "check-earth.png is an input" in output


def test_foreign_and_edited_files_are_kept_aside_and_named(lab):
    config, names = config_of(lab), ("model.csv", "summary.json", "result.h5", "checkpoint.h5")
    often = "--set", "output.checkpoint_seconds=0", "--set", "inversion.alpha=auto"
    (lab.folder / "out").mkdir()
    expected = {}
    for turn in (1, 2):
        for name in names:
            (lab.folder / "out" / name).write_text(text := f"{name} {turn}")
            expected[name.replace(".", f".kept-{turn}.")] = text
        output = lab.run("invert", config, *QUICK, *often)
        assert kept() == expected
        for told in (output, " ".join(lab.summary("out")["warnings"])):
            assert all(name in told for name in list(expected)[-4:])
    assert "kept aside" not in lab.run("invert", config, *QUICK, *often)
    assert kept() == expected


def test_a_foreign_or_edited_checkpoint_outlives_a_finished_run(lab):
    config, path = config_of(lab), lab.folder / "out" / "checkpoint.h5"
    lab.run("invert", config, *QUICK, "--set", "inversion.max_iterations=2", code=3)
    for content in (path.read_bytes() + b"a note", b"mine"):
        path.write_bytes(content)
        lab.run("invert", config, *QUICK)
        assert path.read_bytes() == content


def test_a_sweep_keeps_files_aside_in_every_directory(lab):
    (lab.folder / "out" / "alpha=1").mkdir(parents=True)
    for name in ("sweep.csv", "alpha=1/run.json", "alpha=1/model.csv"):
        (lab.folder / "out" / name).write_text("mine")
    output = lab.run("sweep", config_of(lab), *OVER, *QUICK)
    assert len(kept()) == 3 and all(output.count(name) == 1 for name in kept())
    assert "run.kept-1.json" in " ".join(lab.summary("out/alpha=1")["warnings"])


def test_simulate_keeps_an_edited_config_and_never_replaces_its_own(lab, refused):
    lab.run("simulate", *QUICK)
    assert "Warning" not in lab.run("simulate", *QUICK, "--seed", 1)
    refused("simulate", "out/config.yaml", *QUICK)
    edited = (lab.folder / "out" / "config.yaml").read_text() + "# mine\n"
    (lab.folder / "out" / "config.yaml").write_text(edited)
    assert "config.kept-1.yaml" in lab.run("simulate", *QUICK)
    assert kept() == {"config.kept-1.yaml": edited}


def test_report_keeps_an_edited_page_and_the_result_stays_boundtvs(lab):
    config = config_of(lab)
    lab.run("invert", config, *QUICK)
    (lab.folder / "out" / "report.html").write_text("mine")
    assert "report.kept-1.html" in lab.run("report", "out")
    assert "kept aside" not in lab.run("invert", config, *QUICK)
    assert kept() == {"report.kept-1.html": "mine"}


def test_a_directory_of_version_1_0_0_is_rerun_without_a_word(lab):
    """That version recorded neither checkpoint.h5 nor run.json, nor result.h5 after `report`."""
    config, folder = config_of(lab), lab.folder / "out" / "alpha=1"
    over = "--over", "inversion.alpha=1"
    lab.run("sweep", config, *over, *QUICK, "--set", "inversion.max_iterations=2", code=3)
    (folder / "report.html").write_text("page")
    files = next(f for f in json.loads((folder / manifest.NAME).read_text()) if "result.h5" in f)
    files |= {"result.h5": "", "report.html": manifest.digest(folder / "report.html")}
    (folder / manifest.NAME).write_text(json.dumps([files]))
    assert "kept aside" not in lab.run("sweep", config, *over, *QUICK)
    assert not kept() and not (folder / "checkpoint.h5").exists()


def test_every_file_of_a_result_is_foreseen(lab):
    sections = {"regions": [{"x": [0, 900]}], "uncertainty": {"samples": 4}}
    config = lab.simulate(square(6, crs="EPSG:32633"), sections=sections)
    lab.run("invert", config, "-o", "out")
    foreseen = result_names(load_config(config), plots=True)
    for path in (lab.folder / "out").glob("[!.]*"):
        assert any(fnmatch.fnmatch(path.name, name) for name in foreseen), path.name


@pytest.mark.parametrize("command", ["invert", "check", "forward"])
def test_a_doubt_about_a_region_reaches_the_terminal_and_the_summary(lab, command):
    config = lab.simulate(square(4), sections={"inversion": {"alpha": 1}})
    lab.table("block.csv", x=[0, 1500, 1500, 0], y=[0, 0, 1500, 1500])
    (lab.folder / "block.prj").write_text("not a projection")
    model = ("--model", "data/truth.csv") * (command == "forward")
    region = "--set", "regions={polygon: block.csv}"
    assert "Warning: block.prj" in lab.run(command, config, *region, *model, *QUICK)
    if command in ("invert", "forward"):
        assert any("block.prj" in text for text in lab.summary("out")["warnings"])


def test_a_file_read_beside_a_named_one_is_part_of_the_runs_identity(lab):
    shutil.copytree(ROOT / "sample_data" / "simulator", lab.folder, dirs_exist_ok=True)
    config = lab.config(
        reservoir={"simulator": "DOME.EGRID", "rock": {"young_mpa": 4000}},
        observations="levelling.csv",
        regions=[{"property": "FIPNUM"}, {"polygon": "block.csv"}],
        inversion={"max_iterations": 1},
    )
    survey = np.genfromtxt("levelling.csv", delimiter=",", names=True)
    (west, east), (south, north) = (np.percentile(survey[axis], [10, 90]) for axis in "xy")
    lab.table("block.csv", x=[west, east, east, west], y=[south, south, north, north])
    sweep = "sweep", config, "--over", "inversion.alpha=1", *QUICK
    resume = "invert", config, "--set", "inversion.alpha=1", "-o", "out/alpha=1", "--resume"
    lab.run(*sweep, code=3)
    assert "Already done" in lab.run(*sweep, code=3)

    def edit():
        content = Path("DOME.INIT").read_bytes()
        Path("DOME.INIT").write_bytes(content[:-5] + bytes([content[-5] ^ 3]) + content[-4:])

    for name, change in (("block.prj", Path("block.prj").touch), ("DOME.INIT", edit)):
        change()
        assert name in lab.run(*resume, code=2)
        assert "Already done" not in lab.run(*sweep, code=3)


def test_the_fingerprint_does_not_depend_on_how_the_config_is_named(lab):
    config, prints = lab.simulate(line(), sections={"inversion": {"alpha": 1}}), set()
    for path in (config.absolute(), config.absolute().relative_to(lab.folder)):
        lab.run("invert", path, "--no-plots", "-o", "out")
        lab.run("forward", path, "--model", "out/model.csv", "--no-plots", "-o", "given")
        prints.add((lab.summary("out")["fingerprint"], lab.summary("given")["fingerprint"]))
    assert len(prints) == 1
