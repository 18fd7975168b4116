"""The model of the covariates that have gaps: a chain of multinomial logits.

Each such covariate depends on the arm, on the complete covariates, and on those that come before it in the chain. The
log odds of its level k are ``intercept[k] + score[k] * (predictors @ slopes)``. A number's classes share their slopes
and have normal scores, which for a normal covariate is a linear regression. A skewed number's classes have a second
score, their mean, with slopes of its own. So have a category's levels.

Censoring may depend on a covariate that is missing, and then says something of its value. So the chain ends with a
proportional-hazards model of censoring.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .. import limits
from ..data.covariates.profiles import USUAL_CLASSES, levels_in, mid_ranks
from ..data.records import Records
from ..errors import OptionError
from ..graph import CENSORING, TREATMENT


@dataclass(frozen=True, eq=False)
class Coding:
    """How a covariate's levels enter a regression: its columns' ``names``, and their (level, column) ``values``."""

    levels: list[str]
    names: list[str]
    values: np.ndarray
    is_number: bool = False

    def with_values(self, column: pd.Series, level: np.ndarray) -> "Coding":
        """A skewed number's coding with a second column: each class's mean, in standard deviations."""
        means = ((column - column.mean()) / column.std()).groupby(level).mean().drop(-1).to_numpy()
        return Coding(self.levels, [*self.names, f"{column.name} (value)"], np.c_[self.values, means], is_number=True)

    @classmethod
    def of(cls, column: pd.Series, level: np.ndarray) -> "Coding":
        """A number with over two values has its normal scores. Anything else has an indicator for each later level."""
        counts = np.bincount(level[level >= 0])
        if column.dtype == "category":
            levels = list(column.cat.categories)
        elif len(counts) <= 2 and column.nunique() <= 2:
            levels = [f"{value:g}" for value in np.unique(column.dropna())]
        else:
            classes = [f"class {number + 1}" for number in range(len(counts))]
            return cls(classes, [str(column.name)], special.ndtri(mid_ranks(counts))[:, None], is_number=True)
        return cls(levels, [f"{column.name}[{level}]" for level in levels[1:]], np.eye(len(levels))[:, 1:])


@dataclass(frozen=True, eq=False)
class Logit:
    """One covariate's model. Its parameters are the intercepts, and then the slopes for each column of its coding.

    Attributes:
        level: Each profile's level.
        missing: The profiles in which that level fills a gap.
        design: (profile, predictor).
    """

    name: str
    coding: Coding
    level: np.ndarray
    missing: np.ndarray
    predictors: list[str]
    design: np.ndarray

    @property
    def intercepts(self) -> list[str]:
        return [f"{self.name}[{level}]" for level in self.coding.levels]

    @property
    def slopes(self) -> list[str]:
        return [f"{column}:{predictor}" for column in self.coding.names for predictor in self.predictors]

    def log_chance(self, parameters: np.ndarray) -> np.ndarray:
        """The log probability of each profile's level."""
        intercepts, slopes = np.split(parameters, [len(self.intercepts)])
        log_odds = intercepts + self.design @ slopes.reshape(-1, len(self.predictors)).T @ self.coding.values.T
        return special.log_softmax(log_odds, axis=1)[np.arange(len(self.level)), self.level]


@dataclass(frozen=True, eq=False)
class Censoring:
    """For each profile, a Poisson ``count`` whose mean is its ``exposure`` times exp(design @ parameters).

    The exposure is the arm's own Nelson-Aalen estimate of the cumulative hazard of censoring.
    """

    terms: list[str]
    design: np.ndarray
    count: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, records: Records, predictors: dict[str, np.ndarray], censored: np.ndarray) -> "Censoring":
        count = censored.astype(float)
        exposure = np.zeros(len(records))
        for members in (records.arm == arm for arm in records.arms):
            end = records.end[members]
            _, place, leaving = np.unique(end, return_inverse=True, return_counts=True)
            at_risk = np.cumsum(leaving[::-1])[::-1]
            exposure[members] = np.cumsum(np.bincount(place, count[members]) / at_risk)[place]
        subject = records.profile_subject
        columns = {"(level)": np.ones(len(subject))} | predictors
        terms = [f"(censoring):{name}" for name in columns]
        return cls(terms, np.column_stack(list(columns.values())), count[subject], exposure[subject])


@dataclass(frozen=True, eq=False)
class CovariateModel:
    """The chain, which is empty if no covariate is missing."""

    logits: list[Logit]
    censoring: Censoring | None

    @classmethod
    def of(cls, records: Records, selected: tuple[str, ...] = ()) -> "CovariateModel":
        """Treatment or loss that is ``selected`` has a model of its own, given the covariates, and not here.

        Every other kind of censoring stays, since any may depend on a covariate.
        """
        if (profiles := records.profiles) is None:
            return cls([], None)
        frame = records.encoding.frame
        predictors = {name: column[profiles.subject] for name, column in _complete_predictors(records).items()}
        if TREATMENT in selected:
            predictors["(treated)"] = np.zeros(len(profiles.subject))
        logits = []
        recorded = profiles.recorded_levels(records.encoding)
        for name, level, known in zip(profiles.names, profiles.level.T, recorded, strict=True):
            coding = Coding.of(frame[name], known)
            if coding.is_number and len(coding.levels) > USUAL_CLASSES:
                coding = coding.with_values(frame[name], known)
            design = np.column_stack(list(predictors.values()))
            logits.append(Logit(name, coding, level, known[profiles.subject] < 0, list(predictors), design))
            centred = coding.values - coding.values[known[known >= 0]].mean(axis=0)
            predictors |= dict(zip(coding.names, centred[level].T, strict=True))
        censored = records.censored_early & ~(records.was_lost & (CENSORING in selected))
        is_left = censored.any() or CENSORING not in selected
        model = cls(logits, Censoring.of(records, predictors, censored) if is_left else None)
        if len(model.terms) > limits.COVARIATE_MODEL_TERMS:
            raise OptionError(
                f"The model of the missing covariates has {len(model.terms):,} terms; the limit is "
                f"{limits.COVARIATE_MODEL_TERMS:,}. Merge levels, use fewer covariates, or set missing='drop'."
            )
        return model

    @property
    def _groups(self) -> list[list[str]]:
        return [logit.intercepts + logit.slopes for logit in self.logits] + (
            [self.censoring.terms] if self.censoring else []
        )

    @property
    def terms(self) -> list[str]:
        return [term for group in self._groups for term in group]

    @property
    def places(self) -> list[np.ndarray]:
        """Where each logit's parameters lie among ``terms``, and then those of censoring."""
        return np.split(np.arange(len(self.terms)), np.cumsum(list(map(len, self._groups)), dtype=np.int64))[:-1]

    def log_chance(self, parameters: np.ndarray) -> np.ndarray:
        """The log probability of each profile, given the subject's arm and complete covariates."""
        pairs = zip(self.logits, self.places, strict=False)
        return np.sum([logit.log_chance(parameters[places]) for logit, places in pairs], axis=0)


def _complete_predictors(records: Records) -> dict[str, np.ndarray]:
    """Each subject's arm, the arms' shares of their centre and the covariates that nobody lacks, all centred."""
    names = {arm: "treated" if records.arm_count == 2 else f"arm {arm}" for arm in records.arms[1:]}
    columns = {f"({name})": (records.arm == arm) * 1 for arm, name in names.items()}
    if (centres := records.centres) is not None:
        columns |= {f"({name} share)": centres.shares[centres.place, arm] for arm, name in names.items()}
    for _, column in records.encoding.frame.dropna(axis=1).items():
        level = levels_in(column) if column.dtype == "category" else np.unique(column, return_inverse=True)[1]
        coding = Coding.of(column, level)
        columns |= dict(zip(coding.names, coding.values[level].T, strict=True))
    return {name: column - column.mean() for name, column in columns.items()}
