"""What a single cell holds: a blank, a number, a yes or no, or a code."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...errors import label_of

BLANKS = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"})
UNCALCULATED = "#UNCALCULATED!"
"""Stands for a workbook's formula that has no stored result."""
_ERROR = re.compile(r"#(?:[^\W\d][\w/ ]*[!?]|GETTING_DATA|#{2,})|Err:\d{3}")
SPELT_CODE = re.compile(r"\d+\.\d*[1-9]0+|\d+[eE]\d+")
"""Text that loses something when it is read as a number."""
_YES = frozenset({"1", "true", "t", "yes", "y"})
_NO = frozenset({"0", "false", "f", "no", "n"})


def normal_name(name: object) -> str:
    """A header without its case and padding."""
    return " ".join(str(name).replace("\ufeff", "").split()).casefold()


def words_in(name: object) -> list[str]:
    """The words of a header or a label in lower case, split at punctuation, digits and capitals."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold())


def free_name(wanted: str, taken: Collection[object]) -> str:
    """``wanted``, with underscores added until it shadows none of the user's names."""
    while wanted in taken:
        wanted += "_"
    return wanted


def without_blanks(column: pd.Series) -> pd.Series:
    """Text stripped of padding, with every spelling of "missing" turned into NaN."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
        column = pd.Series([pd.NaT if cell is pd.NA else cell for cell in column], column.index, name=column.name)
    if column.dtype.kind in "biufmM":
        return column
    codes, cells = pd.factorize(column.astype(object))
    cleaned = np.fromiter((*map(clean, cells), np.nan), dtype=object)
    return pd.Series(cleaned[codes], column.index, dtype=object, name=column.name)


def clean(cell: Any) -> Any:
    """One cell without its padding, or NaN if it is blank."""
    if not isinstance(cell, str):
        return cell
    return np.nan if cell.strip().casefold() in BLANKS else unicodedata.normalize("NFC", cell.strip())


def text_matching(column: pd.Series, test: Callable[[str], Any]) -> np.ndarray:
    """The cells that hold text which passes ``test``."""
    if column.dtype != object:
        return np.zeros(len(column), dtype=bool)
    codes, cells = pd.factorize(column)
    return np.array([*(isinstance(cell, str) and bool(test(cell)) for cell in cells), False])[codes]


def error_cells(column: pd.Series) -> np.ndarray:
    """The cells in which a spreadsheet's formula failed, such as #VALUE! in any language."""
    return text_matching(column, _ERROR.fullmatch)


def as_floats(column: pd.Series) -> np.ndarray:
    """The column as floats, NaN where a cell is not a number."""
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)


def key_of(value: Any) -> str:
    """What a code is compared by, so that 1, 1.0, "1" and True agree, as do "Yes" and "yes". "1.10" is not 1.1."""
    if isinstance(value, str) and SPELT_CODE.fullmatch(value.strip()):
        return value.strip().casefold()
    try:
        return label_of(float(value))
    except (TypeError, ValueError):
        return unicodedata.normalize("NFC", str(value)).strip().casefold()


def keys_of(column: pd.Series, key: Callable[[Any], str] = key_of) -> np.ndarray:
    """The key of each cell, and "" for a blank one."""
    codes, values = pd.factorize(column)
    return np.array([*map(key, values), ""], dtype=object)[codes]


def ids_of(column: pd.Series) -> np.ndarray:
    """Subject ids as text, with every digit and the case kept."""
    return keys_of(column, label_of)


def binary_codes(keys: np.ndarray) -> np.ndarray:
    """1 for yes, 0 for no, and NaN for any other key."""
    return np.where(np.isin(keys, list(_YES)), 1.0, np.where(np.isin(keys, list(_NO)), 0.0, np.nan))


def in_order(values: Iterable[Any]) -> list[Any]:
    """Numbers in order, then everything else in the order of its text."""
    return sorted(values, key=lambda v: (0, v) if isinstance(v, int | float | np.number | np.bool_) else (1, str(v)))


def as_list(given: Any) -> list[Any]:
    """Several values as a list, or one value as a list of one."""
    return [given] if isinstance(given, str) or not hasattr(given, "__iter__") else list(given)
