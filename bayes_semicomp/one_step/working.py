"""All the working models of a fit, and the inverse-probability weights that follow from them."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.records import Records
from .bins import GONE, LOSS, BinnedHistories, Bins
from .hazard_models import WorkingHazards
from .treatment import WorkingTreatment

_LEAST_TRIM = 10.0


class InverseWeights(NamedTuple):
    """(bin, subject): the ``inverse`` chance of the subject's arm and of being followed so far, and its ``limit``."""

    inverse: np.ndarray
    limit: np.ndarray


def default_trim(arm_sizes: np.ndarray) -> np.ndarray:
    """For each arm. It grows with the arm, so that trimming fades, and more slowly, so that nobody decides."""
    return np.maximum(np.sqrt(arm_sizes) * np.log(arm_sizes) / 5, _LEAST_TRIM)


@dataclass(frozen=True, eq=False)
class WorkingModels:
    """A weight may be at most its arm's ``trim`` times what it would be if no covariate or event mattered."""

    records: Records
    bins: Bins
    hazards: WorkingHazards
    treatment: WorkingTreatment
    trim: np.ndarray

    @functools.cached_property
    def histories(self) -> BinnedHistories:
        return BinnedHistories.of(self.records, self.bins)

    def _count(self, subjects: np.ndarray, bins: np.ndarray) -> np.ndarray:
        counts = np.zeros((len(self.bins) + 1, self.records.arm_count))
        np.add.at(counts, (bins, self.records.arm[subjects]), 1)
        return counts[:-1]

    @property
    def _limit_by_arm(self) -> np.ndarray:
        return self.trim * len(self.records) / self.records.arm_sizes

    @functools.cached_property
    def first_limit(self) -> np.ndarray:
        """Each subject's, before anyone is lost."""
        return self._limit_by_arm[self.records.arm]

    @functools.cached_property
    def _limit(self) -> np.ndarray:
        """(bin, arm), by Kaplan and Meier's estimate of being followed."""
        spells = self.histories.spells(LOSS)
        followed = np.cumsum(
            self._count(spells.subject, spells.first) - self._count(spells.subject, spells.stop), axis=0
        )
        lost = self._count(np.arange(len(self.records)), self.histories.when[LOSS])
        staying = np.cumprod(1 - lost / (followed + 1), axis=0)
        return self._limit_by_arm / staying

    def weights(self, subjects: np.ndarray) -> InverseWeights:
        """A subject's weight stays as it was once they are dead or lost."""
        arm = self.records.arm[subjects]
        states = self.histories.select(subjects).states(LOSS)
        losses = self.hazards.select(subjects, list(self.records.arms)).of_losses(states, arm)
        staying = np.cumprod(np.where(states == GONE, 1, 1 - losses), axis=0)
        return InverseWeights(1 / (self.treatment.chance[subjects] * staying), self._limit[:, arm])
