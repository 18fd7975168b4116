"""Codes and words for a missing value, in every kind of column."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import WIDE, cohort_of, from_specification, notices, refusal, registry, same_events

import bayes_semicomp as bs

FRAME = registry()
RELAPSED = np.flatnonzero(FRAME["rel"])[:12]


def coded(column, code, rows=RELAPSED, frame=FRAME):
    frame = frame.astype({column: object})
    frame.loc[rows, column] = code
    return frame.infer_objects()


@pytest.mark.parametrize("count", [1, 30, 160])
@pytest.mark.parametrize(
    ("column", "code"), [("age", 99), ("age", 999), ("age", -9), ("age", -1), ("mrd", 9), ("mrd", 99)]
)
def test_a_likely_code_in_a_covariate_is_noticed_at_any_share(column, code, count):
    frame = coded(column, code, range(count), FRAME.assign(mrd=FRAME["id"] % 3))
    assert f"missing_codes={{{column!r}: [{code}]}}" in notices(cohort_of(frame, covariates=[column]))
    assert "missing" not in notices(cohort_of(frame, covariates=[column], trust=[column]))


def test_a_code_among_real_values_stands_out_by_its_heap_or_off_the_grid():
    rng = np.random.default_rng(0)
    for real in (rng.choice([60, 70, 80, 90, 100], 200), rng.normal(100, 15, 200).round(1)):
        assert not cohort_of(FRAME.assign(x=real), covariates=["x"]).notices
        assert "holds 99," in notices(cohort_of(coded("x", 99, range(20), FRAME.assign(x=real)), covariates=["x"]))


@pytest.mark.parametrize(
    "real", [np.arange(200) % 10, np.arange(200) % 3 - 1, np.arange(200) % 100, np.arange(200) - 100]
)
def test_real_nines_and_negative_numbers_are_left_alone(real):
    assert "missing" not in notices(cohort_of(FRAME.assign(x=real), covariates=["x"]))


@pytest.mark.parametrize("code", [999, -9, ".a", "[Not Available]", "#VALUE!"])
@pytest.mark.parametrize(
    ("column", "intermediate"),
    [("age", None), ("rel", None), ("dead", None), ("rel_day", None), ("rel_day", "rel_day")],
)
def test_a_declared_code_is_missing_and_is_dropped_only_on_request(column, intermediate, code):
    blanks = FRAME.assign(rel_day=FRAME["rel_day"].where(FRAME["rel"] == 1))
    frame = coded(column, code, frame=blanks)
    options = {"covariates": ["age"], "intermediate": intermediate or WIDE["intermediate"]}
    assert "missing='drop'" in refusal(cohort_of, frame, missing_codes={column: [code]}, **options)
    cohort = cohort_of(frame, missing_codes={column: code}, missing="drop", **options)
    same_events(cohort, cohort_of(FRAME.drop(index=RELAPSED)))
    assert "in 12 rows" in notices(cohort) and "Left out" in notices(cohort)


@pytest.mark.parametrize("count", [3, 150])
@pytest.mark.parametrize("column", ["age", "rel", "rel_day"])
def test_an_undeclared_word_is_refused_with_its_declaration(column, count):
    message = refusal(cohort_of, coded(column, "[Not Available]", range(count)), covariates=["age"], missing="drop")
    assert f"missing_codes={{{column!r}: ['[Not Available]']}}" in message


def test_a_word_among_levels_and_a_code_among_statuses_or_times_are_noticed():
    sex = FRAME.assign(sex=np.resize(["f", "m", "Unknown"], 200))
    assert "'Unknown', which looks like a code" in notices(cohort_of(sex, covariates=["sex"]))
    assert "missing_codes={'rel': [99]}" in refusal(cohort_of, coded("rel", 99))
    assert "missing_codes" in notices(cohort_of(coded("rel", 99), intermediate=bs.Event("rel_day", "rel", [1])))
    assert "missing_codes={'os_day': [9999]}" in notices(cohort_of(coded("os_day", 9999, range(40))))
    assert "missing_codes={'rel_day': [9999]}" in refusal(cohort_of, coded("rel_day", 9999))
    assert "missing_codes={'rel_day': [-9]}" in refusal(cohort_of, coded("rel_day", -9))


def test_a_code_for_every_column_spares_the_ids_and_says_where_it_may_be_real():
    frame = coded("rel_day", 99, RELAPSED[-1:], coded("age", 99, [0, 1, 2]))
    frame.loc[RELAPSED[-1], "os_day"] = 500
    cohort = cohort_of(frame, id="id", covariates=["age"], missing_codes=[99], missing="drop")
    assert 98 in cohort.to_frame().index and "lies among its real values" in notices(cohort)


def test_codes_match_within_the_tie_tolerance_and_as_dates():
    single = coded("rel_day", 1.085526).astype({"rel_day": "float32"})
    assert len(cohort_of(single, missing_codes={"rel_day": [1.085526]}, missing="drop")) == 188
    start = pd.Timestamp("2015-03-01")
    dates = FRAME.assign(day0=start, **{c: start + pd.to_timedelta(FRAME[c], "D") for c in ("rel_day", "os_day")})
    dates.loc[RELAPSED, "rel_day"] = pd.Timestamp("1900-01-01")
    for frame in (dates, dates.astype({"rel_day": object}), dates.astype({"rel_day": str})):
        assert len(cohort_of(frame, origin="day0", missing_codes=["1900-01-01"], missing="drop")) == 188


def test_an_unknown_treatment_or_end_of_follow_up_is_dropped_only_on_request():
    for column in ("arm", "os_day"):
        frame = coded(column, -9)
        assert "missing code in 12 rows" in refusal(cohort_of, frame, missing_codes=[-9], missing="model")
        assert len(cohort_of(frame, missing_codes=[-9], missing="drop")) == len(frame) - 12


def test_mistaken_declarations_are_refused():
    assert "Did you mean 'age'" in refusal(cohort_of, FRAME, missing_codes={"agee": [99]})
    assert "Did you mean 'age'" in refusal(cohort_of, FRAME, trust=["agee"])
    assert "list of codes" in refusal(cohort_of, FRAME, missing_codes=[[99]])


def test_a_specification_declares_codes_also_for_columns_that_it_does_not_use(tmp_path):
    coded("rel", 99).to_csv(tmp_path / "data.csv", index=False)
    table = WIDE | {"missing": "drop", "missing_codes": {"rel": [99], "age": [999]}}
    assert len(from_specification(tmp_path, "data.csv", table).cohort) == 188


def test_codes_apply_to_the_table_of_visits():
    long = pd.DataFrame({"id": np.arange(1, 41), "day": 0.5, "grade": np.resize([0, 1, 1, 99], 40)})
    options = {"id": "id", "confounder": bs.Visits(long, "id", "day", "grade", initial=0)}
    assert "looks like a code" in notices(cohort_of(FRAME, **options))
    assert cohort_of(FRAME, missing_codes={"grade": [99]}, **options)._records.visits.levels == ["0", "1"]


@pytest.mark.parametrize(("extension", "code"), [("csv", "#N/A"), ("xlsx", "#N/A"), ("sav", -9), ("dta", ".a")])
def test_a_files_own_missing_value_is_noticed_where_a_blank_means_no_event(extension, code, tmp_path):
    blanks, path = FRAME.assign(rel_day=FRAME["rel_day"].where(FRAME["rel"] == 1)), tmp_path / f"data.{extension}"
    if extension == "sav":
        pyreadstat.write_sav(coded("rel_day", code, frame=blanks), str(path), missing_ranges={"rel_day": [code]})
    elif extension == "dta":
        pyreadstat.write_dta(coded("rel_day", "a", frame=blanks), str(path), missing_user_values={"rel_day": ["a"]})
    else:
        getattr(coded("rel_day", code, frame=blanks), "to_csv" if extension == "csv" else "to_excel")(path, index=False)
    frame = bs.read_table(path)
    assert "in 12 " in notices(cohort_of(frame, intermediate="rel_day"))
    declared = cohort_of(frame, intermediate="rel_day", missing_codes=[code], missing="drop")
    same_events(declared, cohort_of(FRAME.drop(index=RELAPSED)))
