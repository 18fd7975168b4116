"""Last looks, steps and dates that do not fit the rest of the record."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort_of, notices, refusal, registry

import bayes_semicomp as bs

FRAME = registry()


@pytest.mark.parametrize(
    ("clear", "options", "words", "earliest"),
    [
        (np.nan, {}, "both blank", np.nan),
        (-9, {"missing_codes": [-9]}, "is unknown", 0),
        (9999, {}, "after the end", np.nan),
    ],
)
def test_a_last_clear_look_that_is_absent_or_late_gets_a_notice(clear, options, words, earliest):
    free = FRAME.query("rel == 0 and dead == 0").index[:3]
    frame = FRAME.assign(
        clear=(FRAME["rel_day"] - 20).clip(0).mask(FRAME.index.isin(free), clear),
        seen=FRAME["rel_day"].where(FRAME["rel"] == 1),
    )
    options = options | {"intermediate": bs.Event("seen", "rel", after="clear"), "early_status": "unknown"}
    cohort = cohort_of(frame, **options)
    assert words in notices(cohort)
    np.testing.assert_array_equal(cohort.to_frame().loc[free, "intermediate_earliest"], earliest)
    dead = frame.assign(clear=frame["clear"].mask((frame["rel"] == 0) & (frame["dead"] == 1), 5000))
    assert "comes after the terminal event" in refusal(cohort_of, dead, **options)


def test_a_time_beside_an_unknown_status_is_said_to_be_unused():
    frame = FRAME.assign(rel=FRAME["rel"].mask(FRAME.index == FRAME["rel"].idxmax()))
    assert "That time is not used" in notices(cohort_of(frame, missing="model"))


@pytest.mark.parametrize(
    ("record", "step", "words"),
    [
        (lambda days: np.ceil(days / 30) - 0.5, 1, "rounded to the nearest 1"),
        (lambda days: np.ceil(days / 30), 30, "not multiples of 30"),
        (lambda days: np.round(np.ceil(days / 30) * 30.44), 1, "on a grid of 30.4"),
    ],
)
def test_a_step_that_is_given_is_held_against_the_times(record, step, words):
    frame = FRAME.assign(rel_day=record(FRAME["rel_day"]), os_day=record(FRAME["os_day"]))
    assert words in notices(cohort_of(frame, resolution=step))


def dated(record):
    start = pd.Timestamp("2010-01-01") + pd.to_timedelta(FRAME["id"] * 7, "D")
    days = {name: start + pd.to_timedelta(FRAME[name] + 30, "D") for name in ("rel_day", "os_day")}
    return FRAME.assign(start=start, **{name: record(day) for name, day in days.items()})


def test_dates_of_which_only_the_month_is_known_get_a_notice():
    frame = dated(lambda dates: dates.map(lambda date: date.replace(day=15)))
    assert "fall on one day of the month" in notices(cohort_of(frame, origin="start"))
    assert "fall on one day" not in notices(cohort_of(dated(lambda dates: dates), origin="start"))


def test_a_default_date_before_the_origin_is_named_with_its_repair():
    frame = dated(lambda dates: dates)
    frame["rel_day"] = frame["rel_day"].mask((frame["rel"] == 1) & (frame.index < 30), pd.Timestamp("1900-01-01"))
    assert "missing_codes={'rel_day': ['1900-01-01']}" in refusal(cohort_of, frame, origin="start")
    assert len(cohort_of(frame, origin="start", missing_codes={"rel_day": ["1900-01-01"]}, missing="model")) == 200


def test_a_placeholder_that_no_event_has_names_the_nearest_time():
    nearest = FRAME.loc[FRAME["rel"] == 1, "rel_day"].iloc[0]
    event = bs.Event("rel_day", "rel", placeholders=[nearest + 0.01])
    assert f"nearest is {nearest:g}" in refusal(cohort_of, FRAME, intermediate=event, missing="model")
