"""Loadings on treatment and on censoring: fixed, with a prior, and along the paths of a sensitivity analysis."""

import confounded
import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROUGH, SIMULATED, make, refusal

import bayes_semicomp as bs
from bayes_semicomp.reporting.opening import opening
from bayes_semicomp.results.hazard_fit import draws_of
from bayes_semicomp.robustness.overturning import fate_of
from bayes_semicomp.robustness.strengths import multiples_table, strength_table
from bayes_semicomp.robustness.tipping import crossings, point_to_add


@pytest.mark.slow
@pytest.mark.parametrize("key", confounded.LOADINGS)
def test_the_true_loading_recovers_the_effects_and_0_does_not(key):
    design = confounded.selecting(key)
    cohort, truth = bs.simulate(design, 8000, seed=1), bs.true_effects(design, [confounded.TIME]).iloc[0]
    errors = []
    for loading in (confounded.LOADINGS[key], 0):
        table = confounded.effects_of(cohort, bs.Frailty(loadings={key: loading}), pieces=10, draws=250)
        errors.append(((table["estimate"] - truth[table.index]) / table["sd"]).abs().max())
    assert errors[0] < 3 and errors[1] > 5


@pytest.fixture(scope="module")
def sick():
    return confounded.with_and_without_sick(2500, seed=1)


@pytest.mark.slow
def test_a_hidden_covariates_strengths_as_loadings_come_close_to_adjusting_for_it(sick):
    analyses = ((sick[0], "none"), (sick[1], bs.Frailty(scale=1, loadings=confounded.STRENGTHS)), (sick[1], "normal"))
    adjusted, loaded, crude = (confounded.effects_of(*analysis, pieces=6, draws=250) for analysis in analyses)
    gaps = [((fit["estimate"] - adjusted["estimate"]) / adjusted["sd"]).abs().max() for fit in (loaded, crude)]
    assert gaps[0] < 1.5 and gaps[1] > 8


@pytest.mark.slow
def test_a_covariates_marks_are_its_strengths_and_its_multiples_lie_on_the_contour(sick):
    reference = bs.fit(sick[0], frailty="none", pieces=4, **QUICK | {"sampler": "laplace"})
    grid = {"treatment": [-1.5, 0], "terminal": [0, 1.5]}
    result = bs.sensitivity(reference, [8], loading_grid=grid, progress=False)
    row = result.covariate_benchmarks("TE").iloc[0]
    assert row[["loading on treatment", "loading on terminal"]].tolist() == pytest.approx([1.0, 0.8], abs=0.12)
    assert 0 < row["verdict_changes_at"] < row["sign_changes_at"] and "times as strong as sick" in row["statement"]
    (ax, _) = result.plot_contour("TE").axes
    np.testing.assert_allclose(ax.lines[-1].get_xydata()[0], [-row["loading on treatment"], row["loading on terminal"]])
    assert "odds of treatment" in opening(reference.effects([8]), 0.95, result)[-1]


@pytest.mark.slow
def test_a_prior_on_the_loading_carries_the_doubt_and_says_that_it_decides(cohort, tmp_path):
    frame = cohort.to_frame().assign(gone=lambda rows: (rows["terminal_status"] == 0) & (rows.index % 2 == 0))
    cohort = bs.Cohort(frame, **SIMULATED, covariates=["x1"], lost="gone")
    frailty = bs.Frailty(scale=1, loadings={"treatment": bs.Normal(0.3, 0.5), "censoring": 0.5})
    with pytest.warns(bs.DataWarning, match="loading on treatment, so the prior decides"):
        posterior = bs.fit(cohort, frailty=frailty, pieces=6, **QUICK)
    row = posterior.loadings().iloc[0]
    assert (row["on"], row["flag"]) == ("treatment", "prior")
    assert [row["estimate"], row["sd"]] == pytest.approx([0.3, 0.5], abs=0.15)
    scenarios = [bs.Scenario(frailty=bs.Frailty(scale=1, loadings={"treatment": row["estimate"], "censoring": 0.5}))]
    narrower = {"treatment": bs.Normal(0.3, 0.45), "censoring": 0.5}
    result = bs.sensitivity(posterior, [8], loadings=[narrower], scenarios=scenarios, progress=False)
    wide, _, fixed = result.summary("TE").itertuples()
    assert wide.sd > 1.5 * fixed.sd and abs(wide.estimate - fixed.estimate) < 0.03
    assert result.power_scaling().query("quantity == 'TE'")["loading_prior"].item() > 0.05

    posterior.save(tmp_path / "fit.nc")
    again = bs.load(tmp_path / "fit.nc")
    assert again.frailty == frailty and again.loo().elpd == posterior.loo().elpd
    assert bs.from_trace(cohort, posterior.trace, frailty=frailty, pieces=6).loadings().equals(posterior.loadings())
    assert "not supported with a loading on treatment" in refusal(again.predictive_check)
    assert "defined by the arm" in refusal(again.effects, subgroup=lambda rows: (rows["arm"] == 1) | (rows["x1"] == 1))
    bs.report(again, tmp_path / "report.html", [8], effects=ROUGH)
    page = (tmp_path / "report.html").read_text()
    assert "logistic regression on the covariates and the frailty" in page and "could not be completed" not in page


@pytest.mark.slow
def test_refining_moves_a_tipping_point_to_where_the_effect_is_0(sick):
    reference = bs.fit(sick[1], frailty=bs.Frailty(scale=1), pieces=4, **QUICK | {"sampler": "laplace"})
    options = {"times": [8], "loading_grid": {"treatment": [0, 3]}, "loo": False, "progress": False}
    results = [bs.sensitivity(reference, refine=refine, **options) for refine in (0, 2)]
    rough, fine = (result.tipping_points("TE")["sign_changes_at"].item() for result in results)
    assert len(results[0].scenarios) < len(results[1].scenarios) and results[1].scenarios["method"][1] == "reweighted"
    misses = [
        abs(confounded.effects_of(sick[1], bs.Frailty(scale=1, loadings={"treatment": at}), pieces=4)["estimate"]["TE"])
        for at in (rough, fine)
    ]
    assert misses[1] < 0.01 < 0.03 < misses[0]


@pytest.mark.slow
def test_the_opening_counts_from_the_reference_and_sees_custom_scenarios(sick, tmp_path):
    quick = QUICK | {"sampler": "laplace", "pieces": 4, "draws": 100}
    options = {"times": [8], "refine": 0, "progress": False, "directory": tmp_path}
    loaded = bs.fit(sick[1], frailty=bs.Frailty(scale=1, loadings={"treatment": 2}), **quick)
    result = bs.sensitivity(loaded, loading_grid={"treatment": [0, 1, 2]}, **options)
    fate = fate_of(result, "TE", 8)
    crossing = result.tipping_points("TE").iloc[0]
    assert fate.clear and crossing["verdict_changes_at"] < crossing["sign_changes_at"] < fate.value < 2
    assert result.loo().set_index("scenario")["elpd"].isna().to_dict()["loading treatment 0"]

    plain = bs.fit(sick[1], frailty=bs.Frailty(scale=1), **quick)
    result = bs.sensitivity(plain, scenarios=[bs.Scenario(label="sicker", frailty=loaded.frailty)], **options)
    sentence = opening(plain.effects([8]), 0.95, result)[-1]
    assert (
        "total effect would no longer be clear of 0 in the scenario 'sicker'" in sentence
        and "not tried" not in sentence
    )
    assert np.isnan(result.loo()["elpd"][1])  # though the folder holds it, from beside a reference that could use it


def test_a_covariate_that_does_not_drive_loss_has_no_strength_on_it():
    rng, n = np.random.default_rng(0), 20_000
    x, lost, closed = rng.normal(size=n), rng.exponential(15, n), rng.uniform(6, 10, n)
    death = rng.exponential(6 * np.exp(-x))
    end = np.min([death, lost, closed], axis=0)
    frame = pd.DataFrame({"arm": np.arange(n) % 2, "x": x, "end": end, "d": death == end, "gone": lost == end})
    relapse = rng.exponential(20, n)
    frame = frame.assign(rt=np.minimum(relapse, end), r=relapse < end)
    fit = bs.npmle(make(frame, confounder=None, covariates=["x"], lost="gone"), bootstrap=0)
    table = strength_table(draws_of(fit).typical(), ["loading on censoring", "loading on terminal"])
    assert table.iloc[0].tolist() == pytest.approx([0, 1], abs=0.04)


def test_a_crossings_error_is_its_spread_under_noise_and_its_bend_that_of_a_parabola():
    place, rng = np.array([0.0, 1, 2]), np.random.default_rng(0)
    (exact,) = crossings(place, place**2 - 2, np.full(3, 0.03))
    noisy = [crossings(place, place**2 - 2 + rng.normal(0, 0.03), np.zeros(3))[0].place for _ in range(500)]
    assert exact.mcse == pytest.approx(np.std(noisy), rel=0.1)
    assert exact.bend == pytest.approx(np.sqrt(2) - exact.place, rel=0.15)


def test_a_point_is_added_only_where_a_bend_outweighs_the_noise():
    x = np.array([0.0, 1, 2])

    def path(values, mcse):
        columns = {"estimate": values, "lower": values - 9, "upper": values + 9, "mcse": mcse, "limit_mcse": mcse}
        return pd.DataFrame({"quantity": "TE", "time": 1, "x": x} | columns)

    assert point_to_add(path(x**2 - 2, 0.01)) == 1.33
    assert point_to_add(path(x**2 - 2, 1.0)) is point_to_add(path(x - 1.5, 0.01)) is None


def test_multiples_of_a_covariate_on_a_known_surface():
    x, y = (side.ravel() for side in np.meshgrid([-2.0, 0, 2], [0.0, 1]))
    effect = 0.1 + 0.2 * x * y
    columns = {"estimate": effect, "lower": effect - 0.075, "upper": effect + 0.075}
    rows = pd.DataFrame({"quantity": "TE", "time": 1, "x": x, "y": y} | columns)
    table = multiples_table(rows, pd.DataFrame({"a": [0.5, 1.0], "b": [0.25, 0.01]}, ["age", "sex"]))
    np.testing.assert_allclose(table[["sign_changes_at", "verdict_changes_at"]], [[2, 1], [np.nan] * 2], atol=1e-3)
    assert "1.0 times as strong as age to make the interval include 0, and 2.0 times" in table["statement"][0]
    assert "No hidden confounder up to 2.0 times as strong as sex" in table["statement"][1]
