"""Simultaneous bands against the true curves, over many cohorts."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK
from scipy import stats

import bayes_semicomp as bs

TIMES = np.linspace(0, 10, 41)
QUANTITIES = ["F(0)", "F(1)", "F(0,1)", "TE", "IDE", "IIE"]


def holds_the_truth(fit, truth, **options):
    table = fit.effects(TIMES).summary(QUANTITIES, simultaneous=True, **options)
    true = truth[QUANTITIES].to_numpy().T.ravel()
    missed = (true < table["lower"] - 1e-9) | (true > table["upper"] + 1e-9)
    assert table.loc[table["time"] >= 3, "lower"].notna().all()
    return ~missed.groupby(table["quantity"]).any()


@pytest.mark.slow
def test_the_bootstraps_band_holds_the_true_curve():
    truth = bs.true_effects("paper", TIMES)
    fits = (bs.npmle(bs.simulate("paper", 400, seed=seed), bootstrap=60, seed=seed, workers=1) for seed in range(60))
    coverage = pd.DataFrame([holds_the_truth(fit, truth) for fit in fits]).mean()
    assert coverage.mean() >= 0.9 and coverage.min() >= 0.85  # one share of 60 has an error of 0.03


@pytest.mark.slow
def test_the_posteriors_band_holds_the_true_curve():
    truth = bs.true_effects("paper", TIMES)
    fits = (bs.fit(bs.simulate("paper", 400, seed=seed), frailty="none", pieces=12, **QUICK) for seed in range(25))
    coverage = pd.DataFrame([holds_the_truth(fit, truth) for fit in fits]).mean()
    assert coverage.mean() >= 0.9 and coverage.min() >= 0.8  # one share of 25 has an error of 0.045


@pytest.mark.parametrize("measure", ["risk", "time_lost"])
def test_before_any_event_a_curve_has_wilsons_limit_and_an_effect_has_none(bootstrap, measure):
    frame = bootstrap.cohort.to_frame()
    early = frame["terminal_time"].min() / 2
    with pytest.warns(bs.FitWarning, match="no limits for the effects before time"):
        table = bootstrap.effects([0, early], measure=measure).summary(["IIE", "F(1,0)"], simultaneous=True)
    wilson = stats.binomtest(0, (frame["arm"] == 0).sum()).proportion_ci(method="wilson").high
    np.testing.assert_allclose(table["upper"], [0, np.nan, 0, wilson * (early if measure == "time_lost" else 1)])


@pytest.mark.slow
@pytest.mark.parametrize("interval", [None, "normal", "percentile"])
def test_a_band_contains_the_pointwise_intervals(effects, bootstrap, interval):
    effects = effects if interval is None else bootstrap.effects(range(11))
    band, points = (
        effects.summary(interval=interval, simultaneous=simultaneous, window=(2, 10)) for simultaneous in (True, False)
    )
    assert (band["lower"] <= points["lower"]).all() and (band["upper"] > points["upper"]).all()
