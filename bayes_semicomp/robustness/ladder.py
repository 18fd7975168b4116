"""Where the short chains of a pool go: under narrow priors near alpha's posterior, and at fixed values far from it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..frailty import Law
from ..priors.distributions import Gamma, HalfNormal
from ..priors.settings import Prior, density_of
from .pool import Pool

TOP = 2.0
"""The ladder reaches at least so far."""
WIDE = HalfNormal(1.0)
_SCEPTICAL = HalfNormal(0.2)
"""Such priors are asked for most, and can land below the rungs that are near the posterior."""
_LEAST_DRAWS = 300
_LONGEST_STEP = 0.55
_WIDEST_RUNG = 0.25
_NEAR_RUNGS = 2
"""On each side of the posterior, two of its SDs apart."""
_FAR_FROM_EQUAL = 2.5


class Rung(NamedTuple):
    """A chain's frailty, and its draws as in ``Pool``."""

    law: Law
    alphas: np.ndarray
    values: np.ndarray

    @property
    def is_free(self) -> np.ndarray:
        """The draws in which every alpha was free to move."""
        return (self.alphas > 0).all(axis=1) & (min(self.law.free_index) >= 0)

    @property
    def free_alphas(self) -> np.ndarray:
        """Those draws, with one column if the arms share it."""
        return self.alphas[self.is_free, : len(self.law.free)].astype(float)

    @property
    def shows_the_likelihood(self) -> bool:
        """Whether its priors are so wide, and its draws so many, that a ladder can be placed by it."""
        densities = [density_of(prior) for prior in self.law.free.values()]
        is_wide = all(one.quantile(0.05) < 0.3 and one.quantile(0.95) > 1.2 for one in densities)
        return is_wide and self.is_free.sum() >= _LEAST_DRAWS


def rungs_around(anchor: Rung, top: float) -> list[Prior | float]:
    """The further chains' scales, from a chain under a wide prior."""
    alphas = anchor.free_alphas
    mean, sd = alphas.mean(), alphas.mean(axis=1).std()
    step = min(2 * sd, _LONGEST_STEP)
    spread = min(sd * math.sqrt(alphas.shape[1]), _WIDEST_RUNG)
    below = [place for k in range(_NEAR_RUNGS) if (place := mean - (k + 1) * step) + step > spread]
    above = [place for k in range(_NEAR_RUNGS) if (place := mean + (k + 1) * step) < top or not k]
    pull = 1 / (alphas.shape[1] * sd**2)
    near = [_landing_at(place, spread, pull * (place - mean) - place / WIDE.sd**2) for place in below + above]
    if below and below[-1] < 2 * spread:  # a gamma prior would leave out 0
        near[len(below) - 1] = HalfNormal(round(max(spread, below[-1]), 3))
    if below and below[-1] >= min(2 * spread, _WIDEST_RUNG):
        near.append(_SCEPTICAL)
    lowest, highest = min([mean, *below]), max([mean, *above])
    outside = _evenly(max(lowest, 0), 0) + _evenly(min(highest, top), top)
    far = _evenly(0, top) if _arms_differ(alphas) else outside
    for_slope = [_LONGEST_STEP / 2] * bool(anchor.law.selection)  # the curves are then not level at 0
    return list(dict.fromkeys([0.0, top, *for_slope, *far, *near]))


def _landing_at(place: float, spread: float, slope: float) -> Prior:
    """A prior of about that spread, whose log has there the slope that cancels the likelihood's."""
    if place < spread:
        return HalfNormal(round(spread, 3))
    rate = max(place / spread**2 - slope, 0.4 * place / spread**2)
    return Gamma(round(1 + (place / spread) ** 2, 3), round(rate, 3))


def _evenly(start: float, stop: float) -> list[float]:
    """Steps from after ``start`` to ``stop``."""
    count = math.ceil(abs(stop - start) / _LONGEST_STEP)
    return np.linspace(start, stop, count + 1)[1:].round(3).tolist()


def _arms_differ(alphas: np.ndarray) -> bool:
    """Whether the draws keep clear of equal alphas, along which the ladder must run."""
    gaps = alphas[:, 1:] - alphas[:, :1]
    if not gaps.size:
        return False
    mean = gaps.mean(axis=0)
    return mean @ np.linalg.solve(np.atleast_2d(np.cov(gaps.T)), mean) > _FAR_FROM_EQUAL**2 + len(mean) - 1


def pooled(rungs: Sequence[Rung], anchor: Rung, watched: Callable[[np.ndarray], np.ndarray]) -> Pool:
    """The ``anchor`` is the rung that placed the others. ``watched`` takes the values to the effects that matter."""
    values = np.concatenate([rung.values for rung in rungs])
    alphas = np.concatenate([rung.alphas for rung in rungs]).astype(float)
    shared = anchor.law.shared
    is_free = np.concatenate([rung.is_free & (rung.law.shared == shared) for rung in rungs])
    log_prior = np.where(is_free, [_log_prior(rung.law, alphas) for rung in rungs], np.nan)
    return Pool(
        alphas=alphas,
        values=values,
        watched=watched(values),
        chain=np.repeat(np.arange(len(rungs)), [len(rung.alphas) for rung in rungs]),
        log_prior=log_prior,
        shared=shared,
        selects=bool(anchor.law.selection),
        width=math.sqrt(np.linalg.eigvalsh(np.atleast_2d(np.cov(anchor.free_alphas.T)))[0]),
    )


def _log_prior(law: Law, alphas: np.ndarray) -> np.ndarray:
    if min(law.free_index) < 0:
        return np.full(len(alphas), -np.inf)
    pairs = zip(law.free.values(), law.free_arms, strict=True)
    return np.sum([density_of(prior).log_density(alphas[:, arm]) for prior, arm in pairs], axis=0)
