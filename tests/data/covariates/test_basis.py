"""The basis functions of the adaptive model, and the flexible propensity score."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort_of, registry
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.data.cohort import records_of
from bayes_semicomp.data.covariates.basis import MOST_PRODUCTS, columns_at, curve, products
from bayes_semicomp.data.overlap import overlap_weights
from bayes_semicomp.data.propensity import FlexiblePropensity
from bayes_semicomp.episodes.smooths import SMOOTH_KINDS, bases_of


def patients(n=600, seed=0):
    rng = np.random.default_rng(seed)
    return registry(n, seed).assign(
        count=np.floor(rng.lognormal(1, 1, n)), sex=rng.integers(2, size=n), stage=rng.choice(list("abc"), n)
    )


def labels(cohort, kind):
    return {basis.events: [f.label for f in basis.functions] for basis in bases_of(records_of(cohort), [kind])}


def columns(cohort):
    records = records_of(cohort)
    bases = bases_of(records, SMOOTH_KINDS)
    return np.hstack(
        [basis.residuals(basis.values(records.encoding.frame), records.encoding.matrix) for basis in bases]
    )


@pytest.mark.parametrize(
    ("draw", "shape"),
    [("normal", np.square), ("lognormal", np.log), ("lognormal", np.sqrt), ("uniform", lambda x: np.sin(6 * x))],
)
def test_a_line_and_a_curve_hold_the_usual_shapes(draw, shape):
    x = getattr(np.random.default_rng(0), draw)(size=2000)
    design = np.c_[np.ones(len(x)), x, columns_at(curve("x", x, x[:, None]), {"x": x}, len(x))]
    residual = shape(x) - design @ np.linalg.lstsq(design, shape(x))[0]
    assert residual.var() < 0.03 * shape(x).var()


def test_a_curve_stays_level_outside_the_data_and_three_values_bend_once():
    x = np.random.default_rng(0).integers(3, size=200) * 1.0
    (shape,) = curve("x", x, x[:, None])
    assert shape.at({"x": np.array([-5, 9, np.nan])}).tolist() == [*shape.at({"x": np.array([0, 2])}), 0]


@pytest.mark.parametrize("seed", range(3))
def test_the_prior_depends_on_no_unit_reference_level_or_order_of_rows_or_arms(seed):
    frame = patients(seed=seed)
    order = np.random.default_rng(seed).permutation(len(frame))
    stage = pd.Categorical(frame["stage"], ["c", "a", "b"])
    other = frame.assign(age=2000 - 12 * frame["age"], sex=1 - frame["sex"], stage=stage, arm=1 - frame["arm"])
    covariates = ["age", "count", "sex", "stage"]
    first = columns(cohort_of(frame, covariates=covariates))[order]
    second = columns(cohort_of(other.iloc[order], covariates=covariates))
    np.testing.assert_allclose(first @ first.T, second @ second.T, atol=1e-5)


def test_the_columns_leave_the_terms_their_meaning():
    cohort = cohort_of(patients(), covariates=["age", "count", "sex", "stage"])
    terms = records_of(cohort).encoding.matrix
    np.testing.assert_allclose(np.c_[np.ones(len(terms)), terms].T @ columns(cohort) / len(terms), 0, atol=1e-6)


def test_a_formula_is_respected():
    formulas = {"intermediate": "bs(age, df=5) + count * sex", "terminal": "age + I(age ** 2)"}
    cohort = cohort_of(patients(), covariates=formulas)
    curves = labels(cohort, "curves")
    assert {label.split()[0] for label in curves["intermediate",]} == {"count"}
    assert 0 < len(curves["terminal",]) < len(labels(cohort_of(patients(), covariates=["age"]), "curves").popitem()[1])
    assert labels(cohort, "interactions") == {("intermediate",): ["age x count", "age x sex"]}
    scores = bases_of(records_of(cohort), ["propensity"])
    assert {name for function in scores[-1].propensity.functions for name in function.covariates} == {"age"}


def test_among_many_pairs_a_clear_interaction_comes_first_and_then_the_strong_covariates():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, 15))).add_prefix("x")
    response = frame["x0"] + frame["x1"] + 0.3 * frame["x13"] * frame["x14"] + rng.normal(size=2000)
    chosen = [function.label for function in products(frame, response.to_numpy()[:, None])]
    assert len(chosen) == MOST_PRODUCTS and {"x0 x x1", "x13 x x14"} < set(chosen)


@pytest.mark.parametrize("arms", [2, 3])
def test_the_flexible_propensity_score_follows_bends_and_products_and_ignores_noise(arms):
    frame = patients(4000)
    age = (frame["age"] - 44) / 15
    log_odds = [0 * age, np.log1p(frame["count"]) - 1.3 + age * (frame["sex"] - 0.5), 0.6 * age**2 - 0.6]
    true = special.softmax(np.transpose(log_odds[:arms]), axis=1)
    given = (np.random.default_rng(1).random((4000, 1)) > true.cumsum(axis=1)).sum(axis=1)
    for arm, chance, error in ((given, true, 0.03), (np.arange(4000) % arms, 1 / arms, 0.015)):
        records = records_of(cohort_of(frame.assign(arm=arm), arms="all", covariates=["age", "count", "sex", "stage"]))
        found = FlexiblePropensity.of(records).chance(records.encoding.frame)
        assert np.sqrt(((found - chance) ** 2).mean()) < error


@pytest.fixture(scope="module")
def apart():
    """Those over 60 are all treated, and the rest by the toss of a coin."""
    frame = registry(3000)
    return frame.assign(arm=np.where(frame["age"] > 60, 1, frame["arm"]), old=frame["age"] > 60)


def test_check_counts_those_who_have_no_counterpart(apart):
    checked = bs.check(cohort_of(apart, covariates=["old"]))
    assert checked.counterparts()["without_counterpart"].tolist() == [0, apart["old"].sum()]
    assert f"{apart['old'].mean():.1%} of the cohort have no counterpart" in repr(checked)
    by_age = bs.check(cohort_of(apart, covariates=["age"])).counterparts()["without_counterpart"].sum()
    assert 0.5 * apart["old"].sum() < by_age <= apart["old"].sum()
    assert "every subject has counterparts" in repr(bs.check(cohort_of(registry(), covariates=["age"])))


def test_a_contraindication_or_a_centre_of_one_arm_leaves_no_counterpart():
    frame = patients(300).assign(barred=np.arange(300) < 8, site=np.arange(300) // 100)
    frame["arm"] |= frame["barred"] | (frame["site"] == 2)
    cohort = cohort_of(frame, covariates=["age", "sex", "stage", "barred"], centre="site")
    assert bs.check(cohort).counterparts()["without_counterpart"].tolist() == [0, 108]
    weights = overlap_weights(records_of(cohort))
    assert weights[:8].max() < 1e-6 and weights[200:].mean() < 0.1 < 0.8 < weights[8:200].mean()


def test_the_overlap_population_weights_each_group_by_its_chances_of_both_arms(apart):
    rng = np.random.default_rng(0)
    frame = apart.assign(arm=rng.random(3000) < np.where(apart["old"], 0.93, 0.5))
    frame[["rel_day", "os_day"]] *= np.where(frame["old"], 1, 3)[:, None]
    fit = bs.npmle(cohort_of(frame, covariates=["old"]), bootstrap=0)
    weights = frame.groupby("old")["arm"].agg(lambda arm: arm.sum() * (1 - arm.mean()))
    by_group = [fit.effects([900], population={"old": old}).summary()["estimate"] for old in weights.index]
    found = fit.effects([900], population="overlap").summary()["estimate"]
    np.testing.assert_allclose(found, np.average(by_group, axis=0, weights=weights), atol=2e-3)
    assert (found - fit.effects([900]).summary()["estimate"]).abs().max() > 0.02
