import base64
import dataclasses
import html
import json
import re
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from boundtv_cli.cli.report import report
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.findings import Finding
from boundtv_cli.output.report import explorer, markup, sections
from boundtv_cli.output.write import write_result
from boundtv_cli.problem.summary import record_findings

MARKUP = "</script><script>document.title='ran'</script><img src=x>"


@pytest.fixture(scope="module")
def written(tmp_path_factory, make_result):
    directory = tmp_path_factory.mktemp("report")
    sets = [(MARKUP, "uplift", 30)]
    result = make_result(
        sets=sets, studies=True, knowledge=True, config=MARKUP, checksums={MARKUP: "0" * 64}
    )
    result.summary.update(warnings=[f"the sign of {MARKUP} may be wrong"], alpha_reason=MARKUP)
    result.summary["regions"][0]["name"] = MARKUP
    write_result(result, directory, plots=True)
    return directory


def unpack(item):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(item["packed"])), np.uint8)
    coded = sum(
        plane.astype(int) << 8 * n for n, plane in enumerate(planes.reshape(-1, item["count"]))
    )
    whole = np.cumsum(np.where(coded % 2, -(coded + 1) // 2, coded // 2))
    return np.where(whole, (whole + item["base"]) * item["step"], np.nan)


def test_the_reservoir_comes_first_and_the_optimiser_after(written):
    page = (written / "report.html").read_text("utf-8")
    first = page[: page.index("<h2>")]
    for words in (
        "Plot: model",
        "0.163 to 0.363",
        "Verdict: doubtful",
        "may be wrong",
        "factor 1.48",
    ):
        assert words in first
    assert "Converged" not in first and "0.21% of the model" in page
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *("Model", "Difference from the prior", "Uncertainty", "Resolution", "Fit", "Residuals"),
        *("The earth", "Choice of α", "Convergence", "Inputs"),
    ]


def first_screen(result):
    page = sections.heading(result, result.title) + sections.first_screen(result, markup.Markup())
    return html.unescape(re.sub("<.*?>", " ", page))


def test_the_first_screen_is_dated_and_has_no_jargon(make_result):
    result = make_result("map", studies=True, knowledge=True)
    result.summary.update(title="North", period=["2015-05-03", "2020-06-01"], run_date="2021-02-04")
    result.summary["uncertainty"].update(depth=50.0, compressibility=0.3)
    text = first_screen(result)
    assert "Survey: 3 May 2015 to 1 June 2020 · Computed: 4 February 2021" in text
    result.summary["method"] = "forward"
    assert "was given" in first_screen(result) and "was given" not in text
    assert not re.search(r"[χασ_]|\b(TV|gap|Huber|rms)\b|\de\d", text)


@pytest.mark.parametrize(
    ("code", "accept", "status", "verdict"),
    [
        ("unseen-cells", [], "converged", "doubtful"),
        ("unseen-cells", ["unseen-cells"], "converged", "ok"),
        ("poor-fit", [], "converged", "unusable"),
        ("unseen-cells", ["unseen-cells"], "interrupted", "unusable"),
    ],
)
def test_the_banner_is_the_summarys_verdict(make_result, code, accept, status, verdict):
    result = make_result()
    result.summary.update(accept=accept, status=status)
    record_findings(result.summary, [Finding(code, "Something is amiss.")])
    text = first_screen(result)
    assert re.findall(r"Verdict: (\w+)", text) == [result.summary["verdict"]] == [verdict]
    assert f"{'Accepted finding' if accept else 'Finding'} [{code}]:  Something is amiss." in text


def test_ramps_have_units_and_the_worst_residuals_have_names(make_result):
    result = make_result("map", knowledge=True)
    fit = dataclasses.replace(result.fits[0], station=np.array([f"{n:03}" for n in range(60)]))
    result.summary["observations"][0]["nuisance"] = {"offset": 0.0012, "slope_x": -3e-7}
    pictures = dict.fromkeys(["fit", "residuals"], markup.Markup())
    page = sections.later_sections(dataclasses.replace(result, fits=(fit,)), pictures)
    assert "offset: 1.2 mm<" in page and "slope along x: -0.3 mm per km<" in page
    assert re.findall('"furthest off">(.*?)<', page)[0] == "059" and "slope_x" not in page


def test_the_offsets_of_many_dates_take_one_line(make_result):
    result = make_result("map", dates=243)
    offsets = {f"{date} offset": n / 1e4 for n, date in enumerate(result.dates)}
    result.summary["observations"][0]["nuisance"] = offsets
    page = sections.later_sections(result, {"fit": markup.Markup()})
    assert re.findall("offset: (.*?)<", page) == ["0 to 24.2 mm over 243 dates"]


def test_the_page_is_one_file_and_users_text_is_text(written):
    page = (written / "report.html").read_text("utf-8")
    assert page.count("<script") == page.count("</script") == 2
    assert "&lt;script&gt;" in page
    assert set(re.findall(r'<\w[^>]*(?:src|href)="?([^,>]*)', page)) == {"data:image/png;base64"}


def test_report_redraws_the_same_page_from_the_result_alone(written, tmp_path, make_result):
    shutil.copy(written / "result.h5", tmp_path)
    run = CliRunner().invoke(report, [str(tmp_path)], catch_exceptions=False)
    assert "Converged" in run.output
    for name in ("report.html", "result.h5"):
        assert (tmp_path / name).read_bytes() == (written / name).read_bytes()

    write_result(make_result(), tmp_path, plots=False)
    assert not [*tmp_path.glob("*.png"), *tmp_path.glob("*.html")]


def test_a_result_of_format_1_is_drawn_and_its_ranges_are_not_called_90_percent(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "files" / "version-1.h5", tmp_path / "result.h5")
    run = CliRunner().invoke(report, [str(tmp_path)], catch_exceptions=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "noise alone: 5,200,000 to 5,600,000" in run.output and "90% range" not in page
    assert page.count("<img") == len(list(tmp_path.glob("*.png"))) == 9


def test_report_without_a_result_writes_nothing(tmp_path):
    run = CliRunner().invoke(report, [str(tmp_path / "absent")])
    assert isinstance(run.exception, InputError)
    assert list(tmp_path.iterdir()) == []


def test_packed_values_keep_four_digits_and_their_gaps():
    values = np.random.default_rng(0).normal(0, 7e-3, 1000)
    values[[0, 5]], values[9] = np.nan, 0
    found = unpack(explorer.pack(values))
    np.testing.assert_allclose(found, values, atol=0.5e-5, rtol=0)
    assert found[9] == 0


def test_a_million_cells_of_noise_fit_the_page_whole(make_result):
    result = make_result("map", cells=1002, truth=None)
    result.model[...] = np.random.default_rng(0).uniform(-9, 9, result.model.shape)
    data = explorer.explorer_data(result)
    assert len(json.dumps(data)) < 3.3e6 and data["note"] == ""
    expected = np.where(result.inside, result.model, np.nan).ravel()
    np.testing.assert_allclose(unpack(data["cells"]["model"]), expected, atol=5.1e-4)


def test_what_does_not_fit_is_thinned_and_the_view_says_so(make_result, monkeypatch):
    for name, limit in {"CELL_BYTES": 9000, "MOST_SLIDER_DATES": 4, "MOST_READINGS": 300}.items():
        monkeypatch.setattr(explorer, name, limit)
    sets = [("insar", "los", 5000), ("gnss", "gnss", 10)]
    result = make_result("simulator", cells=60, dates=10, sets=sets, truth=None)
    result = dataclasses.replace(result, model=np.random.default_rng(0).random(result.model.shape))
    data = explorer.explorer_data(result)
    assert sum(len(item["packed"]) for item in data["cells"].values()) <= 9000
    assert "every 3 × 3; 4 of 10 dates; 274 of 5,010 points" in data["note"]
    shown = unpack(data["cells"]["model"]).reshape(4, *data["shape"])
    assert shown[3, 9, 10] == pytest.approx(result.model[9, 28, 31], abs=5e-5)


def test_pictures_past_their_share_are_named_and_not_embedded(tmp_path, monkeypatch):
    noise = np.random.default_rng(0).integers(0, 255, (200, 200, 4), np.uint8)
    paths = [tmp_path / "fit.png", tmp_path / "fit-2.png"]
    for path in paths:
        Image.fromarray(noise).save(path, dpi=(110, 110))
    monkeypatch.setattr(markup, "PICTURE_BYTES", 40_000)
    shown = markup.pictures({"fit": paths})["fit"]
    assert shown.count("data:image/jpeg") == 1 and "See fit-2.png" in shown
