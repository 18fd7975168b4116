"""Reading single columns of the user's table, with every fault recorded rather than the first raised."""

import collections
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, label_of, listing, suggestion

BLANKS = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"})
_YES = frozenset({"1", "true", "t", "yes", "y"})
_NO = frozenset({"0", "false", "f", "no", "n"})


def normal_name(name: object) -> str:
    """A header without its case and padding."""
    return " ".join(str(name).replace("\ufeff", "").split()).casefold()


def without_blanks(column: pd.Series) -> pd.Series:
    """Text stripped of padding, with every spelling of "missing" turned into NaN."""
    if column.dtype.kind in "biufmM":
        return column
    cells = column.astype(object)
    cleaned = {cell: _clean(cell) for cell in cells.dropna().unique()}
    return cells.map(cleaned).astype(object)


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return np.nan if cell.strip().casefold() in BLANKS else unicodedata.normalize("NFC", cell.strip())


def as_floats(column: pd.Series) -> np.ndarray:
    """The column as floats, NaN where a cell is not a number."""
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)


def key_of(value: Any) -> str:
    """What a code is compared by, so that 1, 1.0, "1" and True agree, as do "Yes" and "yes"."""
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


@dataclass
class Sheet:
    """The user's table, never modified, with the problems and notices found in it so far."""

    frame: pd.DataFrame
    problems: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    keep: np.ndarray = field(init=False)
    """Rows still in the analysis. Faults in the others are not reported."""

    def __post_init__(self) -> None:
        if not isinstance(self.frame, pd.DataFrame):
            raise DataError(
                f"The data must be a pandas DataFrame; got {type(self.frame).__name__}. Read files with read_table."
            )
        self.keep = np.ones(len(self.frame), dtype=bool)

    def find(self, name: Hashable) -> Hashable | None:
        """The header that ``name`` means: itself, or else the one that differs only in case or padding."""
        headers = list(self.frame.columns)
        matches = [h for h in headers if h == name] or [h for h in headers if normal_name(h) == normal_name(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            self.report(f"{len(matches)} columns are called {name!r}. Rename all but one.")
        else:
            self.report(f"There is no column {name!r}. {suggestion(name, headers)}")
        return None

    def column(self, name: Hashable) -> pd.Series | None:
        """The column with blanks as NaN, or None if it cannot be found."""
        header = self.find(name)
        return None if header is None else without_blanks(self.frame[header])

    def report(self, problem: str) -> None:
        """Record a problem once."""
        if problem not in self.problems:
            self.problems.append(problem)

    def rows(self, mask: np.ndarray) -> str:
        """Name rows by the table's index: line numbers for a file, and positions if the index repeats."""
        index = self.frame.index
        word = index.name if index.name in ("line", "subject") else "row"
        if not index.is_unique:
            word, index = "position", pd.RangeIndex(len(index))
        count = int(mask.sum())
        return f"{word} {listing(index[mask])}" if count == 1 else f"{count:,} {word}s ({listing(index[mask])})"

    def refuse(self, mask: np.ndarray, fault: str, repair: str) -> None:
        """Record a problem if any kept row is in ``mask``."""
        if (mask := mask & self.keep).any():
            self.report(f"{fault} in {self.rows(mask)}. {repair}")

    def notice(self, mask: np.ndarray, finding: str, action: str) -> None:
        """Record a notice if any kept row is in ``mask``."""
        if (mask := mask & self.keep).any():
            self.notices.append(f"{finding} in {self.rows(mask)}. {action}")

    def drop(self, mask: np.ndarray, finding: str) -> None:
        """Leave rows out, and say so."""
        self.notice(mask, finding, "Left out of the analysis.")
        self.keep &= ~mask

    def raise_problems(self) -> None:
        """Raise everything found so far as one error."""
        if self.problems:
            raise DataError(self.problems)

    def numbers(self, name: Hashable, column: pd.Series) -> np.ndarray:
        """The column as floats. A cell that is neither a number nor blank is a problem."""
        values = as_floats(column)
        stray = np.isnan(values) & column.notna().to_numpy()
        self.refuse(
            stray,
            f"Column {name!r} holds {listing(column[stray & self.keep].unique(), 3)}, not a number,",
            "Correct it or leave it blank. Dates need an origin column; decimal commas need read_table(decimal=',').",
        )
        return values

    def status(self, name: Hashable, values: Sequence[Any] | None) -> np.ndarray | None:
        """1 for the event, 0 for none and NaN for a blank. Codes other than yes and no are never guessed."""
        column = self.column(name)
        if column is None:
            return None
        keys = keys_of(column)
        blank = keys == ""
        found = _sorted(column[self.keep].dropna().unique())
        if values is None:
            status = binary_codes(keys)
            unknown = np.isnan(status) & ~blank
            swapped = " Or are time and status swapped?" * (len(found) > 20)
            self.refuse(
                unknown,
                f"Status column {name!r} holds {listing(found)}: it is not 0/1, true/false or yes/no",
                "Say which values mean the event, with values=[...] beside its time and status." + swapped,
            )
            return None if (unknown & self.keep).any() else status
        wanted = [key_of(value) for value in values]
        absent = [value for value, key in zip(values, wanted, strict=True) if key not in set(keys)]
        if len(absent) == len(wanted):
            self.report(f"Status column {name!r} holds {listing(found)}, and never {listing(values)}. Correct values.")
            return None
        if absent:
            self.notices.append(f"Status column {name!r} never holds {listing(absent)}; it holds {listing(found)}.")
        others = pd.Series(keys[self.keep & ~blank & ~np.isin(keys, wanted)]).value_counts()
        if len(others) > 1:
            counted = ", ".join(f"{key!r} ({count:,})" for key, count in others.head(12).items())
            self.notices.append(f"In status column {name!r} all of these are taken as no event: {counted}.")
        return np.where(blank, np.nan, np.isin(keys, wanted))


def _sorted(values: Iterable[Any]) -> list[Any]:
    return sorted(values, key=lambda value: (isinstance(value, str), value))


def levels_of(sheet: Sheet, name: str, cells: pd.Series) -> list[str]:
    """The labels that ``cells`` use, in the column's own order if it is categorical and sorted if not."""
    header_column = sheet.frame[sheet.find(name)]
    used = [label_of(value) for value in _sorted(cells.dropna().unique())]
    if isinstance(header_column.dtype, pd.CategoricalDtype):
        declared = [label_of(_clean(level)) for level in header_column.cat.categories]
        used = [level for level in declared if level in used]
    levels = list(dict.fromkeys(used))
    spellings = collections.Counter(level.casefold() for level in levels)
    if twins := [level for level in levels if spellings[level.casefold()] > 1]:
        sheet.report(f"Column {name!r} has levels that differ only in case: {listing(twins)}. Spell each one way.")
    return levels
