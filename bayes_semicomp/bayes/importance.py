"""Pareto-smoothed importance weights, for many sets of draws at once.

This is the method of Vehtari, Simpson, Gelman, Yao and Gabry (2024), and the tests hold it to ArviZ's values. ArviZ
takes one subject at a time, which for a cohort costs a quarter as much as sampling.
"""

import functools

import numpy as np
from scipy import special

from ..tasks import on_threads

PARETO_LIMIT = 0.7
_SHORTEST_TAIL = 5
_ROWS_AT_ONCE = 32
_PRIOR_DRAWS = 10
"""The fitted shape is drawn towards 0.5 as by so many draws."""


def smoothed_log_weights(log_ratio: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log weights for (row, draw) ratios, and each row's Pareto shape k.

    ``efficiency`` is the effective share of the draws. A flat tail has k = -inf, and one that cannot be fitted, inf.
    """
    count = log_ratio.shape[1]
    tail = int(3 * np.sqrt(count / efficiency)) if count * efficiency > 225 else count // 5
    parts = np.split(log_ratio, range(_ROWS_AT_ONCE, len(log_ratio), _ROWS_AT_ONCE))
    log_weights, shapes = zip(*on_threads(functools.partial(_smoothed, tail=tail), parts), strict=True)
    return np.concatenate(log_weights), np.concatenate(shapes)


def smooth(log_ratio: np.ndarray) -> tuple[np.ndarray, float]:
    """The same for one set of draws, as weights."""
    (log_weights,), (shape,) = smoothed_log_weights(log_ratio.reshape(1, -1))
    return np.exp(log_weights), float(shape)


def _smoothed(log_ratio: np.ndarray, tail: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest weights of each row give way to the quantiles of a generalised Pareto distribution."""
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
