"""Numbers that are stored as text, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..data.columns.cells import BLANKS, SPELT_CODE
from ..errors import DataError, DataWarning, warn

_SPACES = "[ '\u00a0\u202f]"
_PLAIN = r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?"
"""The commonest spelling, which needs no further work where the point is the decimal mark."""
_CODE = r"\d{16,}|0\d+"
"""Long ids and codes with leading zeros stay text."""


def _pattern(point: str) -> str:
    group = f"(?:{re.escape('.' if point == ',' else ',')}|{_SPACES})"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)"
    return f"[+\\-\u2212]?(?:{whole}(?:{re.escape(point)}\\d*)?|{re.escape(point)}\\d+)(?:[eE][+-]?\\d+)?"


def find_decimal(columns: Iterable[pd.Series], *, semicolons: bool) -> str:
    """The decimal mark that columns of text show. One that cannot be told is an error."""
    evidence: dict[str, str] = {}
    for column in columns:
        for mark in ".,":
            marked = column[column.str.contains(mark, regex=False)].str.strip()
            if mark == "." and "." in evidence:  # only 1.234.567 or 1.234,5 could say anything new
                marked = marked[marked.str.contains(r"\..*[.,]")]
            _note_evidence(marked, mark, evidence)
    if "." in evidence and "," in evidence:
        raise DataError(f"The file mixes decimal marks: {evidence['.']} and {evidence[',']}. Use one throughout.")
    if "." in evidence or "," in evidence:
        return "." if "." in evidence else ","
    if unclear := evidence.get("either,") or (semicolons and evidence.get("either.")):
        raise DataError(f"The mark in {unclear} could separate decimals or thousands. Set decimal to '.' or ','.")
    return "."


def _note_evidence(cells: pd.Series, mark: str, evidence: dict[str, str]) -> None:
    by_point, by_comma = (cells.str.fullmatch(_pattern(point)).to_numpy() for point in ".,")
    for kind, fits in (
        (".", by_point & ~by_comma),
        (",", by_comma & ~by_point),
        (f"either{mark}", by_point & by_comma),
    ):
        if kind not in evidence and fits.any():
            first = fits.argmax()
            evidence[kind] = f"{cells.iloc[first]!r} (column {cells.name!r}, line {cells.index[first]})"


def read_numbers(column: pd.Series, decimal: str) -> pd.Series:
    """A column of text with numbers where a cell is one, NaN for blanks, and other text stripped of padding."""
    values = np.full(len(column), np.nan)
    plain = column.str.fullmatch(_PLAIN if decimal == "." else r"0|[1-9]\d{0,14}").to_numpy()
    values[plain] = column[plain].astype("double[pyarrow]")
    codes, cells = pd.factorize(column[~plain])
    rest = pd.Series(cells, dtype="str").str.strip()
    digits = rest.mask(~rest.str.isascii(), rest[~rest.str.isascii()].map(_ascii_digits).astype("str"))
    number = (digits.str.fullmatch(_pattern(decimal)) & ~digits.str.fullmatch(_CODE)).to_numpy()
    text = ~number & ~rest.str.lower().isin(BLANKS).to_numpy()
    cleaned = digits.where(number).str.replace(f"{_SPACES}|\\{'.' if decimal == ',' else ','}", "", regex=True)
    values[~plain] = cleaned.str.replace(",", ".").str.replace("\u2212", "-").astype(float).to_numpy()[codes]
    if _merges_codes(column, values):
        return column.str.strip().astype(object).where(~np.isnan(values) | _spread(text, codes, plain))
    if not text.any():
        return pd.Series(values, column.index)
    mixed = values.astype(object)
    mixed[_spread(text, codes, plain)] = rest.to_numpy(dtype=object)[codes[text[codes]]]
    return pd.Series(mixed, column.index)


def _spread(of_cells: np.ndarray, codes: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """A flag of each distinct cell that is not plain, for every row."""
    flags = np.zeros(len(plain), dtype=bool)
    flags[~plain] = of_cells[codes]
    return flags


def _merges_codes(column: pd.Series, values: np.ndarray) -> bool:
    """Whether cells such as 1.1 and 1.10, or 1E1 and 10, would become one number. Such a column stays text."""
    spelt = column.str.strip().str.fullmatch(SPELT_CODE.pattern).to_numpy() & ~np.isnan(values)
    if not spelt.any():
        return False
    alike = np.isin(values, values[spelt])
    return column[alike].str.strip().nunique() > len(np.unique(values[alike]))


def _ascii_digits(cell: str) -> str:
    return re.sub(r"\d", lambda digit: str(int(digit[0])), cell).replace("\uff0e", ".").replace("\uff0d", "-")


def read_numbers_in_text_cells(frame: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """A frame of typed cells, with numbers read from the text cells of columns that write them with a comma.

    If ``decimal`` is not given and the cells do not show it, they are left as text.
    """
    texts = {place: _text_cells(frame.iloc[:, place]) for place in range(frame.shape[1])}
    marks = "[.,]" if decimal == "," else ","
    either = f"{_pattern('.')}|{_pattern(',')}"
    texts = {
        place: cells
        for place, cells in texts.items()
        if cells[cells.str.contains(marks)].str.strip().str.fullmatch(either).any()
    }
    if decimal is None:
        try:
            decimal = find_decimal(texts.values(), semicolons=False)
        except DataError:
            return frame
        for cells in texts.values():
            warn(
                f"Column {cells.name!r} holds text with commas. It is read as numbers, with decimal={decimal!r}.",
                DataWarning,
            )
    frame = frame.copy(deep=False)
    for place, cells in texts.items():
        column = frame.iloc[:, place].astype(object)
        column[cells.index] = read_numbers(cells, decimal)
        frame.isetitem(place, column.infer_objects())
    return frame


def _text_cells(column: pd.Series) -> pd.Series:
    if column.dtype == object:
        return column[[isinstance(cell, str) for cell in column]].astype("str")
    return (column.dropna() if isinstance(column.dtype, pd.StringDtype) else column[:0].astype(object)).astype("str")
