"""The adaptive model, and the checks of linearity and additivity that ask for it."""

import bent
import numpy as np
import pytest
from helpers import QUICK, ROUGH, cohort_of, refusal

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import HazardModel
from bayes_semicomp.bayes.posterior import inference_of
from bayes_semicomp.bayes.sampler import density
from bayes_semicomp.bayes.sampler.packing import pack_joint
from bayes_semicomp.episodes.departures import KINDS
from bayes_semicomp.robustness.scenarios import Cases
from bayes_semicomp.simulation.repeating import Estimation
from bayes_semicomp.tasks import quietly

pytestmark = pytest.mark.slow
SMALL = {"frailty": "none", "pieces": 4, **QUICK, "draws": 150, "tune": 100}


@pytest.fixture(scope="module")
def fits():
    cohorts = {shape: bent.cohort(2000, shape, seed=1) for shape in ("U", "product")}
    models = ("paper", "adaptive")
    return {(shape, model): bs.fit(cohorts[shape], model=model, **SMALL) for shape in cohorts for model in models}


@pytest.mark.parametrize("shape", ["U", "product"])
def test_it_recovers_the_effects_where_the_papers_model_does_not(fits, shape):
    true = bent.true_effect(fits[shape, "paper"].cohort.to_frame(), shape, 4) * np.array([1, 0, 1])
    tables = (
        fits[shape, model].effects([4], tolerance=1e-2).summary(["TE", "IDE", "IIE"]) for model in ("paper", "adaptive")
    )
    paper, adaptive = ((table["estimate"] - true).abs() / table["sd"] for table in tables)
    assert paper.max() > 4 and adaptive.max() < 3


def test_a_failed_check_names_the_covariate_and_the_remedy(fits):
    for shape, words, failing in (
        ("U", "is not a line", "linearity x x"),
        ("product", "changes with y", "additivity x y"),
    ):
        (problem,) = (problem for problem in fits[shape, "paper"].problems if "contradict" in problem)
        assert f"the effect of x on dead {words}" in problem and "model='adaptive'" in problem
        failed = fits[shape, "paper"].assumption_checks().query("not passed and assumption.str.endswith('ity')")
        assert set(failed[["assumption", "term", "changes_with"]].agg(" ".join, axis=1)) == {failing}
        assert fits[shape, "adaptive"].assumption_checks().empty


def test_a_part_or_a_formula_that_holds_the_bend_passes_and_leaves_the_rest_to_be_checked():
    frame = bent.patients(800, "U", seed=1)
    alone = bs.fit(cohort_of(frame, covariates=["x", "y"]), flexible="curves", **SMALL).assumption_checks()
    written = cohort_of(frame, covariates="x * y + I(x ** 2)")
    written = bs.fit(written, semi_markov=bs.SemiMarkov(cuts=[1]), **SMALL).assumption_checks()
    assert set(alone["assumption"]) == {"Markov", "proportional hazards", "additivity"} and alone["passed"].all()
    assert set(written["assumption"]) == {"linearity"} and written["passed"].all()


def test_a_covariates_curve_follows_the_truth_and_is_a_line_in_the_papers_model(fits):
    curves = fits["U", "adaptive"].covariate_curves("x").query("value.abs() < 2")
    median = curves.loc[curves["sd_log"].idxmin(), "value"]
    errors = np.log(curves["estimate"]) - 0.35 * (curves["value"] ** 2 - median**2)
    assert (errors.abs() <= 3.5 * curves["sd_log"] + 1e-12).all() and curves["estimate"].max() > 2.5
    line = fits["U", "paper"].covariate_curves("x").query("arm == 1 and event == 'terminal'")
    slope = fits["U", "paper"].coefficients().query("arm == 1 and event == 'terminal' and term == 'x'")["estimate"]
    np.testing.assert_allclose(np.log(line["estimate"]), slope.item() * (line["value"] - median), atol=1e-9)
    assert len(fits["U", "adaptive"].plot_covariate_curves().axes) == 4
    assert "A numeric covariate" in refusal(fits["U", "paper"].covariate_curves, "z")


def test_a_curve_is_averaged_over_the_subjects_for_whom_its_terms_are_defined():
    frame = bent.patients(100, "line", seed=1).assign(age=lambda rows: rows["x"] + np.exp(rows["y"]))
    fit = bs.fit(cohort_of(frame, covariates="age + log(age - x)"), **SMALL | {"chains": 1, "draws": 20})
    assert np.isfinite(fit.covariate_curves()["estimate"]).all()


def test_it_comes_back_from_a_file_and_a_trace_and_serves_other_subjects(fits, tmp_path):
    fit = fits["U", "adaptive"]
    fit.save(tmp_path / "fit.nc")
    first = fit.cohort.to_frame().head(30)
    asked = {"times": [4], "draws": 20, "covariate_uncertainty": False}
    expected = fit.effects(**asked, subgroup=np.arange(2000) < 30).draws
    traced = bs.from_trace(fit.cohort, fit.trace, model="adaptive", frailty="none", pieces=4)
    for again in (bs.load(tmp_path / "fit.nc"), traced):
        assert again.settings["model"] == "adaptive" and again.priors == fit.priors
        np.testing.assert_allclose(again.effects(**asked, population=first).draws, expected, atol=1e-8)


def test_the_sampled_density_is_the_pymc_models():
    cohort = bent.cohort(100, "U", seed=1)
    model = HazardModel.of(cohort, "none", 3, None, None, None, model="adaptive").with_priors(None)
    values = np.abs(np.random.default_rng(0).normal(size=len(model.densities))) / 4 + 0.05
    named = model.unflatten(values)
    free = {name: named[name] for name, variable in model.variables.items() if variable.densities}
    point = {f"{k}_log__" if "_scale" in k else k: np.log(v) if "_scale" in k else v for k, v in free.items()}
    built = bs.build_model(cohort, model="adaptive", frailty="none", pieces=3)
    expected = built.compile_logp(jacobian=False, mode="FAST_COMPILE")(point)
    assert density.log_density(values, pack_joint(model))[0] == pytest.approx(expected)


def test_the_free_changes_in_time_are_those_of_the_whole_propensity_score():
    model = HazardModel.of(bent.cohort(300, "U", seed=1), "none", 6, None, None, None, model="adaptive").with_priors(
        None
    )
    values = np.zeros(len(model.densities))
    slope = model.coords["smooth_slope_term"].index("terminal:(propensity score) after intermediate")
    values[model.variables["smooth_slope"].positions[slope]] = 1
    structure = model.structure
    predictors = model.hazards(model.unflatten(values[None, None])).predictors(structure.covariates)[0]
    before, after = predictors[:, structure.channels.of_hazard[-1, :, 0]].swapaxes(0, 1)
    score = structure.flexibility.bases[-1].propensity.chance(structure.records.encoding.frame)[:, 1]
    assert np.corrcoef(after - before, score).min() == pytest.approx(1)


def test_each_model_is_a_default_scenario_of_the_other():
    cohort = bent.cohort(100, "U", seed=1)
    for name, label, kinds in (("paper", "adaptive", KINDS), ("adaptive", "the paper's model", ())):
        plan = Cases(HazardModel.of(cohort, "normal", 3, None, None, None, model=name).with_priors(None))
        plan.add_groups({})
        models = {case.label: case.model for case in plan.cases}
        assert models[label].flexibility.kinds == kinds and ("flexible" in models) == (name == "paper")


def test_the_report_sets_it_beside_a_fit_that_failed_a_check(fits, tmp_path):
    bs.report(fits["U", "paper"], tmp_path / "report.html", [4], effects=ROUGH | {"population": "overlap"})
    page = (tmp_path / "report.html").read_text()
    assert "The adaptive model" in page and "Figure: covariate curves" in page and "overlap population" in page
    expected = fits["U", "adaptive"].effects([4], **ROUGH, population="overlap").summary("IIE")["estimate"].item()
    assert f">{100 * expected:.1f}<" in page


def test_it_has_its_own_default_prior_on_alpha_and_opens_draws_made_under_the_former(tmp_path):
    cohort = bent.cohort(200, "U", seed=2)
    model = {"model": "adaptive", "pieces": 3}
    short = {"chains": 1, "draws": 30, "tune": 30, "seed": 1, "progress": False}
    with quietly():
        default = bs.fit(cohort, **model, **short)
        former = bs.fit(cohort, frailty=bs.Frailty(scale=bs.HalfNormal(1)), **model, **short)
        opened = [bs.from_trace(cohort, fit.trace, **model) for fit in (default, former)]
        quick = bs.fit(cohort, sampler="laplace", **model, **short)
    assert default.frailty.scale == quick.frailty.scale == bs.Exponential(mean=0.5)
    assert [fit.settings["frailty"] for fit in opened] == [fit.settings["frailty"] for fit in (default, former)]
    assert opened[1].frailty == former.frailty
    opened[1].save(tmp_path / "former.nc")
    assert bs.load(tmp_path / "former.nc").frailty.scale == bs.HalfNormal(1)
    plan = Cases(inference_of(default).model)
    plan.add_groups({})
    priors = [case.model.law.scales[0] for case in plan.cases if case.group == "scale_priors"]
    assert bs.HalfNormal(1) in priors and default.frailty.scale not in priors
    assert Estimation.of("bayes", model).record["options"]["frailty"] == default.frailty
