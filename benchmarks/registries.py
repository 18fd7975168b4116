"""Simulated cohorts with centres and missing covariates, whose true effects are known."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from coarsening import EVENTS
from scipy import special

import bayes_semicomp as bs

END = 8.0
SLOPES = {"age": 0.5, "poor": 0.9, "stage[b]": 0.3, "stage[c]": 0.7}
STATES = {"confounder": {}, "intermediate": {"confounder": -0.7}, "terminal": {"confounder": 0.5, "intermediate": 1.5}}
RATES = {"confounder": (0.2, 0.1), "intermediate": (0.08, 0.045), "terminal": (0.02, 0.017)}
WEIGHT = {"confounder": 0.3, "intermediate": 1.0, "terminal": 1.0}
"""What multiplies the covariates' slopes, and the centre's effect, in each hazard."""


@dataclass(frozen=True)
class Registry:
    """A simulated table. ``risk`` is each subject's log hazard ratio from their covariates and centre."""

    frame: pd.DataFrame
    risk: np.ndarray
    centre_effect: np.ndarray

    def truth(self, times: list[float]) -> pd.DataFrame:
        """The true curves and effects, averaged over these very subjects."""
        return bs.true_effects(_design(np.quantile(self.risk, (np.arange(200) + 0.5) / 200)), times)

    def cohort(self, **options: Any) -> "bs.Cohort":
        events = {event: (f"{event}_time", f"{event}_status") for event in EVENTS}
        return bs.Cohort(
            self.frame, **{"treatment": "arm", "covariates": ["age", "poor", "stage"], **events, **options}
        )

    def with_gaps(self, chances: dict[str, Any], seed: int = 0) -> "Registry":
        """Each named column blanked with its own chance, which may differ by subject."""
        rng = np.random.default_rng([seed, 1])
        columns = {
            name: self.frame[name].mask(rng.random(len(self.frame)) < chance) for name, chance in chances.items()
        }
        return dataclasses.replace(self, frame=self.frame.assign(**columns))

    def with_gaps_by_death(self, seed: int = 0) -> "Registry":
        """Gaps that are commonest among the treated who die and the controls who do not."""
        chance = np.array([[0.25, 0.05], [0.05, 0.45]])[self.frame["arm"], self.frame["terminal_status"]]
        return self.with_gaps({"age": chance / 2, "poor": chance, "stage": chance / 2}, seed)


def _design(risk: np.ndarray) -> "bs.Design":
    hazards = {
        event: tuple(bs.Hazard(rate, {"risk": WEIGHT[event], **STATES[event]}) for rate in RATES[event])
        for event in EVENTS
    }
    return bs.Design(end=END, covariates=pd.DataFrame({"risk": risk}), **hazards)


def registry(n: int, centres: int = 1, spread: float = 0.0, preference: float = 0.0, seed: int = 0) -> Registry:
    """Older and poorer patients are treated more often.

    The centres differ in size. Their log hazard ratios have the standard deviation ``spread``, and each standard
    deviation adds ``preference`` to the log odds of treatment.
    """
    rng = np.random.default_rng(seed)
    age = rng.normal(size=n)
    poor = (rng.random(n) < special.expit(0.8 * age - 0.5)) * 1.0
    stage = np.digitize(0.6 * poor + rng.normal(size=n), [0, 1])
    sizes = rng.lognormal(size=centres)
    centre = np.r_[np.arange(centres), rng.choice(centres, n - centres, p=sizes / sizes.sum())]
    quality = rng.normal(size=centres)
    arm = (
        rng.random(n) < special.expit(0.4 * age + 0.8 * poor - 0.3 + preference * quality[centre] * (centres > 1))
    ) * 1
    by_stage = np.take([0, SLOPES["stage[b]"], SLOPES["stage[c]"]], stage)
    risk = SLOPES["age"] * age + SLOPES["poor"] * poor + by_stage + spread * quality[centre]
    columns = {"arm": arm, "centre": centre, "age": age, "poor": poor, "stage": np.take(list("abc"), stage)}
    return Registry(pd.DataFrame(columns | _follow(arm, risk, rng)), risk, spread * quality)


def _follow(arm: np.ndarray, risk: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each event's time and status, simulated one event at a time."""
    times = {event: np.full(len(arm), np.inf) for event in EVENTS}
    now = np.zeros(len(arm))
    for _ in EVENTS:
        waits = []
        for event in EVENTS:
            earlier = sum(slope * np.isfinite(times[other]) for other, slope in STATES[event].items())
            rate = np.take(RATES[event], arm) * np.exp(WEIGHT[event] * risk + earlier)
            waits.append(np.where(np.isinf(times[event]), rng.exponential(1 / rate), np.inf))
        now = np.where(np.isinf(times["terminal"]), now + np.min(waits, axis=0), np.inf)
        for place, event in enumerate(EVENTS):
            times[event] = np.where(np.argmin(waits, axis=0) == place, np.minimum(now, times[event]), times[event])
    end = np.minimum(times["terminal"], rng.uniform(END / 2, END, len(arm)))
    recorded = {f"{event}_time": np.minimum(when, end) for event, when in times.items()}
    return recorded | {f"{event}_status": (when <= end) * 1 for event, when in times.items()}
