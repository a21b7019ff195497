"""The report's text: the answer on its first screen, and the evidence in the sections below."""

from collections.abc import Mapping
from typing import Any

from boundtv_cli.core.text import counted, number
from boundtv_cli.output import statements, summary_text
from boundtv_cli.output.report.markup import MOST_ROWS, Markup, bullets, cell, joined, table, tag
from boundtv_cli.problem.result import Result

FIRST_REGIONS = 6
"""The regions that fit on a laptop's first screen. A longer table gets a section. A judgement."""

NO_RANGES = "For ranges, add uncertainty: {samples: 100} to the config."
RANGES = (
    "Each range runs from the 5% to the 95% value over the rough fields that fit the data. It "
    "allows for noise, for the contrast that TV loses and for gaps between stations, but for the "
    "depth and the compressibility only as far as uncertainty.depth and "
    "uncertainty.compressibility state them, and not for wrong physics."
)
RANGES_OF_NOISE = (
    "From re-inverting {} of resampled data. The ranges show the effect of noise alone: they leave "
    "out the bias of TV, which shrinks small contrasts, and any error in the depth or the rock."
)
COMPARTMENTS = "No regions were given, so these are the model's own, numbered on the map."
UNSEEN = "No station is sensitive to the cross-hatched cells: their values are not measured."
PRIOR = "The difference from the prior shows where the data call for something else."
RESIDUALS = (
    "Observed minus predicted. A pattern in space is signal that the model leaves unexplained, "
    "or correlated noise."
)
RESOLUTION = (
    "Test compartments were inverted with these stations and this noise. "
    "One counts as seen where at least half of its contrast came back."
)
GAP = (
    "The gap is a proven limit on (J − J*)/J. With many data most of J is noise, so the same limit "
    "is also given as a share of TV, the part of J that shapes the model."
)


def first_screen(result: Result, model: Markup) -> Markup:
    """The map, the volume, the regions, the verdict on the data, the warnings and assumptions."""
    summary, verdict = result.summary, statements.data_verdict(result)
    alerts = [tag("p", f"Warning: {text}", kind="warning") for text in summary.get("warnings", [])]
    if summary["status"] != "converged":
        alerts.insert(0, tag("p", summary_text.PROVISIONAL, kind="poor"))
    assumed = [
        tag("div", tag("dt", name), tag("dd", text))
        for name, text in statements.assumptions(result).items()
    ]
    entries, regions = statements.region_entries(result), []
    if entries:
        regions = [_regions(result, slice(FIRST_REGIONS))]
        if len(entries) > FIRST_REGIONS:
            regions.append(tag("p", f"All {len(entries):,} are listed below.", kind="note"))
        if not summary.get("regions"):
            regions.append(tag("p", COMPARTMENTS, kind="note"))
    sentence = statements.model_sentence(result)
    caption = sentence[0].upper() + sentence[1:]
    if result.unseen.any():
        caption += f" {UNSEEN}"
    return tag(
        "section",
        _volume(result),
        tag("figure", tag("div", model, id="still"), tag("figcaption", caption), id="map"),
        tag(
            "div",
            tag("p", verdict.text, kind=verdict.grade),
            *alerts[:MOST_ROWS],
            *regions,
            tag("h3", "Assumed"),
            tag("dl", *assumed),
            id="facts",
        ),
        id="answer",
    )


def later_sections(result: Result, pictures: Mapping[str, Markup]) -> Markup:
    """Every section that has something to show, with the optimiser's after the reservoir's."""
    summary, many = result.summary, len(statements.region_entries(result)) > FIRST_REGIONS

    def shown(subject: str, *words: Markup) -> list[Markup]:
        return [*words, pictures[subject]] if subject in pictures else []

    sections = {
        "Model": [
            tag("div", id="figure"),
            *shown("dates"),
            *shown("time"),
            bullets(summary_text.check_sentences(result)),
            _constraints(result),
        ],
        "Regions": [_regions(result, slice(None))] if many else [],
        "Difference from the prior": shown("prior", tag("p", PRIOR)),
        "Uncertainty": shown("uncertainty", tag("p", _ranges(result))),
        "Resolution": shown("resolution", tag("p", RESOLUTION), _resolution_tests(result)),
        "Fit": shown("fit", _fits(result)),
        "Residuals": shown("residuals", tag("p", RESIDUALS)),
        "The earth": shown("earth", _layers(result)),
        "Choice of α": [tag("p", summary_text.alpha_sentence(summary)), *shown("alpha")],
        "Convergence": shown("convergence", _solver(result)),
        "Inputs": _inputs(result),
    }
    return joined(
        Markup(tag("section", tag("h2", heading), *parts) + "\n")
        for heading, parts in sections.items()
        if parts
    )


def _volume(result: Result) -> Markup:
    lines = []
    if result.summary.get("volume_change_m3") is not None:
        value, ends = statements.volume_estimate(result)
        when = statements.last_date_phrase(result, "by")
        lines = [tag("h3", f"Volume change{when}"), tag("p", value, kind="headline")]
        if ends:
            lines.append(tag("p", f"{statements.range_name(result)}: {ends}"))
    finished = result.summary["status"] == "converged" and result.summary["method"] != "forward"
    if finished and result.uncertainty is None and "\nuncertainty:" not in result.config:
        lines.append(tag("p", NO_RANGES, kind="note"))
    return tag("div", *lines, id="volume")


def _regions(result: Result, part: slice) -> Markup:
    def stacked(value: str, ends: str) -> Markup:
        return joined([tag("span", value, kind="value"), " ", tag("span", ends, kind="range")])

    entries, given = statements.region_entries(result), result.summary.get("regions")
    rows = [
        (
            entry["name"].removeprefix("" if given else "compartment "),
            stacked(*statements.mean_estimate(entry, result)),
            ""
            if entry.get("volume_change_m3") is None
            else stacked(*statements.volume_estimate(result, entry)),
        )
        for entry in entries[part]
    ]
    ranged = " (90% range)" if any(entry.get("low") is not None for entry in entries) else ""
    name = "region" if given else "compartment"
    if result.is_series:
        name += ", last date"
    return table((name, f"mean{ranged}", f"volume change{ranged}"), rows)


def _ranges(result: Result) -> str:
    if not statements.ranges_omit_bias(result):
        return RANGES
    samples = result.summary.get("uncertainty", {}).get("samples", 0)
    return RANGES_OF_NOISE.format(counted(samples, "sample"))


def _fits(result: Result) -> Markup:
    rows = [
        (
            entry["name"],
            fit.kind,
            f"{entry['used']:,}",
            cell(entry.get("dropped_by") or entry["dropped"]),
            "–" if fit.weight is None else f"{fit.down_weighted.sum():,}",
            statements.rms_text(entry["rms"], fit, result.per_year),
            "no σ given" if fit.sigma is None else number(entry["chi2"]),
            cell(entry.get("nuisance")),
            cell(entry.get("noise")),
        )
        for entry, fit in zip(result.summary["observations"], result.fits, strict=True)
    ]
    counts = ("set", "kind", "used", "dropped", "down-weighted")
    return table((*counts, "rms", "χ² per value", "nuisance (SI)", "noise"), rows)


def _constraints(result: Result) -> Markup:
    names = ("name", "value", "min", "max", "active", "violated")
    entries: list[Any] = result.summary.get("constraints") or []
    if len(entries) > MOST_ROWS:  # those that shape the model must not be the ones cut off
        entries = sorted(
            entries, key=lambda entry: (not entry.get("violated"), not entry["active"])
        )
    rows = [[cell(entry.get(name)) for name in names] for entry in entries]
    return table(("constraint", *names[1:]), rows)


def _layers(result: Result) -> Markup:
    rows = [
        [cell(layer["top"]), cell(layer["young_mpa"]), cell(layer["poisson"])]
        for layer in result.summary.get("assumptions", {}).get("layers") or []
    ]
    listing = table(("top (m)", "Young's modulus (MPa)", "Poisson's ratio"), rows)
    return tag("details", tag("summary", counted(len(rows), "layer")), listing)


def _solver(result: Result) -> Markup:
    summary: Mapping[str, Any] = result.summary
    names = ["method", "operator", "iterations", "objective", "tv", "misfit", "gap", "gap_in_tv"]
    names += ["optimality", "seconds"]
    header = ["gap · J / TV" if name == "gap_in_tv" else name for name in names]
    grade = "good" if summary["status"] == "converged" else "poor"
    return joined(
        [
            tag("p", summary_text.convergence_sentence(result.summary), kind=grade),
            table(header, [[cell(summary.get(name)) for name in names]]),
            "" if summary.get("gap_in_tv") is None else tag("p", GAP, kind="note"),
        ]
    )


def _resolution_tests(result: Result) -> Markup:
    rows = [
        (
            number(test["size"], "m"),
            number(test["contrast"], result.unit),
            "not tested" if test["seen"] is None else f"{test['seen']:.0%}",
        )
        for test in result.summary.get("resolution") or []
    ]
    return table(("width", "contrast", "places where it was seen"), rows)


def _inputs(result: Result) -> list[Markup]:
    notes = [
        f"{entry['name']}: {note}"
        for entry in result.summary["observations"]
        for note in entry.get("notes", [])
    ]
    return [
        tag("p", f"Made by boundtv {result.summary.get('version', '')} from these inputs."),
        table(("file", "SHA-256"), list(result.checksums.items())),
        bullets(notes),
        tag("pre", result.config),
    ]
