"""The NPMLE against R, an independent optimiser and the truth."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SIMULATED, estimates, make, small_frame
from scipy import optimize

import bayes_semicomp as bs
from bayes_semicomp.episodes.structure import Structure
from bayes_semicomp.episodes.table import EpisodeTable
from bayes_semicomp.frequentist.estimation import Estimator
from bayes_semicomp.specifications.analysis import example_data


def test_a_real_cohort_matches_coxph_and_names_its_infinite_estimate(ebmt):
    cox = pd.read_csv(ROOT / "tests/reference/ebmt4_cox.csv")
    with pytest.warns(bs.DataWarning, match="infinite for the effect of rel.s on ae.s in the arm"):
        table = bs.npmle(ebmt, bootstrap=0).coefficients()
    np.testing.assert_allclose(table[["estimate", "sd"]], cox[["estimate", "sd"]], atol=1e-5)
    assert list(table["flag"] == "infinite") == list(np.isinf(cox["estimate"]))
    resampled = bs.npmle(ebmt, bootstrap=30, seed=1)
    assert not resampled.failures
    assert np.isfinite(resampled.effects([365, 1825]).summary()[["estimate", "sd"]]).all(axis=None)


@pytest.mark.parametrize("frailty", ["none", "normal"])
def test_centring_age_leaves_the_curves_unchanged(frailty):
    frame = pd.read_csv(ROOT / "docs/data/transplant.csv")
    events = {"confounder": ("gvhd_day", "gvhd"), "intermediate": ("relapse_day", "relapse")}
    first, second = (
        bs.Cohort(rows, treatment="mud", terminal=("last_day", "death"), covariates=["age", "hodgkin"], **events)
        for rows in (frame, frame.assign(age=frame["age"] - frame["age"].mean()))
    )
    curves = [
        estimates(bs.npmle(cohort, frailty=frailty, bootstrap=0).effects([365, 1825])) for cohort in (first, second)
    ]
    np.testing.assert_allclose(*curves, atol=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_bmt_matches_coxph_and_cox_zph(ties):
    expected = pd.read_csv(ROOT / "tests/reference/bmt_cox.csv").query("ties == @ties")
    cohort = bs.Cohort(
        example_data("KMsurv/bmt"),
        treatment="z10",
        confounder=[("ta", "da"), ("tc", "dc")],
        intermediate=("t2", "d2"),
        terminal=("t1", "d1"),
        covariates=["z1", "z3"],
        after_end="drop_event",
    )
    fit, keys = bs.npmle(cohort, ties=ties, bootstrap=0), ["arm", "event", "term"]
    found = expected[keys].merge(fit.schoenfeld().merge(fit.coefficients(), "left", keys), "left", keys)
    columns = ["estimate", "sd", "statistic"]
    np.testing.assert_allclose(found[columns], expected[columns], atol=1e-6)


def textbook_log_likelihood(frame):
    """The paper's frailty likelihood for one arm, written out with one column for each jump."""
    times = frame.filter(like="_time").to_numpy()
    seen = frame.filter(like="_status").to_numpy(bool)
    jumps = [np.sort(times[seen[:, e], e]) for e in range(3)]
    nodes = np.linspace(-7, 7, 71)
    weights = np.exp(-(nodes**2) / 2)

    x, ends = frame[["x1"]].to_numpy(), np.cumsum([len(times_of_jumps) for times_of_jumps in jumps])[:-1]
    had = [[seen[:, [k]] & (times[:, [k]] < times_of_jumps) for k in (0, 1)] for times_of_jumps in jumps]
    at_risk = [times[:, [e]] >= jumps[e] for e in range(3)]
    happened = [seen[:, [e]] & (times[:, [e]] == jumps[e]) for e in range(3)]

    def value(theta):
        alpha, (x_l, r_on_l, x_r, l_on_r, x_d, l_on_d, r_on_d) = theta[0], theta[1:8]
        sizes = np.split(theta[8:], ends)
        logs, total = 0, 0
        for e, (slope, by_l, by_r) in enumerate([(x_l, 0, r_on_l), (x_r, l_on_r, 0), (x_d, l_on_d, r_on_d)]):
            log_hazard = sizes[e] + slope * x + by_l * had[e][0] + by_r * had[e][1]
            total = total + (np.exp(log_hazard) * at_risk[e]).sum(axis=1)
            logs += (log_hazard * happened[e]).sum()
        integrand = np.exp(np.outer(seen.sum(axis=1), alpha * nodes) - np.outer(total, np.exp(alpha * nodes)))
        return logs + np.log(integrand @ weights / weights.sum()).sum()

    return value, sum(map(len, jumps))


@pytest.mark.slow
def test_an_independent_optimiser_finds_no_higher_likelihood():
    # The likelihood often has one maximum at alpha = 0 and another inside, so it starts near each.
    inside = 0
    for seed in range(3):
        frame = bs.simulate("strong", 90, frailty=bs.Frailty(scale=1.5), seed=seed).to_frame()
        fit = bs.npmle(bs.Cohort(frame, **SIMULATED, covariates=["x1"]), frailty="normal", bootstrap=0)
        assert fit.convergence["converged"]
        total = 0
        for arm, rows in frame.groupby("arm"):
            value, jumps = textbook_log_likelihood(rows)
            starts = (np.r_[alpha, np.zeros(7), np.full(jumps, -3.0)] for alpha in (0.0, 1.5))
            best = min((optimize.minimize(lambda x, f=value: -f(x), start) for start in starts), key=lambda r: r.fun)
            total -= best.fun
            alpha, table = fit.frailty_scale()["estimate"][arm], fit.coefficients().query("arm == @arm")
            inside += alpha > 0.3
            assert abs(best.x[0]) == pytest.approx(alpha, abs=0.01)
            finite = table["flag"] == ""
            np.testing.assert_allclose(best.x[1:8][finite], table["estimate"][finite], atol=0.01)
        assert fit.log_likelihood == pytest.approx(total, abs=1e-3)
    assert 0 < inside < 6  # both kinds of maximum were met


def test_a_large_cohort_recovers_alpha_and_the_effects():
    fit = bs.npmle(bs.simulate("strong", 20_000, frailty="normal", seed=1), frailty="normal", bootstrap=0)
    np.testing.assert_allclose(fit.frailty_scale()["estimate"], 1, atol=0.15)
    truth = bs.true_effects("strong", [2, 6, 10], frailty="normal")
    found = estimates(fit.effects(truth.index))
    np.testing.assert_allclose(found[truth.columns], truth, atol=0.02)
    np.testing.assert_allclose(found["IIE"], truth["IIE"], atol=0.008)


def test_a_maximum_at_zero_is_the_cox_fit():
    # When each event makes the others less likely, a shared frailty has nothing to explain.
    cohort = bs.simulate("paper", 600, frailty=bs.Frailty(scale=1.0, loadings={"intermediate": -1}), seed=1)
    frail, plain = (bs.npmle(cohort, frailty=family, bootstrap=0) for family in ("normal", "none"))
    at_zero = frail.frailty_scale().query("estimate == 0")["arm"]
    assert frail.convergence["converged"] and len(at_zero)
    assert frail.log_likelihood >= plain.log_likelihood - 1e-6
    first, second = (
        fit.coefficients().query("arm in @at_zero", local_dict={"at_zero": at_zero}) for fit in (frail, plain)
    )
    np.testing.assert_allclose(first["estimate"], second["estimate"], atol=1e-4)


def test_the_laplace_option_is_close_at_a_small_scale_and_not_identical(cohort):
    frailty = bs.Frailty(scale=0.4)
    exact, rough = (
        bs.npmle(cohort, frailty=frailty, integration=way, bootstrap=0) for way in ("quadrature", "laplace")
    )
    gap = abs(exact.coefficients()["estimate"] - rough.coefficients()["estimate"]).max()
    assert 1e-5 < gap < 0.01


@pytest.mark.parametrize(("frailty", "efron"), [("none", False), ("none", True), ("normal", False)])
def test_weights_equal_repeated_rows(cohort, frailty, efron):
    counts = np.random.default_rng(0).integers(3, size=len(cohort))
    frame = cohort.to_frame().round(1)
    fits = []
    for rows, weights in ((frame, counts), (frame.loc[frame.index.repeat(counts)], None)):
        table = EpisodeTable.of(Structure(bs.Cohort(rows, **SIMULATED, covariates=["x1"])._records))
        fits.append(Estimator(table, bs.Frailty(frailty), efron=efron).estimate(weights))
    np.testing.assert_allclose(fits[0].coefficient, fits[1].coefficient, atol=1e-4)
    np.testing.assert_allclose(fits[0].frailty_scale, fits[1].frailty_scale, atol=1e-3)


def test_the_bootstrap_stays_within_arms_and_agrees_with_model_errors(cohort, bootstrap):
    arm = cohort._records.arm
    assert (bootstrap._draws.counts[:, arm == 1].sum(axis=1) == arm.sum()).all()
    large = bs.simulate("strong", 3000, seed=1)  # without a frailty, so that the Cox models' own errors are right
    resampled, by_model = (
        bs.npmle(large, bootstrap=count, seed=1, workers=1).coefficients()["sd"] for count in (200, 0)
    )
    assert (resampled / by_model).median() == pytest.approx(1, abs=0.05)
    effects = bootstrap.effects([5])
    normal, percentile = (effects.summary("IDE", interval=kind).iloc[0] for kind in ("normal", "percentile"))
    assert normal["upper"] == pytest.approx(normal["estimate"] + 1.959964 * normal["sd"])
    assert percentile["lower"] == pytest.approx(np.quantile(effects.draws.sel(quantity="IDE"), 0.025))


@pytest.mark.slow
def test_the_bootstrap_is_the_same_for_any_number_of_workers(cohort):
    one, two = (bs.npmle(cohort, frailty="normal", bootstrap=8, seed=5, workers=count) for count in (1, 2))
    pd.testing.assert_frame_equal(one.effects([5]).summary(), two.effects([5]).summary(), check_exact=True)


def test_failed_resamples_are_counted_and_reported(cohort, monkeypatch, tmp_path):
    estimate = Estimator.estimate

    def sometimes(self, counts=None):
        if counts is not None and counts[0] == 0:
            raise np.linalg.LinAlgError("singular")
        return estimate(self, counts)

    monkeypatch.setattr(Estimator, "estimate", sometimes)
    with pytest.warns(bs.FitWarning, match="of 30 bootstrap resamples failed.*singular"):
        fit = bs.npmle(cohort, bootstrap=30, seed=1, workers=1)
    assert len(fit.failures) > 3 and fit.effects([5]).draws.sizes["draw"] == 30 - len(fit.failures)
    fit.save(tmp_path / "fit.nc")
    assert bs.load(tmp_path / "fit.nc").failures == fit.failures


@pytest.mark.parametrize("frailty", ["none", "normal"])
@pytest.mark.parametrize("changes", [{}, {"r": [0, 0, 0, 0, 0, 1, 0, 0]}, {"d": [0] * 8}])
def test_separation_and_empty_transitions_still_give_valid_curves(frailty, changes):
    with pytest.warns(bs.DataWarning, match="infinite|not estimable"):
        fit = bs.npmle(make(small_frame(**changes), covariates=["age"]), frailty=frailty, bootstrap=10, seed=1)
    effects = fit.effects(np.linspace(0, 9, 10))
    curves = effects.draws.sel(quantity=effects._curves.names)
    assert curves.min() >= 0 and curves.max() <= 1 and curves.notnull().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"frailty": "normal", "ties": "efron"}, "Efron's rule for ties is not supported with a frailty"),
        ({"frailty": "gamma", "integration": "laplace"}, "integration='laplace' is not supported with frailty='gamma'"),
        ({"frailty": bs.Frailty(scale=bs.HalfNormal(2))}, "uses no prior"),
    ],
)
def test_unsupported_combinations_are_refused_by_name(cohort, options, words):
    with pytest.raises(bs.OptionError, match=words):
        bs.npmle(cohort, **options)


def test_effects_use_every_resample_whatever_draws_says(bootstrap):
    pd.testing.assert_frame_equal(bootstrap.effects([4], draws=10).summary(), bootstrap.effects([4]).summary())


def test_breslow_ties_on_coarse_times_are_named_with_their_effect(cohort):
    frame = cohort.to_frame()
    coarse = bs.Cohort(frame.assign(**np.ceil(frame.filter(like="_time") / 2) * 2), **SIMULATED)
    with pytest.warns(bs.FitWarning, match="Breslow.*Set ties='efron'"):
        breslow = bs.npmle(coarse, bootstrap=0)
    efron = bs.npmle(coarse, ties="efron", bootstrap=0)
    time, low, high = map(float, re.search(r"time (\S+) is (\S+) with it and (\S+) with", breslow.problems[0]).groups())
    found = [estimates(fit.effects([time]))[["F(0)", "F(1)"]].iloc[0] for fit in (breslow, efron)]
    assert any(np.allclose([found[0][name], found[1][name]], [low, high], atol=1e-3) for name in ("F(0)", "F(1)"))
    assert efron.problems == [] and "no other method" in bs.npmle(coarse, frailty="normal", bootstrap=0).problems[0]
    assert bs.npmle(bs.Cohort(frame.round(2), **SIMULATED), bootstrap=0).problems == []
