"""What a placebo test makes up: a treatment or an intermediate event that follows the real one's causes."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..bayes.fitting import sample_posterior
from ..bayes.model.joint import HazardModel
from ..bayes.sampler.settings import Sampler
from ..data.cohort import Cohort, records_of
from ..data.columns.cells import free_name
from ..data.columns.sheet import Sheet
from ..data.covariates.profiles import find_profiles
from ..data.events.rounding import Rounding
from ..data.events.windows import Windows
from ..data.overlap import treatment_chances
from ..data.records import Records
from ..episodes.departures import ADAPTIVE
from ..episodes.grids import columns_of
from ..errors import FitError
from ..hazards import Hazards
from ..results.hazard_fit import draws_of

_SHORT_CHAIN = Sampler("nuts", chains=1, draws=200, tune=100)


class MadeUpTreatment(NamedTuple):
    """Arms drawn by the (subject, arm) ``chance`` of the real ones."""

    chance: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort) -> "MadeUpTreatment":
        return cls(treatment_chances(records_of(cohort)))

    def given_to(self, records: Records, rng: np.random.Generator) -> Records:
        arm = (rng.random((len(records), 1)) > self.chance.cumsum(axis=1)[:, :-1]).sum(axis=1)
        if len(np.unique(arm)) < records.arm_count:
            raise FitError("A made-up arm got no subjects, since the real one is so small.")
        centres = records.centres and dataclasses.replace(records.centres, arm=arm)
        return dataclasses.replace(records, arm=arm, centres=centres)


class MadeUpIntermediate(NamedTuple):
    """An event drawn from the real one's ``cumulative`` hazard, which is linear between each subject's ``times``.

    That hazard is the adaptive model's with no frailty, given the arm, the covariates, the centre and the confounders
    so far. Nothing else ties the event to death.
    """

    times: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def of(cls, cohort: Cohort) -> "MadeUpIntermediate":
        model = HazardModel.of(cohort, "none", None, None, None, None, model=ADAPTIVE).with_priors(None)
        hazards = draws_of(sample_posterior(cohort, model, _SHORT_CHAIN, 0, False)).typical()
        records = records_of(cohort)
        shared = np.r_[model.edges, records.visits.times if records.visits else []]
        own = np.minimum(records.event_time[:, records.graph.confounders], model.edges[-1])
        times = np.sort(np.c_[np.tile(shared, (len(records), 1)), own])
        passing = np.diff(times) * _intermediate_hazard(hazards, model.edges, times[:, :-1])
        return cls(times, np.cumsum(np.c_[np.zeros(len(records)), passing], axis=1))

    def given_to(self, records: Records, rng: np.random.Generator) -> Records:
        waits = rng.exponential(size=len(records))
        time = np.array([np.interp(*own, right=np.inf) for own in zip(waits, self.cumulative, self.times, strict=True)])
        windows = records.windows
        end = records.end if windows is None else rng.uniform(windows.end_earliest, windows.end_latest)
        time[time >= end] = np.inf
        event_time = records.event_time.copy()
        event_time[:, records.graph.intermediate] = np.where(time < end, np.minimum(time, records.end), np.inf)
        windows = windows and _with_dates(windows, records.graph.intermediate, time)
        return dataclasses.replace(records, event_time=event_time, windows=windows)


def _intermediate_hazard(hazards: Hazards, edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """One draw's hazard just after (subject, place) times. A subject with gaps has the mean of their profiles."""
    structure = hazards.structure
    records = structure.records
    event = records.graph.intermediate
    subjects = np.arange(len(records))
    arm = records.arm[:, None]
    piece = np.searchsorted(edges[1:-1], times, side="right")
    period = structure.period_at((edges[piece] + edges[piece + 1]) / 2)
    covariates = pd.DataFrame(structure.covariates).groupby(records.profile_subject).mean().to_numpy()
    predictors = hazards.predictors(covariates, hazards.centre_of(subjects))[0]
    by_covariates = predictors[arm, structure.channels.of_hazard[event, 0, period], subjects[:, None]]
    by_state = hazards.log_ratios.state[0][event, arm, 0, _levels(records, times), period, 0]
    baseline = structure.baseline_of(event, ill=False)
    rates = np.array([hazards.rate[0, columns_of(hazards.grid, each, baseline)] for each in records.arms])
    return rates[arm, piece] * np.exp(by_covariates + by_state)


def _levels(records: Records, times: np.ndarray) -> np.ndarray:
    """The confounders' level just after (subject, place) times."""
    if (visits := records.visits) is not None:
        return np.take_along_axis(visits.value, np.searchsorted(visits.times, times, side="right") - 1, axis=1)
    level = np.zeros(times.shape, dtype=np.int64)
    for event in records.graph.confounders:
        level += (records.event_time[:, [event]] <= times) << event
    return level


def _with_dates(windows: Windows, event: int, time: np.ndarray) -> Windows:
    """With one event at these times. In the period in which follow-up ends, only that period is known."""
    arrays = {name: getattr(windows, name).copy() for name in ("earliest", "latest", "undated", "unsure")}
    in_last_period = np.isfinite(time) & (time > windows.end_earliest)
    arrays["earliest"][:, event] = np.where(in_last_period, windows.end_earliest, time)
    arrays["latest"][:, event] = np.where(in_last_period, windows.end_latest, time)
    arrays["undated"][:, event] = arrays["unsure"][:, event] = False
    roundings = tuple(Rounding() if place == event else old for place, old in enumerate(windows.roundings))
    return dataclasses.replace(windows, **arrays, roundings=roundings)


def with_real_arm(records: Records) -> Records:
    """Without it, the real treatment's own effect would pass for a curve in the propensity score."""
    real_arm = pd.Categorical.from_codes(records.arm, list(map(str, records.arms)))
    has_confounder = records.graph.confounders or records.visits
    events = [event for event in records.encoding.terms if has_confounder or event != "confounder"]
    encoding = records.encoding.with_factor(free_name("real_arm", records.encoding.frame), real_arm, events)
    widened = dataclasses.replace(records, encoding=encoding)
    profiles = records.profiles and dataclasses.replace(records.profiles, matrix=widened.by_profile(encoding.encode))
    return dataclasses.replace(widened, profiles=profiles)


def without_covariates(records: Records, names: Sequence[str]) -> Records:
    """As if these had never been measured."""
    if not names:
        return records
    encoding = records.encoding.without(names)
    profiles = find_profiles(Sheet(encoding.frame), encoding, records.end) if records.profiles else None
    return dataclasses.replace(records, encoding=encoding, profiles=profiles)
