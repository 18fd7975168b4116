"""Long tables, as trials and registries export them, give the cohort of the wide table."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    EVENT_ROWS,
    INTERVALS,
    TRANSITIONS,
    WIDE,
    as_event_rows,
    as_intervals,
    as_transitions,
    cohort_of,
    from_specification,
    notices,
    refusal,
    registry,
    same_events,
)

import bayes_semicomp as bs

FRAME = registry()
CLEAN = cohort_of(FRAME)
LAYOUTS = {
    "event_rows": (as_event_rows(FRAME), EVENT_ROWS),
    "intervals": (as_intervals(FRAME, "state"), INTERVALS | {"flags": "state"}),
    "transitions": (as_transitions(FRAME), TRANSITIONS),
}


def specified(folder, frame, table):
    frame.to_csv(folder / "data.csv", index=False)
    result = from_specification(folder, "data.csv", table)
    assert result.problems == []
    return result.cohort


def test_adtte_needs_its_censoring_flag_and_its_composite_declared(tmp_path):
    long = as_event_rows(FRAME.assign(rel=FRAME["rel"] | FRAME["dead"]))
    adtte = long.assign(CNSR=(1 - long["seen"]) * (1 + long["id"] % 2))
    options = EVENT_ROWS | {"status": "CNSR"}
    assert "values=[0]" in refusal(bs.from_event_rows, adtte.assign(CNSR=adtte["CNSR"].clip(upper=1)), **options)
    assert "includes_terminal=True" in refusal(bs.from_event_rows, adtte, **options, values=[0])
    table = options | {"layout": "event_rows", "values": [0], "includes_terminal": True}
    same_events(specified(tmp_path, adtte, table), CLEAN)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_baseline_values_may_stand_in_a_subjects_first_row_only(layout, tmp_path):
    long, options = LAYOUTS[layout]
    sparse = long.assign(**{name: long[name].mask(long["id"].duplicated()) for name in ("arm", "age")})
    cohort = specified(tmp_path, sparse, options | {"layout": layout, "covariates": ["age"]})
    same_events(cohort, CLEAN)
    assert cohort.to_frame()["age"].tolist() == FRAME["age"].tolist() and "Only some of" in notices(cohort)


def test_forms_that_each_fill_in_other_columns_are_merged(tmp_path):
    forms = [
        FRAME[["id", "arm", "age"]],
        FRAME.loc[FRAME["rel"] == 1, ["id", "rel_day"]],
        FRAME[["id", "os_day", "dead"]],
    ]
    export = pd.concat(forms, ignore_index=True)
    cohort = specified(tmp_path, export, WIDE | {"id": "id", "intermediate": "rel_day", "covariates": ["age"]})
    same_events(cohort, CLEAN)
    assert "merged into 200 subjects" in notices(cohort)
    disagreeing = pd.concat([export, export[-1:].assign(os_day=1)])
    assert "'os_day' changes within" in refusal(cohort_of, disagreeing, id="id", intermediate="rel_day")


def test_event_rows_need_no_status_and_survivors_end_at_their_last_contact(tmp_path):
    long = as_event_rows(FRAME)
    alive = long[(long["kind"] == "death") & (long["seen"] == 0)].assign(kind="visit")
    earlier = long[long["kind"] == "death"].assign(kind="visit", day=lambda f: f["day"] / 2)
    log = pd.concat([earlier, long[long["seen"] == 1], alive], ignore_index=True).drop(columns="seen")
    options = {key: value for key, value in EVENT_ROWS.items() if key != "status"}
    assert "neither status= nor censored=" in refusal(bs.from_event_rows, log, **options)
    assert "no 'death' row" in refusal(bs.from_event_rows, log, **options, censored=[])
    cohort = specified(tmp_path, log, options | {"layout": "event_rows", "censored": "visit"})
    same_events(cohort, CLEAN)
    assert not cohort.notices


@pytest.mark.parametrize("layout", LAYOUTS)
def test_long_tables_take_dates_and_missing_codes(layout):
    long, options = LAYOUTS[layout]
    start = pd.Timestamp("2010-01-13") + pd.to_timedelta(long["id"], "D")
    times = [name for name in ("day", "start", "stop", "Tstart", "Tstop") if name in long]
    dates = {name: (start + pd.to_timedelta(long[name], "D")).dt.strftime("%d%b%Y") for name in times}
    frame = long.assign(**dates, day0=start.mask(long["id"].duplicated()), age=long["age"].mask(long["id"] <= 5, -9))
    more = {"origin": "day0", "covariates": ["age"], "missing_codes": [-9], "missing": "drop"}
    cohort = getattr(bs, f"from_{layout}")(frame, **options, **more)
    same_events(cohort, cohort_of(FRAME[5:]))
    assert cohort.time_unit == "days"


@pytest.mark.parametrize(
    ("layout", "column"), [("event_rows", "seen"), ("intervals", "rel"), ("transitions", "status")]
)
def test_an_unknown_status_in_a_long_table_is_dropped_only_on_request(layout, column):
    long, options = LAYOUTS[layout]
    frame, convert = long.assign(**{column: long[column].mask(long.index < 4)}), getattr(bs, f"from_{layout}")
    assert "missing='drop'" in refusal(convert, frame, **options)
    if layout != "event_rows":
        assert "missing='model' is not supported" in refusal(convert, frame, **options, missing="model")
    same_events(convert(frame, **options, missing="drop"), cohort_of(FRAME[4:]))


def test_state_flags_read_as_events_are_refused_unless_trusted():
    rows = as_intervals(FRAME, "state")
    message = refusal(bs.from_intervals, rows, **INTERVALS, flags="event")
    assert "flags='state'" in message and "trust=['rel']" in message
    table = bs.from_intervals(rows, **INTERVALS, flags="event", trust=["rel"]).to_frame()
    assert table["intermediate_time"].tolist() == FRAME["os_day"].tolist()
    same_events(bs.from_intervals(as_intervals(FRAME, "event"), **INTERVALS, flags="event"), CLEAN)
    assert "flags='event'" in refusal(bs.from_intervals, as_intervals(FRAME, "event"), **INTERVALS, flags="state")


def test_start_stop_rows_take_values_for_a_survival_flag():
    rows = as_intervals(FRAME, "event").assign(alive=lambda f: 1 - f["dead"])
    options = INTERVALS | {"terminal": "alive", "flags": "event"}
    assert "values=" in refusal(bs.from_intervals, rows, **options)
    same_events(bs.from_intervals(rows, **options, values={"terminal": 0}), CLEAN)


def test_a_state_that_stands_for_two_events_is_listed_under_both():
    # States: 1 well, 2 confounder, 3 intermediate, 4 both, 5 dead.
    stays = [(1, 1, 2, 0, 3), (1, 2, 4, 3, 5), (1, 4, 5, 5, 6), (2, 1, 3, 0, 2), (2, 3, 4, 2, 7), (2, 4, None, 7, 9)]
    exits = {1: [2, 3, 5], 2: [4, 5], 3: [4, 5], 4: [5]}
    rows = [(who, who - 1, at, to, start, stop, to == went) for who, at, went, start, stop in stays for to in exits[at]]
    long = pd.DataFrame(rows, columns=["id", "arm", "from", "to", "Tstart", "Tstop", "status"])
    options = {"treatment": "arm", "confounder": [2, 4], "intermediate": [3, 4], "terminal": 5}
    cohort = bs.from_transitions(long, **options)
    np.testing.assert_array_equal(cohort._records.event_time, [[3, 5, 6], [7, 2, np.inf]])
    assert cohort._records.end.tolist() == [6, 9]
    assert "two moves" in refusal(bs.from_transitions, long.assign(status=True), **options)
    assert "without having moved" in refusal(bs.from_transitions, long[3:], **options)
    assert "does not start where" in refusal(bs.from_transitions, long.drop(index=[3, 4]), **options)
    assert "never holds 6" in refusal(bs.from_transitions, long, **options | {"terminal": 6})


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("mistake", [{"intermediate": []}, {"id": ["id", "arm"]}, {"treatment": ["arm"]}])
def test_a_malformed_argument_is_an_option_error(layout, mistake):
    long, options = LAYOUTS[layout]
    with pytest.raises(bs.OptionError):
        getattr(bs, f"from_{layout}")(long, **options | mistake)
