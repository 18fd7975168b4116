"""The working model of the treatment: a penalised logistic regression, known chances, or a user's classifier."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import logit_information
from ..data.cohort import Cohort, records_of
from ..data.pairs import arm_of
from ..data.propensity import arm_chances
from ..data.records import Records
from ..errors import FitError, OptionError, listing, require
from .folds import splits
from .regressors import Regressors
from .shrinkage import Penalty

_LEAST_CHANCE = 1e-9
_TYPICAL_INTERCEPT = 5.0


@dataclass(frozen=True, eq=False)
class WorkingTreatment:
    """Each subject's ``chance`` of their own arm.

    ``scores`` are a regression's (subject, coefficient) scores, in units of the coefficients' standard errors. Any
    other model has none.
    """

    chance: np.ndarray
    scores: np.ndarray

    @classmethod
    def of_chances(cls, records: Records, chances: np.ndarray) -> "WorkingTreatment":
        """From those of every (subject, arm)."""
        own = chances[np.arange(len(records)), records.arm]
        return cls(np.maximum(own, _LEAST_CHANCE), np.empty((len(records), 0)))


def by_regression(records: Records, columns: Regressors, fold: np.ndarray) -> WorkingTreatment:
    """A multinomial logit, whose penalty treats the arms alike."""
    arms = records.arm_count
    design = np.c_[columns.values, np.ones(len(records))]
    against_reference = np.c_[-np.ones(arms - 1), np.eye(arms - 1)]
    by_column = columns.sizes_with(1, _TYPICAL_INTERCEPT)
    penalty = Penalty(against_reference, *(np.tile(values, (arms, 1)) for values in by_column))
    everyone = _ArmRegression(design, np.eye(arms)[records.arm])
    whole = penalty.fit(everyone)

    chances = np.empty((len(records), arms))
    for training, members in splits(fold):
        coefficient = penalty.refit(_ArmRegression(design[training], everyone.assigned[training]), whole)
        chances[members] = arm_chances(design[members] @ coefficient.T)

    scores = everyone.residual(penalty.coefficient(whole.parts))[:, :, None] * design[:, None]
    chance = WorkingTreatment.of_chances(records, chances).chance
    return WorkingTreatment(chance, scores.reshape(len(records), -1) @ np.linalg.cholesky(penalty.covariance(whole)))


class _ArmRegression(NamedTuple):
    """``assigned`` has a column for each arm. The coefficients are of each arm but the reference."""

    design: np.ndarray
    assigned: np.ndarray

    def residual(self, coefficient: np.ndarray) -> np.ndarray:
        return (self.assigned - arm_chances(self.design @ coefficient.T))[:, 1:]

    def score(self, coefficient: np.ndarray) -> np.ndarray:
        return (self.residual(coefficient).T @ self.design).ravel()

    def information(self, coefficient: np.ndarray) -> np.ndarray:
        chance = arm_chances(self.design @ coefficient.T)[:, 1:]
        return logit_information(self.design, chance, np.ones(len(chance)))


def is_classifier(treatment: Any) -> bool:
    return hasattr(treatment, "fit")


def check_classifier(records: Records, classifier: Any) -> None:
    if isinstance(classifier, type) or not hasattr(classifier, "predict_proba"):
        raise OptionError(
            f"treatment must be a classifier with predict_proba, such as LogisticRegression(); got {classifier!r}."
        )
    if not records.encoding.names:
        raise OptionError("A classifier needs covariates, and the cohort has none. Leave treatment out.")


def by_classifier(records: Records, classifier: Any, fold: np.ndarray, seed: int) -> WorkingTreatment:
    """A fresh copy for each fold, on the cohort's encoded covariates. Any random state that is unset gets the seed."""
    clone = require("sklearn.base", "learn").clone
    settings = classifier.get_params()
    unset = {name: seed for name, value in settings.items() if name.endswith("random_state") and value is None}
    matrix = records.encoding.matrix
    chances = np.empty((len(records), records.arm_count))
    for training, members in splits(fold):
        fitted = clone(classifier).set_params(**unset).fit(matrix[training], records.arm[training])
        chances[members] = fitted.predict_proba(matrix[members])
    if len(rows := records.index[~np.isfinite(chances).all(axis=1)]):
        raise FitError(f"The classifier gave no probabilities for rows {listing(rows)}. Try another.")
    return WorkingTreatment.of_chances(records, chances)


def is_known(treatment: Any) -> bool:
    """Whether the argument gives chances, and not a model."""
    if isinstance(treatment, list | tuple):
        return not all(isinstance(item, str) for item in treatment)
    return isinstance(treatment, numbers.Real | Mapping | np.ndarray | pd.Series | pd.DataFrame)


def known_chances(cohort: Cohort, given: Any) -> np.ndarray:
    """(subject, arm), from a mapping by arm or, with two arms, from the chance of the treated one."""
    records = records_of(cohort)
    if isinstance(given, Mapping | pd.DataFrame):
        by_arm = {arm_of(cohort, "An arm in treatment", key): _for_each(records, given[key]) for key in given}
        if absent := [name for arm, name in enumerate(cohort.arms) if arm not in by_arm]:
            raise OptionError(f"treatment also needs the chance of {listing(absent)}.")
        chances = np.transpose([by_arm[arm] for arm in records.arms])
    elif records.arm_count == 2:
        treated = _for_each(records, given)
        chances = np.c_[1 - treated, treated]
    else:
        raise OptionError(f"With more than two arms, treatment must map each of {listing(cohort.arms)} to its chance.")
    is_valid = (chances > 0).all(axis=1) & np.isclose(chances.sum(axis=1), 1, atol=0.011)
    if not is_valid.all():
        where = f" in rows {listing(records.index[~is_valid])}" if is_valid.any() else ""
        raise OptionError(f"The chances in treatment must lie between 0 and 1 and add up to 1, and do not{where}.")
    return chances / chances.sum(axis=1, keepdims=True)


def _for_each(records: Records, given: Any) -> np.ndarray:
    values = np.asarray(records.in_order(given, "The known chance"))
    if values.dtype.kind not in "fiu" or values.shape not in ((), (len(records),)):
        raise OptionError(
            f"A known chance in treatment must be a number, or one for each of the {len(records):,} subjects, as in "
            "treatment=0.5 or treatment={'sibling': 0.5, 'unrelated': 0.25, 'haplo': 0.25}."
        )
    return np.broadcast_to(values.astype(float), len(records))
