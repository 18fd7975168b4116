"""Public cohorts of R's survival package, with their real treatments."""

import numpy as np
import pandas as pd

import bayes_semicomp as bs
from bayes_semicomp.specifications.analysis import example_data


def colon(*controls: str) -> "bs.Cohort":
    """A trial of adjuvant therapy: recurrence, and death. "Lev+5FU" is set against "Obs", or "Lev", or both."""
    arms = [*(controls or ["Obs"]), "Lev+5FU"]
    return bs.from_event_rows(
        example_data("survival/colon").query(f"rx in {arms}"),
        id="id",
        event="etype",
        time="time",
        status="status",
        intermediate=1,
        terminal=2,
        treatment="rx",
        arms=arms,
        covariates=["age", "sex", "obstruct", "adhere", "node4", "extent", "surg"],
        categorical=["extent"],
        labels={"intermediate": "recurrence", "terminal": "death"},
        time_unit="days",
    )


def nafld(first: int = 0, last: int = 3000) -> "bs.Cohort":
    """People with and without fatty liver disease: diabetes, heart failure and death, with five numeric covariates.

    They are a slice of those who were 50 or older, had every covariate, and began with neither condition.
    """
    people = example_data("survival/nafld1").set_index("id").query("age >= 50")
    tests = example_data("survival/nafld2").query("days <= 0").sort_values("days")
    frame = people.join(tests.pivot_table("value", "id", "test", aggfunc="last")[["hdl", "chol"]])
    onsets = example_data("survival/nafld3").pivot_table("days", "id", "event", aggfunc="min").reindex(frame.index)
    for name, event in (("diabetes", "diabetes"), ("failure", "heart failure")):
        frame[name] = onsets[event] <= frame["futime"]
        frame[f"{name}_day"] = np.fmin(onsets[event], frame["futime"])
    covariates = ["age", "bmi", "height", "hdl", "chol"]
    frame = frame.dropna(subset=covariates).query("diabetes_day > 0 and failure_day > 0").iloc[first:last]
    return bs.Cohort(
        frame.assign(liver=pd.Series(frame.index == frame["case.id"], frame.index)),
        treatment="liver",
        confounder=("diabetes_day", "diabetes"),
        intermediate=("failure_day", "failure"),
        terminal=("futime", "status"),
        covariates=covariates,
        time_unit="days",
    )


def rotterdam(treatment: str = "chemo") -> "bs.Cohort":
    """Women with node-positive breast cancer, with and without "chemo" or "hormon": recurrence, and death."""
    return bs.Cohort(
        example_data("survival/rotterdam").query("nodes > 0"),
        treatment=treatment,
        intermediate=("rtime", "recur"),
        terminal=("dtime", "death"),
        covariates=["age", "size", "grade", "nodes", "pgr", *{"chemo", "hormon"} - {treatment}],
        time_unit="days",
    )
