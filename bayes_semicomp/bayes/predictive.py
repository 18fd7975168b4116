"""Predictive checks: each event's observed cumulative incidence against cohorts replicated from the model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..data.events import CONFOUNDER, EVENTS, INTERMEDIATE, TERMINAL
from ..data.records import Records
from ..errors import check_integer
from ..identification.curves import Problem, solve
from ..identification.population import Population
from ..identification.worlds import NATURAL
from ..results.effects import captioned
from ..results.intervals import Sample
from ..tasks import quietly, task_rng

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .posterior import Posterior

_TIMES = 40


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """The result of ``Posterior.predictive_check``.

    Attributes:
        curves: For each arm, event and time: the ``observed`` Kaplan-Meier or Aalen-Johansen estimate, and the
            mean (``estimate``), ``sd`` and 95% limits of the same estimate over the replicated cohorts.
        tests: For each arm and event: the largest ``gap`` between observed and predicted, and the share of
            replicates that stray as far in standard deviations (``p_value``). Below 0.01 the check has failed.
    """

    cohort: Cohort
    prior: bool
    curves: pd.DataFrame
    tests: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether every observed curve is one that the model could have produced."""
        return bool(self.tests["passed"].all())

    def plot(self, *, axes: Any = None) -> "Figure":
        """The observed curves over the predictive bands, on ``axes`` with a row for each arm."""
        from ..reporting.check_plots import plot_predictive

        return plot_predictive(self, axes)

    def _headline(self) -> str:
        return f"{'Prior' if self.prior else 'Posterior'} predictive check: {'passed' if self.passed else 'FAILED'}"

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.tests.round(3).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return captioned(self._headline(), self.tests.round(3))


def predictive_check(posterior: "Posterior", prior: bool, draws: int) -> PredictiveCheck:
    """Replicate each arm with its own covariates, entry times and censoring distribution."""
    check_integer("draws", draws, 100, 4000)
    records, design, rng = posterior.cohort._records, posterior._design, task_rng(posterior.seed, 4)
    if prior:
        values = design.draw_prior(draws, rng)
        hazards = design.hazards(values, design.log_hazard(values))
    else:
        hazards = posterior._hazards.select(posterior._thinned(draws))
    curves, tests = [], []
    for arm in (0, 1):
        members = records.arm == arm
        shown = {event: _times_for(records, members, event) for event in records.events}
        grid = np.unique(np.concatenate([[0.0, records.end[members].max()], design.edges[:-1], *shown.values()]))
        population = Population.of(design.structure.covariates[members], posterior._entry_weight[members])
        with quietly():
            slots = solve(
                Problem(hazards, population, NATURAL[arm : arm + 1], grid, paths=True), 1e-2 if prior else 2e-3
            )
        for event, times in shown.items():
            exit_time = np.minimum(records.event_time[members, event], records.end[members])
            cause = np.where(
                np.isfinite(records.event_time[members, event]),
                1,
                2 * np.isfinite(records.event_time[members, TERMINAL]),
            )
            entry = records.entry[members]
            observed = aalen_johansen(entry, exit_time, cause, times)
            incidence, censor = _incidence(slots[:, :, 0], event, records), _censoring(records, members)
            sample = Sample(
                np.array(
                    [
                        aalen_johansen(*_replicate(grid, draw[0], draw[1], entry, censor(rng), rng), times)
                        for draw in incidence
                    ]
                )
            )
            labels = {"arm": arm, "event": EVENTS[event]}
            curves.append(pd.DataFrame(labels | {"time": times, "observed": observed} | sample.columns(0.95, None)))
            scale = sample.sd + 0.5 / members.sum()
            distance = (np.abs(np.vstack([observed, sample.values]) - sample.estimate) / scale).max(axis=1)
            p_value = (distance >= distance[0]).mean()
            tests.append(
                labels
                | {"gap": np.abs(observed - sample.estimate).max(), "p_value": p_value, "passed": p_value >= 0.01}
            )
    return PredictiveCheck(posterior.cohort, prior, pd.concat(curves, ignore_index=True), pd.DataFrame(tests))


def _times_for(records: Records, members: np.ndarray, event: int) -> np.ndarray:
    """Times that follow both the events and the clock, while a twentieth of the arm is still followed."""
    last = min(np.quantile(records.end[members], 0.95), records.follow_up)
    seen = records.event_time[members, event]
    seen = seen[seen <= last]
    at_events = np.quantile(seen, np.linspace(0, 1, _TIMES), method="nearest") if seen.size else []
    return np.unique(np.r_[np.linspace(0, last, _TIMES // 2), at_events])


def _incidence(slots: np.ndarray, event: int, records: Records) -> np.ndarray:
    """(draw, 2, time): the cumulative incidence of the event, and of death without it."""
    living, dead = np.split(np.clip(slots, 0, 1), 2, axis=-1)
    states = np.arange(living.shape[-1])
    had = {CONFOUNDER: np.isin(states, (1, 3, 4)), INTERMEDIATE: states >= len(states) // 2}.get(event)
    pair = (
        (dead.sum(-1), 0 * dead[..., 0])
        if had is None
        else ((living + dead)[..., had].sum(-1), dead[..., ~had].sum(-1))
    )
    return np.maximum.accumulate(np.stack(pair, axis=1), axis=-1)


def _censoring(records: Records, members: np.ndarray) -> Any:
    """A function that draws censoring times: the observed one, or for the dead a later one from the reverse KM."""
    end, died = records.end[members], np.isfinite(records.event_time[members, TERMINAL])
    times = np.unique(end)
    curve = aalen_johansen(records.entry[members], end, np.where(died, 0, 1), times)
    before = np.r_[0.0, curve][np.searchsorted(times, end)]

    def draw(rng: np.random.Generator) -> np.ndarray:
        later = times[np.minimum(np.searchsorted(curve, rng.uniform(before, 1.0)), len(times) - 1)]
        return np.where(died, np.maximum(later, end), end)

    return draw


def _replicate(
    grid: np.ndarray,
    event: np.ndarray,
    rival: np.ndarray,
    entry: np.ndarray,
    censoring: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Entry, exit and cause for subjects alive at entry, drawn from two cumulative incidences."""
    total = event + rival
    level = rng.uniform(np.minimum(np.interp(entry, grid, total), 1.0), 1.0)
    time, cell = np.interp(level, total, grid, right=np.inf), np.searchsorted(total, level).clip(1, len(grid) - 1)
    is_event = rng.random(len(entry)) * np.diff(total)[cell - 1] <= np.diff(event)[cell - 1]
    return entry, np.minimum(time, censoring), np.where(time <= censoring, np.where(is_event, 1, 2), 0)


def aalen_johansen(entry: np.ndarray, exit_time: np.ndarray, cause: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The cumulative incidence of cause 1, with cause 2 competing and 0 censored. Without cause 2, it is 1 - KM."""
    seen = (entry == 0) | (entry < exit_time)
    entry, cause = np.sort(np.where(entry[seen] > 0, entry[seen], -1.0)), cause[seen]
    distinct, place, leaving = np.unique(exit_time[seen], return_inverse=True, return_counts=True)
    at_risk = np.searchsorted(entry, distinct) - (np.cumsum(leaving) - leaving)
    free = np.cumprod(np.r_[1.0, 1 - np.bincount(place, cause > 0) / at_risk])[:-1]
    return np.cumsum(np.r_[0.0, free * np.bincount(place, cause == 1) / at_risk])[
        np.searchsorted(distinct, times, side="right")
    ]
