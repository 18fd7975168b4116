"""The draws of a reference fit and of a ladder of short chains, which together answer for any prior on alpha.

A prior is a set of weights, from ``mixture``. A fixed value is read off the regression in ``surface``. Either way the
Monte Carlo error comes from a jackknife over stretches of every chain.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..errors import SemicompError
from ..frailty import Law
from .mixture import kernel, log_mixture, moved_to
from .surface import Surface, with_covariance

CONTRADICTED = 1 / 20
"""The likelihood ratio under which the data are said to contradict a value of alpha."""
_ANSWER_DRAWS = 4000
_BLOCKS = 16
_KERNELS = (0.1, 0.25, 0.5)
"""The widths to try, in SDs of alpha's posterior."""
_AMPLE = 800
_LEAST_WORTH = 150
"""The independent draws that an answer must be worth. Its estimate's error is then under 0.09 SDs."""
_HEAVIEST = 0.02
"""The weight of one draw at the edge of the pool is about the mass that lies beyond it."""
_NEAR = 0.45
"""How far away in alpha the draws lie that give a fixed value's posterior its shape."""


class Unanswerable(SemicompError):
    """The pool says too little of some prior or value. The message is the reason."""


class Answer(NamedTuple):
    """Equally weighted (draw, pair, world, time) ``values`` with their ``alphas``, and each chain's share in them.

    They are ``worth`` so many independent draws.
    """

    values: np.ndarray
    alphas: np.ndarray
    worth: float
    shares: np.ndarray


class _Weighted(NamedTuple):
    """(replicate, draw) weights, first with every block and then without each, and the alphas to which draws move."""

    weights: np.ndarray
    alphas: np.ndarray

    @property
    def size(self) -> float:
        return 1 / (self.weights[0] ** 2).sum()


@dataclass(frozen=True, eq=False)
class Pool:
    """Every chain's draws, one chain after another. The first is the reference's.

    Attributes:
        alphas: (draw, arm).
        values: (draw, pair, world, time) curves, on a scale with no bounds.
        watched: (draw, effect, time) main effects of every pair, on which the Monte Carlo error is judged.
        chain: Each draw's chain.
        log_prior: (chain, draw): the log density of each chain's prior at each draw. It is NaN for the draws that say
            nothing of alpha's likelihood, since some alpha was fixed or exactly 0.
        shared: Whether the arms had one alpha.
        selects: Whether the frailty acts on treatment or censoring.
        width: The SD of alpha's posterior under a wide prior, in the direction in which it is least.
    """

    alphas: np.ndarray
    values: np.ndarray
    watched: np.ndarray
    chain: np.ndarray
    log_prior: np.ndarray
    shared: bool
    selects: bool
    width: float

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _kept(self) -> np.ndarray:
        """(replicate, draw): all of them, and then all but one stretch of every chain."""
        counts = np.bincount(self.chain)
        block = _BLOCKS * (np.arange(len(self.chain)) - (np.cumsum(counts) - counts)[self.chain]) // counts[self.chain]
        return block != np.arange(-1, _BLOCKS)[:, None]

    @functools.cached_property
    def _free(self) -> np.ndarray:
        return ~np.isnan(self.log_prior[0])

    @functools.cached_property
    def _free_alphas(self) -> np.ndarray:
        return self.alphas[self._free, : 1 if self.shared else None]

    @functools.cached_property
    def _log_likelihood_weights(self) -> np.ndarray:
        """(replicate, free draw): the weights of a flat prior."""
        log_prior, chain = self.log_prior[:, self._free], self.chain[self._free]
        found = np.full((len(self._kept), len(chain)), -np.inf)
        for row, kept in zip(found, self._kept[:, self._free], strict=True):
            row[kept] = -log_mixture(log_prior[:, kept], chain[kept])
        return found

    @functools.cached_property
    def _surface(self) -> Surface:
        return Surface(self.alphas, degree=max(round(1.2 * self.alphas.mean(axis=1).max()), 3), odd=self.selects)

    @functools.cached_property
    def _slopes(self) -> np.ndarray:
        return self._surface.slopes(self.values)

    @functools.cached_property
    def _residuals(self) -> np.ndarray:
        return self.values - np.tensordot(self._surface.design, self._slopes, 1)

    @functools.cached_property
    def _watched_slopes(self) -> np.ndarray:
        """(replicate, term, effect, time)."""
        return np.array([self._surface.slopes(self.watched, kept) for kept in self._kept])

    def answer(self, law: Law) -> Answer:
        """The draws under a frailty's priors or fixed values, or else ``Unanswerable``."""
        answer = self._under_prior(law) if law.free else self._at_value(np.array(law.scales, dtype=float))
        if answer.worth < _LEAST_WORTH:
            raise Unanswerable(f"its answer would be worth only {answer.worth:.0f} independent draws")
        return answer

    def _at_value(self, alphas: np.ndarray) -> Answer:
        surface = self._surface
        if (alphas > (reach := self.alphas.max(axis=0)) + 1e-9).any():
            raise Unanswerable(f"its chains reach only to an alpha of {reach.min():.2g}")
        if surface.worth(alphas) < _LEAST_WORTH:
            raise Unanswerable("too few of its draws lie near there")
        weights = surface.weights(alphas)
        near = _resampled(special.softmax(-((self.alphas - alphas) ** 2).mean(axis=1) / (2 * _NEAR**2)))
        residuals = self._residuals.transpose(1, 3, 0, 2)
        spread = with_covariance(residuals[:, :, near], (residuals.mT * weights) @ residuals)
        (terms,) = surface.terms(alphas[None])
        means = np.tensordot(self._watched_slopes, terms, (1, 0))
        left = self.watched - np.tensordot(surface.design, self._watched_slopes[0], 1)
        return Answer(
            np.tensordot(terms, self._slopes, 1) + spread.transpose(2, 0, 3, 1),
            np.tile(alphas, (len(near), 1)),
            min(_worth(_jackknife_variance(means), left[near].var(axis=0)), surface.worth(alphas)),
            np.bincount(self.chain, weights),
        )

    def _under_prior(self, law: Law) -> Answer:
        if self.shared and not law.shared:
            raise Unanswerable("its arms share one alpha")
        tried = self._enough_smoothing(law)
        chosen = tried[-1]
        if chosen.weights[0].max() > _HEAVIEST:
            raise Unanswerable("that posterior of alpha lies at the edge of its chains, or beyond")
        means = self._watched_means(chosen)
        error = _jackknife_variance(means)
        if len(tried) > 1:  # the bias of smoothing grows with the square of the width
            rest = (_KERNELS[len(tried) - 2] / _KERNELS[len(tried) - 1]) ** 2
            error += ((means[0] - self._watched_means(tried[-2])[0]) / (1 - rest)) ** 2
        picked = _resampled(chosen.weights[0])
        draws = np.flatnonzero(self._free)[picked]
        terms = self._surface.terms(chosen.alphas[picked])
        watched = self.watched[draws] + np.tensordot(terms - self._surface.design[draws], self._watched_slopes[0], 1)
        return Answer(
            self._residuals[draws] + np.tensordot(terms, self._slopes, 1),
            chosen.alphas[picked],
            min(_worth(error, watched.var(axis=0)), chosen.size),
            np.bincount(self.chain[self._free], chosen.weights[0], len(self.log_prior)),
        )

    def _enough_smoothing(self, law: Law) -> list[_Weighted]:
        """Ever wider kernels, up to one that leaves ample draws or after which a wider one gains little."""
        tried: list[_Weighted] = []
        for share in _KERNELS:
            moved = moved_to(law, self._free_alphas, share * self.width, _KERNELS[-1] * self.width)
            log_weights = self._log_likelihood_weights + moved.log_prior
            if not np.isfinite(log_weights).any(axis=1).all():
                raise Unanswerable("none of its draws lies where that prior does")
            weighted = _Weighted(special.softmax(log_weights, axis=1), moved.alphas)
            if tried and tried[-1].size > _LEAST_WORTH and weighted.size < 1.25 * tried[-1].size:
                break
            tried.append(weighted)
            if weighted.size >= _AMPLE:
                break
        return tried

    def _watched_means(self, weighted: _Weighted) -> np.ndarray:
        """(replicate, effect, time)."""
        moves = weighted.weights @ (self._surface.terms(weighted.alphas) - self._surface.design[self._free])
        by_moves = np.einsum("rk,rket->ret", moves, self._watched_slopes)
        return np.tensordot(weighted.weights, self.watched[self._free], 1) + by_moves

    def likelihood(self, values: np.ndarray) -> np.ndarray:
        """Of each value as every arm's alpha, over that of the best alphas, whether equal or not.

        Past the last free draws it is NaN, unless it has fallen low before them.
        """
        alphas = self._free_alphas
        width = _KERNELS[-1] * self.width
        weights = special.softmax(self._log_likelihood_weights[0])
        edge = np.quantile(alphas.mean(axis=1), 1 - _HEAVIEST / 2)
        along = weights @ kernel(alphas, np.r_[values, edge], width)
        middle = [np.quantile(arm, [0.5], weights=weights, method="inverted_cdf") for arm in alphas.T]
        apart = weights @ np.prod(
            [kernel(arm[:, None], at, width) for arm, at in zip(alphas.T, middle, strict=True)], axis=0
        )
        ratios = along / max(along.max(), apart[0])
        return np.where((values > edge) & (ratios[-1] >= CONTRADICTED), np.nan, ratios[:-1])


def _resampled(weights: np.ndarray) -> np.ndarray:
    """Systematic resampling."""
    return np.searchsorted(np.cumsum(weights), (np.arange(_ANSWER_DRAWS) + 0.5) / _ANSWER_DRAWS)


def _jackknife_variance(means: np.ndarray) -> np.ndarray:
    return (_BLOCKS - 1) * means[1:].var(axis=0)


def _worth(error: np.ndarray, variance: np.ndarray) -> float:
    """For the worst effect, on average over the times, from (effect, time) variances of the mean and of the draws."""
    shares = np.divide(error, variance, out=np.zeros_like(error), where=variance > 1e-12)
    return 1 / max(shares.mean(axis=1).max(), 1 / _ANSWER_DRAWS)
