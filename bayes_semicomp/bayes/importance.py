"""Pareto-smoothed importance weights, for many sets of draws at once.

This is the method of Vehtari, Simpson, Gelman, Yao and Gabry (2024), and the tests hold it to ArviZ's values. ArviZ
takes one subject at a time, which for a cohort costs a quarter as much as sampling.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..tasks import on_threads

PARETO_LIMIT = 0.7
_SHORTEST_TAIL = 5
_ROWS_AT_ONCE = 32
_PRIOR_DRAWS = 10
"""The fitted shape is drawn towards 0.5 as by so many draws."""


class LeftOut(NamedTuple):
    """(subject, draw) smoothed weights that leave each subject out, alone and times that subject's likelihood."""

    weights: np.ndarray
    times_likelihood: np.ndarray
    pareto_k: np.ndarray


def smoothed_log_weights(log_ratio: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log weights for (row, draw) ratios, and each row's Pareto shape k.

    ``efficiency`` is the effective share of the draws. A flat tail has k = -inf, and one that cannot be fitted, inf.
    """
    log_weights = np.empty(log_ratio.shape)
    shapes = np.empty(len(log_ratio))

    def fill(rows: slice) -> None:
        log_weights[rows], shapes[rows] = _smoothed(log_ratio[rows], efficiency)

    _by_rows(fill, len(log_ratio))
    return log_weights, shapes


def leave_one_out(log_likelihood: np.ndarray) -> LeftOut:
    """From (subject, draw) values."""
    found = LeftOut(np.empty(log_likelihood.shape), np.empty(log_likelihood.shape), np.empty(len(log_likelihood)))

    def fill(rows: slice) -> None:
        block = np.ascontiguousarray(log_likelihood[rows])
        log_weights, found.pareto_k[rows] = _smoothed(-block, 1.0)
        np.exp(log_weights, out=found.weights[rows])
        np.exp(log_weights + block, out=found.times_likelihood[rows])

    _by_rows(fill, len(log_likelihood))
    return found


def _by_rows(fill: Callable[[slice], None], count: int) -> None:
    on_threads(
        fill, [slice(first, first + _ROWS_AT_ONCE) for first in range(0, count, _ROWS_AT_ONCE)], "Leaving one out"
    )


def smooth(log_ratio: np.ndarray) -> tuple[np.ndarray, float]:
    """The normalised weights of one set of draws, and their Pareto shape k."""
    (log_weights,), (shape,) = smoothed_log_weights(log_ratio.reshape(1, -1))
    return np.exp(log_weights), float(shape)


def _smoothed(log_ratio: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """The largest weights of each row give way to the quantiles of a generalised Pareto distribution."""
    count = log_ratio.shape[1]
    tail = int(3 * np.sqrt(count / efficiency)) if count * efficiency > 225 else count // 5
    log_weights = np.subtract(log_ratio, log_ratio.max(axis=1, keepdims=True), order="C")
    rows = np.arange(len(log_weights))[:, None]
    largest = np.argpartition(log_weights, -tail - 1, axis=1)[:, -tail - 1 :]
    largest = largest[rows, np.argsort(log_weights[rows, largest], axis=1)]
    top = np.exp(log_weights[rows, largest])
    flat = 1 - top[:, min(1, tail)] < 1e-9
    shape = np.full(len(log_weights), np.nan)
    if tail >= _SHORTEST_TAIL:
        with np.errstate(all="ignore"):
            shape, scale = _pareto_fit(top[:, 1:] - top[:, :1])
            excess = special.boxcox(tail / (tail - 0.5 - np.arange(tail)), shape[:, None]) * scale[:, None]
        used = np.isfinite(excess).all(axis=1) & ~flat
        log_weights[rows[used], largest[used, 1:]] = np.log(np.minimum(top[used, :1] + excess[used], 1))
    log_weights -= np.log(np.exp(log_weights).sum(axis=1, keepdims=True))
    return log_weights, np.where(flat, -np.inf, np.nan_to_num(shape, nan=np.inf))


def _pareto_fit(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and the scale of each sorted row, by Zhang and Stephens's (2009) mean over a grid of their ratio."""
    count = excess.shape[1]
    points = 30 + int(np.sqrt(count))
    quartile = excess[:, [int(count / 4 - 0.5)]]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, :, None] * excess[:, None, :]).mean(axis=2)
    ratio = (grid * special.softmax(count * (np.log(-grid / shapes) - shapes), axis=1)).sum(axis=1)
    shape = np.log1p(-ratio[:, None] * excess).mean(axis=1)
    fitted = np.where(quartile[:, 0] > excess[:, 0], shape, np.nan)
    return (count * fitted + _PRIOR_DRAWS * 0.5) / (count + _PRIOR_DRAWS), -fitted / ratio
