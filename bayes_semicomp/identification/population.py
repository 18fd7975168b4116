"""The subjects that curves are averaged over, and a short list of covariate rows that can stand in for them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import distinct_rows
from ..tasks import task_rng

type Weigher = Callable[[np.ndarray], np.ndarray]
"""From the numbers of draws to their (draw, distinct row) weights, on any scale."""

_BANDWIDTH = 1.0


@dataclass(frozen=True, eq=False)
class Population:
    """Distinct standardised covariate rows, their total weight, and their weights in each draw."""

    rows: np.ndarray
    weight: np.ndarray
    weigh: Weigher | None = None

    @classmethod
    def of(
        cls,
        covariates: np.ndarray,
        weight: np.ndarray | None = None,
        *,
        seed: int | None = None,
        counts: np.ndarray | None = None,
    ) -> "Population":
        """Fixed weights; or Bayesian-bootstrap weights from ``seed``; or a bootstrap's (draw, subject) ``counts``."""
        rows, place = distinct_rows(covariates)
        weight = np.ones(len(place)) if weight is None else weight
        total = np.bincount(place, weight)
        if counts is not None:
            return cls(rows, total, functools.partial(_resampled_weights, place, weight, counts))
        if seed is None or len(rows) == 1:
            return cls(rows, total)
        # A row's weight is a sum of exponentials: exactly gamma for equal weights, and matched to one otherwise.
        scale = np.bincount(place, weight**2) / total
        # NumPy has other algorithms above, at and below a shape of 1, so rounding noise would change a seed's draws.
        shape = 1.0 if len(rows) == len(place) else np.round(total / scale, 9)
        return cls(rows, total, functools.partial(_gamma_weights, seed, shape, scale))

    def weights(self, draws: np.ndarray) -> np.ndarray:
        """(draw, row) weights that sum to 1."""
        weights = np.tile(self.weight, (len(draws), 1)) if self.weigh is None else self.weigh(draws)
        return weights / weights.sum(axis=1, keepdims=True)


def _resampled_weights(place: np.ndarray, weight: np.ndarray, counts: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(place, weight * counts[draw]) for draw in draws])


def _gamma_weights(seed: int, shape: float | np.ndarray, scale: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return scale * [task_rng(seed, 1, draw).standard_gamma(shape, len(scale)) for draw in draws]


class Skeleton:
    """Kernel quadrature over the rows: a curve is smooth in the linear predictors, so a few rows interpolate it.

    Rows are picked by pivoted Cholesky under a Gaussian kernel, with distance measured in log hazard. Any
    weights on all rows then map linearly onto the picked ones.
    """

    def __init__(self, population: Population, slopes: np.ndarray, most: int) -> None:
        flat = slopes.reshape(-1, slopes.shape[-1])
        values, vectors = linalg.eigh(flat.T @ flat / len(flat))
        self._points = population.rows @ (vectors * np.sqrt(np.maximum(values, 0))) / _BANDWIDTH
        self._norms = (self._points**2).sum(axis=1)
        self._importance = population.weight / population.weight.sum()
        self._residual = np.full(len(self._points), 2.0)
        self._factor = np.empty((most, len(self._points)))
        self.picked: list[int] = []

    def grow(self, size: int) -> int:
        """Pick rows until there are ``size``, or no more are of use. Returns how many there are."""
        while len(self.picked) < min(size, len(self._factor)):
            done = len(self.picked)
            if self._residual.max() < 1e-12:
                break
            pivot = int(np.argmax(self._residual * np.sqrt(self._importance) * (self._residual >= 1e-12)))
            distance = self._norms + self._norms[pivot] - 2 * self._points @ self._points[pivot]
            column = 1 + np.exp(-0.5 * distance) - self._factor[:done, pivot] @ self._factor[:done]
            self._factor[done] = column / np.sqrt(self._residual[pivot])
            self._residual -= self._factor[done] ** 2
            self._residual[pivot] = 0.0
            self.picked.append(pivot)
        return min(size, len(self.picked))

    def project(self, weights: np.ndarray, size: int) -> np.ndarray:
        """(draw, picked row) weights that stand in for ``weights``. Some may be negative."""
        factor = self._factor[:size]
        projected = linalg.solve_triangular(factor[:, self.picked[:size]], factor @ weights.T).T
        return np.ascontiguousarray(projected / projected.sum(axis=1, keepdims=True))
