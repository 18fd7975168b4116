"""Designs with up to 60 columns of covariates: those on which the priors were chosen, and those that test them."""

import dataclasses
import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

import bayes_semicomp as bs
from bayes_semicomp.simulation.cohorts import simulate_table

_POPULATION = 1000
_LEVELS = (0, 2, 3, 0, 2, 4, 2)
"""The kinds of covariate, in turn: a number, or a factor with so many levels."""
_AFTER = {
    "confounder": {"intermediate": -0.3},
    "intermediate": {"confounder": -0.4},
    "terminal": {"confounder": 0.5, "intermediate": 2.2},
}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """A design and the size of its cohorts. The treatment halves the hazard of relapse, and lowers the others a little.

    Attributes:
        prognostic: How many columns bear on the events. Their effects on different events are correlated.
        spread: The standard deviation of each event's linear predictor.
        alphas: The control arm's frailty scale and the treated arm's.
        treated: The share of patients who are treated.
        confounding: The log odds ratio of treatment for each standard deviation of the predictors' common part.
        differing: The standard deviation of the difference between the arms' linear predictors. If it is not 0, the
            arms also differ in the effects of earlier events and in the shapes of their baselines.
        confounders: How many confounding events there are. They have the same hazard, and the same effects.
        seed: Decides the population and the coefficients.
    """

    patients: int
    columns: int
    prognostic: int
    spread: float = 0.55
    alphas: tuple[float, float]
    treated: float = 0.5
    confounding: float = 0.0
    differing: float = 0.0
    confounders: int = 0
    seed: int

    @functools.cached_property
    def design(self) -> "bs.Design":
        rng = np.random.default_rng(self.seed)
        population = _population(self.columns, rng)
        standard = (population - population.mean()) / population.std()
        chosen = rng.permutation(self.columns) < self.prognostic
        common = chosen * rng.choice([-1, 1], self.columns) * rng.uniform(0.6, 1.4, self.columns)
        hazards: dict[str, Any] = {}
        for event in list(_AFTER)[not self.confounders :]:
            slopes = _with_spread(common + 0.5 * chosen * rng.normal(size=self.columns), standard, self.spread)
            apart = _with_spread(chosen * rng.normal(size=self.columns), standard, self.differing)
            by_arm = [(slopes + arm * apart) / population.std() for arm in (0, 1)]
            hazards[event] = tuple(self._hazard(event, arm, by_arm[arm], population.mean()) for arm in (0, 1))
        if self.confounders:
            hazards["confounder"] = dict.fromkeys(self._confounder_names, hazards["confounder"])
        log_odds = _with_spread(common, standard, self.confounding) / population.std()
        intercept = optimize.brentq(lambda at: special.expit(at + population @ log_odds).mean() - self.treated, -20, 20)
        return bs.Design(
            **hazards,
            end=8.0,
            covariates=population,
            treatment=lambda rows: special.expit(intercept + rows @ log_odds),
            censoring=(3.0, 8.0),
            frailty=bs.Frailty("normal", scale=self.alphas),
        )

    @property
    def _confounder_names(self) -> list[str]:
        return ["first", "second", "third"][: self.confounders]

    def _hazard(self, event: str, arm: int, slopes: pd.Series, means: pd.Series) -> "bs.Hazard":
        unlike = arm * (self.differing > 0)
        rate, ratio, fading = {
            "confounder": (0.35, 0.8, 0.6),
            "intermediate": (0.16, 0.5, 0.15 - 0.2 * unlike),
            "terminal": (0.05, 0.85, 0.05 + 0.15 * unlike),
        }[event]
        level = rate * ratio**arm * np.exp(-slopes @ means)
        after = {name: size - 0.5 * unlike for name, size in _AFTER[event].items()}
        if "confounder" in after:
            after |= dict.fromkeys(self._confounder_names, after.pop("confounder"))
        return bs.Hazard(lambda t: level * np.exp(-fading * t), slopes.to_dict() | after)

    def cohort(self, seed: int, *, centres: int = 0, gaps: float = 0.0) -> "bs.Cohort":
        """With each factor as one column. Any centres have no effects, and three factors may each have some gaps."""
        table = simulate_table(self.design, self.patients, seed)
        columns = pd.Series(table.covariates)
        covariates = {}
        for name, group in columns.groupby(columns.str.partition("_")[0], sort=False):
            covariates[name] = table.frame[group] @ np.arange(1, len(group) + 1)
        factors = [name for name in covariates if name.startswith("factor")]
        frame = table.frame.drop(columns=table.covariates).assign(**covariates)
        options: dict[str, Any] = {"categorical": factors}
        rng = np.random.default_rng(seed)
        if centres:
            frame["centre"] = rng.integers(centres, size=len(frame))
            options["centre"] = "centre"
        if gaps:
            frame[factors[:3]] = frame[factors[:3]].mask(rng.random((len(frame), 3)) < gaps)
            options["missing"] = "model"
        return dataclasses.replace(table, frame=frame, covariates=list(covariates)).cohort(**options)


def _population(columns: int, rng: np.random.Generator) -> pd.DataFrame:
    """Covariates that are a little correlated, with an indicator for each level of a factor but its first."""
    shared = rng.normal(size=_POPULATION)
    made = {}
    for number, levels in enumerate(itertools.islice(itertools.cycle(_LEVELS), columns)):
        score = 0.4 * shared + np.sqrt(1 - 0.4**2) * rng.normal(size=_POPULATION)
        if levels:
            level = np.searchsorted(np.cumsum(rng.dirichlet([8] * levels)), special.ndtr(score))
            made |= {f"factor{number}_{code}": (level == code) * 1.0 for code in range(1, levels)}
        else:
            made[f"number{number}"] = score
    return pd.DataFrame(made).iloc[:, :columns]


def _with_spread(slopes: np.ndarray, standard: pd.DataFrame, spread: float) -> np.ndarray:
    return slopes * spread / (standard @ slopes).std()


_SMALL_ARM = {"treated": 1 / 6, "confounding": 0.8}
CHOOSING = {
    "noise": Setting(patients=500, columns=20, prognostic=4, alphas=(0, 0), seed=1),
    "frail": Setting(patients=400, columns=30, prognostic=10, alphas=(1, 1), confounding=0.5, seed=2),
    "small arm": Setting(patients=700, columns=20, prognostic=6, alphas=(0.3, 0.3), **_SMALL_ARM, seed=3),
    "few, small arm": Setting(patients=600, columns=4, prognostic=3, alphas=(0.6, 0.6), **_SMALL_ARM, seed=6),
    "unlike": Setting(patients=800, columns=12, prognostic=6, alphas=(1, 0.3), confounding=0.5, differing=0.4, seed=4),
    "small and unlike": Setting(
        patients=800, columns=12, prognostic=4, alphas=(0.4, 0.9), **_SMALL_ARM, differing=0.4, seed=5
    ),
}
TESTING = {
    "Three columns": Setting(
        patients=200, columns=3, prognostic=3, alphas=(0.5, 0.5), confounding=0.5, confounders=1, seed=11
    ),
    "Few patients": Setting(patients=200, columns=25, prognostic=5, alphas=(1, 1), seed=12),
    "No frailty": Setting(patients=600, columns=25, prognostic=5, alphas=(0, 0), confounders=1, seed=13),
    "Large frailty": Setting(patients=600, columns=25, prognostic=5, alphas=(1, 1), confounders=1, seed=14),
    "Small arm, no frailty": Setting(patients=600, columns=25, prognostic=5, alphas=(0, 0), **_SMALL_ARM, seed=15),
    "Small arm": Setting(
        patients=600, columns=25, prognostic=12, alphas=(0.5, 0.5), **_SMALL_ARM, confounders=1, seed=16
    ),
    "A few strong": Setting(
        patients=600, columns=60, prognostic=3, spread=0.9, alphas=(0.5, 0.5), confounding=0.5, seed=17
    ),
    "Many weak": Setting(patients=3000, columns=60, prognostic=60, alphas=(0.5, 0.5), confounding=0.5, seed=18),
    "Unlike arms": Setting(
        patients=1000, columns=5, prognostic=4, alphas=(0.5, 1), confounding=0.5, differing=0.4, confounders=1, seed=19
    ),
    "Unlike arms, 25 columns": Setting(
        patients=600, columns=25, prognostic=8, alphas=(1, 0), treated=1 / 3, confounding=0.5, differing=0.4, seed=20
    ),
}
