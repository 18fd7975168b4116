"""Files in every format and dress give the same cohort, or a message that names the cause."""

import gzip
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import ROOT, make, same_events, small_frame

import bayes_semicomp as bs
from bayes_semicomp.specifications.analysis import Specification

CLEAN = small_frame().to_csv(index=False)
EUROPEAN = small_frame().to_csv(index=False, sep=";", decimal=",")
HEADER, *ROWS = CLEAN.splitlines()


def assert_reads_as_clean(path, **options):
    for columns in (None, list(small_frame())):
        cohort = make(bs.read_table(path, columns=columns, **options), covariates=["age"])
        same_events(cohort, make(small_frame()))
        np.testing.assert_allclose(cohort.to_frame()["age"], small_frame()["age"])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", " , ").encode(),
        CLEAN.replace("\n", ",,\n").encode(),
        EUROPEAN.encode(),
        f"sep=;\n{EUROPEAN}".encode(),
        f"Transplant registry, export 3\n\n{CLEAN}".encode(),
        f"Données de greffe\n{EUROPEAN}".encode("cp1252"),
        "\n".join([HEADER.upper(), *ROWS[:3], "", ",,,,,,,", *ROWS[3:], "", ""]).encode(),
        small_frame().to_csv(index=False, sep=",", decimal=",").encode(),
    ],
)
def test_text_in_any_dress(content, tmp_path):
    (tmp_path / "data.csv").write_bytes(content)
    assert_reads_as_clean(tmp_path / "data.csv")


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.rename(columns={"end": "end_"}).to_stata(
        path, write_index=False, value_labels={"d": {0: "alive", 1: "dead"}}
    ),
    "sav": lambda frame, path: pyreadstat.write_sav(frame.rename(columns={"lt": "lt_"}), str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "RData": lambda frame, path: rdata.write_rda(path, {"cohort": frame, "note": "not a table"}),
    "csv.gz": lambda frame, path: path.write_bytes(gzip.compress(CLEAN.encode())),
}


@pytest.mark.parametrize("extension", WRITERS)
def test_other_formats(extension, tmp_path):
    WRITERS[extension](small_frame(), path := tmp_path / f"data.{extension}")
    frame = bs.read_table(path).rename(columns={"lt_": "lt", "end_": "end"})  # names that SPSS and Stata reserve
    same_events(make(frame), make(small_frame()))
    np.testing.assert_allclose(frame["age"], small_frame()["age"])
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(bs.DataError):
        bs.read_table(path)


def test_several_sheets_need_a_name(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        for name in ("old", "new"):
            small_frame().to_excel(book, sheet_name=name, index=False)
    with pytest.raises(bs.DataError, match="'old', 'new'"):
        bs.read_table(tmp_path / "data.xlsx")
    assert_reads_as_clean(tmp_path / "data.xlsx", sheet="new")


@pytest.mark.parametrize(
    ("content", "words", "repair", "expected"),
    [
        ("a,b\n1,Zürich\n".encode("cp1252"), "line 2.*encoding", {"encoding": "cp1252"}, "Zürich"),
        (b"a;b\n1;1.234\n", "'1.234'.*decimal", {"decimal": ","}, 1234),
        (b'a,b\n1,"1,234"\n', "'1,234'.*decimal", {"decimal": "."}, 1234),
    ],
)
def test_what_is_ambiguous_is_asked_not_guessed(content, words, repair, expected, tmp_path):
    (path := tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(bs.DataError, match=words):
        bs.read_table(path)
    assert bs.read_table(path, **repair)["b"].item() == expected
    assert bs.read_table(path, columns=["a"])["a"].item() == 1


def test_errors_quote_the_files_line_numbers(tmp_path):
    (path := tmp_path / "data.csv").write_text(
        "\n".join(["Title", HEADER, ROWS[0], "", ROWS[1].replace(",5,", ",-5,", 1), *ROWS[2:]])
    )
    with pytest.raises(bs.DataError, match="negative or infinite in line 5"):
        make(bs.read_table(path))
    path.write_text(CLEAN + "Total,8\n")
    with pytest.raises(bs.DataError, match="more or fewer: 10"):
        bs.read_table(path)


def test_an_unclosed_quote_never_swallows_rows_and_codes_keep_their_zeros(tmp_path):
    (path := tmp_path / "data.csv").write_text('a,b,note\n1,01,fine\n2,1,"lost\n3,2,fine\n4,2,fine\n')
    with pytest.raises(bs.DataError, match="quotation mark on line 3"):
        bs.read_table(path, columns=["a"])
    path.write_text('a,b,note\n1,01,fine\n2,1,"two\nlines"\n')
    assert bs.read_table(path)["b"].tolist() == ["01", 1]


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "data.rds").touch()
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(bs.SemicompError, match=r'pip install "\.\[r\]"'):
        bs.read_table(tmp_path / "data.rds")


def test_a_file_laid_out_like_the_raw_leukemia_one_gives_the_tidy_cohort(tmp_path):
    tidy = pd.read_csv(ROOT / "docs/data/transplant.csv")
    rng = np.random.default_rng(0)
    raw = pd.DataFrame({name: rng.integers(1, 3, len(tidy)) for name in ("SEX1", "DISEASESTATUS", "TALLORBALL")})
    raw = raw.assign(YZLX=1 + tidy["mud"], AGE=tidy["age"], MRDPRET=tidy["hodgkin"] * 0.02)
    raw = raw.assign(AGVHD=tidy["gvhd"] * rng.integers(1, 5, len(tidy)), AGVHDT=tidy["gvhd_day"])
    raw = raw.assign(CGVHD=tidy["chronic"] * rng.integers(1, 4, len(tidy)), CGVHDT=tidy["chronic_day"])
    raw = raw.assign(RELAPSE=tidy["relapse"], RELAPSET=tidy["relapse_day"], OS=tidy["death"], OST=tidy["last_day"])
    raw.to_csv(tmp_path / "raw.csv", index=False)
    read = Specification.read(ROOT / "models/leukemia_raw.toml", tmp_path / "raw.csv").cohort()
    tidy = tidy.assign(first=tidy[["gvhd_day", "chronic_day"]].min(axis=1), either=tidy["gvhd"] | tidy["chronic"])
    events = {"intermediate": ("relapse_day", "relapse"), "terminal": ("last_day", "death")}
    same_events(read, bs.Cohort(tidy, treatment="mud", confounder=("first", "either"), **events))
    columns = [tidy["age"], raw["SEX1"] == 2, tidy["hodgkin"], raw["DISEASESTATUS"] == 2, raw["TALLORBALL"] == 2]
    np.testing.assert_array_equal(read._records.encoding.matrix, np.column_stack(columns))


@pytest.mark.parametrize(
    ("name", "subjects", "deaths", "notice"), [("bmt", 137, 81, "dated after"), ("ebmt4", 2279, 838, "11 rows")]
)
def test_the_public_cohorts_read_from_their_specifications(name, subjects, deaths, notice):
    result = bs.check(ROOT / f"models/{name}.toml")
    assert result.ok and len(result.cohort) == subjects and result.cohort.to_frame()["terminal_status"].sum() == deaths
    assert notice in " ".join(result.notices)
