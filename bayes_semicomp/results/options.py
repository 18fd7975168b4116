"""Checking what is asked of a fit, which needs no fit and so can be done before one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..arms import Pair
from ..combinations import Refused
from ..data.cohort import Cohort
from ..data.records import Records
from ..episodes.departures import KINDS, allowed_by
from ..episodes.structure import Structure
from ..errors import (
    DataWarning,
    ExtrapolationWarning,
    OptionError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_times,
    listing,
    warn,
)
from ..identification.outcomes import AFTER, ANY, CONFOUNDER, EITHER, INTERMEDIATE, TERMINAL, WITHOUT, outcomes_of
from ..identification.worlds import DECOMPOSITIONS, World, worlds_for
from ..measures import MEASURES, Measure
from .outcomes import outcome_label, outcome_times


@dataclass(frozen=True)
class EffectOptions:
    """The arguments of ``fit.effects`` that are plain values."""

    measure: str = "risk"
    decomposition: str = "0,1"
    prevalence_draw: bool = False
    controlled: float | None = None
    covariate_uncertainty: bool = True
    draws: int | None = None
    tolerance: float | None = None
    outcome: str = TERMINAL

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, list(MEASURES))
        check_choice("decomposition", self.decomposition, DECOMPOSITIONS)
        if not isinstance(self.outcome, str):
            raise OptionError(f"outcome takes one name at a time; got {self.outcome!r}.")
        check_flag("prevalence_draw", self.prevalence_draw)
        check_flag("covariate_uncertainty", self.covariate_uncertainty)
        if self.controlled is not None:
            check_number("controlled", self.controlled, 0, 100, closed=True)
        if self.draws is not None:
            object.__setattr__(self, "draws", check_integer("draws", self.draws, 10, limits.DRAWS))
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, 1e-8, 1e-2, closed=True)

    @property
    def scale(self) -> Measure:
        return MEASURES[self.measure]

    def worlds(self, structure: Structure) -> tuple[World, ...]:
        """The worlds to solve, if the model supports them."""
        graph = structure.graph
        if self.outcome == CONFOUNDER and not graph.confounders:
            kind = "is measured at visits, so see states()" if graph.visit_levels else "is not declared"
            raise OptionError(f"outcome='confounder' needs a confounding event. This cohort's confounder {kind}.")
        if self.outcome == ANY and graph.visit_levels:
            raise Refused.ANY_EVENT_VISITS.error()
        check_choice("outcome", self.outcome, outcomes_of(graph))
        if self.prevalence_draw and self.outcome in (INTERMEDIATE, WITHOUT, AFTER, EITHER, ANY):
            raise Refused.PREVALENCE_OUTCOME.error(other=f"outcome={self.outcome!r}")
        if self.prevalence_draw and len(structure.duration_cuts) and structure.flexibility.kinds == KINDS:
            raise OptionError(f"{Refused.PREVALENCE_ADAPTIVE.message()} They are {list(allowed_by(KINDS, True))}.")
        if self.prevalence_draw and len(structure.duration_cuts):
            raise Refused.PREVALENCE_DURATION.error()
        if self.prevalence_draw and structure.records.visits:
            raise Refused.PREVALENCE_VISITS.error()
        return worlds_for(self.prevalence_draw, self.controlled)


def warn_of_competing_deaths(cohort: Cohort, options: EffectOptions) -> None:
    """Survival that is free of one event sounds as if everyone in it were alive."""
    if options.scale.survival and options.outcome not in (TERMINAL, EITHER, ANY):
        warn(
            f"With measure={options.measure!r}, those who died without {outcome_label(cohort, options.outcome)} count "
            f"as free of it. For survival in which all are alive, use outcome={EITHER!r} or {ANY!r}.",
            DataWarning,
        )


def checked_times(records: Records, given: Any) -> np.ndarray:
    """The times in order, unless they are so late that they must be in another unit."""
    times = check_times("times", given, limits.TIMES)
    longest = records.end.max()
    if times[-1] > 20 * longest:
        raise OptionError(
            f"The time {times[-1]:g} is over 20 times the longest follow-up, {longest:g}. Check its unit."
        )
    return times


def default_times(records: Records) -> np.ndarray:
    """51 times, up to a round one at which all the arms are still well followed."""
    last = records.well_followed
    digits = 1 - int(np.floor(np.log10(last)))
    return np.linspace(0, np.floor(last * 10.0**digits) / 10.0**digits, 51).round(digits + 3)


def table_times(records: Records) -> np.ndarray:
    """Up to five round times within the default span."""
    last = default_times(records)[-1]
    steps = 10.0 ** np.floor(np.log10(last / 5)) * np.array([1, 2, 2.5, 5, 10])
    step = steps[last / steps < 6][0]
    return np.round(step * np.arange(1, int(last / step + 1e-9) + 1), 12)


def resolve_times(records: Records, pairs: Sequence[Pair], given: Any, outcome: str = TERMINAL) -> np.ndarray:
    """The given times, with a warning if they lie outside the data of these pairs of arms, or else the default ones."""
    if given is None:
        return default_times(records)
    times = checked_times(records, given)
    shortest = min(map(records.of_pair, pairs), key=lambda timelines: timelines.supported_until)
    if shortest.extrapolated(times[-1]):
        cause = "is followed" if shortest.supported_until == shortest.follow_up else "shows all its hazards"
        warn(
            f"One arm {cause} only to {shortest.supported_until:g}. Later times are extrapolation, and are marked so.",
            ExtrapolationWarning,
        )
    if 0 < times[-1] < (first := outcome_times(records, outcome).min()) < np.inf:
        warn(f"Every time asked for is before the first {outcome} event, at {first:g}. Check their unit.", DataWarning)
    return times


def time_among(times: np.ndarray, time: float | None) -> float:
    """The one of ``times`` that is asked for, or else the last."""
    if time is None:
        return float(times[-1])
    if not (near := np.isclose(times, time, rtol=1e-5)).any():
        raise OptionError(f"time must be one of the analysis's times, {listing(times)}; got {time!r}.")
    return float(times[near][0])
