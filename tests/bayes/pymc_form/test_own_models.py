"""The model in PyMC's hands, and other samplers' draws turned into effects."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from helpers import ROUGH, SIMULATED, refusal

import bayes_semicomp as bs

pytestmark = pytest.mark.slow
PIECES = 5
SAMPLE = {"chains": 2, "cores": 1, "tune": 500, "random_seed": 1, "progressbar": False, "target_accept": 0.9}
SAMPLE |= {"compute_convergence_checks": False}
# For tests that need only the records of a few draws, compiling would take far longer than sampling.
BRIEF = SAMPLE | {"chains": 1, "tune": 25, "max_treedepth": 3, "nuts_sampler": "pymc"}
BRIEF |= {"compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture
def uncompiled():
    """``BRIEF``'s mode does not reach the function that records each draw."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def model(cohort):
    return bs.build_model(cohort, pieces=PIECES)


@pytest.fixture(scope="module")
def trace(model):
    return pm.sample(1000, model=model, **SAMPLE)


@pytest.fixture(scope="module")
def user_trace(cohort):
    likelihood = bs.Likelihood(cohort, pieces=PIECES, frailty="none")
    with pm.Model(coords=likelihood.coords):
        likelihood.observe(
            pm.Normal("log_hazard", -2, 30, dims=("baseline", "piece")), pm.Normal("beta", 0, 30, dims="term")
        )
        return pm.sample(500, **SAMPLE)


def test_pymcs_draws_give_the_effects_of_a_fit(cohort, trace):
    theirs = bs.from_trace(cohort, trace, pieces=PIECES)
    ours = bs.fit(cohort, pieces=PIECES, seed=1, progress=False)
    found, expected = (fit.effects([3, 8]).summary() for fit in (theirs, ours))
    assert (abs(found["estimate"] - expected["estimate"]) < 4 * np.hypot(found["mcse"], expected["mcse"])).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.12)
    assert theirs.priors == ours.priors and theirs.loo().elpd == pytest.approx(ours.loo().elpd, abs=2)


def test_such_a_posterior_saves_and_takes_a_sensitivity_analysis(cohort, trace, tmp_path):
    bs.from_trace(cohort, trace, pieces=PIECES).save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    result = bs.sensitivity(loaded, [5], scale_priors=[bs.HalfNormal(0.8)], families=["none"], progress=False)
    assert list(result.scenarios["method"].str[:3])[1:] == ["rew", "ref"]


def test_the_prior_predictive_and_the_graph_work(model):
    prior = pm.sample_prior_predictive(20, model=model, random_seed=1)
    follow_up = prior["prior_predictive"]["history"]
    assert follow_up.shape == (1, 20, 400) and follow_up.min() >= 0 and follow_up.std("draw").min() > 0
    source = pm.model_to_graphviz(model).source
    assert all(f"{name} -> history" in source for name in ("log_hazard", "coefficient", "frailty_scale"))


def test_draws_of_another_cohort_or_model_are_refused(cohort, trace):
    frame = cohort.to_frame()
    frame.loc[frame.index[:5], "x2"] = 1 - frame["x2"][:5]
    edited = bs.Cohort(frame, **SIMULATED, covariates=["x1", "x2", "x3"])
    assert "do not belong to this cohort" in refusal(bs.from_trace, edited, trace, pieces=PIECES)
    assert "do not belong to this cohort" in refusal(bs.from_trace, cohort, trace, pieces=PIECES, frailty="gamma")
    assert "these priors" in refusal(
        bs.from_trace, cohort, trace, pieces=PIECES, priors=bs.Priors(state=bs.Normal(0, 1))
    )
    assert "these priors" in refusal(
        bs.from_trace, cohort, trace, pieces=PIECES, priors=bs.Priors(walk=bs.Exponential(mean=2))
    )
    assert "shape" in refusal(bs.from_trace, cohort, trace)
    assert "what pm.sample returns" in refusal(bs.from_trace, cohort, [1, 2])


def test_a_potential_makes_it_a_model_of_ones_own(cohort, uncompiled):
    with bs.build_model(cohort, pieces=2) as model:
        pm.Potential("alike", -10 * (model["frailty_scale"][0] - model["frailty_scale"][1]) ** 2)
        trace = pm.sample(15, **BRIEF)
    with pytest.warns(bs.FitWarning, match="model of your own"):
        user_fit = bs.from_trace(cohort, trace, pieces=2)
    assert user_fit.priors is None and "tune" not in user_fit.settings


def test_bounded_priors_of_several_families_are_still_the_built_in_model(cohort, uncompiled):
    frailty = bs.Frailty(scale=(pm.Uniform.dist(0.2, 1.5), 2 * pm.Beta.dist(2, 3)))
    options = {"pieces": 2, "frailty": frailty, "priors": bs.Priors(terms={"x1": pm.Uniform.dist(-1, 2)})}
    trace = pm.sample(15, model=bs.build_model(cohort, **options), **BRIEF)
    assert trace["posterior"]["frailty_scale"].std("draw").min() > 0
    assert bs.from_trace(cohort, trace, **options).priors == options["priors"]


def test_bare_arrays_are_taken_with_a_doubt(cohort, trace):
    arrays = {name: array.to_numpy() for name, array in trace["posterior"].data_vars.items() if "_sum" not in name}
    with pytest.warns(bs.FitWarning, match="could not be checked"):
        bare = bs.from_trace(cohort, arrays, pieces=PIECES)
    pd.testing.assert_frame_equal(bare.coefficients(), bs.from_trace(cohort, trace, pieces=PIECES).coefficients())


def test_a_fits_user_trace_is_accepted(cohort, posterior):
    again = bs.from_trace(cohort, posterior.trace, seed=posterior.seed)
    assert again.problems == []
    pd.testing.assert_frame_equal(again.effects([5], draws=100).summary(), posterior.effects([5], draws=100).summary())


def test_a_model_with_vague_priors_of_ones_own_is_close_to_cox(cohort, user_trace, tmp_path):
    user_fit = bs.from_trace(cohort, user_trace, pieces=PIECES, frailty="none")
    found, cox = user_fit.coefficients(), bs.npmle(cohort, bootstrap=0).coefficients()
    assert (abs(found["estimate"] - cox["estimate"]) < 0.6 * cox["sd"]).all()
    assert user_fit.priors is None and "beta" in user_fit.trace["posterior"]
    assert "priors" in refusal(bs.sensitivity, user_fit, [5], scale_priors=[0.5])

    user_fit.save(tmp_path / "fit.nc")
    loaded = bs.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.trace["posterior"]["beta"], user_trace["posterior"]["beta"])
    pd.testing.assert_frame_equal(loaded.effects([5]).summary(), user_fit.effects([5]).summary())
    bs.report(loaded, tmp_path / "report.html", [5], effects=ROUGH)
    assert "IIE" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_likelihood_is_in_the_users_units(cohort):
    frame = cohort.to_frame().assign(age=np.random.default_rng(1).uniform(18, 70, len(cohort)))
    likelihoods = [
        bs.Likelihood(bs.Cohort(rows, **SIMULATED, covariates=["age", "x1"]), pieces=4)
        for rows in (frame, frame.assign(age=frame["age"] * 12))
    ]
    terms = likelihoods[0].terms
    coefficient = np.random.default_rng(0).normal(0, 0.3, len(terms)) / terms["scale"].to_numpy()
    in_years, in_months = (
        likelihood.logp(-8.0, coefficient / np.where(terms["term"] == "age", unit, 1), 0.7).eval(mode="FAST_COMPILE")
        for likelihood, unit in zip(likelihoods, (1, 12), strict=True)
    )
    assert in_years.shape == (len(frame),) and np.isfinite(in_years).all()
    np.testing.assert_allclose(in_years, in_months)


def test_arguments_of_the_wrong_shape_are_refused(cohort):
    likelihood = bs.Likelihood(cohort, pieces=PIECES)
    assert "(6, 5)" in refusal(likelihood.logp, np.zeros((5, 6)), 0.0, 1.0)
    assert "needs frailty_scale" in refusal(likelihood.logp, 0.0, 0.0)
    assert "inside a model" in refusal(likelihood.observe, 0.0, 0.0, 1.0)
    with pm.Model():
        assert "Rename yours" in refusal(likelihood.observe, 0.0, 0.0, pm.HalfNormal("frailty_scale"))
