"""Value labels are shown, and accepted wherever a code is."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import (
    EVENT_ROWS,
    QUICK,
    ROOT,
    WIDE,
    as_event_rows,
    cohort_of,
    estimates,
    from_specification,
    notices,
    refusal,
    registry,
    same_events,
)

import bayes_semicomp as bs

FRAME = registry().assign(disease=lambda f: f["id"] % 3 + 1)
LABELS = {
    "arm": {0: "Active", 1: "Placebo"},
    "disease": {1: "ALL", 2: "AML", 3: "CML", 9: "Unknown"},
    "dead": {0: "Alive", 1: "Dead"},
}
SWAPPED = cohort_of(FRAME, treated=0)


def through(path, frame=FRAME, labels=LABELS):
    if path.suffix == ".dta":
        frame.to_stata(path, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    return bs.read_table(path)


@pytest.fixture(params=["dta", "sav"])
def path(request, tmp_path):
    return tmp_path / f"data.{request.param}"


def test_arms_and_statuses_take_a_label_or_a_code(path):
    frame = through(path)
    assert frame["arm"].tolist() == FRAME["arm"].tolist()
    for treated, died in (("Active", "dead"), (0, 1)):
        cohort = cohort_of(frame, treated=treated, terminal=bs.Event("os_day", "dead", [died]))
        same_events(cohort, SWAPPED)
        assert list(cohort.transitions()) == ["Placebo", "Active"]
    assert "0 = 'Active' is taken as the control" in notices(cohort_of(frame))
    assert "Did you mean 'Active'" in refusal(cohort_of, frame, treated="Activ")
    same_events(from_specification(path.parent, path.name, WIDE | {"treated": "Active"}).cohort, SWAPPED)


def test_a_status_whose_one_is_labelled_alive_needs_values(path):
    frame = through(path, FRAME.assign(dead=1 - FRAME["dead"]), {"dead": {0: "Dead", 1: "Alive"}})
    assert "1 = 'Alive'" in refusal(cohort_of, frame)
    same_events(cohort_of(frame, terminal=bs.Event("os_day", "dead", ["Dead"])), cohort_of(FRAME))


def test_a_labelled_covariate_is_noticed_as_a_number_and_shown_as_a_factor(path):
    frame = through(path)
    assert "2 = 'AML', 3 = 'CML') and is taken as a number" in notices(cohort_of(frame, covariates=["disease"]))
    cohort = cohort_of(frame, covariates=["disease"], categorical=["disease"])
    assert "disease = AML" in bs.check(cohort).baseline()["covariate"].tolist()
    bs.npmle(cohort, bootstrap=0).save(path.with_suffix(".nc"))
    fit = bs.load(path.with_suffix(".nc"))
    assert fit.coefficients().loc[0, ["term", "label"]].tolist() == ["disease[2]", "disease[AML]"]
    by_label, by_code = (estimates(fit.effects([500], population={"disease": level})) for level in ("aml", 2))
    pd.testing.assert_frame_equal(by_label, by_code)


@pytest.mark.slow
def test_formulas_missing_codes_and_priors_take_labels(tmp_path):
    frame = through(tmp_path / "data.dta", FRAME.assign(disease=FRAME["disease"].mask(FRAME["id"] <= 10, 9)))
    assert "9 = 'Unknown', which looks like a code" in notices(cohort_of(frame, covariates="C(disease)"))
    options = {"missing_codes": ["Unknown"], "missing": "drop"}
    for categorical in ([], ["disease"]):
        cohort = cohort_of(frame, covariates="I(disease == 'AML')", categorical=categorical, **options)
        np.testing.assert_array_equal(cohort._records.encoding.matrix[:, 0], FRAME["disease"][10:] == 2)
    priors = bs.Priors(terms={"C(disease)[AML]": bs.Normal(3, 0.01)})
    fit = bs.fit(cohort_of(frame, covariates="C(disease)", **options), frailty="none", priors=priors, **QUICK)
    np.testing.assert_allclose(fit.coefficients().query("label == 'C(disease)[AML]'")["estimate"], 3, atol=0.05)


def test_labels_follow_a_long_table(path):
    long = as_event_rows(FRAME).assign(kind=lambda f: (f["kind"] == "death") + 1)
    frame = through(path, long, {"arm": LABELS["arm"], "kind": {1: "relapse", 2: "death"}})
    same_events(bs.from_event_rows(frame, **EVENT_ROWS, treated="Active"), SWAPPED)


def test_labels_survive_filters_but_not_a_recoding(path):
    frame = through(path)
    for kept in (frame[frame["age"] > 30], frame.sort_values("age"), frame[50:].reset_index(drop=True)):
        assert cohort_of(kept).labels["treated"] == "Placebo"
    renumbered = frame.reset_index(drop=True)
    assert cohort_of(renumbered[3:].query("age > 55")).labels["treated"] == "Placebo"
    assert cohort_of(renumbered.assign(arm=1 - renumbered["arm"])).labels["treated"] == "arm = 1"
    recoded = cohort_of(frame[frame["age"] > 30].assign(arm=lambda f: 1 - f["arm"]))
    assert recoded.labels["treated"] == "arm = 1" and "has been recoded" in notices(recoded)
    frame.sort_values("age").to_parquet(path.with_suffix(".parquet"))
    assert cohort_of(bs.read_table(path.with_suffix(".parquet"))).labels["treated"] == "Placebo"


def test_two_codes_with_one_label_cost_no_other_column_its_labels(tmp_path):
    frame = through(tmp_path / "data.dta", labels=LABELS | {"disease": {1: "acute", 2: "acute", 3: "chronic"}})
    same_events(cohort_of(frame, treated="Active"), SWAPPED)


def test_a_file_written_by_r_keeps_its_labels_dates_and_units():
    frame = bs.read_table(ROOT / "tests/reference/columns.RData")
    assert frame.attrs["value_labels"]["arm"] == {"0": "Active", "1": "Placebo"}
    assert frame["answer"].isna().tolist() == [False, True, False]
    for name in ("day", "integer_day", "moment"):
        assert frame[name].dt.strftime("%Y-%m-%d %H").tolist()[::2] == ["2015-12-19 00", "2016-06-01 00"]
    assert frame["wait"].tolist()[::2] == [pd.Timedelta(days=7), pd.Timedelta(days=21)]
    assert frame["city"].tolist()[::2] == ["Zürich", "北京"] and list(frame["stage"].cat.categories) == ["low", "high"]
    assert frame.loc[2, ["count", "flag", "city", "stage", "day"]].isna().all()
