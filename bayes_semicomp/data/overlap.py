"""Who could have had any of the treatments, by the flexible propensity score.

For the weights see Li, Morgan and Zaslavsky (2018), "Balancing covariates via propensity score weighting", and for
more than two arms Li and Li (2019), "Propensity score weighting for causal inference with multiple treatments".
"""

import numpy as np

from .propensity import FlexiblePropensity
from .records import Records

OVERLAP = "overlap"
RARE = 0.1
"""A subject has no counterpart in an arm if their chance of it is below this multiple of its share of the cohort."""


def without_counterpart(records: Records) -> np.ndarray:
    """For each subject, whether some other arm holds hardly anyone like them."""
    chance = FlexiblePropensity.of(records).chance(records.encoding.frame)
    is_other = records.arm[:, None] != np.array(records.arms)
    return (is_other & (chance < RARE * records.arm_sizes / len(records))).any(axis=1)


def overlap_weights(records: Records) -> np.ndarray:
    """For each profile, the harmonic mean of its chances of the arms, scaled so that the largest is 1."""
    propensity = FlexiblePropensity.of(records)
    weights = records.by_profile(lambda frame: 1 / (1 / np.maximum(propensity.chance(frame), 1e-12)).sum(axis=1))
    return weights / weights.max()
