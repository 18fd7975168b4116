"""Each subject's part in the curves, and the standard errors and resamples that follow from those."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .. import limits
from ..arms import Pair
from ..errors import FitError, OptionError
from ..graph import State
from ..identification.worlds import World
from ..progress import tracked
from ..tasks import task_rng
from .forward import SLOPE, VALUE, ForwardPass
from .working import WorkingModels

_SUBJECTS_AT_ONCE = 1200
_NUMBERS_AT_ONCE = 10_000_000
_CLUSTERS_AT_ONCE = 1000
_ALONE = 1 - 1e-9


class Tally(NamedTuple):
    """What to keep of a pass: sums of the ``places`` by (sum, place) ``weights``, under a (time, bin) ``reading``."""

    places: list[State]
    weights: np.ndarray
    reading: np.ndarray


@dataclass(frozen=True, eq=False)
class Contributions:
    """What one pass gives.

    Attributes:
        plug_in: The (subject, sum, world, time) values under the working hazards.
        correction: The same of the weighted residuals.
        one_step: (target, bin, place, world), each target's mean of the two together.
        noise: (target, bin, world), about the variance of that, summed over the places.
        trimmed_from: The first bin in which each subject's weight was trimmed, or else the number of bins.
    """

    plug_in: np.ndarray
    correction: np.ndarray
    one_step: np.ndarray
    noise: np.ndarray
    trimmed_from: np.ndarray

    @classmethod
    def of(
        cls, models: WorkingModels, pair: Pair, worlds: Sequence[World], tally: Tally, targets: np.ndarray
    ) -> "Contributions":
        """Each row of ``targets`` has weights for the subjects, which add up to 1."""
        count = len(models.records)
        shape = (count, len(tally.weights), len(worlds), len(tally.reading))
        if len(targets) * np.prod(shape) > limits.CELLS:
            raise OptionError(f"{len(tally.reading):,} times are too many for {count:,} subjects. Ask for fewer.")
        parts = np.empty((2, *shape))
        one_step = np.zeros((len(targets), len(models.bins), 2 * len(tally.places), len(worlds)))
        noise = np.zeros((len(targets), len(models.bins), len(worlds)))
        trimmed_from = np.empty(count, dtype=int)
        size = min(_SUBJECTS_AT_ONCE, _NUMBERS_AT_ONCE // (len(models.bins) * shape[1] * shape[2]))
        for subjects in tracked(np.array_split(np.arange(count), -(-count // size)), "Effects"):
            forward = ForwardPass(models, pair, worlds, tally.places, subjects)
            weights = targets[:, subjects].T
            sums = np.empty((len(models.bins), len(tally.weights), *forward.mass.shape[1:]))
            for bin, mass in enumerate(forward):
                sums[bin] = np.tensordot(tally.weights, mass, 1)
                one_step[:, bin] += np.moveaxis((mass @ weights).sum(axis=1), -1, 0)
                noise[:, bin] += (np.einsum("pwi,pwi->wi", mass[:, SLOPE], mass[:, SLOPE]) @ weights**2).T
            parts[:, subjects] = np.tensordot(tally.reading, sums, 1).transpose(2, 4, 1, 3, 0)
            trimmed_from[subjects] = forward.trimmed_from
        if not np.isfinite(noise).all():
            raise FitError("Some weights are infinite. Set a lower trim.")
        return cls(parts[VALUE], parts[SLOPE], one_step, noise, trimmed_from)

    def influence(self, models: WorkingModels, target: np.ndarray, *, uncertain: bool) -> np.ndarray:
        """How far each subject moves each of a target's (sum, world, time) estimates.

        That includes the way through the treatment's coefficients, without which the standard errors are too large
        where the hazards are wrong. Half of a subject's own leverage is left out, as in the sandwich estimator HC2.
        """
        correction, plug_in = (part.reshape(len(target), -1) for part in (self.correction, self.plug_in))
        scores = models.treatment.scores
        weighted = target[:, None] * correction
        moved = weighted * (1 + (scores**2).sum(axis=1, keepdims=True) / 2) - scores @ (scores.T @ weighted)
        moved -= np.outer(target, target @ correction)
        if uncertain:
            moved += target[:, None] * (plug_in - target @ plug_in)
        return (moved - moved.mean(axis=0)).reshape(self.plug_in.shape)


def by_cluster(models: WorkingModels, influence: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The sums within any centres, each enlarged for the share of the target that it holds. One alone gives NaN."""
    count = len(influence)
    if (centres := models.records.centres) is None:
        return influence
    share = np.bincount(centres.place, np.abs(target)) / np.abs(target).sum()
    factor = 1 / np.sqrt(np.where(share < _ALONE, 1 - share, np.nan))
    summing = sparse.csr_array((factor[centres.place], (centres.place, np.arange(count))))
    return (summing @ influence.reshape(count, -1)).reshape(len(centres), *influence.shape[1:])


def multiplier_errors(clustered: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Sums of the clusters' influences with standard normal multipliers, which are the same for any estimates."""
    flat = clustered.reshape(len(clustered), -1)
    errors = np.zeros((count, flat.shape[1]))
    for block, first in enumerate(range(0, len(flat), _CLUSTERS_AT_ONCE)):
        part = flat[first : first + _CLUSTERS_AT_ONCE]
        errors += task_rng(seed, 8, block).standard_normal((count, len(part))) @ part
    return errors.reshape(count, *clustered.shape[1:])
