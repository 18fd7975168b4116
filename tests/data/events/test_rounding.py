"""Finding how times were rounded, and the periods that they stand for."""

import numpy as np
import pytest
from coarsening import TIMES, cohort_of, rounded
from helpers import notices, refusal

import bayes_semicomp as bs
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.data.events.rounding import Rounding

MONTH = 365.25 / 12


@pytest.fixture(scope="module")
def exact():
    return bs.simulate("strong", 1500, frailty="normal", seed=3).to_frame()


def windows_of(frame, **options):
    return records_of(cohort_of(frame, **options)).windows


def holds_the_truth(windows, exact):
    for event, name in enumerate(TIMES):
        had = exact[name.replace("time", "status")] == 1
        assert np.array_equal(windows.happened[:, event], had)
        assert (windows.earliest[had, event] <= exact[name][had] + 1e-6).all()
        assert (windows.latest[had, event] >= exact[name][had] - 1e-6).all()
    end = exact[TIMES[-1]]
    closing = end > 14  # a censoring in the last period may be taken for the study's end
    return ((closing | (windows.end_earliest <= end + 1e-6)) & (end - 1e-6 <= windows.end_latest)).all()


@pytest.mark.parametrize("direction", ["up", "nearest", "down"])
@pytest.mark.parametrize("step", [0.25, 1, 1 / 3])
def test_the_step_and_direction_are_found_and_each_window_holds_its_true_time(exact, step, direction):
    cohort = cohort_of(rounded(exact, step, direction))
    windows = records_of(cohort).windows
    assert [(rounding.step, rounding.direction) for rounding in windows.roundings] == [
        (pytest.approx(step), direction)
    ] * 3
    assert holds_the_truth(windows, exact)
    assert str(windows.roundings[0]) in notices(cohort) and "resolution=0" in notices(cohort)


@pytest.mark.parametrize(
    ("store", "step"),
    [
        (lambda months: np.round(months * MONTH), MONTH),
        (lambda months: np.floor(months * MONTH), MONTH),
        (lambda months: months * 30, 30),
        (lambda months: np.round(months / 12, 2), 1 / 12),
        (lambda months: np.round(months * MONTH, 2), MONTH),
        (lambda months: (months / 12).astype("float32"), 1 / 12),
    ],
)
def test_months_are_found_however_they_are_stored(exact, store, step):
    months = np.ceil(exact[TIMES] * 4)
    windows = windows_of(exact.assign(**store(months)))
    assert windows.roundings[-1].step == pytest.approx(step, rel=2e-3)
    died = windows.happened[:, -1]
    np.testing.assert_allclose(windows.latest[died, -1] / windows.roundings[-1].step, months[TIMES[-1]][died], atol=0.1)


def test_calendar_months_between_dates_are_found(exact):
    start = np.datetime64("2010-01") + np.arange(len(exact)) % 60
    dates = {name: (start + np.ceil(exact[name] * 4).to_numpy(int)).astype("datetime64[s]") for name in TIMES}
    frame = exact.assign(entry=start.astype("datetime64[s]"), **dates)
    assert windows_of(frame, origin="entry").roundings[0].step == pytest.approx(MONTH, rel=2e-3)


def test_the_middles_of_periods_are_not_taken_for_half_steps(exact):
    frame = exact.assign(**np.floor(exact[TIMES].clip(upper=14.9)) + 0.5)
    windows = windows_of(frame)
    assert windows.roundings[0].step == 1 and holds_the_truth(windows, exact.clip(upper=14.5))


def test_a_few_times_off_the_grid_do_not_hide_it(exact):
    frame = rounded(exact, 1)
    stray = exact.index[(exact[TIMES] % 1 > 0.1).all(axis=1)][:40]
    frame.loc[stray, TIMES] = exact.loc[stray, TIMES]
    windows = windows_of(frame)
    assert windows.roundings[0].step == 1 and holds_the_truth(windows, exact)


@pytest.mark.parametrize(("step", "words"), [(1, "rounded differently"), (2, "Rounding alone puts the event")])
def test_one_column_may_be_coarser_than_the_end_of_follow_up(exact, step, words):
    frame = exact.assign(intermediate_time=np.ceil(exact["intermediate_time"] / step) * step)
    cohort = cohort_of(frame)
    windows = records_of(cohort).windows
    assert [rounding.step for rounding in windows.roundings] == [0, step, 0] and holds_the_truth(windows, exact)
    assert words in notices(cohort)
    assert (windows.latest[:, 1] <= np.where(windows.happened[:, 1], exact["terminal_time"], np.inf)).all()


@pytest.mark.parametrize("seed", range(12))
def test_exact_times_and_days_over_years_stay_exact(seed):
    frame = bs.simulate(("paper", "strong", "hump")[seed % 3], 30 * 3 ** (seed % 4), seed=seed).to_frame()
    for version in (frame, frame.assign(**np.ceil(frame[TIMES] * 365))):
        cohort = cohort_of(version)
        assert records_of(cohort).windows is None and "rounded" not in notices(cohort)


def test_the_user_overrides_what_is_detected(exact):
    frame = rounded(exact, 1)
    assert windows_of(frame, resolution=0) is None
    given = cohort_of(frame, resolution=1, rounding="nearest")
    assert records_of(given).windows.roundings[0] == Rounding(1, "nearest") and "rounded" not in notices(given)
    assert [rounding.step for rounding in windows_of(frame, resolution={"confounder": 0}).roundings] == [0, 1, 1]
    assert windows_of(rounded(exact, 0.001), resolution=0.001).roundings[0].step == 0.001
    assert "show no step that matters" in notices(cohort_of(exact, rounding="up"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resolution": -1}, "resolution must be"),
        ({"resolution": "month"}, "resolution must be"),
        ({"resolution": {"death": 1}}, "key of resolution"),
        ({"rounding": "ceiling"}, "rounding cannot be"),
        ({"resolution": 0, "rounding": "up"}, "no rounding to set"),
    ],
)
def test_wrong_settings_are_refused(exact, options, words):
    assert words in refusal(cohort_of, exact, **options)


@pytest.mark.parametrize("direction", ["up", "nearest", "down"])
def test_follow_up_that_is_cut_at_one_time_ends_there(exact, direction):
    frame = exact.assign(**exact[TIMES].clip(upper=4))
    for name in TIMES:
        frame[name.replace("time", "status")] *= exact[name] < 4
    windows = windows_of(rounded(frame, 1, direction), rounding=direction)
    assert windows.end_latest.max() == 4 and (windows.end_earliest[frame[TIMES[-1]] == 4] == 4).all()


@pytest.mark.parametrize("direction", ["up", "nearest", "down"])
def test_a_rounded_entry_counts_from_the_end_of_its_period(exact, direction):
    frame = rounded(exact, 1, direction).assign(entry=np.arange(len(exact)) % 3)
    frame = frame[frame["entry"] < frame[TIMES[-1]]]
    windows = windows_of(frame, entry="entry", rounding=direction)
    late = frame["entry"] > 0
    np.testing.assert_allclose(windows.entry, (frame["entry"] + {"up": 0, "nearest": 0.5, "down": 1}[direction]) * late)
    assert (windows.end_earliest >= windows.entry).all()


def test_a_composite_may_hide_its_event_in_the_period_of_death(exact):
    frame = rounded(exact, 1)
    frame["intermediate_status"] |= frame["terminal_status"]
    composite = bs.Event("intermediate_time", "intermediate_status", includes_terminal=True)
    windows = windows_of(frame, intermediate=composite)
    tied = (frame["terminal_status"] == 1) & (frame["intermediate_time"] == frame["terminal_time"])
    assert np.array_equal(windows.possible[:, 1], tied) and not windows.declared
    np.testing.assert_allclose(windows.earliest[tied, 1], frame["terminal_time"][tied] - 1)
