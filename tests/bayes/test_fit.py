"""The Bayesian fit, sampled for real."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUICK, ROOT, SIMULATED, estimates, make, small_frame

import bayes_semicomp as bs

pytestmark = pytest.mark.slow


def test_default_fit_passes_its_checks_and_covers_the_truth(posterior, effects):
    assert posterior.problems == []
    truth = bs.true_effects("strong", [2, 6, 10], frailty="normal")
    z = (estimates(effects).loc[truth.index] - truth) / estimates(effects, "sd").loc[truth.index]
    assert np.abs(z.to_numpy()).max() < 3.5


def test_the_fixed_interface(posterior, effects):
    assert list(effects.summary())[:6] == ["quantity", "time", "estimate", "sd", "lower", "upper"]
    table = posterior.coefficients()
    assert list(table)[:7] == ["arm", "event", "term", "estimate", "sd", "lower", "upper"]
    assert list(table.query("arm == 1 and event == 'terminal'")["term"]) == [
        "x1",
        "x2",
        "x3",
        "confounder",
        "intermediate",
    ]
    assert effects.draws.dims == ("chain", "draw", "quantity", "time")


@pytest.mark.parametrize(
    "prior", [bs.HalfNormal(0.7), bs.Exponential(mean=0.4), bs.LogNormal(median=0.8, sigma=0.3), bs.Gamma(3, 5)]
)
def test_each_scale_prior_is_the_distribution_it_names(prior):
    scale = np.array([0.1, 0.7, 2.0])
    model = bs.build_model(make(small_frame()), frailty=bs.Frailty(scale=prior))
    by_pymc = pm.logp(model["frailty_scale"], scale[:, None]).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(by_pymc[:, 0], prior.log_density(scale))
    draws = pm.draw(model["frailty_scale"], 1000, random_seed=1, mode="FAST_COMPILE")
    assert (draws < prior.quantile(0.8)).mean() == pytest.approx(0.8, abs=0.035)


def test_arviz_reads_the_trace(posterior):
    trace = posterior.trace
    summary = az.summary(trace, var_names=["coefficient", "frailty_scale"], round_to="none")
    assert summary.loc["coefficient[1:terminal:x2]", "mean"] == pytest.approx(
        posterior.coefficients().query("arm == 1 and event == 'terminal' and term == 'x2'")["estimate"].item()
    )
    loo = az.loo(trace)
    assert loo.elpd == pytest.approx(posterior.loo().elpd, abs=0.5) and 20 < loo.p < 80
    assert trace["log_likelihood"]["history"].shape == (4, 1250, 400)


def test_a_seed_reproduces_the_draws_and_is_recorded(cohort):
    first = bs.fit(cohort, **QUICK | {"seed": None, "draws": 50})
    again, other = (bs.fit(cohort, **QUICK | {"seed": seed, "draws": 50}) for seed in (first.seed, first.seed + 1))
    pd.testing.assert_frame_equal(first.effects([5]).summary(), again.effects([5]).summary(), check_exact=True)
    assert not first.coefficients().equals(other.coefficients())


def test_units_origins_and_row_order_do_not_matter(cohort, posterior, effects):
    frame = cohort.to_frame().sample(frac=1, random_state=0)
    frame[frame.filter(like="_time").columns] *= 365.25
    frame["x1"] = 5000 + 1000 * frame["x1"]
    changed = bs.fit(bs.Cohort(frame, **SIMULATED, covariates=["x1", "x2", "x3"]), seed=2, progress=False)
    np.testing.assert_allclose(changed.cuts, posterior.cuts * 365.25)
    found = changed.effects(np.array([2, 10]) * 365.25, draws=2000).summary()
    expected = effects.summary().query("time in (2, 10)").reset_index()
    assert (abs(found["estimate"] - expected["estimate"]) < 4 * np.hypot(found["mcse"], expected["mcse"])).all()
    table, before = changed.coefficients(), posterior.coefficients()
    rescaled = table["estimate"] * np.where(table["term"] == "x1", 1000, 1)
    assert (abs(rescaled - before["estimate"]) < 0.12 * before["sd"]).all()


@pytest.mark.parametrize("resolution", [0, None], ids=["as exact", "as rounded"])
def test_whole_days_give_the_same_pieces_and_likelihood_in_months(cohort, resolution):
    days = cohort.to_frame()
    times = days.filter(like="_time").columns
    days[times] = np.ceil(days[times] * 30)
    months = days.assign(**{name: days[name] / 30.44 for name in times})
    cohorts = [bs.Cohort(frame, resolution=resolution, **SIMULATED) for frame in (days, months)]
    fits = [bs.fit(version, **QUICK | {"draws": 10}) for version in cohorts]
    np.testing.assert_allclose(fits[0].cuts, fits[1].cuts * 30.44)
    in_days, in_months = (fit._inference.model for fit in fits)
    rng = np.random.default_rng(0)
    log_rate, coefficient = rng.normal(-6, 1, len(in_days.grid.widths)), rng.normal(0, 0.3, len(in_days.term_scales))
    events = days.filter(like="_status").sum(axis=1) * (resolution == 0)  # a density has a unit; a chance has none
    np.testing.assert_allclose(
        in_days.likelihood(log_rate, coefficient, [1, 1]).pointwise + events * np.log(30.44),
        in_months.likelihood(log_rate + np.log(30.44), coefficient, [1, 1]).pointwise,
        atol=1e-7,
    )


def test_a_prior_on_one_term_is_on_the_users_scale(cohort):
    frame = cohort.to_frame().assign(x1=lambda rows: 10 * rows["x1"])
    priors = bs.Priors(terms={"terminal:x1": bs.Normal(0.2, 0.0005)})
    with pytest.warns(bs.DataWarning, match="prior decides"):
        table = bs.fit(bs.Cohort(frame, **SIMULATED, covariates=["x1"]), priors=priors, **QUICK).coefficients()
    pinned = table.query("event == 'terminal' and term == 'x1'")
    np.testing.assert_allclose(pinned["estimate"], 0.2, atol=0.001)
    assert list(table.index[table["flag"] == "prior"]) == list(pinned.index)


def test_covariate_uncertainty_adds_the_bayesian_bootstraps_variance(posterior):
    total = posterior.cohort.to_frame()[["x1", "x2", "x3"]].sum(axis=1)
    lows, highs = (total.index[total == value][:2] for value in (0, 3))

    def risk(rows, **options):
        return posterior.effects([8], subgroup=total.index.isin(rows), **options).draws.sel(quantity="F(0)")

    added = risk([*lows, *highs]) - risk([*lows, *highs], covariate_uncertainty=False)
    # The share of the two highs is Beta(2, 2), with variance 1/20.
    assert float(added.var()) == pytest.approx(float(((risk(highs) - risk(lows)) ** 2).mean()) / 20, rel=0.1)


def test_a_real_cohort_with_defaults_converges_and_passes_the_predictive_check(ebmt):
    posterior = bs.fit(ebmt, seed=1, progress=False)
    table = posterior.diagnostics.table
    assert table["r_hat"].max() <= 1.01 and table["ess_bulk"].min() >= 400 and posterior.diagnostics.divergences == 0
    assert posterior.predictive_check().passed
    flat = bs.fit(ebmt, pieces=1, **QUICK).predictive_check()
    assert not flat.passed and flat.tests["gap"].max() > 0.15


def test_a_real_cohort_without_frailty_is_close_to_cox(ebmt):
    cox = pd.read_csv(ROOT / "tests/reference/ebmt4_cox.csv")
    table = bs.fit(ebmt, frailty="none", priors=bs.Priors.independent(), seed=1, progress=False).coefficients()
    finite = np.isfinite(cox["estimate"])
    assert (abs(table["estimate"] - cox["estimate"]) < 0.5 * cox["sd"])[finite].all()
    assert list(table["flag"] == "prior") == list(~finite)
