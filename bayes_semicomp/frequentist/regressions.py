"""The regressions into which the likelihood factors without a frailty: Cox models, and logits for visits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import logit_information
from ..episodes.grids import Jumps, columns_of
from ..episodes.table import EpisodeTable
from ..errors import FitError
from .partial_likelihood import partial_likelihood

FINITE, INFINITE, NOT_ESTIMABLE = range(3)
_LARGEST_PREDICTOR = 60.0

type Derivatives = Callable[[np.ndarray], tuple]


@dataclass(frozen=True, eq=False)
class Maximum:
    """An infinite coefficient is left where the likelihood stops rising, and one that is not estimable at 0."""

    coefficient: np.ndarray
    kind: np.ndarray
    value: float
    information: np.ndarray
    extra: tuple

    def standard_errors(self) -> np.ndarray:
        finite = self.kind == FINITE
        errors = np.where(self.kind == INFINITE, np.inf, np.nan)
        errors[finite] = np.sqrt(np.diag(np.linalg.inv(self.information[np.ix_(finite, finite)])))
        return errors


def newton(derivatives: Derivatives, reach: np.ndarray) -> Maximum:
    """Maximise a concave log-likelihood from 0. ``reach`` is the largest size of each design column."""
    coefficient = np.zeros(len(reach))
    step = np.zeros(len(reach))
    value, score, information, *extra = derivatives(coefficient)
    free = _estimable(information)
    for _ in range(100):
        block = information[free][:, free]
        step[free] = np.linalg.solve(block + 1e-13 * np.eye(len(block)), score[free])
        if not step @ score > 1e-10:
            break
        length = min(1.0, 8 / (np.abs(step) @ reach))
        while length > 1e-8:
            trial = derivatives(coefficient + length * step)
            if trial[0] >= value - 1e-12 * abs(value):
                break
            length /= 2
        else:
            break
        coefficient = coefficient + length * step
        value, score, information, *extra = trial
        if (np.abs(coefficient) * reach).max() > _LARGEST_PREDICTOR:
            break
    else:
        raise FitError("A Cox model did not converge in 100 Newton steps.")
    # At a finite maximum the next step is tiny. On the way to infinity it stays large while the gain vanishes.
    kind = np.where(free, np.where(np.abs(step) * reach > 0.02, INFINITE, FINITE), NOT_ESTIMABLE)
    if (kind != INFINITE).all():
        coefficient = coefficient + step
        value, _, information, *extra = derivatives(coefficient)
    return Maximum(coefficient, kind, value, information, tuple(extra))


def _estimable(information: np.ndarray) -> np.ndarray:
    """The terms that carry information beyond the terms before them."""
    rest = information.copy()
    free = np.zeros(len(information), dtype=bool)
    floor = 1e-9 * np.maximum(np.diag(information), 1.0)
    for j in range(len(rest)):
        if rest[j, j] > floor[j]:
            free[j] = True
            rest -= rest[j, :, None] * (rest[j] / rest[j, j])
    return free


class CoxModel:
    """One arm's model of one event, stratified if the event has two baselines."""

    def __init__(self, table: EpisodeTable, grid: Jumps, arm: int, event: int, efron: bool) -> None:
        self.arm = arm
        self.event = event
        self.efron = efron
        predictor = table.structure.hazard_predictors[event]
        self.terms = table.structure.places_of(predictor)
        spans = [
            columns_of(grid, arm, place) for place, baseline in enumerate(grid.baselines) if baseline.event == event
        ]
        self.columns = slice(spans[0].start, spans[-1].stop)
        self.episodes = rows = table.observed(arm, event)
        first, last = np.zeros((2, len(rows)), dtype=np.int64)
        for baseline in np.unique(rows.baseline):
            mask = rows.baseline == baseline
            for bound, time, phase in ((first, rows.start, rows.start_phase), (last, rows.stop, rows.stop_phase)):
                column, offset = grid.locate(arm, baseline, time[mask], phase[mask])
                bound[mask] = column + offset - self.columns.start
        used = np.flatnonzero(first < last)
        used = used[np.argsort(last[used], kind="stable")]
        rows = rows.select(used)
        self.first = first[used]
        self.last = last[used]
        self.status = rows.status
        self.subject = rows.subject
        self.design = np.ascontiguousarray(table.structure.design(rows, predictor))

    def derivatives(self, coefficient: np.ndarray, weight: np.ndarray, time_weight: np.ndarray) -> tuple:
        """See ``partial_likelihood``; ``weight`` is by episode."""
        return partial_likelihood(
            coefficient, self.design, self.first, self.last, self.status, weight, time_weight, self.efron
        )

    def maximise(self, counts: np.ndarray) -> Maximum:
        """The fit with each subject taken ``counts`` times. ``extra`` holds the jumps and the risk sets' means."""
        weight = counts[self.subject]
        ones = np.ones(self.columns.stop - self.columns.start)
        reach = np.abs(self.design).max(axis=0, initial=0.0)
        return newton(lambda coefficient: self.derivatives(coefficient, weight, ones), reach)


class VisitModel:
    """One arm's multinomial logit of the confounder's level at each visit."""

    def __init__(self, table: EpisodeTable, arm: int) -> None:
        assert table.transitions is not None
        structure = table.structure
        rows = table.in_arm(table.transitions, arm)
        self.arm = arm
        self.subject = rows.subject
        self.terms = structure.places_of(*structure.visit_predictors)
        self.design = structure.design(rows, structure.visit_predictors[0])
        self.outcome = rows.outcome[:, None] == np.arange(1, structure.graph.levels)

    def maximise(self, counts: np.ndarray) -> Maximum:
        weight = counts[self.subject]
        design = self.design
        targets = range(self.outcome.shape[1])

        def derivatives(coefficient: np.ndarray) -> tuple:
            predictor = design @ coefficient.reshape(len(targets), -1).T
            normaliser = np.logaddexp.reduce(predictor, axis=1, initial=0.0)
            chance = np.exp(predictor - normaliser[:, None])
            value = weight @ ((predictor * self.outcome).sum(axis=1) - normaliser)
            score = ((self.outcome - chance).T * weight) @ design
            return value, score.ravel(), logit_information(design, chance, weight)

        return newton(derivatives, np.tile(np.abs(design).max(axis=0, initial=0.0), len(targets)))
