"""How the measured covariates bear on the treatment."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .records import Records

_RIDGE = 0.01


class Propensity(NamedTuple):
    """Each subject's ``chance`` of treatment (NaN with a gap), and each column's log odds ratio per SD."""

    chance: np.ndarray
    per_sd: np.ndarray


def propensity_of(records: Records) -> Propensity:
    """Logistic regression of the arm on the covariates, with a slight ridge that keeps it finite."""
    complete = records.encoding.complete
    matrix = records.encoding.matrix
    spread = matrix.std(axis=0)
    design = np.column_stack([np.ones(len(matrix)), (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1)])
    design[~complete] = 0
    coefficient = np.zeros(design.shape[1])
    for _ in range(50):
        chance = special.expit(design @ coefficient)
        information = (design.T * (chance * (1 - chance))) @ design + _RIDGE * np.eye(len(coefficient))
        step = np.linalg.solve(information, design.T @ (records.arm - chance) - _RIDGE * coefficient)
        coefficient += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-8:
            break
    return Propensity(np.where(complete, special.expit(design @ coefficient), np.nan), coefficient[1:])
