"""The runs of a sweep: one for each combination of the values given with `--over`."""

import hashlib
import itertools
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from boundtv_cli.config.loader import load_config
from boundtv_cli.config.schema import Config
from boundtv_cli.core.errors import InputError
from boundtv_cli.core.parsing.numbers import parse_number
from boundtv_cli.core.text import slug
from boundtv_cli.workflows.provenance import named_files

MOST_RUNS = 100_000  # a judgement: each run takes a directory and a row
# A quoted YAML string, or else a bracket, a brace or a comma.
_QUOTED_OR_MARK = re.compile(r"""(?<![^\s,:\[{])("(?:[^"\\]|\\.)*"|'(?:[^']|'')*')|[][{},]""")


@dataclass(frozen=True)
class Run:
    """One combination. Its config is loaded on demand, so a bad value fails this run alone."""

    source: Path
    overrides: tuple[str, ...]
    settings: dict[str, str]
    """The swept keys and this run's values, as typed."""
    directory: Path

    @property
    def label(self) -> str:
        """The swept keys with their values, for messages."""
        return ", ".join(f"{key}={value}" for key, value in self.settings.items())

    def load(self) -> Config:
        """The config with this run's values in it."""
        return _load(self.source, self.overrides, self.settings)


@dataclass(frozen=True)
class Plan:
    """The runs of one sweep, and where its table goes."""

    runs: tuple[Run, ...]
    """The last `--over` varies fastest."""
    directory: Path
    config: Config
    """The config of the first valid run, for the keys that all the runs share."""
    inputs: tuple[Path, ...]
    """The files that the runs name, none of which any run may replace."""


def plan_sweep(
    source: Path, over: Sequence[str], overrides: Sequence[str], directory: Path | None
) -> Plan:
    """List the runs. A fault that every run would have, such as a misspelt key, is raised."""
    axes: dict[str, list[str]] = {}
    for text in over:
        key, values = parse_over(text)
        if key in axes:
            raise InputError(f"--over {key} is given twice. Put all its values in one list.")
        axes[key] = values
    if (count := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(
            f"--over makes {count:,} combinations, and the limit is {MOST_RUNS:,}. Split the sweep."
        )
    combinations = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    config, valid = _first_valid(source, overrides, combinations)
    inputs = list(named_files(config))  # and the files that a swept value names
    for key, values in axes.items():
        for value in (value for value in values if parse_number(value) is None):
            with suppress(InputError):
                inputs += named_files(_load(source, overrides, valid | {key: value}))
    directory = (directory or config.output.directory).absolute()
    runs = tuple(
        Run(source, tuple(overrides), settings, directory / directory_name(settings))
        for settings in combinations
    )
    return Plan(runs, directory, config, tuple(dict.fromkeys(inputs)))


def parse_over(text: str) -> tuple[str, list[str]]:
    """Split `KEY=V1,V2`. Commas within brackets, braces or quotes belong to their value."""
    key, _, listed = text.partition("=")
    cuts, depth = [-1], 0
    for match in _QUOTED_OR_MARK.finditer(listed):
        if match[0] in "[{":
            depth += 1
        elif match[0] in "]}":
            depth -= 1
        elif match[0] == "," and depth == 0:
            cuts.append(match.start())
    values = [listed[a + 1 : b].strip() for a, b in itertools.pairwise([*cuts, len(listed)])]
    if not key.strip() or not all(values):
        raise InputError(
            f"--over {text}: write KEY=V1,V2,... with no empty value, "
            "such as inversion.alpha=0.1,1,10."
        )
    if len(set(values)) < len(values):
        repeated = next(value for value in values if values.count(value) > 1)
        raise InputError(f"--over {text}: {repeated} is listed twice. Remove one.")
    return key.strip(), values


def directory_name(settings: dict[str, str]) -> str:
    """A safe name that depends on the values alone, so that adding values keeps finished runs."""
    pairs = sorted(settings.items())
    name = "_".join(f"{key.rpartition('.')[2]}={value}" for key, value in pairs)
    if slug(name) == name and all(re.fullmatch(r"[a-z0-9.-]+", value) for _, value in pairs):
        return name
    return f"{slug(name)}-{hashlib.sha256(ascii(pairs).encode()).hexdigest()[:10]}"


def _load(source: Path, overrides: Sequence[str], settings: dict[str, str]) -> Config:
    swept = [f"{key}={value}" for key, value in settings.items()]
    try:
        return load_config(source, [*overrides, *swept])
    except InputError as error:
        message = str(error)
        for setting in swept:
            message = message.replace(f"--set {setting}", f"--over {setting}")
        raise InputError(message) from error


def _first_valid(
    source: Path, overrides: Sequence[str], combinations: Sequence[dict[str, str]]
) -> tuple[Config, dict[str, str]]:
    """The first combination whose config loads, with that config; or else the first error."""
    first = None
    for settings in combinations:
        try:
            return _load(source, overrides, settings), settings
        except InputError as error:
            first = first or error
    assert first is not None
    raise first
