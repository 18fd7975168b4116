"""The package's exceptions and warnings, and the argument checks that raise them."""

import difflib
import importlib
import numbers
import operator
import os
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any

import numpy as np


class SemicompError(Exception):
    """Root of every error that the package raises on purpose."""


class DataError(SemicompError, ValueError):
    """The data cannot be analysed as they are. ``problems`` holds one message for each fault."""

    def __init__(self, problems: str | Sequence[str]) -> None:
        self.problems = [problems] if isinstance(problems, str) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems in the data:\n" + "\n".join(f"- {text}" for text in self.problems)


class OptionError(SemicompError, ValueError):
    """An argument or a specification key is wrong, past a limit, or part of an unsupported combination."""


class FitError(SemicompError, RuntimeError):
    """An estimator or the solver could not produce a result."""


class SemicompWarning(UserWarning):
    """Root of the package's warnings."""


class DataWarning(SemicompWarning):
    """A documented rule was applied to the data, or they support the model poorly."""


class FitWarning(SemicompWarning):
    """The fit, or a number derived from it, should not be trusted as it stands."""


class ExtrapolationWarning(SemicompWarning):
    """A result lies past the follow-up of an arm."""


def warn(message: str, category: type[SemicompWarning]) -> None:
    """Warn at the line of the user's code that called into the package."""
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(os.path.dirname(__file__),))


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of ``choices``, or lists them."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listing(list(names.values()), 20)}."


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few values, quoted where they are text, and a count of the rest."""
    items = list(values)
    shown = ", ".join(repr(str(item)) if isinstance(item, str) else label_of(item) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def label_of(value: Any) -> str:
    """A value as text, with whole floats shown as integers."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not isinstance(value, str | numbers.Number | None) or value not in choices:
        raise OptionError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")


def check_integer(name: str, value: Any, low: int, high: int) -> int:
    """The integer, if the value is a whole number from ``low`` to ``high``. R writes 4 as 4.0."""
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float | np.floating) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= int(value) <= high:
        raise OptionError(f"{name} must be a whole number from {low:,} to {high:,}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    """Refuse anything but a finite number between ``low`` and ``high`` (ends included if ``closed``)."""
    if not isinstance(value, bool) and isinstance(value, numbers.Real):
        number = float(value)
        if np.isfinite(number) and (low <= number <= high if closed else low < number < high):
            return number
    span = f"from {low:g} to {high:g}" if closed else f"above {low:g} and below {high:g}"
    raise OptionError(f"{name} must be a finite number {span}; got {value!r}.")


def check_text(**values: Any) -> None:
    """Refuse any of the named values that is given and is not text."""
    for name, value in values.items():
        if not isinstance(value, str | None):
            raise OptionError(f"{name} must be text; got {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    """Refuse anything but true or false: the text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be true or false; got {value!r}.")
    return bool(value)


def check_times(name: str, values: Any, most: int) -> np.ndarray:
    """Distinct, finite, non-negative times in increasing order."""
    if (count := operator.length_hint(values)) > most:
        raise OptionError(f"{name} holds {count:,} values; the limit is {most:,}.")
    try:
        times = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise OptionError(f"{name} must be a list of numbers; got {values!r}.") from None
    if times.ndim != 1 or not times.size or not np.all(np.isfinite(times) & (times >= 0)):
        raise OptionError(f"{name} must be one or more finite numbers, none negative; got {values!r}.")
    return np.unique(times)


def resolve_seed(seed: int | None) -> int:
    """The given seed, or a fresh one, so that every result can record the seed that reproduces it."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return check_integer("seed", seed, 0, 2**63 - 1)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SemicompError(
            f"This needs the package {module!r}. Install the {extra!r} extra: "
            f'in a checkout of bayes-semicomp, run pip install ".[{extra}]"'
        ) from None
