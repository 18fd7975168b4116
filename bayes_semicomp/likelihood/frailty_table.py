"""With one loading, a normal frailty's factor depends only on its scale, a subject's total hazard H and event count.

So one table serves every cohort. It holds quintic Hermite interpolants in log H, whose coefficients are polynomials
through Chebyshev points of the scale: see Trefethen, "Approximation Theory and Approximation Practice".
"""

import functools
import math

import numpy as np
from numpy.polynomial import polynomial

from ..compiling.kernels import fast_log, inlined
from .layout import NORMAL, Mixing

LARGEST_SCALE = 4.0
_STEP = 0.25
_FIRST = -64
_CELLS = 79
"""The cells cover log H from ``_FIRST`` steps on: H from 1e-7 to 42."""
_QUINTIC = 6
_KNEE = 0.15
_PANELS = 16
_PANEL_WIDTH = math.asinh(LARGEST_SCALE / _KNEE) / _PANELS
"""The panels are even in asinh(scale / ``_KNEE``). The factor bends most at small scales, where H is large."""
_TERMS = 8


def mixing_of(family: int, prevalence: float, loading: np.ndarray, load: np.ndarray) -> Mixing:
    """A frailty as the kernel reads it, with a table for these loads if one can serve."""
    serves = family == NORMAL and len(loading) == 1 and loading[0] != 0 and len(load) > 0
    table = _table(round((load / loading[0]).max())) if serves else np.empty(0)
    return Mixing(family, prevalence, loading, table)


@functools.cache
def _table(most: int) -> np.ndarray:
    """For up to so many events: (panel, power of the scale, cell, events, power of log H), flattened."""
    within = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    scales = _KNEE * np.sinh(_PANEL_WIDTH * (np.arange(_PANELS)[:, None] + (within + 1) / 2))
    quintics = np.array([_quintics(scale, most) for scale in scales.ravel()]).reshape(_PANELS, _TERMS, -1)
    return (np.linalg.inv(polynomial.polyvander(within, _TERMS - 1)) @ quintics).ravel()


def _quintics(scale: float, most: int) -> np.ndarray:
    """(cell, events, power): each has the log factor's value and two derivatives at both ends of its cell."""
    total = np.exp(_STEP * (_FIRST + np.arange(_CELLS + 1)))[:, None]
    step = 1 / math.sqrt(4 + 20 * scale**2)
    t = np.arange(-14, 17, step)
    density = step * np.exp(-0.5 * t**2) / math.sqrt(2 * math.pi)
    survival = np.exp(np.maximum(-total * np.exp(scale * t), -500))
    moment = survival @ (density * np.exp(scale * np.outer(np.arange(most + 3), t))).T
    slope = -total * moment[:, 1:-1] / moment[:, :-2]
    bend = slope + total**2 * moment[:, 2:] / moment[:, :-2] - slope**2
    ends = np.stack([np.log(moment[:, :-2]), _STEP * slope, _STEP**2 * bend], axis=-1)
    return np.concatenate([ends[:-1], ends[1:]], axis=-1) @ _from_ends()


@functools.cache
def _from_ends() -> np.ndarray:
    """From a quintic's value and two derivatives at 0 and at 1, to its coefficients."""
    powers = np.eye(_QUINTIC)
    at_ends = [polynomial.polyval(end, polynomial.polyder(powers, order)) for end in (0, 1) for order in range(3)]
    return np.linalg.inv(at_ends).T


@inlined
def by_table(
    table: np.ndarray,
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
    for i in range(len(load)):
        value[i] = fast_log(max(hazard[i], 1e-300)) / _STEP - _FIRST
    first, last = _cells_in_use(value)
    width = len(table) // (_PANELS * _TERMS * _CELLS)
    quintics, by_scale = _at_scale(table, abs(loading) * alpha, first * width, (last + 1) * width)
    outliers = np.empty(len(load), dtype=np.int64)
    found = 0
    for i in range(len(load)):
        if not 0 <= value[i] < _CELLS:
            outliers[found] = i
            found += 1
            continue
        cell = np.int32(value[i])
        start = np.uint32((cell - first) * width + _QUINTIC * np.int32(load[i] / loading + 0.5))
        within = value[i] - cell
        value[i], slope = _quintic(quintics, start, within)
        by_alpha[i] = abs(loading) * _quintic(by_scale, start, within)[0]
        hazard[i] = slope / (_STEP * hazard[i])
    return outliers[:found]


@inlined
def _cells_in_use(place: np.ndarray) -> tuple[np.int32, np.int32]:
    first = np.int32(_CELLS)
    last = np.int32(-1)
    for i in range(len(place)):
        inside = 0 <= place[i] < _CELLS
        first = min(first, np.int32(place[i] if inside else _CELLS))
        last = max(last, np.int32(place[i] if inside else -1))
    return min(first, last + 1), last


@inlined
def _at_scale(table: np.ndarray, scale: float, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """A run of the quintics' coefficients at one scale, and their derivatives in it."""
    place = math.asinh(scale / _KNEE) / _PANEL_WIDTH
    panel = min(int(place), _PANELS - 1)
    within = 2 * (place - panel) - 1
    stretch = 2 / (_PANEL_WIDTH * math.hypot(_KNEE, scale))
    length = len(table) // (_PANELS * _TERMS)
    values = np.empty(last - first)
    slopes = np.empty(last - first)
    for j in range(len(values)):
        value = slope = 0.0
        for term in range(_TERMS):
            slope = slope * within + value
            value = value * within + table[np.uint64(((panel + 1) * _TERMS - 1 - term) * length + first + j)]
        values[j] = value
        slopes[j] = slope * stretch
    return values, slopes


@inlined
def _quintic(coefficients: np.ndarray, start: np.uint32, x: float) -> tuple[float, float]:
    """Its value and its slope."""
    value = slope = 0.0
    for power in range(_QUINTIC):
        slope = slope * x + value
        value = value * x + coefficients[np.uint64(start + _QUINTIC - 1 - power)]
    return value, slope
