"""The manual's links lead somewhere, its configs load, and it describes what the code returns."""

import dataclasses
import re
from typing import get_args

import pytest
import yaml
from lab import ROOT
from pages import PAGES, blocks, prose

import boundtv_cli
from boundtv_cli.config.loader import load_config
from boundtv_cli.core.codes import Code
from boundtv_cli.core.findings import Finding
from boundtv_cli.problem.result import Fit

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def links(page):
    text = re.sub(r"`[^`\n]*`", "code", prose(page))
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", text) if "://" not in link]


def anchors(page):
    """The headings' anchors, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_resolve(page):
    def resolves(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {ROOT / link for link in links(PAGES[0])}


@each_page
def test_configs_load(page, tmp_path):
    """A block that has only some sections is loaded with the rest of a plain reservoir."""
    axis = {"start": 0, "stop": 8000, "cells": 10}
    grid = {"geometry": "map", "depth": 1000, "thickness": 50, "x": axis, "y": axis}
    if page.name == "simulator.md":
        grid = {"simulator": "FIELD.EGRID"}
    for language, text in blocks(page):
        if language != "yaml":
            continue
        config = yaml.safe_load(text)
        reservoir = config.get("reservoir", {})
        if not {"x", "simulator"} & set(reservoir) and "reservoirs" not in config:
            rock = {"young_mpa": 5000} | reservoir.get("rock", {})
            config["reservoir"] = grid | reservoir | {"rock": rock}
            text = yaml.safe_dump({"observations": "survey.csv"} | config)
        (tmp_path / "block.yaml").write_text(text, "utf-8")
        assert load_config(tmp_path / "block.yaml").observations


@pytest.mark.parametrize("kind", [boundtv_cli.Result, boundtv_cli.Solution, Fit])
def test_the_python_page_names_every_field(kind):
    named = set(re.findall(r"`(\w+)`", prose(ROOT / "docs" / "python.md")))
    assert {field.name for field in dataclasses.fields(kind)} - named == set()


def test_the_findings_page_has_every_code_with_its_severity_cause_and_cure():
    rows = re.findall(
        r"^\| `(.+?)` \| (\w+) \| .+ \| .+ \|$", prose(ROOT / "docs/findings.md"), re.M
    )
    assert sorted(rows) == sorted((code, Finding(code, "").severity) for code in get_args(Code))


def test_the_outputs_page_reads_a_result(lab):
    lab.run("invert", ROOT / "configs" / "simulator.yaml", "-o", "out", "--no-plots")
    ((_, snippet),) = blocks(ROOT / "docs" / "outputs.md")
    exec(snippet, {})
