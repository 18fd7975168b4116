"""Predictive checks: each event's observed cumulative incidence against cohorts replicated from the model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...arms import Pair
from ...data.cohort import Cohort, captions_of, with_arm_names
from ...data.records import Records
from ...display import Tabled
from ...graph import Graph
from ...hazards import Hazards
from ...identification.curves import solve
from ...identification.problem import Problem
from ...identification.worlds import NATURAL
from ...results.draws import Draws
from ...results.intervals import Sample
from ...tasks import quietly
from ..model.replicates import aalen_johansen, censoring_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIMES = 40


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Tabled):
    """The result of ``Posterior.predictive_check``.

    Attributes:
        curves: For each arm, event and time: the ``observed`` Kaplan-Meier or Aalen-Johansen estimate, and the
            mean (``estimate``), ``sd`` and 95% limits of the same estimate over the replicated cohorts.
            Times that are not exact are first drawn from the posterior.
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
        from ...figures.checks import plot_predictive

        return plot_predictive(self.curves, self.tests, self.prior, captions_of(self.cohort), axes)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        verdict = "passed" if self.passed else "FAILED"
        return f"{'Prior' if self.prior else 'Posterior'} predictive check: {verdict}", self.tests.round(3)


def predictive_check(
    draws: Draws, versions: list[Records], hazards: Hazards, edges: np.ndarray, rng: np.random.Generator, *, prior: bool
) -> PredictiveCheck:
    """Replicate each arm under each of ``hazards``, with its own covariates, entry times and censoring distribution.

    The observed curves are the means over ``versions`` of the cohort with exact times.
    """
    records = versions[0]
    curves = []
    tests = []
    for arm in records.arms:
        members = records.arm == arm
        shown = [_times_for(records, members, event) for event in records.graph.events]
        grid = np.unique(np.concatenate([[0.0, records.end[members].max()], edges[:-1], *shown]))
        population = draws.population(members[records.profile_subject], uncertain=False).fixed()
        of_pair = hazards.of_pair(Pair.holding(arm, records.arm_count))
        with quietly():
            slots = solve(Problem(of_pair, population, [NATURAL[arm % 2]], grid, paths=True), 1e-2 if prior else 2e-3)
        censoring = censoring_of(records, members)
        for event, times in enumerate(shown):
            observed = np.mean([_observed(version, members, event, times) for version in versions], axis=0)
            replicates = [
                aalen_johansen(*_replicate(grid, incidence, rival, records.entry[members], censoring(rng), rng), times)
                for incidence, rival in _incidence(slots[:, :, 0], event, records.graph)
            ]
            sample = Sample(np.array(replicates))
            labels = {"arm": arm, "event": records.graph.names[event]}
            curves.append(pd.DataFrame(labels | {"time": times, "observed": observed} | sample.columns(0.95, None)))
            tests.append(labels | _test(observed, sample, members.sum()))
    tables = (pd.concat(curves, ignore_index=True), pd.DataFrame(tests))
    return PredictiveCheck(draws.cohort, prior, *(with_arm_names(draws.cohort, table) for table in tables))


def _observed(records: Records, members: np.ndarray, event: int, times: np.ndarray) -> np.ndarray:
    event_time = records.event_time[members, event]
    cause = np.where(np.isfinite(event_time), 1, 2 * np.isfinite(records.terminal_time[members]))
    return aalen_johansen(records.entry[members], np.minimum(event_time, records.end[members]), cause, times)


def _test(observed: np.ndarray, sample: Sample, subjects: int) -> dict[str, Any]:
    scale = sample.sd + 0.5 / subjects
    distance = (np.abs(np.vstack([observed, sample.values]) - sample.estimate) / scale).max(axis=1)
    p_value = (distance >= distance[0]).mean()
    return {"gap": np.abs(observed - sample.estimate).max(), "p_value": p_value, "passed": p_value >= 0.01}


def _incidence(slots: np.ndarray, event: int, graph: Graph) -> np.ndarray:
    """(draw, 2, time): the cumulative incidence of the event, and of death without it."""
    living, dead = np.split(np.clip(slots, 0, 1), 2, axis=-1)
    had = np.array([event in path.had for path in graph.paths])
    pair = ((living + dead)[..., had].sum(-1), dead[..., ~had].sum(-1))
    return np.maximum.accumulate(np.stack(pair[::-1] if event == graph.terminal else pair, axis=1), axis=-1)


def _times_for(records: Records, members: np.ndarray, event: int) -> np.ndarray:
    """Times that follow both the events and the clock, while a twentieth of the arm is still followed."""
    last = min(np.quantile(records.end[members], 0.95), records.follow_up)
    seen = records.event_time[members, event]
    seen = seen[seen <= last]
    at_events = np.quantile(seen, np.linspace(0, 1, _TIMES), method="nearest") if seen.size else []
    return np.unique(np.r_[np.linspace(0, last, _TIMES // 2), at_events])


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
    time = np.interp(level, total, grid, right=np.inf)
    cell = np.searchsorted(total, level).clip(1, len(grid) - 1)
    is_event = rng.random(len(entry)) * np.diff(total)[cell - 1] <= np.diff(event)[cell - 1]
    return entry, np.minimum(time, censoring), np.where(time <= censoring, np.where(is_event, 1, 2), 0)
