"""Finding the step to which times were rounded, and in which direction."""

from collections.abc import Sequence

import numpy as np

from .rounding import ON_GRID, near_multiple

_BINS = 2**14
_PADDING = 8
_MOST_PERIODS = _BINS // 4
_MOST_TRIALS = 12
_BY_CHANCE = 1e-3
_EARLY_EVENTS = 6
"""With fewer events than this in the first step, having none at time 0 says nothing."""


def find_step(times: np.ndarray, finest: float = 0.0) -> float:
    """The longest step of which nearly all times are multiples, or 0 if there is none.

    The times may be stored inexactly, as months are in days. ``finest`` is a step that they are known to have.
    """
    values, counts = np.unique(times[times > 0], return_counts=True)
    if not 2 <= len(values) < ON_GRID * counts.sum():
        return 0.0
    for rough in _repeats(values, np.sqrt(counts))[:_MOST_TRIALS]:
        step = _refined(values, counts, rough)
        if _holds(values, counts, step, finest):
            return step
    return 0.0


def _repeats(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The steps at which the times' periodogram has a high peak, longest first."""
    span = np.quantile(values, 0.95, method="higher")
    inside = values <= span
    bins = np.round(values[inside] / span * _BINS).astype(np.int64)
    spectrum = np.fft.rfft(np.bincount(bins, weight[inside]), _PADDING * _BINS).real[: _PADDING * _MOST_PERIODS]
    middle = spectrum[1:-1]
    peaks = 1 + np.flatnonzero((middle > 0.6 * spectrum[0]) & (middle >= spectrum[:-2]) & (middle > spectrum[2:]))
    return span * _PADDING / peaks


def _refined(values: np.ndarray, counts: np.ndarray, step: float) -> float:
    """The step that most times are exact multiples of, or else the one that fits them best."""
    for _ in range(3):
        multiple = np.maximum(np.round(values / step), 1)
        weight = counts * multiple * (np.abs(values / step - multiple) < 0.3)
        step = weight @ values / (weight @ multiple) if weight.any() else step
    ratios = np.repeat(values / multiple, counts)
    typical = np.median(ratios)
    return float(f"{typical if np.mean(np.abs(ratios / typical - 1) < 1e-6) > 0.8 else step:.10g}")


def _holds(values: np.ndarray, counts: np.ndarray, step: float, finest: float) -> bool:
    """Whether the times lie on the grid, at more of its points than chance would explain."""
    near = near_multiple(values, step)
    shared = values[near & (counts > 1)] / step
    if counts[near].sum() < ON_GRID * counts.sum() or not shared.size:
        return False
    looseness = max(2 * np.quantile(np.abs(shared - np.round(shared)), 0.9), finest / step)
    return bool(min(looseness, 1.0) ** (len(np.unique(np.round(shared))) - 1) < _BY_CHANCE)


def find_direction(by_event: Sequence[np.ndarray], step: float) -> str:
    """The direction that explains how many events are recorded at time 0.

    Rounding up leaves none there. Rounding down leaves a whole period's, and rounding to the nearest half as many.
    """
    counts = np.array([np.bincount(np.round(times / step).clip(0, 3).astype(int), minlength=4) for times in by_event])
    zero, first, _, _ = counts.sum(axis=0)
    if zero <= 0.03 * first:
        return "up" if first >= _EARLY_EVENTS else "nearest"
    zero, first, second, _ = counts.T + 0.5
    decay = np.clip(first / second, 0.25, 4)
    if_down = np.log(first * decay)
    if_nearest = np.log(first * decay / (1 + np.sqrt(decay)))
    half_way = (if_down + if_nearest) / 2
    vote = np.clip((np.log(zero) - half_way) / (if_down - half_way), -1.5, 1.5)
    doubt = 1 / zero + 3 / first + 1 / second + 0.1 + np.log(decay) ** 2
    return "down" if (vote / doubt).sum() > 0 else "nearest"
