"""The report's text: the answer on its first screen, and the evidence in the sections below."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from boundtv_cli.core.text import counted, number, numbers, period_in_words, span
from boundtv_cli.output import statements, summary_text
from boundtv_cli.output.report.markup import MOST_ROWS, Markup, bullets, cell, joined, table, tag
from boundtv_cli.output.reservoirs import apart, has_several, reservoir_title
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import findings_of, verdict_of

FIRST_REGIONS = 6
"""The regions that fit on a laptop's first screen. A longer table gets a section. A judgement."""
WORST_RESIDUALS = 5
"""The values of each set that the table of residuals lists. A judgement."""

VERDICTS = {
    "ok": "The run finished, and no finding stands against it.",
    "doubtful": "Settle the findings below before relying on these figures.",
    "unusable": "Do not use these figures.",
}
FEWER_CHECKS = "It was made by boundtv {}, which had fewer checks."
NO_RANGES = "No ranges were computed. For them, add uncertainty: {samples: 100} to the config."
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
TRENDS = (
    "A trend, above, is a station's mean velocity over its own dates. There and below, the fitted "
    "constants, offsets and slopes are taken off both the observed and the predicted values."
)
SEPARATION = (
    "Motion that is narrower than a reservoir's depth cannot come from it, but a shallow layer can "
    "mimic any deeper one, so broad motion is given to the deeper unless outlines, limits or "
    "gauges say otherwise. The sum of the volumes is better known than its split."
)
PARTS = (
    "Each reservoir's part and what is left add up to the observed motion, from which any fitted "
    "offsets and slopes are taken off. The panels of a figure have one scale."
)
RESOLUTION = (
    "Test compartments were inverted with these stations and this noise. "
    "One counts as seen where at least half of its contrast came back."
)
SOLVER_FIELDS = {
    "operator": "whether the response of each station to each cell was stored, or computed in use",
    "objective": "J = TV + α/2 · misfit, which the run minimises",
    "tv": "TV, the total variation: the sum of the model's steps, each times its length",
    "misfit": "the sum of the squared residuals over their noise, less for down-weighted ones",
    "gap": "the proven limit on how far J is above its least value, as a share of J",
    "gap_in_tv": "that limit as a share of TV, which is stricter where most of J is noise",
    "optimality": "how far the conditions for a minimum are from being met",
    "seconds": "the time to solve, and that of the whole run",
}


def heading(result: Result, title: str) -> Markup:
    """The title, and under it the survey's period and the date of the run."""
    line = f"Survey: {result.period or 'dates not recorded'}"
    if day := result.summary.get("run_date"):
        line += f" · Computed: {period_in_words([day])}"
    return tag("header", tag("h1", title), tag("p", line, kind="note"))


def first_screen(result: Result, model: Markup) -> Markup:
    """The verdict and its findings, the volume, the map, the regions, the fit and assumptions."""
    first = apart(result)[""]
    entries, regions = statements.region_entries(first), []
    if entries:
        regions = [tag("h3", reservoir_title(first.summary))] if has_several(result) else []
        regions.append(_regions(first, slice(FIRST_REGIONS)))
        if len(entries) > FIRST_REGIONS:
            regions.append(tag("p", f"All {len(entries):,} are listed below.", kind="note"))
        if not first.summary.get("regions"):
            regions.append(tag("p", COMPARTMENTS, kind="note"))
    volumes, assumed = _volume(first), "Assumed"
    if has_several(result):
        volumes, assumed = _reservoirs(result), f"Assumed for {first.summary['name']}"
    fits = [
        (fit.name, statements.fit_phrase(entry, fit, result.per_year))
        for entry, fit in zip(result.summary["observations"], result.fits, strict=True)
    ]
    return tag(
        "section",
        tag("div", *_verdict(result), volumes, *regions, id="figures"),
        tag("figure", tag("div", model, id="still"), _caption(first), id="map"),
        tag(
            "div",
            _terms("The model against the measurements", fits),
            tag("p", statements.blunder_sentence(result)),
            _terms(assumed, statements.assumptions(result).items()),
            id="facts",
        ),
        id="answer",
    )


def _caption(result: Result) -> Markup:
    """The words under a reservoir's map."""
    title, sentence = reservoir_title(result.summary), statements.model_sentence(result)
    text = f"{title}: {sentence}" if title else sentence[0].upper() + sentence[1:]
    return tag("figcaption", f"{text} {UNSEEN}" if result.unseen.any() else text)


def _reservoirs(result: Result) -> Markup:
    """Several reservoirs' values and volumes, their sum, and how far the data tell them apart."""
    rows, name = [], "volume change"
    for reservoir in apart(result).values():
        model, volumes = reservoir.summary["model"], statements.volume_estimates(reservoir)
        values = span([model["min"], model["max"]], reservoir.unit)
        value, ends = volumes[0] if volumes else ("", "")
        rows.append((reservoir.summary["name"], values, value and _ranged(value, ends)))
        if ends:
            name = f"volume change ({statements.range_name(reservoir, of_volume=True)})"
    header = "reservoir", "its values", name + statements.last_date_phrase(result, "by")
    total = tag("p", tag("b", statements.total_sentence(result)))
    return joined([table(header, rows), total, tag("p", SEPARATION, kind="note")])


def _further_reservoir(result: Result, ending: str, pictures: Mapping[str, Markup]) -> list[Markup]:
    """All that is shown of a reservoir after the first."""
    studies = ("time", "rates", "dates", "prior", "uncertainty", "resolution")
    return [
        tag("figure", pictures[f"model{ending}"], _caption(result)),
        _regions(result, slice(None)) if statements.region_entries(result) else Markup(),
        _terms("Assumed", statements.assumptions(result).items()),
        bullets(summary_text.check_sentences(result)),
        _constraints(result),
        *(pictures.get(subject + ending, Markup()) for subject in studies),
        _resolution_tests(result),
    ]


def _ranged(value: str, ends: str) -> Markup:
    return joined([tag("span", value, kind="value"), " ", tag("span", ends, kind="range")])


def _terms(title: str, terms: Iterable[tuple[str, str]]) -> Markup:
    rows = (tag("div", tag("dt", name), tag("dd", text)) for name, text in terms)
    return joined([tag("h3", title), tag("dl", *rows)])


def _verdict(result: Result) -> list[Markup]:
    """The banner, and each finding with its code. Those that were accepted come last."""
    summary = result.summary
    verdict, accepted = verdict_of(summary), summary.get("accept", [])
    words = [VERDICTS[verdict]]
    if summary["status"] != "converged":
        words.append(summary_text.PROVISIONAL)
    if summary["method"] == "forward":
        words.append("The model was given, and was not found from the measurements.")
    if "verdict" not in summary:
        words.append(FEWER_CHECKS.format(summary.get("version", "")))
    label = tag("b", f"Verdict: {verdict}. ")
    lines = [tag("p", label, " ".join(words), kind=verdict, id="verdict")]
    for found in sorted(findings_of(summary), key=lambda found: found["code"] in accepted):
        is_accepted = found["code"] in accepted
        label = tag("b", f"{'Accepted finding' if is_accepted else 'Finding'} [{found['code']}]: ")
        kind = "accepted" if is_accepted else found["severity"]
        lines.append(tag("p", label, found["message"], kind=kind))
    return lines[:MOST_ROWS]


def later_sections(result: Result, pictures: Mapping[str, Markup]) -> Markup:
    """Every section that has something to show, with the optimiser's after the reservoir's."""
    summary, many = result.summary, len(statements.region_entries(result)) > FIRST_REGIONS

    def shown(subject: str, *words: Markup) -> list[Markup]:
        return [*words, pictures[subject]] if subject in pictures else []

    sections = {
        "Each reservoir's part of the motion": shown("parts", tag("p", PARTS)),
        reservoir_title(apart(result)[""].summary) or "Model": [
            *shown("time"),
            *shown("rates"),
            *shown("dates"),
            bullets(summary_text.check_sentences(result)),
            _constraints(result),
        ],
        "Regions": [_regions(result, slice(None))] if many else [],
        "Difference from the prior": shown("prior", tag("p", PRIOR)),
        "Uncertainty": [_ranges(result), *shown("uncertainty")],
        "Resolution": shown("resolution", tag("p", RESOLUTION), _resolution_tests(result)),
        **{
            reservoir_title(reservoir.summary): _further_reservoir(reservoir, ending, pictures)
            for ending, reservoir in apart(result).items()
            if ending
        },
        "Fit": [
            *shown("fit", _fits(result), _nuisance(result)),
            *shown("stations", tag("p", TRENDS)),
        ],
        "Residuals": shown("residuals", tag("p", RESIDUALS), _worst_residuals(result)),
        "The earth": shown("earth", _layers(result)),
        "Choice of α": [tag("p", summary_text.alpha_sentence(summary)), *shown("alpha")],
        "Convergence": shown("convergence", _solver(result)),
        "Inputs": _inputs(result),
    }
    return joined(
        Markup(tag("section", tag("h2", title), *parts) + "\n")
        for title, parts in sections.items()
        if any(parts)
    )


def _volume(result: Result) -> Markup:
    if not (volumes := statements.volume_estimates(result)):
        return Markup()
    (value, ends), when = volumes[0], statements.last_date_phrase(result, "by")
    ends = ends and f"{statements.range_name(result, of_volume=True)}: {ends}"
    lines = tag("h3", f"Volume change{when}"), tag("p", value, kind="headline"), tag("p", ends)
    return tag("div", *lines, id="volume")


def _regions(result: Result, part: slice) -> Markup:
    def column(name: str, estimates: list[tuple[str, str]], range_name: str) -> list[str]:
        cells = [_ranged(*estimate) for estimate in estimates[part]]
        return [f"{name} ({range_name})" if any(ends for _, ends in estimates) else name, *cells]

    entries, volumes = statements.region_entries(result), statements.volume_estimates(result)[1:]
    given, means = result.summary.get("regions"), statements.estimates(entries, result.unit)
    names = statements.region_names(result)[part]
    columns = [
        [("region" if given else "compartment") + statements.last_date_phrase(result), *names],
        column(f"mean {result.quantity}", means, statements.range_name(result)),
    ]
    if volumes:
        columns += [column("volume change", volumes, statements.range_name(result, of_volume=True))]
    if rates := statements.latest_rates(result):
        since = result.summary["intervals"][-2]
        columns += [column(f"rate since {since}", rates, "its range")]
    header, *rows = zip(*columns, strict=True)
    return table(header, rows)


def _ranges(result: Result) -> Markup:
    if result.uncertainty is None:
        asked = "\nuncertainty:" in result.config or result.summary["method"] == "forward"
        return Markup() if asked else tag("p", NO_RANGES)
    if not statements.ranges_omit_bias(result):
        return tag("p", RANGES)
    samples = result.summary.get("uncertainty", {}).get("samples", 0)
    return tag("p", RANGES_OF_NOISE.format(counted(samples, "sample")))


def _fits(result: Result) -> Markup:
    rows = [
        (
            entry["name"],
            fit.kind,
            f"{entry['used']:,}",
            cell(entry.get("dropped_by") or entry["dropped"]),
            "–" if fit.weight is None else f"{fit.down_weighted.sum():,}",
            "no σ given" if fit.sigma is None else number(entry["chi2"]),
            number(entry["chi2_with_outliers"]) if "chi2_with_outliers" in entry else "–",
        )
        for entry, fit in zip(result.summary["observations"], result.fits, strict=True)
    ]
    counts = ("set", "kind", "used", "dropped", "down-weighted")
    robust = any(fit.weight is not None for fit in result.fits)
    capped = ", capped where down-weighted" if robust else ""
    return table((*counts, f"χ² per value{capped}", "χ² with no cap"), rows)


def _nuisance(result: Result) -> Markup:
    """The offsets and ramps that were fitted beside the reservoir, as spans over the dates."""
    terms = []
    for entry, fit in zip(result.summary["observations"], result.fits, strict=True):
        factor, unit = statements.display_unit(fit, result.per_year)
        by_date: dict[str, list[float]] = {}
        for name, value in (entry.get("nuisance") or {}).items():
            by_date.setdefault(re.sub(r"^[\d-]+ ", "", name), []).append(value)
        for name, values in by_date.items():
            scale, per = (1000, " per km") if "slope_" in name else (1, "")
            size = span([scale * factor * value for value in values], unit + per)
            if len(values) > 1:
                size += f" over {counted(len(values), 'date')}"
            terms.append(f"{fit.name}, {name.replace('slope_', 'slope along ')}: {size}")
    title = tag("summary", "Offsets and slopes in the data, fitted beside the reservoir")
    return tag("details", title, bullets(terms), open="open") if terms else Markup()


def _worst_residuals(result: Result) -> Markup:
    rows = []
    for fit in result.fits:
        worst = statements.worst_residuals(fit, result.per_year, WORST_RESIDUALS)
        unit = statements.display_unit(fit, result.per_year)[1]
        for residual, size in zip(worst, numbers(item.size for item in worst), strict=True):
            sigmas = "–" if fit.sigma is None else f"{residual.sigmas:,.1f}"
            rows.append((fit.name, residual.place, f"{size} {unit}", sigmas))
    return table(("set", "furthest off", "residual", "times its noise"), rows)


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
    ending = summary_text.convergence_sentence(result.summary)
    known = [name for name in SOLVER_FIELDS if summary.get(name) is not None]
    fields = [f"{name} ({cell(summary[name])}): {SOLVER_FIELDS[name]}." for name in known]
    return joined([tag("p", f"{ending} {statements.finish_sentence(result)}"), bullets(fields)])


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
