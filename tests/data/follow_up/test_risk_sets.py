"""A curve that rests on a hazard or a transition which nobody was at risk to show is a named problem."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, SIMULATED, cohort_of, notices, registry

import bayes_semicomp as bs
from bayes_semicomp.data.follow_up.risk_sets import RiskSet

FRAME = registry(600)


def both_fits(cohort, **options):
    return bs.npmle(cohort, bootstrap=0, **options), bs.fit(cohort, frailty="none", **QUICK, **options)


def said(fit):
    return "\n".join(fit.problems)


def test_a_risk_set_by_hand():
    flags = np.array([True, False, True])
    spells = RiskSet(np.array([1.0, 2, 6]), np.array([3.0, 4, 8]), flags, flags)
    assert spells.spans_below(1, 9) == [(0, 1), (4, 6), (8, 9)] and spells.spans_below(2, 4) == [(0, 2), (3, 4)]
    assert spells.still_at_risk(5) == 0.5 and spells.exposure(2, 7) == 4
    assert spells.risk_across(4, 6) == pytest.approx(1 - np.exp(-2 * 1 / 2))


def test_a_visit_before_everyones_entry_is_named_by_both_estimators():
    frame = FRAME[FRAME["rel_day"] > 3].assign(entry=2.0)
    long = pd.concat([frame.assign(day=1, level=frame["id"] % 7 == 0), frame.assign(day=3, level=frame["id"] % 5 == 0)])
    options = {"id": "id", "confounder": bs.Visits(long.astype({"level": int}), "id", "day", "level", initial=0)}
    assert not bs.npmle(cohort_of(frame, **options), bootstrap=0).problems
    for fit in both_fits(cohort_of(frame, entry="entry", **options)):
        assert "under observation at the visit at time 1" in said(fit)
        assert fit.effects([0.5, 700], draws=20).summary("TE")["extrapolated"].tolist() == [False, True]


def test_a_short_delay_that_hides_an_early_event_is_named_by_both_estimators():
    frame = FRAME[FRAME["os_day"] > 8].assign(entry=8.0, acute=lambda f: np.where(f["id"] % 3, np.nan, f["id"] % 7 + 1))
    frame.loc[frame["id"] % 9 == 0, "acute"] = (frame["os_day"] + 8) / 2
    for fit in both_fits(cohort_of(frame, entry="entry", confounder="acute")):
        assert "nobody at risk for 8 units of time (0 to 8) of 'acute'" in said(fit)
    varied = bs.sensitivity(fit, [500], scale_priors=[], loo=False)
    assert "nobody at risk" in said(varied)


def test_a_delay_too_short_to_hide_anything_is_no_problem():
    cohort = cohort_of(FRAME.assign(entry=0.5), entry="entry")
    assert not cohort.notices and not bs.npmle(cohort, bootstrap=0).problems


def test_a_gap_in_the_middle_spares_the_times_before_it():
    frame = FRAME[(FRAME["os_day"] < 200) | (FRAME["os_day"] > 400)].assign(entry=lambda f: 400.0 * (f["os_day"] > 400))
    censored = FRAME[FRAME["rel_day"] > 200].assign(entry=0.0, rel_day=200.0, os_day=200.0, rel=0, dead=0)
    fit = bs.npmle(cohort_of(pd.concat([frame, censored]).drop(columns="id"), entry="entry"), bootstrap=0)
    with pytest.warns(bs.ExtrapolationWarning, match="only to 200"):
        assert fit.effects([150, 500]).summary("TE")["extrapolated"].tolist() == [False, True]
    assert "(200 to 400)" in said(fit)


def test_thin_early_risk_sets_are_noticed_and_an_event_in_one_is_a_problem():
    late = FRAME[FRAME["rel_day"] > 100].assign(entry=100.0)
    late.loc[late.index[:8], "entry"] = 0.0
    assert "fewer than 10 subjects in the arm 'arm = 0' are at risk of 'rel' up to time 100" in notices(
        cohort_of(late, entry="entry")
    )
    assert not bs.npmle(cohort_of(late, entry="entry"), bootstrap=0).problems
    late.loc[late.index[0], ["rel_day", "rel", "os_day", "dead"]] = [50, 0, 50, 1]
    assert "and 1 of them have it" in said(bs.npmle(cohort_of(late, entry="entry"), bootstrap=0))


def test_a_state_that_only_the_other_arm_reaches_is_named_by_both_estimators():
    treated = FRAME["arm"] == 1
    frame = FRAME.assign(rel=FRAME["rel"].mask(treated, 0), rel_day=FRAME["rel_day"].mask(treated, FRAME["os_day"]))
    for fit in both_fits(cohort_of(frame)):
        assert "In the arm 'arm = 1' nobody is at risk of 'dead' after 'rel'" in said(fit)


def test_follow_up_that_stops_at_the_intermediate_event_is_named():
    competing = FRAME.assign(os_day=FRAME["rel_day"], dead=FRAME["dead"] * (1 - FRAME["rel"]))
    assert (
        said(bs.npmle(cohort_of(competing, trust=["dead"]), bootstrap=0)).count(
            "nobody is at risk of 'dead' after 'rel'"
        )
        == 2
    )


def test_a_covariate_level_that_one_arm_lacks_is_named():
    frame = FRAME.assign(site=np.where(FRAME["id"] % 10 == 1, "north", "south"))
    assert "'arm = 1' nobody has 'site' = 'north'" in said(bs.npmle(cohort_of(frame, covariates=["site"]), bootstrap=0))


def test_semi_markov_terms_that_one_arm_cannot_show_are_named():
    ill = (FRAME["arm"] == 1) & (FRAME["rel"] == 1)
    brief = FRAME.assign(os_day=FRAME["os_day"].mask(ill, np.minimum(FRAME["os_day"], FRAME["rel_day"] + 90)))
    fit = bs.npmle(cohort_of(brief), semi_markov=bs.SemiMarkov(cuts=[100]), bootstrap=0)
    assert "'arm = 1' nobody is at risk of 'dead' 100 or more after 'rel'" in said(fit)
    late = cohort_of(FRAME[~ill | (FRAME["rel_day"] > 300)])
    assert not bs.npmle(late, bootstrap=0).problems
    fit = bs.npmle(late, semi_markov=bs.SemiMarkov(separate_baseline=True), bootstrap=0)
    assert "separate baseline is unknown" in said(fit)


@pytest.mark.parametrize("design", ["paper", "strong", "hump"])
def test_ordinary_cohorts_raise_no_alarm(design):
    cohorts = [bs.Cohort(bs.simulate(design, 600, seed=seed).to_frame(), **SIMULATED) for seed in range(20)]
    assert [said(bs.npmle(cohort, bootstrap=0)) for cohort in cohorts] == [""] * 20


def test_follow_up_that_stops_a_day_after_the_intermediate_event_is_named():
    brief = FRAME.assign(os_day=FRAME["rel_day"] + FRAME["rel"], dead=FRAME["dead"] * (1 - FRAME["rel"]))
    assert "nobody is at risk of 'dead' after 'rel'" in said(bs.npmle(cohort_of(brief), bootstrap=0))
