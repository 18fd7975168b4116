"""Settings as JSON values, in the form that specification files use."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np


def to_plain(value: Any) -> Any:
    """Dataclasses, mappings and arrays as dictionaries and lists. A distribution is marked with its name."""
    if dataclasses.is_dataclass(value):
        items = {field.name: to_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        name = getattr(type(value), "name", None)
        return items if name is None else {"distribution": name} | items
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [to_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value
