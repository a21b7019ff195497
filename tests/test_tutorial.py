"""The tutorial, pasted block by block, gives what the page says.

With BOUNDTV_REFRESH=1, the test first writes the output, the figures and the pictures that it gets
into the page. A comment `<!-- lines: PATTERN -->` says which lines of output a block quotes.
"""

import json
import os
import re
import shlex
import shutil
import textwrap

import pytest
from lab import ROOT
from pages import blocks
from PIL import Image

PAGE = ROOT / "docs" / "tutorial.md"
QUOTE = re.compile(r"(?s)(<!-- lines: (.*?) -->\n```text\n).*?```")
NUMBER = re.compile(r"\d+(?:\.\d+)?")
PICTURES = {"check.png": "tutorial-data.png", "model.png": "tutorial-model.png"}


def follow(lab, monkeypatch):
    """Do what the page says. Returns the outputs that it quotes, and each inversion's summary."""
    folder, output, quoted, summaries = lab.folder, "", [], []
    for language, text in blocks(PAGE):
        if language == "yaml":
            (folder / text.splitlines()[0].removeprefix("# ")).write_text(text, "utf-8")
        elif language == "text":
            quoted.append(output)
        else:
            for line in text.replace("\\\n", "").splitlines():
                match shlex.split(line):
                    case ["cp", "-r", source, target]:
                        shutil.copytree(ROOT / source, folder / target)
                    case ["cd", name]:
                        monkeypatch.chdir(folder := folder / name)
                    case ["boundtv", command, *arguments]:
                        output = lab.run(command, *arguments)
                        if command == "invert":
                            summaries.append(json.loads((folder / "out/summary.json").read_text()))
                    case _:
                        pytest.fail(f"unknown command: {line}")
    return quoted, summaries


def figures(summary):
    return [*(region["mean"] for region in summary["regions"]), summary["volume_change_m3"] / 1e6]


def ends(summary, end):
    volume = summary["uncertainty"][f"volume_{end}_m3"] / 1e6
    return [*(region[end] for region in summary["regions"]), volume, summary["calibration"][end]]


def filled(page, quoted, rows):
    """The page with these outputs in its quotes, and these rows in its tables and conclusion."""
    outputs = iter(quoted)

    def quote(match):
        lines = [line for line in next(outputs).splitlines() if re.search(match[2], line)]
        assert lines, match[2]
        wrapped = (textwrap.fill(line, 100, break_on_hyphens=False) for line in lines)
        return match[1] + "\n".join([*wrapped, "```"])

    page = QUOTE.sub(quote, page)
    assert next(outputs, None) is None
    for label, values in rows.items():
        cells = "| {:.1f} | {:.1f} | {:.2f} | {:.1f} |".format(*values).replace("-", "−")
        page, count = re.subn(rf"(?m)^\| {label} \|.*$", f"| {label} {cells}", page)
        assert count == 1, label
    final = (rows[label] for label in ("With wells", "High end", "Low end of the 90% range"))
    for block, (mean, least, most) in zip(("west", "east"), zip(*final, strict=True), strict=False):
        words = f"{-mean:.1f} MPa in the {block} block (90% range {-least:.1f} to {-most:.1f})"
        page, count = re.subn(rf"[\d.]+ MPa in the {block} block \(.*?\)", words, page)
        assert count == 1, block
    return page


def assert_reads_alike(line, found):
    """The words are the same, and each number is within one unit of its last digit."""
    assert NUMBER.sub("#", line) == NUMBER.sub("#", found)
    for stated, value in zip(NUMBER.findall(line), NUMBER.findall(found), strict=True):
        unit = 10.0 ** -len(stated.partition(".")[2])
        assert float(stated) == pytest.approx(float(value), abs=1.01 * unit), found


def test_the_tutorial_gives_what_it_says(lab, monkeypatch):
    quoted, (uniform, layered, final) = follow(lab, monkeypatch)
    true = json.loads((ROOT / "sample_data/tutorial/truth.json").read_text())
    factor = true["compressibility_per_mpa"] / 1e-4
    truth = [true["west_mpa"], true["east_mpa"], true["volume_change_m3"] / 1e6, factor]
    low, high = ends(final, "low"), ends(final, "high")
    rms = [1000 * summary["observations"][1]["rms"] for summary in (uniform, layered, final)]
    rows = {
        "Uniform rock": [*figures(uniform), rms[0]],
        "With layers": [*figures(layered), rms[1]],
        "With wells": [*figures(final), final["calibration"]["factor"]],
        "Low end of the 90% range": low,
        "High end": high,
        "The truth": truth,
    }
    page = filled(PAGE.read_text("utf-8"), quoted, rows)
    if os.environ.get("BOUNDTV_REFRESH"):
        PAGE.write_text(page, "utf-8")
        for name, kept in PICTURES.items():
            with Image.open(f"out/{name}") as picture:
                picture.convert("RGB").reduce(2).quantize().save(PAGE.with_name(kept))
    for line, found in zip(PAGE.read_text("utf-8").splitlines(), page.splitlines(), strict=True):
        assert_reads_alike(line, found)

    # What the prose says of these figures.
    assert [output.count("Warning:") for output in quoted[:2]] == [2, 0]
    assert uniform["verdict"] == layered["verdict"] == final["verdict"] == "ok"
    assert all(entry["chi2"] < 1.5 for entry in final["observations"])
    assert all(a < value < b for a, value, b in zip(low, truth, high, strict=True))
    assert rms[0] > rms[1] == pytest.approx(rms[2], rel=0.05)
    west, east, volume = figures(layered)
    assert figures(final) == pytest.approx([0.7 * west, 0.7 * east, volume], rel=0.05)
    assert volume == pytest.approx(-1.2, abs=0.05)
    for name in re.findall(r"`(out/[\w.]+)`", page):
        assert (lab.folder / "tutorial" / name).is_file()
