"""Whom the effects are averaged over: the cohort, a subgroup of it, or covariates from elsewhere."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data.cells import free_name
from ..data.records import Records
from ..episodes.structure import Structure
from ..errors import ExtrapolationWarning, FitWarning, OptionError, label_of, listing, suggestion, warn
from ..hazards import Hazards
from ..identification.curves import survival_to_entry
from ..identification.population import Population


def members_of(records: Records, subgroup: Any) -> np.ndarray:
    """Which profiles are in the subgroup. A function sees only the baseline: a later event defines no subgroup."""
    if not callable(subgroup):
        members = _checked(records, subgroup)[records.profile_subject]
    else:
        members = _checked(records, _asked(subgroup, records, records.encoding.frame, np.arange(len(records))))
        if (profiles := records.profiles) is not None:  # a subject with a gap is a member as far as its value is
            by_profile = np.asarray(_asked(subgroup, records, records.profile_frame, profiles.subject), dtype=bool)
            members = np.where(records.encoding.complete[profiles.subject], members[profiles.subject], by_profile)
    if not members.any():
        raise _not_a_subgroup(records)
    return members


def _asked(
    subgroup: Callable[[pd.DataFrame], Any], records: Records, covariates: pd.DataFrame, subject: np.ndarray
) -> Any:
    own = {"arm": records.arm[subject]}
    if (centres := records.centres) is not None:
        own["centre"] = centres.column[subject]
    baseline = covariates.assign(**{free_name(name, covariates): values for name, values in own.items()})
    try:
        return subgroup(baseline.set_axis(records.index[subject]))
    except (KeyError, AttributeError) as error:
        raise OptionError(f"A subgroup's function sees only the arm and the covariates, and failed: {error}") from error


def _checked(records: Records, subgroup: Any) -> np.ndarray:
    if isinstance(subgroup, pd.Series) and not subgroup.index.equals(records.index):
        if not subgroup.index.is_unique or not records.index.isin(subgroup.index).all():
            raise OptionError("The subgroup's index does not match the cohort's rows. Build it from cohort.to_frame().")
        subgroup = subgroup.loc[records.index]
    members = np.asarray(subgroup)
    if members.dtype != bool or members.shape != (len(records),):
        raise _not_a_subgroup(records)
    return members


def _not_a_subgroup(records: Records) -> OptionError:
    return OptionError(
        f"subgroup must hold true or false for each of the cohort's {len(records):,} subjects, "
        "and at least one true, as in subgroup=lambda rows: rows['age'] > 40."
    )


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
    seen = structure.scaling.apply(encoding.matrix)
    outside = ((covariates < seen.min(axis=0) - 1e-9) | (covariates > seen.max(axis=0) + 1e-9)).any(axis=0)
    if outside.any():
        names = ", ".join(np.array(encoding.names)[outside])
        warn(f"The population lies outside the cohort's range of {names}.", ExtrapolationWarning)
    if isinstance(given, pd.DataFrame):
        return Population.of(covariates), f"standardised to another population of {len(frame):,}"
    values = ", ".join(f"{name} = {label_of(value)}" for name, value in given.items() if name in encoding.frame)
    return Population.of(covariates), f"for a subject with {values}"


def at_every_centre(population: Population, hazards: Hazards) -> Population:
    """A population from elsewhere, spread over the cohort's centres by their sizes if the hazards depend on them."""
    centres = hazards.structure.records.centres
    if centres is None or hazards.centre_effect is None:
        return population
    count = len(population.rows)
    if count * len(centres) > limits.ROWS:
        raise OptionError(
            f"{count:,} distinct rows at {len(centres):,} centres are too many; the limit for their product is "
            f"{limits.ROWS:,}. Round the population's covariates, or give a sample of it."
        )
    rows = np.tile(population.rows, (len(centres), 1))
    return Population(rows, np.repeat(np.arange(len(centres)), count), np.kron(centres.weight, population.weight))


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
