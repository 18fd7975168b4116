"""The working models of the events and of censoring: penalised Cox models over the bins, cross-fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..progress import tracked
from .baselines import baselines
from .bins import BinnedHistories, Spells
from .cox import Stratified, Stratum, relative_risk
from .folds import splits
from .regressors import Regressors
from .shrinkage import Penalty

_HIGHEST = 0.95
"""No working hazard is higher, so that every history stays possible."""
_TYPICAL_AFTER_EVENT = 1.0


@dataclass(frozen=True, eq=False)
class WorkingHazards:
    """The chance of a jump in a bin is the ``rate`` in the subject's ``fold``, times their ``risk``.

    Attributes:
        rate: (jump, bin, state, arm, fold).
        risk: (jump, ill, arm, subject), before and after the intermediate event.
        fold: Each subject's.
    """

    rate: np.ndarray
    risk: np.ndarray
    fold: np.ndarray

    @classmethod
    def of(
        cls, histories: BinnedHistories, arm: np.ndarray, columns: Sequence[Regressors], fold: np.ndarray
    ) -> "WorkingHazards":
        """``columns`` are those of each jump."""
        fits = [_JumpModel(histories, jump, arm, of_jump).cross_fitted(fold) for jump, of_jump in enumerate(columns)]
        rates, risks = zip(*fits, strict=True)
        return cls(np.array(rates), np.array(risks), fold)

    def select(self, subjects: np.ndarray, arms: Sequence[int]) -> "WorkingHazards":
        return WorkingHazards(self.rate[:, :, :, arms], self.risk[..., subjects][:, :, arms], self.fold[subjects])

    def in_bin(self, jump: int, bin: int, states: np.ndarray, ill: np.ndarray) -> np.ndarray:
        """The (state, arm, subject) hazards of some states, of which some are ``ill``."""
        return np.minimum(self.rate[jump, bin, states].take(self.fold, axis=-1) * self.risk[jump, ill], _HIGHEST)

    def of_losses(self, states: np.ndarray, arm: np.ndarray) -> np.ndarray:
        """The (bin, subject) hazards of censoring, along each subject's own states and in their own arm."""
        rate = self.rate[0, np.arange(len(states))[:, None], states, arm, self.fold]
        return np.minimum(rate * self.risk[0, 0, arm, np.arange(len(arm))], _HIGHEST)


class _JumpModel:
    """One jump's model, with a stratum for each arm. Death has strata before and after the intermediate event.

    The coefficients are partly pooled over the strata. The other events that have happened are covariates.
    """

    def __init__(self, histories: BinnedHistories, jump: int, arm: np.ndarray, columns: Regressors) -> None:
        graph = histories.graph
        self.arms = arm.max() + 1
        self.covariates = columns.values
        is_death = jump - 1 == graph.terminal
        others = [event for event in range(graph.intermediate if is_death else graph.terminal) if event != jump - 1]
        self.had = np.array([[event in state.had for event in others] for state in graph.states], dtype=float)
        self.phase = np.array([int(is_death and state.ill) for state in graph.states])
        self.phases = self.phase.max() + 1

        spells = histories.spells(jump)
        stratum = self.phase[spells.state] * self.arms + arm[spells.subject]
        strata = []
        for number in range(self.phases * self.arms):
            inside = Spells(*(part[stratum == number] for part in spells))
            design = np.c_[self.covariates[inside.subject], self.had[inside.state]]
            strata.append(Stratum(inside, design, np.ones(len(design), dtype=bool), histories.count))
        self.regression = Stratified(strata)

        phase_of, arm_of = np.divmod(np.arange(len(strata)), self.arms)
        by_column = columns.sizes_with(len(others), _TYPICAL_AFTER_EVENT)
        self.penalty = Penalty.pooling([arm_of, phase_of] if is_death else [arm_of], *by_column)

    def cross_fitted(self, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (bin, state, arm, fold) rates, and the (ill, arm, subject) risks."""
        whole = self.penalty.fit(self.regression)
        rates = []
        risk = np.empty((2, self.arms, len(fold)))
        for training, members in tracked(list(splits(fold)), "Fitting a hazard's model"):
            regression = self.regression.among(training)
            coefficient = self.penalty.refit(regression, whole)
            by_phase = coefficient.reshape(self.phases, self.arms, coefficient.shape[1])
            slopes, after_events = np.split(by_phase, [self.covariates.shape[1]], axis=-1)
            risk[..., members] = relative_risk(slopes @ self.covariates[members].T)
            by_state = np.exp(np.einsum("sae,se->sa", after_events[self.phase], self.had))
            rates.append(np.moveaxis(self._baselines(regression, coefficient)[self.phase], -1, 0) * by_state)
        return np.stack(rates, axis=-1), risk

    def _baselines(self, regression: Stratified, coefficient: np.ndarray) -> np.ndarray:
        """(phase, arm, bin)."""
        shape = (self.phases, self.arms, -1)
        events = np.reshape([stratum.events for stratum in regression.strata], shape)
        exposure = np.reshape(list(map(Stratum.exposure, regression.strata, coefficient)), shape)
        at_risk = np.reshape([stratum.size for stratum in regression.strata], shape)
        return np.array(list(map(baselines, events, exposure, at_risk)))
