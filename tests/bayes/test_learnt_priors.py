"""With many covariates the default priors find no frailty where there is none, and the fixed ones say that they do."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROUGH, estimates
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.robustness.scenarios import Cases
from bayes_semicomp.specifications.analysis import model_objects
from bayes_semicomp.tasks import quietly

NAMES = [f"x{number}" for number in range(25)]
TIME = 3
STRONG = 1.5


def rates(score, arm):
    """Of relapse, of death before it and of death after it. The treatment acts on relapse alone."""
    return np.exp(score) * np.array([0.12 * 0.4**arm + 0 * score, 0.04 + 0 * score, 0.64 + 0 * score])


def risk(relapse, death, after):
    leaving = relapse + death
    ill = relapse * (np.exp(-after * TIME) - np.exp(-leaving * TIME)) / (leaving - after)
    return 1 - np.exp(-leaving * TIME) - ill


def patients(n, seed, slopes, confounding=0.0):
    """A cohort without a frailty, and its true total effect, which is all indirect."""
    rng = np.random.default_rng(seed)
    covariates = rng.integers(2, size=(n, len(NAMES)))
    score = (covariates - 0.5) @ slopes
    arm = rng.binomial(1, special.expit(confounding * (score / score.std() - 1.5)))
    relapse, death, after = rng.exponential(1 / rates(score, arm))
    died = np.where(relapse < death, relapse + after, death)
    end = np.minimum(died, rng.uniform(3, 8, n))
    relapsed = (relapse < death) & (relapse < end)
    events = {"t1": np.where(relapsed, relapse, end), "d1": relapsed * 1, "t2": end, "d2": (died == end) * 1}
    frame = pd.DataFrame(covariates, columns=NAMES).assign(arm=arm, **events)
    roles = {"treatment": "arm", "intermediate": ("t1", "d1"), "terminal": ("t2", "d2")}
    with quietly():
        cohort = bs.Cohort(frame, **roles, covariates=NAMES, resolution=0)
    return cohort, (risk(*rates(score, 1)) - risk(*rates(score, 0))).mean()


@pytest.fixture(scope="module")
def noisy():
    """One strong covariate, and 24 coin flips."""
    return patients(600, 1, np.r_[STRONG, np.zeros(24)])


@pytest.fixture(scope="module")
def learnt(noisy):
    with quietly():
        return bs.fit(noisy[0], pieces=6, **QUICK)


@pytest.fixture(scope="module")
def independent(noisy):
    with quietly():
        return bs.fit(noisy[0], priors=bs.Priors.independent(), pieces=6, **QUICK)


@pytest.mark.slow
def test_noise_invents_no_frailty_and_leaves_the_indirect_effect_whole(noisy, learnt, independent):
    assert learnt.frailty_scale()["estimate"].max() < 0.7 < 1.2 < independent.frailty_scale()["estimate"].min()
    found, wrong = (fit.effects([TIME], draws=200, tolerance=1e-2).summary(["IIE"]) for fit in (learnt, independent))
    assert found["lower"].item() < noisy[1] < found["upper"].item()
    assert noisy[1] < wrong["lower"].item()


@pytest.mark.slow
def test_a_strong_covariate_is_left_alone_and_the_rest_are_shrunk(learnt, independent):
    table, wide = (fit.coefficients().query("event == 'intermediate'") for fit in (learnt, independent))
    strong = table[table["term"] == "x0"]
    assert ((strong["lower"] < STRONG) & (strong["upper"] > STRONG)).all()
    assert table.query("term != 'x0'")["estimate"].std() < wide.query("term != 'x0'")["estimate"].std() / 3
    assert not table["flag"].any()


@pytest.mark.slow
def test_shrinkage_leaves_no_confounding_by_many_weak_covariates():
    cohort, truth = patients(3000, 2, np.full(25, 0.15), confounding=1.5)
    shrunk = bs.Priors(shrinkage=bs.HalfNormal(0.01))  # so that only the propensity score can adjust
    with quietly():
        fit = bs.fit(cohort, frailty="none", priors=shrunk, pieces=2, **QUICK)
    total = fit.effects([TIME], draws=100, tolerance=1e-2).summary(["TE"]).iloc[0]
    frame = cohort.to_frame()
    crude = ((frame["terminal_time"] <= TIME) * frame["terminal_status"]).groupby(frame["arm"]).mean().diff()[1]
    assert abs(total["estimate"] - truth) < 2 * total["sd"] < (crude - truth) / 2


@pytest.mark.slow
def test_only_fixed_priors_are_said_to_drive_alpha_and_a_saved_fit_says_so_too(learnt, independent, tmp_path):
    independent.save(tmp_path / "fit.nc")
    opened = bs.load(tmp_path / "fit.nc")
    assert opened.priors == bs.Priors.independent()
    assert sum("fixed priors on 102 coefficients push the frailty's scale up" in text for text in opened.problems) == 1
    assert not any("fixed priors" in text for text in learnt.problems)


@pytest.mark.slow
def test_fixed_priors_on_a_few_covariates_raise_no_alarm(cohort):
    with quietly():
        fit = bs.fit(cohort, priors=bs.Priors.independent(), pieces=6, **QUICK)
    assert not any("fixed priors" in text for text in fit.problems)
    assert fit.learnt_scales().empty


@pytest.mark.slow
def test_a_saved_fit_keeps_its_learnt_priors_and_the_documented_variables(learnt, tmp_path):
    learnt.save(tmp_path / "fit.nc")
    opened = bs.load(tmp_path / "fit.nc")
    assert opened.priors == bs.Priors()
    assert opened.trace["posterior"].equals(learnt.trace["posterior"])
    draws = opened.trace["posterior"]
    assert draws["trend"].dims[2:] == ("baseline", "trend_term")
    assert draws["scaled_coefficient"].dims[2:] == draws["coefficient"].dims[2:] == ("term",)
    np.testing.assert_allclose(draws["log_hazard"].mean("piece"), draws["trend"].sel(trend_term="level"))
    inference = inference_of(opened)
    rebuilt = inference.model.derived({name: inference.values[name] for name in inference.model.variables})
    np.testing.assert_allclose(rebuilt["scaled_coefficient"], draws["scaled_coefficient"], atol=1e-12)


@pytest.mark.slow
def test_the_report_gives_the_learnt_scales_in_words(posterior, tmp_path):
    scales = posterior.learnt_scales().set_index(["scale", "event"])
    draws = posterior.trace["posterior"]["shrinkage_scale"].sel(shrunk_event="terminal")
    row = scales.loc["shrinkage", "terminal"]
    assert row["estimate"] == pytest.approx(float(draws.mean()))
    assert row["typical_ratio"] == pytest.approx(np.exp(0.7649 * float(draws.median())), rel=1e-4)  # t's quartile
    with quietly():
        bs.report(posterior, tmp_path / "report.html", [5], effects=ROUGH)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"moves the hazard of terminal event by a factor of {row['typical_ratio']:.2f}" in page
    assert f"{row['estimate']:.2f} for terminal event" in page


@pytest.mark.slow
def test_another_prior_on_a_learnt_scale_is_reweighted_as_a_refit_would_find_it(cohort, posterior):
    other = bs.Priors(shrinkage=bs.Gamma(2, 9), pooling=bs.HalfNormal(0.2))
    result = bs.sensitivity(posterior, [5], scenarios=[bs.Scenario(priors=other)], loo=False, progress=False)
    assert result.scenarios["method"].tolist() == ["reference", "reweighted"]
    refit = bs.fit(cohort, priors=other, seed=2, progress=False).effects([5], draws=1000)
    reweighted = result.summary().query("method == 'reweighted'").set_index("quantity")["estimate"]
    assert (abs(estimates(refit).iloc[0] - reweighted) < 0.15 * estimates(refit, "sd").iloc[0]).all()
    columns = ["coefficient", "trend", "shrinkage", "covariate_pooling", "state_pooling", "slope_pooling"]
    assert (result.power_scaling()[[f"{name}_prior" for name in columns]] > 0).all(axis=None)


@pytest.mark.parametrize(
    ("priors", "label"),
    [(None, "independent priors"), (bs.Priors.independent(), "learnt priors")],
)
def test_the_default_scenarios_hold_the_other_kind_of_priors(cohort, priors, label):
    plan = Cases(HazardModel.of(cohort, "normal", 3, None, None, None).with_priors(priors))
    plan.add_groups({})
    (case,) = (case for case in plan.cases if case.model.priors != plan.reference.priors)
    assert (case.label, case.model.priors) == (label, bs.Priors() if priors else bs.Priors.independent())


def test_a_prior_that_is_given_is_used_as_given_even_if_it_equals_the_default(cohort):
    priors = bs.Priors(covariate=bs.Normal(0, 1.5))
    assert priors.learnt == ("state", "slope")
    model = HazardModel.of(cohort, "normal", 3, None, None, None).with_priors(priors)
    draws = model.draw_prior(4000, np.random.default_rng(0))["scaled_coefficient"][0]
    of_covariates = draws[:, [":x" in term for term in model.coords["term"]]]
    np.testing.assert_allclose(np.cov(of_covariates.T), 1.5**2 * np.eye(18), atol=0.2)


def test_copies_and_specifications_keep_what_is_learnt():
    for priors in (bs.Priors(), bs.Priors.independent(), bs.Priors(state=bs.Normal(0, 2.5))):
        copied = dataclasses.replace(pickle.loads(pickle.dumps(priors)), walk=bs.HalfNormal(1))
        assert copied.learnt == priors.learnt
    assert dataclasses.replace(bs.Priors(), covariate=bs.Normal(0, 0.5)).learnt == ("state", "slope")
    assert model_objects({"priors": {"learnt": []}}, "model")["priors"] == bs.Priors.independent()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"learnt": "covariate"}, "must be a list"),
        ({"learnt": ["covariates"]}, "'covariate'"),
        ({"shrinkage": bs.Normal(0, 1)}, "allows negative values"),
        ({"pooling": 0.3}, "must be a distribution"),
    ],
)
def test_bad_settings_are_refused(arguments, words):
    with pytest.raises(bs.OptionError, match=words):
        bs.Priors(**arguments)


@pytest.mark.slow
def test_a_study_begun_under_fixed_priors_is_not_continued_under_learnt_ones(tmp_path):
    options = {"frailty": "none", "pieces": 2, "chains": 1, "draws": 20, "tune": 20}
    arguments = {"n": 100, "times": [3], "replicates": 1, "directory": tmp_path, "seed": 1, "workers": 1}
    bs.study(**arguments, options=options | {"priors": bs.Priors.independent()})
    assert json.loads((tmp_path / "settings.json").read_text())["options"]["priors"] is None  # as 0.2.0 wrote it
    with pytest.raises(bs.OptionError, match="another options"):
        bs.study(**arguments, options=options)


@pytest.mark.slow
def test_draws_of_the_model_with_fixed_priors_open_without_naming_them(noisy, independent):
    with quietly():
        opened = bs.from_trace(noisy[0], independent.trace, pieces=6)
        free = ["trend", "walk", "scaled_coefficient", "walk_scale", "frailty_scale"]
        bare = bs.from_trace(noisy[0], independent.trace["posterior"].to_dataset()[free], pieces=6)
    assert opened.priors == bare.priors == bs.Priors.independent()
