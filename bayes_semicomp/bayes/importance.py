"""Pareto-smoothed importance weights."""

import warnings

import numpy as np

PARETO_LIMIT = 0.7


def smooth(log_ratio: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised weights and the Pareto shape k of their tail. Equal weights have k = -inf."""
    from arviz_stats.base import array_stats

    log_ratio = log_ratio.ravel()
    if np.ptp(log_ratio) < 1e-9:
        return np.full(log_ratio.size, 1 / log_ratio.size), -np.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            smoothed, shape = array_stats.psislw(-log_ratio)  # psislw negates its input
        except ValueError:  # a flat or too short tail
            smoothed, shape = (
                log_ratio,
                -np.inf if np.ptp(np.sort(log_ratio)[-log_ratio.size // 50 :]) < 1e-9 else np.inf,
            )
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(np.nan_to_num(shape, nan=np.inf, neginf=-np.inf))
