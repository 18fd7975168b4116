"""Effects by group."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import three_arms
from helpers import QUICK, ROUGH, SIMULATED, estimates, refusal
from modified import EFFECTS, Modified

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main
from bayes_semicomp.simulation.cohorts import simulate_table

pytestmark = pytest.mark.slow

ONE_GROUP = Modified((0, -1.0), alpha=0)
BAYES = QUICK | {"frailty": "none", "pieces": 8}


@pytest.fixture(scope="module")
def fits():
    cohort = bs.simulate(ONE_GROUP.design, 2500, seed=1)
    return {
        "bayes": bs.fit(cohort, **BAYES),
        "npmle": bs.npmle(cohort, bootstrap=30, seed=1, workers=1, progress=False),
        "robust": bs.multiply_robust(cohort, seed=1),
    }


@pytest.fixture(scope="module")
def donors():
    frame = three_arms.frame_of(900, 1)
    rng = np.random.default_rng(1)
    return frame.assign(sex=rng.choice(["F", "M"], len(frame)), weight=rng.normal(70, 10, len(frame)))


@pytest.fixture(scope="module")
def npmle(donors):
    cohort = three_arms.cohort_of(donors, arms=three_arms.ARMS, covariates=["age", "sex", "weight"])
    return bs.npmle(cohort, bootstrap=20, seed=1, workers=1, progress=False)


@pytest.mark.parametrize("name", ["bayes", "npmle", "robust"])
def test_each_groups_effects_and_their_difference_are_recovered_and_add_up_to_the_cohorts(fits, name):
    result = fits[name].modification([5], by="group")
    table = result.summary(EFFECTS).merge(ONE_GROUP.truth([5]))
    assert len(table) == 6 and ((table["estimate"] - table["truth"]).abs() < 3 * table["sd"]).all()
    differences = result.differences(EFFECTS)
    assert list(differences) == list(result.summary()) == ["level", *fits[name].effects([5], draws=10).summary()]
    expected = table.groupby("quantity", sort=False)["truth"].diff().dropna().to_numpy()
    assert ((differences["estimate"] - expected).abs() < 3 * differences["sd"]).all()
    assert result.heterogeneity("IIE")["statement"].item().startswith("IIE at time 5 varies with group")

    by_level = result.summary().pivot(index="level", columns="quantity", values="estimate")
    mixed = result.counts()["subjects"].to_numpy() @ by_level / len(result.cohort)
    np.testing.assert_allclose(mixed, estimates(fits[name].effects([5])).loc[5], atol=5e-4)


def test_freeing_a_covariate_gives_what_a_refit_without_its_pooling_does():
    cohort = bs.simulate(Modified((0, -1.0), further=12, alpha=0).design, 700, seed=1)
    pooled, apart = (
        bs.fit(cohort, **BAYES | {"draws": 2000}, priors=bs.Priors(terms=terms))
        for terms in ({}, {"group": bs.Normal(0, 1.5)})
    )
    freed, shrunk, refit = (
        fit.modification([5], by="group", shrink=shrink, draws=2000, tolerance=5e-3).differences(EFFECTS)
        for fit, shrink in ((pooled, False), (pooled, True), (apart, False))
    )
    assert ((freed["estimate"] - refit["estimate"]).abs() < 0.25 * refit["sd"]).all()
    np.testing.assert_allclose(freed["sd"], refit["sd"], rtol=0.15)
    assert ((shrunk["estimate"] - refit["estimate"]).abs() > 0.5 * refit["sd"]).any()


def test_a_level_is_a_subgroup_or_if_standardised_a_population(npmle, donors):
    options = {"treated": "haplo", "control": "unrelated", "outcome": "any_event", "measure": "rmst", "tolerance": 1e-5}
    own, alike = (
        npmle.modification([2, 4], by="age", at=[2, 0], standardise=flag, **options) for flag in (False, True)
    )
    subgroup = npmle.effects([2, 4], subgroup=donors["age"] == 2, **options).summary()
    np.testing.assert_allclose(
        own.summary().query("level == 2")[["estimate", "sd"]], subgroup[["estimate", "sd"]], atol=1e-4
    )
    population = npmle.effects([2, 4], population=donors.assign(age=0), **options).summary()
    np.testing.assert_allclose(alike.summary().query("level == 0")["estimate"], population["estimate"], atol=1e-4)
    assert set(own.differences()["level"]) == {0} and "held alike" in repr(alike)


@pytest.mark.parametrize("name", ["bayes", "npmle", "robust"])
def test_along_a_number_each_value_keeps_the_patients_who_are_near_it(fits, name):
    rows = ONE_GROUP.design.covariates
    table = fits[name].modification([5], by="age", at=[-0.8, 1.4]).summary("IIE")
    for row in table.itertuples():
        near = rows[(rows["age"] - row.level).abs() < 0.45].assign(age=row.level)
        truth = bs.true_effects(dataclasses.replace(ONE_GROUP.design, covariates=near), [5])["IIE"].item()
        assert abs(row.estimate - truth) < 3 * row.sd
    assert table["estimate"].diff().iloc[1] < -0.05  # the old are mostly in the group that gains


def test_a_posterior_gives_probabilities_and_ratios_of_ratios(fits):
    result = fits["bayes"].modification([5], by="group", draws=100)
    assert (
        result.probabilities("IIE")["below"].item() == 1
        and result.probabilities("IIE", margin=0.5)["below"].item() == 0
    )
    first, second = result.ratios("IIE")["estimate"]
    assert result.differences("IIE", ratios=True)["estimate"].item() == pytest.approx(second / first)
    assert result.heterogeneity("IIE", ratios=True)["p_value"].item() < 0.02


def test_patients_with_a_gap_are_shared_among_the_levels_at_their_centres():
    table = simulate_table(ONE_GROUP.design, 500, 2)
    frame = table.frame.assign(group=table.frame["group"].mask(np.arange(500) % 5 == 0), site=np.arange(500) % 7)
    fit = bs.fit(dataclasses.replace(table, frame=frame).cohort(missing="model", centre="site"), **BAYES)
    result = fit.modification([5], by=["group", "age"], at={"age": [0, 1]}, draws=100)
    assert result.counts().groupby("covariate")["subjects"].sum().to_dict() == {"age": 500, "group": 400}
    shrunk = fit.modification([5], by="group", shrink=True, covariate_uncertainty=False, draws=100).summary()
    subgroup = fit.effects([5], subgroup=lambda rows: rows["group"] == 1, covariate_uncertainty=False, draws=100)
    np.testing.assert_allclose(shrunk.query("level == 1")["estimate"], subgroup.summary()["estimate"], atol=1e-3)
    freed = result.summary("IIE").query("covariate == 'group'").merge(ONE_GROUP.truth([5]))
    assert ((freed["estimate"] - freed["truth"]).abs() < 3 * freed["sd"]).all()


def test_a_level_that_an_arm_lacks_or_hardly_follows_is_extrapolated(donors):
    frame = donors.query(
        "donor != 'unrelated' and not (donor == 'haplo' and age == 0) and not (age == 1 and os_day > 3)"
    )
    fit = bs.npmle(three_arms.cohort_of(frame, treated="haplo"), bootstrap=20, seed=1, workers=1, progress=False)
    with pytest.warns(bs.ExtrapolationWarning, match="nobody with 'age' at 0"):
        result = fit.modification([1, 4], by="age")
    assert result.summary("TE")["extrapolated"].tolist() == [True, True, False, True, False, False]
    assert result.differences("TE")["extrapolated"].all() and not result.heterogeneity("TE")["extrapolated"][0]
    assert "Hollow: extrapolated" in result.plot().axes[0].get_xlabel()


def test_a_tiny_level_hides_no_variation_and_one_without_events_gets_no_interval(fits):
    frame = fits["npmle"].cohort.to_frame()
    frame["kind"] = frame["group"].map({0: "A", 1: "B"}).mask(frame.index < 14, "C")
    frame.loc[frame["terminal_status"].eq(0) & frame.index.isin(range(14, 60)), "kind"] = "D"
    fit = bs.npmle(bs.Cohort(frame, **SIMULATED, covariates=["kind"]), bootstrap=30, seed=1, workers=1, progress=False)
    with pytest.warns(bs.FitWarning, match="none of the outcome's events with 'kind' at 'D'"):
        result = fit.modification([0, 5], by="kind")
    assert result.summary("TE").query("time > 0")["lower"].isna().tolist() == [False, False, False, True]
    assert result.ratios("TE").query("level == 'D'")["estimate"].isna().all()
    at_start, later = result.heterogeneity("TE").itertuples()
    assert "cannot show" in at_start.statement and "varies with kind (p <= 0.032)" in later.statement
    between = result.differences("TE").query("level == 'B' and time > 0")
    assert later.statistic > 0.9 * abs(between["estimate"] / between["sd"]).item()


def test_the_forest_plot_has_the_patients_and_events_and_a_number_has_a_rug(npmle, donors):
    result = npmle.modification([3], by=["sex", "weight"], treated="haplo")
    women = donors.query("sex == 'F' and donor == 'haplo'")
    texts = [text.get_text() for text in result.plot().axes[0].texts]
    assert f"{(women['dead'] & (women['os_day'] <= 3)).sum()}/{len(women)}" in texts and {"F", "M", "weight"} < set(
        texts
    )
    curve = result.plot("IIE", by="weight", ratios=True).axes[0]
    assert len(curve.collections[-1].get_segments()) == len(donors) and curve.get_yscale() == "log"
    assert len(result.summary("TE").query("covariate == 'weight'")) == 9 and "baseline risk" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"by": "height"}, "does not hold 'height', so it cannot tell how the effect varies with it. If it is known"),
        ({"by": []}, "by must name a covariate"),
        ({"by": "sex", "at": ["F", "X"]}, "'sex' has no level 'X'"),
        ({"by": "sex", "at": ["F"]}, "needs from 2 to"),
        ({"by": "weight", "at": [60, "heavy"]}, "A value in at must be"),
        ({"by": ["sex", "age"], "at": [0, 1]}, "at must map"),
    ],
)
def test_a_wrong_question_is_refused_with_its_repair(npmle, arguments, words):
    assert words in refusal(npmle.modification, [3], treated="haplo", **arguments)


def test_what_an_estimator_lacks_is_refused_by_name(fits, tmp_path):
    assert "standardise=True" in refusal(fits["robust"].modification, by="group", standardise=True)
    assert "Only a posterior" in refusal(fits["npmle"].modification([5], by="group").probabilities)
    options = {"modification": "group", "effects": ROUGH | {"population": "overlap"}}
    assert "subgroup or another population" in refusal(bs.report, fits["bayes"], tmp_path / "no.html", **options)


def test_a_specification_writes_its_tables_and_figures_for_every_pair(donors, tmp_path):
    donors.iloc[:400].to_csv(tmp_path / "data.csv", index=False)
    text = """
        [data]
        path = "data.csv"
        treatment = "donor"
        arms = ["sibling", "unrelated", "haplo"]
        intermediate = { time = "rel_day", status = "rel" }
        terminal = { time = "os_day", status = "dead" }
        covariates = ["sex", "weight"]
        [model]
        method = "npmle"
        bootstrap = 20
        seed = 1
        [report]
        times = [3]
        measure = "survival"
        [modification]
        by = ["sex", "weight"]
    """
    (tmp_path / "spec.toml").write_text(text.replace('by = ["sex"', 'by = ["age"'))
    assert "does not hold 'age'" in bs.check(tmp_path / "spec.toml").problems[0]
    (tmp_path / "spec.toml").write_text(text)
    assert main(["run", str(tmp_path / "spec.toml"), "--out", str(tmp_path / "out")]) == 0
    written = pd.read_csv(tmp_path / "out/modification_differences.csv").query("treated == 'haplo'")
    result = bs.load(tmp_path / "out/fit.nc").modification(
        [3], by=["sex", "weight"], treated="haplo", measure="survival"
    )
    np.testing.assert_allclose(written["estimate"], result.differences()["estimate"])
    assert len(list((tmp_path / "out").glob("modification*.png"))) == 4
    assert "differs with the baseline risk" in (tmp_path / "out/report.html").read_text()
