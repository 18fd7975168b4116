"""Exact times recorded as registries record them. The tables have the columns of ``Cohort.to_frame``."""

from typing import Any

import numpy as np
import pandas as pd

import bayes_semicomp as bs

EVENTS = ("confounder", "intermediate", "terminal")
TIMES = [f"{event}_time" for event in EVENTS]
ROUND = {"up": np.ceil, "nearest": lambda steps: np.floor(steps + 0.5), "down": np.floor}


def cohort_of(frame: pd.DataFrame, **options: Any) -> "bs.Cohort":
    """A cohort whose covariates are the columns that follow the events'."""
    events = {event: (f"{event}_time", f"{event}_status") for event in EVENTS if f"{event}_time" in frame}
    covariates = [name for name in frame if not name.startswith((*EVENTS, "arm", "entry"))]
    return bs.Cohort(frame, **{"treatment": "arm", "covariates": covariates, **events, **options})


def rounded(frame: pd.DataFrame, step: float, direction: str = "up") -> pd.DataFrame:
    """Every time in steps."""
    return frame.assign(**{name: ROUND[direction](frame[name] / step) * step for name in TIMES if name in frame})


def at_visits(frame: pd.DataFrame, event: str, spacing: float, seed: int = 0) -> pd.DataFrame:
    """An event that is found at the next visit, if the subject lives to it. Each subject has their own schedule."""
    first = np.random.default_rng(seed).uniform(0, spacing, len(frame))
    time = frame[f"{event}_time"]
    found = first + np.ceil((time - first) / spacing) * spacing
    seen = (frame[f"{event}_status"] == 1) & (found <= frame["terminal_time"])
    last_visit = first + np.floor((frame["terminal_time"] - first) / spacing) * spacing
    recorded = {
        f"{event}_time": np.where(seen, found, last_visit).clip(0),
        f"{event}_status": seen * 1,
        f"{event}_clear": np.where(seen, found - spacing, np.nan).clip(0),
    }
    return frame.assign(**recorded)


def between_visits(frame: pd.DataFrame, *events: str, **options: Any) -> "bs.Cohort":
    """The cohort of a table from ``at_visits``, declared as it should be."""
    declared = {event: bs.Event(f"{event}_time", f"{event}_status", after=f"{event}_clear") for event in events}
    return cohort_of(frame, early_status="unknown", **declared, **options)


def with_placeholder(frame: pd.DataFrame, share: float = 1 / 3, seed: int = 0) -> tuple[pd.DataFrame, float]:
    """The confounder's median date in place of a share of its dates. It may come after the end of follow-up."""
    had = frame["confounder_status"] == 1
    median = float(frame.loc[had, "confounder_time"].median())
    lost = had & (np.random.default_rng(seed).random(len(frame)) < share)
    return frame.assign(confounder_time=frame["confounder_time"].mask(lost, median)), median
