"""Kernel quadrature over covariate rows and frailty nodes together: a few of their pairs stand in for all.

Each pair that is picked is the one that most reduces the error in the mean over the population. The distance between
two pairs is that between their log hazards, in a few typical and extreme draws. This is sequential Bayesian
quadrature: see Huszár and Duvenaud (2012), "Optimally-weighted herding is Bayesian quadrature".
"""

import numpy as np
from scipy import linalg

from ...hazards import Hazards
from .row_quadrature import NUGGET

MOST_PAIRS = 6000
"""The first pick compares every pair with every other."""
_MOST_PICKED = 600
_USED_UP = NUGGET / 2
_BLOCK = 256


class PointQuadrature:
    """Built from some draws' (draw, arm, channel, row) predictors, (draw, target, row) weights, and shared nodes."""

    def __init__(
        self, some: Hazards, predictors: np.ndarray, weights: np.ndarray, ranks: np.ndarray, node_weight: np.ndarray
    ) -> None:
        self._ranks = ranks
        self._node_weight = node_weight
        self._row, self._node = np.divmod(np.arange(weights.shape[2] * len(ranks)), len(ranks))
        flat = self._predictors(some, predictors, slice(None)).reshape(-1, len(self._row))
        values, vectors = linalg.eigh(flat @ flat.T / len(flat))
        self._points = flat.T @ vectors[:, values > 1e-9 * values[-1]] / np.sqrt(len(flat))
        self._norms = (self._points**2).sum(axis=1)
        draws, targets, _ = weights.shape
        turns = np.arange(max(draws, targets))  # each draw and each target at least once
        goals = weights[turns % draws, turns % targets][:, self._row] * node_weight[self._node]
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(self._row), _BLOCK))
        self._error = np.hstack([goals @ self._kernel(block) for block in blocks])
        self._residual = np.full(len(self._row), 2.0 + NUGGET)
        self._factor = np.empty((min(len(self._row), _MOST_PICKED), len(self._row)))
        self._picked: list[int] = []
        self._projections: dict[int, np.ndarray] = {}

    def _predictors(self, hazards: Hazards, by_row: np.ndarray, pairs: slice | list[int]) -> np.ndarray:
        log_frailty = hazards.law.shape.log_frailty(hazards.frailty_scale, self._ranks)[:, :, None, self._node[pairs]]
        return by_row[..., self._row[pairs]] + hazards.channel_loadings[:, None, :, None] * log_frailty

    def _kernel(self, pairs: slice) -> np.ndarray:
        """Between every pair and some."""
        distance = self._norms[:, None] + self._norms[pairs] - 2 * self._points @ self._points[pairs].T
        return 1 + np.exp(-0.5 * distance)

    def grow(self, size: int) -> int:
        """Pick pairs until there are ``size``, or no more are of use. Returns how many there are."""
        while (done := len(self._picked)) < min(size, len(self._factor)) and self._residual.max() >= _USED_UP:
            gain = (self._error**2).sum(axis=0) / np.maximum(self._residual, _USED_UP)
            pivot = int(np.argmax(np.where(self._residual >= _USED_UP, gain, -1)))
            root = np.sqrt(self._residual[pivot])
            column = self._kernel(slice(pivot, pivot + 1))[:, 0] - self._factor[:done, pivot] @ self._factor[:done]
            column[pivot] += NUGGET
            self._factor[done] = column / root
            self._error -= np.outer(self._error[:, pivot] / root, self._factor[done])
            self._residual -= self._factor[done] ** 2
            self._residual[pivot] = 0.0
            self._picked.append(pivot)
        size = min(size, len(self._picked))
        by_row = self._factor[:size].reshape(size, -1, len(self._ranks)) @ self._node_weight
        self._projections[size] = linalg.solve_triangular(self._factor[:size, self._picked[:size]], by_row)
        return size

    def stand_ins(
        self, hazards: Hazards, predictors: np.ndarray, weights: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The predictors, frailty included, and the weights of a ``size`` that ``grow`` has returned."""
        projected = np.tensordot(weights, self._projections[size].T, 1)
        total = projected.sum(axis=-1, keepdims=True)
        return self._predictors(hazards, predictors, self._picked[:size]), projected / total
