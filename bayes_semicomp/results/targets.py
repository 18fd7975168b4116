"""Whom effects are averaged over: covariates from elsewhere, or the cohort with its late entrants weighted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data.overlap import OVERLAP
from ..episodes.structure import Structure
from ..errors import ExtrapolationWarning, FitWarning, OptionError, label_of, listing, suggestion, warn
from ..hazards import Hazards
from ..identification.averaging.population import Population
from ..identification.curves import survival_to_entry

IN_OVERLAP = "in the overlap population"


def is_overlap(population: Any) -> bool:
    return isinstance(population, str) and population == OVERLAP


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
        raise OptionError(
            f"population must be 'overlap', a DataFrame, or a mapping from covariates to values; got {given!r}."
        )
    frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame([given])
    covariates = structure.covariates_at(encoding.cleaned(frame))
    terms = covariates[:, : structure.encoded]
    seen = structure.scaling.apply(encoding.matrix)
    outside = ((terms < seen.min(axis=0) - 1e-9) | (terms > seen.max(axis=0) + 1e-9)).any(axis=0)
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
