"""Who could have had any of the treatments, by their covariates and their centre.

For the weights see Li, Morgan and Zaslavsky (2018), "Balancing covariates via propensity score weighting", and for
more than two arms Li and Li (2019), "Propensity score weighting for causal inference with multiple treatments".
"""

import numpy as np
import pandas as pd

from ..errors import OptionError
from .covariates.basis import is_continuous, raw_of
from .propensity import FlexiblePropensity
from .records import Records

OVERLAP = "overlap"
RARE = 0.1
"""A subject has no counterpart in an arm if their chance of it is below this multiple of its share of the cohort."""
_CENTRE_PRIOR = 4
"""A centre's habits are shrunk as if so many more of its patients had been treated as the covariates predict."""
_NEVER = 1e-9


def treatment_chances(records: Records) -> np.ndarray:
    """The (subject, arm) chances by the flexible propensity score, the centres' habits and any absent levels."""
    return _chances(records, FlexiblePropensity.of(records), records.encoding.frame, np.arange(len(records)))


def without_counterpart(records: Records) -> np.ndarray:
    """For each subject, whether some other arm holds hardly anyone like them."""
    is_other = records.arm[:, None] != np.array(records.arms)
    return (is_other & (treatment_chances(records) < RARE * records.arm_sizes / len(records))).any(axis=1)


def overlap_weights(records: Records) -> np.ndarray:
    """For each profile, the harmonic mean of its chances of the arms, scaled so that the largest is 1."""
    propensity = FlexiblePropensity.of(records)
    subject = records.profile_subject
    weights = records.by_profile(lambda frame: 1 / (1 / _chances(records, propensity, frame, subject)).sum(axis=1))
    if weights.max() < 1000 * _NEVER:
        raise OptionError(
            "There is no overlap population: every subject has a covariate's level that some arm lacks. Merge rare "
            "levels, or fit fewer arms."
        )
    return weights / weights.max()


def _chances(records: Records, propensity: FlexiblePropensity, frame: pd.DataFrame, subject: np.ndarray) -> np.ndarray:
    """For rows of clean covariates, each of which is at the centre of a ``subject``."""
    chance = propensity.chance(frame) * ~_absent(records, frame)
    if (centres := records.centres) is not None:
        prior = _CENTRE_PRIOR * records.arm_sizes / len(records)
        by_arm = propensity.chance(records.encoding.frame).T
        expected = np.transpose([np.bincount(centres.place, of_arm) for of_arm in by_arm])
        chance *= ((centres.shares * centres.sizes[:, None] + prior) / (expected + prior))[centres.place[subject]]
    chance = np.maximum(chance, _NEVER)
    return chance / chance.sum(axis=1, keepdims=True)


def _absent(records: Records, frame: pd.DataFrame) -> np.ndarray:
    """(row, arm): whether the arm lacks one of the row's levels. A shrunk regression would smooth that over."""
    absent = np.zeros((len(frame), records.arm_count), dtype=bool)
    wanted = raw_of(frame)
    for name, codes in raw_of(records.encoding.frame).items():
        for arm in () if is_continuous(records.encoding.frame[name]) else records.arms:
            if (seen := codes[(records.arm == arm) & ~np.isnan(codes)]).size:
                absent[:, arm] |= ~np.isin(wanted[name], seen) & ~np.isnan(wanted[name])
    return absent
