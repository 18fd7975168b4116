"""Columns that mean something other than what they are declared as."""

import numpy as np
import pandas as pd
import pytest
from helpers import WIDE, cohort_of, from_specification, notices, refusal, registry, same_events

import bayes_semicomp as bs

FRAME = registry()
CLEAN = cohort_of(FRAME)
MONTH = 365.25 / 12
PFS = FRAME.assign(rel=FRAME["rel"] | FRAME["dead"])
DIRECT_DEATHS = ((FRAME["dead"] == 1) & (FRAME["rel"] == 0)).sum()


def test_the_clean_cohort_has_no_notice():
    assert cohort_of(FRAME, covariates=["age"]).notices == ()


@pytest.mark.parametrize("blanks", [False, True])
def test_a_composite_endpoint_is_refused_until_it_is_declared(blanks):
    frame = PFS.assign(rel_day=PFS["rel_day"].where(PFS["rel"] == 1)) if blanks else PFS
    columns = ("rel_day",) if blanks else ("rel_day", "rel")
    message = refusal(cohort_of, frame, intermediate=bs.Event(*columns))
    assert f"in {DIRECT_DEATHS} rows" in message and "includes_terminal=True" in message and "=False" in message
    declared = cohort_of(frame, intermediate=bs.Event(*columns, includes_terminal=True))
    same_events(declared, CLEAN)
    assert f"tied with it in {DIRECT_DEATHS} rows" in notices(declared)
    overruled = cohort_of(frame, intermediate=bs.Event(*columns, includes_terminal=False))
    assert overruled.to_frame()["intermediate_status"].sum() == PFS["rel"].sum()


def test_a_composite_is_found_in_a_confounder_under_other_rounding_and_with_some_deaths_censored():
    assert "composite" in refusal(cohort_of, FRAME.assign(g=PFS["rel"], day=PFS["rel_day"]), confounder=("day", "g"))
    months = PFS.assign(rel_day=(PFS["rel_day"] / MONTH).round(1), os_day=(PFS["os_day"] / MONTH).round(2))
    assert "composite" in refusal(cohort_of, months)
    declared = cohort_of(months, intermediate=bs.Event("rel_day", "rel", includes_terminal=True))
    pd.testing.assert_frame_equal(declared.transitions(), CLEAN.transitions())
    missed_visits = (PFS["rel"] > FRAME["rel"]) & (PFS["id"] % 3 == 0)
    censored = PFS.assign(rel=PFS["rel"].mask(missed_visits, 0), rel_day=PFS["rel_day"].mask(missed_visits, 0.5))
    assert "composite" in refusal(cohort_of, censored)


def test_ties_that_come_from_coarse_times_are_not_a_composite():
    yearly = FRAME.assign(rel_day=np.ceil(FRAME["rel_day"] / 365), os_day=np.ceil(FRAME["os_day"] / 365))
    assert "composite" not in notices(cohort_of(yearly))


@pytest.mark.parametrize(
    "name",
    [
        "CNSR",
        "OS_CNSR",
        "oscnsr",
        "alive",
        "isAlive",
        "Censored",
        "survived",
        "censor",
        "OSCENS",
        "ALIVEFL",
        "surv",
        "x (1=alive)",
    ],
)
def test_a_status_that_marks_censoring_needs_values(name):
    frame = FRAME.assign(**{name: 1 - FRAME["dead"]})
    assert "values=[0]" in refusal(cohort_of, frame, terminal=("os_day", name))
    same_events(cohort_of(frame, terminal=bs.Event("os_day", name, values=[0])), CLEAN)
    overruled = cohort_of(frame, terminal=bs.Event("os_day", name, values=[1]))
    assert overruled.to_frame()["terminal_status"].tolist() == frame[name].tolist()


@pytest.mark.parametrize(
    ("name", "noticed"),
    [
        ("censor", True),
        ("dead_or_alive", True),
        ("cens", False),
        ("not_censored", False),
        ("Status (0=alive, 1=died)", False),
        ("death_censored_at_5y", True),
    ],
)
def test_a_name_that_is_used_both_ways_is_not_refused_if_it_looks_like_an_event(name, noticed):
    cohort = cohort_of(FRAME.rename(columns={"dead": name}), terminal=("os_day", name))
    same_events(cohort, CLEAN)
    assert ("may mark censoring" in notices(cohort)) == noticed


def test_an_inverted_status_is_found_from_its_times_whatever_its_name():
    frame = FRAME.assign(rel=1 - FRAME["rel"])
    assert "marks censoring" in refusal(cohort_of, frame)
    same_events(cohort_of(frame, intermediate=bs.Event("rel_day", "rel", values=[0])), CLEAN)


@pytest.mark.parametrize(("days", "words"), [(7, "weeks"), (MONTH, "months against days"), (365.25, "years")])
@pytest.mark.parametrize("intermediate", ["rel_day", ("rel_day", "rel")])
def test_events_in_another_unit_are_noticed(days, words, intermediate):
    frame = FRAME.assign(rel_day=(FRAME["rel_day"] / days).round(2).where(FRAME["rel"] == 1))
    assert words in notices(cohort_of(frame, intermediate=intermediate))
    assert not cohort_of(frame, intermediate=intermediate, trust=["rel_day"]).notices


def test_an_early_event_is_not_taken_for_another_unit():
    day = np.random.default_rng(0).integers(10, 100, len(FRAME))
    frame = FRAME.assign(acute=np.where((day < FRAME["os_day"]) & (FRAME["id"] % 3 > 0), day, np.nan))
    assert not cohort_of(frame, confounder="acute").notices


def test_follow_up_in_a_longer_unit_is_named_even_when_late_events_are_dropped():
    frame = FRAME.assign(os_day=FRAME["os_day"] / MONTH)
    assert "one unit of time" in notices(cohort_of(frame, after_end="drop_event"))


@pytest.mark.parametrize("rounded", [lambda t: t.round(1), lambda t: np.floor(t * 10) / 10, lambda t: np.ceil(t)])
def test_a_gap_the_size_of_rounding_is_no_gap(rounded):
    frame = FRAME.assign(rel_day=rounded(FRAME["rel_day"] / MONTH), os_day=(FRAME["os_day"] / MONTH).round(2))
    cohort = cohort_of(frame, early_status="censor")
    pd.testing.assert_frame_equal(cohort.transitions(), CLEAN.transitions())
    np.testing.assert_array_equal(cohort.to_frame()["terminal_time"], frame["os_day"])


def test_censoring_at_an_early_status_counts_the_deaths_that_go():
    frame = FRAME.assign(rel_day=np.where(FRAME["rel"] == 1, FRAME["rel_day"], (FRAME["os_day"] - 1).clip(lower=0)))
    cohort = cohort_of(frame, early_status="censor")
    assert f"removes {DIRECT_DEATHS} of the {FRAME['dead'].sum()} terminal events" in notices(cohort)


def test_death_and_last_contact_may_be_in_two_columns(tmp_path):
    died = FRAME["dead"] == 1
    frame = FRAME.assign(death=FRAME["os_day"].where(died), contact=FRAME["os_day"].where(~died, FRAME["os_day"] // 2))
    for status in (None, "dead"):
        same_events(cohort_of(frame, terminal=bs.Event("death", status, censor_time="contact")), CLEAN)
    terminal = bs.Event("death", "dead", censor_time="contact")
    assert "after the terminal event" in notices(
        cohort_of(frame.assign(contact=FRAME["os_day"] + died), terminal=terminal)
    )
    assert "is blank in" in refusal(cohort_of, frame.assign(contact=np.nan), terminal=terminal)
    assert "shows no event, but" in refusal(cohort_of, frame.assign(dead=0), terminal=terminal)
    assert "censor_time=" in refusal(cohort_of, frame, terminal="death")
    frame.to_csv(tmp_path / "data.csv", index=False)
    table = WIDE | {"terminal": {"time": "death", "censor_time": "contact"}}
    same_events(from_specification(tmp_path, "data.csv", table).cohort, CLEAN)


def test_a_specification_declares_a_composite_and_a_censoring_flag(tmp_path):
    PFS.assign(CNSR=1 - PFS["dead"]).to_csv(tmp_path / "data.csv", index=False)
    assert not from_specification(tmp_path, "data.csv", WIDE).ok
    table = WIDE | {"intermediate": {"time": "rel_day", "status": "rel", "includes_terminal": True}}
    table["terminal"] = {"time": "os_day", "status": "CNSR", "values": [0]}
    same_events(from_specification(tmp_path, "data.csv", table).cohort, CLEAN)


@pytest.mark.parametrize("name", ["id", "USUBJID", "Patient ID", "record_id"])
def test_a_repeated_id_is_noticed_when_none_is_declared(name, tmp_path):
    doubled = pd.concat([FRAME, FRAME[:50]], ignore_index=True).rename(columns={"id": name})
    assert f"{name!r} is named like a subject id, and has 200 values in 250 rows" in notices(cohort_of(doubled))
    doubled.to_csv(tmp_path / "data.csv", index=False)
    assert "named like a subject id" in notices(from_specification(tmp_path, "data.csv", WIDE))
    assert not from_specification(tmp_path, "data.csv", WIDE | {"trust": [name]}).notices


def test_a_centres_id_and_a_studys_id_are_no_subjects():
    assert not cohort_of(FRAME.drop(columns="id").assign(centre_id=FRAME["id"] % 20, STUDYID="A1")).notices


@pytest.mark.parametrize("off", [lambda t: t - 1, lambda t: t * 30.4 / MONTH])
def test_a_composite_that_just_misses_the_death_is_still_one(off):
    counted = PFS["rel"] > FRAME["rel"]
    frame = PFS.assign(rel_day=PFS["rel_day"].mask(counted, off(PFS["rel_day"])))
    assert "composite" in refusal(cohort_of, frame)
    same_events(cohort_of(frame, intermediate=bs.Event("rel_day", "rel", includes_terminal=True)), CLEAN)


def test_events_in_another_unit_are_noticed_beside_last_looks_in_the_right_one():
    frame = FRAME.assign(rel_day=FRAME["os_day"].where(FRAME["rel"] == 0, FRAME["rel_day"] / MONTH))
    assert "months against days" in notices(cohort_of(frame))


def test_a_terminal_event_in_everyone_needs_a_status_or_trust():
    options = {"terminal": bs.Event("os_day", censor_time="last")}
    assert "every subject would" in refusal(cohort_of, FRAME.assign(last=FRAME["os_day"]), **options)
    assert cohort_of(FRAME.assign(last=np.nan), trust=["os_day"], **options).to_frame()["terminal_status"].all()
