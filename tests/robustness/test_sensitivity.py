"""Sensitivity analysis against full refits and known truths."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, estimates, refusal

import bayes_semicomp as bs
from bayes_semicomp.bayes import fitting
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.frailty import law_of
from bayes_semicomp.robustness import refitting
from bayes_semicomp.robustness.tipping import tipping_table
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow

NEAR = [bs.HalfNormal(0.6), (bs.Gamma(4, 4), bs.Exponential(mean=1))]


@pytest.fixture(scope="module")
def reweighted(posterior):
    return bs.sensitivity(
        posterior,
        [4, 10],
        scale_priors=NEAR,
        walk_priors=[bs.Exponential(mean=0.8), bs.LogNormal(median=3, sigma=0.1)],
        effects={"draws": 5000},
    )


@pytest.fixture(scope="module")
def quick(cohort):
    return bs.fit(cohort, pieces=8, **QUICK)


@pytest.fixture(scope="module")
def grids(quick):
    return bs.sensitivity(
        quick,
        [10],
        families=["none"],
        tipping=[0, 1],
        tipping_grid=[[0, 1], [0, 1]],
        loading_grid={"terminal": [-1, 1]},
    )


def test_near_priors_are_reweighted_and_a_far_one_is_refitted(reweighted):
    table = reweighted.scenarios
    assert table["method"].tolist() == ["reference", "reweighted", "reweighted", "reweighted", "refit"]
    assert table["pareto_k"][[1, 2, 3]].max() < 0.7 and table["ess"].min() >= 400
    assert table["pareto_k"][4] > 0.7 and "needs the ladder" in refusal(reweighted.under, 0.5)


def test_reweighting_agrees_with_refitting_within_monte_carlo_error(posterior, reweighted):
    refitted = bs.sensitivity(posterior, [4, 10], scale_priors=NEAR, reweight=False)
    assert set(refitted.scenarios["method"][1:]) == {"refit"}
    both = refitted.summary().merge(reweighted.summary(), on=["scenario", "quantity", "time"], suffixes=("", "_w"))
    assert (abs(both["estimate"] - both["estimate_w"]) <= 4 * np.hypot(both["mcse"], both["mcse_w"])).all()
    for limit in ("lower", "upper"):
        assert (abs(both[limit] - both[f"{limit}_w"]) < 0.4 * both["sd"]).all()
    first, second = (result.scenarios[["alpha0", "alpha1"]][:3] for result in (refitted, reweighted))
    np.testing.assert_allclose(first, second, atol=0.03)
    assert abs(first.diff()).max(axis=None) > 0.08  # the priors do move alpha
    first, second = (result.loo().set_index("scenario")["elpd"] for result in (refitted, reweighted))
    np.testing.assert_allclose(first, second[first.index], atol=1.0)
    assert first["reference"] == pytest.approx(posterior.loo().elpd, abs=0.1)


def test_alpha_fixed_at_zero_is_the_model_without_frailty(grids):
    rows = grids.summary().set_index("scenario")[["estimate", "lower", "upper"]]
    np.testing.assert_array_equal(rows.loc["alpha = 0"], rows.loc["no frailty"])


def test_the_envelope_holds_every_interval(grids):
    table, envelope = grids.summary("IDE"), grids.envelope("IDE").iloc[0]
    assert (envelope["lower"], envelope["upper"]) == (table["lower"].min(), table["upper"].max())
    assert envelope["upper_scenario"] == table.loc[table["upper"].idxmax(), "scenario"]


def test_tipping_points_are_interpolated_or_said_to_be_absent(grids):
    rows = pd.DataFrame(
        {"group": "tipping", "x": [0, 1, 2], "y": np.nan, "quantity": "IDE", "time": 1, "estimate": [0.3, 0.1, -0.3]}
    )
    rows = rows.assign(lower=rows["estimate"] - 0.2, upper=rows["estimate"] + 0.4, mcse=0.01, limit_mcse=0.02)
    found = tipping_table(rows, {"tipping": ["alpha"]}).iloc[0]
    assert (found["sign_changes_at"], found["verdict_changes_at"]) == pytest.approx((1.25, 0.5))
    steady = tipping_table(rows.assign(estimate=1, lower=0.5), {"tipping": ["alpha"]}).iloc[0]
    assert steady["statement"] == "The sign does not change from alpha = 0 to 2. The interval lies above 0 throughout."
    assert grids.tipping_points("IIE")["varied"].tolist() == [
        "alpha",
        "alpha0",
        "alpha0",
        "alpha1",
        "alpha1",
        "loading on terminal",
    ]


def test_power_scaling_finds_a_prior_that_decides(cohort, reweighted):
    assert reweighted.power_scaling().query("quantity == 'TE'")["frailty_prior"].max() < 0.05
    tight = bs.fit(cohort, priors=bs.Priors(state=bs.Normal(0, 0.1)), **QUICK)
    table = bs.sensitivity(tight, [4], scale_priors=[], loo=False).power_scaling().set_index("quantity")
    assert table.loc["IIE", "coefficient_prior"] > 0.1 and table.loc["IIE", "diagnosis"]


@pytest.mark.parametrize(
    "truth",
    [
        bs.Frailty("gamma", scale=0.8),
        bs.Frailty("two_point", scale=0.8, prevalence=0.3),
        bs.Frailty("normal", scale=0.8, loadings={"confounder": 0.5, "terminal": -1}),
    ],
    ids=["gamma", "two-point", "opposite loadings"],
)
def test_each_family_recovers_its_own_truth(truth):
    fitted = bs.Frailty(truth.family, prevalence=truth.prevalence, loadings=truth.loadings, shared=True)
    posterior = bs.fit(
        bs.simulate("strong", 6000, frailty=truth, seed=1),
        frailty=fitted,
        pieces=10,
        **QUICK | {"draws": 200, "tune": 150},
    )
    alpha = posterior.frailty_scale().iloc[0]
    assert abs(alpha["estimate"] - 0.8) < 3 * alpha["sd"] < 0.45
    expected, effects = bs.true_effects("strong", [4, 10], frailty=truth), posterior.effects([4, 10], draws=200)
    assert (abs(estimates(effects) - expected) / estimates(effects, "sd")).max(axis=None) < 3.5


@pytest.mark.parametrize("family", ["normal", "gamma", "two_point"])
def test_a_prior_can_be_stated_as_a_hazard_ratio(family):
    below, between, fixed = (
        bs.Frailty(family, scale=bs.HazardRatio(**belief))
        for belief in ({"upper": 4}, {"lower": 2, "upper": 5}, {"fixed": 3})
    )
    assert below.hazard_ratio(law_of(below, 2).scales[0].quantile(0.95)) == pytest.approx(4)
    assert between.hazard_ratio([law_of(between, 2).scales[0].quantile(p) for p in (0.025, 0.975)]) == pytest.approx(
        [2, 5]
    )
    assert law_of(fixed, 2).scales[0] == pytest.approx(np.log(3) / 2, rel=0.1 if family == "gamma" else 1e-9)


def test_a_failure_loses_nothing_else_and_an_interrupted_grid_resumes(quick, tmp_path, monkeypatch):
    refit, calls = refitting.Refit.__call__, []

    def fragile(*arguments):
        calls.append(alpha := arguments[-1].in_model["frailty"].scale)
        if alpha == 0.5 and calls.count(0.5) == 1:
            raise RuntimeError("no luck")
        if alpha == 1 and calls.count(1) == 1:
            raise KeyboardInterrupt
        if alpha == 0.5 and calls.count(0.5) == 2:
            raise RuntimeError("no luck")
        return refit(*arguments)

    monkeypatch.setattr(refitting.Refit, "__call__", fragile)
    options = {"tipping": [0, 0.5, 1], "refine": 0, "reweight": False, "directory": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        bs.sensitivity(quick, [5], **options)
    with pytest.warns(bs.FitWarning, match="failed and are left out: 'alpha = 0.5'.*no luck"):
        partial = bs.sensitivity(quick, [5], **options)
    assert partial.scenarios["method"].tolist() == ["reference", "refit", "failed", "refit"]
    whole = bs.sensitivity(quick, [5], **options)
    assert calls == [0, 0.5, 1, 0.5, 1, 0.5] and whole.summary()["scenario"].nunique() == 4
    with pytest.raises(bs.OptionError, match="another effects"):
        bs.sensitivity(quick, [6], **options)


def test_saving_keeps_every_table_and_figure(grids, tmp_path):
    grids.save(tmp_path / "grid.nc")
    loaded = bs.load(tmp_path / "grid.nc")
    for name in ("summary", "envelope", "tipping_points", "loo", "power_scaling"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(grids, name)())
    assert loaded.reference.seed == grids.reference.seed
    forest = loaded.plot_forest(quantities="IDE").axes[0]
    assert [label.get_text() for label in forest.get_yticklabels()][1].startswith("no frailty")
    for figure in (loaded.plot_bands(), loaded.plot_tipping(), loaded.plot_contour(), loaded.plot_priors()):
        figure.canvas.draw()
        assert figure.axes[0].has_data()


@pytest.mark.parametrize(("mixes", "chains"), [(True, [2]), (False, [2, 2])])
def test_a_refit_runs_half_the_chains_unless_they_do_not_mix(mixes, chains, monkeypatch):
    reference = bs.fit(bs.simulate("paper", 300, seed=2), pieces=2, seed=1, progress=False)
    sampled = []
    sample = fitting.sample_posterior
    monkeypatch.setattr(fitting, "sample_posterior", lambda *given: sampled.append(given[2].chains) or sample(*given))
    monkeypatch.setattr("bayes_semicomp.bayes.checks.diagnostics.R_HAT_LIMIT", np.inf)
    monkeypatch.setattr("bayes_semicomp.bayes.checks.diagnostics.LEAST_ESS", 1 if mixes else 10**6)
    with quietly():
        bs.sensitivity(reference, [5], families=["none"], loo=False)
    assert sampled == chains


def test_added_chains_are_new_and_the_first_are_kept():
    cohort = bs.simulate("paper", 100, seed=2)
    with quietly():
        first = inference_of(bs.fit(cohort, pieces=2, chains=2, draws=20, tune=50, seed=1, progress=False))
    samplers = [first.sampler, dataclasses.replace(first.sampler, chains=4)]
    both = inference_of(fitting.first_sound(cohort, first.model, samplers, 1, False))
    scales = both.values["frailty_scale"]
    np.testing.assert_array_equal(scales[:2], first.values["frailty_scale"])
    assert len(np.unique(scales[:, -1, 0])) == 4 == len(both.statistics["diverging"])
