"""Events found at visits, events of unknown date, and heaps."""

import numpy as np
import pandas as pd
import pytest
from coarsening import at_visits, between_visits, cohort_of, rounded, with_placeholder
from helpers import EVENT_ROWS, as_event_rows, from_specification, make, notices, refusal, registry, small_frame

import bayes_semicomp as bs
from bayes_semicomp.data.cohort import records_of

NAN, INF = np.nan, np.inf


@pytest.fixture(scope="module")
def exact():
    return bs.simulate("strong", 600, frailty="normal", seed=3).to_frame()


def spans(cohort, event):
    return cohort.to_frame()[[f"{event}_earliest", f"{event}_latest"]].to_numpy()


def test_windows_follow_from_the_last_clear_look():
    frame = small_frame(clear=[1, NAN, 4, 6, 5, 0, 2, 3], rt=[3, 2, 4, 7, 8, 1, 7, NAN])
    relapse = bs.Event("rt", "r", after="clear")
    seen = [[1, 3], [2, 2], [4, 4], [NAN, NAN], [NAN, NAN], [0, 1], [2, 7], [NAN, NAN]]
    cohort = make(frame, intermediate=relapse)
    np.testing.assert_array_equal(spans(cohort, "intermediate"), seen)
    assert "'clear' is blank beside an event in row 1" in notices(cohort)
    assert "set early_status='unknown'" in notices(cohort)
    seen[3], seen[7] = [7, INF], [3, INF]
    np.testing.assert_array_equal(
        spans(make(frame, intermediate=relapse, early_status="unknown"), "intermediate"), seen
    )


def test_an_undated_event_lies_within_its_bounds_and_follow_up():
    frame = small_frame(
        lt=[NAN, 5, NAN, 9, NAN, 3, 7, 6], l=[1, 0, 1, 0, 1, 1, NAN, 1], last=[2, 0, 0, 0, NAN, 0, 0, 0]
    )
    cohort = make(frame, missing="model")
    np.testing.assert_array_equal(spans(cohort, "confounder")[[0, 2, 4, 6]], [[0, 6], [0, 4], [0, 8], [0, INF]])
    assert cohort.to_frame()["confounder_time"].isna().sum() == 3 and "3 rows (0, 2, 4)" in notices(cohort)
    for bounds, expected in (((1, 5), [[1, 5], [1, 4], [1, 5]]), (("last", None), [[2, 6], [0, 4], [0, 8]])):
        bounded = make(frame, missing="model", confounder=bs.Event("lt", "l", bounds=bounds))
        np.testing.assert_array_equal(spans(bounded, "confounder")[[0, 2, 4]], expected)
    assert "missing='model' keeps them" in refusal(make, frame)


def test_the_first_of_two_sources_is_no_later_than_either():
    frame = small_frame(lt=[NAN, 5, 4, 9, 2, 3, 7, 6], ct=[2, NAN, NAN, NAN, 1, NAN, NAN, NAN])
    cohort = make(frame, confounder=[("lt", "l"), bs.Event("ct")], missing="model")
    np.testing.assert_array_equal(spans(cohort, "confounder")[[0, 4]], [[0, 2], [1, 1]])


def test_windows_keep_to_the_recorded_side_of_entry():
    frame = small_frame(entry=[2, 0, 0, 0, 0, 2, 0, 0], clear=[1, 0, 0, 0, 0, 0, 0, 0], lt=[NAN, 5, 4, 9, 2, 3, 7, 6])
    cohort = make(frame, entry="entry", intermediate=bs.Event("rt", "r", after="clear"), missing="model")
    np.testing.assert_array_equal(spans(cohort, "intermediate")[[0, 5]], [[1, 3], [0, 1]])
    assert cohort.to_frame()["entry"][0] == 3  # the look that ends the window in which they entered
    assert spans(cohort, "confounder")[0].tolist() == [3, 6] and "either side of entry" in notices(cohort)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"clear": [4] * 8}, {"intermediate": bs.Event("rt", "r", after="clear")}, "3 rows (0, 1, 5)"),
        ({}, {"intermediate": bs.Event("rt", "r", after="claer")}, "no column 'claer'"),
        ({}, {"terminal": bs.Event("end", "d", after="rt")}, "not supported with the terminal event"),
        ({"lt": [NAN] + [1] * 7}, {"confounder": bs.Event("lt", "l", bounds=(7, 9))}, "cannot lie within its bounds"),
        ({"d": [NAN] + [1] * 7}, {}, "Status column 'd' is blank"),
        ({"end": [NAN] + [10] * 7}, {}, "The end of follow-up ('end') is blank"),
        ({}, {"confounder": "lt", "missing_codes": [9]}, "Name a status column"),
        ({}, {"confounder": bs.Event("lt", "l", placeholders=[33])}, "No event in 'lt' is at the placeholder 33"),
    ],
)
def test_windows_that_cannot_be_right_are_refused(changes, options, words):
    assert words in refusal(make, small_frame(**changes), missing="model", **options)


@pytest.mark.parametrize("bounds", [100, (5, 1), (0, 1, 2), (-1, 5), (0, [1])])
def test_wrong_bounds_are_refused(bounds):
    assert "bound" in refusal(bs.Event, "lt", "l", bounds=bounds)


def test_a_schedule_of_visits_is_not_taken_for_rounding(exact):
    found = np.ceil(exact["intermediate_time"] / 2) * 2
    seen = (exact["intermediate_status"] == 1) & (found <= exact["terminal_time"])
    last = np.floor(exact["terminal_time"] / 2) * 2
    frame = exact.assign(
        intermediate_time=found.where(seen, last), intermediate_status=seen * 1, intermediate_clear=(found - 2)[seen]
    )
    cohort = between_visits(frame, "intermediate")
    assert not records_of(cohort).windows.rounded and "rounded differently" not in notices(cohort)
    np.testing.assert_allclose(
        spans(cohort, "intermediate")[~seen, 0], last[~seen].where(last < frame["terminal_time"])
    )


def test_a_heap_is_named_with_the_argument_that_declares_it_unknown(exact):
    frame, median = with_placeholder(exact)
    said = notices(cohort_of(frame, after_end="drop_event"))
    assert f"missing_codes={{'confounder_time': [{median:.8g}]}} and missing='model'" in said
    assert "missing='model'" in refusal(cohort_of, frame)
    heaped = (frame["confounder_time"] == median).sum()
    for options in (
        {"missing_codes": {"confounder_time": [float(f"{median:.8g}")]}},
        {"confounder": bs.Event("confounder_time", "confounder_status", placeholders=[float(f"{median:.8g}")])},
    ):
        cohort = cohort_of(frame, missing="model", **options)
        assert cohort.to_frame()["confounder_time"].isna().sum() == heaped and "far more than" not in notices(cohort)
    assert "far more than" not in notices(cohort_of(frame, after_end="drop_event", trust=["confounder_time"]))


def test_a_heap_in_dates_is_declared_by_its_time_since_the_origin():
    frame = registry(400)
    frame.loc[(frame["rel"] == 1) & (frame["id"] % 3 == 0) & (frame["os_day"] > 33), "rel_day"] = 33
    start = pd.Timestamp("2015-01-01") + pd.to_timedelta(frame["id"], "D")
    frame = frame.assign(
        start=start, **{day: start + pd.to_timedelta(frame[day], "D") for day in ("rel_day", "os_day")}
    )
    frame["rel_day"] = frame["rel_day"].where(frame["rel"] == 1)
    roles = {"treatment": "arm", "terminal": ("os_day", "dead"), "origin": "start"}
    assert "placeholders=[33] in its Event" in notices(bs.Cohort(frame, intermediate="rel_day", **roles))
    cohort = bs.Cohort(frame, intermediate=bs.Event("rel_day", placeholders=[33]), missing="model", **roles)
    assert cohort.to_frame()["intermediate_time"].isna().sum() == ((frame["rel_day"] - start).dt.days == 33).sum()


@pytest.mark.parametrize("seed", range(9))
def test_clean_times_show_no_heap_at_any_step(seed):
    frame = bs.simulate(("paper", "strong", "hump")[seed % 3], 200 * 3 ** (seed // 3), seed=seed).to_frame()
    for step, direction in ((1 / 365, "up"), (1 / 12, "down"), (0.25, "nearest"), (1, "up")):
        assert "far more than" not in notices(cohort_of(rounded(frame, step, direction)))


def test_a_long_table_may_hold_undated_events_and_last_looks():
    frame = registry(60)
    undated = frame.index[frame["rel"] == 1][:3]
    frame.loc[undated, "rel_day"] = NAN
    frame.loc[frame["rel"] == 0, "rel_day"] //= 1 + frame["id"] % 3
    options = {"missing": "model", "early_status": "unknown"}
    long = bs.from_event_rows(as_event_rows(frame), **EVENT_ROWS, **options)
    wide = bs.Cohort(frame, treatment="arm", intermediate=("rel_day", "rel"), terminal=("os_day", "dead"), **options)
    np.testing.assert_array_equal(spans(long, "intermediate"), spans(wide, "intermediate"))


def test_a_specification_declares_the_same_windows(exact, tmp_path):
    frame = at_visits(rounded(exact, 0.25), "intermediate", 2)
    frame.loc[frame.index[frame["confounder_status"] == 1][:9], "confounder_time"] = NAN
    frame.to_csv(tmp_path / "data.csv", index=False)
    table = {
        "treatment": "arm",
        "confounder": {"time": "confounder_time", "status": "confounder_status", "bounds": [0, 3]},
        "intermediate": {"time": "intermediate_time", "status": "intermediate_status", "after": "intermediate_clear"},
        "terminal": ("terminal_time", "terminal_status"),
        "resolution": {"terminal": 0.25},
        "rounding": "up",
        "early_status": "unknown",
        "missing": "model",
    }
    read = from_specification(tmp_path, "data.csv", table).cohort
    pd.testing.assert_frame_equal(read.to_frame().reset_index(drop=True), bs.Cohort(frame, **table).to_frame())


@pytest.mark.parametrize("refused", [bs.npmle, bs.markov_test])
def test_methods_that_need_a_time_for_every_event_refuse_windows_by_name(exact, refused):
    cohort = between_visits(at_visits(exact, "intermediate", 2), "intermediate")
    assert "not supported with after= or early_status='unknown'" in refusal(refused, cohort)
    frame, median = with_placeholder(exact)
    undated = cohort_of(frame, missing="model", missing_codes={"confounder_time": [median]})
    assert "not supported with missing='model'" in refusal(refused, undated)


def test_the_npmle_keeps_its_estimate_on_rounded_times_and_distrusts_its_frailty(exact):
    frame = rounded(exact, 0.25)
    told, untold = (
        bs.npmle(cohort_of(frame, resolution=resolution), frailty="normal", bootstrap=0) for resolution in (None, 0)
    )
    pd.testing.assert_frame_equal(told.coefficients(), untold.coefficients())
    assert "cannot be trusted" in told.problems[-1] and not any(
        "cannot be trusted" in problem for problem in untold.problems
    )
    assert not any("frailty" in problem for problem in bs.npmle(cohort_of(frame), bootstrap=0, ties="efron").problems)
    with pytest.warns(bs.FitWarning, match="rounded times can mislead"):
        bs.markov_test(cohort_of(frame))
