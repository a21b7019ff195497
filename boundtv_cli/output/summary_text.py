"""What a finished run prints. The reservoir comes last, where it stays on the screen."""

import re

from boundtv_cli.core.text import counted, number
from boundtv_cli.output import statements
from boundtv_cli.problem.result import Fit, Result
from boundtv_cli.problem.summary import ConstraintSummary, FitSummary, ResolutionSummary, Summary

MOST_REGIONS, MOST_COMPARTMENTS = 12, 5
"""The regions, or else the compartments, that get a line each. Both are judgements."""

PROVISIONAL = "The run did not finish, so these figures are provisional or incomplete."


def describe(result: Result) -> list[str]:
    """The lines to print: how the run went, a blank line, and what it found."""
    lines = [*_run_lines(result), "", *_reservoir_lines(result)]
    # A name from a user's file must not move the cursor or recolour the terminal.
    return [re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line) for line in lines]


def _run_lines(result: Result) -> list[str]:
    summary = result.summary
    lines = [convergence_sentence(summary), statements.finish_sentence(result)]
    lines = [*filter(None, lines), alpha_sentence(summary)]
    for entry, fit in zip(summary["observations"], result.fits, strict=True):
        lines.append(_fit_sentence(entry, fit, result.per_year))
    return lines + check_sentences(result)


def _reservoir_lines(result: Result) -> list[str]:
    summary = result.summary
    lines = [f"Model: {statements.model_sentence(result)}", *_volume_and_region_lines(result)]
    lines.append(f"Data: {statements.data_verdict(result).text}")
    assumed = statements.assumptions(result)
    lines.append(f"Assumed: {'; '.join(f'{name} {text}' for name, text in assumed.items())}.")
    if summary["status"] != "converged":
        lines.append(PROVISIONAL)
    return lines


def _volume_and_region_lines(result: Result) -> list[str]:
    def ranged(value: str, ends: str) -> str:
        return f"{value} ({statements.range_name(result)}: {ends})" if ends else value

    lines, when = [], statements.last_date_phrase(result, "by")
    if result.summary.get("volume_change_m3") is not None:
        lines.append(f"Volume change: {ranged(*statements.volume_estimate(result))}{when}.")
    given, entries = bool(result.summary.get("regions")), statements.region_entries(result)
    most = MOST_REGIONS if given else MOST_COMPARTMENTS
    for entry in entries[:most]:
        name = f"Region {entry['name']}" if given else entry["name"].capitalize()
        text = f"{name}: mean {ranged(*statements.mean_estimate(entry, result))}"
        if entry.get("volume_change_m3") is not None:
            text += f", volume {ranged(*statements.volume_estimate(result, entry))}"
        lines.append(f"{text}{when}.")
    if len(entries) > most:
        lines.append(f"summary.json has {len(entries) - most:,} more.")
    return lines


def convergence_sentence(summary: Summary) -> str:
    """How the optimiser ended, and what was proven.

    With many data nearly all of J is noise, so the gap is also given as gap · J / TV.
    """
    if summary["method"] == "forward":
        return "A given model, predicted and judged; nothing was solved."
    steps = counted(summary["iterations"], "iteration")
    facts = []
    if summary.get("gap") is not None:
        gap = number(summary["gap"], digits=2)
        facts.append(f"the objective is proven within {gap} of its optimum")
    elif summary.get("optimality") is not None:
        facts.append(f"the optimality residual is {number(summary['optimality'], digits=2)}")
    else:
        facts.append("there is no proof of how near the optimum it is")
    if summary["method"] in ("paper", "clip-each"):
        facts.append("(the tolerance is on ‖Δm‖/‖m‖)")
    elif summary.get("tolerance") is not None and summary["method"] in ("bound-tv", "tv"):
        facts.append(f"(tolerance {number(summary['tolerance'])})")
    text = " ".join(facts)
    if summary.get("gap_in_tv") is not None:
        text += f"; gap · J / TV is {number(summary['gap_in_tv'], digits=2)}"
    opening, advice = {
        "converged": ("Converged in", ""),
        "max_iterations": ("Not converged after", " Raise inversion.max_iterations."),
        "interrupted": ("Interrupted after", " Carry on with --resume."),
    }[summary["status"]]
    return f"{opening} {steps} of {summary['method']}: {text}.{advice}"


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
    facts = [f"rms {statements.rms_text(entry['rms'], fit, per_year)}"]
    if fit.sigma is not None:
        facts.append(f"χ² {number(entry['chi2'])} per value")
    facts.append(f"{counted(entry['used'], 'point')} used")
    if entry["dropped"]:
        facts.append(f"{entry['dropped']:,} dropped")
    if marked := int(fit.down_weighted.sum()):
        facts.append(f"{counted(marked, 'value')} down-weighted")
    return f"Fit to {entry['name']}: {', '.join(facts)}."


def _resolution_sentence(tests: list[ResolutionSummary], unit: str) -> str:
    resolved = [test for test in tests if (test["seen"] or 0) >= 0.5]
    if not resolved:
        return "Resolution: no test compartment was seen in half of the places tried."
    least = min(resolved, key=lambda test: (test["size"], abs(test["contrast"])))
    return (
        f"Resolution: a compartment {number(least['size'], 'm')} wide with a contrast of "
        f"{number(least['contrast'], unit)} was seen in {least['seen']:.0%} of the places tried."
    )
