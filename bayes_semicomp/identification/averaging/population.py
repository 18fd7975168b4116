"""The subjects that curves are averaged over. For their random weights see Rubin (1981), "The Bayesian bootstrap"."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import distinct_rows
from ...hazards import Hazards
from ...tasks import task_rng

type Weigher = Callable[[np.ndarray], np.ndarray]
"""From the numbers of draws to their weights, on any scale, with an axis of draws first."""


class Weighing(NamedTuple):
    """The ``typical`` weight of each of a cohort's profiles, and the means to ``weigh`` them in each draw."""

    typical: np.ndarray
    weigh: Weigher


@dataclass(frozen=True, eq=False)
class Population:
    """Distinct standardised covariate rows with any ``centre`` of each, their total weight, and that in each draw.

    It may be several ``targets``, each with weights of its own on the same rows.
    """

    rows: np.ndarray
    centre: np.ndarray | None
    weight: np.ndarray
    weigh: Weigher | None = None
    targets: int = 1

    @classmethod
    def of(
        cls,
        covariates: np.ndarray,
        weight: np.ndarray | None = None,
        *,
        centre: np.ndarray | None = None,
        seed: int | None = None,
        counts: np.ndarray | None = None,
    ) -> "Population":
        """Fixed weights; or Bayesian-bootstrap weights from ``seed``; or a bootstrap's (draw, subject) ``counts``."""
        rows, centre, place = distinct_at_centres(covariates, centre)
        weight = np.ones(len(place)) if weight is None else weight
        total = np.bincount(place, weight)
        if counts is not None:
            return cls(rows, centre, total, functools.partial(_resampled_weights, place, weight, counts))
        if seed is None or len(rows) == 1:
            return cls(rows, centre, total)
        # A row's weight is a sum of exponentials: exactly gamma for equal weights, and matched to one otherwise.
        scale = np.bincount(place, weight**2) / total
        # NumPy has other algorithms above, at and below a shape of 1, so rounding noise would change a seed's draws.
        shape = 1.0 if len(rows) == len(place) else np.round(total / scale, 9)
        return cls(rows, centre, total, functools.partial(_gamma_weights, seed, shape, scale))

    @classmethod
    def of_profiles(
        cls, part: np.ndarray, covariates: np.ndarray, centre: np.ndarray | None, profiles: Weighing
    ) -> "Population":
        """A ``part`` of each profile, whose weight is new in each draw. The rest is as in ``of_groups``."""
        rows, centre, place = distinct_at_centres(covariates, centre)
        weigh = functools.partial(_profile_weights, place, part, profiles.weigh)
        return cls(rows, centre, _by_row(place, part, profiles.typical), weigh)

    @classmethod
    def of_groups(
        cls, parts: np.ndarray, covariates: np.ndarray, centre: np.ndarray | None, profiles: Weighing
    ) -> "Population":
        """A target for each row of the (group, profile) ``parts``, all from the same weights on the profiles.

        The covariates and any centres are those of the parts that are not 0, in their order.
        """
        rows, centre, place = distinct_at_centres(covariates, centre)
        group, profile = np.nonzero(parts)
        shape = (len(parts) * len(rows), parts.shape[1])
        spread = sparse.csr_array((parts[group, profile], (group * len(rows) + place, profile)), shape)
        typical = (spread @ profiles.typical).reshape(len(parts), -1)
        weigh = functools.partial(_group_weights, spread, typical, profiles.weigh)
        return cls(rows, centre, (typical / typical.sum(axis=1, keepdims=True)).mean(axis=0), weigh, len(parts))

    def fixed(self) -> "Population":
        """The same rows, with their total weights in every draw."""
        return Population(self.rows, self.centre, self.weight)

    def weights(self, draws: np.ndarray) -> np.ndarray:
        """(draw, target, row) weights that sum to 1."""
        weights = np.tile(self.weight, (len(draws), 1)) if self.weigh is None else self.weigh(draws)
        weights = weights.reshape(len(draws), self.targets, -1)
        return weights / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Batch:
    """A few draws of a pair's hazards, their ``numbers`` in the fit, and the population that they are averaged over."""

    hazards: Hazards
    numbers: np.ndarray
    population: Population

    @functools.cached_property
    def weights(self) -> np.ndarray:
        return self.population.weights(self.numbers)


def bayesian_bootstrap(seed: int, count: int, draws: np.ndarray) -> np.ndarray:
    """(draw, subject) weights."""
    return _gamma_weights(seed, 1.0, np.ones(count), draws)


def distinct_at_centres(
    covariates: np.ndarray, centre: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """The distinct rows, their centres, and each row's place among them."""
    if centre is None:
        rows, place = distinct_rows(covariates)
        return rows, None, place
    rows, place = distinct_rows(np.c_[covariates, centre])
    return rows[:, :-1], rows[:, -1].astype(np.int64), place


def _by_row(place: np.ndarray, part: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The profiles' weights, summed over the row at which each one that counts has its ``place``."""
    return np.bincount(place, (weight * part)[part > 0])


def _profile_weights(place: np.ndarray, part: np.ndarray, weigh: Weigher, draws: np.ndarray) -> np.ndarray:
    return np.array([_by_row(place, part, in_draw) for in_draw in weigh(draws)])


def _group_weights(spread: sparse.csr_array, typical: np.ndarray, weigh: Weigher, draws: np.ndarray) -> np.ndarray:
    """A group that a resample leaves empty keeps its typical weights."""
    weights = np.array([spread @ in_draw for in_draw in weigh(draws)]).reshape(len(draws), *typical.shape)
    draw, group = np.nonzero(~weights.any(axis=-1))
    weights[draw, group] = typical[group]
    return weights


def _resampled_weights(place: np.ndarray, weight: np.ndarray, counts: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(place, weight * counts[draw]) for draw in draws])


def _gamma_weights(seed: int, shape: float | np.ndarray, scale: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return scale * [task_rng(seed, 1, draw).standard_gamma(shape, len(scale)) for draw in draws]
