"""No name of ours shadows a user's column, and formulas are sized before they are expanded."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    EVENT_ROWS,
    INTERVALS,
    TRANSITIONS,
    as_event_rows,
    as_intervals,
    as_transitions,
    cohort_of,
    estimates,
    refusal,
    registry,
    same_events,
)

import bayes_semicomp as bs

FRAME = registry()


@pytest.mark.parametrize("name", ["arm", "entry", "terminal_time", "intermediate_status"])
def test_a_covariate_keeps_its_name_and_ours_gives_way(name):
    frame = FRAME.rename(columns={"arm": "donor", "age": name})
    cohort = cohort_of(frame, treatment="donor", covariates=[name])
    table, usual = cohort.to_frame(), cohort_of(FRAME, covariates=["age"])
    assert table.columns.is_unique and table[name].tolist() == FRAME["age"].tolist()
    assert table[f"{name}_"].tolist() == usual.to_frame()[name].tolist()
    found = bs.npmle(cohort, bootstrap=0).effects([500], subgroup=lambda rows: rows[name] > 50)
    expected = bs.npmle(usual, bootstrap=0).effects([500], subgroup=FRAME["age"] > 50)
    pd.testing.assert_frame_equal(estimates(found), estimates(expected))


@pytest.mark.parametrize("name", ["relapse", "day of death", "rel time", "intermediate event", "terminal time"])
def test_the_converters_columns_shadow_no_covariate(name):
    frame = FRAME.rename(columns={"age": name})
    for cohort in (
        bs.from_event_rows(as_event_rows(frame), **EVENT_ROWS, covariates=[name]),
        bs.from_intervals(as_intervals(frame, "event"), **INTERVALS, flags="event", covariates=[name]),
        bs.from_transitions(as_transitions(frame), **TRANSITIONS, covariates=[name]),
    ):
        same_events(cohort, cohort_of(FRAME))
        assert cohort.to_frame()[name].tolist() == FRAME["age"].tolist()


def test_a_designs_covariate_may_be_called_arm():
    hazards = {"intermediate": bs.Hazard(0.2), "terminal": bs.Hazard(0.1, {"arm": 1})}
    table = bs.simulate(bs.Design(**hazards, covariates=pd.DataFrame({"arm": [3, 5]}), end=1), 100, seed=1).to_frame()
    assert set(table["arm"]) == {3, 5} and set(table["arm_"]) == {0, 1}


def test_names_that_cannot_both_be_kept_are_refused():
    frame = FRAME.assign(site=np.resize(list("aab"), 200), Intercept=FRAME["age"], log=FRAME["age"])
    assert "Rename" in refusal(cohort_of, frame.assign(**{"site[b]": 1.0}), covariates=["site", "site[b]"])
    assert "Rename" in refusal(cohort_of, frame, covariates="Intercept + site")
    assert "Rename" in refusal(cohort_of, frame, covariates="log(age) + log")
    assert (
        len(cohort_of(frame, covariates={"intermediate": "log", "terminal": "log(age)"})._records.encoding.names) == 2
    )
    visits = bs.Visits(frame.assign(day=0.5), "id", "day", "arm", initial=0)
    cohort = cohort_of(
        frame.assign(visit=FRAME["id"] % 3 / 2), id="id", confounder=visits, covariates=["visit"], categorical=["visit"]
    )
    assert "both called 'visit[0.5]'" in refusal(bs.npmle, cohort)


def test_a_centred_cubic_is_three_terms():
    matrix = cohort_of(FRAME, covariates="age + I((age-40)**2) + I((age-40)**3)")._records.encoding.matrix
    np.testing.assert_allclose(matrix[:, 2], (FRAME["age"] - 40) ** 3)
    products = " + ".join(f"I(age * {k} * age)" for k in range(1, 9))
    assert len(cohort_of(FRAME, covariates=products)._records.encoding.names) == 8


def summed(first, count):
    return "(" + "+".join(f"x{i}" for i in range(first, first + count)) + ")"


@pytest.mark.parametrize(
    "formula",
    [
        summed(0, 60) + "**4",
        summed(0, 3) + "**50",
        "(" + summed(0, 12) + "**2)**3",
        ":".join(summed(10 * i, 10) for i in range(8)),
        "*".join(f"x{i}" for i in range(30)),
        ":".join(f"C(x{i})" for i in range(30)),
        "bs(" * 7 + "age" + ",df=20)" * 7,
        "poly(bs(age, df=20), 20)",
    ],
)
def test_a_formula_that_would_expand_hugely_is_refused_unexpanded(formula):
    frame = FRAME.join(pd.DataFrame(np.random.default_rng(0).integers(2, size=(200, 80))).add_prefix("x"))
    assert "the limit is 200" in refusal(cohort_of, frame, covariates=formula)
