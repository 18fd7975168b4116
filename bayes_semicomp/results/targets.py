"""Whom the effects are averaged over: the cohort, a subgroup of it, or covariates from elsewhere."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.cells import free_name
from ..data.records import Records
from ..episodes.structure import Structure
from ..errors import ExtrapolationWarning, FitWarning, OptionError, label_of, listing, suggestion, warn
from ..hazards import Hazards
from ..identification.curves import survival_to_entry
from ..identification.population import Population


def members_of(records: Records, subgroup: Any) -> np.ndarray:
    """Which subjects are in the subgroup. A function sees only the baseline: a later event defines no subgroup."""
    if callable(subgroup):
        covariates = records.encoding.frame
        baseline = covariates.assign(**{free_name("arm", covariates): records.arm}).set_axis(records.index)
        try:
            subgroup = subgroup(baseline)
        except (KeyError, AttributeError) as error:
            raise OptionError(
                f"A subgroup's function sees only the arm and the covariates, and failed: {error}"
            ) from error
    if isinstance(subgroup, pd.Series) and not subgroup.index.equals(records.index):
        if not subgroup.index.is_unique or not records.index.isin(subgroup.index).all():
            raise OptionError("The subgroup's index does not match the cohort's rows. Build it from cohort.to_frame().")
        subgroup = subgroup.loc[records.index]
    members = np.asarray(subgroup)
    if members.dtype != bool or members.shape != (len(records),) or not members.any():
        raise OptionError(
            f"subgroup must hold true or false for each of the cohort's {len(records):,} subjects, "
            "and at least one true, as in subgroup=lambda rows: rows['age'] > 40."
        )
    return members


def outside_population(structure: Structure, given: Any) -> tuple[Population, str]:
    """A fixed population from a table or one profile, and words for it."""
    encoding = structure.records.encoding
    if isinstance(given, Mapping):
        for name, value in given.items():
            if name not in encoding.frame:
                raise OptionError(
                    f"The profile has {name!r}, which is not a covariate. {suggestion(name, encoding.frame)}"
                )
            if not pd.api.types.is_scalar(value):
                raise OptionError(
                    f"A profile has one value for {name!r}; got {value!r}. For several, give a DataFrame."
                )
        if absent := [name for name in encoding.frame if name not in given]:
            raise OptionError(f"The profile also needs {listing(absent)}.")
    elif not isinstance(given, pd.DataFrame | pd.Series):
        raise OptionError(f"population must be a DataFrame, or a mapping from covariates to values; got {given!r}.")
    frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame([given])
    covariates = structure.scaling.apply(encoding.replay(frame))
    seen = structure.covariates
    outside = ((covariates < seen.min(axis=0) - 1e-9) | (covariates > seen.max(axis=0) + 1e-9)).any(axis=0)
    if outside.any():
        names = ", ".join(np.array(encoding.names)[outside])
        warn(f"The population lies outside the cohort's range of {names}.", ExtrapolationWarning)
    if isinstance(given, pd.DataFrame):
        return Population.of(covariates), f"standardised to another population of {len(frame):,}"
    values = ", ".join(f"{name} = {label_of(value)}" for name, value in given.items() if name in encoding.frame)
    return Population.of(covariates), f"for a subject with {values}"


def entry_weights(typical: Hazards) -> np.ndarray:
    """Late entrants also stand for those like them who died before they could enter."""
    records = typical.structure.records
    if not records.entry.any():
        return np.ones(len(records))
    weight = 1 / np.maximum(survival_to_entry(typical), 1e-6)
    if weight.max() > max(0.05, 10 / len(weight)) * weight.sum():
        warn(
            f"One late entrant carries {weight.max() / weight.sum():.0%} of the weight in the covariate "
            "distribution. Consider standardising to a population of your own.",
            FitWarning,
        )
    return weight
