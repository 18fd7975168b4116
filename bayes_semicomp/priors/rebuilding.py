"""Rebuilding settings, and the priors in them, from the tables of a specification or a saved file."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..errors import OptionError, check_choice, suggestion
from .distributions import Exponential, Gamma, HalfNormal, HazardRatio, LogNormal, Normal
from .foreign import PyMCPrior
from .spike import SpikeAndSlab

_BY_NAME: dict[str, Any] = {
    kind.name: kind
    for kind in (Normal, HalfNormal, Exponential, LogNormal, Gamma, HazardRatio, SpikeAndSlab, PyMCPrior)
}


def from_plain(kind: Any, table: Any, where: str) -> Any:
    """The dataclass ``kind`` from a table of its fields, with any distributions in it rebuilt."""
    if not isinstance(table, Mapping):
        raise OptionError(f"{where} must be a table; got {table!r}.")
    fields = {item.name: item for item in dataclasses.fields(kind)}
    for key in table.keys() - fields.keys():
        raise OptionError(f"{where} has no key {key!r}. {suggestion(key, fields)}")
    for name, item in fields.items():
        if name not in table and item.default is item.default_factory is dataclasses.MISSING:
            raise OptionError(f"{where} needs the key {name!r}.")
    return kind(**{key: distributions_in(value, f"{where}.{key}") for key, value in table.items()})


def distributions_in(value: Any, where: str) -> Any:
    """``value`` with each table that has a ``distribution`` key turned into that distribution."""
    if isinstance(value, list):
        return tuple(distributions_in(item, where) for item in value)
    if not isinstance(value, Mapping):
        return value
    if "distribution" not in value:
        return {key: distributions_in(item, f"{where}.{key}") for key, item in value.items()}
    check_choice(f"{where}.distribution", value["distribution"], list(_BY_NAME))
    fields = {key: item for key, item in value.items() if key != "distribution"}
    return from_plain(_BY_NAME[value["distribution"]], fields, where)
