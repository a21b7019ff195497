"""Reading each of a config's reservoirs as if it were alone, and what they decide together."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from boundtv_cli.config.schema import Config
from boundtv_cli.core import findings
from boundtv_cli.problem.reservoir import Reservoir
from boundtv_cli.workflows.inputs.reservoir import read_reservoir

Value = TypeVar("Value")


def for_each(config: Config, read: Callable[..., Value], *columns: Iterable[Any]) -> list[Value]:
    """Call `read` with each config of `config.apart()`, and that reservoir's item of each column.

    Its findings and errors name the keys of the reservoir's entry.
    """
    values = []
    for index, arguments in enumerate(zip(config.apart(), *columns, strict=True)):
        with findings.of_reservoir(index, config.names[index]):
            values.append(read(*arguments))
    return values


def read_reservoirs(config: Config) -> list[Reservoir]:
    """Every reservoir of the config, with its name and weight, still in uniform rock."""
    reservoirs = for_each(config, read_reservoir)
    if config.reservoirs is None:
        return reservoirs
    return [
        replace(
            reservoir,
            name=entry.name,
            weight=None if entry.weight == "auto" else entry.weight,
        )
        for entry, reservoir in zip(config.reservoirs, reservoirs, strict=True)
    ]
