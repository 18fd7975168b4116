"""Files past a limit, long files, and files that are not what their name says."""

import gzip
import tracemalloc

import pandas as pd
import pytest
from helpers import refusal, registry

import bayes_semicomp as bs
from bayes_semicomp import limits
from bayes_semicomp.reading import text_files

FRAME = registry(300)
TEXT = FRAME.to_csv(index=False)


def test_a_small_gzip_file_takes_little_memory(tmp_path):
    (path := tmp_path / "data.csv.gz").write_bytes(gzip.compress(TEXT.encode()))
    bs.read_table(path)
    tracemalloc.start()
    frame = bs.read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(frame) == 300 and peak < 50e6


@pytest.mark.parametrize("members", [1, 40])
def test_a_gzip_file_that_expands_past_the_limit_is_refused(members, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10**7)
    (path := tmp_path / "data.csv.gz").write_bytes(gzip.compress(b"1,2\n" * (4 * 10**6 // members)) * members)
    assert "more than the limit" in refusal(bs.read_table, path)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"1,2\n" * 2_100_000, "more rows than the limit"), (b"1," * 5_000_000, "a line of over")],
    ids=["rows", "line"],
)
def test_too_many_rows_or_too_long_a_line_is_refused(content, words, tmp_path):
    (path := tmp_path / "data.csv").write_bytes(content)
    assert words in refusal(bs.read_table, path)


@pytest.mark.parametrize("extension", ["csv", "xlsx", "parquet", "dta"])
def test_the_limit_on_rows_holds_in_every_format(extension, tmp_path, monkeypatch):
    writer = {"xlsx": "to_excel", "dta": "to_stata"}.get(extension, f"to_{extension}")
    getattr(FRAME, writer)(path := tmp_path / f"data.{extension}")
    monkeypatch.setattr(limits, "ROWS", 299)
    assert "more rows than the limit" in refusal(bs.read_table, path)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: "A title\n\n" + text.replace("\n", "\r\n"),
        lambda text: text.replace("\n200,", "\n\n200,"),
        lambda text: text.replace("\n200,", "\n,,,,,,\n200,"),
        lambda text: text.replace("\n200,", '\n"two\nlines",'),
        lambda text: text.replace("\n200,1,", '\n200, "1",'),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace("\n", ",\n"),
        lambda text: "\ufeff" + text.replace("\n200,", "\nNA,"),
    ],
)
@pytest.mark.parametrize("columns", [None, ["arm", "os_day"]])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_quick_parser_of_long_files_agrees_with_the_careful_one(change, columns, encoding, tmp_path, monkeypatch):
    (path := tmp_path / "data.csv").write_bytes(change(TEXT).encode(encoding))
    careful = bs.read_table(path, columns=columns)
    monkeypatch.setattr(text_files, "_LONG", 100)
    pd.testing.assert_frame_equal(bs.read_table(path, columns=columns), careful)
    assert careful["os_day"].tolist() == FRAME["os_day"].tolist()


@pytest.mark.parametrize("extension", ["xlsx", "xls", "parquet", "dta", "sav", "sas7bdat", "xpt", "rds", "csv.gz"])
@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "empty"), (TEXT.encode(), "plain text"), (b"<html><table></table></html>", "web page")],
    ids=["empty", "text", "html"],
)
def test_a_file_of_another_kind_is_told_what_it_is(extension, content, words, tmp_path):
    (path := tmp_path / f"data.{extension}").write_bytes(content)
    assert words in refusal(bs.read_table, path)


def test_a_misnamed_cut_or_locked_workbook_is_told_apart(tmp_path):
    FRAME.to_excel(path := tmp_path / "data.xlsx")
    whole = path.read_bytes()
    (tmp_path / "data.csv").write_bytes(whole)
    assert "such as .xlsx" in refusal(bs.read_table, tmp_path / "data.csv")
    path.write_bytes(whole[:2000])
    assert "cut short" in refusal(bs.read_table, path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(500) + "EncryptedPackage".encode("utf-16-le"))
    assert "password" in refusal(bs.read_table, path)
