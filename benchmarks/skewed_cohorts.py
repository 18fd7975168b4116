"""Real cohorts with skewed covariates, from R's survival package, each with a made-up treatment that does nothing.

Its log odds bend in some covariates and hold a product of two. They use no function that the adaptive model is given.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bayes_semicomp as bs
from bayes_semicomp.specifications.analysis import example_data


class Skewed(NamedTuple):
    """The ``times`` are two and five years."""

    patients: Callable[[], pd.DataFrame]
    log_odds: Callable[[pd.DataFrame], pd.Series]
    times: tuple[float, float]
    columns: dict[str, Any]

    def cohort(self, seed: int) -> "bs.Cohort":
        frame = self.patients()
        log_odds = self.log_odds(frame)
        treated = np.random.default_rng(seed).random(len(frame)) < special.expit(log_odds - log_odds.median())
        return bs.Cohort(frame.assign(placebo=treated), treatment="placebo", resolution=0, **self.columns)


def _standard(column: pd.Series) -> pd.Series:
    return (column - column.mean()) / column.std()


@functools.cache
def rotterdam() -> pd.DataFrame:
    return example_data("survival/rotterdam")


@functools.cache
def mgus2() -> pd.DataFrame:
    return example_data("survival/mgus2").dropna()


@functools.cache
def nafld() -> pd.DataFrame:
    """Those aged 60 or more with a known BMI, who had not had heart failure."""
    events = example_data("survival/nafld3")
    failure = events[events["event"] == "heart failure"].groupby("id")["days"].min()
    frame = example_data("survival/nafld1").query("age >= 60").dropna(subset="bmi")
    day = frame["id"].map(failure)
    frame = frame.assign(failure=day <= frame["futime"], failure_day=np.fmin(day, frame["futime"]))
    return frame[frame["failure_day"] > 0]


@functools.cache
def colon() -> pd.DataFrame:
    rows = example_data("survival/colon").dropna(subset="nodes").set_index("id")
    recurrence, death = (rows[rows["etype"] == kind] for kind in (1, 2))
    return death.assign(recurrence=recurrence["status"], recurrence_day=recurrence["time"])


def _by_nodes_and_receptors(rows: pd.DataFrame) -> pd.Series:
    nodes = _standard(np.sqrt(rows["nodes"].clip(upper=9)))
    return nodes + (rows["pgr"] < 10) + 0.5 * _standard(rows["age"]) * (rows["nodes"] > 0)


def _by_blood(rows: pd.DataFrame) -> pd.Series:
    haemoglobin = _standard(rows["hgb"])
    return 1.5 * _standard(np.log(rows["creat"])).abs() + haemoglobin.abs() + 0.6 * _standard(rows["age"]) * haemoglobin


def _by_weight(rows: pd.DataFrame) -> pd.Series:
    return 0.8 * _standard(np.log(rows["bmi"])) ** 2 - _standard(rows["bmi"]) * (rows["age"] > 75)


def _by_nodes(rows: pd.DataFrame) -> pd.Series:
    return 2.5 * (rows["nodes"] > 4) + 0.6 * _standard(rows["age"]) * _standard(np.log1p(rows["nodes"]))


COHORTS = {
    "rotterdam": Skewed(
        rotterdam,
        _by_nodes_and_receptors,
        (730, 1825),
        {
            "intermediate": ("rtime", "recur"),
            "terminal": ("dtime", "death"),
            "covariates": ["year", "age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon", "chemo"],
        },
    ),
    "mgus2": Skewed(
        mgus2,
        _by_blood,
        (24, 60),
        {
            "intermediate": ("ptime", "pstat"),
            "terminal": ("futime", "death"),
            "covariates": ["age", "sex", "hgb", "creat", "mspike"],
        },
    ),
    "nafld": Skewed(
        nafld,
        _by_weight,
        (730, 1825),
        {
            "intermediate": ("failure_day", "failure"),
            "terminal": ("futime", "status"),
            "covariates": ["age", "male", "bmi"],
        },
    ),
    "colon": Skewed(
        colon,
        _by_nodes,
        (730, 1825),
        {
            "intermediate": ("recurrence_day", "recurrence"),
            "terminal": ("time", "status"),
            "covariates": ["rx", "age", "sex", "obstruct", "nodes", "extent"],
        },
    ),
}
