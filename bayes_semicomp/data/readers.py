"""Reading a table from a file of any supported format."""

import gzip
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .. import limits
from ..errors import DataError, OptionError, SemicompError, check_choice, check_text, listing, require, suggestion
from ..files import PathLike
from .text_files import read_text, select_columns, table_of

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
    Stata and SPSS values stay as their codes, not their labels. What the file leaves ambiguous is an error.

    Args:
        path: The file. Its extension gives the format.
        columns: The columns needed. They help to find the header, and faults in other columns are then ignored.
        sheet: The Excel sheet, or the data frame in an R workspace, if there are several.
        encoding: The encoding of text that is not Unicode, such as "cp1252".
        delimiter: The delimiter of a text file, if it is not a comma, semicolon, tab or bar.
        decimal: The decimal mark of a text file, "." or ",", if its numbers do not show it.
    """
    path = Path(path)
    check_text(sheet=sheet, encoding=encoding)
    check_choice("decimal", decimal, [None, ".", ","])
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise OptionError(f"delimiter must be one character; got {delimiter!r}.")
    if not path.is_file():
        beside = [file.name for file in path.parent.glob("*") if file.suffix.lower() in _TEXT + _EXCEL + _OTHERS]
        raise DataError(f"There is no file {str(path)!r}. {suggestion(path.name, beside) if beside else ''}".strip())
    suffix = path.suffix.lower()
    if suffix not in _TEXT + _EXCEL + _OTHERS:
        raise DataError(
            f"The format of {path.name!r} is unknown. The extensions are {listing(_TEXT + _EXCEL + _OTHERS, 30)}."
        )
    try:
        with gzip.open(path) if suffix == ".gz" else path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1) if suffix == ".gz" else b""
            if max(len(content), path.stat().st_size) > limits.FILE_BYTES:
                raise DataError(
                    f"{path.name!r} is larger than the limit of 2 GB. Export only the columns that you need."
                )
            if suffix in _TEXT:
                return read_text(content or file.read(), columns, encoding, delimiter, decimal)
        if suffix in _EXCEL:
            return _read_excel(path, columns, sheet)
        frame = _read_binary(path, suffix, sheet, encoding)
    except SemicompError:
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        raise DataError(f"{path.name!r} cannot be read as a {suffix} file: {error}") from error
    frame = frame.reset_index(drop=all(name is None or name in frame for name in frame.index.names))
    return frame.iloc[:, select_columns(list(frame.columns), columns)].set_axis(pd.RangeIndex(1, len(frame) + 1))


def _choose(names: list[str], sheet: str | None, what: str) -> str:
    if sheet is None and len(names) != 1:
        raise DataError(f"The file holds {len(names)} {what} ({listing(names)}). Name one with sheet=.")
    if sheet is not None and sheet not in names:
        raise DataError(f"The file has no {sheet!r} among its {what}. {suggestion(sheet, names)}")
    return sheet or names[0]


def _read_excel(path: Path, columns: Sequence[str] | None, sheet: str | None) -> pd.DataFrame:
    require("xlrd" if path.suffix.lower() == ".xls" else "openpyxl", "excel")
    with pd.ExcelFile(path) as book:
        filled = [str(name) for name in book.sheet_names if pd.read_excel(book, name, header=None, nrows=50).size]
        cells = pd.read_excel(book, _choose(filled, sheet, "sheets"), header=None, dtype=object, keep_default_na=False)
    rows = [(line, row) for line, row in enumerate(cells.to_numpy().tolist(), 1) if any(str(c).strip() for c in row)]
    frame = table_of(rows, columns)
    return frame.mask(frame == "").infer_objects()


def _read_binary(path: Path, suffix: str, sheet: str | None, encoding: str | None) -> pd.DataFrame:
    if suffix in (".parquet", ".pq"):
        from pyarrow import parquet

        if (rows := parquet.read_metadata(path).num_rows) > limits.ROWS:
            raise DataError(f"The file has {rows:,} rows; the limit is {limits.ROWS:,}.")
        return pd.read_parquet(path)
    if suffix == ".dta":
        return pd.read_stata(path, convert_categoricals=False)
    if suffix in (".rds", ".rdata", ".rda"):
        frames = require("pyreadr", "r").read_r(str(path))
        return frames[None] if None in frames else frames[_choose(list(frames), sheet, "data frames")]
    library = require("pyreadstat", "spss" if "sav" in suffix else "sas")
    reader = {".sas7bdat": library.read_sas7bdat, ".xpt": library.read_xport}.get(suffix, library.read_sav)
    return reader(str(path), encoding=encoding)[0]
