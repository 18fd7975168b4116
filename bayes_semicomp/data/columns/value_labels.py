"""The names that Stata, SPSS, SAS and R files give to a column's codes. They travel in ``DataFrame.attrs``."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import label_of, listing
from .cells import key_of, keys_of
from .special_blanks import FILE_INDEXES

ATTRIBUTE = "value_labels"
_AS_READ = "value_labels_as_read"
"""For each labelled column, one character for each row of the file: which label it had."""
_UNLABELLED = "."
_FIRST_CHARACTER = 0x30
_MOST_LABELS = 50_000
_CORRECTED_SHARE = 0.05
"""A column with more changed cells than this has been recoded rather than corrected."""


@dataclass(frozen=True)
class ValueLabels:
    """One column's labels, by the key of their code."""

    by_code: Mapping[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.by_code)

    def label(self, value: Any) -> str | None:
        """The label of a code, if it has one."""
        return self.by_code.get(key_of(value))

    def keys_for(self, given: Any) -> list[str]:
        """The keys of the codes that a code or a label stands for. A code wins over a label that looks like it."""
        key = key_of(given)
        named = [code for code, label in self.by_code.items() if key_of(label) == key]
        return [key] if key in self.by_code or not named else named

    def code_for(self, given: Any) -> Any:
        """The code that a label stands for. Anything else is returned as it is."""
        code = self.keys_for(given)[0]
        return given if code == key_of(given) else code

    def listing(self, values: Iterable[Any], most: int = 8) -> str:
        """Codes for a message, each with its label."""
        return listing(map(self._shown, values), most)

    def _shown(self, value: Any) -> Any:
        label = self.label(value)
        return value if label is None else _LabelledCode(value, label)


@dataclass(frozen=True)
class _LabelledCode:
    code: Any
    label: str

    def __str__(self) -> str:
        return f"{label_of(self.code)} = {self.label!r}"


def attach_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, Any]]) -> None:
    """Store the labels of a frame that has just been read, with a record of the codes that they describe."""
    kept = {
        name: _by_code(by_code)
        for name, by_code in labels.items()
        if name in frame and 0 < len(by_code) <= _MOST_LABELS
    }
    if kept:
        frame.attrs[ATTRIBUTE] = kept
        frame.attrs[_AS_READ] = {name: "".join(_characters(frame[name], by_code)) for name, by_code in kept.items()}


def _by_code(labels: Mapping[Any, Any]) -> dict[str, str]:
    return {key_of(code): str(label).strip() for code, label in labels.items()}


def _characters(column: pd.Series, by_code: Mapping[str, str]) -> np.ndarray:
    characters = {code: chr(_FIRST_CHARACTER + place) for place, code in enumerate(by_code)}
    return keys_of(column, lambda value: characters.get(key_of(value), _UNLABELLED)) + np.where(column.isna(), " ", "")


def labels_of(frame: pd.DataFrame, header: Hashable) -> ValueLabels:
    """The labels that a frame holds for one column."""
    return ValueLabels(_by_code(frame.attrs.get(ATTRIBUTE, {}).get(header, {})))


def was_recoded(frame: pd.DataFrame, header: Hashable) -> bool:
    """Whether a column no longer holds the codes that were read with its labels, as after ``1 - frame[header]``."""
    if (record := frame.attrs.get(_AS_READ, {}).get(header)) is None:
        return False
    then = np.array(list(record), dtype=object)
    now = _characters(frame[header], labels_of(frame, header).by_code)
    filled = frame[header].notna().to_numpy()
    if frame.index.name in FILE_INDEXES and 1 <= frame.index.min() <= frame.index.max() <= len(then):
        changed = (then[frame.index - 1] != now)[filled].sum()
    elif len(now) == len(then) and pd.Series(now).groupby(then).nunique().max() == 1:  # the same rows in order
        changed = (then != now)[filled].sum()
    else:  # only the counts can tell, and only if no row was repeated
        surplus = pd.Series(now[filled]).value_counts().sub(pd.Series(then).value_counts(), fill_value=0)
        changed = surplus.clip(lower=0).sum() * (len(frame) <= len(then))
    return bool(changed > _CORRECTED_SHARE * filled.sum())


def current_labels(frame: pd.DataFrame) -> dict[str, dict[Any, Any]]:
    """The labels of every column that has not been recoded."""
    return {
        name: by_code
        for name, by_code in frame.attrs.get(ATTRIBUTE, {}).items()
        if name in frame and not was_recoded(frame, name)
    }
