"""Ordinary files that were misread, or refused with a repair that did not work."""

import numpy as np
import pandas as pd
import pytest
from constant_hazards import at_looks, patients
from helpers import WIDE, cohort_of, from_specification, notices, refusal, registry, same_events

import bayes_semicomp as bs
from bayes_semicomp.data.cohort import doubts_of, records_of

FRAME = registry(400)
CLEAN = cohort_of(FRAME)
DIRECT = (FRAME["dead"] == 1) & (FRAME["rel"] == 0)


def both_ways(frame, tmp_path, **options):
    """The error from Python, which a specification must give too."""
    message = refusal(cohort_of, frame, **options)
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert from_specification(tmp_path, "a.csv", WIDE | options).problems[-1][-60:] == message[-60:]
    return message


@pytest.mark.parametrize("missing", ["error", "drop", "model"])
def test_a_status_that_is_unknown_for_all_who_died_without_the_event_is_refused(missing, tmp_path):
    frame = FRAME.assign(**FRAME[["rel", "rel_day"]].mask(DIRECT, axis=0))
    assert "enter 0 for them" in both_ways(frame, tmp_path, missing=missing)
    assert len(cohort_of(frame, missing="model", trust=["rel"])) == len(FRAME)


def test_it_is_only_a_doubt_if_a_few_are_known_and_nothing_if_gaps_are_even():
    most = FRAME.assign(rel=FRAME["rel"].mask(DIRECT & (FRAME["id"] % 8 > 0)))
    assert "enter 0 for them" in "".join(doubts_of(cohort_of(most, missing="model")))
    assert not doubts_of(cohort_of(FRAME.assign(rel=FRAME["rel"].mask(FRAME["id"] % 3 == 0)), missing="model"))


@pytest.mark.parametrize("end", ["os_day", "rel_day"])
def test_non_relapse_mortality_is_refused_as_the_terminal_event(end, tmp_path):
    frame = FRAME.assign(dead=DIRECT * 1, os_day=FRAME[end])
    assert "non-relapse mortality" in both_ways(frame, tmp_path) and len(cohort_of(frame, trust=["dead"])) == len(FRAME)


@pytest.mark.parametrize(
    "change", [lambda t: t.replace(0, 0.5), lambda t: t.replace(0, 0.1), lambda t: t + 0.01, lambda t: t + 0.3]
)
def test_completed_months_that_were_kept_off_zero_have_the_windows_of_the_months(change):
    frame = patients(600, 2, death=1 / 400, after=1 / 60)
    months = frame[["rel_day", "os_day"]] // 30.4375
    changed = cohort_of(frame.assign(**change(months)))
    expected = records_of(cohort_of(frame.assign(**months), resolution=1, rounding="down")).windows
    assert "whole steps of 1," in notices(changed)
    np.testing.assert_allclose(records_of(changed).windows.earliest, expected.earliest, atol=1e-9)


def test_forms_that_repeat_the_centre_merge_and_a_conflict_is_named():
    frame = FRAME.assign(site=FRAME["id"] % 5)
    forms = pd.concat([frame[["id", "site", "arm"]], frame.drop(columns="arm")], ignore_index=True)
    same_events(cohort_of(forms, id="id", centre="site"), CLEAN)
    forms.loc[0, "site"] = 7
    assert refusal(cohort_of, forms, id="id", centre="site").startswith("'site' changes within a subject")


@pytest.mark.parametrize("codes", [["1.1", "1.10", "1.2", "1.20"], ["1E1", "10", "2E1", "20"]])
def test_codes_that_are_equal_as_numbers_keep_their_text(codes, tmp_path):
    frame = FRAME.assign(site=np.take(codes, FRAME["id"] % 4), code=[f"7.{number}" for number in FRAME["id"]])
    frame.assign(kind=frame["site"]).to_csv(tmp_path / "a.csv", index=False)
    options = {"id": "code", "centre": "site", "covariates": ["kind"], "categorical": ["kind"]}
    cohort = from_specification(tmp_path, "a.csv", WIDE | options).cohort
    assert set(cohort.to_frame()["centre"]) == set(cohort.to_frame()["kind"]) == set(codes)
    assert len(cohort_of(bs.read_table(tmp_path / "a.csv"), treatment="site", arms="all").arms) == 4


def test_a_measurement_with_and_without_trailing_zeros_is_still_a_number(tmp_path):
    FRAME.assign(dose=np.take(["1.5", "1.50", "2", "2.0"], FRAME["id"] % 4)).to_csv(tmp_path / "a.csv", index=False)
    assert set(cohort_of(bs.read_table(tmp_path / "a.csv"), covariates=["dose"]).to_frame()["dose"]) == {1.5, 2}


@pytest.mark.parametrize("status", [None, "rel"])
def test_a_window_with_an_infinite_end_is_an_event_that_was_not_seen(status):
    frame = at_looks(FRAME, np.tile(90.0 * np.arange(1, 30), (len(FRAME), 1)))
    options = {"intermediate": bs.Event("rel_day", status, after="clear"), "early_status": "unknown"}
    blank = cohort_of(frame.assign(rel_day=frame["rel_day"].where(frame["rel"] == 1)), **options)
    open_ended = frame.assign(
        rel_day=frame["rel_day"].where(frame["rel"] == 1, np.inf), clear=frame["clear"].replace(0, -np.inf)
    )
    pd.testing.assert_frame_equal(cohort_of(open_ended, **options).to_frame(), blank.to_frame())


def test_a_real_day_that_equals_a_missing_code_is_named_as_such():
    frame = FRAME.copy()
    frame.loc[0, ["rel_day", "rel", "os_day"]] = [99, 0, 99]
    message = refusal(cohort_of, frame, missing_codes=[99], missing="model")
    assert "holds a missing code in row 0" in message and "by column" in message


@pytest.mark.parametrize("options", [{"missing": "drop"}, {"treated": 1, "control": 0}])
def test_a_coded_treatment_can_be_left_out(options):
    cohort = cohort_of(FRAME.assign(arm=FRAME["arm"].mask(FRAME.index < 4, 99)), missing_codes={"arm": [99]}, **options)
    assert len(cohort) == len(FRAME) - 4 and "Left out" in notices(cohort)


@pytest.mark.parametrize("name", ["rel_day", "os_day"])
def test_the_repair_of_a_negative_time_works(name):
    frame = FRAME.assign(**{name: FRAME[name].mask(FRAME.index == FRAME["rel"].idxmax(), -12)})
    assert f"missing_codes={{'{name}': [-12]}}. missing='drop'" in refusal(cohort_of, frame)
    assert len(cohort_of(frame, missing_codes={name: [-12]}, missing="drop")) == len(FRAME) - 1


def test_rs_integer_na_is_refused_by_name():
    frame = FRAME.assign(age=FRAME["age"].mask(FRAME.index == 3, -(2**31)).astype("int32"))
    assert "R's integer NA, in row 3" in refusal(cohort_of, frame, covariates=["age"])
    assert len(cohort_of(frame, covariates=["age"], missing_codes=[-(2**31)], missing="drop")) == len(FRAME) - 1


TEXTS = {
    "spaces": FRAME.to_csv(sep=" ", index=False),
    "aligned": FRAME.to_string(index=False),
    "write.table": " ".join(f'"{name}"' for name in FRAME)
    + "\n"
    + "".join(f'"{number}" {" ".join(map(str, row))}\n' for number, row in enumerate(FRAME.to_numpy(), start=1)),
    "comments": "".join("#" + "\t".join([word] * 7) + "\n" for word in ("Name", "It's \"", "1"))
    + FRAME.to_csv(sep="\t", index=False),
    "a header that starts with #": "# a note\n#" + FRAME.to_csv(index=False),
}


@pytest.mark.parametrize("name", TEXTS)
def test_spaces_and_comments_are_read(name, tmp_path):
    (tmp_path / "a.txt").write_text(TEXTS[name])
    same_events(cohort_of(bs.read_table(tmp_path / "a.txt")), CLEAN)
    same_events(from_specification(tmp_path, "a.txt", WIDE).cohort, CLEAN)


def dated(day, share):
    start = pd.Timestamp("2013-01-01") + pd.to_timedelta(3 * FRAME.index.to_series(), "D")
    dates = {name: start + pd.to_timedelta(FRAME[name] + 31, "D") for name in ("rel_day", "os_day")}
    moved = {
        name: date + pd.to_timedelta((day or date.dt.days_in_month) - date.dt.day, "D") for name, date in dates.items()
    }
    some = np.random.default_rng(0).random(len(FRAME)) < share
    return FRAME.assign(start=start, **{name: moved[name].where(some, date) for name, date in dates.items()})


@pytest.mark.parametrize(
    ("day", "share", "direction"), [(15, 1, "nearest"), (15, 0.6, "nearest"), (None, 1, "up"), (1, 0.85, "down")]
)
def test_dates_with_only_a_month_are_doubted_until_the_repair_is_made(day, share, direction):
    frame = dated(day, share)
    assert f"rounding={direction!r}" in doubts_of(cohort_of(frame, origin="start"))[0]
    repaired = cohort_of(frame, origin="start", resolution=30.44, rounding=direction)
    assert not doubts_of(repaired) and "not multiples" not in notices(repaired)
    assert not doubts_of(cohort_of(dated(day, 0), origin="start"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_semicomp.FitWarning")
def test_a_whole_float_serves_wherever_a_count_does():
    def analysed(kind):
        cohort = bs.simulate("paper", kind(200), seed=kind(1))
        fit = bs.fit(
            cohort,
            **{
                name: kind(n)
                for name, n in {"pieces": 2, "chains": 1, "draws": 50, "tune": 20, "max_depth": 8, "seed": 1}.items()
            },
        )
        fits = [
            fit,
            bs.npmle(cohort, bootstrap=kind(4), workers=kind(1), seed=kind(1)),
            bs.multiply_robust(cohort, folds=kind(2), seed=kind(1)),
        ]
        study = bs.study(
            "paper",
            n=kind(100),
            times=[5],
            replicates=kind(2),
            method="npmle",
            options={"bootstrap": kind(2)},
            seed=kind(1),
            workers=1,
        )
        tables = [study.summary(), *(one.effects([5], draws=kind(20)).summary() for one in fits)]
        return [bs.export(table, format="markdown", digits=kind(6)) for table in tables], [
            repr(one.settings) for one in fits
        ]

    assert analysed(float) == analysed(int)
    assert "whole number" in refusal(bs.npmle, CLEAN, bootstrap=4.5)
