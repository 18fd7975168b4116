"""Reading Excel workbooks row by row, with error cells kept as their text."""

import contextlib
import functools
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .. import limits
from ..data.columns.cells import UNCALCULATED
from ..errors import DataError, DataWarning, require, warn
from .causes import too_large
from .choices import choose
from .headers import HEADER_WITHIN, Cells, Wanted, count_filled, find_header, table_of, too_many_rows

type Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]
"""For each sheet, a function that gives every row from the first, with None for an empty cell."""

_CHUNK = 2**22
_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_workbook(path: Path, wanted: Wanted, sheet: str | None) -> pd.DataFrame:
    """The table in the named sheet, or in the only one that can be meant."""
    with warnings.catch_warnings(), (_old_sheets if path.suffix.lower() == ".xls" else _sheets)(path) as sheets:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        name = _only_sheet(sheets, wanted) if sheet is None else choose(list(sheets), sheet, "sheets")
        frame = table_of(_filled(sheets[name]()), wanted, from_text=False)
    return frame.mask(frame == "").infer_objects()


def _only_sheet(sheets: Sheets, wanted: Wanted) -> str:
    tops = {name: list(itertools.islice(_filled(rows()), HEADER_WITHIN)) for name, rows in sheets.items()}
    filled = [name for name, top in tops.items() if top]
    if not filled:
        raise DataError("The workbook is empty: no sheet has anything in it.")
    headers = {name: tops[name][find_header(tops[name], wanted)][1] for name in filled}
    tables = [name for name in filled if sum(count_filled(cells) > 1 for _, cells in tops[name]) > 1]
    with_all = [name for name in filled if wanted.all_in(headers[name])]
    with_some = [name for name in tables if wanted.count_in(headers[name]) > 1]
    name = choose(with_all or with_some or tables or filled, None, "sheets")
    if len(filled) > 1:
        reason = "has the columns" if with_all or with_some else "holds a table"
        warn(f"Of the workbook's sheets only {name!r} {reason}, so that one is read.", DataWarning)
    return name


def _filled(rows: Iterable[Sequence[Any]]) -> Iterator[Cells]:
    """The rows that hold anything, up to their last filled cell."""
    for line, row in enumerate(rows, start=1):
        if line > limits.ROWS + HEADER_WITHIN:
            raise too_many_rows()
        if row:
            cells = ["" if cell is None else cell for cell in row]
            while cells and isinstance(cells[-1], str) and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, cells


@contextlib.contextmanager
def _sheets(path: Path) -> Iterator[Sheets]:
    openpyxl = require("openpyxl", "excel")
    load = functools.partial(openpyxl.load_workbook, path, read_only=True, keep_links=False)
    with contextlib.ExitStack() as stack:
        formulas = stack.enter_context(contextlib.closing(load())) if _scan(path) else None
        book = stack.enter_context(contextlib.closing(load(data_only=True)))
        yield {
            worksheet.title: functools.partial(_rows, worksheet, formulas and formulas[worksheet.title])
            for worksheet in book.worksheets
        }


def _scan(path: Path) -> bool:
    """Refuse a workbook past a limit before it is parsed. Returns whether a formula may lack its result."""
    no_result = False
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
            raise too_large(path)
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            rows = 0
            previous = b""
            with archive.open(name) as part:
                while chunk := part.read(_CHUNK):
                    if (rows := rows + chunk.count(b"</row>")) > limits.ROWS + HEADER_WITHIN:
                        raise too_many_rows()
                    no_result = no_result or _NO_RESULT.search(previous[-20:] + chunk) is not None
                    previous = chunk
    return no_result


def _rows(sheet: Any, formulas: Any) -> Iterator[Sequence[Any]]:
    """A sheet's values. The size that it declares is ignored: one far cell would pad every row out to it."""
    sheet.reset_dimensions()
    if formulas is None:
        yield from sheet.iter_rows(values_only=True)
        return
    formulas.reset_dimensions()
    for results, sources in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            UNCALCULATED
            if source.data_type == "f" and result.value is None and result.data_type == "n"
            else result.value
            for result, source in zip(results, sources, strict=True)
        ]


@contextlib.contextmanager
def _old_sheets(path: Path) -> Iterator[Sheets]:
    xlrd = require("xlrd", "excel")

    def value(cell: Any) -> Any:
        match cell.ctype:
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            case xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_NUMBER if cell.value.is_integer():
                return int(cell.value)
        return cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    with xlrd.open_workbook(path, ragged_rows=True) as book:
        yield {worksheet.name: functools.partial(rows, worksheet) for worksheet in book.sheets()}
