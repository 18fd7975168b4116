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
_SUBJECTS_AT_ONCE = 5000


class InverseWeights(NamedTuple):
    """(bin, subject): the ``inverse`` chance of the subject's arm and of being followed so far, and its ``limit``."""

    inverse: np.ndarray
    limit: np.ndarray

    @property
    def trimmed(self) -> np.ndarray:
        return np.minimum(self.inverse, self.limit)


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
    is_normalised: bool = True

    @functools.cached_property
    def histories(self) -> BinnedHistories:
        return BinnedHistories.of(self.records, self.bins)

    def weights(self, subjects: np.ndarray) -> InverseWeights:
        """As the estimator uses them."""
        factor = self._normaliser[:, self.records.arm[subjects]] if self.is_normalised else 1.0
        return InverseWeights(*(factor * values for values in self.raw_weights(subjects)))

    def raw_weights(self, subjects: np.ndarray) -> InverseWeights:
        """A subject's weight stays as it was once they are dead or lost."""
        arm = self.records.arm[subjects]
        states = self.histories.select(subjects).states(LOSS)
        losses = self.hazards.select(subjects, list(self.records.arms)).of_losses(states, arm)
        staying = np.cumprod(np.where(states == GONE, 1, 1 - losses), axis=0)
        return InverseWeights(1 / (self.treatment.chance[subjects] * staying), self._limit[:, arm])

    @property
    def first_weights(self) -> InverseWeights:
        """Each subject's, before anyone is lost."""
        return InverseWeights(1 / self.treatment.chance, self._limit_by_arm[self.records.arm])

    def in_parts(self) -> list[np.ndarray]:
        """The subjects, a few at a time."""
        return np.array_split(np.arange(len(self.records)), -(-len(self.records) // _SUBJECTS_AT_ONCE))

    @property
    def _limit_by_arm(self) -> np.ndarray:
        return self.trim * len(self.records) / self.records.arm_sizes

    @functools.cached_property
    def _limit(self) -> np.ndarray:
        """(bin, arm), by Kaplan and Meier's estimate of being followed."""
        spells = self.histories.spells(LOSS)
        followed = np.cumsum(self._count(spells.subject, spells.first) - self._count(spells.subject, spells.stop), 0)
        lost = self._count(np.arange(len(self.records)), self.histories.when[LOSS])
        return self._limit_by_arm / np.cumprod(1 - lost / (followed + 1), axis=0)

    def _count(self, subjects: np.ndarray, bins: np.ndarray) -> np.ndarray:
        counts = np.zeros((len(self.bins) + 1, self.records.arm_count))
        np.add.at(counts, (bins, self.records.arm[subjects]), 1)
        return counts[:-1]

    @functools.cached_property
    def _normaliser(self) -> np.ndarray:
        """(bin, arm): makes the weights of those who are followed add up to the cohort's survivors in that arm.

        The survivors are the weighted Kaplan-Meier estimate. With the right models the factor tends to 1.
        """
        bin = np.arange(len(self.bins))[:, None]
        followed, dying = np.zeros((2, len(bin), self.records.arm_count))
        for subjects in self.in_parts():
            lost, *_, dead = self.histories.when[:, subjects]
            weights = self.raw_weights(subjects).trimmed
            in_arm = np.eye(self.records.arm_count)[self.records.arm[subjects]]
            followed += weights * ((bin < lost) & (bin <= dead)) @ in_arm
            dying += weights * (bin == dead) @ in_arm
        staying = 1 - np.divide(dying, followed, out=np.zeros_like(dying), where=followed > 0)
        alive = len(self.records) * np.cumprod(np.vstack([np.ones(len(self.trim)), staying[:-1]]), axis=0)
        return np.divide(alive, followed, out=np.ones_like(alive), where=(followed > 0) & (alive > 0))
