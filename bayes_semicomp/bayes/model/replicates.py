"""Replicating a cohort's follow-up under given hazards, with its own covariates, entry and censoring."""

from collections.abc import Callable

import numpy as np

from ...arrays import one_each
from ...combinations import Refused
from ...data.records import Records
from ...lives import event_times
from .joint import OBSERVED_WITH, HazardModel, Values

_ATTEMPTS = 30


def refuse_selection(model: HazardModel, purpose: str) -> None:
    if selection := model.law.selection:
        raise Refused.REPLICATES_SELECTION.error(purpose, f"a loading on {selection[0]}")


def replicate_follow_up(model: HazardModel, given: Values, rng: np.random.Generator) -> np.ndarray:
    """Each subject's time of death or censoring, under one draw of the variables that a PyMC model observes with.

    A missing covariate is drawn from its model. A late entrant's life is drawn again until it outlasts their entry.
    """
    refuse_selection(model, "Predictive sampling")
    records = model.structure.records
    values = {name: given.get(name, np.zeros(0)).reshape(1, 1, *model.shape_of(name)) for name in OBSERVED_WITH}
    hazards = model.hazards(values | {"scaled_coefficient": values["coefficient"] * model.term_scales})
    covariates = model.structure.covariates
    if (profiles := records.profiles) is not None:
        log_chance = profiles.log_weight + model.structure.covariate_model.log_chance(values["covariate_model"].ravel())
        covariates = covariates[one_each(profiles.subject, log_chance, rng)]
    death = np.full(len(records), -np.inf)
    for _ in range(_ATTEMPTS):
        if (again := death < records.observed_from).any():
            lives = event_times(hazards, covariates[again], records.arm[again], rng, hazards.centre_of(again))
            death[again] = lives[:, -1]
    censoring = np.empty(len(records))
    for arm in records.arms:
        censoring[records.arm == arm] = censoring_of(records, records.arm == arm)(rng)
    death = np.maximum(death, records.observed_from)
    return np.minimum(death if records.windows is None else records.windows.roundings[-1].record(death), censoring)


def censoring_of(records: Records, members: np.ndarray) -> Callable[[np.random.Generator], np.ndarray]:
    """A function that draws censoring times: the observed one, or for the dead a later one from the reverse KM."""
    end = records.end[members]
    died = np.isfinite(records.terminal_time[members])
    times = np.unique(end)
    curve = aalen_johansen(records.entry[members], end, np.where(died, 0, 1), times)
    before = np.r_[0.0, curve][np.searchsorted(times, end)]

    def draw(rng: np.random.Generator) -> np.ndarray:
        later = times[np.minimum(np.searchsorted(curve, rng.uniform(before, 1.0)), len(times) - 1)]
        return np.where(died, np.maximum(later, end), end)

    return draw


def aalen_johansen(entry: np.ndarray, exit_time: np.ndarray, cause: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The cumulative incidence of cause 1, with cause 2 competing and 0 censored. Without cause 2, it is 1 - KM."""
    seen = (entry == 0) | (entry < exit_time)
    entry = np.sort(np.where(entry[seen] > 0, entry[seen], -1.0))
    cause = cause[seen]
    distinct, place, leaving = np.unique(exit_time[seen], return_inverse=True, return_counts=True)
    at_risk = np.searchsorted(entry, distinct) - (np.cumsum(leaving) - leaving)
    free = np.cumprod(np.r_[1.0, 1 - np.bincount(place, cause > 0) / at_risk])[:-1]
    return np.cumsum(np.r_[0.0, free * np.bincount(place, cause == 1) / at_risk])[
        np.searchsorted(distinct, times, side="right")
    ]
