"""`--set KEY=VALUE`, applied to a parsed document before it is converted."""

from typing import Any

from boundtv_cli.config.convert import unknown_key
from boundtv_cli.config.document import MAX_DEPTH, Entry, key_name, parse
from boundtv_cli.config.hints import SHORTHANDS, items_in, keys_of, section_in
from boundtv_cli.config.schema import Config
from boundtv_cli.core.errors import InputError


def apply_override(root: Entry, override: str) -> None:
    """Set one dotted key in `root`, creating the sections above it. `null` removes the key."""
    place = f"--set {override}"
    key, equals, text = override.partition("=")
    typed = key.replace("[", ".").replace("]", "").split(".")
    steps = [key_name(step) for step in typed]
    if not equals or not all(steps) or not text.strip() or len(steps) > MAX_DEPTH:
        raise InputError(
            f"{place}: write KEY=VALUE, such as inversion.alpha=3. The value null removes a key."
        )
    value = parse(text, place, numbered=False)
    value.spelling = typed[-1].strip()
    _mark_overridden(value)
    _assign(root, Config, steps, value, "")


def _mark_overridden(entry: Entry) -> None:
    entry.overridden = True
    children = entry.value.values() if isinstance(entry.value, dict) else entry.value
    if not isinstance(children, str | None):
        for child in children:
            _mark_overridden(child)


def _assign(entry: Entry, hint: Any, steps: list[str], value: Entry, prefix: str) -> None:
    """Put `value` at the keys `steps` below `entry`, which has this type and dotted prefix."""
    name, section, items = steps[0], section_in(hint), items_in(hint)
    if items and (name.isdecimal() or not section):
        _assign_item(entry, items[0], steps, value, prefix)
        return
    if section and name not in keys_of(section):
        raise unknown_key(value.place, prefix, name, keys_of(section))
    if not section and not prefix.endswith((".columns.", ".where.")):
        raise InputError(f"{value.place}: {prefix[:-1]} has no keys inside it.")
    if isinstance(entry.value, str) and section in SHORTHANDS:
        entry.value = {SHORTHANDS[section]: Entry(**vars(entry))}
    if entry.value is None and value.value is None:
        return
    if entry.value is None:
        entry.value = {}
    if not isinstance(entry.value, dict):
        raise InputError(f"{entry.place}: {prefix[:-1] or 'the config'} must be a mapping.")
    if value.value is None and prefix.endswith(".where."):
        entry.value.pop(name, None)
    elif len(steps) == 1:
        entry.value[name] = value
    else:
        child = entry.value.setdefault(name, Entry(None, value.place))
        inner = keys_of(section)[name].hint if section else str
        _assign(child, inner, steps[1:], value, f"{prefix}{name}.")


def _assign_item(entry: Entry, hint: Any, steps: list[str], value: Entry, prefix: str) -> None:
    """Assign within a list of items of type `hint`. The next free number adds an item."""
    if not isinstance(entry.value, list):
        entry.value = [] if entry.value is None else [Entry(**vars(entry))]
    entries = entry.value
    if not steps[0].isdecimal() and len(entries) <= 1:
        steps = ["0", *steps]
    if not steps[0].isdecimal() or len(steps[0]) > 9 or int(steps[0]) > len(entries):
        raise InputError(
            f"{value.place}: {prefix[:-1]} is a list of {len(entries)}. "
            f"Say which item by its number, counting from 0, as in {prefix}0."
        )
    index = int(steps[0])
    if index == len(entries):
        if value.value is None:
            return
        entries.append(Entry(None, value.place))
    if len(steps) > 1:
        _assign(entries[index], hint, steps[1:], value, f"{prefix}{index}.")
    elif value.value is None:
        del entries[index]
    else:
        entries[index] = value
