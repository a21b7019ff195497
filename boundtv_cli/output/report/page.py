"""`report.html`: the whole result in one page that needs no network, and reads without scripts."""

import base64
import hashlib
import itertools
import json
from importlib import resources
from pathlib import Path

from boundtv_cli.core.findings import opened, recording
from boundtv_cli.output.files import store
from boundtv_cli.output.files.directory import claim, publish
from boundtv_cli.output.report import markup, sections
from boundtv_cli.output.reservoirs import has_several
from boundtv_cli.problem.result import Result

PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:;
      style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
{title}
<style>
{style}</style>
</head>
<body>
<main>
{heading}
{answer}
{sections}</main>
<script type="application/json" id="data">{data}</script>
<script>{script}</script>
</body>
</html>
"""


def redraw(source: Path) -> Result:
    """Replace the pictures and the page beside a `result.h5`, from that file alone."""
    with recording(), claim(source.parent):
        opened(source)
        result = store.load(source)
        with publish(source.parent, joining=source.name) as staging:
            write_report(result, staging)
    return result


def write_report(result: Result, directory: Path) -> None:
    """Draw the result's pictures into `directory`, and the page that holds them all."""
    # These import matplotlib, which is slow to load.
    from boundtv_cli.output.plots.drawing.canvas import presenting
    from boundtv_cli.output.plots.gallery import draw_result
    from boundtv_cli.output.report.explorer import explorer_data

    forms = result.summary.get("figures", ["png"])
    with presenting(result.summary | {"figures": [*forms, "png"]}):  # the page holds PNGs
        files = draw_result(result, directory)
    pictures = markup.pictures(files)
    if "png" not in forms:
        for path in itertools.chain(*files.values()):
            path.unlink()
    place = f"{len(result.reservoirs)} reservoirs" if has_several(result) else "the reservoir"
    title = result.title or f"{result.quantity.capitalize()} in {place}"
    script = _resource("explorer.js")
    page = PAGE.format(
        title=markup.tag("title", title),
        heading=sections.heading(result, title),
        style=_resource("report.css"),
        answer=sections.first_screen(result, pictures["model"]),
        sections=sections.later_sections(result, pictures),
        # Without a "<", no name can end the element that holds the data.
        data=json.dumps(explorer_data(result), allow_nan=False).replace("<", r"\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    (directory / "report.html").write_text(page, "utf-8", "backslashreplace", newline="\n")


def _resource(name: str) -> str:
    return resources.files("boundtv_cli.output.report").joinpath(name).read_text("utf-8")
