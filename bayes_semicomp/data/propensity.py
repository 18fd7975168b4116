"""How the measured covariates bear on the treatment: by a plain logistic regression, and by a flexible one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..arrays import logit_information
from ..tasks import serial_blas
from .covariates.basis import BasisFunction, columns_at, curve, is_continuous, main_effects, products, raw_of
from .records import Records

_RIDGE = 0.01
_MOST_SUBJECTS = 20_000
_ROUNDS = 10
_UPDATES = 4
_DEGREES = 3
"""Of the Student's t prior on each of the flexible regression's coefficients."""
_INTERCEPT_VARIANCE = 100.0


class Propensity(NamedTuple):
    """The (subject, arm) ``chance`` of each treatment, which is NaN with a gap.

    ``per_sd`` is each column's log odds ratio per SD, for each arm but the reference against it: (arm, column).
    """

    chance: np.ndarray
    per_sd: np.ndarray


def propensity_of(records: Records) -> Propensity:
    """Multinomial logistic regression of the arm on the covariates, with a slight ridge that keeps it finite."""
    complete = records.encoding.complete
    matrix = records.encoding.matrix
    spread = matrix.std(axis=0)
    design = np.column_stack([np.ones(len(matrix)), (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1)])
    design[~complete] = 0
    coefficient = np.zeros((records.arm_count - 1, design.shape[1]))
    for _ in range(50):
        score, information = _derivatives(design, records.arm, coefficient)
        step = np.linalg.solve(information + _RIDGE * np.eye(coefficient.size), score - _RIDGE * coefficient.ravel())
        coefficient += step.reshape(coefficient.shape) / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-8:
            break
    return Propensity(np.where(complete[:, None], arm_chances(design @ coefficient.T), np.nan), coefficient[:, 1:])


@dataclass(frozen=True, eq=False)
class FlexiblePropensity:
    """A multinomial logistic regression with a curve in each number, and with products of covariates.

    ``coefficient`` has a row for each arm but the reference: an intercept, and then a slope for each function.
    """

    functions: tuple[BasisFunction, ...]
    coefficient: np.ndarray

    @classmethod
    def of(cls, records: Records, names: Sequence[str] | None = None) -> "FlexiblePropensity":
        """Fitted to the named covariates, or to all. It never sees the events."""
        frame = records.encoding.frame if names is None else records.encoding.frame[list(names)]
        raw = raw_of(frame)
        numbers = [name for name in raw if is_continuous(frame[name])]
        with serial_blas():
            groups = [
                main_effects(frame, ranked=False),
                [shape for name in numbers for shape in curve(name, raw[name], raw[name][:, None])],
                products(frame, np.eye(records.arm_count)[records.arm]),
            ]
            functions = tuple(function for group in groups for function in group)
            used = np.lexsort((*raw.values(), records.arm))[:: -(-len(frame) // _MOST_SUBJECTS)]
            columns = columns_at(functions, raw_of(frame.iloc[used]), len(used))
            design = np.c_[np.ones(len(used)), columns]
            return cls(functions, _shrunk_logit(design, records.arm[used], records.arm_count, list(map(len, groups))))

    @classmethod
    def from_plain(cls, saved: Mapping[str, Any]) -> "FlexiblePropensity":
        return cls(tuple(map(BasisFunction.from_plain, saved["functions"])), np.array(saved["coefficient"]))

    def chance(self, frame: pd.DataFrame) -> np.ndarray:
        """(row, arm) chances for clean covariates. One that is missing counts as average."""
        raw = raw_of(frame)
        log_odds = np.tile(self.coefficient[:, 0], (len(frame), 1))
        for function, slopes in zip(self.functions, self.coefficient.T[1:], strict=True):
            log_odds += np.outer(function.at(raw), slopes)
        return arm_chances(log_odds)


def _shrunk_logit(design: np.ndarray, arm: np.ndarray, arms: int, sizes: list[int]) -> np.ndarray:
    """Coefficients under heavy-tailed priors that treat the arms alike, with a learnt scale for each group of columns.

    The scales are found by the EM algorithm, on a normal approximation that each Newton step renews.
    """
    group = np.repeat(np.arange(len(sizes)), sizes)
    between_arms = 2 * (np.eye(arms - 1) - 1 / arms)
    coefficient = np.zeros((arms - 1, design.shape[1]))
    squared_scale = np.ones(len(sizes))
    variance = squared_scale[group]
    for _ in range(_ROUNDS):
        score, information = _derivatives(design, arm, coefficient)
        for _ in range(_UPDATES):
            prior = np.kron(between_arms, np.diag(1 / np.r_[_INTERCEPT_VARIANCE, variance]))
            covariance = linalg.inv(information + prior)
            mode = covariance @ (score + information @ coefficient.ravel())
            moments = (covariance + np.outer(mode, mode)).reshape(coefficient.shape * 2)
            squares = np.einsum("ab,ajbj->j", between_arms, moments)[1:]
            weight = (_DEGREES + arms - 1) / (_DEGREES + squares / squared_scale[group])
            squared_scale = np.bincount(group, weight * squares, len(sizes)) / np.maximum(sizes, 1) / (arms - 1)
            variance = squared_scale[group] / weight
        step = mode.reshape(coefficient.shape) - coefficient
        coefficient += step / max(1.0, np.abs(step).max() / 2)
    return coefficient


def _derivatives(design: np.ndarray, arm: np.ndarray, coefficient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood's score and information."""
    chance = arm_chances(design @ coefficient.T)
    residual = (arm[:, None] == np.arange(chance.shape[1])) - chance
    return (residual.T[1:] @ design).ravel(), logit_information(design, chance[:, 1:], np.ones(len(design)))


def arm_chances(log_odds: np.ndarray) -> np.ndarray:
    """(row, arm) chances from the log odds against the reference."""
    return special.softmax(np.c_[np.zeros(len(log_odds)), log_odds], axis=1)
