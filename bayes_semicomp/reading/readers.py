"""Reading a table from a file of any supported format."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .. import limits
from ..data.columns.cells import as_list
from ..data.columns.special_blanks import attach_special_blanks
from ..data.columns.value_labels import attach_labels
from ..errors import DataError, OptionError, SemicompError, check_choice, check_text, listing, suggestion
from ..files import PathLike
from .causes import too_large, unreadable
from .headers import Wanted, too_many_rows
from .numbers import read_numbers_in_text_cells
from .r_files import read_r
from .statistical import read_parquet, read_sas, read_spss, read_stata
from .text_files import read_text
from .workbooks import read_workbook

_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".gz")
_EXCEL = (".xlsx", ".xlsm", ".xls")
_OTHERS = (".parquet", ".pq", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".rds", ".rdata", ".rda")


def read_table(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or R data file as a DataFrame.

    The index holds line numbers (text and Excel) or row numbers from 1, which error messages then quote.
    Labelled values stay as their codes. The labels are kept in ``attrs["value_labels"]``, where ``Cohort`` finds
    them. What the file leaves ambiguous is an error.

    Args:
        path: The file. Its extension gives the format.
        columns: The columns needed. They help to find the sheet and the header, and faults in other columns are
            then ignored.
        sheet: The Excel sheet, or the data frame in an R workspace, if several could be meant.
        encoding: The encoding of text that is not Unicode, such as "cp1252".
        delimiter: The delimiter of a text file, if it is not a comma, semicolon, tab, bar or run of spaces.
        decimal: The decimal mark of numbers that are stored as text, "." or ",", if they do not show it.

    Returns:
        A DataFrame for ``Cohort``. Its index numbers the file's lines or rows, so that errors can point to them.

    Example:
        >>> bs.read_table("export.csv").head()
    """
    wanted = Wanted(() if columns is None else as_list(columns))
    return read_wanted(Path(path), wanted, sheet=sheet, encoding=encoding, delimiter=delimiter, decimal=decimal)


def read_wanted(
    path: Path,
    wanted: Wanted,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """``read_table``, with a finer choice of columns."""
    check_text(sheet=sheet, encoding=encoding)
    check_choice("decimal", decimal, [None, ".", ","])
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise OptionError(f"delimiter must be one character; got {delimiter!r}.")
    _check_file(path)
    try:
        if path.suffix.lower() in _TEXT:
            return read_text(path, wanted, encoding, delimiter, decimal)
        if path.suffix.lower() in _EXCEL:
            return read_numbers_in_text_cells(read_workbook(path, wanted, sheet), decimal)
        frame = _read_typed(path, wanted, sheet, encoding)
        return frame if decimal is None else read_numbers_in_text_cells(frame, decimal)
    except SemicompError:
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        raise unreadable(path, error) from error


def _check_file(path: Path) -> None:
    known = _TEXT + _EXCEL + _OTHERS
    if not path.is_file():
        beside = [file.name for file in path.parent.glob("*") if file.suffix.lower() in known]
        raise DataError(f"There is no file {str(path)!r}. {suggestion(path.name, beside) if beside else ''}".strip())
    if path.suffix.lower() not in known:
        raise DataError(f"The format of {path.name!r} is unknown. The extensions are {listing(known, 30)}.")
    if path.stat().st_size > limits.FILE_BYTES:
        raise too_large(path)


def _read_typed(path: Path, wanted: Wanted, sheet: str | None, encoding: str | None) -> pd.DataFrame:
    match path.suffix.lower():
        case ".parquet" | ".pq":
            table = read_parquet(path)
        case ".dta":
            table = read_stata(path)
        case ".sav" | ".zsav":
            table = read_spss(path, encoding)
        case ".sas7bdat" | ".xpt":
            table = read_sas(path, encoding)
        case _:
            table = read_r(path, wanted, sheet, encoding)
    frame = table.frame
    if len(frame) > limits.ROWS:
        raise too_many_rows()
    frame = frame.reset_index(drop=all(name in (None, "row") or name in frame for name in frame.index.names))
    rows = pd.RangeIndex(1, len(frame) + 1, name="row")
    frame = frame.iloc[:, wanted.places_in(list(frame.columns))].set_axis(rows)
    attach_labels(frame, table.labels)
    attach_special_blanks(frame, {name: codes.set_axis(codes.index + 1) for name, codes in table.special.items()})
    return frame
