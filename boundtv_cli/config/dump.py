"""Write a config back as plain data or YAML."""

import dataclasses
import datetime
import functools
import io
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from boundtv_cli.config.hints import keys_of
from boundtv_cli.config.scalars import looks_like_path
from boundtv_cli.config.schema import Config, GridFile, ObservationSet
from boundtv_cli.config.schema.entries import OWN_SECTIONS

_YAML: Any = yaml.SafeDumper(io.StringIO())  # for its spelling of numbers, and its test of text


def to_mapping(
    config: Config, *, relative_to: Path | None = None, defaults: bool = True
) -> dict[str, Any]:
    """The config as JSON-ready dicts and lists. Keys that are not set are left out."""

    def plain(value: Any) -> Any:
        if type(value) in (str, float, int):
            return value
        if isinstance(value, Path):
            return str(value) if relative_to is None else _relative(value, relative_to)
        if isinstance(value, datetime.date):
            return value.isoformat()
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        if not dataclasses.is_dataclass(value):
            return value.item() if hasattr(value, "item") else value
        if isinstance(value, GridFile) and value == GridFile(file=value.file):
            path = plain(value.file)
            return path if looks_like_path(path) else {"file": path}
        section: type = type(value)
        return {
            name: plain(item)
            for name, key in keys_of(section).items()
            if (item := getattr(value, key.attribute)) is not None
            and (defaults or item != key.default)
        }

    mapping: dict[str, Any] = plain(config)
    for name in ("reservoir", *OWN_SECTIONS) if config.reservoirs else ():
        mapping.pop(name, None)  # it repeats the first entry
    if not defaults:
        _drop_implied(mapping, config.observations)
    return mapping


def dump_config(config: Config, *, relative_to: Path | None = None, defaults: bool = True) -> str:
    """YAML that loads back to an equal config, when saved in the folder `relative_to`."""
    mapping = to_mapping(config, relative_to=relative_to, defaults=defaults)
    events = [
        *(yaml.StreamStartEvent(), yaml.DocumentStartEvent()),
        *_events(mapping),
        *(yaml.DocumentEndEvent(), yaml.StreamEndEvent()),
    ]
    emit = functools.partial(yaml.emit, events, allow_unicode=True, width=100)
    with suppress(AttributeError, UnicodeError):  # libyaml is absent, or a path has stray bytes
        return str(emit(Dumper=yaml.CSafeDumper))
    return str(emit(Dumper=yaml.SafeDumper))


def _relative(path: Path, folder: Path) -> str:
    if not path.is_absolute():
        return path.as_posix()
    if path.is_relative_to(folder.absolute()):
        text = path.relative_to(folder.absolute()).as_posix()
        return f"./{text}" if text.startswith("~") else text
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return str(path)


def _drop_implied(mapping: dict[str, Any], sets: tuple[ObservationSet, ...]) -> None:
    """Leave out what the loader fills in: the output folder, and names taken from files."""
    if mapping.get("output", {}).get("directory") == "out":
        del mapping["output"]["directory"]
        if not mapping["output"]:
            del mapping["output"]
    for spec, keys in zip(sets, mapping.get("observations", []), strict=True):
        if spec.name == spec.file.stem:
            del keys["name"]


def _events(data: Any) -> Iterator[yaml.Event]:
    """Plain data as YAML's events, with short collections of numbers on one line."""
    if not isinstance(data, dict | list):
        yield _scalar(data)
        return
    items = data.values() if isinstance(data, dict) else data
    flow = len(items) < 5 and all(isinstance(item, int | float) for item in items)
    if isinstance(data, dict):
        yield yaml.MappingStartEvent(None, None, True, flow_style=flow)
        for name, item in data.items():
            yield _scalar(name)
            yield from _events(item)
        yield yaml.MappingEndEvent()
    else:
        yield yaml.SequenceStartEvent(None, None, True, flow_style=flow)
        for item in data:
            yield from _events(item)
        yield yaml.SequenceEndEvent()


@functools.lru_cache(maxsize=1024, typed=True)
def _scalar(data: str | float) -> yaml.ScalarEvent:
    """Write a whole number without its point, and quote any text that could be misread."""
    if isinstance(data, float) and data.is_integer() and abs(data) < 1e15:
        data = int(data)
    if not isinstance(data, str):
        return yaml.ScalarEvent(None, None, (True, False), _YAML.represent_data(data).value)
    plain = _YAML.resolve(yaml.ScalarNode, data, (True, False)) == _YAML.DEFAULT_SCALAR_TAG
    style = '"' if not data.isascii() or data.lstrip("-").isdigit() else None
    return yaml.ScalarEvent(None, None, (plain, True), data, style=style)
