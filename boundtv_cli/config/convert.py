"""Conversion of a parsed document to the schema's dataclasses, led by their type hints."""

import dataclasses
import datetime
import difflib
import os
import re
import typing
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from boundtv_cli.config import scalars
from boundtv_cli.config.document import Entry
from boundtv_cli.config.hints import (
    SHORTHANDS,
    choices_in,
    items_in,
    keys_of,
    section_in,
    union_members,
)
from boundtv_cli.config.schema import ROLES, Config, Where
from boundtv_cli.core.codes import Code
from boundtv_cli.core.errors import InputError

_TYPE_NAMES = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    Path: "a file name",
    datetime.date: "a date such as 2024-01-31",
}


class Converter:
    """Converts entries, and remembers where each dotted key was given."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.places: dict[str, str] = {}

    def error(self, key: str, problem: str) -> InputError:
        """An error about `key`, placed at it or at the nearest section that holds it."""
        known = key
        while known not in self.places:
            known = known.rpartition(".")[0]
        end = "" if problem.endswith("?") else "."
        return InputError(f"{self.places[known]}: {key or 'the config'} {problem}{end}")

    def convert(self, entry: Entry, hint: Any, key: str, metadata: Mapping[str, Any]) -> Any:
        """The value of type `hint` that an entry holds. `metadata` has the limits of its key."""
        self.places[key] = entry.place
        value, items, section = entry.value, items_in(hint), section_in(hint)
        if value is None:
            raise self.error(key, f"is empty, but must be {describe(hint)}")
        if isinstance(value, list) and items:
            return self._tuple(value, items, key)
        is_scalar = isinstance(value, str) and {Path, int} & set(union_members(hint))
        takes_list = items and items[-1] is ... and not items_in(items[0])
        if takes_list and not is_scalar:  # A list of one item needs no brackets.
            return self._tuple([entry], items, key)
        if isinstance(value, dict) and section:
            return self._section(value, section, key)
        if isinstance(value, dict) and typing.get_origin(union_members(hint)[0]) is dict:
            return self._where(value, key) if hint == Where | None else self._columns(value, key)
        try:
            result = self._scalar(value, entry, hint, key) if isinstance(value, str) else None
            scalars.check_limits(result, metadata)
        except ValueError as error:
            raise self.error(key, str(error)) from None
        if result is None:
            raise self.error(key, _type_mismatch(value, hint))
        return result

    def _tuple(self, entries: list[Entry], hints: tuple[Any, ...], key: str) -> tuple[Any, ...]:
        if hints[-1] is ...:
            hints = hints[:1] * len(entries)
        elif len(entries) != len(hints):
            raise self.error(
                key,
                f"must hold {len(hints)} values, not {len(entries)}. "
                "Inside brackets, write decimals with a point",
            )
        return tuple(
            self.convert(entry, hint, f"{key}.{n}", {})
            for n, (entry, hint) in enumerate(zip(entries, hints, strict=True))
        )

    def _section(self, entries: dict[str, Entry], section: type, key: str) -> Any:
        keys, prefix = keys_of(section), f"{key}." if key else ""
        for name, entry in entries.items():
            if name not in keys:
                raise unknown_key(entry.place, prefix, name, keys)
        values = {}
        for name, spec in keys.items():
            given = entries.get(name)
            if given and given.value is not None:
                values[spec.attribute] = self.convert(
                    given, spec.hint, prefix + name, spec.metadata
                )
            elif spec.default is dataclasses.MISSING:
                raise self.error(prefix + name, f"is missing. Add it: {spec.metadata['help']}")
        return section(**values)

    def _columns(self, entries: dict[str, Entry], key: str) -> dict[str, str | int]:
        columns: dict[str, str | int] = {}
        for role, entry in entries.items():
            if role not in ROLES:
                raise unknown_key(entry.place, f"{key}.", role, ROLES)
            if entry.value is None:
                continue
            name = self.convert(entry, str, f"{key}.{role}", {})
            position = not entry.quoted and re.fullmatch(r"-?[0-9]{1,9}", name)
            if position and int(name) < 1:
                raise self.error(f"{key}.{role}", f"is {name}, but positions count from 1")
            columns[role] = int(name) if position else name
        return columns

    def _where(self, entries: dict[str, Entry], key: str) -> Where:
        where: Where = {}
        for name, entry in entries.items():
            hint = tuple[str, ...] if isinstance(entry.value, list) and entry.value else str
            where[entry.spelling] = self.convert(entry, hint, f"{key}.{name}", {})
        return where

    def _scalar(self, text: str, entry: Entry, hint: Any, key: str) -> Any:
        """The text as the first type that `hint` allows and that it spells, or else None."""
        allowed, section = union_members(hint), section_in(hint)
        if (choice := scalars.as_choice(text, choices_in(hint))) is not None:
            return choice
        if float in allowed:
            is_bound = key.endswith(("bounds.lower", "bounds.upper"))
            number = scalars.as_number(text, infinite=is_bound)
            if number is not None or not scalars.looks_like_path(text):
                return number
        if int in allowed:
            return scalars.as_integer(text)
        if bool in allowed:
            return scalars.as_boolean(text)
        if datetime.date in allowed:
            return scalars.as_date(text)
        if not text.strip() or "\0" in text:
            return None
        if Path in allowed:
            return self._path(text.strip(), entry.overridden)
        if section in SHORTHANDS:
            return self._section({SHORTHANDS[section]: entry}, section, key)
        return text.strip() if str in allowed else None

    def _path(self, text: str, overridden: bool) -> Path:
        """Find a file from the config's folder, or after `--set` from the working one too."""
        bases = [self.base, Path.cwd()] if overridden else [self.base]
        spellings = [os.path.expanduser(s) for s in (text, text.replace("\\", "/"))]  # noqa: PTH111
        found = (b / s for b in bases for s in spellings if os.path.exists(b / s))  # noqa: PTH110
        return absolute(next(found, self.base / spellings[-1]))


def absolute(path: Path) -> Path:
    """An absolute path without `..`. Links keep their own names, which may name a set."""
    return Path(os.path.realpath(path)) if ".." in path.parts else path.absolute()


def describe(hint: Any) -> str:
    """What a key of this type takes, in words."""
    words = [_TYPE_NAMES[option] for option in union_members(hint) if option in _TYPE_NAMES]
    words += [str(choice) for choice in choices_in(hint)]
    if section := section_in(hint):
        words += ["a file name"] if SHORTHANDS.get(section) == "file" else []
        words.append(f"a mapping with the keys {', '.join(keys_of(section))}")
    if items := items_in(hint):
        nested = "a list of [x, y] pairs" if items_in(items[0]) else "a list"
        words.append(nested if items[-1] is ... else "a pair in brackets")
    return " or ".join(dict.fromkeys(words)) or "a mapping"


def _type_mismatch(value: object, hint: Any) -> str:
    if not isinstance(value, str):
        given = "a list" if isinstance(value, list) else "a mapping"
        return f"is {given}, but must be {describe(hint)}"
    expected = "a code from docs/findings.md" if hint == Code else describe(hint)
    problem = f"is {value[:60]!r}, but must be {expected}"
    if near := difflib.get_close_matches(value.lower(), map(str, choices_in(hint)), 1):
        return f"{problem}. Did you mean {near[0]}?"
    if float in union_members(hint) and re.match(r"[+-]?[\d.]+ *[^\W\d]", value):
        return f"{problem}. Write no unit: lengths are metres, pressures MPa and angles degrees"
    return problem


def unknown_key(place: str, prefix: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a key that its section does not have, with the likeliest correction."""
    homes = _sections_with(name)
    if re.fullmatch(r"\d+(e_?\d+)?", name):
        cure = "Inside braces a comma separates keys, so write decimals with a point."
    elif ":" in name:
        cure = "Put a space after the colon."
    elif near := difflib.get_close_matches(name, known, 1, 0.8 if homes else 0.6):
        cure = f"Did you mean {near[0]}?"
    elif homes:
        cure = f"Did you mean {' or '.join(homes)}? Check the indentation."
    else:
        cure = f"The keys here are {', '.join(known)}."
    return InputError(f"{place}: unknown key {prefix}{name[:60]}. {cure}")


def _sections_with(name: str) -> list[str]:
    """Where a key of this name does belong: in which top-level sections, or at the top itself."""
    homes = []
    for top, spec in keys_of(Config).items():
        items = items_in(spec.hint)
        section = section_in(items[0] if items else spec.hint)
        if section and name in keys_of(section) and top != "reservoirs":
            homes.append(f"{top}.{name}")
    if name in keys_of(Config):
        homes.append(f"{name}, at the top level")
    return homes
