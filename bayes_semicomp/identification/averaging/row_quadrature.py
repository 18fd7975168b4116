"""Kernel quadrature: a curve is smooth in the linear predictors, so a few rows can stand in for a population.

Rows are picked by pivoted Cholesky under a Gaussian kernel, with distance measured in log hazard. Any weights on all
rows then map linearly onto the picked ones, some of which may get a negative weight. For the pivots of rows that serve
every draw see Harbrecht, Peters and Schneider (2012), "On the low-rank approximation by the pivoted Cholesky
decomposition". One draw's pivots are those that most reduce the error in its mean: see Huszár and Duvenaud (2012),
"Optimally-weighted herding is Bayesian quadrature".
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ...compiling.kernels import fast_exp, inlined, kernel
from ...hazards import Hazards
from .population import Batch, Population

_MOST_PICKED = 1500
_MOST_CELLS = 50_000_000
_USED_UP = 1e-12
"""The residual below which a row adds nothing."""
NUGGET = 1e-6
"""Added to the kernel's diagonal in herding. Without it, points that nearly coincide get huge weights of opposite
signs, which magnify the solver's rounding errors."""
_MOST_WEIGHT = 10
"""The sum of the weights' sizes above which a draw's rows are picked again, with the nugget."""
_CHOICE = 3
"""A draw picks its rows from so many times as many."""
_REACH = 1.2
"""The width of such a draw's kernel. With a wider one the error stalls where the risks are far apart."""
_FEW_OFFERED = 200
"""Up to so many, ``rough`` means of the kernel are found in single precision. That is quicker, but errs by 1e-4."""
_OFFERED_AT_ONCE = 32
_ROWS_AT_ONCE = 1024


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

    def stand_ins(self, batch: Batch, size: int, *, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The predictors and the (draw, target, row) weights of ``size`` rows that replace the population."""
        weights = batch.weights
        picked = self._picked[:size]
        factor = self._factor[:size]
        projected = linalg.solve_triangular(factor[:, picked], factor @ weights.reshape(-1, weights.shape[-1]).T).T
        projected /= projected.sum(axis=1, keepdims=True)
        return batch.hazards.predictors(self._rows[picked]), projected.reshape(len(weights), -1, size)


class RowQuadratureByDraw:
    """Rows that are picked anew in each draw, by that draw's few linear predictors. Its errors vary little.

    It takes a fit's ``hazards`` whole. The costly part, a mean over all the rows, then serves every pair of arms.
    """

    safety = 3

    def __init__(self, population: Population, hazards: Hazards) -> None:
        luck = np.random.default_rng(0).exponential(size=len(population.rows))
        self._population = population
        self._hazards = hazards
        self._order = np.argsort(luck / np.sqrt(population.weight + 1e-300))
        self._kept_means: dict[tuple[int, type], np.ndarray] = {}

    def grow(self, size: int) -> int:
        return min(size, len(self._population.rows), _MOST_PICKED)

    def stand_ins(self, batch: Batch, size: int, *, rough: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """As in ``SharedRowQuadrature``. Where fewer rows are enough, the rest have no weight."""
        offered = self._order[: _CHOICE * size]
        rows = self._population.rows[offered]
        centre = None if self._population.centre is None else self._population.centre[offered]
        dtype = np.float32 if rough and len(offered) <= _FEW_OFFERED else np.float64
        every_arm = self._hazards.select(batch.numbers)
        of_pair = batch.hazards.predictors(rows, centre)
        predictors = np.zeros((*of_pair.shape[:3], size))
        projected = np.zeros((len(of_pair), self._population.targets, size))
        for draw, points in enumerate(_as_points(every_arm.predictors(rows, centre))):
            means = self._means(batch, every_arm, draw, len(offered), dtype)
            places, weights = _herd(points, means.copy(), size, NUGGET if rough else 0.0)
            if np.abs(weights).sum(axis=0).max() > _MOST_WEIGHT:
                places, weights = _herd(points, means.copy(), size, NUGGET)
            predictors[draw, ..., : len(places)] = of_pair[draw][..., places]
            projected[draw, :, : len(places)] = weights.T
        return predictors, projected / projected.sum(axis=-1, keepdims=True)

    def _means(self, batch: Batch, every_arm: Hazards, draw: int, count: int, dtype: type) -> np.ndarray:
        """The (target, row) means of the kernel over the population, at the first ``count`` rows on offer.

        They are found in fixed blocks, so that not even their rounding depends on what was asked for before.
        """
        population = self._population
        means = self._kept_means.get((batch.numbers[draw], dtype), np.empty((population.targets, 0)))
        if firsts := range(means.shape[1], count, _OFFERED_AT_ONCE):
            (points,) = _as_points(every_arm.predictors(population.rows, population.centre, slice(draw, draw + 1)))
            blocks = [self._order[first : first + _OFFERED_AT_ONCE] for first in firsts]
            means = np.hstack([means, *_mean_kernel(points, batch.weights[draw].astype(dtype), blocks)])
            if means.size * len(self._hazards) <= _MOST_CELLS:
                self._kept_means[batch.numbers[draw], dtype] = means
        return means[:, :count]


def _as_points(predictors: np.ndarray) -> np.ndarray:
    """(draw, dimension, row) points, whose distance is the root mean square difference in predictors, in reaches."""
    points = predictors.reshape(len(predictors), -1, predictors.shape[-1])
    return points / (_REACH * np.sqrt(points.shape[1]))


def _mean_kernel(points: np.ndarray, weights: np.ndarray, blocks: list[np.ndarray]) -> Iterator[np.ndarray]:
    """For each block of places: the (target, place) means of the kernel between those points and all of them."""
    halves = -0.5 * np.einsum("dr,dr->r", points, points)
    every = np.vstack([points, np.ones(len(halves)), halves], dtype=weights.dtype)
    for places in blocks:
        some = np.vstack([points[:, places], halves[places], np.ones(len(places))], dtype=weights.dtype).T
        total = np.ones((len(places), len(weights)))
        for first in range(0, len(halves), _ROWS_AT_ONCE):
            exponent = some @ every[:, first : first + _ROWS_AT_ONCE]
            total += np.exp(exponent, out=exponent) @ weights[:, first : first + _ROWS_AT_ONCE].T
        yield total.T


@kernel
def _herd(points: np.ndarray, error: np.ndarray, size: int, nugget: float) -> tuple[np.ndarray, np.ndarray]:
    """Places among (dimension, row) points, and their (place, target) weights.

    ``error`` starts as the kernel's (target, row) means, and is left as what the picked points miss of them.
    """
    residual = np.full(points.shape[1], 2.0 + nugget)
    factor = np.empty((size, len(residual)))
    weights = np.empty((size, len(error)))
    places = np.empty(size, dtype=np.int64)
    done = 0
    while done < size:
        pivot = _best_pivot(error, residual, max(nugget / 2, 100 * _USED_UP))
        if pivot < 0:
            break
        _add_column(factor[: done + 1], points, pivot, residual, nugget)
        for target in range(len(error)):
            weights[done, target] = error[target, pivot] / factor[done, pivot]
            _subtract(error[target], weights[done, target], factor[done])
        places[done] = pivot
        done += 1
    for step in range(done - 1, -1, -1):  # back substitution
        for later in range(step + 1, done):
            _subtract(weights[step], factor[step, places[later]], weights[later])
        for target in range(len(error)):
            weights[step, target] /= factor[step, places[step]]
    return places[:done], weights[:done]


@inlined
def _best_pivot(error: np.ndarray, residual: np.ndarray, least: float) -> int:
    """The place that most reduces the squared (target, place) errors, or -1 if none is of use."""
    best = -1
    most = -1.0
    for place in range(len(residual)):
        gain = 0.0
        for target in range(len(error)):
            gain += error[target, place] ** 2
        if residual[place] >= least and gain > most * residual[place]:
            best = place
            most = gain / residual[place]
    return best


@inlined
def _add_column(factor: np.ndarray, points: np.ndarray, pivot: int, residual: np.ndarray, nugget: float) -> None:
    """Fill in the last column of a Cholesky factor, and take it from the residual variances."""
    column = factor[-1]
    column.fill(0.0)
    for side in points:
        middle = side[pivot]
        for row in range(len(column)):
            column[row] += (side[row] - middle) ** 2
    for row in range(len(column)):
        column[row] = 1 + fast_exp(-0.5 * column[row])
    column[pivot] += nugget
    for earlier in factor[:-1]:
        _subtract(column, earlier[pivot], earlier)
    scale = 1 / np.sqrt(residual[pivot])
    for row in range(len(column)):
        column[row] *= scale
        residual[row] -= column[row] ** 2


@inlined
def _subtract(values: np.ndarray, multiple: float, other: np.ndarray) -> None:
    for row in range(len(values)):
        values[row] -= multiple * other[row]
