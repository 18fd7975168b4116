"""The learnt prior does not depend on how the covariates are coded, or on the order of the arms."""

import numpy as np
import pandas as pd
import pytest
from helpers import SIMULATED, make

import bayes_semicomp as bs
from bayes_semicomp.bayes.model.joint import HazardModel

LEVELS = ["(0, 5]", "b:c", "d", "e]"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = bs.simulate("strong", 150, seed=1).to_frame()
    columns = {"site": rng.choice(LEVELS, 150), "sex": rng.choice(["f", "m"], 150), "age": rng.normal(50, 10, 150)}
    return frame.assign(**columns, donor=rng.choice(["x", "y", "z"], 150, p=[0.6, 0.3, 0.1]))


def model_of(frame, covariates, priors=None, **options):
    cohort = make(frame, **SIMULATED | {"covariates": covariates} | options)
    return HazardModel.of(cohort, "normal", 2, None, None, None).with_priors(priors)


def predictors(model, name, arm=0):
    """(subject, deviation) changes in one arm's log hazard of death, from each deviation or slope in turn."""
    structure = model.structure
    of_death = [place for place, term in enumerate(structure.terms) if term.key.startswith("terminal:")]
    places = [place for place in of_death if hasattr(structure.terms[place], "place")]
    design = structure.covariates[:, [structure.terms[place].place for place in places]]
    variable = model.variables[name]
    points = np.zeros((len(variable.densities), len(model.densities)))
    points[:, model.variables["walk_scale"].first :] = 1
    points[:, variable.positions] = np.eye(len(points))
    coefficients = model.unflatten(points)["scaled_coefficient"].reshape(len(points), len(model.arms), -1)
    return design @ coefficients[:, arm, places].T


def fingerprint(changes):
    """Equal for two sets of directions that differ only in their order and signs, which the prior does not see."""
    return np.sort(np.abs(changes[:, np.abs(changes).max(axis=0) > 1e-9]), axis=1)


@pytest.mark.parametrize(
    "covariates", [["site", "sex", "age"], "site * age + sex", "C(site) * sex + age", "site:age", "age + I(age**2)"]
)
@pytest.mark.parametrize("name", ["shrinkage_deviation", "propensity_slope", "covariate_pooling_deviation"])
def test_neither_a_reference_level_nor_a_unit_changes_the_prior(frame, covariates, name):
    shift = 0 if covariates == "site:age" else 1900  # without its parents, that term's origin is part of the model
    recoded = frame.assign(
        site=pd.Categorical(frame["site"], np.roll(LEVELS, 2)),
        sex=pd.Categorical(frame["sex"], ["m", "f"]),
        age=12 * frame["age"] + shift,
    )
    first, second = (fingerprint(predictors(model_of(rows, covariates), name)) for rows in (frame, recoded))
    np.testing.assert_allclose(first, second, atol=1e-7)


def test_any_two_levels_differ_as_the_two_values_of_a_binary_covariate_do(frame):
    changes = pd.DataFrame(predictors(model_of(frame, ["site", "sex"]), "shrinkage_deviation"))
    by_cell = changes.groupby([frame["site"], frame["sex"]]).first()
    distances = [by_cell.loc[level, "f"] - by_cell.loc["d", "f"] for level in LEVELS if level != "d"]
    distances.append(by_cell.loc["d", "m"] - by_cell.loc["d", "f"])
    np.testing.assert_allclose(np.linalg.norm(distances, axis=1), 1)


def test_rare_covariates_and_cells_still_get_a_prior(frame):
    rare = frame.assign(u=(frame.index % 50 == 0) * 1, v=(frame.index < 9) * 1)
    widths = []
    for covariates, term in ((["u"], "0:terminal:u"), ("u * v + age", "0:terminal:u:v")):
        model = model_of(rare, covariates)
        draws = model.draw_prior(2000, np.random.default_rng(0))["scaled_coefficient"][0]
        widths.append(np.median(np.abs(draws[:, model.coords["term"].index(term)])))
    assert max(widths) < 2.2 * 0.6745 * 1.5  # a little over twice the median size under Normal(0, 1.5)


def test_the_unshrunk_direction_is_the_regression_of_the_arm_on_the_covariates(frame):
    (score,) = fingerprint(predictors(model_of(frame, ["x1", "x2", "x3", "age"]), "propensity_slope")).T
    design = np.c_[np.ones(150), frame[["x1", "x2", "x3", "age"]]]
    fitted = design @ np.linalg.lstsq(design, frame["arm"])[0]
    np.testing.assert_allclose(score, np.abs(fitted - fitted.mean()) / (2 * fitted.std()), atol=0.01)


def test_the_order_of_three_arms_does_not_change_the_prior(frame):
    covariances = []
    for arms in (["x", "y", "z"], ["z", "x", "y"]):
        model = model_of(frame, ["site", "age"], treatment="donor", arms=arms)
        names = ("propensity_slope", "covariate_pooling_deviation")
        by_arm = [np.hstack([predictors(model, name, arms.index(arm)) for name in names]) for arm in "xyz"]
        covariances.append(np.vstack(by_arm) @ np.vstack(by_arm).T)
    np.testing.assert_allclose(*covariances, atol=1e-9)


def test_the_arms_differences_average_to_nothing_and_never_reach_their_levels(frame):
    model = model_of(frame, ["site", "age"], treatment="donor", arms=["x", "y", "z"])
    shares = frame["donor"].value_counts(normalize=True)[["x", "y", "z"]]
    differences = [predictors(model, "covariate_pooling_deviation", arm) for arm in range(3)]
    np.testing.assert_allclose(np.tensordot(shares, differences, 1), 0, atol=1e-12)
    trend = model.draw_prior(4000, np.random.default_rng(0))["trend"][0].reshape(4000, 3, -1, 2)
    levels, slopes = np.moveaxis(trend[:, 0] - trend[:, 1], -1, 0)
    np.testing.assert_allclose(levels.std(axis=0), 2.5 * np.sqrt(2), rtol=0.05)
    np.testing.assert_allclose(slopes.std(axis=0), 0.3, rtol=0.08)


def test_a_level_with_a_prior_of_its_own_is_left_out_of_the_learnt_one(frame):
    model = model_of(frame, ["site"], bs.Priors(terms={"terminal:site[d]": bs.Normal(3, 0.1)}))
    assert model.coords["fixed_term"] == ["0:terminal:site[d]", "1:terminal:site[d]"]
    draws = model.draw_prior(2000, np.random.default_rng(0))["scaled_coefficient"][0]
    given = pd.DataFrame(draws, columns=model.coords["term"])[model.coords["fixed_term"]]
    np.testing.assert_allclose(given.agg(["mean", "std"]), [[3, 3], [0.1, 0.1]], atol=0.01)
    assert abs(given.corr().iloc[0, 1]) < 0.1
