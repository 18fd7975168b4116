"""With one loading, the frailty's factor depends on a subject's total hazard H and event count alone.

So it is tabulated over log H, and interpolated by quintics.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import fast_exp, fast_log, inlined, kernel
from .frailty_nodes import Nodes

_STEP = 0.25
_TOP = 40.0
_SPAN = 9.0


class _Table(NamedTuple):
    """(grid point, event count, order): the log factor, or its derivative in alpha, and two derivatives in log H."""

    value: np.ndarray
    by_alpha: np.ndarray


@kernel
def by_table(
    nodes: Nodes,
    alpha: float,
    loading: float,
    load: np.ndarray,
    hazard: np.ndarray,
    value: np.ndarray,
    by_alpha: np.ndarray,
) -> np.ndarray:
    """Fill in the factors of the subjects that the table spans, with the derivative in H in place of ``hazard``.

    Returns the places of the others.
    """
    low, high, most = _span(hazard, load, loading)
    first = math.floor(math.log(low) / _STEP - 1e-9)
    table = _tabulate(nodes, alpha, loading, first, math.floor(math.log(high) / _STEP + 1e-9) - first + 2, most)
    for i in range(len(load)):
        value[i] = fast_log(max(hazard[i], 1e-300)) / _STEP - first
    outliers = np.empty(len(load), dtype=np.int64)
    found = 0
    for i in range(len(load)):
        if not low <= hazard[i] <= high:
            outliers[found] = i
            found += 1
            continue
        point = np.uint32(value[i])
        events = np.uint32(load[i] / loading + 0.5)
        within = value[i] - point
        value[i], slope = _hermite(table.value, point, events, within)
        by_alpha[i] = _hermite(table.by_alpha, point, events, within)[0]
        hazard[i] = slope / (_STEP * hazard[i])
    return outliers[:found]


@inlined
def _span(hazard: np.ndarray, load: np.ndarray, loading: float) -> tuple[float, float, int]:
    """The least and the largest H to tabulate, and the most events that a subject has."""
    low = _TOP
    high = 1e-3
    heaviest = 0.0
    for i in range(len(hazard)):
        low = min(low, hazard[i])
        high = max(high, hazard[i])
        heaviest = max(heaviest, abs(load[i]))
    high = min(high, _TOP)
    return min(max(low, high * math.exp(-_SPAN)), high), high, int(heaviest / abs(loading) + 0.5)


@inlined
def _tabulate(nodes: Nodes, alpha: float, loading: float, first: int, size: int, most: int) -> _Table:
    moment, tilt = _moments(nodes, alpha, loading, first, size, most + 3)
    table = _Table(np.empty((size, most + 1, 3)), np.empty((size, most + 1, 3)))
    for point in range(size):
        total = math.exp((first + point) * _STEP)
        for d in range(most + 1):
            ratio = total / moment[d, point]
            slope = -ratio * moment[d + 1, point]
            square = total * ratio * moment[d + 2, point]
            slope_change = slope * (tilt[d + 1, point] - tilt[d, point])
            square_change = square * (tilt[d + 2, point] - tilt[d, point])
            table.value[point, d, 0] = math.log(moment[d, point])
            table.value[point, d, 1] = slope * _STEP
            table.value[point, d, 2] = (slope + square - slope * slope) * _STEP**2
            table.by_alpha[point, d, 0] = tilt[d, point]
            table.by_alpha[point, d, 1] = slope_change * _STEP
            table.by_alpha[point, d, 2] = (slope_change * (1 - 2 * slope) + square_change) * _STEP**2
    return table


@inlined
def _moments(
    nodes: Nodes, alpha: float, loading: float, first: int, size: int, orders: int
) -> tuple[np.ndarray, np.ndarray]:
    """(order d, grid point): E[z^d exp(-H z)] for the frailty z, and its logarithm's derivative in alpha."""
    count = -(-len(nodes.t) // 4) * 4
    power = np.zeros((orders, count))
    scored = np.zeros((orders, count))
    frailty = np.zeros(count)
    tilted = np.zeros(count)
    for node in range(len(nodes.t)):
        t = loading * nodes.t[node]
        frailty[node] = fast_exp(alpha * t)
        tilted[node] = frailty[node] * t
        weight = fast_exp(nodes.log_weight[node])
        for d in range(orders):
            power[d, node] = weight
            scored[d, node] = weight * (nodes.by_alpha[node] + d * t)
            weight *= frailty[node]
    return _sum_over_nodes(power, scored, frailty, tilted, first, size)


@inlined
def _sum_over_nodes(
    power: np.ndarray, scored: np.ndarray, frailty: np.ndarray, tilted: np.ndarray, first: int, size: int
) -> tuple[np.ndarray, np.ndarray]:
    moment = np.empty((len(power), size))
    tilt = np.empty((len(power), size))
    survival = np.empty(len(frailty))
    for point in range(size):
        total = math.exp((first + point) * _STEP)
        for node in range(len(frailty)):
            exponent = -total * frailty[node]
            survival[node] = fast_exp(exponent) if exponent > -400 else 0.0
        for d in range(len(power)):
            mass = slope = 0.0
            for node in range(len(frailty)):
                mass += survival[node] * power[d, node]
                slope += survival[node] * (scored[d, node] - total * tilted[node] * power[d, node])
            moment[d, point] = mass
            tilt[d, point] = slope / mass
    return moment, tilt


@inlined
def _hermite(table: np.ndarray, point: np.uint32, d: np.uint32, x: float) -> tuple[float, float]:
    """The quintic through values and two derivatives at both ends of a cell, and its slope."""
    c0 = table[point, d, 0]
    c1 = table[point, d, 1]
    c2 = 0.5 * table[point, d, 2]
    after = np.uint32(point + 1)
    gap = table[after, d, 0] - c0 - c1 - c2
    slope_gap = table[after, d, 1] - c1 - 2 * c2
    curve_gap = 0.5 * table[after, d, 2] - c2
    c3 = 10 * gap - 4 * slope_gap + curve_gap
    c4 = -15 * gap + 7 * slope_gap - 2 * curve_gap
    c5 = 6 * gap - 3 * slope_gap + curve_gap
    value = c0 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * c5))))
    return value, c1 + x * (2 * c2 + x * (3 * c3 + x * (4 * c4 + x * 5 * c5)))
