"""Fits of rounded, interval-censored and undated events, sampled for real."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from coarsening import at_visits, between_visits, cohort_of, rounded, with_placeholder
from helpers import QUICK, ROUGH, estimates
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow

LARGE = {"sampler": "laplace", "chains": 2, "seed": 1, "progress": False}
STATES = {
    ("confounder", "intermediate"): -0.5,
    ("intermediate", "confounder"): -1.5,
    ("terminal", "confounder"): 1.0,
    ("terminal", "intermediate"): 1.8,
}


def undated(frame):
    heaped, median = with_placeholder(frame)
    return cohort_of(heaped, missing="model", missing_codes={"confounder_time": [median]})


def errors(posterior):
    """In posterior sds, for alpha and the state effects of ``strong``."""
    terms = posterior.coefficients().set_index(["event", "term"]).loc[list(STATES)]
    table = pd.concat([posterior.frailty_scale().assign(truth=1), terms.assign(truth=terms.index.map(STATES))])
    return ((table["estimate"] - table["truth"]) / table["sd"]).to_numpy()


@pytest.fixture(scope="module")
def large():
    return bs.simulate("strong", 4000, frailty="normal", seed=11).to_frame()


@pytest.mark.parametrize(
    ("declared", "as_exact"),
    [
        (lambda f: cohort_of(rounded(f, 0.25)), lambda f: cohort_of(rounded(f, 0.25), resolution=0)),
        (lambda f: cohort_of(rounded(f, 1)), lambda f: cohort_of(rounded(f, 1), resolution=0)),
        (
            lambda f: between_visits(at_visits(f, "intermediate", 2), "intermediate"),
            lambda f: cohort_of(at_visits(f, "intermediate", 2)),
        ),
        (undated, lambda f: cohort_of(with_placeholder(f)[0], after_end="drop_event")),
    ],
    ids=["steps of 0.25", "steps of 1", "visits", "unknown dates"],
)
def test_a_large_cohort_recovers_the_truth_where_exact_times_do_not(large, declared, as_exact):
    options = LARGE | {"frailty": bs.Frailty(shared=True)}  # the treated arm alone leaves alpha too skewed for Laplace
    posterior = bs.fit(declared(large), **options)
    assert posterior.diagnostics.pareto_k < 0.7 and posterior.diagnostics.candidate_error < 0.3
    assert np.abs(errors(posterior)).max() < 3
    effects = posterior.effects([2, 6], draws=100)
    truth = bs.true_effects("strong", [2, 6], frailty="normal")
    assert np.abs((estimates(effects) - truth) / estimates(effects, "sd")).max().max() < 3
    assert np.abs(errors(bs.fit(as_exact(large), **options | {"draws": 100}))).max() > 4


def test_the_reported_error_is_the_shift_that_reweighting_to_more_candidates_makes(large):
    posterior = bs.fit(cohort_of(rounded(large, 1)), candidates=2, **LARGE)
    few, numbers = inference_of(posterior), np.arange(1000)
    many = dataclasses.replace(few, model=dataclasses.replace(few.model, candidates=8))
    gain = (many.log_likelihood(numbers, summed=True) - few.log_likelihood(numbers, summed=True)).ravel()
    draws = np.c_[few.flat("frailty_scale"), few.flat("scaled_coefficient")]
    shift = np.abs((special.softmax(gain) - 1 / 1000) @ draws / draws.std(axis=0)).max()
    assert shift > 0.1 and posterior.diagnostics.candidate_error == pytest.approx(shift, rel=0.25)
    assert "candidate histories" in repr(posterior.diagnostics)


def test_too_few_candidates_are_a_problem_unless_fit_may_add_to_them():
    frame = bs.simulate("hump", 600, frailty="normal", seed=1).to_frame()
    cohort = between_visits(
        at_visits(at_visits(frame, "confounder", 4), "intermediate", 4), "confounder", "intermediate"
    )
    short = {"chains": 1, "draws": 150, "tune": 60, "target_accept": 0.8, "seed": 1, "progress": False}
    with pytest.warns(bs.FitWarning, match="Too few candidate histories.*candidates=8"):
        bs.fit(cohort, candidates=2, **short)
    refined = bs.fit(cohort, **short)
    assert refined.settings["candidates"] > 4 and refined.diagnostics.candidate_error < 0.3


@pytest.fixture(scope="module")
def messy():
    """Monthly times, relapse at visits and unknown dates of the confounder, in one fit."""
    frame = at_visits(bs.simulate("strong", 300, frailty="normal", seed=2).to_frame(), "intermediate", 1)
    frame = rounded(frame, 0.25).assign(intermediate_clear=np.ceil(frame["intermediate_clear"] * 4) / 4)
    frame["confounder_time"] = frame["confounder_time"].mask(frame.index % 5 == 0)
    with quietly():
        return bs.fit(between_visits(frame, "intermediate", missing="model"), pieces=8, **QUICK | {"draws": 150})


def test_a_saved_fit_keeps_its_windows(messy, tmp_path):
    messy.save(tmp_path / "fit.nc")
    opened = bs.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.cohort.to_frame(), messy.cohort.to_frame())
    assert opened.settings == messy.settings and repr(opened.diagnostics) == repr(messy.diagnostics)
    np.testing.assert_array_equal(opened.loo().elpd_i, messy.loo().elpd_i)
    with pytest.raises(bs.OptionError, match="not supported with after="):
        bs.npmle(opened.cohort)


def test_loo_has_one_term_for_each_subject_and_prefers_the_true_frailty(large):
    cohort = cohort_of(rounded(large[:1500], 0.5))
    true, absent = (bs.fit(cohort, frailty=bs.Frailty(scale=scale), pieces=8, **LARGE).loo() for scale in (1, 0))
    assert true.elpd_i.shape == (1500,) and (true.elpd_i < 0).all() and true.elpd > absent.elpd + 4


def test_the_predictive_check_passes_a_true_model_and_fails_a_flat_one(messy):
    assert messy.predictive_check(draws=100).passed
    humped = cohort_of(rounded(bs.simulate("hump", 600, seed=1).to_frame(), 0.25))
    check = bs.fit(humped, pieces=1, frailty="none", **LARGE).predictive_check(draws=200)
    assert not check.tests.query("arm == 0 and event == 'confounder'")["passed"].item()


def test_sensitivity_and_the_report_say_what_was_assumed(messy, tmp_path):
    scenario = bs.Scenario(label="gamma", frailty=bs.Frailty("gamma", scale=0.5, loadings={"confounder": 0}))
    varied = bs.sensitivity(messy, [4], scale_priors=[bs.HalfNormal(0.9)], scenarios=[scenario], progress=False)
    assert "failed" not in set(varied.scenarios["method"]) and varied.loo()["elpd"].notna().all()
    bs.report(messy, tmp_path / "report.html", [4], effects=ROUGH)
    page = (tmp_path / "report.html").read_text()
    for words in ("rounded up to steps of 0.25", "interval-censored", "prompted by symptoms", "A Bayes factor above"):
        assert words in page
    assert "could not be completed" not in page and not plt.get_fignums()


def test_the_pymc_model_has_the_same_candidates(messy):
    arguments = {"pieces": 8, "candidates": messy.settings["candidates"]}
    assert bs.from_trace(messy.cohort, messy.trace, **arguments).settings["candidates"] == arguments["candidates"]
    with pytest.raises(bs.OptionError, match="do not belong"):
        bs.from_trace(messy.cohort, messy.trace, pieces=8, candidates=64)
    draw = messy.trace["posterior"].isel(chain=0, draw=0)
    logp = bs.Likelihood(messy.cohort, **arguments).logp(
        *(draw[name].to_numpy() for name in ("log_hazard", "coefficient", "frailty_scale"))
    )
    np.testing.assert_allclose(logp.eval(mode="FAST_COMPILE"), inference_of(messy).log_likelihood(np.arange(1))[0])
    replicated = pm.draw(messy.model["history"], random_seed=1, mode="FAST_COMPILE")
    assert not (replicated % 0.25).any()
