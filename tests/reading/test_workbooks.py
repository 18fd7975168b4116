"""Excel workbooks, as people keep them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from helpers import WIDE, cohort_of, from_specification, refusal, registry, same_events

import bayes_semicomp as bs

FRAME = registry(40)
CLEAN = cohort_of(FRAME)


def workbook(folder, cells=(), frame=FRAME, others=()):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.astype(object).to_numpy().tolist()]:
        book.active.append(row)
    for address, value in dict(cells).items():
        book.active[address] = value
    for name, rows in dict(others).items():
        sheet = book.create_sheet(name, 0)
        for row in rows:
            sheet.append(row)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


@pytest.mark.parametrize("error", ["#VALUE!", "#REF!", "#DIV/0!", "#NAME?", "#NUM!", "#WERT!", "=D2+1"])
@pytest.mark.parametrize("address", ["B3", "C3", "D3", "E3"])
def test_an_error_cell_is_refused_by_its_line_in_any_column(address, error, tmp_path):
    frame = bs.read_table(workbook(tmp_path, {address: error}))
    message = refusal(cohort_of, frame, covariates=["age"], missing="drop")
    assert "spreadsheet error" in message and "in line 3" in message
    assert ("no stored results" in message) == error.startswith("=")


def test_the_old_format_keeps_errors_dates_and_flags(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for place, cell in enumerate(["day", "flag", "count", "broken"]):
        sheet.write(0, place, cell)
    sheet.write(1, 0, datetime.date(2015, 12, 19), xlwt.easyxf(num_format_str="DD-MMM-YY"))
    sheet.write(1, 1, True)
    sheet.write(1, 2, 3)
    sheet.row(1).set_cell_error(3, 0x0F)
    book.save(tmp_path / "data.xls")
    assert bs.read_table(tmp_path / "data.xls").loc[2].tolist() == [pd.Timestamp("2015-12-19"), True, 3, "#VALUE!"]


def test_a_stray_cell_is_named_and_a_far_formatted_one_is_harmless(tmp_path):
    assert "'XFD1048576'" in refusal(bs.read_table, workbook(tmp_path, {"XFD1048576": "x"}))
    same_events(cohort_of(bs.read_table(workbook(tmp_path, {"XFD1048576": " "}))), CLEAN)


@pytest.mark.parametrize("decimal", [",", None])
def test_decimal_commas_in_text_cells_are_read(decimal, tmp_path):
    dose = np.arange(40) / 4
    frame = FRAME.assign(dose=[f"{value:.2f}".replace(".", ",") for value in dose], code="007")
    table = bs.read_table(workbook(tmp_path, {"H2": 0}, frame), decimal=decimal)
    assert table["dose"].tolist() == dose.tolist() and set(table["code"]) == {"007"}
    frame.to_parquet(tmp_path / "data.parquet")
    assert bs.read_table(tmp_path / "data.parquet", decimal=",")["dose"].tolist() == dose.tolist()


def test_commas_that_could_mark_thousands_never_become_levels(tmp_path):
    path = workbook(tmp_path, frame=FRAME.assign(dose=np.resize(["1,250", "2,500", "3,750"], 40)))
    assert "decimal=','" in refusal(cohort_of, bs.read_table(path), covariates=["dose"])
    assert [bs.read_table(path, decimal=mark)["dose"].iloc[0] for mark in ",."] == [1.25, 1250]


def test_the_only_sheet_that_can_be_meant_is_read(tmp_path):
    notes = {"Read me": [["Exported on Monday"], ["Ask the data manager"]], "Empty": []}
    with pytest.warns(bs.DataWarning, match="only 'Sheet' holds a table"):
        same_events(cohort_of(bs.read_table(workbook(tmp_path, others=notes))), CLEAN)
    path = workbook(tmp_path, others=notes | {"Dictionary": [["name", "meaning"], *([name, "?"] for name in FRAME)]})
    assert "Name one with sheet=" in refusal(bs.read_table, path)
    same_events(from_specification(tmp_path, path.name, WIDE).cohort, CLEAN)
    assert (
        "Did you mean 'dead'"
        in from_specification(tmp_path, path.name, WIDE | {"terminal": ("os_day", "daed")}).problems[0]
    )


def test_an_empty_workbook_says_so(tmp_path):
    openpyxl.Workbook().save(tmp_path / "data.xlsx")
    assert "workbook is empty" in refusal(bs.read_table, tmp_path / "data.xlsx")
