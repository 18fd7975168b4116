"""Arithmetic on one row of a block of points. Each loop is simple enough to be vectorised."""

import numpy as np

from ..compiled import fast_exp, inlined_in_place


@inlined_in_place
def fill(row: np.ndarray, value: float, points: int) -> None:
    for p in range(points):
        row[p] = value


@inlined_in_place
def fill_keep(keep: np.ndarray, risk: np.ndarray, size: float, points: int) -> None:
    """The share that stays under a jump of ``size`` times each point's risk."""
    for p in range(points):
        keep[p] = fast_exp(max(-size * risk[p], -200.0))


@inlined_in_place
def scale(mass: np.ndarray, keep: np.ndarray, points: int) -> None:
    for p in range(points):
        mass[p] *= keep[p]


@inlined_in_place
def add(source: np.ndarray, sink: np.ndarray, points: int) -> None:
    for p in range(points):
        sink[p] += source[p]


@inlined_in_place
def move(source: np.ndarray, sink: np.ndarray, keep: np.ndarray, points: int) -> None:
    for p in range(points):
        staying = source[p] * keep[p]
        sink[p] += source[p] - staying
        source[p] = staying


@inlined_in_place
def dot(first: np.ndarray, second: np.ndarray, points: int) -> float:
    total = 0.0
    for p in range(points):
        total += first[p] * second[p]
    return total


@inlined_in_place
def leaving(mass: np.ndarray, keep: np.ndarray, weight: np.ndarray, points: int) -> float:
    """The weighted mass that does not stay."""
    total = 0.0
    for p in range(points):
        total += weight[p] * mass[p] * (1 - keep[p])
    return total
