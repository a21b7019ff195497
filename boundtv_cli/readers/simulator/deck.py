"""The text of a simulator's deck, or of a GRDECL file, as the keywords that the simulator sees."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import check_file, decode
from boundtv_cli.readers.simulator.header import dimensions

MAX_DECK_BYTES = 2**29  # A deck's text is parsed in memory, and may hold a grid. A judgement.
_MAX_INCLUDES = 500  # Files that each include the next twice would otherwise never end.
SECTIONS = ("GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")
_COMMENT = re.compile(r"('[^'\n]*')|--.*")
_PASSED_OVER = re.compile(  # A title, a skipped block, and a block about a local refinement.
    r"^[ \t]*(?:TITLE[ \t]*\n[^\n]*|SKIP(?:100)?(?!\S).*?(?:^[ \t]*ENDSKIP|\Z)"
    r"|(?:CARFIN|RADFIN4?|REFINE)(?!\S).*?^[ \t]*ENDFIN)",
    re.MULTILINE | re.DOTALL | re.IGNORECASE,
)
_RECORD = re.compile(r"""\s*+((?:'[^'\n]*'|"[^"\n]*"|[^/])*+)(/.*)?""")
_ITEM = re.compile(r"""(?=[^\s,])(?:(\d{1,2})\*)?('[^']*'|"[^"]*"|[^\s,'"]*)""")


@dataclass(frozen=True)
class Entry:
    """A keyword and the text that follows it.

    A keyword that takes a list gives one entry with no text, and then one for each record.
    """

    keyword: str
    text: str
    place: str

    @property
    def items(self) -> list[str]:
        """The words of the text. `2*5` is two fives, and `2*` two defaults, which are empty."""
        words = _ITEM.findall(_RECORD.findall(self.text)[0][0])
        return [word.strip("'\" ") for count, word in words for _ in range(int(count or 1))]


def text_holds(path: Path, pattern: str) -> bool:
    """Whether this is a text file in which `pattern` is found outside the comments."""
    try:
        check_file(path, MAX_DECK_BYTES)
        with path.open("rb") as file:
            binary = re.search(rb"[\x01-\x08]", file.read(64))
        return not binary and re.search(pattern, _live_text(path)) is not None
    except InputError:
        return False


def read_deck(path: Path, lists: Collection[str] = ()) -> list[Entry]:
    """The entries up to END, with those of each included file in the place of its INCLUDE.

    `lists` names keywords which, like FAULTS, take a list of records that a lone slash ends.
    """
    aliases: dict[str, str] = {}
    included: list[Path] = []

    def expand(*chain: Path) -> Iterator[Entry]:
        findings.opened(chain[-1])
        entries = _entries(chain[-1], {"FAULTS", "PATHS", *lists})
        for entry in takewhile(lambda entry: entry.keyword != "ENDINC", entries):
            if entry.keyword == "PATHS" and entry.items:
                aliases[f"${entry.items[0]}"] = entry.items[-1]
            if entry.keyword != "INCLUDE":
                yield entry
            elif file := _included_file(entry, chain, aliases):
                included.append(file)
                if len(included) > _MAX_INCLUDES:
                    raise InputError(f"{path} includes over {_MAX_INCLUDES} files. Name one.")
                yield from expand(*chain, file)

    return list(takewhile(lambda entry: entry.keyword != "END", expand(path)))


def cell_box(
    items: list[str], shape: Sequence[int], continua: int, place: str
) -> tuple[slice, ...]:
    """The k, j and i of the cells I1 I2 J1 J2 K1 K2, by default all, in a grid of `shape`.

    With two `continua`, the fractures' layers follow the matrix's.
    """
    words, spans = iter(items), []
    for axis, count in zip("IJK", (shape[2], shape[1], continua * shape[0]), strict=True):
        low, high = next(words, "") or "1", next(words, "") or str(count)
        if not re.fullmatch("[0-9]{2,18}", low + high) or not 1 <= int(low) <= int(high) <= count:
            raise InputError(
                f"{place}: {axis} runs from {low} to {high}, but the grid has "
                f"{dimensions(tuple(shape))} cells. Check that the file is for this grid."
            )
        spans.append(slice(int(low) - 1, int(high)))
    return tuple(spans[::-1])


def _included_file(entry: Entry, chain: tuple[Path, ...], aliases: dict[str, str]) -> Path | None:
    """The file that an INCLUDE names, from the folder of the first file of `chain` or the last."""
    words = _ITEM.search(entry.text)  # Not `items`, since a path without quotes may hold slashes.
    name = words[2].strip("'\" ").replace("\\", "/").rstrip("/") if words else ""
    name = re.sub(r"\$\w+", lambda alias: aliases.get(alias[0], alias[0]), name)
    files = (chain[0].parent / name, chain[-1].parent / name)
    file = next(filter(os.path.isfile, files), None)
    if file and not any(map(file.samefile, chain)):
        return file
    findings.warn(
        "unused-content",
        f"{entry.place}: INCLUDE is not followed, because {name[:200]!r} "
        f"{'leads back here' if file else 'is not there'}. Correct its path, or copy the file.",
    )
    return None


def _live_text(path: Path) -> str:
    """A file's text without comments and skipped blocks, but with their line ends."""
    if path.stat().st_size:
        check_file(path, MAX_DECK_BYTES)
    text = _COMMENT.sub(r"\1", decode(path.read_bytes(), path)[0])
    return _PASSED_OVER.sub(lambda block: "\n" * block[0].count("\n"), text)


def _entries(path: Path, lists: set[str]) -> Iterator[Entry]:
    """The entries of one file. A keyword stands alone on its line, unless it is a known one."""
    known = "|".join([*lists, *SECTIONS, "INCLUDE", "BOX", "ENDBOX", "ENDINC", "END"])
    keyword = re.compile(rf"(?im)^[ \t]*((?:{known})(?!\S)|[A-Z][\w+-]*(?=[ \t]*$))")
    text, line, counted = _live_text(path), 1, 0

    def place(position: int) -> str:
        nonlocal line, counted
        line, counted = line + text.count("\n", counted, position), position
        return f"{path}, line {line}"

    found = keyword.search(text)
    while found:
        name, start = found[1].upper(), found.end()
        if name in lists:
            yield Entry(name, "", place(start))
        while name in lists and (record := _RECORD.match(text, start)) and record[1]:
            if not record[2]:
                raise InputError(f"{path}: the last record of {name} does not end with a slash.")
            yield Entry(name, record[1], place(record.start(1)))
            start = record.end()
        found = keyword.search(text, start)
        if name not in lists:
            yield Entry(name, text[start : found.start() if found else None], place(start))
