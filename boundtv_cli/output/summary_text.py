"""What a finished run prints: the reservoir first, then the fit, and then the optimiser."""

import re

from boundtv_cli.core.text import counted, number
from boundtv_cli.output import statements
from boundtv_cli.output.reservoirs import apart, has_several, reservoir_title
from boundtv_cli.problem.result import Fit, Result
from boundtv_cli.problem.summary import ConstraintSummary, FitSummary, ResolutionSummary, Summary

MOST_REGIONS, MOST_COMPARTMENTS = 12, 5
"""The regions, or else the compartments, that get a line each. Both are judgements."""

PROVISIONAL = "The run did not finish, so these figures are provisional or incomplete."


def describe(result: Result) -> list[str]:
    """The lines to print: what the run found, a blank line, and how it went."""
    lines = _several_lines(result) if has_several(result) else _reservoir_lines(result)
    if result.summary["status"] != "converged":
        lines.append(PROVISIONAL)
    lines += ["", *_run_lines(result)]
    # A name from a user's file must not move the cursor or recolour the terminal.
    return [re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line) for line in lines]


def _run_lines(result: Result) -> list[str]:
    summary = result.summary
    fits = zip(summary["observations"], result.fits, strict=True)
    lines = [
        *(_fit_sentence(entry, fit, result.per_year) for entry, fit in fits),
        statements.blunder_sentence(result),
        *([] if has_several(result) else check_sentences(result)),
        alpha_sentence(summary),
        convergence_sentence(summary),
        statements.finish_sentence(result),
    ]
    return [line for line in lines if line]


def _several_lines(result: Result) -> list[str]:
    """Each reservoir's lines under its name, and then their sum."""
    lines = []
    for reservoir in apart(result).values():
        own = [*_reservoir_lines(reservoir), *check_sentences(reservoir)]
        lines += [f"{reservoir_title(reservoir.summary)}:", *(f"  {line}" for line in own)]
    return [line for line in (*lines, statements.total_sentence(result)) if line]


def _reservoir_lines(result: Result) -> list[str]:
    lines = [f"Model: {statements.model_sentence(result)}", *_volume_and_region_lines(result)]
    assumed = statements.assumptions(result)
    lines.append(f"Assumed: {'; '.join(f'{name} {text}' for name, text in assumed.items())}.")
    return lines


def _volume_and_region_lines(result: Result) -> list[str]:
    def ranged(value: str, ends: str, *, of_volume: bool = False) -> str:
        name = statements.range_name(result, of_volume=of_volume)
        return f"{value} ({name}: {ends})" if ends else value

    when = statements.last_date_phrase(result, "by")
    volumes = [ranged(*volume, of_volume=True) for volume in statements.volume_estimates(result)]
    lines = [f"Volume change: {volumes[0]}{when}."] if volumes else []
    given, entries = bool(result.summary.get("regions")), statements.region_entries(result)
    most = MOST_REGIONS if given else MOST_COMPARTMENTS
    rates = statements.latest_rates(result)
    for index, mean in enumerate(statements.estimates(entries, result.unit)[:most]):
        name = f"Region {entries[index]['name']}" if given else entries[index]["name"].capitalize()
        volume = f", volume {volumes[index + 1]}" if volumes else ""
        lines.append(f"{name}: mean {ranged(*mean)}{volume}{when}.")
        if rates:
            since = result.summary["intervals"][-2]
            lines.append(f"  Its rate since {since}: {ranged(*rates[index])}.")
    if len(entries) > most:
        lines.append(f"summary.json has {len(entries) - most:,} more.")
    return lines


def convergence_sentence(summary: Summary) -> str:
    """How the optimiser ended, and what was proven.

    With many data nearly all of J is noise, so the gap is also given as a share of TV.
    """
    if summary["method"] == "forward":
        return "A given model, predicted and judged; nothing was solved."
    steps = counted(summary["iterations"], "iteration")
    facts = []
    if (gap := summary.get("gap")) is not None:
        facts.append(f"the objective is proven within {_percent(gap)} of its optimum")
    elif summary.get("optimality") is not None:
        facts.append(f"the optimality residual is {number(summary['optimality'], digits=2)}")
    else:
        facts.append("there is no proof of how near the optimum it is")
    if summary["method"] in ("paper", "clip-each"):
        facts.append("(the tolerance is on ‖Δm‖/‖m‖)")
    elif summary.get("tolerance") is not None and summary["method"] in ("bound-tv", "tv"):
        tolerance = summary["tolerance"]
        shown = number(tolerance) if gap is None else f"{number(100 * tolerance)}%"
        facts.append(f"(tolerance {shown})")
    text = " ".join(facts)
    if (in_tv := summary.get("gap_in_tv")) is not None:
        text += f", which is {_percent(in_tv)} of the model's total variation"
    opening, advice = {
        "converged": ("Converged in", ""),
        "max_iterations": ("Not converged after", " Raise inversion.max_iterations."),
        "interrupted": ("Interrupted after", " Carry on with --resume."),
    }[summary["status"]]
    return f"{opening} {steps} of {summary['method']}: {text}.{advice}"


def _percent(share: float) -> str:
    """An upper limit in per cent. One below a millionth is raised to that, to keep it short."""
    return f"{number(max(100 * share, 1e-4), digits=2)}%"


def alpha_sentence(summary: Summary) -> str:
    """The value of α, and the reason for it."""
    reason = str(summary.get("alpha_reason") or "").rstrip(".")
    value = f"α = {number(summary['alpha'])}"
    return f"{value}: {reason}." if reason else f"{value}."


def check_sentences(result: Result) -> list[str]:
    """The error against a true model, the constraints and the resolution, where they apply."""
    summary, lines = result.summary, []
    if summary.get("model_error") is not None:
        lines.append(f"Error against the true model: {number(summary['model_error'])}.")
    if constraints := summary.get("constraints"):
        text = _count_constraints(constraints, "active")
        if any(entry.get("violated") for entry in constraints):
            text += f"; {_count_constraints(constraints, 'violated')}"
        lines.append(f"Constraints: {text}.")
    if summary.get("resolution"):
        lines.append(_resolution_sentence(summary["resolution"], result.unit))
    return lines


def _count_constraints(constraints: list[ConstraintSummary], state: str) -> str:
    found = [str(entry["name"]) for entry in constraints if entry.get(state)]
    names = f" ({statements.listed(found)})" if found else ""
    return f"{len(found)} of {len(constraints)} {state}{names}"


def _fit_sentence(entry: FitSummary, fit: Fit, per_year: bool) -> str:
    counts = f"{counted(entry['used'], 'point')} used"
    if entry["dropped"]:
        counts += f", {entry['dropped']:,} dropped"
    return f"Fit to {entry['name']} ({counts}): {statements.fit_phrase(entry, fit, per_year)}."


def _resolution_sentence(tests: list[ResolutionSummary], unit: str) -> str:
    resolved = [test for test in tests if (test["seen"] or 0) >= 0.5]
    if not resolved:
        return "Resolution: no test compartment was seen in half of the places tried."
    least = min(resolved, key=lambda test: (test["size"], abs(test["contrast"])))
    return (
        f"Resolution: a compartment {number(least['size'], 'm')} wide with a contrast of "
        f"{number(least['contrast'], unit)} was seen in {least['seen']:.0%} of the places tried."
    )
