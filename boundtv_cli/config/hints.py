"""What the schema's type hints say about each key."""

import dataclasses
import functools
import types
import typing
from collections.abc import Mapping
from typing import Any

from boundtv_cli.config import schema

SHORTHANDS: dict[type, str] = {
    schema.GridFile: "file",
    schema.ShapeFile: "file",
    schema.Fault: "file",
    schema.PointMask: "file",
    schema.ObservationSet: "file",
    schema.Reference: "station",
    schema.Output: "directory",
}
"""The key that a bare value stands for, in the sections that accept one."""


@dataclasses.dataclass(frozen=True)
class Key:
    """One key of a section: its field, type, default, and its help text and limits."""

    attribute: str
    hint: Any
    default: Any
    metadata: Mapping[str, Any]


@functools.cache
def keys_of(section: type) -> dict[str, Key]:
    """A section's keys, by the name that a config gives them."""
    hints = typing.get_type_hints(section)
    return {
        field.name.rstrip("_"): Key(field.name, hints[field.name], field.default, field.metadata)
        for field in dataclasses.fields(section)
        if "help" in field.metadata
    }


@functools.cache
def union_members(hint: Any) -> list[Any]:
    """The members of a union other than None, or the hint itself."""
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return [h for h in typing.get_args(hint) if h is not types.NoneType] if union else [hint]


@functools.cache
def section_in(hint: Any) -> type | None:
    """The section that this hint allows, if any."""
    return next((h for h in union_members(hint) if hasattr(h, "__dataclass_fields__")), None)


@functools.cache
def items_in(hint: Any) -> tuple[Any, ...]:
    """The arguments of the tuple that this hint allows, or ()."""
    return next(
        (typing.get_args(h) for h in union_members(hint) if typing.get_origin(h) is tuple), ()
    )


@functools.cache
def choices_in(hint: Any) -> list[Any]:
    """The fixed words and numbers that this hint allows, such as `auto`."""
    literals = [h for h in union_members(hint) if typing.get_origin(h) is typing.Literal]
    return [choice for literal in literals for choice in typing.get_args(literal)]
