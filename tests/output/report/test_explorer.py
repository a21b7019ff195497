"""The report in Chromium, used as a reader would use it."""

import dataclasses
import io
import re
import shutil

import numpy as np
import pytest
from PIL import Image

from boundtv_cli.core.text import numbers
from boundtv_cli.output.plots import gallery
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.drawing.colours import ColourScale
from boundtv_cli.output.plots.model import draw_model
from boundtv_cli.output.report.page import write_report

MARKUP = "</script><img src=x onerror=\"document.title='ran'\">"


@pytest.fixture(scope="module")
def browser():
    driver = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    with driver.sync_playwright() as playwright:
        yield (chromium := playwright.chromium.launch(executable_path=path))
        chromium.close()


class Reader:
    """A page, with what one does on it."""

    def __init__(self, page, result):
        self.page, self.result = page, result

    def settle(self):
        self.page.evaluate("new Promise(done => requestAnimationFrame(done))")

    def point(self, across, down):
        """The text shown with the pointer at this pixel of the window."""
        self.page.mouse.move(across, down)
        return self.page.text_content("#readout")

    def value(self, across, down):
        return float(re.search(r"pressure(?: change)? ([\d.]+)", self.point(across, down))[1])

    def place(self, across, down):
        found = re.findall(r"(?:x|y|radius) = (-?[\d.]+) m", self.point(across, down))
        return np.array([*found, 0][:2], float)

    @property
    def middle(self):
        box = self.page.locator("#view").bounding_box()
        return np.round([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    def pixel_of(self, x, y=0):
        """Where a place on the map is drawn, judged from the coordinates that the view reports."""
        middle = self.middle
        here = self.place(*middle)
        metres = (self.place(middle[0] + 100, middle[1])[0] - here[0]) / 100
        return np.round(middle + (np.array([x, y]) - here) / metres * [1, -1]).tolist()

    def colour(self, across, down):
        shot = self.page.screenshot(clip={"x": across, "y": down, "width": 1, "height": 1})
        return np.array(Image.open(io.BytesIO(shot)).convert("RGB").getpixel((0, 0)))


@pytest.fixture
def reader(browser, tmp_path, make_result, monkeypatch):
    """Open the report of a result with a different value in each cell."""

    def only_the_model(result, directory):
        draw_model(directory / "model.png", result, Backdrop.of(result))
        return {"model": [directory / "model.png"]}

    def start(geometry, width=1366, scripts=True):
        sets = [(MARKUP, "uplift", 12), ("wells", "pressure", 3)]
        result = make_result(geometry, sets=sets, dates=3, studies=True, knowledge=True)
        model = np.random.default_rng(0).uniform(0, 1, result.model.shape).round(3)
        result = dataclasses.replace(result, model=model, faults=())
        result.summary["regions"][1]["name"] = MARKUP
        result.summary["warnings"].append(f"{'a/very/long/path/' * 5}: {MARKUP}")
        write_report(result, tmp_path)
        size = {"width": width, "height": 720}
        pages.append(page := browser.new_page(viewport=size, java_script_enabled=scripts))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        if scripts:
            page.wait_for_selector(".explorable")
        return Reader(page, result)

    pages, faults, requests = [], [], []
    monkeypatch.setattr(gallery, "draw_result", only_the_model)
    yield start
    for page in pages:
        assert page.title().endswith("in the reservoir")
        page.close()
    assert faults == []
    assert all(url.startswith(("file:", "data:", "blob:")) for url in requests)


@pytest.mark.parametrize("geometry", ["map", "simulator"])
def test_the_pointer_reads_each_layer_and_date(reader, geometry):
    view = reader(geometry)
    page, result = view.page, view.result
    for name in ("#view", "#figures"):  # all on the first screen
        box = page.locator(name).bounding_box()
        assert box["y"] + box["height"] <= 720

    for cell in [(10, 21), (4, 8), (14, 14)]:
        pixel = view.pixel_of(*(at[cell] for at in result.places))
        text = view.point(*pixel)
        low, high = result.uncertainty.low[-1][cell], result.uncertainty.high[-1][cell]
        shown = re.search(r"pressure change (\S+) MPa; 90% range: (\S+) to (\S+);", text).groups()
        expected = result.model[-1][cell], low, high
        np.testing.assert_allclose(np.array(shown, float), expected, atol=1e-3)
        assert ("seen by no station" in text) == (cell == (10, 21))
        assert (f"in {MARKUP}" in text) == (cell[1] >= 12)
        assert (f"(i = {cell[1] + 1}, j = {cell[0] + 1})" in text) == (geometry == "simulator")
    values = result.model[:, result.inside]
    expected = ColourScale("viridis", 0, 1).colour(result.model[-1])[cell][:3]
    np.testing.assert_allclose(view.colour(*pixel), expected, atol=3)

    page.fill("#date", "0")
    assert page.text_content("#when") == "2021-01-01: 1,800,000 m³"
    assert view.value(*pixel) == result.model[0][cell]
    page.select_option("#layer", "prior")
    size = np.abs(values - result.prior[:, result.inside]).max()
    expected = ColourScale("RdBu_r", -size, size).colour((result.model - result.prior)[0])[cell][:3]
    np.testing.assert_allclose(view.colour(*pixel), expected, atol=3)
    layers = page.locator("#layer option").evaluate_all("all => all.map(one => one.value)")
    assert layers == ["model", "low", "high", "width", "prior", "truth"]


def test_zoom_pan_stations_and_residuals(reader):
    view = reader("map")
    page, fit = view.page, view.result.fits[0]
    at = view.middle + np.array([60, -40])
    before, span = view.place(*at), view.place(at[0] + 50, at[1]) - view.place(*at)
    page.mouse.wheel(0, -250)
    page.wait_for_selector("#view.zoomed")
    np.testing.assert_allclose(view.place(*at), before, atol=span[0] / 25)
    assert view.place(at[0] + 100, at[1])[0] - before[0] == pytest.approx(span[0], rel=0.03)
    held = view.place(*at)
    page.mouse.down()
    page.mouse.move(*(at - 30))
    page.mouse.up()
    np.testing.assert_allclose(view.place(*(at - 30)), held, atol=2)
    page.click("#reset")
    np.testing.assert_allclose(view.place(*at), before, atol=1)

    assert "uplift" not in view.point(*view.pixel_of(fit.x[-1], fit.y[-1]))
    page.check("#stations")
    pixel = view.pixel_of(fit.x[-1], fit.y[-1])
    text = view.point(*pixel)
    assert f"{MARKUP} on 2021-05-01: uplift {1e3 * fit.observed[-1, 0]:.4g} mm" in text
    assert "down-weighted to 0.01" in text
    page.check("#residuals")
    view.settle()
    reddest = ColourScale("RdBu_r", 0, 1).colour(np.ones(1))[0, :3]
    np.testing.assert_allclose(view.colour(*view.pixel_of(fit.x[-1], fit.y[-1])), reddest, atol=3)


def test_a_profile_on_a_narrow_screen(reader):
    view = reader("radial", width=360)
    page, result = view.page, view.result
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    clipped = "all => all.filter(one => one.scrollWidth > one.clientWidth + 1).length"
    assert page.locator("section, table, td, p").evaluate_all(clipped) == 0
    assert page.locator("img[alt='Plot: model']").count() == 1 and not page.is_visible("#still")
    page.locator("#view").scroll_into_view_if_needed()
    assert view.value(*view.pixel_of(result.x[9])) == result.model[-1, 9]
    page.click("#zoom-in")
    page.check("#residuals")
    page.fill("#date", "1")
    assert view.value(*view.pixel_of(result.x[12])) == result.model[1, 12]
    page.emulate_media(media="print")
    assert page.is_visible("#still img") and not page.is_visible("#explorer")
    for values in [-1_234_567, -820_400, 0.2], [0.147, 0.2], [8.1e-6, -1.2e-5, 0], [999.7, 3]:
        assert page.evaluate("values => numbers(values)", values) == numbers(values)


def test_without_scripts_it_reads_and_prints(reader):
    page = reader("map", scripts=False).page
    assert page.locator("#explorer").count() == 0
    assert page.locator("#still img").bounding_box()["width"] > 500
    text = page.inner_text("#answer")
    assert "5,410,000 m³" in text and "90% range: 5,200,000 to 5,600,000" in text and MARKUP in text
    assert b"/Image" in page.pdf()
