"""Write a config back as plain data or YAML."""

import dataclasses
import datetime
import os
from pathlib import Path
from typing import Any

import yaml

from boundtv_cli.config.hints import keys_of
from boundtv_cli.config.scalars import looks_like_path
from boundtv_cli.config.schema import Config, GridFile, ObservationSet


def to_mapping(
    config: Config, *, relative_to: Path | None = None, defaults: bool = True
) -> dict[str, Any]:
    """The config as JSON-ready dicts and lists. Keys that are not set are left out."""

    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return str(value) if relative_to is None else _relative(value, relative_to)
        if isinstance(value, datetime.date):
            return value.isoformat()
        if isinstance(value, tuple | list):
            return [plain(item) for item in value]
        if isinstance(value, dict):
            return dict(value)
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
    if not defaults:
        _drop_implied(mapping, config.observations)
    return mapping


def dump_config(config: Config, *, relative_to: Path | None = None, defaults: bool = True) -> str:
    """YAML that loads back to an equal config, when saved in the folder `relative_to`."""
    mapping = to_mapping(config, relative_to=relative_to, defaults=defaults)
    return yaml.dump(mapping, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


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


class _Dumper(yaml.SafeDumper):
    """Writes short collections of numbers on one line, and quotes text that could be misread."""

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, str) and (not data.isascii() or data.lstrip("-").isdigit()):
            return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')
        if isinstance(data, float) and data.is_integer() and abs(data) < 1e15:
            data = int(data)
        node = super().represent_data(data)
        if isinstance(node, yaml.CollectionNode):
            items = list(data.values() if isinstance(data, dict) else data)
            node.flow_style = len(items) < 5 and all(isinstance(i, int | float) for i in items)
        return node

    def ignore_aliases(self, data: Any) -> bool:
        return True
