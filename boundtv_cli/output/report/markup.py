"""Pieces of HTML. Text becomes markup only here, where it is escaped."""

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from PIL.PngImagePlugin import PngImageFile

from boundtv_cli.core.text import number

MOST_ROWS, MOST_CHARACTERS = 200, 200_000
"""The limits of a table and of one text. They keep the page short whatever the run, and
summary.json has the rest. Both are judgements."""

PICTURE_BYTES = 3_000_000
"""The pictures' share of the page, before base64 adds a third: 4 MB of the page's 10."""
PIXELS_PER_INCH = 110
"""The size at which the page shows a picture, whatever its dpi."""


class Markup(str):
    """HTML, as opposed to text that is still to be escaped."""


def tag(name: str, *content: object, **attributes: str) -> Markup:
    """An element. Content that is not Markup is escaped. The attribute `kind` is its class."""
    pairs = {"class" if key == "kind" else key: value for key, value in attributes.items() if value}
    opening = "".join(f' {key}="{html.escape(value)}"' for key, value in pairs.items())
    return Markup(f"<{name}{opening}>{joined(content)}</{name}>")


def joined(content: Iterable[object]) -> Markup:
    """Markup and text, one after another."""
    return Markup("".join(item if isinstance(item, Markup) else _escaped(item) for item in content))


def bullets(items: Sequence[str]) -> Markup:
    """A list, or nothing if there are no items."""
    return tag("ul", *(tag("li", item) for item in items[:MOST_ROWS])) if items else Markup()


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Markup:
    """A table without its empty columns. On a narrow screen it becomes a list by row."""
    if not rows:
        return Markup()
    kept = [at for at in range(len(header)) if any(row[at] not in ("", "–") for row in rows)]
    lines = [tag("thead", tag("tr", *(tag("th", header[at]) for at in kept)))]
    for row in rows[:MOST_ROWS]:
        lines.append(tag("tr", *(tag("td", row[at], title=header[at]) for at in kept)))
    rest = tag("p", f"summary.json has {len(rows) - MOST_ROWS:,} more.", kind="note")
    return joined([tag("table", *lines), rest if len(rows) > MOST_ROWS else ""])


def cell(value: Any) -> str:
    """A value of the summary, as text for a table."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name}: {cell(item)}" for name, item in value.items()) or "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float | int):
        return number(value, digits=5 if isinstance(value, float) else 12)
    return "–" if value is None else str(value)


def pictures(files: Mapping[str, Sequence[Path]]) -> dict[str, Markup]:
    """Each subject's pictures, embedded in the order given until their share of the page is used.

    If they do not all fit as PNG, they go in as JPEG. One that still does not is named instead.
    """
    crowded = sum(path.stat().st_size for paths in files.values() for path in paths) > PICTURE_BYTES
    room, found = PICTURE_BYTES, {}
    for subject, paths in files.items():
        parts = []
        for path in paths:
            content, kind = path.read_bytes(), "png"
            with PngImageFile(path) as image:
                width = round(image.width * PIXELS_PER_INCH / image.info["dpi"][0])
                jpeg = _as_jpeg(image, width) if crowded else content
            if len(jpeg) < len(content):
                content, kind = jpeg, "jpeg"
            if len(content) > room:
                parts.append(tag("p", f"See {path.name}, beside this page.", kind="note"))
                continue
            room -= len(content)
            source = f"data:image/{kind};base64,{base64.b64encode(content).decode('ascii')}"
            parts.append(Markup(f'<img alt="Plot: {subject}" src="{source}" width="{width}">'))
        found[subject] = joined(parts)
    return found


def _as_jpeg(image: PngImageFile, width: int) -> bytes:
    buffer = io.BytesIO()
    image.thumbnail((width, image.height))
    image.convert("RGB").save(buffer, "jpeg", quality=85)
    return buffer.getvalue()


def _escaped(item: object) -> str:
    text = str(item)
    if len(text) > MOST_CHARACTERS:
        text = f"{text[:MOST_CHARACTERS]}\n… (the rest is in result.h5)"
    return html.escape(text)
