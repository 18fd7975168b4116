"""Pareto-smoothed importance weights."""

import functools
import warnings

import numpy as np

from ..errors import FitError

PARETO_LIMIT = 0.7


@functools.cache
def _input_sign() -> int:
    """ArviZ's ``psislw`` negates its input without saying so. Find what this version does, on a known case."""
    from arviz_stats.base import array_stats

    log_ratio = np.linspace(-1, 1, 1000)
    smoothed, _ = array_stats.psislw(log_ratio.copy())
    for sign in (-1, 1):
        if np.ptp(smoothed - sign * log_ratio) < 0.1:
            return sign
    raise FitError("This version of arviz-stats smooths importance weights in a way that is not supported.")


def smoothed_log_weights(log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smoothed log weights along the last axis, up to a constant, and the Pareto shape k of each tail."""
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return array_stats.psislw(_input_sign() * log_ratio)


def smooth(log_ratio: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised weights and the Pareto shape k of their tail. Equal weights have k = -inf."""
    log_ratio = log_ratio.ravel()
    if np.ptp(log_ratio) < 1e-9:
        return np.full(log_ratio.size, 1 / log_ratio.size), -np.inf
    try:
        smoothed, shape = smoothed_log_weights(log_ratio)
    except ValueError:  # a flat or too short tail
        flat = np.ptp(np.sort(log_ratio)[-log_ratio.size // 50 :]) < 1e-9
        smoothed = log_ratio
        shape = np.array(-np.inf if flat else np.inf)
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(np.nan_to_num(shape, nan=np.inf, neginf=-np.inf))
