"""How the measured covariates bear on the treatment."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import logit_information
from .records import Records

_RIDGE = 0.01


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
    given = records.arm[:, None] == np.array(records.arms[1:])
    coefficient = np.zeros((given.shape[1], design.shape[1]))
    for _ in range(50):
        chance = _chances(design, coefficient)[:, 1:]
        score = (given - chance).T @ design - _RIDGE * coefficient
        information = logit_information(design, chance, np.ones(len(design))) + _RIDGE * np.eye(coefficient.size)
        step = np.linalg.solve(information, score.ravel()).reshape(coefficient.shape)
        coefficient += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-8:
            break
    return Propensity(np.where(complete[:, None], _chances(design, coefficient), np.nan), coefficient[:, 1:])


def _chances(design: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
    return special.softmax(np.c_[np.zeros(len(design)), design @ coefficient.T], axis=1)
