"""Kernel quadrature: a curve is smooth in the linear predictors, so a few rows can stand in for a population.

Rows are picked by pivoted Cholesky under a Gaussian kernel, with distance measured in log hazard. Any weights on all
rows then map linearly onto the picked ones, some of which may get a negative weight. For the greedy pivots see
Harbrecht, Peters and Schneider (2012), "On the low-rank approximation by the pivoted Cholesky decomposition", and for
the random ones Epperly and Moreno (2023), "Kernel quadrature with randomly pivoted Cholesky".
"""

import numpy as np
from scipy import linalg

from ...compiling.kernels import fast_exp, kernel
from ...hazards import Hazards
from .population import Population

_MOST_PICKED = 1500
_MOST_CELLS = 50_000_000
_USED_UP = 1e-12
"""The residual below which a row adds nothing."""
_CHOICE = 8
"""A draw picks its rows from so many times as many."""
_REACH = 0.8
"""The width of such a draw's kernel. With a wider one the error stalls where the risks are far apart."""
_BLOCK = 2048


class SharedRowQuadrature:
    """Rows that serve every draw. Its error in a pilot must be ``safety`` times smaller than is allowed."""

    safety = 8

    def __init__(self, population: Population, some: Hazards) -> None:
        slopes = np.clip(some.log_ratios.slopes, -5, 5)
        flat = slopes.reshape(-1, slopes.shape[-1])
        values, vectors = linalg.eigh(flat.T @ flat / len(flat))
        count = len(population.rows)
        self._rows = population.rows
        self._points = population.rows @ (vectors * np.sqrt(np.maximum(values, 0)))
        self._norms = (self._points**2).sum(axis=1)
        self._importance = population.weight / population.weight.sum()
        self._residual = np.full(count, 2.0)
        self._factor = np.empty((min(count, _MOST_PICKED, _MOST_CELLS // count), count))
        self._picked: list[int] = []

    def grow(self, size: int) -> int:
        """Pick rows until there are ``size``, or no more are of use. Returns how many there are."""
        while len(self._picked) < min(size, len(self._factor)):
            done = len(self._picked)
            if self._residual.max() < _USED_UP:
                break
            pivot = int(np.argmax(self._residual * np.sqrt(self._importance) * (self._residual >= _USED_UP)))
            distance = self._norms + self._norms[pivot] - 2 * self._points @ self._points[pivot]
            column = 1 + np.exp(-0.5 * distance) - self._factor[:done, pivot] @ self._factor[:done]
            self._factor[done] = column / np.sqrt(self._residual[pivot])
            self._residual -= self._factor[done] ** 2
            self._residual[pivot] = 0.0
            self._picked.append(pivot)
        return min(size, len(self._picked))

    def stand_ins(self, hazards: Hazards, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The predictors and the weights of ``size`` rows that replace some (draw, target, row) ``weights``."""
        picked = self._picked[:size]
        factor = self._factor[:size]
        projected = linalg.solve_triangular(factor[:, picked], factor @ weights.reshape(-1, weights.shape[-1]).T).T
        projected /= projected.sum(axis=1, keepdims=True)
        return hazards.predictors(self._rows[picked]), projected.reshape(len(weights), -1, size)


class RowQuadratureByDraw:
    """Rows that are picked anew in each draw, by that draw's few linear predictors. Its errors vary little."""

    safety = 3

    def __init__(self, population: Population) -> None:
        rng = np.random.default_rng(0)
        self._population = population
        self._levels = rng.random(_MOST_PICKED)
        self._order = np.argsort(rng.exponential(size=len(population.rows)) / np.sqrt(population.weight + 1e-300))

    def grow(self, size: int) -> int:
        return min(size, len(self._population.rows), _MOST_PICKED)

    def stand_ins(self, hazards: Hazards, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """As in ``SharedRowQuadrature``. Where fewer rows are enough, the rest have no weight."""
        offered = self._order[: _CHOICE * size]
        predictors = np.zeros((*hazards.log_ratios.slopes.shape[:3], size))
        projected = np.zeros((*weights.shape[:2], size))
        for draw, by_target in enumerate(weights):
            weight = by_target.mean(axis=0)
            (in_draw,) = hazards.predictors(self._population.rows, self._population.centre, slice(draw, draw + 1))
            points = in_draw.reshape(-1, len(weight)) / (_REACH * np.sqrt(in_draw.size / len(weight)))
            places, factor = _pick(np.ascontiguousarray(points[:, offered]), weight[offered], self._levels[:size])
            picked = offered[places]
            predictors[draw, ..., : len(picked)] = in_draw[..., picked]
            means = _mean_kernel(points[:, picked], points, by_target.T)
            solved = linalg.cho_solve((factor[:, places], False), means, check_finite=False)
            projected[draw, :, : len(picked)] = solved.T
        return predictors, projected / projected.sum(axis=-1, keepdims=True)


@kernel
def _pick(points: np.ndarray, weight: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places among (dimension, row) points, each drawn by its weight times its residual, and the Cholesky factor."""
    residual = np.full(len(weight), 2.0)
    factor = np.zeros((len(levels), len(weight)))
    picked = np.empty(len(levels), dtype=np.int64)
    for done, level in enumerate(levels):
        chances = np.cumsum(weight * residual * (residual >= 100 * _USED_UP))
        if not chances[-1] > 0:
            return picked[:done], factor[:done]
        pivot = picked[done] = np.searchsorted(chances, level * chances[-1])
        column = factor[done]
        for side in points:
            for row in range(len(column)):
                column[row] += (side[row] - side[pivot]) ** 2
        for row in range(len(column)):
            column[row] = 1 + fast_exp(-0.5 * column[row])
        for earlier in factor[:done]:
            shared = earlier[pivot]
            for row in range(len(column)):
                column[row] -= shared * earlier[row]
        scale = 1 / np.sqrt(residual[pivot])
        for row in range(len(column)):
            column[row] *= scale
            residual[row] -= column[row] ** 2
    return picked, factor


def _mean_kernel(picked: np.ndarray, points: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The means of the kernel between each picked point and all (dimension, row) points, by (row, target) weights."""
    left = np.vstack([picked, -0.5 * (picked**2).sum(axis=0), np.ones(picked.shape[1])]).T
    right = np.vstack([points, np.ones(len(weight)), -0.5 * (points**2).sum(axis=0)])
    total = np.ones((len(left), weight.shape[1]))
    for first in range(0, len(weight), _BLOCK):
        exponent = left @ right[:, first : first + _BLOCK]
        total += np.exp(exponent, out=exponent) @ weight[first : first + _BLOCK]
    return total
