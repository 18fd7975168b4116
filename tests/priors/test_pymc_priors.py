"""PyMC's distributions as priors: in a fit, in a sensitivity analysis and in a saved file."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUICK, ROUGH, SIMULATED, refusal
from scipy import stats

import bayes_semicomp as bs
from bayes_semicomp.priors.settings import as_prior, density_of

pytestmark = pytest.mark.slow
SAME_IN_SCIPY = {
    "student": (lambda: pm.StudentT.dist(nu=3, mu=0.2, sigma=0.5), stats.t(3, 0.2, 0.5)),
    "laplace": (lambda: pm.Laplace.dist(0, 0.3), stats.laplace(0, 0.3)),
    "half-cauchy": (lambda: pm.HalfCauchy.dist(0.5), stats.halfcauchy(0, 0.5)),
    "uniform": (lambda: pm.Uniform.dist(0.2, 1.5), stats.uniform(0.2, 1.3)),
    "weibull": (lambda: pm.Weibull.dist(2, 0.7), stats.weibull_min(2, scale=0.7)),
    "inverse-gamma": (lambda: pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
    "gamma": (lambda: pm.Gamma.dist(3, 5), stats.gamma(3, scale=0.2)),
    "exponential": (lambda: pm.Exponential.dist(lam=4), stats.expon(scale=0.25)),
    "truncated": (lambda: pm.Truncated.dist(pm.Logistic.dist(0, 0.4), lower=0), stats.halflogistic(0, 0.4)),
    "derived": (lambda: 2 * pm.Beta.dist(2, 3), stats.beta(2, 3, scale=2)),
}


@pytest.mark.parametrize("name", SAME_IN_SCIPY)
def test_a_prior_has_the_density_and_the_support_of_its_distribution(name):
    build, expected = SAME_IN_SCIPY[name]
    found, values = density_of(as_prior("it", build())), expected.ppf([0.02, 0.3, 0.6, 0.98])
    np.testing.assert_allclose(found.log_density(values), expected.logpdf(values), atol=2e-3)
    np.testing.assert_allclose(found.support, expected.support(), atol=1e-6)


def test_a_mixture_keeps_its_weights():
    mixture = pm.Mixture.dist([0.2, 0.8], [pm.Normal.dist(-1, 0.1), pm.Normal.dist(0, 1)])
    values = np.array([-1.0, 0.5])
    expected = 0.2 * stats.norm.pdf(values, -1, 0.1) + 0.8 * stats.norm.pdf(values)
    np.testing.assert_allclose(density_of(as_prior("it", mixture)).log_density(values), np.log(expected))


@pytest.mark.parametrize("name", ["uniform", "half-cauchy", "truncated", "derived"])
def test_a_scale_that_the_data_cannot_inform_keeps_its_prior(name, cohort):
    build, expected = SAME_IN_SCIPY[name]
    # With one piece there is no walk, so its scale is not in the likelihood.
    fit = bs.fit(cohort, frailty="none", pieces=1, priors=bs.Priors(walk=build()), **QUICK | {"draws": 1500})
    shares = expected.cdf(fit.trace["posterior"]["walk_scale"].to_numpy())
    np.testing.assert_allclose(np.quantile(shares, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.025)


def test_a_prior_on_one_term_is_on_the_users_scale_and_comes_back_from_a_file(cohort, tmp_path):
    frame = cohort.to_frame().assign(x1=lambda rows: 10 * rows["x1"])
    priors = bs.Priors(terms={"terminal:x1": pm.Uniform.dist(0.05, 0.06)}, state=pm.Laplace.dist(0, 2))
    frailty = bs.Frailty(scale=(pm.HalfCauchy.dist(0.5), 2 * pm.Beta.dist(2, 3)))
    fit = bs.fit(bs.Cohort(frame, **SIMULATED, covariates=["x1"]), frailty=frailty, priors=priors, pieces=5, **QUICK)
    draws = fit.trace["posterior"]["coefficient"].sel(term="1:terminal:x1")
    assert 0.05 <= draws.min() < 0.052 and 0.058 < draws.max() <= 0.06

    fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert (loaded.priors, loaded.frailty) == (fit.priors, fit.frailty)
    pd.testing.assert_frame_equal(loaded.effects([5]).summary(), fit.effects([5]).summary())
    point = fit.model.initial_point()
    logps = [posterior.model.compile_logp(mode="FAST_COMPILE")(point) for posterior in (fit, loaded)]
    assert np.isfinite(logps[0]) and logps[0] == logps[1]
    assert loaded.predictive_check(prior=True, draws=100).plot().axes[0].has_data()
    bs.report(loaded, tmp_path / "report.html", [5], effects=ROUGH)
    assert "HalfCauchy" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_reweighting_to_a_pymc_prior_agrees_with_a_fit_under_it(cohort, posterior, tmp_path):
    result = bs.sensitivity(posterior, [6], scale_priors=[pm.Weibull.dist(2, 0.8)], progress=False)
    assert result.scenarios["method"].iloc[-1].startswith("reweight")
    found = result.summary().groupby("quantity").last()
    refit = bs.fit(cohort, frailty=bs.Frailty(scale=pm.Weibull.dist(2, 0.8)), seed=2, progress=False)
    expected = refit.effects([6]).summary().set_index("quantity").loc[found.index]
    assert (abs(found["estimate"] - expected["estimate"]) < 0.15 * expected["sd"]).all()
    result.save(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(bs.load(tmp_path / "result.nc").summary(), result.summary())


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: bs.Frailty(scale=pm.Normal.dist(0, 1)), "allows negative values"),
        (lambda: bs.Priors(walk=pm.HalfFlat.dist()), "proper distribution"),
        (lambda: bs.Priors(covariate=pm.Poisson.dist(1)), "continuous"),
        (lambda: bs.Priors(covariate=pm.Normal), "with its parameters"),
        (lambda: bs.Priors(covariate=pm.Normal.dist(0, [1, 2])), "one number"),
        (lambda: bs.Priors(covariate=pm.Normal.dist(0, pm.HalfNormal.dist())), "hierarchy"),
        (lambda: bs.Priors(level=pm.Cauchy.dist(0, 1)), "ormal"),
    ],
)
def test_what_cannot_be_a_prior_is_refused(build, words):
    assert words in refusal(build)
