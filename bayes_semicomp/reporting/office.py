"""Tables as Word and Excel files, in which a label is never taken for a formula, a date or a number."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, require

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
MOST_ROWS = {"Excel": 1_048_575, "Word": 5_000}


def _text(value: Any) -> str:
    """Neither format can hold a control character, so it is shown as its code."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(value))


def _check_size(rows: int, program: str) -> None:
    if rows > MOST_ROWS[program]:
        raise OptionError(f"{rows:,} rows are too many for {program}; the limit is {MOST_ROWS[program]:,}. Use CSV.")


def write_excel(table: pd.DataFrame, path: Path, digits: int) -> None:
    """Numbers keep every digit, and show ``digits`` of them."""
    _check_size(len(table), "Excel")
    openpyxl = require("openpyxl", "excel")
    sheet = (workbook := openpyxl.Workbook()).active
    for column, (name, values) in enumerate(table.items(), start=1):
        cells = [sheet.cell(row, column) for row in range(1, len(values) + 2)]
        for cell, value in zip(cells, [str(name), *values], strict=True):
            _fill(cell, value, "General" if name == "time" else f"0.{'0' * digits}".rstrip("."))
        cells[0].font = openpyxl.styles.Font(bold=True)
        longest = max(len(cell.value) if cell.data_type == "s" else 9 for cell in cells)
        sheet.column_dimensions[cells[0].column_letter].width = min(longest, 60) + 2
    sheet.freeze_panes = "A2"
    workbook.save(path)


def _fill(cell: Any, value: Any, number_format: str) -> None:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return
    if isinstance(value, int | np.integer | np.bool_):
        cell.value = np.asarray(value).item()
    elif isinstance(value, float | np.floating) and np.isfinite(value):
        cell.value = float(value)
        cell.number_format = number_format
    else:
        cell.value = _text(value)
        cell.data_type = "s"
        cell.number_format = "@"


def write_word(header: list[str], rows: list[list[str]], numeric: list[bool], path: Path) -> None:
    """One table, whose header repeats on each page. A wide one gets a landscape page."""
    _check_size(len(rows), "Word")
    docx = require("docx", "word")
    document = docx.Document()
    if len(header) > 7:
        page = document.sections[0]
        page.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    document.styles["Normal"].font.size = docx.shared.Pt(9)
    table = document.add_table(0, len(header), style="Table Grid")
    for place, row in enumerate([header, *rows]):
        for cell, text, number in zip(table.add_row().cells, row, numeric, strict=True):
            cell.paragraphs[0].add_run(_text(text)).bold = place == 0
            cell.paragraphs[0].alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT if number else None
    header_row = document.element.body.tbl_lst[0].tr_lst[0]
    header_row.get_or_add_trPr().append(docx.oxml.OxmlElement("w:tblHeader"))
    document.save(str(path))
