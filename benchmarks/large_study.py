"""Invented patients in the shape of a large registry study, from a simulator that shares nothing with the package.

There are 4,946 in four arms and 141 centres, with twelve factors and the year (29 columns), whole days stored as
months, and about 6% of rows incomplete.
"""

from typing import Any

import numpy as np
import pandas as pd

import bayes_semicomp as bs

ARMS = {"sibling": 2741, "unrelated": 1030, "haplo": 899, "cord": 276}
LEVELS = (2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 6)
FACTORS = [f"factor{number}" for number in range(1, len(LEVELS) + 1)]
EVENTS = ("gvhd", "relapse", "death")
_CENTRES = 141
_MONTH = 30.4375
_BY_ARM = np.array([[0, 0.3, -0.2, 0.1], [0, -0.2, 0.1, -0.1], [0, 0.2, 0.1, 0.5]])
"""(event, arm) log hazard ratios."""
_AFTER = np.array([[0, -0.3], [-0.3, 0], [0.4, 2.2]])
"""(event, earlier event) log hazard ratios."""
_TOTAL, _FADING = np.array([[1.0, 0.8, 0.32], [5.0, 14.0, 30.0]])
"""Each baseline's cumulative hazard at infinity, and the months over which it fades by a factor of e."""


def large_study(seed: int, multiple: int = 1) -> pd.DataFrame:
    """The study, or one with a ``multiple`` of its patients in every arm."""
    rng = np.random.default_rng(seed)
    n = multiple * sum(ARMS.values())
    frame = pd.DataFrame(
        {name: rng.choice(count, n, p=rng.dirichlet([4] * count)) for name, count in zip(FACTORS, LEVELS, strict=True)}
    )
    frame["year"] = rng.integers(2008, 2020, n)
    sizes = rng.lognormal(sigma=1.2, size=_CENTRES)
    centre = np.r_[np.arange(_CENTRES), rng.choice(_CENTRES, n - _CENTRES, p=sizes / sizes.sum())]
    columns = np.c_[pd.get_dummies(frame[FACTORS].astype(str), drop_first=True), (frame["year"] - 2014) / 7].astype(
        float
    )
    columns -= columns.mean(axis=0)
    liking = (
        columns @ rng.normal(0, 0.3, (columns.shape[1], len(ARMS))) + rng.normal(0, 0.7, (_CENTRES, len(ARMS)))[centre]
    )
    arm = _assigned(liking + rng.gumbel(size=liking.shape), multiple)
    risk = columns @ rng.laplace(0, 0.12, (columns.shape[1], 3)) + rng.normal(0, 0.2, (_CENTRES, 3))[centre]
    times = _lives(risk + _BY_ARM.T[arm] + 0.5 * rng.normal(size=(n, 1)), rng)
    end = np.minimum(times[:, -1], 12 * (2020 - frame["year"]) * rng.uniform(0.6, 1, n))
    for name, time in zip(EVENTS, times.T, strict=True):
        frame[f"{name}_month"] = np.ceil(np.minimum(time, end) * _MONTH) / _MONTH
        frame[name] = (time <= end) * 1.0
    for blanks in (["factor1"], ["factor5"], ["gvhd", "gvhd_month"], ["relapse", "relapse_month"]):
        frame[blanks] = frame[blanks].mask(pd.Series(rng.random(n) < 0.015), axis=0)
    return frame.assign(donor=np.take(list(ARMS), arm), centre=centre + 1)


def _assigned(liking: np.ndarray, multiple: int) -> np.ndarray:
    """From the smallest arm up, each takes the patients who favour it most."""
    arm = np.zeros(len(liking), dtype=int)
    for number, size in reversed(list(enumerate(ARMS.values()))[1:]):
        arm[np.argsort(np.where(arm == 0, liking[:, 0] - liking[:, number], np.inf))[: multiple * size]] = number
    return arm


def _lives(risk: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(patient, event) times under baselines that fade exponentially."""
    times = np.full(risk.shape, np.inf)
    now = np.zeros((len(risk), 1))
    for _ in EVENTS:
        total = _TOTAL * np.exp(risk + np.isfinite(times[:, :2]) @ _AFTER.T)
        left = np.exp(-now / _FADING) - rng.exponential(size=risk.shape) / total
        due = np.where(
            (left > 0) & np.isinf(times) & np.isinf(times[:, 2:]), -_FADING * np.log(left.clip(1e-300)), np.inf
        )
        now = due.min(axis=1, keepdims=True)
        times = np.where(due == now, np.minimum(times, due), times)
    return times


def cohort_of(frame: pd.DataFrame, **options: Any) -> "bs.Cohort":
    """Every patient with the centres, unless the options say otherwise, in every arm unless one is ``treated``."""
    events = {
        role: (f"{name}_month", name)
        for role, name in zip(("confounder", "intermediate", "terminal"), EVENTS, strict=True)
    }
    usual = {
        **({} if "treated" in options else {"arms": list(ARMS)}),
        "centre": "centre",
        "missing": "model",
        "covariates": [*FACTORS, "year"],
        "categorical": FACTORS,
    }
    return bs.Cohort(frame, treatment="donor", time_unit="months", **events, **usual | options)
