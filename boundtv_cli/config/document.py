"""YAML as a tree of untyped text, each entry with the place it came from.

Scalars stay text until the schema says what they should be, so YAML 1.1's guesses (`no` as
false, `010` as 8, `1:30` as 90, `1e-4` as a string) never apply.
"""

import copy
import functools
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import yaml

from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import fold

# Limits far above any config written by hand, which keep a hostile one from filling the memory.
MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_ENTRIES = 200_000
_LIBYAML_ABOVE = 5000  # characters; on a shorter text, the faster parser saves nothing noticeable
_NULLS = ("", "~", "null", "Null", "NULL")
_CURLY_QUOTED = re.compile(r"[“„‘«](.*)[”“’»]")


@dataclass
class Entry:
    """One value of a config, with the file and line, or the `--set`, that gave it."""

    value: "str | list[Entry] | dict[str, Entry] | None"
    place: str
    quoted: bool = False
    overridden: bool = False
    spelling: str = ""
    """Its key as it was typed, before `key_name`."""


@functools.lru_cache(maxsize=1024)
def key_name(text: str) -> str:
    """A key as the schema spells it: in lower case, with underscores for blanks and hyphens."""
    return re.sub(r"[\s-]+", "_", fold(text))


def parse(text: str, source: str, *, numbered: bool = True) -> Entry:
    """Parse one YAML document. Places are `source`, with a line if `numbered`."""
    text = _normalise_whitespace(text, source)
    if yaml.__with_libyaml__ and len(text) > _LIBYAML_ABOVE:
        with suppress(yaml.YAMLError, ValueError):  # PyYAML's own parser gives clearer errors
            return _TreeBuilder(yaml.parse(text, yaml.CSafeLoader), source, numbered).document()
    try:
        return _TreeBuilder(yaml.parse(text, yaml.SafeLoader), source, numbered).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f"{source}, line {mark.line + 1}" if mark and numbered else source
        opened = error.context_mark
        context = f" {error.context} from line {opened.line + 1}" if opened and numbered else ""
        raise InputError(
            f"{place}: not valid YAML: {error.problem}{context}. Check the indentation and "
            "brackets, and put text that holds : # or \\ in single quotes."
        ) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}.") from error


def from_python(value: Any, place: str, depth: int = 0) -> Entry:
    """The same tree, from dicts, lists and scalars."""
    if depth > MAX_DEPTH:
        raise InputError(f"{place}: nested more than {MAX_DEPTH} levels deep.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None:
        return Entry(None, place)
    if isinstance(value, Mapping):
        keys = {str(k): from_python(v, place, depth + 1) for k, v in value.items()}
        return Entry({key_name(k): replace(v, spelling=k) for k, v in keys.items()}, place)
    if isinstance(value, list | tuple):
        return Entry([from_python(item, place, depth + 1) for item in value], place)
    return Entry(str(value), place, quoted=isinstance(value, str | os.PathLike))


def _normalise_whitespace(text: str, source: str) -> str:
    """Turn tabs and no-break spaces into the spaces that YAML asks for."""
    text = re.sub(
        r"(?m)^[ \xa0]+|(?<=[:,-])\xa0+|(?<!\xa0)\xa0+(?=#|$)", lambda run: " " * len(run[0]), text
    )
    tabbed = re.search(r"(?m)^ *\t[ \t]*[^\s#]", text)
    if tabbed and re.search(r"(?m)^ +[^\s#]", text):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(
            f"{source}, line {line}: indented with a tab where other lines use spaces, so its "
            "level is unclear. Indent with spaces only."
        )
    return re.sub(r"(?m)^\t+", lambda run: "  " * len(run[0]), text).replace("\t", " ")


class _TreeBuilder:
    """Builds entries from YAML's events, and limits their number and depth as aliases expand."""

    def __init__(self, events: Iterator[Any], source: str, numbered: bool) -> None:
        self.events = events
        self.source = source
        self.numbered = numbered
        self.anchors: dict[str, tuple[Entry, int, int]] = {}  # with its size and its height
        self.count = 0
        self.deepest = 0

    def document(self) -> Entry:
        root = Entry(None, self.source)
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                entry = self.entry(event, 0)
                if entry.value is not None and root.value is not None:
                    raise InputError(f"{entry.place}: a second YAML document. Remove the ---.")
                root = root if entry.value is None else entry
        return root

    def place(self, event: Any) -> str:
        return f"{self.source}, line {event.start_mark.line + 1}" if self.numbered else self.source

    def check_size(self, entries: int, depth: int, place: str) -> None:
        self.count += entries
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: nested more than {MAX_DEPTH} levels deep.")
        if self.count > MAX_ENTRIES:
            raise InputError(
                f"{place}: more than {MAX_ENTRIES:,} entries once aliases are expanded. "
                "Put long lists of points in a file."
            )

    def entry(self, event: Any, depth: int) -> Entry:
        place = self.place(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{place}: *{event.anchor} names no complete anchor above it.")
            target, size, height = self.anchors[event.anchor]
            self.check_size(size, depth + height, place)
            return copy.deepcopy(target)
        if event.tag and not re.search(r":(str|int|float|bool|null|map|seq|timestamp)$", event.tag):
            raise InputError(f"{place}: YAML tags such as {event.tag} are not read. Remove it.")
        count, deepest, self.deepest = self.count, self.deepest, depth
        self.check_size(1, depth, place)
        if isinstance(event, yaml.ScalarEvent):
            entry = _scalar(event.value, bool(event.style), place)
        elif isinstance(event, yaml.SequenceStartEvent):
            entry = Entry([self.entry(item, depth + 1) for item in self.children()], place)
        else:
            entry = Entry(self.mapping(depth + 1), place)
        if event.anchor:
            self.anchors[event.anchor] = entry, self.count - count, self.deepest - depth
        self.deepest = max(self.deepest, deepest)
        return entry

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, depth: int) -> dict[str, Entry]:
        explicit: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        lines: dict[str, int] = {}
        for event in self.children():
            place = self.place(event)
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"{place}: a key must be a plain name.")
            name = key_name(event.value)
            entry = self.entry(next(self.events), depth)
            entry.place, entry.spelling = place, event.value
            if name == "<<":
                for other in entry.value if isinstance(entry.value, list) else [entry]:
                    if not isinstance(other.value, dict):
                        raise InputError(f"{place}: << merges mappings only.")
                    merged = other.value | merged
            elif name in explicit and not name.isdigit():
                raise InputError(
                    f"{place}: {name} is given twice, here and on line {lines[name]}. Keep one."
                )
            else:
                explicit[name], lines[name] = entry, event.start_mark.line + 1  # type: ignore[union-attr]
        return merged | explicit


def _scalar(text: str, quoted: bool, place: str) -> Entry:
    if not quoted and (curly := _CURLY_QUOTED.fullmatch(text)):
        text, quoted = curly[1], True
    return Entry(None if not quoted and text in _NULLS else text, place, quoted)
