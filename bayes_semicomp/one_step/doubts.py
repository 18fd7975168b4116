"""Reasons not to trust a one-step estimate or its interval."""

import functools
from dataclasses import dataclass

import numpy as np

from ..arms import Pair
from ..data.cohort import Cohort
from ..data.pairs import for_pair
from ..errors import listing
from ..frequentist.bootstrap import few_centres
from ..identification.worlds import contrasts
from ..results.bands import LEAST_EVENTS
from ..results.effects import MAIN
from ..results.options import EffectOptions
from ..results.outcomes import outcome_times
from .curves import Averaging, Estimates
from .diagnostics import misrepresented, weights_at
from .working import WorkingModels

_FEW = 3
_DECIDING = 0.5
"""The share of an effect's variance that so few may not pass."""
_COARSE = 0.1
"""The share of the living who typically have their event at the very time of another's."""


@dataclass(frozen=True, eq=False)
class Doubts:
    """Checks of a pair's estimates at one ``time``, which is their last."""

    cohort: Cohort
    models: WorkingModels
    pair: Pair
    options: EffectOptions
    time: float

    def about(self, target: Averaging, estimates: Estimates) -> list[str]:
        by_few = self._few_events(target) or self._few_subjects(estimates)
        clustered = few_centres(self.models.records, "Standard errors are clustered by centre", target.weight)
        return by_few + self._unrepresented(target) + clustered

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        return weights_at(self.models, np.array([self.time])).trimmed[0]

    def _few_events(self, target: Averaging) -> list[str]:
        records = self.models.records
        counts = records.count_by_arm(
            (outcome_times(records, self.options.outcome) <= self.time) & (target.weight != 0)
        )
        arm = min(self.pair, key=counts.__getitem__)
        if counts[arm] >= LEAST_EVENTS or not self.time:
            return []
        return [
            f"By time {self.time:g} the arm {self.cohort.arms[arm]!r} has had {counts[arm]} of the outcome's events, "
            "so the intervals are too narrow. Report later times, or use the Bayesian fit."
        ]

    def _few_subjects(self, estimates: Estimates) -> list[str]:
        by_name = dict(zip(estimates.names, estimates.influence[:, :, -1].T, strict=True))
        effects = contrasts(estimates.names, self.options.decomposition)
        squares = {name: (by_name[effects[name][0]] - by_name[effects[name][1]]) ** 2 for name in MAIN}
        shares = {name: np.sort(parts)[-_FEW:].sum() / max(parts.sum(), 1e-24) for name, parts in squares.items()}
        worst = max(shares, key=shares.__getitem__)
        if shares[worst] <= _DECIDING:
            return []
        rows = self.models.records.index[np.argsort(-squares[worst])[:_FEW]]
        arms = for_pair(self.cohort, self.pair)
        return [
            f"A few subjects decide {worst} at time {self.time:g}{arms}: rows {listing(rows)} hold {shares[worst]:.0%} "
            "of its variance, so its interval is unreliable. If weights() shows large shares, report earlier times, "
            "ask for population='overlap', or set a lower trim. If not, the events are too few."
        ]

    def _unrepresented(self, target: Averaging) -> list[str]:
        arm = self.models.records.arm
        at_start = misrepresented(arm, self.models.first_weights.trimmed, target.weight, self.pair)
        cause = (
            "Its chances are wrong, or it lacks some kinds of subject, or a subgroup depends on the arm. Check "
            "treatment=, or ask for population='overlap'."
            if at_start
            else "Some subjects have no chance of being followed so long, as when the year of entry decides the "
            "censoring. Report earlier times."
        )
        return [
            f"At time {0 if at_start else self.time:g} the weights of the arm {self.cohort.arms[number]!r} stand for "
            f"{share:.0%} of the subjects, so the result rests on the hazards' models. {cause}"
            for number, share in (at_start or misrepresented(arm, self._weights, target.weight, self.pair)).items()
        ]


def coarse_times(models: WorkingModels) -> list[str]:
    """A sentence if so many events are tied that their order within a time matters."""
    records = models.records
    times, counts = np.unique(records.event_time[:, -2:], return_counts=True)
    times, counts = times[np.isfinite(times)], counts[np.isfinite(times)]
    followed = len(records) - np.searchsorted(np.sort(records.end), times)
    if not len(times) or (share := np.average((counts - 1) / followed, weights=counts)) <= _COARSE or counts.max() < 10:
        return []
    return [
        f"The times are coarse: {share:.0%} of those who are followed typically have an event at the same one. They "
        "are taken as exact, which biases the direct and indirect effects, though not the total. Use the Bayesian fit, "
        "which integrates over rounding."
    ]
