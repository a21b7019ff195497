import dataclasses
import itertools

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from matplotlib.quiver import Quiver

from boundtv_cli.core.observations import Observations
from boundtv_cli.output.plots import gallery
from boundtv_cli.output.plots.backdrop import Backdrop
from boundtv_cli.output.plots.comparison import draw_comparison
from boundtv_cli.output.plots.convergence import draw_convergence
from boundtv_cli.output.plots.drawing import fonts
from boundtv_cli.output.plots.drawing.canvas import FigureLayout, column, drawing, presenting, row
from boundtv_cli.output.plots.drawing.colours import OUTSIDE, ColourScale
from boundtv_cli.output.plots.earth import draw_earth
from boundtv_cli.output.plots.fit import draw_fit, draw_stations, trends
from boundtv_cli.output.plots.model import draw_model, draw_prior
from boundtv_cli.output.plots.parts import draw_parts
from boundtv_cli.output.plots.plot_series import split_into_series
from boundtv_cli.output.plots.survey import draw_survey
from boundtv_cli.output.plots.sweep import draw_sweep
from boundtv_cli.output.plots.time_series import draw_dates, draw_time

METHODS = ("bound-tv", "paper", "tv", "tikhonov", "bound-tikhonov", "clip-after", "clip-each")
NOT_MATHEMATICS = r"$\nonsense{$ 霧島"


@pytest.fixture
def figures(monkeypatch):
    """Each figure as it is saved, by the stem of its file."""
    saved, save = {}, FigureLayout.save

    def keep(layout, path):
        save(layout, path)
        FigureCanvasAgg(layout.figure).draw()  # uncropped, so that its transforms fit its pixels
        saved[path.stem] = layout.figure

    monkeypatch.setattr(FigureLayout, "save", keep)
    return saved


def legend_of(figure):
    return {text.get_text() for text in figure.legends[0].texts}


def overlaps(figure):
    """The pairs of titles, labels, ticks and legends that touch, and of those and other panels."""
    boxes = [("legend", None, legend) for legend in figure.legends]
    boxes += [(text.get_text(), None, text) for text in figure.texts]
    for axes in figure.axes:
        texts = [axes.title]
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_visible():
                low, high = sorted(axis.get_view_interval())
                ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
                texts += [label for tick in ticks for label in (tick.label1, tick.label2)]
                texts += [axis.label, axis.get_offset_text()]
        upright = [t for t in texts if t.get_visible() and t.get_rotation() % 90 == 0]
        boxes += [(text.get_text(), None, text) for text in upright if text.get_text()]
        boxes += [("panel", axes, axes)]
        boxes += [("legend", axes, axes.get_legend())] if axes.get_legend() else []
    boxes = [(name, owner, item.get_window_extent()) for name, owner, item in boxes]
    return [
        (a[0], b[0])
        for a, b in itertools.combinations(boxes, 2)
        if a[2].overlaps(b[2]) and (a[1] is None or a[1] is not b[1])
    ]


def colour_at(axes, x, y):
    """The RGB that was drawn at a place on a map."""
    across, up = axes.transData.transform((x, y))
    pixels = np.asarray(axes.figure.canvas.buffer_rgba())
    return tuple(pixels[len(pixels) - 1 - int(up), int(across), :3])


def fit_figure(result, directory, figures):
    backdrop, fit = Backdrop.of(result), result.fits[0]
    draw_fit(
        directory / "fit.png",
        backdrop,
        [(fit, split_into_series(fit, backdrop, result.per_year)[0])],
    )
    return figures["fit"]


@pytest.mark.parametrize("geometry", ["radial", "simulator"])
def test_a_series_with_every_study_is_drawn(tmp_path, make_result, figures, geometry):
    sets = [(NOT_MATHEMATICS, "gnss", 12), ("wells", "pressure", 4)]
    result = make_result(geometry, sets=sets, dates=3, studies=True, knowledge=True)
    with matplotlib.rc_context({"text.usetex": True}):
        files = gallery.draw_result(result, tmp_path)
    subjects = "model prior earth dates time alpha convergence uncertainty resolution fit residuals"
    assert set(files) == set(subjects.split())
    for subject, (path,) in files.items():
        assert imread(path).std() > 0.03, subject
        assert overlaps(figures[subject]) == [], subject
        pixels = imread(path)  # a white border shows that nothing is cut off
        assert (pixels[[0, -1]] == 1).all() and (pixels[:, [0, -1]] == 1).all(), subject
    assert figures["model"].axes[0].get_xlabel() == (
        "radius (m)" if geometry == "radial" else "x (km)"
    )
    for subject in ("model", "prior", "dates", "uncertainty", "resolution", "fit", "residuals"):
        assert "seen by no station" in legend_of(figures[subject]), subject
    assert "pressure gauge" in legend_of(figures["model"])
    assert {"west", "east"} == {text.get_text() for text in figures["model"].axes[0].texts}
    assert "nonsense" in figures["fit"].axes[0].get_title()


@pytest.mark.parametrize("geometry", ["line", "map"])
def test_a_run_stopped_at_once_is_drawn(tmp_path, make_result, figures, geometry):
    result = make_result(geometry, sets=[("one", "uplift", 1)], truth=None)
    fit = dataclasses.replace(result.fits[0], observed=np.zeros((1, 1)), predicted=np.zeros((1, 1)))
    history = {name: np.array([np.nan if name == "gap" else 0]) for name in result.history}
    result = dataclasses.replace(
        result, model=0 * result.model, upper=np.inf * result.upper, fits=(fit,), history=history
    )
    assert len(gallery.draw_result(result, tmp_path)) == 4
    assert figures["convergence"].axes[0].texts[0].get_text() == "none recorded"


def heights(result):
    """Four stations that sink by 0 to 3 mm a year from 50 m. The last is read on two days only."""
    days = np.r_[np.repeat(np.arange(0, 1500, 100), 3), 0, 1]
    station = np.r_[np.tile([0, 1, 2], 15), 3, 3]
    datum = np.full((47, 1), 50.0)
    exact = datum - 0.001 * (station * days / 365.25)[:, None]
    places = {"x": 100.0 * station, "y": 0.0 * station, "date": np.datetime64("2021-01-01") + days}
    tables = {"observed": exact.copy(), "predicted": exact, "datum": datum, "weight": datum / 50}
    return dataclasses.replace(result.fits[0], station=station.astype(str), **places, **tables)


def test_a_trend_is_free_of_constants_blunders_and_short_records(make_result):
    fit = heights(make_result(sets=[("levels", "uplift", 47)]))
    fit.observed[1], fit.weight[1], fit.observed[5] = 51, 1e-9, np.nan
    trend = trends(fit)
    assert trend.x.tolist() == [0, 100, 200]
    for table in (trend.observed, trend.predicted):
        assert table[:, 0] == pytest.approx([0, -0.001, -0.002], abs=1e-9)
    moving = dataclasses.replace(fit, x=np.arange(47.0))
    assert trends(moving) is moving


def test_three_stations_are_drawn_against_time(tmp_path, make_result, figures):
    fit = heights(make_result(sets=[("levels", "uplift", 47)]))
    fit.observed[[0, 1]] += [[0.02], [0.01]]
    draw_stations(tmp_path / "stations.png", [fit])
    panels = figures["stations"].axes
    titles = ["levels: most motion\n2", "levels: median fit\n1", "levels: worst fit\n0"]
    assert [axes.get_title() for axes in panels] == titles
    assert panels[0].lines[1].get_ydata()[-1] == pytest.approx(-2 * 1400 / 365.25)
    assert overlaps(figures["stations"]) == []


def test_absolute_readings_lie_on_their_regions_curve(tmp_path, make_result, figures):
    result = make_result("map", sets=[("p", "pressure", 2)], dates=6, knowledge=True, in_rates=True)
    east = result.summary["regions"][1]
    means = np.array([values["mean"] for values in east["by_date"]])
    between = (means[[1, 3]] + means[[2, 4]])[:, None] / 2
    tables = {"observed": 30.1 + between, "predicted": 30 + between}
    fit = dataclasses.replace(
        result.fits[0], region="east", date=result.dates[[1, 3]] + 30, **tables
    )
    draw_time(tmp_path / "time.png", dataclasses.replace(result, fits=(fit,)))
    regions, rates, *others = figures["time"].axes
    curve, readings = regions.lines[1:]
    assert readings.get_ydata() == pytest.approx(between[:, 0] + 0.1)
    assert readings.get_color() == curve.get_color() == rates.lines[1].get_color()
    assert rates.lines[1].get_ydata()[-1] == east["by_interval"][-1]["rate"]
    assert [axes.get_title() for axes in others] == ["Whole reservoir", "Single cells"]


def test_a_profile_of_rates_has_its_own_unit_and_no_bounds(tmp_path, make_result, figures):
    result = make_result(dates=6, in_rates=True)
    draw_dates(tmp_path / "rates.png", result, Backdrop.of(result), result.rates)
    (axes,) = figures["rates"].axes
    assert axes.get_ylabel() == "relative pressure (per year)"
    assert axes.lines[1].get_ydata()[::2] == pytest.approx(result.rates.values[1])
    names = {"2021-01-01 to 2021-05-01", "2021-05-01 to 2021-10-28", "fault"}
    assert legend_of(figures["rates"]) == names


def test_many_sets_go_on_further_pages(tmp_path, make_result, monkeypatch):
    monkeypatch.setattr(gallery, "ROWS_PER_PAGE", 1)
    files = gallery.draw_result(make_result(sets=[("a", "tilt", 5)]), tmp_path)
    assert [path.name for path in files["fit"]] == ["fit.png", "fit-2.png"]


@pytest.mark.parametrize("geometry", ["map", "simulator"])
def test_each_cell_is_drawn_at_its_place_and_to_scale(tmp_path, make_result, figures, geometry):
    result = make_result(geometry, truth=None, faults=(), outline=())
    result.model[...] = np.random.default_rng(0).uniform(-0.5, 0.9, result.model.shape)
    draw_model(tmp_path / "model.png", result, Backdrop.of(result))
    axes, bar = figures["model"].axes
    size = result.model[result.inside].max()
    assert (bar.get_ylabel(), bar.get_ylim()) == ("pressure change (MPa)", (-size, size))
    assert np.ptp(axes.transData.transform([(0, 0), (1, 1)]), axis=0).std() < 1e-9

    expected = ColourScale("RdBu_r", -size, size).colour(result.model)[..., :3]
    expected[~result.inside] = OUTSIDE
    places = [np.stack(result.places, axis=-1)]
    if geometry == "simulator":  # near the corners too, where a rectangle would be wrong
        places += [0.4 * places[0] + 0.6 * result.corners[:, :, n] for n in range(4)]
    for place in places:
        drawn = [[colour_at(axes, *at) for at in line[1:-1]] for line in place[1:-1]]
        assert np.all(drawn == expected[1:-1, 1:-1], axis=-1).mean() > 0.98


def test_only_unseen_cells_and_those_at_a_bound_are_hatched(tmp_path, make_result, figures):
    result = make_result("map", truth=None, faults=())
    result.model[...] = 0.5
    result.model[:, :8] = 1
    seen = np.ones(result.inside.shape, bool)
    seen[:, 16:] = False
    result = dataclasses.replace(result, seen=seen)
    draw_model(tmp_path / "model.png", result, Backdrop.of(result))
    axes = figures["model"].axes[0]
    assert legend_of(figures["model"]) == {"outline", "at the upper bound", "seen by no station"}
    lines = [np.linspace(result.x[i], result.x[i + 2], 40) for i in (3, 11, 18)]
    shades = [len({colour_at(axes, x, result.y[10]) for x in line}) for line in lines]
    assert shades == [2, 1, 2]


def test_the_difference_from_the_prior_is_mapped(tmp_path, make_result, figures):
    result = make_result("map", knowledge=True)
    draw_prior(tmp_path / "prior.png", result, Backdrop.of(result))
    *_, axes, bar = figures["prior"].axes
    assert bar.get_ylim() == pytest.approx((-0.45, 0.45))
    agrees, missing = (colour_at(axes, result.x[i], result.y[10]) for i in (8, 15))
    scale = ColourScale("RdBu_r", -1, 1)
    np.testing.assert_array_equal([agrees, missing], scale.colour(np.array([0.0, 1.0]))[:, :3])


def test_an_outlier_is_ringed_and_does_not_stretch_the_scale(tmp_path, make_result, figures):
    result = make_result("map", knowledge=True)
    first, _, bar = fit_figure(result, tmp_path, figures).axes
    (ring,) = (line for line in first.lines if line.get_label() == "down-weighted")
    assert ring.get_xydata().tolist() == [[result.fits[0].x[-1], result.fits[0].y[-1]]]
    assert bar.get_ylim()[1] < 50 < 1e3 * result.fits[0].observed.max()


@pytest.mark.parametrize("geometry", ["line", "map"])
def test_an_outlier_has_its_true_value_or_is_marked_off_the_scale(
    tmp_path, make_result, figures, geometry
):
    result = make_result(geometry, sets=[("a", "uplift", 10)])
    observed, weight = np.linspace(0, 0.04, 10)[:, None], np.ones((10, 1))
    observed[[3, 6], 0], weight[[3, 6]] = (0.081, -9), 0.1
    fit = dataclasses.replace(result.fits[0], observed=observed, weight=weight, sigma=None)
    figure = fit_figure(dataclasses.replace(result, fits=(fit,)), tmp_path, figures)
    axes, per_metre = figure.axes[0], 1e3 if "mm" in figure.axes[-1].get_ylabel() else 1
    low, high = figure.axes[-1].get_ylim()
    assert -per_metre < low and high >= 0.081 * per_metre
    (mark,) = (line for line in axes.lines if line.get_label() == "off the scale")
    assert (mark.get_marker(), mark.get_xdata().tolist()) == ("v", [fit.x[6]])
    assert [text.get_text() for text in axes.texts] == [f"{-9 * per_metre:,g}"]


def test_a_long_heading_and_long_tick_labels_stay_apart(tmp_path, figures):
    summary = {"title": "W" * 150 + NOT_MATHEMATICS, "period": ["2015", "2020"], "status": "failed"}
    columns = [column(2), column(2, labels=False), column(2)]
    with presenting(summary), drawing(tmp_path / "t.png", columns, [row(1)], "Subject") as layout:
        for across in range(3):
            axes = layout.panel(0, across, xlim=(4510000, 4514000), ylim=(0, 3e11))
            axes.set_title("A rather long name of a set")
            axes.yaxis.set_visible(across != 1)
    figure = figures["t"]
    assert overlaps(figure) == []
    assert max(text.get_window_extent().width for text in figure.texts) < figure.bbox.width
    assert figure.texts[-1].get_text().count("W") == 150
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert labels == ["4,511,000", "4,513,000"]


def test_raw_heights_are_drawn_as_motion(tmp_path, make_result, figures):
    result = make_result("map")
    fit = result.fits[0]
    datum = np.linspace(100, 900, len(fit.x))[:, None]
    raised = {"observed": fit.observed + datum, "predicted": fit.predicted + datum, "datum": datum}
    result = dataclasses.replace(result, fits=(dataclasses.replace(fit, **raised),))
    bar = fit_figure(result, tmp_path, figures).axes[-1]
    assert bar.get_ylabel() == "uplift (mm)"
    assert bar.get_ylim()[1] == pytest.approx(1e3 * max(fit.observed.max(), fit.predicted.max()))


def test_the_earths_layers_are_drawn_down_to_the_basement(tmp_path, make_result, figures):
    draw_earth(tmp_path / "earth.png", make_result(knowledge=True).summary["assumptions"])
    steps = figures["earth"].axes[0].lines[0].get_xydata().tolist()
    assert steps == [[2000, 0], [2000, 600], [10000, 600], [10000, 2000]]
    assert legend_of(figures["earth"]) == {"reservoir", "rigid basement"}


def test_a_curve_joins_the_iterations_that_have_a_value(tmp_path, make_result, figures):
    steps = np.arange(1, 41)
    history = {"iteration": steps, "gap": np.where(steps % 10, np.nan, 1 / steps)}
    draw_convergence(tmp_path / "c.png", make_result(history=history))
    assert figures["c"].axes[1].lines[0].get_xdata().tolist() == [10, 20, 30, 40]


def test_the_steps_of_an_exact_finish_are_shaded_and_explained(tmp_path, make_result, figures):
    history = {"iteration": np.arange(1, 8), "stage": np.array([0, 0, 4, 0, 4, 4, 4])}
    draw_convergence(tmp_path / "c.png", make_result(history=history))
    spans = [(patch.get_x(), patch.get_width()) for patch in figures["c"].axes[0].patches]
    assert spans == [(2.5, 1), (4.5, 3)]
    assert "exact finish: interior point" in legend_of(figures["c"])
    note = " ".join(" ".join(text.get_text() for text in figures["c"].texts).split())
    assert "after iteration 2, for 4 steps" in note
    assert "--set inversion.finish=false" in note


@pytest.mark.parametrize(("suffix", "words"), [("svg", b">x (km)<"), ("pdf", b"/CIDFontType2")])
def test_a_figure_can_be_saved_with_real_text(tmp_path, make_result, suffix, words):
    result = make_result("simulator", knowledge=True)
    draw_model(tmp_path / f"model.{suffix}", result, Backdrop.of(result))
    assert words in (tmp_path / f"model.{suffix}").read_bytes()


def test_a_font_of_the_machine_draws_what_matplotlibs_cannot(tmp_path, monkeypatch, figures):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 900), (900, 900), (900, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder([".notdef", "block"])
    font.setupCharacterMap({ord("櫻"): "block"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (900, 0), "block": (900, 0)})
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Solid Blocks", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "blocks.ttf")
    (tmp_path / "damaged.ttf").write_bytes(b"not a font")
    paths = [str(tmp_path / name) for name in ("damaged.ttf", "blocks.ttf")]
    monkeypatch.setattr(fonts, "_system_fonts", lambda: paths)
    monkeypatch.setattr(fonts, "_fallbacks", {})
    monkeypatch.setattr(fonts, "_can_draw", fonts._can_draw.__wrapped__)

    assert fonts.drawable("櫻嶽 α") == "櫻<U+5DBD> α"
    with drawing(tmp_path / "t.png", [column(3)], [row(2)]) as layout:
        layout.figure.text(0.3, 0.5, "櫻", fontsize=60)
    ink = imread(tmp_path / "t.png")[..., 0] < 0.5
    ink = ink[ink.any(axis=1)][:, ink.any(axis=0)]
    assert ink.mean() > 0.9  # the solid glyph, and not an empty box


def test_arrows_point_along_the_grid_whatever_the_instruments_axes(tmp_path, make_result, figures):
    result = make_result("map", sets=[("tilt", "tilt", 1)])
    turned = np.array([[[0.0, -1, 0], [1, 0, 0]]])
    fit = dataclasses.replace(result.fits[0], direction=turned, observed=np.array([[1e-6, 2e-6]]))
    figure = fit_figure(dataclasses.replace(result, fits=(fit,)), tmp_path, figures)
    arrows, _ = (item for item in figure.axes[0].collections if isinstance(item, Quiver))
    np.testing.assert_allclose([arrows.U[0], arrows.V[0]], [2, -1])


def test_a_million_points_become_an_image(tmp_path, make_result, figures):
    result = make_result("map", sets=[("asc", "los", 10**6)], per_year=True)
    figure = fit_figure(result, tmp_path, figures)
    pixels = figure.axes[1].images[0].get_array()
    assert pixels.size < 2 * 10**5
    assert figure.axes[2].get_ylim()[1] == pytest.approx(40, rel=0.04)
    assert figure.axes[2].get_ylabel() == "LOS (mm/year)"


@pytest.mark.parametrize("geometry", ["line", "map", "simulator"])
def test_the_survey_shows_data_far_from_the_reservoir(tmp_path, make_result, figures, geometry):
    result = make_result(geometry, sets=[(NOT_MATHEMATICS, "gnss", 8)])
    fit = result.fits[0]
    same = ("name", "kind", "y", "z", "sigma", "direction", "components", "row")
    data = Observations(x=fit.x + 2e4, value=fit.observed, **{k: getattr(fit, k) for k in same})
    draw_survey(tmp_path / "survey.png", Backdrop.of(result), [data])
    west, east = figures["survey"].axes[0].get_xlim()
    assert west <= result.places[0][result.inside].min() and east >= data.x.max()


@pytest.mark.parametrize(("geometry", "known"), [("line", True), ("map", False)])
def test_the_comparison_has_six_figures(tmp_path, make_result, figures, geometry, known):
    result = make_result(geometry) if known else make_result(geometry, dates=2, truth=None)
    summary = result.summary | {"model_error": 0.25}
    by_method = {
        method: dataclasses.replace(result, summary=summary | {"method": method})
        for method in METHODS
    }
    draw_comparison(
        tmp_path,
        results=dict.fromkeys(("best", "stated"), by_method),
        iterates=[(n, result.model.ravel() * n / 9) for n in range(10)],
        clean=[result.fits[0].predicted] if known else None,
    )
    assert sorted(path.name[0] for path in tmp_path.iterdir()) == list("123456")
    if known:
        for weight, axes in zip(("best", "stated"), figures["5-clipping"].axes, strict=True):
            details = f"error 0.25\n{weight} α = {result.summary['alpha']:g}"
            labels = [f"{method}, {details}" for method in ("bound-tv", "clip-after", "clip-each")]
            key = [text.get_text() for text in axes.get_legend().get_texts()]
            assert key == [*labels, "true model", "bounds", "fault"]
    else:
        assert "not known" in figures["2-truth"].texts[0].get_text()


@pytest.mark.parametrize("key", ["inversion.alpha", "observations.0.file"])
def test_a_sweep_is_drawn_without_its_failed_runs(tmp_path, figures, key):
    columns = {
        key: ["10", NOT_MATHEMATICS, "0.1", "5"],
        "verdict": ["ok", "doubtful", "unusable", "unusable"],
        "alpha": [10, 1, 0.1, None],
        "misfit": [40, 60, 900, None],
        "tv": [9, 3, 1, None],
    }
    draw_sweep(tmp_path / "sweep.png", columns, [key])
    axes = figures["sweep"].axes[0]
    if key == "inversion.alpha":
        assert axes.get_title() == "L-curve"
        assert axes.lines[0].get_xydata().tolist() == [[900, 1], [60, 3], [40, 9]]
    else:
        assert axes.lines[0].get_xydata().tolist() == [[0, 40], [1, 60], [2, 900]]
    draw_sweep(tmp_path / "sweep.png", {name: row[3:] for name, row in columns.items()}, [key])
    assert figures["sweep"].texts[0].get_text() == "No run has a result"


def parts_figure(result, directory, figures):
    (series,) = split_into_series(result.fits[0], Backdrop.of(result), result.per_year)
    draw_parts(directory / "parts.png", result, result.fits[0], series)
    return figures["parts"]


@pytest.mark.parametrize("geometry", ["line", "map"])
@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_parts_are_legible(tmp_path, make_joint, figures, geometry, count):
    names = [f"{NOT_MATHEMATICS} {n} {'long ' * 9}" for n in range(count)]
    figure = parts_figure(make_joint([geometry] * count, names), tmp_path, figures)
    panels = [axes for axes in figure.axes if axes.get_title()]
    assert len(panels) == count + (2 if geometry == "map" else 1)
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in panels}) == 1
    assert overlaps(figure) == []


def test_the_parts_share_a_scale_that_no_offset_stretches(tmp_path, make_joint, figures):
    result = make_joint()
    fit = result.fits[0]
    predicted = fit.parts.sum(axis=0) + 0.5
    fit = dataclasses.replace(fit, predicted=predicted, observed=predicted + 0.002)
    figure = parts_figure(dataclasses.replace(result, fits=(fit,)), tmp_path, figures)
    *panels, bar = figure.axes
    gas, aquifer = 1000 * fit.parts[..., 0]
    assert bar.get_ylim()[1] == pytest.approx(max(gas + aquifer + 2))
    assert panels[-1].get_title().endswith("what is left\nup to 2 mm")
    scale = ColourScale("RdBu_r", *bar.get_ylim())
    for axes, values in zip(panels, (gas + aquifer + 2, gas, aquifer, 0 * gas + 2), strict=True):
        colours = axes.collections[0].get_facecolors()
        np.testing.assert_allclose(colours, scale.colour(values) / 255, atol=0.02)


def test_the_trends_of_the_parts_add_up_to_the_predicted_trend(make_result):
    fit = make_result("map", dates=3).fits[0]
    thrice = {name: getattr(fit, name)[np.arange(60) // 3] for name in ("x", "y")}
    parts = np.multiply.outer([0.25, 0.75], fit.predicted)
    found = trends(dataclasses.replace(fit, parts=parts, **thrice))
    assert found.predicted.shape == (20, 1)
    np.testing.assert_allclose(found.parts, np.multiply.outer([0.25, 0.75], found.predicted))
