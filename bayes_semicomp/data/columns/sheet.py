"""Reading single columns of the user's table, with every fault recorded rather than the first raised."""

import collections
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, label_of, listing, suggestion
from .cells import BLANKS, UNCALCULATED, as_floats, clean, error_cells, in_order, key_of, normal_name, without_blanks
from .missing_codes import MissingCodes, cells_holding, is_usual_code, likely_codes
from .special_blanks import special_blanks
from .value_labels import ValueLabels, labels_of, was_recoded

COMMA_ADVICE = "Commas need read_table(decimal=',') if they mark decimals, or decimal='.' if they mark thousands."
_INTEGER_NA = -(2**31)
"""How R stores a missing integer. Some bridges to Python pass it on as a number."""


class Doubt(str):
    """A notice that puts the estimates in doubt. Every fit of the cohort repeats it among its problems."""


@dataclass
class Sheet:
    """The user's table, never modified, with the problems and notices found in it so far."""

    frame: pd.DataFrame
    missing_codes: MissingCodes = field(default_factory=MissingCodes)
    trusted: Sequence[str] = ()
    """Columns that the user vouches for, however odd they look."""
    drops_blanks: bool = False
    """Whether a row is left out, and not refused, if it lacks a value that no model can supply."""
    problems: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    keep: np.ndarray = field(init=False)
    """Rows still in the analysis. Faults in the others are not reported."""
    left_out: dict[str, int] = field(default_factory=dict)
    """How many rows were dropped, by the reason."""
    unknown: dict[str, np.ndarray] = field(default_factory=dict)
    """For each column that the analysis needs, the rows in which its value is missing."""

    def __post_init__(self) -> None:
        if not isinstance(self.frame, pd.DataFrame):
            raise DataError(
                f"The data must be a pandas DataFrame; got {type(self.frame).__name__}. Read files with read_table."
            )
        self.keep = np.ones(len(self.frame), dtype=bool)
        self._cells: dict[Hashable, pd.Series] = {}
        self._columns: dict[Hashable, pd.Series] = {}
        self._labels: dict[Hashable, ValueLabels] = {}

    def matching(self, name: Hashable) -> list[Hashable]:
        """The headers that ``name`` may mean: itself, or else those that differ only in case or padding."""
        headers = list(self.frame.columns)
        return [h for h in headers if h == name] or [h for h in headers if normal_name(h) == normal_name(name)]

    def find(self, name: Hashable) -> Hashable | None:
        """The one header that ``name`` means."""
        matches = self.matching(name)
        if len(matches) == 1:
            return matches[0]
        if matches:
            self.report(f"{len(matches)} columns are called {name!r}. Rename all but one.")
        else:
            self.report(f"There is no column {name!r}. {suggestion(name, self.frame.columns)}")
        return None

    def cells(self, name: Hashable) -> pd.Series | None:
        """The column with blanks as NaN and any missing codes still in it, or None if it cannot be found."""
        if name not in self._cells and (header := self.find(name)) is not None:
            self._cells[name] = without_blanks(self.frame[header])
        return self._cells.get(name)

    def column(self, name: Hashable, *, identifies: bool = False) -> pd.Series | None:
        """The column with blanks and missing codes as NaN. One that ``identifies`` rows has only codes of its own."""
        if name not in self._columns and (cells := self.cells(name)) is not None:
            codes = self.missing_codes.named(name) + (() if identifies else self.missing_codes.everywhere)
            self._columns[name] = self._without_codes(name, cells, codes) if codes else cells
            self._refuse_error_cells(name, self._columns[name])
            self._refuse_integer_na(name, self._columns[name])
        return self._columns.get(name)

    def _without_codes(self, name: Hashable, cells: pd.Series, codes: Sequence[Any]) -> pd.Series:
        coded = cells_holding(cells, codes, self.labels(name))
        if not coded.any():
            return cells
        values = as_floats(cells) if cells.dtype.kind not in "mM" else np.full(len(cells), np.nan)
        real = values[~coded & np.isfinite(values)]
        among = real.size and ((real.min() < values[coded]) & (values[coded] < real.max())).any()
        doubt = " That lies among its real values: if it may be one, give missing_codes by column."
        self.notice(
            coded,
            f"Column {name!r} holds the missing code {self.labels(name).listing(cells[coded].unique())}",
            "Taken as missing." + doubt * bool(among and not self.missing_codes.named(name)),
        )
        return cells.astype(object if cells.dtype.kind == "b" else cells.dtype).mask(coded)

    def _refuse_error_cells(self, name: Hashable, column: pd.Series) -> None:
        errors = error_cells(column)
        found = column[errors & self.keep].unique()
        repair = "Repair the formula, or list it under missing_codes if it means unknown."
        if UNCALCULATED in found:
            repair = "Its formulas have no stored results: open the workbook in a spreadsheet program and save it."
        self.refuse(errors, f"Column {name!r} holds the spreadsheet error {listing(found, 3)}", repair)

    def _refuse_integer_na(self, name: Hashable, column: pd.Series) -> None:
        if column.dtype.kind in "ifO":
            self.refuse(
                column.isin([_INTEGER_NA]).to_numpy(),
                f"Column {name!r} holds {_INTEGER_NA}, which is R's integer NA,",
                f"Convert it with as.numeric() in R. {declaration(name, [_INTEGER_NA])}",
            )

    def require(self, name: Hashable, blank: np.ndarray, what: str, repair: str) -> None:
        """Refuse or leave out the rows that are ``blank`` in a column, which a message calls ``what``."""
        self.note_unknown(str(name), blank)
        coded = blank & self.coded(name)
        for rows, cause in ((blank & ~coded, "is blank"), (coded, "holds a missing code")):
            hint = ""
            if rows is coded and not self.missing_codes.named(name):
                hint = " If the code is a real value there, give missing_codes by column, as in {'age': [99]}."
            if self.drops_blanks:
                self.drop(rows, f"{what} {cause}", hint)
            else:
                self.refuse(rows, f"{what} {cause}", f"{repair}, or set missing='drop' to leave them out.{hint}")

    def coded(self, name: Hashable) -> np.ndarray:
        """The cells of a column that hold a declared missing code, as opposed to nothing."""
        cells = self.cells(name)
        column = self.column(name)
        assert cells is not None and column is not None
        declared = [
            rows for code, rows in self._special(name).items() if self._declares(name, code) and rows is not None
        ]
        return np.any([(cells.notna() & column.isna()).to_numpy(), *declared], axis=0)

    def _special(self, name: Hashable) -> dict[str, np.ndarray | None]:
        """The blanks that say more than nothing, by what stood in them."""
        header = self.find(name)
        found = special_blanks(self.frame, header)
        if self.frame[header].dtype.kind == "O":
            for spelling in ("#N/A", *(code for code in self._codes(name) if key_of(code) in BLANKS - {""})):
                if (rows := self.frame[header].isin([spelling]).to_numpy()).any():
                    found[spelling] = rows
        return found

    def _codes(self, name: Hashable) -> tuple[Any, ...]:
        return self.missing_codes.named(name) + self.missing_codes.everywhere

    def _declares(self, name: Hashable, code: str) -> bool:
        return any(key_of(code) in self.labels(name).keys_for(declared) for declared in self._codes(name))

    def notice_special_blanks(self, name: Hashable) -> None:
        """In a column whose blanks mean no event, say which of them may rather mean unknown."""
        special = self._special(name)
        for code, rows in special.items():
            finding = f"Column {name!r} has the missing value {self.labels(name).listing([code])}"
            if rows is None:
                self.tell(f"{finding} in its file, in rows that the index no longer shows. It is taken as no event.")
            elif not self._declares(name, code) and not self.trusts(name):
                self.notice(rows, finding, f"Taken as no event. {declaration(name, [code])} {trust_advice(name)}")
        for code in self._codes(name):
            if key_of(code) in BLANKS and code not in special and self.frame[self.find(name)].isna().any():
                self.tell(f"In {name!r}, {code!r} cannot be told from an empty cell, so it is taken as no event.")

    def labels(self, name: Hashable) -> ValueLabels:
        """The column's value labels, unless it has been recoded since they were read."""
        if name not in self._labels:
            header = self.find(name)
            self._labels[name] = labels_of(self.frame, header)
            if self._labels[name] and was_recoded(self.frame, header):
                self._labels[name] = ValueLabels()
                self.tell(f"Column {name!r} has been recoded since it was read, so its value labels are not used.")
        return self._labels[name]

    def trusts(self, *names: Hashable) -> bool:
        """Whether the user vouches for any of these columns."""
        return not {normal_name(name) for name in names}.isdisjoint(map(normal_name, self.trusted))

    def report(self, problem: str) -> None:
        """Record a problem once."""
        if problem not in self.problems:
            self.problems.append(problem)

    def tell(self, notice: str) -> None:
        """Record a notice once."""
        if notice not in self.notices:
            self.notices.append(notice)

    def doubt(self, notice: str) -> None:
        """Record a notice that puts the estimates in doubt."""
        self.tell(Doubt(notice))

    def rows(self, mask: np.ndarray) -> str:
        """Name rows by the table's index: line numbers for a file, and positions if the index repeats."""
        index = self.frame.index
        word = index.name if index.name in ("line", "subject") else "row"
        if not index.is_unique:
            word = "position"
            index = pd.RangeIndex(len(index))
        count = int(mask.sum())
        return f"{word} {listing(index[mask])}" if count == 1 else f"{count:,} {word}s ({listing(index[mask])})"

    def refuse(self, mask: np.ndarray, fault: str, repair: str) -> None:
        """Record a problem if any kept row is in ``mask``."""
        if (mask := mask & self.keep).any():
            self.report(f"{fault} in {self.rows(mask)}. {repair}")

    def notice(self, mask: np.ndarray, finding: str, action: str, *, doubt: bool = False) -> None:
        """Record a notice, which may be a ``doubt``, if any kept row is in ``mask``."""
        if (mask := mask & self.keep).any():
            (self.doubt if doubt else self.tell)(f"{finding} in {self.rows(mask)}. {action}")

    def drop(self, mask: np.ndarray, finding: str, hint: str = "") -> None:
        """Leave rows out, and say so."""
        self.notice(mask, finding, f"Left out of the analysis.{hint}")
        if count := int((mask & self.keep).sum()):
            self.left_out[finding] = self.left_out.get(finding, 0) + count
        self.keep &= ~mask

    def note_unknown(self, name: str, mask: np.ndarray) -> None:
        """Record rows in which a column's value is needed and missing."""
        self.unknown[name] = mask | self.unknown.get(name, False)

    def raise_problems(self) -> None:
        """Raise everything found so far as one error."""
        if self.problems:
            raise DataError(self.problems)

    def numbers(self, name: Hashable, column: pd.Series) -> np.ndarray:
        """The column as floats. A cell that is neither a number nor blank is a problem."""
        values = as_floats(column)
        stray = np.isnan(values) & column.notna().to_numpy() & ~error_cells(column)
        found = column[stray & self.keep].unique()
        self.refuse(
            stray,
            f"Column {name!r} holds {listing(found, 3)}, not a number,",
            self.code_advice(name, found) or f"Correct it or leave it blank. Dates need origin=. {COMMA_ADVICE}",
        )
        return values

    def code_advice(self, name: Hashable, values: Any) -> str:
        """How to declare those of ``values`` that usually mean "missing"; empty if there are none."""
        labels = self.labels(name)
        codes = [value for value in pd.unique(values)[:20] if is_usual_code(labels.label(value) or value)]
        return declaration(name, codes) if codes else ""

    def notice_likely_codes(self, name: Hashable, taken_as: str, among: np.ndarray | bool = True) -> None:
        """Say so if the kept rows ``among`` these seem to hold a missing code that was not declared."""
        column = self.column(name)
        if column is None or column.dtype.kind in "bmM" or self.trusts(name):
            return
        if codes := likely_codes(column[self.keep & among], self.labels(name)):
            self.notice(
                cells_holding(column, codes, ValueLabels()) & among,
                f"Column {name!r} holds {self.labels(name).listing(codes)}, which looks like a code for missing,",
                f"It is taken as {taken_as}. {declaration(name, codes)} {trust_advice(name)}",
                doubt=True,
            )


def declaration(name: Hashable, codes: Sequence[Any]) -> str:
    """The sentence that tells how to declare codes for missing."""
    return f"If {listing(codes)} means unknown, set missing_codes={{{name!r}: [{listing(codes, 20)}]}}."


def trust_advice(name: Hashable) -> str:
    """The sentence that tells how to overrule a suspicion about a column."""
    return f"If the column is right as it is, set trust=[{name!r}]."


def levels_of(sheet: Sheet, name: str, cells: pd.Series) -> list[str]:
    """The labels that ``cells`` use, in the column's own order if it is categorical and sorted if not."""
    header_column = sheet.frame[sheet.find(name)]
    used = [label_of(value) for value in in_order(cells.dropna().unique())]
    if isinstance(header_column.dtype, pd.CategoricalDtype):
        declared = [label_of(clean(level)) for level in header_column.cat.categories]
        used = [level for level in declared if level in used]
    levels = list(dict.fromkeys(used))
    spellings = collections.Counter(level.casefold() for level in levels)
    if twins := [level for level in levels if spellings[level.casefold()] > 1]:
        sheet.report(f"Column {name!r} has levels that differ only in case: {listing(twins)}. Spell each one way.")
        return levels
    looks = collections.Counter(map(_look_of, levels))
    if (alike := [level for level in levels if looks[_look_of(level)] > 1]) and not sheet.trusts(name):
        sheet.doubt(
            f"Column {name!r} has levels that look alike: {listing(alike)}. They are taken as different. Spell each "
            f"one way. {trust_advice(name)}"
        )
    return levels


def _look_of(level: str) -> str:
    """A level without what a typist may vary: the width of its letters, their case, and a closing stop."""
    return unicodedata.normalize("NFKC", level).casefold().rstrip(".,; ")
