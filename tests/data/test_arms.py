"""Reading and describing a cohort with any number of arms."""

import numpy as np
import pandas as pd
import pytest
from helpers import EVENT_ROWS, as_event_rows, notices, refusal, registry
from scipy import stats
from three_arms import ARMS, CHANCES, COLUMNS, cohort_of, frame_of

import bayes_semicomp as bs

FRAME = frame_of(900, seed=0)


def test_the_arms_are_numbered_in_the_order_given_and_others_are_left_out_with_a_notice():
    frame = FRAME.assign(donor=FRAME["donor"].mask(FRAME.index < 5, "cord"))
    cohort = cohort_of(frame, arms=["haplo", "Sibling", "unrelated"])
    assert cohort.arms == ("haplo", "sibling", "unrelated")
    assert np.take(cohort.arms, cohort.to_frame()["arm"]).tolist() == frame["donor"][5:].tolist()
    assert "'donor' holds another arm in 5 rows" in notices(cohort)
    assert cohort.transitions().loc["subjects"].to_dict() == frame["donor"][5:].value_counts().to_dict()


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (FRAME["donor"], ("haplo", "sibling", "unrelated")),
        (pd.Categorical(FRAME["donor"], ["unused", *ARMS]), tuple(ARMS)),
        (FRAME["donor"].map(dict(zip(ARMS, (10, 2, 3), strict=True))), ("donor = 2", "donor = 3", "donor = 10")),
    ],
)
def test_all_takes_the_levels_in_their_natural_order_and_says_which_is_the_reference(column, expected):
    cohort = cohort_of(FRAME.assign(donor=column), arms="all")
    assert cohort.arms == expected
    assert "the first is the reference" in notices(cohort)


def test_two_listed_arms_are_the_treated_and_the_control():
    listed = cohort_of(FRAME, arms=["unrelated", "haplo"])
    named = cohort_of(FRAME, treated="haplo", control="unrelated")
    assert listed.to_frame().equals(named.to_frame()) and listed.labels == named.labels
    assert "list them in arms=" in notices(named)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "list them in arms="),
        ({"treated": "haplo"}, "list them in arms="),
        ({"arms": ["sibling", "haplos"]}, "never holds 'haplos'. Did you mean 'haplo'?"),
        ({"arms": ["sibling", "haplo", "HAPLO"]}, "different levels"),
        ({"arms": ["sibling"]}, "from 2 to 6 levels"),
        ({"arms": "sibling"}, "must list"),
        ({"arms": {"sibling", "haplo"}}, "reference first"),
        ({"arms": ["sibling", ["haplo", "unrelated"]]}, "recode the column"),
        ({"arms": ["sibling", None]}, "one level"),
        ({"arms": ARMS, "control": "haplo"}, "not both"),
        ({"arms": ARMS, "labels": {"treated": "x"}}, "A key of labels"),
        ({"arms": ARMS, "labels": {"haplo": "sibling"}}, "Two arms are labelled"),
        ({"arms": "all", "treatment": "seven"}, "from 2 to 6"),
        ({"arms": ARMS, "covariates": ["no_haplo"], "missing": "drop"}, "No subject is left in the arm 'haplo'"),
    ],
)
def test_a_mistake_in_the_arms_is_refused_with_its_repair(options, words):
    frame = FRAME.assign(seven=FRAME.index % 7, no_haplo=FRAME["age"].mask(FRAME["donor"] == "haplo"))
    assert words in refusal(cohort_of, frame, **options)


def test_an_arm_is_labelled_by_its_level():
    coded = FRAME.assign(donor=FRAME["donor"].map(ARMS.index) + 1)
    cohort = cohort_of(coded, arms=[1, 2, 3], labels={1: "MSD", "3": "haploidentical", "age": "age group"})
    assert cohort.arms == ("MSD", "donor = 2", "haploidentical")


@pytest.mark.parametrize("levels", [["arm 1", "arm 2", "arm 3"], ["treated", "control"]])
def test_a_level_that_reads_like_a_role_still_labels_its_own_arm(levels):
    frame = FRAME.assign(donor=np.take(levels, FRAME.index % len(levels)))
    cohort = cohort_of(frame, arms=levels, labels={level: level.upper() for level in levels})
    assert cohort.arms == tuple(level.upper() for level in levels)


def test_an_arm_called_intermediate_leaves_that_label_to_the_event():
    frame = FRAME.assign(donor=FRAME["donor"].replace({"haplo": "intermediate", "unrelated": "Unknown"}))
    cohort = cohort_of(frame, arms="all", labels={"intermediate": "relapse"})
    assert cohort.arms == ("intermediate", "sibling", "Unknown") and cohort.labels["intermediate"] == "relapse"
    assert "'Unknown' is taken as an arm" in notices(cohort)


def test_a_covariate_that_is_constant_in_one_of_two_arms_is_still_tested():
    frame = FRAME.assign(age=FRAME["age"].mask(FRAME["donor"] == "haplo", 2))
    assert bs.check(cohort_of(frame, arms=["sibling", "haplo"])).baseline()["p_value"].item() < 1e-6


def test_a_long_table_takes_arms():
    frame = registry().assign(arm=lambda rows: rows["id"] % 3)
    cohort = bs.from_event_rows(as_event_rows(frame), **EVENT_ROWS, arms=[0, 1, 2])
    assert cohort.to_frame()["arm"].tolist() == frame["arm"].tolist()


def test_the_check_describes_every_arm():
    frame = frame_of(6000, seed=1)
    frame["weight"] = np.random.default_rng(0).normal(70 + 5 * (frame["donor"] == "haplo"), 10)
    frame.loc[:9, "weight"] = np.nan
    options = {"covariates": ["age", "weight"], "categorical": ["age"], "missing": "drop", "resolution": 0}
    check = bs.check(frame, **COLUMNS, arms=ARMS, **options)
    assert check.missing()[ARMS].sum().to_dict() == frame["donor"].value_counts().to_dict()
    kept = frame.dropna()
    baseline = check.baseline().set_index("covariate")
    assert baseline.loc["weight", "standardised_difference"] == pytest.approx(0.5, abs=0.1)
    assert baseline.loc["age = 0", "p_value"] == pytest.approx(
        stats.chi2_contingency(pd.crosstab(kept["age"], kept["donor"])).pvalue
    )
    overlap = check.overlap().set_index("covariate")
    for arm, name in enumerate(ARMS):  # the scores lie around the true chances, which weight also sways
        low, high = map(float, overlap.loc[f"propensity score: {name}", name].split(" to "))
        assert low < CHANCES[:, arm].min() + 0.02 and high > CHANCES[:, arm].max() - 0.02
    titles = [ax.get_title() for ax in check.plot().axes]
    assert titles == [f"{name} (n = {(kept['donor'] == name).sum():,})" for name in ARMS] + ["Covariate overlap"] * 3


def test_the_propensity_scores_are_the_arms_shares_where_the_model_is_saturated():
    check = bs.check(cohort_of(FRAME, arms=ARMS, categorical=["age"]))
    shares = pd.crosstab(FRAME["age"], FRAME["donor"], normalize="index")
    for name, row in zip(ARMS, check.overlap().tail(3)["sibling"], strict=True):
        limits = list(map(float, row.split(" to ")))
        np.testing.assert_allclose(limits, [shares[name].min(), shares[name].max()], atol=2e-3)


def test_arms_that_never_meet_in_a_centre_are_named_although_each_meets_another():
    arm = np.arange(len(FRAME)) % 4
    frame = FRAME.assign(donor=np.take(list("abcd"), arm), hospital=arm // 2 * 10 + np.arange(len(FRAME)) // 90)
    told = notices(cohort_of(frame, arms="all", centre="hospital"))
    assert "decides between 'c' and 'a', and between 'd' and 'a', and between 'c' and 'b'" in told
    assert "'b' and 'a'" not in told
    assert "decides" not in notices(
        cohort_of(frame.assign(hospital=frame["hospital"] % 10), arms="all", centre="hospital")
    )
