"""Headings, forms and resolutions, as the commands give them to every figure."""

import dataclasses
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from lab import line
from PIL import Image

import boundtv_cli
from boundtv_cli.core.text import period_in_words
from boundtv_cli.output.plots.drawing.canvas import presenting
from boundtv_cli.output.plots.drawing.colours import scale_for_bulk
from boundtv_cli.output.plots.gallery import draw_result

TITLE = "Block <A> & $5 to $6"


def words(path):
    return [text.text for text in ElementTree.parse(path).iterfind(".//{*}text")]


def figures_in(folder):
    return {path.name for path in folder.iterdir() if path.suffix in (".png", ".pdf", ".svg")}


@pytest.fixture
def config(lab):
    x = np.linspace(0, 2000, 12)
    lab.table("survey.csv", x=x, **{"uplift (mm/yr)": np.exp(-(((x - 1000) / 400) ** 2))})
    return lab.config(
        title=TITLE,
        reservoir=line(10),
        observations={"file": "survey.csv", "dates": ["2015-05-03", "2020-06-01"]},
        inversion={"alpha": 1e5},
        output={"figures": ["svg"], "dpi": 40},
    )


def test_a_result_keeps_its_heading_and_its_forms(lab, config):
    out, subjects = lab.folder / "out", ("model", "fit", "residuals", "convergence")
    lab.run("invert", config)
    assert figures_in(out) == {f"{subject}.svg" for subject in subjects}
    assert (out / "report.html").read_text("utf-8").count("data:image/png") == len(subjects)
    (out / "model.svg").unlink()
    lab.run("report", out)
    assert figures_in(out) == {f"{subject}.svg" for subject in subjects}
    for name in figures_in(out):
        assert {"3 May 2015 to 1 June 2020", TITLE} <= set(words(out / name))
        assert not any("Provisional" in text for text in words(out / name))
    assert "Relative pressure" in words(out / "model.svg")
    assert "observed" not in words(out / "residuals.svg")

    before = lab.summary("out")["fingerprint"]
    lab.run("invert", config, "--resume", "--set", "title=Other", "--set", "output.figures=png")
    assert figures_in(out) == {f"{subject}.png" for subject in subjects}
    assert lab.summary("out")["fingerprint"] == before
    with Image.open(out / "model.png") as image:
        assert image.info["dpi"][0] == pytest.approx(40, abs=0.1)


def test_a_check_removes_its_figure_of_another_form(lab, config):
    lab.run("check", config)
    assert TITLE in words(lab.folder / "out" / "check.svg")
    lab.run("check", config, "--set", "output.figures=pdf")
    assert figures_in(lab.folder / "out") == {"check.pdf"}


def test_a_finished_sweep_takes_a_new_title_and_form(lab, config):
    sweep = "sweep", config, "--over", "inversion.alpha=10", "-o", "runs", "--workers", 1
    lab.run(*sweep, "--no-plots", "--set", "output.figures=pdf", "--set", "title=Old")
    assert "Already done: 1" in lab.run(*sweep)
    for name in ("sweep.svg", "alpha=10/model.svg"):
        assert TITLE in words(lab.folder / "runs" / name)


@pytest.mark.parametrize("setting", ["dpi=100000", "dpi=0", "figures=[jpg]", "figures=[]"])
def test_an_absurd_choice_is_refused(lab, config, setting):
    said = lab.run("invert", config, "--set", f"output.{setting}", code=2)
    assert f"output.{setting.split('=')[0]}" in said


def test_a_period_is_no_more_exact_than_the_file(lab):
    rows = [f"B{n},{100 * n},{year},{n * (year - 2010)}" for n in range(9) for year in (2010, 2015)]
    (lab.folder / "years.csv").write_text("\n".join(["station,x,date,uplift (mm)", *rows]))
    config = lab.config(reservoir=line(10), observations="years.csv", inversion={"alpha": 1})
    assert boundtv_cli.invert(config).period == "2010 to 2015"
    assert period_in_words(["2015-05", "2020-06-01"]) == "May 2015 to 1 June 2020"
    assert period_in_words([]) == ""


def test_many_points_make_small_provisional_vector_files(tmp_path, make_result):
    result = make_result("line", sets=[("a", "uplift", 10**5)])
    result = dataclasses.replace(result, history={})
    with presenting({"figures": ["pdf", "svg"], "dpi": 50, "status": "interrupted"}):
        draw_result(result, tmp_path)
    assert max(path.stat().st_size for path in tmp_path.iterdir()) < 300_000
    for path in tmp_path.glob("*.svg"):
        assert "Provisional: the run did not finish" in words(path)
        fonts = set(re.findall(rb"/Type3|/CIDFontType2", path.with_suffix(".pdf").read_bytes()))
        assert fonts == {b"/CIDFontType2"}


def test_a_spike_leaves_the_colour_scale_to_the_bulk_but_a_lone_source_keeps_it():
    field, spike = np.full((40, 40), -1.0), np.zeros((40, 40))
    spike[3, 3] = -30
    assert scale_for_bulk(field + spike).low == -1
    assert scale_for_bulk(spike + field / 1e4).low == pytest.approx(-30, abs=0.01)
