"""Last looks, steps and dates that do not fit the rest of the record."""

import numpy as np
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
        clear=(FRAME["rel_day"] / 2).mask(FRAME.index.isin(free), clear), seen=FRAME["rel_day"].where(FRAME["rel"] == 1)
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
