"""Codes for a missing value: those that the user declares, and those that look like one."""

import datetime
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import OptionError
from ..ties import TIE_TOLERANCE
from .cells import as_floats, as_list, in_order, key_of, keys_of, normal_name
from .value_labels import ValueLabels

type MissingCodesLike = Sequence[Any] | Mapping[str, Any] | str | float | None

_WORD = re.compile(
    r"\.[a-z_]|\?+|[-\u2013\u2014]+|unk|ukn|n[./][dk]\.?|n\.a\.?|missing|unknown|unavailable|refused|pending"
    r"|not[ _-]?(?:available|applicable|known|done|reported|recorded|evaluated|evaluable|assessed|tested|collected)"
    r"|no data|don'?t know"
)
_NUMBERS = np.array([9, 77, 88, 97, 98, 99, 99.9, 777, 888, 997, 998, 999, 999.9, 8888, 9998, 9999, 99999, 999999])
_NEGATIVE = np.array([-1, -7, -8, -9, -77, -88, -98, -99, -999, -9999, -99999])
_HEAP = 6
"""How many times as common as its neighbours a code must be to stand out among real values."""


@dataclass(frozen=True)
class MissingCodes:
    """The codes declared for every column, or for each by its name."""

    everywhere: tuple[Any, ...] = ()
    by_column: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, declared: MissingCodesLike) -> "MissingCodes":
        if isinstance(declared, Mapping):
            return cls(by_column={name: _checked(codes) for name, codes in declared.items()})
        return cls(() if declared is None else _checked(declared))

    def named(self, name: Hashable) -> tuple[Any, ...]:
        """The codes declared for this column by its name."""
        of_column = [codes for column, codes in self.by_column.items() if normal_name(column) == normal_name(name)]
        return sum(of_column, ())


def _checked(given: Any) -> tuple[Any, ...]:
    codes = tuple(as_list(given))
    if not all(isinstance(code, str | int | float | np.number | datetime.date) for code in codes):
        raise OptionError(
            f"missing_codes must be a list of codes such as [99], or map columns to such lists; got {given!r}."
        )
    return codes


def cells_holding(column: pd.Series, codes: Sequence[Any], labels: ValueLabels) -> np.ndarray:
    """The cells that hold one of the codes: as text in any case, as a label, as a number up to noise, or as a date."""
    keys = [key for code in codes for key in labels.keys_for(code)]
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d").isin([key[:10] for key in keys]).to_numpy()
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    found = np.zeros(len(column), dtype=bool)
    if column.dtype == object:
        found |= np.isin(keys_of(column, _key_without_midnight), [_key_without_midnight(key) for key in keys])
    values = as_floats(column)
    for number in as_floats(pd.Series(keys)):
        found |= np.isclose(values, number, rtol=TIE_TOLERANCE, atol=0)
    return found


def _key_without_midnight(value: Any) -> str:
    return key_of(value).removesuffix(" 00:00:00")


def is_missing_word(text: str) -> bool:
    """Whether text is one of the usual ways to say that a value is missing, such as ".a" or "[Not Available]"."""
    return _WORD.fullmatch(text.strip("[]()<> ").casefold()) is not None


def is_usual_code(value: Any) -> bool:
    """Whether a value is one that registries use for "missing", whatever else its column holds."""
    if isinstance(value, str) and is_missing_word(value):
        return True
    return bool(np.isin(as_floats(pd.Series([value])), np.r_[_NUMBERS, _NEGATIVE]).all())


def likely_codes(column: pd.Series, labels: ValueLabels) -> list[Any]:
    """The values of a column that probably mean "missing": by their word, their label, or a number out of place."""
    cells = column.dropna().unique()
    texts = [] if column.dtype != object and not labels else [(cell, labels.label(cell) or cell) for cell in cells]
    words = [cell for cell, text in texts if isinstance(text, str) and is_missing_word(text)]
    values = as_floats(column)
    numbers = [number for number in _numbers_out_of_place(values[np.isfinite(values)]) if not labels.label(number)]
    return in_order([*numbers, *words])


def _numbers_out_of_place(values: np.ndarray) -> list[float]:
    distinct, counts = np.unique(values, return_counts=True)
    usual = np.r_[_NUMBERS, _NEGATIVE]
    codes = usual[np.isclose(distinct[:, None], usual, rtol=TIE_TOLERANCE, atol=0).any(axis=0)]
    is_code = np.isclose(distinct[:, None], codes, rtol=TIE_TOLERANCE, atol=0)
    real = ~is_code.any(axis=1)
    if not real.any():
        return []
    others = _RealValues(distinct[real], counts[real])
    return [code for code, count in zip(codes.tolist(), counts @ is_code, strict=True) if others.exclude(code, count)]


@dataclass(frozen=True)
class _RealValues:
    """A column's distinct values that are no usual code, with their counts."""

    values: np.ndarray
    counts: np.ndarray

    def exclude(self, code: float, count: int) -> bool:
        """Whether ``code``, seen ``count`` times, does not belong among these values."""
        if code == -1:  # beside 0 and 1 it is a contrast, if it is about as common as they are
            return bool(self.values[0] >= 0 and (len(self.values) > 2 or 3 * count < self.counts.sum()))
        if code < 0:
            return bool(self.values[0] >= 0 or self._far_from(code))
        if code == 9:
            return bool(self.values[-1] <= 5 and (self.values % 1 == 0).all() and self._far_from(code))
        if count == 1:  # alone, only a run of nines is suspect
            return set(f"{code:g}") <= set("9.") and self._far_from(code)
        return self._far_from(code) or self._off_the_grid(code) or self._heaped(code, count)

    def _far_from(self, code: float) -> bool:
        distance = max(code - self.values[-1], self.values[0] - code)
        return bool(distance > 0.25 * np.ptp(self.values) and distance > 2 * np.diff(self.values).max(initial=1.0))

    def _off_the_grid(self, code: float) -> bool:
        """As 99 is among Karnofsky scores, which go in tens."""
        return bool(len(self.values) >= 3 and self.counts.sum() >= 20 and not (self.values % 5).any() and code % 5)

    def _heaped(self, code: float, count: int) -> bool:
        nearest = np.argsort(np.abs(self.values - code))[:6]
        return bool(len(self.values) >= 6 and count >= _HEAP * self.counts[nearest].max())
