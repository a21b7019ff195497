"""The manual's pages, taken apart for the tests that follow them."""

import re

from lab import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "benchmarks/README.md"]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    """The language and the text of each fenced block."""
    return FENCED.findall(page.read_text("utf-8"))


def prose(page):
    """The page without its fenced blocks."""
    return FENCED.sub("", page.read_text("utf-8"))
