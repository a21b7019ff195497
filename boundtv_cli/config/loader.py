"""Load a config from a YAML file or a mapping."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from boundtv_cli.config import document
from boundtv_cli.config.convert import Converter, absolute
from boundtv_cli.config.overrides import apply_override
from boundtv_cli.config.schema import Bounds, Config, ObservationSet
from boundtv_cli.config.schema.root import config_problems
from boundtv_cli.core import findings
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.decoding import FALLBACK, check_file, decode

_GARBLED = re.compile(r"(?m)^[^#\n]*?([^\0-\x7f]{3}|[ÃÂ][^\0-\x7f]|\ufffd)")
"""What another code page, or damaged UTF-8, looks like outside a comment."""


def load_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Read and check a config. `overrides` are `--set` strings such as `inversion.alpha=3`."""
    check_file(path, document.MAX_BYTES)
    findings.opened(path)
    text, encoding = decode(path.read_bytes(), path)
    if encoding == FALLBACK and (garbled := _GARBLED.search(text)):
        line = text.count("\n", 0, garbled.start()) + 1
        raise InputError(
            f"{path}, line {line}: the text is neither UTF-8 nor Western European, so its "
            "letters cannot be told. Save the config as UTF-8."
        )
    root = document.parse(text, str(path))
    if not isinstance(root.value, dict):
        raise InputError(f"{path} is not a config: it holds no keys. boundtv init writes one.")
    return _build(root, absolute(path), overrides)


def config_from_mapping(
    mapping: Mapping[str, Any], base: Path, overrides: Sequence[str] = ()
) -> Config:
    """Check a config held in dicts and lists. Its paths are relative to the folder `base`."""
    root = document.from_python(mapping, "config")
    return _build(root, absolute(base) / "config.yaml", overrides)


def _build(root: document.Entry, source: Path, overrides: Sequence[str]) -> Config:
    for override in overrides:
        apply_override(root, override)
    converter = Converter(source.parent)
    config: Config = converter.convert(root, Config, "", {})
    if problem := next(config_problems(config), None):
        raise converter.error(*problem)
    if config.reservoirs is not None:
        entries = tuple(
            dataclasses.replace(entry, name=entry.name or "reservoir", bounds=_finite(entry.bounds))
            for entry in config.reservoirs
        )
        first = dataclasses.replace(config, reservoirs=entries).apart()[0]
        config = dataclasses.replace(first, reservoirs=entries)
    return dataclasses.replace(
        config,
        source=source,
        observations=_with_default_names(config.observations),
        bounds=_finite(config.bounds),
        output=dataclasses.replace(
            config.output, directory=source.parent / config.output.directory
        ),
    )


def _finite(bounds: Bounds) -> Bounds:
    """The bounds without one that is infinite."""
    return Bounds(
        lower=None if bounds.lower == -math.inf else bounds.lower,
        upper=None if bounds.upper == math.inf else bounds.upper,
    )


def _with_default_names(sets: Sequence[ObservationSet]) -> tuple[ObservationSet, ...]:
    """Name each set that has no name after its file, numbering the repeats."""
    taken = {spec.name for spec in sets}
    named = []
    for spec in sets:
        name = spec.name
        if name is None:
            stem = name = spec.file.stem.strip() or "observations"
            count = 1
            while name in taken:
                count += 1
                name = f"{stem}_{count}"
            taken.add(name)
        named.append(dataclasses.replace(spec, name=name))
    return tuple(named)
