"""Events that scheduled visits found: noticing them, declaring them, and entering between two of them."""

import numpy as np
import pytest
from constant_hazards import COLUMNS, at_looks, patients, risk_of_relapse
from helpers import QUICK, WIDE, cohort_of, from_specification, notices, refusal

import bayes_semicomp as bs
from bayes_semicomp.data.cohort import doubts_of, records_of
from bayes_semicomp.tasks import quietly

EVEN = 56.0 * np.arange(1, 45)
SCHEDULES = {
    "even": (EVEN, 0),
    "even, within 3 days": (EVEN, 3),
    "even, within a week": (EVEN, 7),
    "thinning": (np.r_[EVEN[:6], 336 + 84 * np.arange(1, 30)], 2),
    "registry forms": (np.r_[30, 100, 180, 365 * np.arange(1, 8)], 0),
}
SHORT = QUICK | {"frailty": "none", "pieces": 1, "chains": 1}


def scanned(visits, jitter, n=800, seed=3):
    frame = patients(n, seed)
    looks = np.round(visits + np.random.default_rng(seed).uniform(-jitter, jitter, (n, len(visits))))
    return at_looks(frame.assign(os_day=np.ceil(frame["os_day"])), looks)


@pytest.mark.parametrize("name", SCHEDULES)
def test_scans_are_suspected_and_never_taken_as_rounding(name):
    cohort = cohort_of(frame := scanned(*SCHEDULES[name]))
    (doubt,) = doubts_of(cohort)
    assert "after=" in doubt and "schedule=" in doubt and records_of(cohort).windows is None
    assert not doubts_of(cohort_of(frame, trust=["rel_day"]))


@pytest.mark.parametrize("seed", range(12))
def test_true_dates_are_never_suspected(seed):
    frame = patients([60, 300, 3000][seed % 3], seed, relapse=1 / [25, 200][seed % 2])
    assert not doubts_of(cohort_of(frame.assign(**np.ceil(frame[["rel_day", "os_day"]]))))


@pytest.mark.parametrize(("direction", "rounded"), [("up", np.ceil), ("down", np.floor)])
def test_one_column_that_is_truly_rounded_still_is(direction, rounded):
    frame = patients(800, 1)
    frame = frame.assign(rel_day=30 * rounded(frame["rel_day"] / 30), os_day=np.ceil(frame["os_day"]))
    rounding = records_of(cohort_of(frame)).windows.roundings[0]
    assert (rounding.step, rounding.direction) == (30, direction)


def test_the_doubt_is_among_the_problems_of_every_fit_and_is_saved(tmp_path):
    cohort = cohort_of(scanned(EVEN, 7))
    with pytest.warns(bs.FitWarning, match="scheduled visit"):
        bs.npmle(cohort, bootstrap=0).save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").problems == doubts_of(cohort)


@pytest.mark.parametrize("schedule", [56, list(EVEN)])
def test_a_schedule_gives_the_windows_that_the_last_clear_visits_do(schedule, tmp_path):
    frame = scanned(EVEN, 0).query("os_day % 56 > 0")
    named = frame.assign(rel_day=frame["rel_day"].where(frame["rel"] == 1))
    expected = cohort_of(named, intermediate=bs.Event("rel_day", "rel", after="clear"), early_status="unknown")
    frame.to_csv(tmp_path / "a.csv", index=False)
    event = {"time": "rel_day", "status": "rel", "schedule": schedule}
    for cohort in (
        cohort_of(frame, intermediate=event),
        from_specification(tmp_path, "a.csv", WIDE | {"intermediate": event}).cohort,
    ):
        for name in ("earliest", "latest"):
            np.testing.assert_allclose(*(getattr(records_of(one).windows, name) for one in (cohort, expected)))
        assert not doubts_of(cohort)


def test_a_schedule_is_checked():
    assert "both after and schedule" in refusal(bs.Event, "t", "s", after="a", schedule=30)
    assert "schedule" in refusal(bs.Event, "t", "s", schedule=-1) + refusal(bs.Event, "t", "s", schedule=[0])
    assert "Check their units" in notices(
        cohort_of(scanned(EVEN, 0), intermediate=bs.Event("rel_day", "rel", schedule=5000))
    )


@pytest.mark.slow
def test_a_schedule_recovers_the_effect_of_relapse_on_death_from_late_and_early_scans():
    cohort = cohort_of(scanned(EVEN, 7, n=2500), intermediate=bs.Event("rel_day", "rel", schedule=56))
    with quietly():
        table = bs.fit(cohort, **SHORT).coefficients()
    assert ((table["estimate"] - np.log(6)).abs() < 3 * table["sd"]).all()


def entering_between_looks(kind, n=7000):
    rng = np.random.default_rng(7)
    gaps = {"even": np.full((n, 40), 2.0), "shared": np.full((n, 40), 2.0), "uneven": rng.gamma(6, 1 / 3, (n, 40))}[
        kind
    ]
    looks = np.cumsum(gaps, axis=1) - gaps[:, :1] * rng.random((n, 1)) * (kind != "shared")
    frame = at_looks(patients(n, 8, 0.25, 0.04, 0.25, (7, 10)), looks)
    frame = frame.assign(rel_day=frame["rel_day"].where(frame["rel"] == 1), entry=rng.uniform(-0.7, 4, n).clip(0))
    event = bs.Event("rel_day", "rel", after="clear")
    options = COLUMNS | {"intermediate": event, "entry": "entry", "early_status": "unknown"}
    return bs.Cohort(frame.query("os_day > entry"), **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["even", "shared", "uneven"])
def test_entry_between_looks_gives_the_true_risk_of_relapse(kind):
    cohort = entering_between_looks(kind)
    assert "starts at the next look" in notices(cohort) and "composite" not in notices(cohort)
    with quietly():
        table = bs.fit(cohort, **SHORT).effects([4], outcome="intermediate").summary(["F(0)", "F(1)"])
    assert abs(table["estimate"].mean() - risk_of_relapse(0.25, 0.04, 4)) < 3 * table["sd"].mean() / np.sqrt(2) < 0.03


def test_no_window_spans_an_entry_and_entry_at_a_look_is_left_alone():
    records = records_of(entering_between_looks("uneven", 500))
    assert not ((records.windows.earliest[:, 0] < records.entry) & (records.entry < records.windows.latest[:, 0])).any()
    frame = scanned(EVEN, 0).assign(entry=lambda rows: 56.0 * (rows["id"] % 3)).query("os_day > entry")
    cohort = cohort_of(frame, intermediate=bs.Event("rel_day", "rel", schedule=56), entry="entry")
    np.testing.assert_array_equal(cohort.to_frame()["entry"], frame["entry"])
