"""A prior that gives "no frailty" a probability of its own."""

import numpy as np
import pymc as pm
import pytest
from helpers import QUICK, ROOT, ROUGH, refusal
from scipy import stats

import bayes_semicomp as bs
from bayes_semicomp.results.hazard_fit import draws_of
from bayes_semicomp.specifications.analysis import Specification

SPIKED = bs.Frailty(scale=bs.SpikeAndSlab(zero=0.5), shared=True)
LONG = {"pieces": 4, "draws": 2500, "seed": 1, "progress": False}


def alphas(posterior):
    return posterior._inference.flat("frailty_scale")


@pytest.fixture(scope="module")
def plain_cohort():
    return bs.simulate("paper", 300, seed=1)


@pytest.fixture(scope="module")
def spiked(plain_cohort):
    return bs.fit(plain_cohort, frailty=SPIKED, **LONG)


@pytest.fixture(scope="module")
def slab(plain_cohort):
    return bs.fit(plain_cohort, frailty=bs.Frailty(shared=True), **LONG)


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_data_that_say_nothing_of_alpha_give_back_its_prior(plain_cohort, family):
    loadings = {"confounder": 0, "intermediate": 0, "terminal": 1e-4}
    scales = (bs.SpikeAndSlab(zero=0.3, sd=0.4), bs.SpikeAndSlab(zero=0.8, sd=0.2))
    posterior = bs.fit(
        plain_cohort, frailty=bs.Frailty(family, scale=scales, loadings=loadings), **LONG | {"pieces": 2}
    )
    np.testing.assert_allclose(posterior.frailty_scale()["probability_zero"], [0.3, 0.8], atol=0.03)
    for draws, prior in zip(alphas(posterior).T, scales, strict=True):
        assert stats.kstest(draws[draws > 0], stats.halfnorm(scale=prior.sd).cdf).statistic < 0.06


def test_the_probability_of_no_frailty_is_savage_and_dickeys(spiked, slab):
    near = 0.1  # the posterior of alpha is even about 0, and so nearly flat this close to it
    bayes_factor = (alphas(slab) < near).mean() / stats.halfnorm.cdf(near)
    found = spiked.frailty_scale()["probability_zero"]
    assert found.tolist() == pytest.approx([bayes_factor / (1 + bayes_factor)] * 2, abs=0.035)
    assert alphas(spiked)[alphas(spiked) > 0].mean() == pytest.approx(alphas(slab).mean(), abs=0.02)
    assert not spiked.diagnostics.problems
    assert f"probability of no frailty is {found[0]:.2f}" in repr(spiked)


def test_the_effects_average_over_both_models(plain_cohort, spiked, slab):
    none = bs.fit(plain_cohort, frailty="none", **LONG)
    weight = spiked.frailty_scale()["probability_zero"][0]
    mixed, first, second = (fit.effects([4, 10]).summary(["IDE", "IIE"]) for fit in (spiked, none, slab))
    expected = weight * first["estimate"] + (1 - weight) * second["estimate"]
    assert ((mixed["estimate"] - expected).abs() < 0.1 * mixed["sd"]).all()


def test_a_large_frailty_leaves_the_spike_no_weight():
    posterior = bs.fit(bs.simulate("strong", 1500, frailty="normal", seed=1), frailty=SPIKED, **QUICK)
    assert posterior.frailty_scale()["probability_zero"].max() < 0.01


def test_scenarios_reweight_away_from_a_spike_and_pool_towards_one(spiked, slab):
    priors = [bs.HalfNormal(1), bs.SpikeAndSlab(zero=0.2)]
    away = bs.sensitivity(spiked, [10], scale_priors=priors, effects={"draws": 10_000}).scenarios
    assert away["method"].tolist() == ["reference", "reweighted", "reweighted"]
    assert away["alpha0"][1] == pytest.approx(alphas(slab).mean(), abs=0.02)
    odds = away["no_frailty"] / (1 - away["no_frailty"])
    assert odds.tolist() == pytest.approx([odds[0], np.nan, odds[0] / 4], abs=1e-3, nan_ok=True)
    towards = bs.sensitivity(slab, [10], scale_priors=[bs.SpikeAndSlab()])
    assert towards.scenarios["method"][1] == "pooled"
    sampled = draws_of(spiked).hazards.without_frailty.mean()
    assert towards.scenarios["no_frailty"][1] == pytest.approx(sampled, abs=0.06)  # three Monte Carlo errors
    assert ["probability" in ax.get_xlabel() for ax in towards.plot_priors().axes] == [False, True]


def test_a_real_cohort_goes_from_a_specification_to_a_saved_fit_and_a_report(tmp_path):
    text = (ROOT / "models/sensitivity.toml").read_text().partition("[model]")[0]
    text += "[model]\nfrailty = { scale = { distribution = 'spike_and_slab', zero = 0.5 }, shared = true }"
    (tmp_path / "spiked.toml").write_text(text)
    specification = Specification.read(tmp_path / "spiked.toml")
    posterior = bs.fit(specification.cohort(), pieces=8, **specification.model()[1] | QUICK)
    posterior.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    assert loaded.frailty == SPIKED and loaded.frailty_scale().equals(posterior.frailty_scale())
    bs.report(loaded, tmp_path / "report.html", [365], effects=ROUGH, flexible=False)
    weight = loaded.frailty_scale()["probability_zero"][0]
    assert 0 < weight < 1 and f"posterior probability was {weight:.2f}" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_pymc_samples_the_same_posterior(plain_cohort):
    options = {"frailty": SPIKED, "pieces": 2}
    with bs.build_model(plain_cohort, **options):
        trace = pm.sample(chains=2, draws=1000, tune=400, cores=1, random_seed=1, quiet=True)
    theirs = bs.from_trace(plain_cohort, trace, **options)
    ours = bs.fit(plain_cohort, **LONG | options)
    assert theirs.priors is not None
    columns = ["estimate", "probability_zero"]
    np.testing.assert_allclose(theirs.frailty_scale()[columns], ours.frailty_scale()[columns], atol=0.07)


def test_a_study_reports_the_probability_of_no_frailty():
    options = {"frailty": SPIKED, "pieces": 4, "chains": 1, "draws": 100, "tune": 100}
    table = bs.study("paper", n=200, times=[5], replicates=2, options=options, seed=1, workers=1).summary()
    row = table.set_index("quantity").loc["no_frailty"]
    assert row["truth"] == 1 and -1 < row["bias"] < 0


def test_it_serves_only_the_frailtys_scale_in_a_bayesian_fit(plain_cohort):
    assert "but the frailty's scale" in refusal(bs.Priors, walk=bs.SpikeAndSlab())
    assert "but the frailty's scale" in refusal(bs.Frailty, loadings={"terminal": bs.SpikeAndSlab()})
    assert "uses no prior" in refusal(bs.npmle, plain_cohort, frailty=SPIKED)
    assert "zero" in refusal(bs.SpikeAndSlab, zero=1)
    assert "would diverge" in refusal(bs.SpikeAndSlab, zero=0.9, sd=3)
    assert "sampler='laplace'" in refusal(bs.fit, plain_cohort, frailty=SPIKED, sampler="laplace")


@pytest.mark.parametrize(("other", "words"), [(0.5, None), (0, "(prior 0.5)"), (bs.SpikeAndSlab(), "(prior 0.25)")])
def test_no_frailty_has_a_probability_only_if_both_arms_can_lack_one(plain_cohort, other, words):
    posterior = bs.fit(plain_cohort, frailty=bs.Frailty(scale=(bs.SpikeAndSlab(), other)), pieces=2, **QUICK)
    assert 0 < posterior.frailty_scale()["probability_zero"][0] < 1
    assert words in repr(posterior) if words else "no frailty" not in repr(posterior)
