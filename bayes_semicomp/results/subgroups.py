"""Who is in a subgroup. It is defined at baseline: a later event defines none."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..combinations import Refused
from ..data.columns.cells import free_name
from ..data.covariates.profiles import Profiles
from ..data.records import Records
from ..errors import OptionError, listing

type Criterion = Callable[[pd.DataFrame], Any]


def membership(records: Records, arms: Sequence[str], subgroup: Any) -> np.ndarray:
    """How much of each profile is in the subgroup, from 0 to 1."""
    if not callable(subgroup):
        members = _checked(records, subgroup)[records.profile_subject]
    elif records.profiles is None:
        members = _asked(subgroup, records, arms, records.encoding.frame)
    else:
        members = _by_profile(subgroup, records, arms, records.profiles)
    if not members.any():
        raise _not_a_subgroup(records)
    return members.astype(float)


def is_by_arm(records: Records, arms: Sequence[str], subgroup: Any, members: np.ndarray) -> bool:
    """Whether a subgroup lies in one arm, or its function reads the arm."""
    if not np.ptp(records.arm[records.profile_subject[members > 0]]):
        return True
    shifted = dataclasses.replace(records, arm=(records.arm + 1) % records.arm_count)
    return callable(subgroup) and not np.array_equal(membership(shifted, arms, subgroup), members)


def refuse_by_arm(records: Records, arms: Sequence[str], subgroup: Any, members: np.ndarray) -> None:
    """Refuse such a subgroup, for a fit with a loading on treatment."""
    if is_by_arm(records, arms, subgroup, members):
        raise Refused.ARM_SUBGROUP_TREATMENT.error()


def _by_profile(rule: Criterion, records: Records, arms: Sequence[str], profiles: Profiles) -> np.ndarray:
    """The rule is put to whole cohorts, in which the gaps are filled in each way in turn."""
    counts = np.bincount(profiles.subject)
    members = np.zeros(len(profiles.subject))
    for turn in range(counts.max()):
        rows = np.cumsum(counts) - counts + turn % counts
        answers = np.array(
            [_asked(rule, records, arms, filled) for filled in profiles.versions(records.encoding, rows)]
        )
        unsteady = np.ptp(answers * 1, axis=0) + (turn > 0) * np.abs(answers[0] - members[rows])
        if unsteady[counts == 1].any():
            raise OptionError(
                "The subgroup of subjects with nothing missing depends on the others' missing values, as with the "
                "median of a covariate that has gaps. Write that cut-off as a number."
            )
        members[rows] = answers.mean(axis=0)
    return members


def _asked(rule: Criterion, records: Records, arms: Sequence[str], covariates: pd.DataFrame) -> np.ndarray:
    # Among many arms a number would be taken for a level, and pick other subjects without a word.
    assignment = {"arm": records.arm} if len(arms) == 2 else {"arm_name": np.take(arms, records.arm)}
    if records.centres:
        assignment["centre"] = records.centres.column
    baseline = covariates.assign(**{free_name(name, covariates): values for name, values in assignment.items()})
    try:
        answer = rule(baseline.set_axis(records.index))
    except (KeyError, AttributeError) as error:
        seen = "the arm, the centre" if "centre" in assignment else "the arm"
        raise OptionError(
            f"A subgroup's function sees only {seen} and the covariates "
            f"({listing(baseline.columns)}), and failed: {error}"
        ) from error
    return _checked(records, answer)


def _checked(records: Records, subgroup: Any) -> np.ndarray:
    members = np.asarray(records.in_order(subgroup, "The subgroup"))
    if members.dtype != bool or members.shape != (len(records),):
        raise _not_a_subgroup(records)
    return members


def _not_a_subgroup(records: Records) -> OptionError:
    return OptionError(
        f"subgroup must hold true or false for each of the cohort's {len(records):,} subjects, "
        "and at least one true, as in subgroup=lambda rows: rows['age'] > 40."
    )
