"""Baseline hazards over the bins, which are positive everywhere and follow any heaps.

Breslow's baseline is 0 wherever the training folds have no event, and its ratio between arms is then unbounded.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .shrinkage import Penalty

_RAMPS = 12
_ORDINARY = 3.0
_PRIOR_EVENTS = 4.0 ** np.arange(-1, 8)


def baselines(events: np.ndarray, exposure: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """(arm, bin) rates: a smooth curve, times a factor for each bin, times one for each arm in each bin."""
    excess = np.array(list(map(_excess_risk, exposure, at_risk)))
    exposure = exposure / excess
    rate = _smooth(events, exposure)
    rate *= _shrunk_ratio(events.sum(axis=0), (rate * exposure).sum(axis=0))
    return rate * _shrunk_ratio(events, rate * exposure) / excess


def _excess_risk(exposure: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """How far each bin's mean risk lies beyond ordinary bounds, which is taken out before smoothing.

    It is 1 unless a covariate all but decides the time, as the year of entry does that of censoring.
    """
    if not len(seen := np.flatnonzero((at_risk > 0) & (exposure > 0))):
        return np.ones(len(at_risk))
    log_mean = np.interp(np.arange(len(at_risk)), seen, np.log(exposure[seen] / at_risk[seen]))
    return np.exp(log_mean - log_mean.clip(-_ORDINARY, _ORDINARY))


def _smooth(events: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Poisson regression on a piecewise-linear random walk, which is partly pooled over the arms."""
    arms, bins = events.shape
    ramps = (np.linspace(0, _RAMPS, bins)[:, None] - np.arange(_RAMPS)).clip(0, 1)
    basis = np.c_[np.ones(bins), ramps - ramps.mean(axis=0)]
    crude = (events.sum() + 0.5) / (exposure.sum() + bins)

    is_ramp = np.arange(_RAMPS + 1) > 0
    penalty = Penalty.pooling([np.arange(arms)], 1 * is_ramp, np.where(is_ramp, 0.3, 2.0))
    mode = penalty.fit(_Poisson(basis, events, crude * exposure))
    return crude * np.exp(penalty.coefficient(mode.parts) @ basis.T)


class _Poisson(NamedTuple):
    """For each arm, a regression of its events in each bin."""

    basis: np.ndarray
    events: np.ndarray
    exposure: np.ndarray

    def _expected(self, coefficient: np.ndarray) -> np.ndarray:
        return np.exp(coefficient @ self.basis.T) * self.exposure

    def score(self, coefficient: np.ndarray) -> np.ndarray:
        return ((self.events - self._expected(coefficient)) @ self.basis).ravel()

    def information(self, coefficient: np.ndarray) -> np.ndarray:
        return linalg.block_diag(*(self.basis.T * self._expected(coefficient)[:, None] @ self.basis))


def _shrunk_ratio(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Observed over expected events, under the gamma prior of mean 1 whose negative binomial likelihood is highest."""
    prior = _PRIOR_EVENTS[:, None]
    seen, due = observed.ravel(), expected.ravel()
    log_likelihood = special.gammaln(seen + prior) - special.gammaln(prior) + prior * np.log(prior)
    log_likelihood -= (seen + prior) * np.log(due + prior)
    best = _PRIOR_EVENTS[log_likelihood.sum(axis=1).argmax()]
    return (observed + best) / (expected + best)
