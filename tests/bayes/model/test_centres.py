"""Fits with centres, alone and with missing values, sampled for real."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import QUICK, ROUGH, estimates, refusal
from registries import registry

import bayes_semicomp as bs
from bayes_semicomp.arms import FIRST_PAIR
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler import density
from bayes_semicomp.bayes.sampler.packing import pack_joint
from bayes_semicomp.identification.error_control.accuracy import TOLERANCE, choose_accuracy
from bayes_semicomp.identification.problem import Accuracy
from bayes_semicomp.identification.worlds import STANDARD
from bayes_semicomp.results.hazard_fit import draws_of
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow

PLAIN = QUICK | {"frailty": "none", "pieces": 6}


def errors(posterior, truth):
    effects = posterior.effects([5], draws=100, tolerance=2e-3)
    return ((estimates(effects) - truth) / estimates(effects, "sd")).loc[5, ["F(0)", "F(1)", "TE", "IDE", "IIE"]]


@pytest.fixture(scope="module")
def confounded():
    return registry(5000, centres=60, spread=0.5, preference=1.2, seed=2)


@pytest.fixture(scope="module")
def adjusted(confounded):
    return bs.fit(confounded.cohort(centre="centre"), **PLAIN)


def test_a_large_cohort_recovers_the_truth_where_the_plain_model_has_the_wrong_sign(confounded, adjusted):
    truth = confounded.truth([5])
    assert errors(adjusted, truth).abs().max() < 3 and adjusted.diagnostics.divergences == 0
    plain = bs.fit(confounded.cohort(), **PLAIN | {"sampler": "laplace"})
    assert truth["TE"].item() < 0 < estimates(plain.effects([5], draws=100))["TE"].item()


def test_the_table_holds_each_centres_effect_and_the_scale_their_spread(confounded, adjusted):
    table = adjusted.centres().query("event == 'terminal'")
    truth = confounded.centre_effect - confounded.centre_effect[confounded.frame["centre"]].mean()
    assert table["subjects"].tolist() == np.bincount(confounded.frame["centre"]).tolist()
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.85
    scale = adjusted.centre_scale().set_index("event").loc["terminal"]
    pairs = np.exp(np.median(np.abs(np.subtract.outer(truth, truth))))
    assert abs(scale["estimate"] - truth.std()) < 3 * scale["sd"]
    assert scale["median_hazard_ratio"] == pytest.approx(pairs, rel=0.1)


def test_a_profile_is_averaged_over_the_centres_by_their_sizes(confounded, adjusted):
    risk = 0.9 + confounded.centre_effect[confounded.frame["centre"]]
    truth = type(confounded)(confounded.frame, risk, confounded.centre_effect).truth([5])
    effects = adjusted.effects([5], draws=100, population={"age": 0, "poor": 1, "stage": "a"})
    assert ((estimates(effects) - truth) / estimates(effects, "sd")).loc[5].abs().max() < 3


def test_a_thousand_centres_of_which_many_have_one_patient():
    data = registry(3000, centres=1000, spread=0.5, preference=1.2, seed=3)
    posterior = bs.fit(data.cohort(centre="centre"), **PLAIN | {"draws": 150, "tune": 100})
    assert (posterior.centres()["subjects"] == 1).mean() > 0.25 and posterior.diagnostics.divergences == 0
    assert errors(posterior, data.truth([5])).abs().max() < 3
    table = posterior.centres(hazard_ratios=True)
    for ax, (_, rows) in zip(posterior.plot_centres().axes, table.groupby("event", sort=False), strict=True):
        drawn = np.concatenate([line.get_xydata() for line in ax.lines[:-1]])  # the last line marks 1
        np.testing.assert_allclose(drawn[np.argsort(drawn[:, 1]), 0], np.sort(rows["estimate"]))
        assert [len(line.get_xdata()) for line in ax.lines[1:3]] == [
            (rows["treated_share"] == arm).sum() for arm in (0, 1)
        ]


def test_late_entrants_are_weighted_at_their_own_centres():
    data = registry(6000, centres=20, spread=0.8, seed=4)
    entry = np.random.default_rng(0).uniform(-1, 4, 6000).clip(0)
    frame = data.frame.assign(entry=entry)[entry < data.frame["terminal_time"]]
    cohort = type(data)(frame, data.risk, data.centre_effect).cohort(centre="centre", entry="entry")
    assert errors(bs.fit(cohort, **PLAIN | {"sampler": "laplace"}), data.truth([5])).abs().max() < 3


@pytest.fixture(scope="module")
def messy():
    """Centres, missing covariates and unknown statuses in one fit."""
    data = registry(400, centres=12, spread=0.4, preference=0.8, seed=5)
    with quietly():
        cohort = data.with_gaps({"age": 0.1, "stage": 0.1, "intermediate_status": 0.05}).cohort(
            centre="centre", missing="model"
        )
        return bs.fit(cohort, pieces=4, **QUICK | {"draws": 75, "tune": 100})


def test_rows_that_are_picked_in_each_draw_stay_within_the_tolerance(messy):
    draws = draws_of(messy)
    problem = draws.problem(FIRST_PAIR, draws.target()[0], STANDARD, np.linspace(0, 6, 50), None)
    rows = choose_accuracy(problem, TOLERANCE).rows
    numbers = np.arange(150)
    picked, every = (problem.run(Accuracy(rows=count), numbers, rough=True) for count in (rows, None))
    assert rows < len(problem.population.rows) / 3 and np.abs(picked - every).max() < TOLERANCE


def test_a_saved_fit_keeps_its_centres_and_gaps(messy, tmp_path):
    messy.save(tmp_path / "fit.nc")
    opened = bs.load(tmp_path / "fit.nc")
    for result in (
        lambda fit: fit.cohort.to_frame(),
        lambda fit: fit.centres(),
        lambda fit: fit.centre_scale(),
        lambda fit: fit.effects([4], draws=20).summary(),
        lambda fit: bs.check(fit.cohort).flow(),
        lambda fit: bs.check(fit.cohort).missing(),
    ):
        pd.testing.assert_frame_equal(result(opened), result(messy))
    assert opened.settings == messy.settings and opened.settings["priors"]["centre"]["sd"] == 0.5


def test_the_report_has_the_flow_the_centres_and_the_complete_cases(messy, tmp_path):
    tighter = bs.Scenario(label="tighter", priors=bs.Priors(centre=bs.HalfNormal(0.45)))
    varied = bs.sensitivity(messy, [4], scenarios=[tighter], missing_shifts={"intermediate": [1]}, progress=False)
    assert "failed" not in set(varied.scenarios["method"]) and "centre_prior" in varied.power_scaling()
    bs.report(messy, tmp_path / "report.html", [4], sensitivity=varied, complete_cases=True, effects=ROUGH)
    page = (tmp_path / "report.html").read_text()
    complete = len(messy.cohort.complete_cases())
    for words in (
        "Analysed",
        "age, stage",
        "median hazard ratio",
        f"Bayesian fit of {complete} subjects",
        "12 centres",
    ):
        assert words in page
    assert "could not be completed" not in page and "predictive check failed" not in page and not plt.get_fignums()


def test_what_needs_centres_or_gaps_says_so(posterior, tmp_path):
    assert "centre=" in refusal(posterior.centres)
    assert "missing='model'" in refusal(bs.report, posterior, tmp_path / "report.html", complete_cases=True)
    assert "missing='model'" in refusal(bs.sensitivity, posterior, missing_shifts={"x1": [1]})


def test_the_sampled_density_and_its_gradient_are_those_of_the_model(messy):
    inference = inference_of(messy)
    model = inference.model
    packed = pack_joint(model)
    point = np.concatenate([inference.flat(name)[0] for name in model.variables])
    total, gradient = density.log_density(point, packed)
    prior = sum(part[0, 0].sum() for part in model.log_prior(inference.values).values())
    assert total == pytest.approx(prior + inference.log_likelihood(np.arange(1), summed=True).item(), abs=1e-6)
    steps = 1e-5 * np.eye(len(point))
    changes = [
        density.log_density(point + step, packed)[0] - density.log_density(point - step, packed)[0] for step in steps
    ]
    np.testing.assert_allclose(gradient, np.divide(changes, 2e-5), atol=1e-3)


def test_pymc_users_get_the_same_model(messy):
    arguments = {"cuts": messy.cuts, "candidates": messy.settings["candidates"]}
    again = bs.from_trace(messy.cohort, messy.trace, **arguments, seed=1)
    pd.testing.assert_frame_equal(again.centre_scale(), messy.centre_scale())
    model = messy.model
    draw = {name: array.to_numpy() for name, array in messy.trace["posterior"].isel(chain=0, draw=0).items()}
    free = {variable: draw[variable.name] for variable in model.free_RVs}
    expected = inference_of(messy).log_likelihood(np.arange(1))[0]
    assert model["log_likelihood_sum"].eval(free, mode="FAST_COMPILE") == pytest.approx(expected.sum())
    assert pm.draw(model["history"], random_seed=1, mode="FAST_COMPILE").shape == (400,)

    likelihood = bs.Likelihood(messy.cohort, **arguments)
    hazards = [draw[name] for name in ("log_hazard", "coefficient", "frailty_scale")]
    with pm.Model(coords=likelihood.coords) as user_model:
        assert "needs centre_effect" in refusal(likelihood.observe, *hazards, covariate_model=draw["covariate_model"])
        likelihood.observe(*hazards, centre_effect=draw["centre_effect"])
    at_draw = {user_model["covariate_model"]: draw["covariate_model"]}
    assert user_model["log_likelihood_sum"].eval(at_draw, mode="FAST_COMPILE") == pytest.approx(expected.sum())
    kept = ["log_hazard", "coefficient", "frailty_scale", "centre_effect", "covariate_model"]
    bare = bs.from_trace(messy.cohort, messy.trace["posterior"].to_dataset()[kept], **arguments)
    assert bare.centres().equals(messy.centres()) and "model of your own" in refusal(bare.centre_scale)


def test_the_slope_on_the_treated_share_has_a_prior_of_its_own(messy):
    model = inference_of(messy).model
    tight, given = (bs.Priors(**{name: bs.Normal(0, 0.01)}) for name in ("covariate", "centre_slope"))
    usual, with_tight, with_given = (
        model.with_priors(priors).variables["centre_slope"].densities for priors in (None, tight, given)
    )
    assert usual == with_tight != with_given
