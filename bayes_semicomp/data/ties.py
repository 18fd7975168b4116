"""When two recorded times count as one."""

from collections.abc import Sequence

import numpy as np

TIE_TOLERANCE = 2e-7
"""Times that differ by less than this share of their size are tied. It covers single-precision storage."""


def merge_ties(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The arrays with times that are equal up to floating-point noise made exactly equal."""
    pooled = np.concatenate([array.ravel() for array in arrays])
    distinct = np.unique(pooled[np.isfinite(pooled)])
    if not distinct.size:
        return list(arrays)
    starts = distinct[np.r_[True, np.diff(distinct) > TIE_TOLERANCE * distinct[1:]]]
    return [np.where(np.isfinite(a), starts[np.searchsorted(starts, a, side="right") - 1], a) for a in arrays]
