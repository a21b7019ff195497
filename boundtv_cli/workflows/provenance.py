"""The config and the files that a result came from, by which stale work is told from current."""

import datetime
import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from boundtv_cli.config.dump import dump_config, to_mapping
from boundtv_cli.config.hints import items_in, keys_of, section_in
from boundtv_cli.config.schema import Config, Output, Simulation
from boundtv_cli.core import findings
from boundtv_cli.output.files.manifest import digest
from boundtv_cli.problem.result import Result
from boundtv_cli.problem.summary import Summary

# These say how results are shown, where they go or when to stop. A resumed run may change them.
NOT_INPUTS = ("title", "output", "cluster", "simulate")
STOPPING_RULES = ("inversion.max_iterations", "inversion.tolerance")
# Version 1.0.0 took checksums of the named files alone. Its resolved configs lack this key.
KEY_SINCE_1_1 = "inversion.smoothness"

_SCALARS = (str, float, int, type(None))


class Provenance:
    """A resolved config, or its YAML as stored, and the SHA-256 of each input file by path."""

    def __init__(self, config: Config | str, checksums: dict[str, str]) -> None:
        self._config, self.checksums = config, checksums

    @classmethod
    def of(cls, config: Config, read: Iterable[Path] = ()) -> "Provenance":
        """A config's provenance: the files that it names, and others `read`, such as a sidecar.

        A missing file gets no checksum, and is left for its reader to refuse.
        """
        checksums = {}
        for path in dict.fromkeys([*named_files(config), *read]):
            with suppress(OSError):
                if path != config.source and path.is_file():
                    checksums[str(path)] = digest(path)
        return cls(config, checksums)

    @cached_property
    def config(self) -> str:
        """The resolved config as YAML."""
        return self._config if isinstance(self._config, str) else dump_config(self._config)

    def stamp(self, result: Result) -> Result:
        """The result with this config, these checksums, their fingerprint and today's date."""
        if isinstance(self._config, Config):
            result.summary.update(presentation(self._config.title, self._config.output))
        result.summary["run_date"] = datetime.date.today().isoformat()
        result.summary["fingerprint"] = self.fingerprint
        return replace(result, config=self.config, checksums=self.checksums)

    def changes(self, earlier: "Provenance") -> list[str]:
        """Describe each difference that forbids resuming. Files may move, but not change."""
        return [*self._changed_keys(earlier), *self._changed_unnamed_files(earlier)]

    def _changed_keys(self, earlier: "Provenance") -> Iterator[str]:
        for key in sorted(self._values.keys() | earlier._values.keys()):
            new, old = self._values.get(key), earlier._values.get(key)
            if old is None and new == _default(key):  # a key that the earlier release lacked
                continue
            if key in STOPPING_RULES or self._content(new) == earlier._content(old):
                continue
            if isinstance(new, str) and new in self.checksums:
                yield f"the content of {new} ({key})"
            else:
                yield f"{key} (was {old}, is {new})"

    def _changed_unnamed_files(self, earlier: "Provenance") -> list[str]:
        if KEY_SINCE_1_1 not in earlier._values:
            return []
        differing = {
            Path(path).name
            for one, other in ((self, earlier), (earlier, self))
            for path, checksum in one._unnamed.items()
            if checksum not in other._unnamed.values()
        }
        return [f"{name}, which is read beside a named file" for name in sorted(differing)]

    @cached_property
    def fingerprint(self) -> str:
        """One hash of everything that decides the result."""
        content = {key: self._content(value) for key, value in self._values.items()}
        if self._unnamed:
            content["unnamed files"] = sorted(self._unnamed.values())
        return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()

    @cached_property
    def _values(self) -> dict[str, Any]:
        """Each dotted key that decides the result, with its value."""
        sections = (
            _parse_yaml(self._config) if isinstance(self._config, str) else to_mapping(self._config)
        )
        return dict(_leaves({key: sections[key] for key in sections if key not in NOT_INPUTS}, ""))

    @cached_property
    def _unnamed(self) -> dict[str, str]:
        """The checksums of the files that were read though no key names them."""
        named = {value for value in self._values.values() if isinstance(value, str)}
        return {path: checksum for path, checksum in self.checksums.items() if path not in named}

    def _content(self, value: Any) -> Any:
        """The checksum of the file that a config value names, or else the value itself."""
        return self.checksums.get(value, value) if isinstance(value, str) else value


def presentation(title: str | None, output: Output) -> Summary:
    """The fields of a summary that say how a result is shown and judged, and do not change it."""
    figures, accept = list[str](output.figures), list[str](output.accept)
    return {"title": title or "", "figures": figures, "dpi": output.dpi, "accept": accept}


def named_files(config: Config) -> tuple[Path, ...]:
    """The config's own file, and each input file that it names for an inversion."""
    return tuple(dict.fromkeys(_paths(replace(config, simulate=Simulation()))))


def protect_inputs(files: Iterable[Path]) -> None:
    """Record files as inputs, which no output may replace, whether or not they have been read."""
    for path in files:
        findings.opened(path)


@contextmanager
def files_opened() -> Iterator[list[Path]]:
    """Collect the files that this block opens, apart from those that the log protects already."""
    with findings.recording() as log:
        own = replace(log, files=[])
        try:
            with findings.recording(own):
                yield own.files
        finally:
            protect_inputs(own.files)


def _parse_yaml(text: str) -> Any:
    with suppress(AttributeError, UnicodeError, yaml.YAMLError):  # libyaml is absent, or stricter
        return yaml.load(text, yaml.CSafeLoader)
    return yaml.safe_load(text)


def _default(key: str) -> object:
    """The schema's default for a dotted key."""
    section: type | None = Config
    default = None
    for name in (part for part in key.split(".") if not part.isdigit()):
        if section is None or (found := keys_of(section).get(name)) is None:
            return None
        default, section = found.default, section_in((*items_in(found.hint), found.hint)[0])
    return default


def _paths(value: object) -> Iterator[Path]:
    """Every path within a config value, but for those of the `output` section."""
    if isinstance(value, Path):
        yield value
    elif not isinstance(value, Output):
        items = vars(value).values() if is_dataclass(value) else value
        for item in items if isinstance(items, Iterable) else ():
            if not isinstance(item, _SCALARS):
                yield from _paths(item)


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Each scalar within nested lists and mappings, with its dotted key."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{key}.{name}" if key else str(name))
    elif isinstance(value, float) and value.is_integer():
        yield key, int(value)  # as the YAML has it
    elif value is not None:
        yield key, value
